"""The columns of maintenance records, as arrays: lives, and visits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place, Problems, quoted
from maintopt.inputs.dates import holds_dates, read_dates
from maintopt.inputs.tables import Columns, Table

LIFE_COLUMNS = Columns(("time", "event"), ("entry", "group"))
VISIT_COLUMNS = Columns(("id", "time", "state"), ("after",))

_FAILED = ("1", "yes", "true", "failed", "y", "failure")
_RUNNING = ("0", "no", "false", "running", "censored", "suspended", "n", "suspension")
_EVENTS = dict.fromkeys(_FAILED, 1) | dict.fromkeys(_RUNNING, 0)
_LARGEST_TIME = 1e30
# Spreadsheets count days from 1900, so these are the years 1968 to 2064.
_SPREADSHEET_DAYS = (25_000, 60_000)


def read_lives(table: Table) -> tuple[Floats, Mask, Floats]:
    """Each unit's age at its exit, whether that was a failure, and its age at entry."""
    problems = Problems()
    with problems.collecting():
        time = _ages(table, "time", None)
    with problems.collecting():
        failed = _events(table)
    with problems.collecting():
        entry = _ages(table, "entry", 0.0) if "entry" in table else np.zeros(len(table))
    problems.raise_errors()
    with problems.collecting():
        table.refuse(
            "time",
            failed & (time < 1 / _LARGEST_TIME),
            lambda row: (
                "a failure at age 0 has no place in a lifetime law. Give its real age, however small, "
                "or remove the row if the unit never worked."
            ),
        )
    if "entry" in table:
        with problems.collecting():
            table.refuse(
                "entry",
                entry > time,
                lambda row: (
                    f"watching began at the age {entry[row]:g}, after it ended at {time[row]:g}. "
                    "`entry` and `time` are both ages of the unit, counted from new."
                ),
            )
    problems.raise_errors()
    return time, failed, entry


def _ages(table: Table, name: str, blank: float | None) -> Floats:
    column = table.columns[name]
    if holds_dates(column.distinct, compact=False):
        raise InputError.at(
            table.place(0),
            f"column {quoted(column.header)} holds dates, but a life is an age. "
            "Subtract the date on which each unit entered service, and give the result in the scenario's time unit.",
        )
    ages = _times(table, name, blank)
    table.refuse(name, ages < 0, lambda row: f"the age {quoted(column[row])} is negative. Ages count from new.")
    return ages


def _times(table: Table, name: str, blank: float | None) -> Floats:
    times, column = table.numbers(name, blank=blank), table.columns[name]
    table.refuse(
        name,
        np.abs(times) > _LARGEST_TIME,
        lambda row: f"{quoted(column[row])} is above the limit of {_LARGEST_TIME:g}. Use a longer unit of time.",
    )
    return times


def _events(table: Table) -> Mask:
    column = table.columns["event"]

    def meaning(cell: str) -> int:
        whole, _, decimals = cell.casefold().replace(",", ".").partition(".")
        return -1 if decimals.strip("0") else _EVENTS.get(whole, -1)

    events = np.array([meaning(cell) for cell in column.distinct], np.int8)[column.codes]

    def cause(row: int) -> str:
        fault = f"{quoted(column[row])} does not say whether the unit failed" if column[row] else "the cell is empty"
        return f"{fault}. Write 1, yes, true or failed; or else 0, no, false, running, censored or suspended."

    table.refuse("event", events < 0, cause)
    return events == 1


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
    if holds_dates(column.distinct, compact=days_per_unit is not None):
        days = read_dates(table, "time", date_order)
        if days_per_unit is None:
            raise InputError.at(
                table.place(0),
                f"column {quoted(column.header)} holds dates, so the scenario must say in what unit its rates and "
                "intervals are. Add `units: {time: year}`, or hour, day, week, month or quarter.",
            )
        return (days - days.min()) / days_per_unit
    times = _times(table, "time", None)
    if (days_per_unit or 0) > 1 and _SPREADSHEET_DAYS[0] < times.min() and times.max() < _SPREADSHEET_DAYS[1]:
        problems.warn(
            Place(table.file),
            f"column {quoted(column.header)} is read in the scenario's time unit, but looks like a spreadsheet's "
            "numbers for days. If it is, format the cells as dates and save again.",
        )
    return times
