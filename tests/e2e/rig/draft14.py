"""A scripted modem of draft-ietf-manet-dlep-14. It shares nothing with the gateway's codec.

    modem = draft14.Modem(rig, link)                  # listens, and answers discovery
    gateway = rig.gateway(settings=draft14.ENABLED)
    modem.session().up(MAC, cdrr=1000)
"""
import enum
import ipaddress
import socket
import struct
import time

from . import modem, wire
from .waiting import PATIENCE_S

ENABLED = {"draft14.enabled": "on"}
PORT = 22222
GROUP4 = "224.0.0.109"
GROUP6 = "ff02::6d"
TTL = 64  # the draft has no rule
CREDIT_EXTENSION = 1

# The draft's tables, numbered from 0.
Signal = enum.IntEnum("Signal", """
    DISCOVERY OFFER INIT INIT_ACK PEER_UPDATE PEER_UPDATE_ACK TERMINATION TERMINATION_ACK
    UP UP_ACK DOWN DOWN_ACK UPDATE HEARTBEAT LINK_REQUEST LINK_ACK""", start=0)
Item = enum.IntEnum("Item", """
    VERSION STATUS POINT4 POINT6 PEER_TYPE HEARTBEAT_INTERVAL EXTENSIONS EXPERIMENT MAC
    ADDRESS4 ADDRESS6 SUBNET4 SUBNET6 MDRR MDRT CDRR CDRT LATENCY RESOURCES_RX RESOURCES_TX
    RLQR RLQT ACK_TIMER GRANT WINDOWS CREDIT_REQUEST""", start=0)
Status = enum.IntEnum("Status", """
    SUCCESS UNKNOWN_SIGNAL INVALID_DATA UNEXPECTED_SIGNAL REQUEST_DENIED TIMED_OUT
    INVALID_DESTINATION""", start=0)

HEADER = struct.Struct("!BH")
WIDE = ("mdrr", "mdrt", "cdrr", "cdrt", "latency")


def item(kind, value=b""):
    return bytes([kind, len(value)]) + value


def signal(kind, *items):
    body = b"".join(items)
    return HEADER.pack(kind, len(body)) + body


def version(major=1, minor=0):
    return item(Item.VERSION, struct.pack("!HH", major, minor))


def status(code=Status.SUCCESS):
    return item(Item.STATUS, bytes([code]))


def point(host, port=None):
    ip = ipaddress.ip_address(host)
    return item(Item[f"POINT{ip.version}"], ip.packed + (port.to_bytes(2, "big") if port else b""))


def mac(text):
    return item(Item.MAC, bytes.fromhex(text.replace(":", "")))


def address(text, add=True):
    """An Address item or, with a /LENGTH, an Attached Subnet."""
    host, _, length = text.partition("/")
    ip = ipaddress.ip_address(host)
    if length:
        return item(Item[f"SUBNET{ip.version}"], ip.packed + bytes([int(length)]))
    return item(Item[f"ADDRESS{ip.version}"], bytes([add]) + ip.packed)


def metrics(**values):
    return b"".join(item(Item[name.upper()], value.to_bytes(8 if name in WIDE else 1, "big"))
                    for name, value in values.items())


def grant(credits):
    return item(Item.GRANT, credits.to_bytes(8, "big"))


def windows(modem_window, router_window):
    return item(Item.WINDOWS, struct.pack("!QQ", modem_window, router_window))


OFFERS_CREDIT = item(Item.EXTENSIONS, bytes([CREDIT_EXTENSION]))
CREDIT_REQUEST = item(Item.CREDIT_REQUEST, b"\0")


class Message(wire.Message):
    """A received signal."""

    @classmethod
    def parse(cls, data):
        kind, length = HEADER.unpack_from(data)
        body, items = data[HEADER.size:], []
        assert len(body) == length
        while body:
            assert len(body) >= 2 + body[1], "an item overruns its signal"
            items.append((body[0], body[2:2 + body[1]]))
            body = body[2 + body[1]:]
        return cls(kind, items)

    def has_exactly(self, *encoded):
        return sorted(self.items) == sorted(self.parse(signal(0, *encoded)).items)

    @property
    def mac(self):
        return self.one(Item.MAC).hex(":")


class Session(modem.Connection):
    """One connection. It declares no heartbeats, unless it is told to."""

    def send(self, kind, *items):
        self.socket.sendall(signal(kind, *items))

    def receive(self, heartbeats=False):
        """The next signal, or None once the router has closed the connection."""
        deadline = time.monotonic() + PATIENCE_S
        while data := self.read_frame(HEADER):
            if heartbeats or data[0] != Signal.HEARTBEAT:
                return Message.parse(data)
            assert time.monotonic() < deadline, "the router sends nothing but heartbeats"
        return None

    def expect(self, kind, *items):
        """The next signal. With `items`, it has just those."""
        found = self.receive(heartbeats=kind == Signal.HEARTBEAT)
        assert found and found.type == kind, f"expected {kind.name}, got {found}"
        assert not items or found.has_exactly(*items), found
        return found

    def expect_end(self, code):
        """Section 6: the router closes without waiting for an ACK."""
        assert self.expect(Signal.TERMINATION).status == code
        assert self.receive() is None

    def initialize(self, items=(), declared=modem.DECLARED, heartbeat_s=0):
        self.init = self.expect(Signal.INIT)
        self.send(Signal.INIT_ACK, version(), item(Item.PEER_TYPE, b"old radio"),
                  item(Item.HEARTBEAT_INTERVAL, heartbeat_s.to_bytes(2, "big")),
                  metrics(**declared), *items)

    def sync(self, *items, **values):
        """A Peer Update. Its ACK proves the session alive and all before it handled."""
        self.send(Signal.PEER_UPDATE, *items, metrics(**values))
        self.expect(Signal.PEER_UPDATE_ACK, status())

    def up(self, destination, *addresses, **values):
        """Reports a destination, and returns the status of the ACK."""
        self.send(Signal.UP, mac(destination), *map(address, addresses), metrics(**values))
        ack = self.expect(Signal.UP_ACK)
        assert ack.mac == destination
        return ack.status

    def update(self, destination, *items, **values):
        self.send(Signal.UPDATE, mac(destination), *items, metrics(**values))

    def down(self, destination):
        self.send(Signal.DOWN, mac(destination))
        self.expect(Signal.DOWN_ACK, mac(destination), status())


class Responder(modem.Responder):
    """Answers each Peer Discovery with the datagram `offer`."""
    parse = Message.parse

    def __init__(self, link, offer, host):
        super().__init__(link, (), host, GROUP6 if ":" in host else GROUP4, PORT, TTL, offer=offer)


class Modem(modem.Modem):
    """Listens until the rig closes. If `discoverable`, its offers name any other `port`."""
    session_type = Session

    def __init__(self, rig, link, host="192.0.2.2", port=PORT, discoverable=True):
        super().__init__(link, host, port, TTL)
        rig.own(self)
        if discoverable:
            points = [point(host, port)] if port != PORT else []
            offer = signal(Signal.OFFER, version(), *points)
            self.heard = rig.own(Responder(link, offer, host)).heard


def send_datagrams(link, host, router, datagrams):
    """From a modem's address to the router's discovery port."""
    with link.far.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind((host, 0))
        for datagram in datagrams:
            sock.sendto(datagram, (router, PORT))
