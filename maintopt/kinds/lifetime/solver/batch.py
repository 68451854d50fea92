"""The best intervals of many models at once, for sweeps and for draws from a fit.

Equation: as in `search` and `limits`. The cheapest dip of each cost curve is picked on the model's `Grid`, and its
lowest allowed point is found by bisection on a polynomial through the eight nearest points.

Guarantee: a model counts as solved only if the rough grid gives the same cost and interval to the tolerance, and no
other dip comes close. The rest are tried on a finer grid, and then left to `search`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.solver.costs import quietly
from maintopt.kinds.lifetime.solver.grids import Grid, never_amounts, tabulate
from maintopt.kinds.lifetime.solver.pricing import COST, COUNT, DOWNTIME, LENGTH, Batch
from maintopt.kinds.lifetime.solver.search import NEGLIGIBLE

INTERVAL, RATE, ERROR, FAILURE_RATE, DOWNTIME_SHARE = range(5)  # the rows of an answer; NaN where it is not solved
_STEPS = (1024, 4096)
_POINTS_AT_ONCE = 1 << 17
_OFFSETS = np.arange(8) - 3.5
_TO_POWERS = np.linalg.inv(np.vander(_OFFSETS, increasing=True)).T
_BISECTIONS = 34
_MARGIN = 4  # points, between a dip and an end of the grid
# The fine grid's error is about a sixteenth of its distance from the rough one. Costs are given no such credit.
_INTERVAL_CREDIT = 4
_FLOOR = 3e-9  # of the cost, for what both grids share: their first cell, and rounding in the FFT


@quietly
def best_intervals(models: Sequence[LifetimeModel], tolerance: float, interval_tolerance: float) -> Floats:
    """An answer for each model, all of one strategy."""
    return _refined(models, _STEPS, lambda some, steps: _best(some, steps, tolerance, interval_tolerance))


@quietly
def rates_at(models: Sequence[LifetimeModel], interval: float, tolerance: float) -> Floats:
    """The answer for keeping to one interval. Its failure rate and downtime are discounted as its cost is."""

    def answer(some: Sequence[LifetimeModel], steps: int) -> Floats:
        batch = Batch.of(some)
        if math.isinf(interval):
            fine, rough = map(batch.never_rates, never_amounts(batch.distinct, steps))
        else:
            grid = tabulate(batch.distinct, steps, interval)
            fine, rough = (_rates(batch.totals(each[:, batch.law_of, -1:])[..., 0]) for each in (grid.fine, grid.rough))
        found = np.array([np.full(len(some), interval), fine[COST], np.abs(fine - rough)[COST], *fine[COUNT:]])
        return np.where(_agree(fine, rough, tolerance)[COST], found, math.nan)

    return _refined(models, (_STEPS[0] // 4, *_STEPS), answer)


@quietly
def out_of_reach(models: Sequence[LifetimeModel]) -> Mask:
    """Which models have a limit that every interval misses, by more than the grid can be out."""
    batch = Batch.of(models)
    grid = tabulate(batch.distinct, _STEPS[0])
    least = _rates(batch.totals(grid.fine[:, batch.law_of, 1:])).min(axis=2)  # the first point may be 0
    least = np.minimum(least, _never(batch, grid, _STEPS[0]).fine)[COUNT:]
    # Intervals below the grid's first point have hardly any failures but the first.
    shortest = grid.intervals(batch.law_of, np.full(len(models), 4 / _STEPS[0]))[:, None] * np.geomspace(1e-30, 1, 300)
    early = [
        np.min(model.law.failure_probability(ages) / (ages + model.preventive_duration))
        for model, ages in zip(models, shortest, strict=True)
    ]
    least[0] = np.minimum(least[0], early)
    return np.asarray((least > 1.001 * batch.limits).any(axis=0))


def _refined(
    models: Sequence[LifetimeModel], sizes: Sequence[int], answer: Callable[[Sequence[LifetimeModel], int], Floats]
) -> Floats:
    found = np.full((5, len(models)), math.nan)
    has_surcharges = np.array([bool(model.surcharges) for model in models], dtype=bool)
    for steps in sizes:
        for alike in (has_surcharges, ~has_surcharges):
            left = np.flatnonzero(np.isnan(found[RATE]) & alike)
            for first in range(0, len(left), size := _POINTS_AT_ONCE // steps):
                some = left[first : first + size]
                found[:, some] = answer([models[at] for at in some.tolist()], steps)
    return found


@dataclass(frozen=True, eq=False)
class _Choice:
    """By model, an interval with its rates on the fine and the rough grid. `cost` is infinite where there is none."""

    interval: Floats
    fine: Floats
    rough: Floats
    cost: Floats

    @property
    def drift(self) -> Floats:
        return np.where(np.isfinite(self.cost), self.fine[COST] - self.rough[COST], 0.0)


def _best(models: Sequence[LifetimeModel], steps: int, tolerance: float, interval_tolerance: float) -> Floats:
    batch = Batch.of(models)
    grid = tabulate(batch.distinct, steps)
    costs = batch.allowed_costs(_rates(batch.totals(grid.fine[:, batch.law_of])))
    centres, dips, runners_up = _dips(costs)
    never = _never(batch, grid, steps)
    dip, is_pinned = _dip(batch, grid, np.where(np.isfinite(dips), centres, math.nan), interval_tolerance)
    saving_error = np.where(np.isfinite(dips), np.abs(never.drift - dip.drift), 0.0)
    is_never = never.cost <= dip.cost * (1 + NEGLIGIBLE) + saving_error
    best = _Choice(*(np.where(is_never, *pair) for pair in zip(vars(never).values(), vars(dip).values(), strict=True)))
    least = np.minimum(costs.min(axis=1), dip.cost - np.where(is_never, saving_error, 0.0))
    error = np.abs(best.drift) + np.maximum(best.cost - least, 0) + _FLOOR * best.cost
    is_sure = np.isfinite(best.cost) & (error <= tolerance * best.cost) & (is_never | is_pinned)
    # A dip that a limit cuts off falls steeply to its edge, so its nearest point says less about it.
    is_sure &= runners_up >= best.cost * (1.1 if models[0].has_limits else 1.01)
    is_sure &= _covers_all(batch, grid, costs, best.cost)
    figures, rough_figures = best.fine, best.rough
    if any(model.discount_rate for model in models):
        figures, rough_figures = _plain_rates([replace(at, discount_rate=0.0) for at in models], steps, best.interval)
    is_sure &= _agree(figures, rough_figures, 100 * interval_tolerance)[COUNT:].all(axis=0)
    return np.where(is_sure, np.array([best.interval, best.cost, error, *figures[COUNT:]]), math.nan)


def _never(batch: Batch, grid: Grid, steps: int) -> _Choice:
    fine, rough = map(batch.never_rates, never_amounts(batch.distinct, steps, grid))
    return _Choice(np.full(len(batch.law_of), math.inf), fine, rough, batch.allowed_costs(fine[..., None])[:, 0])


def _dip(batch: Batch, grid: Grid, centres: Floats, tolerance: float) -> tuple[_Choice, Mask]:
    """The lowest point near each centre that is not NaN, and whether both grids put it at the same interval."""
    (share, fine), (rough_share, rough) = _lowest(batch, grid.fine, centres), _lowest(batch, grid.rough, centres / 2)
    interval, rough_interval = (grid.intervals(batch.law_of, at) for at in (share, rough_share))
    is_pinned = np.abs(interval / rough_interval - 1) <= _INTERVAL_CREDIT * tolerance
    is_pinned &= (fine[COUNT:] <= batch.limits * (1 + 1e-8)).all(axis=0)
    return _Choice(interval, fine, rough, np.where(np.isnan(centres), math.inf, fine[COST])), is_pinned


def _covers_all(batch: Batch, grid: Grid, costs: Floats, best: Floats) -> Mask:
    """Whether nothing can be gained past the grid's end."""
    model = batch.distinct[0]
    if model.strategy == "age":
        return np.ones(len(best), dtype=bool)
    if model.strategy == "block":
        means = np.array([at.law.mean for at in batch.distinct])[batch.law_of]
        return ~np.isfinite(costs[:, -1]) | (batch.limits[0] * means >= 1)  # else a limit is met further on
    is_falling = np.isfinite(costs[:, -1]) & (costs[:, -1] < costs[:, -2])
    is_spent = np.array(
        [not at.law.wears_out or at.discount_rate * top > 40 for at, top in zip(batch.distinct, grid.tops, strict=True)]
    )
    return np.asarray(~is_falling | is_spent[batch.law_of] | (best == 0))


