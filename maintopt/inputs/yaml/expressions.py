"""Arithmetic that has been parsed, and is evaluated on numbers or on whole arrays of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.errors import InputError, Place, quoted

# A parameter's value: one number, or an array with one for each point of a sweep.
Values = Mapping[str, Any]

# Postfix order: a float is pushed, a string is a parameter to push, and a pair is an operation and its argument count.
Step = float | str | tuple[str, int]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATIONS = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negate": np.negative,
}


@dataclass(frozen=True)
class Expression:
    text: str
    place: Place
    steps: tuple[Step, ...]

    @classmethod
    def constant(cls, value: float, place: Place) -> Expression:
        return cls(f"{value:g}", place, (float(value),))

    @classmethod
    def broken(cls, place: Place) -> Expression:
        """Stands in for a number whose fault is already reported. It is NaN, which trips no `<` or `>` check."""
        return cls("", place, (math.nan,))

    @property
    def names(self) -> frozenset[str]:
        return frozenset(step for step in self.steps if isinstance(step, str))

    def evaluate(self, values: Values) -> Any:
        """The value, unchecked: it may be infinite or NaN."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, tuple):
                    name, count = step
                    stack[-count:] = [_OPERATIONS[name](*stack[-count:])]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def value(self, values: Values) -> float:
        """The value as a finite number. NaN only follows from a fault that is already reported."""
        result = float(self.evaluate(values))
        if math.isfinite(result) or not self.text or any(math.isnan(values[name]) for name in self.names):
            return result
        where = ", ".join(f"{name} = {values[name]:g}" for name in sorted(self.names))
        raise InputError.at(
            self.place,
            f"{quoted(self.text)} is not a finite number{f' where {where}' if where else ''}. "
            "Look for a division by zero, an overflow, or the root or log of a negative number.",
        )
