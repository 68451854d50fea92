"""The keys `where` and `values`: which rows of a table are kept, and which cells are replaced."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Mask
from maintopt.errors import Diagnostic, InputError, Place, listing, quoted, suggestion
from maintopt.inputs.cells import is_nothing, two_readings
from maintopt.inputs.dates import is_dated, loose_dates
from maintopt.inputs.expressions import Moment
from maintopt.inputs.table import NAMES, Column, DataTable, Rows, as_seen, as_yaml, folded, whole_number


@dataclass(frozen=True)
class Keep:
    """The rows in which a column, by our name or its header, meets each of the conditions that are given."""

    column: str
    cells: tuple[str, ...]  # it is one of these
    place: Place
    contains: tuple[str, ...] = ()
    least: Moment | None = None
    most: Moment | None = None
    unless: Keep | None = None

    def listed(self) -> tuple[str, ...]:
        return self.cells + (self.unless.listed() if self.unless else ())


@dataclass(frozen=True)
class Recode:
    """An entry of `values`: the cells of a column that are keys of `ours` are replaced."""

    column: str
    ours: Mapping[str, str]
    is_shared: bool = True  # by all the table's files; a file's own entry wins


class _Trial(NamedTuple):
    keep: Keep
    column: Column  # as it stood before `values`
    left_out: Mask  # by this condition, and none before it


class Selection:
    """The rows of one file that are still `kept`. Conditions are applied as their columns come to hand."""

    def __init__(self, table: DataTable, date_order: str | None) -> None:
        self.kept, self._date_order = np.ones(len(table), bool), date_order
        self.rows, self.trials = table.rows, list[_Trial]()
        self.ceilings: dict[str, float] = {}  # by header
        self.failing: dict[str, Mask] = {}  # by name, the rows that fail a condition on that column

    def apply(self, table: DataTable, where: Iterable[Keep]) -> None:
        doubts = []
        for keep in where:
            name = table.key(keep.column)
            passes, is_in_doubt = self._meeting(table, name, keep)
            self.trials.append(_Trial(keep, table.columns[name], self.kept & ~passes))
            self.kept, self.failing[name] = self.kept & passes, ~passes | self.failing.get(name, False)
            doubts.append((name, is_in_doubt))
            if keep.most:
                header, ceiling = table.columns[name].header, self._ceiling(table, name, keep.most, passes)
                self.ceilings[header] = min(ceiling, self.ceilings.get(header, math.inf))
        for name, is_in_doubt in doubts:  # a row that another condition leaves out need not be judged
            _refuse_uncompared(table, name, is_in_doubt & self.kept)

    def doubts(self) -> list[Diagnostic]:
        """Warnings of listed values that no cell has."""
        return [warning for trial in self.trials for warning in _unfound(trial.keep, [trial.column])]

    def _meeting(self, table: DataTable, name: str, keep: Keep) -> tuple[Mask, Mask]:
        """The rows that do not fail the conditions, and those of them that cannot be compared with a bound."""
        column, passes, is_in_doubt = table.columns[name], np.ones(len(table), bool), np.zeros(len(table), bool)
        if keep.cells:
            wanted = set(map(as_seen, keep.cells))
            passes &= column.holding(lambda cell: as_seen(cell) in wanted or ("" in wanted and is_nothing(cell)))
        if texts := [as_seen(text).casefold() for text in keep.contains]:
            passes &= column.holding(lambda cell: any(map(as_seen(cell).casefold().__contains__, texts)))
        if bound := keep.least or keep.most:
            values = loose_dates(table, name, self._date_order) // 1 if bound.is_date else table.loose_numbers(name)
            least, most = keep.least.value if keep.least else -math.inf, keep.most.value if keep.most else math.inf
            is_in_doubt = np.isnan(values) & ~column.holding(is_nothing)
            passes &= is_in_doubt | ((least <= values) & (values <= most))
        if keep.unless:
            fails, is_unsure = self._meeting(table, name, keep.unless)
            passes, is_in_doubt = passes & (~fails | is_unsure), is_in_doubt | is_unsure
        return passes, is_in_doubt & passes

    def _ceiling(self, table: DataTable, name: str, most: Moment, passes: Mask) -> float:
        """The latest that today can be. A number may bound dates such as 2024, and a date's whole day counts."""
        if not (most.is_date or is_dated(table, name, compact=True)):
            return most.value
        days = loose_dates(table, name, self._date_order)[passes]
        return float(np.nanmax(days, initial=most.value if most.is_date else 1))


