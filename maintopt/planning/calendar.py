"""Today, the dates or times of a work list, and how much work falls due in each month."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.inputs.expressions import length_in
from maintopt.reports.tables import DATE, Column, Quantity, coded

_LAST_DAY = datetime.date.max.toordinal()
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_ROUNDING = 1e-6  # of a day, so that a sum that should be a whole day is not rounded down to the one before


@dataclass(frozen=True)
class Calendar:
    """Moments are days' numbers if `is_dated`, else times. `today` is None where nothing says what it is."""

    time_unit: str
    is_dated: bool
    today: float | None
    scale: float = 1.0  # moments per time unit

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

    def column(self, name: str | None, heading: str | None, moments: Floats) -> Column:
        """The moments as a column of a table; infinity is never."""
        if self.is_dated:
            days, codes = np.unique(self.rounded(moments), return_inverse=True)
            return Column(name, heading, DATE, coded(self.cells(days), codes), missing="never")
        # A year of the calendar has no thousands mark.
        quantity = Quantity("label" if length_in(self.time_unit, "year") == 1 else "number", self.time_unit)
        return Column(name, heading, quantity, moments, digits=5, missing="never")


@dataclass(frozen=True)
class Load:
    """The jobs due from `start` up to, but not at, `end`. Each asset counts once, with its next job."""

    start: datetime.date | float
    end: datetime.date | float
    jobs: int
    cost: float


def load_by_month(calendar: Calendar, due: Floats, cost: Floats) -> Iterator[Load]:
    """The load of each month with work. Where the time unit has no months, a round tenth of the span is used."""
    due = calendar.rounded(due)
    due, cost = due[np.isfinite(due)], np.nan_to_num(cost[np.isfinite(due)])
    if not len(due):
        return
    width = calendar.month or 10.0 ** math.ceil(math.log10((due.max() - calendar.now) / 20 or 1))
    if not calendar.is_dated and calendar.month and width < 1 and not ((due - calendar.now) % 1).any():
        width = 1.0  # the list is in whole years, or quarters
    if calendar.is_dated:
        numbers = (due - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(int)
    else:
        numbers = np.floor((due - calendar.now) / width + 1e-9)
    months, month_of = np.unique(numbers, return_inverse=True)
    totals = zip(months.tolist(), np.bincount(month_of).tolist(), np.bincount(month_of, cost).tolist(), strict=True)
    for month, jobs, spent in totals:
        if calendar.is_dated:
            yield Load(_first_day(month), _first_day(month + 1), jobs, spent)
        else:
            yield Load(calendar.now + month * width, calendar.now + (month + 1) * width, jobs, spent)


def _first_day(months_since_1970: int) -> datetime.date:
    years, month = divmod(months_since_1970, 12)
    return datetime.date(1970 + years, month + 1, 1) if years < 8030 else datetime.date.max
