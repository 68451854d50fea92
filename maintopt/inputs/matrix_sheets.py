"""A matrix, or a number per state, in a CSV file or a worksheet.

It is laid out as a square among titles, labels and remarks, or in long form: three columns of from, to and a number,
whatever their headers.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import compress, count, islice
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing, quoted, suggestion
from maintopt.inputs.cells import is_dash, is_entry, is_number, read_entries, why_no_entry
from maintopt.inputs.data_rows import blocks_of, gather
from maintopt.inputs.digits import digits_of
from maintopt.inputs.sheets import Header, Row, Sheet, open_sheets, padded
from maintopt.inputs.table import DataTable, folded, positions_by

_MAX_LABEL_FAULTS = 10

_NAMES = ("from", "to", "value")
_MAX_WIDTH = 12
_FROM = re.compile(r"from|current|source|origin|start", re.IGNORECASE)
_TO = re.compile(r"^to|next|target|dest", re.IGNORECASE)

_MAX_CELLS = 50_000_000
_CELLS_AT_ONCE = 1 << 15
_MAX_BAD_CELLS = 10


class _StateLabels:
    """Finds a state by its name or, where that is unambiguous, as a spreadsheet changes it: `Good`, or `7` for 007."""

    def __init__(self, states: Sequence[str]) -> None:
        self.states, self._exact = states, {name: index for index, name in enumerate(states)}

    def find(self, label: str) -> int | None:
        if is_dash(label):
            return None
        state = self._exact[label] if label in self._exact else self._loose.get(_loosely(label), -1)
        return None if state < 0 else state

    def __contains__(self, label: str) -> bool:
        return self.find(label) is not None

    @cached_property
    def _loose(self) -> dict[Hashable, int]:
        return positions_by(_loosely, self.states)


def _loosely(label: str) -> str | float:
    try:
        return float(label)
    except ValueError:
        return folded(label) or label


@dataclass(frozen=True)
class _Layout:
    """The state of each line and of each cell position that holds data. One side is None for a number per state."""

    sheet: Sheet
    lines: list[int]
    row_states: list[int] | None
    positions: list[int]
    column_states: list[int] | None

    def states_of(self, cells: Ints) -> list[Ints]:
        """The states of some cells, which are numbered in reading order, on each side that has states."""
        sides = zip((self.row_states, self.column_states), np.divmod(cells, np.int32(len(self.positions))), strict=True)
        return [np.array(states, np.int32)[indices] for states, indices in sides if states is not None]


def read_sheet(
    file: str, data: bytes, states: Sequence[str], keep_zeros: bool, may_be_long: bool
) -> tuple[Ints, Ints | None, Floats, Ints, Ints, list[str]]:
    """The fields of a `StateArray`."""
    sheets, labels = open_sheets(file, data, for_matrix=True), _StateLabels(states)
    if may_be_long and (longs := [long for sheet in sheets if (long := _long_header(sheet, labels))]):
        _refuse_several([header.sheet for header, _ in longs])
        header, unused = longs[0]
        return *_read_long_form(header, labels, keep_zeros), unused
    layout, unused = _find_among_remarks(sheets, labels, amounts=keep_zeros)
    if len(layout.lines) * len(layout.positions) > _MAX_CELLS:
        raise InputError.at(
            Place(file), f"a matrix in a sheet may have {_MAX_CELLS:,} cells. Save it with scipy.sparse.save_npz."
        )
    cells, values, digits = _read_values(layout, states, keep_zeros)
    sides = layout.states_of(cells)
    order = np.lexsort(sides[::-1])
    lines = np.full(len(states), layout.lines[0], np.int32)
    if layout.row_states is not None:
        lines[layout.row_states] = layout.lines
    return sides[0][order], sides[1][order] if len(sides) > 1 else None, values[order], lines, digits[order], unused


def _find_among_remarks(sheets: Sequence[Sheet], labels: _StateLabels, *, amounts: bool) -> tuple[_Layout, list[str]]:
    try:
        return _find_layout(sheets, labels, amounts=amounts), []
    except InputError:
        tidied = list(filter(None, (_rearranged(sheet, labels) for sheet in sheets)))
        if len(tidied) != 1:
            raise
    return _find_layout([tidied[0][0]], labels, amounts=amounts), tidied[0][1]


def _rearranged(sheet: Sheet, labels: _StateLabels) -> tuple[Sheet, list[str]] | None:
    """The sheet with its labels first and without remarks, and the headers of those. None if that is no change."""
    start = next((index for index, (_, cells) in enumerate(sheet.head) if any(map(is_entry, cells))), 0)
    if not start:
        return None
    header, columns = _head_columns(sheet, start, max(len(cells) for _, cells in sheet.head[start - 1 :]))
    worded = [
        index for index, cells in columns.items() if not any(map(is_entry, cells)) and header[index] not in labels
    ]
    named = [index for index in worded if all(cell in labels for cell in columns[index])]
    if len(named) != 1:
        return None
    remarks = [index for index in worded if header[index] and index not in named]
    order = [*named, *(index for index in columns if index not in (*named, *remarks))]
    if not remarks and order == sorted(order):
        return None

    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            if line >= sheet.head[start - 1][0]:
                yield line, [*map(padded(cells, len(header)).__getitem__, order), *cells[len(header) :]]

    return replace(sheet, rows=rows, batches=None, grid=None), [header[index] for index in remarks]


def _head_columns(sheet: Sheet, start: int, width: int) -> tuple[list[str], dict[int, tuple[str, ...]]]:
    """The row of a sheet's head above `start`, and by position the cells below it in each column that is not empty."""
    rows = [sheet.head[start - 1][1] if start else [], *(cells for _, cells in sheet.head[start:])]
    header, *body = (padded(cells, width) for cells in rows)
    return header, {index: cells for index, cells in enumerate(zip(*body, strict=True)) if header[index] or any(cells)}