def _dips(costs: Floats) -> tuple[Floats, Floats, Floats]:
    """The point of each curve's lowest local minimum, its cost, and that of the next. Infinite where there is none."""
    size, rows = costs.shape[1], np.arange(len(costs))
    before, left, inner, right, after = (
        costs[:, _MARGIN + at : size - _MARGIN + at] for at in (-_MARGIN, -1, 0, 1, _MARGIN)
    )
    is_dip = (inner < left) & (inner <= right) & (inner * (1 + NEGLIGIBLE) < np.minimum(before, after))
    dips = np.where(is_dip, inner, math.inf)
    centres = dips.argmin(axis=1)
    lowest = dips[rows, centres]
    dips[rows, centres] = math.inf
    return centres + float(_MARGIN), lowest, dips.min(axis=1)


def _polynomials(batch: Batch, amounts: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Each model's totals near a point, as powers of the distance from the middle that is returned."""
    firsts = np.clip(np.nan_to_num(centres).astype(int) - 3, 0, amounts.shape[2] - len(_OFFSETS))
    near = amounts[:, batch.law_of[:, None], firsts[:, None] + np.arange(len(_OFFSETS))]
    return batch.totals(near) @ _TO_POWERS, firsts - _OFFSETS[0]


def _values(polynomials: Floats, places: Floats) -> Floats:
    return np.einsum("tmp,mp->tm", polynomials, np.vander(places, len(_OFFSETS), increasing=True))


def _lowest(batch: Batch, amounts: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Within a point of each centre, the cheapest allowed place as a share of the grid, and the rates there."""
    totals, middles = _polynomials(batch, amounts, centres)
    both = np.concatenate([totals, np.roll(totals * np.arange(len(_OFFSETS)), -1, axis=-1)])
    places, reach = centres - middles, 0.5
    for _ in range(_BISECTIONS):
        values, slopes = _values(both, places).reshape(2, 4, -1)
        rates = _rates(values)
        rising, broken = slopes[:LENGTH] > rates * slopes[LENGTH], rates[COUNT:] > batch.limits
        goes_left = np.where(broken[0], rising[COUNT], np.where(broken[1], rising[DOWNTIME], rising[COST]))
        places, reach = places + np.where(goes_left, -reach, reach), reach / 2
    places = np.where(np.abs(places + middles - centres) < 0.999, places, math.nan)
    return (places + middles) / (amounts.shape[2] - 1), _rates(_values(totals, places))


def _plain_rates(models: Sequence[LifetimeModel], steps: int, intervals: Floats) -> list[Floats]:
    """Fine and rough, at each model's own interval."""
    batch = Batch.of(models)
    grid, found = tabulate(batch.distinct, steps), []
    shares = grid.shares(batch.law_of, intervals)
    for amounts, never in zip((grid.fine, grid.rough), never_amounts(batch.distinct, steps, grid), strict=True):
        points = np.where(shares <= 1, shares, math.nan) * (amounts.shape[2] - 1)
        totals, middles = _polynomials(batch, amounts, points)
        found.append(np.where(np.isinf(intervals), batch.never_rates(never), _rates(_values(totals, points - middles))))
    return found


def _rates(totals: Floats) -> Floats:
    return np.asarray(totals[:LENGTH] / totals[LENGTH])


def _agree(fine: Floats, rough: Floats, tolerance: float) -> Mask:
    return np.asarray((fine == rough) | (np.abs(fine - rough) <= tolerance * fine))
