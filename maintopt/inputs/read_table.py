"""The one table reader: CSV, TSV and workbooks as people save them, and rows written in place.

Each file goes through `set`, `join`, `where`, `values` and the computed columns, and then the files are stacked.
Every one is checked for a row of totals, spreadsheets' errors, units in its headers and hidden rows.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Mask
from maintopt.errors import Diagnostics, InputError, Place, listing, quoted, some_lines, suggestion
from maintopt.inputs.cells import UnsavedFormula, is_number, plain_number, read_cells, why_not_a_number
from maintopt.inputs.data_rows import DataRows, blocks_of, gather
from maintopt.inputs.dates import is_date
from maintopt.inputs.derived import Computed, Join, computed, constant, in_time_unit
from maintopt.inputs.selection import Keep, Recode, Selection, recoded, recodings, selected
from maintopt.inputs.sheets import MAX_ROWS, Header, Sheet, Wanted, find_header, open_sheets, padded
from maintopt.inputs.stacking import stacked_files, without_repeats
from maintopt.inputs.table import LINES_PER_FILE, NAMES, OTHER, SOURCE, Column, Columns, DataTable, Rereading, folded

if TYPE_CHECKING:
    from maintopt.inputs.workbook import Marks

_TOTAL_WORDS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal", "ukupno"}
# As Excel and LibreOffice show them, in English, German, French, Spanish, Portuguese, Italian and Dutch.
_ERROR = re.compile(r"#[¡¿]?[A-ZÚ/]{3,12}0?[!?]|#N/[ABD]|#NV|#{3,}|Err:5\d\d")
_YEAR = re.compile(r"(\D{0,40})((?:19|20)\d\d)(?:[.,]0+)?(\D{0,40})", re.ASCII)
_NO_ROWS = "no-rows"

_MAX_WIDE_TITLES = 5
_FEW_DATES = 3
_CELLS_KEPT = 100  # of an unused column that is joined


@dataclass(frozen=True)
class Layout:
    """What a scenario says of a file, beside its path.

    `names` lists the columns of a file without a header, or maps wanted names to the file's own headers (None
    declines a column). `made` columns are computed, or set to one cell. `decimal` ("." or ",") settles 1,200.
    """

    names: Sequence[str] | Mapping[str, str | None] | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    where: Sequence[Keep] = ()
    values: Sequence[Recode] = ()
    made: Mapping[str, Computed | str] = field(default_factory=dict)
    joins: Sequence[Join] = ()
    keys: Sequence[str] = ()  # the headers on which this file is joined to another
    time_unit: str = ""
    date_order: str | None = None

    @property
    def computed(self) -> dict[str, Computed]:
        return {name: each for name, each in self.made.items() if isinstance(each, Computed)}

    @property
    def joined(self) -> list[tuple[Join, str]]:
        """Each column of the joined tables, by its key there."""
        return [(join, key) for join in self.joins for key, column in join.table.columns.items() if column.header]

    def wanted(self, columns: Columns) -> Wanted:
        constants = self.made.keys() - self.computed.keys()
        keys = [header for join in self.joins for header in join.on if header not in constants]
        sources = {header: header in self.made or header not in columns.names for header in keys}
        sources |= dict.fromkeys(self.keys, True)
        for formula in self.computed.values():
            sources |= {entry: not formula.operation or plain_number(entry) is None for entry in formula.entries}
        renamed, listed = (self.names, None) if isinstance(self.names, Mapping) else ({}, self.names)
        beside = [join.table.columns[key].header for join, key in self.joined]
        asked = [*columns.also, *columns.tested, *(keep.column for keep in self.where)]
        return Wanted(columns, {**renamed, **dict.fromkeys(self.made)}, sources, beside, asked, listed)


@dataclass(frozen=True)
class TableFile:
    name: str  # as messages call it
    data: bytes
    layout: Layout
    gathered: dict[str, Column] = field(default_factory=dict)  # so that a second reading adds only the other columns
    worksheets: list[Sheet] = field(default_factory=list)  # and does not unpack a lone workbook again


def read_table(file: str, data: bytes, columns: Columns, layout: Layout = Layout()) -> DataTable:
    return read_tables(file, [TableFile(file, data, layout)], columns)


def read_tables(name: str, files: Sequence[TableFile], columns: Columns) -> DataTable:
    """The wanted columns of files that messages call `name` together. Pass on the result's `warnings` and `notes`."""
    table = _read_files(name, files, columns)
    if table.unused or any(file.layout.computed for file in files):
        again = partial(_read_files, name, files, replace(columns, everything=True))
        table = replace(table, rereading=Rereading(again))
    return without_repeats(table, columns, files[0].layout.date_order) if columns.drops_repeats else table


