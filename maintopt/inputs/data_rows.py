"""The rows under a table's header, gathered into columns."""

from __future__ import annotations

import re
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import count, islice
from operator import iadd

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import Diagnostic, Diagnostics, Place, quoted, some_lines
from maintopt.inputs.cells import is_number
from maintopt.inputs.dates import is_date
from maintopt.inputs.sheets import Batch, Header, Row, rows_in, width_of
from maintopt.inputs.table import Column, Columns

_ROWS_AT_ONCE = 256
_DIGIT = re.compile(r"\d")

_Block = tuple[Sequence[int], Sequence[Sequence[str]] | Mapping[int, Sequence[str]]]  # lines, and cells by position


class DataRows:
    """The rows under a header, each as long as it. Notes those whose cells cannot be matched to the columns."""

    def __init__(self, header: Header, columns: Columns, date_format: str | None, problems: Diagnostics) -> None:
        self._header, self._labels, self._problems = header, columns.labels, problems
        self._named, self._date_format = width_of(header.cells), date_format
        # A stray comma moves a cell into the last column, which shows only if that column had to be filled anyway.
        required = [header.positions.get(name) for name in columns.required]
        self._may_hide_shift = header.sheet.separator == "," and self._named - 1 not in required
        self._overfull: list[int] = []
        self._padded: list[int] = []
        self._swallowing: list[int] = []
        self._some_fit = False
        self.last: list[str] = []

    def in_blocks(self) -> Iterator[_Block]:
        sheet, line, width = self._header.sheet, self._header.line, len(self._header.cells)
        if sheet.grid is not None:
            labels = {index for name, index in self._header.positions.items() if name in self._labels}
            are_labels = {index: index in labels for index in self._header.positions.values()}
            lines, strays = sheet.grid().filled_lines(line, width)
            if strays:
                self._problems.warn(
                    "row-not-read",
                    Place(sheet.file, strays[0]),
                    f"a row with cells only to the right of the table ({some_lines(np.array(strays))}) is not read. "
                    "If it is data, move it under the header.",
                )
            self.last = sheet.grid().row(lines[-1]) if lines else []
            yield lines, sheet.grid().columns(lines, are_labels)
            return
        assert sheet.batches is not None
        for batch in sheet.batches():
            if block := self._as_it_stands(batch):
                yield block
            else:
                yield from blocks_of(self._fitted(rows_in(batch)))
        self._report()

    def _as_it_stands(self, batch: Batch) -> _Block | None:
        """The wanted columns, if each row is one line of data as long as the header. This is several times quicker."""
        (lines, rows), width = batch, len(self._header.cells)
        if not isinstance(lines, range) or set(map(len, rows)) != {width} or lines[0] <= self._header.line:
            return None
        cells: list[str] = reduce(iadd, rows, [])
        columns = {index: _stripped(cells[index::width]) for index in {0, *self._header.positions.values()}}
        if not any(map(all, columns.values())):  # a row may be empty
            return None
        self._some_fit, self.last = True, list(map(str.strip, rows[-1]))
        return lines, columns

    def _fitted(self, rows: Iterable[Row]) -> Iterator[Row]:
        width, start = len(self._header.cells), self._header.line
        for line, cells in rows:
            if line <= start or not (text := "".join(cells)):
                continue
            if len(cells) == width:
                self._some_fit = True
            else:
                self._fit(line, cells, width)
            if "\n" in text:
                self._check_quotes(line, cells)
            self.last = cells
            yield line, cells

    def _check_quotes(self, line: int, cells: list[str]) -> None:
        sheet = self._header.sheet
        for index in (index for index, cell in enumerate(cells) if "\n" in cell):
            if (rows := _rows_swallowed(cells, index, sheet.separator or ",", self._date_format)) > 1:
                message = (
                    f'column {quoted(self._header.cells[min(index, self._named - 1)])}: a quote mark (") opens a cell '
                    f"here that swallows the next {rows:,} rows. Remove it, and the one on line "
                    f"{line + cells[index].count(chr(10))} that closes it."
                )
                self._problems.add(Diagnostic(Place(sheet.file, line), message, "quoted-cell-spans-rows"))
            elif rows:
                self._swallowing.append(line)
            line += cells[index].count("\n")

    def _report(self) -> None:
        if swallowing := self._swallowing:
            self._problems.warn(
                "quoted-cell-spans-rows",
                Place(self._header.sheet.file, swallowing[0]),
                f"a quoted cell ({some_lines(np.array(swallowing))}) runs over a line that looks like a row of data. "
                'It is read as its text. If it is a row, remove the stray quote marks (").',
            )
        if len(lines := np.sort(self._overfull + (self._padded if self._some_fit else []))):
            others = f" So have {len(lines) - 1:,} more ({some_lines(lines[1:])})." if len(lines) > 1 else ""
            self._problems.error(
                Place(self._header.sheet.file, int(lines[0])),
                f"this row has more cells than the table's {self._named} columns.{others} "
                f"If a cell holds {quoted(self._header.sheet.separator or '')}, put that cell in double quotes.",
            )

    def _fit(self, line: int, cells: list[str], width: int) -> None:
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        elif self._header.sheet.separator is not None and any(cells[self._named :]):
            self._overfull.append(line)
        elif self._may_hide_shift and cells[self._named - 1]:
            self._padded.append(line)


