"""Integrals over age, on cells that follow the law whatever the time unit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics.laws import Law, gauss_rule

MIN_AGE, MAX_AGE = 1e-290, 1e290


def age_ladder(law: Law, top: float) -> Floats:
    """Rising ages from next to 0 up to `top`. No step doubles the age, or adds a third to a hazard that counts."""
    by_hazard = law.landmarks(np.exp(np.arange(-40, 70, 0.25)))
    top = min(top, MAX_AGE)
    bottom = max(min(float(by_hazard[0]), top) * 1e-18, MIN_AGE)
    doubling = np.geomspace(bottom, top, int(np.log2(top) - np.log2(bottom)) + 2)
    return np.sort(np.concatenate([doubling, by_hazard[(by_hazard > bottom) & (by_hazard < top)]]))


class RunningIntegral:
    """The integral from 0 to any age of a function that is negligible past the ladder's top.

    Each cell takes a 20-point Gauss rule. Its distance from the 10-point rule, which is far less exact, stands for
    the error.
    """

    def __init__(self, integrand: Callable[[Floats], Floats], ladder: Floats) -> None:
        self._integrand = integrand
        self._edges = np.concatenate([[0.0], ladder])
        fine = self._cells(self._edges[:-1], ladder, 20)
        coarse = self._cells(self._edges[:-1], ladder, 10)
        self._totals = np.concatenate([[0.0], np.cumsum(fine)])
        self._errors = np.cumsum(np.abs(fine - coarse))

    def up_to(self, ages: Floats) -> tuple[Floats, Floats]:
        """The integrals and their errors."""
        ends = np.minimum(ages, self._edges[-1])
        cell = np.maximum(np.searchsorted(self._edges, ends) - 1, 0)
        return self._totals[cell] + self._cells(self._edges[cell], ends, 20), self._errors[cell]

    def _cells(self, starts: Floats, ends: Floats, count: int) -> Floats:
        nodes, weights = gauss_rule(count)
        widths = ends - starts
        return widths * (self._integrand(starts[:, None] + widths[:, None] * nodes) @ weights)
