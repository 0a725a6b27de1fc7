"""A Linux interface carries the router's own traffic too: each side gets what is its own."""
import signal
import socket
import struct

import pytest

from rig import MAC, MODEM, frames, wire, xdp
from rig.network import FAR_END, Link, Namespace, veth
from rig.waiting import until
from rig.wire import Status

pytestmark = pytest.mark.dpdk_only

LINUX4, LINUX6, GATEWAY4 = "192.0.2.254", "2001:db8::fe", "192.0.2.1"
QUIET = {"dlep.heartbeat-interval": "10m"}
IPND = {"ipnd.enabled": "on", "ipnd.eid": "ipn:1.0"}
ETH_P_IP = 0x0800


@pytest.fixture(params=["xdp:", "packet:"])
def prefix(request):
    if request.param == "xdp:":
        xdp.require()
    return request.param


def linux_socket(rig, port, group=None, family=socket.AF_INET):
    sock = rig.own(rig.router.socket(family, socket.SOCK_DGRAM))
    sock.bind(("", port))
    if group and family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                        struct.pack("4s4xi", socket.inet_aton(group), rig.router.index("g0")))
    elif group:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, struct.pack(
            "16si", socket.inet_pton(family, group), rig.router.index("g0")))
    return sock


def deliver(link, sink, host, count):
    """Sends datagrams from the modems' side, each of which Linux must give to `sink`."""
    with link.far.socket(sink.family, socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, FAR_END.encode())
        for number in range(count):
            sock.sendto(b"%d" % number, (host, sink.getsockname()[1]))
            assert sink.recv(100) == b"%d" % number


def converse(rig, link, host, rounds):
    """A TCP connection of Linux's own to the modems' side."""
    with link.far.socket() as listener, rig.router.socket() as near:
        listener.bind((host, 0))
        listener.listen()
        near.connect(listener.getsockname())
        with listener.accept()[0] as far:
            for _ in range(rounds):
                far.send(b"x")
                assert near.recv(1) == b"x"
                near.send(b"y")
                assert far.recv(1) == b"y"


def segments_seen_by_linux(rig):
    """A socket that gets the IPv4 packets from port 854 that XDP did not take."""
    sock = rig.own(rig.router.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_IP)))
    sock.setblocking(False)

    def count():
        found = 0
        try:
            while packet := sock.recv(100):
                found += packet[9] == socket.IPPROTO_TCP and packet[20:22] == b"\x03\x56"
        except BlockingIOError:
            return found
    return count


def test_linux_gets_all_user_traffic_and_the_gateway_none(rig, prefix):
    link = rig.link(router=[f"{GATEWAY4}/24", "2001:db8::1/64"],
                    modems=[f"{MODEM}/24", "2001:db8::2/64", "fe80::2/64"])
    rig.router.ip(f"address add {LINUX4}/24 dev g0", f"address add {LINUX6}/64 dev g0 nodad")
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, ports=link.arguments(prefix),
                          settings={**QUIET, **IPND, "stateless.enabled": "on"})
    session = modem.session()
    before = gateway.counter("net_frames_in")
    for host in LINUX4, "192.0.2.255", "255.255.255.255":
        with linux_socket(rig, 9000) as sink:
            deliver(link, sink, host, 300)
    deliver(link, linux_socket(rig, 9001, "239.1.1.1"), "239.1.1.1", 300)
    # One of our ports in another group, and one of our groups with another port.
    deliver(link, linux_socket(rig, wire.PORT, "239.1.1.2"), "239.1.1.2", 300)
    deliver(link, linux_socket(rig, 9002, "224.0.0.109"), "224.0.0.109", 300)
    deliver(link, linux_socket(rig, 9003, family=socket.AF_INET6), LINUX6, 300)
    deliver(link, linux_socket(rig, 9004, "ff02::99", socket.AF_INET6), "ff02::99", 300)
    converse(rig, link, MODEM, 300)
    session.sync()
    assert gateway.counter("net_frames_in") - before < 20
    assert until(lambda: frames.ping(link, "2001:db8::1")) and frames.ping(link, GATEWAY4)


