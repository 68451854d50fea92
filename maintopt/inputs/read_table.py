"""The one table reader: CSV, TSV and workbooks as people save them, and rows written in place.

The rows under the header are gathered into columns, then picked by `where` and recoded by `values`. Every table is
checked for a row of totals, spreadsheets' errors, durations and hidden rows.
"""

from __future__ import annotations

import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import count, islice
from operator import iadd

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing, quoted, some_lines, suggestion
from maintopt.inputs.cells import StoredNumber, UnsavedFormula, is_number, read_cells, why_not_a_number
from maintopt.inputs.dates import is_date
from maintopt.inputs.expressions import length_in
from maintopt.inputs.sheets import (
    Batch,
    Header,
    Row,
    Sheet,
    assume_header,
    find_header,
    open_sheets,
    rows_in,
    width_of,
    with_columns,
)
from maintopt.inputs.table import Column, Columns, DataTable, Rereading, as_seen, folded

_ROWS_AT_ONCE = 256

_Block = tuple[Sequence[int], Sequence[Sequence[str]] | Mapping[int, Sequence[str]]]  # lines, and cells by position

_TOTAL_WORDS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal", "ukupno"}
_NAMES = ("id", "group", "component", "type", "mode")
_TIMES = ("time", "entry", "last_good", "age", "seen")
# As Excel and LibreOffice show them, in English, German, French, Spanish, Portuguese, Italian and Dutch.
_ERROR = re.compile(r"#[¡¿]?[A-ZÚ/]{3,12}0?[!?]|#N/[ABD]|#NV|#{3,}|Err:5\d\d")
_DURATION = re.compile(r"(-?)(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.ASCII)

_YEAR = re.compile(r"(\D{0,40})((?:19|20)\d\d)(?:[.,]0+)?(\D{0,40})", re.ASCII)

_MAX_WIDE_TITLES = 5
_FEW_DATES = 3


@dataclass(frozen=True)
class Keep:
    """The rows in which a column, by our name or its header, holds one of `cells`."""

    column: str
    cells: tuple[str, ...]
    place: Place


@dataclass(frozen=True)
class Recode:
    """An entry of `values`: the cells of a column that are keys of `ours` are replaced."""

    column: str
    ours: Mapping[str, str]
    place: Place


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
    time_unit: str = ""  # in which durations are given


def read_table(file: str, data: bytes, columns: Columns, layout: Layout = Layout()) -> DataTable:
    """Read the wanted columns of a file that messages call `file`. Pass on the result's `warnings` and `notes`."""
    problems = Diagnostics()
    again = partial(read_table, file, data, replace(columns, others=True), layout)
    sheets = open_sheets(file, data, layout.sheet, layout.encoding, problems)
    periods: dict[str, str] = {}
    try:
        header = _header(sheets, columns, layout, problems)
    except InputError:
        if not (wide := _wide_header(sheets, columns, layout, problems)):
            raise
        header, periods, columns = wide
    by_visit = [keep for keep in layout.where if periods and keep.column in (columns.wide or ())]
    by_row = [keep for keep in layout.where if keep not in by_visit]
    table = table_under(header, columns, replace(layout, where=by_row), problems)
    named = [table.key(label) for label in columns.also]
    if header.sheet.grid:
        used = {*columns.names, *named, *periods}
        _refuse_unsaved_formulas(table, [name for name in table.columns if name in used or not columns.keeps(name)])
    if periods and columns.wide:
        table, by_row = stacked(_select(table, by_row, ()), periods, *columns.wide), by_visit
    table = _with_hidden_rows_named(_select(table, by_row, layout.values), header.sheet)
    _refuse_errors_as_names(table, named)
    table = _with_durations(table, layout.time_unit)
    return replace(table, rereading=Rereading(again)) if table.unused else table


def table_in_place(place: Place, rows: Sequence[tuple[Place, Mapping[str, str]]], columns: Columns) -> DataTable:
    """A table from a list of mappings. Here an unknown key is a fault, as it is anywhere in a scenario."""
    problems = Diagnostics()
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
    lines, cells = gather(blocks_of(listed), names, {name: index for index, name in enumerate(names)})
    return DataTable(place.file, lines, cells, labels=columns.labels, in_place=True)


def table_under(header: Header, columns: Columns, layout: Layout, problems: Diagnostics) -> DataTable:
    """Every row, in the columns that are wanted or that pick rows."""
    used = with_columns(header, [*columns.also, *(keep.column for keep in layout.where)])
    labels = (*columns.labels, *(name for name in used.positions if name not in header.positions))
    rows = _DataRows(used, replace(columns, labels=labels), problems)
    lines, cells = gather(rows.in_blocks(), used.cells, used.positions)
    problems.raise_errors()
    if not len(lines):
        raise InputError.at(header.place, "the table has a header but no rows. Export it again.")
    cells = {name: column.unified() if name in labels else column for name, column in cells.items()}
    renamed = layout.names if isinstance(layout.names, Mapping) else {}
    table = DataTable(
        header.sheet.file,
        lines,
        {name: replace(column, origin=header.origins.get(name, "header")) for name, column in cells.items()},
        problems.warnings,
        labels,
        header.sheet.separator,
        layout.decimal,
        date_format=layout.date_format,
        notes=tuple(_alias_notes(header, columns)),
        unused=_unused(used),
        alternatives=header.alternatives,
        declined=tuple(name for name, label in renamed.items() if label is None),
    )
    return _without_totals(table, rows.last)


def _header(sheets: Sequence[Sheet], columns: Columns, layout: Layout, problems: Diagnostics) -> Header:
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


class _DataRows:
    """The rows under a header, each as long as it. Notes those whose cells cannot be matched to the columns."""

    def __init__(self, header: Header, columns: Columns, problems: Diagnostics) -> None:
        self._header, self._labels, self._problems = header, columns.labels, problems
        self._named = width_of(header.cells)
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
        is_line_by_line = isinstance(lines, range)
        if not is_line_by_line or set(map(len, rows)) != {width} or lines[0] <= self._header.line:
            return None
        cells: list[str] = reduce(iadd, rows, [])
        columns = {index: _stripped(cells[index::width]) for index in {0, *self._header.positions.values()}}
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
                "quoted-cell-spans-rows",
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


def _stripped(cells: list[str]) -> list[str]:
    """Most columns hold no space at all, which is quicker to see than to strip each cell."""
    joined = "".join(cells)
    return cells if joined.split(maxsplit=1) == [joined] else list(map(str.strip, cells))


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


def _refuse_unsaved_formulas(table: DataTable, names: Iterable[str]) -> None:
    problems = Diagnostics()
    for name in names:
        if UnsavedFormula in set(map(type, (column := table.columns[name]).distinct)):
            with problems.collecting():
                rows = column.holding(lambda cell: isinstance(cell, UnsavedFormula))
                table.refuse(name, rows, lambda row: why_not_a_number(column[row], ""))
    problems.raise_errors()


def _refuse_errors_as_names(table: DataTable, also: Iterable[str]) -> None:
    """Refuse #N/A and the like among names: rows whose name was lost would all be taken for one unit."""
    for name in filter(table.__contains__, (*_NAMES, *also)):
        joined = "\n".join((column := table.columns[name]).distinct)
        if "#" in joined or "Err:" in joined:
            table.refuse(
                name,
                column.holding(lambda cell: bool(_ERROR.fullmatch(cell))),
                lambda row: f"{quoted(column[row])} is a spreadsheet's error, not a name. Mend the cell.",
            )


def _with_hidden_rows_named(table: DataTable, sheet: Sheet) -> DataTable:
    marks = sheet.grid().marks if sheet.grid else None
    if not (marks and len(lines := np.intersect1d(table.lines, np.array(marks.hidden_rows, int) + 1))):
        return table
    message = (
        f"{'a filter hides' if marks.is_filtered else 'the sheet hides'} {len(lines):,} of these rows "
        f"({some_lines(lines)}), and they are read all the same. To leave rows out, use `where` beside `file`."
    )
    return table.with_warning("hidden-rows", Place(table.file, int(lines[0])), message)


def _with_durations(table: DataTable, time_unit: str) -> DataTable:
    """The table with cells such as 1250:30, hours and minutes, as numbers in the scenario's time unit."""
    for name in filter(table.__contains__, _TIMES):
        column = table.columns[name]
        if ":" not in "".join(column.distinct) or not any(map(_DURATION.fullmatch, column.distinct)):
            continue
        about, hour = f"column {quoted(column.header)} holds hours and minutes", length_in(time_unit or "hour", "hour")
        if hour is None:
            raise InputError.at(table.place(0), f"{about}, but times are in {quoted(time_unit)}. Make them alike.")
        cells = [_in_units(cell, hour) for cell in column.distinct]
        table = replace(table, columns={**table.columns, name: replace(column, distinct=cells)})
        if not time_unit:
            message = f"{about}, which are read as hours. Add `units: {{time: hour}}`, or the unit of the other times."
            table = table.with_warning("unit-in-header", Place(table.file), message)
        else:
            table = table.with_note(f"In {table.file}, {about}; they are read in {time_unit}s.")
    return table


def _in_units(cell: str, hour: float) -> str:
    if not (parts := _DURATION.fullmatch(cell)):
        return cell
    hours = int(parts[2]) + int(parts[3]) / 60 + float((parts[4] or "0").replace(",", ".")) / 3600
    return StoredNumber(cell, (-hours if parts[1] else hours) * hour)


def _without_totals(table: DataTable, last_row: Sequence[str]) -> DataTable:
    """Leave out a last row that is called Total and does add up a column, and say so."""
    label = next(cell for cell in last_row if cell)
    if len(table) < 3 or folded(label).rstrip(":") not in _TOTAL_WORDS:
        return table
    if not any(_ends_in_its_sum(column) for name, column in table.columns.items() if name not in table.labels):
        return table
    columns = {name: column.take(slice(-1)) for name, column in table.columns.items()}
    message = f"the row {quoted(label)} adds up those above it, so it is not read as data."
    return replace(table, lines=table.lines[:-1], columns=columns).with_warning("total-row", table.place(-1), message)


def _ends_in_its_sum(column: Column) -> bool:
    readings = read_cells(column.distinct)
    with np.errstate(over="ignore", invalid="ignore"):
        both = (readings.values(mark)[column.codes] for mark in ".,")
        return any(values[-1] and math.isclose(np.nansum(values[:-1]), values[-1], rel_tol=1e-3) for values in both)


def _select(table: DataTable, where: Sequence[Keep], values: Sequence[Recode]) -> DataTable:
    """The rows that pass every one of `where` as they stand in the file, with `values` applied."""
    kept, warnings, notes = np.ones(len(table), bool), list(table.warnings), list(table.notes)
    for keep in where:
        column = table.columns[table.key(keep.column)]
        passes = _passing(column, keep, warnings)
        if len(lines := table.lines[kept & ~passes]):
            notes.append(
                f"`where` leaves out {len(lines):,} of the {len(table):,} rows of {table.file} ({some_lines(lines)}), "
                f"in which {quoted(column.header)} is {listing(column.cells_in(kept & ~passes, 5), 4)}."
            )
        kept &= passes
        if not kept.any():
            raise InputError.at(keep.place, f"no row of {table.file} meets all of `where`. Leave out a condition.")
    columns = dict(table.columns)
    for recode in values:
        name = table.key(recode.column)
        columns[name] = columns[name].recode(_as_spelt(recode.ours, columns[name]))
    whole = replace(table, columns=columns, warnings=tuple(warnings), notes=tuple(notes))
    return whole if kept.all() else replace(whole.take(kept), left_out=table.lines[~kept])


def _passing(column: Column, keep: Keep, warnings: list[Diagnostic]) -> Mask:
    wanted = _as_spelt({cell: cell for cell in keep.cells}, column)
    passes = column.holding(wanted.__contains__)
    present = set(wanted.values())
    for cell in keep.cells:
        if cell not in present:
            fault = f"`where`: no cell of column {quoted(column.header)} is {quoted(cell)}."
            problem = Diagnostic.warning("value-not-found", keep.place, f"{fault} {suggestion(cell, column.distinct)}")
            if not passes.any():
                raise InputError([problem])
            warnings.append(problem)
    return passes


def _as_spelt(by_cell: Mapping[str, str], column: Column) -> dict[str, str]:
    """The entries for the column's own cells."""
    composed = {as_seen(cell): value for cell, value in by_cell.items()}
    keys = ((cell, as_seen(cell)) for cell in column.distinct)
    return {cell: composed[key] for cell, key in keys if key in composed}


def period_of(header: str, date_format: str | None) -> tuple[str, str] | None:
    """The year or date in a header such as `2013`, `BCI 2013` or `2013-06-30`, and the words around it."""
    if not re.search(r"\d\d", header):
        return None
    if is_date(header, date_format):
        return header, ""
    year = _YEAR.fullmatch(header)
    return (year[2], folded(year[1] + year[3])) if year else None


def periods_in(headers: list[str], date_format: str | None, place: Place) -> dict[str, str]:
    """The year or date of each of the headers that make up one series."""
    series: dict[str, dict[str, str]] = {}
    for header in headers:
        if period := period_of(header, date_format):
            series.setdefault(period[1], {})[header] = period[0]
    measures = {words: periods for words, periods in series.items() if len(periods) > 1}
    if len(measures) > 1 and "" not in measures:
        firsts = listing(next(iter(periods)) for periods in measures.values())
        raise InputError.at(place, f"several measures have a column per year: {firsts}. Keep one of them.")
    return measures.get("") or next(iter(measures.values()), {})


def stacked(table: DataTable, periods: dict[str, str], time: str, value: str) -> DataTable:
    """A row for each filled cell of the `periods` columns, with the unit's other columns repeated."""
    numbering = {"": 0}
    grid = np.empty((len(table), len(periods)), np.int32)
    for index, header in enumerate(periods):
        column = table.columns[header]
        codes = [numbering.setdefault(cell, len(numbering)) for cell in column.distinct]
        grid[:, index] = np.array(codes, np.int32)[column.codes]
    rows, across = np.nonzero(grid)
    span = f"{next(iter(periods))} to {next(reversed(periods))}"
    if not len(rows):
        raise InputError.at(Place(table.file), f"the columns {span} are empty. Export the table again.")
    columns = {name: column.take(rows) for name, column in table.columns.items() if name not in periods}
    columns[time] = Column(span, list(periods.values()), across.astype(np.int32), "periods").take(slice(None))
    columns[value] = Column(span, list(numbering), grid[rows, across], "periods").take(slice(None))
    note = f"{table.file} is read as a row per unit, with a visit in each filled cell of the columns {span}."
    if len(empty := table.lines[~grid.any(axis=1)]):
        note += f" Rows without any are left out: {len(empty):,} ({some_lines(empty)})."
    return replace(table, lines=table.lines[rows], columns=columns, taken_from=None).with_note(note)


def _wide_header(
    sheets: Sequence[Sheet], columns: Columns, layout: Layout, problems: Diagnostics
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
    periods = periods_in(header.cells, layout.date_format, header.place)
    if not periods or columns.wide[0] in header.positions:
        return None
    narrow = replace(narrow, others=lambda cell: cell in periods or columns.keeps(cell))
    return _header(sheets, narrow, layout, problems), periods, narrow
