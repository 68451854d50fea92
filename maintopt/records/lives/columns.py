"""The columns of maintenance records, as arrays: lives, and visits."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Problems, quoted
from maintopt.inputs.tables.dates import holds_dates
from maintopt.inputs.tables.reading import Columns, Table
from maintopt.records.times import MAX_TIME, read_times

LIFE_COLUMNS = Columns(("time", "event"), ("entry", "group"))

_FAILED = ("1", "yes", "true", "failed", "y", "failure")
_RUNNING = ("0", "no", "false", "running", "censored", "suspended", "n", "suspension")
_EVENTS = dict.fromkeys(_FAILED, 1) | dict.fromkeys(_RUNNING, 0)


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
            failed & (time < 1 / MAX_TIME),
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
    ages = read_times(table, name, blank)
    table.refuse(name, ages < 0, lambda row: f"the age {quoted(column[row])} is negative. Ages count from new.")
    return ages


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
