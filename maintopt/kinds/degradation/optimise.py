"""The best rule for a measured level, the cost of a given rule, and the best fixed interval and age to compare with."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import NoAnswerError
from maintopt.kinds.degradation.bands import bands, best_options, best_under_error, with_bars
from maintopt.kinds.degradation.grid import (
    FAILED_FOR_GOOD,
    FAILURES,
    INSPECTIONS,
    MAX_ENTRIES,
    TIME,
    LevelGrid,
    better_intervals,
    build_grid,
    convolve,
    first_intervals,
    grid_error,
    grid_sizes,
    ladder,
    long_run_on,
    look_ahead,
    one_step,
    prices,
    reach,
    totals_from,
    visits_from,
)
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule, Intervals, Optimum, rate_weights

ROUGH_TOLERANCE = 1e-3
_MIN_ROUGH_CELLS, _MAX_SEARCH_CELLS = 128, 4096
_FIRST_AGES = 32
_INTERVALS_UNDER_ERROR = 4  # the best with exact readings, among which a fixed one is chosen
_BARRED = 1e150  # as a rate
_YOUNGEST = 1e-6  # of the mean life: the least age that is tried
_TIE = 1e-11  # of a cycle's cost: what rounding can do
# The shares of the tolerance that may be spent on intervals or ages not tried, and on having fewer bands.
_FOR_INTERVALS, _FOR_AGES, _FOR_BANDS = 0.4, 0.1, 0.3


@dataclass(frozen=True, eq=False)
class _Solved:
    """The optimum of one grid. `options` holds h by interval and node, with replacement as its last row."""

    grid: LevelGrid
    policy: Ints
    options: Floats
    rate: float
    cycle: float
    iterations: int

    @property
    def choices(self) -> Floats:
        return np.append(self.grid.intervals, REPLACE)[self.policy]


def best_rule(
    model: DegradationModel, tolerance: float, max_iterations: int, start: InspectionRule | None = None
) -> Optimum:
    """The best rule, by policy iteration on finer and finer grids.

    With h the cost of wear x over that of a new unit, and g the gain (under discounting, r times the value of a new
    unit):

        h(x) = min(preventive cost, min over t of [cost(x, t) - g time(x, t) + exp(-r t) E(h(x + X(t)); not failed)])

    and h(0) = 0. On one grid, policy iteration ends with that grid's exact optimum (Puterman 2005, 11.4). The grid is
    then doubled until the answers agree to the tolerance, so the error bound is measured, not proved. Raises
    NoAnswerError if the finest grid does not reach the tolerance, which is relative.

    With an error or a limit, the bands are chosen on one grid, and the bound is on the cost of those bands.
    """
    if model.has_plain_optimum:
        return _or_abandoned(model, lambda kept: _refine(kept, tolerance, max_iterations, start))
    intervals = np.append(ladder(model.intervals, model.mean_life), [math.inf] * model.intervals.never)
    grid = build_grid(model, usable(model, intervals), cells := search_cells(model))
    best = rough_rule(model, grid, max_iterations, start or InspectionRule.fixed(REPLACE), is_near=False)
    rate = float(grid.prices @ (amounts := long_run(model, best.rule, tolerance)))
    return Optimum(
        best.rule, rate, tolerance * rate, amounts, cells, max(cells // 2, _MIN_ROUGH_CELLS), best.iterations
    )


def search_cells(model: DegradationModel) -> int:
    """The size of one grid that is fine enough to choose a rule on."""
    return min(max(4 * next(grid_sizes(model)), _MIN_ROUGH_CELLS), _MAX_SEARCH_CELLS)


def usable(model: DegradationModel, intervals: Floats) -> Floats:
    """Those of the intervals that a grid can hold; or any one, if it is none."""
    kept = intervals[np.isfinite(intervals)] if model.never_ends else intervals
    return kept if len(kept) else np.ones(1)


def rough_rule(
    model: DegradationModel, grid: LevelGrid, max_iterations: int, start: InspectionRule, *, is_near: bool = True
) -> Optimum:
    """The best rule on one grid, whose error is not measured. A `start` that `is_near` is a like model's optimum."""

    def solve(kept: DegradationModel) -> Optimum:
        available = grid.only(grid.intervals[kept.intervals.offers(grid.intervals)])
        policy = _carried_over(start.at(np.linspace(0, 1, grid.cells + 1)), available)
        solved = _policy_iteration(available, policy, max_iterations)
        rule = _bands(solved, ROUGH_TOLERANCE / 100)
        if model.error:
            is_usable = is_near and bool(np.isin(start.intervals, [*available.intervals, REPLACE]).all())
            rule = best_under_error(available, start if is_usable else rule, is_near=is_usable)
        long_run = long_run_on(available, rule)
        rate = solved.rate if model.has_plain_optimum else float(grid.prices @ long_run)
        return Optimum(rule, rate, ROUGH_TOLERANCE / 10 * rate, long_run, grid.cells, grid.cells, solved.iterations)

    return _or_abandoned(model, solve)


