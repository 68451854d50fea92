"""Locations whose rates differ: each figure is the mean over r of that figure at one rate.

A rate is named by its normal score, log r over the spread. Without a spread there is only the score 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import NoAnswerError
from maintopt.kinds.degradation.grid import LevelGrid, build_grid, first_intervals, ladder, prices
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, Optimum, Policy, rate_weights, rule_at
from maintopt.kinds.degradation.optimise import best_rule, long_run, rough_rule, usable

_STEPS = 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32  # between scores
_FOR_GRIDS = 0.25  # of the tolerance
_REACH_OF_A_DRAW = 3.2


@dataclass(frozen=True, eq=False)
class Draw:
    """A model at a draw from the estimates, and the grids on which it is solved.

    A location's rule goes by its own rate, whatever the fleet's turns out to be. So a draw is solved at the same rates
    as the estimates were, under their scores there, and only weights them differently. At each rate one grid serves
    all that is asked, so that the differences between rules are steady.
    """

    model: DegradationModel
    estimated: DegradationModel
    optimum: Optimum  # at the estimates
    policies: Sequence[Policy]  # whose intervals the grids must have
    _grids: dict[float, LevelGrid] = field(default_factory=dict)

    @cached_property
    def median(self) -> float:
        """The score, at the estimates, of this draw's median rate."""
        return math.log(self.model.wear.mean / self.estimated.wear.mean) / (self.estimated.spread or math.inf)

    @cached_property
    def weights(self) -> dict[float, float]:
        if not self.model.spread:
            return {0.0: 1.0}
        ratio = self.model.spread / self.estimated.spread
        step = max(round(ratio), 1) / 2
        first, last = (round((self.median + side * _REACH_OF_A_DRAW * ratio) / step) for side in (-1, 1))
        scores = step * np.arange(first, last + 1)
        return dict(zip(scores.tolist(), rate_weights((scores - self.median) / ratio).tolist(), strict=True))

    def at(self, score: float) -> tuple[DegradationModel, LevelGrid]:
        model, offered = self.model, self.model.intervals
        own = model.paced(math.exp(self.estimated.spread * (score - self.median))) if model.spread else model
        if score not in self._grids:
            rules = [rule for each in self.policies if (rule := rule_at(each, score)).inspects]
            tried = (first_intervals if model.has_plain_optimum else ladder)(offered, own.mean_life)
            intervals = np.concatenate([tried, *(rule.intervals for rule in rules), [math.inf] * offered.never])
            cells = self.optimum.cells if model.spread and score == self.median else self.optimum.rough_cells
            self._grids[score] = build_grid(own, usable(model, np.setdiff1d(intervals, REPLACE)), cells)
        return own, self._grids[score]

    def best_policy(self, max_iterations: int) -> Optimum:
        def best(score: float) -> Optimum:
            start = rule_at(self.optimum.policy, score).moved(self.estimated.scale.curve, self.model.scale.curve)
            return rough_rule(*self.at(score), max_iterations, start)

        if not self.model.spread:
            return best(0.0)
        return _mean(best(self.median), {score: best(score) for score in self.weights}, list(self.weights.values()))

    def long_run(self, policy: Policy) -> Floats:
        if not (isinstance(policy, dict) or policy.inspects):
            return long_run(self.model, policy, 0.0)
        places = {score: self.at(score) for score in self.weights}
        amounts = [long_run(own, rule_at(policy, score), grid) for score, (own, grid) in places.items()]
        return np.dot(list(self.weights.values()), amounts)


def best_policy(model: DegradationModel, tolerance: float, max_iterations: int, start: Optimum | None) -> Optimum:
    """The best schedule for each rate. The grids are those of the median one."""
    if not model.spread:
        return best_rule(model, tolerance, max_iterations, start.rule if start else None)

    @cache
    def best(score: float) -> Optimum:
        near = best(math.trunc(score - math.copysign(1e-9, score))).rule if score else None
        return best_rule(model.at_score(score), _FOR_GRIDS * tolerance, max_iterations, near)

    scores, error = _converged(model, lambda score: best(score).long_run, (1 - _FOR_GRIDS) * tolerance)
    return _mean(best(0.0), {score: best(score) for score in scores}, rate_weights(scores).tolist(), error)


def _mean(median: Optimum, optima: dict[float, Optimum], weights: list[float], error: float = 0.0) -> Optimum:
    each = optima.values()
    return replace(
        median,
        rate=float(np.dot(weights, [best.rate for best in each])),
        error=error + float(np.dot(weights, [best.error for best in each])),
        long_run=np.dot(weights, [best.long_run for best in each]),
        iterations=sum(best.iterations for best in each),
        by_rate={score: best.rule for score, best in optima.items()},
    )


def mean_long_run(model: DegradationModel, policy: Policy, tolerance: float) -> Floats:
    """As `long_run`, over all rates."""

    @cache
    def at(score: float) -> Floats:
        return long_run(model.at_score(score), rule_at(policy, score), _FOR_GRIDS * tolerance)

    if not (model.spread and (isinstance(policy, dict) or policy.inspects)):
        return long_run(model, rule_at(policy, 0), tolerance)
    scores = list(policy) if isinstance(policy, dict) else _converged(model, at, tolerance)[0]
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