def _stripped(cells: list[str]) -> list[str]:
    """Most columns hold no space at all, which is quicker to see than to strip each cell."""
    joined = "".join(cells)
    return cells if joined.split(maxsplit=1) == [joined] else list(map(str.strip, cells))


def _rows_swallowed(cells: list[str], index: int, separator: str, date_format: str | None) -> int:
    """How many of a cell's further lines are rows, caught between two stray quote marks.

    A row is as wide as the one that holds the cell, and has its numbers and dates in the same places. Where that has
    none, cells with a digit, such as the id P1, take their part.
    """
    inner = [list(map(str.strip, line.split(separator))) for line in cells[index].split("\n")[1:]]
    inner[-1] += cells[index + 1 :]
    if not (rows := [row for row in inner if len(row) == len(cells)]):
        return 0

    def is_figure(cell: str) -> bool:
        return is_number(cell) or is_date(cell, date_format)

    for accepts in (is_figure, _DIGIT.search):
        if places := [place for place, cell in enumerate(cells) if place != index and accepts(cell)]:
            figures = ([row[place] for place in places if row[place]] for row in rows)
            return sum(bool(each) and all(map(accepts, each)) for each in figures)
    return 0


def blocks_of(rows: Iterable[Row]) -> Iterator[_Block]:
    remaining = iter(rows)
    while batch := list(islice(remaining, _ROWS_AT_ONCE)):
        lines, cells = zip(*batch, strict=True)
        yield lines, list(zip(*cells, strict=False))


def gather(
    blocks: Iterable[_Block], headers: Sequence[str], wanted: Mapping[str, int]
) -> tuple[Ints, dict[str, Column]]:
    """The line of each row, and the column of each wanted name, which `wanted` gives by its position."""
    lines, builders = [np.empty(0, np.int32)], {name: _ColumnBuilder() for name in wanted}
    for numbers, columns in blocks:
        is_run = isinstance(numbers, range)
        lines.append(np.arange(numbers[0], numbers[-1] + 1, dtype=np.int32) if is_run else np.array(numbers, np.int32))
        for name, index in wanted.items():
            builders[name].add(columns[index])
    return np.concatenate(lines), {name: builders[name].column(headers[index]) for name, index in wanted.items()}


class _ColumnBuilder:
    """Numbers the cells of a column in the order of first appearance, a block at a time.

    While all cells differ, as ids do, they are only listed. Sorting their hashes, each time the list has doubled,
    shows that several times quicker than a dictionary does. struct packs integers in half the time that numpy takes.
    """

    def __init__(self) -> None:
        self._listed, self._hashes = list[str](), bytearray()
        self._numbering, self._codes = defaultdict[str, int](count().__next__), bytearray()

    def add(self, cells: Sequence[str]) -> None:
        if self._numbering:
            self._number(cells)
            return
        before = len(self._listed)
        self._listed += cells
        self._hashes += struct.pack(f"{len(cells)}q", *map(hash, cells))
        if len(self._listed).bit_length() > before.bit_length():
            self._number_if_repeated()

    def column(self, header: str) -> Column:
        self._number_if_repeated()
        if self._numbering:
            return Column(header, list(self._numbering), np.frombuffer(self._codes, np.int32))
        return Column(header, self._listed, np.arange(len(self._listed), dtype=np.int32))

    def _number_if_repeated(self) -> None:
        if not np.diff(np.sort(np.frombuffer(self._hashes, np.int64))).all():
            self._number(self._listed)
            self._listed, self._hashes = [], bytearray()

    def _number(self, cells: Sequence[str]) -> None:
        self._codes += struct.pack(f"{len(cells)}i", *map(self._numbering.__getitem__, cells))
