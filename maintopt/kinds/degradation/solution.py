"""The answer for a unit whose level is measured."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TypeVar, cast

import numpy as np

from maintopt.arrays import Floats, finite_or_none
from maintopt.base.results import BEST_INSPECTING, RUN_TO_FAILURE, Baseline, Solution
from maintopt.errors import Diagnostic
from maintopt.kinds.degradation.grid import prices
from maintopt.kinds.degradation.model import (
    REPLACE,
    DegradationModel,
    HalfLife,
    InspectionRule,
    Optimum,
    Policy,
    rule_at,
)
from maintopt.kinds.degradation.optimise import ROUGH_TOLERANCE, best_age, best_fixed
from maintopt.kinds.degradation.spread import Draw, best_policy, mean_long_run
from maintopt.records.gamma_data import Paths
from maintopt.reports.format import duration
from maintopt.scenario.scenario import Scenario

# The cost is an uneven function of the rate, and under a limit it jumps.
_TOLERANCE, _TOLERANCE_WITH_SPREAD, _TOLERANCE_WITH_JUMPS = 1e-4, 5e-3, 2e-2
HALF_LIFE_ACCURACY, _HALF_LIFE_IN_A_DRAW = 0.01, 0.025
FIXED_INTERVAL, BY_AGE = "best fixed interval", "replace by age"
Rule = TypeVar("Rule", bound=Policy | HalfLife)


def default_tolerance(model: DegradationModel) -> float:
    if not model.spread:
        return _TOLERANCE
    return _TOLERANCE_WITH_SPREAD if model.max_chance == 1 else _TOLERANCE_WITH_JUMPS


@dataclass(frozen=True)
class Band:
    """A unit found from the level `start` up to `end`, in the direction of wear, is next inspected after `interval`."""

    start: float
    end: float
    interval: float | None  # None for never


@dataclass(frozen=True)
class SimpleRule:
    """One interval and one limit. None is never."""

    interval: float | None
    replace_at: float | None
    objective: float


@dataclass(frozen=True)
class DegradationIndicators:
    """Long-run figures, undiscounted. Rates and costs are per time unit."""

    availability: float
    failure_rate: float
    time_share: Mapping[str, float]
    action_rate: Mapping[str, float]
    cost_breakdown: Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class DegradationSolution(Solution):
    shown_as = "degradation"
    places_left_out = True

    scenario: Scenario[DegradationModel] = field(repr=False)
    optimum: Optimum = field(repr=False)
    scheduled: Optimum = field(repr=False)  # the best with the intervals on offer: the optimum, unless `by_age`
    paths: Paths | None = field(repr=False)  # of the records
    at_estimates: DegradationSolution | None = field(repr=False)  # for a draw, whose rules and grid it gives

    @property
    def model(self) -> DegradationModel:
        return self.scenario.model

    @property
    def tolerance(self) -> float:
        return self.options.asked_tolerance or default_tolerance(self.model)

    @property
    def by_age(self) -> bool:
        """The answer is to replace at `replacement_age`, with no inspection."""
        return self.optimum is not self.scheduled

    @property
    def replace_at(self) -> float | None:
        """None if no unit is replaced for its level before it has failed."""
        return self.limit_of(self.optimum.rule)

    @property
    def first_interval(self) -> float | None:
        """That of a new unit; None for never."""
        return self.optimum.rule.intervals[0] if self.optimum.rule.inspects else None

    @cached_property
    def schedule(self) -> tuple[Band, ...]:
        """At a level in none of these bands, the unit is replaced. A rule by age has none."""
        if self.by_age:
            return ()
        rule, level = self.optimum.rule, self.model.scale.level
        bands = zip(rule.starts, rule.ends, rule.intervals, strict=True)
        return tuple(
            Band(level(start), level(end), finite_or_none(time)) for start, end, time in bands if time != REPLACE
        )

    @cached_property
    def rules(self) -> dict[str, Policy | HalfLife]:
        """The baselines' rules by name: the user's, then the automatic ones. A name that the user took is theirs."""
        if self.at_estimates:  # nobody would know this draw to be the truth, so the rules stay as they were
            return {name: self.at_estimates.moved(rule, self.model) for name, rule in self.at_estimates.rules.items()}
        model, tolerance = self.model, self.tolerance
        cells = self.optimum.rough_cells if model.spread or model.error else self.optimum.cells
        automatic, may_inspect = dict[str, Policy | HalfLife](), len(model.intervals.values) > 0
        if may_inspect and self.by_age:
            automatic[BEST_INSPECTING] = self.scheduled.policy
            if not self.scheduled.rule.inspects:
                without_never = replace(model, intervals=replace(model.intervals, never=False))
                automatic[BEST_INSPECTING] = best_policy(
                    without_never, tolerance, self.options.max_iterations, None
                ).policy
        if may_inspect:
            automatic[FIXED_INTERVAL] = best_fixed(model, cells, tolerance)
        if not self.by_age:
            automatic[BY_AGE] = self._age_rule
        if model.hidden and may_inspect:
            automatic[f"{RUN_TO_FAILURE}, inspecting only to find it"] = best_fixed(
                model, cells, tolerance, replaces=False
            )
        else:
            automatic[RUN_TO_FAILURE] = InspectionRule.fixed(math.inf)
        # The answer reports these as the best of their sort, so a user's rule must not stand in for them.
        kept = (BEST_INSPECTING, FIXED_INTERVAL, BY_AGE)
        own: dict[str, Policy | HalfLife] = {
            f"{name} (as given)" if name in kept else name: rule for name, rule in model.baselines
        }
        return own | {name: rule for name, rule in automatic.items() if name not in own}

    def moved(self, rule: Rule, model: DegradationModel) -> Rule:
        """One of this answer's rules, acting at the same levels in another model, whose curve may differ."""
        curves = self.model.scale.curve, model.scale.curve
        if isinstance(rule, dict):
            return cast(Rule, {score: each.moved(*curves) for score, each in rule.items()})
        return cast(Rule, rule.moved(*curves)) if isinstance(rule, InspectionRule) else rule

    @cached_property
    def _age_rule(self) -> InspectionRule:
        return self.optimum.rule if self.by_age else best_age(self.model, self.tolerance)

    @cached_property
    def comparisons(self) -> tuple[Baseline | Diagnostic, ...]:
        return tuple(self.compare(name, self._cost_of, rule) for name, rule in self.rules.items())

    def _long_run(self, model: DegradationModel, policy: Policy, tolerance: float) -> Floats:
        near = self.at_estimates
        return as_draw(model, near).long_run(policy) if near else mean_long_run(model, policy, tolerance)

    def _cost_of(self, rule: Policy | HalfLife) -> float:
        model, best, near = self.model, self.scheduled.rate, self.at_estimates
        if rule is self.scheduled.policy:
            return model.objective(best)
        if isinstance(rule, HalfLife):
            from maintopt.kinds.degradation.sampler import LevelSimulator, LifeEstimate

            return LifeEstimate(LevelSimulator(model, rule)).objective(
                _HALF_LIFE_IN_A_DRAW if near else HALF_LIFE_ACCURACY
            )
        rate = float(prices(model) @ self._long_run(model, rule, self.tolerance))
        rule = rule_at(rule, 0)
        # A rule that is available cannot beat the optimum, though its own grid may say so within the tolerance.
        slack = best * (ROUGH_TOLERANCE if self.at_estimates else self.tolerance)
        if rule.inspects and model.intervals.offers(np.array(rule.intervals[0])) and -2 * slack < rate - best < 0:
            rate = best
        return model.objective(rate)

    @property
    def fixed_rule(self) -> InspectionRule:
        return cast(InspectionRule, self.rules[FIXED_INTERVAL])

    @property
    def fixed_interval(self) -> SimpleRule | None:
        """The best rule with one interval and one limit."""
        if (baseline := next((each for each in self.baselines if each.name == FIXED_INTERVAL), None)) is None:
            return None
        rule = self.fixed_rule
        return SimpleRule(finite_or_none(rule.intervals[0]), self.limit_of(rule), baseline.objective)

    @property
    def replacement_age(self) -> float | None:
        """The best age at which to replace without ever inspecting; None for never."""
        return finite_or_none(self._age_rule.intervals[0])

    @cached_property
    def indicators(self) -> DegradationIndicators:
        model, best = self.model, self.optimum
        rates = best.long_run
        if model.discount_rate:
            rates = self._long_run(
                replace(model, discount_rate=0.0), best.policy, max(self.tolerance, default_tolerance(model))
            )
        _, inspections, failures, downtime, replacements = rates.tolist()
        return DegradationIndicators(
            availability=1 - downtime,
            failure_rate=failures,
            time_share={"running": 1 - downtime, "failed": downtime},
            action_rate={"inspection": inspections, "preventive": replacements, "failure": failures},
            cost_breakdown={
                "inspection": model.inspection_cost * inspections,
                "preventive": model.preventive_cost * replacements,
                "failure": model.failure_cost * failures,
                "downtime": model.downtime_cost_rate * downtime,
            },
        )

    def limit_of(self, rule: InspectionRule) -> float | None:
        return None if rule.limit is None else self.model.scale.level(rule.limit)

    def decisions(self) -> Mapping[str, str]:
        worn = self._when_worn()
        if self.model.intervals.is_searched:  # then the interval is a figure, which moves with every input
            return worn
        first = self.first_interval
        return {
            "a new unit": "never inspect" if first is None else f"inspect after {duration(first, self.context.units)}"
        } | worn

    def bare_decisions(self) -> Mapping[str, str]:
        return {"a new unit": "never inspect" if self.first_interval is None else "inspect"} | self._when_worn()

    def decided_intervals(self) -> Mapping[str, float]:
        return {} if self.optimum.rule.blind else {"a new unit": float(self.optimum.rule.intervals[0])}

    def _when_worn(self) -> dict[str, str]:
        if self.optimum.rule.blind:
            return {"a worn unit": BY_AGE}
        return {"a worn unit": "leave until it fails" if self.replace_at is None else "replace at a limit"}

    def figures(self) -> Mapping[str, float | None]:
        own = {"replace_at": self.replace_at, "first_interval": self.first_interval}
        # A draw describes its best rule of the recommended sort, so that a range is over all draws.
        if (self.at_estimates or self).by_age:
            own = {"replacement_age": self.replacement_age} | ({} if self.at_estimates else own)
        elif self.by_age:
            rule = self.scheduled.rule
            own = {"replace_at": self.limit_of(rule), "first_interval": finite_or_none(rule.intervals[0])}
        return own | {"availability": self.indicators.availability, "failure_rate": self.indicators.failure_rate}


@lru_cache(maxsize=2)
def as_draw(model: DegradationModel, solution: DegradationSolution) -> Draw:
    policies = [each for each in solution.rules.values() if not isinstance(each, HalfLife)]
    return Draw(model, solution.model, solution.scheduled, [solution.scheduled.policy, *policies])
