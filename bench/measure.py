"""The measurements. Each starts a rig, takes its figures, and fails if anything was lost."""
import json
import mmap
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

from .machine import Cpus
from .process import Failure, Record, output, pinned, program, run_ns
from .rig import PROBE_LINKS, Rig, Route, Setup, running

Figures = dict[str, float]

WARM_UP_S = 0.2
# Settling starts this long after a timed load has ended; the `sustained` scenario includes it.
SETTLE_MARGIN_S = 0.5
BACKED_BYTES_PER_LINK = 2048
PROBES_PER_S = 10_000
LOSS_COUNTERS = ["port_overruns", "port_frames_cut", "port_handover_drops"]
DELAYED_ACK_S = 0.3  # by when Linux has sent every acknowledgement that it put off
LINUX_ADDRESS = "198.19.255.2"


@dataclass(frozen=True)
class Timing:
    load_s: float

    @property
    def settle_s(self) -> float:
        return round(WARM_UP_S + self.load_s + SETTLE_MARGIN_S, 3)

    def apply(self, setup: Setup) -> Setup:
        return replace(setup, settings={"hysteresis.settle": f"{self.settle_s}s", **setup.settings})


def _work(rig: Rig) -> Figures:
    work: Figures = {"waited_ns": rig.router.waited_ns()}
    if rig.setup.route is Route.OTHER:
        work["worker_busy_ns"] = rig.router.cpu_ns()
    else:
        work.update(rig.counters())
    if rig.setup.wire.own_cores:  # a worker's busy time would count the receive thread's twice
        threads = [*rig.router.threads(), *rig.router_end.receive_threads()]
        work.update(worker_busy_ns=sum(map(run_ns, threads)), waited_ns=0,
                    frames=rig.router_end.frames_received())
    elif rig.setup.route is not Route.MEMIF:
        work["retransmits"] = rig.fleet_end.retransmits()
        work["veth_drops"] = rig.fleet_end.frames_dropped()
    return work


def timed_load(rig: Rig, seconds: float) -> Figures:
    """Over a veth, socket buffers hold seconds of work, so the time runs until the router has
    answered an Up after the last update. Over memif the fleet's window holds a millisecond's, and
    an Up on each of many sessions would be the greater error."""
    buffered = rig.setup.route is not Route.MEMIF
    first = rig.ask("sync")
    before = _work(rig)
    last = rig.ask("start", f"wait {seconds}s", "stop", *(["sync"] if buffered else []))
    rig.loaded = time.monotonic()
    work = {key: value - before[key] for key, value in _work(rig).items()}
    updates = last["updates"] - first["updates"]
    wall_ns = last["answered_ns" if buffered else "time_ns"] - last["started_ns"]
    if updates == 0:
        raise Failure("no update was sent")
    figures = {"updates_per_s": updates * 1e9 / wall_ns,
               "busy_ns": work["worker_busy_ns"] / updates,
               "busy_percent": 100 * work["worker_busy_ns"] / wall_ns,
               "crossing_percent": 100 * (last["crossings"] - first["crossings"]) / updates,
               "disturbed_percent": 100 * work["waited_ns"] / wall_ns}
    if "updates_published" in work:
        figures["published_percent"] = 100 * work["updates_published"] / updates
        figures["settled_percent"] = 100 * work["updates_settled"] / updates
    if "port_overruns" in work:
        figures["frames_lost"] = sum(work[counter] for counter in LOSS_COUNTERS)
    if "retransmits" in work:
        figures["retransmits"] = work["retransmits"]
        figures["frames_lost"] = figures.get("frames_lost", 0) + work["veth_drops"]
    if "frames" in work:
        figures["updates_per_frame"] = updates / work["frames"]
    return figures


def top_rate(rig: Rig, seconds: float) -> Figures:
    rig.tell("set rate unlimited")
    if rig.setup.route is not Route.OTHER:  # whose queues alone take seconds to drain
        rig.ask("start", f"wait {WARM_UP_S}s", "stop")
    return timed_load(rig, seconds)


def _start_up(rig: Rig) -> Figures:
    seconds = (rig.announced["answered_ns"] - rig.announced["first_session_ns"]) / 1e9
    return {"start_s": seconds, "ups_per_s": rig.setup.total / seconds}


