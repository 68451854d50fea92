"""How far to refine: the grid of levels, and the intervals that are tried out of a long or continuous range."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from maintopt.arrays import Floats
from maintopt.kinds.degradation.model import DegradationModel, Intervals

MAX_CELLS = 2**19
MAX_ENTRIES = 6_000_000  # intervals times cells
_FIRST_INTERVALS = 24
_MIN_CELLS, _MAX_FIRST_CELLS = 32, 2**14


def grid_sizes(model: DegradationModel) -> Iterator[int]:
    """Doubling, from cells of half the standard deviation of a life's wear: coarser grids can agree and be wrong."""
    cells = 2 ** math.ceil(math.log2(min(max(2 * math.sqrt(model.process.rate), _MIN_CELLS), _MAX_FIRST_CELLS)))
    while cells <= MAX_CELLS:
        yield cells
        cells *= 2


def grid_error(rates: Sequence[float]) -> float:
    """Of the last of some answers on doubling grids.

    The error usually falls fourfold at each doubling, and at worst twofold. This allows for either, and for two grids
    that agree by chance.
    """
    if len(rates) < 3:
        return math.inf
    return max(1.5 * abs(rates[-1] - rates[-2]), 0.5 * abs(rates[-2] - rates[-3]))


def first_intervals(offered: Intervals, life: float) -> Floats:
    """All of a short list. Otherwise a spread over the range, and one over those that are near the life."""
    values = offered.values
    if not offered.is_searched:
        return values
    spread = np.geomspace(values[0], values[-1], _FIRST_INTERVALS)
    if values[-1] > 1000 * values[0]:
        spread = np.append(spread[::2], life * np.geomspace(0.02, 2, _FIRST_INTERVALS // 2))
    return np.union1d(_nearest(offered, spread, spread / 20), values[[0, -1]])


def _nearest(offered: Intervals, wanted: Floats, leeway: Floats) -> Floats:
    """Intervals on offer close to those wanted. In a continuous range they are the roundest within the leeway."""
    values = offered.values
    if offered.continuous:
        digits = -np.floor(np.log10(2 * leeway)).astype(int)
        return np.clip([round(*pair) for pair in zip(wanted.tolist(), digits.tolist(), strict=True)], *values)
    return values[np.searchsorted((values[1:] + values[:-1]) / 2, wanted)]


def better_intervals(
    offered: Intervals, tried: Floats, costs: Floats, best: Floats, weights: Floats
) -> tuple[Floats, float]:
    """The intervals to try next, and how much all the untried ones might save.

    `costs` are by interval tried and by case, with each case's `best` and its weight. Between two intervals, a convex
    cost stays above the chords of the gaps on either side. The gaps that make up most of that room are halved.
    """
    lows, highs = tried[:-1], tried[1:]
    is_open = highs > lows * (1 + 1e-9) if offered.continuous else np.diff(np.searchsorted(offered.values, tried)) > 1
    if not is_open.any():
        return np.zeros(0), 0.0
    room = np.maximum(best - _floors(tried, costs), 0) * is_open[:, None]
    by_gap = room @ weights
    order = np.argsort(-by_gap)
    gaps = order[: 1 + np.searchsorted(np.cumsum(by_gap[order]), 0.97 * by_gap.sum())]
    lows, highs = lows[gaps], highs[gaps]
    middles = np.sqrt(lows) * np.sqrt(highs)
    fresh = _nearest(offered, middles, (middles - lows) / 3)
    if not offered.continuous:  # the nearest may be the gap's own end
        inner = np.searchsorted(offered.values, [lows, highs]) + np.array([[1], [-1]])
        fresh = np.clip(fresh, *offered.values[inner.clip(0, len(offered.values) - 1)])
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
