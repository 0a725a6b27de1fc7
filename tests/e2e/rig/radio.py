"""A scripted radio that speaks stateless DLEP, written from the draft and RFC 5444 alone.

    radio = rig.own(Radio(link, MODEM))
    radio.interface(description="north")
    radio.neighbors(neighbor(MAC, lq=90, current=(5000, 4000), prefixes=["198.51.100.1"]))

It sends each order once, valid for a quarter of an hour unless `validity` says otherwise, and
compresses nothing: each address has a block of its own.
"""
import ipaddress
import socket
import struct

from .network import FAR_END

PORT = 269
GROUPS = {4: "224.0.0.109", 6: "ff02::6d"}
RADIO = "02:aa:00:00:00:01"

DLEP = 224
VALIDITY_TIME, ORDER = 1, 128
INTERFACE_UPDATE, LOCAL_DESTINATION, NEIGHBOR_UPDATE, SETUP_RADIO, SETUP_DESTINATION = range(1, 6)
RADIOIF_STATUS, DESCRIPTION, ADD_ADDRESS, NETWORK_DATA, NEIGHBOR_DATA = range(128, 133)
MAC_ADDRESS, IPV4_PREFIX, IPV6_PREFIX = 1, 2, 3
# Tables 6 and 7, in their order: a keyword, and the value's form for struct.pack.
NETWORK = {"network_id": None, "network_descr": None, "rates": None, "resources": "BB",
           "last_active": "I", "frequency": "Q", "bandwidth": "Q"}
NEIGHBOR = {"lq": "B", "maximum": "QQ", "current": "QQ", "traffic": "QQ", "packets": "QQ",
            "frames": "QQ", "retries": "Q", "fails": "Q", "last_active": "I"}


