"""The ages of lives, from numbers or from dates, and what today is for those that are still running."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.cells import is_number
from maintopt.inputs.dates import EXCEL, first_days, holds_dates, is_dated, latest_date, read_dates
from maintopt.inputs.expressions import Moment, length_in
from maintopt.inputs.table import DataTable
from maintopt.records import checks
from maintopt.records.clock import Clock
from maintopt.records.common import check_as_of, read_times, time_in
from maintopt.records.conversions import bare_years, checked_today, day_installed, every_moment
from maintopt.records.usage import Usage

AGES = ("time", "last_good", "entry")
_DECADES = 20_000  # days
_LIKE_NUMBERS = re.compile(r"(%\w)+|%\w\.%\w|excel")  # the formats whose dates look like numbers


@dataclass(frozen=True, eq=False)
class AgeColumns:
    """Ages from columns of numbers, or of dates that count from `installed`, which is read only if it is needed."""

    table: DataTable
    time_unit: str
    date_order: str | None
    as_of: Moment | None
    usage: Usage | None = None

    def clock(self, rows: Mask) -> Clock | None:
        """That of these rows, where ages are running time."""
        if self.usage is None:
            return None
        if "id" not in self.table:
            return self.usage.clock([""])[np.zeros(rows.sum(), int)]
        ids = self.table.columns["id"].take(rows)
        return self.usage.clock(ids.distinct)[ids.codes]

    def _elapsed(self, name: str, rows: Mask, began: Floats, ended: Floats | float) -> Floats:
        """The ages of these rows, from two days."""
        if clock := self.clock(rows):
            return np.where(ended < began, -1.0, clock.between(began, ended))
        return (ended - began) * time_in(self.table, name, self.time_unit)

    @cached_property
    def unmetered(self) -> Mask:
        """The lives whose age rests on running time from before their meter's first reading."""
        rows = np.zeros(len(self.table), bool)
        if self.usage and self.usage.meters and self.are_dates:
            rows = np.isfinite(self.dated.get("time", math.nan)) | self.table.blanks("time")
            if clock := self.clock(rows):
                rows[rows] = self.installed[rows] < clock.known_from
        return rows

    def ages(self, name: str) -> Floats:
        """The ages in a column, with NaN for a blank cell."""
        table, ages = self.table, np.full(len(self.table), math.nan)
        if name not in table:
            return ages
        column, dated = table.columns[name], np.isfinite(self.dated.get(name, ages))
        if not dated.any():
            ages = read_times(table, name)
        else:
            ages[~dated] = read_times(table.take(~dated), name) if not dated.all() else ()
            ages[dated] = self._since_installed(name, dated)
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
        """The ages of units that are still running, at `as_of`."""
        table = self.table
        if "installed" not in table:
            remedy = "Give the unit's age; or, if it is still running, the date on which it was `installed`."
            table.refuse("time", rows, lambda row: f"the cell is empty. {remedy}")
        is_missing = rows & np.isnan(self.installed)
        table.refuse("time", is_missing, lambda row: "the cell is empty, and so is `installed`. Give one of them.")
        began = np.minimum(self.began(self.today), self.today)[rows]
        return self._elapsed("installed", rows, began, self.today) if self.are_dates else self.today - began

    @cached_property
    def years(self) -> Floats | None:
        """`installed`, if it holds bare years beside dates."""
        years = bare_years(self.table)
        return years if years is not None and (self._with_dates or (self.as_of and self.as_of.is_date)) else None

    @cached_property
    def are_dates(self) -> bool:
        return self.years is not None or ("installed" in self.table and is_dated(self.table, "installed", compact=True))

    @cached_property
    def installed(self) -> Floats:
        """The column as it stands, with a bare year as its first day."""
        if "installed" not in self.table:
            return np.full(len(self.table), math.nan)
        if self.years is not None:
            return first_days(self.years)
        if self.are_dates:
            return read_dates(self.table, "installed", self.date_order, blank=math.nan)
        return read_times(self.table, "installed")

    def began(self, ends: Floats | float) -> Floats:
        """When the lives began that end so."""
        return self.installed if self.years is None else day_installed(self.years, ends)

    @cached_property
    def dated(self) -> dict[str, Floats]:
        """The days in each column of ages that has dates, with NaN at its other cells."""
        table, dated = self.table, {}
        for name in filter(table.__contains__, AGES):
            rows = _dated_rows(table, name)
            if "installed" in table and is_dated(table, name, compact=True) and not is_dated(table, name):
                rows = ~table.blanks(name) & is_dated(table, "installed")  # 20240305, beside dates that are plainly so
            if rows.any() and not self._has_ages_like_dates(name):
                dated[name] = np.full(len(table), math.nan)
                dated[name][rows] = read_dates(table if rows.all() else table.take(rows), name, self.date_order)
        return dated

    @cached_property
    def _with_dates(self) -> dict[str, DataTable]:
        """For each column of ages that has dates, a table that shows them: these rows, or else all of the file's."""
        whole = self.table.whole
        others = (name for name in AGES if name in whole and name not in self.dated and whole is not self.table)
        beyond = (name for name in others if _dated_rows(whole, name).any() and not self._has_ages_like_dates(name))
        return dict.fromkeys(self.dated, self.table) | dict.fromkeys(beyond, whole)

    def _has_ages_like_dates(self, name: str) -> bool:
        """Whether it holds hours that pass for day numbers: most would precede `installed`, some by decades."""
        table, order = self.table.whole, self.date_order
        if table.date_format != EXCEL or "installed" not in table or (length_in(self.time_unit, "day") or 1) <= 1:
            return False
        days, installed = (every_moment(table, each, order, are_dates=True) for each in (name, "installed"))
        return bool((days < installed).sum() > (days >= installed).sum() and (days < installed - _DECADES).any())

    @cached_property
    def latest(self) -> float | None:
        """The latest date in the file, before `where`."""
        if not self.are_dates:
            return None
        latest = [latest_date(table, name, self.date_order) for name, table in self._with_dates.items()]
        if self.years is None:
            return max([*latest, latest_date(self.table, "installed", self.date_order)])
        years = bare_years(self.table.whole)
        return max([*latest, float(np.nanmax(self.installed if years is None else first_days(years)))])

    @property
    def today(self) -> float:
        check_as_of(self.as_of, "`installed`", are_dates=self.are_dates)
        if (today := self.as_of.value if self.as_of else self.latest) is None:
            message = "a blank `time` means still running today, but `installed` has numbers, not dates. Add `as_of`."
            remedy = "If they are a spreadsheet's day numbers, add `date_format: excel` beside `file`."
            raise InputError.at(Place(self.table.file), f"{message} {remedy}", "no-today", "as_of")
        return today

    def today_note(self) -> str:
        latest = f"{checks.as_typed(self.today, is_date=True)}, the latest date in {self.table.file}"
        return f"Units without a `time` are taken as running on {latest}. Set `as_of` for another day."

    def check_today(self, as_of: Moment | None) -> None:
        """Where units are aged up to today, refuse dates that pass for numbers, and a stray latest date."""
        if "installed" in self.table and not self.are_dates:
            checks.refuse_dates_as_numbers(self.table, "installed", self.time_unit, as_of)
        elif self.are_dates and not as_of:
            checked_today(self.table, [*self._with_dates, "installed"], self.time_unit, self.date_order, are_dates=True)

    def check_numbers(self) -> None:
        """Refuse a `time` in numbers that are dates."""
        if "installed" in self.table and "time" not in self.dated and not is_dated(self.table, "installed"):
            try:
                installed, time = (self.table.numbers(name, blank=math.nan) for name in ("installed", "time"))
            except InputError:  # a faulty cell is reported where it is needed
                return
            checks.refuse_ends_as_ages(self.table, installed, time)

    def after_today(self, name: str) -> Mask:
        """The rows whose date is after `as_of`, of which the whole day counts."""
        as_of, moments = self.as_of, None
        if as_of and as_of.is_date == self.are_dates:
            with suppress(InputError):
                moments = self.installed if name == "installed" else self.dated.get(name) if self.are_dates else None
        if as_of is None or moments is None:
            return np.zeros(len(self.table), bool)
        return (np.floor(moments) if self.are_dates else moments) > as_of.value

    def _since_installed(self, name: str, rows: Mask) -> Floats:
        table = self.table
        why = f"column {quoted(table.columns[name].header)} holds dates, but a life is an age, counted from `installed`"
        column = table.require("installed", why)
        is_missing = rows & (table.blanks("installed") | (not self.are_dates))
        fault = f"is no date, and `{name}` counts from it. Give the date on which the unit was new."
        table.refuse(
            "installed", is_missing, lambda row: f"{quoted(column[row]) if column[row] else 'an empty cell'} {fault}"
        )
        days = self.dated[name]
        # All dates of one life count from the same day. A unit that is still running has no end but `last_good`.
        ends = np.fmax.reduce([days, *(each for key, each in self.dated.items() if key != "entry")])
        began = self.began(np.where((ends > days) | (name != "entry"), ends, math.inf))
        return self._elapsed(name, rows, np.minimum(began, np.maximum(days, self.installed))[rows], days[rows])


def _dated_rows(table: DataTable, name: str) -> Mask:
    """The cells that are dates, in a column that may hold ages too."""
    if table.parts:
        return table.by_file(name, lambda part: _dated_rows(part, name).astype(float)) > 0
    column = table.columns[name]
    if not is_dated(table, name):
        with suppress(InputError):
            table.numbers(name, blank=math.nan)
            return np.zeros(len(table), dtype=bool)
        return column.holding(lambda cell: not is_number(cell) and holds_dates([cell], compact=False))
    if table.date_format and _LIKE_NUMBERS.fullmatch(table.date_format):
        return ~table.blanks(name)
    return column.holding(lambda cell: bool(cell) and not is_number(cell))
