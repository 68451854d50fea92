"""Amounts and other numbers that are given by state."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, InputError, Place, listing
from maintopt.inputs.cells import is_infinite
from maintopt.inputs.expressions import MAX_NUMBER
from maintopt.inputs.schema import NOTHING, NUMBER, AnyOf, Entries, ListOf, Named, Reader, Shape
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, is_blank, is_null
from maintopt.scenario.parameters import Validator
from maintopt.scenario.transitions import (
    CellCollector,
    Cells,
    States,
    Transitions,
    by_state,
    one_per_state,
    read_cells,
    single_cell,
)

_CELL = AnyOf(NUMBER, NOTHING)
_BY_STATE = AnyOf(NUMBER, ListOf(_CELL), Named(_CELL))

_PATH = re.compile(r"\.(csv|tsv|txt|xls[xm]?|np[yz]|mat|ods)$", re.IGNORECASE)
_WHOLE_ROW = -1
_MAX_STATES_SHOWN = 12


class ByState(Shape):
    """One number, one per state, or a file's path. It stays a node until the states are known."""

    def __init__(self, *, signed: bool = True, by_transition: bool = False) -> None:
        self.signed, self.by_transition = signed, by_transition

    def schema(self) -> dict[str, Any]:
        row = AnyOf(_BY_STATE, NOTHING)
        return (AnyOf(NUMBER, ListOf(row), Named(row)) if self.by_transition else _BY_STATE).schema()

    def amount(self, node: Node, what: str, states: States, reader: Reader) -> Amount:
        """It may hold infinities. After a fault it is NaN."""
        with reader.problems.collecting():
            if not isinstance(node, Scalar):
                amount = _in_place(node, what, states, reader)
            elif _PATH.search(node.text):
                amount = _from_file(node, what, states, reader)
            else:
                amount = Amount(what, single_cell(node, reader, may_be_infinite=True))
            if amount.columns is not None and not self.by_transition:
                raise InputError.at(node.place, f"{what} is one number, or one per state. It cannot be by transition.")
            return replace(amount, signed=self.signed)
        return Amount(what, Cells(np.array([math.nan]), node.file))

    def for_each_state(self, node: Node, key: str, states: States, reader: Reader) -> IndexedValues:
        amount = _refusing_infinity(self.amount(node, f"`{key}`", states, reader), reader)
        return amount.for_states(np.arange(len(states)), len(states))


@dataclass(frozen=True, eq=False)
class Amount:
    """Each cell's state and, unless it holds for all of them, its next state. One number for all has no `rows`."""

    what: str  # as messages name it
    cells: Cells
    rows: Ints | None = None
    columns: Ints | None = None
    signed: bool = True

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

    def evaluate(self, validator: Validator, default: Any = 0.0) -> Floats:
        cells = self.amount.cells
        numbers = cells.evaluate(validator)
        if not self.amount.signed and (negative := numbers < 0).any():
            what, rule = self.amount.what, "but cannot be negative."
            validator.refuse_each(
                negative, lambda index: (cells.place(index[-1]), f"{what} is {numbers[index]:.10g}, {rule}")
            )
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


def _given_by_state(keys: Entries) -> dict[str, ByState]:
    return {key.name: key.shape for key in keys.declared if isinstance(key.shape, ByState) and key.name in keys}


def read_state_amounts(keys: Entries, states: States, reader: Reader, prefix: str = "") -> dict[str, IndexedValues]:
    """Every amount by state that a section gives. `prefix` goes before their keys in messages."""
    shapes = _given_by_state(keys).items()
    return {key: shape.for_each_state(keys[key], prefix + key, states, reader) for key, shape in shapes}


