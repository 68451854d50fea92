"""kind: lifetime"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast, get_args

from maintopt.errors import Place, listing
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NUMBER, Key, Section, any_of, mapping_of, one_word_of
from maintopt.inputs.yaml.nodes import MapNode, Node, Scalar, is_word
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.lifetime.model import Strategy
from maintopt.kinds.lifetime.template import LifetimeTemplate, RuleSpec
from maintopt.records.lives.keys import RECORD_KEYS, read_lifetime_records
from maintopt.records.orders.keys import WORK_ORDERS
from maintopt.scenario.format import MAX_BASELINES, Format, RegisterFormat
from maintopt.scenario.law_keys import LIFETIME, LawSpec, read_law
from maintopt.scenario.limit_keys import LIMITS, read_limits

if TYPE_CHECKING:
    from maintopt.records.orders.fitted import FittedOrders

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
    law = read_law(keys["lifetime"], reader) if "lifetime" in keys else LawSpec.broken(Place(reader.files.name))
    strategy = _read_strategy(keys.get("strategy"), reader)
    for name in _AGE_ONLY:
        if name in keys and strategy != "age":
            message = f"`{name}` is for `strategy: age` only. Under `{strategy}`, count downtime in the two costs."
            reader.problems.error(keys[name].place, message)
    by_mode = keys.get("failure_cost")
    mode_costs = _read_mode_costs(by_mode, law, reader) if isinstance(by_mode, MapNode) else {}
    singles = [name for name in (*_COSTS, *_AGE_ONLY) if name != "failure_cost" or not isinstance(by_mode, MapNode)]
    fitted_costs = {name: keys[name].place for name in _COSTS if is_word(keys.get(name), "fit")}
    orders = _read_orders(keys, law, fitted_costs, strategy, reader)
    repairable = strategy == "minimal-repair"
    return LifetimeTemplate(
        law=law,
        records=orders
        if "work_orders" in keys
        else read_lifetime_records(keys, {None: law}, reader, repairable=repairable),
        orders=orders,
        strategy=strategy,
        amounts={name: reader.number(keys[name]) for name in singles if name in keys and name not in fitted_costs},
        mode_costs=mode_costs,
        limits=read_limits(keys.get("limits"), reader),
        baselines=_read_baselines(keys.get("baselines"), reader),
    )


def _read_orders(
    keys: Mapping[str, Node], law: LawSpec, fitted_costs: Mapping[str, Place], strategy: Strategy, reader: Reader
) -> FittedOrders | None:
    if (node := keys.get("work_orders")) is None:
        for name, place in fitted_costs.items():
            reader.problems.error(place, f"`{name}: fit` needs `work_orders`, with a column `cost`. Or write a number.")
        return None
    faults = {
        "`records` and `work_orders` each give the lives. Keep one.": "records" in keys,
        "each job leaves a component as new, which `minimal-repair` does not. Give the failures as `records`.": strategy
        == "minimal-repair",
        "work orders do not say how a unit failed, so `modes` need `records`.": bool(law.modes),
    }
    for message in filter(faults.__getitem__, faults):
        reader.problems.error(node.place, message)
        return None
    from maintopt.records.orders.reading import read_orders

    return read_orders(node, law, fitted_costs, reader)


def _read_strategy(node: Node | None, reader: Reader) -> Strategy:
    return cast(Strategy, reader.word(node, "`strategy`", get_args(Strategy)))


def _read_mode_costs(node: MapNode, law: LawSpec, reader: Reader) -> dict[str, Expression]:
    if not law.modes:
        reader.problems.error(node.place, "a `failure_cost` by mode needs `lifetime: {modes: ...}`. Give one number.")
        return {}
    for name in node.entries:
        reader.known(name, node.key_place(name), "mode", law.modes)
    if missing := [mode for mode in law.modes if mode not in node.entries]:
        reader.problems.error(node.place, f"`failure_cost` has no cost for {listing(missing)}. Add one.")
    return {mode: reader.number(node.entries[mode]) for mode in law.modes if mode in node.entries}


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
