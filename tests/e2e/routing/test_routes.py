"""dlep-route's neighbour entries and routes, in Linux's own tables."""
import signal
import socket

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, Rig, route, wire
from rig.network import FAR_END, veth
from rig.route import becomes, ip, neighbours, routes
from rig.waiting import until

pytestmark = pytest.mark.kernel_only

SUBNET, SUBNET6 = "10.1.0.0/16", "2001:db8:1::/48"
IMPLIED, OTHER_IMPLIED = "fe80::ff:fe00:101", "fe80::ff:fe00:102"
RTMGRP_IPV4_ROUTE = 0x40
USUAL = "192.0.2.9", SUBNET, SUBNET6
USUAL_ROUTES = {"192.0.2.9": (None, "g0"), SUBNET: ("192.0.2.9", "g0"), SUBNET6: (IMPLIED, "g0")}
USUAL_NEIGHBOURS = {("192.0.2.9", "g0"): MAC, (IMPLIED, "g0"): MAC}


class Site(route.Site):
    def has(self, wanted_routes, wanted_neighbours=None):
        becomes(lambda: routes(self.router), wanted_routes)
        if wanted_neighbours is not None:
            becomes(lambda: neighbours(self.router), wanted_neighbours)

    def with_usual_link(self):
        self.session.up(MAC, *USUAL)
        self.has(USUAL_ROUTES, USUAL_NEIGHBOURS)
        return self

    def path(self, subnet):
        return routes(self.router).get(subnet)

    def reasons(self, table):
        return {(row.get("prefix") or row["address"], row.get("mac")): (row["state"], row["why"])
                for row in self.route.show(table)}


def test_packets_reach_a_destinations_addresses_and_subnets_until_its_down(rig):
    site = Site(rig)
    far = site.link.far
    site.router.ip("address add 2001:db8::1/64 dev g0")
    far.ip(f"link set {FAR_END} address {MAC}", "link set lo up",
           *(f"address add {host} dev lo" for host in ("10.1.2.3", "2001:db8:1::3", "172.16.0.9")))
    site.session.up(MAC, SUBNET, SUBNET6)
    site.has({SUBNET: (IMPLIED, "g0"), SUBNET6: (IMPLIED, "g0")}, {(IMPLIED, "g0"): MAC})

    def is_delivered(host):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with far.socket(family, socket.SOCK_DGRAM) as sink, \
                site.router.socket(family, socket.SOCK_DGRAM) as source:
            sink.bind((host, 9))
            source.sendto(b"hello", (host, 9))
            return sink.recv(9) == b"hello"
    assert is_delivered("10.1.2.3") and is_delivered("2001:db8:1::3")

    site.session.update(MAC, wire.address("172.16.0.9"), wire.address("2001:db8:9::9"))
    site.has({SUBNET: ("172.16.0.9", "g0"), SUBNET6: ("2001:db8:9::9", "g0"),
              "172.16.0.9": (None, "g0"), "2001:db8:9::9": (None, "g0")},
             {("172.16.0.9", "g0"): MAC, ("2001:db8:9::9", "g0"): MAC})
    assert all(map(is_delivered, ["10.1.2.3", "2001:db8:1::3", "172.16.0.9"]))
    site.session.down(MAC)
    site.has({}, {})
    assert site.route.log("warning") == []


def test_the_cheapest_link_carries_a_subnet_and_an_address(rig):
    site = Site(rig, {"routes.hold": "50ms"}, second=True)
    first, second = site.sessions
    both = "172.16.0.9", "2001:db8:1::9", SUBNET, SUBNET6

    def is_on(interface):
        site.has({both[0]: (None, interface), both[1]: (None, interface),
                  SUBNET: (both[0], interface), SUBNET6: (both[1], interface)})
    first.up(MAC, *both, latency=10_000)
    is_on("g0")
    second.up(OTHER_MAC, *both, latency=9000)
    becomes(lambda: site.reasons("routes").get((SUBNET, OTHER_MAC)),
            ("standby", "it is cheaper by less than the margin"))
    second.update(OTHER_MAC, latency=1000)
    is_on("g1")
    second.down(OTHER_MAC)
    is_on("g0")
    assert site.route.log("warning") == []


