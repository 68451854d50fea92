"""Ranges: a list of values, or {min, max, step} with both ends included."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from maintopt.errors import InputError, Place
from maintopt.inputs.yaml.expressions import Expression, Values
from maintopt.inputs.yaml.keys import NUMBER, Key, Section, any_of, list_of
from maintopt.inputs.yaml.nodes import ListNode, MapNode, Node, is_word
from maintopt.inputs.yaml.reader import Reader

MAX_RANGE_VALUES = 10_000_000

STEPS = Section(
    "a range",
    Key("min", NUMBER, "The first value.", required=True),
    Key("max", NUMBER, "The last value. It is included even where the steps do not land on it.", required=True),
    Key("step", NUMBER, "The distance between values."),
)
RANGE = any_of(list_of(NUMBER), STEPS, NUMBER)
INTERVALS = Key(
    "intervals",
    RANGE,
    "The times to the next inspection that may be chosen: a list, which may hold `never`; `{min, max, step}`; or "
    "`{min, max}` for any value between.",
    required=True,
)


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


def read_range(node: Node, reader: Reader, *, continuous: bool = False, never: bool = False) -> Range:
    """`continuous` allows {min, max} with no step, and `never` allows that word in a list, as infinity."""
    broken = Range(node.place, (Expression.broken(node.place),))
    if isinstance(node, MapNode):
        keys = STEPS.read(node, reader.problems)
        if "step" not in keys and not continuous:
            reader.problems.error(node.place, "this range needs a `step`. Add one, or list the values.")
            return broken
        if "min" not in keys or "max" not in keys:
            return broken
        step = reader.number(keys["step"]) if "step" in keys else None
        return Range(node.place, ends=(reader.number(keys["min"]), reader.number(keys["max"])), step=step)
    items = reader.number_items(node, any_length=True) if isinstance(node, ListNode) else [node]
    if not items:
        reader.problems.error(node.place, "this list is empty. Give at least one value.")
        return broken
    numbers = [item for item in items if not (never and is_word(item, "never"))]
    return Range(node.place, tuple(map(reader.number, numbers)), has_never=len(numbers) < len(items))
