"""Each bound of docs/limits.md at and past its value, and modems that abuse the gateway."""
import concurrent.futures
import contextlib
import json
import pathlib
import re
import socket
import struct
import threading

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.forger import ACK, Forger
from rig.waiting import PATIENCE_S, until
from rig.wire import Status, Type

ROOT = pathlib.Path(__file__).parents[3]
THIRD_MODEM = "192.0.2.4"
SMALL = {"limits.modems": 64, "limits.destinations": 100_000, "feed.ring-size": 1}
HEADROOM_BYTES = 64 << 20


def capped(rig, *modems, settings=None, workers=1):
    """A gateway whose private memory may grow by no more than HEADROOM_BYTES."""
    gateway = rig.gateway(*(f"--modem={modem}" for modem in modems), "--workers", str(workers),
                          settings={**SMALL, **(settings or {})})
    if not is_sanitized(gateway):
        cap_memory(rig, gateway, HEADROOM_BYTES)
    return gateway


def is_sanitized(gateway):
    """ASan keeps freed memory, and dies if it gets no more."""
    return "libasan" in pathlib.Path(f"/proc/{gateway.process.pid}/maps").read_text()


def cap_memory(rig, gateway, headroom_bytes):
    status = pathlib.Path(f"/proc/{gateway.process.pid}/status").read_text()
    used = int(status.split("VmData:")[1].split()[0]) << 10
    rig.router.run("prlimit", f"--pid={gateway.process.pid}", f"--data={used + headroom_bytes}")


def one_line(gateway, *parts):
    [line] = gateway.await_log(*parts)
    return line


def numbered(number):
    return (0x0201_0000_0000 + number).to_bytes(6, "big").hex(":")


def up_and_down(mac):
    return wire.message(Type.UP, wire.mac(mac)) + wire.message(Type.DOWN, wire.mac(mac))


@pytest.fixture
def three(rig):
    link = rig.link(modems=[f"{host}/24" for host in (MODEM, OTHER_MODEM, THIRD_MODEM)])
    return {host: rig.modem(link, host) for host in (MODEM, OTHER_MODEM, THIRD_MODEM)}


@pytest.mark.kernel_only
def test_the_manual_and_the_alarms_name_real_counters_and_every_limit(rig, link):
    counters = {}
    for io in "kernel", "dpdk":
        gateway = rig.gateway("--io", io)
        counters |= gateway.show("counters")
        settings = gateway.show("config")
        assert gateway.stop() == 0
    page = (ROOT / "docs/limits.md").read_text()
    documented = set(re.findall(r"`([a-z]+(?:_[a-z]+)+)`", page))
    alarms = set(re.findall(r'\{"(\w+)",', (ROOT / "lib/control/alarms.c").read_text()))
    assert alarms and alarms <= documented <= set(counters)
    assert all(f"`{name}`" in page for name in settings if name.startswith("limits."))


@pytest.mark.kernel_only
def test_a_modem_past_the_limit_gets_the_next_free_place(rig, three):
    gateway = capped(rig, MODEM, OTHER_MODEM, settings={"limits.modems": 2})
    first, _ = three[MODEM].session(), three[OTHER_MODEM].session()
    assert gateway.counter("modems_over_limit") == 0
    gateway.ctl("add-modem", THIRD_MODEM)
    until(lambda: gateway.counter("modems_over_limit") >= 3)
    one_line(gateway, THIRD_MODEM, "limits.modems")
    assert not three[THIRD_MODEM].is_called()
    gateway.ctl("remove-modem", MODEM)
    first.expect_end(None)
    three[THIRD_MODEM].session()


@pytest.mark.parametrize("limit", ["limits.destinations", "limits.destinations-per-modem"])
def test_an_up_past_a_limit_is_denied_and_the_session_lives(rig, three, limit):
    gateway = capped(rig, MODEM, OTHER_MODEM, settings={limit: 1000}, workers=2)
    session, other = three[MODEM].session(), three[OTHER_MODEM].session()
    macs = session.up_many(1000)
    assert [session.up(mac) for mac in (MAC, OTHER_MAC)] == [Status.REQUEST_DENIED] * 2
    session.update(MAC, cdrr=1)
    session.sync()
    assert gateway.counter("ups_denied") == 2
    one_line(gateway, MODEM, f"{limit} is reached")
    shared = limit == "limits.destinations"
    assert other.up(MAC) == (Status.REQUEST_DENIED if shared else Status.SUCCESS)
    session.down(macs[0])
    assert session.up(MAC) == Status.SUCCESS


