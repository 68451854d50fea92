"""The best rule, by policy iteration on finer and finer grids.

With h the cost of wear x over that of a new unit, and g the gain (under discounting, r times the value of a new unit):

    h(x) = min(preventive cost, min over t of [cost(x, t) - g time(x, t) + exp(-r t) E(h(x + X(t)); not failed)])

and h(0) = 0. On one grid, policy iteration ends with that grid's exact optimum (Puterman 2005, 11.4). The grid is then
doubled until the answers agree to the tolerance, so the error bound is measured, not proved.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import NoAnswerError
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, Rule
from maintopt.kinds.degradation.solver import search
from maintopt.kinds.degradation.solver.chain import long_run_on, look_ahead, totals_from, visits_from
from maintopt.kinds.degradation.solver.steps import FAILED_FOR_GOOD, TIME, Grid, build_grid

ROUGH_TOLERANCE = 1e-3
_MIN_ROUGH_CELLS = 128
_TIE = 1e-11  # of a cycle's cost: what rounding can do
# The shares of the tolerance that may be spent on intervals not tried, and on having fewer bands.
_FOR_INTERVALS, _FOR_BANDS = 0.4, 0.3


@dataclass(frozen=True, eq=False)
class Optimum:
    """`rate` is the cost of `rule` per time unit. Both it and the least possible are within `error` of that figure."""

    rule: Rule
    rate: float
    error: float
    long_run: Floats
    cells: int
    rough_cells: int  # the coarsest grid from which on every answer was within ROUGH_TOLERANCE
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class _Solved:
    """The optimum of one grid. `options` holds h by interval and node, with replacement as its last row."""

    grid: Grid
    policy: Ints
    options: Floats
    rate: float
    cycle: float
    iterations: int

    @property
    def choices(self) -> Floats:
        return np.append(self.grid.intervals, REPLACE)[self.policy]


def best_rule(model: DegradationModel, tolerance: float, max_iterations: int, start: Rule | None = None) -> Optimum:
    """Raises NoAnswerError if the finest grid does not reach the tolerance, which is relative."""
    return _or_abandoned(model, lambda kept: _refine(kept, tolerance, max_iterations, start))


def rough_rule(model: DegradationModel, grid: Grid, max_iterations: int, start: Rule) -> Optimum:
    """On one grid, which was found fine enough for a model close to this one. Its error is not measured again."""

    def solve(kept: DegradationModel) -> Optimum:
        offered = grid.only(grid.intervals[kept.intervals.offers(grid.intervals)])
        policy = _carried_over(start.at(np.linspace(0, 1, grid.cells + 1)), offered)
        solved = _policy_iteration(offered, policy, max_iterations)
        rule = _bands(solved, ROUGH_TOLERANCE / 100)
        long_run, rate = long_run_on(offered, rule), solved.rate
        return Optimum(rule, rate, ROUGH_TOLERANCE / 10 * rate, long_run, grid.cells, grid.cells, solved.iterations)

    return _or_abandoned(model, solve)


def _or_abandoned(model: DegradationModel, solve: Callable[[DegradationModel], Optimum]) -> Optimum:
    """Where `never` leaves the unit failed for good, it is either the whole rule or no part of it."""
    offered = model.intervals
    if not (offered.never and model.never_ends):
        return solve(model)
    abandoned = Optimum(Rule.fixed(math.inf), model.downtime_cost_rate, 0.0, FAILED_FOR_GOOD, 64, 64)
    if not len(offered.values):
        return abandoned
    kept = solve(replace(model, intervals=replace(offered, never=False)))
    if kept.rate <= abandoned.rate:
        return kept
    return replace(kept, rule=abandoned.rule, rate=abandoned.rate, long_run=abandoned.long_run)


def _refine(model: DegradationModel, tolerance: float, max_iterations: int, start: Rule | None) -> Optimum:
    offered, rates, iterations, error = model.intervals, [], 0, math.inf
    tried = search.first_intervals(offered, model.mean_life)
    choices = start.at(np.arange(256) / 256) if start else np.array([REPLACE])
    for cells in search.grid_sizes(model):
        while len(tried) * cells <= search.MAX_ENTRIES:
            grid = build_grid(model, np.append(tried, [math.inf] * offered.never), cells)
            solved = _policy_iteration(grid, _carried_over(choices, grid), max_iterations - iterations)
            choices, iterations = solved.choices, iterations + solved.iterations
            fresh, untried = _untried(model, solved, tried)
            if untried <= _FOR_INTERVALS * tolerance * solved.rate or not len(fresh):
                break
            tried = np.union1d(tried, fresh)
        else:
            break
        rates.append(solved.rate)
        if (error := search.grid_error(rates) + untried) <= tolerance * solved.rate:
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


def _carried_over(choices: Floats, grid: Grid) -> Ints:
    """A first policy, from what was chosen at evenly spaced levels."""
    wanted = choices[np.arange(grid.cells + 1) * (len(choices) - 1) // grid.cells]
    count = len(grid.intervals)
    policy = np.where(wanted == REPLACE, count, np.searchsorted(grid.intervals, wanted).clip(max=count - 1))
    policy[0] = min(policy[0], count - 1)
    return policy


def _shares(grid: Grid, policy: Ints) -> Floats:
    return (policy == np.arange(len(grid.intervals))[:, None]).astype(float)


def _policy_iteration(grid: Grid, policy: Ints, max_iterations: int) -> _Solved:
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
    offered, grid = model.intervals, solved.grid
    if not offered.continuous and len(tried) == len(offered.values):
        return np.zeros(0), 0.0
    visits = visits_from(grid, _shares(grid, solved.policy), np.eye(1, grid.cells + 1)[0])
    reached = np.flatnonzero(visits > 1e-12)
    options = solved.options[:, reached]
    return search.better_intervals(
        offered, tried, options[: len(tried)], options.min(axis=0), visits[reached] / solved.cycle
    )


def _bands(solved: _Solved, slack: float) -> Rule:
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
    return Rule(tuple(start / last for start in starts), tuple(intervals.tolist()))


def _crossing(lead: Floats, first: int, node: int) -> float:
    """Where `lead` last turns negative, between the nodes `first` and `node`."""
    positive = np.flatnonzero(lead[first:node] >= 0)
    before = first + int(positive[-1]) if len(positive) else node - 1
    fall = lead[before] - lead[before + 1]
    return before + (float(np.clip(lead[before] / fall, 0, 1)) if fall > 0 else 0.5)
