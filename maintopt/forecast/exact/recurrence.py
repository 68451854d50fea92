"""A linear recurrence with lags, followed tick by tick or by squaring its companion matrix, whichever is less work."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.numerics.sparse import starts_of

MAX_TICKS = 1e10
MAX_CELLS = 20_000_000
_MAX_WORK = 6e8  # in about a nanosecond each
_MAX_DISTINCT_TIMES = 20_000


def common_tick(times: Floats) -> float | None:
    """The longest time of which all these are whole multiples, to rounding."""
    distinct, parts = np.unique(times), 1
    if len(distinct) > _MAX_DISTINCT_TIMES or distinct[0] <= 0:
        return None
    for ratio in (distinct / distinct[0]).tolist():
        fraction = Fraction(ratio).limit_denominator(10_000)
        parts = math.lcm(parts, fraction.denominator)
        if abs(fraction - ratio) > 1e-13 * ratio or parts * ratio > MAX_TICKS:
            return None
    return float(distinct[0]) / parts


@dataclass(frozen=True, eq=False)
class Recurrence:
    """y[t, target] is the sum over the terms of weight * y[t - lag, source]. Lags are at least 1; before 0, y is 0."""

    targets: Ints
    sources: Ints
    lags: Ints
    weights: Floats
    first: Floats  # y[0]

    def at(self, ticks: Ints) -> Floats | None:
        """y at these ascending ticks; None if that is too much work."""
        size, last = len(self.first), int(ticks[-1])
        depths = np.ones(size, dtype=np.int64)
        np.maximum.at(depths, self.sources, self.lags)
        order, bits = float(depths.sum()), last.bit_length()
        squaring = bits * (order**3 / 10 + len(ticks) * (order**2 / 4 + 1000)) if order < 1500 else math.inf
        is_dense = size * size <= 16 * len(self.weights) + 2500
        stepping = last * (3000 + (size * size / 3 if is_dense else 5 * len(self.weights)))
        if size * int(depths.max()) > MAX_CELLS:
            stepping = math.inf
        if min(squaring, stepping) > _MAX_WORK or size * len(ticks) > MAX_CELLS:
            return None
        return self._by_squaring(ticks, depths) if squaring < stepping else self._by_stepping(ticks, is_dense)

    def by_blocks(self, last: int) -> Floats | None:
        """y at every tick up to the last, the shortest lag at a time; None unless that is long and y is small."""
        size, terms = len(self.first), len(self.lags)
        block, depth = min(int(self.lags.min(initial=last + 1)), 256), int(self.lags.max(initial=0))
        if block < 4 or (last + depth + block) * size > MAX_CELLS / 8 or terms * size > 2500:
            return None
        if last * (4000 / block + terms * (2 + size / 4)) > _MAX_WORK:
            return None
        matrix, history = np.zeros((terms, size)), np.zeros((depth + last + block + 1, size))
        matrix[np.arange(terms), self.targets], history[depth] = self.weights, self.first
        places, flat = (np.arange(block)[:, None] + depth - self.lags) * size + self.sources, history.reshape(-1)
        for tick in range(1, last + 1, block):
            history[depth + tick : depth + tick + block] = flat[tick * size :].take(places).dot(matrix)
        return history[depth : depth + last + 1]

    def _by_squaring(self, ticks: Ints, depths: Ints) -> Floats:
        starts = starts_of(depths)
        newest, matrix = starts[:-1], np.eye(starts[-1], k=-1)
        matrix[newest] = 0
        np.add.at(matrix, (newest[self.targets], newest[self.sources] + self.lags - 1), self.weights)
        gaps, powers = np.diff(ticks, prepend=0).tolist(), [matrix]
        while len(powers) < max(gaps).bit_length():
            powers.append(powers[-1] @ powers[-1])
        state, found = np.zeros(len(matrix)), np.empty((len(ticks), len(newest)))
        state[newest] = self.first
        for row, gap in enumerate(gaps):
            for bit in range(gap.bit_length()):
                if gap >> bit & 1:
                    state = powers[bit] @ state
            found[row] = state[newest]
        return found

    def _by_stepping(self, ticks: Ints, is_dense: bool) -> Floats:
        size, depth = len(self.first), int(self.lags.max())
        places = (depth - self.lags) * size + self.sources  # in the window of the last `depth` ticks
        if is_dense:
            places, columns = np.unique(places, return_inverse=True)
            matrix = np.zeros((size, len(places)))
            np.add.at(matrix, (self.targets, columns), self.weights)
        history, found = np.zeros((2 * depth, size)), np.empty((len(ticks), size))
        flat, oldest = history.reshape(-1), 0
        history[depth - 1] = self.first
        for row, gap in enumerate(np.diff(ticks, prepend=0).tolist()):
            for _ in range(gap):
                if oldest == depth:
                    history[:depth], oldest = history[depth:], 0
                past = flat[oldest * size :].take(places)
                history[oldest + depth] = (
                    matrix.dot(past) if is_dense else np.bincount(self.targets, self.weights * past, size)
                )
                oldest += 1
            found[row] = history[oldest + depth - 1]
        return found
