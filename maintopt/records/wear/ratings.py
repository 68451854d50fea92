"""From the cells of a column of ratings to states."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Problem, quoted
from maintopt.inputs.special_cells import is_dash
from maintopt.inputs.tables.cell_numbers import is_number, read_cells
from maintopt.inputs.tables.cells import Table, as_yaml
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.rows import Rows

UNRATED = -1
_NO_RATING = frozenset(["", "n", "na", "n/a", "#n/a", "nan", "null"])
_MANY_VALUES = 20


def is_no_rating(cell: str) -> bool:
    return cell.casefold() in _NO_RATING or is_dash(cell)


def has_stray_zeros(index: Floats) -> bool:
    """Whether 0 is far commoner than the low values near it, as where it stands for no rating."""
    zeros, low = int((index == 0).sum()), int(((index > 0) & (index < index.max(initial=0) / 5)).sum())
    return 3 * low + 2 < zeros < len(index) / 2


@dataclass(frozen=True)
class Ratings:
    """`bands` holds the least index of some states, with their positions, ascending."""

    states: tuple[str, ...]
    bands: tuple[tuple[float, int], ...] = ()

    def unrated(self, table: Table, name: str) -> Mask:
        return table.columns[name].holding(lambda cell: cell not in self.states and is_no_rating(cell))

    def read(self, table: Table, name: str) -> Ints:
        """Each cell's state, or UNRATED. Raises InputError."""
        found, rated = np.full(len(table), UNRATED, np.int32), ~self.unrated(table, name)
        alone = replace(table, columns={name: table.columns[name]}, taken_from=table.whole)
        indexed = table.columns[name].holding(is_number) if self.bands else np.zeros(len(table), bool)
        if indexed.any():
            found[indexed] = self._banded(alone.take(indexed), name)
        if (named := rated & ~indexed).any():
            found[named] = self._named(alone if named.all() else alone.take(named), name)
        return found

    def doubts(self, table: Table, name: str) -> list[Problem]:
        column = table.columns[name]
        index = read_cells(column.distinct).values(".")[column.codes] if self.bands else np.empty(0)
        if not has_stray_zeros(index[np.isfinite(index)]):
            return []
        zero, rows = column.cells_in(index == 0, 1)[0], Rows(table.file, table.lines[index == 0])
        message = (
            f"the index is 0 at {len(rows):,} visits ({rows}), far below the rest. If that means no rating, add "
            f"`values: {{{name}: {{{as_yaml(zero)}: null}}}}` beside `file`."
        )
        return [Problem(rows.place, message)]

    def _banded(self, table: Table, name: str) -> Ints:
        least, states = (np.array(side) for side in zip(*self.bands, strict=True))
        band = np.searchsorted(least, table.numbers(name), side="right") - 1
        table.refuse(
            name,
            band < 0,
            lambda row: f"{quoted(table.columns[name][row])} is below every one of `bands`. Lower the {least[0]:g}.",
            codes=True,
        )
        return states[band]

    def _named(self, table: Table, name: str) -> Ints:
        cells = table.columns[name].distinct
        if len(cells) > max(_MANY_VALUES, len(self.states)) and all(map(is_number, cells[:_MANY_VALUES])):
            example = ", ".join(f"{state}: ..." for state in self.states[:3])
            raise InputError.at(
                table.place(0),
                f"column {quoted(table.columns[name].header)} holds an index with {len(cells):,} values, not states. "
                f"Cut it into states beside `records`, by the least value of each: `bands: {{{example}}}`.",
            )
        return table.indices(name, self.states, "state")


def read_ratings(bands: Node | None, states: tuple[str, ...], reader: Reader) -> Ratings:
    """Faults go to the reader's problems."""
    given, found = reader.mapping(bands, "`bands`"), dict[float, int]()
    for name, node in given.entries.items():
        least = math.nan
        with reader.problems.collecting():
            least = replace(reader, names=()).number(node).value({})
        if least in found:
            message = f"{quoted(states[found[least]])} also starts at {least:g}. Give each state its own least value."
            reader.problems.error(node.place, message)
        elif reader.known(name, given.key_place(name), "state", states):
            found[least] = states.index(name)
    return Ratings(states, tuple(sorted(found.items())))
