"""What a scenario is made of."""
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .loads import BARE, Load
from .measure import Figures, Timing
from .rig import Route, Setup

FULL_WRITE = 240
SEGMENT_WRITE = 24


@dataclass(frozen=True)
class Plan:
    """The sizes of a full or a quick run, and what it compares dlepgw with."""
    quick: bool
    router_command: str = ""
    baseline: Path | None = None  # another build's directory

    def pick(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    @property
    def timing(self) -> Timing:
        return Timing(0.4 if self.quick else 1.5)


@dataclass(frozen=True)
class Case:
    """One run's worth of a scenario. It gives figures for each row: a series and a point."""
    rows: list[tuple[str, int | str]]
    run: Callable[[], list[Figures]]


@dataclass(frozen=True)
class Scenario:
    title: str
    varies: str
    columns: list[str]
    cases: list[Case]
    repeated: bool = True
    plotted: str = ""  # the column; the first unless given
    loads: list[Load] = field(default_factory=lambda: [BARE])

    @property
    def heading(self) -> str:
        return self.title + (f"; {self.loads[0].name} load" if len(self.loads) == 1 else "")


def case(series: str, point: int | str, run: Callable[[], Figures]) -> Case:
    return Case([(series, point)], lambda: [run()])


def fleet(modems: int, destinations: int, per_write: int, route: Route = Route.MEMIF,
          load: Load = BARE, more: Mapping[str, str] = {}) -> Setup:
    return Setup(modems, destinations, route, load=load,
                 fleet={"per-write": str(per_write), **more})


def size(setup: Setup) -> str:
    return f"{setup.modems:,} × {setup.destinations:,}"
