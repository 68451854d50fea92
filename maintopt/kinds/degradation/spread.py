"""Locations whose rates differ: each figure is the mean over r of that figure at one rate.

A rate is named by its normal score, log r over the spread. Without a spread there is only the score 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import NoAnswerError
from maintopt.kinds.degradation.grid import LevelGrid, prices
from maintopt.kinds.degradation.model import DegradationModel, Optimum, Policy, rate_weights, rule_at
from maintopt.kinds.degradation.optimise import best_rule, long_run, rough_rule

Grids: TypeAlias = Callable[[float], LevelGrid]  # by score
_STEPS = 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32  # between scores
_FOR_GRIDS = 0.25  # of the tolerance
_SCORES_OF_A_DRAW = np.arange(-6, 8) / 2


def best_policy(model: DegradationModel, tolerance: float, max_iterations: int, start: Optimum | None) -> Optimum:
    """The best schedule for each rate. The grids are those of the median one."""
    if not model.spread:
        return best_rule(model, tolerance, max_iterations, start.rule if start else None)

    @cache
    def best(score: float) -> Optimum:
        near = best(math.trunc(score - math.copysign(1e-9, score))).rule if score else None
        return best_rule(model.at_score(score), _FOR_GRIDS * tolerance, max_iterations, near)

    scores, error = _converged(model, lambda score: best(score).long_run, (1 - _FOR_GRIDS) * tolerance)
    return _mean({score: best(score) for score in scores}, error)


def rough_policy(model: DegradationModel, grids: Grids, max_iterations: int, start: Optimum) -> Optimum:
    """As `best_policy`, for a draw: on given grids, and from the optimum of a model close to this one."""
    scores = _SCORES_OF_A_DRAW.tolist() if model.spread else [0.0]
    optima = {z: rough_rule(model.at_score(z), grids(z), max_iterations, rule_at(start.policy, z)) for z in scores}
    return _mean(optima, 0.0) if model.spread else optima[0]


def _mean(optima: dict[float, Optimum], error: float) -> Optimum:
    weights, each = rate_weights(list(optima)), optima.values()
    return replace(
        optima[0],
        rate=float(weights @ [best.rate for best in each]),
        error=error + float(weights @ [best.error for best in each]),
        long_run=weights @ [best.long_run for best in each],
        iterations=sum(best.iterations for best in each),
        by_rate={score: best.rule for score, best in optima.items()},
    )


def mean_long_run(model: DegradationModel, policy: Policy, accuracy: float | Grids) -> Floats:
    """As `long_run`, over all rates: to a tolerance, or on the grids of a draw."""

    @cache
    def at(score: float) -> Floats:
        fine = accuracy(score) if callable(accuracy) else accuracy * (_FOR_GRIDS if model.spread else 1)
        return long_run(model.at_score(score), rule_at(policy, score), fine)

    if not model.spread:
        return at(0.0)
    if isinstance(policy, dict):
        scores = _SCORES_OF_A_DRAW.tolist() if callable(accuracy) else list(policy)
    elif not policy.inspects:
        return long_run(model, policy, 0.0)
    else:
        scores = _SCORES_OF_A_DRAW.tolist() if callable(accuracy) else _converged(model, at, accuracy)[0]
    return rate_weights(scores) @ [at(score) for score in scores]


def _converged(model: DegradationModel, at: Callable[[float], Floats], tolerance: float) -> tuple[list[float], float]:
    """Evenly spaced scores whose mean cost is within the tolerance of that of every second one, and the difference."""
    before = math.inf
    for step in _STEPS:
        scores = model.scores(step).tolist()
        cost = float(rate_weights(scores) @ [at(score) for score in scores] @ prices(model))
        if abs(cost - before) <= tolerance * cost:
            return scores, abs(cost - before)
        before = cost
    raise NoAnswerError(
        f"The mean over {len(scores)} rates does not give the cost to a tolerance of {tolerance:g}. Allow more."
    )
