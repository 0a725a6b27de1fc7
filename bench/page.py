"""How quick the status page is with a large fleet, and what a viewer costs the worker."""
import statistics
import threading
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from .demo_page import url_of, with_page
from .measure import Figures, timed_load
from .plan import FULL_WRITE, Case, Plan, Scenario, fleet, size
from .rig import Rig, Setup, running
from .turns import Turns, summarize

# What the page asks for, and its pause between two of each.
PARTS = {
    "totals": ("show/status", 1.0),
    "counters": ("show/counters", 1.0),
    "missing modems": ("show/modems?where=missing=yes&sort=downtime&limit=100", 1.0),
    "worst modems": ("show/modems?where=missing=no&sort=quality&limit=25", 1.0),
    "worst links": ("show/destinations?sort=quality&limit=25", 1.0),
    "events": ("show/events?events=down&events=modem-down&limit=100", 1.0),
    "plot": ("show/destinations?mac=02:00:00:00:ff:ff&limit=1", 0.25),
}
OTHERS = {"search": "show/destinations?search=ff:f&sort=quality&limit=25", "/metrics": "metrics"}
PATHS = {name: path for name, (path, _) in PARTS.items()} | OTHERS
UNWATCHED, WATCHED = "updates, no viewer", "updates, with a viewer"
LONGEST_REUSE_S = 10
REUSE_FACTOR = 20


def _fetch(rig: Rig, path: str) -> float:
    began = time.monotonic()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            url_of(rig) + path) as response:
        response.read()
    return time.monotonic() - began


def _answer_times(rig: Rig) -> list[Figures]:
    """The median of three answers, none of which is a reused one."""
    rig.tell("set rate 100k", "start")
    rounds = []
    for _ in range(3):
        rounds.append([_fetch(rig, path) for path in PATHS.values()])
        time.sleep(min(LONGEST_REUSE_S, 0.2 + REUSE_FACTOR * max(rounds[-1])))
    rig.ask("stop", "sync")
    return [{"answer_ms": 1e3 * statistics.median(times)} for times in zip(*rounds)]


@contextmanager
def _viewer(rig: Rig) -> Iterator[None]:
    done = threading.Event()

    def poll(path: str, pause_s: float) -> None:
        while not done.is_set():
            _fetch(rig, path)
            done.wait(pause_s)

    with ThreadPoolExecutor(len(PARTS)) as pool:
        polls = [pool.submit(poll, *part) for part in PARTS.values()]
        try:
            yield
        finally:
            done.set()
        for each in polls:
            each.result()


def _run(setup: Setup, turns: Turns) -> list[Figures]:
    with running(with_page(setup)) as rig:
        answers = _answer_times(rig)
        rig.ask("set rate unlimited")
        unwatched, watched = [], []
        for _ in range(turns.count):
            unwatched.append(timed_load(rig, turns.load_s))
            with _viewer(rig):
                watched.append(timed_load(rig, turns.load_s))
        rig.verify()
    return answers + summarize([unwatched, watched])


def scenario(plan: Plan) -> Scenario:
    setup = replace(fleet(plan.pick(10_000, 1000), 100, FULL_WRITE),
                    settings={"metrics.per-modem": "on", "metrics.max-modems": "10000"})
    rows: list[tuple[str, int | str]] = [(setup.route.value, point)
                                         for point in (*PATHS, UNWATCHED, WATCHED)]
    return Scenario(f"The status page, {size(setup)}", "part",
                    ["answer_ms", "busy_ns", "relative_time"], repeated=False,
                    cases=[Case(rows, partial(_run, setup, Turns(plan.pick(31, 2), 0.5)))])
