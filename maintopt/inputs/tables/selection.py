"""`where` and `values`: keeping some rows of a table, and recoding its cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Mask
from maintopt.errors import InputError, Place, Problem, listing, quoted, some_lines, suggestion
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.columns import Column, as_seen


@dataclass(frozen=True)
class Keep:
    """The rows in which a column, by our name or its header, holds one of `cells`."""

    column: str
    cells: tuple[str, ...]
    place: Place


@dataclass(frozen=True)
class Recode:
    column: str
    ours: Mapping[str, str]
    place: Place


def select(table: Table, where: Sequence[Keep], values: Sequence[Recode]) -> Table:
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


def _passing(column: Column, keep: Keep, warnings: list[Problem]) -> Mask:
    wanted = _as_spelt({cell: cell for cell in keep.cells}, column)
    passes = column.holding(wanted.__contains__)
    found = set(wanted.values())
    for cell in keep.cells:
        if cell not in found:
            message = f"`where`: no cell of column {quoted(column.header)} is {quoted(cell)}."
            problem = Problem(keep.place, f"{message} {suggestion(cell, column.distinct)}")
            if not passes.any():
                raise InputError([problem])
            warnings.append(problem)
    return passes


def _as_spelt(by_cell: Mapping[str, str], column: Column) -> dict[str, str]:
    """The entries for the column's own cells."""
    composed = {as_seen(cell): value for cell, value in by_cell.items()}
    keys = ((cell, as_seen(cell)) for cell in column.distinct)
    return {cell: composed[key] for cell, key in keys if key in composed}
