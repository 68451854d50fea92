"""Today, and the dates or times of a work list."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, Problem, quoted
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.dates import is_dated, read_dates
from maintopt.inputs.time_units import length_in
from maintopt.records.rows import Rows
from maintopt.scenario.scenario import Scenario

_LAST_DAY = datetime.date.max.toordinal()
_ROUNDING = 1e-6  # of a day, so that a sum that should be a whole day is not rounded down to the one before
_DISGUISES = (
    ((1900, 2100), "year", "years", 'add `date_format: "%Y"` beside `file`'),
    ((20_000, 55_000), "day", "a spreadsheet's day numbers", "format the cells as dates and save again"),
)


@dataclass(frozen=True, eq=False)
class Moments:
    """Days' numbers if `are_dates`, else times. NaN is not known, and infinity is never."""

    values: Floats
    are_dates: bool
    place: Place
    warnings: tuple[Problem, ...] = ()


def read_moments(table: Table, name: str, scenario: Scenario, *, blank: float | None = None) -> Moments:
    """A column of dates, or of times. An empty cell is `blank`, or else a fault."""
    if is_dated(table, name, compact=length_in(scenario.context.units.time, "day") is not None):
        return Moments(read_dates(table, name, scenario.date_order, blank=blank), True, table.place(0))
    times = table.numbers(name, blank=blank)
    return Moments(times, False, table.place(0), tuple(_dates_in_disguise(table, name, times, scenario)))


def _dates_in_disguise(table: Table, name: str, times: Floats, scenario: Scenario) -> Iterator[Problem]:
    """Years, or a spreadsheet's day numbers, where the scenario counts in another unit of the calendar."""
    unit, times = scenario.context.units.time, times[~np.isnan(times)]
    for (least, most), own_unit, what, remedy in _DISGUISES:
        if length_in(unit, own_unit) not in (None, 1) and len(times) and least <= times.min() and times.max() <= most:
            message = f"column {quoted(table.columns[name].header)} is read as times in {unit}s, but looks like {what}."
            yield Problem(table.place(0), f"{message} If so, {remedy}.")


@dataclass(frozen=True)
class Calendar:
    """Moments are days' numbers if `is_dated`, else times. `today` is None where nothing says what it is."""

    is_dated: bool
    today: float | None
    scale: float  # moments per time unit
    month: float | None  # in time units, if those are of the calendar
    warnings: tuple[Problem, ...] = ()

    @classmethod
    def of(cls, scenario: Scenario, data: Moments | None = None) -> Calendar:
        """Today is `as_of`, or else the latest moment in the data; never the clock."""
        as_of, unit = scenario.as_of, scenario.context.units.time
        if scenario.latest_day and not as_of and (data is None or data.are_dates):
            latest = np.append(data.values if data else [], scenario.latest_day)
            data = Moments(latest, True, data.place if data else Place(scenario.context.source))
        if as_of and data and as_of.is_date != data.are_dates:
            theirs, ours = ("dates", "a time") if data.are_dates else ("times", "a date")
            mismatch = Problem(as_of.place, f"`as_of` is {ours}, and {data.place.file} has {theirs}. Make them alike.")
            raise InputError([mismatch, *data.warnings])
        has_dates = as_of.is_date if as_of else bool(data and data.are_dates)
        if (day := length_in(unit, "day")) is None and has_dates:
            have = (
                f"a time in {quoted(unit)} cannot be put on the calendar" if unit else "the scenario has no time unit"
            )
            raise InputError.at(
                data.place if data else as_of.place if as_of else None,
                f"this is a date, but {have}. Add `units: {{time: day}}` (or hour, week, month, quarter, year), or "
                "give times in the place of dates.",
            )
        today = as_of.value if as_of else float(np.nanmax(data.values)) if data else None
        scale = 1 / day if day and has_dates else 1.0
        return cls(has_dates, today, scale, length_in(unit, "month"), data.warnings if data else ())

    @classmethod
    def undated(cls, scenario: Scenario) -> Calendar:
        """For a list whose work is all for today, so that no time need be put on the calendar."""
        as_of, month = scenario.as_of, length_in(scenario.context.units.time, "month")
        return cls(bool(as_of and as_of.is_date), as_of.value if as_of else None, 1.0, month)

    @property
    def now(self) -> float:
        return self.today or 0.0

    def after(self, moments: Floats | float, durations: Floats | float) -> Floats:
        return np.asarray(moments + np.asarray(durations) * self.scale)

    def since(self, moments: Floats) -> Floats:
        """The time from each moment to today."""
        return (self.now - moments) / self.scale

    def rounded(self, moments: Floats) -> Floats:
        """Dates down to the day. One past the year 9999 is never."""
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

    def future_warnings(self, moments: Floats, rows: Rows, column: str) -> tuple[Problem, ...]:
        if not len(later := rows[self.rounded(moments) > self.now]):
            return ()
        message = f"`{column}` is after `as_of` ({later}). The work is planned from it; check both dates."
        return (Problem(later.place, message),)
