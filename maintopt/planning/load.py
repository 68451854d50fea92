"""How much work falls due in each month."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.planning.calendar import Calendar

_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Load:
    """The jobs due from `start` up to, but not at, `end`. Each asset counts once, with its next job."""

    start: datetime.date | float
    end: datetime.date | float
    jobs: int
    cost: float


def load_by_month(calendar: Calendar, due: Floats, cost: Floats) -> Iterator[Load]:
    """Only months with work are given. Where the time unit has no months, a round tenth of the list's span is used."""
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
