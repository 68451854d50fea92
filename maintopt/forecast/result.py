"""A simulated forecast by period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from maintopt.base.results import ReportName, Result

if TYPE_CHECKING:
    pass

QUANTITIES = ("cost", "failures", "availability")

Means = Literal["exact", "conditional", "sampled"]


@dataclass(frozen=True)
class Band:
    """The mean, and the runs' 10th, 50th and 90th percentiles. The standard error is the mean's: 0 if it is exact."""

    mean: float
    p10: float
    p50: float
    p90: float
    standard_error: float = 0.0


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
    """`objective` estimates what `solve` reports for one asset, which is `exact`. `total` spans all the periods.

    Where that check would take too long, a note says so, and its two numbers are NaN.
    """

    shown_as: ClassVar[ReportName] = "forecast"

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
    means: Means = "sampled"  # how the periods' means were found
    seldom_drawn: bool = False  # a dear event came up too seldom for the runs to show it; a warning says more
