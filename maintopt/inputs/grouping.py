"""The split of a scenario's tables into the groups of `--by`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from maintopt.errors import InputError, Place, option_name, quoted
from maintopt.inputs.table import Columns, DataTable, folded

MAX_GROUPS = 2000


@dataclass(eq=False)
class Grouping:
    """The groups of `--by`: a scenario is read once for each value of a column of its records, and the file only once.

    `value` is the group being read; None reads the first. With `is_whole`, every row is read at once.
    """

    column: str
    value: str | None = None
    is_whole: bool = False
    node: object = None  # that of the records, in the present reading
    records: DataTable | None = None
    parts: dict[str, DataTable] = field(default_factory=dict)
    register: dict[str, DataTable] | None = None

    def part(self, columns: Columns, read: Callable[[Columns], DataTable | None]) -> DataTable | None:
        if self.records is None:
            if (table := read(replace(columns, also=(*columns.also, self.column)))) is None:
                return None
            self.records, self.parts = table, self._split(table, table.key(self.column))
        if self.is_whole:
            return self.records
        return self.parts[next(iter(self.parts)) if self.value is None else self.value]

    def _split(self, table: DataTable, name: str) -> dict[str, DataTable]:
        column = table.columns[name]
        if len(column.distinct) > MAX_GROUPS:
            message = f"{quoted(column.header)} has {len(column.distinct):,} values, past the limit of {MAX_GROUPS:,}."
            raise InputError.at(Place.of_option("by"), f"{message} Pick a column that names types, or use `where`.")
        return table.split(name)

    def split_register(self, table: DataTable) -> None:
        """Split the register by the column that goes by the same name or header as that of the records."""
        assert self.records is not None
        name = self.records.key(self.column)
        labels = dict.fromkeys([self.column, self.records.columns[name].header, name])
        own = {folded(label): key for key, column in table.columns.items() for label in (column.header, key)}
        if (key := next((own[folded(label)] for label in labels if folded(label) in own), None)) is None:
            message = (
                f"with {option_name('by')}, the register must say which group each asset is in. "
                f"Add a column {quoted(self.column)}."
            )
            raise InputError.at(Place(table.file), message)
        kept = [name for name in table.columns if name != key or name == "id"]
        self.register = {
            value: replace(part, columns={name: part.columns[name] for name in kept})
            for value, part in table.split(key).items()
        }
