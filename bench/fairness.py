"""What a modem that floods its worker costs another: that one's latency, and its Downs."""
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from . import hog, measure, network
from .measure import Figures
from .plan import Case, Plan, Scenario
from .process import Child, Failure, pinned, wait_until
from .rig import Rig, Route, Setup, running

HOG_ADDRESS = "198.18.1.1"
QUIET, WORST = "nothing", "the worst of these"
PROBES_PER_S = 2000
SETTINGS = {
    "dlep.extensions": "pause,diffserv-credit", "dlep.reconnect-min": "10ms",
    "dlep.reconnect-max": "10ms", "limits.destinations-per-modem": str(2 * hog.LINKS),
    "dampening.penalty": "10",  # so that the victim is never suppressed
    "draft14.enabled": "on", "stateless.enabled": "on", "ipnd.enabled": "on",
    "ipnd.eid": "dtn://bench"}
SETUP = Setup(1, 20_000, consumers=1, yields=True, settings=SETTINGS,
              fleet={"probe-rate": "0", "heartbeat": "60s"})


@contextmanager
def _flooding(rig: Rig, name: str) -> Iterator[Child]:
    kind = hog.KINDS[name]
    modem = f"{HOG_ADDRESS}:{kind.port}"
    child = rig.start(
        "hog", [sys.executable, str(Path(hog.__file__)), name, HOG_ADDRESS, network.ROUTER_ADDRESS],
        rig.fleet_end.prefix + pinned(rig.cpus.spare[-1:] or [rig.cpus.fleet]))
    child.receive()
    if kind.first:
        rig.dlepctl("add-modem", modem)
    child.receive(rig.router.check_alive)
    time.sleep(0.3)  # for its first messages
    yield child
    child.check_alive()
    if kind.first:
        rig.dlepctl("remove-modem", modem)
    child.stop()
    wait_until(lambda: rig.counters()["sessions"] == 1, 10)


def _victim(rig: Rig, seconds: float) -> Figures:
    """Probes for a while, and then loses its session."""
    rig.ask("ready", "set rate 0", "set probe-rate 20000", "start", "wait 200ms")
    rig.ask(f"set probe-rate {PROBES_PER_S}", "wait 20ms")
    rig.ask_consumer("r")
    rig.ask(f"wait {seconds}s", "stop")
    figures = measure.percentiles(rig.ask_consumer("r"))
    rig.tell("report", "reboot 100ms", "wait 150ms")
    lost_ns = rig.fleet.receive()["time_ns"]
    rig.ask("ready")
    report = rig.ask_consumer("r")
    if report["downs"] < rig.setup.destinations:
        raise Failure(f"the consumer saw {report['downs']:,} of {rig.setup.destinations:,} Downs")
    return figures | {"all_down_ms": (report["last_down_ns"] - lost_ns) / 1e6}


def _medians(rig: Rig, rounds: int) -> Figures:
    runs = [_victim(rig, 0.25) for _ in range(rounds)]
    return {key: median(run[key] for run in runs) for key in runs[0]}


def _sent(child: Child) -> tuple[int, float]:
    child.send("\n")
    return child.receive()["sent"], time.monotonic()


def beside_hogs(setup: Setup, names: list[str], rounds: int) -> list[Figures]:
    """Each kind is compared with the quiet worker just before it."""
    quiet: list[Figures] = []
    results = []
    with running(setup) as rig:
        _victim(rig, 0.1)  # the first Downs pay for the memory of the flap history
        for name in names:
            quiet.append(_medians(rig, rounds))
            with _flooding(rig, name) as child:
                before, began = _sent(child)
                figures = _medians(rig, rounds)
                after, ended = _sent(child)
            results.append(figures | {
                "downs_ratio": figures["all_down_ms"] / quiet[-1]["all_down_ms"],
                "p50_ratio": figures["p50_us"] / quiet[-1]["p50_us"],
                "hog_mbit_per_s": (after - before) * 8 / (ended - began) / 1e6})
    return [{key: median(run[key] for run in quiet) for key in quiet[0]}, *results,
            {key: max(run[key] for run in results) for key in ("downs_ratio", "p50_ratio")}]


def scenario(plan: Plan) -> Scenario:
    names = ["Update of an address"] if plan.quick else [*hog.KINDS]
    return Scenario(
        f"One modem's latency, and the loss of its {SETUP.destinations:,} links, beside a modem "
        "that floods their worker", "the hog sends",
        ["all_down_ms", "downs_ratio", "p50_us", "p50_ratio", "p99_us", "hog_mbit_per_s"],
        [Case([(route.value, name) for name in (QUIET, *names, WORST)],
              partial(beside_hogs, replace(SETUP, route=route), names, plan.pick(3, 1)))
         for route in (Route.XDP, Route.KERNEL)], repeated=False)
