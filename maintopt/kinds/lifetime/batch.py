"""The best intervals of many models at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.batch import Outcomes, condensed
from maintopt.base.options import SolveOptions
from maintopt.base.results import DRAWS, Drawn
from maintopt.errors import MaintoptError
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.optimise import NEGLIGIBLE
from maintopt.kinds.lifetime.schema import LifetimeTemplate
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.kinds.lifetime.strategies import cycles_of, quietly
from maintopt.numerics.distributions import Distribution, gauss_rule
from maintopt.scenario.parameters import UnevenBatchError
from maintopt.scenario.scenario import Scenario

# The amounts of a cycle on a grid of intervals, for many laws at once.
#
# Equation: the integrals of `cycles`, as trapezoid sums in log age. Under block replacement, the renewal equation with
# M linear between equally spaced ages, solved by FFT; the first failures' departure from a line is added back, which
# removes the error due to a density that is singular at 0.
#
# Each sum has an error in the square of the step, which Richardson's extrapolation removes. All is done again with half
# the points, and the difference stands for the error, as it does in `quadrature`.


PLANNED, RUNNING, FAILURES = range(3)  # rows of the amounts; each further priced mode has one more
# The cumulative hazards between which a grid runs.
_FIRST_HAZARD, _LAST_HAZARD, _LAST_REPAIR_HAZARD = 1e-9, 60.0, 1e4
_BLOCK_HAZARDS = np.geomspace(0.05, 12, 24)
_STRIDES = (1, 2, 4)
_ALIASING = 1e-12


@dataclass(frozen=True, eq=False)
class AgeGrid:
    """`fine` is by amount, law and point, and `rough` has every other point. Both ends are points."""

    fine: Floats
    rough: Floats
    bottoms: Floats | None  # None for equal steps from 0
    tops: Floats

    def intervals(self, distributions: Ints, shares: Floats) -> Floats:
        """At these shares of the way along these laws' grids."""
        if self.bottoms is None:
            return np.asarray(self.tops[distributions] * shares)
        return np.asarray(
            self.bottoms[distributions] * (self.tops[distributions] / self.bottoms[distributions]) ** shares
        )

    def shares(self, distributions: Ints, intervals: Floats) -> Floats:
        if self.bottoms is None:
            return np.asarray(intervals / self.tops[distributions])
        return np.asarray(
            np.log(intervals / self.bottoms[distributions])
            / np.log(self.tops[distributions] / self.bottoms[distributions])
        )


