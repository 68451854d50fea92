"""A scenario of kind lifetime with its parameters open, and from that to its model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.errors import quoted
from maintopt.inputs.yaml.expressions import Expression
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel, RecordedRule, Strategy
from maintopt.numerics.laws import Law
from maintopt.records.lives.keys import LifetimeRecords
from maintopt.scenario.law_keys import LawSpec
from maintopt.scenario.limit_keys import limit_values
from maintopt.scenario.setting import Setting

if TYPE_CHECKING:
    from maintopt.records.orders.fitted import FittedOrders

AS_RECORDED = "as recorded"
_LIMIT_FIELDS = {"availability": "min_availability", "failure_rate": "max_failure_rate"}


@dataclass(frozen=True)
class RuleSpec:
    interval: Expression | None  # None for never
    strategy: Strategy | None

    def build(self, name: str, setting: Setting) -> IntervalRule:
        if self.interval is None:
            return IntervalRule(name, math.inf, self.strategy)
        interval = setting.number(self.interval, f"the interval of {quoted(name)}", above=0, at_least=1e-100)
        return IntervalRule(name, interval, self.strategy)


@dataclass(frozen=True, kw_only=True)
class LifetimeTemplate:
    law: LawSpec
    records: LifetimeRecords | None
    strategy: Strategy
    amounts: Mapping[str, Expression]
    mode_costs: Mapping[str, Expression]  # in place of the amount `failure_cost`
    limits: Mapping[str, Expression]
    baselines: Mapping[str, RuleSpec]
    orders: FittedOrders | None = None  # also the `records`

    def build(self, setting: Setting) -> LifetimeModel:
        numbers, mode_costs = self._numbers(setting)
        rules = self.baselines.items() if setting.with_baselines else ()
        baselines = tuple(rule.build(name, setting) for name, rule in rules)
        self.law.fixed(setting)
        setting.problems.raise_errors()
        law = self.records.law(None, setting) if self.records else self.law.build(setting)
        setting.problems.raise_errors()
        if flaw := law.flaw:
            given = ", ".join(f"{name} {value:g}" for name, value in law.parameters.items())
            message = f"with {given}, the {law.name} law's {flaw}. Check that each is in its place."
            setting.problems.error(self.law.place, message)
        self._warn_of_idle_keys(numbers, setting)
        return replace(
            self._model(law, numbers, mode_costs),
            baselines=baselines,
            recorded=self._as_recorded(numbers, setting),
            evidence=self.records.evidence(None, setting) if self.records else None,
        )

    def build_each(self, setting: Setting) -> Iterator[tuple[int, LifetimeModel]]:
        """The sound points of a batch, each with its model, without baselines."""
        assert setting.invalid is not None
        (numbers, mode_costs), parameters = self._numbers(setting), self.law.fixed(setting)
        setting.problems.raise_errors()
        fitted = self.records.law(None, setting) if self.records else None

        @cache
        def sound_law(values: tuple[float, ...]) -> Law | None:
            law = fitted or self.law.at(dict(zip(parameters, values, strict=True)))
            return None if law.flaw else law

        columns = [*numbers.values(), *mode_costs, *parameters.values()]
        table = np.column_stack([np.broadcast_to(np.ravel(each), len(setting.invalid)) for each in columns])
        first, second = len(numbers), len(numbers) + len(mode_costs)
        for point in np.flatnonzero(~setting.invalid).tolist():
            row = table[point].tolist()
            if law := sound_law(tuple(row[second:])):
                yield point, self._model(law, dict(zip(numbers, row, strict=False)), row[first:second])

    def _numbers(self, setting: Setting) -> tuple[dict[str, Any], list[Any]]:
        """The model's single numbers by their fields' names, and the cost of each mode."""
        numbers = {name: setting.number(given, f"`{name}`", at_least=0) for name, given in self.amounts.items()}
        numbers |= {name: self.orders.cost(name, setting) for name in self.orders.costs} if self.orders else {}
        numbers |= {_LIMIT_FIELDS[name]: value for name, value in limit_values(self.limits, setting).items()}
        rate = setting.criterion.discount_rate
        numbers["discount_rate"] = 0.0 if rate is None else rate
        modes = self.mode_costs.items()
        return numbers, [setting.number(given, f"the cost of {quoted(mode)}", at_least=0) for mode, given in modes]

    def _model(self, law: Law, numbers: dict[str, Any], mode_costs: list[float]) -> LifetimeModel:
        if mode_costs:
            surcharges = tuple(cost - min(mode_costs) for cost in mode_costs)
            numbers = numbers | {"failure_cost": min(mode_costs), "surcharges": surcharges if any(surcharges) else ()}
        return LifetimeModel(law, strategy=self.strategy, **numbers)

    def _as_recorded(self, numbers: Mapping[str, float], setting: Setting) -> RecordedRule | None:
        """It is a rate, so it stands beside the average criterion only."""
        orders = self.orders
        if (
            not (orders and orders.failures + orders.planned_jobs and setting.criterion.is_average)
            or AS_RECORDED in self.baselines
        ):
            return None
        if numbers.get("downtime_cost_rate"):
            message = f'"{AS_RECORDED}" counts the two costs and no downtime, so the saving over it is understated.'
            setting.problems.warn(self.amounts["downtime_cost_rate"].place, message)
        return RecordedRule(
            AS_RECORDED, orders.planned_jobs / orders.time_watched, orders.failures / orders.time_watched
        )

    def _warn_of_idle_keys(self, numbers: Mapping[str, float], setting: Setting) -> None:
        if self.amounts.keys() & {"preventive_duration", "failure_duration"}:
            return
        until = "until `failure_duration` or `preventive_duration` is given"
        if numbers.get("downtime_cost_rate"):
            setting.problems.warn(
                self.amounts["downtime_cost_rate"].place, f"`downtime_cost_rate` has no effect {until}."
            )
        if "availability" in self.limits:
            when = until if self.strategy == "age" else f"under `{self.strategy}`, which has no downtime"
            setting.problems.warn(self.limits["availability"].place, f"the limit on availability has no effect {when}.")
