"""From the cost of each option at each level to the bands of a schedule, also where the level is read with an error."""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import Floats, Ints, spaced
from maintopt.kinds.degradation.grid import TIME, LevelGrid, long_run_on, one_step_values, readings_on, relative_values
from maintopt.kinds.degradation.model import REPLACE, InspectionRule

_MAX_READINGS = 256  # cells between which bands are chosen under an error
_MAX_ROUNDS, _PATIENCE = 30, 4
_LEAST_GAIN = 1e-4  # a share of the cost, which may also be spent on having fewer bands
_LARGE_ERROR, _MAX_STARTS = 0.04, 5


def with_bars(grid: LevelGrid, options: Floats) -> Floats:
    """`options`, by interval and evenly spaced level, with those that the limit bars made far too dear."""
    barred = np.linspace(0, 1, options.shape[1]) > grid.reach[:, None]
    barred[:, 0] = grid.is_barred_when_new
    return options + np.vstack([barred, 0 * barred[0]]) * (1e6 * np.abs(options).max()) if barred.any() else options


def best_options(options: Floats) -> Ints:
    """The best option at each level. A new unit is not replaced."""
    return np.append(options[:-1, 0].argmin(), options[:, 1:].argmin(axis=0))


def bands(grid: LevelGrid, options: Floats, policy: Ints, allowed: Floats) -> InspectionRule:
    """The fewest bands whose intervals all cost no more over the `policy` than is `allowed`, by interval and level.

    `options` has replacement as its last row. Nearly steady wear leaves many intervals as good as each other, and
    following each tie would give hundreds of bands.
    """
    last, replaces = len(policy) - 1, policy == len(grid.intervals)
    extra = options[:-1] - options[policy, np.arange(last + 1)]
    is_good = np.vstack([(extra <= allowed) & ~replaces, replaces])
    # For each option and node, the first node from there on at which it is not good.
    stops = np.minimum.accumulate(np.where(is_good, last + 1, np.arange(last + 1))[:, ::-1], axis=1)[:, ::-1]
    rows: list[int] = []
    starts, node, reach = [0.0], 0, np.append(grid.reach, math.inf) * last
    while node <= last:
        longest = np.flatnonzero(stops[:, node] == stops[:, node].max())
        row = int(longest[options[longest, node].argmin()])
        if rows:
            start = _crossing(options[row] - options[rows[-1]], math.ceil(starts[-1]), node)
            starts.append(max(float(reach[rows[-1]]), starts[-1]) if reach[rows[-1]] < start + 1 else start)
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


def best_under_error(grid: LevelGrid, start: InspectionRule, *, is_near: bool) -> InspectionRule:
    """The best bands on the last reading that a search finds, from a `start` that `is_near` or is for exact readings.

    Where the error is large there are local optima, so the search also starts from single intervals.
    """
    if is_near:
        return _improved(grid, start, 1)[1]
    starts = [start]
    if grid.error > _LARGE_ERROR:
        used = np.setdiff1d([*start.intervals, grid.intervals[0]], [REPLACE, math.inf])
        singles = used[spaced(len(used), _MAX_STARTS)].tolist()
        starts += [InspectionRule.fixed(interval, start.limit or 1) for interval in singles]
    return min((_improved(grid, rule, _PATIENCE) for rule in starts), key=lambda found: found[0])[1]


def _improved(grid: LevelGrid, rule: InspectionRule, patience: int) -> tuple[float, InspectionRule]:
    """The least rate that is met on the way from `rule` until so many rounds gain nothing, and its bands.

    Given a reading, the true level is distributed as the rule's inspections find it, times the density of the error.
    Each round takes the option that is best on that average (Jaakkola, Singh and Jordan 1995). The distribution moves
    with the rule, so the rounds are damped.
    """
    from scipy.special import ndtr

    stride = max(grid.cells // _MAX_READINGS, 1)
    scores = (grid.straight[::stride, None] - grid.straight) / grid.blur
    density, options = np.exp(-np.minimum(scores**2 / 2, 600)) / grid.blur, None
    density[0] = ndtr(scores[0])  # the first band also serves a new unit, and all readings that are better than new
    best, least_rate, idle = rule, math.inf, 0
    for _ in range(_MAX_ROUNDS):
        rate = float(grid.prices @ long_run_on(grid, rule))
        idle = 0 if rate < least_rate * (1 - _LEAST_GAIN) else idle + 1
        if rate < least_rate and (options is not None or np.isinf(grid.reach).all()):
            best, least_rate = rule, rate
        if idle == patience:
            break
        weights = density * (readings_on(grid, rule) + 1e-4 / grid.cells)
        weights[0, 0] += 1
        fresh = one_step_values(grid, rate, relative_values(grid, rule, rate)) @ weights.T / weights.sum(axis=1)
        options = fresh if options is None else (options + fresh) / 2
        offered = with_bars(grid, np.vstack([options, np.full(len(weights), grid.prices[-1])]))
        allowed = _LEAST_GAIN * rate * (grid.amounts[TIME] * grid.leaving)[:, ::stride]
        rule = bands(grid, offered, best_options(offered), allowed)
    return least_rate, best
