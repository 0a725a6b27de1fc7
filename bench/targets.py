"""The project's performance targets, judged from the results of one run."""
from dataclasses import dataclass, replace

from .bucket import BARE_CLIENT, LOADS, OURS
from . import fairness, page, restart
from .loads import ADDRESSED, ALL_EXTENSIONS, BARE, DRAFT14, RADIO, Load
from .plan import FULL_WRITE
from .results import Results, Row
from .rig import Route
from .routing import CREDIT, KERNEL_ROUTE, OSPF, PAUSE, STEER, VOICE, WITH, WITHOUT, loss_point
from .scenarios import BARE_LOOP, WORKER
from .scenarios_ports import BYPASS, OFFLOADS
from .scenarios_reports import BASELINE
from .workers import FED

MEMIF, CHOSEN, XDP, PACKET, KERNEL, OTHER = (route.value for route in Route)
FASTEST = "the point at which the series has its best rate"
MILLION = 10**6


@dataclass(frozen=True)
class Figure:
    """Where to find a number: it is missing unless its scenario ran at just this size."""
    scenario: str
    series: str
    point: int | str  # or FASTEST
    column: str

    def _row(self, results: Results) -> Row | None:
        if self.point != FASTEST:
            return results.find(self.scenario, self.series, self.point)
        rows = [row for row in results.rows.get(self.scenario, []) if row.series == self.series]
        return max(rows, key=lambda row: row.medians.get("updates_per_s", 0)) if rows else None

    def value(self, results: Results) -> float | None:
        row = self._row(results)
        return row.medians.get(self.column) if row else None

    def limited(self, results: Results) -> bool:
        row = self._row(results)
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


def _memory(title: str, bound: float, unit: str, column: str, load: Load = BARE) -> Target:
    return Target(f"{title}, {load.name} load, memif", bound, False, unit,
                  Figure("memory", MEMIF, load.name, column))


