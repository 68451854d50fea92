"""Many times as a few weighted ones, so that a step of a fit costs the same for any number of rows.

A log-likelihood is a sum of smooth functions of the logarithm of time, and a quadrature rule built from the rows sums
those almost exactly. Callers check the result at their maximum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints

_GAUSS_BINS = 512
_CHEBYSHEV_POINTS = 8


@dataclass(frozen=True, eq=False)
class Tally:
    """Positive times, and how many rows each stands for."""

    times: Floats
    weights: Floats


def exact_tally(times: Floats, weights: Floats | None = None) -> Tally:
    if weights is not None:
        distinct, which = np.unique(times, return_inverse=True)
        return Tally(distinct, np.bincount(which, weights, len(distinct)).astype(float))
    distinct, counts = np.unique(times, return_counts=True)
    return Tally(distinct, counts.astype(float))


def gauss_tally(exact: Tally) -> Tally:
    """A tally with two times for each narrow bin, which match its first four moments. Weights stay positive."""
    if len(exact.times) <= 2 * _GAUSS_BINS:
        return exact
    logs = np.log(exact.times)
    edges = np.linspace(logs[0], logs[-1], _GAUSS_BINS, endpoint=False)
    starts = np.unique(np.searchsorted(logs, edges))
    counts = np.add.reduceat(exact.weights, starts)
    means = np.add.reduceat(exact.weights * logs, starts) / counts
    offsets = logs - np.repeat(means, np.diff(starts, append=len(logs)))
    squares = exact.weights * offsets * offsets
    variances = np.maximum(np.add.reduceat(squares, starts) / counts, 1e-100)
    skews = np.add.reduceat(squares * offsets, starts) / counts / variances / 2
    reach = np.sqrt(variances + skews * skews)
    upper_share = (1 - skews / reach) / 2
    times = np.exp(np.concatenate([means + skews - reach, means + skews + reach]))
    return Tally(times, np.concatenate([counts * (1 - upper_share), counts * upper_share]))


def shared_tally(times: Floats, sorts: Ints, sort_count: int, width: float) -> Tally:
    """One set of times for several sorts of row, with a column of weights per sort.

    Each row is spread over the Chebyshev points of its stretch of log time, `width` long, by polynomial interpolation.
    Some weights are negative. Times that are few already are kept as they are.
    """
    distinct, which = np.unique(times, return_inverse=True)
    scaled = np.log(distinct) / width
    stretches, stretch_of = np.unique(np.floor(scaled), return_inverse=True)
    if len(distinct) <= _CHEBYSHEV_POINTS * len(stretches):
        counts = np.bincount(which * sort_count + sorts, minlength=len(distinct) * sort_count)
        return Tally(distinct, counts.reshape(-1, sort_count).astype(float))
    positions, cells = (2 * (scaled - np.floor(scaled)) - 1)[which], stretch_of[which] * sort_count + sorts
    moments = np.empty((_CHEBYSHEV_POINTS, len(stretches) * sort_count))
    before, polynomial = positions, np.ones_like(positions)
    for moment in moments:
        moment[:] = np.bincount(cells, polynomial, len(moment))
        before, polynomial = polynomial, 2 * positions * polynomial - before
    points = np.polynomial.chebyshev.chebpts1(_CHEBYSHEV_POINTS)
    weights = np.linalg.solve(np.polynomial.chebyshev.chebvander(points, _CHEBYSHEV_POINTS - 1).T, moments)
    nodes = np.exp(width * (stretches + (points[:, None] + 1) / 2))
    return Tally(nodes.ravel(), weights.reshape(-1, sort_count))
