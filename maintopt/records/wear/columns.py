"""The columns of a table of visits, as arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place, Problems, quoted
from maintopt.inputs.tables.dates import is_dated, read_dates
from maintopt.inputs.tables.reading import Columns, Table
from maintopt.records.times import read_times

VISIT_COLUMNS = Columns(("id", "time", "state"), ("after",))


# Spreadsheets count days from 1900, so these are the years 1968 to 2064.
_SPREADSHEET_DAYS = (25_000, 60_000)


def read_visits(
    table: Table, states: Sequence[str], days_per_unit: float | None, date_order: str | None, problems: Problems
) -> tuple[Ints, Floats, Ints, Ints]:
    """Each visit's unit, time, state found and state left. `days_per_unit` is None if time is not calendar time."""
    faults = Problems()
    with faults.collecting():
        table.refuse("id", table.blanks("id"), lambda row: "the cell is empty. Name the unit on each of its rows.")
    with faults.collecting():
        time = _visit_times(table, days_per_unit, date_order, problems)
    with faults.collecting():
        state = table.indices("state", states, "state")
    with faults.collecting():
        after = table.indices("after", states, "state", blank=-1) if "after" in table else np.array(-1)
    faults.raise_errors()
    return table.columns["id"].codes, time, state, np.where(after < 0, state, after)


def _visit_times(table: Table, days_per_unit: float | None, date_order: str | None, problems: Problems) -> Floats:
    column = table.columns["time"]
    if is_dated(table, "time", compact=days_per_unit is not None):
        days = read_dates(table, "time", date_order)
        if days_per_unit is None:
            raise InputError.at(
                table.place(0),
                f"column {quoted(column.header)} holds dates, so the scenario must say in what unit its rates and "
                "intervals are. Add `units: {time: year}`, or hour, day, week, month or quarter.",
            )
        return (days - days.min()) / days_per_unit
    times = read_times(table, "time", None)
    if (days_per_unit or 0) > 1 and _SPREADSHEET_DAYS[0] < times.min() and times.max() < _SPREADSHEET_DAYS[1]:
        problems.warn(
            Place(table.file),
            f"column {quoted(column.header)} is read in the scenario's time unit, but looks like a spreadsheet's "
            "numbers for days. If it is, format the cells as dates and save again.",
        )
    return times
