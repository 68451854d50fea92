"""A column of dates, which all share one order of day, month and year."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, quoted
from maintopt.inputs.moments import DATE_ORDERS
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.date_cells import COMPACT, NUMERIC, day_in, read_day, read_formatted, read_usual, spelt_out

_CELLS_SAMPLED = 200


def holds_dates(cells: Sequence[str], *, compact: bool) -> bool:
    """Whether a column is meant as dates. With `compact`, a column of nothing but 20240305 and the like is."""
    sample = [cell for cell in cells[:_CELLS_SAMPLED] if cell]
    if compact and sample and all(COMPACT.fullmatch(cell) for cell in cells if cell):
        return True
    days = [day_in(cell) for cell in sample]
    dated = [day for day in days if NUMERIC.fullmatch(day) or not (day.isdigit() or np.isnan(read_day(day)).all())]
    return 2 * len(dated) > len(sample)


def is_date(cell: str, date_format: str | None) -> bool:
    if date_format is not None and math.isfinite(read_formatted(cell, date_format)):
        return True
    return not np.isnan(read_day(day_in(cell))).all()


def first_days(years: Floats) -> Floats:
    """The number of each year's first day."""
    before = years - 1
    return 365 * before + before // 4 - before // 100 + before // 400 + 1


def is_dated(table: Table, name: str, *, compact: bool = False) -> bool:
    """Whether a column is meant as dates, be they in the table's `date_format` or in a usual one."""
    cells = table.columns[name].distinct
    if table.date_format is not None:
        sample = [cell for cell in cells[:_CELLS_SAMPLED] if cell]
        if 2 * sum(math.isfinite(read_formatted(cell, table.date_format)) for cell in sample) > len(sample):
            return True
    return holds_dates(cells, compact=compact)


def read_dates(table: Table, name: str, order: str | None, *, blank: float | None = None) -> Floats:
    """The column in days, counted as by `date.toordinal`. An empty cell is `blank` (which may be NaN), or a fault.

    Unless `order` or the table's `date_format` says, one order of day and month must suit every cell, and only one.
    """
    column, readings = table.columns[name], _readings(table, name)
    valid, allowed = np.isfinite(readings), table.blanks(name) & (blank is not None)

    def no_date(row: int) -> str:
        if not column[row]:
            return "the cell is empty. Write a date, such as 2024-03-05."
        if table.date_format is not None:
            return f"{quoted(column[row])} is not a date as `date_format` has them, {quoted(table.date_format)}."
        return (
            f"{quoted(column[row])} is not a date. Write it as year-month-day, such as 2024-03-05, "
            'or say how dates are written beside `file`, as in `date_format: "%d%m%y"`.'
        )

    table.refuse(name, np.all(~valid, axis=1)[column.codes] & ~allowed, no_date)
    chosen = _order(table, name, order)
    reason = f"`date_order` says {order}" if order else f"other cells are {DATE_ORDERS[chosen]}"
    table.refuse(
        name,
        ~valid[column.codes, chosen] & ~allowed,
        lambda row: f"{reason}, and {quoted(column[row])} is no date in that order. Write all dates in one order.",
    )
    days = readings[column.codes, chosen]
    table.latest_days.append(float(days[~allowed].max(initial=0)))
    return days if blank is None else np.where(allowed, blank, days)


def latest_date(table: Table, name: str, order: str | None) -> float:
    """The latest day in the column before `where`, among the cells that are dates; -inf if none is."""
    days = _readings(table.whole, name)[:, _order(table, name, order)]
    return float(days[np.isfinite(days)].max(initial=-math.inf))


def _readings(table: Table, name: str) -> Floats:
    """For each distinct cell, its day in each of DATE_ORDERS."""
    if name not in table.date_readings:
        cells, form = table.columns[name].distinct, table.date_format
        if form is not None:
            readings = np.repeat([read_formatted(cell, form) for cell in cells], 3).reshape(-1, 3)
        else:
            readings = read_usual(cells)
        table.date_readings[name] = readings
    return table.date_readings[name]


def _order(table: Table, name: str, order: str | None) -> int:
    """As stated; or as the rows in use show; or as those show that were left out."""
    if order:
        return DATE_ORDERS.index(order)
    first, *rivals = _possible_orders(table, name)
    if rivals and table.whole is not table:
        overall = _possible_orders(table.whole, name)
        if len(overall) == 1 and overall[0] in (first, *rivals):
            return overall[0]
    if rivals:
        column, readings = table.columns[name], _readings(table, name)
        row = int(np.argmax((np.abs(readings[:, first] - readings[:, rivals[0]]) > 0)[column.codes]))
        one, other = (spelt_out(readings[column.codes[row], order]) for order in (first, rivals[0]))
        remedies = " or ".join(f"`date_order: {DATE_ORDERS[order]}`" for order in (first, *rivals))
        raise InputError.at(
            table.place(row),
            f"column {quoted(column.header)}: {quoted(column[row])} is ambiguous: it could be {one} or {other}, and "
            f"no other cell settles it. Add {remedies} to the scenario, or write dates as year-month-day.",
        )
    return first


def _possible_orders(table: Table, name: str) -> list[int]:
    """The orders that suit every date and differ in what they give; or else the one that suits most."""
    readings = _readings(table, name)
    readings = readings[np.isfinite(readings).any(axis=1)]
    valid, sample = np.isfinite(readings), table.columns[name].distinct[:_CELLS_SAMPLED]
    # A two-digit year comes first only where dashes hint at it, or the scenario says so.
    considered = 3 if any(re.match(r"\d\d-\d\d-\d\d(?!\d)", cell) for cell in sample) else 2
    first, *rivals = np.flatnonzero(valid[:, :considered].all(axis=0)).tolist() or [int(valid.sum(axis=0).argmax())]
    return [first, *(rival for rival in rivals if (readings[:, rival] != readings[:, first]).any())]


def is_date_format(form: str) -> bool:
    """Whether `strptime` takes it, and it holds a year."""
    day = datetime.datetime(2011, 11, 22, tzinfo=datetime.UTC)
    try:
        return bool(re.search("%[yYGcx]", form)) and datetime.datetime.strptime(day.strftime(form), form).year == 2011
    except (ValueError, re.error):
        return False
