"""./dev bench: runs scenarios in interleaved rounds, and reports their medians."""
import argparse
import os
import resource
import signal
import sys
import time
from pathlib import Path

from . import machine, report
from .plan import Case, Plan, Scenario
from .process import BUILD, Failure, program
from .results import HEADINGS, Results, number_text
from .scenarios import SCENARIOS

FULL_REPEATS = 3


def parse_arguments() -> argparse.Namespace:
    titles = "\n".join(f"  {name:14}{make(Plan(False)).heading}"
                       for name, make in SCENARIOS.items())
    parser = argparse.ArgumentParser(
        prog="./dev bench",
        description="Measures dlepgw, or any DLEP router, under dlepsim's load.",
        epilog="scenarios:\n" + titles,
        formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="all unless given")
    parser.add_argument("--quick", action="store_true", help="fewer and shorter runs, once each")
    parser.add_argument("--repeats", type=int, metavar="N", help=f"({FULL_REPEATS})")
    parser.add_argument("--router", default="", metavar="COMMAND",
                        help="a shell command that runs another router on {interface}, which "
                             "has {address}; {folder} is a scratch folder")
    parser.add_argument("--baseline", type=Path, metavar="BUILD",
                        help="the build directory of another dlepgw, for the loads scenario")
    parser.add_argument("--output", type=Path, default=BUILD / "bench-results", metavar="FOLDER")
    arguments = parser.parse_intermixed_args()
    for name in arguments.scenarios:
        if name not in SCENARIOS:
            parser.error(f"there is no scenario {name}; choose from {', '.join(SCENARIOS)}")
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats takes 1 or more")
    if arguments.baseline and not os.access(program("dlepgw", arguments.baseline), os.X_OK):
        parser.error(f"--baseline: there is no {program('dlepgw', arguments.baseline)}")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("it needs two CPUs: one for the router, and one for the generator")
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output: {error}")
    return arguments


def run_case(name: str, scenario: Scenario, case: Case, results: Results) -> str:
    """Returns a few words on how it went."""
    rows = [results.row(name, series, point) for series, point in case.rows]
    try:
        runs = case.run()
    except Failure as failure:
        rows[0].failures.append(str(failure))
        return f"FAILED: {failure}"
    for row, figures in zip(rows, runs, strict=True):
        row.runs.append(figures)
    column = scenario.columns[0]
    numbers = [number_text(run[column]) for run in runs if column in run]
    return f"{' / '.join(numbers)} {HEADINGS[column]}"


def run_rounds(scenarios: dict[str, Scenario], repeats: int, results: Results) -> None:
    """What is compared takes turns, so that a slow minute of the machine's hits all alike."""
    queue = [(name, scenario, case) for name, scenario in scenarios.items()
             for _ in range(repeats if scenario.repeated else 1) for case in scenario.cases]
    start = time.monotonic()
    for number, (name, scenario, case) in enumerate(queue, 1):
        minutes, seconds = divmod(int(time.monotonic() - start), 60)
        what = " at ".join(str(parts[0]) for parts in zip(*case.rows) if len(set(parts)) == 1)
        print(f"[{number}/{len(queue)} {minutes}:{seconds:02}] {name} {what} ... ",
              end="", flush=True, file=sys.stderr)
        print(run_case(name, scenario, case, results), file=sys.stderr)


def main() -> int:
    arguments = parse_arguments()
    plan = Plan(arguments.quick, arguments.router, arguments.baseline)
    scenarios = {name: SCENARIOS[name](plan) for name in arguments.scenarios or SCENARIOS}
    description = machine.describe() | {"sizes": "quick" if plan.quick else "full"}
    if plan.router_command:
        description["other router"] = f"`{plan.router_command}`"
    if plan.baseline:
        description["baseline"] = str(plan.baseline)
    results = Results()
    status = 0
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run_rounds(scenarios, arguments.repeats or (1 if plan.quick else FULL_REPEATS), results)
    except KeyboardInterrupt:
        print("stopped", file=sys.stderr)
        status = 128 + signal.SIGINT
    print("\n" + report.write(arguments.output, description, scenarios, results))
    print(f"Tables, JSON and plots are in {arguments.output}", file=sys.stderr)
    return status or any(row.failures for rows in results.rows.values() for row in rows)


if __name__ == "__main__":
    sys.exit(main())