def seconds(code):
    return (1 + code % 8 / 8) * 2 ** (code // 8) / 1024


def six(text):
    return bytes.fromhex(text.replace(":", ""))


def tlv(kind, value, extension=0):
    flags = 0x10 | (0x80 if extension else 0) | (0x08 if len(value) > 255 else 0)
    return (bytes([kind, flags] + [extension] * bool(extension))
            + len(value).to_bytes(2 if flags & 0x08 else 1, "big") + value)


def tlv_block(tlvs):
    return struct.pack("!H", sum(map(len, tlvs))) + b"".join(tlvs)


def block(address, *tlvs):
    return b"\x01\x00" + six(address) + tlv_block(tlvs)


def message(order, *blocks, originator=None, validity=900, kind=DLEP):
    code = next(code for code in range(256) if seconds(code) >= validity)
    body = (six(originator or "")
            + tlv_block([tlv(VALIDITY_TIME, bytes([code])), tlv(ORDER, bytes([order]))])
            + b"".join(blocks))
    return struct.pack("!BBH", kind, 0x85 if originator else 0x05, 4 + len(body)) + body


def data_tlvs(kind, table, values):
    """A value is a number, a tuple of them, or bytes as they are to be sent."""
    for name, value in values.items():
        if not isinstance(value, bytes):
            value = struct.pack("!" + table[name], *(value if type(value) is tuple else [value]))
        yield tlv(kind, value, list(table).index(name) + 1)


def address_tlvs(peer, prefixes):
    if peer:
        yield tlv(ADD_ADDRESS, six(peer), MAC_ADDRESS)
    for version, extension in (4, IPV4_PREFIX), (6, IPV6_PREFIX):
        own = [each for each in map(ipaddress.ip_interface, prefixes) if each.version == version]
        if own:
            yield tlv(ADD_ADDRESS, b"".join(each.ip.packed + bytes([each.network.prefixlen])
                                            for each in own), extension)


def interface(radio, *more, up=True, description=None, **values):
    named = [tlv(DESCRIPTION, description.encode())] if description else []
    return block(radio, tlv(RADIOIF_STATUS, bytes([up])), *named,
                 *data_tlvs(NETWORK_DATA, NETWORK, values), *more)


def neighbor(mac, *more, up=True, peer=None, prefixes=(), **values):
    return block(mac, tlv(RADIOIF_STATUS, bytes([up])), *address_tlvs(peer, prefixes),
                 *data_tlvs(NEIGHBOR_DATA, NEIGHBOR, values), *more)


class Reader:
    def __init__(self, data):
        self.data = data

    def take(self, length):
        assert length <= len(self.data)
        taken, self.data = self.data[:length], self.data[length:]
        return taken

    def number(self, length=1):
        return int.from_bytes(self.take(length), "big")

    def tlvs(self, count=1):
        """For each of `count` addresses, its values by type and extension."""
        inner, found = Reader(self.take(self.number(2))), [{} for _ in range(count)]
        while inner.data:
            kind, flags = inner.take(2)
            key = kind, inner.number() if flags & 0x80 else 0
            first = inner.number() if flags & 0x60 else 0
            last = inner.number() if flags & 0x20 else first if flags & 0x40 else count - 1
            value = inner.take(inner.number(2 if flags & 0x08 else 1)) if flags & 0x10 else b""
            size = len(value) // (last - first + 1)
            for at, values in enumerate(found[first:last + 1]):
                assert key not in values
                values[key] = value[at * size:(at + 1) * size] if flags & 0x04 else value
        return found

    def addresses(self):
        count, flags = self.take(2)
        assert not flags & 0x18, "a MAC has no prefix length"
        head = self.take(self.number()) if flags & 0x80 else b""
        tail = self.take(self.number()) if flags & 0x40 else \
            bytes(self.number()) if flags & 0x20 else b""
        return [(head + self.take(6 - len(head + tail)) + tail).hex(":") for _ in range(count)]


def parse(packet):
    """The one order of a packet: its number, validity in seconds, and each address's values."""
    reader = Reader(packet)
    assert reader.take(2) == bytes([0, DLEP])
    flags, size = reader.number(), reader.number(2)
    assert flags & 0x7f == 5 and size == len(packet) - 1
    reader.take(6 if flags & 0x80 else 0)
    [heading], entries = reader.tlvs(), {}
    while reader.data:
        addresses = reader.addresses()
        entries |= zip(addresses, reader.tlvs(len(addresses)))
    return heading[ORDER, 0][0], seconds(heading[VALIDITY_TIME, 0][0]), entries


class Radio:
    """One socket at `address`, on the far end of a link. It speaks for the interface `id`."""

    def __init__(self, link, address, id=RADIO, port=PORT):
        self.id = id
        version, index = ipaddress.ip_address(address).version, link.far.index(FAR_END)
        family = socket.AF_INET if version == 4 else socket.AF_INET6
        scope = () if version == 4 else (0, index)
        self._group = GROUPS[version], port, *scope
        self._out = link.far.socket(family, socket.SOCK_DGRAM)
        self._in = link.far.socket(family, socket.SOCK_DGRAM)
        for each in self._out, self._in:
            each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._out.bind((address, port, *scope))
        self._in.bind(self._group)
        group = socket.inet_pton(family, GROUPS[version])
        if version == 4:
            own = socket.inet_aton(address)
            self._out.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, own)
            self._out.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
            self._in.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                                group + bytes(4) + struct.pack("@i", index))
        else:
            self._out.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
            self._in.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                                group + struct.pack("@I", index))

    def send(self, *messages, header=b"\x00", to=None):
        """One packet, to the group or else to the address `to`."""
        self._out.sendto(header + b"".join(messages), (to or self._group[0], *self._group[1:]))

    def interface(self, *more, validity=900, **facts):
        self.send(message(INTERFACE_UPDATE, interface(self.id, *more, **facts), validity=validity))

    def neighbors(self, *neighbors, validity=900):
        self.send(message(NEIGHBOR_UPDATE, *neighbors, originator=self.id, validity=validity))

    def local_destination(self, mac, *prefixes, validity=900):
        self.send(message(LOCAL_DESTINATION, block(mac, *address_tlvs(self.id, prefixes)),
                          validity=validity))

    def receive(self, order):
        """The validity and the entries of the next such order."""
        while (found := parse(self._in.recv(65536)))[0] != order:
            continue
        return found[1:]

    def close(self):
        self._out.close()
        self._in.close()
