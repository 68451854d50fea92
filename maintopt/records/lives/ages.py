"""Ages from columns that hold numbers, or dates that count from `installed`."""

from __future__ import annotations

import datetime
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, Problem, quoted
from maintopt.inputs.moments import Moment
from maintopt.inputs.tables.cell_numbers import is_number
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.dates import holds_dates, is_dated, latest_date, read_dates
from maintopt.inputs.time_units import length_in
from maintopt.records.times import read_times

_EARLIEST_YEAR = 1800


@dataclass(frozen=True, eq=False)
class AgeColumns:
    """`installed` is read only if something needs it. A blank cell gives NaN."""

    table: Table
    time_unit: str
    date_order: str | None
    as_of: Moment | None

    def ages(self, name: str) -> Floats:
        table, ages = self.table, np.full(len(self.table), math.nan)
        if name not in table:
            return ages
        column, dated = table.columns[name], self._dated_rows(name)
        if not dated.any():
            ages = read_times(table, name, math.nan)
        else:
            ages[~dated] = read_times(table.take(~dated), name, math.nan) if not dated.all() else ()
            dates = read_dates(table.take(dated) if not dated.all() else table, name, self.date_order)
            ages[dated] = self._since_installed(name, dated, dates)
        table.refuse(
            name,
            ages < 0,
            lambda row: (
                f"{quoted(column[row])} is before the unit was installed, on {quoted(table.columns['installed'][row])}."
                if dated[row]
                else f"the age {quoted(column[row])} is negative. Ages count from new."
            ),
        )
        return ages

    def ages_today(self, rows: Mask) -> Floats:
        """Of units that are still running, at `as_of`."""
        table = self.table
        if "installed" not in table:
            remedy = "Give the unit's age; or, if it is still running, the date on which it was `installed`."
            table.refuse("time", rows, lambda row: f"the cell is empty. {remedy}")
        column, is_missing = table.columns["installed"], rows & np.isnan(self.installed)
        table.refuse("time", is_missing, lambda row: "the cell is empty, and so is `installed`. Give one of them.")
        ages = (self.today - self.installed) * (self._day if self.are_dates else 1.0)
        table.refuse("installed", rows & (ages < 0), lambda row: f"{quoted(column[row])} is after `as_of`.")
        return ages[rows]

    @cached_property
    def are_dates(self) -> bool:
        return "installed" in self.table and is_dated(self.table, "installed", compact=True)

    @cached_property
    def installed(self) -> Floats:
        if "installed" not in self.table:
            return np.full(len(self.table), math.nan)
        if self.are_dates:
            return read_dates(self.table, "installed", self.date_order, blank=math.nan)
        return read_times(self.table, "installed", math.nan)

    @cached_property
    def latest(self) -> float | None:
        """The latest date in the file, before `where`."""
        if not self.are_dates:
            return None
        names = [name for name in ("time", "last_good", "entry") if name in self.table and self._is_dated(name)]
        return max(latest_date(self.table, name, self.date_order) for name in ("installed", *names))

    @property
    def today(self) -> float:
        if self.as_of and self.as_of.is_date != self.are_dates:
            ours, theirs = ("a date", "numbers") if self.as_of.is_date else ("a time", "dates")
            raise InputError.at(self.as_of.place, f"`as_of` is {ours}, and `installed` has {theirs}. Make them alike.")
        if (today := self.as_of.value if self.as_of else self.latest) is None:
            message = "a blank `time` means still running today, but `installed` has numbers, not dates. Add `as_of`."
            remedy = 'If they are years, add `date_format: "%Y"`; if a spreadsheet\'s day numbers, save them as dates.'
            raise InputError.at(Place(self.table.file), f"{message} {remedy}")
        return today

    def today_note(self) -> str:
        day = datetime.date.fromordinal(int(self.today))
        latest = f"{day}, the latest date in {self.table.file}"
        return f"Units without a `time` are taken as running on {latest}. Set `as_of` for another day."

    def doubts(self) -> list[Problem]:
        """Where `time` holds numbers that look like dates, or dates past today."""
        table, found = self.table, []
        if "installed" not in table:
            return []
        with suppress(InputError):  # a faulty cell is reported where it is needed
            if self._is_dated("time"):
                if self.as_of and self.as_of.is_date and latest_date(table, "time", self.date_order) >= self.today + 1:
                    found.append(Problem(self.as_of.place, f"{table.file} has dates after `as_of`. They are used."))
            elif self._times_look_like_dates():
                message = (
                    f"column {quoted(table.columns['time'].header)} is read as ages, as numbers always are, but it "
                    'looks like dates. If so, say how they are written beside `file`, as in `date_format: "%Y"`.'
                )
                found.append(Problem(Place(table.file), message))
        return found

    def _times_look_like_dates(self) -> bool:
        if self.are_dates and is_dated(self.table, "time", compact=True):
            return True
        times = self.table.numbers("time", blank=math.nan)
        if self.are_dates:
            return False
        both = np.isfinite(times + self.installed)
        return bool(both.any() and np.all((times >= self.installed) & (self.installed > _EARLIEST_YEAR), where=both))

    def _is_dated(self, name: str) -> bool:
        return bool(self._dated_rows(name).any())

    def _dated_rows(self, name: str) -> Mask:
        table, column = self.table, self.table.columns[name]
        if not is_dated(table, name):
            with suppress(InputError):
                table.numbers(name, blank=math.nan)
                return np.zeros(len(table), dtype=bool)
            return column.holding(lambda cell: not is_number(cell) and holds_dates([cell], compact=False))
        if table.date_format and re.fullmatch(r"(%\w)+|%\w\.%\w", table.date_format):  # such dates look like numbers
            return ~table.blanks(name)
        return column.holding(lambda cell: bool(cell) and not is_number(cell))

    def _since_installed(self, name: str, rows: Mask, dates: Floats) -> Floats:
        table = self.table
        why = f"column {quoted(table.columns[name].header)} holds dates, but a life is an age, counted from `installed`"
        column = table.require("installed", why)
        is_missing = rows & (table.blanks("installed") | (not self.are_dates))
        table.refuse(
            "installed",
            is_missing,
            lambda row: (
                f"{quoted(column[row]) if column[row] else 'an empty cell'} is no date, and `{name}` counts from it. "
                "Give the date on which the unit was new."
            ),
        )
        return (dates - self.installed[rows]) * self._day

    @property
    def _day(self) -> float:
        if (day := length_in(self.time_unit, "day")) is None:
            have = f"{quoted(self.time_unit)} is not of the calendar" if self.time_unit else "there is no time unit"
            raise InputError.at(
                Place(self.table.file),
                f"ages are to come from dates, but {have}. Add `units: {{time: day}}` (or hour, week, month, quarter, "
                "year) to the scenario.",
            )
        return day
