"""A measured level: how a scenario writes it, and its readings, joined into each location's paths."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, InputError
from maintopt.inputs.cells import is_nothing
from maintopt.inputs.dates import is_dated, read_dates
from maintopt.inputs.schema import Bounded, Reader
from maintopt.inputs.table import ID_HEADERS, Column, Columns, DataTable, Rows
from maintopt.numerics.gamma_process import Curve
from maintopt.records.checks import refuse_year_as_age
from maintopt.records.common import last_of_each, only, same_as_before, time_in
from maintopt.records.conversions import bare_years, day_installed
from maintopt.records.evidence import Scale
from maintopt.records.visits import Visits, VisitTimes, read_visits, without_blanks
from maintopt.scenario.parameters import BuildContext

OWN_COLUMNS = ("new", "failed", "installed", "age")  # of a location, in records and registers alike
LEVEL_COLUMNS = Columns(
    ("id", "time", "level"),
    ("after", *OWN_COLUMNS),
    others=True,  # for `plan` to carry
    labels=("id",),
    aliases={"id": (*ID_HEADERS, "location"), "time": ("date",), "level": ("thickness", "reading")},
    wide=("time", "level"),
    stand_ins={"time": "age"},
    has_column_per_unit=True,
)
# The numbers of the wear, in the order in which arrays hold them. All but `spread` and `power` are in the level's unit.
NAMES = ("mean", "sd", "reading_error", "spread", "power", "offset")
MEAN, SD, ERROR, SPREAD, POWER, OFFSET = range(6)
MAX_POWER, MAX_SPREAD = 10, 3
_MIN_SIZE = 1e-50


@dataclass(frozen=True)
class Spec:
    """The level and its wear as a scenario writes them. `wear` has NAMES, with None for `fit`."""

    new: Bounded
    failed: Bounded
    unit: str
    wear: Mapping[str, Bounded | None]

    def scale(self, context: BuildContext) -> Scale:
        """The scale without its curve, which may have to be fitted."""
        scale = Scale(context.value(self.new), context.value(self.failed), self.unit)
        if scale.span <= max(1e-12 * abs(scale.new), _MIN_SIZE):
            message = f"`new` and `failed` are both {scale.new:g}, so the unit would start failed."
            context.problems.error(self.failed.place, f"{message} Give the level at which it fails, above or below.")
            return Scale(math.nan, math.nan)
        return scale

    def given(self, context: BuildContext) -> Floats:
        """NAMES, with NaN for `fit`, and after a fault."""
        return np.array([context.value(self.wear[name]) for name in NAMES])


def curve_of(values: Floats, span: float) -> Curve:
    return Curve() if values[POWER] == 1 else Curve(float(values[POWER]), float(values[OFFSET]) / span)


def curved(scale: Scale, values: Floats) -> Scale:
    return replace(scale, curve=curve_of(values, scale.span))


@dataclass(frozen=True, eq=False)
class Paths:
    """A path is a location's wear from its first reading, or from work, to the next work.

    The points are in order of location and time. Each is a visit's mean reading or what work left, and `starts` marks a
    path's first. An `assumed` point is no reading: the location was new then. `new` and `failed` are its own.
    """

    scale: Scale
    unit: Ints
    time: Floats
    level: Floats
    new: Floats
    failed: Floats
    starts: Mask
    assumed: Mask
    row: Ints  # among the readings
    rows: Rows

    def take(self, points: Mask | Ints | slice) -> Paths:
        """These points, which include the first of each path that they are on."""
        return Paths(self.scale, *(getattr(self, each.name)[points] for each in fields(self)[1:]))

    @cached_property
    def wear(self) -> Floats:
        """Since new, as a share of the scenario's way to failure."""
        return (self.level - self.new) / (self.scale.failed - self.scale.new)

    @cached_property
    def span(self) -> Floats:
        """The `wear` at which the point's own location fails."""
        return (self.failed - self.new) / (self.scale.failed - self.scale.new)

    @cached_property
    def later(self) -> Ints:
        """The points at which a change ends."""
        return np.flatnonzero(~self.starts)

    @cached_property
    def last(self) -> Ints:
        """Each location's last point."""
        return np.flatnonzero(last_of_each(self.unit))

    @cached_property
    def location(self) -> Ints:
        """For each point, the position of its location among those that are here."""
        return np.repeat(np.arange(len(self.last)), np.diff(self.last, prepend=-1))

    @cached_property
    def sizes(self) -> Ints:
        """Each location's number of changes."""
        return np.bincount(self.location[self.later], minlength=len(self.last))

    @cached_property
    def lengths(self) -> Floats:
        return self.time[self.later] - self.time[self.later - 1]

    @cached_property
    def changes(self) -> Floats:
        return (self.level[self.later] - self.level[self.later - 1]) / (self.scale.failed - self.scale.new)

    @cached_property
    def first(self) -> Ints:
        """For each point, the first of its path."""
        return np.maximum.accumulate(np.where(self.starts, np.arange(len(self.starts)), 0))

    @cached_property
    def setbacks(self) -> Floats:
        """For each point, how far it lies short of the most wear read before on its path, in the level's unit."""
        lifted = self.wear + np.cumsum(self.starts) * (2 * np.ptp(self.wear))
        return (np.maximum.accumulate(lifted) - lifted) * self.scale.span

    def rates_since(self, points: Ints) -> Floats:
        """The change towards failure per time unit from these points to each location's last; NaN if it is the same."""
        change = self.scale.direction * (self.level[self.last] - self.level[points])
        return change / np.where(points < self.last, self.time[self.last] - self.time[points], math.nan)


