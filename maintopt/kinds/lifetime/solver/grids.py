"""The amounts of a cycle on a grid of intervals, for many laws at once.

Equation: the integrals of `cycles`, as trapezoid sums in log age. Under block replacement, the renewal equation with
M linear between equally spaced ages, solved by FFT; the first failures' departure from a line is added back, which
removes the error due to a density that is singular at 0.

Each sum has an error in the square of the step, which Richardson's extrapolation removes. All is done again with half
the points, and the difference stands for the error, as it does in `quadrature`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.solver.cycles import cycles_of
from maintopt.numerics.laws import Law, gauss_rule

PLANNED, RUNNING, FAILURES = range(3)  # rows of the amounts; each further priced mode has one more
# The cumulative hazards between which a grid runs.
_FIRST_HAZARD, _LAST_HAZARD, _LAST_REPAIR_HAZARD = 1e-9, 60.0, 1e4
_BLOCK_HAZARDS = np.geomspace(0.05, 12, 24)
_STRIDES = (1, 2, 4)
_ALIASING = 1e-12


@dataclass(frozen=True, eq=False)
class Grid:
    """`fine` is by amount, law and point, and `rough` has every other point. Both ends are points."""

    fine: Floats
    rough: Floats
    bottoms: Floats | None  # None for equal steps from 0
    tops: Floats

    def intervals(self, laws: Ints, shares: Floats) -> Floats:
        """At these shares of the way along these laws' grids."""
        if self.bottoms is None:
            return np.asarray(self.tops[laws] * shares)
        return np.asarray(self.bottoms[laws] * (self.tops[laws] / self.bottoms[laws]) ** shares)

    def shares(self, laws: Ints, intervals: Floats) -> Floats:
        if self.bottoms is None:
            return np.asarray(intervals / self.tops[laws])
        return np.asarray(np.log(intervals / self.bottoms[laws]) / np.log(self.tops[laws] / self.bottoms[laws]))


def tabulate(models: Sequence[LifetimeModel], steps: int, top: float | None = None) -> Grid:
    """For models of one strategy: up to `top`, or else as far as the best interval can lie."""
    strategy, laws = models[0].strategy, [model.law for model in models]
    discounts = np.array([[model.discount_rate] for model in models])
    bottoms = None
    if strategy == "block":
        tops = np.array([top or _block_top(model) for model in models])
        levels = _block_levels(models, tops, steps // 2, discounts)
    else:
        last = _LAST_HAZARD if strategy == "age" else _LAST_REPAIR_HAZARD
        bottoms, tops = np.transpose([_ages_at(law, last) for law in laws])
        if top:
            tops = np.minimum(tops, top) if strategy == "age" else np.full(len(laws), top)
        bottoms = np.minimum(bottoms, tops / 100)
        ages = bottoms[:, None] * np.exp(np.log(tops / bottoms)[:, None] * np.linspace(0, 1, steps + 1))
        accrued = _accrued(models, ages)
        levels = [_life_amounts(ages[:, ::at], accrued[..., ::at], discounts, strategy == "age") for at in _STRIDES]
    fine, rough = ((4 * levels[at][..., ::2] - levels[at + 1]) / 3 for at in (0, 1))
    return Grid(fine, rough, bottoms, tops)


def never_amounts(models: Sequence[LifetimeModel], steps: int, grid: Grid | None = None) -> tuple[Floats, Floats]:
    """Fine and rough, by amount and law. An age grid that is at hand is used, so that its errors cancel."""
    if models[0].strategy == "minimal-repair":
        amounts = np.transpose([[0, 1, *_repair_rates(model)] for model in models])
        return amounts, amounts
    means = np.array([math.nan if model.discount_rate else model.law.mean for model in models])
    if grid is None or grid.bottoms is None:
        if not (np.isnan(means).any() or models[0].surcharges):
            amounts = np.array([np.zeros_like(means), means, np.ones_like(means)])
            return amounts, amounts
        grid = tabulate([replace(model, strategy="age") for model in models], steps)
    rough = grid.rough[..., -1].copy()
    rough[RUNNING] = np.where(np.isnan(means), rough[RUNNING], means)  # which shows a tail that was cut short
    return grid.fine[..., -1], rough


def _repair_rates(model: LifetimeModel) -> list[float]:
    cycles = (cycles_of(replace(model, law=law)).never() for law, _ in model.priced_laws)
    return [float(cycle.failures[0] / cycle.running[0]) for cycle in cycles]


def _ages_at(law: Law, last: float) -> tuple[float, float]:
    bottom, top = law.age_at(np.array([_FIRST_HAZARD, last])).tolist()
    return max(bottom, 1e-200), min(top, 1e12 * law.mean) if last > _LAST_HAZARD else min(top, 1e100)


def _block_top(model: LifetimeModel) -> float:
    """As `BlockCycles.ladder`, with a margin, but only as far as a unit in 160,000 lasts."""
    law, ages = model.law, model.law.age_at(_BLOCK_HAZARDS)
    if model.surcharges:
        return 1.1 * float(ages[-1])
    # Discounting lowers the rate with which the hazard is compared.
    least = 0.5 if model.discount_rate else 1.0
    worse = np.flatnonzero(law.hazard(ages) * law.mean >= least)
    return 1.1 * max(float(ages[min(worse[-1] + 1, len(ages) - 1)]) if len(worse) else 0.0, law.mean)


def _accrued(models: Sequence[LifetimeModel], ages: Floats) -> Floats:
    """Cumulative hazards by priced mode, law and age."""
    rows = [[law.cumulative_hazard(at) for law, _ in model.priced_laws] for model, at in zip(models, ages, strict=True)]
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