def _refuse_uncompared(table: DataTable, name: str, rows: Mask) -> None:
    def cause(row: int) -> str:
        if doubt := two_readings(cell := table.columns[name][row]):
            return f"{doubt}. Add `decimal: point` or `decimal: comma` beside `file`."
        return (
            f"{quoted(cell)} cannot be compared with the `min` or `max` of `where`. Numbers are compared with a "
            "number, and dates with a date such as 2024-12-31. Mend the cell, give `date_format`, or leave its rows "
            f"out by adding `not: {as_yaml(cell[:60])}` to that condition."
        )

    table.refuse(name, rows, cause, "cell-not-compared", "where")


def selected(table: DataTable, selections: Sequence[Selection]) -> DataTable:
    """The kept rows of a table that stacks these files. Each condition is judged, and noted, over them all."""
    trials = defaultdict[int, list[tuple[_Trial, Rows]]](list)
    for selection in selections:
        for trial in selection.trials:
            trials[id(trial.keep)].append((trial, selection.rows))
    warnings, notes, count = list(table.warnings), list(table.notes), len(table)
    for each in trials.values():
        (keep, column, _), _ = each[0]
        lines = np.concatenate([rows.lines[trial.left_out] for trial, rows in each])
        unfound, count = list(_unfound(keep, [trial.column for trial, _ in each])), count - len(lines)
        if not count:
            if unfound and len(unfound) == len(keep.cells):
                raise InputError([replace(unfound[0], severity="error")])
            raise InputError.at(keep.place, f"no row of {table.file} meets all of `where`. Leave out a condition.")
        warnings += unfound
        if len(lines):
            cells = dict.fromkeys(cell for trial, _ in each for cell in trial.column.cells_in(trial.left_out, 5))
            notes.append(
                f"`where` leaves out {len(lines):,} of the {len(table):,} rows of {table.file} "
                f"({replace(table.rows, lines=lines)}), in which {quoted(column.header)} is {listing(cells, 4)}."
            )
    kept = np.concatenate([selection.kept for selection in selections])
    whole = replace(table, warnings=tuple(warnings), notes=tuple(notes))
    if kept.all():
        return whole
    failing = {
        name: np.concatenate([each.failing.get(name, np.zeros_like(each.kept)) for each in selections])
        for name in {name for each in selections for name in each.failing}
    }
    return replace(whole.take(kept), left_out=table.lines[~kept], left_out_by=failing)


def _unfound(keep: Keep, columns: Sequence[Column]) -> Iterator[Diagnostic]:
    """Warnings of listed values that no cell has. One that a cell has in another case is a slip, and is refused."""
    if not (listed := dict.fromkeys(as_seen(cell) for cell in keep.listed() if cell)):
        return
    present = dict.fromkeys(as_seen(cell) for column in columns for cell in column.distinct)
    for cell in listed:
        if cell not in present:
            fault = f"`where`: no cell of column {quoted(columns[0].header)} is {quoted(cell)}."
            if twins := [each for each in present if each.casefold() == cell.casefold() and each not in listed]:
                raise InputError.at(keep.place, f"{fault} {suggestion(cell, twins)}", "value-not-found", "where")
            yield Diagnostic.warning("value-not-found", keep.place, f"{fault} {suggestion(cell, present)}", "where")


def recodings(table: DataTable, values: Iterable[Recode], ours: Sequence[str]) -> dict[str, list[Recode]]:
    """The entries for each column. A header stands for every column that is read from it."""
    found: dict[str, list[Recode]] = {}
    for recode in values:
        name = table.key(recode.column)
        by_header = [key for key, column in table.columns.items() if column.header == table.columns[name].header]
        for key in [name] if name in ours and folded(name) == folded(recode.column) else by_header:
            found[key] = [*(each for each in found.get(key, ()) if each.is_shared == recode.is_shared), recode]
    return found


def recoded(table: DataTable, values: Mapping[str, Sequence[Recode]]) -> DataTable:
    for name, entries in values.items():
        for entry in entries:
            column, ours = table.columns[name], {as_seen(cell): value for cell, value in entry.ours.items()}
            # 0 stands for 0.00 too, but an id's last digits may be its own.
            keys = (key if key in ours or name in NAMES else whole_number(key) for key in map(as_seen, column.distinct))
            as_spelt = {cell: ours[key] for cell, key in zip(column.distinct, keys, strict=True) if key in ours}
            table = table.with_columns({name: column.recode(as_spelt)})
    return table
