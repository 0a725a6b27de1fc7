"""The named scenarios: what each varies, at which sizes, and which figures it shows."""
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from . import controllers, measure, stages
from .measure import Figures, Timing
from .rig import Route, Setup

BARE = "bare loop"
JITTER = "2 % jitter"
WORKER = "a worker, publishing"
FULL_WRITE = 240
SEGMENT_WRITE = 24
RATE_COLUMNS = ["updates_per_s", "busy_ns", "busy_percent", "published_percent"]


@dataclass(frozen=True)
class Plan:
    """The sizes of a full or a quick run."""
    quick: bool
    router_command: str

    def pick(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    @property
    def timing(self) -> Timing:
        return Timing(0.4 if self.quick else 1.5)


@dataclass(frozen=True)
class Case:
    """One run's worth of a scenario. It gives figures for each of its points."""
    series: str
    points: list[int | str]
    run: Callable[[], list[Figures]]


@dataclass(frozen=True)
class Scenario:
    title: str
    varies: str
    columns: list[str]
    cases: list[Case]
    repeated: bool = True
    plotted: str = ""  # the column; the first unless given


def _case(series: str, point: int | str, run: Callable[[], Figures]) -> Case:
    return Case(series, [point], lambda: [run()])


def _fleet(modems: int, destinations: int, per_write: int, route: Route = Route.MEMIF) -> Setup:
    return Setup(modems, destinations, route, fleet={"per-write": str(per_write)})


def _size(setup: Setup) -> str:
    return f"{setup.modems:,} × {setup.destinations:,}"


def _throughput(plan: Plan, point: int | str, setup: Setup) -> Case:
    return _case(setup.route.value, point, partial(measure.throughput, setup, plan.timing))


def destinations(plan: Plan) -> Scenario:
    cases = []
    for total in [10**3, 10**6] if plan.quick else [10**3, 10**4, 10**5, 10**6, 10**7]:
        modems = min(1000, total // 1000)
        cases += [_throughput(plan, total, _fleet(modems, total // modems, FULL_WRITE)),
                  _case(BARE, total, partial(measure.bare_loop, total, plan.timing))]
    return Scenario(f"Update rate by table size, {FULL_WRITE} updates to a write", "destinations",
                    RATE_COLUMNS, cases)


def sessions(plan: Plan) -> Scenario:
    total = 100_000
    return Scenario(
        f"Update rate by sessions, {total:,} destinations, {SEGMENT_WRITE} updates to a write",
        "sessions", RATE_COLUMNS,
        [_throughput(plan, modems, _fleet(modems, total // modems, SEGMENT_WRITE))
         for modems in ([1, 10_000] if plan.quick else [1, 100, 10_000, 50_000])])


def segments(plan: Plan) -> Scenario:
    return Scenario("One update a segment, and full segments, 1,000 × 100", "updates to a write",
                    RATE_COLUMNS,
                    [_throughput(plan, per_write, _fleet(1000, 100, per_write, route))
                     for per_write in (1, FULL_WRITE) for route in (Route.MEMIF, Route.KERNEL)])


def extensions(plan: Plan) -> Scenario:
    setup = _fleet(plan.pick(1000, 100), 1000, FULL_WRITE)

    def using(names: str) -> Setup:
        return replace(setup, settings={"dlep.extensions": names},
                       fleet={**setup.fleet, "extensions": names})

    setups = {"none": setup, "latency-range": using("latency-range")}
    if not plan.quick:
        setups |= {names: using(names) for names in (
            "multi-hop", "diffserv-credit", "multi-hop,latency-range,diffserv-credit")}
        setups["draft 14"] = replace(
            setup, fleet={**setup.fleet, "protocol": "draft14"},
            settings={"draft14.enabled": "on", "draft14.max-destinations": str(2 * setup.total)})
    return Scenario(f"Update rate by the extensions in use, {_size(setup)}", "extensions",
                    [*RATE_COLUMNS, "memory_mib"],
                    [_throughput(plan, name, each) for name, each in setups.items()],
                    plotted="busy_ns")


def routers(plan: Plan) -> Scenario:
    # Heartbeats queue behind updates, for many seconds at a slow router.
    setup = Setup(plan.pick(1000, 100), 1000, router_command=plan.router_command,
                  fleet={"per-write": str(FULL_WRITE), "heartbeat": "60s"})
    routes = [Route.PACKET, Route.KERNEL] + ([Route.OTHER] if plan.router_command else [])
    return Scenario(f"Routers against modems on Linux's TCP, {FULL_WRITE} updates to a write",
                    "fleet",
                    ["updates_per_s", "busy_ns", "busy_percent", "ups_per_s", "memory_mib"],
                    [_throughput(plan, _size(setup), replace(setup, route=route))
                     for route in routes])


def sustained(plan: Plan) -> Scenario:
    setup, settle_s = _fleet(plan.pick(1000, 100), 1000, FULL_WRITE), plan.pick(10, 1)
    return Scenario(f"Update rate while small differences settle after {settle_s} s", "fleet",
                    RATE_COLUMNS, repeated=False,
                    cases=[_case(setup.route.value, _size(setup),
                                 partial(measure.sustained, setup, settle_s))])


def cold_start(plan: Plan) -> Scenario:
    setup = Setup(plan.pick(10_000, 1000), 100)
    return Scenario("Every modem at once, from the first connection to the last Up Response",
                    "fleet", ["start_s", "ups_per_s"],
                    [_case(setup.route.value, _size(setup), partial(measure.cold_start, setup))])


def latency(plan: Plan) -> Scenario:
    percents = [10] if plan.quick else [10, 40, 70]
    return Scenario(
        "From a modem's send to the consumer, one update a segment, 1,000 × 100",
        "load, % of its own top rate", ["p50_us", "p99_us", "p999_us", "offered_per_s", "samples"],
        [Case(route.value, [*percents],
              partial(measure.latency, _fleet(1000, 100, 1, route), plan.timing, percents))
         for route in (Route.MEMIF, Route.KERNEL)], plotted="p99_us")


def dampening(plan: Plan) -> Scenario:
    short = {"hysteresis.settle": "2s", "dampening.half-life": "500ms",
             "dampening.max-suppress": "2s"}
    loads = {JITTER: {"rate": "1M", "per-write": str(SEGMENT_WRITE), "crossing": "0"},
             "a tenth of the links flap": {"flap-rate": "20k", "flappers": "10%",
                                           "flap-time": "20ms"}}
    setup = Setup(100, 100, settings=short if plan.quick else {})
    return Scenario(
        f"What dampening and hysteresis remove, {_size(setup)}, "
        + ("with short timers" if plan.quick else "default settings"), "load",
        ["published_percent", "settled_percent", "changes_in", "withheld_percent", "error_percent",
         "converged_s"],
        [_case(setup.route.value, name,
               partial(measure.restless, replace(setup, fleet=load), plan.pick(5, 1)))
         for name, load in loads.items()], repeated=False)


def session_loss(plan: Plan) -> Scenario:
    setup = Setup(2, 100_000)
    return Scenario("A session is lost: time to its last Down, and the other session's latency",
                    "fleet", ["all_down_ms", "p50_us", "max_us"],
                    [_case(setup.route.value, _size(setup), partial(measure.session_loss, setup))])


def consumers(plan: Plan) -> Scenario:
    setup = _fleet(100, 1000, FULL_WRITE)
    return Scenario(f"Update rate by consumers, {_size(setup)}", "consumers",
                    ["updates_per_s", "busy_ns", "busy_percent", "resyncs"],
                    [_throughput(plan, count, replace(setup, consumers=count))
                     for count in ([0, 8] if plan.quick else [0, 1, 4, 8])], plotted="busy_ns")


def memory(plan: Plan) -> Scenario:
    setup = _fleet(10_000, 100, SEGMENT_WRITE)
    return Scenario("The gateway's resident memory, feed included", "fleet",
                    ["memory_mib", "idle_mib", "session_bytes", "destination_bytes"],
                    [_case(setup.route.value, _size(setup),
                           partial(measure.memory, setup, plan.timing))], repeated=False)


def heartbeats(plan: Plan) -> Scenario:
    setup = Setup(plan.pick(50_000, 5000), 1)
    return Scenario("Sessions held with heartbeats every second", "fleet",
                    ["sessions", "held_s", "worker_percent"], repeated=False,
                    cases=[_case(setup.route.value, _size(setup),
                                 partial(measure.heartbeats, setup, plan.pick(60, 3)))])


def cost_by_stage(plan: Plan) -> Scenario:
    setup = replace(_fleet(plan.pick(1000, 100), 1000, FULL_WRITE), spin=False)
    return Scenario(f"Cost of an update by stage, {_size(setup)}", "stage",
                    ["busy_ns", "share_percent"], repeated=False,
                    cases=[Case(setup.route.value, [*stages.STAGES],
                                partial(stages.cost_by_stage, setup, plan.timing))])


def readers(plan: Plan) -> Scenario:
    links = plan.pick(100_000, 10_000)
    runs = {kind: partial(controllers.reader_rate, kind, links) for kind in controllers.READERS}
    runs["dlep-nats"] = partial(controllers.nats_rate, links)
    if not plan.quick:
        runs[WORKER] = partial(controllers.worker_rate, _fleet(100, 1000, FULL_WRITE), plan.timing)
    return Scenario("Records a second out of the feed", "reader", ["records_per_s", "record_ns"],
                    [_case(f"{links:,} links", kind, run) for kind, run in runs.items()])


def failover(plan: Plan) -> Scenario:
    return Scenario("From a modem's Down, through dlep-steer, to Open vSwitch", "until",
                    ["p50_us", "max_us", "samples"], repeated=False,
                    cases=[Case("dlep-steer", ["the changed flow", "a frame takes it"],
                                partial(controllers.failover, plan.pick(100, 5)))])


SCENARIOS: dict[str, Callable[[Plan], Scenario]] = {
    "destinations": destinations,
    "sessions": sessions,
    "segments": segments,
    "extensions": extensions,
    "routers": routers,
    "sustained": sustained,
    "cold-start": cold_start,
    "latency": latency,
    "dampening": dampening,
    "session-loss": session_loss,
    "consumers": consumers,
    "readers": readers,
    "failover": failover,
    "memory": memory,
    "heartbeats": heartbeats,
    "stages": cost_by_stage,
}
