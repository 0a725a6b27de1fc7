"""A modem that sends one kind of valid message as fast as the router takes it.

    hog.py KIND ADDRESS ROUTER

It prints a line when it is ready for the router, and another once it floods. Each line on its
standard input is answered with the bytes sent so far. Its links' MAC addresses begin with 0e.
"""
import json
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle

DLEP_PORT, DRAFT14_PORT, DISCOVERY_PORT, STATELESS_PORT, IPND_PORT = 8540, 22222, 854, 269, 4551
WRITE_BYTES = 1 << 18
SO_SNDBUFFORCE = 32
SUBNETS, LINKS, WINDOWS = 255, 100_000, 64


def number(value: int, length: int) -> bytes:
    return value.to_bytes(length, "big")


def mac(link: int) -> bytes:
    return b"\x0e" + number(link, 5)


def subnet(place: int) -> bytes:
    return bytes([172, 16, place, 0, 24])


def tlv(kind: int, *parts: bytes) -> bytes:
    """A message or a data item of RFC 8175."""
    return struct.pack("!HH", kind, sum(map(len, parts))) + b"".join(parts)


def rate(value: int) -> bytes:
    return tlv(14, number(value, 8))


def link(kind: int, which: int, *items: bytes) -> bytes:
    return tlv(kind, tlv(7, mac(which)), *items)


def opening(*items: bytes) -> bytes:
    return tlv(2, tlv(1, b"\0"), tlv(4, b"\1hog"), tlv(5, number(600_000, 4)),
               *(tlv(kind, number(10**9, 8)) for kind in range(12, 17)), tlv(17, b"\1"), *items)


def old(kind: int, *items: bytes) -> bytes:
    """A signal of draft 14."""
    return struct.pack("!BH", kind, sum(map(len, items))) + b"".join(items)


def old_item(kind: int, value: bytes) -> bytes:
    return bytes([kind, len(value)]) + value


def old_link(kind: int, which: int, *items: bytes) -> bytes:
    return old(kind, old_item(8, mac(which)), *items)


def old_rate(value: int) -> bytes:
    return old_item(15, number(value, 8))


def order(kind: int, blocks: list[bytes]) -> bytes:
    """An RFC 5444 packet of stateless DLEP, from one radio and valid for a few seconds."""
    body = mac(1 << 32) + b"\0\x08" + bytes([1, 0x10, 1, 96, 128, 0x10, 1, kind]) + b"".join(blocks)
    return b"\0" + struct.pack("!BBH", 224, 0x85, 4 + len(body)) + body


def radio_link(which: int, quality: int) -> bytes:
    return b"\1\0" + mac(which) + b"\0\x09" + bytes([128, 0x10, 1, 1, 132, 0x90, 1, 1, quality])


def beacon(node: int, port: int) -> bytes:
    eid = b"dtn://hog%d" % node
    layer = bytes([64, 8, 4, 192, 0, 2, 1, 3]) + number(port, 2)
    return struct.pack("!BBHB", 4, 0x0b, 0, len(eid)) + eid + b"\x20" + layer * 32 + b"\x02"


@dataclass(frozen=True)
class Kind:
    port: int
    first: Callable[[], bytes] | None  # None for datagrams
    flood: Callable[[], list[bytes]]


ALL_SUBNETS = b"".join(tlv(10, b"\1", subnet(place)) for place in range(SUBNETS))
OLD_SUBNETS = b"".join(old_item(11, subnet(place)) for place in range(SUBNETS))
OLD_OPENING = old(3, old_item(0, b"\0\1\0\0"), old_item(5, b"\0\0"),
                  *(old_item(kind, number(10**9, 8)) for kind in range(13, 18)))
QUEUES = tlv(23, bytes.fromhex("02100000 00010005 00000040 00 00010006 01000002 01b8"))
CREDIT = tlv(29, struct.pack("!HBx", 1, WINDOWS), *(
    tlv(1, struct.pack("!HBB", fid + 1, 1, fid << 2)) for fid in range(WINDOWS))) + b"".join(
    tlv(30, struct.pack("!H2xQI", fid + 1, 0, 2**32 - 1)) for fid in range(WINDOWS))
RATES, BOTH = (10**6, 10**8), (b"\1", b"\0")


def fleet() -> bytes:
    return opening() + b"".join(link(7, which) for which in range(LINKS))


