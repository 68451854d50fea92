"""How many units each row of a work list stands for, and the load that they make."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.inputs.table import DataTable
from maintopt.planning.register import Calendar, Register
from maintopt.records.common import read_counts

_EPOCH = datetime.date(1970, 1, 1).toordinal()


def counts_by_id(table: DataTable) -> Ints:
    """The `count` of each id of a register, or 1. One with several rows may give it in any of them."""
    ids = table.columns["id"]
    if (given := read_counts(table, blank=math.nan)) is None:
        return np.ones(len(ids.distinct), np.int64)
    np.fmax.at(counts := np.full(len(ids.distinct), math.nan), ids.codes, given)
    cause = (
        "the number of units must be the same in all of an asset's rows. If the column means something else, add "
        "`columns: {count: null}` beside `file`."
    )
    table.refuse("count", given < counts[ids.codes], lambda row: cause, "not-a-count", "columns")
    return np.nan_to_num(counts, nan=1).astype(np.int64)


def asset_counts(register: Register) -> Ints:
    """The count of each asset, unless the kind has read that column as something else."""
    if "count" in register.used or "count" not in (*register.table.columns, *register.table.alternatives):
        return np.ones(len(register.ids), np.int64)
    register.used.add("count")
    return counts_by_id(register.table)


@dataclass(frozen=True)
class Load:
    """The jobs due from `start` up to, but not at, `end`. Each unit counts once, with its next job."""

    start: datetime.date | float
    end: datetime.date | float
    jobs: int
    cost: float


def load_by_month(calendar: Calendar, due: Floats, cost: Floats, counts: Ints) -> Iterator[Load]:
    """The load of each month with work. Where the time unit has no months, a round tenth of the span is used."""
    due = calendar.rounded(due)
    comes = np.isfinite(due)
    due, cost, counts = due[comes], np.nan_to_num(cost * counts)[comes], counts[comes]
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
    totals = np.bincount(month_of, counts).astype(np.int64), np.bincount(month_of, cost)
    for month, jobs, spent in zip(months.tolist(), *(each.tolist() for each in totals), strict=True):
        if calendar.is_dated:
            yield Load(_first_day(month), _first_day(month + 1), jobs, spent)
        else:
            yield Load(calendar.now + month * width, calendar.now + (month + 1) * width, jobs, spent)


def _first_day(months_since_1970: int) -> datetime.date:
    years, month = divmod(months_since_1970, 12)
    return datetime.date(1970 + years, month + 1, 1) if years < 8030 else datetime.date.max
