"""SVG plots of a scenario's medians, with whiskers from the least to the greatest run."""
import math
from html import escape

from .plan import Scenario
from .results import HEADINGS, Row, number_text

WIDTH, HEIGHT = 760, 420
LEFT, RIGHT, TOP, BOTTOM = 72, WIDTH - 24, 80, HEIGHT - 72
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"]  # told apart with any colour vision
GREY = "#555"


def _text(x: float, y: float, text: str, anchor: str = "middle", size: int = 12,
          colour: str = "#111") -> str:
    return (f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" font-size="{size}" '
            f'fill="{colour}">{escape(text)}</text>')


def _line(x1: float, y1: float, x2: float, y2: float, colour: str) -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}"/>'


class Axis:
    """From zero to a round number, with room above the tallest bar for its label."""

    def __init__(self, greatest: float) -> None:
        greatest = 1.08 * greatest or 1
        power = 10.0 ** math.floor(math.log10(greatest / 5))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * 6 >= greatest)
        self.ticks = [step * i for i in range(math.ceil(greatest / step) + 1)]

    def y(self, value: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * value / self.ticks[-1]

    def draw(self) -> list[str]:
        return [_line(LEFT, self.y(tick), RIGHT, self.y(tick), "#ddd")
                + _text(LEFT - 8, self.y(tick) + 4, number_text(tick), "end", colour=GREY)
                for tick in self.ticks]


def _bar(row: Row, column: str, axis: Axis, middle: float, width: float, colour: str) -> str:
    values = [run[column] for run in row.runs]
    value = row.medians[column]
    mark = "*" if row.generator_limited and column == "updates_per_s" else ""
    return (f'<rect x="{middle - width / 2 + 1:.1f}" y="{axis.y(value):.1f}" '
            f'width="{width - 2:.1f}" height="{BOTTOM - axis.y(value):.1f}" fill="{colour}"/>'
            + _line(middle, axis.y(min(values)), middle, axis.y(max(values)), "#111")
            + _text(middle, axis.y(max(values)) - 5, number_text(value) + mark, size=11))


def plot(scenario: Scenario, rows: list[Row], footer: str) -> str | None:
    """None where there are not two figures to compare."""
    column = scenario.plotted or scenario.columns[0]
    rows = [row for row in rows if column in row.medians]
    if len(rows) < 2:
        return None
    points = list(dict.fromkeys(row.point_text for row in rows))
    series = list(dict.fromkeys(row.series for row in rows))
    axis = Axis(max(run[column] for row in rows for run in row.runs))
    slot = (RIGHT - LEFT) / len(points)
    width = min(0.8 * slot / len(series), 90)
    parts = [_text(16, 26, scenario.heading, "start", 14), *axis.draw(),
             _text(16, TOP - 14, HEADINGS[column], "start", colour=GREY),
             _text((LEFT + RIGHT) / 2, BOTTOM + 38, scenario.varies, colour=GREY),
             _text(16, HEIGHT - 10, footer, "start", 10, GREY)]
    for number, point in enumerate(points):
        parts.append(_text(LEFT + slot * (number + 0.5), BOTTOM + 18, point))
    for number, name in enumerate(series):
        x = RIGHT - 210 * (len(series) - number)
        parts += [f'<rect x="{x}" y="42" width="12" height="12" fill="{COLOURS[number]}"/>',
                  _text(x + 17, 52, name, "start")]
    for row in rows:
        number = series.index(row.series)
        middle = (LEFT + slot * (points.index(row.point_text) + 0.5)
                  + width * (number - (len(series) - 1) / 2))
        parts.append(_bar(row, column, axis, middle, width, COLOURS[number]))
    if column == "updates_per_s" and any(row.generator_limited for row in rows):
        parts.append(_text(RIGHT, BOTTOM + 38, "* limited by the generator", "end", 11, GREY))
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" '
                      f'viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif">',
                      '<rect width="100%" height="100%" fill="#fff"/>', *parts, "</svg>", ""])
