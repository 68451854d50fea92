"""The degradation model made finite: a grid of levels, a policy's chain on it, and the intervals that are tried.

A policy is `shares`, by interval and node; what is missing from 1 at a node is replacement. Wear only grows, so its
equations are triangular, and each interval's are Toeplitz. The nodes are halved until a block can be solved densely,
and one half acts on the other by FFT, which takes n log² n.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from maintopt.arrays import Floats, Ints, Mask, bisected, discounted_time
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule, Intervals
from maintopt.numerics.gamma_process import Curve

# The expected, discounted amounts that a step or a cycle is made of.
TIME, INSPECTIONS, FAILURES, DOWNTIME, REPLACEMENTS = range(5)
FAILED_FOR_GOOD = np.array([1.0, 0, 0, 1, 0])

# Close to failure, values move with the logarithm of the margin. A last node this share of a cell short of failure
# gives a logarithm its true mean over that cell.
_LAST_MARGIN = float(np.exp(-2))

_BLOCK = 64  # nodes that are solved densely
MAX_CELLS = 2**19
MAX_ENTRIES = 6_000_000  # intervals times cells
_FIRST_INTERVALS, _LADDER = 24, 80
_MIN_CELLS, _MAX_FIRST_CELLS = 32, 2**14


def prices(model: DegradationModel) -> Floats:
    return np.array([0, model.inspection_cost, model.failure_cost, model.downtime_cost_rate, model.preventive_cost])


def one_step(
    model: DegradationModel, intervals: Floats, margins: Floats, paces: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """The first four amounts by interval and margin, up to the next inspection; and the chance of failing by then.

    Each margin may have its own relative rate.
    """
    process, rate, times = model.process.paced(paces), model.discount_rate, intervals[:, None]
    surviving, failing = process.chances(_finite(model, times * paces) / paces, margins)
    length, factor = discounted_time(times, rate), _discount(times, rate)
    # These brackets are exact, and restore the precision of an interval that is tiny beside the life.
    bounded = np.where(np.isfinite(length), length, 0.0)
    running = np.clip(process.time_within(margins, intervals, rate), bounded * surviving, length)
    if model.hidden:
        downtime = np.minimum(length - running, length * failing)
        return np.array(np.broadcast_arrays(length, factor, factor * failing, downtime)), failing
    failures = np.clip(1 - rate * running - factor * surviving, factor * failing, failing)
    return np.array([running, factor * surviving, failures, np.zeros_like(running)]), failing


def _finite(model: DegradationModel, times: Floats) -> Floats:
    """For the chances of failure, any time past twice the longest life is as good as that."""
    return np.minimum(times, 2 * model.longest_life)


def _discount(times: Floats, rate: float) -> Floats:
    return np.exp(-rate * times) if rate else np.isfinite(times).astype(float)


@dataclass(frozen=True, eq=False)
class LevelGrid:
    """The decision process on the nodes 0, 1/n, ... 1, with values interpolated linearly between them.

    Wear that ends between two nodes is shared between them, so that its mean is kept. Each step is repeated until it
    leaves its node: then every step moves up, and intervals far shorter than the life lose no precision.
    """

    intervals: Floats
    amounts: Floats  # by amount, interval and node
    costs: Floats  # by interval and node
    kernel: Floats  # by interval, the discounted chance of moving up 0 to n - 1 nodes; not to the last node
    to_last: Floats  # by interval, from each node but the last
    leaving: Floats  # by interval and node, the share of a repeated step that one step is
    reach: Floats  # by interval, the most wear that may be read for the limit to allow it
    is_barred_when_new: Mask  # by interval. The shortest never is.
    prices: Floats
    curve: Curve
    error: float

    @property
    def cells(self) -> int:
        return int(self.kernel.shape[1])

    def only(self, intervals: Floats) -> LevelGrid:
        rows = np.searchsorted(self.intervals, intervals)
        names = ("costs", "kernel", "to_last", "leaving", "reach", "is_barred_when_new")
        by_row = {name: getattr(self, name)[rows] for name in names}
        return replace(self, intervals=intervals, amounts=self.amounts[:, rows], **by_row)

    @cached_property
    def straight(self) -> Floats:
        """The straight wear of each node."""
        return self.curve.straight(np.linspace(0, 1, self.cells + 1))

    @cached_property
    def blur(self) -> Floats:
        """The sd of a reading at each node: the gauge's error, and the levels that the node stands for."""
        return np.hypot(self.error, np.gradient(self.straight) / 2)


