"""The interval for one unit, with its baselines and its long-run figures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, finite_or_none
from maintopt.base.results import Baseline, Solution
from maintopt.errors import Diagnostic, NoAnswerError, option_name
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.optimise import BestInterval, curve_of, near_best, quietly
from maintopt.scenario.scenario import Scenario

_GRID_TOLERANCE = 1e-3  # of a renewal function for bands, which is far below their own doubt


@dataclass(frozen=True)
class Optimum:
    """The cheapest interval if the law were the truth; None for never."""

    interval: float | None
    objective: float


@dataclass(frozen=True)
class NearBest:
    """The intervals within 2% of the best cost. `high` is None if there is no upper end, `low` if there are none.

    There are none where the advice is not the optimum.
    """

    low: float | None
    high: float | None


@dataclass(frozen=True)
class LifetimeIndicators:
    """Long-run figures, undiscounted. Rates and costs are per time unit."""

    availability: float
    failure_rate: float | None  # None where it grows without limit
    time_share: Mapping[str, float]
    action_rate: Mapping[str, float | None]
    cost_breakdown: Mapping[str, float | None]


@dataclass(frozen=True)
class ModeShare:
    """One failure mode under the best policy, in the long run. None where failures grow without limit."""

    mode: str
    share: float | None  # of all failures
    failure_rate: float | None
    failure_cost: float


@dataclass(frozen=True, eq=False, kw_only=True)
class LifetimeSolution(Solution):
    shown_as = "lifetime"
    left_out = "the baseline {name} is left out: {why}"

    scenario: Scenario[LifetimeModel] = field(repr=False)
    model: LifetimeModel = field(repr=False)  # the scenario's, or else the one that the advice rests on
    rule: IntervalRule = field(repr=False)  # that is followed
    best: BestInterval | None = field(repr=False)  # None unless that rule is the optimum
    optimum: Optimum | None  # of the scenario's own law; None if that is rejected and has none
    reason: str | None  # why never; or why the advice is what it is

    @property
    def followed(self) -> LifetimeModel:
        """The model under the rule's own strategy."""
        return self.model.under(self.rule)

    def rule_named(self, baseline: str | None) -> IntervalRule:
        """That baseline, or else the rule that is followed."""
        return next((rule for rule in self.model.rules if rule.name == baseline), self.rule)

    @property
    def strategy(self) -> str:
        return self.followed.strategy

    @property
    def interval(self) -> float | None:
        """None for never."""
        return finite_or_none(self.rule.interval)

    @property
    def limit_prices(self) -> Mapping[str, float]:
        """The cost of tightening by 1 the limit that sets the interval."""
        return {self.best.limit: self.best.price} if self.best and self.best.limit and self.interval else {}

    @cached_property
    def near_best(self) -> NearBest:
        ends = near_best(curve_of(self.model), self.best) if self.best else (math.inf, math.inf)
        return NearBest(*map(finite_or_none, ends))

    @cached_property
    def indicators(self) -> LifetimeIndicators:
        model, interval = self.followed, self.rule.timing
        rates = curve_of(model).long_run(interval)
        failing = model.failure_cost * rates.failure_rate if model.failure_cost else 0.0
        if model.surcharges:
            by_mode = zip(model.surcharges, curve_of(model).mode_rates(interval).values(), strict=True)
            failing += sum(extra * rate for extra, rate in by_mode if extra)
        return LifetimeIndicators(
            availability=1 - rates.downtime_share,
            failure_rate=finite_or_none(rates.failure_rate),
            time_share={"running": 1 - rates.downtime_share, "stopped": rates.downtime_share},
            action_rate={"preventive": rates.planned_rate, "failure": finite_or_none(rates.failure_rate)},
            cost_breakdown={
                "preventive": model.preventive_cost * rates.planned_rate,
                "failure": finite_or_none(failing),
                "downtime": model.downtime_cost_rate * rates.downtime_share,
            },
        )

    @cached_property
    def modes(self) -> tuple[ModeShare, ...]:
        model, interval = self.followed, self.rule.timing
        rates = curve_of(model).mode_rates(interval) if model.mode_costs else {}
        total = sum(rates.values())
        return tuple(
            ModeShare(mode, finite_or_none(rates[mode] / total) if total else None, finite_or_none(rates[mode]), cost)
            for mode, cost in model.mode_costs.items()
        )

    @cached_property
    def comparisons(self) -> tuple[Baseline | Diagnostic, ...]:
        rules = (rule for rule in self.model.rules if not grows_without_limit(self.model, rule))  # a note says so
        return tuple(self.compare(rule.name, self._cost_of, rule) for rule in rules)

    @property
    def _tolerance(self) -> float:
        return max(self.options.tolerance, _GRID_TOLERANCE if self.model.distribution.jumps else 0)

    def _cost_of(self, rule: IntervalRule) -> float:
        curve = curve_of(self.model.under(rule))
        rate, error = curve.rate(rule.timing)
        cost = curve.objective(rate)
        if math.isfinite(cost) and error <= self._tolerance * rate:
            return cost
        raise NoAnswerError(_why_not(self.model, rule, cost))

    @quietly
    def objectives_at(self, intervals: Floats) -> Floats:
        """The cost curve: the objective at each of some finite intervals, NaN where not known to the tolerance."""
        curve = curve_of(self.model)
        rates, errors = curve.rates(np.asarray(intervals, dtype=float))
        costs = rates * curve.objective(1.0)
        is_known = np.isfinite(costs) & (errors <= self._tolerance * rates)
        return np.where(is_known, self.scenario.criterion.sign * costs, np.nan)

    def decisions(self) -> Mapping[str, str]:
        return self.model.decisions(is_planned=self.interval is not None)

    def figures(self) -> Mapping[str, float | None]:
        long_run = self.indicators
        return {"interval": self.interval, "availability": long_run.availability, "failure_rate": long_run.failure_rate}


def grows_without_limit(model: LifetimeModel, rule: IntervalRule) -> bool:
    """Whether the rule never replaces a unit whose repairs cost ever more."""
    if not rule.is_never:
        return False
    curve = curve_of(model.under(rule))
    return math.isinf(curve.objective(curve.rate(math.inf)[0]))


def _why_not(model: LifetimeModel, rule: IntervalRule, cost: float) -> str:
    fault = "cannot be found to the tolerance" if math.isfinite(cost) else "overflows"
    if math.isinf(rule.interval):
        return f"its cost {fault}. Try a larger {option_name('tolerance')}."
    remedy = (
        f"Check its unit, or try a larger {option_name('tolerance')}." if math.isfinite(cost) else "Check its unit."
    )
    return f"its cost {fault}, as its interval is {rule.interval / model.distribution.mean:.3g} mean lives. {remedy}"
