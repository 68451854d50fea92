"""The measured levels of a scenario, and the wear that is fitted to them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import Context, Fit
from maintopt.errors import Diagnostic, Diagnostics, InputError, listing, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Column, Columns, DataTable
from maintopt.inputs.yaml import Node
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.common import CachedFit, FitCache, Rows
from maintopt.records.evidence import Scale
from maintopt.records.gamma_fit import ERROR, Paths, ProcessFit, Readings, UnitSpread, fit_process, join_readings
from maintopt.records.rates_data import VisitTimes, is_no_rating, visit_times
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused, read_table_node

# The level and its wear as a scenario writes them. The word `fit` may stand for any number of the wear.


_MIN_SIZE = 1e-50


@dataclass(frozen=True)
class Spec:
    """None is `fit`."""

    new: Expression
    failed: Expression
    unit: str
    mean: Expression | None
    sd: Expression | None
    reading_error: Expression | None

    def scale(self, context: BuildContext) -> Scale:
        scale = Scale(context.number(self.new, "`new`"), context.number(self.failed, "`failed`"), self.unit)
        if scale.span <= max(1e-12 * abs(scale.new), _MIN_SIZE):
            message = f"`new` and `failed` are both {scale.new:g}, so the unit would start failed."
            context.problems.error(self.failed.place, f"{message} Give the level at which it fails, above or below.")
            return Scale(math.nan, math.nan)
        return scale

    def given(self, context: BuildContext) -> Floats:
        """`mean`, `sd` and `reading_error`, with NaN for `fit`, and after a fault."""
        mean = sd = error = math.nan
        if self.mean:
            what = "the wear's `mean`, which is the size of the change whether the level falls or rises,"
            mean = context.number(self.mean, what, above=0, at_least=_MIN_SIZE)
        if self.sd:
            sd = context.number(self.sd, "the wear's `sd`", above=0, at_least=_MIN_SIZE)
        if self.reading_error:
            error = context.number(self.reading_error, "`reading_error`", at_least=0)
        return np.array([mean, sd, error])


def stray_levels(scale: Scale, levels: Floats, rows: Rows, error: float, outcome: str) -> list[Diagnostic]:
    """Warnings for readings outside the scale. `outcome` says what becomes of one that is beyond `failed`."""
    wear, found = scale.wear(levels), []
    if len(beyond := rows[wear > 1]):
        message = (
            f"a reading is beyond `failed`, {scale.failed:g} ({beyond}; the worst is {levels[np.nanargmax(wear)]:g})."
        )
        found.append(
            Diagnostic.warning(
                "level-past-failure",
                beyond.place,
                f"{message} {outcome} If the unit still worked, check `failed`.",
                option="failed",
            )
        )
    if len(before := rows[wear < -0.2 - 5 * error / scale.span]):
        message = f"a reading is far better than `new`, {scale.new:g} ({before}; up to {levels[np.nanargmin(wear)]:g})."
        found.append(
            Diagnostic.warning(
                "level-before-new",
                before.place,
                f"{message} Check `new`, and that all rows are of one design and unit.",
                option="new",
            )
        )
    return found


# A gamma process fitted to readings.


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


# A scenario's wear, at its estimates or at a draw from them.


class FittedLevels:
    """`levels` hold the readings as they stand in `table`. Which way is wear depends on the scenario's numbers."""

    def __init__(self, spec: Spec, table: DataTable, times: VisitTimes, levels: Readings) -> None:
        self._spec, self.table, self.times, self._levels = spec, table, times, levels
        self._paths: dict[float, Paths] = {}
        self._fits = FitCache[ProcessFit](0)

    def values(self, scale: Scale, given: Floats, context: BuildContext) -> Floats:
        """`mean`, `sd` and `reading_error`, from those that are given as numbers."""
        kept = self._fit(scale, given, context)
        if context.draw is not None:
            return kept.draws[context.draw]
        strays = stray_levels(scale, self._levels.wear, self._levels.rows, kept.fit.values[ERROR], "The fit uses it.")
        for warning in (*self.paths(scale).warnings, *strays):
            context.problems.add(warning)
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

    def _fit(self, scale: Scale, given: Floats, context: BuildContext) -> CachedFit[ProcessFit]:
        key = scale.direction, *given[~np.isnan(given)].tolist()
        return self._fits.at(key, context, lambda: fit_process(self.paths(scale), given))

    def result(self, context: Context, build_context: BuildContext) -> LevelFit:
        scale = self._spec.scale(build_context)
        fit, paths = self._fit(scale, self._spec.given(build_context), build_context).fit, self.paths(scale)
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


# From the table under `records:` to readings of a level.


LEVEL_COLUMNS = Columns(
    ("id", "time", "level"),
    ("after",),
    others=True,  # for `plan` to carry
    labels=("id",),
    aliases={"id": (*ID_HEADERS, "location"), "time": ("date",), "level": ("thickness", "reading")},
    wide=("time", "level"),
)


def level_records(node: Node, spec: Spec, reader: Reader) -> FittedLevels | None:
    """None after a fault."""
    if (table := read_table_node(node, reader, LEVEL_COLUMNS)) is None:
        return None
    for name in table.columns:
        if name not in LEVEL_COLUMNS.names:
            mark_unused(table, name, reader)
    with reader.problems.collecting():
        return _read(_without_gaps(table, reader.problems), spec, reader)
    return None


def _without_gaps(table: DataTable, problems: Diagnostics) -> DataTable:
    """Without the visits at which nothing was read and no work was done."""
    given = [name for name in ("level", "after") if name in table]
    marks = {name: _marks(table.columns[name]) for name in given}
    blanked = {name: table.columns[name].recode(dict.fromkeys(found, "")) for name, found in marks.items() if found}
    column, table = table.columns["level"], replace(table, columns={**table.columns, **blanked})
    empty = np.all([table.blanks(name) for name in given], axis=0)
    if empty.all():
        raise InputError.at(table.place(0), f"column {quoted(column.header)} holds no reading.")
    if not len(rows := Rows(table.file, table.lines[empty])):
        return table
    problems.warn(
        "visits-left-out",
        rows.place,
        f"visits without a reading ({listing(column.cells_in(empty, 5), 4)}) are left out, and those before and after "
        f"are paired: {len(rows):,} of {len(table):,} ({rows}).",
    )
    return table.take(~empty)


def _marks(column: Column) -> list[str]:
    """The cells that say that there is no reading. Most cells end in a digit, which is quick to see."""
    return [cell for cell in column.distinct if cell and not cell[-1].isdigit() and is_no_rating(cell)]


def _read(table: DataTable, spec: Spec, reader: Reader) -> FittedLevels:
    faults, levels = Diagnostics(), dict[str, Floats]()
    with faults.collecting():
        table.refuse("id", table.blanks("id"), lambda row: "the cell is empty. Name the unit on each of its rows.")
    with faults.collecting():
        times = visit_times(table, reader.time_unit, reader.date_order, reader.problems)
    for name in ("level", "after"):
        with faults.collecting():
            levels[name] = table.numbers(name, blank=math.nan) if name in table else np.array(math.nan)
    faults.raise_errors()
    left = np.where(np.isnan(levels["after"]), levels["level"], levels["after"])
    readings = Readings(table.columns["id"].codes, times.time, levels["level"], left, Rows(table.file, table.lines))
    return FittedLevels(spec, table, times, readings)