def build_grid(model: DegradationModel, intervals: Floats, cells: int) -> LevelGrid:
    process, changes = model.process, np.arange(cells + 1) / cells
    amounts, failing = one_step(model, intervals, np.append(changes[:0:-1], _LAST_MARGIN / cells))
    times, factor = _finite(model, intervals[:, None]), _discount(intervals[:, None], model.discount_rate)
    # The chance of a change above each node, and its mean over each cell, which lies between those at the cell's ends.
    above = np.hstack([np.ones_like(times), failing[:, -2::-1]])
    mean_above = np.clip((process.mean * times - changes[:-1]) * cells, 0, 1)
    mean_above -= np.diff(process.excess(times, changes)) * cells
    mean_above = np.clip(mean_above, above[:, 1:], above[:, :-1])
    lost = -np.expm1(-model.discount_rate * intervals[:, None]) if model.discount_rate else 1 - factor
    leaving = lost + factor * mean_above[:, :1]
    by_node = np.hstack([np.repeat(leaving, cells, axis=1), lost + factor * failing[:, -1:]])
    amounts /= by_node
    kernel = -np.diff(mean_above, prepend=mean_above[:, :1]) * (factor / leaving)
    to_last = (mean_above - above[:, 1:])[:, ::-1] * (factor / leaving)
    price = prices(model)
    costs = np.tensordot(price[:REPLACEMENTS], amounts, 1)
    shortest = model.intervals.values.min(initial=math.inf)
    limit = reach(model, intervals), (failing[:, 0] > model.max_chance) & (intervals > shortest)
    return LevelGrid(intervals, amounts, costs, kernel, to_last, by_node, *limit, price, model.scale.curve, model.error)


def reach(model: DegradationModel, intervals: Floats) -> Floats:
    """For each interval, the most wear that may be read for the chance of failing within it to keep to the limit.

    With an error, the true level is normal about the reading, as far as the unit has not failed.
    """
    if model.max_chance == 1:
        return np.full(len(intervals), math.inf)
    scores, curve = np.linspace(-5, 6, 45 if model.error else 1)[:, None], model.scale.curve
    times, ones = _finite(model, intervals), np.ones(len(intervals))

    def is_kept(reading: Floats) -> Mask:
        margins = 1 - curve.bent(reading + model.error * scores)
        weights = np.exp(-(scores**2) / 2) * (margins > 0)
        failing = model.process.chances(times, np.maximum(margins, 1e-100))[1]
        return (weights * (failing - model.max_chance)).sum(axis=0) <= 0

    return curve.bent(bisected(is_kept, -ones, ones, 16 if model.error else 40)[0])


def convolve(first: Floats, second: Floats, size: int) -> Floats:
    """The circular convolution along the last axis, with period `size`."""
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)


def look_ahead(grid: LevelGrid, values: Floats) -> Floats:
    """The expected, discounted value at the next node reached, by interval and node."""
    cells, ahead = grid.cells, np.zeros_like(grid.costs)
    ahead[:, :-1] = convolve(grid.kernel, values[-2::-1], 2 * cells)[:, cells - 1 :: -1] + grid.to_last * values[-1]
    return ahead


def totals_from(grid: LevelGrid, shares: Floats, amounts: Floats) -> Floats:
    """Solve v = amounts + P v for each row of `amounts`: what accrues from each node until the unit is new again."""
    totals = amounts.copy()
    totals[:, :-1] += (shares[:, :-1] * grid.to_last).sum(axis=0) * totals[:, -1:]

    def solve(first: int, size: int) -> None:
        if not shares[:, first : first + size].any():
            return
        if size <= _BLOCK:
            block = totals[:, first : first + size]
            block[:] = np.linalg.solve(_block(grid, shares, first, size), block.T).T
            return
        half, middle = size // 2, first + size // 2
        solve(middle, half)
        used = np.flatnonzero(shares[:, first:middle].any(axis=1))
        ahead = convolve(grid.kernel[used, :size], totals[:, None, first + size - 1 : middle - 1 : -1], size)
        totals[:, first:middle] += (ahead[..., : half - 1 : -1] * shares[used, first:middle]).sum(axis=1)
        solve(first, half)

    solve(0, grid.cells)
    return totals


def visits_from(grid: LevelGrid, shares: Floats, start: Floats) -> Floats:
    """Solve u = start + u P: the discounted chance of reaching each node before the unit is new again."""
    visits = start.copy()

    def solve(first: int, size: int) -> None:
        if not shares[:, first : first + size].any():
            return
        if size <= _BLOCK:
            block = visits[first : first + size]
            block[:] = np.linalg.solve(_block(grid, shares, first, size).T, block)
            return
        half, middle = size // 2, first + size // 2
        solve(first, half)
        used = np.flatnonzero(shares[:, first:middle].any(axis=1))
        sent = convolve(grid.kernel[used, :size], shares[used, first:middle] * visits[first:middle], size)
        visits[middle : first + size] += sent[:, half:].sum(axis=0)
        solve(middle, half)

    solve(0, grid.cells)
    visits[-1] += (shares[:, :-1] * grid.to_last).sum(axis=0) @ visits[:-1]
    return visits


