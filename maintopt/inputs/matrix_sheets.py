"""A matrix in a CSV file or a worksheet, laid out as a square or as a list of entries."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing, quoted, suggestion
from maintopt.inputs.cells import (
    Readings,
    is_dash,
    is_infinite,
    is_number,
    read_cells,
    suggests_thousands,
    usual_mark,
    why_not_a_number,
)
from maintopt.inputs.read_table import blocks_of, gather
from maintopt.inputs.sheets import Row, Sheet, open_sheets
from maintopt.inputs.table import DataTable, folded

# The entries of a matrix: numbers, a dash for 0, and for amounts also infinity.


def is_entry(cell: str) -> bool:
    return is_number(cell) or is_dash(cell) or is_infinite(cell)


def why_no_entry(cell: str) -> str:
    return why_not_a_number(cell, "Save the numbers without thousands marks, or with another count of decimals.")


def read_entries(batches: Iterable[list[str]], separator: str | None, *, amounts: bool) -> Floats:
    """The values of all the cells, which share one decimal mark; NaN for a bad one."""
    parts, infinite, may_be_thousands = [], [], False
    for cells in batches:
        odd = {cell for cell in cells if not cell[-1:].isdigit()}
        plain = {cell: "0" for cell in odd if is_dash(cell) or (amounts and is_infinite(cell))}
        parts.append(read_cells([plain.get(cell, cell) for cell in cells] if plain else cells))
        unbounded = set(filter(is_infinite, plain))
        infinite.append(
            np.array([cell in unbounded for cell in cells], bool) if unbounded else np.zeros(len(cells), bool)
        )
        may_be_thousands = may_be_thousands or (amounts and suggests_thousands(cells))
    readings = Readings(np.concatenate([part.point for part in parts]), np.concatenate([part.comma for part in parts]))
    del parts
    if marks := readings.marks:
        mark = marks.pop() if len(marks) == 1 else None
    else:
        mark = None if may_be_thousands else usual_mark(separator, readings)
    values = readings.values(mark)
    values[np.concatenate(infinite)] = math.inf
    return values


# Where a matrix, or a number per state, lies among a sheet's titles and labels.


_MAX_LABEL_FAULTS = 10


@dataclass(frozen=True)
class Layout:
    """The state of each line and of each cell position that holds data. One side is None for a number per state."""

    sheet: Sheet
    lines: list[int]
    row_states: list[int] | None
    positions: list[int]
    column_states: list[int] | None


class _Outline(NamedTuple):
    """All that the layout needs of a row, so that the cells of a large matrix are never held at once."""

    line: int
    length: int
    start: int
    end: int
    first: str


class StateLabels:
    """Finds a state by its name or, where that is unambiguous, as a spreadsheet changes it: `Good`, or `7` for 007."""

    def __init__(self, states: Sequence[str]) -> None:
        self.states = states

    def find(self, label: str) -> int | None:
        if is_dash(label):
            return None
        found = self._exact.get(label)
        return self._loose.get(_loosely(label)) if found is None else found

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.states)}

    @cached_property
    def _loose(self) -> dict[str | float, int | None]:
        loose: dict[str | float, int | None] = {}
        for index, key in enumerate(map(_loosely, self.states)):
            loose[key] = None if key in loose else index
        return loose


def _loosely(label: str) -> str | float:
    try:
        return float(label)
    except ValueError:
        return folded(label) or label


class LayoutFinder:
    """Takes the plainest reading that fits: a square of numbers is a matrix, whatever its first row looks like."""

    def __init__(self, sheet: Sheet, labels: StateLabels, *, amounts: bool) -> None:
        self._sheet, self._labels, self._amounts = sheet, labels, amounts
        self._size = len(labels.states)
        self._outlines = [_outline(line, cells) for line, cells in sheet.rows() if len(cells) > 1 or any(cells)]
        self._filled = [row for row in self._outlines if row.first]

    def layout(self) -> Layout:
        titles = self._count_titles()
        body = self._filled[titles:]
        if not body:
            raise self._error(None, "no numbers were found. Separate them with commas, semicolons or tabs.")
        if titles and self._is_header(self._sheet.head[titles - 1], body):
            return self._under_header(self._sheet.head[titles - 1], body)
        if titles and self._filled[titles - 1].end - body[0].start == 2 and self._is_whole_labelled_column(body):
            return self._labelled(body, body[0].start, body[0].start + 2)  # under a caption such as "state, cost"
        try:
            return self._without_header(body)
        except InputError:
            if len(body) < 2 or titles >= len(self._sheet.head):
                raise
            top = self._sheet.head[titles]
            if body[0].end - body[0].start <= 2 and self._is_whole_labelled_column(body[1:]):
                return self._without_header(body[1:])  # under a caption that is a number, as pandas writes
            if not self._is_entryed_header(top, body):
                raise
            return self._under_header(top, body[1:])

    def _count_titles(self) -> int:
        """Leading rows without numbers. A state's label alone, in line with the next, is an empty row of the matrix."""
        for index, (_, cells) in enumerate(self._sheet.head):
            row, below = self._filled[index], self._filled[min(index + 1, len(self._filled) - 1)]
            filled = [cell for cell in cells if cell]
            if all(len(cell) > 2 and is_dash(cell) for cell in filled):
                continue  # a rule under a title
            if len(filled) > 2 and is_dash(filled[0]) and not any(map(is_entry, filled[1:])):
                continue  # a dash in the header's corner
            in_line = below.start == row.start and self._is_state(below.first) and self._is_state(row.first)
            if any(map(is_entry, filled)) or (in_line and not all(map(self._is_state, filled[1:] or [""]))):
                return index
        return len(self._sheet.head)

    def _is_state(self, label: str) -> bool:
        return self._labels.find(label) is not None

    def _is_header(self, row: Row, body: list[_Outline]) -> bool:
        """Labels of columns, even misspelt ones, rather than a title or the caption of a single column."""
        filled = [cell for cell in row[1] if cell]
        if any(map(self._is_state, filled)):
            return True
        width = max(row.end for row in body) - min(row.start for row in body)
        return len(filled) >= max(self._size, 2) and width > 1 and not self._is_labelled_column(body)

    def _is_entryed_header(self, row: Row, body: list[_Outline]) -> bool:
        filled = [cell for cell in row[1] if cell]
        labels = filled[-self._size :]
        known = {self._labels.find(label) for label in labels} - {None}
        has_corner = body[0].start > body[1].start or not is_entry(filled[0]) or is_dash(filled[0])
        return len(known) == self._size or (has_corner and len(known) > 1) or (len(body) > self._size and has_corner)

    def _is_labelled_column(self, body: list[_Outline]) -> bool:
        left = min(row.start for row in body)
        narrow = max(row.end for row in body) - left <= 2
        return narrow and all(row.start == left for row in body) and self._has_labels(body, left)

    def _is_whole_labelled_column(self, body: list[_Outline]) -> bool:
        return len(body) == self._size and self._is_labelled_column(body)

    def _has_labels(self, body: list[_Outline], left: int) -> bool:
        firsts = [row.first for row in body if row.start == left]
        named = sum(self._is_state(first) or not is_entry(first) for first in firsts)
        distinct = len(set(firsts)) == len(body)
        return 2 * sum(not is_entry(first) for first in firsts) > len(body) or (distinct and named == len(body))

    def _without_header(self, body: list[_Outline]) -> Layout:
        size = self._size
        left, right = min(row.start for row in body), max(row.end for row in body)
        words = 2 * sum(not is_entry(row.first) for row in body) > len(body)
        if len(body) == 1 and words and not self._is_state(body[0].first) and right - left == size + 1:
            return Layout(self._sheet, [body[0].line], None, list(range(left + 1, right)), list(range(size)))
        square = self._span(body, left, right)
        if square is not None and not words:
            lines = self._lines_in_order(body, square.stop)
            if lines is not None:
                self._refuse_two_readings(body, right - left)
                return Layout(self._sheet, lines, list(range(size)), list(square), list(range(size)))
            if len(body) == 1:
                return Layout(self._sheet, [body[0].line], None, list(square), list(range(size)))
        if right - left == 1 and not words and (lines := self._lines_in_order(body, right)) is not None:
            return Layout(self._sheet, lines, list(range(size)), [left], None)
        if self._has_labels(body, left) and (words or len(body) == size) and right - left <= size + 1:
            return self._labelled(body, left, right)
        if square is None and len(body) == size == right:
            self._refuse_short_rows(body, 0, size)
        raise self._wrong_shape(body, right - left)

    def _labelled(self, body: list[_Outline], left: int, right: int) -> Layout:
        lines, states, stop = [row.line for row in body], self._row_states(body, left), left + 1 + self._size
        if right - left <= 2 and self._size > 1:
            return Layout(self._sheet, lines, states, [left + 1], None)
        self._refuse_short_rows(body, left + 1, stop)
        return Layout(self._sheet, lines, states, list(range(left + 1, stop)), list(range(self._size)))

    def _span(self, body: list[_Outline], left: int, right: int) -> range | None:
        """The positions of one cell per state, where edge columns may be empty."""
        if self._sheet.separator is None:
            fits = right - left == self._size or (right <= self._size and right - left > 1)
        else:
            lengths = {row.length for row in body}
            fits = lengths == {self._size} or (right - left == self._size and min(lengths) >= right)
        return range(max(right - self._size, 0), max(right, self._size)) if fits else None

    def _lines_in_order(self, body: list[_Outline], length: int, after: int = 0) -> list[int] | None:
        """A line per state. Empty rows count only where the states would otherwise be too many."""
        if len(body) == self._size:
            return [row.line for row in body]
        if body[-1].line - body[0].line + 1 == self._size:
            return list(range(body[0].line, body[-1].line + 1))
        titles = [row.line for row in self._filled if row.line < body[0].line]
        full = [row.line for row in self._outlines if row.line > max([after, *titles]) and row.length >= length]
        return full if len(full) == self._size and {row.line for row in body} <= set(full) else None

    def _under_header(self, header: Row, body: list[_Outline]) -> Layout:
        line, cells = header
        named = [index for index, cell in enumerate(cells) if cell]
        left, right = min(row.start for row in body), max(row.end for row in body)
        has_corner = len(named) > self._size or (not self._is_state(cells[named[0]]) and len(named) != self._size)
        has_corner |= named[0] == left and not self._is_state(cells[left]) and not is_entry(body[0].first)
        named = named[1:] if has_corner else named
        if not named:
            raise self._wrong_shape(body, right - left)
        states = self._find_all([(line, cells[index]) for index in named], "column")
        if named[0] == left and right == named[-1] + 2 and self._has_labels(body, left):
            named = [index + 1 for index in named]  # R leaves out the corner cell.
        for row in body:
            if row.end > named[-1] + 1 or (row.start == left < named[0] - 1 and row.end > left + 1):
                raise self._error(row.line, "this row has cells outside the labelled columns. Label or remove them.")
        self._refuse_short_rows(body, named[0], named[-1] + 1)
        if len(body) == 1 and self._size > 1 and not (left < named[0] and self._is_state(body[0].first)):
            return Layout(self._sheet, [body[0].line], None, named, states)
        if left < named[0]:
            return Layout(self._sheet, [row.line for row in body], self._row_states(body, left), named, states)
        lines = self._lines_in_order(body, named[-1] + 1, line)
        if lines is None:
            raise self._wrong_shape(body, len(named))
        if states != sorted(states):
            raise self._error(line, "the columns are not in the order of 'states', so label the rows too.")
        return Layout(self._sheet, lines, list(range(self._size)), named, states)

    def _row_states(self, body: list[_Outline], left: int) -> list[int]:
        return self._find_all([(row.line, row.first if row.start == left else "") for row in body], "row")

    def _find_all(self, labels: list[tuple[int, str]], side: str) -> list[int]:
        problems, states = Diagnostics(), dict[int, None]()
        for line, label in labels:
            state, place = self._labels.find(label), Place(self._sheet.file, line)
            if not label:
                problems.error(place, "this row has no label, and others have. Put its state in the first column.")
            elif state is None:
                remedy = suggestion(label, self._labels.states)
                problems.error(place, f"the {side} label {quoted(label)} is not a state. {remedy}")
            elif state in states:
                problems.error(place, f"the {side} label {quoted(label)} comes twice. Give each state one {side}.")
            else:
                states[state] = None
            if problems.error_count >= _MAX_LABEL_FAULTS:
                break
        problems.raise_errors()
        return list(states)

    def _refuse_short_rows(self, body: list[_Outline], start: int, stop: int) -> None:
        for row in body if self._sheet.separator is not None else ():
            if start < row.length < stop:
                raise self._error(
                    row.line,
                    f"this row has {row.length - start} cells of data, not {stop - start}. Write 0 for nothing.",
                )

    def _refuse_two_readings(self, body: list[_Outline], width: int) -> None:
        """With two states, a labelled or padded list has the shape of a matrix."""
        if not self._amounts or self._size != 2 or len(body) != 2:
            return
        top = next((cells for line, cells in self._sheet.head if line == body[0].line), [])
        sides = ([row.first for row in body], [cell for cell in top if cell])
        if width == 1 or any(set(side) == set(self._labels.states) for side in sides):
            raise self._error(
                body[0].line,
                "this could be a 2 x 2 matrix or one number per state. Save one column of numbers alone, "
                "or label the matrix's rows and columns.",
            )

    def _wrong_shape(self, body: list[_Outline], width: int) -> InputError:
        size = self._size
        usual = Counter(row.length for row in body).most_common(1)[0][0]
        odd = [row.line for row in body if row.length != usual]
        return self._error(
            odd[0] if odd and self._sheet.separator else body[0].line,
            f"the data is {len(body):,} rows by {width:,} columns, and there are {size:,} states. "
            f"Give {size} x {size} numbers, or one for each state. Labels, if any, must be the states' names.",
        )

    def _error(self, line: int | None, message: str) -> InputError:
        return InputError.at(Place(self._sheet.file, line), message)


