"""`--by`: a scenario is read once for each value of a column of its records, and the file only once for all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.columns import Columns, folded

MAX_GROUPS = 2000


@dataclass(eq=False)
class Grouping:
    """`value` is the group being read; None reads the first. With `is_whole`, every row is read at once."""

    column: str
    value: str | None = None
    is_whole: bool = False
    node: object = None  # that of the records, in the present reading
    records: Table | None = None
    parts: dict[str, Table] = field(default_factory=dict)
    register: dict[str, Table] | None = None

    def part(self, columns: Columns, read: Callable[[Columns], Table | None]) -> Table | None:
        if self.records is None:
            if (table := read(replace(columns, also=(*columns.also, self.column)))) is None:
                return None
            self.records, self.parts = table, self._split(table, table.key(self.column))
        return (
            self.records if self.is_whole else self.parts[next(iter(self.parts)) if self.value is None else self.value]
        )

    def _split(self, table: Table, name: str) -> dict[str, Table]:
        column = table.columns[name]
        if len(column.distinct) > MAX_GROUPS:
            message = f"{quoted(column.header)} has {len(column.distinct):,} values, past the limit of {MAX_GROUPS:,}."
            raise InputError.at(Place("--by"), f"{message} Pick a column that names types, or use `where`.")
        return table.split(name)

    def split_register(self, table: Table) -> None:
        """By the column that goes by the same name or header as that of the records."""
        assert self.records is not None
        name = self.records.key(self.column)
        labels = dict.fromkeys([self.column, self.records.columns[name].header, name])
        own = {folded(label): key for key, column in table.columns.items() for label in (column.header, key)}
        if (key := next((own[folded(label)] for label in labels if folded(label) in own), None)) is None:
            message = (
                f"with --by, the register must say which group each asset is in. Add a column {quoted(self.column)}."
            )
            raise InputError.at(Place(table.file), message)
        self.register = {value: _without(part, key) for value, part in table.split(key).items()}


def _without(table: Table, key: str) -> Table:
    return (
        table
        if key == "id"
        else replace(table, columns={name: at for name, at in table.columns.items() if name != key})
    )
