"""The answer for a unit whose level is measured."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from maintopt.arrays import finite_or_none
from maintopt.base.results import BEST_INSPECTING, RUN_TO_FAILURE, Baseline, Solution
from maintopt.errors import Diagnostic
from maintopt.kinds.degradation.grid import LevelGrid, build_grid, first_intervals
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule, Optimum
from maintopt.kinds.degradation.optimise import ROUGH_TOLERANCE, best_age, best_fixed, best_rule, long_run, rate_of
from maintopt.records.gamma_data import Paths
from maintopt.reports.format import duration
from maintopt.scenario.scenario import Scenario

DEFAULT_TOLERANCE = 1e-4
FIXED_INTERVAL, BY_AGE = "best fixed interval", "replace by age"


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
        return self.options.asked_tolerance or DEFAULT_TOLERANCE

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
    def rules(self) -> dict[str, InspectionRule]:
        """The baselines' rules by name: the user's, then the automatic ones. A name that the user took is theirs."""
        if self.at_estimates:  # nobody would know this draw to be the truth, so the rules stay as they were
            return self.at_estimates.rules
        model, cells, tolerance = self.model, self.optimum.cells, self.tolerance
        automatic, may_inspect = {}, len(model.intervals.values) > 0
        if may_inspect and self.by_age:
            automatic[BEST_INSPECTING] = self.scheduled.rule
            if not self.scheduled.rule.inspects:
                without_never = replace(model, intervals=replace(model.intervals, never=False))
                automatic[BEST_INSPECTING] = best_rule(without_never, tolerance, self.options.max_iterations).rule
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
        own = {f"{name} (as given)" if name in kept else name: rule for name, rule in model.baselines}
        return own | {name: rule for name, rule in automatic.items() if name not in own}

    @cached_property
    def _age_rule(self) -> InspectionRule:
        return self.optimum.rule if self.by_age else best_age(self.model, self.tolerance)

    @cached_property
    def comparisons(self) -> tuple[Baseline | Diagnostic, ...]:
        return tuple(self.compare(name, self._cost_of, rule) for name, rule in self.rules.items())

    def _cost_of(self, rule: InspectionRule) -> float:
        model, best = self.model, self.scheduled.rate
        if rule is self.scheduled.rule:
            return model.objective(best)
        rate = rate_of(model, rule, grid_of_draw(model, self.at_estimates) if self.at_estimates else self.tolerance)
        # A rule that is available cannot beat the optimum, though its own grid may say so within the tolerance.
        slack = best * (ROUGH_TOLERANCE if self.at_estimates else self.tolerance)
        if rule.inspects and model.intervals.offers(np.array(rule.intervals[0])) and -2 * slack < rate - best < 0:
            rate = best
        return model.objective(rate)

    @property
    def fixed_interval(self) -> SimpleRule | None:
        """The best rule with one interval and one limit."""
        if (baseline := next((each for each in self.baselines if each.name == FIXED_INTERVAL), None)) is None:
            return None
        rule = self.rules[FIXED_INTERVAL]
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
            plain, accuracy = replace(model, discount_rate=0.0), max(self.tolerance, DEFAULT_TOLERANCE)
            if self.at_estimates and best.rule.inspects and not (plain.never_ends and math.inf in best.rule.intervals):
                rates = long_run(
                    plain, best.rule, build_grid(plain, np.setdiff1d(best.rule.intervals, REPLACE), best.cells)
                )
            else:
                rates = long_run(plain, best.rule, accuracy)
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


@lru_cache(maxsize=1)
def grid_of_draw(model: DegradationModel, solution: DegradationSolution) -> LevelGrid:
    """One grid serves all that is asked of a draw, so that the differences between rules are steady."""
    offered = model.intervals
    kept = [
        time for rule in (solution.optimum.rule, *solution.rules.values()) if rule.inspects for time in rule.intervals
    ]
    intervals = np.setdiff1d([*first_intervals(offered, model.mean_life), *kept, *[math.inf] * offered.never], REPLACE)
    usable = intervals[np.isfinite(intervals)] if model.never_ends else intervals
    return build_grid(model, usable if len(usable) else np.ones(1), solution.optimum.rough_cells)
