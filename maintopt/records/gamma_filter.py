"""What a location's readings say of its own rate and of its true level.

Each location has a grid of values of log r. At each of them the filter keeps a weight, and the mean and variance of
the true wear. One part of the grid stands for the fleet's lognormal distribution of r. The other stands for a wider
one, from which a few locations come, and into which any may fall at a visit: that is how a change of rate is found.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.numerics.noisy_gamma import seen_through_error
from maintopt.records.gamma_data import ERROR, MEAN, SD, SPREAD, Paths, curve_of

NODES_AT_ONCE = 60_000  # for callers to filter, so that they stay in the processor's cache
_UNUSUAL, _WIDER = 0.05, 1.5  # the share of locations that come from the wider distribution, and what it adds to the sd
_CHANGING = 0.01  # the chance of a new rate at a visit
_MAX_CHANGING = 0.1  # over all of a location's visits, or frequent readings would alone be a sign of change
_REACH = 4.0  # standard deviations that a grid covers


@dataclass(frozen=True, eq=False)
class Tracks:
    """The beliefs after each location's last point, by set of values, location and node.

    Wear is on each set's own curve. The usual nodes come first, which stand for the fleet's distribution.
    """

    log_rate: Floats
    gap: Floats  # the stretch of log r that a node stands for
    weight: Floats
    mean: Floats
    variance: Floats
    changed: Floats  # by set and location, the chance that the rate has changed
    log_likelihood: Floats  # by set: with the wider distribution or without it, whichever is the greater


def track(paths: Paths, values: Floats, usual: int, unusual: int) -> Tracks:
    """Filter the paths on so many nodes of each sort, for each row of `values`, which holds NAMES.

    With a curve, a reading's error is carried to the curved scale by the slope at that reading.
    """
    span, later, sizes = paths.scale.span, paths.later, paths.sizes
    mean, sd, error = (values[:, index, None, None] / span for index in (MEAN, SD, ERROR))
    curves = [(curve_of(row, span), row[ERROR] / span) for row in values]
    bent = np.array([curve.bent(paths.wear) for curve, _ in curves])[..., None]
    slope = np.array([curve.slope(paths.wear, reach) for curve, reach in curves])[..., None]
    noise = np.where(paths.assumed[:, None], 0.0, (error * slope) ** 2)
    process = GammaProcess(mean, sd)
    log_rate, gap, prior, wide = _grids(paths, process, bent, noise, values[:, SPREAD, None, None], usual, unusual)
    # The locations with the most changes come first, so that those still being filtered are always the first few.
    order = np.argsort(-sizes, kind="stable")
    firsts, shape_rate = (np.cumsum(sizes) - sizes)[order], process.shape_rate * np.exp(log_rate[:, order])
    weight, wide = prior[:, order], wide[:, order]
    unchanged, changing = weight.copy(), np.minimum(_CHANGING, _MAX_CHANGING / np.maximum(sizes[order], 1))[:, None]
    level, variance = np.zeros((2, *weight.shape))
    # Taking the slope at the reading adds to a density's mass, to second order by the square of this ratio.
    excess = np.array([curve.slope(paths.wear, 2 * reach) for curve, reach in curves]) / slope[..., 0]
    total = np.log(slope[..., 0] / excess**2 / span)[:, later].sum(axis=1)
    for step, count in enumerate(np.searchsorted(-sizes[order], -np.arange(sizes.max()))):
        now, at = np.s_[:, :count], later[firsts[:count] + step]
        if step and unusual:
            _redraw(weight[now], level[now], variance[now], changing[:count], wide[now])
            unchanged[now] *= 1 - changing[:count]
        shape = shape_rate[now] * (paths.time[at] - paths.time[at - 1])[:, None]
        if error.all():
            fresh = np.flatnonzero(paths.starts[at - 1])
            level[:, fresh], variance[:, fresh] = bent[:, at[fresh] - 1], noise[:, at[fresh] - 1]
            logs = _update(level[now], variance[now], shape, 1 / process.rate, bent[:, at], noise[:, at])
        else:
            logs = process.log_density(shape / process.shape_rate, bent[:, at] - bent[:, at - 1])
        highest = np.where(weight[now] > 0, logs, -math.inf).max(axis=2, keepdims=True)
        factor = np.exp(np.minimum(logs - highest, 0))
        chance = (weight[now] * factor).sum(axis=2, keepdims=True)
        weight[now] *= factor / chance
        unchanged[now] *= factor / chance
        total += (highest + np.log(chance)).sum(axis=(1, 2))
    if unusual:
        kept = (1 - _UNUSUAL) * (1 - changing[:, 0]) ** np.maximum(sizes[order] - 1, 0)
        with np.errstate(divide="ignore"):
            total += np.maximum(np.log(weight[..., :usual].sum(axis=2) / kept)[:, sizes[order] > 0].sum(axis=1), 0)
    back, is_read = np.argsort(order), paths.starts[paths.last, None] | ~error.astype(bool)
    whole = weight.sum(axis=2, keepdims=True)
    return Tracks(
        log_rate,
        gap,
        (weight / whole)[:, back],
        np.where(is_read, bent[:, paths.last], level[:, back]),
        np.where(is_read, noise[:, paths.last], variance[:, back]),
        1 - (unchanged / whole).sum(axis=2)[:, back],
        total,
    )


def _update(level: Floats, variance: Floats, shape: Floats, scale: Floats, seen: Floats, noise: Floats) -> Floats:
    """Take in a reading, after more wear. Gives its log-density; the moments follow from Tweedie's formula."""
    both = variance + noise
    logs, worn, doubt = seen_through_error(shape, scale, seen - level, np.sqrt(both))
    share = noise / both
    level[:] = seen - share * (seen - level - worn)
    variance[:] = share * (variance + share * doubt)
    return logs


