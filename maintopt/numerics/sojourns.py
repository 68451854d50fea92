"""The distributions of the time spent in a state of a semi-Markov model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Floats

# Each sojourn distribution's parameter and its allowed range. Beyond that, the quadrature would lose accuracy.
SHAPED_DISTRIBUTIONS = {
    "weibull": ("shape", 0.1, 1000.0),
    "gamma": ("shape", 0.01, 1e6),
    "lognormal": ("sigma", 0.001, 5.0),
}
QUADRATURE_ACCURACY = 1e-13
_MEANS_AT_ONCE = 1024


@dataclass(frozen=True)
class SojournDistribution:
    """The distribution of a sojourn, scaled to any mean."""

    name: str = "fixed"
    shape: float = 1.0

    @property
    def needs_quadrature(self) -> bool:
        return self.name in ("weibull", "lognormal")

    def discounting(self, scaled_mean: Any) -> tuple[Floats, Floats]:
        """E exp(-rate * T), and 1 less that, each to full precision, from rate * mean."""
        if self.needs_quadrature:
            return self._by_quadrature(np.asarray(scaled_mean))
        exponent = scaled_mean if self.name == "fixed" else self.shape * np.log1p(scaled_mean / self.shape)
        return np.exp(-exponent), -np.expm1(-exponent)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """Sojourns with a mean of 1."""
        if self.name == "weibull":
            return random.weibull(self.shape, count) / math.gamma(1 + 1 / self.shape)
        if self.name == "lognormal":
            return random.lognormal(-(self.shape**2) / 2, self.shape, count)
        return np.ones(count) if self.name == "fixed" else random.standard_gamma(self.shape, count) / self.shape

    def _by_quadrature(self, scaled_mean: Floats) -> tuple[Floats, Floats]:
        """The trapezoid rule in the log of the sojourn, where the integrand is smooth and so converges at once."""
        if self.name == "weibull":
            nodes = np.arange(-45, 5, 0.2 * min(self.shape, 1))
            weights = np.exp(nodes - np.exp(nodes))
            times = np.exp(nodes / self.shape - math.lgamma(1 + 1 / self.shape))
        else:
            nodes = np.arange(-10, 10 + self.shape, 0.2 / max(self.shape, 1))
            weights = np.exp(-(nodes**2) / 2)
            times = np.exp(self.shape * nodes - self.shape**2 / 2)
        weights /= weights.sum()
        distinct, which = np.unique(scaled_mean, return_inverse=True)
        kept, lost = np.empty((2, len(distinct)))
        for first in range(0, len(distinct), _MEANS_AT_ONCE):
            part = slice(first, first + _MEANS_AT_ONCE)
            exponents = -distinct[part, None] * times
            kept[part] = (np.exp(exponents) * weights).sum(axis=1)
            lost[part] = -(np.expm1(exponents) * weights).sum(axis=1)
        which = which.reshape(scaled_mean.shape)
        return kept[which], lost[which]
