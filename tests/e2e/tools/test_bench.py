"""The benchmark's checks can fail, and its report says no more than was measured."""
import json
import pathlib
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest

sys.path.insert(0, str(pathlib.Path(__file__).parents[3]))

from bench import loads, measure, report, rig, scenarios, turns, workers  # noqa: E402
from bench.plan import Plan, fleet  # noqa: E402
from bench.process import Failure  # noqa: E402
from bench.results import Results  # noqa: E402
from bench.rig import Route, Setup, running  # noqa: E402


def small(settle, route=Route.MEMIF):
    return Setup(3, 50, route, settings={"hysteresis.settle": settle}, consumers=1, spin=False)


def load(made):
    made.tell("set rate 20k", "start")
    while made.ask("wait 20ms")["updates"] < 1000:
        pass


@pytest.mark.parametrize("route", [Route.MEMIF, Route.PACKET, Route.KERNEL])
def test_a_run_that_lost_nothing_is_verified(route):
    with running(small("100ms", route)) as made:
        load(made)
        made.verify()
        assert made.ask_consumer("d")["destinations"] == 150


@pytest.mark.parametrize("names", ["multi-hop", "multi-hop,latency-range,diffserv-credit"])
def test_a_load_with_extensions_ends_as_its_truth(names):
    with running(Setup(3, 50, settings={"hysteresis.settle": "100ms", "dlep.extensions": names},
                       fleet={"extensions": names, "per-write": "40"}, spin=False)) as made:
        made.verify()
        load(made)
        if "latency-range" in names:
            made.tell("stop", "modem 2", "session-update latency_min=1 latency_max=2")
        made.verify()


@pytest.mark.parametrize("kind", [loads.RADIO, loads.ALL_EXTENSIONS, loads.DRAFT14],
                         ids=lambda kind: kind.name)
def test_each_load_ends_as_its_truth(kind):
    with running(replace(small("100ms"), load=kind, fleet={"per-write": "7"})) as made:
        load(made)
        made.verify()


def test_a_view_without_the_signal_fails_the_run(monkeypatch):
    setting = {"dlep.private-extensions": "65520:65415:level:signed"}
    monkeypatch.setattr(rig, "CONVERGE_LIMIT_S", 0.1)
    with running(Setup(3, 50, load=loads.RADIO, settings=setting, spin=False)) as made:
        with pytest.raises(Failure, match="the consumer's view is"):
            made.verify()


def test_rigs_that_take_turns_each_give_verified_figures():
    bare = replace(fleet(3, 50, 24), spin=False)
    first, second = turns.take_turns([bare, replace(bare, load=loads.ADDRESSED)],
                                     turns.Turns(2, 0.02))
    assert first["relative_time"] == 1 and second["relative_time"] > 0
    assert 4 < second["crossing_percent"] < 9


def test_ratios_are_taken_within_a_round_and_losses_add_up():
    def turn(busy_ns, lost):
        return {"busy_ns": busy_ns, "updates_per_s": 1e9 / busy_ns, "frames_lost": lost}

    _, second = turns.summarize([[turn(10, 0), turn(30, 0), turn(20, 0)],
                                 [turn(20, 0), turn(60, 5), turn(100, 0)]])
    assert (second["relative_time"], second["relative_rate"], second["frames_lost"]) == (2, 0.5, 5)


def test_workers_that_are_fed_in_process_end_as_their_fleets_truth():
    setup = replace(fleet(8, 50, 24), spin=False, settings={"hysteresis.settle": "100ms"})
    one, two = workers.at_once(setup, [1, 2], turns.Turns(1, 0.05))
    assert one["busy_ns"] > 0 and two["relative_time"] == two["busy_ns"] / one["busy_ns"]


def test_user_traffic_is_counted_where_it_arrives():
    setup = replace(small("100ms", Route.PACKET), fleet={"heartbeat": "60s"})
    figures = measure.user_traffic(setup, 0.1)
    assert figures["datagrams"] > 0 and figures["delivered_percent"] == 100


def test_a_view_that_differs_from_the_truth_fails_the_run(monkeypatch):
    monkeypatch.setattr(rig, "CONVERGE_LIMIT_S", 0.2)
    with running(small("10m")) as made:
        load(made)
        with pytest.raises(Failure, match="the consumer's view is"):
            made.verify()


def test_a_lost_session_fails_the_run():
    with running(small("100ms")) as made:
        made.router.stop()
        made.router.check_alive = lambda: None
        with pytest.raises(Failure, match="lost 3 sessions"):
            made.verify()


def test_a_router_that_cannot_start_is_reported():
    with pytest.raises(Failure, match="router exited with status 3 .no such radio."):
        with running(Setup(1, 1, Route.OTHER, "echo no such radio >&2; exit 3", spin=False)):
            pass


def test_the_report_has_medians_and_marks_what_the_generator_limited(tmp_path):
    results = Results()
    results.row("segments", Route.MEMIF.value, 1).runs += [
        {"updates_per_s": rate, "busy_ns": 250, "busy_percent": 100} for rate in (1e6, 9e6, 4e6)]
    kernel = results.row("segments", Route.KERNEL.value, 1)
    kernel.runs.append({"updates_per_s": 2e5, "busy_ns": 2000, "busy_percent": 40})
    kernel.failures.append("lost 1 sessions")
    machine = {"cpu": "<cpu>", "cpus": "2", "kernel": "6", "commit": "abc"}

    text = report.write(tmp_path, machine,
                        {"segments": scenarios.segments(Plan(False))}, results)
    assert " 4 M |" in text and "* 200 k |" in text and "gave no figure: lost 1 sessions" in text
    [judged] = [target for target in json.loads((tmp_path / "results.json").read_text())["targets"]
                if target["met"] is not None]
    assert (judged["measured"], judged["met"]) == (8, False)
    assert "20 ×" in judged["note"]
    assert "200 k*" in "".join(ElementTree.parse(tmp_path / "segments.svg").getroot().itertext())
