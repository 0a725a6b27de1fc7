"""Child processes that are talked to in JSON lines, measured, and never left behind."""
import json
import os
import select
import signal
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("BUILD", ROOT / "build")).resolve()
PATIENCE_S = 120.0

Record = dict[str, Any]


class Failure(Exception):
    """A run went wrong, and gives no figure."""


def program(name: str, build: Path = BUILD) -> str:
    folder = build / "bench" if name.startswith("bench-") else build / "app" / name
    return str(folder / name)


def pinned(cpus: Iterable[int]) -> list[str]:
    return ["taskset", "--cpu-list", ",".join(map(str, cpus))]


def output(command: Sequence[str], stdin: str = "") -> str:
    """Runs a command to its end."""
    try:
        result = subprocess.run(command, input=stdin, capture_output=True, text=True,
                                errors="replace", timeout=PATIENCE_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Failure(str(error)) from error
    if result.returncode != 0:
        raise Failure(f"{' '.join(command)}: {result.stderr.strip()}")
    return result.stdout


def wait_until(condition: Callable[[], bool], limit_s: float, interval_s: float = 0.05) -> bool:
    deadline = time.monotonic() + limit_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(interval_s)
    return True


def run_ns(thread: int) -> int:
    return int(Path(f"/proc/{thread}/task/{thread}/schedstat").read_text().split()[0])


class Child:
    """A process in a group of its own, so that Ctrl-C reaches only us, and we stop it. It stays in
    our session: Linux shares a CPU evenly between sessions, whatever their tasks' priorities."""

    def __init__(self, name: str, command: Sequence[str], folder: Path,
                 prefix: Sequence[str] = (), talks: bool = True) -> None:
        self.name = name
        self.log = folder / f"{name}.log"
        self._unread = b""
        with self.log.open("wb") as log:
            self._process = subprocess.Popen(
                [*prefix, "setpriv", "--pdeathsig", "TERM", *command], bufsize=0,
                stdin=subprocess.PIPE, stdout=subprocess.PIPE if talks else subprocess.DEVNULL,
                stderr=log, process_group=0)
        self.pid = self._process.pid

    def failure(self, what: str) -> Failure:
        last = self.log.read_text(errors="replace").strip().splitlines()[-2:]
        return Failure(f"{self.name} {what}" + (f" ({' / '.join(last)})" if last else ""))

    def check_alive(self) -> None:
        if self._process.poll() is not None:
            raise self.failure(f"exited with status {self._process.returncode}")

    def send(self, text: str) -> None:
        assert self._process.stdin
        try:
            self._process.stdin.write(text.encode())
        except BrokenPipeError:
            raise self.failure("has exited") from None

    def receive(self, watch: Callable[[], None] = lambda: None) -> Record:
        """The next line. `watch` is called while waiting, and may give up by raising."""
        assert self._process.stdout
        deadline = time.monotonic() + PATIENCE_S
        while b"\n" not in self._unread:
            if select.select([self._process.stdout], [], [], 0.5)[0]:
                data = self._process.stdout.read(65536)
                if not data:
                    raise self.failure("has exited")
                self._unread += data
            elif time.monotonic() > deadline:
                raise self.failure(f"got no further in {PATIENCE_S:.0f} s")
            else:
                watch()
        line, self._unread = self._unread.split(b"\n", 1)
        record: Record = json.loads(line)
        return record

    def _family(self) -> list[list[str]]:
        """proc(5)'s stat fields, from the state on, of each process in the child's group."""
        family = []
        for path in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                fields = path.read_text(errors="replace").rpartition(")")[2].split()
                if int(fields[2]) == self.pid:
                    family.append(fields)
        return family

    def cpu_ns(self) -> float:
        ticks = sum(int(fields[11]) + int(fields[12]) for fields in self._family())
        return ticks * 1e9 / os.sysconf("SC_CLK_TCK")

    def threads(self) -> list[int]:
        return [int(path.name) for path in Path(f"/proc/{self.pid}/task").iterdir()]

    def waited_ns(self) -> int:
        """How long its threads were ready to run while something else had their CPU."""
        waited = 0
        for path in Path(f"/proc/{self.pid}/task").glob("*/schedstat"):
            with suppress(OSError):
                waited += int(path.read_text().split()[1])
        return waited

    def resident_bytes(self) -> int:
        """Shared memory that it has touched is included."""
        return sum(int(fields[21]) for fields in self._family()) * os.sysconf("SC_PAGE_SIZE")

    def signal(self, number: int) -> None:
        if self._process.poll() is None:
            os.killpg(self.pid, number)

    def stop(self, gently: bool = True) -> None:
        self.signal(signal.SIGCONT)
        for number in (signal.SIGTERM, signal.SIGKILL)[not gently:]:
            self.signal(number)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(10)
        for pipe in (self._process.stdin, self._process.stdout):
            if pipe:
                pipe.close()
