"""The columns of a table of visits, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place, Problems, listing, quoted
from maintopt.inputs.tables.columns import ID_HEADERS
from maintopt.inputs.tables.dates import first_days, is_dated, read_dates
from maintopt.inputs.tables.reading import Columns, Table
from maintopt.inputs.time_units import length_in
from maintopt.records.rows import Rows, same_as_before
from maintopt.records.times import read_times
from maintopt.records.wear.ratings import UNRATED, Ratings
from maintopt.records.wear.visits import Visits

VISIT_COLUMNS = Columns(("id", "time", "state"), ("after",), aliases={"id": ID_HEADERS}, wide=("time", "state"))

# Spreadsheets count days from 1900, so these are the years 1968 to 2064.
_SPREADSHEET_DAYS = (25_000, 60_000)
_YEARS = (1950, 2050)


@dataclass(frozen=True, eq=False)
class VisitTimes:
    """`time` is in the scenario's unit. `moments` are days' numbers if `are_dates`, and else the same."""

    time: Floats
    moments: Floats
    are_dates: bool = False


@dataclass(frozen=True, eq=False)
class LastVisits:
    """Each unit's last rated visit: its row of `table`, when it was `seen`, and the states `found` and `left`."""

    table: Table
    seen: Floats
    are_dates: bool
    found: Ints
    left: Ints


def read_visits(
    table: Table, ratings: Ratings, time_unit: str, date_order: str | None, problems: Problems
) -> tuple[Visits, Table, VisitTimes]:
    """The visits that say anything, with their rows and times. Warnings go to `problems`."""
    blank = ratings.unrated(table, "state") & (ratings.unrated(table, "after") if "after" in table else True)
    if blank.all():
        raise InputError.at(table.place(0), f"column {quoted(table.columns['state'].header)} holds no rating.")
    if len(rows := Rows(table.file, table.lines[blank])):
        cells = listing(table.columns["state"].cells_in(blank, 5), 4)
        problems.warn(
            rows.place,
            f"visits without a rating ({cells}) are left out, and those before and after are paired: "
            f"{len(rows):,} of {len(table):,} ({rows}).",
        )
        table = table.take(~blank)
    faults = Problems()
    with faults.collecting():
        table.refuse("id", table.blanks("id"), lambda row: "the cell is empty. Name the unit on each of its rows.")
    with faults.collecting():
        times = visit_times(table, time_unit, date_order, problems)
    with faults.collecting():
        state = ratings.read(table, "state")
    with faults.collecting():
        after = ratings.read(table, "after") if "after" in table else np.array(UNRATED)
    faults.raise_errors()
    for doubt in ratings.doubts(table, "state"):
        problems.warn(doubt.place, doubt.message)
    left, kept = np.where(after == UNRATED, state, after), Rows(table.file, table.lines)
    return Visits(table.columns["id"].codes, times.time, state, left, kept, len(rows)), table, times


def last_visits(visits: Visits, order: Ints, table: Table, times: VisitTimes) -> LastVisits:
    """`order` has each unit's visits together, in turn."""
    rows = order[np.append(~same_as_before(order, visits.unit)[1:], True)]
    left = visits.after[rows]
    found = np.where(visits.state[rows] == UNRATED, left, visits.state[rows])
    return LastVisits(replace(table.take(rows), taken_from=None), times.moments[rows], times.are_dates, found, left)


def visit_times(table: Table, time_unit: str, date_order: str | None, problems: Problems) -> VisitTimes:
    column, day = table.columns["time"], length_in(time_unit, "day")
    if is_dated(table, "time", compact=day is not None):
        days = read_dates(table, "time", date_order)
        if day is None:
            raise _no_calendar_unit(table, "dates")
        return VisitTimes((days - days.min()) * day, days, True)
    times, year = read_times(table, "time", None), length_in(time_unit, "year")
    if column.origin == "periods" and time_unit and year != 1:
        if year is None:
            raise _no_calendar_unit(table, "years")
        return VisitTimes((times - times.min()) * year, first_days(times), True)
    looks_like = None
    if (day or 1) < 1 and _SPREADSHEET_DAYS[0] < times.min() and times.max() < _SPREADSHEET_DAYS[1]:
        looks_like = "a spreadsheet's numbers for days. If it is, format the cells as dates and save again"
    elif (year or 1) > 1 and _YEARS[0] < times.min() and times.max() < _YEARS[1]:
        looks_like = 'years. If it is, add `date_format: "%Y"` beside `file`'
    if looks_like:
        message = f"column {quoted(column.header)} is read in the scenario's time unit, but looks like {looks_like}."
        problems.warn(Place(table.file), message)
    return VisitTimes(times, times)


def _no_calendar_unit(table: Table, what: str) -> InputError:
    return InputError.at(
        table.place(0),
        f"column {quoted(table.columns['time'].header)} holds {what}, so the scenario must say in what unit its rates "
        "and intervals are. Add `units: {time: year}`, or hour, day, week, month or quarter.",
    )
