"""Waiting for conditions, and work in the background."""
import os
import select
import socket
import threading
import time

PATIENCE_S = float(os.environ.get("PATIENCE_S", 30))  # reached only by a test that fails


def until(condition, what="the condition"):
    """Calls `condition` until its result is true, and returns that."""
    deadline = time.monotonic() + PATIENCE_S
    pause = 0.005
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


class Pump:
    """A thread that calls `handlers[source]()` whenever a source is readable, until closed."""

    def __init__(self, handlers):
        self._stop, self._stopped = socket.socketpair()
        self._thread = threading.Thread(target=self._run, args=[handlers], daemon=True)
        self._thread.start()

    def _run(self, handlers):
        while self._stopped not in (ready := select.select([self._stopped, *handlers], [], [])[0]):
            for source in ready:
                handlers[source]()

    def close(self):
        self._stop.close()
        self._thread.join()
        self._stopped.close()
