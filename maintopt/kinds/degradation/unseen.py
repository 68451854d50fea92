"""A replacement with no inspection before it: what putting it off costs, and when it is cheapest."""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import Floats, bisected, discounted_time
from maintopt.kinds.degradation.model import DegradationModel
from maintopt.numerics.gamma_lives import KnownLives, Lives
from maintopt.numerics.gamma_process import few_margins

_GAUSS = np.transpose(np.polynomial.legendre.leggauss(12))  # nodes and weights
_PIECES, _ROUNDS = 16, 5  # each round keeps two pieces
FOR_EVER = 1e6  # times the longest life


def waiting_cost(model: DegradationModel, rate: Floats | float, lives: Lives, start: Floats, end: Floats) -> Floats:
    """The extra cost of replacing at `end` over that at `start`, as seen from the readings that left these lives.

    Later units cost `rate` per time unit, and waiting saves that, with the interest on the replacement. An announced
    failure ends the saving, and a hidden one starts the downtime. Only the window of the life needs quadrature.
    """
    interest, dearer = model.discount_rate, model.failure_cost - model.preventive_cost
    saved = rate + interest * model.preventive_cost
    if_failed = model.downtime_cost_rate if model.hidden else saved + interest * dearer
    early, late = (np.clip(edge, start, end) for edge in lives.window())

    def failed(time: Floats) -> Floats:
        return np.exp(-interest * time) * lives.failed_by(time)

    def span(first: Floats, last: Floats) -> Floats:
        return np.exp(-interest * first) * discounted_time(last - first, interest)

    within = sum(weight * failed(early + (late - early) * (1 + node) / 2) for node, weight in _GAUSS)
    time_failed = within * (late - early) / 2 + span(late, end)
    return dearer * (failed(end) - failed(start)) + if_failed * time_failed - saved * span(start, end)


def cheapest_waits(model: DegradationModel, rate: Floats | float, lives: Lives, tolerance: float) -> Floats:
    """The time from each reading to the cheapest replacement; infinite where none gains on leaving the unit alone.

    With a hidden failure the cost may fall again after its minimum, so the search compares costs and not slopes.
    """
    if isinstance(lives, KnownLives) and not np.ndim(rate):
        knots = few_margins(lives.margins)
        return np.interp(lives.margins, knots, _cheapest(model, rate, KnownLives(lives.process, knots), tolerance))
    return _cheapest(model, rate, lives, tolerance)


def _cheapest(model: DegradationModel, rate: Floats | float, lives: Lives, tolerance: float) -> Floats:
    low, late = lives.window(model.discount_rate)
    each, high = np.arange(len(low)), late
    for _ in range(_ROUNDS):
        times = np.linspace(low, high, _PIECES + 1)
        costs = np.cumsum(waiting_cost(model, rate, lives, np.vstack([low, times[:-1]]), times), axis=0)
        best = costs.argmin(axis=0)
        low, waits, high = (times[np.clip(best + step, 0, _PIECES), each] for step in (-1, 0, 1))
    least_gain = tolerance * rate * discounted_time(model.mean_life, model.discount_rate)
    times = np.vstack([np.linspace(waits, late, _PIECES + 1), FOR_EVER * late])
    gains = waiting_cost(model, rate, lives, times[:-1], times[1:]).sum(axis=0) > least_gain
    is_futile = np.logical_and(model.never_ends, rate >= model.downtime_cost_rate)
    waits = np.where(gains & ~is_futile, waits, math.inf)
    return waits if model.max_chance == 1 else np.minimum(waits, _longest_allowed(model, lives))


def _longest_allowed(model: DegradationModel, lives: Lives) -> Floats:
    high = lives.window()[1]
    return bisected(lambda time: lives.failed_by(time) <= model.max_chance, np.zeros(len(high)), high, 40)[0]
