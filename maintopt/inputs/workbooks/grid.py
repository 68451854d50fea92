"""The cells of a sheet as text, by row or by column."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter

from maintopt.inputs.special_cells import StoredDate, StoredNumber
from maintopt.inputs.workbooks.marks import Marks

_MAX_KEPT = 100_000


@dataclass(frozen=True, eq=False)
class Grid:
    """`values` is a rectangle from the cell A1."""

    values: list[list[object]]
    marks: Marks

    @property
    def _empty_row(self) -> list[object]:
        """Most rows are so if a stray cell lies far below the table, and comparing with this finds them quickly."""
        return [""] * len(self.values[0]) if self.values else []

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        paddings, texts, empty = self.marks.paddings(None), _Texts(), self._empty_row
        padding = next(paddings, None)
        for index, values in enumerate(self.values):
            cells = [] if values == empty else texts.of(values)
            while padding and padding[0] <= index:
                if padding[0] == index and padding[1] < len(cells):
                    cells[padding[1]] = _padded(cells[padding[1]], padding[2])
                padding = next(paddings, None)
            while cells and not cells[-1]:
                cells.pop()
            yield index + 1, cells

    def filled_lines(self, after: int, width: int) -> tuple[list[int], list[int]]:
        """The lines after this one that hold anything in the first columns; and those that do only further right."""
        rows, empty = enumerate(self.values[after:], after + 1), self._empty_row
        lines = [line for line, row in rows if row != empty and _holds_anything(row)]
        if len(self.values[0]) <= width:
            return lines, []
        strays = {line for line in lines if not _holds_anything(self.values[line - 1][:width])}
        return [line for line in lines if line not in strays], sorted(strays)

    def columns(self, lines: Sequence[int], are_labels: Mapping[int, bool]) -> dict[int, list[str]]:
        """The cells of these lines in some columns. Labels keep their zeros."""
        filled = [line - 1 for line in lines]
        rows, position = list(map(self.values.__getitem__, filled)), dict(zip(filled, range(len(filled)), strict=True))
        columns = {}
        for column, is_label in are_labels.items():
            cells = _Texts().of(self._column(rows, column))
            for row, _, code in self.marks.paddings(column) if is_label else ():
                if row in position:
                    cells[position[row]] = _padded(cells[position[row]], code)
            columns[column] = cells
        return columns

    def _column(self, rows: list[list[object]], column: int) -> list[object]:
        if column >= len(self.values[0]):
            return [""] * len(rows)
        return list(map(itemgetter(column), rows))

    def row(self, line: int) -> list[str]:
        return _Texts().of(self.values[line - 1])


class _Texts(dict[object, str]):
    """Values repeat, so each is turned into text once."""

    def of(self, values: Sequence[object]) -> list[str]:
        if set(map(type, values)) & {bool, StoredNumber}:  # these equal values that are shown otherwise
            return list(map(_shown, values))
        if len(self) > _MAX_KEPT:
            self.clear()
        return list(map(self.__getitem__, values))

    def __missing__(self, value: object) -> str:
        text = self[value] = _shown(value)
        return text


def _holds_anything(values: list[object]) -> bool:
    for value in values:  # noqa: SIM110  (a generator takes five times as long)
        if type(value) is not str or value.strip():
            return True
    return False


def _shown(value: object) -> str:
    if isinstance(value, str):
        return value.strip() if type(value) is str else value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float) and math.isfinite(value):
        return StoredNumber(repr(value).removesuffix(".0"), float(value))
    if isinstance(value, datetime.date):
        return StoredDate(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        clock = f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}".removesuffix(".000")
        return f"-{clock}" if value.days < 0 else clock
    return str(value)


def _padded(cell: str, code: str) -> str:
    """Ids such as 007 and 1.10 are often numbers with a format that pads them."""
    if not isinstance(cell, StoredNumber):
        return cell
    text = f"{cell.value:0{len(code)}.{len(code.partition('.')[2])}f}"
    return StoredNumber(text, cell.value) if float(text) == cell.value else cell