def read_action_amounts(
    keys: Entries, what: str, rows: Transitions, reader: Reader, *, is_always_paid: bool = False
) -> tuple[dict[str, Amount], Transitions]:
    """Every amount that an action gives, and its transitions without the states in which its `cost` is infinite.

    `what` names it in messages. An action that `is_always_paid` may be paid for also where it has no row.
    """
    amounts, offered = {}, rows
    for key, shape in _given_by_state(keys).items():
        node, name = keys[key], f"the `{key}` of {what}"
        if not is_always_paid:
            _warn_where_not_offered(node, name, rows, reader)
        amount = shape.amount(node, name, rows.names, reader)
        if key == "cost" and np.isinf(amount.cells.constants).any():
            if is_always_paid:
                message = (
                    f"{name} is infinite in some state, but a baseline's `do` or a wrong reading can incur it in any."
                )
                reader.problems.error(node.place, f"{message} Write what it costs there.")
            amount, offered = _with_finite(amount, 0.0), rows.without(_where_infinite(amount, rows))
        amounts[key] = _refusing_infinity(amount, reader)
    return amounts, offered


def require_cost(
    cost: IndexedValues | None, work: Mask, keys: Entries, key: str, states: States, reader: Reader
) -> None:
    """Refuse a cost by state that leaves out a state in which there is `work`, since that would then be free."""
    if cost is None or (amount := cost.amount).rows is None or amount.cells.lines is None:  # a sparse file stores no 0
        return
    node, lacking = keys[key], np.setdiff1d(np.flatnonzero(work), amount.rows).tolist()
    if not lacking or (isinstance(node, MapNode) and not all(name in states for name in node.entries)):
        return  # a misspelt state is already reported
    from maintopt.inputs.table import as_yaml

    is_short = amount.columns is None and len(amount.rows) <= _MAX_STATES_SHOWN
    texts = {state: as_yaml(amount.cells.text(cell)) for cell, state in enumerate(amount.rows if is_short else ())}
    texts |= dict.fromkeys(lacking[:_MAX_STATES_SHOWN], "AMOUNT")
    shown = [f"{as_yaml(states.names[state])}: {text}" for state, text in sorted(texts.items())]
    shown += [] if is_short and len(lacking) <= _MAX_STATES_SHOWN else ["..."]
    message = (
        f"{amount.what} leaves out {listing(states.names[state] for state in lacking)}, where the work would then be "
        f"free. Give it there too, if only as 0: `{key}: {{{', '.join(shown)}}}`."
    )
    reader.problems.add(Diagnostic(node.place, message, "cost-not-given", option=key))


def _refusing_infinity(amount: Amount, reader: Reader) -> Amount:
    if (infinite := np.isinf(amount.cells.constants)).any():
        message = f"{amount.what} is infinite, which only an action's `cost` may be. Write a finite number."
        reader.problems.error(amount.cells.place(infinite.argmax()), message)
        return _with_finite(amount, math.nan)
    return amount


def _where_infinite(amount: Amount, rows: Transitions) -> Ints:
    sources = rows.sources()
    cells = amount.for_transitions(sources, rows.columns, len(rows.names)).cells
    infinite = np.append(np.isinf(amount.cells.constants), False)[np.zeros_like(sources) if cells is None else cells]
    return sources[infinite]


def _with_finite(amount: Amount, stand_in: float) -> Amount:
    constants = amount.cells.constants
    return replace(amount, cells=replace(amount.cells, constants=np.where(np.isinf(constants), stand_in, constants)))


def _warn_where_not_offered(node: Node, what: str, transitions: Transitions, reader: Reader) -> None:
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
    rows, columns, cells, _ = read_cells(file, data, states, reader, keep_zeros=True)
    if np.abs(cells.constants).max(initial=0, where=np.isfinite(cells.constants)) > MAX_NUMBER:
        raise InputError.at(Place(file), f"it holds a number past the limit of {MAX_NUMBER:g}.")
    return Amount(what, cells, rows, columns)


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


def flat(indexed: IndexedValues | None, validator: Validator, count: int) -> Floats:
    """An amount at one point and without choices: a plain vector, of zeros if nothing was given."""
    if indexed is None:
        return np.zeros(count)
    return np.array(np.broadcast_to(indexed.evaluate(validator)[0, 0], count))
