"""Amounts and other numbers that are given by state."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place
from maintopt.inputs.cells import is_infinite
from maintopt.inputs.matrix_files import read_state_array
from maintopt.inputs.schema import NOTHING, NUMBER, Reader, any_of, list_of, mapping_of
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, is_blank, is_null
from maintopt.scenario.parameters import MAX_NUMBER, Validator
from maintopt.scenario.transitions import (
    CellCollector,
    Cells,
    States,
    Transitions,
    by_state,
    one_per_state,
    single_cell,
)

_CELL = any_of(NUMBER, NOTHING)
BY_STATE = any_of(NUMBER, list_of(_CELL), mapping_of(_CELL))
BY_TRANSITION = any_of(NUMBER, list_of(any_of(BY_STATE, NOTHING)), mapping_of(any_of(BY_STATE, NOTHING)))

_PATH = re.compile(r"\.(csv|tsv|txt|xls[xm]?|np[yz]|mat|ods)$", re.IGNORECASE)
_WHOLE_ROW = -1


@dataclass(frozen=True, eq=False)
class Amount:
    """Each cell's state and, unless it holds for all of them, its next state. One number for all has no `rows`."""

    what: str  # as messages name it
    cells: Cells
    rows: Ints | None = None
    columns: Ints | None = None

    def for_states(self, states: Ints, count: int) -> IndexedValues:
        """Where the amount is by transition, only what is given for a whole row is picked."""
        if self.rows is None:
            return IndexedValues(self, None)
        if self.columns is None and len(states) == len(self.rows) == count and np.array_equal(states, self.rows):
            return IndexedValues(self, np.arange(count, dtype=np.int32), is_in_order=True)
        whole = np.arange(len(self.rows)) if self.columns is None else np.flatnonzero(self.columns == _WHOLE_ROW)
        cell_of = np.full(count, -1)
        cell_of[self.rows[whole]] = whole
        return IndexedValues(self, cell_of[states])

    def for_transitions(self, sources: Ints, targets: Ints, count: int) -> IndexedValues:
        indexed = self.for_states(sources, count)
        if self.rows is None or self.columns is None or indexed.cells is None or not len(self.rows):
            return indexed
        keys = self.rows.astype(np.int64) * (count + 1) + self.columns + 1
        wanted = sources.astype(np.int64) * (count + 1) + targets + 1
        order = np.argsort(keys, kind="stable")
        nearest = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        return IndexedValues(self, np.where(keys[nearest] == wanted, nearest, indexed.cells))


@dataclass(frozen=True, eq=False)
class IndexedValues:
    """An amount laid out along some states or transitions: the cell of each, or -1 for the default."""

    amount: Amount
    cells: Ints | None
    is_in_order: bool = False  # the cells are 0, 1, 2 and so on

    def evaluate(self, validator: Validator, default: Any = 0.0, *, signed: bool = True) -> Floats:
        cells = self.amount.cells
        numbers = cells.evaluate(validator)
        if not signed and (negative := numbers < 0).any():
            what, rule = self.amount.what, "but cannot be negative."
            validator.refuse_each(negative, lambda at: (cells.place(at[-1]), f"{what} is {numbers[at]:.10g}, {rule}"))
            numbers = np.where(negative, math.nan, numbers)
        if self.cells is None or self.is_in_order:
            return numbers
        if not len(cells):
            return np.zeros((1, 1, len(self.cells))) + default
        indexed = numbers[..., self.cells]
        return np.where(self.cells < 0, default, indexed) if (self.cells < 0).any() else indexed

    def place(self, position: int) -> Place:
        cells = self.amount.cells
        return cells.place(0 if self.cells is None else self.cells[position]) if len(cells) else Place(cells.file)


def read_amount(node: Node, what: str, states: States, reader: Reader, *, by_transition: bool = False) -> Amount:
    amount = _read(node, what, states, reader, by_transition)
    if (infinite := np.isinf(amount.cells.constants)).any():
        message = f"{what} is infinite, which only an action's `cost` may be. Write a finite number."
        reader.problems.error(amount.cells.place(infinite.argmax()), message)
        return _with_finite(amount, math.nan)
    return amount


