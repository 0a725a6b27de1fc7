"""dlepsim against a scripted router on Linux's TCP, which shares no code with it."""
import socket
import ssl
import struct
import subprocess

import pytest

from rig import MAC, MODEM, wire
from rig.gateway import program
from rig.modem import IP_RECVTTL, Session, set_ttl
from rig.waiting import until
from rig.wire import Item, Status, Type

ROUTER = "192.0.2.1"
FIRST_MAC = "02:00:00:00:00:01"
HEARTBEAT_FIRST = wire.heartbeat_interval(600_000), wire.peer_type(b"scripted router")
PAUSE, LATENCY_RANGE, OONF_RADIO = 2, 4, 65520
QUEUE_PARAMETERS, RANGE, FREQUENCY, BANDWIDTH, SIGNAL = 23, 28, 65408, 65409, 65415


class Fleet:
    """One modem at MODEM, on the rig's back end, and the router's end of its link."""

    def __init__(self, rig, *options, scenario=""):
        self._near = rig.router
        link = rig.link(router=(), modems=[f"{MODEM}/24"] if rig.io == "kernel" else ())
        self._near.ip(f"address add {ROUTER}/24 dev {link.name}")
        self._rig = rig
        path = rig.folder / "scenario"
        path.write_text(scenario.replace(";", "\n"))
        with link.far.entered():
            process = subprocess.Popen([
                *program("dlepsim"), "--io", rig.io, "--address", f"{MODEM}/24", "--interface",
                "m0" if rig.io == "kernel" else "packet:m0", "--scenario", path, "--progress", "0",
                "--duration", "5m", *options])
        rig.enter_context(process)
        rig.callback(process.kill)

    def _try(self, ttl, port):
        sock = self._rig.own(self._near.socket())
        patience = sock.gettimeout()
        set_ttl(sock, ttl)
        sock.settimeout(0.2)
        connected = sock.connect_ex((MODEM, port)) == 0
        sock.settimeout(patience)
        return sock if connected else sock.close()

    def connect(self, ttl=255, port=wire.PORT):
        return until(lambda: self._try(ttl, port), "a connection")

    def session(self, *extensions, sock=None):
        """Returns it with the Initialization Response as its `init`."""
        session = Session(sock or self.connect())
        session.send(Type.INIT, *HEARTBEAT_FIRST,
                     wire.extensions(*extensions) if extensions else b"")
        session.init = session.expect(Type.INIT_RESPONSE, Status.SUCCESS)
        return session

    def offer(self, port=0):
        """Sends Peer Discovery from `port` until an offer comes; returns it and its TTL."""
        udp = self._rig.own(self._near.socket(socket.AF_INET, socket.SOCK_DGRAM))
        udp.bind((ROUTER, port))
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 255)
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(ROUTER))
        udp.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
        udp.settimeout(0.1)

        def ask():
            udp.sendto(wire.signal(wire.Signal.DISCOVERY), (wire.GROUP4, wire.PORT))
            try:
                return udp.recvmsg(2000, 64)
            except TimeoutError:
                return None
        data, [(_, _, ttl)], _, _ = until(ask, "an offer")
        return wire.Message.parse(data.removeprefix(b"DLEP")), ttl[0]


def accept(session):
    up = session.expect(Type.UP)
    session.send(Type.UP_RESPONSE, wire.mac(up.mac), wire.status())
    return up


def number(message, kind, signed=False):
    return int.from_bytes(message.one(kind), "big", signed=signed)


def kinds(message):
    return {kind for kind, _ in message.items}


def test_a_router_with_ttl_64_is_let_in_by_the_tolerance(rig):
    fleet = Fleet(rig, "--tolerate", "low-ttl", scenario=f"up {MAC}")
    assert accept(fleet.session(sock=fleet.connect(ttl=64))).mac == MAC


@pytest.mark.dpdk_only
def test_draft_14_has_no_rule_for_the_ttl(rig):
    peer_initialization = bytes.fromhex("02 000a  00 04 0001 0000  05 02 0005")
    sock = Fleet(rig, "--protocol", "draft14").connect(ttl=64, port=22222)
    sock.sendall(peer_initialization)
    assert sock.recv(1) == b"\x03"