def _outline(line: int, cells: list[str]) -> _Outline:
    start = next((index for index, cell in enumerate(cells) if cell), None)
    if start is None:
        return _Outline(line, len(cells), 0, 0, "")
    end = len(cells) - next(index for index, cell in enumerate(reversed(cells)) if cell)
    return _Outline(line, len(cells), start, end, cells[start])


# A matrix as three columns: from, to and a number, whatever their headers.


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
    table, problems = _table(found[0]), Diagnostics()
    sides, value = [], table.columns["value"]
    for name in _NAMES[:2]:
        cells = table.columns[name].distinct
        ours = {cell: labels.states[state] for cell in cells if (state := labels.find(cell)) is not None}
        side = DataTable(table.file, table.lines, {name: table.columns[name].recode(ours)}, in_place=True)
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


def _table(found: _Found) -> DataTable:
    sheet, end = found.sheet, max(len(found.header), max(found.positions) + 1)

    def padded(line: int, cells: list[str]) -> Row:
        if any(cells[end:]):
            message = "this row has more than the three cells from, to and a number. Remove the others."
            raise InputError.at(Place(sheet.file, line), message)
        return line, cells + [""] * (end - len(cells))

    rows = (padded(line, cells) for line, cells in sheet.rows() if line >= found.line and any(cells))
    wanted = {name: (found.header[at] or name, at) for name, at in zip(_NAMES, found.positions, strict=True)}
    return DataTable(sheet.file, *gather(blocks_of(rows), wanted))


