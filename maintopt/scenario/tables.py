"""The keys of a table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, nearest_name, quoted
from maintopt.inputs.expressions import MAX_NUMBER, Expression
from maintopt.inputs.files import is_encoding
from maintopt.inputs.schema import (
    NAME,
    NOTHING,
    PATH,
    AnyOf,
    Custom,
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
    from maintopt.inputs.read_table import Keep, Recode
    from maintopt.inputs.table import Columns, DataTable

_MARKS = {"point": ".", "comma": ","}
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
            '%d for the day, as in "%d.%m.%Y".',
        )
    return form or None


TABLE_FILE = Section(
    "a table",
    Key("file", Text("a path"), "The path of a .csv, .tsv, .xlsx, .xls or .ods file.", required=True),
    Key(
        "columns",
        AnyOf(ListOf(_CELL), Named(_CELL)),
        "For a file without a header, its columns' names in order. Or `{name: their header}`, to rename; "
        "`{name: null}` leaves a column unread.",
    ),
    Key("sheet", Custom(NAME.read, NAME), "The worksheet to read, if several hold such a table."),
    Key("decimal", Word(*_MARKS), "The decimal mark, if no cell shows it: it settles cells such as 1,200."),
    Key(
        "where",
        Named(AnyOf(_CELL, ListOf(_CELL))),
        "`{column: value or [values]}` keeps only these rows. A column goes by its name here or by its header, "
        "and values are compared as they stand in the file.",
    ),
    Key("values", Named(AnyOf(Named(_CELL))), "`{column: {theirs: ours}}` recodes cells, after `where`."),
    Key("date_format", Custom(_date_format, PATH), 'How dates are written, as for `strptime`, such as `"%m%y"`.'),
    Key(
        "encoding", Custom(_encoding, NAME), "The code page of a text file, such as cp1251. It is detected if left out."
    ),
)
TABLE = AnyOf(PATH, TABLE_FILE, ListOf(Named(_CELL)))


def names_a_table(node: Node) -> bool:
    """Whether a key that takes either a table or a mapping by name has a table."""
    return not isinstance(node, MapNode) or (isinstance(file := node.entries.get("file"), Scalar) and "." in file.text)


def read_table_node(node: Node, reader: Reader, columns: Columns) -> DataTable | None:
    """The table, or None after a fault. Faults and warnings go to the reader's problems."""
    from maintopt.inputs.read_table import Layout, read_table

    with reader.problems.collecting():
        if reader.grouping and node is reader.grouping.node:
            table = reader.grouping.part(columns, partial(read_table_node, node, replace(reader, grouping=None)))
            if table is not None:
                _pass_on(table, reader)
            return table
        if isinstance(node, ListNode):
            return _in_place(node, reader, columns)
        if isinstance(node, MapNode):
            table = _described(node, reader, columns)
        elif is_blank(node):
            raise InputError.at(node.place, "a table is needed here. Give the path of a .csv, .tsv or .xlsx file.")
        else:
            table = read_table(*reader.file(node), columns, Layout(time_unit=reader.time_unit))
        if table is not None:
            _pass_on(table, reader)
        return table
    return None


def mark_unused(table: DataTable, name: str, reader: Reader) -> None:
    """List among the unused columns one that was asked for, if it is there."""
    if name in table:
        reader.files.unused_columns.append(table.columns[name].header)


def _pass_on(table: DataTable, reader: Reader) -> None:
    for warning in table.warnings:
        reader.problems.add(warning)
    for note in table.notes:
        reader.problems.note(note)
    reader.files.unused_columns.extend(table.unused)
    reader.files.latest_days.append(table.latest_days)


def _described(node: MapNode, reader: Reader, columns: Columns) -> DataTable | None:
    from maintopt.inputs.read_table import Layout, read_table

    faults = reader.problems.error_count
    keys = TABLE_FILE.read(node, reader)
    layout = Layout(
        _column_names(keys["columns"], reader, columns) if "columns" in keys else None,
        keys["sheet"],
        _MARKS.get(keys["decimal"]),
        keys["encoding"],
        keys["date_format"],
        [_keep(column, wanted, reader) for column, wanted in keys["where"].items()],
        [_recode(column, codes, reader) for column, codes in keys["values"].items()],
        time_unit=reader.time_unit,
    )
    if reader.problems.error_count > faults or not isinstance(path := keys.given.get("file"), Scalar):
        return None
    return read_table(*reader.file(path), columns, layout)


def _cell(node: Node, reader: Reader) -> str:
    return "" if is_blank(node) else reader.text(node, "one value")


def _keep(column: str, wanted: Node, reader: Reader) -> Keep:
    from maintopt.inputs.read_table import Keep

    items = wanted.items if isinstance(wanted, ListNode) else [wanted]
    if not items:
        reader.problems.error(wanted.place, f"`where` keeps no value of {quoted(column)}. List some.")
    return Keep(column, tuple(_cell(item, reader).strip() for item in items), wanted.place)


def _recode(column: str, codes: Node, reader: Reader) -> Recode:
    from maintopt.inputs.read_table import Recode

    entries = reader.mapping(codes, f"`values` of {quoted(column)}").entries
    return Recode(
        column, {theirs.strip(): _cell(cell, reader).strip() for theirs, cell in entries.items()}, codes.place
    )


def _column_names(node: Node, reader: Reader, columns: Columns) -> list[str] | dict[str, str | None]:
    if not isinstance(node, ListNode):
        renamed = reader.mapping(node, "`columns`, if not a list,")
        for name, header in renamed.entries.items():
            reader.known(name, renamed.key_place(name), "column", columns.names)
            if is_blank(header) and name in columns.required:
                reader.problems.error(header.place, f"the column {quoted(name)} is needed. Give its header.")
        return {name: None if is_blank(header) else reader.text(header) for name, header in renamed.entries.items()}
    names = ["" if is_blank(item) else reader.text(item) for item in node.items]
    for name in columns.names:
        if names.count(name) > 1:
            reader.problems.error(node.place, f"`columns` has {quoted(name)} twice. Rename one.")
        elif name in columns.required and name not in (*names, *(columns.wide or ())):
            reader.problems.error(node.place, f"`columns` lacks {quoted(name)}. List every column, in order.")
    unused = [name for name in columns.optional if name not in names]
    for name in names:
        if name not in columns.names and (nearest := nearest_name(name, unused)):
            message = f"column {quoted(name)} is not read. Did you mean {quoted(nearest)}?"
            reader.problems.warn("column-not-read", node.place, message, option="columns")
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
            reader.problems.error(item.place, f"a row must be a mapping, such as {{{example}}}, not {describe(item)}.")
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