def _find_layout(sheets: Sequence[Sheet], labels: _StateLabels, *, amounts: bool) -> _Layout:
    """The one worksheet that fits; or, of the separators, the likeliest that does."""
    layouts: list[_Layout] = []
    faults: list[InputError] = []
    for sheet in sorted(sheets, key=_likelihood, reverse=True):
        if faults and _splits_labels_from_numbers(sheet, sheets):
            continue
        try:
            layouts.append(_LayoutFinder(sheet, labels, amounts=amounts).layout())
        except InputError as error:
            faults.append(error)
        if layouts and sheet.name is None:
            break
    _refuse_several([layout.sheet for layout in layouts])
    if not layouts:
        raise faults[0]
    return layouts[0]


def _refuse_several(sheets: Sequence[Sheet]) -> None:
    if len(names := [sheet.name for sheet in sheets if sheet.name is not None]) > 1:
        message = f"the sheets {listing(names)} each hold such numbers. Save one to a file."
        raise InputError.at(Place(sheets[0].file), message)


def _likelihood(sheet: Sheet) -> int:
    return sum(is_number(cell) for _, cells in sheet.head[:5] + sheet.head[-5:] for cell in cells[:20])


def _splits_labels_from_numbers(sheet: Sheet, sheets: Sequence[Sheet]) -> bool:
    """Whether `1,10` and `2,20`, which `sheet` would read with decimal commas, are rather numbered rows."""
    if sheets[-1].separator != "," or any(len(cells) > 1 and is_number(cells[-1]) for _, cells in sheet.head):
        return False
    firsts = [cells[0] for _, cells in sheets[-1].head if len(cells) == 2]
    counting = [[str(number) for number in range(start, start + len(firsts))] for start in (0, 1)]
    return len(firsts) > 1 and (firsts in counting or not is_number(firsts[0]))


def _cells(layout: _Layout) -> Iterator[str]:
    """The cells of data, row by row."""
    wanted, positions = set(layout.lines), layout.positions
    for line, cells in layout.sheet.rows():
        if line in wanted:
            yield from map(padded(cells, positions[-1] + 1).__getitem__, positions)