def _refuse_repeats(table: DataTable, order: Ints, rows: Ints, columns: Ints) -> None:
    repeated = np.zeros(len(table), bool)
    repeated[order[1:]] = (np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)
    source, target = table.columns["from"], table.columns["to"]
    table.refuse(
        "to",
        repeated,
        lambda row: f"the entry from {quoted(source[row])} to {quoted(target[row])} comes twice. Keep one.",
    )


# A matrix whose labels are not in its first column, or that has columns of remarks beside it.


def rearranged(sheet: Sheet, labels: StateLabels) -> tuple[Sheet, list[str]] | None:
    """The sheet with its labels first and without remarks, and the headers of those. None if that is no change."""
    start = next((at for at, (_, cells) in enumerate(sheet.head) if any(map(is_entry, cells))), 0)
    if not start:
        return None
    top, header = sheet.head[start - 1]
    width = max(len(cells) for _, cells in sheet.head[start - 1 :])
    header, *body = (cells + [""] * (width - len(cells)) for _, cells in sheet.head[start - 1 :])
    columns = list(zip(*body, strict=True))
    worded = [at for at in range(width) if not any(map(is_entry, columns[at])) and labels.find(header[at]) is None]
    named = [at for at in worded if all(labels.find(cell) is not None for cell in columns[at])]
    if len(named) != 1:
        return None
    remarks = [at for at in worded if header[at] and at not in named]
    order = [*named, *(at for at in range(width) if at not in (*named, *remarks) and (header[at] or any(columns[at])))]
    if not remarks and order == sorted(order):
        return None

    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            if line >= top:
                yield line, [cells[at] if at < len(cells) else "" for at in order] + cells[width:]

    return replace(sheet, rows=rows, batches=None, grid=None), [header[at] for at in remarks]