def _block(grid: LevelGrid, shares: Floats, first: int, size: int) -> Floats:
    """I - P among `size` nodes."""
    moves = shares[:, first : first + size].T @ -grid.kernel[:, :size]
    block = moves.take(_offsets(size))
    np.fill_diagonal(block, 1.0)
    return block


@cache
def _offsets(size: int) -> Ints:
    """Where entry (i, j) is in a table by node and distance. No step stays, so distance 0 serves below the diagonal."""
    nodes = np.arange(size)
    return nodes[:, None] * size + np.maximum(nodes - nodes[:, None], 0)


def shares_of(grid: LevelGrid, rule: InspectionRule) -> Floats:
    """A rule as a policy. A node near a band's edge follows each side for its share of the levels it stands for."""
    if grid.error:
        return _under_error(grid, rule)[0]
    shares, edges = np.zeros_like(grid.costs), np.clip((np.arange(grid.cells + 2) - 0.5) / grid.cells, 0, 1)
    rows, widths = np.searchsorted(grid.intervals, rule.intervals), edges[1:] - edges[:-1]
    for row, start, end, interval in zip(rows, rule.starts, rule.ends, rule.intervals, strict=True):
        if interval != REPLACE:
            within = np.minimum(np.maximum(edges, start), end)
            shares[row] += (within[1:] - within[:-1]) / widths
    return shares


@lru_cache(maxsize=1)
def _under_error(grid: LevelGrid, rule: InspectionRule) -> tuple[Floats, Floats]:
    """The shares, where each repeat of a step is read anew; and by node, the chance that a reading is its last."""
    from scipy.special import ndtr

    beyond = ndtr((grid.straight - grid.curve.straight(np.array(rule.starts[1:]))[:, None]) / grid.blur)
    by_band = -np.diff(beyond, axis=0, prepend=1, append=0)
    chances = np.zeros((len(grid.intervals) + 1, grid.cells + 1))
    times = np.array(rule.intervals)
    np.add.at(chances, np.where(times == REPLACE, -1, np.searchsorted(grid.intervals, times)), by_band)
    moving = chances[:-1] * grid.leaving
    leaving = moving.sum(axis=0) + chances[-1]
    return moving / leaving, leaving


@lru_cache(maxsize=1)
def _visits(grid: LevelGrid, rule: InspectionRule) -> tuple[Floats, Floats]:
    """The rule's shares, and the discounted chance that an inspection finds a unit at each node."""
    shares, first = shares_of(grid, rule), np.searchsorted(grid.intervals, rule.intervals[0])
    # A new unit takes its first step whatever the rule says of one that is found unworn.
    start = grid.leaving[first, 0] * np.append(grid.kernel[first], grid.to_last[first, 0])
    start[0] = 1 - grid.leaving[first, 0]
    return shares, visits_from(grid, shares, start)


def readings_on(grid: LevelGrid, rule: InspectionRule) -> Floats:
    """With an error, the discounted number of a life's readings that are taken at each node."""
    return np.maximum(_visits(grid, rule)[1], 0) / _under_error(grid, rule)[1]


def long_run_on(grid: LevelGrid, rule: InspectionRule) -> Floats:
    """The five amounts from new to new, over the time that this takes."""
    (shares, visits), first = _visits(grid, rule), np.searchsorted(grid.intervals, rule.intervals[0])
    amounts = np.tensordot(grid.amounts, shares * visits, 2) + grid.leaving[first, 0] * grid.amounts[:, first, 0]
    replaced = 0.0 if rule.limit is None else visits @ (1 - shares.sum(axis=0))
    return np.maximum(np.append(amounts, replaced), 0) / amounts[TIME]


def relative_values(grid: LevelGrid, rule: InspectionRule, rate: float) -> Floats:
    """From an inspection at each node until the unit is new: the rule's cost, less `rate` for the time."""
    shares = shares_of(grid, rule)
    steps = (shares * (grid.costs - rate * grid.amounts[TIME])).sum(axis=0)
    return totals_from(grid, shares, (steps + grid.prices[-1] * (1 - shares.sum(axis=0)))[None])[0]


def one_step_values(grid: LevelGrid, rate: float, values: Floats) -> Floats:
    """The same by interval and node, where one step of that interval comes first. The grid's own steps are repeated."""
    repeated = grid.costs - rate * grid.amounts[TIME] + look_ahead(grid, values)
    return grid.leaving * repeated + (1 - grid.leaving) * values


