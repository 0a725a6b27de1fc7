"""The gateway's packets, judged by Linux's stack and by tshark."""
import signal
import socket

import pytest

from rig import MAC, MODEM, OTHER_MAC, frames, wire
from rig.modem import set_ttl
from rig.network import FAR_END, LossyBridge
from rig.waiting import until
from rig.wire import Status, Type


def test_tcp_delivers_everything_through_a_bridge_that_loses_packets(rig, link):
    bridge = rig.own(LossyBridge(link, [f"{MODEM}/24"], period=13))
    gateway, session = rig.session(link)
    macs = session.up_many(6000, batch=3000)
    assert all(count >= 5 for count in bridge.dropped())
    rows = gateway.show("destinations")
    assert {row["mac"]: row["metrics"]["latency"] for row in rows} == {
        mac: number for number, mac in enumerate(macs)}


def test_segments_larger_than_a_frame_from_a_veths_offloads_arrive(rig, link):
    assert "tcp-segmentation-offload: on" in link.far.run("ethtool", "-k", "m0")
    gateway, session = rig.session(link)
    macs = session.up_many(10_000, batch=5000)
    session.update_many(macs, cdrr=5)
    session.sync()
    assert [row["metrics"]["cdrr"] for row in gateway.show("destinations")] == [5] * len(macs)


def test_messages_may_be_split_anywhere(rig, link):
    gateway, session = rig.session(link)
    for byte in wire.message(Type.UP, wire.mac(MAC), wire.metrics(cdrr=123456789)):
        session.socket.sendall(bytes([byte]))
    session.expect(Type.UP_RESPONSE, Status.SUCCESS)
    assert gateway.show("destinations")[0]["metrics"]["cdrr"] == 123456789


def test_a_modem_with_a_tiny_window_gets_every_response(rig, link):
    modem = rig.modem(link)
    modem.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    gateway = rig.gateway("--modem", MODEM)
    modem.session().up_many(1000)
    assert gateway.show("modems")[0]["destinations"] == 1000


@pytest.mark.dpdk_only
def test_af_xdp_carries_a_session(rig, link):
    if open("/proc/self/uid_map").read().split()[2] == "1":
        pytest.skip("loading an XDP program needs the real root, not a user namespace's")
    link.disable_offloads()
    modem = rig.modem(link)
    rig.responder(link, wire.point(MODEM))
    gateway = rig.gateway(ports=link.arguments("xdp:"))
    modem.session().up_many(2000)
    assert gateway.show("modems")[0]["destinations"] == 2000


@pytest.mark.dpdk_only
@pytest.mark.parametrize("host", ["192.0.2.1", "2001:db8::1", "fe80::1"])
def test_it_answers_neighbour_requests_and_pings(rig, host):
    link = rig.link(router=["192.0.2.1/24", "2001:db8::1/64", "fe80::1/64"],
                    modems=["192.0.2.2/24", "2001:db8::2/64", "fe80::2/64"])
    rig.gateway(settings={"dlep.discovery": "off"})
    until(lambda: frames.ping(link, host, bytes(range(256)) * 5), "an echo reply")
    assert "lladdr" in link.far.ip(f"neighbour show {host}")


def test_tshark_finds_nothing_wrong_with_what_is_sent(rig):
    link = rig.link(router=["192.0.2.1/24", "fe80::1/64"], modems=["192.0.2.2/24", "fe80::2/64"])
    link.disable_offloads()
    capture = rig.own(frames.Capture(link))
    modem = rig.modem(link, "fe80::2")
    responder = rig.responder(link, wire.point("fe80::2"), address="fe80::2")
    gateway, session = rig.session(link, settings={"dlep.heartbeat-interval": "1s"})
    modem.session().close()
    session.up(MAC)
    session.up(OTHER_MAC)
    session.down(OTHER_MAC)
    for words, kind in [
        (["request", MODEM, MAC, "cdrr=1M", "latency=1ms"], Type.LINK_REQUEST),
        (["announce", MODEM, OTHER_MAC, "198.51.100.1", "2001:db8::9"], Type.ANNOUNCE),
        (["down", MODEM, "02:00:00:00:01:03"], Type.DOWN),
        (["session-update", MODEM, "add", "198.51.100.0/24", "2001:db8:1::/48"],
         Type.SESSION_UPDATE),
    ]:
        if kind == Type.DOWN:
            session.up(words[2])
        gateway.spawn(*words)
        session.expect(kind)
    session.expect(Type.HEARTBEAT)
    assert responder.heard and until(lambda: frames.ping(link, "192.0.2.1"))
    gateway.process.send_signal(signal.SIGTERM)
    session.expect_end(Status.SHUTTING_DOWN)
    modem.close()
    assert gateway.wait() == 0
    until(lambda: any(payload[:2] == b"\0\5" for _, _, payload in capture.tcp4()))

    checksums = [f"{each}.checksum.status" for each in "ip tcp udp icmp icmpv6 igmp".split()]
    packets = capture.dissect(rig.folder, "_ws.malformed", "_ws.expert.severity", "ip.ttl",
                              "ipv6.hlim", "dlep.message.type", "dlep.signal.type", *checksums)
    good_checksum, expert_error = "1", str(0x800000)
    for packet in packets:
        assert not packet["_ws.malformed"] and expert_error not in packet["_ws.expert.severity"]
        assert {packet[field] for field in checksums} <= {"", good_checksum}, packet
        if packet["dlep.message.type"] or packet["dlep.signal.type"]:
            assert packet["ip.ttl"] + packet["ipv6.hlim"] == "255"
    seen = {int(kind) for packet in packets for kind in packet["dlep.message.type"].split(",")
            if kind}
    assert seen == {Type.INIT, Type.SESSION_UPDATE, Type.SESSION_UPDATE_RESPONSE, Type.TERMINATION,
                    Type.UP_RESPONSE, Type.ANNOUNCE, Type.DOWN, Type.DOWN_RESPONSE,
                    Type.LINK_REQUEST, Type.HEARTBEAT}
    assert {packet["dlep.signal.type"] for packet in packets} == {"", "1"}