FLEET = "1,000 × 1,000"
SMALL_FLEET = "1,000 × 100"
TARGETS = [
    _ratio("Updates/s with a plain --interface against --router, radio load, veth", 12, True,
           "radio", "updates_per_s", (CHOSEN, SMALL_FLEET), (OTHER, SMALL_FLEET)),
    *(Target(f"Time per update, {load.name} against bare, memif", 1.5, False, "×",
             Figure("loads", MEMIF, load.name, "relative_time"))
      for load in (RADIO, ALL_EXTENSIONS, DRAFT14)),
    _ratio("Time per update against --baseline, bare load, memif", 1.05, False,
           "loads", "relative_time", (MEMIF, BARE.name), (BASELINE, BARE.name)),
    _ratio("Ups per busy second, two addresses and a subnet against bare, memif", 0.7, True,
           "ups", "ups_per_busy_s", (MEMIF, ADDRESSED.name), (MEMIF, BARE.name)),
    *(Target(f"Published under jitter, settling aside, {load.name} load, memif", 1, False, "%",
             Figure("jitter", MEMIF, load.name, "unsettled_percent")) for load in (RADIO, BARE)),
    Target("A filtered and sorted listing of a million destinations", 500, False, "ms",
           Figure("listings", MEMIF, f"--where and --sort, {MILLION:,}", "answer_ms")),
    Target("Time per update with a viewer of the status page, against none", 1.02, False, "×",
           Figure("page", MEMIF, page.WATCHED, "relative_time")),
    _memory("Memory per destination", 500, "B", "destination_bytes", RADIO),
    _memory("Memory per destination", 400, "B", "destination_bytes"),
    _memory("Memory per idle session", 4096, "B", "session_bytes"),
    _memory("Memory in all for 10,000 × 100", 600, "MiB", "memory_mib"),
    *(Target(f"User traffic that reaches {whom}: {route.value}", bound, whom == "Linux", "%",
             Figure("shared-link", route.value, "100 × 100", column))
      for route in BYPASS for whom, bound, column in (("Linux", 100, "delivered_percent"),
                                                      ("the gateway", 1, "leaked_percent"))),
    *(Target(f"Frames lost to overruns, bare load: {route.value} {veth}", 0, False, "",
             Figure("overruns", route.value, veth, "frames_lost"))
      for route in BYPASS for veth in OFFLOADS),
    *(Target(f"Updates/s against --io kernel, bare load: {route.value} {veth}", 0.9, True, "×",
             Figure("overruns", route.value, veth, "relative_rate"))
      for route in BYPASS for veth in OFFLOADS),
    _ratio("Updates/s on own cores, one to a write, AF_XDP against --io kernel, bare load, veth",
           3, True, "own-cores", "updates_per_s", (XDP, FASTEST), (KERNEL, FASTEST)),
    *(Target(f"Time per update, two workers at once against one, {load.name} load, in process",
             1.15, False, "×",
             Figure("workers", f"{FED}, two workers", load.name, "relative_time"))
      for load in (BARE, RADIO)),
    _ratio(f"Updates/s against --router, {FLEET}, {FULL_WRITE} to a write, bare load, af_packet",
           15, True, "routers", "updates_per_s", (PACKET, FLEET), (OTHER, FLEET)),
    _ratio("Ups/s of the same fleet against --router, bare load, af_packet", 20, True,
           "routers", "ups_per_s", (PACKET, FLEET), (OTHER, FLEET)),
    _ratio("Updates/s, one per segment, memif against --io kernel, bare load", 10, True,
           "segments", "updates_per_s", (MEMIF, 1), (KERNEL, 1)),
    _ratio("Time per update against the bare loop, 1 million destinations, bare load, memif",
           2, False, "destinations", "busy_ns", (MEMIF, MILLION), (BARE_LOOP, MILLION)),
    _ratio("Time per update, 10 million destinations against 1 million, bare load, memif",
           2, False, "destinations", "busy_ns", (MEMIF, 10 * MILLION), (MEMIF, MILLION)),
    _ratio("p99 latency at a tenth of the top rate, memif against --io kernel, bare load",
           1 / 3, False, "latency", "p99_us", (MEMIF, 10), (KERNEL, 10)),
    _ratio("Records/s, the C reader against a worker that publishes every update", 1, True,
           "readers", "records_per_s", ("100,000 links", "C"), ("100,000 links", WORKER)),
    *(_ratio(f"Writes/s, a bare NATS client against dlep-nats, 100,000 {load}", 1.5, False, "nats",
             "records_per_s", (BARE_CLIENT, f"100,000 {load}"), (OURS, f"100,000 {load}"))
      for load in LOADS),
    _ratio("From a lost link to FRR OSPF's route, without dlep-route against with it", 1000, True,
           "routing", "p50_us", (WITHOUT, OSPF), (WITH, OSPF)),
    _ratio("From a Down to dlep-route's kernel route, against dlep-steer's flow", 1, False,
           "routing", "p50_us", (WITH, KERNEL_ROUTE), (STEER, KERNEL_ROUTE)),
    _ratio("Losing a modem with 100,000 routes against 10,000", 12, False,
           "routing", "p50_us", (WITH, loss_point(100_000)), (WITH, loss_point(10_000))),
    _ratio("Voice delay at twice the rate, through a fade, unshaped against shaped", 50, True,
           "routing", "p50_us", (WITHOUT, VOICE), (WITH, VOICE)),
    *(Target(f"Frames sent {point}", 1, False, "", Figure("routing", WITH, point, "excess_frames"))
      for point in (CREDIT, PAUSE)),
    *(Target(f"Time until a lost modem's flows are {fate}, 50,000 against 5,000", 15, False, "×",
             Figure("modem-loss", fate, 50_000, "relative_time")) for fate in ("moved", "removed")),
    *(Target(f"{what} beside the worst hog, against a quiet worker, {route}", bound, False, "×",
             Figure("fairness", route, fairness.WORST, column))
      for route in (XDP, KERNEL)
      for what, bound, column in (("20,000 Downs", 2, "downs_ratio"),
                                  ("Median latency", 3, "p50_ratio"))),
    *(target for end in restart.ENDS for target in (
        Target(f"Events at a graceful consumer across a {end}", 0, False, "",
               Figure("restart", restart.WARM, end, "consumer_events")),
        _ratio(f"Time until all is confirmed after a {end}, warm against cold", 1.5, False,
               "restart", "confirmed_s", (restart.WARM, end), (restart.COLD, end)))),
    Target("Update rate with the state file, against without", 0.97, True, "×",
           Figure("state-file", restart.WARM, restart.FLEET, "relative_rate")),
    Target("Sessions held for a minute with 1 s heartbeats, none lost, memif", 50_000, True, "",
           Figure("heartbeats", MEMIF, "50,000 × 1", "sessions")),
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
    """The targets of the scenarios that ran."""
    return [_judge(target, results) for target in TARGETS if target.figure.scenario in results.rows]
