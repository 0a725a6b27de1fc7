"""Waiting for the descriptor of a native handle, by any number of threads and tasks.

Each waiter holds the handle, so the descriptor stays open, and its number is not reused, until the
last has left. Whoever ends a feed or a call leaves the descriptor readable, which wakes them all.
"""
from __future__ import annotations

import os
import selectors
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop, Future

# A signal that comes just before a sleep does not end it, so no sleep is longer than this.
SLICE_S = 0.25


def _wake(futures: set[Future[None]]) -> None:
    for future in futures:
        if not future.done():
            future.set_result(None)


class Waiters:
    def __init__(self) -> None:
        # A loop has one callback for a descriptor, so its tasks share it.
        self._tasks: dict[tuple[AbstractEventLoop, int], set[Future[None]]] = {}
        self._threads = 0

    def sleep(self, handle: object, fd: int, timeout: float) -> None:
        """Blocks for a slice at most. Under eventlet's monkey patch, other green threads run."""
        # Eventlet allows one reader for a descriptor.
        watched = os.dup(fd) if self._threads else fd
        self._threads += 1
        try:
            # poll needs no descriptor of its own. Eventlet removes it, and replaces the default.
            with getattr(selectors, "PollSelector", selectors.DefaultSelector)() as selector:
                selector.register(watched, selectors.EVENT_READ)
                selector.select(min(timeout, SLICE_S))
        finally:
            self._threads -= 1
            if watched != fd:
                os.close(watched)
            del handle  # a traceback would keep it open

    async def readable(self, handle: object, fd: int, timeout: float | None = None) -> None:
        """Returns when `fd` is readable or after the time-out, and always gives others a turn."""
        import asyncio  # here, because it is slow to load and most consumers do without

        loop, process = asyncio.get_running_loop(), os.getpid()
        futures, future = self._tasks.setdefault((loop, fd), set()), loop.create_future()
        timer = None if timeout is None else loop.call_later(timeout, _wake, {future})
        try:
            futures.add(future)
            if len(futures) == 1:
                loop.add_reader(fd, _wake, futures)
            await future
        finally:
            futures.discard(future)
            if timer:
                timer.cancel()
            # A forked child that collects this task shares its parent's epoll instance.
            if not futures and os.getpid() == process:
                del self._tasks[loop, fd]
                loop.remove_reader(fd)
            del handle