def grid_sizes(model: DegradationModel) -> Iterator[int]:
    """The numbers of cells to try, doubling.

    The first cells are half the standard deviation of a life's wear, since coarser grids can agree and be wrong.
    """
    cells = 2 ** math.ceil(math.log2(min(max(2 * math.sqrt(model.process.rate), _MIN_CELLS), _MAX_FIRST_CELLS)))
    while cells <= MAX_CELLS:
        yield cells
        cells *= 2


def grid_error(rates: Sequence[float]) -> float:
    """The error of the last of some answers on doubling grids.

    The error usually falls fourfold at each doubling, and at worst twofold. This allows for either, and for two grids
    that agree by chance.
    """
    if len(rates) < 3:
        return math.inf
    return max(1.5 * abs(rates[-1] - rates[-2]), 0.5 * abs(rates[-2] - rates[-3]))


def first_intervals(available: Intervals, life: float) -> Floats:
    """The first intervals to try: all of a short list, or else a spread over the range and one near the life."""
    values = available.values
    if not available.is_searched:
        return values
    spread = np.geomspace(values[0], values[-1], _FIRST_INTERVALS)
    if values[-1] > 1000 * values[0]:
        spread = np.append(spread[::2], life * np.geomspace(0.02, 2, _FIRST_INTERVALS // 2))
    return np.union1d(_nearest(available, spread, spread / 20), values[[0, -1]])


def ladder(available: Intervals, life: float) -> Floats:
    """The intervals to try where they cannot be refined one by one: a short list, or close steps up to the life."""
    if not available.is_searched:
        return available.values
    shortest, longest = np.clip([life / 300, 2 * life], *available.values[[0, -1]])
    spread = np.geomspace(shortest, longest, _LADDER - 2)
    return np.union1d(_nearest(available, spread, spread / 50), available.values[[0, -1]])


def _nearest(available: Intervals, wanted: Floats, leeway: Floats) -> Floats:
    """Available intervals close to those wanted. In a continuous range they are the roundest within the leeway."""
    values = available.values
    if available.continuous:
        digits = -np.floor(np.log10(2 * leeway)).astype(int)
        return np.clip([round(*pair) for pair in zip(wanted.tolist(), digits.tolist(), strict=True)], *values)
    return values[np.searchsorted((values[1:] + values[:-1]) / 2, wanted)]


def better_intervals(
    available: Intervals, tried: Floats, costs: Floats, best: Floats, weights: Floats
) -> tuple[Floats, float]:
    """The intervals to try next, and how much all the untried ones might save.

    `costs` are by interval tried and by case, with each case's `best` and its weight. Between two intervals, a convex
    cost stays above the chords of the gaps on either side. The gaps that make up most of that room are halved.
    """
    values, lows, highs = available.values, tried[:-1], tried[1:]
    is_open = highs > lows * (1 + 1e-9) if available.continuous else np.diff(np.searchsorted(values, tried)) > 1
    if not is_open.any():
        return np.zeros(0), 0.0
    room = np.maximum(best - _floors(tried, costs), 0) * is_open[:, None]
    by_gap = room @ weights
    order = np.argsort(-by_gap)
    gaps = order[: 1 + np.searchsorted(np.cumsum(by_gap[order]), 0.97 * by_gap.sum())]
    lows, highs = lows[gaps], highs[gaps]
    middles = np.sqrt(lows) * np.sqrt(highs)
    fresh = _nearest(available, middles, (middles - lows) / 3)
    if not available.continuous:  # the nearest may be the gap's own end
        inner = np.searchsorted(values, [lows, highs]) + np.array([[1], [-1]])
        fresh = np.clip(fresh, *values[inner.clip(0, len(values) - 1)])
    return np.setdiff1d(fresh, tried), float(room.max(axis=0) @ weights)


def _floors(tried: Floats, costs: Floats) -> Floats:
    """The least cost in each gap that convexity allows. A neighbouring chord that contradicts it is not used."""
    widths, rise = np.diff(tried)[:, None], np.diff(costs, axis=0)
    slopes = rise / widths
    # How far each neighbouring chord, drawn on across the gap, ends below the cost there.
    from_left, from_right = np.zeros_like(rise), np.zeros_like(rise)
    from_left[1:], from_right[:-1] = np.diff(slopes, axis=0) * widths[1:], np.diff(slopes, axis=0) * widths[:-1]
    has_left, has_right = from_left > 0, from_right > 0
    with np.errstate(invalid="ignore", divide="ignore"):
        crossing = from_right / (from_left + from_right)
        lowest = np.select(
            [has_left & has_right, has_left, has_right],
            [costs[:-1] + crossing * (rise - from_left), costs[1:] - from_left, costs[:-1] - from_right],
            np.inf,
        )
    return np.minimum(lowest, np.minimum(costs[:-1], costs[1:]))
