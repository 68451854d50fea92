"""The keys of a table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, quoted, suggestion
from maintopt.inputs.expressions import Expression
from maintopt.inputs.files import is_encoding
from maintopt.inputs.read_table import Keep, Layout, Recode, read_table, table_in_place
from maintopt.inputs.schema import NAME, NOTHING, Key, Reader, Section, any_of, list_of, mapping_of, one_word_of
from maintopt.inputs.table import Columns, DataTable
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, describe, is_blank
from maintopt.scenario.parameters import MAX_NUMBER, BuildContext

_MARKS = {"point": ".", "comma": ","}
_CELL = any_of(NAME, NOTHING)

TABLE_FILE = Section(
    "a table",
    Key("file", {"type": "string"}, "The path of a .csv, .tsv, .xlsx, .xls or .ods file.", required=True),
    Key(
        "columns",
        any_of(list_of(_CELL), mapping_of(_CELL)),
        "For a file without a header, its columns' names in order. Or `{name: their header}`, to rename; "
        "`{name: null}` leaves a column unread.",
    ),
    Key("sheet", NAME, "The worksheet to read, if several hold such a table."),
    Key("decimal", one_word_of(*_MARKS), "The decimal mark, if no cell shows it: it settles cells such as 1,200."),
    Key(
        "where",
        mapping_of(any_of(_CELL, list_of(_CELL))),
        "`{column: value or [values]}` keeps only these rows. A column goes by its name here or by its header, "
        "and values are compared as they stand in the file.",
    ),
    Key("values", mapping_of(mapping_of(_CELL)), "`{column: {theirs: ours}}` recodes cells, after `where`."),
    Key("date_format", {"type": "string"}, 'How dates are written, as for `strptime`, such as `"%m%y"`.'),
    Key("encoding", NAME, "The code page of a text file, such as cp1251. It is detected if left out."),
)
TABLE = any_of({"type": "string"}, TABLE_FILE, list_of(mapping_of(_CELL)))


def names_a_table(node: Node) -> bool:
    """Whether a key that takes either a table or a mapping by name has a table."""
    return not isinstance(node, MapNode) or (isinstance(file := node.entries.get("file"), Scalar) and "." in file.text)


def read_table_node(node: Node, reader: Reader, columns: Columns) -> DataTable | None:
    """The table, or None after a fault. Faults and warnings go to the reader's problems."""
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
    faults = reader.problems.error_count
    keys = TABLE_FILE.read(node, reader.problems)
    reader.text(keys.get("file"), "a path")
    names = _column_names(keys["columns"], reader, columns) if "columns" in keys else None
    sheet = reader.text(keys["sheet"]) if "sheet" in keys else None
    decimal = _MARKS[reader.word(keys["decimal"], "`decimal`", list(_MARKS))] if "decimal" in keys else None
    where, values = _where(keys.get("where"), reader), _values(keys.get("values"), reader)
    layout = Layout(names, sheet, decimal, _encoding(keys, reader), _date_format(keys, reader), where, values)
    path = keys.get("file")
    if reader.problems.error_count > faults or not isinstance(path, Scalar):
        return None
    return read_table(*reader.file(path), columns, replace(layout, time_unit=reader.time_unit))


def _cell(node: Node, reader: Reader) -> str:
    return "" if is_blank(node) else reader.text(node, "one value").strip()


def _where(node: Node | None, reader: Reader) -> list[Keep]:
    conditions = []
    for column, wanted in reader.mapping(node, "`where`").entries.items():
        items = wanted.items if isinstance(wanted, ListNode) else [wanted]
        if not items:
            reader.problems.error(wanted.place, f"`where` keeps no value of {quoted(column)}. List some.")
        conditions.append(Keep(column, tuple(_cell(item, reader) for item in items), wanted.place))
    return conditions


def _values(node: Node | None, reader: Reader) -> list[Recode]:
    recodings = []
    for column, codes in reader.mapping(node, "`values`").entries.items():
        entries = reader.mapping(codes, f"`values` of {quoted(column)}").entries
        ours = {theirs.strip(): _cell(cell, reader) for theirs, cell in entries.items()}
        recodings.append(Recode(column, ours, codes.place))
    return recodings


def _encoding(keys: Mapping[str, Node], reader: Reader) -> str | None:
    name = reader.text(keys.get("encoding"))
    if name and not is_encoding(name):
        message = f"there is no encoding {quoted(name)}. Use a name such as cp1250, cp1251, latin-1, shift_jis or gbk."
        reader.problems.error(keys["encoding"].place, message)
    return name or None


def _date_format(keys: Mapping[str, Node], reader: Reader) -> str | None:
    if not (form := reader.text(keys.get("date_format"), "a format")):
        return None
    from maintopt.inputs.dates import is_date_format

    if not is_date_format(form):
        reader.problems.error(
            keys["date_format"].place,
            f"{quoted(form)} is no format of a date. Write %Y for a year such as 2024, %y for 24, %m for the month and "
            '%d for the day, as in "%d.%m.%Y".',
        )
    return form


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
        if name not in columns.names and (hint := suggestion(name, unused)).startswith("Did you mean"):
            reader.problems.warn(
                "column-not-read", node.place, f"column {quoted(name)} is not read. {hint}", option="columns"
            )
    return names


def _in_place(node: ListNode, reader: Reader, columns: Columns) -> DataTable | None:
    faults = reader.problems.error_count
    rows: list[tuple[Place, Mapping[str, str]]] = []
    for item in node.items:
        if isinstance(item, MapNode):
            cells = {
                key: "" if is_blank(cell) else reader.text(cell, "one value") for key, cell in item.entries.items()
            }
            rows.append((item.place, cells))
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
        """The numbers at this setting. Those out of bounds go to its problems."""
        if self.constants is None:
            what = f"`{self.name}`"
            distinct = [context.number(each, what, above=above, at_least=at_least) for each in self.expressions]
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
