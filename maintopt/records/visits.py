"""Visits to units, at which a state was rated or a level was read, and work may have been done."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, Diagnostics, InputError, listing, quoted
from maintopt.inputs.dates import first_days, is_dated, read_dates
from maintopt.inputs.expressions import length_in
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import Column, DataTable, Rows
from maintopt.records.checks import refuse_dates_as_numbers
from maintopt.records.common import is_one_group, read_times, refuse_blank_ids, time_in

Condition = TypeVar("Condition", Ints, Floats)


@dataclass(frozen=True, eq=False)
class Visits(Generic[Condition]):
    """At `time`, `unit` was `found` in one state, or at one level, and left in `after`. Units count from 0.

    Where only the work is known, `found` is a negative state or NaN. `left_out` counts the rows that said nothing.
    """

    unit: Ints
    time: Floats
    found: Condition
    after: Condition
    rows: Rows
    left_out: int = 0

    def warnings(self, kept: Ints, noun: str, lone: Ints | None = None) -> tuple[Diagnostic, ...]:
        """Warnings of the copies, which are the visits not `kept`, and of the `lone` visits, which tell nothing.

        By default those are of the units that are left with one.
        """
        units, warnings = self.unit[kept], []
        if len(rows := self.rows[np.delete(np.arange(len(self.rows)), kept)]):
            message = f"a {noun} is recorded twice ({rows}), and is counted once."
            warnings.append(Diagnostic.warning("recorded-twice", rows.place, message))
        if len(rows := self.rows[kept[np.bincount(units)[units] == 1] if lone is None else np.sort(lone)]):
            message = f"a unit with only one {noun} ({rows}) says nothing about wear. If it has others, check its `id`."
            warnings.append(Diagnostic.warning("single-visit", rows.place, message))
        return tuple(warnings)


@dataclass(frozen=True, eq=False)
class VisitTimes:
    """`time` is in the scenario's unit. `moments` are days' numbers if `are_dates`, and else the same."""

    time: Floats
    moments: Floats
    are_dates: bool = False
    are_ages: bool = False  # each unit's own, and so on no common calendar

    @property
    def scale(self) -> float:
        """A moment in time units."""
        return float(np.ptp(self.time) / np.ptp(self.moments)) if np.ptp(self.moments) else 1.0


def without_blanks(table: DataTable, blank: Mask, column: Column, noun: str, problems: Diagnostics) -> DataTable:
    """The table without its `blank` visits, at which `column` has no rating or reading and no work was done."""
    if blank.all():
        raise InputError.at(table.place(0), f"column {quoted(column.header)} holds no {noun}.")
    if not len(rows := table.rows[blank]):
        return table
    problems.warn(
        "visits-left-out",
        rows.place,
        f"visits without a {noun} ({listing(column.cells_in(blank, 5), 4)}) are left out, and those before and after "
        f"are paired: {len(rows):,} of {len(table):,} ({rows}).",
    )
    return table.take(~blank)


def read_visits(
    table: DataTable, name: str, read: Callable[[str], Condition], is_blank: Callable[[Condition], Mask], reader: Reader
) -> tuple[Visits[Condition], VisitTimes]:
    """The visits and their times. `read` converts the columns `name` and `after`. Raises InputError."""
    faults = Diagnostics()
    with faults.collecting():
        refuse_blank_ids(table)
    with faults.collecting():
        times = visit_times(table, reader)
    with faults.collecting():
        found = after = read(name)
    if "after" in table:
        with faults.collecting():
            after = read("after")
    faults.raise_errors()
    left = np.where(is_blank(after), found, after)
    return Visits(table.columns["id"].codes, times.time, found, left, table.rows), times


def visit_times(table: DataTable, reader: Reader) -> VisitTimes:
    time_unit = reader.time_unit
    if is_dated(table, "time", compact=length_in(time_unit, "day") is not None):
        days = read_dates(table, "time", reader.date_order)
        return VisitTimes((days - days.min()) * time_in(table, "time", time_unit), days, True)
    times = read_times(table, "time", None)
    if table.columns["time"].origin == "periods" and time_unit and length_in(time_unit, "year") != 1:
        return VisitTimes((times - times.min()) * time_in(table, "time", time_unit, "year"), first_days(times), True)
    if not is_one_group(reader):
        refuse_dates_as_numbers(table, "time", time_unit, reader.as_of)
    return VisitTimes(times, times)
