"""IPv6, several ports, VLANs and link loss."""
import pytest

from rig import MAC, MODEM, frames, wire
from rig.waiting import until

DUAL_STACK = {"router": ["192.0.2.1/24", "fe80::1/64"], "modems": ["192.0.2.2/24", "fe80::2/64"]}


def test_a_link_with_only_link_local_addresses_needs_no_address_option(rig):
    link = rig.link(router=["fe80::1/64"], modems=["fe80::2/64"])
    modem = rig.modem(link, "fe80::2")
    responder = rig.responder(link, address="fe80::2")
    gateway = rig.gateway(ports=["--interface", "g0"])
    modem.session().up(MAC)
    assert responder.heard[0][1] == 255
    gateway.await_row("destinations", modem="fe80::2", interface="g0", mac=MAC)


def test_a_configured_modem_may_have_a_global_ipv6_address_and_any_port(rig):
    link = rig.link(router=["2001:db8::1/64"], modems=["2001:db8::2/64"])
    modem = rig.modem(link, "2001:db8::2", port=4854)
    gateway = rig.gateway("--modem", "[2001:db8::2]:4854", "--workers", "2")
    session = modem.session()
    session.up_many(2000)
    assert session.socket.getpeername()[0] == "2001:db8::1"
    gateway.await_row("modems", modem="2001:db8::2", port=4854, destinations=2000)


@pytest.mark.dpdk_only
def test_an_ipv6_address_that_another_host_has_is_reported_and_not_used(rig):
    link = rig.link(router=["192.0.2.1/24", "2001:db8::1/64"],
                    modems=["192.0.2.2/24", "2001:db8::1/64", "2001:db8::2/64"])
    modem6 = rig.modem(link, "2001:db8::2")
    gateway, session = rig.session(link, "--modem", "2001:db8::2")
    gateway.await_log("2001:db8::1", "also uses")
    gateway.await_cause("2001:db8::2")
    session.sync()
    assert gateway.counter("net_address_conflicts") > 0 and not modem6.is_called()


@pytest.mark.dpdk_only
def test_its_ipv6_address_is_defended_against_a_newcomer(rig):
    link = rig.link(router=["2001:db8::1/64"], modems=["2001:db8::2/64"])
    rig.gateway()
    until(lambda: frames.ping(link, "2001:db8::1"))
    link.far.sysctl("ipv6/conf/m0/accept_dad", 1)
    link.far.sysctl("ipv6/conf/m0/dad_transmits", 20)
    link.far.ip("address add 2001:db8::1/64 dev m0")
    until(lambda: "dadfailed" in link.far.ip("address show m0"), "Linux to give the address up")


def test_a_dual_stack_modem_gets_one_session_on_its_ipv6_point(rig):
    link = rig.link(**DUAL_STACK)
    modem4, modem6 = rig.modem(link), rig.modem(link, "fe80::2")
    responders = [rig.responder(link, wire.point(MODEM), wire.point("fe80::2"), address=address)
                  for address in (MODEM, "fe80::2")]
    gateway = rig.gateway()
    session = modem6.session()
    rounds = [len(responder.heard) for responder in responders]
    until(lambda: all(len(each.heard) > before + 1 for each, before in zip(responders, rounds)))
    session.sync()
    assert not modem4.is_called() and not modem6.is_called()
    assert [row["modem"] for row in gateway.show("modems")] == ["fe80::2"]


def test_the_next_point_is_tried_when_the_first_does_not_listen(rig):
    link = rig.link(**DUAL_STACK)
    modem = rig.modem(link, port=4854)
    rig.responder(link, wire.point("fe80::2"), wire.point(MODEM, 4854))
    gateway = rig.gateway()
    modem.session()
    gateway.await_row("modems", modem=MODEM, port=4854, state="in-session")


@pytest.mark.parametrize("workers", ["1", "2"])
def test_the_same_modem_address_may_be_on_several_ports(rig, workers):
    links = [rig.link(name) for name in ("g0", "g1")]
    modems = [rig.modem(link) for link in links]
    for link in links:
        rig.responder(link)
    gateway = rig.gateway("--workers", workers)
    for number, modem in enumerate(modems):
        modem.session().up(MAC, cdrr=number)
    until(lambda: len(gateway.published()) == 2)
    assert {row["interface"]: row["metrics"]["cdrr"] for row in gateway.published()} == {
        "g0": 0, "g1": 1}
    gateway.ctl("down", MODEM, MAC, code=3)
    assert [row["interface"] for row in gateway.show("modems", "--modem", f"{MODEM}%g1")] == ["g1"]


@pytest.mark.dpdk_only
def test_vlans_on_one_port_are_separate_networks(rig):
    trunk = rig.link(router=[], modems=[])
    vlan4 = rig.own(frames.Vlan(trunk, 100, ["192.0.2.2/24"]))
    twin = rig.own(frames.Vlan(trunk, 200, ["192.0.2.2/24"]))
    vlan6 = rig.own(frames.Vlan(trunk, 300, ["fe80::2/64"]))
    places = {"g0.100": (vlan4, MODEM), "g0.200": (twin, MODEM), "g0.300": (vlan6, "fe80::2")}
    modems = {name: rig.modem(*place) for name, place in places.items()}
    for vlan, address in places.values():
        rig.responder(vlan, address=address)
    gateway = rig.gateway("--workers", "2", ports=[
        "--interface", "g0", "--vlan", "100", "--address", "192.0.2.1/24",
        "--interface", "g0", "--vlan", "200", "--address", "192.0.2.9/24",
        "--interface", "g0", "--vlan", "300"])
    sessions = {name: modem.session() for name, modem in modems.items()}
    for name, session in sessions.items():
        session.up_many(int(name[3:]))
    assert sessions["g0.200"].socket.getpeername()[0] == "192.0.2.9"
    assert {row["interface"]: row["destinations"] for row in gateway.show("modems")} == {
        "g0.100": 100, "g0.200": 200, "g0.300": 300}


def test_link_loss_ends_only_that_ports_sessions_and_they_come_back(rig):
    lost, kept = rig.link("g0"), rig.link("g1")
    modem, other = rig.modem(lost), rig.modem(kept)
    gateway = rig.gateway("--workers", "2", "--modem", f"{MODEM}%g0", "--modem", f"{MODEM}%g1",
                          settings={"dlep.heartbeat-interval": "10m"})
    watcher = gateway.watch("--interface", "g0")
    bystander = other.session()
    modem.session().up(MAC)
    watcher.through("up")
    lost.set_carrier(False)
    watcher.expect("down", mac=MAC)
    watcher.expect("modem-down")
    bystander.sync()
    lost.set_carrier(True)
    modem.session()
    watcher.expect("modem-up")
