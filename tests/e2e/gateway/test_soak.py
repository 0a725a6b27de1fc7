"""A fleet that never rests, and a consumer that follows it. `./dev test --soak 20` runs it long."""
import collections
import itertools
import json
import pathlib
import random
import subprocess
import threading
import time

import pytest

from rig.gateway import BUILD, program
from rig.waiting import PATIENCE_S, until

MODEMS = 48
LOAD = "--destinations 200 --addresses 1 --rate 5k --flap-rate 20 --flappers 5% --fade-rate 20"
ROUND_S = 0.25
SAMPLE_S = 1
KIB = 1024
# By how much the last third of a soak may exceed the middle one. RSS moves in huge pages, the feed
# in chunks of 256 KiB, and the heap's figure includes what the threads have cached.
SLACK = {"rss": 4096 * KIB, "consumer_rss": 256 * KIB, "feed": 256 * KIB, "heap": 256 * KIB,
         "files": 4}


def key_of(event):
    return event["modem"], event.get("mac")


def facts_of(event):
    return [event.get(field) for field in ("metrics", "addresses", "subnets")]


class Consumer:
    """Keeps the view that `dlepctl watch` adds up to, and notes each event that is out of turn."""

    def __init__(self, gateway):
        self.process = gateway.spawn("watch", "--json")
        self.view, self.faults, self.events = {}, [], collections.Counter()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self):
        self.process.terminate()
        self._thread.join()

    def _follow(self):
        for event in (json.loads(line) for line in self.process.stdout if line.endswith("\n")):
            self.events[event["event"]] += 1
            if "modem" not in event:
                continue
            key, verb = key_of(event), event["event"].removeprefix("modem-")
            orphan = "mac" in event and (event["modem"], None) not in self.view
            if orphan or (key in self.view) == (verb == "up"):
                self.faults.append(event)
            if verb == "down":
                self.view.pop(key, None)
            else:
                self.view[key] = facts_of(event)


def script():
    """Rounds of what the load lacks: new MACs that leave again, new addresses, and reboots."""
    chance = random.Random(1)
    for number in itertools.count():
        mac = (0x0201_0000_0000 + number).to_bytes(6, "big").hex(":")
        subnets = " ".join(f"2001:db8:{n:x}::/48" for n in range(chance.randrange(1, 40)))
        yield f"""modem {chance.randint(1, MODEMS)}
                  up {mac} cdrr=5M 198.51.100.1
                  update {mac} -198.51.100.1 {subnets}
                  session-update mtu={chance.randint(1280, 1500)}
                  down {mac}
                  modem {chance.randint(1, MODEMS)}
                  {chance.choice(["reboot", "terminate 100ms", "wait 1ms", "wait 1ms"])}
                  """


def rss_bytes(process, field):
    status = pathlib.Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * KIB


def sample(gateway, consumer):
    """Leaves out the history and the consumer's share of the feed, whose rings fill slowly."""
    return {"rss": rss_bytes(gateway.process, "VmRSS") - gateway.counter("history_bytes"),
            "consumer_rss": rss_bytes(consumer.process, "RssAnon"),
            "feed": gateway.feed_path.stat().st_blocks * 512, "heap": gateway.counter("heap_bytes"),
            "files": len(list(pathlib.Path(f"/proc/{gateway.process.pid}/fd").iterdir()))}


def start_fleet(rig, truth):
    modems = [f"192.0.2.{10 + n}/24" for n in range(MODEMS)]
    link = rig.link(modems=modems if rig.io == "kernel" else ())
    with link.far.entered():
        fleet = subprocess.Popen(
            [*program("dlepsim"), "--io", rig.io, "--interface", "m0", "--address", modems[0],
             "--modems", str(MODEMS), *LOAD.split(), "--scenario", "-", "--truth", truth,
             "--hold", "--progress", "0"], stdin=subprocess.PIPE, text=True, bufsize=1)
    rig.enter_context(fleet)
    rig.callback(fleet.kill)
    return fleet


def churn(rig, seconds, settings):
    """Returns samples of the memory, and a summary, once the consumer's view equals the truth."""
    truth = rig.folder / "truth"
    fleet = start_fleet(rig, truth)
    gateway = rig.gateway("--workers", "2", settings=settings)
    consumer = rig.own(Consumer(gateway))
    until(lambda: gateway.counter("sessions") == MODEMS, "the sessions")

    samples, start = [], time.monotonic()
    for commands in itertools.islice(script(), round(seconds / ROUND_S)):
        fleet.stdin.write(commands)
        time.sleep(ROUND_S)
        if time.monotonic() - start >= len(samples) * SAMPLE_S:
            samples.append(sample(gateway, consumer))
    fleet.stdin.write("stop\nready\n")
    fleet.stdin.close()

    until(lambda: truth.exists() and "synced" in truth.read_text(), "the truth")
    wanted = {key_of(event): facts_of(event)
              for event in map(json.loads, truth.read_text().splitlines()) if "modem" in event}
    until(lambda: consumer.view.copy() == wanted, "a view that equals the truth")
    counters = gateway.show("counters")
    assert consumer.faults == []
    assert 0 < counters["history_bytes"] < rss_bytes(gateway.process, "RssAnon")
    assert len(wanted) > MODEMS and counters["sessions_ended"] > 0
    assert not [name for name, count in counters.items() if name.startswith("errors_") and count]
    fleet.terminate()
    assert fleet.wait(PATIENCE_S) == 0
    shown = "updates_in ups_in downs_in flaps_suppressed sessions_opened sessions_timed_out"
    return samples, {"view": len(wanted), "events": consumer.events,
                     **{name: counters[name] for name in shown.split()}}


@pytest.mark.dpdk_only
def test_a_consumer_that_follows_churn_ends_with_the_truth(rig):
    churn(rig, 2, {"hysteresis.settle": "200ms", "dampening.half-life": "100ms",
                   "dampening.max-suppress": "400ms"})


def test_memory_stays_flat_in_a_soak(rig, pytestconfig):
    """Leaves its figures in build/soak-*.json."""
    minutes = pytestconfig.getoption("soak")
    if not minutes:
        pytest.skip("a soak takes minutes; ask for it with --soak MINUTES")
    # At its default size the flap history would take an hour of new MACs to touch its last page.
    samples, summary = churn(rig, 60 * minutes, {"dampening.max-suppress": "10s",
                                                 "limits.flap-history": 50_000})
    third = len(samples) // 3
    peaks = {name: [max(each[name] for each in samples[at * third:][:third]) for at in range(3)]
             for name in SLACK}
    (BUILD / f"soak-{rig.io}.json").write_text(
        json.dumps({**summary, "peaks_by_third": peaks, "samples": samples}))
    assert not {name: peak for name, peak in peaks.items() if peak[2] > peak[1] + SLACK[name]}