def _read_files(name: str, files: Sequence[TableFile], columns: Columns) -> DataTable:
    if len(files) == 1:
        table, selection = _read_file(files[0], columns, (), 0)
        return selected(table, [selection])
    names, parts, selections, empty, count = tuple(file.name for file in files), [], [], [], 0
    for index, file in enumerate(files):
        try:
            table, selection = _read_file(file, columns, names, index)
        except InputError as error:
            empty.append(file.name)
            if error.problems[0].code != _NO_ROWS or len(empty) == len(files):
                raise
            continue
        parts.append(table)
        selections.append(selection)
        if (count := count + len(table)) > MAX_ROWS:
            raise InputError.at(Place(name), f"a table may have {MAX_ROWS:,} rows in all. Name fewer files.")
    table = stacked_files(name, parts, columns.names)
    return selected(table.with_note(f"There are no rows in {listing(empty, 4)}.") if empty else table, selections)


def _read_file(file: TableFile, columns: Columns, names: tuple[str, ...], index: int) -> tuple[DataTable, Selection]:
    """All the rows of the file that is at `index` among the stacked `names`, and which of them are kept."""
    layout, problems, wanted, ours = file.layout, Diagnostics(), columns, columns.names
    sheets = file.worksheets or open_sheets(file.name, file.data, layout.sheet, layout.encoding, problems)
    if sheets[0].grid and not names:
        file.worksheets[:] = sheets
    periods: dict[str, str] = {}
    try:
        header = find_header(sheets, layout.wanted(columns), problems)
    except InputError:
        wide = _wide_header(sheets, columns, layout, problems) or _header_of_units(sheets, columns, layout, problems)
        if not wide:
            raise
        header, periods, columns = wide
    by_visit = set(columns.wide or ()) if periods else set()
    by_row = replace(
        layout,
        where=[keep for keep in layout.where if folded(keep.column) not in by_visit],
        values=[recode for recode in layout.values if folded(recode.column) not in by_visit],
    )
    asked = by_row.wanted(columns).asked
    used = header.with_columns([label for label in asked if folded(label) not in map(folded, layout.made)])
    labels = (*columns.labels, *(used.positions.keys() - header.positions.keys()), *(layout.made.keys() - set(ours)))
    table = table_under(used, replace(columns, labels=labels), layout, problems, file.gathered)
    if names:
        table = replace(table, lines=table.lines + np.full(1, index * LINES_PER_FILE), files=names)
    read = {*ours, *periods, *map(table.key, asked), *(SOURCE + label for label in used.sources)}
    table, selection = _prepared(table, used, columns, by_row, read)
    consulted = frozenset(each.header for key, each in table.columns.items() if key in read and key not in ours)
    if header.sheet.grid:
        _refuse_unsaved_formulas(table, filter(read.__contains__, table.columns))
        table = _with_hidden_rows_named(table, header.sheet.grid().marks, selection.kept)
    if periods and columns.wide:
        table = stacked(selected(table, [selection]), periods, *columns.wide)
        selection = Selection(table, layout.date_order)
        selection.apply(table, [keep for keep in layout.where if keep not in by_row.where])
        table = recoded(table, recodings(table, [each for each in layout.values if each not in by_row.values], ours))
    kept = {key: column for key, column in table.columns.items() if columns.everything or not key.startswith(SOURCE)}
    ceilings = {key: selection.ceilings[each.header] for key, each in kept.items() if each.header in selection.ceilings}
    table = replace(table, columns=kept, ceilings=ceilings, consulted=consulted)
    _refuse_errors_as_names(table, [*NAMES, *map(table.key, columns.also)], selection.kept)
    return in_time_unit(table, wanted, layout.time_unit), selection