def test_sessions_use_tls_and_the_offer_says_so(rig, certificates):
    fleet = Fleet(rig, "--tls-certificate", certificates.path("modem"), "--tls-key",
                  certificates.key("modem"), "--tls-ca", certificates.path("ca"),
                  "--tls-peer-name", "router.example", scenario=f"up {MAC}")
    assert fleet.offer()[0].one(Item.POINT4) == wire.point(MODEM, wire.PORT, tls=True)[4:]
    context = ssl.create_default_context(cafile=certificates.path("ca"))
    with pytest.raises(OSError):  # the modem's alert, or its reset
        rig.own(context.wrap_socket(fleet.connect(), server_hostname=MODEM)).recv(1)
    context.load_cert_chain(certificates.path("router"), certificates.key("router"))
    secure = rig.own(context.wrap_socket(fleet.connect(), server_hostname=MODEM))
    assert accept(fleet.session(sock=secure)).mac == MAC


@pytest.mark.kernel_only
class TestProtocol:
    def test_eui_64_is_in_every_message_about_a_destination(self, rig):
        scripted, generated = "02:00:00:ff:fe:00:01:01", "02:00:00:00:00:00:00:01"
        session = Fleet(rig, "--eui64", "--destinations", "1", scenario=(
            f"ready;up {scripted};down {scripted};ready;set rate 100")).session()
        assert [accept(session).mac, accept(session).mac] == [generated, scripted]
        assert session.expect(Type.DOWN).mac == scripted
        session.send(Type.DOWN_RESPONSE, wire.mac(scripted), wire.status())
        assert session.expect(Type.UPDATE).mac == generated

    def test_the_router_does_not_choose_the_format_of_the_macs(self, rig):
        session = Fleet(rig).session()
        session.send(Type.ANNOUNCE, wire.mac("02:00:00:ff:fe:00:01:01"))
        session.expect(Type.TERMINATION, Status.INVALID_DATA)

    @pytest.mark.parametrize("routers", [(), (PAUSE,)])
    def test_listing_pause_brings_queue_parameters(self, rig, routers):
        response = Fleet(rig, "--extensions", "pause").session(*routers).init
        assert number(response, Item.EXTENSIONS) == PAUSE
        assert response.one(QUEUE_PARAMETERS)[0] == 3

    @pytest.mark.parametrize("request_type, items", [
        (Type.LINK_REQUEST, wire.metrics(cdrr=1)), (Type.DOWN, b"")])
    def test_a_request_before_the_up_response_ends_the_session(self, rig, request_type, items):
        session = Fleet(rig, scenario=f"up {MAC}").session()
        session.expect(Type.UP)
        session.send(request_type, wire.mac(MAC), items)
        session.expect(Type.TERMINATION, Status.UNEXPECTED_MESSAGE)

    def test_a_latency_is_granted_only_within_the_links_range(self, rig):
        session = Fleet(rig, "--extensions", "latency-range", scenario=(
            f"up {MAC} latency=5000 latency_min=3000 latency_max=9000")).session(LATENCY_RANGE)
        accept(session)
        for wanted, status, latency in ((2999, Status.REQUEST_DENIED, 5000),
                                        (20_000, Status.SUCCESS, 5000),
                                        (3000, Status.SUCCESS, 3000)):
            session.send(Type.LINK_REQUEST, wire.mac(MAC), wire.metrics(latency=wanted))
            response = session.expect(Type.LINK_RESPONSE, status)
            assert number(response, Item.LATENCY) == latency
            assert struct.unpack("!QQ", response.one(RANGE)) == (9000, 3000)