@pytest.mark.kernel_only
def test_addresses_past_the_limit_are_refused_with_a_line_of_their_own(rig, link):
    modem = rig.modem(link)
    gateway = capped(rig, MODEM, settings={"limits.destinations-per-modem": 1})
    session = modem.session()
    hosts = [f"2001:db8::{n:x}" for n in range(1, 258)]
    assert session.up(MAC, *hosts) == Status.REQUEST_DENIED
    assert session.up(MAC, *hosts[:256]) == Status.SUCCESS
    session.update(MAC, wire.address(hosts[256]))
    assert session.up(OTHER_MAC) == Status.REQUEST_DENIED
    assert gateway.show("destinations")[0]["addresses"] == hosts[:256]
    assert gateway.counter("addresses_over_limit") == 2
    one_line(gateway, "limits.destinations-per-modem")
    one_line(gateway, "limits.addresses-per-destination")

    session.sync(*map(wire.address, hosts[:256]))
    session.send(Type.SESSION_UPDATE, wire.address(hosts[256]))
    session.expect_end(Status.INVALID_DATA)
    one_line(gateway, "limit of 256 addresses")


@pytest.mark.kernel_only
def test_a_connect_past_the_limit_waits_for_a_session_to_open(rig, three):
    gateway = capped(rig, MODEM, OTHER_MODEM, settings={"limits.pending-connects": 2})
    first, _ = three[MODEM].accept(), three[OTHER_MODEM].accept()
    assert gateway.counter("connects_deferred") == 0
    gateway.ctl("add-modem", THIRD_MODEM)
    one_line(gateway, "limits.pending-connects")
    assert gateway.counter("connects_deferred") == 1 and not three[THIRD_MODEM].is_called()
    first.initialize()
    three[THIRD_MODEM].session()


@pytest.mark.kernel_only
def test_a_full_flap_history_forgets_and_says_so(rig, link):
    modem = rig.modem(link)
    gateway = capped(rig, MODEM, settings={
        "limits.flap-history": 4, "dampening.half-life": "10m", "dampening.max-suppress": "40m"})
    session = modem.session()
    for number in range(12):  # it has spare room, but not for that many
        session.up(numbered(number))
        session.down(numbered(number))
        assert number >= 4 or gateway.counter("flaps_forgotten") == 0
    assert 4 <= gateway.counter("flaps_forgotten") <= 8
    one_line(gateway, "limits.flap-history")


@pytest.mark.kernel_only
def test_log_lines_past_the_rate_are_counted_and_owned_up_to(rig, link):
    gateway = capped(rig)

    def reload(times):
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(str(gateway.socket_path))
            client.sendall(times * b'{"command": "reload"}\n')
            client.shutdown(socket.SHUT_WR)
            assert client.makefile().read().count('"ok":true') == times
        sent.append(times)
        return gateway.counter("log_lines_dropped")

    sent = []
    assert reload(490) == 0
    dropped = until(lambda: reload(1000))
    until(lambda: dropped == sum(int(line.split()[3]) for line in gateway.log("came too fast")))
    assert len(gateway.log("settings reloaded")) == sum(sent) - dropped


@pytest.mark.dpdk_only
def test_segments_past_the_reassembly_limit_are_dropped(rig, link):
    modem = rig.modem(link)
    gateway = capped(rig, MODEM, settings={"dlep.heartbeat-interval": "10m"})
    forger = rig.own(Forger(link, modem.session()))
    for number in range(512 + 10):
        forger.segment(ACK, 1000 + 2 * number, b"\0")
    until(lambda: gateway.counter("net_drop_reassembly") == 10)
    assert gateway.counter("net_tcp_out_of_order") == 512
    one_line(gateway, "net_drop_reassembly")


@pytest.mark.dpdk_only
def test_askers_past_the_neighbour_limit_displace_only_each_other(rig):
    link = rig.link(router=["198.18.0.1/15"], modems=["198.18.0.2/15"])
    modem = rig.modem(link, "198.18.0.2")
    gateway = capped(rig, "198.18.0.2", settings={"dlep.heartbeat-interval": "10m"})
    session = modem.session()
    forger = rig.own(Forger(link, session))
    room = 2 * SMALL["limits.modems"] + 1024 - 1
    for number in range(room + 10):
        forger.arp(1, f"198.19.{number // 200}.{number % 200 + 1}", "198.18.0.1")
        if number % 100 == 0:
            session.sync()
    session.sync()
    until(lambda: gateway.counter("net_neighbours_evicted") == 10)
    one_line(gateway, "net_neighbours_evicted")


