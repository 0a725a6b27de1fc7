"""Scenarios on the gateway's ports: other traffic, overruns, receiving, and several workers."""
from dataclasses import replace
from functools import partial

from . import measure
from .loads import BARE, RADIO
from .network import Wire
from .plan import FULL_WRITE, Case, Plan, Scenario, case, fleet, size
from .rig import Route, Setup
from .turns import Turns, take_turns
from .workers import FED, at_once

BYPASS = [Route.XDP, Route.PACKET]
OFFLOADS = {"with offloads": True, "without offloads": False}


def shared_link(plan: Plan) -> Scenario:
    setup = replace(fleet(100, 100, 1, more={"rate": "20k", "heartbeat": "60s"}), spin=False,
                    wire=Wire(offloads=False), settings={"hysteresis.settle": "100ms"})
    return Scenario(
        "UDP for Linux on the gateway's link, with the modems quiet and then busy", "fleet",
        ["delivered_percent", "leaked_percent", "datagrams"],
        [case(route.value, size(setup),
              partial(measure.user_traffic, replace(setup, route=route), plan.pick(2, 1)))
         for route in BYPASS], repeated=False)


def overruns(plan: Plan) -> Scenario:
    setup, routes = fleet(plan.pick(1000, 100), 1000, FULL_WRITE), [Route.KERNEL, *BYPASS]
    return Scenario(
        f"Modems on Linux's TCP, flat out, {size(setup)}, {FULL_WRITE} to a write", "veth",
        ["updates_per_s", "relative_rate", "frames_lost", "retransmits", "busy_ns", "busy_percent"],
        [Case([(route.value, name) for route in routes],
              partial(take_turns, [replace(setup, route=route, wire=Wire(offloads))
                                   for route in routes], Turns(plan.pick(7, 2), 0.7)))
         for name, offloads in OFFLOADS.items()], repeated=False)


def own_cores(plan: Plan) -> Scenario:
    """The generator is close to its limit here, and which of its ports is faster depends on the
    router. The worker must sleep, since it shares its CPU with the veth's receive thread."""
    setup = replace(fleet(1000, 100, 1), settings={"workers.spin": "off"})
    setups: dict[tuple[str, int | str], Setup] = {
        (route.value, name): replace(setup, route=route, wire=Wire(False, True, port))
        for name, port in (("af_packet", "packet:"), ("AF_XDP", "xdp:"))
        for route in (Route.KERNEL, Route.XDP)}
    return Scenario(
        f"One update to a write, with receive work on the router's core, {size(setup)}",
        "the fleet's port",
        ["updates_per_s", "updates_per_frame", "busy_ns", "busy_percent", "frames_lost"],
        [Case([*setups], partial(take_turns, [*setups.values()], Turns(plan.pick(7, 2), 0.5)))],
        repeated=False)


def workers(plan: Plan) -> Scenario:
    setup = replace(fleet(plan.pick(1000, 100), 1000, FULL_WRITE), spin=False)
    counts = {"one worker": 1, "two workers": 2}
    return Scenario(
        f"A worker's CPU time per update, each with {size(setup)} fed to it in process", "load",
        ["busy_ns", "relative_time", "updates_per_s"],
        [Case([(f"{FED}, {name}", load.name) for name in counts],
              partial(at_once, replace(setup, load=load), [*counts.values()],
                      Turns(plan.pick(9, 2), 0.3)))
         for load in (BARE, RADIO)], repeated=False, loads=[BARE, RADIO])
