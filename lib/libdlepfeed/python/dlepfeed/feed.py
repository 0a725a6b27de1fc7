"""Following a feed: by iteration, in batches, or from an event loop."""
from __future__ import annotations

import errno
import math
import os
import sys
import time

from . import _native
from .errors import NoGateway, Timeout
from .records import Event, EventType, Link, Modem, Neighbor, Snapshot
from .waiting import SLICE_S, Waiters

_ENDED = EventType.GATEWAY_LOST, EventType.GATEWAY_STOPPED


class Feed:
    """The events of the gateway with that --name, for one thread at a time.

    With `wait` it opens even if no gateway runs, and is silent until one does. With `view` it
    keeps a copy of every link for `links` and `find`. `owner` is one more user id to trust.
    With `link_ids` it also reports the links behind a MAC that have a `link_id` (RFC 8703).
    With `graceful` it reports only the differences across a restart of the gateway; until they
    are confirmed, records stay in the view with `stale` set (see DLEPFEED_GRACEFUL in dlepfeed.h).

    Any thread, task or signal handler may close it, and a reader then gets a ValueError. A forked
    child has a copy of its own, which goes on from where the parent was.
    """

    def __init__(self, name: str = "dlepgw", *, wait: bool = False, view: bool = True,
                 link_ids: bool = False, graceful: bool = False, owner: int | None = None) -> None:
        self._handle: _native.Reader | None = _native.open(name, wait, view, link_ids, graceful,
                                                           -1 if owner is None else owner)
        self._waits = wait
        # The library appends to this, and events leave it by statements that make no call. Python
        # runs signal handlers only at calls and loops, so a KeyboardInterrupt loses no event.
        self._unread: list[Event] = []
        self._waiters = Waiters()
        self._descriptors: dict[int, int] = {}  # by process

    @property
    def _reader(self) -> _native.Reader:
        if self._handle is None:
            raise ValueError("the feed is closed")
        return self._handle

    def close(self) -> None:
        handle, self._handle, self._unread = self._handle, None, []
        if handle is not None and (fd := self._descriptors.get(os.getpid())) is not None:
            # It is an eventfd. This wakes the waiters, and the last to leave frees the handle.
            os.write(fd, (1).to_bytes(8, sys.byteorder))

    def __enter__(self) -> Feed:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _fetch(self, timeout: float | None) -> bool:
        """Whether there are unread events, after waiting that long for some."""
        if not self._unread:
            _native.read(self._reader, 0, self._unread)
        if not self._unread and timeout != 0:
            deadline = math.inf if timeout is None else time.monotonic() + timeout
            while not self._unread and (left := deadline - time.monotonic()) > 0:
                _native.read(self._reader, math.ceil(min(left, SLICE_S) * 1000), self._unread)
        return bool(self._unread)

    def read(self, timeout: float | None = None) -> list[Event]:
        """The next events. Only after `timeout` seconds without any is the list empty."""
        self._fetch(timeout)
        events, self._unread = self._unread, []
        return events

    def __iter__(self) -> Feed:
        """Never ends. A loop that is left loses nothing: the next one goes on from there."""
        return self

    def __next__(self) -> Event:
        while not self._unread:
            self._fetch(None)
        event = self._unread[0]
        del self._unread[0]
        return event

    def __aiter__(self) -> Feed:
        """Each event goes to one of the tasks that iterate. A cancelled one loses nothing."""
        return self

    async def __anext__(self) -> Event:
        while not self._unread:
            # Also when there is more, to give other tasks a turn.
            await self._waiters.readable(self._reader, self.fileno())
            self._fetch(0)
        return self.__next__()

    def fileno(self) -> int:
        """For an event loop. When it is readable, call `read(0)` until that returns nothing."""
        if (process := os.getpid()) not in self._descriptors:
            self._descriptors[process] = _native.fileno(self._reader)
        self._reader  # only now, so that a close either sees the descriptor or is seen here
        return self._descriptors[process]

    def sync(self, timeout: float | None = None) -> None:
        """Skips events until the view is complete and has all that was published before the call.

        Without a gateway it raises NoGateway, but a feed opened with `wait` waits for the next
        one unless this call saw the last one end.
        """
        start_ns, saw_end = time.monotonic_ns(), False
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            complete = _native.phase(self._reader) is EventType.SYNCED
            # A slice is long enough for the library to notice a new gateway.
            events = self.read(0 if complete else min(SLICE_S, deadline - time.monotonic()))
            saw_end = saw_end or any(event.type in _ENDED for event in events)
            phase = _native.phase(self._reader)
            is_current = not events or any(event.time_ns >= start_ns for event in events)
            if phase is EventType.SYNCED and is_current:
                self._unread = self._after_synced(events)
                return
            if phase in _ENDED and not events and (saw_end or not self._waits):
                raise NoGateway(errno.ECONNRESET, "the gateway has ended, so the view is stale")
            if time.monotonic() >= deadline:
                raise Timeout(errno.ETIMEDOUT, "no gateway's state was read in time")

    @staticmethod
    def _after_synced(events: list[Event]) -> list[Event]:
        """The live changes that came in one batch with the end of a snapshot are not skipped."""
        ends = [at for at, event in enumerate(events) if event.type is EventType.SYNCED]
        return events[ends[-1] + 1:] if ends else []

    def drop_stale(self) -> None:
        """Gives up all that is stale. The next events are the Downs, with or without a gateway."""
        _native.drop_stale(self._reader)

    # The view is what all batches so far add up to. In a loop it is ahead by the rest of one.

    def stale_count(self) -> int:
        """How many modems, links and neighbours are stale."""
        return _native.stale_count(self._reader)

    def modems(self) -> list[Modem]:
        return _native.modems(self._reader)

    def links(self) -> list[Link]:
        return _native.links(self._reader, None)

    def neighbors(self) -> list[Neighbor]:
        return _native.neighbors(self._reader)

    def find(self, mac: str) -> list[Link]:
        """The links to one MAC, across all modems."""
        return _native.links(self._reader, mac)


def snapshot(name: str = "dlepgw", *, link_ids: bool = False, owner: int | None = None) -> Snapshot:
    """The modems, links and neighbours that a gateway publishes now."""
    with Feed(name, link_ids=link_ids, owner=owner) as feed:
        feed.sync()
        return Snapshot(feed.modems(), feed.links(), neighbors=tuple(feed.neighbors()))
