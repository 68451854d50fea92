"""The rows under a header, gathered into columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, islice

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import Place, Problems, quoted, some_lines
from maintopt.inputs.tables.cell_numbers import is_number
from maintopt.inputs.tables.columns import Column, Columns
from maintopt.inputs.tables.headers import Header
from maintopt.inputs.tables.sheets import Row

_ROWS_AT_ONCE = 256
_BYTES_AT_ONCE = 1 << 15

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
        self.last: list[str] = []

    def in_blocks(self) -> Iterator[_Block]:
        """Lines that need no care are split wholesale, several times quicker. The rest go row by row."""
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
        if sheet.unquoted is not None and sheet.separator and line < _ROWS_AT_ONCE:
            text, position = sheet.unquoted, 0
            for _ in range(line):
                position = text.find(b"\n", position) + 1 or len(text)
            while position < len(text):
                end = text.find(b"\n", position + _BYTES_AT_ONCE) + 1 or len(text)
                if (columns := _split_evenly(text[position:end].decode(), sheet.separator, width)) is None:
                    break
                yield range(line + 1, line + 1 + len(columns[0])), columns
                position, line, self.last = end, line + len(columns[0]), [column[-1] for column in columns]
            if position == len(text):
                return
        yield from blocks_of(self._rows_after(line))

    def _rows_after(self, start: int) -> Iterator[Row]:
        width, some_fit = len(self._header.cells), start > self._header.line
        before, swallowing = start, []
        for line, cells in chain(self._header.sheet.rows(), [(0, [])]):
            if line != before + 1 and before > start and _swallows_rows(self.last, self._header.sheet.separator or ","):
                swallowing.append(before)
            if line <= start or not any(cells):
                continue
            before = line
            if len(cells) == width:
                some_fit = True
            else:
                self._fit(line, cells, width)
            self.last = cells
            yield line, cells
        if swallowing:
            self._problems.warn(
                Place(self._header.sheet.file, swallowing[0]),
                f"a quoted cell ({some_lines(np.unique(swallowing))}) runs over lines that look like rows of data. "
                'They are read as its text. If they are rows, remove the stray quote marks (").',
            )
        if len(lines := np.sort(self._overfull + (self._padded if some_fit else []))):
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
    if not any("\n" in cell for cell in cells):
        return False
    numbers = [index for index, cell in enumerate(cells) if is_number(cell)]
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    rows = (parts for parts in inner if len(parts) == max(len(cells), 2) or len(parts) > numbers[-1] + 1)
    return bool(numbers) and any(all(is_number(parts[index]) for index in numbers) for parts in rows)


def _split_evenly(text: str, separator: str, width: int) -> list[list[str]] | None:
    """The columns, if every line has just `width` cells and starts with a filled one."""
    text = text.removesuffix("\n")
    cells = text.replace("\n", f"{separator}\n{separator}").split(separator)
    breaks = text.count("\n")
    if len(cells) != breaks * (width + 1) + width or cells[width :: width + 1].count("\n") != breaks:
        return None
    columns = [list(map(str.strip, cells[index :: width + 1])) for index in range(width)]
    return columns if all(columns[0]) else None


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
