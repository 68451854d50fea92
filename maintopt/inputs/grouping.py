"""The split of a scenario's tables into the groups of `--by`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintopt.errors import Diagnostic, InputError, Place, listing, option_name, quoted, suggestion
from maintopt.inputs.derived import NAME_JOINT, combinations
from maintopt.inputs.expressions import calendar_unit
from maintopt.inputs.sheets import unit_of
from maintopt.inputs.table import Column, Columns, DataTable, as_yaml, folded, id_key

MAX_GROUPS = 2000
BLANK = "(blank)"

_ONLY_WORDS = re.compile(r"[^\W_]+([\s_-]+[^\W_]+)*")


@dataclass(eq=False)
class Grouping:
    """The groups of `--by`: a scenario is read once for each value of some columns of its records, the file only once.

    `value` is the group being read; None reads the first. With `is_whole`, every row is read at once.
    """

    columns: tuple[str, ...]  # none stands for those of the key `by`
    value: str | None = None
    is_whole: bool = False
    node: object = None  # that of the records, in the present reading
    records: DataTable | None = None
    keys: tuple[str, ...] = ()  # of the `columns` in the records
    heading: str = ""  # their headers, joined
    parts: dict[str, DataTable] = field(default_factory=dict)
    register: dict[str, DataTable] | None = None
    stated: tuple[str, ...] = ()  # the columns of the key `by`
    parameters: dict[str, dict[str, float | str]] = field(default_factory=dict)  # by group, from `group_parameters`
    shared: dict[str, Any] = field(default_factory=dict)  # other tables that are read once
    notes: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)

    def part(self, columns: Columns, read: Callable[[Columns], DataTable | None]) -> DataTable | None:
        if self.records is None:
            if (table := read(replace(columns, also=(*columns.also, *self.columns)))) is None:
                return None
            self.keys = tuple(dict.fromkeys(map(table.key, self.columns)))
            self.heading = NAME_JOINT.join(table.columns[key].header for key in self.keys)
            self.records = self._respelt(table, dict.fromkeys(self.keys))
            self.parts = _split(self.records, self.keys) if self.keys else {}
        if self.is_whole:
            return self.records
        return self.parts[next(iter(self.parts)) if self.value is None else self.value]

    def split_register(self, table: DataTable) -> None:
        """Split the register by the columns that go by the same names or headers as those of the records."""
        theirs: dict[str, Column | None] = {}
        for typed, (key, column) in self._counterparts(table).items():
            if key is None:
                message = (
                    f"with {option_name('by')}, the register must say which group each asset is in. Add a column "
                    f"{quoted(typed)}, or take it from another table with `join: {{file: FILE, on: HEADER}}`."
                )
                raise InputError.at(Place(table.file), message)
            theirs[key] = column
        kept = [name for name in table.columns if name not in theirs or name == "id"]
        self.register = {
            value: replace(part, columns={name: part.columns[name] for name in kept})
            for value, part in _split(self._respelt(table, theirs), tuple(theirs)).items()
        }

    def split_parameters(self, table: DataTable, parameters: Collection[str]) -> list[str]:
        """Give each group the cells of its row in a table of parameters. Returns the headers that are not used."""
        assert self.records is not None
        self.notes += table.notes
        self.warnings += table.warnings
        theirs = {key: column for key, column in self._counterparts(table).values() if key}
        cells = _parameter_cells(table, theirs, parameters, self.stated)
        if not theirs:
            message = f"no column says which group a row is for. Head one {listing(self.columns)}."
            raise InputError.at(Place(table.file), message)
        ours = [self.records.key(column.header) for column in theirs.values()]
        names, known = group_names(self._respelt(table, theirs), list(theirs)), group_names(self.records, ours).distinct
        rows: dict[str, int] = {}
        for row, name in enumerate(map(names.__getitem__, range(len(table)))):
            if rows.setdefault(name, row) != row:
                message = f"{quoted(name)} has a row already, on {table.rows.line(rows[name])}. Keep one."
                raise InputError.at(table.place(row), message, "group-twice", "group_parameters")
        # A row may be for a group that `where` has left out.
        unknown = rows.keys() - known
        left_out = set(map(id_key, group_names(self.records.whole, ours).distinct)) if unknown else ()
        if stray := [name for name in rows if name in unknown and id_key(name) not in left_out]:
            message = f"the records have no group {quoted(stray[0])}. {suggestion(stray[0], known)}"
            raise InputError.at(table.place(rows[stray[0]]), message, "group-unknown", "group_parameters")
        for group, part in self.parts.items():
            if (own := rows.get(NAME_JOINT.join(part.columns[key][0] or BLANK for key in ours))) is not None:
                self.parameters[group] = {name: each[own] for name, each in cells.items() if table.columns[name][own]}
        return [column.header for name, column in table.columns.items() if name not in (*theirs, *cells)]

    def _counterparts(self, table: DataTable) -> dict[str, tuple[str | None, Column]]:
        """For each grouping column: the key of the one that goes by its name or header in `table`, and itself."""
        assert self.records is not None
        own = {folded(label): key for key, column in table.columns.items() for label in (column.header, key)}
        found = {}
        for typed in self.columns:
            column = self.records.columns[name := self.records.key(typed)]
            labels = map(folded, (typed, column.header, name))
            found[typed] = next((own[label] for label in labels if label in own), None), column
        return found

    def _respelt(self, table: DataTable, models: Mapping[str, Column | None]) -> DataTable:
        """The table with one spelling of each name in these columns: that of the column's model, if it has one."""
        columns = dict(table.columns)
        for key, model in models.items():
            column = columns[key]
            if others := spellings(column, id_key if key == "id" else name_key, model):
                columns[key] = column.respelt(others)
                cell, kept = next(iter(others.items()))
                more = f", and {len(others) - 1:,} more are respelt likewise" if len(others) > 1 else ""
                self.notes.append(
                    f"In {table.file}, {quoted(cell)} is taken for {quoted(kept)}{more}. To keep it apart, add "
                    f"`values: {{{as_yaml(column.header)}: {{{as_yaml(cell)}: {as_yaml(cell)}}}}}` beside `file`."
                )
        return replace(table, columns=columns)