@pytest.mark.kernel_only
class TestProfiles:
    def test_oonf_reports_in_rounds_with_a_signal_strength(self, rig):
        fleet = Fleet(rig, "--profile", "oonf", "--destinations", "10", "--crossing", "0",
                      "--per-write", "4", scenario="ready;set rate 2000")
        assert fleet.offer()[1] == 64
        session = fleet.session(OONF_RADIO)
        assert number(session.init, FREQUENCY) == 2_412_000_000
        assert number(session.init, BANDWIDTH) == 20_000_000
        ups = [session.expect(Type.UP) for _ in range(10)]
        assert Item.RESOURCES in kinds(ups[0]) - kinds(session.init)
        for text in "10.0.0.1", "2001:db8:0:1::1", "2001:db8:0:1::/64":
            assert wire.Message.parse(wire.message(0, wire.address(text))).items[0] in ups[0].items
        for up in ups:
            session.send(Type.UP_RESPONSE, wire.mac(up.mac), wire.status())
        signals = {up.mac: [number(up, SIGNAL, signed=True)] for up in ups}
        for _ in range(5):
            defaults = session.expect(Type.SESSION_UPDATE)
            assert number(defaults, Item.CDRR) == 0 and FREQUENCY in kinds(defaults)
            updates = [session.expect(Type.UPDATE) for _ in ups]
            assert sorted(update.mac for update in updates) == sorted(signals)
            for update in updates:
                assert len(update.one(SIGNAL)) == 4 and number(update, Item.CDRR) > 0
                signals[update.mac].append(number(update, SIGNAL, signed=True))
            session.send(Type.SESSION_UPDATE_RESPONSE, wire.status())
        for values in signals.values():
            assert -86_000 <= min(values) < max(values) <= min(min(values) + 2000, -39_000)

    def test_oonf_answers_no_request_and_keeps_its_signal_from_a_router_without_it(self, rig):
        session = Fleet(rig, "--profile", "oonf", "--destinations", "1").session()
        assert not {FREQUENCY, SIGNAL} & (kinds(session.init) | kinds(accept(session)))
        session.send(Type.ANNOUNCE, wire.mac(MAC))
        session.send(Type.LINK_REQUEST, wire.mac(FIRST_MAC), wire.metrics(cdrr=1))
        session.send(Type.DOWN, wire.mac(FIRST_MAC))
        session.sync()

    def test_emane_begins_each_report_with_the_top_rate(self, rig):
        session = Fleet(rig, "--profile", "emane", "--destinations", "1",
                        scenario="ready;set rate 100").session()
        accept(session)
        top = session.expect(Type.SESSION_UPDATE)
        assert number(top, Item.CDRR) == number(top, Item.MDRR)
        assert number(session.expect(Type.UPDATE), Item.CDRR) < number(top, Item.CDRR)

    def test_ll_dlep_is_loose_with_items_and_addresses(self, rig):
        fleet = Fleet(rig, "--profile", "ll-dlep", scenario=(
            f"session-update 198.51.100.9;session-update 198.51.100.9;up {MAC}"))
        assert fleet.offer(wire.PORT)[1] == 255
        session = fleet.session()
        assert session.init.one(65411) == bytes(16)
        for _ in range(2):
            assert session.expect(Type.SESSION_UPDATE).has_exactly(wire.address("198.51.100.9"))
            session.send(Type.SESSION_UPDATE_RESPONSE, wire.status())
        accept(session)
        session.send(Type.LINK_REQUEST, wire.mac(MAC), wire.metrics(cdrt=7))
        assert session.expect(Type.LINK_RESPONSE).has_exactly(wire.mac(MAC), wire.status(),
                                                              wire.metrics(cdrt=7))

    def test_ciscos_simulator_needs_its_order_and_knows_no_announce(self, rig):
        fleet = Fleet(rig, "--profile", "cisco-sim", scenario=f"up {MAC}")
        misordered = Session(fleet.connect())
        misordered.send(Type.INIT, *reversed(HEARTBEAT_FIRST))
        misordered.expect_close()
        session = fleet.session()
        accept(session)
        session.send(Type.LINK_REQUEST, wire.mac(MAC), wire.metrics(cdrt=7))
        assert Item.STATUS not in kinds(session.expect(Type.LINK_RESPONSE))
        session.send(Type.ANNOUNCE, wire.mac(MAC))
        session.expect(Type.TERMINATION, Status.UNKNOWN_MESSAGE)

    def test_asmie_offers_the_wildcard_and_gives_each_down_a_status(self, rig):
        fleet = Fleet(rig, "--profile", "asmie", scenario=f"up {MAC};down {MAC}")
        assert fleet.offer()[0].one(Item.POINT4) == wire.point("0.0.0.0", wire.PORT)[4:]
        session = fleet.session()
        accept(session)
        assert session.expect(Type.DOWN).has_exactly(wire.mac(MAC), wire.status())

    def test_dlepards_modem_has_a_loss_rate_under_no_extension(self, rig):
        session = Fleet(rig, "--profile", "dlepard", "--destinations", "1", "--crossing", "0",
                        scenario="ready;set rate 100").session()
        assert Item.EXTENSIONS not in kinds(session.init)
        loss = accept(session).one(65408)
        assert len(loss) == 1 and session.expect(Type.UPDATE).one(65408) == loss
