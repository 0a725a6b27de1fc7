"""dlepsim against dlepgw, with the fleet on the same back end as the gateway."""
import json
import subprocess

import pytest

from rig.gateway import program
from rig.waiting import PATIENCE_S, until

FIELDS = "event", "modem", "mac", "metrics", "addresses", "subnets"
SCENARIO = """\
ready
SET rate 20k  # for the generated destinations
modem 2
up 02:00:00:00:01:01 cdrr=5M 198.51.100.1 2001:db8:2::/48
fade 02:00:00:00:01:01 200ms cdrr=1M latency=9ms
stop
session-update mtu=1280
modem 3
reboot
ready
"""


def facts(lines, fields=FIELDS):
    return sorted(json.dumps([event.get(field) or None for field in fields], sort_keys=True)
                  for event in map(json.loads, lines.splitlines()))


@pytest.mark.parametrize("network, length", [("192.0.2.", 24), ("2001:db8::", 64)])
def test_the_feed_ends_as_the_truth_of_a_scenario(rig, network, length):
    modems = [f"{network}{host}/{length}" for host in (2, 3, 4)]
    own = [f"{network}1/{length}"] + (["fe80::1/64"] if ":" in network else [])
    far = modems + (["fe80::2/64"] if ":" in network else [])
    link = rig.link(router=own, modems=far if rig.io == "kernel" else ())
    scenario, truth = rig.folder / "scenario", rig.folder / "truth"
    scenario.write_text(SCENARIO, encoding="utf-16", newline="\r\n")
    with link.far.entered():
        fleet = subprocess.Popen(
            [*program("dlepsim"), "--io", rig.io, "--interface", "m0", "--address", modems[0],
             "--modems", "3", "--destinations", "20", "--addresses", "1", "--hold", "--json",
             "--scenario", scenario, "--truth", truth, "--progress", "0"],
            stdout=subprocess.PIPE, text=True)
    rig.enter_context(fleet)
    rig.callback(fleet.kill)
    gateway = rig.gateway(settings={"hysteresis.settle": "100ms"})

    until(lambda: truth.exists() and "synced" in truth.read_text(), "the truth")
    finished = json.loads(fleet.stdout.readline())
    assert (finished["destinations"], finished["sessions_opened"]) == (61, 4)
    until(lambda: facts(gateway.ctl("watch", "--once", "--json")) == facts(truth.read_text()),
          "a feed that equals the truth")
    fleet.terminate()
    assert fleet.wait(PATIENCE_S) == 0
    until(lambda: gateway.counter("sessions") == 0, "the end of the sessions")


@pytest.mark.kernel_only
@pytest.mark.parametrize("profile", ["oonf", "ll-dlep", "emane", "cisco-sim", "freertr", "asmie",
                                     "dlepard"])
def test_the_gateways_profile_is_all_that_the_same_profile_needs(rig, link, profile):
    """The load stops inside a round, where a Session Update taken at its word would show."""
    scenario, truth = rig.folder / "scenario", rig.folder / "truth"
    scenario.write_text("ready\nset rate 5k\nwait 100ms\ndown 02:00:00:00:00:02\n"
                        "update 02:00:00:00:00:03 cdrr=7\nsession-update mdrr=200M\n")
    with link.far.entered():
        fleet = subprocess.Popen(
            [*program("dlepsim"), "--io", "kernel", "--interface", "m0", "--address",
             "192.0.2.2/24", "--profile", profile, "--modems", "2", "--destinations", "97",
             "--hold", "--scenario", scenario, "--truth", truth, "--progress", "0"])
    rig.enter_context(fleet)
    rig.callback(fleet.kill)
    gateway = rig.gateway("--profile", profile, settings={"hysteresis.settle": "100ms"})

    def links(lines):
        return facts("\n".join(line for line in lines.splitlines() if '"mac"' in line),
                     (*FIELDS, "attributes"))

    until(lambda: truth.exists() and "synced" in truth.read_text(), "the truth")
    assert len(links(truth.read_text())) == 2 * 97 - 1
    until(lambda: links(gateway.ctl("watch", "--once", "--json")) == links(truth.read_text()),
          "a feed that equals the truth")
    assert gateway.counter("sessions_ended") == 0


@pytest.mark.kernel_only
def test_a_fleet_takes_a_pre_shared_key(rig, link):
    key = rig.folder / "psk"
    key.write_text("00112233445566778899aabbccddeeff\n")
    with link.far.entered():
        fleet = subprocess.Popen(
            [*program("dlepsim"), "--io", "kernel", "--interface", "m0", "--address",
             "192.0.2.2/24", "--tls-psk-identity", "fleet", "--tls-psk-file", key, "--eui64",
             "--progress", "0"])
    rig.enter_context(fleet)
    rig.callback(fleet.kill)
    gateway = rig.gateway(settings={"tls.psk-identity": "fleet", "tls.psk-file": key})
    gateway.await_row("modems", tls=True, destinations=10)
    until(lambda: gateway.counter("updates_in") > 0, "an update")


@pytest.mark.parametrize("arguments, message", [
    ("", "it needs --interface PORT and --address CIDR"),
    ("--speed 1", "--speed is not an option"),
    ("--rate", "--rate needs a value"),
    ("--protocol ipnd --digest", "--digest is for modems"),
    ("--profile wifi", "there is no profile 'wifi'; choose from none oonf ll-dlep"),
    ("--modems 0", "modems takes 1 to 1000000, not '0'"),
    ("--address 192.0.2.2", "--address CIDR cannot be '192.0.2.2'"),
    ("--interface m0 --address 192.0.2.2/24 --modems 254", "254 modems do not fit"),
    ("--check --scenario /nonexistent", "/nonexistent: No such file"),
    ("--check --scenario /dev/stdin", "/dev/stdin:2: there is no command 'jump'"),
])
def test_a_mistake_gets_one_line(arguments, message):
    done = subprocess.run([*program("dlepsim"), *arguments.split()], input="ready\njump\n",
                          capture_output=True, text=True, timeout=PATIENCE_S)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
