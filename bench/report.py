"""Writes the results as Markdown tables, which also read well in a terminal, JSON and plots."""
import json
from dataclasses import asdict
from pathlib import Path

from .plan import Scenario
from .plot import plot
from .results import HEADINGS, SATURATED_PERCENT, Results, Row, number_text
from .scenarios import SCENARIOS
from .targets import Verdict, judge


def _table(lines: list[list[str]], text_columns: int) -> list[str]:
    widths = [max(3, *map(len, column)) for column in zip(*lines)]
    rule = ["-" * width if i < text_columns else "-" * (width - 1) + ":"
            for i, width in enumerate(widths)]
    return ["| " + " | ".join(cell.ljust(width) if i < text_columns else cell.rjust(width)
                              for i, (cell, width) in enumerate(zip(line, widths))) + " |"
            for line in [lines[0], rule, *lines[1:]]]


def _cell(row: Row, column: str) -> str:
    if column not in row.medians:
        return "–"
    mark = "* " if column == "updates_per_s" and row.generator_limited else ""
    return mark + number_text(row.medians[column])


def _section(name: str, scenario: Scenario, rows: list[Row]) -> list[str]:
    lines = [["", scenario.varies, *(HEADINGS[column] for column in scenario.columns), "runs"]]
    lines += [[row.series, row.point_text, *(_cell(row, column) for column in scenario.columns),
               str(len(row.runs))] for row in rows]
    notes = list(dict.fromkeys(
        f"A run of {row.series} at {row.point_text} failed, and gave no figure: {failure}"
        for row in rows for failure in row.failures))
    if any(row.generator_limited for row in rows):
        notes.append(f"\\* The generator or the link was the limit: the router was busy for under "
                     f"{SATURATED_PERCENT} % of the time.")
    notes += [f"The gateway chose {'AF_XDP' if row.medians['chose_xdp'] else 'af_packet'}."
              for row in rows if "chose_xdp" in row.medians]
    if any(row.disturbed for row in rows):
        notes.append("Other processes took the router's CPU during these runs. Repeat them on an "
                     "idle machine.")
    return [f"## {name}", "", f"{scenario.heading}.", "", *_table(lines, 2), "",
            *(f"{note}\n" for note in notes)]


def _targets(verdicts: list[Verdict]) -> list[str]:
    lines = [["", "target", "measured", "verdict"]]
    notes: list[str] = []
    for verdict in verdicts:
        measured = "–" if verdict.measured is None else (
            f"{verdict.measured:,.{0 if verdict.measured >= 100 else 2}f} {verdict.unit}".strip())
        word = {None: "not measured", True: "met", False: "missed"}[verdict.met]
        if verdict.note:
            notes.append(f"({len(notes) + 1}) {verdict.note}\n")
            word += f" ({len(notes)})"
        lines.append([verdict.title, verdict.target, measured, word])
    return ["## Targets", "", *_table(lines, 1), "", *notes]


def write(folder: Path, machine: dict[str, str], scenarios: dict[str, Scenario],
          results: Results) -> str:
    """Returns the Markdown."""
    verdicts = judge(results)
    footer = (f"{machine['cpu']}, {machine['cpus']} CPUs, Linux {machine['kernel']}, "
              f"commit {machine['commit']}")
    lines = ["# dlepgw benchmark", "", *(f"- {key}: {value}" for key, value in machine.items()), ""]
    loads = {load.name: load.meaning for name in results.rows for load in scenarios[name].loads}
    lines += ["## Loads", "", *(f"- {name}: {meaning}." for name, meaning in loads.items()), ""]
    for name in SCENARIOS:  # an earlier run's plot would pass for this one's
        (folder / f"{name}.svg").unlink(missing_ok=True)
    for name, rows in results.rows.items():
        lines += _section(name, scenarios[name], rows)
        picture = plot(scenarios[name], rows, footer)
        if picture:
            (folder / f"{name}.svg").write_text(picture, encoding="utf-8")
    text = "\n".join(lines + _targets(verdicts))
    document = {
        "machine": machine,
        "scenarios": {name: {"title": scenarios[name].heading, "varies": scenarios[name].varies,
                             "rows": [asdict(row) | {"medians": row.medians,
                                                     "generator_limited": row.generator_limited}
                                      for row in rows]}
                      for name, rows in results.rows.items()},
        "targets": [asdict(verdict) for verdict in verdicts],
    }
    (folder / "results.md").write_text(text, encoding="utf-8")
    (folder / "results.json").write_text(json.dumps(document, indent=1) + "\n")
    return text
