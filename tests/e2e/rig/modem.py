"""A modem on Linux's sockets that does just what a test tells it to, right or wrong."""
import contextlib
import select
import socket
import struct
import time

from . import wire
from .network import FAR_END
from .waiting import PATIENCE_S, Pump
from .wire import Status, Type

GTSM_TTL = 255
IP_RECVTTL = 12
# The five that section 12.6 requires, and one that it does not.
DECLARED = {"mdrr": 100_000_000, "mdrt": 100_000_000, "cdrr": 50_000_000, "cdrt": 40_000_000,
            "latency": 2000, "rlqr": 90}


def family_of(host):
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def set_ttl(sock, ttl):
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, ttl)
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)


def _bound(link, kind, host, port, ttl):
    sock = link.far.socket(family_of(host), kind)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    set_ttl(sock, ttl)
    sock.bind((host, port, 0, link.far.index(FAR_END)) if ":" in host else (host, port))
    return sock


class Connection:
    """A stream of frames whose header is a type and a length."""

    def __init__(self, sock):
        self.socket = sock
        self.init = None  # the router's Session Initialization
        self._input = bytearray()

    def _fill(self, length):
        while len(self._input) < length:
            try:
                data = self.socket.recv(65536)
            except ConnectionResetError:
                return False
            if not data:
                return False
            self._input += data
        return True

    def read_frame(self, header):
        """The next one's bytes, or None once the router has closed the connection."""
        if not self._fill(header.size):
            return None
        length = header.size + header.unpack_from(self._input)[1]
        assert self._fill(length), "the stream ends inside a message"
        frame = bytes(self._input[:length])
        del self._input[:length]
        return frame

    def close(self):
        self.socket.close()


class Session(Connection):
    """One connection. It declares so long a heartbeat interval that it need not send any."""

    def send(self, kind, *items):
        self.socket.sendall(wire.message(kind, *items))

    def receive(self, heartbeats=False):
        """The next message, or None once the router has closed the connection."""
        deadline = time.monotonic() + PATIENCE_S
        while data := self.read_frame(wire.HEADER):
            message = wire.Message.parse(data)
            if heartbeats or message.type != Type.HEARTBEAT:
                return message
            assert time.monotonic() < deadline, "the router sends nothing but heartbeats"
        return None

    def expect(self, kind, status=None):
        message = self.receive(heartbeats=kind == Type.HEARTBEAT)
        assert message and message.type == kind, f"expected {kind.name}, got {message}"
        assert status is None or message.status == status, message
        return message

    def expect_end(self, status):
        """The router ends the session with this status and, once answered, closes."""
        termination = self.expect(Type.TERMINATION, status)
        self.send(Type.TERMINATION_RESPONSE)
        self.expect_close()
        return termination

    def expect_close(self):
        assert self.receive() is None
        self.close()

    def initialize(self, items=(), metrics=DECLARED, peer_type=b"scripted modem", secured=False,
                   heartbeat_ms=600_000, status=Status.SUCCESS):
        """Answers the Session Initialization. `items` are added to the mandatory ones."""
        self.init = self.expect(Type.INIT)
        self.send(Type.INIT_RESPONSE, wire.status(status), wire.peer_type(peer_type, secured),
                  wire.heartbeat_interval(heartbeat_ms), wire.metrics(**metrics), *items)

    def sync(self, *items, **metrics):
        """A Session Update. Its response proves the session alive and all before it handled."""
        self.send(Type.SESSION_UPDATE, *items, wire.metrics(**metrics))
        self.expect(Type.SESSION_UPDATE_RESPONSE, Status.SUCCESS)

    def up(self, mac, *addresses, **metrics):
        """Reports a destination, and returns the status of the response."""
        self.send(Type.UP, wire.mac(mac), *map(wire.address, addresses), wire.metrics(**metrics))
        response = self.expect(Type.UP_RESPONSE)
        assert response.mac == mac
        return response.status

    def up_many(self, count, batch=1000):
        """Reports destinations whose latency is their number, and returns their MACs."""
        macs = [(0x0200_0001_0000 + n).to_bytes(6, "big").hex(":") for n in range(count)]
        for first in range(0, count, batch):
            numbers = range(first, min(first + batch, count))
            self.socket.sendall(b"".join(
                wire.message(Type.UP, wire.mac(macs[n]), wire.metrics(latency=n))
                for n in numbers))
            for n in numbers:
                assert self.expect(Type.UP_RESPONSE, Status.SUCCESS).mac == macs[n]
        return macs

    def update_many(self, macs, **metrics):
        """Sends an Update for each, all in one write."""
        self.socket.sendall(b"".join(
            wire.message(Type.UPDATE, wire.mac(mac), wire.metrics(**metrics)) for mac in macs))

    def update(self, mac, *items, **metrics):
        self.send(Type.UPDATE, wire.mac(mac), *items, wire.metrics(**metrics))

    def down(self, mac):
        self.send(Type.DOWN, wire.mac(mac))
        assert self.expect(Type.DOWN_RESPONSE, Status.SUCCESS).mac == mac


