"""The linear equations of one policy, in the form that the iterations share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import EPSILON, Floats
from maintopt.numerics.linear.matrices import Matrix, add_product, inner

_ROUNDING = 4 * EPSILON


@dataclass(frozen=True, eq=False)
class Equation:
    """(1 + damping) x - weights @ x = amounts, where the weights are not negative."""

    weights: Matrix
    amounts: Floats
    damping: float = 0.0

    def residual(self, values: Floats) -> Floats:
        return self.essential(self._shortfall(values))

    def effect(self, step: Floats) -> Floats:
        """What adding this step to the values adds to the residual."""
        return self.essential(add_product(self.weights, step, step * -(1 + self.damping)))

    def essential(self, residual: Floats) -> Floats:
        """The residual less any part that does not matter. Works in place."""
        return residual

    def anchored(self, step: Floats) -> Floats:
        """The step less any part that the equation leaves free. Works in place."""
        return step

    def size(self, residual: Floats) -> float:
        return largest(residual)

    def noise(self, values: Floats) -> float:
        """The size of residual that rounding alone can cause."""
        return self._rounding * (largest(values) + self._largest_amount)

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
        return largest(self.amounts)


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelledEquation(Equation):
    """(1 + damping) x - weights @ x + level * unit = amounts, with x[0] = 0 and the level unknown too.

    With each row's leak as its unit, x + level is the discounted value. With its sojourn, the level is the long-run
    average and x the relative value. Either way the slowest mode, a shift of all values, is out of the iteration.
    """

    unit: Floats | float

    def level(self, values: Floats) -> float:
        return self._share(self._shortfall(values))

    def essential(self, residual: Floats) -> Floats:
        residual -= self._share(residual) * self.unit
        return residual

    def anchored(self, step: Floats) -> Floats:
        step -= step[0]
        return step

    def size(self, residual: Floats) -> float:
        """In the level's terms, as the error bound is."""
        if isinstance(self.unit, float):
            return largest(residual) / self.unit
        return largest(residual * self._per_unit)

    def noise(self, values: Floats) -> float:
        return super().noise(values) * self._most_per_unit

    def _share(self, residual: Floats) -> float:
        if isinstance(self.unit, float):
            return float(residual.mean()) / self.unit
        return inner(residual, self.unit) / self._unit_square

    @cached_property
    def _unit_square(self) -> float:
        return max(inner(np.asarray(self.unit), np.asarray(self.unit)), 1e-300)

    @cached_property
    def _per_unit(self) -> Floats:
        # A step that takes no time is held to the standard of the shortest that does.
        unit = np.atleast_1d(self.unit)
        return 1 / np.maximum(unit, unit.min(where=unit > 0, initial=unit.max()))

    @cached_property
    def _most_per_unit(self) -> float:
        return float(self._per_unit.max())


def largest(numbers: Floats) -> float:
    return max(float(numbers.max()), -float(numbers.min()))