def _prepared(
    table: DataTable, header: Header, columns: Columns, layout: Layout, read: Collection[str]
) -> tuple[DataTable, Selection]:
    """The table with its joined and computed columns, and `values`. A condition acts as soon as its column is there."""
    joined, positions = layout.joined, _positions(header, columns, layout)
    theirs = {key: joined[index - header.width] for key, index in positions.items() if index >= header.width}
    awaited = {key: join for key, (join, _) in theirs.items()} | dict.fromkeys(layout.computed, Computed)
    selection, values = Selection(table, layout.date_order), recodings(table, layout.values, columns.names)

    def due(stage: object) -> list[Keep]:
        return [keep for keep in layout.where if awaited.get(table.key(keep.column)) is stage]

    selection.apply(table, due(None))
    for join in layout.joins:
        wanted = {key: own for key, (source, own) in theirs.items() if source is join}
        table = join.added(table, wanted, read, selection.kept)
        selection.apply(table, due(join))
    table = recoded(table, {key: entries for key, entries in values.items() if key not in layout.computed})
    for name, formula in layout.computed.items():
        table = table.with_columns({name: computed(table, name, formula, selection.kept, layout.date_order)})
    selection.apply(table, due(Computed))
    return recoded(table, {key: entries for key, entries in values.items() if key in layout.computed}), selection


def table_in_place(place: Place, rows: Sequence[tuple[Place, Mapping[str, str]]], columns: Columns) -> DataTable:
    """A table from a list of mappings. Here an unknown key is a fault, as it is anywhere in a scenario."""
    problems = Diagnostics()
    if not rows:
        problems.error(place, "the table has no rows. Add some.")
    for row_place, row in rows:
        for key in row:
            if key not in (*columns.names, *columns.also, *columns.tested) and not columns.keeps(key):
                problems.error(row_place, f"unknown key {quoted(key)}. {suggestion(key, columns.names)}")
        if missing := [name for name in columns.required if row.keys().isdisjoint((name, columns.stand_ins.get(name)))]:
            problems.error(row_place, f"this row has no {listing(missing)}. Add it.")
    problems.raise_errors()
    names = list(dict.fromkeys(key for _, row in rows for key in row))
    listed = ((row_place.line or 0, [row.get(name, "") for name in names]) for row_place, row in rows)
    lines, cells = gather(blocks_of(listed), names, {name: index for index, name in enumerate(names)})
    cells = {name: cells[other] for name, other in columns.stand_ins.items() if other in cells} | cells
    table = DataTable(place.file, lines, cells, labels=columns.labels, in_place=True)
    return without_repeats(table, columns, None) if columns.drops_repeats else table


def table_under(
    header: Header, columns: Columns, layout: Layout, problems: Diagnostics, gathered: dict[str, Column] | None = None
) -> DataTable:
    """Every row, in the columns that the header has found. Those to be joined or computed are still blank."""
    positions, cells = _positions(header, columns, layout), {} if gathered is None else gathered
    own = {key: index for key, index in positions.items() if index < header.width}
    terms = {SOURCE + entry for formula in layout.computed.values() if formula.operation for entry in formula.entries}
    labels = (*columns.labels, *(key for key in positions if key[0] in (SOURCE, OTHER) and key not in terms))
    own_header = replace(header, cells=header.cells[: header.width], positions=own, joined=0)
    rows = DataRows(own_header, replace(columns, labels=labels), layout.date_format, problems)
    lines, more = gather(rows.in_blocks(), header.cells, {key: own[key] for key in own if key not in cells})
    cells |= more
    problems.raise_errors()
    if not len(lines):
        raise InputError.at(header.place, "the table has a header but no rows. Export it again.", _NO_ROWS)
    found = {}
    for key, index in positions.items():
        column = cells[key] if key in own else constant("", "", len(lines))
        # A header that is lacking or comes twice cannot name its column.
        title = "" if key == f"{OTHER}column {index + 1}" else header.cells[index]
        found[key] = replace(
            column.unified() if key in labels else column, header=title, origin=header.origins.get(key, "header")
        )
    for name, cell in layout.made.items():
        found[name] = constant(name, cell if isinstance(cell, str) else "", len(lines))
    renamed = layout.names if isinstance(layout.names, Mapping) else {}
    table = DataTable(
        header.sheet.file,
        lines,
        found,
        (*(warning for join in layout.joins for warning in join.table.warnings), *problems.warnings),
        labels,
        header.sheet.separator,
        layout.decimal,
        date_format=layout.date_format,
        notes=(*(note for join in layout.joins for note in join.table.notes), *_alias_notes(header, columns)),
        unused={label: _first_cells(header, layout, index) for label, index in _unused(header, layout).items()},
        alternatives=header.alternatives,
        declined=tuple(name for name, label in renamed.items() if label is None),
    )
    return _without_totals(table, rows.last)