# A matrix, or a number per state, from a CSV or TSV file or a workbook.


MAX_CELLS = 50_000_000
_CELLS_AT_ONCE = 1 << 15
_MAX_BAD_CELLS = 10


def read_sheet(
    file: str, data: bytes, states: Sequence[str], keep_zeros: bool, may_be_long: bool
) -> tuple[Ints, Ints | None, Floats, Ints, list[str]]:
    """The fields of a `StateArray`."""
    sheets, labels = open_sheets(file, data, for_matrix=True), StateLabels(states)
    if may_be_long and (long := read_long_form(sheets, labels, keep_zeros)):
        return long
    layout, unused = _find_among_remarks(sheets, labels, amounts=keep_zeros)
    if len(layout.lines) * len(layout.positions) > MAX_CELLS:
        raise InputError.at(
            Place(file), f"a matrix in a sheet may have {MAX_CELLS:,} cells. Save it with scipy.sparse.save_npz."
        )
    cells, values = _read_values(layout, states, keep_zeros)
    down, across = np.divmod(cells, np.int32(len(layout.positions)))
    sides = [
        np.array(side, np.int32)[index]
        for side, index in ((layout.row_states, down), (layout.column_states, across))
        if side is not None
    ]
    order = np.lexsort(sides[::-1])
    lines = np.full(len(states), layout.lines[0], np.int32)
    if layout.row_states is not None:
        lines[layout.row_states] = layout.lines
    return sides[0][order], sides[1][order] if len(sides) > 1 else None, values[order], lines, unused