def _parameter_cells(
    table: DataTable, keys: Collection[str], parameters: Collection[str], stated: Sequence[str]
) -> dict[str, Sequence[float | str]]:
    """The columns that are parameters: numbers from a file, and expressions from rows that are written in place."""
    cells: dict[str, Sequence[float | str]] = {}
    for name, column in table.columns.items():
        if name in keys:
            continue
        if name in parameters:
            cells[name] = table.texts(name) if table.in_place else _with_unit(table, name)
            continue
        if folded(name) in map(folded, stated):
            fault = f"tells groups apart, but {option_name('by')} leaves it out. Add it there"
        elif column.looks_like_one_of(parameters):
            remedy = suggestion(name, parameters) if parameters else "The scenario has no `parameters`."
            fault = f"is not a parameter. {remedy} Declare it under `parameters`"
        else:
            continue
        message = f"column {quoted(column.header)} {fault}, or remove it."
        raise InputError.at(table.place(0), message, "not-a-parameter", "group_parameters")
    return cells


def _with_unit(table: DataTable, name: str) -> Sequence[float | str]:
    """A column's numbers. Those that were converted keep their header's unit, since a key may count in another."""
    column, numbers = table.columns[name], table.numbers(name, blank=math.nan)
    if column.scale == 1 or not (unit := calendar_unit(unit_of(column.header))):
        return numbers.tolist()
    return [f"{number:.15g} {unit}s" for number in numbers / column.scale]


def name_key(cell: str) -> str:
    """As for an id, unless the name has signs: A+ is not A-, and 0.5 is not 0.05."""
    return id_key(cell) if _ONLY_WORDS.fullmatch(cell) else "".join(cell.casefold().split())


def spellings(column: Column, key: Callable[[str], str], model: Column | None = None) -> dict[str, str]:
    """For each cell that has a better spelling, that one: the `model`'s, a result of `values`, or else the commonest.

    A cell that is only ever a result of `values` stands as typed.
    """
    rows = np.bincount(column.codes, minlength=len(column.distinct))
    recoded = np.bincount(column.codes, column.recoded, len(rows)) if column.recoded is not None else 0 * rows
    cells = [column.distinct[code] for code in np.lexsort((-rows, recoded == 0)) if recoded[code] < rows[code]]
    known, best = dict.fromkeys(model.distinct if model else ()), dict[str, str]()
    for cell in (*known, *cells):
        best.setdefault(key(cell), cell)
    return {cell: best[key(cell)] for cell in cells if cell not in known and best[key(cell)] != cell}


def group_names(table: DataTable, keys: Sequence[str]) -> Column:
    """The group of each row, under a header that names the columns."""
    cells, codes = combinations(columns := [table.columns[key] for key in keys])
    names = [NAME_JOINT.join(cell or BLANK for cell in each) for each in cells]
    return Column(NAME_JOINT.join(column.header for column in columns), names, codes)


def _split(table: DataTable, keys: tuple[str, ...]) -> dict[str, DataTable]:
    """The rows of each group, in the order of first appearance."""
    names, parts = group_names(table, keys), dict[str, DataTable]()
    if len(names.distinct) > MAX_GROUPS:
        message = (
            f"{quoted(names.header)} has {len(names.distinct):,} values in {table.file}, past the limit of "
            f"{MAX_GROUPS:,}. Pick a column that names types, or use `where`."
        )
        raise InputError.at(Place.of_option("by"), message)
    for rows in np.split(np.argsort(names.codes, kind="stable"), np.cumsum(np.bincount(names.codes))[:-1]):
        if (name := names[rows[0]]) in parts:
            message = f"two groups would both be named {quoted(name)}. Rename a cell with `values`, beside `file`."
            raise InputError.at(table.place(rows[0]), message, "group-names-clash", "values")
        parts[name] = table.take(rows)
    return parts