def read_cost(
    node: Node,
    what: str,
    rows: Transitions,
    reader: Reader,
    *,
    by_transition: bool = True,
    is_always_paid: bool = False,
) -> tuple[Amount, Transitions]:
    """An action's cost, and its transitions without the states in which that is infinite."""
    amount, count = _read(node, what, rows.names, reader, by_transition), len(rows.names)
    if not np.isinf(amount.cells.constants).any():
        return amount, rows
    if is_always_paid:
        message = f"{what} is infinite in some state, but a baseline's `do` or a wrong reading can incur it in any."
        reader.problems.error(node.place, f"{message} Write what it costs there.")
    sources = rows.states[rows.entry_rows]
    cells = amount.for_transitions(sources, rows.columns, count).cells
    infinite = np.append(np.isinf(amount.cells.constants), False)[np.zeros_like(sources) if cells is None else cells]
    return _with_finite(amount, 0.0), rows.without(sources[infinite])


def _with_finite(amount: Amount, stand_in: float) -> Amount:
    constants = amount.cells.constants
    return replace(amount, cells=replace(amount.cells, constants=np.where(np.isinf(constants), stand_in, constants)))


def _read(node: Node, what: str, states: States, reader: Reader, by_transition: bool) -> Amount:
    with reader.problems.collecting():
        if not isinstance(node, Scalar):
            amount = _in_place(node, what, states, reader)
        elif _PATH.search(node.text):
            amount = _from_file(node, what, states, reader)
        else:
            amount = Amount(what, single_cell(node, reader, may_be_infinite=True))
        if amount.columns is not None and not by_transition:
            raise InputError.at(node.place, f"{what} is one number, or one per state. It cannot be by transition.")
        return amount
    return Amount(what, Cells(np.array([math.nan]), node.file))


def read_state_amount(node: Node, key: str, states: States, reader: Reader) -> IndexedValues:
    return read_amount(node, f"`{key}`", states, reader).for_states(np.arange(len(states)), len(states))


def warn_where_not_offered(node: Node, what: str, transitions: Transitions, reader: Reader) -> None:
    if not isinstance(node, MapNode):
        return
    states = transitions.names
    offered = np.zeros(len(states), dtype=bool)
    offered[transitions.states] = True
    for name, value in node.entries.items():
        if (state := states.position(name)) is not None and not offered[state] and not is_blank(value):
            if isinstance(value, Scalar) and is_infinite(value.text):
                continue
            message = f"{what} is given for {states.quoted(state)}, where the action is not offered."
            reader.problems.warn(
                "no-effect", node.key_place(name), f"{message} Was its row of `transitions` forgotten?"
            )


def _from_file(node: Scalar, what: str, states: States, reader: Reader) -> Amount:
    file, data = reader.file(node)
    found = read_state_array(file, data, states.names, keep_zeros=True)
    reader.files.unused_columns.extend(found.unused_columns)
    if np.abs(found.values).max(initial=0, where=np.isfinite(found.values)) > MAX_NUMBER:
        raise InputError.at(Place(file), f"it holds a number past the limit of {MAX_NUMBER:g}.")
    cells = Cells(found.values, file, None if found.lines is None else found.lines[found.rows])
    return Amount(what, cells, found.rows, found.columns)


def _in_place(node: ListNode | MapNode, what: str, states: States, reader: Reader) -> Amount:
    cells, count = CellCollector(reader, may_be_infinite=True), len(states)
    if isinstance(node, ListNode) and cells.add_plain(one_per_state(node, "amounts", states, reader)):
        return Amount(what, cells.cells(), np.arange(count))
    rows: list[int] = []
    columns: list[int] = []
    nested = False
    for state, _, row in by_state(node, "amounts", states, reader):
        nested = nested or not isinstance(row, Scalar)
        with reader.problems.collecting():
            if isinstance(row, ListNode) and cells.add_plain(one_per_state(row, "amounts", states, reader)):
                columns += range(count)
            else:
                given = [(_WHOLE_ROW, 0, row)] if isinstance(row, Scalar) else by_state(row, "amounts", states, reader)
                for target, _, cell in given:
                    if not is_null(cell):
                        cells.add(cell)
                        columns.append(target)
        rows += [state] * (len(columns) - len(rows))
    return Amount(what, cells.cells(), np.array(rows, int), np.array(columns, int) if nested else None)


def flat(indexed: IndexedValues | None, validator: Validator, count: int, *, signed: bool = True) -> Floats:
    """At one point and without choices: a plain vector, of zeros if nothing was given."""
    if indexed is None:
        return np.zeros(count)
    return np.array(np.broadcast_to(indexed.evaluate(validator, signed=signed)[0, 0], count))
