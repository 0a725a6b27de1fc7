"""One run's router, fleet and consumers: started, driven, checked against the truth, stopped."""
import json
import os
import signal
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

from . import network
from .loads import BARE, Load
from .machine import REAL_TIME, Cpus, may_use_real_time
from .process import BUILD, Child, Failure, Record, output, pinned, program, wait_until

PROBE_LINKS = 1000  # lib/sim's SIM_PROBE_LINKS
START_LIMIT_S = 30.0
# A view has this long to converge, on top of the time for each million destinations.
CONVERGE_LIMIT_S = 30.0
CONVERGE_S_PER_MILLION = 3.0


class Route(Enum):
    """The router under test, and its link to the fleet."""
    MEMIF = "dlepgw, memif"
    CHOSEN = "dlepgw, its own choice, veth"
    XDP = "dlepgw, AF_XDP, veth"
    PACKET = "dlepgw, af_packet, veth"
    KERNEL = "dlepgw --io kernel, veth"
    OTHER = "other router, veth"


PORT_PREFIXES = {Route.CHOSEN: "", Route.XDP: "xdp:", Route.PACKET: "packet:"}


@dataclass(frozen=True)
class Setup:
    modems: int
    destinations: int  # of each modem
    route: Route = Route.MEMIF
    router_command: str = ""  # for Route.OTHER
    settings: Mapping[str, str] = field(default_factory=dict)  # dlepgw's --set
    config: Path | None = None  # dlepgw's --config
    fleet: Mapping[str, str] = field(default_factory=dict)  # dlepsim's options
    consumers: int = 0  # that follow the feed from the start
    graceful: bool = False  # of those
    spin: bool = True
    yields: bool = False  # the fleet sleeps between probes, and has its CPU at once when it wakes
    load: Load = BARE
    wire: network.Wire = network.Wire()
    build: Path = BUILD  # of the gateway
    name: str = ""  # of the gateway, if it matters

    @property
    def total(self) -> int:
        return self.modems * self.destinations

    def gateway_settings(self, cpus: list[int]) -> list[str]:
        # Beyond its generated destinations, a modem has a marker and its share of the probes'.
        each = self.destinations + 2 + PROBE_LINKS // self.modems
        settings = {
            "workers.count": str(len(cpus)),
            "workers.cpus": ",".join(map(str, cpus)),
            "workers.spin": "on" if self.spin else "off",
            "log.level": "warning",
            "dlep.discovery-interval": "1s",
            "dlep.connect-rate": "50000",
            "limits.modems": str(max(self.modems, 16384)),
            "limits.destinations": str(max(each * self.modems, 2_000_000)),
            "limits.destinations-per-modem": str(max(each, 100_000)),
            **self.load.settings,
            **self.settings,
        }
        words = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        return words + (["--config", str(self.config)] if self.config else [])


def await_view(consumer: Child, router: Child, truth: Record) -> None:
    """Fails unless the consumer's digest becomes the truth's."""
    def view() -> Record:
        consumer.send("d")
        return consumer.receive(router.check_alive)

    limit_s = CONVERGE_LIMIT_S + CONVERGE_S_PER_MILLION * truth["destinations"] / 1e6
    if not wait_until(lambda: view() == truth, limit_s):
        raise Failure(f"the consumer's view is {view()}, and the truth {truth}")