def _or_abandoned(model: DegradationModel, solve: Callable[[DegradationModel], Optimum]) -> Optimum:
    """Solve the model. Where `never` leaves the unit failed for good, it is either the whole rule or no part of it."""
    available = model.intervals
    if not (available.never and model.never_ends):
        return solve(model)
    abandoned = Optimum(InspectionRule.fixed(math.inf), model.downtime_cost_rate, 0.0, FAILED_FOR_GOOD, 64, 64)
    if not len(available.values):
        return abandoned
    kept = solve(replace(model, intervals=replace(available, never=False)))
    if kept.rate <= abandoned.rate:
        return kept
    return replace(kept, rule=abandoned.rule, rate=abandoned.rate, long_run=abandoned.long_run)


def _refine(model: DegradationModel, tolerance: float, max_iterations: int, start: InspectionRule | None) -> Optimum:
    available, rates, iterations, error = model.intervals, [], 0, math.inf
    tried = first_intervals(available, model.mean_life)
    choices = start.at(np.arange(256) / 256) if start else np.array([REPLACE])
    for cells in grid_sizes(model):
        while len(tried) * cells <= MAX_ENTRIES:
            grid = build_grid(model, np.append(tried, [math.inf] * available.never), cells)
            solved = _policy_iteration(grid, _carried_over(choices, grid), max_iterations - iterations)
            choices, iterations = solved.choices, iterations + solved.iterations
            fresh, untried = _untried(model, solved, tried)
            if untried <= _FOR_INTERVALS * tolerance * solved.rate or not len(fresh):
                break
            tried = np.union1d(tried, fresh)
        else:
            break
        rates.append(solved.rate)
        if (error := grid_error(rates) + untried) <= tolerance * solved.rate:
            rule = _bands(solved, _FOR_BANDS * tolerance)
            long_run = long_run_on(grid, rule)
            rate = float(grid.prices @ long_run)
            if (error := error + abs(rate - solved.rate) + _TIE * rate) <= tolerance * rate:
                close = np.cumprod(np.abs(np.array(rates[-2::-1]) - rate) <= ROUGH_TOLERANCE * rate).sum()
                rough_cells = max(cells >> int(close), _MIN_ROUGH_CELLS)
                return Optimum(rule, rate, error, long_run, cells, rough_cells, iterations)
    reached = f"only to {error / rates[-1]:.1g} of it" if math.isfinite(error) else "to no accuracy"
    raise NoAnswerError(
        f"The finest grid of levels gives the cost {reached}, and the tolerance is {tolerance:g}. "
        "Allow a larger tolerance, or offer fewer intervals."
    )


