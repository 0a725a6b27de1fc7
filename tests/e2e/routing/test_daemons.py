"""The routing guide's configurations, on four routers with Debian's FRR and BIRD."""
import contextlib
import re
import signal

import pytest

from bench import lab as labs
from bench.lab import GOOD, POOR, Lab, Streams
from rig.waiting import PATIENCE_S

needs_root = pytest.mark.skipif(not labs.may_run_frr(), reason="only root can run FRR")


@pytest.fixture
def lab_of(monkeypatch):
    """Patience ends before any daemon's dead interval, so only DLEP can explain a failover."""
    monkeypatch.setattr(labs, "PATIENCE_S", min(PATIENCE_S, 30))
    with contextlib.ExitStack() as stack:
        def make(*sections, hops=len(labs.HOPS)):
            lab = Lab(stack, sections, hops)
            stack.callback(lambda: [print(f"{log.parent.name}: {log.read_text()}")
                                    for log in sorted(lab.folder.glob("router*/*.log"))])
            return lab
        yield make


def await_voice(lab, streams):
    def arrives():
        streams.arrivals()
        streams.begin(0.05)
        return streams.end()["voice"] <= streams.arrivals()["voice"]
    lab.routers[1].await_that(arrives, "voice")


def lose(radio):
    radio.set_silent(True)
    radio.tell("down")
    radio.far.tell("down")


def fail_over(lab, streams):
    """Packets flow by router 2, and then by router 3 when that hop falls silent."""
    first, last = lab.routers[1], lab.routers[4]
    first.await_path(last.address, 2)
    await_voice(lab, streams)
    lose(first.radios[2])
    first.await_path(last.address, 3)
    await_voice(lab, streams)


def fade_and_recover(lab, *addresses):
    """The routes move away and back. None is ever missing, and no voice packet is lost."""
    first, last = lab.routers[1], lab.routers[4]
    for router, number in (lab.routers[2], 4), (lab.routers[3], 4), (first, 2):
        for address in addresses:
            router.await_path(address, number)
    streams = Streams(first, last)
    await_voice(lab, streams)
    with first.watching() as monitor:
        streams.begin(4)
        for change, number in (("fade", "2s", POOR), 3), (("update", GOOD), 2):
            first.radios[2].tell(*change)
            for address in addresses:
                first.await_path(address, number)
        sent = streams.end()["voice"]
        assert monitor.deleted(*addresses) == []
    assert streams.arrivals()["voice"] == sent
    return streams


def test_kernel_routes_follow_a_fade_and_a_loss(lab_of):
    lab = lab_of(labs.KERNEL_ROUTES).start()
    last = lab.routers[4]
    lab.report_subnets()
    fail_over(lab, fade_and_recover(lab, last.address, last.address6))


@needs_root
def test_frr_ospf_follows_a_fade_and_a_loss_in_both_families(lab_of):
    lab = lab_of(labs.FRR_OSPF).start().up()
    first, last = lab.routers[1], lab.routers[4]
    lab.await_best_paths()
    fail_over(lab, fade_and_recover(lab, last.address, last.address6))
    first.await_path(last.address6, 3)
    assert "warning" not in first.children["dlep-route"].log.read_text()


@needs_root
def test_frr_isis_follows_a_fade_and_a_loss(lab_of):
    lab = lab_of(labs.FRR_ISIS).start().up()
    fail_over(lab, fade_and_recover(lab, lab.routers[4].address))


def test_bird_follows_a_fade_and_a_loss(lab_of):
    lab = lab_of(labs.BIRD).start().up()
    first, last = lab.routers[1], lab.routers[4]
    fail_over(lab, fade_and_recover(lab, last.address))
    first.radios[3].tell("update", POOR)
    # The faded hop costs 520, and the next one 62.
    first.await_that(lambda: "(150/582)" in first.run("birdc", "show route for", last.address),
                     "the cost")
    assert "warning" not in first.children["dlep-route"].log.read_text()


@needs_root
def test_a_zebra_that_lags_behind_the_new_interfaces_still_learns_their_addresses(lab_of):
    lab = lab_of(labs.FRR_OSPF, hops=1).start()
    first, second = lab.routers.values()
    for router in first, second:
        router.children["zebra"].signal(signal.SIGSTOP)
        # Only its main thread has these to read, so the thread for addresses gets ahead.
        router.ip(*(f"route add blackhole 10.9.{n >> 8}.{n & 255} table 9" for n in range(1000)))
    lab.up()
    for router in first, second:
        router.await_that(lambda: [row["state"] for row in router.show("interfaces")] == ["up"],
                          "the interface")
        router.children["zebra"].signal(signal.SIGCONT)
    first.await_path(second.address, 2)
    first.await_path(second.address6, 2)


