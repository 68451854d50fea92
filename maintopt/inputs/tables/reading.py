"""The one table reader: CSV, TSV and xlsx as people save them, and rows written in place."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import InputError, Place, Problem, Problems, listing, quoted, some_lines, suggestion
from maintopt.inputs.tables.cell_numbers import read_cells
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.columns import Column, Columns, folded
from maintopt.inputs.tables.headers import Header, assume_header, find_header, with_columns
from maintopt.inputs.tables.selection import Keep, Recode, select
from maintopt.inputs.tables.sheets import Row, Sheet, open_sheets
from maintopt.inputs.tables.wide import period_of, periods_in, stacked

__all__ = ["Column", "Columns", "Layout", "Table", "read_table", "table_in_place"]

MAX_ROWS = 10_000_000
_MAX_WIDE_TITLES = 5
_FEW_DATES = 3
_ROWS_AT_ONCE = 256
_BYTES_AT_ONCE = 1 << 15
_TOTAL_WORDS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal", "ukupno"}

_Block = tuple[Sequence[int], Sequence[Sequence[str]]]  # line numbers, and the cells column by column


@dataclass(frozen=True)
class Layout:
    """What a scenario says of a file, beside its path.

    `names` lists the columns of a file without a header, or maps wanted names to the file's own headers (None
    declines a column). `decimal` ("." or ",") settles cells such as 1,200.
    """

    names: Sequence[str] | Mapping[str, str | None] | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    where: Sequence[Keep] = ()
    values: Sequence[Recode] = ()


def read_table(file: str, data: bytes, columns: Columns, layout: Layout = Layout()) -> Table:
    """Read the wanted columns of a file that messages call `file`. Pass on the result's `warnings` and `notes`."""
    problems = Problems()
    sheets = open_sheets(file, data, layout.sheet, layout.encoding, problems)
    periods: dict[str, str] = {}
    try:
        header = _header(sheets, columns, layout, problems)
    except InputError:
        if not (wide := _wide_header(sheets, columns, layout, problems)):
            raise
        header, periods, columns = wide
    used = with_columns(header, [*columns.also, *(keep.column for keep in layout.where)])
    rows = _DataRows(used, columns, problems)
    wanted = {name: (used.cells[index], index) for name, index in used.positions.items()}
    lines, cells = _gather(rows.in_blocks(), wanted)
    problems.raise_errors()
    if not len(lines):
        raise InputError.at(Place(file, header.line), "the table has a header but no rows. Export it again.")
    renamed = layout.names if isinstance(layout.names, Mapping) else {}
    table = Table(
        file,
        lines,
        {name: replace(column, origin=header.origins.get(name, "header")) for name, column in cells.items()},
        problems.warnings,
        (*columns.labels, *(name for name in cells if name not in header.positions)),
        header.sheet.separator,
        layout.decimal,
        date_format=layout.date_format,
        notes=tuple(_alias_notes(header, columns)),
        unused=_unused(used),
        rivals=header.rivals,
        declined=tuple(name for name, label in renamed.items() if label is None),
    )
    for label in columns.also:
        table.key(label)
    table = _without_totals(table, rows.last)
    if not (periods and columns.wide):
        return select(table, layout.where, layout.values)
    by_unit = [keep for keep in layout.where if keep.column not in columns.wide]
    table = stacked(select(table, by_unit, ()), periods, *columns.wide)
    return select(table, [keep for keep in layout.where if keep not in by_unit], layout.values)


def _wide_header(
    sheets: Sequence[Sheet], columns: Columns, layout: Layout, problems: Problems
) -> tuple[Header, dict[str, str], Columns] | None:
    """The header of a table that has a column per year or date and no time, those columns, and the rest."""
    if columns.wide is None or any(name in (layout.names or ()) for name in columns.wide):
        return None
    required = tuple(name for name in columns.required if name not in columns.wide)
    optional = (*(name for name in columns.optional if name != "after"), columns.wide[0])
    narrow = replace(columns, required=required, optional=optional)
    try:
        header = _header(sheets, narrow, layout, problems)
    except InputError as error:
        rows = (cells for sheet in sheets for _, cells in sheet.head[:_MAX_WIDE_TITLES])
        if any(sum(bool(period_of(cell, None)) for cell in cells) > _FEW_DATES for cells in rows):
            raise error from None
        return None
    periods = periods_in(header.cells, layout.date_format, Place(header.sheet.file, header.line))
    if not periods or columns.wide[0] in header.positions:
        return None
    narrow = replace(narrow, others=lambda cell: cell in periods or columns.keeps(cell))
    return _header(sheets, narrow, layout, problems), periods, narrow


def _header(sheets: Sequence[Sheet], columns: Columns, layout: Layout, problems: Problems) -> Header:
    file, names = sheets[0].file, layout.names
    if names is None or isinstance(names, Mapping):
        return find_header(sheets, columns, names or {}, problems)
    if missing := [name for name in columns.required if name not in names]:
        raise InputError.at(Place(file), f"'columns' does not name {listing(missing)}. List every column, in order.")
    return assume_header(sheets, names, columns, problems)


def _alias_notes(header: Header, columns: Columns) -> Iterator[str]:
    for name, origin in header.origins.items():
        if origin == "alias":
            decline = "" if name in columns.required else f" `columns: {{{name}: null}}` declines it."
            cell = header.cells[header.positions[name]]
            yield f"Column {quoted(cell)} of {header.sheet.file} is read as `{name}`.{decline}"


