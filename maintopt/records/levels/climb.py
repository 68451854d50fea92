"""The maximum of the noisy likelihood.

`numerics.maximum` would take several times as many values, each of which is a pass of the filter, and cannot lay the
lattice anew as the estimates move.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.numerics.maximum import Maximum, NotConvergedError
from maintopt.records.levels.noisy import NoisyLikelihood
from maintopt.records.levels.paths import Paths

_MAX_STEPS = 80
_MAX_STEP = 0.5
_DIFFERENCE = 0.01
_GAIN_LEFT = 1e-4  # a hundredth of a standard error
_MAX_VARIANCE = 1.0  # of a logarithm. Beyond it, the records hardly tell the value from 0.


def converged_climb(paths: Paths, start: Floats, free: Mask, floors: Floats) -> Maximum:
    """As `climb`, on a lattice whose halving moves the log-likelihood by less than 0.1 (more with many readings)."""
    point, allowed = start.copy(), 0.1 * max(1, math.sqrt(len(paths.later) / 1000))
    for fineness in (1, 2, 4, 8):
        maximum = climb(paths, point, free, floors, fineness)
        point[free] = maximum.point
        if maximum.undetermined.any():
            return maximum
        if abs(NoisyLikelihood(paths, point, 2 * fineness)(point) - maximum.log_likelihood) < allowed:
            return maximum
    raise NotConvergedError


def climb(paths: Paths, start: Floats, free: Mask, floors: Floats, fineness: float = 1.0) -> Maximum:
    """Newton's method on the `free` logarithms, with differences for derivatives and every step checked to climb.

    One that ends on its floor, or is hardly told from 0, is `undetermined`. Raises NotConvergedError.
    """
    point, near = start.copy(), start.copy()
    likelihood, axes = NoisyLikelihood(paths, near, fineness), np.eye(3)[free]
    level = likelihood(point)
    for _ in range(_MAX_STEPS):
        if np.abs(point - near).max() > 0.25:
            near, likelihood = point, NoisyLikelihood(paths, point, fineness)
            level = likelihood(point)
        sizes = _differences(paths, point)[free]
        gradient, information = _derivatives(likelihood, point, level, axes * sizes[:, None])
        if not np.isfinite(information).all():
            break
        gradient, information = gradient / sizes, information / np.outer(sizes, sizes)
        held = (point <= floors)[free] & (gradient < 0)
        step = np.zeros(len(axes))
        step[~held] = _uphill(gradient[~held], information[np.ix_(~held, ~held)])
        if gradient @ step > _GAIN_LEFT:
            trials = (np.maximum(point + step @ axes / 2**halvings, floors) for halvings in range(12))
            higher = ((trial, reached) for trial in trials if (reached := likelihood(trial)) > level)
            if climbed := next(higher, None):
                point, level = climbed
                continue
            if gradient @ step > 100 * _GAIN_LEFT:  # more than the differences can be out by
                break
        return Maximum(point[free], level, information, _undetermined(information, held))
    raise NotConvergedError


def _undetermined(information: Floats, held: Mask) -> Mask:
    """Those on their floor, or else the one that the records fix least, if they hardly do."""
    if held.any() or not len(held):
        return held
    curvatures, axes = np.linalg.eigh(information)
    variances = axes**2 @ (1 / np.maximum(curvatures, 1e-9))
    return (variances == variances.max()) & (variances > _MAX_VARIANCE)


def _differences(paths: Paths, point: Floats) -> Floats:
    """For nearly steady wear, a step in `mean` must be small beside the scatter of one change."""
    (mean, sd, error), length = np.exp(point), float(paths.lengths.mean())
    return _DIFFERENCE * np.array([min(1, math.hypot(sd * math.sqrt(length), error) / (mean * length)), 1, 1])


def _derivatives(
    height: Callable[[Floats], float], point: Floats, level: float, steps: Floats
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, in units of `steps`."""
    up, down = (np.array([height(point + side * step) - level for step in steps]) for side in (1, -1))
    with np.errstate(invalid="ignore"):
        information = np.diag(-up - down)
        for one, other in combinations(range(len(steps)), 2):
            both = sum(height(point + side * (steps[one] + steps[other])) - level for side in (1, -1))
            information[one, other] = information[other, one] = (
                -(both + information[one, one] + information[other, other]) / 2
            )
        return (up - down) / 2, information


def _uphill(gradient: Floats, information: Floats) -> Floats:
    curvatures, axes = np.linalg.eigh(information)
    return axes @ np.clip(axes.T @ gradient / np.maximum(np.abs(curvatures), 1e-6), -_MAX_STEP, _MAX_STEP)
