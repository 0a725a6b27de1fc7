"""Scenarios on what modems report: a radio's load, and what each kind of report costs."""
from dataclasses import replace
from functools import partial

from . import measure
from .loads import ADDRESSED, ALL_EXTENSIONS, BARE, DRAFT14, RADIO, Load, with_extensions
from .network import Wire
from .plan import FULL_WRITE, SEGMENT_WRITE, Case, Plan, Scenario, case, fleet, size
from .rig import Route, Setup
from .turns import Turns, take_turns

BASELINE = "--baseline, memif"
DEFAULT_SETTLE_S = 10


def radio(plan: Plan) -> Scenario:
    """The gateway's settings are the defaults, so its worker sleeps when it can."""
    settle_s = plan.pick(DEFAULT_SETTLE_S, 1)
    load_s = 1.5 * settle_s
    setup = replace(fleet(plan.pick(1000, 100), 100, FULL_WRITE, load=RADIO,
                          more={"heartbeat": "60s"}),
                    wire=Wire(offloads=False), router_command=plan.router_command,
                    settings={"workers.spin": "off"})
    runs = {route: partial(measure.sustained, replace(setup, route=route), settle_s, 0, load_s)
            for route in (Route.CHOSEN, Route.KERNEL)}
    if plan.router_command:  # which has nothing to settle
        runs[Route.OTHER] = partial(measure.sustained, replace(setup, route=Route.OTHER), 0, 0,
                                    load_s / 3)
    return Scenario(
        f"Radios on Linux's TCP, over a veth without offloads, for {load_s:g} s with "
        f"settle at {settle_s} s", "fleet",
        ["updates_per_s", "busy_ns", "busy_percent", "crossing_percent", "published_percent",
         "settled_percent", "ups_per_s", "memory_mib"],
        [case(route.value, size(setup), run) for route, run in runs.items()], loads=[RADIO])


def _against_bare(plan: Plan, what: str, loads: list[Load], baseline: bool) -> Scenario:
    setups: dict[tuple[str, int | str], Setup] = {
        (Route.MEMIF.value, load.name): fleet(plan.pick(1000, 100), 1000, FULL_WRITE, load=load)
        for load in [BARE, *loads]}
    bare = setups[Route.MEMIF.value, BARE.name]
    if baseline and plan.baseline:
        setups[BASELINE, BARE.name] = replace(bare, build=plan.baseline)
    return Scenario(
        f"Time per update by {what}, {size(bare)}, {FULL_WRITE} to a write", "load",
        ["busy_ns", "relative_time", "updates_per_s", "busy_percent", "crossing_percent",
         "published_percent", "memory_mib"],
        [Case([*setups], partial(take_turns, [*setups.values()], Turns(plan.pick(7, 3), 0.2)))],
        loads=[BARE, *loads])


def loads(plan: Plan) -> Scenario:
    return _against_bare(plan, "load", [RADIO, ALL_EXTENSIONS, DRAFT14], baseline=True)


def extensions(plan: Plan) -> Scenario:
    names = ["latency-range"] + ([] if plan.quick else ["multi-hop", "diffserv-credit"])
    return _against_bare(plan, "extension", [*map(with_extensions, names)], baseline=False)


def ups(plan: Plan) -> Scenario:
    setup = Setup(plan.pick(1000, 100), 1000)
    return Scenario(
        f"Destination Ups into an empty table, {size(setup)}", "load",
        ["ups_per_busy_s", "ups_per_s"],
        [case(setup.route.value, load.name, partial(measure.cold_start, replace(setup, load=load)))
         for load in (BARE, ADDRESSED)], loads=[BARE, ADDRESSED])


def jitter(plan: Plan) -> Scenario:
    setup = replace(fleet(100, 100, SEGMENT_WRITE, more={"rate": "1M", "crossing": "0"}),
                    settings={"hysteresis.settle": f"{plan.pick(4, 1)}s"})
    return Scenario(
        f"What hysteresis removes of 2 % and 1 dB of jitter, {size(setup)}", "load",
        ["unsettled_percent", "settled_percent", "changes_in", "error_percent", "converged_s"],
        [case(setup.route.value, load.name,
              partial(measure.restless, replace(setup, load=load), plan.pick(5, 1)))
         for load in (BARE, RADIO)], repeated=False, loads=[BARE, RADIO])


def memory(plan: Plan) -> Scenario:
    setup = fleet(10_000, 100, SEGMENT_WRITE)
    return Scenario(
        f"The gateway's resident memory, feed included, {size(setup)}", "load",
        ["destination_bytes", "session_bytes", "memory_mib", "idle_mib"],
        [case(setup.route.value, load.name,
              partial(measure.memory, replace(setup, load=load), plan.timing))
         for load in (BARE, RADIO)], repeated=False, loads=[BARE, RADIO])
