"""Ranges of values: the choices of an action, the intervals between inspections, and what a sweep tries."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from maintopt.errors import InputError, Place
from maintopt.inputs.expressions import NEVER, Expression, Values
from maintopt.inputs.schema import NUMBER, UNLABELLED, AnyOf, Key, Label, ListOf, Reader, Section
from maintopt.inputs.yaml import ListNode, MapNode, Node, is_word

MAX_RANGE_VALUES = 10_000_000
MIN_INTERVAL, MAX_INTERVAL = 1e-50, 1e50


@dataclass(frozen=True)
class Range:
    """Either `listed` values, or `ends` with a `step` or, for any value between them, without one."""

    place: Place
    listed: tuple[Expression, ...] = ()
    ends: tuple[Expression, Expression] | None = None
    step: Expression | None = None
    has_never: bool = False

    @property
    def is_continuous(self) -> bool:
        return self.ends is not None and self.step is None

    @property
    def names(self) -> frozenset[str]:
        parts = [*self.listed, *(self.ends or ()), self.step]
        return frozenset(name for part in parts if part for name in part.names)

    def values(self, parameters: Values, most: int = MAX_RANGE_VALUES) -> NDArray[np.float64]:
        """The values in order, without repeats; the two ends of a continuous range. Raises InputError."""
        if self.ends is None:
            listed = [item.value(parameters) for item in self.listed] + [math.inf] * self.has_never
            _check_count(len(listed), most, self.place)
            return np.array(list(dict.fromkeys(listed)))
        low, high = (end.value(parameters) for end in self.ends)
        step = self.step.value(parameters) if self.step else None
        return stepped(low, high, step, self.place, most)


def stepped(
    low: float, high: float, step: float | None, place: Place, most: int = MAX_RANGE_VALUES
) -> NDArray[np.float64]:
    """From low to high, both included, as the decimals that were meant: 0.3, not 0.30000000000000004."""
    if math.isnan(low + high + (step or 0)):
        return np.array([math.nan])
    if low > high:
        raise InputError.at(place, f"the range runs from {low:g} down to {high:g}. Put the smaller end first.")
    if step is None:
        return np.array([low, high])
    if step <= 0:
        raise InputError.at(place, f"the step is {step:g}. Give a step above 0.")
    steps = (high - low) / step
    _check_count(steps + 1, most, place)
    values = low + step * np.arange(math.ceil(steps * (1 - 1e-12) - 1e-9))
    decimals = max(-int(Decimal(repr(float(number))).as_tuple().exponent) for number in (low, step))
    if 0 < decimals <= 22 and max(abs(low), abs(high)) * 10.0**decimals < 1e15:
        values = np.round(values, decimals)
    return np.append(values, high) + 0.0


def _check_count(count: float, most: int, place: Place) -> None:
    if count > most:
        raise InputError.at(place, f"the range has {count:,.0f} values, past the limit of {most:,}. Use fewer.")


_STEPS = Section(
    "a range",
    Key("min", NUMBER, "The first value.", required=True),
    Key("max", NUMBER, "The last value. It is included even where the steps do not land on it.", required=True),
    Key("step", NUMBER, "The distance between values."),
)


class Ranged(AnyOf):
    """A list of values, or {min, max, step} with both ends included.

    `continuous` allows {min, max} with no step, and `never` allows that word in a list, as infinity.
    """

    def __init__(self, *, continuous: bool = False, never: bool = False) -> None:
        super().__init__(ListOf(NUMBER), _STEPS, NUMBER)
        self.continuous, self.never = continuous, never

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Range:
        if isinstance(node, MapNode):
            keys = _STEPS.read(node, reader)
            if "step" in keys or self.continuous:
                return Range(node.place, ends=(keys["min"], keys["max"]), step=keys["step"])
            reader.problems.error(node.place, "this range needs a `step`. Add one, or list the values.")
        elif items := reader.number_items(node, any_length=True) if isinstance(node, ListNode) else [node]:
            numbers = [item for item in items if not (self.never and is_word(item, NEVER))]
            return Range(node.place, tuple(map(reader.number, numbers)), has_never=len(numbers) < len(items))
        else:
            reader.problems.error(node.place, "this list is empty. Give at least one value.")
        return self.absent(node.place, reader, is_fault=True)

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> Range:
        return Range(place, (Expression.broken(place),))


INTERVALS = Key(
    "intervals",
    Ranged(continuous=True, never=True),
    "The times to the next inspection that may be chosen: a list, which may hold `never`; `{min, max, step}`; or "
    "`{min, max}` for any value between.",
    required=True,
)
