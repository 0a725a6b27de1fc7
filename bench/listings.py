"""How long an operator waits for a filtered listing, and what that costs everyone else."""
import json
import os
import socket
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from .measure import Figures
from .plan import FULL_WRITE, Case, Plan, Scenario, fleet, size
from .process import Failure
from .rig import Rig, Setup, running

QUERIES = {
    "--where, no match": ["--where", "cdrr<1k"],
    "--sort, worst 10": ["--sort", "rlqr", "--limit", "10"],
    "--where and --sort": ["--where", "cdrr<10M", "--sort", "-latency", "--limit", "100"],
    "--sort, last 10 MACs": ["--sort", "-mac", "--limit", "10"],
}
REPEATS = 3


def _timed(rig: Rig, words: list[str]) -> float:
    began = time.monotonic()
    rows = json.loads(rig.dlepctl("show", "destinations", *words))
    elapsed_s = time.monotonic() - began
    if len(rows) != (int(words[-1]) if "--limit" in words else 0):
        raise Failure(f"{words} gave {len(rows)} rows")
    return elapsed_s


def _measure(rig: Rig, words: list[str]) -> Figures:
    """Another client asks for the status meanwhile, a hundred times a second."""
    waits_s = []
    with ThreadPoolExecutor(1) as pool, socket.socket(socket.AF_UNIX) as other:
        other.connect(f"{os.environ.get('DLEPGW_DIR') or '/dev/shm'}/dlepgw.{rig.name}.sock")
        answers = other.makefile()
        times = pool.submit(lambda: [_timed(rig, words) for _ in range(REPEATS)])
        while not times.done():
            began = time.monotonic()
            other.sendall(b'{"command":"show","what":"status"}\n')
            while not answers.readline().startswith('{"ok"'):
                rig.router.check_alive()
            waits_s.append(time.monotonic() - began)
            time.sleep(0.01)
    return {"answer_ms": 1e3 * statistics.median(times.result()), "other_ms": 1e3 * max(waits_s)}


def _run(setup: Setup) -> list[Figures]:
    with running(setup) as rig:
        stalls = rig.counters()["worker_stalls"]
        rig.tell("start")
        figures = [_measure(rig, words) for words in QUERIES.values()]
        if rig.counters()["worker_stalls"] > stalls:
            raise Failure("a worker stalled")
        rig.verify()
    return figures


def scenario(plan: Plan) -> Scenario:
    setup = fleet(plan.pick(1000, 100), 1000, FULL_WRITE, more={"rate": "100k"})
    setup = replace(setup, spin=False, settings={"hysteresis.settle": "1s"})
    return Scenario(f"dlepctl show destinations under 100,000 updates a second, {size(setup)}",
                    "query", ["answer_ms", "other_ms"], repeated=False,
                    cases=[Case([(setup.route.value, f"{query}, {setup.total:,}")
                                 for query in QUERIES],
                                partial(_run, setup))])
