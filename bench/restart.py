"""A gateway's restart as a graceful consumer sees it, and what the state file costs meanwhile."""
import time
from dataclasses import replace
from functools import partial
from statistics import median

from . import measure
from .measure import Figures
from .plan import FULL_WRITE, Case, Plan, Scenario, fleet, size
from .process import Failure, wait_until
from .rig import Rig, Setup, running
from .turns import Turns, take_turns

WARM, COLD = "with the state file", "without"
ENDS = {"stop": True, "crash": False}  # SIGTERM and SIGKILL
FLEET = "10,000 × 100"
STATE_FILE = {"restart.state-file": "{folder}/state"}
CONFIRM_LIMIT_S = 60


def _setup(plan: Plan) -> Setup:
    return fleet(plan.pick(10_000, 1000), 100, FULL_WRITE)


def _restart(rig: Rig, gently: bool, warm: bool) -> Figures:
    """Without the file, every modem answers the new gateway's first Peer Discovery."""
    time.sleep(1.5)  # a crash keeps only what has been written
    rig.ask_consumer("r")
    rig.router.stop(gently)
    if not warm:
        (rig.folder / "state").unlink()
    measure.have_memory_backed(measure.BACKED_BYTES_PER_LINK * rig.setup.total)
    began_ns, changes, confirmed_ns = time.monotonic_ns(), 0, 0
    rig.launch_gateway()

    def is_confirmed() -> bool:
        nonlocal changes, confirmed_ns
        report = rig.ask_consumer("r")
        changes, confirmed_ns = changes + report["changes"], report["confirmed_ns"]
        return confirmed_ns > began_ns

    if not wait_until(is_confirmed, CONFIRM_LIMIT_S, 0.2):
        raise Failure(f"links were still stale after {CONFIRM_LIMIT_S} s")
    if rig.ask("ready")["destinations"] != rig.counters()["destinations"]:
        raise Failure("the new gateway lacks links")
    return {"confirmed_s": (confirmed_ns - began_ns) / 1e9, "consumer_events": changes}


def restarts(setup: Setup, rounds: int) -> list[Figures]:
    kinds = [(gently, warm) for gently in ENDS.values() for warm in (False, True)]
    setup = replace(setup, consumers=1, graceful=True, spin=False, settings=STATE_FILE)
    with running(setup) as rig:
        runs = [[_restart(rig, *kind) for kind in kinds] for _ in range(rounds)]
    return [{"confirmed_s": median(run["confirmed_s"] for run in each),
             "consumer_events": sum(run["consumer_events"] for run in each)} for each in zip(*runs)]


def scenario(plan: Plan) -> Scenario:
    setup = _setup(plan)
    return Scenario(
        f"From a new gateway's start until a consumer has all confirmed, {size(setup)}",
        "after a", ["confirmed_s", "consumer_events"],
        [Case([(series, end) for end in ENDS for series in (COLD, WARM)],
              partial(restarts, setup, plan.pick(3, 1)))], repeated=False)


def state_file(plan: Plan) -> Scenario:
    setup = _setup(plan)
    return Scenario(
        "The update rate with and without the state file", "fleet",
        ["updates_per_s", "relative_rate", "busy_ns"],
        [Case([(series, size(setup)) for series in (COLD, WARM)],
              partial(take_turns, [setup, replace(setup, settings=STATE_FILE)],
                      Turns(plan.pick(9, 2), 0.4)))], repeated=False)
