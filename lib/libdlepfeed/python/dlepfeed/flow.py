"""For whoever sends traffic to a modem that uses pause or credit. It mirrors reader/flow.c.

A record never changes, and modem-wide news comes as `modem-update` alone. So pass a link whose
`modem` is current: one from Feed.find, or `link._replace(modem=event.modem)`.
"""
from __future__ import annotations

import errno
from enum import Enum
from typing import NamedTuple

from .errors import BadArgument
from .records import Link, Match, Modem, Queue, Window

_MODULUS = 2**64  # of the running totals


class Packet(NamedTuple):
    """What decides a frame's queue and window."""
    dscp: int | None = 0  # None if it is not IP
    pcp: int = 0
    vlan: int = 0  # zero if it is untagged


class Verdict(Enum):
    """Only SEND is true."""
    SEND = "send"
    PAUSED = "paused"  # hold it until an event brings a Restart
    NO_CREDIT = "no-credit"  # hold it, and call Gateway.report to ask for more
    NO_WINDOW = "no-window"  # drop it

    def __bool__(self) -> bool:
        return self is Verdict.SEND


def _queues_of(link: Link, packet: Packet) -> list[Queue]:
    queues = link.modem.flow.queues
    return [queue for queue in queues if packet.dscp in queue.dscps] or list(queues[:1])


def queue_of(link: Link, packet: Packet = Packet()) -> Queue | None:
    """None unless the modem has negotiated pause."""
    return next(iter(_queues_of(link, packet)), None)


def is_paused(link: Link, packet: Packet = Packet()) -> bool:
    """Whether the last word on the packet's queue, modem-wide or for this link, is a Pause."""
    return any(queue.paused if queue.changed > link.flow.as_of else queue.index in link.flow.paused
               for queue in _queues_of(link, packet))


def _matches(match: Match, packet: Packet) -> bool:
    if match.kind == "ethernet":
        return match.vlan in (0, packet.vlan) and (not match.pcps or packet.pcp in match.pcps)
    return match.kind == "diffserv" and (not match.dscps or packet.dscp in match.dscps)


def _closeness(match: Match) -> tuple[bool, bool, bool]:
    """RFC 9892: Ethernet before Diffserv, then a VLAN, then no wildcard."""
    return match.kind == "ethernet", bool(match.vlan), bool(match.pcps or match.dscps)


def window_of(link: Link, packet: Packet = Packet()) -> Window | None:
    """None if the packet matches no flow that has a window."""
    flow = link.modem.flow
    best = max((match for match in flow.matches
                if match.tid == link.flow.tid and _matches(match, packet)),
               key=_closeness, default=None)
    return next((window for window in flow.windows if best and window.fid == best.fid), None)


def _lead(total: int, other: int) -> int:
    """How far one running total is ahead of another; zero if it is behind."""
    difference = (total - other) % _MODULUS
    return difference if difference < _MODULUS // 2 else 0


class Ledger:
    """What the caller has spent of the windows of one modem's session. It can be pickled."""

    def __init__(self, modem: Modem) -> None:
        self.modem_name = modem.name
        self.epoch = modem.flow.epoch
        self.spent: dict[int, int] = {}  # running totals by FID
        self.wanted: set[int] = set()  # FIDs whose last packet found too little credit

    def _spent(self, window: Window) -> int:
        return window.spent + _lead(self.spent.get(window.fid, window.spent), window.spent)

    def available(self, window: Window) -> int:
        """How many bytes `spend` would let into that window."""
        return _lead(window.granted, self._spent(window))

    def spend(self, link: Link, size: int, packet: Packet = Packet()) -> Verdict:
        """Whether a frame of that size, with MAC header and trailer, may go. If so, charges it."""
        if size < 0 or link.modem.flow.epoch != self.epoch:
            raise BadArgument(errno.EINVAL, "a size is not negative" if size < 0 else
                              "the ledger is another session's; make one at each modem-up")
        if is_paused(link, packet):
            return Verdict.PAUSED
        if not link.modem.flow.uses_credit:
            return Verdict.SEND
        if not (window := window_of(link, packet)):
            return Verdict.NO_WINDOW
        fits = size <= self.available(window)
        self.spent[window.fid] = (self._spent(window) + (size if fits else 0)) % _MODULUS
        (self.wanted.discard if fits else self.wanted.add)(window.fid)
        return Verdict.SEND if fits else Verdict.NO_CREDIT
