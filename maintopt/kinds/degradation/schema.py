"""The keys of kind degradation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from maintopt.errors import Place, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import (
    INTERVALS,
    NAME,
    NUMBER,
    Key,
    Range,
    Reader,
    Section,
    any_of,
    mapping_of,
    one_word_of,
    read_range,
)
from maintopt.inputs.yaml import Node, Scalar, is_word
from maintopt.kinds.degradation.model import DegradationModel, InspectionRule, Intervals
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.common import has_work
from maintopt.records.evidence import Scale
from maintopt.records.gamma_data import Spec
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Format, RegisterFormat, read_baseline_names
from maintopt.scenario.tables import TABLE

if TYPE_CHECKING:
    from maintopt.records.gamma import FittedLevels


MAX_INTERVALS = 100_000
# Bounds on the standard deviation of the wear over one life, as a share of the way from new to failed.
MIN_SCATTER, MAX_SCATTER = 1e-6, 1e3
MIN_INTERVAL, MAX_INTERVAL = 1e-50, 1e50

_LEVEL = Section(
    "the level",
    Key("new", NUMBER, "The level of a new unit.", True),
    Key("failed", NUMBER, "The level at which it has failed. It may be above or below `new`.", True),
    Key("unit", NAME, "A label, such as mm."),
)
_GAMMA = Section(
    "the gamma process",
    Key("mean", NUMBER, "The mean size of the change in one time unit; or `fit`.", True),
    Key("sd", NUMBER, "The standard deviation of the change in one time unit; or `fit`.", True),
)
_WEAR = Section(
    "the wear", Key("gamma", any_of(one_word_of("fit"), _GAMMA), "`{mean: 0.25, sd: 0.3}`, or `fit`.", True)
)
_INSPECTION = Section(
    "the inspection",
    INTERVALS,
    Key("cost", NUMBER, "The cost of one inspection (default 0)."),
)
_BASELINE = Section(
    "a baseline",
    Key("every", NUMBER, "The interval between inspections, or `never`."),
    Key("replace_at", NUMBER, "The level from which on a unit is replaced (default: only when it has failed)."),
    Key("age", NUMBER, "In place of both: the age at which a unit is replaced, with no inspection."),
)
_KEYS = (
    Key("level", _LEVEL, "What is measured, such as `{unit: mm, new: 12, failed: 6}`.", True),
    Key("wear", _WEAR, "How the level moves: `{gamma: {mean: 0.25, sd: 0.3}}`, or `{gamma: fit}`.", True),
    Key("inspection", _INSPECTION, "When the level may be measured, and what that costs.", True),
    Key("preventive_cost", NUMBER, "The whole cost of a planned replacement.", True),
    Key("failure_cost", NUMBER, "The whole cost of a failure, with its replacement.", True),
    Key(
        "failure",
        one_word_of("announced", "hidden"),
        "`announced` (default): a failure is put right at once. `hidden`: it lasts until the next inspection.",
    ),
    Key("downtime_cost_rate", NUMBER, "The cost per time unit of a hidden failure (default 0)."),
    Key("baselines", mapping_of(_BASELINE), "Named rules, such as `{today: {every: 5, replace_at: 7.5}}`."),
    Key(
        "records",
        TABLE,
        "A table of readings, from which each `fit` is estimated: `id`, `time` (a number or a date), `level`, and "
        "optionally `after`, the level that work done at that visit left.",
    ),
    Key("reading_error", NUMBER, "The standard deviation of the gauge's error on one reading (default 0); or `fit`."),
)
_COSTS = ("preventive_cost", "failure_cost", "downtime_cost_rate")


@dataclass(frozen=True)
class DegradationTemplate:
    spec: Spec
    wear_place: Place
    records: FittedLevels | None
    intervals: Range
    hidden: bool
    costs: Mapping[str, Expression]
    baselines: Mapping[str, Mapping[str, Expression]]  # without `every` for never

    def build(self, context: BuildContext) -> DegradationModel:
        scale, values = self.spec.scale(context), self.spec.given(context)
        costs = {name: context.number(cost, f"`{name}`", at_least=0) for name, cost in self.costs.items()}
        intervals = self._intervals(context)
        wanted = self.baselines if context.with_baselines else {}
        baselines = tuple((name, _rule(name, keys, scale, context)) for name, keys in wanted.items())
        context.problems.raise_errors()
        mean, sd, error = (self.records.values(scale, values, context) if self.records else values).tolist()
        self._check_scatter(mean, sd, scale, context)
        return DegradationModel(
            scale=scale,
            wear=GammaProcess(mean, sd),
            intervals=intervals,
            hidden=self.hidden,
            discount_rate=context.criterion.discount_rate or 0.0,
            reading_error=error,
            baselines=baselines,
            is_draw=context.draw is not None,
            **costs,
        )

    def _intervals(self, context: BuildContext) -> Intervals:
        values = np.ones(1)
        with context.problems.collecting():
            values = np.unique(self.intervals.values(context.values, MAX_INTERVALS))
        finite = values[np.isfinite(values)]
        if len(wrong := finite[(finite < MIN_INTERVAL) | (finite > MAX_INTERVAL)]):
            message = f"an interval is {wrong[0]:g}, but must be above 0, from {MIN_INTERVAL:g} to {MAX_INTERVAL:g}."
            context.problems.error(self.intervals.place, f"{message} For no inspection, list `never`.")
        return Intervals(finite, self.intervals.is_continuous and len(finite) == 2, self.intervals.has_never)

    def _check_scatter(self, mean: float, sd: float, scale: Scale, context: BuildContext) -> None:
        if not MIN_SCATTER <= (scatter := sd / math.sqrt(mean * scale.span)) <= MAX_SCATTER:
            context.problems.error(
                self.wear_place,
                f"with mean {mean:g} and sd {sd:g}, one life's wear scatters by {scatter:.2g} times the way from "
                f"`new` to `failed`, outside the limits of {MIN_SCATTER:g} and {MAX_SCATTER:g}. Check that both are in "
                "the level's unit, for one time unit.",
            )


def _rule(name: str, keys: Mapping[str, Expression], scale: Scale, context: BuildContext) -> InspectionRule:
    def time(key: str) -> float:
        what = f"`{key}` of {quoted(name)}"
        return float(context.number(keys[key], what, above=0, at_least=MIN_INTERVAL, at_most=MAX_INTERVAL))

    if "age" in keys:
        return InspectionRule.by_age(time("age"))
    limit = 1.0
    if "replace_at" in keys:
        limit = scale.wear(level := context.number(keys["replace_at"], f"`replace_at` of {quoted(name)}"))
        if limit < 0 or limit > 1:
            message = f"`replace_at` of {quoted(name)} is {level:g}, but must be a level between `new` and `failed`"
            context.problems.error(keys["replace_at"].place, f"{message}, {scale.new:g} and {scale.failed:g}.")
    return InspectionRule.fixed(time("every") if "every" in keys else math.inf, limit)


def _read(keys: Mapping[str, Node], objective_keys: Mapping[str, Node], reader: Reader) -> DegradationTemplate:
    nowhere = Place(reader.files.name)

    def section(form: Section, node: Node | None) -> dict[str, Node]:
        return {} if node is None else form.read(node, reader.problems)

    def number(node: Node | None) -> Expression:
        return Expression.broken(nowhere) if node is None else reader.number(node)

    level, looks = section(_LEVEL, keys.get("level")), section(_INSPECTION, keys.get("inspection"))
    wear = keys.get("wear")
    gamma = wear if wear is not None and is_word(wear, "fit") else section(_WEAR, wear).get("gamma")
    distribution = (
        {"mean": gamma, "sd": gamma} if gamma is not None and is_word(gamma, "fit") else section(_GAMMA, gamma)
    )
    nodes = [distribution.get("mean"), distribution.get("sd"), keys.get("reading_error")]
    fitted = [node for node in nodes if node is not None and is_word(node, "fit")]
    mean, sd, error = (None if node in fitted else number(node) for node in nodes)
    error = error if "reading_error" in keys else Expression.constant(0, nowhere)
    unit = reader.text(level.get("unit"), "a unit")
    spec = Spec(number(level.get("new")), number(level.get("failed")), unit, mean, sd, error)

    records = None
    if has_work(keys, [node.place for node in fitted], "`id`, `time` and `level`", reader):
        from maintopt.records.gamma import level_records

        records = level_records(keys["records"], spec, reader)
    intervals = Range(nowhere, (Expression.broken(nowhere),))
    if "intervals" in looks:
        intervals = read_range(looks["intervals"], reader, continuous=True, never=True)
    costs = {name: reader.number(keys[name]) for name in _COSTS if name in keys}
    costs["inspection_cost"] = reader.optional_number(looks.get("cost"), 0)
    place = nowhere if wear is None else wear.place
    return DegradationTemplate(
        spec, place, records, intervals, _is_hidden(keys, reader), costs, _baselines(keys, reader)
    )


def _is_hidden(keys: Mapping[str, Node], reader: Reader) -> bool:
    hidden = reader.word(keys.get("failure"), "`failure`", ("announced", "hidden")) == "hidden"
    if hidden and "downtime_cost_rate" not in keys:
        message = "a hidden failure costs nothing while it lasts, so finding it late looks cheap."
        reader.problems.warn(
            "free-downtime", keys["failure"].place, f"{message} Add `downtime_cost_rate`.", option="downtime_cost_rate"
        )
    elif "downtime_cost_rate" in keys and not hidden:
        message = "`downtime_cost_rate` has no effect: an announced failure is put right at once."
        remedy = "Add `failure: hidden`, or count the downtime in `failure_cost`."
        reader.problems.warn("no-effect", keys["downtime_cost_rate"].place, f"{message} {remedy}")
    return hidden


def _baselines(keys: Mapping[str, Node], reader: Reader) -> dict[str, dict[str, Expression]]:
    named, found = read_baseline_names(keys, reader), {}
    if isinstance(named.entries.get("every"), Scalar):
        reader.problems.error(named.place, "a baseline needs a name, as in `{today: {every: 5, replace_at: 7.5}}`.")
        return {}
    for name, node in named.entries.items():
        faults = reader.problems.error_count
        rule = _BASELINE.read(node, reader.problems)
        if reader.problems.error_count == faults and (len(rule) > 1 if "age" in rule else "every" not in rule):
            reader.problems.error(node.place, f"{quoted(name)} needs `every`, with any `replace_at`; or `age` alone.")
        given = {key: value for key, value in rule.items() if key == "replace_at" or not is_word(value, "never")}
        found[name] = {key: reader.number(value) for key, value in given.items()}
    return found


_BY_TIME = "Costs run on for ever: give `discount_rate` or `interest`, or leave it out for the long-run cost."
FORMAT = Format(
    "At what measured level to replace a unit, and when to measure it next.",
    _KEYS,
    _read,
    refused=dict.fromkeys(("discount", "horizon", "criterion: horizon", "terminal"), _BY_TIME)
    | dict.fromkeys(("start", "score"), "The unit starts new. For one in service, use `maintopt plan`."),
    register=RegisterFormat("`level`, and `seen`, the date or time of that reading", ("level", "seen"), ("after",)),
)