def _redraw(weight: Floats, level: Floats, variance: Floats, chance: Floats, wide: Floats) -> None:
    """Let the rate change with this chance. Each node's level becomes the mix of its own and that of all nodes."""
    centre = (weight * level).sum(axis=2, keepdims=True)
    scatter = (weight * (variance + (level - centre) ** 2)).sum(axis=2, keepdims=True)
    weight[:] = (1 - chance) * weight + chance * wide
    share = chance * wide / np.maximum(weight, 1e-300)
    variance += share * (scatter - variance + (1 - share) * (centre - level) ** 2)
    level += share * (centre - level)


def _grids(
    paths: Paths, process: GammaProcess, bent: Floats, noise: Floats, spread: Floats, usual: int, unusual: int
) -> list[Floats]:
    """By set, location and node: log r, its gap, its chance at first, and its chance in the wider distribution.

    The usual nodes are dense around the rate of all the location's changes, and the others around that of its last.
    """
    later, ends = paths.later, np.cumsum(paths.sizes)

    def around(begins: Ints, sd: Floats, count: int) -> list[Floats]:
        steps = np.broadcast_arrays(bent[:, later] - bent[:, later - 1], paths.lengths[:, None])
        sums = np.pad(np.cumsum(steps, axis=2), ((0, 0), (0, 0), (1, 0), (0, 0)))
        worn, time = np.maximum(sums[:, :, ends] - sums[:, :, begins], 0)
        doubt = np.sqrt(worn / process.rate + process.rate**-2 + 2 * noise[:, paths.last])
        precision = np.where(time > 0, 1 + (worn / doubt) ** 2, 0) * sd**2
        own = np.log(np.hypot(worn, doubt) / np.maximum(process.mean * time, 1e-300))
        return _grid(own * precision / (1 + precision), sd / np.sqrt(1 + precision), sd, count)

    if usual == 1:
        zeros: Floats = np.zeros((len(bent), len(ends), 1))
        near = [zeros, zeros, zeros + 1]
    else:
        near = around(ends - paths.sizes, spread, usual)
    if not unusual:
        return [*near, 0 * near[0]]
    far = around(ends - (paths.sizes > 0), np.hypot(spread, _WIDER), unusual)
    parts = (near[0], far[0]), (near[1], far[1]), ((1 - _UNUSUAL) * near[2], _UNUSUAL * far[2]), (0 * near[2], far[2])
    return [np.concatenate(pair, axis=2) for pair in parts]


def _grid(centre: Floats, width: Floats, sd: Floats, count: int) -> list[Floats]:
    """Nodes that lie further apart away from the centre, their gaps, and their chances if log r is normal about 0."""
    width = 2 * width
    step = 2 * np.arcsinh(np.hypot(centre, _REACH * sd) / width) / (count - 1)
    positions = step * (np.arange(count) - (count - 1) / 2)
    nodes, gaps = centre + width * np.sinh(positions), width * np.cosh(positions) * step
    return [nodes, gaps, gaps * np.exp(-np.minimum((nodes / sd) ** 2 / 2, 600)) / (sd * math.sqrt(2 * math.pi))]
