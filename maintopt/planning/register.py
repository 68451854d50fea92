"""Today, and a table of assets as every kind reads it: ids, states, dates, ages and the rest."""

from __future__ import annotations

import datetime
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, option_name, quoted
from maintopt.inputs.dates import is_dated, read_dates
from maintopt.inputs.expressions import Moment, length_in
from maintopt.inputs.table import TIMES, DataTable, Rows
from maintopt.records import checks
from maintopt.records.common import NO_ASSETS, check_as_of, refuse_blank_ids, year_of
from maintopt.records.conversions import bare_years, checked_today, day_installed, with_one_spelling, years_note
from maintopt.reports.tables import DATE, TEXT, Column, Quantity, coded
from maintopt.scenario.scenario import Scenario

_LAST_DAY = datetime.date.max.toordinal()
_ROUNDING = 1e-6  # of a day, so that a sum that should be a whole day is not rounded down to the one before


@dataclass(frozen=True)
class Calendar:
    """Moments are days' numbers if `is_dated`, else times. `today` is None where nothing says what it is."""

    time_unit: str
    is_dated: bool
    today: float | None
    scale: float = 1.0  # moments per time unit
    is_of_ages: bool = False  # moments are each asset's own age, and `today` is the least, so that none is past

    @property
    def month(self) -> float | None:
        """A month in time units, if those are of the calendar."""
        return length_in(self.time_unit, "month")

    @property
    def now(self) -> float:
        return self.today or 0.0

    def after(self, moments: Floats | float, durations: Floats | float) -> Floats:
        return np.asarray(moments + np.asarray(durations) * self.scale)

    def since(self, moments: Floats) -> Floats:
        """The time from each moment to today."""
        return (self.now - moments) / self.scale

    def rounded(self, moments: Floats) -> Floats:
        """The moments, with dates rounded down to the day. One past the year 9999 is never."""
        if not self.is_dated:
            return moments
        return np.where(moments > _LAST_DAY, math.inf, np.maximum(np.floor(moments + _ROUNDING), 1))

    def is_past(self, moments: Floats) -> Mask:
        return self.rounded(moments) < self.rounded(np.asarray(self.now))

    def cells(self, moments: Floats) -> list[datetime.date | float | None]:
        """As results give them: dates, or times; None for never."""
        values = self.rounded(moments).tolist()
        if self.is_dated:
            return [datetime.date.fromordinal(int(day)) if math.isfinite(day) else None for day in values]
        return [time if math.isfinite(time) else None for time in values]

    def words(self, moment: float) -> str:
        """As in "on 2024-03-01" or "at year 16"."""
        [cell] = self.cells(np.array([moment]))
        return f"on {cell}" if self.is_dated else f"at {self.time_unit or 'time'} {cell:.6g}"

    def column(self, name: str | None, heading: str | None, moments: Floats) -> Column:
        """The moments as a column of a table; infinity is never."""
        if self.is_dated:
            days, codes = np.unique(self.rounded(moments), return_inverse=True)
            return Column(name, heading, DATE, coded(self.cells(days), codes), missing="never")
        # A year of the calendar has no thousands mark.
        quantity = Quantity("label" if length_in(self.time_unit, "year") == 1 else "number", self.time_unit)
        return Column(name, heading, quantity, moments, digits=5, missing="never")


@dataclass(frozen=True, eq=False)
class Moments:
    """Days' numbers if `are_dates`, else times. NaN is not known, and infinity is never."""

    values: Floats
    are_dates: bool
    place: Place
    warnings: tuple[Diagnostic, ...] = ()


