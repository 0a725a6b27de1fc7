"""Frames that pretend to be a modem's, on a test's own link."""
import socket
import struct

from . import frames
from .network import FAR_END
from .waiting import until

FORGED_MAC = bytes.fromhex("0200000000ee")
SYN, RST, ACK = 0x02, 0x04, 0x10


class Forger:
    """Another host on the modem's link, which knows a session's addresses and ports."""

    def __init__(self, link, session):
        self.capture = frames.Capture(link)
        self._socket = link.far.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.bind((FAR_END, 0))
        self._modem, self._router = session.socket.getsockname(), session.socket.getpeername()
        session.sync()
        sequence, self.expected, payload = until(
            lambda: [each for each in self.capture.tcp4() if each[2][:2] == b"\0\4"])[-1]
        self.sent = sequence + len(payload)
        self._head = self.capture.frames[-1][6:12] + FORGED_MAC

    def segment(self, flags, ahead, payload=b"", ttl=255, acknowledged=0):
        """`ahead` and `acknowledged` count from the numbers that the router expects."""
        hosts = socket.inet_aton(self._modem[0]) + socket.inet_aton(self._router[0])
        head = struct.pack("!HHIIBBH", self._modem[1], self._router[1],
                           (self.expected + ahead) % 2**32, (self.sent + acknowledged) % 2**32,
                           5 << 4, flags, 0xFFFF)
        tail = b"\0\0" + payload
        length = len(head) + 2 + len(tail)
        pseudo = hosts + struct.pack("!HH", socket.IPPROTO_TCP, length)
        ip = struct.pack("!BxH4xBB", 0x45, 20 + length, ttl, socket.IPPROTO_TCP)
        self._socket.send(self._head + b"\x08\x00" + ip + frames.checksum(ip + hosts) + hosts +
                          head + frames.checksum(pseudo + head + tail) + tail)

    def arp(self, operation, sender, target):
        """A request (1) or a reply (2), which says that `sender` is at FORGED_MAC."""
        self._socket.send(self._head + struct.pack(
            "!HHHBBH6s4s6x4s", 0x0806, 1, 0x0800, 6, 4, operation, FORGED_MAC,
            socket.inet_aton(sender), socket.inet_aton(target)))

    def close(self):
        self.capture.close()
        self._socket.close()
