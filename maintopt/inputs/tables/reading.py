"""The one table reader: CSV, TSV and workbooks as people save them, and rows written in place."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from maintopt.errors import InputError, Place, Problems, listing, quoted, suggestion
from maintopt.inputs.tables import checks
from maintopt.inputs.tables.cells import Rereading, Table
from maintopt.inputs.tables.columns import Column, Columns
from maintopt.inputs.tables.data_rows import DataRows, blocks_of, gather
from maintopt.inputs.tables.headerless import assume_header
from maintopt.inputs.tables.headers import Header, find_header, with_columns
from maintopt.inputs.tables.selection import Keep, Recode, select
from maintopt.inputs.tables.sheets import Sheet, open_sheets
from maintopt.inputs.tables.wide import period_of, periods_in, stacked

__all__ = ["Column", "Columns", "Layout", "Table", "read_table", "table_in_place"]

_MAX_WIDE_TITLES = 5
_FEW_DATES = 3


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


def read_table(file: str, data: bytes, columns: Columns, layout: Layout = Layout()) -> Table:
    """Read the wanted columns of a file that messages call `file`. Pass on the result's `warnings` and `notes`."""
    problems = Problems()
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
    used = {*columns.names, *named, *periods}
    checks.refuse_unsaved_formulas(table, [name for name in table.columns if name in used or not columns.keeps(name)])
    if periods and columns.wide:
        table, by_row = stacked(select(table, by_row, ()), periods, *columns.wide), by_visit
    table = checks.with_hidden_rows_named(select(table, by_row, layout.values), header.sheet)
    checks.refuse_errors_as_names(table, named)
    table = checks.with_durations(table, layout.time_unit)
    return replace(table, rereading=Rereading(again)) if table.unused else table


def table_under(header: Header, columns: Columns, layout: Layout, problems: Problems) -> Table:
    """Every row, in the columns that are wanted or that pick rows."""
    file, used = header.sheet.file, with_columns(header, [*columns.also, *(keep.column for keep in layout.where)])
    labels = (*columns.labels, *(name for name in used.positions if name not in header.positions))
    rows = DataRows(used, replace(columns, labels=labels), problems)
    lines, cells = gather(rows.in_blocks(), {name: (used.cells[at], at) for name, at in used.positions.items()})
    problems.raise_errors()
    if not len(lines):
        raise InputError.at(Place(file, header.line), "the table has a header but no rows. Export it again.")
    cells = {name: column.unified() if name in labels else column for name, column in cells.items()}
    renamed = layout.names if isinstance(layout.names, Mapping) else {}
    table = Table(
        file,
        lines,
        {name: replace(column, origin=header.origins.get(name, "header")) for name, column in cells.items()},
        problems.warnings,
        labels,
        header.sheet.separator,
        layout.decimal,
        date_format=layout.date_format,
        notes=tuple(_alias_notes(header, columns)),
        unused=_unused(used),
        rivals=header.rivals,
        declined=tuple(name for name, label in renamed.items() if label is None),
    )
    return checks.without_totals(table, rows.last)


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
    lines, cells = gather(blocks_of(listed), {name: (name, index) for index, name in enumerate(names)})
    return Table(place.file, lines, cells, labels=columns.labels, in_place=True)
