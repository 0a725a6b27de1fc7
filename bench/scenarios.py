"""The named scenarios: what each varies, at which sizes, and which figures it shows."""
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from . import (bucket, controllers, fairness, listings, measure, page, restart, routing,
               scenarios_ports, scenarios_reports, scenarios_settings, stages)
from .loads import RADIO
from .plan import FULL_WRITE, SEGMENT_WRITE, Case, Plan, Scenario, case, fleet, size
from .rig import Route, Setup

BARE_LOOP = "bare loop"
WORKER = "a worker, publishing"
RATE_COLUMNS = ["updates_per_s", "busy_ns", "busy_percent", "published_percent"]


def _throughput(plan: Plan, point: int | str, setup: Setup) -> Case:
    return case(setup.route.value, point, partial(measure.throughput, setup, plan.timing))


def destinations(plan: Plan) -> Scenario:
    cases = []
    for total in [10**3, 10**6] if plan.quick else [10**3, 10**4, 10**5, 10**6, 10**7]:
        modems = min(1000, total // 1000)
        cases += [_throughput(plan, total, fleet(modems, total // modems, FULL_WRITE)),
                  case(BARE_LOOP, total, partial(measure.bare_loop, total, plan.timing))]
    return Scenario(f"Update rate by table size, {FULL_WRITE} updates to a write", "destinations",
                    RATE_COLUMNS, cases)


def sessions(plan: Plan) -> Scenario:
    total = 100_000
    return Scenario(
        f"Update rate by sessions, {total:,} destinations, {SEGMENT_WRITE} updates to a write",
        "sessions", RATE_COLUMNS,
        [_throughput(plan, modems, fleet(modems, total // modems, SEGMENT_WRITE))
         for modems in ([1, 10_000] if plan.quick else [1, 100, 10_000, 50_000])])


def segments(plan: Plan) -> Scenario:
    return Scenario("One update a segment, and full segments, 1,000 × 100", "updates to a write",
                    RATE_COLUMNS,
                    [_throughput(plan, per_write, fleet(1000, 100, per_write, route))
                     for per_write in (1, FULL_WRITE) for route in (Route.MEMIF, Route.KERNEL)])


def routers(plan: Plan) -> Scenario:
    # Heartbeats queue behind updates, for many seconds at a slow router.
    setup = Setup(plan.pick(1000, 100), 1000, router_command=plan.router_command,
                  fleet={"per-write": str(FULL_WRITE), "heartbeat": "60s"})
    routes = [Route.PACKET, Route.KERNEL] + ([Route.OTHER] if plan.router_command else [])
    return Scenario(f"Routers against modems on Linux's TCP, {FULL_WRITE} updates to a write",
                    "fleet",
                    ["updates_per_s", "busy_ns", "busy_percent", "ups_per_s", "memory_mib"],
                    [_throughput(plan, size(setup), replace(setup, route=route))
                     for route in routes])


def sustained(plan: Plan) -> Scenario:
    setup, settle_s = fleet(plan.pick(1000, 100), 1000, FULL_WRITE), plan.pick(10, 1)
    return Scenario(f"Update rate while small differences settle after {settle_s} s", "fleet",
                    RATE_COLUMNS, repeated=False,
                    cases=[case(setup.route.value, size(setup),
                                partial(measure.sustained, setup, settle_s, settle_s, settle_s))])


def cold_start(plan: Plan) -> Scenario:
    setup = Setup(plan.pick(10_000, 1000), 100)
    return Scenario("Every modem at once, from the first connection to the last Up Response",
                    "fleet", ["start_s", "ups_per_s"],
                    [case(setup.route.value, size(setup), partial(measure.cold_start, setup))])


def latency(plan: Plan) -> Scenario:
    percents = [10] if plan.quick else [10, 40, 70]
    return Scenario(
        "From a modem's send to the consumer, one update a segment, 1,000 × 100",
        "load, % of its own top rate", ["p50_us", "p99_us", "p999_us", "offered_per_s", "samples"],
        [Case([(route.value, percent) for percent in percents],
              partial(measure.latency, fleet(1000, 100, 1, route), plan.timing, percents))
         for route in (Route.MEMIF, Route.KERNEL)], plotted="p99_us")


def dampening(plan: Plan) -> Scenario:
    short = {"hysteresis.settle": "2s", "dampening.half-life": "500ms",
             "dampening.max-suppress": "2s"}
    setup = Setup(100, 100, settings=short if plan.quick else {},
                  fleet={"flap-rate": "20k", "flappers": "10%", "flap-time": "20ms"})
    return Scenario(
        "What dampening removes when a tenth of the links flap, "
        + ("with short timers" if plan.quick else "by default"), "fleet",
        ["published_percent", "changes_in", "withheld_percent", "converged_s"],
        [case(setup.route.value, size(setup), partial(measure.restless, setup, plan.pick(5, 1)))],
        repeated=False)


def session_loss(plan: Plan) -> Scenario:
    setup = Setup(2, 100_000)
    return Scenario("A session is lost: time to its last Down, and the other session's latency",
                    "fleet", ["all_down_ms", "p50_us", "max_us"],
                    [case(setup.route.value, size(setup), partial(measure.session_loss, setup))])


def consumers(plan: Plan) -> Scenario:
    setup = fleet(100, 1000, FULL_WRITE)
    return Scenario(f"Update rate by consumers, {size(setup)}", "consumers",
                    ["updates_per_s", "busy_ns", "busy_percent", "resyncs"],
                    [_throughput(plan, count, replace(setup, consumers=count))
                     for count in ([0, 8] if plan.quick else [0, 1, 4, 8])], plotted="busy_ns")


def heartbeats(plan: Plan) -> Scenario:
    setup = Setup(plan.pick(50_000, 5000), 1)
    return Scenario("Sessions held with heartbeats every second", "fleet",
                    ["sessions", "held_s", "worker_percent"], repeated=False,
                    cases=[case(setup.route.value, size(setup),
                                partial(measure.heartbeats, setup, plan.pick(60, 3)))])


def cost_by_stage(plan: Plan) -> Scenario:
    setup = replace(fleet(plan.pick(1000, 100), 1000, FULL_WRITE, load=RADIO), spin=False)
    return Scenario(f"Cost of an update by stage, {size(setup)}", "stage",
                    ["busy_ns", "share_percent"], repeated=False,
                    cases=[Case([(setup.route.value, stage) for stage in stages.STAGES],
                                partial(stages.cost_by_stage, setup, plan.timing))],
                    loads=[RADIO])


def readers(plan: Plan) -> Scenario:
    links = plan.pick(100_000, 10_000)
    runs = {kind: partial(controllers.reader_rate, kind, links) for kind in controllers.READERS}
    if not plan.quick:
        runs[WORKER] = partial(controllers.worker_rate, fleet(100, 1000, FULL_WRITE), plan.timing)
    return Scenario("Records a second out of the feed", "reader", ["records_per_s", "record_ns"],
                    [case(f"{links:,} links", kind, run) for kind, run in runs.items()])


def failover(plan: Plan) -> Scenario:
    return Scenario("From a modem's Down, through dlep-steer, to Open vSwitch", "until",
                    ["p50_us", "max_us", "samples"], repeated=False,
                    cases=[Case([("dlep-steer", "the changed flow"),
                                 ("dlep-steer", "a frame takes it")],
                                partial(controllers.failover, plan.pick(100, 5)))], loads=[])


def modem_loss(plan: Plan) -> Scenario:
    sizes = [plan.pick(5000, 500), plan.pick(50_000, 5000)]
    return Scenario("A modem is lost: time until dlep-steer has dealt with all its flows", "flows",
                    ["all_flows_ms", "flow_us", "relative_time"], loads=[],
                    cases=[Case([(fate, size) for fate in ("moved", "removed") for size in sizes],
                                partial(controllers.modem_loss, sizes))])


SCENARIOS: dict[str, Callable[[Plan], Scenario]] = {
    "radio": scenarios_reports.radio,
    "loads": scenarios_reports.loads,
    "ups": scenarios_reports.ups,
    "jitter": scenarios_reports.jitter,
    "memory": scenarios_reports.memory,
    "shared-link": scenarios_ports.shared_link,
    "overruns": scenarios_ports.overruns,
    "own-cores": scenarios_ports.own_cores,
    "workers": scenarios_ports.workers,
    "destinations": destinations,
    "sessions": sessions,
    "segments": segments,
    "extensions": scenarios_reports.extensions,
    "routers": routers,
    "sustained": sustained,
    "cold-start": cold_start,
    "latency": latency,
    "dampening": dampening,
    "session-loss": session_loss,
    "fairness": fairness.scenario,
    "restart": restart.scenario,
    "state-file": restart.state_file,
    "listings": listings.scenario,
    "page": page.scenario,
    "consumers": consumers,
    "readers": readers,
    "nats": bucket.scenario,
    "failover": failover,
    "modem-loss": modem_loss,
    "routing": routing.routing,
    "reload": scenarios_settings.reload,
    "heartbeats": heartbeats,
    "stages": cost_by_stage,
}