class Modem:
    """Listens. `tls` is a server's ssl.SSLContext; `ttl` is that of the SYN-ACK and after."""
    session_type = Session

    def __init__(self, link, address, port=wire.PORT, ttl=GTSM_TTL, tls=None):
        self.listener = _bound(link, socket.SOCK_STREAM, address, port, ttl)
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.listener.listen(128)
        self.tls = tls
        self._sessions = []

    def accept(self):
        """The next connection, before any message."""
        sock, _ = self.listener.accept()
        sock.settimeout(PATIENCE_S)
        if self.tls:
            sock = self.tls.wrap_socket(sock, server_side=True)
        self._sessions.append(self.session_type(sock))
        return self._sessions[-1]

    def session(self, **response):
        """The next connection, In-Session. The arguments are those of Session.initialize."""
        session = self.accept()
        session.initialize(**response)
        session.sync()
        return session

    def is_called(self):
        """Whether a connection waits to be accepted."""
        return bool(select.select([self.listener], [], [], 0)[0])

    def close(self):
        self.listener.close()
        for session in self._sessions:
            session.close()


class Responder:
    """Answers each Peer Discovery with a Peer Offer of `items`, from `address`.

    `heard` gains the source, the TTL and the signal of each. With `reply_port` the offer goes
    there, from a port of no meaning, and not back the way that the discovery came.
    """

    def __init__(self, link, items, address="192.0.2.2", group=None, port=wire.PORT,
                 ttl=GTSM_TTL, reply_port=None, offer=None):
        self.heard = []
        self._offer = offer or wire.signal(wire.Signal.OFFER, *items)
        self._reply_port = reply_port
        group = group or (wire.GROUP6 if ":" in address else wire.GROUP4)
        self._in = _bound(link, socket.SOCK_DGRAM, group, port, ttl)
        self._out = _bound(link, socket.SOCK_DGRAM, address, 0 if reply_port else port, ttl)
        packed, index = socket.inet_pton(family_of(group), group), link.far.index(FAR_END)
        if ":" in group:
            self._in.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
            self._in.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                                struct.pack("16si", packed, index))
        else:
            self._in.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
            self._in.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                                struct.pack("4s4xi", packed, index))
        self._pump = Pump({self._in: self._answer})

    @staticmethod
    def parse(data):
        assert data.startswith(b"DLEP")
        return wire.Message.parse(data[4:])

    def _answer(self):
        data, [(_, _, ttl)], _, source = self._in.recvmsg(2048, 64)
        self.heard.append((source, struct.unpack("i", ttl)[0], self.parse(data)))
        with contextlib.suppress(OSError):  # the test may have taken the link down
            self._out.sendto(self._offer, (source[0], self._reply_port or source[1], *source[2:]))

    def close(self):
        self._pump.close()
        self._in.close()
        self._out.close()
