"""A measured level: how a scenario writes it, and its readings, joined into each unit's paths."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic
from maintopt.inputs.cells import is_nothing
from maintopt.inputs.schema import Bounded, Reader
from maintopt.inputs.table import ID_HEADERS, Column, Columns, DataTable, Rows
from maintopt.records.common import same_as_before
from maintopt.records.evidence import Scale
from maintopt.records.visits import Visits, VisitTimes, read_visits, without_blanks
from maintopt.scenario.parameters import BuildContext

LEVEL_COLUMNS = Columns(
    ("id", "time", "level"),
    ("after",),
    others=True,  # for `plan` to carry
    labels=("id",),
    aliases={"id": (*ID_HEADERS, "location"), "time": ("date",), "level": ("thickness", "reading")},
    wide=("time", "level"),
)
_MIN_SIZE = 1e-50


@dataclass(frozen=True)
class Spec:
    """The level and its wear as a scenario writes them. None is `fit`."""

    new: Bounded
    failed: Bounded
    unit: str
    mean: Bounded | None
    sd: Bounded | None
    reading_error: Bounded | None

    def scale(self, context: BuildContext) -> Scale:
        scale = Scale(context.value(self.new), context.value(self.failed), self.unit)
        if scale.span <= max(1e-12 * abs(scale.new), _MIN_SIZE):
            message = f"`new` and `failed` are both {scale.new:g}, so the unit would start failed."
            context.problems.error(self.failed.place, f"{message} Give the level at which it fails, above or below.")
            return Scale(math.nan, math.nan)
        return scale

    def given(self, context: BuildContext) -> Floats:
        """`mean`, `sd` and `reading_error`, with NaN for `fit`, and after a fault."""
        return np.array([context.value(number) for number in (self.mean, self.sd, self.reading_error)])


@dataclass(frozen=True, eq=False)
class Paths:
    """A path is a unit's wear from its first reading, or from work, to the next work.

    The points are in order of unit and time. Each is a reading or what work left, and `starts` marks a path's first.
    """

    unit: Ints
    time: Floats
    wear: Floats
    starts: Mask
    row: Ints  # among the readings
    rows: Rows
    counts: dict[str, int]
    warnings: tuple[Diagnostic, ...]

    @cached_property
    def later(self) -> Ints:
        """The points at which a change ends."""
        return np.flatnonzero(~self.starts)

    @cached_property
    def lengths(self) -> Floats:
        return self.time[self.later] - self.time[self.later - 1]

    @cached_property
    def changes(self) -> Floats:
        return self.wear[self.later] - self.wear[self.later - 1]

    @cached_property
    def first(self) -> Ints:
        """For each point, the first of its path."""
        return np.maximum.accumulate(np.where(self.starts, np.arange(len(self.starts)), 0))

    @cached_property
    def impossible(self) -> Mask:
        """The changes that wear alone cannot make."""
        return (self.changes <= 0) | (self.lengths == 0)

    @cached_property
    def setbacks(self) -> Floats:
        """For each point, how far it lies short of the most wear read before on its path."""
        lifted = self.wear + np.cumsum(self.starts) * (2 * np.ptp(self.wear))
        return np.maximum.accumulate(lifted) - lifted


def read_levels(table: DataTable, reader: Reader) -> tuple[DataTable, Visits[Floats], VisitTimes]:
    """The rows at which a level was read or work was done, with their readings and times. Raises InputError."""
    column, given = table.columns["level"], [name for name in ("level", "after") if name in table]
    marks = {name: _marks(table.columns[name]) for name in given}
    blanked = {name: table.columns[name].recode(dict.fromkeys(cells, "")) for name, cells in marks.items() if cells}
    table = replace(table, columns={**table.columns, **blanked})
    blank = np.all([table.blanks(name) for name in given], axis=0)
    table = without_blanks(table, blank, column, "reading", reader.problems)
    return table, *read_visits(table, "level", partial(table.numbers, blank=math.nan), np.isnan, reader)


def _marks(column: Column) -> list[str]:
    """The cells that say that there is no reading. Most cells end in a digit, which is quick to see."""
    return [cell for cell in column.distinct if cell and not cell[-1].isdigit() and is_nothing(cell)]


def join_readings(readings: Visits[Floats], direction: float) -> Paths:
    """The paths of readings in any order. Wear is the level times `direction`, so that it grows."""
    unit, time, wear, after = readings.unit, readings.time, direction * readings.found, direction * readings.after
    order: Ints = np.lexsort((time, unit))
    if (tied := same_as_before(order, unit, time)).any():
        order = _order_simultaneous(order, np.cumsum(~tied) - 1, wear[order], after[order])
    repeated = same_as_before(order, unit, time, wear, after)
    # A row that only repeats what work has just left is no new reading either.
    repeated[1:] |= tied[1:] & (wear[order[1:]] == after[order[:-1]]) & (wear == after)[order[1:]]
    order = order[~repeated]
    repaired = (after != wear)[order]
    points = np.repeat(order, 1 + repaired)
    is_after = same_as_before(points, np.arange(len(unit)))
    starts = is_after | ~same_as_before(points, unit)
    is_read, units = is_after | ~np.isnan(wear[points]), int((starts & ~is_after).sum())
    points, is_after, starts = points[is_read], is_after[is_read], starts[is_read]
    counts = {
        "rows": len(unit),
        "units": units,
        "changes": int((~starts).sum()),
        "repeats": int(repeated.sum()),
        "repairs": int(repaired.sum()),
    }
    levels, warnings = np.where(is_after, after[points], wear[points]), readings.warnings(order, "reading")
    return Paths(unit[points], time[points], levels, starts, points, readings.rows[points], counts, warnings)


def _order_simultaneous(order: Ints, visit: Ints, wear: Floats, after: Floats) -> Ints:
    """Within one visit, a reading comes after the work if it is nearer to what the work left than to the most worn."""
    is_work = wear != after
    found, left = np.fmax.reduceat(wear, np.flatnonzero(np.diff(visit, prepend=-1))), np.full(visit[-1] + 1, np.nan)
    left[visit[is_work]] = after[is_work]
    phase = np.where(is_work, 1, np.where(np.abs(wear - left[visit]) <= np.abs(wear - found[visit]), 2, 0))
    return order[np.lexsort((after, wear, np.where(phase == 2, np.abs(wear - left[visit]), 0), phase, visit))]
