"""dlep-route's interface for each neighbour."""
import signal
import socket
import struct

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.route import Route, Site, becomes, ip, routes
from rig.waiting import until

pytestmark = pytest.mark.kernel_only

ON = {"interfaces.enabled": "on"}
NAME, OTHER_NAME = "dl020000000101", "dl020000000102"
THIRD_MAC, THIRD_NAME = "02:00:00:00:01:03", "dl020000000103"
IP_PKTINFO = 8


def carriers(site):
    return {row["ifname"]: "LOWER_UP" in row["flags"] for row in ip(site.router, "link")
            if row.get("group") == "8175175" and row["ifname"][0] != "_"}


def addresses(site, name=NAME):
    return {(row["local"], row.get("address"))
            for link in ip(site.router, "-4", "address", "show", name) for row in link["addr_info"]}


class Talk:
    """Datagrams between the router and a station."""

    def __init__(self, site, mac=MAC, address="192.0.2.9"):
        self.site, self.address = site, address
        self.near = site.rig.own(site.router.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self.near.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
        self.near.bind(("", 0))
        station = site.station(mac, f"{address}/24")
        self.far = site.rig.own(station.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self.far.bind(("", 9))

    def arrives_on(self, name):
        """Whether a datagram gets to the station, and its answer back on that interface."""
        self.near.sendto(b"there", (self.address, 9))
        self.far.sendto(b"back", self.far.recvfrom(9)[1])
        data, [(_, _, info)], _, _ = self.near.recvmsg(9, 64)
        return (data, *struct.unpack_from("i", info)) == (b"back", self.site.router.index(name))


def test_an_interface_carries_only_its_neighbours_frames_and_follows_its_link(rig):
    site = Site(rig, ON)
    talk, other = Talk(site), Talk(site, OTHER_MAC, "192.0.2.10")
    site.session.up(MAC, "192.0.2.9", "10.1.0.0/16")
    site.session.up(OTHER_MAC, "192.0.2.10")
    becomes(lambda: carriers(site), {NAME: True, OTHER_NAME: True})
    becomes(lambda: routes(site.router).get("10.1.0.0/16"), ("192.0.2.9", NAME))
    assert addresses(site) == {("192.0.2.1", "192.0.2.9")}
    assert talk.arrives_on(NAME) and other.arrives_on(OTHER_NAME)

    # A broadcast reaches the interface's own neighbour alone.
    talk.near.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    talk.near.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, NAME.encode())
    talk.near.sendto(b"hello", ("255.255.255.255", 9))
    assert talk.far.recv(9) == b"hello" and other.arrives_on(OTHER_NAME)

    index = site.router.index(NAME)
    site.session.down(MAC)
    becomes(lambda: carriers(site), {NAME: False, OTHER_NAME: True})
    for each in talk, other:
        each.far.sendto(each.address.encode(), ("192.0.2.1", other.near.getsockname()[1]))
    assert other.near.recv(99) == b"192.0.2.10"
    site.session.up(MAC, "192.0.2.9")
    becomes(lambda: carriers(site), {NAME: True, OTHER_NAME: True})
    assert site.router.index(NAME) == index and talk.arrives_on(NAME)
    assert site.route.log("warning") == []


def test_a_link_that_the_gateway_suppresses_keeps_its_carrier_off(rig):
    site = Site(rig, ON, gateway_settings={"dampening.enabled": "on"})
    site.session.up(MAC)
    becomes(lambda: carriers(site), {NAME: True})
    for _ in range(5):
        site.session.down(MAC)
        site.session.up(MAC)
    site.session.up(OTHER_MAC)
    becomes(lambda: carriers(site), {NAME: False, OTHER_NAME: True})


def test_it_follows_the_radio_interface_and_mends_what_others_break(rig):
    site = Site(rig, ON)
    talk = Talk(site)
    site.session.up(MAC, "192.0.2.1", "192.0.2.2", "127.0.0.1")
    becomes(lambda: carriers(site), {NAME: True})
    assert addresses(site) == {("192.0.2.1", None)}
    site.session.update(MAC, wire.address("192.0.2.9"))
    site.router.ip("link set g0 mtu 1400")
    becomes(lambda: ip(site.router, "link", "show", NAME)[0]["mtu"], 1400)

    for damage in (["nft", "flush", "ruleset"], ["ip", "link", "del", NAME],
                   ["ip", "address", "del", "192.0.2.1", "peer", "192.0.2.9", "dev", NAME],
                   ["ip", "link", "set", f"_{NAME}", "down"]):
        site.router.run(*damage)
        until(lambda: f'"_{NAME}"' in site.router.run("nft", "list", "ruleset"), "the rules")
        becomes(lambda: carriers(site), {NAME: True})
        becomes(lambda: addresses(site), {("192.0.2.1", "192.0.2.9")})
        assert talk.arrives_on(NAME)


def test_at_the_limit_a_neighbour_waits_for_one_that_goes_down(rig):
    site = Site(rig, {**ON, "interfaces.limit": 2, "interfaces.linger": "200ms"})
    for mac in "01:00:5e:00:00:01", MAC, OTHER_MAC, THIRD_MAC:
        site.session.up(mac, "10.1.0.0/16" if mac == THIRD_MAC else "10.2.0.0/16")
    becomes(lambda: carriers(site), {NAME: True, OTHER_NAME: True})
    becomes(lambda: routes(site.router).get("10.1.0.0/16", [])[1:], ("g0",))
    assert len(site.route.await_log("interfaces.limit")) == 1
    site.session.down(MAC)
    becomes(lambda: carriers(site), {OTHER_NAME: True, THIRD_NAME: True})
    becomes(lambda: routes(site.router).get("10.1.0.0/16", [])[1:], (THIRD_NAME,))
    site.session.down(OTHER_MAC)
    becomes(lambda: carriers(site), {THIRD_NAME: True})


def test_a_name_that_is_taken_is_left_alone_and_a_prefix_avoids_that(rig):
    site = Site(rig, {**ON, "interface.g1.prefix": "rb"}, second=True)
    site.router.ip(f"link add {NAME} type veth")
    for session in site.sessions:
        session.up(MAC)
    site.route.await_log(NAME, "taken")
    becomes(lambda: carriers(site), {"rb020000000101": True})
    assert "UP" not in ip(site.router, "link", "show", NAME)[0]["flags"]
    site.router.ip(f"link del {NAME}")
    becomes(lambda: carriers(site), {"rb020000000101": True, NAME: True})


def test_a_restart_keeps_the_interfaces_that_are_still_wanted(rig):
    site = Site(rig, ON)
    talk = Talk(site)
    site.session.up(MAC, "192.0.2.9")
    site.session.up(OTHER_MAC)
    becomes(lambda: carriers(site), {NAME: True, OTHER_NAME: True})
    index = site.router.index(NAME)
    site.route.stop(signal.SIGKILL)
    assert talk.arrives_on(NAME)
    site.session.down(OTHER_MAC)
    becomes(lambda: len(site.gateway.published()), 1)
    site.route.start()
    becomes(lambda: carriers(site), {NAME: True})
    assert site.router.index(NAME) == index and talk.arrives_on(NAME)

    site.route.stop()
    site.route.settings = {}
    site.route.start()
    assert carriers(site) == {} and site.router.run("nft", "list", "ruleset") == ""
    becomes(lambda: routes(site.router), {"192.0.2.9": (None, "g0")})
    assert talk.arrives_on("g0")


@pytest.mark.parametrize("with_routes", ["on", "off"])
def test_after_a_restart_of_both_a_slow_modems_interfaces_last_for_the_hold(rig, with_routes):
    site = Site(rig, {**ON, "routes.enabled": with_routes}, second=True,
                gateway_settings={"restart.hold": "1h"})
    talk = Talk(site)
    site.session.up(MAC, "192.0.2.9", "10.1.0.0/16")
    site.session.up(OTHER_MAC)
    becomes(lambda: carriers(site), {NAME: True, OTHER_NAME: True})
    before = site.router.index(NAME), addresses(site), routes(site.router)
    site.route.stop()
    site.gateway.stop(signal.SIGKILL)
    if with_routes == "on":  # either may come first
        site.gateway.start()
        site.route.start()
    else:
        site.route.start("ready")
        site.gateway.start()

    # The quick modem's interface shows that dlep-route has begun to act, and has new rules.
    site.modems[1].session().up(THIRD_MAC)
    becomes(lambda: carriers(site), {NAME: True, OTHER_NAME: True, THIRD_NAME: True})
    assert (site.router.index(NAME), addresses(site), routes(site.router)) == before
    assert talk.arrives_on(NAME)
    assert {row["interface"]: (row["state"], "earlier run" in row["why"])
            for row in site.route.show("interfaces")} == {
        NAME: ("up", True), OTHER_NAME: ("up", True), THIRD_NAME: ("up", False)}

    session = site.modems[0].session()
    session.up(MAC, "192.0.2.9")
    session.down(MAC)
    becomes(lambda: carriers(site), {NAME: False, OTHER_NAME: True, THIRD_NAME: True})
    site.gateway.stop(signal.SIGKILL)
    rig.gateway("--modem", f"{MODEM}%g0", name=site.gateway.name, settings={"restart.hold": "0"})
    becomes(lambda: carriers(site), {NAME: False, THIRD_NAME: False})


def test_the_peer_address_stays_when_another_link_to_the_neighbour_becomes_cheaper(rig):
    link = rig.link(modems=[f"{MODEM}/24", f"{OTHER_MODEM}/24"])
    modems = rig.modem(link), rig.modem(link, OTHER_MODEM)
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM)
    first, second = (modem.session() for modem in modems)
    first.up(MAC, "192.0.2.9", latency=1000)
    route = Route(rig, gateway, ON).start()
    becomes(lambda: carriers(rig), {NAME: True})
    becomes(lambda: addresses(rig), {("192.0.2.1", "192.0.2.9")})
    second.up(MAC, "192.0.2.10", latency=10)
    for _ in "as it runs", "after a restart":
        becomes(lambda: {row["state"] for row in route.show("routes")
                         if row["prefix"].startswith("192.0.2.10")}, {"installed"})
        assert addresses(rig) == {("192.0.2.1", "192.0.2.9")}
        route.stop()
        route.start()
    first.down(MAC)
    becomes(lambda: addresses(rig), {("192.0.2.1", "192.0.2.10")})