def _read_values(layout: _Layout, states: Sequence[str], keep_zeros: bool) -> tuple[Ints, Floats, Ints]:
    """The number of each entry's cell in reading order, its value and its digits."""
    skipped = ("",) if keep_zeros else ("", "0")
    numbers: list[Ints] = []
    digits = bytearray()

    def batches() -> Iterator[list[str]]:
        cells = _cells(layout)
        while batch := list(islice(cells, _CELLS_AT_ONCE)):
            filled = [index for index, cell in enumerate(batch) if cell not in skipped]
            numbers.append(np.array(filled, np.int32) + len(numbers) * _CELLS_AT_ONCE)
            texts = [batch[index] for index in filled]
            digits.extend(map(digits_of, texts))
            yield texts

    values = read_entries(batches(), layout.sheet.separator, amounts=keep_zeros)
    where = np.concatenate(numbers)
    if np.isnan(values).any():
        raise _bad_cells(layout, states, where[np.isnan(values)])
    kept = slice(None) if keep_zeros else values != 0
    return where[kept], values[kept], np.frombuffer(digits, np.int8)[kept]


def _bad_cells(layout: _Layout, states: Sequence[str], bad: Ints) -> InputError:
    shown, problems = set(bad[:_MAX_BAD_CELLS].tolist()), []
    for number, cell in enumerate(islice(_cells(layout), max(shown) + 1)):
        if number in shown:
            down, across = divmod(number, len(layout.positions))
            where = " to ".join(quoted(states[side[0]]) for side in layout.states_of(np.array([number])))
            message = f"column {layout.positions[across] + 1} ({where}): {why_no_entry(cell)}"
            problems.append(Diagnostic(Place(layout.sheet.file, layout.lines[down]), message))
    if len(bad) > len(shown):
        problems.append(Diagnostic(problems[-1].place, f"and {len(bad) - len(shown):,} more such cells below."))
    return InputError(problems)


class _Outline(NamedTuple):
    """All that the layout needs of a row, so that the cells of a large matrix are never held at once."""

    line: int
    length: int
    start: int
    end: int
    first: str


def _outline(line: int, cells: list[str]) -> _Outline:
    start = next((index for index, cell in enumerate(cells) if cell), None)
    if start is None:
        return _Outline(line, len(cells), 0, 0, "")
    end = len(cells) - next(index for index, cell in enumerate(reversed(cells)) if cell)
    return _Outline(line, len(cells), start, end, cells[start])


def _extent(rows: list[_Outline]) -> tuple[int, int]:
    return min(row.start for row in rows), max(row.end for row in rows)