KINDS = {
    "Heartbeat": Kind(DLEP_PORT, opening, lambda: [tlv(16)]),
    "Update": Kind(DLEP_PORT, fleet, lambda: [
        link(13, which * 7919 % LINKS, rate(value)) for value in RATES for which in range(LINKS)]),
    "Update of an address": Kind(
        DLEP_PORT, lambda: opening() + link(7, 0, ALL_SUBNETS),
        lambda: [link(13, 0, tlv(8, add, bytes([10, 0, 0, 1]))) for add in BOTH]),
    "Up and Down": Kind(DLEP_PORT, opening, lambda: [
        link(kind, which) for kind in (7, 11) for which in range(LINKS)]),
    "Up with subnets": Kind(DLEP_PORT, opening, lambda: [
        message for which in range(1000) for message in (link(7, which, ALL_SUBNETS),
                                                         link(11, which))]),
    "Session Update": Kind(DLEP_PORT, lambda: opening(ALL_SUBNETS), lambda: [
        tlv(3, tlv(8, add, bytes([10, 0, 0, 1]))) for add in BOTH]),
    "Session Update of many links": Kind(DLEP_PORT, fleet,
                                         lambda: [tlv(3, rate(value)) for value in RATES]),
    "Pause": Kind(DLEP_PORT, lambda: opening(tlv(6, b"\0\2"), QUEUES),
                  lambda: [tlv(3, tlv(kind, b"\0")) for kind in (24, 25)]),
    "Credit Control": Kind(DLEP_PORT, lambda: opening(tlv(6, b"\0\6"), CREDIT),
                           lambda: [tlv(17, tlv(32, struct.pack("!H2xQ", 1, 1)))]),
    "draft 14 Update": Kind(
        DRAFT14_PORT, lambda: OLD_OPENING + old_link(8, 0, OLD_SUBNETS),
        lambda: [old_link(12, 0, old_item(9, add + bytes([10, 0, 0, 1]))) for add in BOTH]),
    "draft 14 Up and Down": Kind(DRAFT14_PORT, lambda: OLD_OPENING, lambda: [
        old_link(kind, which) for kind in (8, 10) for which in range(10_000)]),
    "draft 14 Peer Update": Kind(
        DRAFT14_PORT, lambda: OLD_OPENING + b"".join(old_link(8, each) for each in range(10_000)),
        lambda: [old(4, old_rate(value)) for value in RATES]),
    "Peer Offer": Kind(DISCOVERY_PORT, None, lambda: [b"DLEP" + tlv(2, tlv(4, b"\0hog"))]),
    "stateless Neighbor Update": Kind(STATELESS_PORT, None, lambda: [
        order(3, [radio_link(first + each, quality) for each in range(70)])
        for quality in (10, 90) for first in range(0, 700, 70)]),
    "IPND beacon": Kind(IPND_PORT, None, lambda: [
        beacon(node, port) for port in (4556, 4557) for node in range(16)]),
}


def say(**members: int) -> None:
    print(json.dumps(members), flush=True)


def discard(connection: socket.socket) -> None:
    with suppress(OSError):
        while connection.recv(1 << 20, socket.MSG_TRUNC):
            pass


def connect(kind: Kind, address: str, router: str) -> socket.socket:
    own = socket.socket(type=socket.SOCK_STREAM if kind.first else socket.SOCK_DGRAM)
    own.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
    own.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    own.bind((address, kind.port if kind.first else 0))
    if not kind.first:
        say()
        own.connect((router, kind.port))
        return own
    own.listen()
    say()
    connection = own.accept()[0]
    with suppress(PermissionError):  # so that it floods on while another task has its CPU
        connection.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 4 * WRITE_BYTES)
    threading.Thread(target=discard, args=[connection], daemon=True).start()
    connection.sendall(kind.first())
    return connection


def main(name: str, address: str, router: str) -> None:
    kind = KINDS[name]
    writes, sent = kind.flood(), 0
    if kind.first:
        lap = b"".join(writes)
        lap *= max(WRITE_BYTES // len(lap), 1)
        writes = [lap[at:at + WRITE_BYTES] for at in range(0, len(lap), WRITE_BYTES)]
    connection = connect(kind, address, router)

    def report() -> None:
        for _ in sys.stdin:
            say(sent=sent)

    threading.Thread(target=report, daemon=True).start()
    say()
    for data in cycle(writes):
        connection.sendall(data)
        sent += len(data)


if __name__ == "__main__":
    main(*sys.argv[1:])