def test_an_address_in_a_lost_modems_subnet_moves_to_the_other_radio(rig):
    site = Site(rig, second=True)
    for session, interface in zip(site.sessions, ("g0", "g1")):
        session.up(MAC, "192.0.2.9")
        until(lambda: ("192.0.2.9", interface) in neighbours(site.router))
    site.session.close()
    site.has({"192.0.2.9": (None, "g1")}, {("192.0.2.9", "g1"): MAC})


def test_it_finds_the_interface_of_a_port_that_bypasses_linux():
    with Rig("dpdk") as rig:
        Site(rig).with_usual_link()


def test_two_destinations_with_one_address_each_get_their_own_subnets(rig):
    site = Site(rig).with_usual_link()
    site.session.up(OTHER_MAC, "192.0.2.9", "10.2.0.0/16")
    site.has({**USUAL_ROUTES, "10.2.0.0/16": (OTHER_IMPLIED, "g0")},
             {**USUAL_NEIGHBOURS, (OTHER_IMPLIED, "g0"): OTHER_MAC})
    site.session.down(MAC)
    site.has({"192.0.2.9": (None, "g0"), "10.2.0.0/16": ("192.0.2.9", "g0")},
             {("192.0.2.9", "g0"): OTHER_MAC})


def test_harmful_reports_are_refused_with_a_reason_and_the_rest_is_taken(rig):
    site = Site(rig)
    site.session.up("01:00:5e:00:00:05", "10.5.0.0/16")
    site.session.up(MAC, "0.0.0.0/0", "::/0", "192.0.2.1", MODEM, "224.0.0.0/4", "127.0.0.0/8",
                    "fe80::/64", "::ffff:10.7.0.0/112", "fe80::9", "10.1.2.3/16")
    site.has({SUBNET: ("fe80::9", "g0")}, {("fe80::9", "g0"): MAC})
    assert "routes.allow-default" in site.reasons("routes")["::/0", MAC][1]
    assert "own address" in site.reasons("neighbors")["192.0.2.1", MAC][1]
    assert len(site.route.await_log("allow-default")) == 1
    assert "refused" in site.route.run("show")

    site.router.ip("link add lan type veth", "address add 10.1.0.1/16 dev lan")
    site.has({})
    site.router.ip("link del lan")
    site.has({SUBNET: ("fe80::9", "g0")})


def test_a_subnet_does_not_divert_the_session_of_another_modem(rig):
    hosts = [MODEM, "192.0.2.130", OTHER_MODEM]
    link = rig.link(modems=[f"{host}/24" for host in hosts])
    modems = [rig.modem(link, host) for host in hosts]
    gateway = rig.gateway(*(word for host in hosts for word in ("--modem", host)))
    first, second, _ = (modem.session() for modem in modems)
    route.Route(rig, gateway).start()
    first.up(MAC, "192.0.2.64/26", "192.0.2.128/26", "192.0.2.192/26", OTHER_MODEM)
    becomes(lambda: set(routes(rig.router)), {"192.0.2.64/26", "192.0.2.192/26"})
    second.sync()


def test_settings_choose_the_table_the_interface_and_the_router_behind_a_radio(rig):
    radio, unmapped = "02:00:00:ff:fe:00:07:01", "02:00:00:ff:fe:00:07:02"
    site = Site(rig, {"routes.table": 1000, "routes.metric": 7, "routes.protocol": 100,
                      "routes.allow-default": "on", "routes.hosts": "off",
                      "modem.%g0.interface": "data", f"radio.{radio}.router": MAC})
    site.session.up(unmapped, "172.16.0.8", SUBNET)
    site.session.up(radio, "172.16.0.9", "0.0.0.0/0")
    site.route.await_log("data", "does not exist")
    for _ in range(2):
        veth(site.router, "data", site.link.far, "data")
        site.router.bring_up("data")
        site.link.far.bring_up("data")
        becomes(lambda: routes(site.router, "100"), {"default": ("172.16.0.9", "data")})
        assert neighbours(site.router) == {("172.16.0.9", "data"): MAC}
        assert ip(site.router, "route", "show", "table", "1000")[0]["metric"] == 7
        site.router.ip("link del data")
    assert "EUI-48" in site.reasons("routes")[SUBNET, unmapped][1]


