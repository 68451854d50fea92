"""A matrix as three columns: from, to and a number, whatever their headers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place, Problems, listing, quoted
from maintopt.inputs.matrices.entries import is_entry, read_entries, why_no_entry
from maintopt.inputs.matrices.layout import StateLabels
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.data_rows import blocks_of, gather
from maintopt.inputs.tables.sheets import Row, Sheet

_NAMES = ("from", "to", "value")
_MAX_WIDTH = 12
_FROM = re.compile(r"from|current|source|origin|start", re.IGNORECASE)
_TO = re.compile(r"^to|next|target|dest", re.IGNORECASE)


@dataclass(frozen=True)
class _Found:
    """Data starts on `line`. `positions` are those of from, to and the number; `unused` are the other headers."""

    sheet: Sheet
    line: int
    header: list[str]
    positions: list[int]
    unused: list[str]


def read_long_form(
    sheets: Sequence[Sheet], labels: StateLabels, keep_zeros: bool
) -> tuple[Ints, Ints, Floats, Ints, list[str]] | None:
    """The fields of a `StateArray`; None if the file is not in this form."""
    found = [each for sheet in sheets if (each := _find(sheet, labels))]
    if not found:
        return None
    sheet = found[0].sheet
    if len(found) > 1 and sheet.name is not None:
        names = listing(each.sheet.name or "" for each in found)
        raise InputError.at(Place(sheet.file), f"the sheets {names} each hold such numbers. Save one to a file.")
    table, problems = _table(found[0]), Problems()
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
    return rows[order], columns[order], values[order], lines, found[0].unused


def _find(sheet: Sheet, labels: StateLabels) -> _Found | None:
    """Two columns of states and one of numbers, beside which only words and pandas's index may stand."""
    is_state, is_value = cache(lambda cell: labels.find(cell) is not None), cache(is_entry)
    rows = [cells for _, cells in sheet.head]
    start = next(
        (at for at, row in enumerate(rows) if sum(is_state(cell) or is_value(cell) for cell in row[:_MAX_WIDTH]) > 1),
        None,
    )
    if start is None or (width := max(map(len, rows[start:]))) > _MAX_WIDTH:
        return None
    header, *body = (row + [""] * (width - len(row)) for row in [rows[start - 1] if start else [], *rows[start:]])
    columns = list(zip(*body, strict=True))
    stated = [at for at in range(width) if 2 * sum(map(is_state, columns[at])) > len(body)]
    filled = [at for at in range(width) if at in stated or any(map(is_value, columns[at]))]
    is_worded = len(filled) > 2 and all(header[at] and not is_state(header[at]) for at in filled[-3:])
    if len(filled) == 4 and is_worded and not header[filled[0]] and filled[0] == 0:
        filled.pop(0)
    values = [at for at in filled if at not in stated] or filled[-1:]
    if len(filled) != 3 or len(values) != 1 or any(is_state(header[at]) for at in filled):
        return None
    pair = [at for at in filled if at not in values]
    # Where states are numbers, a small matrix has this shape too. Then only a header in words tells them apart.
    is_short = len(body) <= 3 or (len(body) == 4 and len({labels.find(body[0][at]) for at in filled} - {None}) == 3)
    if len(labels.states) <= 3 and is_short and all(map(is_value, columns[pair[1]])) and not is_worded:
        return None
    if _TO.search(header[pair[0]]) or _FROM.search(header[pair[1]]):
        pair.reverse()
    unused = [
        header[at] or f"column {at + 1}" for at in range(width) if at not in filled and (header[at] or any(columns[at]))
    ]
    if unused and not is_worded:
        return None
    return _Found(sheet, sheet.head[start][0], header, [*pair, *values], unused)


def _table(found: _Found) -> Table:
    sheet, end = found.sheet, max(len(found.header), max(found.positions) + 1)

    def padded(line: int, cells: list[str]) -> Row:
        if any(cells[end:]):
            message = "this row has more than the three cells from, to and a number. Remove the others."
            raise InputError.at(Place(sheet.file, line), message)
        return line, cells + [""] * (end - len(cells))

    rows = (padded(line, cells) for line, cells in sheet.rows() if line >= found.line and any(cells))
    wanted = {name: (found.header[at] or name, at) for name, at in zip(_NAMES, found.positions, strict=True)}
    return Table(sheet.file, *gather(blocks_of(rows), wanted))


def _refuse_repeats(table: Table, order: Ints, rows: Ints, columns: Ints) -> None:
    repeated = np.zeros(len(table), bool)
    repeated[order[1:]] = (np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)
    source, target = table.columns["from"], table.columns["to"]
    table.refuse(
        "to",
        repeated,
        lambda row: f"the entry from {quoted(source[row])} to {quoted(target[row])} comes twice. Keep one.",
    )