def test_a_group_and_port_that_both_use_reach_both(rig, link, prefix):
    rig.router.ip(f"address add {LINUX4}/24 dev g0")
    gateway = rig.gateway(ports=link.arguments(prefix), settings={
        "dlep.discovery": "off", **IPND, "ipnd.port": 4000,
        "ipnd.group4": "239.7.7.7"})
    gateway.await_log("g0 is up")
    sink = linux_socket(rig, 4000, "239.7.7.7")
    deliver(link, sink, "239.7.7.7", 50)
    deliver(link, sink, "192.0.2.255", 50)
    until(lambda: gateway.counter("net_frames_in") >= 100)


def test_another_vlans_frames_for_our_address_are_linuxs(rig, prefix):
    trunk = rig.link(router=[], modems=[])
    ours = rig.own(frames.Vlan(trunk, 100, [f"{MODEM}/24"]))
    modem = rig.modem(ours)
    seen = segments_seen_by_linux(rig)
    gateway = rig.gateway("--modem", MODEM, settings=QUIET, ports=[
        "--interface", f"{prefix}g0", "--vlan", "100", "--address", f"{GATEWAY4}/24"])
    session = modem.session()
    assert (seen() == 0) == (prefix == "xdp:")

    other = rig.own(frames.Vlan(trunk, 200, [f"{MODEM}/24"]))
    other.far.ip(f"neighbour add {GATEWAY4} lladdr {xdp.details(rig.router, 'g0')['address']} "
                 f"dev {FAR_END}")
    sink = rig.own(rig.router.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_IP)))
    before = gateway.counter("net_frames_in")
    with other.far.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        for _ in range(100):
            sock.sendto(b"user", (GATEWAY4, wire.PORT))
            until(lambda: sink.recv(100).endswith(b"user"))
    session.sync()
    assert gateway.counter("net_frames_in") - before < 10


@pytest.mark.parametrize("queues, workers", [(4, 3), (1, 2)])
def test_each_worker_gets_its_segments_from_any_queue(rig, queues, workers):
    xdp.require()
    hosts = [f"192.0.2.{number}" for number in range(10, 26)]
    link = Link(rig.router, "g0", [f"{GATEWAY4}/24"], rig.own(Namespace()),
                [f"{host}/24" for host in hosts], False, queues=queues)
    modems = [rig.modem(link, host) for host in hosts]
    seen = segments_seen_by_linux(rig)
    gateway = rig.gateway("--workers", str(workers), *(f"--modem={host}" for host in hosts),
                          ports=link.arguments("xdp:"), settings=QUIET)
    sessions = [modem.session() for modem in modems]
    gateway.await_log("AF_XDP in native mode", f"on {queues} queue")
    before = gateway.counter("port_handovers")
    for session in sessions:
        for _ in range(20):
            session.sync()
    assert len({session.socket.getpeername()[1] % workers for session in sessions}) > 1
    assert gateway.counter("port_handovers") - before < 20 and seen() == 0
    counts = [int(line.split()[1]) for line in rig.router.run("ethtool", "-S", "g0").splitlines()
              if "xdp_redirect" in line]
    assert sum(count > 0 for count in counts) >= min(queues, 2)


def test_linux_keeps_its_traffic_through_a_kill_and_the_next_start_takes_over(rig, link):
    xdp.require()
    link.suit("xdp")
    rig.router.ip(f"address add {LINUX4}/24 dev g0")
    # What the systemd unit grants.
    granted = "-all,+net_raw,+net_admin,+ipc_lock,+bpf"
    modem, sink = rig.modem(link), linux_socket(rig, 9000)
    gateway = rig.gateway("--modem", MODEM, wrapper=["setpriv", f"--bounding-set={granted}"])
    modem.session()
    gateway.await_log("bounces the link", "ip link set g0 xdp off")
    seen = segments_seen_by_linux(rig)
    for how in signal.SIGKILL, signal.SIGTERM:
        attached = xdp.program_id(rig.router, "g0")
        gateway.stop(how)
        deliver(link, sink, LINUX4, 20)
        assert xdp.program_id(rig.router, "g0") == attached
        gateway.start()
        session = modem.session()
        seen()
        session.sync()
        assert seen() == 0
        assert gateway.await_log("took over") and not gateway.log("bounces")
    assert len(xdp.details(rig.router, "g0")["altnames"]) == 1

    rig.router.ip("link set g0 xdp off")
    session.sync()
    assert seen() > 0


