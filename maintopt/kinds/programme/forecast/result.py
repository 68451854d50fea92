"""A forecast of a programme."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from maintopt.forecast.result import Forecast
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.periods import PeriodFigures

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgrammeForecast(Forecast):
    """`objective` is the plain mean of fresh futures; `exact` is the sharper estimate that `solve` reports."""

    shown_as = "programme forecast"

    periods: tuple[PeriodFigures, ...]
    target_met: float | None
    programme: Programme = field(repr=False)