@pytest.mark.dpdk_only
def test_only_an_in_window_segment_with_a_low_ttl_resets_the_session(rig, link):
    capture = rig.own(frames.Capture(link))
    gateway, session = rig.session(link, settings={"dlep.heartbeat-interval": "10m"})
    watcher = gateway.watch()

    def inject(offset, responses):
        def sent():
            return [each for each in capture.tcp4() if each[2][:2] == b"\0\4"]
        until(lambda: len(sent()) >= responses)
        sequence, acknowledgement, payload = sent()[-1]
        frames.inject_tcp4(link, session, acknowledgement + offset, sequence + len(payload),
                           wire.message(Type.UP, wire.mac(MAC)), ttl=254)

    inject(offset=2**31, responses=1)
    until(lambda: gateway.counter("net_drop_low_ttl") == 1)
    session.sync()
    inject(offset=0, responses=2)
    assert "up" not in [event["event"] for event in watcher.through("modem-down")]
    gateway.await_log(MODEM, "low-ttl")


def test_a_session_whose_ttl_drops_has_nothing_more_accepted(rig, link):
    gateway, session = rig.session(link)
    until(lambda: gateway.watch().state)
    watcher = gateway.watch()
    set_ttl(session.socket, 254)
    session.send(Type.UP, wire.mac(MAC))
    watcher.expect("modem-down")
    gateway.await_log(MODEM, "low-ttl")


@pytest.mark.dpdk_only
def test_a_session_outlives_a_new_mac_and_the_next_one_gets_a_new_mtu(rig, link):
    link.disable_offloads()
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    session = modem.session()
    rig.router.ip(f"link set {link.name} address 02:00:00:00:99:01 mtu 1400")
    gateway.await_log("our MAC is now 02:00:00:00:99:01")
    gateway.await_log("the MTU is now 1400")
    until(lambda: "02:00:00:00:99:01" in link.far.ip("neighbour show 192.0.2.1"))
    session.up(MAC)
    session.close()
    session = modem.session()
    assert session.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) == 1360
    session.up_many(1000)


@pytest.mark.dpdk_only
@pytest.mark.parametrize("same_mac, address, counter, message", [
    (False, "192.0.2.1", "net_address_conflicts", "also uses our address 192.0.2.1; change"),
    (True, "192.0.2.9", "net_mac_conflicts", "the host 192.0.2.9 sends from our MAC"),
    (True, "192.0.2.1", "net_address_and_mac_conflicts", "192.0.2.1, and from our own MAC"),
])
def test_a_host_with_our_address_or_our_mac_is_named(rig, link, same_mac, address, counter,
                                                     message):
    ours, other = "02:00:00:00:99:01", "02:00:00:00:99:02"
    rig.router.ip(f"link set {link.name} address {ours}")
    gateway = rig.gateway(settings={"dlep.discovery": "off"})
    mac = bytes.fromhex((ours if same_mac else other).replace(":", ""))
    announcement = (b"\xff" * 6 + mac + bytes.fromhex("0806 0001 0800 06 04 0001") + mac +
                    socket.inet_aton(address) + bytes(6) + socket.inet_aton(address))
    with link.far.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as raw:
        until(lambda: raw.sendto(announcement, (FAR_END, 0)) and gateway.counter(counter))
    gateway.await_log(message)