class _LayoutFinder:
    """Finds the plainest layout that fits: a square of numbers is a matrix, whatever its first row looks like."""

    def __init__(self, sheet: Sheet, labels: _StateLabels, *, amounts: bool) -> None:
        self._sheet, self._labels, self._amounts = sheet, labels, amounts
        self._size = len(labels.states)
        self._outlines = [_outline(line, cells) for line, cells in sheet.rows() if len(cells) > 1 or any(cells)]
        self._filled = [row for row in self._outlines if row.first]

    def layout(self) -> _Layout:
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
            if not self._is_numbered_header(top, body):
                raise
            return self._under_header(top, body[1:])

    def _count_titles(self) -> int:
        """The count of top rows without numbers. A state's label alone, in line with the next, is an empty data row."""
        for index, (_, cells) in enumerate(self._sheet.head):
            row, below = self._filled[index], self._filled[min(index + 1, len(self._filled) - 1)]
            filled = [cell for cell in cells if cell]
            if all(len(cell) > 2 and is_dash(cell) for cell in filled):
                continue  # a rule under a title
            if len(filled) > 2 and is_dash(filled[0]) and not any(map(is_entry, filled[1:])):
                continue  # a dash in the header's corner
            in_line = below.start == row.start and below.first in self._labels and row.first in self._labels
            is_header = len(filled) > 1 and all(cell in self._labels for cell in filled[1:])
            if any(map(is_entry, filled)) or (in_line and not is_header):
                return index
        return len(self._sheet.head)

    def _is_header(self, row: Row, body: list[_Outline]) -> bool:
        """Whether a row holds labels of columns, even misspelt ones, and not a title or a single column's caption."""
        filled = [cell for cell in row[1] if cell]
        if any(cell in self._labels for cell in filled):
            return True
        left, right = _extent(body)
        return len(filled) >= max(self._size, 2) and right - left > 1 and not self._is_labelled_column(body)

    def _is_numbered_header(self, row: Row, body: list[_Outline]) -> bool:
        filled = [cell for cell in row[1] if cell]
        labels = filled[-self._size :]
        known = {self._labels.find(label) for label in labels} - {None}
        has_corner = body[0].start > body[1].start or not is_entry(filled[0]) or is_dash(filled[0])
        return len(known) == self._size or (has_corner and len(known) > 1) or (len(body) > self._size and has_corner)

    def _is_labelled_column(self, body: list[_Outline]) -> bool:
        left, right = _extent(body)
        return right - left <= 2 and all(row.start == left for row in body) and self._has_labels(body, left)

    def _is_whole_labelled_column(self, body: list[_Outline]) -> bool:
        return len(body) == self._size and self._is_labelled_column(body)

    def _has_labels(self, body: list[_Outline], left: int) -> bool:
        firsts = [row.first for row in body if row.start == left]
        named = sum(first in self._labels or not is_entry(first) for first in firsts)
        distinct = len(set(firsts)) == len(body)
        return 2 * sum(not is_entry(first) for first in firsts) > len(body) or (distinct and named == len(body))

    def _without_header(self, body: list[_Outline]) -> _Layout:
        size, (left, right) = self._size, _extent(body)
        words = 2 * sum(not is_entry(row.first) for row in body) > len(body)
        if len(body) == 1 and words and body[0].first not in self._labels and right - left == size + 1:
            return _Layout(self._sheet, [body[0].line], None, list(range(left + 1, right)), list(range(size)))
        square = self._span(body, left, right)
        if square is not None and not words:
            lines = self._lines_in_order(body, square.stop)
            if lines is not None:
                self._refuse_two_readings(body, right - left)
                return _Layout(self._sheet, lines, list(range(size)), list(square), list(range(size)))
            if len(body) == 1:
                return _Layout(self._sheet, [body[0].line], None, list(square), list(range(size)))
        if right - left == 1 and not words and (lines := self._lines_in_order(body, right)) is not None:
            return _Layout(self._sheet, lines, list(range(size)), [left], None)
        if self._has_labels(body, left) and (words or len(body) == size) and right - left <= size + 1:
            return self._labelled(body, left, right)
        if square is None and len(body) == size == right:
            self._refuse_short_rows(body, 0, size)
        raise self._wrong_shape(body, right - left)

    def _labelled(self, body: list[_Outline], left: int, right: int) -> _Layout:
        lines, states, stop = [row.line for row in body], self._row_states(body, left), left + 1 + self._size
        if right - left <= 2 and self._size > 1:
            return _Layout(self._sheet, lines, states, [left + 1], None)
        self._refuse_short_rows(body, left + 1, stop)
        return _Layout(self._sheet, lines, states, list(range(left + 1, stop)), list(range(self._size)))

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

    def _under_header(self, header: Row, body: list[_Outline]) -> _Layout:
        line, cells = header
        named = [index for index, cell in enumerate(cells) if cell]
        left, right = _extent(body)
        has_corner = len(named) > self._size or (cells[named[0]] not in self._labels and len(named) != self._size)
        has_corner |= named[0] == left and cells[left] not in self._labels and not is_entry(body[0].first)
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
        if len(body) == 1 and self._size > 1 and not (left < named[0] and body[0].first in self._labels):
            return _Layout(self._sheet, [body[0].line], None, named, states)
        if left < named[0]:
            return _Layout(self._sheet, [row.line for row in body], self._row_states(body, left), named, states)
        lines = self._lines_in_order(body, named[-1] + 1, line)
        if lines is None:
            raise self._wrong_shape(body, len(named))
        if states != sorted(states):
            raise self._error(line, "the columns are not in the order of 'states', so label the rows too.")
        return _Layout(self._sheet, lines, list(range(self._size)), named, states)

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
                message = f"this row has {row.length - start} cells of data, not {stop - start}. Write 0 for nothing."
                raise self._error(row.line, message)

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


