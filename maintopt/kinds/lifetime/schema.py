"""The keys of kind lifetime, and the model that they build."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.results import Units
from maintopt.errors import Diagnostic, Place, listing, quoted
from maintopt.inputs.expressions import FIT, NEVER, length_in
from maintopt.inputs.schema import (
    UNLABELLED,
    Bounded,
    Either,
    Entries,
    Key,
    Label,
    Named,
    Number,
    Reader,
    Section,
    Word,
)
from maintopt.inputs.yaml import Node
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.shutdowns import SHUTDOWN_KEYS, Shutdowns, Stock, read_shutdowns, read_stock
from maintopt.kinds.lifetime.strategies import DEFAULT_STRATEGY, STRATEGIES
from maintopt.numerics.distributions import Distribution
from maintopt.records.schema import ORDER_KEYS, RECORD_KEYS, USAGE_KEYS, LifetimeRecords, read_lifetime_records
from maintopt.scenario.distributions import LIFETIME, DistributionSpec
from maintopt.scenario.objective import LIMITS, limit_values, refuse_idle_downtime
from maintopt.scenario.parameters import BuildContext, Parameters, Validator
from maintopt.scenario.scenario import Baselines, Format, RegisterFormat

if TYPE_CHECKING:
    from maintopt.inputs.table import DataTable
    from maintopt.records.usage import Usage
    from maintopt.records.work_orders import FittedOrders


AS_RECORDED = "as recorded"
_LIMIT_FIELDS = {"availability": "min_availability", "failure_rate": "max_failure_rate"}
_DURATIONS = ("preventive_duration", "failure_duration")
_ENDLESS = "Costs run on for ever: leave it out for the cost per time unit, or give `discount_rate` or `interest`."
_MAX_PLANNED_AGES = 2000
_BRIEF_UNITS = ("second", "minute", "hour")


class _Cost(Number):
    """An expression in which `fit` is the mean cost of such jobs in the work orders."""

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Bounded | None:
        return super().read(node, reader.with_names([FIT]), label)


_AMOUNT, _COST = Number(at_least=0), _Cost(at_least=0)
_INTERVAL = Number(above=0, at_least=1e-100, word=NEVER, what="the interval of {owner}")
_STRATEGY = Word(*STRATEGIES)
_MEANINGS = " ".join(f"`{name}`: {strategy.meaning}" for name, strategy in STRATEGIES.items())
_WITH_DOWNTIME = "` or `".join(name for name, strategy in STRATEGIES.items() if strategy.takes_downtime)
_BASELINE = Section(
    "a baseline",
    Key("interval", _INTERVAL, "The interval, such as `30`; or `never`.", True),
    Key("strategy", _STRATEGY, "The rule's own strategy, if not the scenario's."),
)
_KEYS = (
    Key("lifetime", LIFETIME, "The law of the age at failure, such as `{weibull: {shape: 2, scale: 900}}`.", True),
    Key(
        "preventive_cost",
        _COST,
        "The whole cost of a planned replacement. In it, `fit` is the mean of those in `work_orders`.",
        True,
    ),
    Key(
        "failure_cost",
        Either(_COST, Named(Number(at_least=0, what="the cost of {owner}"))),
        "The whole cost of a failure, with its replacement or repair; "
        "or `{mode: cost}`. It may use `fit` too, as in `fit + lost_output`.",
        True,
    ),
    Key("strategy", _STRATEGY, _MEANINGS, default=DEFAULT_STRATEGY),
    Key("preventive_duration", _AMOUNT, f"Downtime of a planned replacement. For `{_WITH_DOWNTIME}` only.", default=0),
    Key("failure_duration", _AMOUNT, f"Downtime after a failure. For `{_WITH_DOWNTIME}` only.", default=0),
    Key(
        "downtime_cost_rate", _AMOUNT, f"The price of downtime, per time unit. For `{_WITH_DOWNTIME}` only.", default=0
    ),
    Key("limits", LIMITS, "What the interval must keep to, under the average criterion."),
    Key(
        "baselines",
        Baselines(_BASELINE, "baselines: {today: {interval: 30}}"),
        "Named intervals to compare with the answer. The first is taken to be today's practice.",
    ),
    *RECORD_KEYS,
    *ORDER_KEYS,
    *USAGE_KEYS,
    *SHUTDOWN_KEYS,
)


@dataclass(frozen=True, kw_only=True)
class LifetimeTemplate:
    distribution: DistributionSpec
    records: LifetimeRecords | None
    strategy: str
    amounts: Mapping[str, Bounded]
    fitted_costs: Mapping[str, Bounded]  # the amounts that use `fit`
    mode_costs: Mapping[str, Bounded]  # in place of the amount `failure_cost`
    limits: Mapping[str, Bounded]
    baselines: Mapping[str, tuple[Bounded | None, str | None]]  # an interval of None is never
    orders: FittedOrders | None = None  # also the `records`
    usage: Usage | None = None
    running_times: tuple[Bounded, ...] = ()  # the numbers that a usage puts in running time
    shutdowns: Shutdowns | None = None
    stock: Stock | None = None

    def units(self, units: Units, validator: Validator, parameters: Parameters) -> Units:
        """With what is known of running time. Hours are taken for it unless the law was fitted to dates."""
        if self.usage is None:
            is_of_calendar = bool(self.records and self.records.has_dates and self.distribution.needs_fit)
            return replace(units, is_running=True) if units.time in _BRIEF_UNITS and not is_of_calendar else units
        for number in self.running_times:
            if word := parameters.calendar_word(number):
                message = (
                    f"{number.what} is in {word}, but with `usage_per_day` or `meters` it is running time. "
                    f"Give it in {quoted(units.time)}."
                )
                validator.problems.add(Diagnostic(number.place, message, "calendar-in-running-time", option="units"))
        return replace(units, is_running=True, usage=self.usage.mean(validator))

    def build(self, context: BuildContext) -> LifetimeModel:
        numbers, mode_costs = self._numbers(context)
        rules = self.baselines.items() if context.with_baselines else ()
        baselines = tuple(IntervalRule(name, context.value(every, math.inf), own) for name, (every, own) in rules)
        self.distribution.fixed(context)
        if self.shutdowns:
            self.shutdowns.limits(context)
        for number in (self.stock.lead_time, self.stock.service) if self.stock else ():
            context.value(number)
        context.problems.raise_errors()
        distribution = self.records.distribution(None, context) if self.records else self.distribution.build(context)
        context.problems.raise_errors()
        if flaw := distribution.flaw:
            given = ", ".join(f"{name} {value:g}" for name, value in distribution.parameters.items())
            message = f"with {given}, the {distribution.name} law's {flaw}. Check that each is in its place."
            context.problems.error(self.distribution.place, message)
        return replace(
            self._model(distribution, numbers, mode_costs),
            baselines=baselines,
            recorded=self._as_recorded(context),
            evidence=self.records.evidence(None, context) if self.records else None,
        )

    def build_each(self, context: BuildContext) -> Iterator[tuple[int, LifetimeModel]]:
        """The sound points of a batch, each with its model, without baselines."""
        assert context.invalid is not None
        (numbers, mode_costs), parameters = self._numbers(context), self.distribution.fixed(context)
        context.problems.raise_errors()
        fitted = self.records.distribution(None, context) if self.records and self.distribution.needs_fit else None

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
        numbers = context.numbers(self.amounts)
        for name, cost in self.fitted_costs.items():
            mean = self.orders.cost(name).mean if self.orders else math.nan
            mean = self.orders.drawn_costs(name)[context.draw] if self.orders and context.draw is not None else mean
            numbers[name] = replace(context, values={**context.values, FIT: mean}).value(cost)
        numbers |= {_LIMIT_FIELDS[name]: value for name, value in limit_values(self.limits, context).items()}
        rate = context.criterion.discount_rate
        numbers["discount_rate"] = 0.0 if rate is None else rate
        return numbers, list(map(context.value, self.mode_costs.values()))

    def _model(self, distribution: Distribution, numbers: dict[str, Any], mode_costs: list[float]) -> LifetimeModel:
        if mode_costs:
            surcharges = tuple(cost - min(mode_costs) for cost in mode_costs)
            numbers = numbers | {"failure_cost": min(mode_costs), "surcharges": surcharges if any(surcharges) else ()}
        return LifetimeModel(distribution, strategy=self.strategy, **numbers)

    def drawn_costs(self, context: BuildContext) -> dict[str, Floats]:
        """By draw, each cost that comes from the work orders."""
        if not (orders := self.orders):
            return {}
        drawn = {
            name: cost.evaluate({**context.values, FIT: orders.drawn_costs(name)})
            for name, cost in self.fitted_costs.items()
        }
        return {name: np.maximum(costs, 0) for name, costs in drawn.items()}

    def _as_recorded(self, context: BuildContext) -> IntervalRule | None:
        """None without a log, or if it is too short to show the practice."""
        if not (self.orders and context.with_baselines and (practice := self.orders.practice(context))):
            return None
        if len(practice.ages) == 1:
            return IntervalRule(AS_RECORDED, math.inf)
        # The ages count from each renewal, also where the calendar ran on through failures.
        strategy = DEFAULT_STRATEGY if STRATEGIES[self.strategy].failure_renews else None
        return IntervalRule(AS_RECORDED, practice.median, strategy, practice.coarsened(_MAX_PLANNED_AGES))


def _read(keys: Entries, objective_keys: Entries, reader: Reader) -> LifetimeTemplate:
    distribution, strategy, failure_cost = keys["lifetime"], keys["strategy"], keys["failure_cost"]
    _check_downtime(keys, reader)
    mode_costs = _mode_costs(failure_cost, distribution, reader) if isinstance(failure_cost, Entries) else {}
    amounts = {name: number for name, number in keys.numbers.items() if name != "usage_per_day"}
    fitted_costs = {name: amounts.pop(name) for name, number in list(amounts.items()) if FIT in number.names}
    register = reader.own_register()
    usage = _read_usage(keys, register, reader)
    orders = _read_orders(keys, {name: cost.place for name, cost in fitted_costs.items()}, usage, reader)
    records: LifetimeRecords | None = orders
    if "work_orders" not in keys:
        repairable = not STRATEGIES[strategy].failure_renews
        records = read_lifetime_records(keys, {None: distribution}, reader, repairable=repairable, usage=usage)
    baselines = {name: (rule["interval"], rule["strategy"]) for name, rule in keys["baselines"].items()}
    laws = [number for law in (distribution, *distribution.modes.values()) for number in law.parameters.values()]
    times = [
        *laws,
        *(every for every, _ in baselines.values()),
        *keys["limits"].values(),
        objective_keys["discount_rate"],
    ]
    return LifetimeTemplate(
        distribution=distribution,
        records=records,
        orders=orders,
        strategy=strategy,
        amounts=amounts,
        fitted_costs=fitted_costs,
        mode_costs=mode_costs,
        limits=keys["limits"],
        baselines=baselines,
        usage=usage and _serving(usage, register, records, reader),
        running_times=tuple(filter(None, times)),
        shutdowns=read_shutdowns(keys, reader),
        stock=read_stock(keys, "day" if usage else reader.time_unit, reader),
    )


def usage_columns(register: DataTable, time_unit: str) -> dict[str, float]:
    """The columns of a register that give a usage, each with the length of its 1 in time units."""
    hour = length_in(time_unit, "hour") or ("hour" in time_unit.casefold())  # also in a label such as `engine hours`
    lengths = {"usage_per_day": 1.0, "hours_per_day": float(hour)}
    return {
        name: each for name, each in lengths.items() if each and name in register and not register.blanks(name).all()
    }


def _read_usage(keys: Entries, register: DataTable | None, reader: Reader) -> Usage | None:
    # The whole register decides, so that all groups count alike.
    whole = reader.once("register", lambda first: first.register())
    columns = usage_columns(whole, reader.time_unit) if whole else {}
    if not (columns or "usage_per_day" in keys or "meters" in keys):
        return None
    from maintopt.records.usage import read_usage

    return read_usage(keys, register, columns, reader)


def _serving(usage: Usage, register: DataTable | None, records: LifetimeRecords | None, reader: Reader) -> Usage:
    """The usage, with the assets in service."""
    from maintopt.planning.counts import counts_by_id

    with reader.problems.collecting():
        if register:
            return usage.serving(register.columns["id"].distinct, counts_by_id(register))
        return usage.serving(*records.units_in_service()) if records else usage.serving((), None)
    return usage


def _check_downtime(keys: Entries, reader: Reader) -> None:
    strategy, given = keys["strategy"], [name for name in (*_DURATIONS, "downtime_cost_rate") if name in keys]
    takes_downtime, own = STRATEGIES[strategy].takes_downtime, f"`strategy: {_WITH_DOWNTIME}`"
    if given and not takes_downtime:
        advice = f"Under `{strategy}`, count downtime in the two costs."
        for name in given:
            reader.problems.error(keys.place_of(name), f"`{name}` is for {own} only. {advice}")
    elif not any(name in keys for name in _DURATIONS):
        way = "Say how long the work takes," if takes_downtime else f"`{strategy}` has none: leave it out, or use {own}"
        remedy = f"{way} with `failure_duration: TIME` and any `preventive_duration`."
        refuse_idle_downtime(keys, reader, "failure_duration", remedy)


def _read_orders(
    keys: Entries, fitted_costs: Mapping[str, Place], usage: Usage | None, reader: Reader
) -> FittedOrders | None:
    if (node := keys["work_orders"]) is None:
        for name, place in fitted_costs.items():
            reader.problems.error(place, f"`{name}: fit` needs `work_orders`, with a column `cost`. Or write a number.")
        for name in filter(keys.__contains__, ("jobs", "follow_up")):
            reader.problems.error(keys.key_place(name), f"`{name}` is for `work_orders`, and there are none.")
        return None
    if "records" in keys:
        fault = "`records` and `work_orders` each give the lives. Keep one."
    elif keys["lifetime"].modes:
        fault = "work orders do not say how a unit failed, so `modes` need `records`."
    else:
        from maintopt.records.work_orders import read_orders

        return read_orders(
            keys, fitted_costs, reader, usage, failure_renews=STRATEGIES[keys["strategy"]].failure_renews
        )
    reader.problems.error(node.place, fault)
    return None


def _mode_costs(costs: Entries, distribution: DistributionSpec, reader: Reader) -> dict[str, Bounded]:
    if not distribution.modes:
        reader.problems.error(costs.place, "a `failure_cost` by mode needs `lifetime: {modes: ...}`. Give one number.")
        return {}
    for name in costs.given:
        reader.known(name, costs.key_place(name), "mode", distribution.modes)
    if missing := [mode for mode in distribution.modes if mode not in costs]:
        reader.problems.error(costs.place, f"`failure_cost` has no cost for {listing(missing)}. Add one.")
    return {mode: costs[mode] for mode in distribution.modes if mode in costs}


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
    register=RegisterFormat(
        "`installed` (a date) or `age`; optionally `usage_per_day` or `hours_per_day`",
        optional=("installed", "age", "usage_per_day", "hours_per_day"),
    ),
)