@dataclass(eq=False)
class Register:
    """Reads a table of assets, and keeps what it learns on the way: today, the warnings, and which columns are used.

    A method that finds bad cells raises InputError.
    """

    table: DataTable
    time_unit: str
    as_of: Moment | None
    date_order: str | None = None
    latest_day: float | None = None  # in the scenario's records
    ids: Sequence[str] = ()
    rows: Ints | slice = field(default_factory=lambda: slice(None))  # the table's row of each asset
    used: set[str] = field(default_factory=set)  # the columns that are not carried
    informing: Collection[str] = ()  # carried columns that had a part in the answer, as a count has in a fit
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_running: bool = False  # times are running time, so a calendar of dates counts in days

    def __post_init__(self) -> None:
        # This serves a list whose work is all for today. `find_today` puts durations on the calendar too.
        as_of = self.as_of
        self.calendar = Calendar(self.time_unit, bool(as_of and as_of.is_date), as_of.value if as_of else None)
        self.today_warnings: tuple[Diagnostic, ...] = ()
        self._seen: Floats | None = None

    @classmethod
    def of(cls, scenario: Scenario, needs: str, *, repeats: bool = False, is_running: bool = False) -> Register:
        """The scenario's `register`. `needs` words its columns besides `id`. With `repeats`, an id has many rows."""
        if (table := scenario.register) is None:
            message = (
                f"a plan needs the assets. Give {option_name('register', 'FILE')}, or `register: FILE`: a table with "
                f"`id` and {needs}."
            )
            raise InputError.at(Place(scenario.context.source), message, NO_ASSETS)
        records = getattr(scenario.records, "table", None) if scenario.latest_day and not scenario.as_of else None
        if records and (dated := [name for name in TIMES if name in records and is_dated(records, name, compact=True)]):
            checked_today(records, dated, "", scenario.date_order, are_dates=True)  # their end may serve as today
        if not repeats:
            return cls.over(scenario, table, table.ids("id"), is_running=is_running)
        refuse_blank_ids(table)
        notes: list[str] = []
        table = with_one_spelling(table, notes.append)
        return cls.over(scenario, table, table.columns["id"].distinct, notes=notes)

    @classmethod
    def over(
        cls, scenario: Scenario, table: DataTable, ids: Sequence[str], used: Collection[str] = (), **more: Any
    ) -> Register:
        """A table that the scenario has read for another purpose: its records, or its own `assets`."""
        unit, order = scenario.context.units.time, scenario.date_order
        return cls(table, unit, scenario.as_of, order, scenario.latest_day, ids, used={"id", *used}, **more)

    @property
    def lines(self) -> Rows:
        """The line of each asset."""
        return self.table.rows[self.rows]

    def filled(self, name: str) -> Mask:
        """The rows that have a cell in an optional column."""
        self.used.add(name)
        return ~self.table.blanks(name) if name in self.table else np.zeros(len(self.table), dtype=bool)

    def indices(self, name: str, known: Sequence[str], what: str) -> Ints:
        """Each cell's position among the `known` names of a `what`, such as "state"."""
        self.used.add(name)
        return self.table.indices(name, known, what)

    def indices_or(self, default: Ints | int, name: str, known: Sequence[str], what: str) -> Ints:
        """The `indices` of an optional column, with `default` wherever there is no cell."""
        is_filled = self.filled(name)
        return np.where(is_filled, self.table.indices(name, known, what, blank=0) if name in self.table else 0, default)

    def numbers(self, name: str, *, optional: bool = False) -> Floats:
        """A column of numbers. An `optional` one has NaN wherever there is no cell."""
        self.used.add(name)
        if optional and name not in self.table:
            return np.full(len(self.table), math.nan)
        return self.table.numbers(name, blank=math.nan if optional else None)

    def moments(self, name: str, *, optional: bool = False) -> Moments:
        """A column of dates, or of times. An `optional` one has NaN for an empty cell."""
        self.used.add(name)
        table, blank = self.table, math.nan if optional else None
        if name == "installed" and (days := self._days_from_years()) is not None:
            return Moments(days, True, table.place(0))
        if is_dated(table, name, compact=length_in(self.time_unit, "day") is not None):
            return Moments(read_dates(table, name, self.date_order, blank=blank), True, table.place(0))
        times = table.numbers(name, blank=blank)
        checks.refuse_dates_as_numbers(table, name, self.time_unit, self.as_of)
        checks.doubt_dates_as_numbers(table, name, self.time_unit, self.as_of, doubts := Diagnostics())
        return Moments(times, False, table.place(0), doubts.warnings)

    def _days_from_years(self) -> Floats | None:
        """`installed`, if it holds bare years and today is a date. An asset was there by when it was first seen."""
        calendar = self.calendar
        today = calendar.today if calendar.is_dated else self.latest_day if calendar.today is None else None
        if today is None or (years := bare_years(self.table)) is None:
            return None
        assets, first_seen = self.table.columns["id"].codes, np.full(len(years), today)
        np.minimum.at(first_seen, assets, today if self._seen is None else self._seen)
        self.notes.append(years_note(self.table))
        return day_installed(years, first_seen[assets])

    def find_today(self, data: Moments | None) -> Calendar:
        """Set the calendar. Today is `as_of`, or else the latest moment in the data; never the clock."""
        as_of, unit = self.as_of, self.time_unit
        if self.latest_day and not as_of and (data is None or data.are_dates):
            latest = np.append(data.values if data else [], self.latest_day)
            data = Moments(latest, True, data.place if data else Place(self.table.file))
        if data:
            check_as_of(as_of, data.place.file, are_dates=data.are_dates)
        has_dates = as_of.is_date if as_of else bool(data and data.are_dates)
        unit = "day" if has_dates and self.is_running else unit
        if (day := length_in(unit, "day")) is None and has_dates:
            have = (
                f"a time in {quoted(unit)} cannot be put on the calendar" if unit else "the scenario has no time unit"
            )
            raise InputError.at(
                data.place if data else as_of.place if as_of else None,
                f"this is a date, but {have}. Add `units: {{time: day}}` (or hour, week, month, quarter, year), or "
                "give times in the place of dates. For running time, kind lifetime takes `usage_per_day` or `meters`.",
            )
        today = as_of.value if as_of else float(np.nanmax(data.values)) if data else None
        self.calendar = Calendar(unit, has_dates, today, 1 / day if day and has_dates else 1.0)
        self.today_warnings = data.warnings if data else ()
        return self.calendar

    def seen(self, name: str = "seen", moments: Moments | None = None) -> Floats:
        """When each row was seen, from its column unless `moments` are given. This finds today."""
        moments = every = moments or self.moments(name)
        if not self.as_of:
            names = [name if name in self.table else "time"]
            latest = checked_today(self.table, names, self.time_unit, self.date_order, are_dates=moments.are_dates)
            every = replace(moments, values=np.append(moments.values, latest))
        self.find_today(every)
        self._warn_of_future(name, moments.values)
        self._seen = moments.values
        return moments.values

    def installed(self) -> Floats:
        """When each asset was new: `installed`, or else `age` before today. This finds today."""
        installed, ages = self.installed_and_ages()
        return np.where(np.isnan(installed), self.calendar.after(self.calendar.now, -ages), installed)

    def installed_and_ages(self) -> tuple[Floats, Floats]:
        """When each asset was new, and its age today. Either is NaN where it is not given. This finds today."""
        table, has_date = self.table, self.filled("installed")
        if "installed" not in table and "age" not in table:
            message = "the register needs a column `installed` or `age`. Add one, or name yours with `columns`."
            raise InputError.at(Place(table.file), message)
        if "age" not in table:
            table.refuse("installed", ~has_date, lambda row: "the cell is empty. Give the date, or an `age` column.")
        moments = self.moments("installed", optional=True) if has_date.any() else None
        calendar = self.find_today(moments)
        if moments and not self.as_of and calendar.today != self.latest_day:
            if not (self.latest_day and moments.are_dates):
                checks.refuse_no_today(table, moments.values, are_dates=moments.are_dates)
            dates = {"installed": moments.values, "records": np.full(len(table), self.latest_day)}
            checks.refuse_late_dates(table, dates, year_of(self.time_unit, are_dates=True), are_dates=True)
            message = (
                "there is no `as_of`, so today is taken to be the newest `installed`, which is after the last of the "
                f"records, and work may be more overdue than it shows. Give {option_name('as_of', 'DATE')}."
            )
            self.warnings.append(Diagnostic.warning("today-assumed", Place(table.file), message, option="as_of"))
        ages = self.numbers("age", optional=True)
        table.refuse(
            "age",
            ages < 0,
            lambda row: f"the age {quoted(table.columns['age'][row])} is negative. Ages count from new.",
        )
        table.refuse("age", np.isnan(ages) & ~has_date, lambda row: "the cell is empty. Give the unit's age.")
        checks.refuse_year_as_age(table, ages, self.time_unit)
        installed = np.where(has_date, moments.values if moments else math.nan, math.nan)
        if not (self.is_running and calendar.is_dated):  # or else the age is measured, and the date only suggests one
            checks.refuse_two_ages(table, ages, calendar.since(installed))
            ages = np.where(has_date, math.nan, ages)
        self._warn_of_future("installed", installed)
        return installed, ages

    def _warn_of_future(self, name: str, moments: Floats) -> None:
        if len(later := self.lines[self.calendar.rounded(moments) > self.calendar.now]):
            message = f"`{name}` is after `as_of` ({later}). The work is planned from it; check both dates."
            self.warnings.append(Diagnostic.warning("after-today", later.place, message, option="as_of"))

    @property
    def all_warnings(self) -> tuple[Diagnostic, ...]:
        return *self.today_warnings, *self.warnings

    def carried(self, assets: Ints) -> Iterator[tuple[Column, bool]]:
        """Each unused column, for these assets and under its own header, and whether it informed the answer."""
        table = self.table
        kept = [(column, name in self.informing) for name, column in table.columns.items() if name not in self.used]
        for column, informs in (*kept, *((column, False) for column in table.unused_cells())):
            yield Column(column.header, None, TEXT, coded(column.distinct, column.codes[self.rows][assets])), informs