@dataclass(frozen=True, eq=False)
class Readings:
    """The visits in a table of records or a register, a row each."""

    table: DataTable
    visits: Visits[Floats]
    times: VisitTimes
    time_unit: str
    date_order: str | None

    @cached_property
    def own_levels(self) -> Floats:
        """`new` and `failed` for each row, from any row of its location that has them; else NaN."""
        table, unit, by_row = self.table, self.visits.unit, []
        for name in ("new", "failed"):
            cells = table.numbers(name, blank=math.nan) if name in table else np.full(len(table), math.nan)
            first, filled = np.full(unit.max() + 1, math.nan), np.flatnonzero(~np.isnan(cells))[::-1]
            first[unit[filled]] = cells[filled]
            by_row.append(first[unit])
            if (differs := np.abs(cells - by_row[-1]) > 0).any():
                fault = (
                    "differs from an earlier row of its location. Mend it, or give a pipe of a new size its own `id`."
                )
                table.refuse(name, differs, partial("`{}` {}".format, name, fault))
        return np.array(by_row)

    def limits(self, scale: Scale, own: Floats | None = None) -> Floats:
        """`new` and `failed` for each row: its location's `own`, or else the scenario's."""
        own = self.own_levels if own is None else own
        new, failed = limits = np.where(np.isnan(own), [[scale.new], [scale.failed]], own)
        if (wrong := (failed - new) * scale.direction <= _MIN_SIZE).any():
            self.table.refuse(
                next((name for name in ("failed", "new") if name in self.table), "level"),
                wrong,
                lambda row: (
                    f"this location would wear from `new`, {new[row]:g}, to `failed`, {failed[row]:g}, but under "
                    f"`level` it {'falls' if scale.direction < 0 else 'rises'}. Mend the cell, or the scenario."
                ),
            )
        return limits

    def ages(self, rows: Ints) -> Floats:
        """How old the location was at these rows, from `installed` or else `age`; NaN if neither says."""
        ages, chosen = np.full(len(rows), math.nan), np.isin(np.arange(len(self.table)), rows)
        for name in filter(self.table.__contains__, ("age", "installed") if len(rows) else ()):
            table = only(self.table, name, chosen)
            if name == "age":
                refuse_year_as_age(table, found := table.numbers(name, blank=math.nan), self.time_unit)
            else:
                found = self._since_installed(table, self.times.moments[chosen])
            table.refuse(
                name, found < 0, lambda row: "this puts the location's start after its reading. Mend the cell."
            )
            found = found[np.searchsorted(np.flatnonzero(chosen), rows)]
            ages = np.where(np.isnan(found), ages, found)
        return ages

    def _since_installed(self, table: DataTable, moments: Floats) -> Floats:
        if table.blanks("installed").all() or self.times.are_ages:
            return moments * math.nan
        if not self.times.are_dates:
            return moments - table.numbers("installed", blank=math.nan)
        if (years := bare_years(table)) is not None:
            days = day_installed(years, moments)
        elif is_dated(table, "installed", compact=True):
            days = read_dates(table, "installed", self.date_order, blank=math.nan)
        else:
            raise InputError.at(table.place(0), "the readings have dates, so `installed` needs dates or years too.")
        return (moments - days) * time_in(table, "installed", self.time_unit)

    def paths(self, scale: Scale, before: float = math.inf) -> Paths:
        """The paths of all the visits, or of those `before` a moment."""
        rows = np.flatnonzero(self.times.moments < before)
        return join_readings(self.visits, rows, scale, self.limits(scale), self.ages)

    def counts(self, paths: Paths, units: int) -> dict[str, int]:
        visits, repairs = len(self.table), int(paths.starts.sum()) - len(paths.last)
        counts = {"rows": visits, "units": units, "changes": len(paths.later)}
        return counts | {"repeats": len(self._copies), "repairs": repairs}

    @cached_property
    def _copies(self) -> Ints:
        """The rows that repeat the first of their visit, if all its rows do. Otherwise equal readings are chance."""
        visits = self.visits
        order = np.lexsort((visits.time, visits.unit))
        tied = same_as_before(order, visits.unit, visits.time)
        differs, visit = tied & ~same_as_before(order, visits.found, visits.after), np.cumsum(~tied)
        return order[tied & (np.bincount(visit, differs) == 0)[visit]]

    def warnings(self, paths: Paths) -> tuple[Diagnostic, ...]:
        kept = np.delete(np.arange(len(self.table)), self._copies)
        return self.visits.warnings(kept, "reading", lone=paths.row[paths.last[np.diff(paths.last, prepend=-1) == 1]])


