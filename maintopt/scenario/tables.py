"""The keys of a table."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, listing, quoted
from maintopt.inputs.expressions import MAX_NUMBER, Expression, Moment
from maintopt.inputs.files import is_encoding
from maintopt.inputs.schema import (
    NAME,
    NOTHING,
    PATH,
    AnyOf,
    Custom,
    Defined,
    Entries,
    Key,
    Label,
    ListOf,
    Named,
    Number,
    Reader,
    Section,
    Text,
    Word,
)
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, describe, is_blank
from maintopt.scenario.parameters import BuildContext

if TYPE_CHECKING:
    from maintopt.inputs.derived import Computed, Join
    from maintopt.inputs.read_table import Layout
    from maintopt.inputs.selection import Keep, Recode
    from maintopt.inputs.table import Columns, DataTable

_MARKS = {"point": ".", "comma": ","}
_MAX_PATHS_NAMED = 3
_CELL = AnyOf(NAME, NOTHING)


def _encoding(node: Node, reader: Reader) -> str | None:
    if (name := reader.text(node)) and not is_encoding(name):
        message = f"there is no encoding {quoted(name)}. Use a name such as cp1250, cp1251, latin-1, shift_jis or gbk."
        reader.problems.error(node.place, message)
    return name or None


def _date_format(node: Node, reader: Reader) -> str | None:
    from maintopt.inputs.dates import is_date_format

    if (form := reader.text(node, "a format")) and not is_date_format(form):
        reader.problems.error(
            node.place,
            f"{quoted(form)} is no format of a date. Write %Y for a year such as 2024, %y for 24, %m for the month and "
            '%d for the day, as in "%d.%m.%Y"; or excel, for day numbers.',
        )
    return form or None


def _bound(node: Node, reader: Reader) -> Moment | None:
    from maintopt.inputs.cells import plain_number

    text = reader.text(node, "a number or a date").strip()
    if (value := plain_number(text)) is not None:
        return Moment(value, False, node.place)
    try:
        return Moment(datetime.date.fromisoformat(text).toordinal(), True, node.place)
    except ValueError:
        message = f"{quoted(text)} is no bound. Write a number, or a date as 2024-12-31."
        raise InputError.at(node.place, message) from None


_CELLS = AnyOf(_CELL, ListOf(_CELL))
_CONDITION = Section(
    "a condition",
    Key("contains", _CELLS, "The cell holds this text, or any of these, in any letter case."),
    Key("min", Custom(_bound, NAME), "The cell is this number or date, or more. A blank fails."),
    Key("max", Custom(_bound, NAME), "The cell is this number or date, or less. A blank fails."),
    Key("not", AnyOf(_CELLS, Named(AnyOf(_CELLS, Named(_CELLS)))), "The cell fails this value, list or condition."),
)
WHERE = Named(AnyOf(_CELLS, _CONDITION))
_FORMULA = Section(
    "a computed column",
    Key("sum", ListOf(NAME), "The sum of these headers and numbers. Blank cells are passed over."),
    Key("min", ListOf(NAME), "The least of them, which may be dates."),
    Key("max", ListOf(NAME), "The greatest of them, which may be dates."),
    Key("product", ListOf(NAME), "Their product. One blank cell makes it blank."),
)
_OF_ANY_FILE = (
    Key("sheet", Custom(NAME.read, NAME), "The worksheet to read, if several hold such a table."),
    Key("decimal", Word(*_MARKS), "The decimal mark, if no cell shows it: it settles cells such as 1,200."),
    Key(
        "where",
        WHERE,
        "`{column: value, [values] or a condition}` keeps only these rows. A column goes by its name here or by its "
        "header, and cells are compared as they stand in the file.",
    ),
    Key("values", Named(AnyOf(Named(_CELL))), "`{column: {theirs: ours}}` recodes cells, after `where`."),
    Key(
        "encoding", Custom(_encoding, NAME), "The code page of a text file, such as cp1251. It is detected if left out."
    ),
)
_JOIN = Section(
    "a join",
    Key("file", Text("a path"), "The path of the table whose columns are added to each row.", required=True),
    Key("on", AnyOf(NAME, Named(NAME)), "A header that both have, or `{header here: header there}`.", required=True),
    Key("missing", Word("blank"), "`blank` gives blank cells to a row with no match, which is otherwise refused."),
    *_OF_ANY_FILE,
)
_LAYOUT = (
    Key(
        "columns",
        AnyOf(ListOf(_CELL), Named(AnyOf(_CELL, ListOf(NAME), _FORMULA))),
        "For a file without a header, its columns' names in order. Or `{name: their header}`, to rename. In place of "
        "a header, `null` leaves a column unread, a list joins several cells into one name, and a mapping computes it.",
    ),
    Key("set", Named(AnyOf(_CELL)), "`{name: cell}` gives every row this cell, in place of any column."),
    Key("join", AnyOf(_JOIN, ListOf(_JOIN)), "Other tables, whose columns can be used as if they were in the file."),
    Key(
        "date_format",
        Custom(_date_format, PATH),
        'How dates are written, as for `strptime`, such as `"%m%y"`; or `excel`, for a spreadsheet\'s day numbers.',
    ),
    *_OF_ANY_FILE,
)
_ITEM = Section(
    "one of a table's files",
    Key("file", AnyOf(PATH, ListOf(PATH)), "The files that these keys are for. They win over the table's own.", True),
    *_LAYOUT,
)
TABLE_FILE = Section(
    "a table",
    Key(
        "file",
        AnyOf(PATH, ListOf(AnyOf(PATH, _ITEM))),
        "The path of a .csv, .tsv, .xlsx, .xls or .ods file; a pattern with `*`; or a list of those, to be stacked.",
        required=True,
    ),
    *_LAYOUT,
)
ANY_TABLE = AnyOf(PATH, TABLE_FILE, ListOf(Named(_CELL)))
TABLE = Defined("table")


def names_a_table(node: Node) -> bool:
    """Whether a key that takes either a table or a mapping by name has a table."""
    if not isinstance(node, MapNode):
        return True
    file = node.entries.get("file")
    return isinstance(file, ListNode) or (isinstance(file, Scalar) and ("." in file.text or "*" in file.text))


def read_table_node(node: Node, reader: Reader, columns: Columns) -> DataTable | None:
    """The table, or None after a fault. Faults and warnings go to the reader's problems."""
    with reader.problems.collecting():
        if reader.grouping and node is reader.grouping.node:
            table = reader.grouping.part(columns, partial(read_table_node, node, replace(reader, grouping=None)))
        elif is_blank(node):
            raise InputError.at(node.place, "a table is needed here. Give the path of a .csv, .tsv or .xlsx file.")
        elif isinstance(node, ListNode):
            table = _in_place(node, reader, columns)
        else:
            table = _from_files(node, reader, columns)
        if table is not None:
            for warning in table.warnings:
                reader.problems.add(warning)
            for note in table.notes:
                reader.problems.note(note)
            reader.files.unused_columns.extend(table.unused)
            reader.files.note_headers(() if table.in_place else table.files or (table.file,), *table.headers(columns))
            reader.files.latest_days.append(table.latest_days)
        return table
    return None


