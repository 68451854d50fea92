"""The measured levels of a scenario, and the wear that is fitted to them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import Fit
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import DataTable
from maintopt.inputs.yaml import Node
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.common import last_of_each
from maintopt.records.conversions import with_one_spelling
from maintopt.records.evidence import Scale
from maintopt.records.fitted import Fitted, Fixed
from maintopt.records.gamma_checks import UnitSpread, refuse_far_levels, refuse_lone_levels, stray_levels
from maintopt.records.gamma_data import LEVEL_COLUMNS, Paths, Spec, join_readings, read_levels
from maintopt.records.gamma_fit import ERROR, NAMES, ProcessFit, fit_process
from maintopt.records.visits import Visits, VisitTimes
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused, read_table_node


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelFit(Fit):
    shown_as = "gamma fit"

    scale: Scale
    process: GammaProcess
    reading_error: float
    units_alike: UnitSpread | None  # None if the records cannot test that
    paths: Paths = field(repr=False)


@dataclass(frozen=True, eq=False)
class FittedLevels(Fitted[ProcessFit, LevelFit]):
    """The readings as they stand in `table`. Which way is wear depends on the scenario, so it counts as fixed."""

    spec: Spec
    table: DataTable
    readings: Visits[Floats]
    times: VisitTimes
    ids: int  # with those that were never read
    _paths: dict[float, Paths] = field(default_factory=dict, init=False, repr=False)

    def values(self, scale: Scale, given: Floats, context: BuildContext) -> Floats:
        """`mean`, `sd` and `reading_error`, from those that are given as numbers."""
        if context.draw is None:
            refuse_far_levels(self.table, "level", self.readings.found, scale)
            if "after" in self.table:
                refuse_far_levels(self.table, "after", self.table.numbers("after", blank=math.nan), scale)
            refuse_lone_levels(self.table, self.readings.found, self.paths(scale), scale)
        values: Floats = self.value(_fixed(scale, given), context)
        if context.draw is None:
            strays = stray_levels(scale, self.readings.found, self.readings.rows, values[ERROR], "The fit uses it.")
            for warning in (*self.paths(scale).warnings, *strays):
                context.problems.add(warning)
        return values

    def paths(self, scale: Scale) -> Paths:
        return self._paths_towards(scale.direction)

    def latest(self, scale: Scale) -> tuple[Ints, Floats]:
        """Each unit's last row of the table, and the level at which that left it."""
        paths = self.paths(scale)
        last = last_of_each(paths.unit)
        return paths.row[last], scale.direction * paths.wear[last]

    def fixed(self, context: BuildContext) -> Fixed:
        return _fixed(self.spec.scale(context), self.spec.given(context))

    def estimate(self, fixed: Fixed) -> ProcessFit:
        given = np.array([fixed.get(name, math.nan) for name in NAMES])
        return fit_process(self._paths_towards(fixed["direction"]), given)

    def describe(self, fit: ProcessFit, build_context: BuildContext, **shared: Any) -> LevelFit:
        paths = self.paths(scale := self.spec.scale(build_context))
        return LevelFit(
            **shared,
            counts=paths.counts | {"units": self.ids},
            scale=scale,
            process=fit.process,
            reading_error=float(fit.value[ERROR]),
            units_alike=fit.spread,
            paths=paths,
        )

    def _paths_towards(self, direction: float) -> Paths:
        if direction not in self._paths:
            self._paths[direction] = join_readings(self.readings, direction)
        return self._paths[direction]


def _fixed(scale: Scale, given: Floats) -> Fixed:
    numbers = zip(NAMES, given.tolist(), strict=True)
    return {"direction": scale.direction} | {name: value for name, value in numbers if not math.isnan(value)}


def level_records(node: Node, spec: Spec, reader: Reader) -> FittedLevels | None:
    """The readings under `records`, or None after a fault."""
    if (table := read_table_node(node, reader, LEVEL_COLUMNS)) is None:
        return None
    for name in table.columns:
        if name not in LEVEL_COLUMNS.names:
            mark_unused(table, name, reader)
    table = with_one_spelling(table, reader.problems.note)
    with reader.problems.collecting():
        return FittedLevels(spec, *read_levels(table, reader), sum(map(bool, table.columns["id"].distinct)))
    return None
