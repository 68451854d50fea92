"""A table with a row per unit and a column per year or date, as a row per visit."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from maintopt.errors import InputError, Place, listing, some_lines
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.columns import Column, folded

_YEAR = re.compile(r"(\D{0,40})((?:19|20)\d\d)(?:[.,]0+)?(\D{0,40})", re.ASCII)


def period_of(header: str, date_format: str | None) -> tuple[str, str] | None:
    """The year or date in a header such as `2013`, `BCI 2013` or `2013-06-30`, and the words around it."""
    if not re.search(r"\d\d", header):
        return None
    from maintopt.inputs.tables.dates import is_date

    if is_date(header, date_format):
        return header, ""
    year = _YEAR.fullmatch(header)
    return (year[2], folded(year[1] + year[3])) if year else None


def periods_in(headers: list[str], date_format: str | None, place: Place) -> dict[str, str]:
    """The year or date of each of the headers that make up one series."""
    series: dict[str, dict[str, str]] = {}
    for header in headers:
        if period := period_of(header, date_format):
            series.setdefault(period[1], {})[header] = period[0]
    found = {words: periods for words, periods in series.items() if len(periods) > 1}
    if len(found) > 1 and "" not in found:
        firsts = listing(next(iter(periods)) for periods in found.values())
        raise InputError.at(place, f"several measures have a column per year: {firsts}. Keep one of them.")
    return found.get("") or next(iter(found.values()), {})


def stacked(table: Table, periods: dict[str, str], time: str, value: str) -> Table:
    """A row for each filled cell of the `periods` columns, with the unit's other columns repeated."""
    numbering = {"": 0}
    grid = np.empty((len(table), len(periods)), np.int32)
    for index, header in enumerate(periods):
        column = table.columns[header]
        codes = [numbering.setdefault(cell, len(numbering)) for cell in column.distinct]
        grid[:, index] = np.array(codes, np.int32)[column.codes]
    rows, across = np.nonzero(grid)
    span = f"{next(iter(periods))} to {next(reversed(periods))}"
    if not len(rows):
        raise InputError.at(Place(table.file), f"the columns {span} are empty. Export the table again.")
    columns = {name: column.take(rows) for name, column in table.columns.items() if name not in periods}
    columns[time] = Column(span, list(periods.values()), across.astype(np.int32), "periods").take(slice(None))
    columns[value] = Column(span, list(numbering), grid[rows, across], "periods").take(slice(None))
    note = f"{table.file} is read as a row per unit, with a visit in each filled cell of the columns {span}."
    if len(empty := table.lines[~grid.any(axis=1)]):
        note += f" Rows without any are left out: {len(empty):,} ({some_lines(empty)})."
    return replace(table, lines=table.lines[rows], columns=columns, notes=(*table.notes, note), taken_from=None)
