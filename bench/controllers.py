"""Measurements of the feed's consumers: records a second, and the time that a failover takes."""
import os
import select
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

from . import measure, network
from .machine import Cpus
from .measure import Figures, Timing
from .process import PATIENCE_S, Child, Failure, pinned, program, wait_until
from .rig import Rig, Setup, running
from .switch import PYTHON, RADIOS, Switch

MAC = "02:00:00:00:01:01"
GOOD = "cdrt=40M latency=2ms rlqr=90"
FAIR = "cdrt=10M latency=5ms rlqr=80"
ROUNDS = 5
IDLE_S = 0.02  # before each Down, so that it finds every process asleep
UPS_AT_ONCE = 1000
COUNT_PAUSE_S = 2e-6  # for each flow
NAME = f"bench-{os.getpid()}"
READERS = {
    "C": [program("bench-reader"), "read"],
    "C, with the view": [program("bench-reader"), "view"],
    "Python": [*PYTHON, str(Path(__file__).with_name("reader.py"))],
}


def _rate(ns_per_record: float) -> Figures:
    return {"records_per_s": 1e9 / ns_per_record, "record_ns": ns_per_record}


def _start(stack: ExitStack, folder: Path, name: str, command: list[str]) -> Child:
    child = Child(name, command, folder)
    stack.callback(child.stop)
    return child


@contextmanager
def publishing(links: int) -> Iterator[tuple[ExitStack, Path, Child]]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dlepgw-")))
        writer = _start(stack, folder, "writer", [*pinned([Cpus.allowed().router]),
                                                  program("bench-reader"), "publish", NAME,
                                                  str(links)])
        writer.receive()
        yield stack, folder, writer


def reader_rate(kind: str, links: int) -> Figures:
    """A bare writer and the reader take turns, each on its CPU, so neither limits the other."""
    times = []
    with publishing(links) as (stack, folder, writer):
        reader = _start(stack, folder, "reader",
                        [*pinned([Cpus.allowed().fleet]), *READERS[kind], NAME])
        reader.send("\n")
        if reader.receive()["records"] != links:
            raise Failure("the reader's snapshot is not whole")
        for _ in range(ROUNDS):
            writer.send("\n")
            written = writer.receive()
            reader.send("\n")
            read = reader.receive()
            if (read["records"], read["sum"]) != (written["records"], written["sum"]):
                raise Failure(f"{written} was written, and {read} read")
            times.append(read["ns"] / read["records"])
    return _rate(median(times))


def worker_rate(setup: Setup, timing: Timing) -> Figures:
    """By its busy time, with no hysteresis, so that the generator is no limit."""
    figures = measure.throughput(replace(setup, settings={"hysteresis.enabled": "off"}), timing)
    return _rate(figures["busy_ns"] * 100 / figures["published_percent"])


def _steer(stack: ExitStack, rig: Rig, *arguments: str) -> Switch:
    switch = Switch(stack, rig.folder, network.namespace(stack, rig.folder, "switch", [])[1])
    switch.start_controller("--dlep-name", rig.name, *arguments, *(
        f"--dlep-port={network.FIRST_MODEM + i}={port}" for i, port in enumerate(RADIOS)))
    return switch


@contextmanager
def steered(settings: dict[str, str], *arguments: str) -> Iterator[tuple[Rig, Switch]]:
    """Two modems that reach MAC, and a switch that sends its frames to the first, the better."""
    setup = Setup(len(RADIOS), 0, settings=settings, fleet={"rate": "0"}, spin=False)
    with running(setup) as rig, ExitStack() as stack:
        rig.ask("modem 2", f"up {MAC} {FAIR}", "modem 1", f"up {MAC} {GOOD}", "ready")
        switch = _steer(stack, rig, *arguments)
        await_port(switch, RADIOS[0])
        yield rig, switch


def _loss_ms(destinations: int) -> list[float]:
    def await_flows(port: str, count: int = destinations) -> None:
        # Counting costs the switch time for each flow, so the pause grows with their number too.
        if not wait_until(lambda: switch.count(f"out_port={port}") == count, PATIENCE_S,
                          destinations * COUNT_PAUSE_S):
            raise Failure(f"{port} does not get {count:,} flows")

    macs = ["02:01:" + number.to_bytes(4, "big").hex(":") for number in range(destinations)]
    setup = Setup(len(RADIOS), 0, fleet={"rate": "0"}, spin=False)
    with running(setup) as rig, ExitStack() as stack:
        for modem, metrics in (2, FAIR), (1, GOOD):
            for at in range(0, destinations, UPS_AT_ONCE):
                rig.ask(f"modem {modem}",
                        *(f"up {mac} {metrics}" for mac in macs[at:at + UPS_AT_ONCE]), "ready")
        switch = _steer(stack, rig, "--dlep-hold=0")
        await_flows(RADIOS[0])
        if switch.count(f"out_port={RADIOS[1]}"):
            raise Failure("some flows have moved before the loss")
        times_ms = []
        for modem, left in (1, destinations), (2, 0):
            start_ns = time.monotonic_ns()
            rig.tell(f"modem {modem}", "reboot 60m")
            await_flows(RADIOS[1], left)
            times_ms.append((time.monotonic_ns() - start_ns) / 1e6)
    return times_ms


def modem_loss(sizes: list[int]) -> list[Figures]:
    """For each size, until every flow has moved; and then, for each, until every flow is gone."""
    return [{"all_flows_ms": time_ms, "flow_us": time_ms * 1e3 / size,
             "relative_time": time_ms / times_ms[0]}
            for times_ms in zip(*map(_loss_ms, sizes)) for size, time_ms in zip(sizes, times_ms)]


def await_port(switch: Switch, port: str) -> int:
    """Returns when the first frame left by it."""
    switch.probe(MAC, port)
    taken, time_ns = switch.arrival()
    if taken != port:
        raise Failure(f"frames leave by {taken}, and not by {port}")
    return time_ns


def _await_flow(monitor: "subprocess.Popen[bytes]", port: str) -> int:
    assert monitor.stdout
    text = b""
    while f"output:{port}".encode() not in text:
        ready = select.select([monitor.stdout], [], [], PATIENCE_S)[0]
        if not ready or not (data := monitor.stdout.read(65536)):
            raise Failure(f"the switch reports no flow to {port}")
        text += data
    return time.monotonic_ns()


def failover(samples: int) -> list[Figures]:
    """From the command to dlepsim until the switch reports the flow, and until a frame takes it."""
    flow_ns: list[int] = []
    frame_ns: list[int] = []
    with steered({"dampening.enabled": "off"}, "--dlep-hold=0") as (rig, switch), subprocess.Popen(
            switch.ofctl_command("monitor", f"watch:dl_dst={MAC}"), stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, bufsize=0) as monitor:
        try:
            _await_flow(monitor, RADIOS[0])
            for times in [flow_ns, frame_ns] * samples:
                time.sleep(IDLE_S)
                start_ns = time.monotonic_ns()
                rig.tell(f"down {MAC}")
                framed_ns = await_port(switch, RADIOS[1]) if times is frame_ns else 0
                changed_ns = _await_flow(monitor, RADIOS[1])
                times.append((framed_ns or changed_ns) - start_ns)
                rig.tell(f"up {MAC} {GOOD}")
                _await_flow(monitor, RADIOS[0])
                await_port(switch, RADIOS[0])
        finally:
            monitor.terminate()
    return [{"p50_us": median(times) / 1e3, "max_us": max(times) / 1e3, "samples": len(times)}
            for times in (flow_ns, frame_ns)]
