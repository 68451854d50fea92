"""The keys of kind degradation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import Diagnostics, InputError, Place, quoted
from maintopt.inputs.expressions import FIT, NEVER, Expression
from maintopt.inputs.schema import (
    INTERVALS,
    MAX_INTERVAL,
    MIN_INTERVAL,
    NUMBER,
    REQUIRED,
    Bounded,
    Either,
    Entries,
    Key,
    Number,
    Range,
    Reader,
    Section,
    Text,
    Word,
)
from maintopt.kinds.degradation.model import DegradationModel, HalfLife, InspectionRule, Intervals
from maintopt.numerics.gamma_process import Curve, GammaProcess
from maintopt.records.common import has_work
from maintopt.records.evidence import Scale
from maintopt.records.gamma_data import MAX_POWER, MAX_SPREAD, OFFSET, OWN_COLUMNS, POWER, Spec, curved
from maintopt.scenario.objective import refuse_idle_downtime
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Baselines, Format, RegisterFormat
from maintopt.scenario.tables import TABLE

if TYPE_CHECKING:
    from maintopt.records.gamma import FittedLevels


# Bounds on the standard deviation of the wear over one life, as a share of the way from new to failed.
MIN_SCATTER, MAX_SCATTER = 1e-6, 1e3
MAX_OFFSET = 1e9  # times the way to failure, and its inverse the least

_LEVEL = Section(
    "the level",
    Key("new", NUMBER, "The level of a new unit.", True),
    Key("failed", NUMBER, "The level at which it has failed. It may be above or below `new`.", True),
    Key("unit", Text("a unit"), "A label, such as mm."),
)
_SIZE = Number(above=0, at_least=1e-50, word=FIT, what="the wear's `{key}`")
_MEAN = replace(_SIZE, what="the wear's `mean`, which is the size of the change whether the level falls or rises,")
_GAMMA = Section(
    "the gamma process",
    Key("mean", _MEAN, "The mean size of the change in one time unit; or `fit`.", True),
    Key("sd", _SIZE, "The standard deviation of the change in one time unit; or `fit`.", True),
    word=FIT,
)
_CURVE = Section(
    "the curve",
    Key(
        "power",
        Number(at_least=-MAX_POWER, at_most=MAX_POWER),
        "Below 1 the wear speeds up, and above 1 it slows.",
        True,
    ),
    Key("offset", Number(above=0), "What is added to the wear before the power is taken, in the level's unit.", True),
)
_WEAR = Section(
    "the wear",
    Key("gamma", _GAMMA, "`{mean: 0.25, sd: 0.3}`, or `fit`.", True),
    Key(
        "spread",
        Number(at_least=0, at_most=MAX_SPREAD, word=FIT),
        "The standard deviation of the logarithm of the locations' own rates; or `fit`. Default: `fit` if `mean` is, "
        "and otherwise 0.",
    ),
    Key(
        "curve",
        Either(Word(FIT, "straight"), _CURVE),
        "`{power, offset}`, `straight` or `fit`. Default: `fit` if `gamma` is, and otherwise `straight`.",
    ),
    word=FIT,
)
_CHANCE = Number(above=0, at_most=1, what="the limit on failure_chance")
_LIMITS = Section(
    "the limits",
    Key(
        "failure_chance",
        Section("the limit", Key("max", _CHANCE, "The greatest chance, such as 1%.", True, field="max_chance")),
        "`{max: 1%}` bars any interval, or age of replacement, within which a failure is likelier than that.",
    ),
)
_COST = Number(at_least=0)
_INSPECTION = Section(
    "the inspection",
    INTERVALS,
    Key(
        "cost",
        replace(_COST, what="`inspection_cost`"),
        "The cost of one inspection.",
        default=0,
        field="inspection_cost",
    ),
    REQUIRED,
)
_OF_A_RULE = Number(what="`{key}` of {owner}")
_TIME = replace(_OF_A_RULE, above=0, at_least=MIN_INTERVAL, at_most=MAX_INTERVAL, word=NEVER)
_BASELINE = Section(
    "a baseline",
    Key("every", _TIME, "The interval between inspections, or `never`."),
    Key("replace_at", _OF_A_RULE, "The level from which on a unit is replaced (default: only when it has failed)."),
    Key("age", _TIME, "In place of both: the age at which a unit is replaced, with no inspection."),
    Key(
        "half_life",
        replace(_TIME, word=None),
        "In place of all those, piping practice: inspect after half the life left, or after this long if sooner.",
    ),
)
_EXAMPLE = "{today: {every: 5, replace_at: 7.5}}"
_KEYS = (
    Key("level", _LEVEL, "What is measured, such as `{unit: mm, new: 12, failed: 6}`.", True),
    Key("wear", _WEAR, "How the level moves: `{gamma: {mean: 0.25, sd: 0.3}}`, or `{gamma: fit}`.", True),
    Key("inspection", _INSPECTION, "When the level may be measured, and what that costs.", True),
    Key("preventive_cost", _COST, "The whole cost of a planned replacement.", True),
    Key("failure_cost", _COST, "The whole cost of a failure, with its replacement.", True),
    Key(
        "failure",
        Word("announced", "hidden"),
        "`announced`: a failure is put right at once. `hidden`: it lasts until the next inspection.",
        default="announced",
    ),
    Key("downtime_cost_rate", _COST, "The cost per time unit of a hidden failure.", default=0),
    Key("limits", _LIMITS, "`{failure_chance: {max: 1%}}`."),
    Key("baselines", Baselines(_BASELINE, _EXAMPLE), f"Named rules, such as `{_EXAMPLE}`."),
    Key(
        "records",
        TABLE,
        "A table of readings, from which each `fit` is estimated: `id`, `time` (a number or a date), `level`, and "
        "optionally `after`, the level that work done at that visit left; a location's own `new` and `failed`; and "
        "`installed` or `age`, for one that has a single reading.",
    ),
    Key(
        "reading_error",
        Number(at_least=0, word=FIT),
        "The standard deviation of the gauge's error on one reading; or `fit`.",
        default=0,
    ),
)


@dataclass(frozen=True)
class DegradationTemplate:
    spec: Spec
    wear_place: Place
    records: FittedLevels | None  # if something is fitted, or is to be tested
    readings: FittedLevels | None  # in any case, for `plan`
    intervals: Range
    hidden: bool
    must_inspect: bool
    numbers: Mapping[str, Bounded]
    baselines: Mapping[str, Mapping[str, Bounded]]  # without `every` for never
    unpriced: Place | None  # of a hidden failure whose time has no price

    def check_prices(self, context: BuildContext) -> None:
        if self.unpriced:
            message = (
                "a hidden failure costs nothing while it lasts, so never finding it would look cheapest. "
                "Price that time, with `downtime_cost_rate: AMOUNT`."
            )
            raise InputError.at(self.unpriced, message, "free-downtime", "downtime_cost_rate")

    def build(self, context: BuildContext) -> DegradationModel:
        scale, values = self.spec.scale(context), self.spec.given(context)
        numbers, intervals = context.numbers(self.numbers), context.intervals(self.intervals)
        finite = intervals[np.isfinite(intervals)]
        wanted = self.baselines if context.with_baselines else {}
        rules = {name: _rule(keys, scale, finite, context) for name, keys in wanted.items()}
        self._check_offset(values, scale, context)
        context.problems.raise_errors()
        values = self.records.values(scale, values, context) if self.records else values
        (mean, sd, error, spread), scale = values[:POWER].tolist(), curved(scale, values)
        baselines = tuple(
            (name, rule if isinstance(rule, HalfLife) else rule.moved(Curve(), scale.curve))
            for name, rule in rules.items()
        )
        never = self.intervals.has_never and numbers.get("max_chance", 1) == 1
        self._check_scatter(mean, sd, scale, context)
        return DegradationModel(
            scale=scale,
            wear=GammaProcess(mean, sd),
            intervals=Intervals(finite, self.intervals.is_continuous and len(finite) == 2, never),
            hidden=self.hidden,
            must_inspect=self.must_inspect,
            discount_rate=context.criterion.discount_rate or 0.0,
            reading_error=error,
            spread=spread,
            baselines=baselines,
            **numbers,
        )

    def _check_offset(self, values: Floats, scale: Scale, context: BuildContext) -> None:
        if values[POWER] != 1 and abs(math.log(values[OFFSET] / scale.span)) > math.log(MAX_OFFSET):
            message = (
                f"`offset` must be from {1 / MAX_OFFSET:g} to {MAX_OFFSET:g} times the way from `new` to `failed`."
            )
            context.problems.error(self.wear_place, message)

    def _check_scatter(self, mean: float, sd: float, scale: Scale, context: BuildContext) -> None:
        if not MIN_SCATTER <= (scatter := sd / math.sqrt(mean * scale.span)) <= MAX_SCATTER:
            context.problems.error(
                self.wear_place,
                f"with mean {mean:g} and sd {sd:g}, one life's wear scatters by {scatter:.2g} times the way from "
                f"`new` to `failed`, outside the limits of {MIN_SCATTER:g} and {MAX_SCATTER:g}. Check that both are in "
                "the level's unit, for one time unit.",
            )


def _rule(
    keys: Mapping[str, Bounded], scale: Scale, offered: Floats, context: BuildContext
) -> InspectionRule | HalfLife:
    if cap := keys.get("half_life"):
        if not len(offered):
            context.problems.error(cap.place, "`half_life` replaces below the shortest of `intervals`. List one.")
        return HalfLife(context.value(cap))
    if "age" in keys:
        return InspectionRule.by_age(context.value(keys["age"]))
    limit = 1.0
    if replace_at := keys.get("replace_at"):
        limit = scale.wear(level := context.value(replace_at))
        if limit < 0 or limit > 1:
            message = f"{replace_at.what} is {level:g}, but must be a level between `new` and `failed`"
            context.problems.error(replace_at.place, f"{message}, {scale.new:g} and {scale.failed:g}.")
    return InspectionRule.fixed(context.value(keys.get("every"), math.inf), limit)


def _wear(keys: Entries) -> tuple[dict[str, Bounded | None], list[Place]]:
    """The wear's numbers, with None for each that is fitted; and where the scenario says `fit`."""
    wear, gamma = keys["wear"], keys["wear"]["gamma"]
    zero, one = (NUMBER.of(Expression.constant(value, wear.place)) for value in (0, 1))
    spread = wear["spread"] if "spread" in wear else gamma["mean"] and zero
    curve = wear["curve"] if "curve" in wear else FIT if len(gamma.fitted) == 2 else "straight"
    shape = (
        curve.parsed
        if isinstance(curve, Entries)
        else dict.fromkeys(("power", "offset"), None if curve == FIT else one)
    )
    places = [*(gamma.fitted | wear.fitted | keys.fitted).values(), *[wear.place_of("curve")] * (curve == FIT)]
    return {**gamma.parsed, "reading_error": keys["reading_error"], "spread": spread, **shape}, places


