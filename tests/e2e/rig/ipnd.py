"""A DTN node on Linux's sockets, written from draft-irtf-dtnrg-ipnd-03 and not from lib/ipnd.

    node = rig.own(ipnd.Node(link))
    gateway = rig.gateway(settings=ipnd.SETTINGS)
    node.beacon(ipnd.layer("tcp", "192.0.2.2", 4556), hears=[ipnd.GATEWAY_EID])
    gateway.await_row("neighbors", eid=node.eid, bidirectional=True)
"""
import dataclasses
import io
import ipaddress
import socket
import struct
import time

from .modem import IP_RECVTTL, family_of
from .network import FAR_END
from .waiting import PATIENCE_S

PORT, GROUP4, GROUP6 = 4551, "224.0.0.142", "ff02::142"
GATEWAY_EID = "dtn://gateway"
SETTINGS = {"ipnd.enabled": "on", "ipnd.eid": GATEWAY_EID}
BOOLEAN, UINT64, SINT64, FIXED16, FIXED32, FIXED64, FLOAT, DOUBLE, STRING, BYTES = range(10)
NBF_HASHES, NBF_BITS = 126, 127
HAS_EID, HAS_SERVICES, HAS_NBF, HAS_PERIOD = 1, 2, 4, 8
FIXED = {BOOLEAN: "!?", FIXED16: "!H", FIXED32: "!I", FIXED64: "!Q", FLOAT: "!f", DOUBLE: "!d"}
LAYERS = {"tcp": (64, 66, 68), "udp": (65, 67, 69), "dccp": (70, 71, 72)}
IP_PKTINFO = 8
WORD = 2**32


def sdnv(number):
    groups = [number >> shift & 127 for shift in range(0, max(number.bit_length(), 1), 7)]
    return bytes(group | 128 for group in reversed(groups[1:])) + bytes(groups[:1])


def read_sdnv(stream):
    number = 0
    while (byte := stream.read(1)[0]) & 128:
        number = (number + byte - 128) * 128
    return number + byte


def field(tag, value):
    if tag in FIXED:
        return bytes([tag]) + struct.pack(FIXED[tag], value)
    if tag in (UINT64, SINT64):
        return bytes([tag]) + sdnv(value % 2**64)
    return bytes([tag]) + sdnv(len(value)) + value


def layer(transport, host, port, code=None):
    tag4, tag6, tag_name = LAYERS[transport]
    try:
        address = ipaddress.ip_address(host)
        tag, place = ((tag4, field(FIXED32, int(address))) if address.version == 4
                      else (tag6, field(BYTES, address.packed)))
    except ValueError:
        tag, place = tag_name, field(STRING, host.encode())
    service_code = b"" if code is None else field(FIXED32, code)
    return field(tag, place + field(FIXED16, port) + service_code)


def _murmur2(data, seed):
    factor, state = 0x5BD1E995, seed ^ len(data)
    whole = len(data) - len(data) % 4
    for word, in struct.iter_unpack("<I", data[:whole]):
        word = word * factor % WORD
        state = (state * factor ^ (word ^ word >> 24) * factor) % WORD
    if data[whole:]:
        state = (state ^ int.from_bytes(data[whole:], "little")) * factor % WORD
    state = (state ^ state >> 13) * factor % WORD
    return state ^ state >> 15


