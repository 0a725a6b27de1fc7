"""The routing guide's configurations, on four routers with Debian's FRR and BIRD."""
import contextlib
import json
import re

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
    lab.routers[4].await_that(arrives, "voice")


def lose(radio):
    radio.set_silent(True)
    radio.tell("down")
    radio.far.tell("down")


def fail_over(lab):
    """Packets flow by router 2, and then by router 3 when that hop falls silent."""
    first, last = lab.routers[1], lab.routers[4]
    streams = Streams(first, last)
    first.await_path(last.address, 2)
    await_voice(lab, streams)
    lose(first.radios[2])
    first.await_path(last.address, 3)
    await_voice(lab, streams)


def test_kernel_routes_follow_a_fade_and_a_loss(lab_of):
    lab = lab_of(labs.KERNEL_ROUTES).start()
    first, last = lab.routers[1], lab.routers[4]
    lab.report_subnets()
    for metrics, number in (POOR, 3), (GOOD, 2):
        first.radios[2].tell("update", metrics)
        first.await_path(last.address6, number)
    fail_over(lab)


@needs_root
def test_frr_ospf_follows_a_fade_and_a_loss_in_both_families(lab_of):
    lab = lab_of(labs.FRR_OSPF).start().up()
    first, last = lab.routers[1], lab.routers[4]
    lab.await_best_paths()
    for metrics, number in (POOR, 3), (GOOD, 2):
        first.radios[2].tell("update", metrics)
        first.await_path(last.address, number)
        first.await_path(last.address6, number)
    fail_over(lab)
    first.await_path(last.address6, 3)
    assert "warning" not in first.children["dlep-route"].log.read_text()


@needs_root
def test_frr_isis_follows_a_fade_and_a_loss(lab_of):
    lab = lab_of(labs.FRR_ISIS).start().up()
    first, last = lab.routers[1], lab.routers[4]
    first.await_path(last.address, 2)
    for metrics, number in (POOR, 3), (GOOD, 2):
        first.radios[2].tell("update", metrics)
        first.await_path(last.address, number)
    fail_over(lab)


def test_bird_follows_a_loss_and_a_fade(lab_of):
    lab = lab_of(labs.BIRD).start().up()
    first, last = lab.routers[1], lab.routers[4]
    fail_over(lab)
    first.radios[3].tell("update", POOR)
    # The faded hop costs 520, and the next one 62.
    first.await_that(lambda: "(150/582)" in first.run("birdc", "show route for", last.address),
                     "the cost")
    assert "warning" not in first.children["dlep-route"].log.read_text()


@needs_root
def test_a_restarted_ospfd_is_told_again_and_our_own_restart_keeps_its_adjacency(lab_of):
    lab = lab_of(labs.FRR_OSPF, hops=1)
    for router in lab.routers.values():
        (router.folder / "dlep-route.conf").write_text("".join(
            labs.guide_files(name)["dlep-route.conf"] for name in (labs.FRR_OSPF, labs.SHAPING)))
    lab.start().up()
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

    def carrier_changes():
        return json.loads(first.ip(f"link show {name}"))[0]["ifindex"], re.search(
            r'"carrier_changes":(\d+)', first.run("ip", "-j", "-s", "-s", "link", "show", name))[1]
    before = carrier_changes()
    first.children["dlep-route"].signal(9)
    first.stop("dlep-route")
    first.radios[2].tell("update", GOOD)
    first.start_ours("dlep-route")
    first.await_that(lambda: is_adjacent_at(23), "the new cost")
    assert carrier_changes() == before
    first.await_path(second.address, 2)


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
    lab = lab_of(labs.FLOW_CONTROL, hops=1).start(modem=["--extensions=pause,diffserv-credit"]).up()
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