def _carried_over(choices: Floats, grid: LevelGrid) -> Ints:
    """A first policy, from what was chosen at evenly spaced levels."""
    wanted = choices[np.arange(grid.cells + 1) * (len(choices) - 1) // grid.cells]
    count = len(grid.intervals)
    policy = np.where(wanted == REPLACE, count, np.searchsorted(grid.intervals, wanted).clip(max=count - 1))
    policy[0] = min(policy[0], count - 1)
    return policy


def _shares(grid: LevelGrid, policy: Ints) -> Floats:
    return (policy == np.arange(len(grid.intervals))[:, None]).astype(float)


def _policy_iteration(grid: LevelGrid, policy: Ints, max_iterations: int) -> _Solved:
    nodes, preventive = np.arange(grid.cells + 1), np.full(grid.cells + 1, grid.prices[-1])
    costs, times = np.vstack([grid.costs, preventive]), np.vstack([grid.amounts[TIME], np.zeros(len(nodes))])
    for iteration in range(1, max_iterations + 1):
        cost, time = totals_from(grid, _shares(grid, policy), np.array([costs[policy, nodes], times[policy, nodes]]))
        rate = cost[0] / time[0]
        options = costs - rate * times
        options[:-1] += look_ahead(grid, cost - rate * time)
        best = best_options(options := with_bars(grid, options))
        improves = options[best, nodes] < options[policy, nodes] - _TIE * np.abs(cost).max()
        if not improves.any():
            return _Solved(grid, policy, options, float(rate), float(time[0]), iteration)
        policy = np.where(improves, best, policy)
    raise NoAnswerError("Policy iteration had not ended at the limit on iterations. Raise that limit.")


def _untried(model: DegradationModel, solved: _Solved, tried: Floats) -> tuple[Floats, float]:
    """The intervals to try next, and what the others might take off the rate, to first order."""
    available, grid = model.intervals, solved.grid
    if not available.continuous and len(tried) == len(available.values):
        return np.zeros(0), 0.0
    visits = visits_from(grid, _shares(grid, solved.policy), np.eye(1, grid.cells + 1)[0])
    reached = np.flatnonzero(visits > 1e-12)
    options, weights = solved.options[:, reached], visits[reached] / solved.cycle
    return better_intervals(available, tried, options[: len(tried)], options.min(axis=0), weights)


def _bands(solved: _Solved, slack: float) -> InspectionRule:
    """Intervals that cost within `slack` of the best, relatively, for the time that they cover, may share a band."""
    return bands(solved.grid, solved.options, solved.policy, slack * solved.rate * solved.grid.amounts[TIME])


def long_run(model: DegradationModel, rule: InspectionRule, accuracy: float | LevelGrid) -> Floats:
    """The five amounts per unit of time: on a grid that is given, or on one that gives their cost to a tolerance.

    Raises NoAnswerError if none does. Only a rule that does not inspect may meet a spread.
    """
    if model.never_ends and math.inf in rule.intervals:
        return FAILED_FOR_GOOD
    if not rule.inspects:
        return _long_run_by_age(model, np.array(rule.intervals[:1]))[:, 0]
    if isinstance(accuracy, LevelGrid):
        return long_run_on(accuracy, rule)
    intervals, rates = np.setdiff1d(rule.intervals, REPLACE), []
    for cells in grid_sizes(model):
        if len(intervals) * cells > MAX_ENTRIES:
            break
        amounts = long_run_on(build_grid(model, intervals, cells), rule)
        rates.append(float(prices(model) @ amounts))
        if grid_error(rates) <= accuracy * rates[-1]:
            return amounts
    raise NoAnswerError(f"The finest grid of levels does not give a rule's cost to the tolerance of {accuracy:g}.")


def rate_of(model: DegradationModel, rule: InspectionRule, accuracy: float | LevelGrid) -> float:
    return float(prices(model) @ long_run(model, rule, accuracy))


def _rates_for_ages(model: DegradationModel) -> tuple[Floats, Floats]:
    """Relative rates and their weights, so close together that the lives at two neighbours overlap."""
    scatter = model.process.rate**-0.5
    scores = model.scores(2.0 ** np.clip(np.floor(np.log2(scatter / (model.spread or 1))), -6, -1))
    return np.exp(model.spread * scores), rate_weights(scores)


def _by_age(model: DegradationModel, ages: Floats, paces: Floats) -> Floats:
    """The amounts of a cycle, by age and relative rate. They need no grid."""
    amounts = one_step(model, ages, np.ones(len(paces)), paces)[0]
    failures_found = amounts[FAILURES] if model.hidden else 0.0
    amounts = np.vstack([amounts, [amounts[INSPECTIONS] - failures_found]])
    amounts[INSPECTIONS] = 0
    return amounts


def _long_run_by_age(model: DegradationModel, ages: Floats) -> Floats:
    paces, weights = _rates_for_ages(model)
    cycles = _by_age(model, ages, paces)
    return cycles / cycles[TIME] @ weights


def best_age(model: DegradationModel, tolerance: float) -> InspectionRule:
    """Replacement at the best age that the limit allows, with no inspection."""
    life, oldest = model.mean_life, _oldest_allowed(model)
    ages = Intervals(np.array([min(life, oldest) * _YOUNGEST, oldest]), continuous=True)
    first = first_intervals(ages, life)
    if model.failure_cost < model.preventive_cost:  # then the cost dips where lives end, and is not convex
        dip = np.linspace(*model.process.life_window(np.ones(1)), _FIRST_AGES)[1:-1]
        first = np.union1d(first, dip[dip < oldest])
    age, rate = _best_interval(
        ages, first, lambda each: prices(model) @ _long_run_by_age(model, each), _FOR_AGES * tolerance
    )
    run_to_failure = rate_of(model, InspectionRule.fixed(math.inf), tolerance) if model.max_chance == 1 else math.inf
    return InspectionRule.by_age(age if rate < (1 - tolerance) * run_to_failure else math.inf)


def _oldest_allowed(model: DegradationModel) -> float:
    """The age past which all have failed; or, under a limit, more than it allows. That is rounded down."""
    paces, weights = _rates_for_ages(model)
    ages = np.array([model.mean_life * 1e-30, model.longest_life / paces.min()])
    if model.max_chance == 1:
        return float(ages[1])
    for _ in range(6):
        ages = np.geomspace(ages[0], ages[1], 17)
        chances = model.process.chances(ages[:, None] * paces, 1.0)[1] @ weights
        ages = ages[np.clip(np.searchsorted(chances, model.max_chance), 1, 16) - np.array([1, 0])]
    digits = 3 - math.floor(math.log10(ages[0]))
    return round(math.floor(ages[0] * 10.0**digits) / 10.0**digits, digits)


def or_by_age(model: DegradationModel, scheduled: Optimum, tolerance: float) -> Optimum:
    """The best schedule, or the best rule by age alone where that is allowed and surely cheaper."""
    if model.must_inspect or (not model.spread and _floor_by_age(model) > scheduled.rate):
        return scheduled
    amounts = long_run(model, rule := best_age(model, tolerance), tolerance)
    if (rate := float(prices(model) @ amounts)) >= scheduled.rate - scheduled.error:
        return scheduled
    error = tolerance * rate * (_FOR_AGES if rule.blind and not model.spread else 1)
    return replace(scheduled, rule=rule, rate=rate, error=error, long_run=amounts, by_rate={})


def _floor_by_age(model: DegradationModel) -> float:
    """A rate that no age beats, which spares most draws the search. No amount dips between two ages."""
    ages = np.geomspace(model.mean_life * _YOUNGEST, model.longest_life, 500)
    cycles = _by_age(model, ages, np.ones(1))[..., 0]
    floors = prices(model) @ np.minimum(cycles[:, :-1], cycles[:, 1:]) / cycles[TIME, 1:]
    return min(float(floors.min()), rate_of(model, InspectionRule.fixed(math.inf), 0.0))


def best_fixed(model: DegradationModel, cells: int, tolerance: float, *, replaces: bool = True) -> InspectionRule:
    """The best of the finite intervals available, with the best limit or with none, as a grid of `cells` finds it.

    It is one rule for all rates, and keeps a limit on the chance of failure at the median one.
    """
    found: dict[float, tuple[float, float]] = {}
    scores = model.scores(0.5)
    models, weights = list(map(model.at_score, scores)), rate_weights(scores)

    def rates(intervals: Floats) -> Floats:
        for piece in np.array_split(intervals, min(len(intervals), 1 + len(intervals) * cells // 500_000)):
            by_limit = np.tensordot(weights, [_rates_by_limit(build_grid(each, piece, cells)) for each in models], 1)
            best = _best_limits(by_limit, reach(model, piece)) if replaces else (by_limit[:, -1], np.ones(len(piece)))
            found.update(zip(piece.tolist(), zip(*(each.tolist() for each in best), strict=True), strict=True))
        return np.array([found[interval][0] for interval in intervals.tolist()])

    _best_interval(model.intervals, first_intervals(model.intervals, model.mean_life), rates, tolerance)
    ranked = sorted(found, key=lambda interval: (found[interval][0], interval))
    if model.error and replaces:
        allowed = [interval for interval in ranked[:_INTERVALS_UNDER_ERROR] if found[interval][0] < _BARRED]
        for interval in (ranked := allowed or ranked[:1]):
            alone = np.array([interval])
            grids = [build_grid(each, alone, cells) for each in models]
            found[interval] = _limit_under_error(grids, weights, found[interval][1], reach(model, alone)[0])
    interval = min(ranked, key=lambda interval: found[interval][0])
    return InspectionRule.fixed(interval, found[interval][1])


def _limit_under_error(grids: list[LevelGrid], weights: Floats, limit: float, most: float) -> tuple[float, float]:
    """The least mean rate on these grids of one interval, and its limit, by a pattern search from `limit`."""

    @cache
    def rate(limit: float) -> tuple[float, float]:
        rule = InspectionRule.fixed(float(grids[0].intervals[0]), limit)
        return float(weights @ [grid.prices @ long_run_on(grid, rule) for grid in grids]), limit

    for step in max(2 * grids[0].error, 0.02) / 2.0 ** np.array([0, 0, 1, 2, 3, 4, 5]):
        limit = min(map(rate, np.clip(limit + np.array([0, -step, step]), 0, np.clip(most, 0, 1)).tolist()))[1]
    return rate(limit)


def _best_interval(
    available: Intervals, tried: Floats, rates_at: Callable[[Floats], Floats], tolerance: float
) -> tuple[float, float]:
    rates = rates_at(tried)
    while True:
        fresh, untried = better_intervals(available, tried, rates[:, None], rates.min(keepdims=True), np.ones(1))
        if untried <= tolerance * rates.min() or not len(fresh):
            return float(tried[rates.argmin()]), float(rates.min())
        tried, order = np.unique(np.append(tried, fresh), return_index=True)
        rates = np.append(rates, rates_at(fresh))[order]


def _rates_by_limit(grid: LevelGrid) -> Floats:
    """The rate of each interval kept throughout, with exact readings, where units beyond each node are replaced.

    Wear only grows, so a limit does not change the visits below it, and running sums give every limit's cost at once.
    """
    visits = _renewal_series(grid.kernel)
    visits = np.hstack([visits, (visits * grid.to_last).sum(axis=1, keepdims=True)])
    going_on = np.hstack([np.cumsum(grid.kernel, axis=1)[:, ::-1] + grid.to_last, np.zeros((len(visits), 1))])
    replaced = np.maximum(1 - np.cumsum(visits * (1 - going_on), axis=1), 0)
    cost = np.cumsum(visits * grid.costs, axis=1) + grid.prices[-1] * replaced
    return cost / np.cumsum(visits * grid.amounts[TIME], axis=1)


def _best_limits(rates: Floats, most: Floats) -> tuple[Floats, Floats]:
    """For each interval, the least of its rates and the limit that gives it, which is at `most` so much."""
    cells = rates.shape[1] - 1
    rates = np.where((np.arange(cells + 1) - 0.5) / cells > most[:, None], _BARRED, rates)
    # Where a stretch of limits is as good as the best, take its middle, which is furthest from any surprise.
    least = rates.min(axis=1)
    is_best = rates <= least[:, None] * (1 + 1e-9)
    first, last = is_best.argmax(axis=1), cells - is_best[:, ::-1].argmax(axis=1)
    middle = np.where(is_best[np.arange(len(rates)), (first + last) // 2], (first + last) // 2, first)
    return least, np.minimum(np.where(is_best[:, -1], 1.0, (middle + 0.5) / cells), most.clip(min=0))


def _renewal_series(kernel: Floats) -> Floats:
    """The power series 1 / (1 - kernel) for each row, by Newton's iteration, which doubles the terms that are right."""
    series = np.ones((len(kernel), 1))
    while (known := series.shape[1]) < kernel.shape[1]:
        sent = convolve(kernel[:, : 2 * known], series, 2 * known)[:, known:]
        series = np.hstack([series, convolve(sent, series, 2 * known)[:, :known]])
    return series