@pytest.mark.kernel_only
def test_without_memory_an_up_is_denied_and_the_gateway_lives(rig, link):
    modem = rig.modem(link)
    gateway = capped(rig, MODEM)
    if is_sanitized(gateway):
        pytest.skip("ASan cannot run out of memory and live")
    session = modem.session()
    addresses = b"".join(wire.address(f"2001:db8::{n:x}") for n in range(1, 257))
    session.up(MAC)
    cap_memory(rig, gateway, 1 << 20)
    for number in range(50_000):
        session.send(Type.UP, wire.mac(numbered(number)), addresses)
        if session.expect(Type.UP_RESPONSE).status == Status.REQUEST_DENIED:
            break
    one_line(gateway, MODEM, "memory is out")
    session.down(MAC)


# Each of these sends one helping of its abuse, and tells whether the gateway has had enough.

def floods(gateway, session, turn):
    if turn == 0:
        session.up(MAC)
    session.socket.sendall(5000 * b"".join(
        wire.message(Type.UPDATE, wire.mac(MAC), wire.metrics(cdrr=rate)) for rate in (1, 1000)))
    return turn >= 50


def never_reads(gateway, session, turn):
    """It tries to go on for ever; the gateway must stop reading it."""
    session.socket.settimeout(0.1)
    if turn == 0:
        session.unsent = b""
    with contextlib.suppress(TimeoutError):
        while True:
            session.unsent = session.unsent or 10_000 * up_and_down(MAC)
            session.unsent = session.unsent[session.socket.send(session.unsent):]
    return gateway.counter("sessions_paused") and gateway.log(MODEM, "does not read")


def drips(gateway, session, turn):
    message = wire.message(Type.UP, wire.mac(MAC), *(wire.address(f"2001:db8::{n:x}")
                                                     for n in range(1, 257)))
    if turn < len(message) - 1:
        session.socket.sendall(message[turn:turn + 1])
    return turn >= 100


def collides(gateway, session, turn):
    """MACs that agree in their low 32 bits, which an unkeyed hash would put in one chain."""
    if turn < 30:
        numbers = range(1000 * turn, 1000 * (turn + 1))
        session.socket.sendall(b"".join(
            wire.message(Type.UP, wire.mac(f"{2 * n:04x}00000101")) for n in numbers))
        for _ in numbers:
            session.expect(Type.UP_RESPONSE, Status.SUCCESS)
    return turn >= 30


@pytest.mark.parametrize("abuse", [floods, never_reads, drips, collides])
def test_one_abusive_modem_costs_another_neither_heartbeats_nor_updates(rig, link, abuse):
    bad, good = rig.modem(link), rig.modem(link, OTHER_MODEM)
    bad.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 10)
    gateway = capped(rig, MODEM, OTHER_MODEM, settings={"dlep.heartbeat-interval": "1s"})
    abuser, bystander = bad.session(), good.session()
    bystander.up(MAC)
    enough, done = threading.Event(), threading.Event()

    def keep_abusing():
        turn = 0
        while not done.wait(0.005):
            if abuse(gateway, abuser, turn):
                enough.set()
            turn += 1

    def has_no_cost():
        rates.append(2 * rates[-1] % 2**26 or 1)
        bystander.update(MAC, cdrr=rates[-1])
        bystander.expect(Type.HEARTBEAT)
        until(lambda: [event["metrics"]["cdrr"] for event in published()] == rates[-1:])
        return enough.is_set()

    def published():
        lines = gateway.ctl("watch", "--once", "--json", "--modem", OTHER_MODEM).splitlines()
        return [event for event in map(json.loads, lines) if event["event"] == "up"]

    rates = [1]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        abusing = pool.submit(keep_abusing)
        try:
            while not has_no_cost() and not abusing.done():
                assert len(rates) < 10 * PATIENCE_S, "the abuse never had its effect"
        finally:
            done.set()
        abusing.result()
    assert gateway.counter("sessions_ended") == 0
    abuser.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
