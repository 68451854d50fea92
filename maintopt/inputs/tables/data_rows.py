"""The rows under a header, gathered into columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, islice
from operator import itemgetter

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import Place, Problems, quoted, some_lines
from maintopt.inputs.tables.cell_numbers import is_number
from maintopt.inputs.tables.columns import Column, Columns
from maintopt.inputs.tables.headers import Header
from maintopt.inputs.tables.sheets import Batch, Row, rows_in

_ROWS_AT_ONCE = 256

_Block = tuple[Sequence[int], Sequence[Sequence[str]] | Mapping[int, Sequence[str]]]  # lines, and cells by position


class DataRows:
    """The rows under a header, each as long as it. Notes those whose cells cannot be matched to the columns."""

    def __init__(self, header: Header, columns: Columns, problems: Problems) -> None:
        self._header, self._labels, self._problems = header, columns.labels, problems
        self._named = max(index + 1 for index, cell in enumerate(header.cells) if cell)
        # A stray comma moves a cell into the last column, which shows only if that column had to be filled anyway.
        required = [header.positions[name] for name in columns.required]
        self._may_hide_shift = header.sheet.separator == "," and self._named - 1 not in required
        self._overfull: list[int] = []
        self._padded: list[int] = []
        self._swallowing: list[int] = []
        self._some_fit = False
        self.last: list[str] = []

    def in_blocks(self) -> Iterator[_Block]:
        sheet, line, width = self._header.sheet, self._header.line, len(self._header.cells)
        if sheet.grid is not None:
            are_labels = {index: name in self._labels for name, index in self._header.positions.items()}
            lines, strays = sheet.grid().filled_lines(line, width)
            if strays:
                self._problems.warn(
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
        lines, rows = batch
        is_line_by_line = isinstance(lines, range)
        if not is_line_by_line or set(map(len, rows)) != {len(self._header.cells)} or lines[0] <= self._header.line:
            return None
        columns = {
            index: list(map(str.strip, map(itemgetter(index), rows))) for index in {0, *self._header.positions.values()}
        }
        if not any(map(all, columns.values())):  # a row may be empty
            return None
        self._some_fit, self.last = True, list(map(str.strip, rows[-1]))
        return lines, columns

    def _fitted(self, rows: Iterable[Row]) -> Iterator[Row]:
        width, start, separator = len(self._header.cells), self._header.line, self._header.sheet.separator or ","
        for line, cells in rows:
            if line <= start or not (text := "".join(cells)):
                continue
            if len(cells) == width:
                self._some_fit = True
            else:
                self._fit(line, cells, width)
            if "\n" in text and _swallows_rows(cells, separator):
                self._swallowing.append(line)
            self.last = cells
            yield line, cells

    def _report(self) -> None:
        if swallowing := self._swallowing:
            self._problems.warn(
                Place(self._header.sheet.file, swallowing[0]),
                f"a quoted cell ({some_lines(np.array(swallowing))}) runs over lines that look like rows of data. "
                'They are read as its text. If they are rows, remove the stray quote marks (").',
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


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines looks like rows of data, caught between two stray quote marks."""
    numbers = [index for index, cell in enumerate(cells) if is_number(cell)]
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    rows = (parts for parts in inner if len(parts) == max(len(cells), 2) or len(parts) > numbers[-1] + 1)
    return bool(numbers) and any(all(is_number(parts[index]) for index in numbers) for parts in rows)


def blocks_of(rows: Iterable[Row]) -> Iterator[_Block]:
    remaining = iter(rows)
    while batch := list(islice(remaining, _ROWS_AT_ONCE)):
        lines, cells = zip(*batch, strict=True)
        yield lines, list(zip(*cells, strict=False))


def gather(blocks: Iterable[_Block], wanted: Mapping[str, tuple[str, int]]) -> tuple[Ints, dict[str, Column]]:
    """Line numbers and columns, from each wanted name's header and position."""
    numbering: dict[str, dict[str, int]] = {name: defaultdict(count().__next__) for name in wanted}
    codes: dict[str, list[Ints]] = {name: [np.empty(0, np.int32)] for name in wanted}
    lines = [np.empty(0, np.int32)]
    for numbers, columns in blocks:
        lines.append(np.fromiter(numbers, np.int32, len(numbers)))
        for name, (_, index) in wanted.items():
            codes[name].append(np.fromiter(map(numbering[name].__getitem__, columns[index]), np.int32, len(numbers)))
    return np.concatenate(lines), {
        name: Column(header, list(numbering[name]), np.concatenate(codes[name])) for name, (header, _) in wanted.items()
    }
