"""One unit that is replaced by age or by the calendar: the model, and the rules to compare with."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from maintopt.arrays import Floats, discounted_time
from maintopt.kinds.lifetime.strategies import DEFAULT_STRATEGY, STRATEGIES, Strategy, Timing
from maintopt.numerics.distributions import Competing, Distribution
from maintopt.records.evidence import Evidence, Practice


@dataclass(frozen=True)
class IntervalRule:
    """When to renew by plan. With a `practice` the age varies from life to life, and `interval` is its median."""

    name: str
    interval: float  # infinite for never
    strategy: str | None = None  # None for the model's own
    practice: Practice | None = None

    @property
    def timing(self) -> Timing:
        return self.practice or self.interval

    @property
    def is_never(self) -> bool:
        return self.timing == math.inf


@dataclass(frozen=True)
class LifetimeModel:
    """A discount rate of 0 means the average criterion. Only a strategy that takes downtime has durations.

    A replacement is paid for as it starts. Its duration then passes as downtime, and the new unit starts at age 0.
    Where failure modes differ in cost, `failure_cost` is the least, and `surcharges` has what each costs on top.
    """

    distribution: Distribution
    preventive_cost: float
    failure_cost: float
    strategy: str = DEFAULT_STRATEGY
    discount_rate: float = 0.0
    preventive_duration: float = 0.0
    failure_duration: float = 0.0
    downtime_cost_rate: float = 0.0
    baselines: tuple[IntervalRule, ...] = ()
    surcharges: tuple[float, ...] = ()
    max_failure_rate: float | None = None
    min_availability: float | None = None
    recorded: IntervalRule | None = field(default=None, compare=False)  # what a log shows was done
    evidence: Evidence | None = field(default=None, compare=False)

    @property
    def strategy_class(self) -> type[Strategy]:
        return STRATEGIES[self.strategy]

    def cycles(self, weights: tuple[float, ...] = ()) -> Strategy:
        """The strategy, applied to this law. With `weights`, each failure counts as its mode's weight."""
        return self.strategy_class(self.distribution, self.discount_rate, weights)

    @property
    def has_limits(self) -> bool:
        return self.max_failure_rate is not None or self.min_availability is not None

    @property
    def mode_costs(self) -> dict[str, float]:
        """The cost of a failure of each mode; empty for a law without modes."""
        names = self.distribution.names if isinstance(self.distribution, Competing) else ()
        extras = self.surcharges or (0.0,) * len(names)
        return {name: self.failure_cost + extra for name, extra in zip(names, extras, strict=True)}

    @property
    def priced_distributions(self) -> tuple[tuple[Distribution, float], ...]:
        """Each mode with the cost of its failure; or the whole law, where all failures cost the same."""
        if self.surcharges and isinstance(self.distribution, Competing):
            return tuple(zip(self.distribution.distributions, self.mode_costs.values(), strict=True))
        return ((self.distribution, self.failure_cost),)

    def mean_failure_costs(self, ages: Floats) -> Floats | float:
        if not (self.surcharges and isinstance(self.distribution, Competing)):
            return self.failure_cost
        chances = np.nan_to_num(self.distribution.mode_chances(ages))
        return np.asarray(self.failure_cost + np.tensordot(self.surcharges, chances, 1))

    def draw_failure_costs(self, ages: Floats, random: np.random.Generator) -> Floats:
        """The cost of a failure at each age, with its mode drawn."""
        if not (self.surcharges and isinstance(self.distribution, Competing)):
            return np.full(np.shape(ages), self.failure_cost)
        passed = np.cumsum(self.distribution.mode_chances(ages), axis=0)[:-1] < random.random(np.shape(ages))
        return np.asarray(self.failure_cost + np.array(self.surcharges)[passed.sum(axis=0)])

    @property
    def amounts(self) -> dict[str, float]:
        """The costs, and whatever is given about downtime, by their names in words."""
        downtime = {
            "preventive duration": self.preventive_duration,
            "failure duration": self.failure_duration,
            "downtime cost rate": self.downtime_cost_rate,
        }
        failing = {f"failure cost, {mode}": cost for mode, cost in self.mode_costs.items() if self.surcharges}
        costs = {"preventive cost": self.preventive_cost} | (failing or {"failure cost": self.failure_cost})
        return costs | {name: value for name, value in downtime.items() if value}

    def decisions(self, *, is_planned: bool) -> dict[str, str]:
        return {"unit": "replace by plan" if is_planned else self.strategy_class.never_name}

    @property
    def rules(self) -> tuple[IntervalRule, ...]:
        """The user's baselines, then what a log shows, then never. The first is today's practice."""
        never, taken = IntervalRule(self.strategy_class.never_name, math.inf), {rule.name for rule in self.baselines}
        return *self.baselines, *(rule for rule in (self.recorded, never) if rule and rule.name not in taken)

    def under(self, rule: IntervalRule) -> LifetimeModel:
        """The model in which to evaluate a baseline. A calendar has no durations, so their price joins the costs."""
        own, other = self.strategy_class, STRATEGIES[rule.strategy or self.strategy]
        is_run_to_failure = rule.is_never and own.failure_renews and other.failure_renews
        if other is own or is_run_to_failure:
            return self
        planned, failing = (
            self.downtime_cost_rate * float(discounted_time(duration, self.discount_rate))
            for duration in (self.preventive_duration, self.failure_duration)
        )
        return replace(
            self,
            strategy=other.name,
            preventive_cost=self.preventive_cost + planned,
            failure_cost=self.failure_cost + failing,
            preventive_duration=0.0,
            failure_duration=0.0,
            downtime_cost_rate=0.0,
        )