def read_levels(table: DataTable, reader: Reader) -> Readings:
    """The rows at which a level was read or work was done. Raises InputError."""
    are_ages = "age" in table and table.columns["age"].header == table.columns["time"].header
    column, given = table.columns["level"], [name for name in ("level", "after") if name in table]
    marks = {name: _marks(table.columns[name]) for name in given}
    blanked = {name: table.columns[name].recode(dict.fromkeys(cells, "")) for name, cells in marks.items() if cells}
    table = replace(table, columns={**table.columns, **blanked})
    blank = np.all([table.blanks(name) for name in given], axis=0)
    table = without_blanks(table, blank, column, "reading", reader.problems)
    visits, times = read_visits(table, "level", partial(table.numbers, blank=math.nan), np.isnan, reader)
    return Readings(table, visits, replace(times, are_ages=are_ages), reader.time_unit, reader.date_order)


def _marks(column: Column) -> list[str]:
    """The cells that say that there is no reading. Most cells end in a digit, which is quick to see."""
    return [cell for cell in column.distinct if cell and not cell[-1].isdigit() and is_nothing(cell)]


def join_readings(
    visits: Visits[Floats], rows: Ints, scale: Scale, limits: Floats, ages: Callable[[Ints], Floats]
) -> Paths:
    """The paths of these rows, which may be in any order. `limits` are by row, and `ages` gives those of some rows.

    A visit has up to three points: new, if it is the location's only one; the mean of what was found; and that of what
    work left. A reading at a visit with work is of the last sort if it is nearer to that than to the most worn.
    """
    rows = rows[np.lexsort((visits.time[rows], visits.unit[rows]))]
    is_first = ~same_as_before(rows, visits.unit, visits.time)
    visit, found, after = np.cumsum(is_first) - 1, visits.found[rows], visits.after[rows]
    worst = scale.direction * np.fmax.reduceat(scale.direction * found, np.flatnonzero(is_first))
    is_work = found != after
    is_later = ~is_work & (np.abs(found - _means(visit, after, is_work)[visit]) <= np.abs(found - worst[visit]))
    read, left = _means(visit, found, ~is_later & ~np.isnan(found)), _means(visit, after, is_work | is_later)
    last = rows[last_of_each(visit)]
    unit, age = visits.unit[last], np.zeros(len(last))
    is_lone = (np.bincount(unit)[unit] == 1) & ~np.isnan(read)
    age[is_lone] = ages(last[is_lone])
    levels = np.column_stack([np.where(age > 0, limits[0, last], math.nan), read, left])
    at, sort = np.nonzero(~np.isnan(levels))
    starts, row = (sort == 2) | ~same_as_before(at, unit), last[at]
    time = visits.time[row] - np.where(sort == 0, age[at], 0)
    new, failed = limits[:, row]
    return Paths(scale, unit[at], time, levels[at, sort], new, failed, starts, sort == 0, row, visits.rows[row])


def _means(group: Ints, values: Floats, counted: Mask) -> Floats:
    """By group; NaN where none is counted. Equal values give exactly that value."""
    base = np.fmin.reduceat(np.where(counted, values, math.nan), np.flatnonzero(np.diff(group, prepend=-1)))
    return base + np.bincount(group, np.where(counted, values - base[group], 0)) / np.maximum(
        np.bincount(group, counted), 1
    )