def _positions(header: Header, columns: Columns, layout: Layout) -> dict[str, int]:
    unused = _unused(header, layout) if columns.everything else {}
    others = {OTHER + label: index for label, index in unused.items() if index < len(header.cells)}
    named = {key: index for key, index in header.positions.items() if key not in layout.made}
    return {SOURCE + label: index for label, index in header.sources.items()} | named | others


def _alias_notes(header: Header, columns: Columns) -> Iterator[str]:
    for name, origin in header.origins.items():
        if origin == "alias":
            decline = "" if name in columns.required else f" `columns: {{{name}: null}}` declines it."
            cell = header.cells[header.positions[name]]
            yield f"Column {quoted(cell)} of {header.sheet.file} is read as `{name}`.{decline}"


def _unused(header: Header, layout: Layout) -> dict[str, int]:
    """The positions of the columns that are not read. One without a header of its own goes by its number."""
    rows = [cells for line, cells in header.sheet.head if line > header.line]
    taken, unused = header.taken, {}
    taken |= {index for index, (_, key) in enumerate(layout.joined, header.width) if key.startswith(SOURCE)}
    for index in range(len(header.cells) if header.joined else max(map(len, [header.cells, *rows]))):
        label = header.cells[index] if index < len(header.cells) else ""
        is_own = index < header.width or not header.joined
        if index not in taken and (label or (is_own and any(index < len(row) and row[index] for row in rows))):
            unused[label if label and label not in unused else f"column {index + 1}"] = index
    return unused


def _first_cells(header: Header, layout: Layout, index: int) -> tuple[str, ...]:
    if header.joined and index >= header.width:
        join, key = layout.joined[index - header.width]
        return tuple(map(str, join.table.columns[key].distinct[:_CELLS_KEPT]))
    return tuple(
        dict.fromkeys(str(row[index]) for line, row in header.sheet.head if line > header.line and index < len(row))
    )


def _refuse_unsaved_formulas(table: DataTable, names: Iterable[str]) -> None:
    problems = Diagnostics()
    for name in names:
        if UnsavedFormula in set(map(type, (column := table.columns[name]).distinct)):
            with problems.collecting():
                rows = column.holding(lambda cell: isinstance(cell, UnsavedFormula))
                table.refuse(name, rows, lambda row: why_not_a_number(column[row], ""))
    problems.raise_errors()


def _refuse_errors_as_names(table: DataTable, names: Iterable[str], kept: Mask) -> None:
    """Refuse #N/A and the like among names: rows whose name was lost would all be taken for one unit."""
    for name in filter(table.__contains__, names):
        joined = "\n".join((column := table.columns[name]).distinct)
        if "#" in joined or "Err:" in joined:
            table.refuse(
                name,
                kept & column.holding(lambda cell: bool(_ERROR.fullmatch(cell))),
                lambda row: f"{quoted(column[row])} is a spreadsheet's error, not a name. Mend the cell.",
            )