def _find_among_remarks(sheets: Sequence[Sheet], labels: StateLabels, *, amounts: bool) -> tuple[Layout, list[str]]:
    try:
        return _find_layout(sheets, labels, amounts=amounts), []
    except InputError:
        tidied = [found for sheet in sheets if (found := rearranged(sheet, labels))]
        if len(tidied) != 1:
            raise
    return _find_layout([tidied[0][0]], labels, amounts=amounts), tidied[0][1]


def _find_layout(sheets: Sequence[Sheet], labels: StateLabels, *, amounts: bool) -> Layout:
    """The one worksheet that fits; or, of the separators, the likeliest that does."""
    layouts: list[Layout] = []
    faults: list[InputError] = []
    for sheet in sorted(sheets, key=_likelihood, reverse=True):
        if faults and _splits_labels_from_numbers(sheet, sheets):
            continue
        try:
            layouts.append(LayoutFinder(sheet, labels, amounts=amounts).layout())
        except InputError as error:
            faults.append(error)
        if layouts and sheet.name is None:
            break
    if len(layouts) > 1:
        names = listing(layout.sheet.name or "" for layout in layouts)
        raise InputError.at(Place(sheets[0].file), f"the sheets {names} each hold such numbers. Save one to a file.")
    if not layouts:
        raise faults[0]
    return layouts[0]


