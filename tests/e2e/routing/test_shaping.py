"""dlep-route's shaping, and its enforcement of pause and credit, with frames on the wire."""
import re
import select
import signal
import socket

import pytest

from dlep.test_flow import (ALL, PAUSE, QUEUES, TERMS, VOICE, by_vlan, classification, grant,
                            pause, restart, statuses, tid, window)
from rig import MAC, OTHER_MAC, wire
from rig.network import FAR_END
from rig.route import Site, becomes
from rig.waiting import until
from rig.wire import Status, Type

pytestmark = pytest.mark.kernel_only

ON = {"shaping.enabled": "on"}
HOST, HOST6, OTHER_HOST = "192.0.2.9", "2001:db8::9", "192.0.2.10"
ASSURED, ETH_P_ALL = 26, 3
FRAME = 1000  # on the wire, with its trailer


class Traffic:
    """Sends numbered datagrams from the router, and sees them on the modem's side of the wire."""

    def __init__(self, site):
        self.site = site
        self.wire = site.rig.own(site.link.far.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.wire.bind((FAR_END, ETH_P_ALL))
        self.sources = {family: site.rig.own(site.router.socket(family, socket.SOCK_DGRAM))
                        for family in (socket.AF_INET, socket.AF_INET6)}
        site.router.ip("address add 2001:db8::1/64 dev g0")

    def send(self, *labels, dscp=0, host=HOST):
        is_ip6 = ":" in host
        source = self.sources[socket.AF_INET6 if is_ip6 else socket.AF_INET]
        source.setsockopt(*((socket.IPPROTO_IPV6, socket.IPV6_TCLASS) if is_ip6
                            else (socket.IPPROTO_IP, socket.IP_TOS)), dscp << 2)
        for label in labels:
            source.sendto(f"<<{label}>>".encode().ljust(FRAME - (66 if is_ip6 else 46)), (host, 9))

    def next(self, count=1):
        labels = []
        while len(labels) < count:
            labels += re.findall(rb"<<(\w+)>>", self.wire.recv(2000))
        return [label.decode() for label in labels]

    def is_quiet(self):
        while select.select([self.wire], [], [], 0)[0]:
            if b"<<" in self.wire.recv(2000):
                return False
        return True


def ceilings(site):
    """The rate of each neighbour's class."""
    return sorted(re.findall(r"root rate \S+ ceil (\S+)",
                             site.router.run("tc", "class", "show", "dev", "g0")))


def shaper(site, mac=MAC):
    return next((row for row in site.route.show("shaping") if row["mac"] == mac), {})


def test_the_rate_follows_each_neighbours_link(rig):
    site = Site(rig, ON)
    site.session.up(MAC, HOST, cdrt=2_000_000)
    site.session.up(OTHER_MAC, OTHER_HOST, cdrt=100_000_000_000)
    becomes(lambda: ceilings(site), ["1800Kbit", "90Gbit"])
    site.session.update(MAC, cdrt=500_000)
    site.session.update(OTHER_MAC, cdrt=0)
    becomes(lambda: ceilings(site), ["450Kbit"])
    assert shaper(site, OTHER_MAC)["why"] == "the modem reports no rate"

    for damage in ["tc", "qdisc", "del", "dev", "g0", "root"], ["nft", "flush", "ruleset"]:
        site.router.run(*damage)
        becomes(lambda: ceilings(site), ["450Kbit"])
        until(lambda: MAC in site.router.run("nft", "list", "ruleset"), "the rules")
    assert site.route.log("warning") == []
    site.route.stop()
    site.route.run("flush")
    assert "noqueue" in site.router.run("tc", "qdisc", "show", "dev", "g0")
    assert site.router.run("nft", "list", "ruleset") == ""


@pytest.mark.parametrize("host", [HOST, HOST6])
def test_voice_and_other_neighbours_overtake_a_queue_of_bulk(rig, host):
    site = Site(rig, {**ON, "shaping.queue": "10s"})
    traffic = Traffic(site)
    site.session.up(MAC, host, cdrt=10_000)
    site.session.up(OTHER_MAC, OTHER_HOST)
    becomes(lambda: len(ceilings(site)), 2)
    until(lambda: site.route.show("routes")[1:], "the routes")
    traffic.send(*["bulk"] * 10, host=host)
    traffic.send("other", host=OTHER_HOST)
    traffic.send("video", dscp=ASSURED, host=host)
    traffic.send("voice", dscp=VOICE, host=host)
    assert {"other", "video", "voice"} <= set(traffic.next(8))


def test_a_large_segmented_write_passes_a_short_queue(rig):
    site = Site(rig, {**ON, "shaping.queue": "1ms"})
    station = site.station(MAC, f"{HOST}/24")
    site.session.up(MAC, HOST, cdrt=20_000_000)
    becomes(lambda: ceilings(site), ["18Mbit"])
    with station.socket() as listener, site.router.socket() as source:
        listener.bind((HOST, 9))
        listener.listen()
        source.connect((HOST, 9))
        source.sendall(bytes(60_000))
        with listener.accept()[0] as sink:
            assert len(sink.recv(60_000, socket.MSG_WAITALL)) == 60_000


def test_somebody_elses_qdisc_stays_and_routes_go_on(rig):
    site = Site(rig, ON)
    site.router.run("tc", "qdisc", "add", "dev", "g0", "root", "handle", "1:", "pfifo")
    site.session.up(MAC, HOST)
    site.route.await_log("g0", "somebody else's")
    until(lambda: site.route.show("routes"), "the route")
    assert "pfifo 1:" in site.router.run("tc", "qdisc", "show", "dev", "g0")
    site.router.run("tc", "qdisc", "del", "dev", "g0", "root")
    becomes(lambda: ceilings(site), ["36Mbit"])
    assert len(site.route.log("warning")) == 1


def test_at_the_limit_a_neighbour_waits_for_one_that_goes_down(rig):
    site = Site(rig, {**ON, "shaping.limit": 1})
    site.session.up(MAC, cdrt=1_000_000)
    site.session.up(OTHER_MAC, cdrt=2_000_000)
    site.route.await_log("shaping.limit")
    becomes(lambda: ceilings(site), ["900Kbit"])
    site.session.down(MAC)
    becomes(lambda: ceilings(site), ["1800Kbit"])


def gated(rig, items, *link_items, settings=None):
    site = Site(rig, {**ON, **(settings or {})}, gateway_settings=ALL, items=items)
    traffic = Traffic(site)
    site.session.send(Type.UP, wire.mac(MAC), wire.address(HOST), *link_items)
    site.session.expect(Type.UP_RESPONSE, Status.SUCCESS)
    becomes(lambda: shaper(site).get("by"), "gate")
    until(lambda: site.route.show("routes"), "the route")
    return site, traffic


def holds(site, traffic, frames):
    """A neighbour's own interface adds a few small frames of MLD."""
    until(lambda: shaper(site)["held_bytes"] >= frames * (FRAME - 4), "frames at the gate")
    assert traffic.is_quiet()


@pytest.mark.parametrize("settings", [{}, {"interfaces.enabled": "on"}], ids=["radio", "peer"])
def test_a_paused_queue_waits_for_its_restart_and_the_others_do_not(rig, settings):
    site, traffic = gated(rig, [wire.extensions(PAUSE), QUEUES], settings=settings)
    site.session.sync(pause(0))
    until(lambda: site.gateway.published()[0]["flow"]["paused"], "the Pause")
    traffic.send("a", "b", "c")
    traffic.send("voice", dscp=VOICE)
    assert traffic.next() == ["voice"]
    holds(site, traffic, 3)
    site.session.update(MAC, restart(0))
    assert traffic.next(3) == ["a", "b", "c"]

    site.gateway.stop(signal.SIGKILL)
    site.route.await_log("has ended")
    traffic.send("late")
    holds(site, traffic, 1)


def await_request(session, left):
    """Grants nothing, until the router asks for window 1 and says that this much is left."""
    for _ in range(20):
        windows = statuses(session.expect(Type.CREDIT_CONTROL))
        if windows.get(1) == left:
            return
        session.send(Type.CREDIT_RESPONSE, *(grant(fid, 0) for fid in windows))
    pytest.fail(f"the router reports {windows}")


def test_no_byte_goes_beyond_credit_and_the_modem_is_told_and_asked(rig):
    site, traffic = gated(rig, TERMS, tid(1))
    traffic.send(*"abcde")
    traffic.send("voice", dscp=VOICE)
    assert sorted(traffic.next(3)) == ["a", "b", "voice"]
    await_request(site.session, 500)
    holds(site, traffic, 3)
    assert [row["available"] for row in site.route.show("credit")] == [500, 0]
    site.session.send(Type.CREDIT_RESPONSE, grant(1, 1499))
    assert traffic.next() == ["c"]
    await_request(site.session, 999)
    holds(site, traffic, 2)
    site.session.send(Type.CREDIT_RESPONSE, grant(1, 1001))
    assert traffic.next(2) == ["d", "e"]


def test_a_restart_spends_nothing_twice_and_nothing_leaks_meanwhile(rig):
    site, traffic = gated(rig, TERMS, tid(1))
    # The gateway cannot be told of what is spent.
    site.gateway.socket_path.rename(hidden := rig.folder / "hidden")
    traffic.send("a", "b")
    assert traffic.next(2) == ["a", "b"]
    site.route.await_log("cannot report credit")
    site.route.stop(signal.SIGKILL)
    traffic.send("lost")
    hidden.rename(site.gateway.socket_path)
    site.route.start()
    becomes(lambda: shaper(site).get("by"), "gate")
    traffic.send("c")
    await_request(site.session, 500)
    holds(site, traffic, 1)


def test_ethernet_credit_goes_by_vlan_and_a_frame_without_a_window_is_dropped(rig):
    terms = [TERMS[0], QUEUES, classification(1, by_vlan(1, 7, pcp=5)), window(1, 64, 8000)]
    site, traffic = gated(rig, terms, tid(1))
    traffic.send("untagged")
    with site.router.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        for tag, label in (0xa008, "vlan8"), (0xa007, "first"), (0xa007, "second"):
            raw.sendto(bytes.fromhex(f"{MAC} {OTHER_MAC} 8100 {tag:04x} 88b5".replace(":", ""))
                       + f"<<{label}>>".encode(), ("g0", 0))
    assert traffic.next() == ["first"]
    await_request(site.session, 0)
    assert shaper(site)["dropped"] == 2 and traffic.is_quiet()


def test_without_a_packet_socket_it_says_so_once_and_still_shapes(rig):
    site = Site(rig, ON, gateway_settings=ALL, items=[wire.extensions(PAUSE), QUEUES],
                wrapper=["setpriv", "--bounding-set", "-net_raw"])
    site.session.up(MAC)
    site.session.up(OTHER_MAC)
    becomes(lambda: ceilings(site), ["36Mbit"] * 2)
    assert len(site.route.await_log("pause and credit", "CAP_NET_RAW")) == 1


def test_held_frames_go_out_on_the_credit_of_the_session_after_a_gateways_restart(rig):
    site, traffic = gated(rig, TERMS, tid(1))
    site.gateway.stop(signal.SIGKILL)
    site.route.await_log("has ended")
    traffic.send(*"abc")
    holds(site, traffic, 3)
    site.gateway.start()
    session = site.modems[0].accept()
    session.initialize(items=TERMS)
    assert traffic.next(2) == ["a", "b"]
    await_request(session, 500)
    holds(site, traffic, 1)
