"""The keys of kind lifetime, and the model that they build."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np

from maintopt.errors import Place, listing, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import NUMBER, Key, Reader, Section, any_of, mapping_of, one_word_of
from maintopt.inputs.yaml import MapNode, Node, Scalar, is_word
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel, RecordedRule, Strategy
from maintopt.numerics.distributions import Distribution
from maintopt.records.schema import RECORD_KEYS, WORK_ORDERS, LifetimeRecords, read_lifetime_records
from maintopt.scenario.distributions import LIFETIME, DistributionSpec, read_distribution
from maintopt.scenario.objective import LIMITS, limit_values, read_limits
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import MAX_BASELINES, Format, RegisterFormat

if TYPE_CHECKING:
    from maintopt.records.work_orders import FittedOrders


# A scenario of kind lifetime with its parameters open, and from that to its model.


AS_RECORDED = "as recorded"
_LIMIT_FIELDS = {"availability": "min_availability", "failure_rate": "max_failure_rate"}


@dataclass(frozen=True)
class RuleSpec:
    interval: Expression | None  # None for never
    strategy: Strategy | None

    def build(self, name: str, context: BuildContext) -> IntervalRule:
        if self.interval is None:
            return IntervalRule(name, math.inf, self.strategy)
        interval = context.number(self.interval, f"the interval of {quoted(name)}", above=0, at_least=1e-100)
        return IntervalRule(name, interval, self.strategy)


@dataclass(frozen=True, kw_only=True)
class LifetimeTemplate:
    distribution: DistributionSpec
    records: LifetimeRecords | None
    strategy: Strategy
    amounts: Mapping[str, Expression]
    mode_costs: Mapping[str, Expression]  # in place of the amount `failure_cost`
    limits: Mapping[str, Expression]
    baselines: Mapping[str, RuleSpec]
    orders: FittedOrders | None = None  # also the `records`

    def build(self, context: BuildContext) -> LifetimeModel:
        numbers, mode_costs = self._numbers(context)
        rules = self.baselines.items() if context.with_baselines else ()
        baselines = tuple(rule.build(name, context) for name, rule in rules)
        self.distribution.fixed(context)
        context.problems.raise_errors()
        distribution = self.records.distribution(None, context) if self.records else self.distribution.build(context)
        context.problems.raise_errors()
        if flaw := distribution.flaw:
            given = ", ".join(f"{name} {value:g}" for name, value in distribution.parameters.items())
            message = f"with {given}, the {distribution.name} law's {flaw}. Check that each is in its place."
            context.problems.error(self.distribution.place, message)
        self._warn_of_idle_keys(numbers, context)
        return replace(
            self._model(distribution, numbers, mode_costs),
            baselines=baselines,
            recorded=self._as_recorded(numbers, context),
            evidence=self.records.evidence(None, context) if self.records else None,
        )

    def build_each(self, context: BuildContext) -> Iterator[tuple[int, LifetimeModel]]:
        """The sound points of a batch, each with its model, without baselines."""
        assert context.invalid is not None
        (numbers, mode_costs), parameters = self._numbers(context), self.distribution.fixed(context)
        context.problems.raise_errors()
        fitted = self.records.distribution(None, context) if self.records else None

        @cache
        def sound_distribution(values: tuple[float, ...]) -> Distribution | None:
            distribution = fitted or self.distribution.at(dict(zip(parameters, values, strict=True)))
            return None if distribution.flaw else distribution

        columns = [*numbers.values(), *mode_costs, *parameters.values()]
        table = np.column_stack([np.broadcast_to(np.ravel(each), len(context.invalid)) for each in columns])
        first, second = len(numbers), len(numbers) + len(mode_costs)
        for point in np.flatnonzero(~context.invalid).tolist():
            row = table[point].tolist()
            if distribution := sound_distribution(tuple(row[second:])):
                yield point, self._model(distribution, dict(zip(numbers, row, strict=False)), row[first:second])

    def _numbers(self, context: BuildContext) -> tuple[dict[str, Any], list[Any]]:
        """The model's single numbers by their fields' names, and the cost of each mode."""
        numbers = {name: context.number(given, f"`{name}`", at_least=0) for name, given in self.amounts.items()}
        numbers |= {name: self.orders.cost(name, context) for name in self.orders.costs} if self.orders else {}
        numbers |= {_LIMIT_FIELDS[name]: value for name, value in limit_values(self.limits, context).items()}
        rate = context.criterion.discount_rate
        numbers["discount_rate"] = 0.0 if rate is None else rate
        modes = self.mode_costs.items()
        return numbers, [context.number(given, f"the cost of {quoted(mode)}", at_least=0) for mode, given in modes]

    def _model(self, distribution: Distribution, numbers: dict[str, Any], mode_costs: list[float]) -> LifetimeModel:
        if mode_costs:
            surcharges = tuple(cost - min(mode_costs) for cost in mode_costs)
            numbers = numbers | {"failure_cost": min(mode_costs), "surcharges": surcharges if any(surcharges) else ()}
        return LifetimeModel(distribution, strategy=self.strategy, **numbers)

    def _as_recorded(self, numbers: Mapping[str, float], context: BuildContext) -> RecordedRule | None:
        """It is a rate, so it stands beside the average criterion only."""
        orders = self.orders
        if (
            not (orders and orders.failures + orders.planned_jobs and context.criterion.is_average)
            or AS_RECORDED in self.baselines
        ):
            return None
        if numbers.get("downtime_cost_rate"):
            message = f'"{AS_RECORDED}" counts the two costs and no downtime, so the saving over it is understated.'
            context.problems.warn("saving-understated", self.amounts["downtime_cost_rate"].place, message)
        return RecordedRule(
            AS_RECORDED, orders.planned_jobs / orders.time_watched, orders.failures / orders.time_watched
        )

    def _warn_of_idle_keys(self, numbers: Mapping[str, float], context: BuildContext) -> None:
        if self.amounts.keys() & {"preventive_duration", "failure_duration"}:
            return
        until = "until `failure_duration` or `preventive_duration` is given"
        if numbers.get("downtime_cost_rate"):
            context.problems.warn(
                "no-effect", self.amounts["downtime_cost_rate"].place, f"`downtime_cost_rate` has no effect {until}."
            )
        if "availability" in self.limits:
            when = until if self.strategy == "age" else f"under `{self.strategy}`, which has no downtime"
            context.problems.warn(
                "no-effect", self.limits["availability"].place, f"the limit on availability has no effect {when}."
            )


_COSTS = ("preventive_cost", "failure_cost")
_AGE_ONLY = ("preventive_duration", "failure_duration", "downtime_cost_rate")
_BASELINE = Section(
    "a baseline",
    Key("interval", NUMBER, "The interval, such as `30`; or `never`.", True),
    Key("strategy", one_word_of(*get_args(Strategy)), "The rule's own strategy, if not the scenario's."),
)
_KEYS = (
    Key("lifetime", LIFETIME, "The law of the age at failure, such as `{weibull: {shape: 2, scale: 900}}`.", True),
    Key("preventive_cost", NUMBER, "The whole cost of a planned replacement; or `fit`, from `work_orders`.", True),
    Key(
        "failure_cost",
        any_of(NUMBER, mapping_of(NUMBER)),
        "The whole cost of a failure, with its replacement or repair; or `{mode: cost}`; or `fit`.",
        True,
    ),
    Key(
        "strategy",
        one_word_of(*get_args(Strategy)),
        "`age` (default): replace at a set age or on failure. `block`: replace on a fixed calendar, and on failure. "
        "`minimal-repair`: replace on a fixed calendar; a failure is mended to as bad as before.",
    ),
    Key("preventive_duration", NUMBER, "Downtime of a planned replacement (default 0). For `age` only."),
    Key("failure_duration", NUMBER, "Downtime after a failure (default 0). For `age` only."),
    Key("downtime_cost_rate", NUMBER, "The price of downtime, per time unit (default 0). For `age` only."),
    Key("limits", LIMITS, "What the interval must keep to, under the average criterion."),
    Key("baselines", mapping_of(_BASELINE), "Named intervals, such as today's, to compare with the best one."),
    *RECORD_KEYS,
    WORK_ORDERS,
)


def _read(keys: Mapping[str, Node], objective_keys: Mapping[str, Node], reader: Reader) -> LifetimeTemplate:
    distribution = (
        read_distribution(keys["lifetime"], reader)
        if "lifetime" in keys
        else DistributionSpec.broken(Place(reader.files.name))
    )
    strategy = _read_strategy(keys.get("strategy"), reader)
    for name in _AGE_ONLY:
        if name in keys and strategy != "age":
            message = f"`{name}` is for `strategy: age` only. Under `{strategy}`, count downtime in the two costs."
            reader.problems.error(keys[name].place, message)
    by_mode = keys.get("failure_cost")
    mode_costs = _read_mode_costs(by_mode, distribution, reader) if isinstance(by_mode, MapNode) else {}
    singles = [name for name in (*_COSTS, *_AGE_ONLY) if name != "failure_cost" or not isinstance(by_mode, MapNode)]
    fitted_costs = {name: keys[name].place for name in _COSTS if is_word(keys.get(name), "fit")}
    orders = _read_orders(keys, distribution, fitted_costs, strategy, reader)
    repairable = strategy == "minimal-repair"
    return LifetimeTemplate(
        distribution=distribution,
        records=orders
        if "work_orders" in keys
        else read_lifetime_records(keys, {None: distribution}, reader, repairable=repairable),
        orders=orders,
        strategy=strategy,
        amounts={name: reader.number(keys[name]) for name in singles if name in keys and name not in fitted_costs},
        mode_costs=mode_costs,
        limits=read_limits(keys.get("limits"), reader),
        baselines=_read_baselines(keys.get("baselines"), reader),
    )


def _read_orders(
    keys: Mapping[str, Node],
    distribution: DistributionSpec,
    fitted_costs: Mapping[str, Place],
    strategy: Strategy,
    reader: Reader,
) -> FittedOrders | None:
    if (node := keys.get("work_orders")) is None:
        for name, place in fitted_costs.items():
            reader.problems.error(place, f"`{name}: fit` needs `work_orders`, with a column `cost`. Or write a number.")
        return None
    faults = {
        "`records` and `work_orders` each give the lives. Keep one.": "records" in keys,
        "each job leaves a component as new, which `minimal-repair` does not. Give the failures as `records`.": strategy
        == "minimal-repair",
        "work orders do not say how a unit failed, so `modes` need `records`.": bool(distribution.modes),
    }
    for message in filter(faults.__getitem__, faults):
        reader.problems.error(node.place, message)
        return None
    from maintopt.records.work_orders import read_orders

    return read_orders(node, distribution, fitted_costs, reader)


def _read_strategy(node: Node | None, reader: Reader) -> Strategy:
    return cast(Strategy, reader.word(node, "`strategy`", get_args(Strategy)))


def _read_mode_costs(node: MapNode, distribution: DistributionSpec, reader: Reader) -> dict[str, Expression]:
    if not distribution.modes:
        reader.problems.error(node.place, "a `failure_cost` by mode needs `lifetime: {modes: ...}`. Give one number.")
        return {}
    for name in node.entries:
        reader.known(name, node.key_place(name), "mode", distribution.modes)
    if missing := [mode for mode in distribution.modes if mode not in node.entries]:
        reader.problems.error(node.place, f"`failure_cost` has no cost for {listing(missing)}. Add one.")
    return {mode: reader.number(node.entries[mode]) for mode in distribution.modes if mode in node.entries}


def _read_baselines(node: Node | None, reader: Reader) -> dict[str, RuleSpec]:
    named = reader.mapping(node, "`baselines`")
    if len(named.entries) > MAX_BASELINES:
        reader.problems.error(named.place, f"there are over {MAX_BASELINES:,} baselines. --plot shows every interval.")
        return {}
    if "interval" in named.entries and isinstance(named.entries["interval"], Scalar):
        reader.problems.error(named.place, "a baseline needs a name, as in `baselines: {today: {interval: 30}}`.")
        return {}
    rules = {name: _BASELINE.read(rule, reader.problems) for name, rule in named.entries.items()}
    return {
        name: RuleSpec(
            None if is_word(rule["interval"], "never") else reader.number(rule["interval"]),
            _read_strategy(rule["strategy"], reader) if "strategy" in rule else None,
        )
        for name, rule in rules.items()
        if "interval" in rule
    }


_ENDLESS = "Costs run on for ever: leave it out for the cost per time unit, or give `discount_rate` or `interest`."
FORMAT = Format(
    "When to replace one unit whose life follows a known law.",
    _KEYS,
    _read,
    refused={
        "discount": "There are no steps to discount: give `discount_rate` or `interest`.",
        "horizon": _ENDLESS,
        "criterion: horizon": _ENDLESS,
        "terminal": _ENDLESS,
        "start": "The unit always starts new, so leave it out.",
        "score": "There is one value, that of a new unit, so leave it out.",
    },
    register=RegisterFormat("`installed` (a date) or `age`", optional=("installed", "age")),
)