def test_a_gateway_that_stands_still_counts_what_it_lost_and_holds_nobody_up(rig, link, prefix):
    rig.router.ip(f"address add {LINUX4}/24 dev g0")
    gateway = rig.gateway(ports=link.arguments(prefix),
                          settings={"dlep.discovery": "off", "limits.modems": 10})
    until(lambda: frames.ping(link, GATEWAY4))
    sent = 20_000
    with gateway.frozen(), link.far.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        for _ in range(sent):
            sock.sendto(b"", (GATEWAY4, 9))
        deliver(link, linux_socket(rig, 9000), LINUX4, 20)
    until(lambda: sum(map(gateway.counter, ["net_drop_closed_port", "port_overruns"])) >= sent)
    assert gateway.counter("port_overruns") > 0 and frames.ping(link, GATEWAY4)


@pytest.mark.parametrize("host", [MODEM, "fe80::2"])
def test_without_an_address_it_shares_linuxs_even_on_a_router(rig, prefix, host):
    link = rig.link(router=[], modems=[f"{MODEM}/24", "fe80::2/64"])
    for family in "ipv4", "ipv6":
        rig.router.sysctl(f"{family}/conf/all/forwarding", 1)
    rig.router.ip(f"address add {LINUX4}/24 dev g0", "address add fe80::fe/64 dev g0 nodad")
    modem = rig.modem(link, host)
    rig.responder(link, address=host)
    gateway = rig.gateway("--workers", "2", ports=["--interface", f"{prefix}g0"], settings=QUIET)
    session = modem.session()
    assert session.socket.getpeername()[0] == (LINUX4 if host == MODEM else "fe80::fe")
    gateway.await_log("sharing Linux's address", LINUX4)
    assert not gateway.log("has no address")

    before = gateway.counter("net_frames_in")
    converse(rig, link, MODEM, 200)
    deliver(link, linux_socket(rig, 9000), LINUX4, 200)
    assert gateway.counter("net_frames_in") - before < 10
    session.up_many(2000)
    if host != MODEM:
        link.far.ip(f"neighbour flush dev {FAR_END}")
        session.sync()
        assert "router" in link.far.ip("neighbour show fe80::fe")
        rig.router.ip(f"address del {LINUX4}/24 dev g0")
        gateway.await_log("Linux no longer holds", LINUX4)


def test_a_shared_address_that_moves_to_another_router_is_let_go_until_it_returns(rig, prefix):
    link = rig.link(router=[], modems=[f"{MODEM}/24"])
    rig.router.sysctl("ipv4/conf/g0/promote_secondaries", 1)
    rig.router.ip(f"address add {LINUX4}/24 dev g0", f"address add {GATEWAY4}/24 dev g0")
    modem = rig.modem(link)
    gateway = rig.gateway("--workers", "2", "--modem", MODEM, settings=QUIET,
                          ports=["--interface", f"{prefix}g0"])
    session = modem.session()
    assert session.socket.getpeername()[0] == LINUX4

    rig.router.ip(f"address del {LINUX4}/24 dev g0")
    gateway.await_log("Linux no longer holds", LINUX4)
    session.close()
    session = modem.session()
    assert session.socket.getpeername()[0] == GATEWAY4
    link.far.ip(f"neighbour flush dev {FAR_END}")
    with link.far.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.sendto(b"", (LINUX4, 9))
    session.sync()
    assert "lladdr" not in link.far.ip(f"neighbour show {LINUX4}")

    rig.router.ip(f"address add {LINUX4}/24 dev g0", f"address del {GATEWAY4}/24 dev g0")
    link.far.ip(f"neighbour flush dev {FAR_END}")
    link.set_carrier(False)
    gateway.await_log("g0 is down")
    link.set_carrier(True)
    assert modem.session().socket.getpeername()[0] == LINUX4


def test_linux_stays_a_router_to_its_hosts_when_its_mac_changes(rig):
    link = rig.link(router=[], modems=[f"{MODEM}/24", "fe80::2/64"])
    rig.router.sysctl("ipv6/conf/all/forwarding", 1)
    rig.router.ip(f"address add {LINUX4}/24 dev g0", "address add fe80::fe/64 dev g0 nodad")
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, ports=["--interface", "g0"], settings=QUIET)
    session = modem.session()
    assert frames.ping(link, "fe80::fe")
    rig.router.ip(f"link set g0 address {MAC}")
    gateway.await_log("our MAC is now")
    session.sync()
    assert "router" in link.far.ip("neighbour show fe80::fe")


