"""The OpenFlow 1.3 messages that dlep-steer sends, as bytes, and the flows that it is told of.

os-ken's classes take some thirty times as long to make the same bytes, and a modem's loss can need
50,000 messages.
"""
import struct
from enum import IntEnum
from typing import NamedTuple

from .ports import NO_PORT

COOKIE = int.from_bytes(b"DLEPFEED", "big")  # marks our flows; all others are left alone
COOKIE_BITS = 64
WHOLE_COOKIE = 2**COOKIE_BITS - 1
# With a whole mask, Open vSwitch's collect_rules_strict compares every flow that has the cookie.
# With any other it looks the match up.
NEARLY_WHOLE_COOKIE = WHOLE_COOKIE >> 1
ALL_TABLES = 0xff

_VERSION = 4
_ANY = 0xffffffff  # port, group or buffer
_SEND_FLOW_REMOVED = 1
_OXM_ETH_DST = 0x80000606
_HEADER = struct.Struct("!BBHI")
_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
_FLOW_FILTER = struct.Struct("!HH4xB3xII4xQQ")  # after the multipart header's type and flags
_MATCH_ALL = struct.pack("!HH4x", 1, 4)
_MATCH_MAC = struct.Struct("!HHI6s2x")
_MATCH_MAC_HEAD = 1, _MATCH_MAC.size - 2, _OXM_ETH_DST
_FLOW_REMOVED = struct.Struct("!8xQHxB28x")  # with its header, and up to its match
_APPLY_OUTPUT = struct.Struct("!HH4xHHIH6x")


class _Type(IntEnum):
    ECHO_REQUEST = 2
    FLOW_MOD = 14
    MULTIPART_REQUEST = 18
    BARRIER_REQUEST = 20


class Query(IntEnum):
    FLOWS = 1
    COUNT = 2


class Command(IntEnum):
    ADD = 0
    MODIFY_STRICT = 2
    DELETE_STRICT = 4


class Place(NamedTuple):
    table: int
    priority: int


class Flow(NamedTuple):
    cookie: int
    place: Place
    mac: str | None  # None unless it matches one destination MAC and nothing else
    port: int  # NO_PORT unless its one action is an output


def _message(kind: _Type, xid: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(_VERSION, kind, _HEADER.size + len(body), xid) + body


def _match(mac: str | None) -> bytes:
    if mac is None:
        return _MATCH_ALL
    return _MATCH_MAC.pack(*_MATCH_MAC_HEAD, bytes.fromhex(mac.replace(":", "")))


def echo(xid: int) -> bytes:
    return _message(_Type.ECHO_REQUEST, xid)


def barrier(xid: int) -> bytes:
    return _message(_Type.BARRIER_REQUEST, xid)


def flow_mod(xid: int, command: Command, place: Place, mac: str, port: int | None) -> bytes:
    """An Add replaces anyone's flow with that match and place. The others touch only ours."""
    body = _FLOW_MOD.pack(COOKIE, NEARLY_WHOLE_COOKIE, place.table, command, 0, 0, place.priority,
                          _ANY, _ANY, _ANY, _SEND_FLOW_REMOVED) + _match(mac)
    if port is not None:
        body += _APPLY_OUTPUT.pack(4, _APPLY_OUTPUT.size, 0, 16, port, 0)
    return _message(_Type.FLOW_MOD, xid, body)


def query(xid: int, kind: Query, table: int, cookie: int = COOKIE, mask: int = WHOLE_COOKIE,
          mac: str | None = None) -> bytes:
    return _message(_Type.MULTIPART_REQUEST, xid,
                    _FLOW_FILTER.pack(kind, 0, table, _ANY, _ANY, cookie, mask) + _match(mac))


def other_cookies() -> list[tuple[int, int]]:
    """Values and masks that take each cookie but ours once, by the lowest bit that differs."""
    return [((COOKIE ^ 1 << bit) & (2 << bit) - 1, (2 << bit) - 1) for bit in range(COOKIE_BITS)]


def our_removed_flow(message: bytes) -> Flow | None:
    """From a Flow Removed message, if the flow had our cookie and matched just one MAC."""
    if len(message) != _FLOW_REMOVED.size + _MATCH_MAC.size:
        return None
    cookie, priority, table = _FLOW_REMOVED.unpack_from(message)
    match = _MATCH_MAC.unpack_from(message, _FLOW_REMOVED.size)
    if cookie != COOKIE or match[:-1] != _MATCH_MAC_HEAD:
        return None
    return Flow(cookie, Place(table, priority), match[-1].hex(":"), NO_PORT)
