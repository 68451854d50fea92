"""A gamma process fitted to readings."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.levels.diagnostics import UnitSpread
from maintopt.records.levels.paths import Paths
from maintopt.records.levels.scale import Scale
from maintopt.records.result import Fit

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelFit(Fit):
    shown_as = "gamma fit"

    scale: Scale
    process: GammaProcess
    reading_error: float
    units_alike: UnitSpread | None  # None if the records cannot test that
    paths: Paths = field(repr=False)