def mark_unused(table: DataTable, name: str, reader: Reader) -> None:
    """List among the unused columns one that was asked for, if it is there."""
    if name in table:
        reader.files.unused_columns.append(table.columns[name].header)


def _items(node: Node) -> list[Node]:
    return node.items if isinstance(node, ListNode) else [node]


def _from_files(node: Scalar | MapNode, reader: Reader, columns: Columns) -> DataTable | None:
    from maintopt.inputs.read_table import Layout, TableFile, read_tables

    faults, shared = reader.problems.error_count, Layout(time_unit=reader.time_unit, date_order=reader.date_order)
    paths: list[tuple[Node, Layout]] = [(node, shared)]
    if isinstance(node, MapNode):
        keys, paths = TABLE_FILE.read(node, reader), []
        shared = _layout(keys, shared, reader, columns)
        for item in _items(keys["file"]) if "file" in keys else ():
            if not isinstance(item, MapNode):
                paths.append((item, shared))
            elif "file" in (own := _ITEM.read(item, reader)):
                layout = _layout(own, shared, reader, columns, is_shared=False)
                paths += [(path, layout) for path in _items(own["file"])]
    typed = [reader.text(path, "a path") for path, _ in paths]
    if reader.problems.error_count > faults:
        return None
    files: dict[tuple[str, int], TableFile] = {}
    for text, (path, layout) in zip(typed, paths, strict=True):
        for each in reader.files.matching(text, path.place):
            if (key := (os.path.realpath(reader.files.folder / each), id(layout))) not in files:
                files[key] = TableFile(*reader.files.read(each, path.place), layout)
            elif not columns.drops_repeats:
                raise InputError.at(path.place, f"the file {quoted(each, 200)} is named twice. Keep one.")
    if not files:
        raise InputError.at(node.place, "`file` names no file. List some.")
    named = list(dict.fromkeys(typed))
    name = " + ".join(named[:_MAX_PATHS_NAMED]) + " + ..." * (len(named) > _MAX_PATHS_NAMED)
    return read_tables(name, list(files.values()), columns)


