"""The best rule for a measured level, the cost of a given rule, and the best fixed interval and age to compare with."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import NoAnswerError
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
    long_run_on,
    look_ahead,
    one_step,
    prices,
    totals_from,
    visits_from,
)
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule, Intervals, Optimum

ROUGH_TOLERANCE = 1e-3
_MIN_ROUGH_CELLS = 128
_FIRST_AGES = 32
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
    """
    return _or_abandoned(model, lambda kept: _refine(kept, tolerance, max_iterations, start))


def rough_rule(model: DegradationModel, grid: LevelGrid, max_iterations: int, start: InspectionRule) -> Optimum:
    """The best rule on one grid, which was fine enough for a model close to this one. Its error is not measured."""

    def solve(kept: DegradationModel) -> Optimum:
        available = grid.only(grid.intervals[kept.intervals.offers(grid.intervals)])
        policy = _carried_over(start.at(np.linspace(0, 1, grid.cells + 1)), available)
        solved = _policy_iteration(available, policy, max_iterations)
        rule = _bands(solved, ROUGH_TOLERANCE / 100)
        long_run, rate = long_run_on(available, rule), solved.rate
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
        best = options.argmin(axis=0)
        best[0] = options[:-1, 0].argmin()  # a new unit is not replaced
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
    """The fewest bands whose intervals all cost within `slack` of the best, relatively, for the time that they cover.

    Nearly steady wear leaves many intervals as good as each other, and following each tie would give hundreds of bands.
    """
    grid, options, last = solved.grid, solved.options, solved.grid.cells
    replaces = solved.policy == len(grid.intervals)
    extra = options[:-1] - options[solved.policy, np.arange(last + 1)]
    is_good = np.vstack([(extra <= slack * solved.rate * grid.amounts[TIME]) & ~replaces, replaces])
    # For each option and node, the first node from there on at which it is not good.
    stops = np.minimum.accumulate(np.where(is_good, last + 1, np.arange(last + 1))[:, ::-1], axis=1)[:, ::-1]
    rows: list[int] = []
    starts, node = [0.0], 0
    while node <= last:
        longest = np.flatnonzero(stops[:, node] == stops[:, node].max())
        row = int(longest[options[longest, node].argmin()])
        if rows:
            starts.append(_crossing(options[row] - options[rows[-1]], math.ceil(starts[-1]), node))
        rows.append(row)
        node = int(stops[row, node])
    intervals = np.append(grid.intervals, REPLACE)[rows]
    return InspectionRule(tuple(start / last for start in starts), tuple(intervals.tolist()))


def _crossing(lead: Floats, first: int, node: int) -> float:
    """Where `lead` last turns negative, between the nodes `first` and `node`."""
    positive = np.flatnonzero(lead[first:node] >= 0)
    before = first + int(positive[-1]) if len(positive) else node - 1
    fall = lead[before] - lead[before + 1]
    return before + (float(np.clip(lead[before] / fall, 0, 1)) if fall > 0 else 0.5)


def long_run(model: DegradationModel, rule: InspectionRule, accuracy: float | LevelGrid) -> Floats:
    """The five amounts per unit of time: on a grid that is given, or on one that gives their cost to a tolerance.

    Raises NoAnswerError if none does.
    """
    if model.never_ends and math.inf in rule.intervals:
        return FAILED_FOR_GOOD
    if not rule.inspects:
        cycle = _by_age(model, np.array(rule.intervals[:1]))[:, 0]
        return cycle / cycle[TIME]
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


def _by_age(model: DegradationModel, ages: Floats) -> Floats:
    """The amounts of a cycle, by age. They need no grid."""
    amounts = one_step(model, ages, np.ones(1))[0][..., 0]
    failures_found = amounts[FAILURES] if model.hidden else 0.0
    amounts = np.vstack([amounts, amounts[INSPECTIONS] - failures_found])
    amounts[INSPECTIONS] = 0
    return amounts


def best_age(model: DegradationModel, tolerance: float) -> InspectionRule:
    """Replacement at the best age, which may be any, with no inspection."""

    def rates(ages: Floats) -> Floats:
        cycles = _by_age(model, ages)
        return prices(model) @ cycles / cycles[TIME]

    life, oldest = model.mean_life, model.longest_life
    ages = Intervals(np.array([life * _YOUNGEST, oldest]), continuous=True)
    first = first_intervals(ages, life)
    if model.failure_cost < model.preventive_cost:  # then the cost dips where lives end, and is not convex
        first = np.union1d(first, np.linspace(*model.process.life_window(np.ones(1)), _FIRST_AGES)[1:-1])
    age, rate = _best_interval(ages, first, rates, _FOR_AGES * tolerance)
    run_to_failure = rate_of(model, InspectionRule.fixed(math.inf), tolerance)
    return InspectionRule.by_age(age if rate < (1 - tolerance) * run_to_failure else math.inf)


def or_by_age(model: DegradationModel, scheduled: Optimum, tolerance: float) -> Optimum:
    """The best schedule, or the best rule by age alone where that is allowed and surely cheaper."""
    if model.must_inspect or _floor_by_age(model) > scheduled.rate:
        return scheduled
    amounts = long_run(model, rule := best_age(model, tolerance), tolerance)
    if (rate := float(prices(model) @ amounts)) >= scheduled.rate - scheduled.error:
        return scheduled
    error = tolerance * rate * (_FOR_AGES if rule.blind else 1)
    return replace(scheduled, rule=rule, rate=rate, error=error, long_run=amounts)


def _floor_by_age(model: DegradationModel) -> float:
    """A rate that no age beats, which spares most draws the search. No amount dips between two ages."""
    ages = np.geomspace(model.mean_life * _YOUNGEST, model.longest_life, 500)
    cycles = _by_age(model, ages)
    floors = prices(model) @ np.minimum(cycles[:, :-1], cycles[:, 1:]) / cycles[TIME, 1:]
    return min(float(floors.min()), rate_of(model, InspectionRule.fixed(math.inf), 0.0))


def best_fixed(model: DegradationModel, cells: int, tolerance: float, *, replaces: bool = True) -> InspectionRule:
    """The best of the finite intervals available, with the best limit or with none, as a grid of `cells` finds it."""
    limits: dict[float, float] = {}

    def rates(intervals: Floats) -> Floats:
        pieces = np.array_split(intervals, min(len(intervals), 1 + len(intervals) * cells // 500_000))
        by_piece = [_best_limits(build_grid(model, piece, cells), replaces) for piece in pieces]
        least, limit = np.hstack(by_piece)
        limits.update(zip(intervals.tolist(), limit.tolist(), strict=True))
        return least

    interval, _ = _best_interval(model.intervals, first_intervals(model.intervals, model.mean_life), rates, tolerance)
    return InspectionRule.fixed(interval, limits[interval])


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


def _best_limits(grid: LevelGrid, replaces: bool) -> Floats:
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
