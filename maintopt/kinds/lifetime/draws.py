"""What any rule costs in each seeded draw from the estimates, and each draw's own best interval."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, reuse_freed_memory
from maintopt.base.batch import BREAKS_LIMIT, FOLLOWED, UNSOLVED, Failure, Outcomes
from maintopt.base.results import DRAWS
from maintopt.errors import NoAnswerError
from maintopt.kinds.lifetime.batch import (
    COST,
    COUNT,
    DOWNTIME,
    ERROR,
    INTERVAL,
    LENGTH,
    RATE,
    best_intervals,
    cycle_prices,
    figures_of,
    out_of_reach,
)
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.optimise import CostCurve, best_allowed, quietly
from maintopt.kinds.lifetime.renewal import FAILURES, PLANNED
from maintopt.kinds.lifetime.schema import LifetimeTemplate
from maintopt.numerics.distributions import Competing, Distribution, Exponential
from maintopt.scenario.scenario import Scenario

# Percentiles of 200 draws are themselves known to a few per cent, so a draw needs no more digits than these.
_TOLERANCE, _INTERVAL_TOLERANCE = 1e-4, 1e-3
_PLANNED_AGES = 24  # of a practice
_PRACTICE_SEED = 103
_NEVER_STEPS = 1024


@dataclass(frozen=True, eq=False)
class Draws:
    """The model that advice may rest on, and by draw its distribution and what its two costs come to."""

    model: LifetimeModel
    distributions: Sequence[Distribution]
    preventive_costs: Floats
    failure_costs: Floats

    @classmethod
    def of(cls, scenario: Scenario[LifetimeModel, LifetimeTemplate]) -> Draws:
        """With bands in the place of a law that the records reject."""
        reuse_freed_memory()
        model, template, context = scenario.model, scenario.template, scenario.build_context()
        assert template.records is not None
        distribution, drawn = template.records.trusted(None, context)
        costs = {"preventive_cost": model.preventive_cost, "failure_cost": model.failure_cost}
        by_draw = (np.broadcast_to(each, DRAWS) for each in (costs | template.drawn_costs(context)).values())
        return cls(replace(model, distribution=distribution), drawn, *by_draw)

    def __len__(self) -> int:
        return len(self.distributions)

    def take(self, draws: range) -> Draws:
        rows = slice(draws.start, draws.stop)
        return Draws(self.model, self.distributions[rows], self.preventive_costs[rows], self.failure_costs[rows])

    def steadied(self) -> Draws:
        """With each hazard held at its mean over the ages watched."""
        assert self.model.evidence is not None
        oldest = self.model.evidence.oldest
        model = replace(self.model, distribution=_steady(self.model.distribution, oldest))
        return replace(self, model=model, distributions=[_steady(each, oldest) for each in self.distributions])

    @quietly
    def rates(self, *rules: IntervalRule) -> list[Floats]:
        """For each rule, the cost, the failures and the downtime per time unit, all discounted alike, by draw."""
        found: dict[int, Floats] = {}
        models, mixes = [self.model.under(rule) for rule in rules], list(map(self._mix, rules))
        for strategy in dict.fromkeys(model.strategy for model in models):
            alike = [row for row, model in enumerate(models) if model.strategy == strategy]
            model, ages = models[alike[0]], np.unique(np.concatenate([mixes[row][0] for row in alike]))
            amounts = self._amounts(model, ages)
            means = [(amounts[..., np.searchsorted(ages, mixes[row][0])] * mixes[row][1]).sum(axis=2) for row in alike]
            found.update(zip(alike, np.moveaxis(self._priced(model, np.stack(means, axis=2)), 2, 0), strict=True))
        return [found[row] for row in range(len(rules))]

    def _mix(self, rule: IntervalRule) -> tuple[Floats, Floats]:
        """The planned ages of a rule, and by draw their shares."""
        if not rule.practice:
            return np.array([rule.interval]), np.ones((1, 1))
        practice = rule.practice.coarsened(_PLANNED_AGES)
        shares = practice.draw_shares(np.random.default_rng(_PRACTICE_SEED), len(self))
        occurs = shares.any(axis=0)
        return practice.ages[occurs], shares[:, occurs]

    def _amounts(self, model: LifetimeModel, ages: Floats) -> Floats:
        """By amount, draw and age. The last age may be never."""
        strategy, parts = model.cycles(model.surcharges), []
        if len(finite := ages[np.isfinite(ages)]):
            parts.append(strategy.drawn_at(self.distributions, finite))
        if len(finite) < len(ages):
            group = [model.strategy_class(each, model.discount_rate, model.surcharges) for each in self.distributions]
            parts.append(strategy.never_amounts(group, _NEVER_STEPS)[0][..., None])
        return np.concatenate(parts, axis=2)

    def _priced(self, model: LifetimeModel, amounts: Floats) -> Floats:
        prices = np.repeat(cycle_prices([model]), len(self), axis=0)
        prices[:, COST, PLANNED] += self.preventive_costs - self.model.preventive_cost
        prices[:, COST, FAILURES:] += (self.failure_costs - self.model.failure_cost)[:, None]
        by_draw = np.swapaxes(amounts, 0, 1)[:, None]
        # What is free stays free, however often it happens.
        totals = np.where(prices[..., None] == 0, 0.0, prices[..., None] * by_draw).sum(axis=2).swapaxes(0, 1)
        return np.asarray(totals[:LENGTH] / totals[LENGTH])

    def breaks_limit(self, rates: Floats) -> Floats:
        most_failures = math.inf if self.model.max_failure_rate is None else self.model.max_failure_rate
        return 1.0 * ((rates[COUNT] > most_failures) | (rates[DOWNTIME] > 1 - (self.model.min_availability or 0)))

    @quietly
    def optima(self) -> Floats:
        """Each draw's own best interval, as `best_intervals` gives them."""
        if jumps := self.model.distribution.jumps:
            ages = np.append(np.union1d(jumps, np.linspace(0, 2 * jumps[-1], 65)[1:]), math.inf)
            rates = self._priced(self.model, self._amounts(self.model, ages))
            costs = np.where(self.breaks_limit(rates), math.inf, rates[COST])
            answers = np.full((5, len(self)), math.nan)
            answers[:3] = ages[costs.argmin(axis=1)], costs.min(axis=1), _TOLERANCE * costs.min(axis=1)
            return np.where(np.isfinite(answers[RATE]), answers, math.nan)
        drawn = zip(self.distributions, self.preventive_costs.tolist(), self.failure_costs.tolist(), strict=True)
        models = [replace(self.model, distribution=law, preventive_cost=pm, failure_cost=cm) for law, pm, cm in drawn]
        sound = [row for row, model in enumerate(models) if not model.distribution.flaw]
        answers = np.full((5, len(self)), math.nan)
        answers[:, sound] = best_intervals([models[row] for row in sound], _TOLERANCE, _INTERVAL_TOLERANCE)
        left = [row for row in sound if math.isnan(answers[RATE, row])]
        if left and self.model.has_limits and self.model.strategy_class.is_batched:
            left = np.array(left)[~out_of_reach([models[row] for row in left])].tolist()
        for row in left:
            with suppress(NoAnswerError):
                best = best_allowed(curve := CostCurve(models[row]), _TOLERANCE)
                own = curve.long_run(best.interval)
                answers[:, row] = best.interval, best.rate, best.error, own.failure_rate, own.downtime_share
        return answers

    def compare(self, followed: IntervalRule, baselines: Sequence[IntervalRule], sign: float, into: Outcomes) -> None:
        """Record each draw's optimum, beside what following a rule and each baseline comes to there."""
        best, worth = self.optima(), sign / (self.model.discount_rate or 1.0)
        # One by one, as there may be very many baselines.
        rates, *others = (self.rates(rule)[0] for rule in (followed, *baselines))

        def objective(costs: Floats) -> Floats:
            return np.where(np.isfinite(costs), costs * worth, math.nan)

        solved = np.isfinite(best[RATE] + rates[COST])
        into.put(np.flatnonzero(~solved), {FOLLOWED: objective(rates[COST])[~solved]}, UNSOLVED)
        into.failures |= dict.fromkeys(np.flatnonzero(~solved).tolist(), Failure(False, "There is no best interval."))
        numbers = {FOLLOWED: rates[COST] * worth, BREAKS_LIMIT: self.breaks_limit(rates), **figures_of(best)}
        numbers |= {
            "objective": best[RATE] * worth,
            "error_bound": (best[ERROR] + _TOLERANCE * rates[COST]) * abs(worth),
        }
        into.put_compared(
            np.flatnonzero(solved),
            {name: each[solved] for name, each in numbers.items()},
            {rule.name: objective(own[COST])[solved] for rule, own in zip(baselines, others, strict=True)},
            {},
            (self.model.decisions(is_planned=math.isfinite(interval)) for interval in best[INTERVAL, solved]),
        )


def _steady(distribution: Distribution, age: float) -> Distribution:
    if isinstance(distribution, Competing):
        return replace(distribution, distributions=tuple(_steady(mode, age) for mode in distribution.distributions))
    return Exponential(age / max(float(distribution.cumulative_hazard(age)), 1e-30))