def _layout(keys: Entries, base: Layout, reader: Reader, columns: Columns, *, is_shared: bool = True) -> Layout:
    """`base` with these keys. `columns`, `values` and `set` win column by column, `where` adds, the rest replace."""
    names, made = base.names, dict(base.made)
    if isinstance(given := keys.given.get("columns"), ListNode):
        names = _column_names(given, reader, columns)
        made = {name: each for name, each in made.items() if name not in names}
    elif given:
        own = _mapped(given, reader, columns)
        renamed = {name: each for name, each in own.items() if each is None or isinstance(each, str)}
        if renamed or not isinstance(names, list):
            names = {**(names if isinstance(names, Mapping) else {}), **renamed}
        made = {name: each for name, each in (made | own).items() if name not in renamed and each is not None}
    if "set" in keys:
        made |= _constants(keys["set"], reader, columns)
    layout = replace(
        base,
        names={name: each for name, each in names.items() if name not in made} if isinstance(names, Mapping) else names,
        made=made,
        date_format=keys.parsed.get("date_format") or base.date_format,
        sheet=keys["sheet"] or base.sheet,
        decimal=_MARKS.get(keys["decimal"], base.decimal),
        encoding=keys["encoding"] or base.encoding,
        where=[*base.where, *(read_condition(column, wanted, reader) for column, wanted in keys["where"].items())],
    )
    # A shared entry for a header is not this file's business if it does not compute its column from that header.
    gone = base.wanted(columns).sources.keys() - layout.wanted(columns).sources.keys() - set(columns.names)
    values = [each for each in base.values if each.column not in gone]
    values += [_recode(column, codes, reader, is_shared=is_shared) for column, codes in keys["values"].items()]
    joins = [_join(item, reader) for item in _items(keys["join"])] if "join" in keys else base.joins
    return replace(layout, values=values, joins=list(filter(None, joins)))