def _read_long_form(header: Header, labels: _StateLabels, keep_zeros: bool) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    table, problems = _long_table(header), Diagnostics()
    sides, value = [], table.columns["value"]
    for name in _NAMES[:2]:
        cells = table.columns[name].distinct
        ours = {cell: labels.states[state] for cell in cells if (state := labels.find(cell)) is not None}
        side = DataTable(table.file, table.lines, {name: table.columns[name].recode(ours)}, in_place=True)
        with problems.collecting():
            sides.append(side.indices(name, labels.states, "state"))
    values = read_entries([list(value.distinct)], header.sheet.separator, amounts=keep_zeros)[value.codes]
    blank = table.blanks("value")
    with problems.collecting():
        table.refuse("value", np.isnan(values) & ~blank, lambda row: why_no_entry(value[row]))
    problems.raise_errors()
    rows, columns = sides
    order = np.lexsort((columns, rows))
    repeated, source, target = np.zeros(len(table), bool), table.columns["from"], table.columns["to"]
    repeated[order[1:]] = (np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)
    table.refuse(
        "to",
        repeated,
        lambda row: f"the entry from {quoted(source[row])} to {quoted(target[row])} comes twice. Keep one.",
    )
    lines = np.full(len(labels.states), table.lines[0], np.int32)
    lines[rows[::-1]] = table.lines[::-1]
    order = order[(~blank & ((values != 0) | keep_zeros))[order]]
    digits = np.fromiter(map(digits_of, value.distinct), np.int8)[value.codes]
    return rows[order], columns[order], values[order], lines, digits[order]


def _long_header(sheet: Sheet, labels: _StateLabels) -> tuple[Header, list[str]] | None:
    """The header of a matrix in long form, and the headers of its other columns.

    It has two columns of states and one of numbers, beside which only words and pandas's index may stand.
    """
    is_state, is_value = cache(labels.__contains__), cache(is_entry)
    rows = [cells for _, cells in sheet.head]
    are_data = (sum(is_state(cell) or is_value(cell) for cell in row[:_MAX_WIDTH]) > 1 for row in rows)
    start = next(compress(count(), are_data), None)
    if start is None or (width := max(map(len, rows[start:]))) > _MAX_WIDTH:
        return None
    (header, columns), height = _head_columns(sheet, start, width), len(rows) - start
    stated = [index for index, cells in columns.items() if 2 * sum(map(is_state, cells)) > height]
    filled = [index for index, cells in columns.items() if index in stated or any(map(is_value, cells))]
    is_worded = len(filled) > 2 and all(header[index] and not is_state(header[index]) for index in filled[-3:])
    if len(filled) == 4 and is_worded and not header[filled[0]] and filled[0] == 0:
        filled.pop(0)
    values = [index for index in filled if index not in stated] or filled[-1:]
    if len(filled) != 3 or len(values) != 1 or any(is_state(header[index]) for index in filled):
        return None
    pair = [index for index in filled if index not in values]
    # Where states are numbers, a small matrix has this shape too. Then only a header in words tells them apart.
    first_states = {labels.find(columns[index][0]) for index in filled} - {None}
    is_short = height <= 3 or (height == 4 and len(first_states) == 3)
    if len(labels.states) <= 3 and is_short and all(map(is_value, columns[pair[1]])) and not is_worded:
        return None
    if _TO.search(header[pair[0]]) or _FROM.search(header[pair[1]]):
        pair.reverse()
    unused = [header[index] or f"column {index + 1}" for index in columns if index not in filled]
    if unused and not is_worded:
        return None
    positions = dict(zip(_NAMES, [*pair, *values], strict=True))
    for name, index in positions.items():
        header[index] = header[index] or name
    return Header(sheet, sheet.head[start][0] - 1, header, positions), unused


def _long_table(header: Header) -> DataTable:
    sheet, width = header.sheet, len(header.cells)

    def fitted(line: int, cells: list[str]) -> Row:
        if any(cells[width:]):
            message = "this row has more than the three cells from, to and a number. Remove the others."
            raise InputError.at(Place(sheet.file, line), message)
        return line, padded(cells, width)

    rows = (fitted(line, cells) for line, cells in sheet.rows() if line > header.line and any(cells))
    return DataTable(sheet.file, *gather(blocks_of(rows), header.cells, header.positions))