class Rig:
    def __init__(self, setup: Setup, stack: ExitStack) -> None:
        self.setup = setup
        self.cpus = Cpus.allowed()
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dlepgw-")))
        self.name = setup.name or f"bench-{os.getpid()}-{self.folder.name.removeprefix('dlepgw-')}"
        self.consumers: list[Child] = []
        self.loaded = time.monotonic()  # when a timed load last ended
        self._stack = stack
        if setup.route is Route.MEMIF:
            self.router_end, self.fleet_end = network.memif(self.folder)
        else:
            self.router_end, self.fleet_end = network.veth(
                stack, self.folder, setup.modems, setup.wire, PORT_PREFIXES.get(setup.route))
        if setup.route is Route.OTHER:
            self._start_other(self.router_end)
        else:
            self._start_gateway()
        for _ in range(setup.consumers):
            self._add_consumer()
        self._start_fleet()

    def start(self, name: str, command: list[str], prefix: list[str], talks: bool = True) -> Child:
        child = Child(name, command, self.folder, prefix, talks)
        self._stack.callback(child.stop)
        return child

    def _start_other(self, end: network.End) -> None:
        command = (self.setup.router_command.replace("{interface}", end.interface)
                   .replace("{address}", network.ROUTER_ADDRESS)
                   .replace("{folder}", str(self.folder)))
        self.router = self.start("router", ["sh", "-c", command],
                                 end.prefix + pinned([self.cpus.router]), talks=False)

    def launch_gateway(self) -> None:
        """In the settings, {folder} stands for the run's own."""
        settings = [word.replace("{folder}", str(self.folder))
                    for word in self.setup.gateway_settings([self.cpus.router])]
        command = [program("dlepgw", self.setup.build), "--name", self.name,
                   *self.router_end.arguments, *settings]
        self.router = self.start("dlepgw", command, self.router_end.prefix, talks=False)

    def _start_gateway(self) -> None:
        self.launch_gateway()
        if not wait_until(self._answers, START_LIMIT_S):
            raise self.router.failure("does not answer dlepctl")

    def _answers(self) -> bool:
        self.router.check_alive()
        try:
            return bool(self.counters())
        except Failure:
            return False

    def _start_fleet(self) -> None:
        setup = self.setup
        options = {"modems": str(setup.modems), "destinations": str(setup.destinations),
                   "scenario": "-", "progress": "0", "tolerate": "all",
                   **setup.load.fleet, **setup.fleet}
        if setup.route is Route.MEMIF:  # a kernel's UDP buffer would drop offers that come so fast
            options["offer-rate"] = "100k"
        command = [program("dlepsim"), "--json", *self.fleet_end.arguments]
        command += [f"--{key}={value}" for key, value in options.items()]
        prefix = pinned([self.cpus.fleet])
        if setup.yields:
            prefix += REAL_TIME if may_use_real_time() else []
        elif self._probes_share_a_cpu():
            prefix += ["chrt", "--idle", "0"]  # the consumer gets their CPU the moment it wakes
        command += ["--spin"] if setup.spin and not setup.yields else []
        self.fleet = self.start("dlepsim", command, self.fleet_end.prefix + prefix)
        self.announced = self.ask("stop", "ready")
        if self.announced["destinations"] != setup.total:
            raise Failure(f"the router accepted {self.announced['destinations']:,} of "
                          f"{setup.total:,} destinations")

    def _add_consumer(self) -> None:
        spin = self.setup.spin and 0 < self.setup.consumers <= len(self.cpus.spare)
        flags = ["--graceful"] if self.setup.graceful else ["--spin"] if spin else []
        command = [program("bench-consumer"), self.name, *flags]
        prefix = pinned(self.cpus.spare or [self.cpus.fleet])
        if self._probes_share_a_cpu() and may_use_real_time():
            prefix += REAL_TIME  # else the generator sometimes keeps the CPU for a scheduler tick
        self.consumers.append(self.start(f"consumer-{len(self.consumers)}", command, prefix))

    def _probes_share_a_cpu(self) -> bool:
        return "probe-rate" in self.setup.fleet and not self.cpus.spare

    def suspend(self) -> None:
        """Leaves the CPUs to another rig."""
        self._signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._signal(signal.SIGCONT)

    def _signal(self, number: int) -> None:
        for child in [self.fleet, self.router, *self.consumers]:
            child.signal(number)

    def dlepctl(self, *arguments: str) -> str:
        return output([*pinned(self.cpus.spare or [self.cpus.fleet]), program("dlepctl"),
                       "--name", self.name, *arguments, "--json"])

    def counters(self) -> dict[str, int]:
        counters: dict[str, int] = json.loads(self.dlepctl("show", "counters"))
        return counters

    def tell(self, *commands: str) -> None:
        self.fleet.send("\n".join(commands) + "\n")

    def ask(self, *commands: str, answer: str = "report") -> Record:
        """Runs scenario commands to their end, and returns the fleet's counters."""
        self.tell(*commands, answer)
        return self.fleet.receive(self.router.check_alive)

    def ask_consumer(self, command: str, number: int = 0) -> Record:
        self.consumers[number].send(command)
        return self.consumers[number].receive(self.router.check_alive)

    def verify(self, settle_s: float = 0.0, cut_off: bool = False) -> None:
        """Fails if anything was lost, save updates in flight when a session was `cut_off`."""
        sent = self.ask("stop", "sync")
        if sent["sessions_lost"]:
            raise self.fleet.failure(f"lost {sent['sessions_lost']:,} sessions")
        if self.setup.route is Route.OTHER:
            return
        applied = self.counters()["updates_in"]
        if applied != sent["updates"] and not cut_off:
            raise Failure(f"{sent['updates']:,} updates were sent, and {applied:,} applied")
        truth = self.ask(answer="digest")
        time.sleep(max(0.0, self.loaded + settle_s - time.monotonic()))
        if not self.consumers:
            self._add_consumer()
        for consumer in self.consumers:
            await_view(consumer, self.router, truth)


@contextmanager
def running(setup: Setup) -> Iterator[Rig]:
    """A rig whose destinations are all up, with no load yet."""
    with ExitStack() as stack:
        rig = Rig(setup, stack)
        stack.callback(rig.resume)  # the fleet's goodbye needs a router that runs
        yield rig
