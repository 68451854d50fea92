"""A table that has been read: its columns as text, numbers or known names, and the place of each row."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place, Problem, listing, quoted, suggestion
from maintopt.inputs.tables.cell_numbers import Readings, currencies, read_cells, usual_mark, why_not_a_number

MAX_FAULTS_PER_COLUMN = 10
_STATE_THE_MARK = "Save the numbers without thousands marks, or add `decimal: point` or `decimal: comma` beside `file`."


@dataclass(frozen=True)
class Column:
    """Row `r` holds `distinct[codes[r]]`. Cells repeat, so this saves memory, and each is parsed only once."""

    header: str
    distinct: Sequence[str]
    codes: Ints

    def __getitem__(self, row: int) -> str:
        return self.distinct[self.codes[row]]


@dataclass(frozen=True)
class Table:
    """Rows count from 0. A method that finds bad cells raises one InputError that names them by row and column."""

    file: str
    lines: Ints
    columns: Mapping[str, Column]
    warnings: tuple[Problem, ...] = ()
    labels: tuple[str, ...] = ()
    separator: str | None = None
    decimal: str | None = None
    in_place: bool = False
    _numbers: dict[str, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def place(self, row: int) -> Place:
        return Place(self.file, int(self.lines[row]) or None)

    def refuse(self, name: str, rows: Mask, cause: Callable[[int], str]) -> None:
        """Raise an InputError if any of `rows` is set. `cause(row)` gives the cell's fault and the remedy."""
        bad = np.flatnonzero(rows).tolist()
        column = f"column {quoted(self.columns[name].header)}"
        problems = [Problem(self.place(row), f"{column}: {cause(row)}") for row in bad[:MAX_FAULTS_PER_COLUMN]]
        if more := bad[MAX_FAULTS_PER_COLUMN:]:
            problems.append(Problem(self.place(more[0]), f"{column}: from here on, {len(more):,} more such cells."))
        if problems:
            raise InputError(problems)

    def texts(self, name: str) -> list[str]:
        """The cells as typed, without the spaces around them. An empty cell is ''."""
        column = self.columns[name]
        return list(map(column.distinct.__getitem__, column.codes.tolist()))

    def blanks(self, name: str) -> Mask:
        column = self.columns[name]
        return column.codes == (column.distinct.index("") if "" in column.distinct else -1)

    def ids(self, name: str) -> Sequence[str]:
        """The cells of a column that must name each row once."""
        column, blank = self.columns[name], self.blanks(name)
        if len(column.distinct) < len(self) or blank.any():
            first_row = np.unique(column.codes, return_index=True)[1][column.codes]

            def cause(row: int) -> str:
                if blank[row]:
                    return "the cell is empty. Give the row a name of its own."
                first = self.lines[first_row[row]]
                return f"{quoted(column[row])} is a duplicate: it is also on line {first}. Remove or rename one."

            self.refuse(name, blank | (first_row != np.arange(len(self))), cause)
        return column.distinct

    def indices(self, name: str, known: Sequence[str], what: str, *, blank: int | None = None) -> Ints:
        """Each cell's position among the `known` names of a `what` (such as "group"); `blank` for an empty cell."""
        column = self.columns[name]
        position = {unicodedata.normalize("NFC", label): index for index, label in enumerate(known)}
        position |= {label: index for index, label in enumerate(known)}
        found = [position.get(cell, position.get(unicodedata.normalize("NFC", cell), -1)) for cell in column.distinct]
        indices = np.array(found, dtype=np.int32)[column.codes]
        allowed = self.blanks(name) & (blank is not None)

        def cause(row: int) -> str:
            fault = f"unknown {what} {quoted(column[row])}" if column[row] else "the cell is empty"
            return f"{fault}. {suggestion(column[row], known)}"

        self.refuse(name, (indices < 0) & ~allowed, cause)
        return indices if blank is None else np.where(allowed, blank, indices)

    def numbers(self, name: str, *, blank: float | None = None) -> Floats:
        """The column as finite numbers. An empty cell is `blank` (which may be NaN), or else a fault."""
        column = self.columns[name]
        if name not in self._numbers:
            self._numbers[name] = self._distinct_numbers(name)
        values = self._numbers[name][column.codes]
        allowed = self.blanks(name) & (blank is not None)
        self.refuse(name, np.isnan(values) & ~allowed, lambda row: why_not_a_number(column[row], _STATE_THE_MARK))
        return values if blank is None else np.where(allowed, blank, values)

    def _distinct_numbers(self, name: str) -> Floats:
        column = self.columns[name]
        if len(signs := currencies(column.distinct)) > 1:
            raise InputError.at(
                Place(self.file), f"column {quoted(column.header)} mixes {listing(signs)}. Use one currency."
            )
        readings = read_cells(column.distinct)
        return readings.values(self._decimal_mark(name, readings) if readings.ambiguous.any() else None)

    def _decimal_mark(self, name: str, readings: Readings) -> str | None:
        """As stated; or as this column's other cells show; or the other columns'; or as the separator implies."""
        if self.decimal is not None:
            return self.decimal
        marks = readings.marks or self._marks_in(set(self.columns) - {name, *self.labels})
        if marks:
            return marks.pop() if len(marks) == 1 else None
        return usual_mark(self.separator, readings)

    def _marks_in(self, names: Iterable[str]) -> set[str]:
        return set().union(*(read_cells(self.columns[name].distinct).marks for name in names))
