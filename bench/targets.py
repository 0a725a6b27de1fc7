"""The project's performance targets, judged from the results of one run."""
from dataclasses import dataclass, replace

from .results import Results
from .rig import Route
from .scenarios import BARE, FULL_WRITE, JITTER, WORKER

MEMIF, PACKET, KERNEL, OTHER = (route.value for route in Route)
MILLION = 10**6


@dataclass(frozen=True)
class Figure:
    """Where to find a number: it is missing unless its scenario ran at just this size."""
    scenario: str
    series: str
    point: int | str
    column: str

    def value(self, results: Results) -> float | None:
        row = results.find(self.scenario, self.series, self.point)
        return row.medians.get(self.column) if row else None

    def limited(self, results: Results) -> bool:
        row = results.find(self.scenario, self.series, self.point)
        return bool(row and row.generator_limited and self.column == "updates_per_s")


@dataclass(frozen=True)
class Target:
    title: str
    bound: float
    at_least: bool
    unit: str
    figure: Figure
    against: Figure | None = None  # makes it a ratio


@dataclass(frozen=True)
class Verdict:
    title: str
    target: str
    measured: float | None
    unit: str
    met: bool | None
    note: str


def _ratio(title: str, bound: float, at_least: bool, scenario: str, column: str,
           ours: tuple[str, int | str], theirs: tuple[str, int | str]) -> Target:
    return Target(title, bound, at_least, "×", Figure(scenario, *ours, column),
                  Figure(scenario, *theirs, column))


def _memory(title: str, bound: float, unit: str, column: str) -> Target:
    return Target(title, bound, False, unit, Figure("memory", MEMIF, "10,000 × 100", column))


FLEET = "1,000 × 1,000"
TARGETS = [
    _ratio(f"Updates/s over a veth, {FLEET}, {FULL_WRITE} to a write, against --router", 15, True,
           "routers", "updates_per_s", (PACKET, FLEET), (OTHER, FLEET)),
    _ratio("Ups/s of the same fleet, against --router", 20, True,
           "routers", "ups_per_s", (PACKET, FLEET), (OTHER, FLEET)),
    _ratio("Updates/s, one a segment, memif against --io kernel", 10, True,
           "segments", "updates_per_s", (MEMIF, 1), (KERNEL, 1)),
    _ratio("Time an update against the bare loop, 1 million destinations", 2, False,
           "destinations", "busy_ns", (MEMIF, MILLION), (BARE, MILLION)),
    _ratio("Time an update, 10 million destinations against 1 million", 2, False,
           "destinations", "busy_ns", (MEMIF, 10 * MILLION), (MEMIF, MILLION)),
    _ratio("p99 latency at a tenth of the top rate, memif against --io kernel", 1 / 3, False,
           "latency", "p99_us", (MEMIF, 10), (KERNEL, 10)),
    _ratio("Records/s, the C reader against a worker that publishes every update", 1, True,
           "readers", "records_per_s", ("100,000 links", "C"), ("100,000 links", WORKER)),
    _memory("Memory a destination", 400, "B", "destination_bytes"),
    _memory("Memory an idle session", 4096, "B", "session_bytes"),
    _memory("Memory in all for 10,000 × 100", 600, "MiB", "memory_mib"),
    Target("Sessions held for a minute with 1 s heartbeats, none lost", 50_000, True, "",
           Figure("heartbeats", MEMIF, "50,000 × 1", "sessions")),
    Target("Changes published under 2 % jitter, settling aside", 1, False, "%",
           Figure("dampening", MEMIF, JITTER, "published_percent")),
]


def _quotient(ours: Figure, theirs: Figure, results: Results) -> float | None:
    dividend, divisor = ours.value(results), theirs.value(results)
    return dividend / divisor if dividend is not None and divisor else None


def _compare(ours: Figure, theirs: Figure, results: Results) -> tuple[float | None, str]:
    """A baseline that waited for the generator flatters us, so then busy times may decide."""
    ratio = _quotient(ours, theirs, results)
    limited = [figure.series for figure in (ours, theirs) if figure.limited(results)]
    by_busy = _quotient(replace(theirs, column="busy_ns"), replace(ours, column="busy_ns"), results)
    if ratio is None or by_busy is None or not limited:
        return ratio, ""
    return (min(ratio, by_busy) if theirs.limited(results) else ratio,
            f"The generator limited {' and '.join(limited)}. The ratio is {ratio:.3g} × by rate, "
            f"and {by_busy:.3g} × by busy time.")


def _judge(target: Target, results: Results) -> Verdict:
    value, note = (_compare(target.figure, target.against, results) if target.against
                   else (target.figure.value(results), ""))
    met = None
    if value is not None:
        met = value >= target.bound if target.at_least else value <= target.bound
    bound = f"{'≥' if target.at_least else '≤'} {round(target.bound, 2):,} {target.unit}".strip()
    return Verdict(target.title, bound, value, target.unit, met, note)


def judge(results: Results) -> list[Verdict]:
    return [_judge(target, results) for target in TARGETS]