def _join(node: Node, reader: Reader) -> Join | None:
    from maintopt.inputs.derived import Join
    from maintopt.inputs.read_table import Layout, read_table
    from maintopt.inputs.table import Columns

    faults, keys, columns = reader.problems.error_count, _JOIN.read(node, reader), Columns(everything=True)
    layout = _layout(keys, Layout(date_order=reader.date_order), reader, columns)
    if isinstance(given := keys["on"], MapNode):
        on = {here: reader.text(there, "a header") for here, there in given.entries.items()}
    else:
        on = {header: header for item in _items(given) if (header := reader.text(item, "a header"))}
    if reader.problems.error_count > faults:
        return None
    if not on:
        raise InputError.at(keys.place_of("on"), "`on` names no column. Give a header that both tables have.")
    file = reader.files.read(keys["file"], keys.place_of("file"))
    table = read_table(*file, columns, replace(layout, keys=list(on.values())))
    return Join(table, on, "missing" in keys)


def _cell(node: Node, reader: Reader) -> str:
    return "" if is_blank(node) else reader.text(node, "one value")


def _listed(node: Node, reader: Reader, if_empty: str = "there is no header") -> tuple[str, ...]:
    if not (items := _items(node)):
        reader.problems.error(node.place, f"{if_empty}. List some.")
    return tuple(_cell(item, reader).strip() for item in items)


def read_condition(column: str, wanted: Node, reader: Reader) -> Keep:
    """One entry of a `where`."""
    from maintopt.inputs.selection import Keep

    if not isinstance(wanted, MapNode):
        return Keep(column, _listed(wanted, reader, f"`where` keeps no value of {quoted(column)}"), wanted.place)
    # `not: null` is a condition, and no key without a value.
    bounds = MapNode(wanted.file, wanted.line)
    bounds.entries, bounds.key_lines = dict(wanted.entries), wanted.key_lines
    unless = read_condition(column, given, reader) if (given := bounds.entries.pop("not", None)) else None
    keys = _CONDITION.read(bounds, reader)
    least, most = keys["min"], keys["max"]
    if keys.is_sound and not (keys.given or unless):
        reader.problems.error(wanted.place, "this condition is empty. Give `contains`, `min`, `max` or `not`.")
    if least and most and (least.is_date != most.is_date or least.value > most.value):
        reader.problems.error(most.place, "`min` and `max` must be two numbers or two dates, with `min` the lesser.")
    texts = [reader.text(item, "a text") for item in _items(keys["contains"])] if "contains" in keys else []
    if "contains" in keys and not (texts and all(texts)):
        reader.problems.error(keys.place_of("contains"), "`contains` needs a text, or a list of texts.")
    return Keep(column, (), wanted.place, tuple(texts), least, most, unless)


def _recode(column: str, codes: Node, reader: Reader, *, is_shared: bool) -> Recode:
    from maintopt.inputs.selection import Recode

    entries = reader.mapping(codes, f"`values` of {quoted(column)}").entries
    return Recode(column, {theirs.strip(): _cell(cell, reader).strip() for theirs, cell in entries.items()}, is_shared)


def _constants(given: Entries, reader: Reader, columns: Columns) -> dict[str, str]:
    """A name that is not ours serves `where`, `join` and `--by`, unless it looks like a slip for one of ours."""
    from maintopt.inputs.sheets import ORDINARY_WORDS, is_slip

    for name in given.given.keys() - {*columns.names, *ORDINARY_WORDS}:
        if any(name.casefold() == each or is_slip(name, each) for each in columns.names):
            reader.known(name, given.key_place(name), "column", columns.names)
    return {name: _cell(cell, reader).strip() for name, cell in given.items()}


def _mapped(node: Node, reader: Reader, columns: Columns) -> dict[str, Computed | str | None]:
    from maintopt.inputs.derived import Computed

    renamed, mapped = reader.mapping(node, "`columns`, if not a list,"), dict[str, Computed | str | None]()
    for name, given in renamed.entries.items():
        reader.known(name, renamed.key_place(name), "column", columns.names)
        if isinstance(given, Scalar):
            mapped[name] = None if is_blank(given) else reader.text(given)
            if is_blank(given) and name in columns.required:
                reader.problems.error(given.place, f"the column {quoted(name)} is needed. Give its header.")
        elif isinstance(given, ListNode):
            mapped[name] = Computed(_listed(given, reader))
        elif len((keys := _FORMULA.read(given, reader)).given) == 1:
            ((operation, entries),) = keys.given.items()
            if isinstance(entries, ListNode):
                reader.number_items(entries)
            mapped[name] = Computed(_listed(entries, reader), operation)
        elif keys.is_sound:
            reader.problems.error(given.place, f"a computed column has one of {listing(_FORMULA.keys)}.")
    return mapped


