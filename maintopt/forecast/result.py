"""A simulated forecast by period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from maintopt.core.results import Result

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

    view: ClassVar[str] = "forecast"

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
