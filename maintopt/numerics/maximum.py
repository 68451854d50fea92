"""The maximum of a log-likelihood, and how sharply the records fix it.

scipy's optimisers are not used here: importing them takes longer than the whole of a fit, and they do not tell a
maximum from a likelihood that only levels off, which is how too little data shows itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.estimate import Estimate

NORMAL_95 = 1.959963984540054

_MAX_STEPS = 300
_LONGEST_STEP = 2.0
_DIFFERENCE = 1e-4
_GAIN_LEFT = 1e-10
# A curvature below this gives a 95% interval of more than 8 powers of ten on either side.
_FLAT = 1e-2

Height = Callable[[Floats], float]
Slope = Callable[[Floats], Floats]


class NotConvergedError(Exception):
    """The search ended before it reached a maximum."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """`information` is minus the Hessian at `point`. Coordinates along which it is flat are `undetermined`."""

    point: Floats
    log_likelihood: float
    information: Floats
    undetermined: Mask

    @property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.information)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """Points from the normal law of the estimate, a row each.

        Each coordinate takes one value from each of `count` equally likely slices (a Latin hypercube), which steadies
        the percentiles of a few hundred draws.
        """
        from statistics import NormalDist

        middles = np.array([NormalDist().inv_cdf((index + 0.5) / count) for index in range(count)])
        scores = np.array([random.permutation(middles) for _ in self.point])
        return self.point + (np.linalg.cholesky(self.covariance) @ scores).T


def log_estimate(name: str, value: float, log_error: float) -> Estimate:
    """A positive estimate with Wald's interval, from the standard error of its logarithm."""
    low, high = (math.exp(min(math.log(value) + side * NORMAL_95 * log_error, 700)) for side in (-1, 1))
    return Estimate(name, value, low, high)


def numerical_slope(height: Height) -> Slope:
    """The gradient by differences of fourth order."""

    def slope(point: Floats) -> Floats:
        def rise(step: Floats) -> float:
            return height(point + step) - height(point - step)

        return np.array([(8 * rise(step) - rise(2 * step)) / 12e-3 for step in 1e-3 * np.eye(len(point))])

    return slope


def maximise(height: Height, slope: Slope, start: Floats) -> Maximum:
    """Solve slope(x) = 0 by Newton's method, with every step checked to climb.

    Coordinates should be on a scale of about 1, as logarithms are. With many of them, BFGS updates stand in for most
    Hessians. It stops when a fresh Hessian is negative definite and promises less than 1e-10 more log-likelihood,
    leaving aside directions in which the likelihood has levelled off. Otherwise it raises NotConvergedError.
    """
    with np.errstate(all="ignore"):
        point, level, gradient = start, height(start), slope(start)
        information, age = _information(slope, point), 0
        for _ in range(_MAX_STEPS):
            if not (np.isfinite(level) and np.isfinite(gradient).all() and np.isfinite(information).all()):
                break
            step, flat, concave = _newton_step(information, gradient, level)
            arrived = concave and gradient @ step < _GAIN_LEFT
            if arrived and age == 0:
                return Maximum(point + step, height(point + step), information, flat)
            climbed = None if arrived else _climb(height, point, level, step)
            if climbed is None and age == 0:
                break
            if climbed is not None:
                (step, level), before = climbed, gradient
                point, age = point + step, age + 1
                gradient = slope(point)
                if 4 * age < len(point) and step @ (before - gradient) > 0 and concave:
                    information = _updated(information, step, before - gradient)
                    continue
            information, age = _information(slope, point), 0
    raise NotConvergedError


def _information(slope: Slope, point: Floats) -> Floats:
    steps = _DIFFERENCE * np.eye(len(point))
    rows = np.array([slope(point - step) - slope(point + step) for step in steps]) / (2 * _DIFFERENCE)
    return (rows + rows.T) / 2


def _updated(information: Floats, step: Floats, fall: Floats) -> Floats:
    expected = information @ step
    return information + np.outer(fall, fall) / (fall @ step) - np.outer(expected, expected) / (expected @ step)


def _newton_step(information: Floats, gradient: Floats, level: float) -> tuple[Floats, Mask, bool]:
    """An uphill step; the coordinates along which the likelihood is flat; and whether it is concave in the rest."""
    curvatures, axes = np.linalg.eigh(information)
    pulls = axes.T @ gradient
    least = _FLAT + 1e-8 * abs(level)  # rounding blurs the curvature of a large sum
    flat = np.abs(curvatures) < least
    # A flat stretch that curves upwards may be the foot of a hill, so it is followed further.
    resting = flat & (np.abs(pulls) < np.where(curvatures > 0, least / 10, least / 1e4))
    lengths = np.where(resting, 0.0, pulls / np.maximum(np.abs(curvatures), least / 1e4))
    saddle = ~flat & (curvatures < 0)
    lengths[saddle] = np.copysign(np.maximum(np.abs(lengths[saddle]), 0.1), pulls[saddle])
    step = axes @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP)
    return step, (axes[:, flat] ** 2).sum(axis=1) > min(0.05, 0.5 / len(gradient)), not saddle.any()


def _climb(height: Height, point: Floats, level: float, step: Floats) -> tuple[Floats, float] | None:
    """The longest of step, step / 2, ... that does not descend by more than rounding, and the height there."""
    for _ in range(30):
        reached = height(point + step)
        if np.isfinite(reached) and reached >= level - 1e-12 * abs(level):
            return step, reached
        step = step / 2
    return None