def _column_names(node: ListNode, reader: Reader, columns: Columns) -> list[str]:
    from maintopt.inputs.sheets import check_spelling

    names = ["" if is_blank(item) else reader.text(item) for item in node.items]
    for name in columns.names:
        if names.count(name) > 1:
            reader.problems.error(node.place, f"`columns` has {quoted(name)} twice. Rename one.")
        elif name not in names:
            check_spelling(node.place, name, [each for each in names if each not in columns.names], reader.problems)
    return names


def _in_place(node: ListNode, reader: Reader, columns: Columns) -> DataTable | None:
    from maintopt.inputs.read_table import table_in_place

    faults = reader.problems.error_count
    rows: list[tuple[Place, Mapping[str, str]]] = []
    for item in node.items:
        if isinstance(item, MapNode):
            rows.append((item.place, {key: _cell(cell, reader) for key, cell in item.entries.items()}))
        else:
            example = ", ".join(f"{name}: ..." for name in columns.required)
            message = f"a row must be a mapping, such as {{{example}}}, not {describe(item)}."
            reader.problems.error(item.place, f"{message} Several files are listed as {{file: [a.csv, b.csv]}}.")
    return table_in_place(node.place, rows, columns) if reader.problems.error_count == faults else None


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """A column of numbers. In a table written in place they may be expressions, one for each distinct cell."""

    table: DataTable
    name: str
    constants: Floats | None = None
    expressions: tuple[Expression, ...] = ()

    @classmethod
    def read(cls, table: DataTable, name: str, reader: Reader, *, blank: float | None = None) -> NumberColumn:
        """`blank` stands for empty cells, and for the whole column if it is absent. After a fault, numbers are NaN."""
        if name not in table:
            return cls(table, name, np.broadcast_to(math.nan if blank is None else blank, len(table)))
        if not table.in_place:
            with reader.problems.collecting():
                return cls(table, name, table.numbers(name, blank=blank))
            return cls(table, name, np.full(len(table), math.nan))
        column = table.columns[name]
        first_rows = np.unique(column.codes, return_index=True)[1]
        cells = [Scalar(table.file, int(table.lines[row]), column[row], bare=True) for row in first_rows]
        expressions = (
            reader.number(cell) if cell.text or blank is None else Expression.constant(blank, cell.place)
            for cell in cells
        )
        return cls(table, name, expressions=tuple(expressions))

    def values(self, context: BuildContext, *, above: float = -math.inf, at_least: float = -MAX_NUMBER) -> Floats:
        """The numbers in this context. Those out of bounds go to its problems."""
        if self.constants is None:
            shape, label = Number(above=above, at_least=at_least), Label(self.name)
            distinct = [context.value(shape.of(each, label)) for each in self.expressions]
            return np.array(distinct)[self.table.columns[self.name].codes]
        values = self.constants
        bounds = [("above", above, values <= above), ("at least", at_least, values < at_least)]
        for words, bound, wrong in [*bounds, ("at most", MAX_NUMBER, values > MAX_NUMBER)]:
            if wrong.any():
                self._refuse(wrong, f"must be {words} {bound:g}", context)
        return values

    def _refuse(self, wrong: Mask, rule: str, context: BuildContext) -> None:
        column = self.table.columns[self.name]
        with context.problems.collecting():
            self.table.refuse(self.name, wrong, lambda row: f"it is {column[row]}, but {rule}.")