def test_routes_leave_an_interface_without_carrier_and_return(rig):
    site = Site(rig, {"modem.%g0.interface": "data", "routes.hold": 0}, second=True)
    veth(site.router, "data", site.link.far, "data")
    site.router.bring_up("data")
    site.sessions[0].up(MAC, SUBNET, latency=1000)
    site.sessions[1].up(MAC, SUBNET, latency=9000)
    site.link.far.bring_up("data")
    becomes(lambda: site.path(SUBNET), (IMPLIED, "data"))
    for end in site.link.far, site.router:
        for state, interface in ("down", "g1"), ("up", "data"):
            end.ip(f"link set data {state}")
            becomes(lambda: site.path(SUBNET), (IMPLIED, interface))
    becomes(lambda: neighbours(site.router), {(IMPLIED, "data"): MAC, (IMPLIED, "g1"): MAC})
    # Linux drops the routes without a notification.
    for commands in (["address add 10.9.0.1/24 dev data", "address flush dev data"],
                     ["link set data down", "link set data up"]):
        site.router.ip(*commands)
        becomes(lambda: site.path(SUBNET), (IMPLIED, "data"))


def test_what_somebody_else_deletes_or_bends_is_put_back(rig):
    site = Site(rig).with_usual_link()
    for commands in (["route flush proto 175"], [f"route del {SUBNET6}"],
                     ["neighbour flush dev g0 nud permanent"],
                     [f"route replace {SUBNET} via 192.0.2.77 metric 2048 proto 175",
                      "route add 10.66.0.0/16 dev g0 proto 175"],
                     ["route replace 192.0.2.9 via 192.0.2.77 metric 2048 proto 175"]):
        site.router.ip(*commands)
        site.has(USUAL_ROUTES, USUAL_NEIGHBOURS)


def test_somebody_elses_entries_are_never_replaced_or_deleted(rig):
    site = Site(rig)
    theirs = {("192.0.2.9", "g0"): OTHER_MAC}
    site.router.ip(f"neighbour add 192.0.2.9 lladdr {OTHER_MAC} dev g0",
                   f"route add {SUBNET} via 192.0.2.77 metric 2048 proto static")
    site.session.up(MAC, *USUAL)
    site.has({"192.0.2.9": (None, "g0"), SUBNET6: (IMPLIED, "g0")},
             {**USUAL_NEIGHBOURS, **theirs})
    assert site.reasons("routes")[SUBNET, MAC][0] == "blocked"
    assert site.reasons("neighbors")["192.0.2.9", MAC][0] == "blocked"

    site.router.ip(f"route del {SUBNET} proto static", "neighbour del 192.0.2.9 dev g0")
    site.has(USUAL_ROUTES, USUAL_NEIGHBOURS)

    site.router.ip(f"neighbour replace 192.0.2.9 lladdr {OTHER_MAC} dev g0",
                   f"route replace {SUBNET} via 192.0.2.77 metric 2048 proto static",
                   f"route append {SUBNET6} via fe80::77 dev g0 metric 2048 proto static",
                   "route del 192.0.2.9")
    until(lambda: site.path("192.0.2.9"), "an audit")
    site.route.stop()
    site.route.start()
    site.session.down(MAC)
    site.has({}, theirs)
    assert routes(site.router, "static") == {SUBNET: ("192.0.2.77", "g0"),
                                             SUBNET6: ("fe80::77", "g0")}


def test_old_notifications_do_not_outlast_the_dump_that_follows_a_loss(rig):
    site = Site(rig).with_usual_link()
    site.router.ip("link add lan type veth")
    churn = [f"address {verb} 10.200.0.1/24 dev lan" for verb in ("add", "del")]
    site.route.process.send_signal(signal.SIGSTOP)
    try:  # The address lies deep in the socket's queue, and its deletion no longer fits.
        site.router.ip(*churn * 2200, "address add 10.1.0.1/16 dev lan", *churn * 4000,
                       "address del 10.1.0.1/16 dev lan")
    finally:
        site.route.process.send_signal(signal.SIGCONT)
    for _ in range(4):  # each answer takes a turn of its loop
        site.route.show("routes")
    site.has(USUAL_ROUTES)