def test_an_address_that_linux_is_still_testing_is_shared_once_it_is_usable(rig):
    link = rig.link(router=[], modems=["fe80::2/64"])
    link.set_carrier(False)
    rig.router.sysctl("ipv6/conf/g0/accept_dad", 1)
    rig.router.sysctl("ipv6/neigh/g0/retrans_time_ms", 10)
    rig.router.ip(f"address add {LINUX6}/64 dev g0", "address add fe80::fe/64 dev g0")
    rig.gateway("--modem", "fe80::2%g0", ports=["--interface", "g0"])
    link.set_carrier(True)
    link.far.ip(f"address add fe80::2/64 dev {FAR_END}")
    link.far.await_ready(FAR_END)
    assert rig.modem(link, "fe80::2").session().socket.getpeername()[0] == "fe80::fe"


def test_with_no_address_to_share_it_says_what_to_add(rig, link):
    assert rig.gateway(ports=["--interface", "g0"]).log("link-local", "--address")


def test_a_router_does_not_forward_what_is_for_us(rig, link):
    rig.router.sysctl("ipv4/conf/all/forwarding", 1)
    rig.router.ip(f"address add {LINUX4}/24 dev g0")
    gateway, session = rig.session(link)
    assert session.up(MAC) == Status.SUCCESS
    ours = link.far.ip(f"neighbour show {GATEWAY4}").split("lladdr")[1].split()[0]
    assert ours != xdp.details(rig.router, "g0")["address"]
    assert ours in rig.router.run("bridge", "fdb", "show", "dev", "g0")
    assert GATEWAY4 not in rig.router.ip("neighbour show")


def test_our_groups_are_in_the_nics_filter_while_we_run(rig, prefix):
    link = rig.link(router=[f"{GATEWAY4}/24", "2001:db8::12:3456/64"])
    gateway = rig.gateway(ports=link.arguments(prefix),
                          settings={**IPND, "ipnd.group4": "239.7.7.7"})
    macs = "01:00:5e:07:07:07", "33:33:ff:12:34:56"
    assert all(mac in rig.router.ip("maddress show g0") for mac in macs)
    assert xdp.details(rig.router, "g0")["promiscuity"] == 0
    gateway.stop(signal.SIGKILL)
    until(lambda: not any(mac in rig.router.ip("maddress show g0") for mac in macs))


def test_more_addresses_than_a_socket_filter_holds_still_work(rig):
    trunk = rig.link(router=[], modems=[])
    modem = rig.modem(rig.own(frames.Vlan(trunk, 60, [f"{MODEM}/24"])))
    ports = [word for vlan in range(1, 61) for word in (
        "--interface", "packet:g0", "--vlan", str(vlan), f"--address={GATEWAY4}/24",
        *(f"--address=2001:db8:{vlan}:{number}::1/64" for number in range(6)))]
    gateway = rig.gateway("--modem", f"{MODEM}%g0.60", ports=ports,
                          settings={"dlep.discovery": "off"})
    assert modem.session().up(MAC) == Status.SUCCESS
    assert gateway.log("too many addresses")


def test_a_second_holder_of_our_address_on_this_host_is_named(rig, link):
    gateway, session = rig.session(link)
    assert f"process {gateway.process.pid}, also uses our address {GATEWAY4}" in rig.gateway(
        start=False).refusal()
    session.sync()
    rig.router.ip(f"address add {GATEWAY4}/24 dev g0")
    gateway.await_log(f"Linux holds {GATEWAY4}")


def test_an_interface_that_returns_gets_af_xdp_again(rig, link):
    xdp.require()
    gateway = rig.gateway("--workers", "2", "--modem", MODEM, ports=link.arguments("xdp:"))
    gateway.await_log("g0 is up")
    rig.router.ip("link del g0")
    gateway.await_log("g0 is down")
    veth(rig.router, "g0", link.far, FAR_END, queues=2)
    rig.router.bring_up("g0")
    link.far.bring_up(FAR_END, [f"{MODEM}/24"])
    seen = segments_seen_by_linux(rig)
    assert rig.modem(link).session().up(MAC) == Status.SUCCESS
    assert gateway.log("AF_XDP", "2 queues") and seen() == 0
