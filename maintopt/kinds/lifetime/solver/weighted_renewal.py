"""The expected failures by time t when each failed unit is replaced, with each counted as its mode's weight.

Equation: C(t) = G(t) + the integral of M(t - u) dG(u), where M is the renewal function and dG the weighted density.
The integral is interpolated on the panels of M.

Guarantee: the error is at most that of M times the mean weight, plus the interpolation's, sampled as for M.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import chebyshev

from maintopt.arrays import Floats
from maintopt.kinds.lifetime.solver.quadrature import RunningIntegral, age_ladder
from maintopt.kinds.lifetime.solver.renewal import (
    CHECKS,
    NODES,
    RenewalFunction,
    cell_cuts,
    convolution,
    renewal_function,
)
from maintopt.numerics.modes import Competing


@dataclass(frozen=True)
class WeightedRenewal(RenewalFunction):
    law: Competing
    weights: tuple[float, ...]
    plain: RenewalFunction
    first: RunningIntegral
    mean_weight: float

    @property
    def long_run_slope(self) -> float:
        return self.mean_weight / self.law.mean

    def first_failures(self, times: Floats) -> Floats:
        return self.first.up_to(times.ravel())[0].reshape(times.shape)

    def first_density(self, times: Floats) -> Floats:
        return self.law.weighted_density(self.weights, times)

    def count_error(self, times: Floats) -> Floats:
        within = np.minimum(times, self.reach)
        own = self.residuals[self.panel_of(within)] + self.first.up_to(within.ravel())[1].reshape(times.shape)
        own = np.minimum(own, max(self.weights) * self.plain.count(within))
        return own + self.mean_weight * self.plain.count_error(within) + np.where(times > within, self.swing, 0.0)


@lru_cache(maxsize=16)
def weighted_renewal(law: Competing, horizon: float, weights: tuple[float, ...]) -> WeightedRenewal:
    plain, cuts = renewal_function(law, horizon), cell_cuts(law)
    first = RunningIntegral(partial(law.weighted_density, weights), age_ladder(law, float(law.age_at(750.0))))
    mean_weight = float(first.up_to(np.array([np.inf]))[0][0])
    renewal = WeightedRenewal(law, plain.log_edges, plain.series, plain.residuals, weights, plain, first, mean_weight)
    series, residuals = [], []
    for start, end in zip(plain.log_edges[:-1], plain.log_edges[1:], strict=True):
        times = np.exp(start + (end - start) * (np.append(NODES, CHECKS) + 1) / 2)
        row, earlier, steps = convolution(renewal, times, cuts, 18)
        at_nodes, at_checks = np.split(np.bincount(row, steps * plain.count(earlier), len(times)), [len(NODES)])
        series.append(np.linalg.solve(chebyshev.chebvander(NODES, len(NODES) - 1), at_nodes))
        residuals.append(2 * np.abs(chebyshev.chebval(CHECKS, series[-1]) - at_checks).max())
    return replace(renewal, series=np.column_stack(series), residuals=np.array(residuals))
