"""The cost of a given rule, and the best of three simple families: a fixed interval, an age, and run to failure."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import NoAnswerError
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, Intervals, Rule
from maintopt.kinds.degradation.solver import search
from maintopt.kinds.degradation.solver.chain import convolve, long_run_on
from maintopt.kinds.degradation.solver.steps import (
    FAILED_FOR_GOOD,
    FAILURES,
    INSPECTIONS,
    TIME,
    Grid,
    build_grid,
    one_step,
    prices,
)


def long_run(model: DegradationModel, rule: Rule, accuracy: float | Grid) -> Floats:
    """The five amounts per unit of time: on a grid that is given, or on one that gives their cost to a tolerance.

    Raises NoAnswerError if none does.
    """
    if model.never_ends and math.inf in rule.intervals:
        return FAILED_FOR_GOOD
    if not rule.inspects:
        cycle = _by_age(model, np.array(rule.intervals[:1]))[:, 0]
        return cycle / cycle[TIME]
    if isinstance(accuracy, Grid):
        return long_run_on(accuracy, rule)
    intervals, rates = np.setdiff1d(rule.intervals, REPLACE), []
    for cells in search.grid_sizes(model):
        if len(intervals) * cells > search.MAX_ENTRIES:
            break
        found = long_run_on(build_grid(model, intervals, cells), rule)
        rates.append(float(prices(model) @ found))
        if search.grid_error(rates) <= accuracy * rates[-1]:
            return found
    raise NoAnswerError(f"The finest grid of levels does not give a rule's cost to the tolerance of {accuracy:g}.")


def rate_of(model: DegradationModel, rule: Rule, accuracy: float | Grid) -> float:
    return float(prices(model) @ long_run(model, rule, accuracy))


def _by_age(model: DegradationModel, ages: Floats) -> Floats:
    """The amounts of a cycle, by age. They need no grid."""
    amounts = one_step(model, ages, np.ones(1))[0][..., 0]
    failures_found = amounts[FAILURES] if model.hidden else 0.0
    amounts = np.vstack([amounts, amounts[INSPECTIONS] - failures_found])
    amounts[INSPECTIONS] = 0
    return amounts


def best_age(model: DegradationModel, tolerance: float) -> Rule:
    """Replacement at the best age, which may be any, with no inspection."""

    def rates(ages: Floats) -> Floats:
        cycles = _by_age(model, ages)
        return prices(model) @ cycles / cycles[TIME]

    life, oldest = model.mean_life, model.longest_life
    age, rate = _best_interval(Intervals(np.array([life * 1e-6, oldest]), continuous=True), life, rates, tolerance / 10)
    return Rule.by_age(age if rate < (1 - tolerance) * rate_of(model, Rule.fixed(math.inf), tolerance) else math.inf)


def best_fixed(model: DegradationModel, cells: int, tolerance: float, *, replaces: bool = True) -> Rule:
    """The best of the finite intervals on offer, with the best limit or with none, as a grid of `cells` finds it."""
    limits: dict[float, float] = {}

    def rates(intervals: Floats) -> Floats:
        pieces = np.array_split(intervals, min(len(intervals), 1 + len(intervals) * cells // 500_000))
        found = [_best_limits(build_grid(model, piece, cells), replaces) for piece in pieces]
        least, limit = np.hstack(found)
        limits.update(zip(intervals.tolist(), limit.tolist(), strict=True))
        return least

    interval, _ = _best_interval(replace(model.intervals, never=False), model.mean_life, rates, tolerance)
    return Rule.fixed(interval, limits[interval])


def _best_interval(
    offered: Intervals, life: float, rates_at: Callable[[Floats], Floats], tolerance: float
) -> tuple[float, float]:
    tried = search.first_intervals(offered, life)
    rates = rates_at(tried)
    while True:
        fresh, untried = search.better_intervals(offered, tried, rates[:, None], rates.min(keepdims=True), np.ones(1))
        if untried <= tolerance * rates.min() or not len(fresh):
            return float(tried[rates.argmin()]), float(rates.min())
        tried, order = np.unique(np.append(tried, fresh), return_index=True)
        rates = np.append(rates, rates_at(fresh))[order]


def _best_limits(grid: Grid, replaces: bool) -> Floats:
    """For each interval kept throughout, the least rate and the limit that gives it.

    Wear only grows, so a limit does not change the visits below it, and running sums give every limit's cost at once.
    """
    visits = _renewal_series(grid.kernel)
    visits = np.hstack([visits, (visits * grid.to_last).sum(axis=1, keepdims=True)])
    going_on = np.hstack([np.cumsum(grid.kernel, axis=1)[:, ::-1] + grid.to_last, np.zeros((len(visits), 1))])
    replaced = np.maximum(1 - np.cumsum(visits * (1 - going_on), axis=1), 0)
    cost = np.cumsum(visits * grid.costs, axis=1) + grid.prices[-1] * replaced
    rates = cost / np.cumsum(visits * grid.amounts[TIME], axis=1)
    if not replaces:
        return np.array([rates[:, -1], np.ones(len(rates))])
    # Where a stretch of limits is as good as the best, take its middle, which is furthest from any surprise.
    least = rates.min(axis=1)
    is_best = rates <= least[:, None] * (1 + 1e-9)
    first, last = is_best.argmax(axis=1), grid.cells - is_best[:, ::-1].argmax(axis=1)
    middle = np.where(is_best[np.arange(len(rates)), (first + last) // 2], (first + last) // 2, first)
    return np.array([least, np.where(is_best[:, -1], 1.0, (middle + 0.5) / grid.cells)])


def _renewal_series(kernel: Floats) -> Floats:
    """The power series 1 / (1 - kernel) for each row, by Newton's iteration, which doubles the terms that are right."""
    series = np.ones((len(kernel), 1))
    while (known := series.shape[1]) < kernel.shape[1]:
        sent = convolve(kernel[:, : 2 * known], series, 2 * known)[:, known:]
        series = np.hstack([series, convolve(sent, series, 2 * known)[:, :known]])
    return series
