"""A matrix as three columns: from, to and a number, whatever their headers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place, Problems, listing, quoted
from maintopt.inputs.matrices.entries import is_entry, read_entries, why_no_entry
from maintopt.inputs.matrices.layout import StateLabels
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.columns import folded
from maintopt.inputs.tables.data_rows import blocks_of, gather
from maintopt.inputs.tables.sheets import Row, Sheet

_NAMES = ("from", "to", "value")


def read_long_form(
    sheets: Sequence[Sheet], labels: StateLabels, keep_zeros: bool
) -> tuple[Ints, Ints, Floats, Ints] | None:
    """Rows, columns, values and lines, as `StateArray` describes them; None if the file is not in this form."""
    found = [(sheet, start) for sheet in sheets if (start := _first_entry(sheet.head, labels)) is not None]
    if not found:
        return None
    sheet, start = found[0]
    if len(found) > 1 and sheet.name is not None:
        names = listing(each.name or "" for each, _ in found)
        raise InputError.at(Place(sheet.file), f"the sheets {names} each hold such numbers. Save one to a file.")
    table, problems = _table(sheet, start), Problems()
    sides, value = [], table.columns["value"]
    for name in _NAMES[:2]:
        cells = table.columns[name].distinct
        ours = {cell: labels.states[state] for cell in cells if (state := labels.find(cell)) is not None}
        side = Table(table.file, table.lines, {name: table.columns[name].recode(ours)}, in_place=True)
        with problems.collecting():
            sides.append(side.indices(name, labels.states, "state"))
    values = read_entries([list(value.distinct)], sheet.separator, amounts=keep_zeros)[value.codes]
    blank = table.blanks("value")
    with problems.collecting():
        table.refuse("value", np.isnan(values) & ~blank, lambda row: why_no_entry(value[row]))
    problems.raise_errors()
    rows, columns = sides
    order = np.lexsort((columns, rows))
    _refuse_repeats(table, order, rows, columns)
    lines = np.full(len(labels.states), table.lines[0], np.int32)
    lines[rows[::-1]] = table.lines[::-1]
    order = order[(~blank & ((values != 0) | keep_zeros))[order]]
    return rows[order], columns[order], values[order], lines


def _first_entry(head: Sequence[Row], labels: StateLabels) -> int | None:
    """The position in `head` of the first row of data, if the rows are pairs of states with a number."""
    rows = [[cell for cell in cells if cell] for _, cells in head]
    is_state = cache(lambda cell: labels.find(cell) is not None)
    start = next((at for at, row in enumerate(rows) if len(row) == 3 and is_entry(row[2])), None)
    if (
        start is None
        or any(len(row) > 3 for row in rows[start:])
        or any(len(row) > 3 for row in rows[start - 1 : start])
    ):
        return None
    body, above = rows[start:], rows[start - 1] if start else []
    pairs = [row for row in body if len(row) == 3 and is_state(row[0]) and is_state(row[1]) and is_entry(row[2])]
    if 2 * len(pairs) <= len(body):
        return None
    # Where states are numbers, a small matrix has this shape too. Then only a header in words tells them apart.
    is_worded = len(above) == 3 and not any(is_state(cell) or is_entry(cell) for cell in above)
    may_be_matrix = len(labels.states) <= 3 and len(body) <= 3 and all(is_entry(row[1]) for row in body)
    return None if may_be_matrix and not is_worded else start


def _table(sheet: Sheet, start: int) -> Table:
    first, cells = sheet.head[start]
    positions = [index for index, cell in enumerate(cells) if cell]
    above = sheet.head[start - 1][1] if start else []
    headers = [(above[at] if at < len(above) else "") or name for name, at in zip(_NAMES, positions, strict=True)]
    if folded(headers[0]).startswith(("to", "next")) and folded(headers[1]).startswith(("from", "current")):
        positions[:2], headers[:2] = positions[1::-1], headers[1::-1]
    end = max(positions) + 1

    def padded(line: int, cells: list[str]) -> Row:
        if any(cells[end:]):
            message = "this row has more than the three cells from, to and a number. Remove the others."
            raise InputError.at(Place(sheet.file, line), message)
        return line, cells + [""] * (end - len(cells))

    rows = (padded(line, cells) for line, cells in sheet.rows() if line >= first and any(cells))
    return Table(
        sheet.file, *gather(blocks_of(rows), dict(zip(_NAMES, zip(headers, positions, strict=True), strict=True)))
    )


def _refuse_repeats(table: Table, order: Ints, rows: Ints, columns: Ints) -> None:
    repeated = np.zeros(len(table), bool)
    repeated[order[1:]] = (np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)
    source, target = table.columns["from"], table.columns["to"]
    table.refuse(
        "to",
        repeated,
        lambda row: f"the entry from {quoted(source[row])} to {quoted(target[row])} comes twice. Keep one.",
    )