def _with_hidden_rows_named(table: DataTable, marks: Marks, kept: Mask) -> DataTable:
    if not len(lines := np.intersect1d(table.lines[kept] % LINES_PER_FILE, np.array(marks.hidden_rows, int) + 1)):
        return table
    message = (
        f"{'a filter hides' if marks.is_filtered else 'the sheet hides'} {len(lines):,} of these rows "
        f"({some_lines(lines)}), and they are read all the same. To leave rows out, use `where` beside `file`."
    )
    return table.with_warning("hidden-rows", Place(table.file, int(lines[0])), message)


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
    """A row for each filled cell of the `periods` columns, with the row's other columns repeated.

    Their headers give the column `time`, which is "id" where each is a unit's.
    """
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
    layout = "a column per unit" if time == "id" else "a row per unit"
    note = f"{table.file} is read as {layout}, with a visit in each filled cell of the columns {span}."
    if len(empty := table.rows[np.flatnonzero(~grid.any(axis=1))]):
        note += f" Rows without any are left out: {len(empty):,} ({empty})."
    return replace(table, lines=table.lines[rows], columns=columns, taken_from=None, taken_rows=None).with_note(note)


def _wide_header(
    sheets: Sequence[Sheet], columns: Columns, layout: Layout, problems: Diagnostics
) -> tuple[Header, dict[str, str], Columns] | None:
    """The header of a table that has a column per year or date and no time, those columns, and the rest."""
    if columns.wide is None or any(name in (*(layout.names or ()), *layout.made) for name in columns.wide):
        return None
    required = tuple(name for name in columns.required if name not in columns.wide)
    optional = (*(name for name in columns.optional if name != "after"), columns.wide[0])
    narrow = replace(columns, required=required, optional=optional)
    try:
        header = find_header(sheets, layout.wanted(narrow), problems)
    except InputError as error:
        rows = (cells for sheet in sheets for _, cells in sheet.head[:_MAX_WIDE_TITLES])
        if any(sum(bool(period_of(cell, None)) for cell in cells) > _FEW_DATES for cells in rows):
            raise error from None
        return None
    periods = periods_in(header.cells[: header.width], layout.date_format, header.place)
    if not periods or columns.wide[0] in header.positions:
        return None
    narrow = replace(narrow, others=lambda cell: cell in periods or columns.keeps(cell))
    return find_header(sheets, layout.wanted(narrow), problems), periods, narrow


def _header_of_units(
    sheets: Sequence[Sheet], columns: Columns, layout: Layout, problems: Diagnostics
) -> tuple[Header, dict[str, str], Columns] | None:
    """As `_wide_header`, for a table that has a row per time, and a column of numbers for each unit."""
    if not (columns.wide and columns.has_column_per_unit):
        return None
    time, across = columns.wide[0], ("id", columns.wide[1])
    narrow = replace(
        columns, required=(time,), optional=(*across, *columns.stand_ins.values()), wide=across, others=False
    )
    try:
        header = find_header(sheets, layout.wanted(narrow), Diagnostics())
    except InputError:
        return None
    rows = [padded(cells, len(header.cells)) for line, cells in header.sheet.head if line > header.line]
    times = {cells[header.positions[time]] for cells in rows} if time in header.positions else ()
    taken = header.with_columns(layout.wanted(narrow).asked).taken
    others = {cell: [row[at] for row in rows] for at, cell in enumerate(header.cells) if cell and at not in taken}
    units = {name: name for name, cells in others.items() if any(map(is_number, cells)) or not any(cells)}
    # Rows may also be visits, whose id and value have unknown headers. Then times recur; or each row has a name, and
    # fewer than two columns of numbers vary.
    has_names = any(all(cells) for name, cells in others.items() if name not in units)
    varying = sum(2 * len(set(others[name])) > len(rows) for name in units)
    is_long = 2 * len(times) <= len(rows) or (has_names and varying < 2)
    if is_long or not units or any(name in (*header.positions, *header.alternatives, *layout.made) for name in across):
        return None
    narrow = replace(narrow, others=lambda cell: cell in units or columns.keeps(cell))
    return find_header(sheets, layout.wanted(narrow), problems), units, narrow
