"""A nats-server of our own on a namespace's loopback, for the benchmark and the tests."""
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .process import Child, output, wait_until

PORT = 4222
URL = f"nats://localhost:{PORT}"
START_LIMIT_S = 60.0
SERVER = os.environ.get("NATS_SERVER", "nats-server")  # the path of another version


class Broker:
    """`prefix` is a command that enters a network namespace of the caller's own."""

    def __init__(self, stack: ExitStack, folder: Path, prefix: Sequence[str],
                 arguments: Sequence[str] = ()) -> None:
        self.store = folder / "jetstream"
        self._stack, self._folder, self._arguments = stack, folder, arguments
        self._prefix = [*prefix, "env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"]
        output([*self._prefix, "ip", "link", "set", "lo", "up"])

    def start(self) -> None:
        """Starts it, or starts it again on the same store."""
        server = self.server = Child(
            "nats-server", [SERVER, "--addr", "127.0.0.1", "--port", str(PORT),
                            "--jetstream", "--store_dir", str(self.store), *self._arguments],
            self._folder, self._prefix, talks=False)
        self._stack.callback(server.stop)

        def is_ready() -> bool:
            server.check_alive()
            return "Server is ready" in server.log.read_text()
        if not wait_until(is_ready, START_LIMIT_S, 0.01):
            raise server.failure("does not start")
