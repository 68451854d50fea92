"""A forecast of a programme."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from maintopt.base.view import View
from maintopt.forecast.result import Forecast
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.periods import PeriodFigures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgrammeForecast(Forecast):
    """`objective` is the plain mean of fresh futures; `exact` is the sharper estimate that `solve` reports."""

    periods: tuple[PeriodFigures, ...]
    target_met: float | None
    programme: Programme = field(repr=False)

    def view(self) -> View[Any]:
        from maintopt.kinds.programme.forecast import view

        return view

    def draw(self, figure: Figure) -> None:
        from maintopt.kinds.programme.forecast.plot import draw

        draw(self, figure)
