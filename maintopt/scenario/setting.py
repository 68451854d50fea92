"""The numbers with which a model is built, and the checks on what they give."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Mask
from maintopt.base.context import Units
from maintopt.base.criterion import Criterion
from maintopt.errors import MAX_PROBLEMS_SHOWN, Place, Problems
from maintopt.inputs.yaml.expressions import Expression, Values

# Sums and products of amounts must stay far from overflow.
MAX_NUMBER = 1e100


class UnevenBatchError(Exception):
    """The points of this batch differ in their model's shape, so they must be built one by one."""


@dataclass(frozen=True, eq=False)
class Checks:
    """Evaluates expressions at one point, or at a batch of them.

    At one point a fault goes to `problems`, and its number becomes NaN so that it causes no further complaint.
    In a batch, swept values are arrays of shape (points, 1, 1), and a fault only marks its points in `invalid`.
    """

    values: Values
    problems: Problems
    invalid: Mask | None = None

    def number(
        self,
        expression: Expression,
        what: str,
        *,
        above: float = -math.inf,
        at_least: float = -MAX_NUMBER,
        at_most: float = MAX_NUMBER,
    ) -> Any:
        """A float (in a batch, perhaps an array) within these bounds. `what` names it in the message."""
        if self.invalid is not None:
            found = expression.evaluate(self.values)
            wrong = ~(np.greater(found, above) & (found >= at_least) & (found <= at_most))
            self.refuse(wrong, expression.place, "")
            return np.where(wrong, math.nan, found)[()]
        with self.problems.collecting():
            found = expression.value(self.values)
            broken = {"above": (found <= above, above), "at least": (found < at_least, at_least)}
            for words, (wrong, bound) in (broken | {"at most": (found > at_most, at_most)}).items():
                if wrong:
                    self.problems.error(expression.place, f"{what} is {found:.10g}, but must be {words} {bound:g}.")
                    return math.nan
            return found
        return math.nan

    def count(self, expression: Expression, what: str, *, least: int = 1, most: int) -> int:
        """A whole number; `least` after a fault."""
        found = self.number(expression, what)
        if np.ndim(found):
            raise UnevenBatchError
        if math.isnan(found):
            return least
        if abs(found - round(found)) > 1e-9 or not least <= round(found) <= most:
            message = f"{what} is {found:.10g}, but must be a whole number from {least:,} to {most:,}."
            self.problems.error(expression.place, message)
            return least
        return round(found)

    def refuse(self, wrong: Any, place: Place, message: str) -> None:
        self.refuse_each(np.atleast_1d(wrong), lambda _: (place, message))

    def refuse_each(self, wrong: Mask, describe: Callable[[tuple[int, ...]], tuple[Place, str]]) -> None:
        """Refuse wherever `wrong` holds. `describe` gets the index of each, and is not called in a batch."""
        if not wrong.any():
            return
        if self.invalid is not None:
            np.logical_or(self.invalid, wrong.reshape(len(wrong), -1).any(axis=1), out=self.invalid)
            return
        for index in first_of_each(wrong):
            self.problems.error(*describe(index))


def first_of_each(found: Mask) -> list[tuple[int, ...]]:
    """For the first few positions on the last axis that have any, the index of one that holds."""
    flat = found.reshape(-1, found.shape[-1])
    positions = np.flatnonzero(flat.any(axis=0))[: MAX_PROBLEMS_SHOWN + 1]
    return [(*map(int, np.unravel_index(flat[:, at].argmax(), found.shape[:-1])), int(at)) for at in positions]


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting(Checks):
    criterion: Criterion
    units: Units
    draw: int | None = None  # stand this seeded draw in for the estimates of a fitted scenario
    with_baselines: bool = True  # a sweep has no use for them, so their faults must not spoil its points