def _likelihood(sheet: Sheet) -> int:
    return sum(is_number(cell) for _, cells in sheet.head[:5] + sheet.head[-5:] for cell in cells[:20])


def _splits_labels_from_numbers(sheet: Sheet, sheets: Sequence[Sheet]) -> bool:
    """Whether `1,10` and `2,20`, which `sheet` would read with decimal commas, are rather numbered rows."""
    if sheets[-1].separator != "," or any(len(cells) > 1 and is_number(cells[-1]) for _, cells in sheet.head):
        return False
    firsts = [cells[0] for _, cells in sheets[-1].head if len(cells) == 2]
    counting = [[str(number) for number in range(start, start + len(firsts))] for start in (0, 1)]
    return len(firsts) > 1 and (firsts in counting or not is_number(firsts[0]))


def _cells(layout: Layout) -> Iterator[str]:
    """The cells of data, row by row."""
    wanted, positions = set(layout.lines), layout.positions
    for line, cells in layout.sheet.rows():
        if line in wanted:
            cells += [""] * (positions[-1] + 1 - len(cells))
            yield from map(cells.__getitem__, positions)


def _read_values(layout: Layout, states: Sequence[str], keep_zeros: bool) -> tuple[Ints, Floats]:
    """The entries, and the number of each one's cell in reading order."""
    skipped = ("",) if keep_zeros else ("", "0")
    numbers: list[Ints] = []

    def batches() -> Iterator[list[str]]:
        cells = _cells(layout)
        while batch := list(islice(cells, _CELLS_AT_ONCE)):
            filled = [index for index, cell in enumerate(batch) if cell not in skipped]
            numbers.append(np.array(filled, np.int32) + len(numbers) * _CELLS_AT_ONCE)
            yield [batch[index] for index in filled]

    values = read_entries(batches(), layout.sheet.separator, amounts=keep_zeros)
    where = np.concatenate(numbers)
    if np.isnan(values).any():
        raise _bad_cells(layout, states, where[np.isnan(values)])
    return (where, values) if keep_zeros else (where[values != 0], values[values != 0])


def _bad_cells(layout: Layout, states: Sequence[str], bad: Ints) -> InputError:
    shown, problems = set(bad[:_MAX_BAD_CELLS].tolist()), []
    for number, cell in enumerate(islice(_cells(layout), max(shown) + 1)):
        if number in shown:
            down, across = divmod(number, len(layout.positions))
            sides = ((layout.row_states, down), (layout.column_states, across))
            where = " to ".join(quoted(states[side[index]]) for side, index in sides if side is not None)
            message = f"column {layout.positions[across] + 1} ({where}): {why_no_entry(cell)}"
            problems.append(Diagnostic(Place(layout.sheet.file, layout.lines[down]), message))
    if len(bad) > len(shown):
        problems.append(Diagnostic(problems[-1].place, f"and {len(bad) - len(shown):,} more such cells below."))
    return InputError(problems)
