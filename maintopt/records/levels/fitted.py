"""A scenario's wear, at its estimates or at a draw from them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.context import Context
from maintopt.inputs.tables.cells import Table
from maintopt.records.cache import CachedFit, FitCache
from maintopt.records.levels.fitting import ERROR, ProcessFit, fit_process
from maintopt.records.levels.paths import Paths, Readings, join_readings
from maintopt.records.levels.result import LevelFit
from maintopt.records.levels.scale import Scale
from maintopt.records.levels.spec import Spec, stray_levels
from maintopt.records.wear.columns import VisitTimes
from maintopt.scenario.setting import Setting


class FittedLevels:
    """`levels` hold the readings as they stand in `table`. Which way is wear depends on the scenario's numbers."""

    def __init__(self, spec: Spec, table: Table, times: VisitTimes, levels: Readings) -> None:
        self._spec, self.table, self.times, self._levels = spec, table, times, levels
        self._paths: dict[float, Paths] = {}
        self._fits = FitCache[ProcessFit](0)

    def values(self, scale: Scale, given: Floats, setting: Setting) -> Floats:
        """`mean`, `sd` and `reading_error`, from those that are given as numbers."""
        kept = self._fit(scale, given, setting)
        if setting.draw is not None:
            return kept.draws[setting.draw]
        strays = stray_levels(scale, self._levels.wear, self._levels.rows, kept.fit.values[ERROR], "The fit uses it.")
        for warning in (*self.paths(scale).warnings, *strays):
            setting.problems.warn(warning.place, warning.message)
        return kept.fit.values

    def paths(self, scale: Scale) -> Paths:
        if (sign := scale.direction) not in self._paths:
            levels = self._levels
            self._paths[sign] = join_readings(replace(levels, wear=sign * levels.wear, after=sign * levels.after))
        return self._paths[sign]

    def latest(self, scale: Scale) -> tuple[Ints, Floats]:
        """Each unit's last row of the table, and the level at which that left it."""
        paths = self.paths(scale)
        last = np.flatnonzero(np.diff(paths.unit, append=-1))
        return paths.row[last], scale.direction * paths.wear[last]

    def _fit(self, scale: Scale, given: Floats, setting: Setting) -> CachedFit[ProcessFit]:
        key = scale.direction, *given[~np.isnan(given)].tolist()
        return self._fits.at(key, setting, lambda: fit_process(self.paths(scale), given))

    def result(self, context: Context, setting: Setting) -> LevelFit:
        scale = self._spec.scale(setting)
        fit, paths = self._fit(scale, self._spec.given(setting), setting).fit, self.paths(scale)
        return LevelFit(
            context=context,
            estimates=fit.estimates,
            log_likelihood=fit.maximum.log_likelihood,
            counts=paths.counts,
            scale=scale,
            process=fit.process,
            reading_error=float(fit.values[ERROR]),
            units_alike=fit.spread,
            paths=paths,
        )
