"""Ratios on a noisy host: several rigs are up at once, and take short turns on the CPUs."""
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from statistics import median

from .measure import WARM_UP_S, Figures, timed_load
from .rig import Rig, Setup, running

CHANGEOVER_S = 0.15  # about what a turn takes beyond its load
LONG_HEARTBEAT = "10m"  # a rig that awaits its turn sends none
SUMMED = {"frames_lost", "retransmits"}


@dataclass(frozen=True)
class Turns:
    count: int
    load_s: float

    def settle_s(self, rigs: int) -> float:
        """Long enough for no small difference to settle before the last turn."""
        return round(rigs * (WARM_UP_S + (self.count + 1) * CHANGEOVER_S
                             + self.count * self.load_s), 3)


@contextmanager
def _awake(rig: Rig) -> Iterator[None]:
    rig.resume()
    yield
    rig.suspend()


def _combine(key: str, values: list[float]) -> float:
    return sum(values) if key in SUMMED else median(values)


def summarize(runs: list[list[Figures]]) -> list[Figures]:
    """Each rig's medians, with those of its ratios to the first rig's turn of the same round."""
    for turns in runs:
        for own, first in zip(turns, runs[0], strict=True):
            own["relative_time"] = own["busy_ns"] / first["busy_ns"]
            own["relative_rate"] = own["updates_per_s"] / first["updates_per_s"]
    return [{key: _combine(key, [turn[key] for turn in turns]) for key in turns[0]}
            for turns in runs]


def take_turns(setups: list[Setup], turns: Turns) -> list[Figures]:
    """Each is run flat out. The order reverses each round, so that none always follows another."""
    settle_s = turns.settle_s(len(setups))
    settings = {"hysteresis.settle": f"{settle_s}s", "dlep.heartbeat-interval": LONG_HEARTBEAT}
    runs: list[list[Figures]] = [[] for _ in setups]
    with ExitStack() as stack:
        rigs = []
        for setup in setups:
            rigs.append(stack.enter_context(running(replace(
                setup, settings={**settings, **setup.settings},
                fleet={**setup.fleet, "heartbeat": LONG_HEARTBEAT}))))
            rigs[-1].suspend()
        for rig in rigs:
            with _awake(rig):
                rig.ask("set rate unlimited", "start", f"wait {WARM_UP_S}s", "stop", "sync")
        for number in range(turns.count):
            for rig, run in list(zip(rigs, runs))[::-1 if number % 2 else 1]:
                with _awake(rig):
                    run.append(timed_load(rig, turns.load_s))
        figures = summarize(runs)
        for rig, own in zip(rigs, figures):
            with _awake(rig):
                own["memory_mib"] = rig.router.resident_bytes() / 2**20
                rig.verify(settle_s)
    return figures
