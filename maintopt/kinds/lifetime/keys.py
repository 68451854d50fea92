"""kind: lifetime"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast, get_args

import numpy as np

from maintopt.errors import Place, quoted
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NUMBER, Key, Section, mapping_of, one_word_of
from maintopt.inputs.yaml.nodes import Node, Scalar, is_word
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel, Strategy
from maintopt.numerics.laws import Law
from maintopt.records.lives.keys import RECORD_KEYS, LifetimeRecords, read_lifetime_records
from maintopt.scenario.format import MAX_BASELINES, Format, RegisterFormat
from maintopt.scenario.law_keys import LIFETIME, LawSpec, read_law
from maintopt.scenario.setting import Setting

# Bounds on the ratio of the ages by which 90% and 10% have failed, and on the mean life.
MIN_SPREAD, MAX_SPREAD = 1.0001, 1e20
SHORTEST_LIFE, LONGEST_LIFE = 1e-50, 1e50

_COSTS = ("preventive_cost", "failure_cost")
_AGE_ONLY = ("preventive_duration", "failure_duration", "downtime_cost_rate")
_BASELINE = Section(
    "a baseline", Key("interval", NUMBER, "The interval, such as `30`, under the same strategy; or `never`.", True)
)
_KEYS = (
    Key("lifetime", LIFETIME, "The law of the age at failure, such as `{weibull: {shape: 2, scale: 900}}`.", True),
    Key("preventive_cost", NUMBER, "The whole cost of a planned replacement.", True),
    Key("failure_cost", NUMBER, "The whole cost of a failure, with its replacement or repair.", True),
    Key(
        "strategy",
        one_word_of(*get_args(Strategy)),
        "`age` (default): replace at a set age or on failure. `block`: replace on a fixed calendar, and on failure. "
        "`minimal-repair`: replace on a fixed calendar; a failure is mended to as bad as before.",
    ),
    Key("preventive_duration", NUMBER, "Downtime of a planned replacement (default 0). For `age` only."),
    Key("failure_duration", NUMBER, "Downtime after a failure (default 0). For `age` only."),
    Key("downtime_cost_rate", NUMBER, "The price of downtime, per time unit (default 0). For `age` only."),
    Key("baselines", mapping_of(_BASELINE), "Named intervals, such as today's, to compare with the best one."),
    *RECORD_KEYS,
)


@dataclass(frozen=True)
class LifetimeTemplate:
    law: LawSpec
    records: LifetimeRecords | None
    strategy: Strategy
    amounts: Mapping[str, Expression]
    baselines: Mapping[str, Expression | None]  # None for never

    def build(self, setting: Setting) -> LifetimeModel:
        amounts = {name: setting.number(given, f"`{name}`", at_least=0) for name, given in self.amounts.items()}
        baselines = tuple(_rule(name, interval, setting) for name, interval in self.baselines.items())
        self.law.fixed(setting)
        setting.problems.raise_errors()
        law = self.records.law(None, setting) if self.records else self.law.build(setting)
        setting.problems.raise_errors()
        _check_limits(law, self.law.place, setting)
        if amounts.get("downtime_cost_rate") and not self.amounts.keys() & _AGE_ONLY[:2]:
            message = "`downtime_cost_rate` has no effect until `failure_duration` or `preventive_duration` is given."
            setting.problems.warn(self.amounts["downtime_cost_rate"].place, message)
        discount = setting.criterion.discount_rate or 0.0
        return LifetimeModel(law, strategy=self.strategy, discount_rate=discount, baselines=baselines, **amounts)


def _rule(name: str, interval: Expression | None, setting: Setting) -> IntervalRule:
    if interval is None:
        return IntervalRule(name, math.inf)
    return IntervalRule(name, setting.number(interval, f"the interval of {quoted(name)}", above=0, at_least=1e-100))


def _check_limits(law: Law, place: Place, setting: Setting) -> None:
    early, late = map(float, law.quantile(np.array([0.1, 0.9])))
    if not early * MAX_SPREAD > late:
        fault = f"lives are too scattered: its 90% life is over {MAX_SPREAD:g} times its 10% life"
    elif late < early * MIN_SPREAD:
        fault = "lives are all but equal: its 10% and 90% lives differ by less than 0.01%"
    elif not SHORTEST_LIFE <= law.mean <= LONGEST_LIFE:
        fault = f"mean life is {law.mean:.3g}, outside {SHORTEST_LIFE:g} to {LONGEST_LIFE:g}"
    else:
        return
    given = ", ".join(f"{name} {value:g}" for name, value in law.parameters.items())
    setting.problems.error(place, f"with {given}, the {law.name} law's {fault}. Check that each is in its place.")


def _read(keys: Mapping[str, Node], objective_keys: Mapping[str, Node], reader: Reader) -> LifetimeTemplate:
    law = read_law(keys["lifetime"], reader) if "lifetime" in keys else LawSpec.broken(Place(reader.files.name))
    strategy = cast(Strategy, reader.word(keys.get("strategy"), "`strategy`", get_args(Strategy)))
    for name in _AGE_ONLY:
        if name in keys and strategy != "age":
            message = f"`{name}` is for `strategy: age` only. Under `{strategy}`, count downtime in the two costs."
            reader.problems.error(keys[name].place, message)
    amounts = {name: reader.number(keys[name]) for name in (*_COSTS, *_AGE_ONLY) if name in keys}
    records = read_lifetime_records(keys, {None: law}, reader)
    return LifetimeTemplate(law, records, strategy, amounts, _read_baselines(keys.get("baselines"), reader))


def _read_baselines(node: Node | None, reader: Reader) -> dict[str, Expression | None]:
    named = reader.mapping(node, "`baselines`")
    if len(named.entries) > MAX_BASELINES:
        reader.problems.error(named.place, f"there are over {MAX_BASELINES:,} baselines. --plot shows every interval.")
        return {}
    if "interval" in named.entries and isinstance(named.entries["interval"], Scalar):
        reader.problems.error(named.place, "a baseline needs a name, as in `baselines: {today: {interval: 30}}`.")
        return {}
    intervals = {name: _BASELINE.read(rule, reader.problems).get("interval") for name, rule in named.entries.items()}
    return {
        name: None if is_word(interval, "never") else reader.number(interval)
        for name, interval in intervals.items()
        if interval is not None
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
