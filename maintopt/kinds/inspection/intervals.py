"""The best inspection intervals in a continuous range, by branch and bound on each option's Bellman residual.

As a function of the interval t, a run's residual f has f' = exp((Q - r) t) w for a fixed vector w. Its curvature is
carried along by the same exponential, which never enlarges a vector. So over a cell of width h, f lies at most
max|f''(left end)| h^2 / 8 below the lower of its ends. That is a proof for the whole range, not only for a grid.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.runs import chain_within
from maintopt.mdp.solvers.chains import Valuation
from maintopt.numerics.exponentials import TransientSolution

_MAX_CELL_NUMBERS = 2_000_000
_MAX_LEVELS = 200
_RESIDUAL, _TIME, _SLOPE, _SURVIVAL, _CURVATURE = range(5)


@dataclass(frozen=True, eq=False)
class Search:
    intervals: Floats  # those that would improve on the policy, if any
    shortfall: float  # the most by which any interval in the range could lower the values


def search_intervals(asset: Asset, valuation: Valuation, prices: Floats | tuple[float, ...] = (1, 0, 0)) -> Search:
    """`valuation` holds the optimum over `asset.intervals`, with cost, downtime and failures at these `prices`."""
    residuals = _Residuals(asset, valuation, *prices)
    if not len(residuals.states):
        return Search(np.zeros(0), 0.0)
    chain, (shortest, longest) = chain_within(asset, ~asset.announced), asset.intervals[[0, -1]]
    width, starts = longest - shortest, np.array([shortest])
    left = _advanced(residuals.at_zero[None], chain.over(shortest))
    lefts, rights = residuals.by_offer(left), residuals.by_offer(_advanced(left, chain.over(width)))
    best, best_at = np.zeros(len(residuals.states)), np.full(len(residuals.states), np.nan)
    shortfall, max_cells = 0.0, max(64, _MAX_CELL_NUMBERS // (len(best) + residuals.at_zero.size))
    for _ in range(_MAX_LEVELS):
        by_state = np.zeros(len(asset.states))
        np.minimum.at(by_state, residuals.states, best)
        floor = np.minimum(lefts, rights) - residuals.curvature(left) * width**2 / 8
        depth = (-floor / residuals.effective_time(left)).max(axis=1)
        is_open = (floor < by_state[residuals.states] - residuals.noise).any(axis=1) & (width > 1e-9 * starts)
        is_open[np.argsort(np.where(is_open, -depth, np.inf))[max_cells // 2 :]] = False
        shortfall = max(shortfall, float(depth[~is_open].max(initial=0)))
        if not is_open.any():
            break
        width /= 2
        starts, left = starts[is_open], left[is_open]
        middle = _advanced(left, chain.over(width))
        middles = residuals.by_offer(middle)
        lower = middles.min(axis=0) < best
        best_at[lower], best[lower] = starts[middles.argmin(axis=0)][lower] + width, middles.min(axis=0)[lower]
        starts, left = np.append(starts, starts + width), np.concatenate([left, middle])
        lefts, rights = np.concatenate([lefts[is_open], middles]), np.concatenate([middles, rights[is_open]])
    else:
        shortfall = np.inf
    improves = (best < -2 * residuals.noise) & (best <= by_state[residuals.states])
    return Search(np.unique(best_at[improves]), shortfall + float((residuals.noise / residuals.min_time).max()))


def _advanced(cells: Floats, span: TransientSolution) -> Floats:
    """The vectors of each cell, this much later."""
    later = np.empty_like(cells)
    later[:, :_SLOPE] = cells[:, :_SLOPE] + cells[:, _SLOPE:_CURVATURE] @ span.present_time.T
    later[:, _SLOPE:] = span.discount_factor * (cells[:, _SLOPE:] @ span.ending.T)
    return later


class _Residuals:
    """For each offered action after which the asset may run: its residual, from the vectors of a run."""

    def __init__(
        self, asset: Asset, valuation: Valuation, money: float, downtime_price: float, failure_price: float
    ) -> None:
        rate, live, values = asset.discount_rate, ~asset.announced, valuation.bias
        charge = valuation.gain * (rate or 1.0)  # per unit of present time
        stopped = money * asset.downtime_cost_rate + downtime_price - charge
        look = asset.inspection_duration
        seen = money * asset.inspection_cost + stopped * asset.present_length(look) + np.exp(-rate * look) * values
        ending = np.where(live, seen, values)
        running = money * asset.running_cost_rate + downtime_price * asset.hidden + failure_price * asset.failure_rate
        slope = (running - charge + (asset.rates * (ending - ending[:, None])).sum(axis=1) - rate * ending) * live
        curvature = (asset.rates * (slope - slope[:, None])).sum(axis=1) - rate * slope
        self.at_zero = np.array([ending, 0.0 * live, slope, 1.0 * live, curvature])[:, live]

        offers = asset.offers
        runs = offers.chances[:, live].any(axis=1)
        chances = offers.chances * np.exp(-rate * offers.duration)
        duration = offers.mean(asset.present_length(offers.duration))
        terms = [
            money * offers.mean(offers.cost),
            stopped * duration,
            failure_price * asset.failures_by_work,
            chances @ (values * ~live),
        ]
        self.states, self._chances = offers.states[runs], chances[runs][:, live]
        self._fixed, self._duration = (sum(terms) - values[offers.states])[runs], duration[runs]
        self._per_time = rate or 1.0
        sizes = np.abs(terms).sum(axis=0) + np.abs(ending).max() + np.abs(values).max()
        self.noise = 256 * EPSILON * sizes[runs]
        # Only the states that a run can reach bend its residual.
        reach, steps = self._chances > 0, np.eye(live.sum()) + asset.rates[np.ix_(live, live)]
        while not np.array_equal(reach, further := reach @ (steps > 0)):
            reach = further
        self._reach, self._reach_of = np.unique(reach, axis=0, return_inverse=True)
        shortest = chain_within(asset, live).over(asset.intervals[0])
        self.min_time = self.effective_time(_advanced(self.at_zero[None], shortest))[0]

    def by_offer(self, cells: Floats) -> Floats:
        return self._fixed + cells[:, _RESIDUAL] @ self._chances.T

    def curvature(self, cells: Floats) -> Floats:
        sizes = np.abs(cells[:, _CURVATURE])
        return np.transpose([sizes[:, reach].max(axis=1) for reach in self._reach])[:, self._reach_of.ravel()]

    def effective_time(self, cells: Floats) -> Floats:
        """At most what the process's rows have for any longer interval."""
        return self._per_time * (self._duration + cells[:, _TIME] @ self._chances.T)
