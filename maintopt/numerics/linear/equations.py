"""The linear equations of one policy, in the form that the iterations share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import EPSILON, Floats, inner, max_norm, min_positive
from maintopt.numerics.linear.matrices import Matrix, add_product

_ROUNDING = 4 * EPSILON


@dataclass(frozen=True, eq=False)
class Equation:
    """(1 + damping) x - weights @ x = amounts, where the weights are not negative."""

    weights: Matrix
    amounts: Floats
    damping: float = 0.0

    def residual(self, values: Floats) -> Floats:
        return self.essential(self._shortfall(values))

    def matvec(self, step: Floats) -> Floats:
        """What adding this step to the values adds to the residual."""
        return self.essential(add_product(self.weights, step, step * -(1 + self.damping)))

    def essential(self, residual: Floats) -> Floats:
        """The residual less any part that does not matter. Works in place."""
        return residual

    def normalised(self, step: Floats) -> Floats:
        """The step less any part that the equation leaves free. Works in place."""
        return step

    def size(self, residual: Floats) -> float:
        return max_norm(residual)

    def noise(self, values: Floats) -> float:
        """The size of residual that rounding alone can cause."""
        return self._rounding * (max_norm(values) + self._largest_amount)

    def _shortfall(self, values: Floats) -> Floats:
        total = values * -(1 + self.damping)
        total += self.amounts
        return add_product(self.weights, values, total)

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

    def gain(self, values: Floats) -> float:
        return self._share(self._shortfall(values))

    def essential(self, residual: Floats) -> Floats:
        residual -= self._share(residual) * self.time
        return residual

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

    def _share(self, residual: Floats) -> float:
        if isinstance(self.time, float):
            return float(residual.mean()) / self.time
        return inner(residual, self.time) / self._time_square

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