def test_what_linux_assumes_on_an_interface_without_arp_gives_way(rig):
    site = Site(rig, {"modem.%g0.interface": "data"})
    site.route.stop()
    veth(site.router, "data", site.link.far, "data")
    site.router.ip("link set data arp off")
    site.router.bring_up("data", ["172.16.0.1/24"])
    site.link.far.bring_up("data")
    site.router.await_ready("data")
    with site.router.socket(socket.AF_INET, socket.SOCK_DGRAM) as early:
        early.sendto(b"hello", ("172.16.0.9", 9))
    site.route.start()
    site.session.up(MAC, "172.16.0.9")
    site.has({"172.16.0.9": (None, "data")}, {("172.16.0.9", "data"): MAC})


def test_routes_that_somebody_else_put_beside_ours_are_known_after_a_restart(rig):
    site = Site(rig).with_usual_link()
    site.route.stop()
    site.router.ip(f"route prepend {SUBNET} via 192.0.2.77 metric 2048 proto static",
                   f"route append {SUBNET6} via fe80::77 dev g0 metric 2048 proto static")
    site.route.start()
    site.session.update(MAC, wire.address("192.0.2.10"), wire.address("192.0.2.9", False))
    until(lambda: site.path("192.0.2.10"))
    site.session.down(MAC)
    site.has({}, {})
    assert routes(site.router, "static") == {SUBNET: ("192.0.2.77", "g0"),
                                             SUBNET6: ("fe80::77", "g0")}


def test_what_somebody_else_puts_over_ours_stays_although_the_notification_is_lost(rig):
    site = Site(rig).with_usual_link()
    churn = [f"route {verb} 10.200.0.0/24 dev g0" for verb in ("add", "del")]
    site.route.process.send_signal(signal.SIGSTOP)
    try:
        site.router.ip(*churn * 6000, f"neighbour replace 192.0.2.9 lladdr {OTHER_MAC} dev g0",
                       f"route prepend {SUBNET} via 192.0.2.77 metric 2048 proto static",
                       f"route del {SUBNET6}")
    finally:
        site.route.process.send_signal(signal.SIGCONT)
    until(lambda: site.path(SUBNET6), "an audit")
    site.session.update(MAC, wire.address("192.0.2.10"), wire.address("192.0.2.9", False))
    until(lambda: site.path("192.0.2.10"))
    site.session.down(MAC)
    site.has({}, {("192.0.2.9", "g0"): OTHER_MAC})
    assert routes(site.router, "static") == {SUBNET: ("192.0.2.77", "g0")}


def test_a_next_hop_that_linux_refuses_gives_way_to_the_implied_one(rig):
    site = Site(rig)
    # Before 7.0, Linux also refuses one that has a route through another interface.
    site.router.ip("route add anycast 2001:db8:9::9 dev g0 table main metric 1")
    site.session.up(MAC, "2001:db8:9::9", SUBNET, SUBNET6)
    site.has({"2001:db8:9::9": (None, "g0"), SUBNET: (IMPLIED, "g0"), SUBNET6: (IMPLIED, "g0")})


def test_a_full_table_gets_one_line_and_the_rest_goes_on(rig):
    site = Site(rig, {"routes.limit": 5}).with_usual_link()
    site.session.up(OTHER_MAC, "10.2.0.0/16", "10.3.0.0/16")
    site.route.await_log("routes.limit")
    site.session.down(MAC)
    site.has({"10.2.0.0/16": (OTHER_IMPLIED, "g0"), "10.3.0.0/16": (OTHER_IMPLIED, "g0")})
    assert len(site.route.log("warning")) == 1


def test_thousands_of_routes_come_and_go_with_their_modem(rig):
    site = Site(rig)
    for n in range(20):
        site.session.up(f"02:00:00:00:02:{n:02x}", *(f"10.{n}.{i}.0/24" for i in range(60)),
                        *(f"2001:db8:{n}:{i}::/64" for i in range(4)))
    becomes(lambda: len(routes(site.router)), 20 * 64)
    site.router.ip("route flush proto 175")
    becomes(lambda: len(routes(site.router)), 20 * 64)
    site.session.close()
    site.has({}, {})