def throughput(setup: Setup, timing: Timing) -> Figures:
    with running(timing.apply(setup)) as rig:
        figures = _start_up(rig) | top_rate(rig, timing.load_s)
        figures["memory_mib"] = rig.router.resident_bytes() / 2**20
        rig.verify(0 if setup.consumers else timing.settle_s - timing.load_s)
        if setup.consumers:
            reports = [rig.ask_consumer("r", number) for number in range(setup.consumers)]
            figures["resyncs"] = sum(report["resyncs"] for report in reports)
    return figures


def sustained(setup: Setup, settle_s: float, untimed_s: float, timed_s: float) -> Figures:
    """A load that lasts beyond the time after which small differences settle."""
    settings = {**setup.settings, "hysteresis.settle": f"{settle_s}s"}
    with running(replace(setup, settings=settings)) as rig:
        rig.ask("set rate unlimited", "start", f"wait {untimed_s}s", "stop")
        figures = _start_up(rig) | timed_load(rig, timed_s)
        figures["memory_mib"] = rig.router.resident_bytes() / 2**20
        if setup.route is Route.CHOSEN:
            figures["chose_xdp"] = rig.router_end.has_xdp_program()
        rig.verify(settle_s)
    return figures


def bare_loop(destinations: int, timing: Timing) -> Figures:
    result = json.loads(output([*pinned([Cpus.allowed().router]), program("bench-bare"),
                                str(destinations), f"{timing.load_s / 2}s"]))
    return {"updates_per_s": result["updates"] * 1e9 / result["spent_ns"],
            "busy_ns": result["spent_ns"] / result["updates"],
            "published_percent": 100 * result["published"] / result["updates"]}


def have_memory_backed(size: int) -> None:
    """A virtual machine's host takes free pages back, and supplies them again slowly. Touching some
    just before leaves a run with Linux's own cost for new pages, whatever ran earlier."""
    with mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS) as pages:
        pages.madvise(mmap.MADV_HUGEPAGE)
        for at in range(0, size, mmap.PAGESIZE):
            pages[at] = 1


def cold_start(setup: Setup) -> Figures:
    have_memory_backed(BACKED_BYTES_PER_LINK * setup.total)
    with running(setup) as rig:
        busy_s = rig.counters()["worker_busy_ns"] / 1e9
        rig.verify()
        return _start_up(rig) | {"ups_per_busy_s": setup.total / busy_s}


def _idle_bytes(setup: Setup, modems: int) -> int:
    with running(replace(setup, modems=modems, destinations=0)) as rig:
        resident = rig.router.resident_bytes()
        rig.verify()
    return resident


def memory(setup: Setup, timing: Timing) -> Figures:
    """A session's cost is that of one more, since the first ones also touch the port's buffers."""
    idle, doubled = _idle_bytes(setup, setup.modems), _idle_bytes(setup, 2 * setup.modems)
    loaded = throughput(setup, timing)["memory_mib"] * 2**20
    return {"idle_mib": idle / 2**20, "session_bytes": (doubled - idle) / setup.modems,
            "destination_bytes": (loaded - idle) / setup.total, "memory_mib": loaded / 2**20}


def percentiles(report: Record) -> Figures:
    if report["samples"] == 0:
        raise Failure("no probe reached the consumer")
    return {f"{name}_us": report[f"{name}_ns"] / 1e3 for name in ("p50", "p99", "p999", "max")}


def raise_probe_links(rig: Rig) -> None:
    seconds = 2 * max(rig.setup.modems, PROBE_LINKS) / PROBES_PER_S
    rig.ask("set rate 0", f"set probe-rate {PROBES_PER_S}", "start", f"wait {seconds:.3f}s")


