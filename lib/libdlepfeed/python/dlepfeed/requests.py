"""The router's requests to a modem, through the gateway's control socket."""
from __future__ import annotations

import errno
import math
import os
import time
from collections.abc import Generator, Sequence
from typing import Any

from . import _native
from .errors import BadArgument, Error, Timeout
from .flow import Ledger
from .records import Answer, Metrics, Modem
from .waiting import Waiters

_LONGEST_TIMEOUT_S = 3600
_CHECK_S = 2  # how often a task lets the library see whether the gateway hangs
_HOP_CONTROLS = (None, "reset", "terminate", "direct", "suppress")  # enum dlepfeed_hop_control
_DIRECTIONS = (None, "received", "received-group", "sent")  # enum dlepfeed_data_direction


class Call:
    """A request that has been sent. Take its `result()`, await it, or poll its `fileno()`.

    Any number of threads and tasks may wait for it, and one that gives up disturbs no other.
    """

    def __init__(self, pending: _native.Pending, fd: int) -> None:
        self._state: _native.Pending | Answer | Error = pending
        self._fd = fd
        self._process = os.getpid()
        self._waiters = Waiters()

    def fileno(self) -> int:
        """Readable when `poll` has something to do. It is closed once that has the outcome."""
        return self._fd

    def _advance(self) -> _native.Pending | Answer | Error:
        """The library repeats an outcome, so a race or an interruption here loses nothing."""
        state = self._state
        if isinstance(state, (Answer, Error)):
            return state
        if os.getpid() != self._process:
            raise RuntimeError("the answer goes to the process that sent the request")
        try:
            outcome: Answer | Error | None = _native.call_finish(state)
        except Error as error:
            outcome = error.with_traceback(None)  # which would keep the connection open
        if outcome is not None and self._state is state:
            self._state, self._fd = outcome, -1
        return self._state

    def poll(self) -> Answer | None:
        """The answer, or None if there is none yet. A failure is raised."""
        state = self._advance()
        if isinstance(state, Error):
            raise state
        return state if isinstance(state, Answer) else None

    def result(self, timeout: float | None = None) -> Answer:
        """Sleeps until the answer. Under eventlet's monkey patch, other green threads run.

        After `timeout` seconds it raises Timeout, and the call can still be waited for.
        """
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while (answer := self.poll()) is None:
            if not (left := deadline - time.monotonic()) > 0:
                raise Timeout(errno.ETIMEDOUT, "there is no answer yet")
            state, fd = self._state, self._fd
            if fd >= 0:
                self._waiters.sleep(state, fd, left)
            del state
        return answer

    def __await__(self) -> Generator[Any, None, Answer]:
        while (answer := self.poll()) is None:
            state, fd = self._state, self._fd
            if fd >= 0:
                yield from self._waiters.readable(state, fd, _CHECK_S).__await__()
            del state
        return answer


class Gateway:
    """Sends requests through the gateway with that --name. It holds no connection.

    A modem is a Modem or "HOST[:PORT][%INTERFACE]". `timeout` is how many seconds a modem has to
    answer; by default the gateway's dlep.request-timeout. A destination with a link identifier
    needs its `link_id`. `hop_control` is "reset" or "suppress", or for one destination also
    "direct" or "terminate" (RFC 8629).
    """

    def __init__(self, name: str = "dlepgw", *, timeout: float | None = None) -> None:
        if timeout is not None and not 0 < timeout <= _LONGEST_TIMEOUT_S:
            raise BadArgument(errno.EINVAL, "a time-out is above zero, and an hour at most")
        self._name = name
        self._timeout = timeout

    def _start(self, kind: int, modem: Modem | str, mac: str | None = None,
               metrics: Metrics = Metrics(), add: Sequence[str] = (),
               drop: Sequence[str] = (), link_id: str | None = None,
               hop_control: str | None = None) -> Call:
        if hop_control not in _HOP_CONTROLS:
            raise BadArgument(errno.EINVAL, "hop_control is reset, terminate, direct or suppress")
        pending, fd = _native.call_start(
            self._name, kind, modem.name if isinstance(modem, Modem) else modem, mac, link_id or "",
            math.ceil((self._timeout or 0) * 1000), metrics, add, drop,
            _HOP_CONTROLS.index(hop_control))
        return Call(pending, fd)

    def request_link(self, modem: Modem | str, mac: str, *, cdrr: int | None = None,
                     cdrt: int | None = None, latency: int | None = None,
                     latency_min: int | None = None, latency_max: int | None = None,
                     hop_control: str | None = None, link_id: str | None = None) -> Call:
        """Link Characteristics Request, in bits a second and microseconds."""
        wanted = Metrics(cdrr=cdrr, cdrt=cdrt, latency=latency, latency_min=latency_min,
                         latency_max=latency_max)
        return self._start(_native.ASK_LINK, modem, mac, wanted, link_id=link_id,
                           hop_control=hop_control)

    def announce(self, modem: Modem | str, mac: str, addresses: Sequence[str] = (), *,
                 link_id: str | None = None) -> Call:
        """Destination Announce."""
        return self._start(_native.ASK_ANNOUNCE, modem, mac, add=addresses, link_id=link_id)

    def down(self, modem: Modem | str, mac: str, *, link_id: str | None = None) -> Call:
        """Destination Down."""
        return self._start(_native.ASK_DOWN, modem, mac, link_id=link_id)

    def update_session(self, modem: Modem | str, *, add: Sequence[str] = (),
                       drop: Sequence[str] = (), hop_control: str | None = None) -> Call:
        """Session Update, with the router's addresses and subnets, or a Hop Control for all."""
        return self._start(_native.ASK_SESSION_UPDATE, modem, add=add, drop=drop,
                           hop_control=hop_control)

    def report(self, ledger: Ledger) -> Call:
        """Tells the gateway what was spent, and has it ask the modem for the `wanted` windows.

        The answer is empty, and credit comes through the feed. A report may be repeated, late or
        lost without harm.
        """
        pending, fd = _native.report_start(
            self._name, ledger.modem_name, math.ceil((self._timeout or 0) * 1000), ledger.epoch,
            [(fid, spent, fid in ledger.wanted) for fid, spent in ledger.spent.items()])
        ledger.wanted.clear()
        return Call(pending, fd)

    def update_destination(self, modem: Modem | str, mac: str, *, add: Sequence[str] = (),
                           drop: Sequence[str] = ()) -> Call:
        """Draft 14's Destination Update from the router. The answer is empty."""
        return self._start(_native.ASK_UPDATE, modem, mac, add=add, drop=drop)

    def report_window(self, modem: Modem | str, mac: str, spent: int, more: bool = False) -> Call:
        """Like `report`, for a destination of draft 14: `spent` is all the bytes since its Up."""
        pending, fd = _native.report_start(
            self._name, modem.name if isinstance(modem, Modem) else modem,
            math.ceil((self._timeout or 0) * 1000), 0, [(0, spent, more)], mac)
        return Call(pending, fd)

    def end_session(self, modem: Modem | str) -> Call:
        """Session Termination."""
        return self._start(_native.ASK_END_SESSION, modem)

    def report_data(self, direction: str, address: str, *, interface: str | None = None,
                    eid: str | None = None) -> Call:
        """Lets data stand in for IPND's beacons: "received", "received-group" or "sent"."""
        if not direction or direction not in _DIRECTIONS:
            raise BadArgument(errno.EINVAL, "the direction is received, received-group or sent")
        pending, fd = _native.data_start(self._name, _DIRECTIONS.index(direction), address,
                                         interface, eid)
        return Call(pending, fd)
