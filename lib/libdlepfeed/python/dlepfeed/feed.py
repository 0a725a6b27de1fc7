"""Following a feed: by iteration, in batches, or from an event loop."""
from __future__ import annotations

import errno
import math
import time
from collections.abc import AsyncIterator, Iterator

from . import _native
from .errors import NoGateway
from .records import Event, EventType, Link, Modem, Neighbor, Snapshot

# A signal that comes just before a sleep does not end it, so no sleep is longer than this.
_SLICE_S = 0.25


async def readable(fd: int, timeout: float | None = None) -> None:
    """Returns when `fd` is readable, or after the time-out."""
    import asyncio  # here, because it is slow to load and most consumers do without

    loop = asyncio.get_running_loop()
    ready = asyncio.Event()
    timer = None if timeout is None else loop.call_later(timeout, ready.set)
    loop.add_reader(fd, ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(fd)
        if timer:
            timer.cancel()


class Feed:
    """The events of the gateway with that --name, for one thread at a time.

    With `wait` it opens even if no gateway runs, and is silent until one does. With `view` it
    keeps a copy of every link for `links` and `find`. `owner` is one more user id to trust.
    With `link_ids` it also reports the links behind a MAC that have a `link_id` (RFC 8703).
    """

    def __init__(self, name: str = "dlepgw", *, wait: bool = False, view: bool = True,
                 link_ids: bool = False, owner: int | None = None) -> None:
        self._handle: _native.Reader | None = _native.open(name, wait, view, link_ids,
                                                           -1 if owner is None else owner)
        self._unread: Iterator[Event] = iter(())  # what a loop that was left had not reached

    @property
    def _reader(self) -> _native.Reader:
        if self._handle is None:
            raise ValueError("the feed is closed")
        return self._handle

    def close(self) -> None:
        self._handle = None
        self._unread = iter(())

    def __enter__(self) -> Feed:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, timeout: float | None = None) -> list[Event]:
        """The next events. Only after `timeout` seconds without any is the list empty."""
        events = list(self._unread) or _native.read(self._reader, 0)
        if events:
            return events
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while not events and (left := deadline - time.monotonic()) > 0:
            events = _native.read(self._reader, math.ceil(min(left, _SLICE_S) * 1000))
        return events

    def __iter__(self) -> Iterator[Event]:
        """Never ends. A loop that is left loses nothing: the next one goes on from there."""
        while True:
            self._unread = iter(self.read())
            yield from self._unread

    async def __aiter__(self) -> AsyncIterator[Event]:
        while True:
            self._unread = iter(self.read(0))
            for event in self._unread:
                yield event
            await readable(self.fileno())  # also when there is more, to give other tasks a turn

    def fileno(self) -> int:
        """For an event loop. When it is readable, call `read(0)` until that returns nothing."""
        return _native.fileno(self._reader)

    def sync(self) -> None:
        """Skips the events up to the next `synced`, after which the view is complete."""
        for event in self:
            if event.type is EventType.SYNCED:
                return
            if event.type in (EventType.GATEWAY_LOST, EventType.GATEWAY_STOPPED):
                raise NoGateway(errno.ECONNRESET, "the gateway ended before its state was read")

    # The view is what all batches so far add up to. In a loop it is ahead by the rest of one.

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
