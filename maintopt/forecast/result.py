"""A simulated forecast by period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from maintopt.base.results import Result
from maintopt.base.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTITIES = ("cost", "failures", "availability")


@dataclass(frozen=True)
class Band:
    """Over the runs: the mean, and the 10th, 50th and 90th percentiles."""

    mean: float
    p10: float
    p50: float
    p90: float


@dataclass(frozen=True)
class Period:
    """`cost` is undiscounted, and less any rewards. Cost and failures are summed over the assets."""

    start: float
    end: float
    cost: Band
    failures: Band
    availability: Band


@dataclass(frozen=True)
class Simulated:
    mean: float
    standard_error: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(Result):
    """`objective` estimates what `solve` reports for one asset, which is `exact`. `total` spans all the periods."""

    baseline: str | None  # None for the optimum
    runs: int
    assets: int
    seed: int
    periods: tuple[Period, ...]
    total: Period
    objective: Simulated
    objective_unit: str
    exact: float
    year: float | None = None  # in time units, if the periods are whole years

    def view(self) -> View[Forecast]:
        from maintopt.forecast import view

        return view

    def draw(self, figure: Figure) -> None:
        from maintopt.forecast.plot import draw

        draw(self, figure)
