"""The maximum of a log-likelihood, and how sharply the records fix it.

scipy's optimisers are not used here: importing them takes longer than the whole of a fit, and they do not tell a
maximum from a likelihood that only levels off, which is how too little data shows itself.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import Estimate

NORMAL_95 = 1.959963984540054
_MAX_STEPS, _MAX_ROUGH_STEPS = 300, 60
_MAX_STEP_LENGTH = 2.0
_DIFFERENCE = 1e-4
_GAIN_LEFT = 1e-10
_MAX_COUNT = 10**15
# A curvature below this gives a 95% interval of more than 8 powers of ten on either side.
_FLAT = 1e-2
LogLikelihood = Callable[[Floats], float]
Gradient = Callable[[Floats], Floats]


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

    def log_estimates(self, names: Iterable[str]) -> tuple[Estimate, ...]:
        """The estimates and their intervals, where the coordinates are the logarithms of the numbers so named."""
        return tuple(map(log_estimate, names, np.exp(self.point).tolist(), np.sqrt(np.diag(self.covariance)).tolist()))

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """Points from the normal distribution of the estimate, a row each.

        Each coordinate takes one value from each of `count` equally likely slices (a Latin hypercube), which steadies
        the percentiles of a few hundred draws.
        """
        scores = np.array([random.permutation(_slice_middles(count)) for _ in self.point])
        return self.point + (np.linalg.cholesky(self.covariance) @ scores).T


@cache
def _slice_middles(count: int) -> Floats:
    from statistics import NormalDist

    return np.array([NormalDist().inv_cdf((index + 0.5) / count) for index in range(count)])


def log_estimate(name: str, value: float, log_error: float) -> Estimate:
    """A positive estimate with Wald's interval, from the standard error of its logarithm."""
    low, high = (math.exp(min(math.log(value) + side * NORMAL_95 * log_error, 700)) for side in (-1, 1))
    return Estimate(name, value, low, high)


def central_range(drawn: Floats) -> tuple[float, float]:
    """The range that holds 95% of some draws. Each stands for the middle of its slice, which is Hazen's rule."""
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(drawn, [0.025, 0.975], method="hazen").tolist()
    return low, high


def poisson_range(means: Floats) -> tuple[int, int]:
    """The 2.5% and 97.5% points of a Poisson count whose mean is any of these, with equal chance."""
    from scipy.special import pdtr

    means = np.clip(np.nan_to_num(means, nan=_MAX_COUNT), 0, _MAX_COUNT)
    counts = range(2 * _MAX_COUNT)
    low, high = (bisect_left(counts, share, key=lambda count: pdtr(count, means).mean()) for share in (0.025, 0.975))
    return low, high


def numerical_gradient(log_likelihood: LogLikelihood) -> Gradient:
    """The gradient by differences of fourth order."""

    def gradient_at(point: Floats) -> Floats:
        def difference(step: Floats) -> float:
            return log_likelihood(point + step) - log_likelihood(point - step)

        return np.array([(8 * difference(step) - difference(2 * step)) / 12e-3 for step in 1e-3 * np.eye(len(point))])

    return gradient_at


def is_clear_maximum(information: Floats, log_likelihood: float) -> bool:
    """Whether a point with no gradient is a maximum that determines every coordinate."""
    return bool(np.linalg.eigvalsh(information)[0] >= _FLAT + 1e-8 * abs(log_likelihood))


def maximise(log_likelihood: LogLikelihood, gradient_at: Gradient, start: Floats) -> Maximum:
    """Solve gradient(x) = 0 by Newton's method with a backtracking line search (Nocedal and Wright 2006, 3.4, 6.1).

    Coordinates should be on a scale of about 1, as logarithms are. With many of them, BFGS updates stand in for most
    Hessians. It stops when a fresh Hessian is negative definite and promises less than 1e-10 more log-likelihood,
    leaving aside directions in which the likelihood has levelled off. Otherwise it raises NotConvergedError.
    """
    if not len(start):
        return Maximum(start, log_likelihood(start), np.zeros((0, 0)), start > 0)
    with np.errstate(all="ignore"):
        point, value, gradient = start, log_likelihood(start), gradient_at(start)
        information, updates = _information(gradient_at, point), 0
        for _ in range(_MAX_STEPS):
            if not (np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(information).all()):
                break
            step, flat, concave = _newton_step(information, gradient, value)
            converged = concave and gradient @ step < _GAIN_LEFT
            if converged and updates == 0:
                return Maximum(point + step, log_likelihood(point + step), information, flat)
            accepted = None if converged else _line_search(log_likelihood, point, value, step)
            if accepted is None and updates == 0:
                break
            if accepted is not None:
                (step, value), before = accepted, gradient
                point, updates = point + step, updates + 1
                gradient = gradient_at(point)
                if 4 * updates < len(point) and step @ (before - gradient) > 0 and concave:
                    information = _bfgs_update(information, step, before - gradient)
                    continue
            information, updates = _information(gradient_at, point), 0
    raise NotConvergedError