def _unused(header: Header) -> dict[str, tuple[str, ...]]:
    """The columns that are not read, with their first cells. One without a header goes by its number."""
    rows = [cells for line, cells in header.sheet.head if line > header.line]
    taken, unused = set(header.positions.values()), {}
    for index in range(max(map(len, [header.cells, *rows]))):
        label = header.cells[index] if index < len(header.cells) else ""
        cells = tuple(dict.fromkeys(str(row[index]) for row in rows if index < len(row)))
        if index not in taken and (label or any(cells)):
            unused[label or f"column {index + 1}"] = cells
    return unused


def table_in_place(place: Place, rows: Sequence[tuple[Place, Mapping[str, str]]], columns: Columns) -> Table:
    """A table from a list of mappings. Here an unknown key is a fault, as it is anywhere in a scenario."""
    problems = Problems()
    if not rows:
        problems.error(place, "the table has no rows. Add some.")
    for row_place, row in rows:
        for key in row:
            if key not in (*columns.names, *columns.also) and not columns.keeps(key):
                problems.error(row_place, f"unknown key {quoted(key)}. {suggestion(key, columns.names)}")
        if missing := [name for name in columns.required if name not in row]:
            problems.error(row_place, f"this row has no {listing(missing)}. Add it.")
    problems.raise_errors()
    names = list(dict.fromkeys(key for _, row in rows for key in row))
    listed = ((row_place.line or 0, [row.get(name, "") for name in names]) for row_place, row in rows)
    lines, cells = _gather(_blocks(listed), {name: (name, index) for index, name in enumerate(names)})
    return Table(place.file, lines, cells, labels=columns.labels, in_place=True)


class _DataRows:
    """The rows under a header, each as long as it. Notes those whose cells cannot be matched to the columns."""

    def __init__(self, header: Header, columns: Columns, problems: Problems) -> None:
        self._header, self._problems = header, problems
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
        if sheet.unquoted is not None and sheet.separator and line < _ROWS_AT_ONCE:
            text, position = sheet.unquoted, 0
            for _ in range(line):
                position = text.find(b"\n", position) + 1 or len(text)
            while position < len(text) and line < MAX_ROWS - _BYTES_AT_ONCE:
                end = text.find(b"\n", position + _BYTES_AT_ONCE) + 1 or len(text)
                if (columns := _split_evenly(text[position:end].decode(), sheet.separator, width)) is None:
                    break
                yield range(line + 1, line + 1 + len(columns[0])), columns
                position, line, self.last = end, line + len(columns[0]), [column[-1] for column in columns]
            if position == len(text):
                return
        yield from _blocks(self._rows_after(line))

    def _rows_after(self, start: int) -> Iterator[Row]:
        width, some_fit = len(self._header.cells), start > self._header.line
        for line, cells in self._header.sheet.rows():
            if line <= start or not any(cells):
                continue
            if len(cells) == width:
                some_fit = True
            else:
                self._fit(line, cells, width)
            self.last = cells
            yield line, cells
            if line > MAX_ROWS:
                raise InputError.at(
                    Place(self._header.sheet.file, line), f"a table may have {MAX_ROWS:,} rows. Split this one."
                )
        if lines := sorted(self._overfull + (self._padded if some_fit else [])):
            others = f" So have {len(lines) - 1:,} more ({some_lines(lines[1:])})." if len(lines) > 1 else ""
            self._problems.error(
                Place(self._header.sheet.file, lines[0]),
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


def _split_evenly(text: str, separator: str, width: int) -> list[list[str]] | None:
    """The columns, if every line has just `width` cells and starts with a filled one."""
    text = text.removesuffix("\n")
    cells = text.replace("\n", f"{separator}\n{separator}").split(separator)
    breaks = text.count("\n")
    if len(cells) != breaks * (width + 1) + width or cells[width :: width + 1].count("\n") != breaks:
        return None
    columns = [list(map(str.strip, cells[index :: width + 1])) for index in range(width)]
    return columns if all(columns[0]) else None


def _blocks(rows: Iterable[Row]) -> Iterator[_Block]:
    remaining = iter(rows)
    while batch := list(islice(remaining, _ROWS_AT_ONCE)):
        lines, cells = zip(*batch, strict=True)
        yield lines, list(zip(*cells, strict=False))


def _gather(blocks: Iterable[_Block], wanted: Mapping[str, tuple[str, int]]) -> tuple[Ints, dict[str, Column]]:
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


def _without_totals(table: Table, last_row: Sequence[str]) -> Table:
    """Leave out a last row that is called Total and does add up a column, and say so."""
    label = next(cell for cell in last_row if cell)
    if len(table) < 3 or folded(label).rstrip(":") not in _TOTAL_WORDS:
        return table
    if not any(_ends_in_its_sum(column) for name, column in table.columns.items() if name not in table.labels):
        return table
    columns = {name: column.take(slice(-1)) for name, column in table.columns.items()}
    warning = Problem(table.place(-1), f"the row {quoted(label)} adds up those above it, so it is not read as data.")
    return replace(table, lines=table.lines[:-1], columns=columns, warnings=(*table.warnings, warning))


def _ends_in_its_sum(column: Column) -> bool:
    readings = read_cells(column.distinct)
    with np.errstate(over="ignore", invalid="ignore"):
        both = (readings.values(mark)[column.codes] for mark in ".,")
        return any(values[-1] and math.isclose(np.nansum(values[:-1]), values[-1], rel_tol=1e-3) for values in both)
