"""The chance of each change of state over many lengths of time, and its derivative by the rates."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats

_MAX_JUMPS = 4.0
# With a mean of 4 jumps, the series past this many terms beyond the longest path adds less than rounding.
_SPARE_TERMS = 32


class WearChances:
    """`chances[k]` is exp(Q times[k]), for the generator Q with the off-diagonal `rates`.

    It is the Poisson series exp(Qt) = sum_m exp(-ct) (ct)^m / m! (I + Q/c)^m for a short time, then squared. No term
    is negative, so nothing cancels: tiny chances keep their digits, whether rates are equal or far apart.
    """

    def __init__(self, rates: Floats, times: Floats) -> None:
        size, leaving = len(rates), rates.sum(axis=1)
        self._pace = leaving.max()
        self._jump = (rates + np.diag(self._pace - leaving)) / self._pace
        halvings = np.ceil(np.log2(np.maximum(self._pace * times / _MAX_JUMPS, 1))).astype(int)
        means = np.ldexp(self._pace * times, -halvings)[:, None]
        self._poisson = np.cumprod(np.hstack([np.exp(-means), means / np.arange(1, size + _SPARE_TERMS)]), axis=1)
        self._powers = np.empty((size + _SPARE_TERMS, size, size))
        self._powers[0] = np.eye(size)
        for term in range(1, len(self._powers)):
            self._powers[term] = self._powers[term - 1] @ self._jump
        self.chances = np.tensordot(self._poisson, self._powers, 1)
        self._squarings = []
        for done in range(halvings.max()):
            longer = np.flatnonzero(halvings > done)
            half = self.chances[longer]
            whole = half @ half
            # Rows sum to 1; restoring that keeps rounding from doubling at each step.
            self.chances[longer] = whole / whole.sum(axis=2, keepdims=True)
            self._squarings.append((longer, half))

    def slope(self, weights: Floats) -> Floats:
        """The derivative of sum(weights * chances) by each rate, by running the calculation backwards."""
        weights = weights.copy()
        for longer, half in reversed(self._squarings):
            turned, later = half.transpose(0, 2, 1), weights[longer]
            # A constant in a row has no effect, as rows sum to 1. Left in, it would swamp the rest.
            later -= (later * (half @ half)).sum(axis=2, keepdims=True)
            weights[longer] = later @ turned + turned @ later
        by_power = np.tensordot(self._poisson.T, weights, 1)
        for term in range(len(by_power) - 1, 1, -1):
            by_power[term - 1] += by_power[term] @ self._jump.T
        by_jump = (self._powers[:-1].transpose(0, 2, 1) @ by_power[1:]).sum(axis=0)
        return (by_jump - np.diag(by_jump)[:, None]) / self._pace