def maximise_together(log_likelihoods: Callable[[Floats], Floats], start: Floats, floors: Floats) -> Maximum:
    """Newton's method for a likelihood that is dear, a little rough, and quicker for many points (rows) at once.

    Derivatives are differences over half a standard error, and it stops after a step of under a fifth of one, or
    where the roughness hides a gain. No coordinate goes below its floor. Raises NotConvergedError.
    """
    point, sizes, axes = start, np.full(len(start), 0.02), np.eye(len(start))
    first, second = np.triu_indices(len(start), 1)
    stencil = np.vstack([0 * point, axes, -axes, axes[first] + axes[second]])
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ROUGH_STEPS):
            if not np.isfinite(values := log_likelihoods(point + stencil * sizes)).all():
                break
            up, down, both = np.split(values[1:] - values[0], [len(point), 2 * len(point)])
            information = np.diag(-up - down)
            information[first, second] = information[second, first] = up[first] + up[second] - both
            gradient, information = (up - down) / (2 * sizes), _positive(information) / np.outer(sizes, sizes)
            moves, step = (point > floors) | (gradient > 0), np.zeros(len(point))
            step[moves] = np.linalg.solve(information[np.ix_(moves, moves)], gradient[moves])
            wanted = np.clip(0.5 / np.sqrt(np.diag(information)), 1e-7, 0.1)
            is_sure, sizes, gain = (sizes < 4 * wanted).all(), wanted, gradient @ step / 2
            # The last step is short and safe, and a first one may be far too long.
            lengths = np.array([1.0] if gain < 0.5 else [1, 0.5]) / max(np.abs(step).max(), 1)
            for _ in range(4):
                trials = np.maximum(point + np.outer(lengths, step), floors)
                if (reached := np.nan_to_num(log_likelihoods(trials), nan=-math.inf)).max() > values[0]:
                    break
                lengths = lengths[-1] * np.array([0.4, 0.15])
            rise = max(reached.max() - values[0], 0)
            point = trials[reached.argmax()] if rise else point
            if is_sure and (gain < 0.02 or (rise < 1e-3 and gain < 2)):
                return Maximum(point, float(values[0] + rise), information, ~moves)
            if is_sure and not rise:
                break
    raise NotConvergedError


def _positive(information: Floats) -> Floats:
    curvatures, axes = np.linalg.eigh(information)
    return axes * np.maximum(np.abs(curvatures), 1e-6) @ axes.T


def _information(gradient_at: Gradient, point: Floats) -> Floats:
    steps = _DIFFERENCE * np.eye(len(point))
    rows = np.array([gradient_at(point - step) - gradient_at(point + step) for step in steps]) / (2 * _DIFFERENCE)
    return (rows + rows.T) / 2


def _bfgs_update(information: Floats, step: Floats, change: Floats) -> Floats:
    expected = information @ step
    return information + np.outer(change, change) / (change @ step) - np.outer(expected, expected) / (expected @ step)


def _newton_step(information: Floats, gradient: Floats, value: float) -> tuple[Floats, Mask, bool]:
    """An uphill step; the coordinates along which the likelihood is flat; and whether it is concave in the rest."""
    curvatures, axes = np.linalg.eigh(information)
    components = axes.T @ gradient
    min_curvature = _FLAT + 1e-8 * abs(value)  # rounding blurs the curvature of a large sum
    flat = np.abs(curvatures) < min_curvature
    # A flat stretch that curves upwards may be the foot of a hill, so it is followed further.
    resting = flat & (np.abs(components) < np.where(curvatures > 0, min_curvature / 10, min_curvature / 1e4))
    lengths = np.where(resting, 0.0, components / np.maximum(np.abs(curvatures), min_curvature / 1e4))
    saddle = ~flat & (curvatures < 0)
    lengths[saddle] = np.copysign(np.maximum(np.abs(lengths[saddle]), 0.1), components[saddle])
    step = axes @ np.clip(lengths, -_MAX_STEP_LENGTH, _MAX_STEP_LENGTH)
    return step, (axes[:, flat] ** 2).sum(axis=1) > min(0.05, 0.5 / len(gradient)), not saddle.any()


def _line_search(
    log_likelihood: LogLikelihood, point: Floats, value: float, step: Floats
) -> tuple[Floats, float] | None:
    """The longest of step, step / 2, ... that does not descend by more than rounding, and the log-likelihood there."""
    for _ in range(30):
        reached = log_likelihood(point + step)
        if np.isfinite(reached) and reached >= value - 1e-12 * abs(value):
            return step, reached
        step = step / 2
    return None
