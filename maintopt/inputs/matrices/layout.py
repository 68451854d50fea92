"""Where a matrix, or a number per state, lies among a sheet's titles and labels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from maintopt.errors import InputError, Place, Problems, quoted, suggestion
from maintopt.inputs.matrices.entries import is_entry
from maintopt.inputs.special_cells import is_dash
from maintopt.inputs.tables.columns import folded
from maintopt.inputs.tables.sheets import Row, Sheet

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
        problems, states = Problems(), dict[int, None]()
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
