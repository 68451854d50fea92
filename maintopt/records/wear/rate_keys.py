"""`rates`: a mapping, a matrix or a matrix's file, as a list of the rates that are not 0."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from maintopt.arrays import Mask
from maintopt.errors import InputError, Place
from maintopt.inputs.matrices.files import read_state_array
from maintopt.inputs.special_cells import is_dash
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NOTHING, NUMBER, any_of, list_of, mapping_of
from maintopt.inputs.yaml.nodes import ListNode, MapNode, Node, Scalar, describe, is_blank, is_word
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.wear.rate_spec import RateSpec
from maintopt.scenario.states import States
from maintopt.scenario.transitions import TYPED_ROUNDING, by_state

_ROW = any_of(mapping_of(NUMBER), list_of(any_of(NUMBER, NOTHING)), NOTHING)
RATES = any_of(mapping_of(_ROW), list_of(_ROW), {"type": "string"})
RATES_MEANING = (
    "`{from: {to: rate}}`, a matrix, or a matrix's file. A rate may be `fit`. "
    "A matrix's diagonal is blank, 0 or minus the row's sum."
)


def read_rates(node: Node | None, states: States, announced: Mask, reader: Reader) -> list[RateSpec]:
    """In file order. Faults go to the reader's problems."""
    given: list[RateSpec] = []
    with reader.problems.collecting():
        if isinstance(node, Scalar):
            given += _from_file(node, states, reader)
        elif node is not None:
            for source, _, row in by_state(node, "rows", states, reader):
                with reader.problems.collecting():
                    given += _row(source, row, states, reader)
    rows: dict[int, list[RateSpec]] = {}
    rates = [spec for spec in given if spec.source != spec.target]
    for spec in rates:
        rows.setdefault(spec.source, []).append(spec)
        if announced[spec.source]:
            (reader.problems.error if spec.rate is None else reader.problems.warn)(
                spec.place,
                f"this rate has no effect: {states.quoted(spec.source)} is an announced failure, in which the asset "
                "never runs. Make the repair an action with a `duration`, or list the state under `hidden`.",
            )
    for spec in given:
        if spec.source == spec.target and not _balances(spec, rows.get(spec.source, [])):
            reader.problems.error(
                spec.place,
                f"a rate from {states.quoted(spec.source)} to itself has no meaning, unless it is minus the sum of "
                "the others in its row. Leave it out, or write 0. Chances per period are not rates.",
            )
    return [spec for spec in rates if not announced[spec.source]]


def _row(source: int, row: Node, states: States, reader: Reader) -> Iterator[RateSpec]:
    if is_blank(row):
        return
    if isinstance(row, Scalar):
        message = f"the rates from {states.quoted(source)} must be a mapping, such as {{name: ...}}, or a list"
        raise InputError.at(row.place, f"{message}, not {describe(row)}.")
    for target, line, cell in by_state(row, "rates", states, reader):
        is_nothing = is_blank(cell) or (isinstance(cell, Scalar) and is_dash(cell.text))
        if is_nothing and isinstance(row, ListNode):
            continue
        rate = None if is_word(cell, "fit") else reader.number(cell)
        is_zero = rate is not None and not rate.names and rate.evaluate({}) == 0
        if not is_zero or (isinstance(row, MapNode) and source != target):
            yield RateSpec(source, target, rate, Place(cell.file, line))


def _from_file(node: Scalar, states: States, reader: Reader) -> Iterator[RateSpec]:
    if "." not in node.text:
        message = "`rates` is a mapping such as {from: {to: rate}}, a matrix, or a file's path"
        raise InputError.at(node.place, f"{message}; not {describe(node)}.")
    file, data = reader.file(node)
    found = read_state_array(file, data, states.names, keep_zeros=False)
    reader.files.unused_columns.extend(found.unused_columns)
    if found.columns is None:
        raise InputError.at(Place(file), "this has one number per state, but `rates` needs a square matrix.")
    for source, target, rate in zip(found.rows.tolist(), found.columns.tolist(), found.values.tolist(), strict=True):
        place = Place(file, None if found.lines is None else int(found.lines[source]))
        yield RateSpec(source, target, Expression.constant(rate, place), place)


def _balances(diagonal: RateSpec, others: Sequence[RateSpec]) -> bool:
    """Whether the row sums to 0, to typed rounding. With parameters it must do so at any values; some are tried."""
    row = [spec.rate for spec in (diagonal, *others) if spec.rate is not None]
    if len(row) <= len(others):
        return False
    names = sorted(set().union(*(rate.names for rate in row)))
    values = {name: 1 / math.sqrt(index + 2) for index, name in enumerate(names)}
    own, *rest = (float(rate.evaluate(values)) for rate in row)
    return not abs(own + sum(rest)) > 4 * TYPED_ROUNDING * abs(own)
