"""What the readers of all records share: the lines of rows, their order, and their times."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.expressions import Moment, length_in
from maintopt.inputs.schema import Bounded, Reader
from maintopt.inputs.yaml import Node

if TYPE_CHECKING:
    from maintopt.inputs.table import DataTable

MAX_TIME = 1e30
MAX_COUNT = 10**12
YEARS = (1800, 2100)
ON_FAILURE_UNSAID = "on-failure-unsaid"  # the code of the refusal to guess what a failure does to an asset
NO_ASSETS = "no-assets"  # the code of the refusal to plan where nothing is in service


@dataclass(frozen=True)
class RateSpec:
    """A rate between two states, by their positions. `rate` is None for `fit`."""

    source: int
    target: int
    rate: Bounded | None
    place: Place


def has_work(keys: Mapping[str, Node], fitted: Sequence[Place], columns: str, reader: Reader) -> bool:
    """Whether there are both `records` and numbers to fit to them. One without the other is reported."""
    if fitted and "records" not in keys:
        message = f"`fit` needs records. Add `records: FILE`, a table with the columns {columns}; or write a number."
        reader.problems.error(fitted[0], message)
    elif "records" in keys and not fitted:
        message = "`records` has no effect, as nothing is to be fitted. Write `fit` for a number to estimate it."
        reader.problems.warn("no-effect", keys["records"].place, message)
    return bool(fitted) and "records" in keys


def same_as_before(order: Ints, *columns: Ints | Floats) -> Mask:
    """For the rows in this order, whether each agrees with the one before in all the columns."""
    same = np.arange(len(order)) > 0
    for column in columns:
        ordered = column[order]
        same[1:] &= ordered[1:] == ordered[:-1]
    return same


def last_of_each(ordered: Ints) -> Mask:
    """Whether each entry ends a run of equal ones, as a unit's last row does."""
    return np.append(np.diff(ordered) != 0, True)


def varies_within(unit: Ints, values: Ints | Floats) -> bool:
    """Whether the rows of some unit differ in their values."""
    one = np.empty(unit.max() + 1, values.dtype)
    one[unit] = values
    return bool((one[unit] != values).any())


def only(table: DataTable, name: str, rows: Mask) -> DataTable:
    """These rows of one column, so that the cells of the others are not judged."""
    alone = replace(table, columns={name: table.columns[name]}, taken_from=table.whole)
    return alone if rows.all() else alone.take(rows)


def refuse_blank_ids(table: DataTable, rows: str = "rows") -> None:
    table.refuse("id", table.blanks("id"), lambda row: f"the cell is empty. Name the unit on each of its {rows}.")


def read_times(table: DataTable, name: str, blank: float | None = math.nan) -> Floats:
    times, column = table.numbers(name, blank=blank), table.columns[name]
    table.refuse(
        name,
        np.abs(times) > MAX_TIME,
        lambda row: f"{quoted(column[row])} is above the limit of {MAX_TIME:g}. Use a longer unit of time.",
    )
    return times


def time_in(table: DataTable, name: str, time_unit: str, span: str = "day") -> float:
    """The length of a day or a year in the scenario's unit, which a column of dates or years cannot do without."""
    if (length := length_in(time_unit, span)) is None:
        have = f"{quoted(time_unit)} is not of the calendar" if time_unit else "there is no time unit"
        raise InputError.at(
            table.place(0),
            f"column {quoted(table.columns[name].header)} holds {'dates' if span == 'day' else 'years'}, but {have}. "
            "Add `units: {time: day}` (or hour, week, month, quarter, year) to the scenario.",
        )
    return length


def year_of(time_unit: str, *, are_dates: bool) -> float:
    """The longest year, as a difference of moments. It is infinite if they are not of the calendar."""
    return 366 if are_dates else length_in(time_unit, "year") or math.inf


def these(table: DataTable, rows: Ints | Mask) -> str:
    """Some rows in words, such as `2 of 60: lines 7, 9`."""
    lines = table.rows[rows]
    return f"{len(lines):,} of {len(table):,}: {lines}"


def lie_within(numbers: Floats, ends: tuple[float, float]) -> bool:
    """Whether some are given, and all of those are between the ends. NaN is not given."""
    return bool(ends[0] <= np.fmin.reduce(numbers) and np.fmax.reduce(numbers) <= ends[1])


def are_years(numbers: Floats) -> bool:
    return lie_within(numbers, YEARS) and not (numbers % 1 > 0).any()


def is_one_group(reader: Reader) -> bool:
    """Whether the records are one group's. All groups' have then been read together, and have passed their checks."""
    return bool(reader.grouping and not reader.grouping.is_whole)


def is_all_groups(reader: Reader) -> bool:
    return bool(reader.grouping and reader.grouping.is_whole)


def read_counts(table: DataTable, blank: float | None = None) -> Floats | None:
    if "count" not in table and "count" not in table.alternatives:
        return None
    column = table.require("count", "a row may stand for several units")
    if table.blanks("count").all():
        return None
    counts = table.numbers("count", blank=blank)
    table.refuse(
        "count",
        (counts < 0) | (counts > MAX_COUNT) | (counts % 1 > 0),
        lambda row: (
            f"{quoted(column[row])} is not a number of units, which is whole and from 0 to {MAX_COUNT:.0e}. "
            "If the column means something else, add `columns: {count: null}` beside `file`."
        ),
        "not-a-count",
        "columns",
    )
    return counts


def check_as_of(as_of: Moment | None, source: str, *, are_dates: bool) -> None:
    """Refuse a date for today beside a column of times, and the reverse."""
    if as_of and as_of.is_date != are_dates:
        ours, theirs = ("a date", "times") if as_of.is_date else ("a time", "dates")
        hint = " For a spreadsheet's day numbers, add `date_format: excel` beside `file`." * as_of.is_date
        raise InputError.at(as_of.place, f"`as_of` is {ours}, and {source} has {theirs}. Make them alike.{hint}")