def latency(setup: Setup, timing: Timing, percents: list[int]) -> list[Figures]:
    """From when a probe was due at its modem until the consumer has it, at shares of the top."""
    results = []
    setup = replace(setup, consumers=1, fleet={**setup.fleet, "probe-rate": "0"})
    with running(timing.apply(setup)) as rig:
        top = top_rate(rig, timing.load_s / 2)["updates_per_s"]
        raise_probe_links(rig)
        for percent in percents:
            rate = round(top * percent / 100)
            probes = min(PROBES_PER_S, rate // 2)
            rig.verify()  # so that no earlier load is left to settle
            rig.ask_consumer("r")
            rig.tell(f"set rate {rate - probes}", f"set probe-rate {probes}")
            load = timed_load(rig, timing.load_s)
            report = rig.ask_consumer("r")
            results.append(percentiles(report) | {
                "samples": report["samples"], "offered_per_s": load["updates_per_s"],
                "disturbed_percent": load["disturbed_percent"]})
        rig.verify()
    return results


def _links(lines: str) -> dict[tuple[str, str], int]:
    records = map(json.loads, lines.splitlines())
    return {(record["modem"], record["mac"]): record["metrics"]["cdrr"]
            for record in records if record["event"] == "up"}


def restless(setup: Setup, seconds: float) -> Figures:
    """How much of the input was kept from the feed, and how far from the truth that left it."""
    with running(replace(setup, consumers=1)) as rig:
        before = rig.counters()
        rig.ask("start", f"wait {seconds}s", "stop", "sync")
        stopped = time.monotonic()
        view = _links(rig.dlepctl("watch", "--once"))
        work = {key: value - before[key] for key, value in rig.counters().items()}
        rig.ask(f"truth {rig.folder}/truth")
        rig.verify()
        converged_s = time.monotonic() - stopped
        truth = _links((rig.folder / "truth").read_text())
    changes_in = sum(work[f"{kind}_in"] for kind in ("ups", "updates", "downs"))
    changes_out = sum(work[f"{kind}_published"] for kind in ("ups", "updates", "downs"))
    return {"changes_in": changes_in,
            "published_percent": 100 * changes_out / changes_in,
            "settled_percent": 100 * work["updates_settled"] / changes_in,
            "unsettled_percent": 100 * (changes_out - work["updates_settled"]) / changes_in,
            "withheld_percent": 100 * len(truth.keys() - view.keys()) / len(truth),
            "error_percent": max((100 * abs(view[key] - rate) / rate
                                  for key, rate in truth.items() if key in view), default=0),
            "converged_s": converged_s}


def session_loss(setup: Setup) -> Figures:
    """The first modem reboots, while the others send probes."""
    setup = replace(setup, consumers=1, fleet={"probe-rate": "0"})
    with running(setup) as rig:
        raise_probe_links(rig)
        rig.verify()
        rig.ask_consumer("r")
        rig.tell("start", "wait 100ms", "report", "reboot 60m", "wait 1s", "stop")
        lost_ns = rig.fleet.receive()["time_ns"]
        rig.ask()
        report = rig.ask_consumer("r")
        rig.verify(cut_off=True)
    if report["downs"] < setup.destinations:
        raise Failure(f"the consumer saw {report['downs']:,} of {setup.destinations:,} Downs")
    return {"all_down_ms": (report["last_down_ns"] - lost_ns) / 1e6} | percentiles(report)


def user_traffic(setup: Setup, seconds: float) -> Figures:
    """While the modems are quiet, every frame that reaches the gateway counts as the user's."""
    datagrams = [sys.executable, str(Path(__file__).with_name("datagrams.py"))]
    with running(setup) as rig:
        near, far = rig.router_end, rig.fleet_end
        output([*near.prefix, "ip", "address", "add", f"{LINUX_ADDRESS}/15", "dev", near.interface])
        rig.start("echo", [*datagrams, "echo", LINUX_ADDRESS], near.prefix).receive()
        send = [*far.prefix, *datagrams, "send", LINUX_ADDRESS, str(seconds)]
        rig.ask("sync", f"wait {DELAYED_ACK_S}s")
        before = rig.counters()["net_frames_in"]
        quiet = json.loads(output(send))
        leaked = rig.counters()["net_frames_in"] - before
        rig.tell("start")
        busy = json.loads(output(send))
        rig.verify()
    sent = quiet["sent"] + busy["sent"]
    return {"datagrams": sent, "leaked_percent": 100 * leaked / quiet["sent"],
            "delivered_percent": 100 * (quiet["echoed"] + busy["echoed"]) / sent}


def heartbeats(setup: Setup, seconds: float) -> Figures:
    setup = replace(setup, fleet={"heartbeat": "1s"}, settings={"dlep.heartbeat-interval": "1s"})
    with running(setup) as rig:
        before, start = rig.counters(), time.monotonic_ns()
        rig.ask(f"wait {seconds}s")
        after, wall_ns = rig.counters(), time.monotonic_ns() - start
        rig.verify()
    if after["sessions_ended"]:
        raise Failure(f"{after['sessions_ended']:,} sessions ended")
    return {"sessions": after["sessions"], "held_s": wall_ns / 1e9,
            "worker_percent": 100 * (after["worker_busy_ns"] - before["worker_busy_ns"]) / wall_ns}