def _readings(keys: Entries, spec: Spec, fitted: list[Place], reader: Reader) -> FittedLevels | None:
    """Beside typed wear, the records serve a plan and a backtest. Other commands do not stop at a fault in them."""
    if not (fitted or "records" in keys):
        return None
    from maintopt.records.gamma import level_records

    if fitted and not has_work(keys.given, fitted, "`id`, `time` and `level`", reader):
        return None
    if fitted or reader.study == "backtest" or "spread" in keys["wear"]:
        return level_records(keys["records"], spec, reader)
    readings = level_records(keys["records"], spec, replace(reader, problems=(aside := Diagnostics())))
    is_read = readings is not None and not aside.error_count
    use = "serve only `plan` and `backtest`" if is_read else "cannot be read, and have no effect"
    message = f"nothing is to be fitted, and the `records` {use}. Write `fit` for a number to estimate it."
    reader.problems.warn("no-effect", keys.place_of("records"), message)
    for warning in aside.warnings if is_read else ():
        reader.problems.add(warning)
    for note in aside.notes if is_read else ():
        reader.problems.note(note)
    return readings if is_read else None


def _read(keys: Entries, objective_keys: Entries, reader: Reader) -> DegradationTemplate:
    (wear, fitted), inspection = _wear(keys), keys["inspection"]
    readings = _readings(keys, spec := Spec(**keys["level"].parsed, wear=wear), fitted, reader)
    records = readings if fitted or reader.study == "backtest" else None
    limit = keys["limits"]["failure_chance"].numbers if "failure_chance" in keys["limits"] else {}
    numbers = keys.numbers | inspection.numbers | limit
    numbers.pop("reading_error", None)  # it goes with the wear, since it may be fitted
    baselines = {name: _read_rule(name, rule, reader) for name, rule in keys["baselines"].items()}
    if not (hidden := keys["failure"] == "hidden"):
        remedy = "If only an inspection finds a failure, add `failure: hidden`. Otherwise count it in `failure_cost`."
        refuse_idle_downtime(keys, reader, "failure", remedy)
    unpriced = keys.place_of("failure") if hidden and "downtime_cost_rate" not in keys else None
    intervals, must_inspect = inspection["intervals"], inspection["required"]
    return DegradationTemplate(
        spec, keys.place_of("wear"), records, readings, intervals, hidden, must_inspect, numbers, baselines, unpriced
    )


def _read_rule(name: str, rule: Entries, reader: Reader) -> dict[str, Bounded]:
    if rule.is_sound and (len(rule.given) > 1 if "age" in rule or "half_life" in rule else "every" not in rule):
        message = f"{quoted(name)} needs `every`, with any `replace_at`; or `age` or `half_life` alone."
        reader.problems.error(rule.place, message)
    return rule.numbers


_BY_TIME = "Costs run on for ever: give `discount_rate` or `interest`, or leave it out for the long-run cost."
FORMAT = Format(
    "At what measured level to replace a unit, and when to measure it next.",
    _KEYS,
    _read,
    refused=dict.fromkeys(("discount", "horizon", "criterion: horizon", "terminal"), _BY_TIME)
    | dict.fromkeys(("start", "score"), "The unit starts new. For one in service, use `maintopt plan`."),
    register=RegisterFormat(
        "`level`, and `seen`, the date or time of that reading", ("level", "seen"), ("after", *OWN_COLUMNS)
    ),
)