class Monitor:
    """Hears of every change to an IPv4 route."""

    def __init__(self, rig):
        self.socket = rig.own(rig.router.socket(socket.AF_NETLINK, socket.SOCK_RAW))
        self.socket.bind((0, RTMGRP_IPV4_ROUTE))

    def next_prefix_length(self):
        return self.socket.recv(4096)[17]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_its_own_restart_changes_only_what_changed_meanwhile(rig, how):
    site = Site(rig).with_usual_link()
    site.session.up(OTHER_MAC, "10.2.0.0/23")
    until(lambda: site.path("10.2.0.0/23"))
    assert "another dlep-route" in site.route.run(code=1)
    site.route.stop(how)
    monitor = Monitor(rig)
    site.session.down(OTHER_MAC)
    becomes(lambda: len(site.gateway.published()), 1)
    site.route.start()
    site.has(USUAL_ROUTES, USUAL_NEIGHBOURS)
    site.session.up(OTHER_MAC, "10.3.0.0/25")
    assert [monitor.next_prefix_length() for _ in range(2)] == [23, 25]

    site.route.stop(how)
    assert "no dlep-route" in site.route.run("show", code=1)
    site.route.run("flush")
    assert routes(site.router) == neighbours(site.router) == {}


def test_without_a_gateway_routes_last_for_the_grace(rig):
    site = Site(rig, {"gateway.grace": "300ms"}, gateway_settings={"restart.hold": "1s"})
    site.with_usual_link()
    site.gateway.stop(signal.SIGKILL)
    site.has({}, {})
    site.gateway.start()
    site.session = site.modems[0].session()
    site.with_usual_link()

    site.route.stop()
    site.gateway.stop(signal.SIGKILL)
    site.route.settings["gateway.grace"] = "1m"
    site.route.start("ready")
    assert "earlier run" in site.reasons("routes")[SUBNET, None][1]
    site.gateway.start()
    site.route.await_log("in step", "0 links")
    assert routes(site.router) == USUAL_ROUTES
    site.has({}, {})


def test_after_a_restart_of_both_a_slow_modems_routes_last_for_the_hold(rig):
    site = Site(rig, second=True, gateway_settings={"restart.hold": "1h"}).with_usual_link()
    site.sessions[1].up(OTHER_MAC, "172.16.0.8", "10.2.0.0/16")
    until(lambda: site.path("10.2.0.0/16"))
    site.route.stop()
    site.gateway.stop(signal.SIGKILL)
    site.gateway.start()
    site.route.start()
    site.modems[1].session().up(OTHER_MAC, "172.16.0.7", "10.2.0.0/16")
    site.has({**USUAL_ROUTES, "10.2.0.0/16": ("172.16.0.7", "g1"), "172.16.0.7": (None, "g1"),
              "172.16.0.8": (None, "g1")})
    session = site.modems[0].session()
    session.up(MAC, *USUAL)
    becomes(lambda: site.reasons("routes").get((SUBNET, MAC)), ("installed", "the only link"))
    session.down(MAC)
    becomes(lambda: site.path(SUBNET), None)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_restart_of_the_gateway_changes_only_what_did_not_come_back(rig, how):
    site = Site(rig, {"interfaces.enabled": "on"}, gateway_settings={"restart.hold": "3s"})
    site.session.up(MAC, *USUAL)
    site.session.up(OTHER_MAC, "10.2.0.0/23")
    becomes(lambda: [row["state"] for row in site.route.show("routes")], ["installed"] * 4)
    monitor = Monitor(rig)
    site.gateway.process.send_signal(how)
    if how == signal.SIGTERM:
        site.session.expect_end(wire.Status.SHUTTING_DOWN)
    site.gateway.wait()
    becomes(lambda: site.reasons("routes")[SUBNET, MAC][1], "kept while the gateway restarts")
    site.gateway.start()
    site.modems[0].session().up(MAC, *USUAL)
    until(lambda: not site.path("10.2.0.0/23"), "the Down of the link that did not come back")
    assert site.path(SUBNET) == ("192.0.2.9", "dl020000000101")
    assert monitor.next_prefix_length() == 23
    becomes(lambda: site.reasons("routes")[SUBNET, MAC][1], "the only link")