def tabulate(models: Sequence[LifetimeModel], steps: int, top: float | None = None) -> AgeGrid:
    """For models of one strategy: up to `top`, or else as far as the best interval can lie."""
    strategy, distributions = models[0].strategy, [model.distribution for model in models]
    discounts = np.array([[model.discount_rate] for model in models])
    bottoms = None
    if strategy == "block":
        tops = np.array([top or _block_top(model) for model in models])
        levels = _block_levels(models, tops, steps // 2, discounts)
    else:
        last = _LAST_HAZARD if strategy == "age" else _LAST_REPAIR_HAZARD
        bottoms, tops = np.transpose([_ages_at(distribution, last) for distribution in distributions])
        if top:
            tops = np.minimum(tops, top) if strategy == "age" else np.full(len(distributions), top)
        bottoms = np.minimum(bottoms, tops / 100)
        ages = bottoms[:, None] * np.exp(np.log(tops / bottoms)[:, None] * np.linspace(0, 1, steps + 1))
        accrued = _accrued(models, ages)
        levels = [_life_amounts(ages[:, ::at], accrued[..., ::at], discounts, strategy == "age") for at in _STRIDES]
    fine, rough = ((4 * levels[at][..., ::2] - levels[at + 1]) / 3 for at in (0, 1))
    return AgeGrid(fine, rough, bottoms, tops)


def never_amounts(models: Sequence[LifetimeModel], steps: int, grid: AgeGrid | None = None) -> tuple[Floats, Floats]:
    """Fine and rough, by amount and law. An age grid that is at hand is used, so that its errors cancel."""
    if models[0].strategy == "minimal-repair":
        amounts = np.transpose([[0, 1, *_repair_rates(model)] for model in models])
        return amounts, amounts
    means = np.array([math.nan if model.discount_rate else model.distribution.mean for model in models])
    if grid is None or grid.bottoms is None:
        if not (np.isnan(means).any() or models[0].surcharges):
            amounts = np.array([np.zeros_like(means), means, np.ones_like(means)])
            return amounts, amounts
        grid = tabulate([replace(model, strategy="age") for model in models], steps)
    rough = grid.rough[..., -1].copy()
    rough[RUNNING] = np.where(np.isnan(means), rough[RUNNING], means)  # which shows a tail that was cut short
    return grid.fine[..., -1], rough


def _repair_rates(model: LifetimeModel) -> list[float]:
    cycles = (
        cycles_of(replace(model, distribution=distribution)).never() for distribution, _ in model.priced_distributions
    )
    return [float(cycle.failures[0] / cycle.running[0]) for cycle in cycles]


def _ages_at(distribution: Distribution, last: float) -> tuple[float, float]:
    bottom, top = distribution.age_at(np.array([_FIRST_HAZARD, last])).tolist()
    return max(bottom, 1e-200), min(top, 1e12 * distribution.mean) if last > _LAST_HAZARD else min(top, 1e100)


def _block_top(model: LifetimeModel) -> float:
    """As `BlockCycles.ladder`, with a margin, but only as far as a unit in 160,000 lasts."""
    distribution, ages = model.distribution, model.distribution.age_at(_BLOCK_HAZARDS)
    if model.surcharges:
        return 1.1 * float(ages[-1])
    # Discounting lowers the rate with which the hazard is compared.
    least = 0.5 if model.discount_rate else 1.0
    worse = np.flatnonzero(distribution.hazard(ages) * distribution.mean >= least)
    return 1.1 * max(float(ages[min(worse[-1] + 1, len(ages) - 1)]) if len(worse) else 0.0, distribution.mean)


def _accrued(models: Sequence[LifetimeModel], ages: Floats) -> Floats:
    """Cumulative hazards by priced mode, law and age."""
    rows = [
        [distribution.cumulative_hazard(at) for distribution, _ in model.priced_distributions]
        for model, at in zip(models, ages, strict=True)
    ]
    return np.swapaxes(np.array(rows), 0, 1)


def _first_failures(accrued: Floats) -> Floats:
    """The chance of having failed by each mode. Within a step, the modes share as their hazards do."""
    total = accrued.sum(axis=0)
    failed = -np.expm1(-total)
    if len(accrued) == 1:
        return failed[None]
    shares = np.nan_to_num(np.diff(accrued, prepend=0) / np.diff(total, prepend=0), nan=1 / len(accrued))
    return np.cumsum(shares * np.diff(failed, prepend=0), axis=-1)


def _discounted(counts: Floats, factors: Floats) -> Floats:
    """The integral of the factor over the counts, by trapezoids."""
    means = (factors + np.concatenate([np.ones((len(factors), 1)), factors[:, :-1]], axis=1)) / 2
    return np.cumsum(np.diff(counts, prepend=0) * means, axis=-1)


def _running(ages: Floats, discounts: Floats) -> Floats:
    return np.where(discounts > 0, -np.expm1(-discounts * ages) / discounts, ages)


def _life_amounts(ages: Floats, accrued: Floats, discounts: Floats, failure_ends_cycle: bool) -> Floats:
    factors = np.exp(-discounts * ages) if discounts.any() else np.ones_like(ages)
    failures = _first_failures(accrued) if failure_ends_cycle else accrued
    if discounts.any():
        failures = _discounted(failures, factors)
    if not failure_ends_cycle:
        return np.array([factors, _running(ages, discounts), *failures])
    survival = np.exp(-accrued.sum(axis=0))
    return np.array([factors * survival, _discounted(_running(ages, discounts), survival), *failures])


def _block_levels(models: Sequence[LifetimeModel], tops: Floats, steps: int, discounts: Floats) -> list[Floats]:
    nodes, weights = gauss_rule(8)
    halves = np.linspace(0, 1, 2 * steps + 1)
    # The first cell, where the law may be singular, gets a rule of its own that is crowded towards 0.
    shares = np.concatenate([halves, *(stride / steps * nodes**3 for stride in _STRIDES)])
    accrued, levels = _accrued(models, tops[:, None] * shares), []
    for stride, early in zip(_STRIDES, np.split(accrued[..., len(halves) :], len(_STRIDES), axis=-1), strict=True):
        first_mean = _first_failures(early) @ (3 * nodes**2 * weights)
        counts = _renewals(_first_failures(accrued[..., : len(halves) : stride]), first_mean)
        ages = tops[:, None] * halves[:: 2 * stride]
        factors = np.exp(-discounts * ages)
        failures = _discounted(counts, factors) if discounts.any() else counts
        levels.append(np.array([factors, _running(ages, discounts), *failures]))
    return levels


def _renewals(first: Floats, first_mean: Floats) -> Floats:
    """Each mode's failures at the ends of the cells, from its first failures at their ends and middles."""
    ends, middles = first[..., ::2], first[..., 1::2]
    chords = (ends[..., 1:] + ends[..., :-1]) / 2
    means = (chords + 2 * middles) / 3
    means[..., 0] = first_mean
    # A mode's repeat failures are its first ones, convolved with the renewals of all modes.
    size = 3 * middles.shape[-1]
    damping = _ALIASING ** (np.arange(ends.shape[-1]) / size)  # so that what wraps round is negligible

    def transform(sequence: Floats) -> np.ndarray:
        return np.fft.rfft(sequence * damping[: sequence.shape[-1]], size)

    kernel = transform(np.diff(means.sum(axis=0), prepend=0))
    defects = transform(means - chords) * transform(np.diff(ends.sum(axis=0), prepend=0))
    repeats = np.fft.irfft((transform(ends) * kernel + defects) / (1 - kernel), size)
    return np.asarray(ends + repeats[..., : ends.shape[-1]] / damping)


# From the amounts on a grid to the totals of many models' cycles, each at its own prices.


COST, COUNT, DOWNTIME, LENGTH = range(4)  # the rows of a cycle's totals; COUNT is of failures


@dataclass(frozen=True, eq=False)
class Batch:
    """Models of one strategy. Those with the same law and discount share a row of the grid."""

    distinct: list[LifetimeModel]
    distribution_of: Ints
    prices: Floats  # by model, total and amount
    limits: Floats  # the most failures and downtime per time unit, by model

    @classmethod
    def of(cls, models: Sequence[LifetimeModel]) -> Batch:
        rows: dict[object, tuple[int, LifetimeModel]] = {}
        distribution_of = [rows.setdefault((at.distribution, at.discount_rate), (len(rows), at))[0] for at in models]
        limits = [
            (math.inf if at.max_failure_rate is None else at.max_failure_rate, 1 - (at.min_availability or -1))
            for at in models
        ]
        return cls([at for _, at in rows.values()], np.array(distribution_of), _prices(models), np.transpose(limits))

    def totals(self, amounts: Floats) -> Floats:
        """From amounts by amount, model and point, to totals by total, model and point."""
        return np.swapaxes(self.prices @ np.swapaxes(amounts, 0, 1), 0, 1)

    def allowed_costs(self, rates: Floats) -> Floats:
        """By model and point; infinite where a limit is broken."""
        return np.where((rates[COUNT:] <= self.limits[..., None]).all(axis=0), rates[COST], math.inf)

    def never_rates(self, amounts: Floats) -> Floats:
        """Cost, failures and downtime per time unit. What is free stays free, however often it happens."""
        totals = np.where(self.prices == 0, 0.0, self.prices * amounts.T[self.distribution_of, None]).sum(axis=2).T
        return np.asarray(totals[:LENGTH] / totals[LENGTH])


def _prices(models: Sequence[LifetimeModel]) -> Floats:
    columns = [
        (at.preventive_cost, at.downtime_cost_rate, at.discount_rate, at.preventive_duration, at.failure_duration)
        for at in models
    ]
    planned_cost, downtime_price, discount, *durations = np.transpose(columns)
    planned_stop, failure_stop = (np.where(discount > 0, -np.expm1(-discount * at) / discount, at) for at in durations)
    failure_costs = np.array([[cost for _, cost in model.priced_distributions] for model in models])
    prices = np.zeros((len(models), 4, FAILURES + failure_costs.shape[1]))
    prices[:, DOWNTIME, PLANNED], prices[:, DOWNTIME, FAILURES:] = planned_stop, failure_stop[:, None]
    prices[:, COST] = downtime_price[:, None] * prices[:, DOWNTIME]
    prices[:, COST, PLANNED] += planned_cost
    prices[:, COST, FAILURES:] += failure_costs
    prices[:, COUNT, FAILURES:] = 1
    prices[:, LENGTH] = prices[:, DOWNTIME]
    prices[:, LENGTH, RUNNING] = 1
    return prices


# The best intervals of many models at once, for sweeps and for draws from a fit.
#
# Equation: as in `search` and `limits`. The cheapest dip of each cost curve is picked on the model's `Grid`, and its
# lowest allowed point is found by bisection on a polynomial through the eight nearest points.
#
# Guarantee: a model counts as solved only if the rough grid gives the same cost and interval to the tolerance, and no
# other dip comes close. The rest are tried on a finer grid, and then left to `search`.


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
            fine, rough = (
                _rates(batch.totals(each[:, batch.distribution_of, -1:])[..., 0]) for each in (grid.fine, grid.rough)
            )
        found = np.array([np.full(len(some), interval), fine[COST], np.abs(fine - rough)[COST], *fine[COUNT:]])
        return np.where(_agree(fine, rough, tolerance)[COST], found, math.nan)

    return _refined(models, (_STEPS[0] // 4, *_STEPS), answer)


@quietly
def out_of_reach(models: Sequence[LifetimeModel]) -> Mask:
    """Which models have a limit that every interval misses, by more than the grid can be out."""
    batch = Batch.of(models)
    grid = tabulate(batch.distinct, _STEPS[0])
    least = _rates(batch.totals(grid.fine[:, batch.distribution_of, 1:])).min(axis=2)  # the first point may be 0
    least = np.minimum(least, _never(batch, grid, _STEPS[0]).fine)[COUNT:]
    # Intervals below the grid's first point have hardly any failures but the first.
    shortest = grid.intervals(batch.distribution_of, np.full(len(models), 4 / _STEPS[0]))[:, None] * np.geomspace(
        1e-30, 1, 300
    )
    early = [
        np.min(model.distribution.failure_probability(ages) / (ages + model.preventive_duration))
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
    costs = batch.allowed_costs(_rates(batch.totals(grid.fine[:, batch.distribution_of])))
    centres, minima, runners_up = _local_minima(costs)
    never = _never(batch, grid, steps)
    minimum, is_bracketed = _local_minimum(
        batch, grid, np.where(np.isfinite(minima), centres, math.nan), interval_tolerance
    )
    saving_error = np.where(np.isfinite(minima), np.abs(never.drift - minimum.drift), 0.0)
    is_never = never.cost <= minimum.cost * (1 + NEGLIGIBLE) + saving_error
    best = _Choice(
        *(np.where(is_never, *pair) for pair in zip(vars(never).values(), vars(minimum).values(), strict=True))
    )
    least = np.minimum(costs.min(axis=1), minimum.cost - np.where(is_never, saving_error, 0.0))
    error = np.abs(best.drift) + np.maximum(best.cost - least, 0) + _FLOOR * best.cost
    is_sure = np.isfinite(best.cost) & (error <= tolerance * best.cost) & (is_never | is_bracketed)
    # A dip that a limit cuts off falls steeply to its edge, so its nearest point says less about it.
    is_sure &= runners_up >= best.cost * (1.1 if models[0].has_limits else 1.01)
    is_sure &= _covers_all(batch, grid, costs, best.cost)
    figures, rough_figures = best.fine, best.rough
    if any(model.discount_rate for model in models):
        figures, rough_figures = _plain_rates([replace(at, discount_rate=0.0) for at in models], steps, best.interval)
    is_sure &= _agree(figures, rough_figures, 100 * interval_tolerance)[COUNT:].all(axis=0)
    return np.where(is_sure, np.array([best.interval, best.cost, error, *figures[COUNT:]]), math.nan)


def _never(batch: Batch, grid: AgeGrid, steps: int) -> _Choice:
    fine, rough = map(batch.never_rates, never_amounts(batch.distinct, steps, grid))
    return _Choice(
        np.full(len(batch.distribution_of), math.inf), fine, rough, batch.allowed_costs(fine[..., None])[:, 0]
    )


def _local_minimum(batch: Batch, grid: AgeGrid, centres: Floats, tolerance: float) -> tuple[_Choice, Mask]:
    """The lowest point near each centre that is not NaN, and whether both grids put it at the same interval."""
    (share, fine), (rough_share, rough) = _lowest(batch, grid.fine, centres), _lowest(batch, grid.rough, centres / 2)
    interval, rough_interval = (grid.intervals(batch.distribution_of, at) for at in (share, rough_share))
    is_bracketed = np.abs(interval / rough_interval - 1) <= _INTERVAL_CREDIT * tolerance
    is_bracketed &= (fine[COUNT:] <= batch.limits * (1 + 1e-8)).all(axis=0)
    return _Choice(interval, fine, rough, np.where(np.isnan(centres), math.inf, fine[COST])), is_bracketed


def _covers_all(batch: Batch, grid: AgeGrid, costs: Floats, best: Floats) -> Mask:
    """Whether nothing can be gained past the grid's end."""
    model = batch.distinct[0]
    if model.strategy == "age":
        return np.ones(len(best), dtype=bool)
    if model.strategy == "block":
        means = np.array([at.distribution.mean for at in batch.distinct])[batch.distribution_of]
        return ~np.isfinite(costs[:, -1]) | (batch.limits[0] * means >= 1)  # else a limit is met further on
    is_falling = np.isfinite(costs[:, -1]) & (costs[:, -1] < costs[:, -2])
    is_spent = np.array(
        [
            not at.distribution.wears_out or at.discount_rate * top > 40
            for at, top in zip(batch.distinct, grid.tops, strict=True)
        ]
    )
    return np.asarray(~is_falling | is_spent[batch.distribution_of] | (best == 0))


def _local_minima(costs: Floats) -> tuple[Floats, Floats, Floats]:
    """The point of each curve's lowest local minimum, its cost, and that of the next. Infinite where there is none."""
    size, rows = costs.shape[1], np.arange(len(costs))
    before, left, inner, right, after = (
        costs[:, _MARGIN + at : size - _MARGIN + at] for at in (-_MARGIN, -1, 0, 1, _MARGIN)
    )
    is_minimum = (inner < left) & (inner <= right) & (inner * (1 + NEGLIGIBLE) < np.minimum(before, after))
    minima = np.where(is_minimum, inner, math.inf)
    centres = minima.argmin(axis=1)
    lowest = minima[rows, centres]
    minima[rows, centres] = math.inf
    return centres + float(_MARGIN), lowest, minima.min(axis=1)


def _polynomials(batch: Batch, amounts: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Each model's totals near a point, as powers of the distance from the middle that is returned."""
    firsts = np.clip(np.nan_to_num(centres).astype(int) - 3, 0, amounts.shape[2] - len(_OFFSETS))
    near = amounts[:, batch.distribution_of[:, None], firsts[:, None] + np.arange(len(_OFFSETS))]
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
    shares = grid.shares(batch.distribution_of, intervals)
    for amounts, never in zip((grid.fine, grid.rough), never_amounts(batch.distinct, steps, grid), strict=True):
        points = np.where(shares <= 1, shares, math.nan) * (amounts.shape[2] - 1)
        totals, middles = _polynomials(batch, amounts, points)
        found.append(np.where(np.isinf(intervals), batch.never_rates(never), _rates(_values(totals, points - middles))))
    return found


def _rates(totals: Floats) -> Floats:
    return np.asarray(totals[:LENGTH] / totals[LENGTH])


def _agree(fine: Floats, rough: Floats, tolerance: float) -> Mask:
    return np.asarray((fine == rough) | (np.abs(fine - rough) <= tolerance * fine))


# The points of a sweep, and the draws from a fit, solved together.


# Percentiles of 200 draws are themselves known to a few per cent, so a draw needs no more digits than these.
_DRAW_TOLERANCE, _DRAW_INTERVAL_TOLERANCE = 1e-4, 1e-3


def solve_batch(
    scenario: Scenario[LifetimeModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
) -> None:
    if not (built := _swept_models(scenario, swept)):
        return
    models = list(built.values())
    found = best_intervals(models, options.tolerance, options.tolerance)
    worth = _worth(models)
    numbers = {
        "objective": scenario.criterion.sign * found[RATE] * worth + 0.0,
        "error_bound": found[ERROR] * worth,
        **{name: np.where(np.isfinite(each), each, math.nan) for name, each in _figures(found).items()},
    }
    for is_planned in (True, False):
        if (some := np.isfinite(numbers["objective"]) & (np.isfinite(found[INTERVAL]) == is_planned)).any():
            code = into.code_of(condensed(models[0].decisions(is_planned=is_planned)))
            into.put(np.array(list(built))[some], {name: each[some] for name, each in numbers.items()}, code)


def _swept_models(
    scenario: Scenario[LifetimeModel, LifetimeTemplate], swept: Mapping[str, Floats]
) -> dict[int, LifetimeModel]:
    with suppress(UnevenBatchError), np.errstate(all="ignore"):
        return dict(scenario.template.build_each(scenario.batch_context(swept)))
    # A number that a fit holds fixed is swept, so each point has a fit of its own.
    models = {}
    for point, values in enumerate(np.transpose(list(swept.values())).tolist()):
        with suppress(MaintoptError):  # it is tried again alone, and its fault is kept then
            models[point] = scenario.changed(dict(zip(swept, values, strict=True)), with_baselines=False).model
    return models


def solve_draws(scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> dict[int, Drawn]:
    built = {}
    for draw in range(DRAWS):
        with suppress(MaintoptError):  # it is tried again alone, and counted then
            built[draw] = scenario.changed(draw=draw).model
    models, model = list(built.values()), solution.model
    if not models:
        return {}
    best = best_intervals(models, _DRAW_TOLERANCE, _DRAW_INTERVAL_TOLERANCE)
    followed = rates_at(models, solution.interval or math.inf, _DRAW_TOLERANCE)
    compared = {rule.name for rule in solution.baselines}
    rules = {rule.name: _rule_rates(models, rule) for rule in model.rules if rule.name in compared}
    if model.recorded:
        rules[model.recorded.name] = np.array([model.recorded.cost_rate(each) for each in models])
    breaks = followed[DOWNTIME_SHARE] > 1 - (model.min_availability or 0)
    if model.max_failure_rate is not None:
        breaks |= followed[FAILURE_RATE] > model.max_failure_rate
    worth, figures = scenario.criterion.sign * _worth(models), _figures(best)
    is_solved = ~np.isnan(best[RATE] + followed[RATE] + sum(rules.values()))
    hopeless = np.flatnonzero(np.isnan(best[RATE]) & np.isfinite(followed[RATE]) & model.has_limits)
    if len(hopeless):
        hopeless = hopeless[out_of_reach([models[at] for at in hopeless.tolist()])]
    draws = list(built)
    return {draws[at]: Drawn(followed=float(followed[RATE, at] * worth[at])) for at in hopeless.tolist()} | {
        draw: Drawn(
            followed=float(followed[RATE, at] * worth[at]),
            objective=float(best[RATE, at] * worth[at]),
            error_bound=float((best[ERROR, at] + followed[ERROR, at]) * abs(worth[at])),
            baselines={name: float(rates[at] * worth[at]) for name, rates in rules.items() if math.isfinite(rates[at])},
            figures={name: float(each[at]) for name, each in figures.items()},
            decisions=model.decisions(is_planned=math.isfinite(best[INTERVAL, at])),
            breaks_limit=bool(breaks[at]),
        )
        for at, draw in enumerate(draws)
        if is_solved[at]
    }


def _rule_rates(models: Sequence[LifetimeModel], rule: IntervalRule) -> Floats:
    return np.asarray(rates_at([model.under(rule) for model in models], rule.interval, _DRAW_TOLERANCE)[RATE])


def _worth(models: Sequence[LifetimeModel]) -> Floats:
    """The objective of a cost rate of 1."""
    return 1 / np.array([model.discount_rate or 1.0 for model in models])


def _figures(found: Floats) -> dict[str, Floats]:
    return {"interval": found[INTERVAL], "availability": 1 - found[DOWNTIME_SHARE], "failure_rate": found[FAILURE_RATE]}
