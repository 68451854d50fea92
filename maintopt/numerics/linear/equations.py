"""The linear equations of one policy, in the form that the iterations share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import EPSILON, Floats, inner, max_norm, min_positive
from maintopt.numerics.linear.matrices import Matrix, add_product

_ROUNDING = 4 * EPSILON


@dataclass(frozen=True, eq=False)
class Iterate:
    """Some values with what one product tells of them, so that it is not taken twice."""

    values: Floats
    residual: Floats
    size: float  # of the residual
    gain: float  # that fits them best, where the equation has one


@dataclass(frozen=True, eq=False)
class Equation:
    """(1 + damping) x - weights @ x = amounts, where the weights are not negative."""

    weights: Matrix
    amounts: Floats
    damping: float = 0.0

    def at(self, values: Floats, shortfall: Floats | None = None) -> Iterate:
        """Uses up `shortfall`, which is amounts + weights @ x - (1 + damping) x if the caller has that."""
        if shortfall is None:
            shortfall = self.amounts - (values * (1 + self.damping) if self.damping else values)
            add_product(self.weights, values, shortfall)
        gain = self._take_gain(shortfall)
        return Iterate(values, shortfall, self.size(shortfall), gain)

    def matvec(self, step: Floats) -> Floats:
        """What adding this step to the values adds to the residual."""
        change = add_product(self.weights, step, step * -(1 + self.damping))
        self._take_gain(change)
        return change

    def _take_gain(self, residual: Floats) -> float:
        """Take from the residual, in place, what a gain can account for."""
        return 0.0

    def normalised(self, step: Floats) -> Floats:
        """The step less any part that the equation leaves free. Works in place."""
        return step

    def size(self, residual: Floats) -> float:
        return max_norm(residual)

    def noise(self, values: Floats) -> float:
        """The size of residual that rounding alone can cause."""
        return self._rounding * (max_norm(values) + self._largest_amount)

    @cached_property
    def _rounding(self) -> float:
        # Read backwards, a reset from every state is one very long row, whose sum rounds more.
        return _ROUNDING * max(1.0, float(np.diff(self.weights.indptr).max(initial=0)) ** 0.5 / 4)

    @cached_property
    def _largest_amount(self) -> float:
        return max_norm(self.amounts)


@dataclass(frozen=True, eq=False, kw_only=True)
class GainBiasEquation(Equation):
    """(1 + damping) x - weights @ x + gain * time = amounts, with x[0] = 0 and the gain unknown too.

    With each row's discount loss as its time, x + gain is the discounted value. With its sojourn, the gain is the
    long-run average and x the bias. Either way the slowest mode, a shift of all values, is out of the iteration.
    """

    time: Floats | float

    def _take_gain(self, residual: Floats) -> float:
        if isinstance(self.time, float):
            gain = float(residual.mean()) / self.time
        else:
            gain = inner(residual, self.time) / self._time_square
        residual -= gain * self.time
        return gain

    def normalised(self, step: Floats) -> Floats:
        step -= step[0]
        return step

    def size(self, residual: Floats) -> float:
        """In the gain's terms, as the error bound is."""
        if isinstance(self.time, float):
            return max_norm(residual) / self.time
        return max_norm(residual * self._per_time)

    def noise(self, values: Floats) -> float:
        return super().noise(values) * self._max_per_time

    @cached_property
    def _time_square(self) -> float:
        return max(inner(np.asarray(self.time), np.asarray(self.time)), 1e-300)

    @cached_property
    def _per_time(self) -> Floats:
        # A step that takes no time is held to the standard of the shortest that does.
        time = np.atleast_1d(self.time)
        return 1 / np.maximum(time, min_positive(time))

    @cached_property
    def _max_per_time(self) -> float:
        return float(self._per_time.max())