def bloom(eids, bits=383, probes=14, seed=0x9747B28C):
    """ION's filter, by default."""
    number = 0
    for eid in eids:
        first = _murmur2(eid.encode(), seed)
        step = _murmur2(eid.encode(), first)
        for probe in range(probes):
            number |= 1 << (first + probe * step) % WORD % bits
    return number.to_bytes(-(-bits // 8), "little")


def nbf(bits):
    return [field(NBF_HASHES, field(BYTES, b"\1")), field(NBF_BITS, field(BYTES, bits))]


def beacon(eid, *services, period=600, sequence=0):
    """`eid` and `period` may be None. The default period outlasts any test."""
    eid = eid.encode() if isinstance(eid, str) else eid
    flags = (HAS_EID * (eid is not None) | HAS_SERVICES * bool(services) |
             HAS_NBF * any(service[0] == NBF_BITS for service in services) |
             HAS_PERIOD * (period is not None))
    return b"".join([struct.pack("!BBH", 4, flags, sequence),
                     b"" if eid is None else sdnv(len(eid)) + eid,
                     sdnv(len(services)) if services else b"", *services,
                     b"" if period is None else sdnv(period)])


@dataclasses.dataclass
class Heard:
    """A beacon of the gateway's, which must have an EID and a period."""
    source: str
    to: str
    ttl: int
    flags: int
    sequence: int
    eid: str
    services: list  # each whole, the filter's two included
    period: int

    @classmethod
    def parse(cls, data, **envelope):
        stream = io.BytesIO(data)
        version, flags, sequence = struct.unpack("!BBH", stream.read(4))
        assert version == 4 and flags & HAS_EID and flags & HAS_PERIOD
        eid = stream.read(read_sdnv(stream)).decode()
        services = [field(stream.read(1)[0], stream.read(read_sdnv(stream)))
                    for _ in range(read_sdnv(stream) if flags & HAS_SERVICES else 0)]
        period = read_sdnv(stream)
        assert not stream.read()
        return cls(flags=flags, sequence=sequence, eid=eid, services=services, period=period,
                   **envelope)


class Node:
    """Sends from `address`, and hears all of that family that comes to its namespace's port."""

    def __init__(self, link, address="192.0.2.2", eid="ipn:2.0", port=PORT, group=None,
                 listens=True):
        self.address, self.eid, self._port = address, eid, port
        self._index = link.far.index(FAR_END)
        self.group = group or (GROUP6 if ":" in address else GROUP4)
        self._sequence = 0
        self._out = link.far.socket(family_of(address), socket.SOCK_DGRAM)
        self._out.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, FAR_END.encode())
        self._out.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._out.bind(self._endpoint(address, 0))
        self._in = link.far.socket(family_of(address), socket.SOCK_DGRAM)
        if listens:
            self._listen()

    def _endpoint(self, host, port):
        return (host, port, 0, self._index) if ":" in host else (host, port)

    def _listen(self):
        packed = socket.inet_pton(self._in.family, self.group)
        if ":" in self.address:
            for option in socket.IPV6_V6ONLY, socket.IPV6_RECVHOPLIMIT, socket.IPV6_RECVPKTINFO:
                self._in.setsockopt(socket.IPPROTO_IPV6, option, 1)
            self._in.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                                struct.pack("16si", packed, self._index))
        else:
            for option in IP_RECVTTL, IP_PKTINFO:
                self._in.setsockopt(socket.IPPROTO_IP, option, 1)
            self._in.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                                struct.pack("4s4xi", packed, self._index))
        self._in.bind(("", self._port))

    def send(self, data, to=None):
        self._out.sendto(data, self._endpoint(to or self.group, self._port))

    def beacon(self, *services, hears=None, period=600, to=None):
        """`hears` is the EIDs for its Bloom filter, or None for no filter."""
        self._sequence += 1
        self.send(beacon(self.eid, *services, *([] if hears is None else nbf(bloom(hears))),
                         period=period, sequence=self._sequence), to)

    def hear(self, to=None, wanted=lambda heard: True):
        """The gateway's next beacon to that address, or any, for which `wanted` is true."""
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            data, notes, _, source = self._in.recvmsg(4096, 256)
            if source[1] != self._port:  # a node's own
                continue
            ttl, info = sorted((note[2] for note in notes), key=len)
            target = socket.inet_ntop(self._in.family, info[:16] if len(info) > 16 else info[8:])
            heard = Heard.parse(data, source=source[0], to=target, ttl=struct.unpack("i", ttl)[0])
            if to in (None, heard.to) and wanted(heard):
                return heard
        raise AssertionError(f"no such beacon to {to} came")

    def close(self):
        self._in.close()
        self._out.close()
