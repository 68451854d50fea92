"""The best inspection intervals in a continuous range, by branch and bound on each option's Bellman residual.

As a function of the interval t, a run's residual f has f' = exp((Q - r) t) w for a fixed vector w, and f'' is carried
along by the same exponential, which has no negative entry. Over a cell of width h, f lies below its chord by at most
h / 4 times the integral of the positive part of f'', and the exponential's own integral bounds that. A cell is halved
until it cannot hold an improvement of more than rounding. That is a proof for the whole range, not only for a grid.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.numerics.exponentials import TransientSolution

_MAX_CELL_NUMBERS = 2_000_000
_MIN_CELLS_PER_STATE = 16
_MAX_LEVELS = 200
_CLOSE_ENOUGH = 1e-4  # of an improvement, since the search is repeated after it
_RESIDUAL, _SLOPE, _CURVATURE = range(3)

Prices = Floats | tuple[float, ...]  # of cost, downtime and failures


@dataclass(frozen=True, eq=False)
class Search:
    intervals: Floats  # by point and offer: one that would improve on the policy, or else NaN
    shortfall: Floats  # by point: the most by which any interval in the range could lower the values


def search_intervals(stack: AssetStack, ends: Floats, gain: Floats, bias: Floats, prices: Prices = (1, 0, 0)) -> Search:
    """By point, `gain` and `bias` are optimal among some intervals that include both `ends` of the range."""
    best_at, shortfall = np.full((len(bias), len(stack.asset.offers.states)), np.nan), np.zeros(len(bias))
    if stack.asset.announced.all():
        return Search(best_at, shortfall)
    residuals, chain = _Residuals(stack, gain[:, None, None], bias[:, None], *prices), stack.live_chain
    starts, width = np.broadcast_to(ends[:, :1, None], (len(bias), 1, 1)), np.diff(ends)[..., None]
    shortest, span = chain.over(ends[:, :1, None]), chain.over(width)
    left, min_time = _advanced(residuals.at_zero, shortest), residuals.effective_time(shortest)
    residuals.keep(min_time.min(axis=0) < np.inf)
    lefts, rights = residuals.by_offer(left), residuals.by_offer(_advanced(left, span))
    best, noise, states = np.zeros(best_at.shape), residuals.noise, stack.asset.offers.states
    firsts = np.flatnonzero(np.diff(states, prepend=-1))
    max_cells = max(_MIN_CELLS_PER_STATE * len(firsts), _MAX_CELL_NUMBERS // (best.size + residuals.at_zero.size))
    for _ in range(_MAX_LEVELS):
        offers, of_state = residuals.offers, np.minimum.reduceat(best, firsts, axis=1)[:, states]
        floor = np.minimum(lefts, rights) - residuals.sag(left, span) * (width / 4)
        is_open = floor < (of_state + np.minimum(_CLOSE_ENOUGH * of_state, -noise))[:, None, offers]
        is_open &= width > 1e-9 * starts
        depths, splits, goes_on = floor / -min_time[:, None, offers], is_open.any(axis=2), is_open.any(axis=(0, 1))
        # Every point splits as many cells as the one that needs most.
        order = np.argsort(np.where(splits, -depths.max(axis=2, initial=0), np.inf), axis=1)
        cells = np.arange(len(bias))[:, None], order[:, : min(splits.sum(axis=1).max(), max_cells // 2)]
        depths[cells] = np.where(goes_on, 0, depths[cells])
        shortfall = np.maximum(shortfall, depths.max(axis=(1, 2), initial=0))
        if not splits.any():
            break
        offers, width = residuals.keep(goes_on), width / 2
        starts, span = starts[cells], chain.over(width)
        left, lefts, rights = left[:, cells[0], cells[1]], lefts[cells][..., goes_on], rights[cells][..., goes_on]
        middle = _advanced(left, span)
        middles = residuals.by_offer(middle)
        least, at = middles.min(axis=1), (starts + width)[cells[0], middles.argmin(axis=1), 0]
        best_at[:, offers] = np.where(least < best[:, offers], at, best_at[:, offers])
        best[:, offers] = np.minimum(least, best[:, offers])
        starts, left = np.concatenate([starts, starts + width], axis=1), np.concatenate([left, middle], axis=2)
        lefts, rights = np.concatenate([lefts, middles], axis=1), np.concatenate([middles, rights], axis=1)
    else:
        shortfall += np.inf
    improves = (best < -2 * noise) & (best <= of_state)
    return Search(np.where(improves, best_at, np.nan), shortfall + (noise / min_time).max(axis=1))


def _advanced(cells: Floats, span: TransientSolution) -> Floats:
    """The vectors of each cell, this much later. They are by kind of vector, point, cell and state."""
    later = np.empty_like(cells)
    later[_RESIDUAL] = cells[_RESIDUAL] + cells[_SLOPE] @ span.present_time.swapaxes(-1, -2)
    later[_SLOPE:] = span.discount_factor * (cells[_SLOPE:] @ span.ending.swapaxes(-1, -2))
    return later


class _Residuals:
    """For the `offers` that are still searched: each one's residual, from the vectors of a run."""

    def __init__(
        self, stack: AssetStack, gain: Floats, bias: Floats, money: float, downtime_price: float, failure_price: float
    ) -> None:
        asset, rate, live = stack.asset, stack.discount_rate, ~stack.asset.announced
        self._per_time = rate if stack.is_discounted else np.ones((1, 1, 1))

        def derivative(vector: Floats) -> Floats:
            return (stack.rates * (vector - vector.swapaxes(1, 2))).sum(axis=2)[:, None] - rate * vector

        charge, look = gain * self._per_time, stack.inspection_duration  # the charge is per unit of present time
        stopped = money * stack.downtime_cost_rate + downtime_price - charge
        seen = money * stack.inspection_cost + stopped * stack.present_length(look) + np.exp(-rate * look) * bias
        ending = np.where(live, seen, bias)
        running = money * stack.running_cost_rate + np.where(asset.hidden, downtime_price, 0)
        slope = np.where(live, running + failure_price * stack.failure_rate - charge + derivative(ending), 0)
        self.at_zero = np.array([ending, slope, derivative(slope)])[..., live]

        self._duration = stack.work_mean(stack.present_length(stack.duration))
        terms = [
            money * stack.work_mean(stack.cost),
            stopped[:, 0] * self._duration,
            failure_price * stack.failures_by_work,
            (stack.present_chances * np.where(live, 0, bias)).sum(axis=2),
        ]
        self._fixed = sum(terms) - bias[:, 0, asset.offers.states]
        self.noise = 256 * EPSILON * (sum(map(np.abs, terms)) + np.abs(ending).max(axis=2) + np.abs(bias).max(axis=2))
        self._chances = stack.present_chances[..., live].swapaxes(1, 2)
        self.offers: Ints = np.arange(len(asset.offers.states))

    def keep(self, wanted: Mask) -> Ints:
        self.offers, self._fixed, self._chances = (
            self.offers[wanted],
            self._fixed[:, wanted],
            self._chances[..., wanted],
        )
        return self.offers

    def by_offer(self, cells: Floats) -> Floats:
        return self._fixed[:, None] + cells[_RESIDUAL] @ self._chances

    def sag(self, cells: Floats, span: TransientSolution) -> Floats:
        """At least the integral of the positive part of f'' over the span."""
        return np.maximum(cells[_CURVATURE], 0) @ span.present_time.swapaxes(-1, -2) @ self._chances

    def effective_time(self, span: TransientSolution) -> Floats:
        """By point and offer, at most what the process's rows have for any longer interval.

        Where the asset cannot run after the work the interval plays no part, and the time is given as infinite.
        """
        running = (span.present_time.sum(axis=2)[:, None] @ self._chances)[:, 0]
        return np.where(running > 0, self._per_time[:, 0] * (self._duration + running), np.inf)
