"""Several workers at once. bench-fed is the gateway, with a fleet inside each worker's thread."""
import json
import os
import signal
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from . import network
from .machine import Cpus
from .measure import Figures
from .process import PATIENCE_S, Child, Failure, output, program, wait_until
from .rig import Setup, await_view
from .turns import LONG_HEARTBEAT, Turns, summarize

FED = "dlepgw, no port"
START_S = 8  # about what the gateways take to start, under load already


class FedGateway:
    """It is flat out from its start, whenever it is not suspended."""

    def __init__(self, setup: Setup, cpus: list[int], stack: ExitStack) -> None:
        self.workers = len(cpus)
        self._stack = stack
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dlepgw-")))
        self._name = f"bench-{os.getpid()}-{self.workers}"
        modems = [f"--modem={network.FIRST_MODEM + i}" for i in range(setup.modems)]
        self.child = self._start("bench-fed", [
            setup.load.fleet.get("profile", "none"), str(setup.modems), str(setup.destinations),
            setup.fleet["per-write"], "--name", self._name, "--interface", "fed0",
            "--address", network.ROUTER_CIDR, *modems, *setup.gateway_settings(cpus)])
        if not wait_until(lambda: self._holds(setup.total), PATIENCE_S):
            raise self.child.failure("did not take all of the destinations")

    def _start(self, name: str, arguments: list[str]) -> Child:
        child = Child(name, [program(name), *arguments], self._folder)
        self._stack.callback(child.stop)
        return child

    def _holds(self, destinations: int) -> bool:
        self.child.check_alive()
        with suppress(Failure):  # until it answers
            return self.counters()["destinations"] == destinations
        return False

    def counters(self) -> dict[str, int]:
        counters: dict[str, int] = json.loads(
            output([program("dlepctl"), "--name", self._name, "show", "counters", "--json"]))
        return counters

    def turn(self, seconds: float) -> Figures:
        self.child.signal(signal.SIGCONT)
        before, start = self.counters(), time.monotonic()
        time.sleep(seconds)
        work = {key: value - before[key] for key, value in self.counters().items()}
        wall_s = time.monotonic() - start
        self.child.signal(signal.SIGSTOP)
        if work["fed_updates"] == 0:
            raise self.child.failure("took no update")
        return {"busy_ns": work["fed_worker_ns"] / work["fed_updates"],
                "updates_per_s": work["fed_updates"] / wall_s}

    def stop_load(self) -> dict[str, int]:
        """Returns the sums of the workers' fleets."""
        self.child.signal(signal.SIGCONT)
        self.child.signal(signal.SIGUSR1)
        parts = [self.child.receive() for _ in range(self.workers)]
        return {key: sum(part[key] for part in parts) for key in parts[0]}

    def verify(self, sent: dict[str, int]) -> None:
        counters = self.counters()
        if counters["sessions_ended"] or counters["updates_in"] != sent["updates"]:
            raise Failure(f"{counters['sessions_ended']:,} sessions ended; {sent['updates']:,} "
                          f"updates were sent, and {counters['updates_in']:,} applied")
        await_view(self._start("bench-consumer", [self._name]), self.child,
                   {"event": "digest", "modems": sent["modems"],
                    "destinations": sent["destinations"], "digest": f"{sent['sum'] % 2**64:016x}"})


def at_once(setup: Setup, counts: list[int], turns: Turns) -> list[Figures]:
    """Figures for each count of workers. `setup` is one worker's share of the fleet."""
    cpus = Cpus.allowed()
    settings = {"hysteresis.settle": f"{START_S + turns.settle_s(len(counts)):.3f}s",
                "dlep.heartbeat-interval": LONG_HEARTBEAT, **setup.settings}
    with ExitStack() as stack:
        gateways = []
        for count in counts:
            gateways.append(FedGateway(
                replace(setup, modems=count * setup.modems, settings=settings),
                [cpus.router, cpus.fleet, *cpus.spare][:count], stack))
            gateways[-1].child.signal(signal.SIGSTOP)
        rounds = [[gateway.turn(turns.load_s) for gateway in gateways] for _ in range(turns.count)]
        for gateway, sent in [(gateway, gateway.stop_load()) for gateway in gateways]:
            gateway.verify(sent)
    return summarize([[*run] for run in zip(*rounds)])
