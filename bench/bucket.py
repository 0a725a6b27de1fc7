"""How fast dlep-nats fills and rewrites a bucket, against a bare client that sends the same."""
import json
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

from . import network
from .broker import PORT, URL, Broker
from .controllers import NAME, publishing
from .measure import Figures
from .plan import Case, Plan, Scenario
from .process import PATIENCE_S, ROOT, Child, Failure, output, program, wait_until

OURS, BARE_CLIENT = "dlep-nats", "a bare client"
LOADS = "new keys", "changed keys"
ROUND_RECORDS = 256_000  # that bench-reader publishes at a time
GATEWAY = "bench"


def _await_log(child: Child, words: str) -> int:
    def found() -> bool:
        child.check_alive()
        return words in child.log.read_text()
    if not wait_until(found, PATIENCE_S, 0.005):
        raise child.failure(f"never said '{words}'")
    return time.monotonic_ns()


def _figures(links: int, time_ns: float, server: Child) -> Figures:
    return {"records_per_s": 1e9 * links / time_ns, "memory_mib": server.resident_bytes() / 2**20}


def _mirror(folder: Path, prefix: list[str], server: Child, links: int) -> Figures:
    """From the end of its listing until the last write is acknowledged."""
    launch_ns = time.monotonic_ns()
    mirror = Child("dlep-nats", [program("dlep-nats"), "--name", NAME, "--gateway", GATEWAY,
                                 "--server", URL], folder, prefix)
    try:
        start_ns = _await_log(mirror, "keys differ")
        cpu_ns = mirror.cpu_ns()
        time_ns = _await_log(mirror, "up to date") - start_ns
        if "retrying" in mirror.log.read_text():
            raise mirror.failure("lost its server")
        return {**_figures(links, time_ns, server), "start_s": (start_ns - launch_ns) / 1e9,
                "busy_percent": 100 * (mirror.cpu_ns() - cpu_ns) / time_ns}
    finally:
        mirror.stop()


def _compose(path: Path) -> None:
    """The feed's links as the bytes that write them."""
    command = [program("dlepctl"), "--name", NAME, "watch", "--once", "--json"]
    start = b'{"event":"up",'
    with subprocess.Popen(command, stdout=subprocess.PIPE) as watch, path.open("wb") as file:
        assert watch.stdout
        for line in watch.stdout:
            if line.startswith(start):
                link = json.loads(line)
                value = b"{" + line[line.index(b'"modem":'):].rstrip()
                key = f"{link['modem']}_{link['port']}_{link['interface']}".replace(".", "-")
                key += "." + link["mac"].replace(":", "-")
                file.write(f"PUB $KV.dlep.{GATEWAY}.link.{key} r {len(value)}\r\n".encode()
                           + value + b"\r\n")


def _send_bare(path: Path, links: int) -> None:
    """Runs in the server's namespace: one sendfile, and a count of the acknowledgements."""
    config = json.dumps({"name": "KV_dlep", "subjects": ["$KV.dlep.>"], "max_msgs_per_subject": 1,
                         "discard": "new", "allow_rollup_hdrs": True, "deny_delete": True,
                         "allow_direct": True})
    with socket.create_connection(("127.0.0.1", PORT)) as server, path.open("rb") as file:
        def receive(wanted: bytes, count: int) -> None:
            tail = b""
            while count > 0:
                data = tail + server.recv(1 << 20)
                if len(data) == len(tail) or b'"error"' in data:
                    raise Failure(f"the server says {data[:200]!r}")
                count -= data.count(wanted)
                tail = data[1 - len(wanted):]
        server.sendall(f'CONNECT {{"verbose":false}}\r\nSUB r 1\r\nPUB '
                       f"$JS.API.STREAM.CREATE.KV_dlep r {len(config)}\r\n{config}\r\n".encode())
        receive(b'"created"', 1)
        start_ns = time.monotonic_ns()
        threading.Thread(target=server.sendfile, args=[file], daemon=True).start()
        receive(b'"seq":', links)
        print(time.monotonic_ns() - start_ns)


def _bare(folder: Path, prefix: list[str], server: Child, links: int) -> Figures:
    _compose(folder / "writes")
    time_ns = output([*prefix, "env", "-C", str(ROOT), sys.executable, "-B", "-m", __name__,
                      str(folder / "writes"), str(links)])
    return _figures(links, int(time_ns), server)


def compare(links: int) -> list[Figures]:
    """Each has a server of its own, with a bucket on disk, and they take turns."""
    figures = []
    with publishing(links) as (stack, folder, writer):
        runs = []
        for run in _mirror, _bare:
            own = folder / run.__name__
            own.mkdir()
            prefix = network.namespace(stack, own, "namespace", [])[1]
            broker = Broker(stack, own, prefix)
            broker.start()
            runs.append((run, own, prefix, broker.server))
        for _ in LOADS:
            figures += [run(own, prefix, server, links) for run, own, prefix, server in runs]
            for _round in range(-(-links // ROUND_RECORDS)):
                writer.send("\n")
                writer.receive()
    return figures


def scenario(plan: Plan) -> Scenario:
    def case(links: int) -> Case:
        return Case([(series, f"{links:,} {load}") for load in LOADS
                     for series in (OURS, BARE_CLIENT)], lambda: compare(links))
    return Scenario("Writes to a NATS bucket", "writing",
                    ["records_per_s", "busy_percent", "start_s", "memory_mib"],
                    [case(plan.pick(100_000, 10_000))], loads=[])


if __name__ == "__main__":
    _send_bare(Path(sys.argv[1]), int(sys.argv[2]))
