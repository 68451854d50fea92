"""A gamma process fitted to readings."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from maintopt.base.view import View
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.levels.diagnostics import UnitSpread
from maintopt.records.levels.paths import Paths
from maintopt.records.levels.scale import Scale
from maintopt.records.result import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelFit(Fit):
    scale: Scale
    process: GammaProcess
    reading_error: float
    units_alike: UnitSpread | None  # None if the records cannot test that
    paths: Paths = field(repr=False)

    def view(self) -> View[LevelFit]:
        from maintopt.records.levels import view

        return view

    def draw(self, figure: Figure) -> None:
        from maintopt.records.levels.plot import draw

        draw(self, figure)