@needs_root
def test_a_restarted_ospfd_is_told_again_and_our_own_restart_keeps_its_adjacency(lab_of):
    lab = lab_of(labs.FRR_OSPF, labs.SHAPING, hops=1).start().up()
    first, second = lab.routers.values()
    name = first.radios[2].peer_interface

    def vty(command):
        return first.run("vtysh", "--daemon", "ospfd", "--command", command)

    def is_adjacent_at(cost):
        return re.search(rf"(?s)Cost: {cost}\n.*Adjacent neighbor count is 1",
                         vty(f"show ip ospf interface {name}"))
    first.await_that(lambda: is_adjacent_at(23), "an adjacency")
    first.stop("ospfd")
    first.radios[2].tell("update", POOR)
    first.start_frr("ospfd")
    first.configure_frr()
    first.await_that(lambda: is_adjacent_at(520), "the template and the cost")
    for address in second.address, second.address6:
        first.await_path(address, 2)

    with first.watching() as monitor:
        first.children["dlep-route"].signal(signal.SIGKILL)
        first.stop("dlep-route")
        first.radios[2].tell("update", GOOD)
        first.start_ours("dlep-route")
        first.await_that(lambda: is_adjacent_at(23), "the new cost")
        streams = Streams(first, second)
        streams.begin(0.5)
        assert streams.end()["voice"] == streams.arrivals()["voice"]
        assert monitor.deleted(second.address, second.address6) == []


def test_bird_keeps_a_slow_modems_adjacency_when_both_programs_restart(lab_of):
    """One router gives its cost to a neighbour's interface, and the other to the radio's."""
    lab = lab_of(labs.BIRD, hops=1).start(route=None)
    first, second = lab.routers.values()
    settings = {first: {"routes.enabled": "off"},
                second: {"routes.enabled": "off", "interfaces.enabled": "off"}}
    for router in first, second:
        router.start_ours("dlep-route", settings[router])
    lab.up()
    first.await_path(second.address, 2)
    second.await_path(first.address, 1)
    streams = Streams(first, second)
    for radio in lab.radios:
        radio.modem.signal(signal.SIGSTOP)
    with first.watching() as near, second.watching() as far:
        for router in first, second:
            for name in "dlep-route", "dlepgw":
                router.children[name].signal(signal.SIGKILL)
                router.stop(name)
            router.start_ours("dlepgw", {"restart.hold": "1h"})
            router.start_ours("dlep-route", settings[router])
        streams.begin(3.5)  # dlep-route begins to act after 2 s, and BIRD within another
        assert streams.end()["voice"] == streams.arrivals()["voice"]
        assert near.deleted(second.address) == far.deleted(first.address) == []

    for router in first, second:
        router.stop("dlepgw")
        router.start_ours("dlepgw", {"restart.hold": "0"})
        included = router.folder / "run/dlep-route/bird.conf"
        router.await_that(lambda: "interface" not in included.read_text(), "an empty file")


@needs_root
def test_costs_alone_go_to_the_radio_interface_and_a_refused_template_is_reported(lab_of):
    lab = lab_of(labs.FRR_OSPF, hops=1)
    lab.start(route={"interfaces.enabled": "off", "costs.formula": "cisco", "costs.interval": "0",
                     "frr.ospfd-template": "ip ospf nonsense"}).up()
    first = lab.routers[1]

    def has(line):
        return re.search(rf"interface radio1\n( .*\n)* {line}\n",
                         first.run("vtysh", "--command", "show running-config"))
    first.radios[2].tell("update", "mdrt=10M cdrt=5M latency=100ms rlqt=90 resources=100")
    first.await_that(lambda: has("ip ospf cost 1940") and has("ipv6 ospf6 cost 1940"), "the cost")
    assert first.children["dlep-route"].log.read_text().count("refuses 'ip ospf nonsense'") == 1
    first.radios[2].tell("down")
    first.await_that(lambda: has("ip ospf cost 65535"), "the worst cost")
    assert {row["daemon"]: row["cost"] for row in first.show("costs")}["ospfd"] == 65535


def test_the_guides_shaping_and_flow_control_carry_traffic(lab_of):
    lab = lab_of(labs.SHAPING, labs.FLOW_CONTROL, hops=1)
    lab.start(modem=["--extensions=pause,diffserv-credit"]).up()
    first, second = lab.routers.values()
    first.await_that(lambda: [row["by"] for row in first.show("shaping")] == ["gate"], "the gate")
    streams = Streams(first, second, first.radios[2].far.router_address)
    frames = 0

    def three_windows_have_passed():
        nonlocal frames
        streams.begin(0.1, 8e6)
        streams.end()
        frames += streams.arrivals()["bulk"]
        return frames * 1200 > 3 * 65536
    first.await_that(three_windows_have_passed, "credit to be asked for and granted")
