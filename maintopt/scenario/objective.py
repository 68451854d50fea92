"""The keys that say what is optimised, and within what limits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintopt.base.results import CRITERIA, Criterion
from maintopt.errors import Diagnostic, InputError, Place, option_name, quoted, suggestion
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import (
    NAME,
    NUMBER,
    AnyOf,
    Bounded,
    Count,
    Custom,
    Entries,
    Key,
    ListOf,
    Named,
    Number,
    Reader,
    Section,
    Word,
)
from maintopt.inputs.yaml import MapNode, Node, Scalar, is_blank, is_word
from maintopt.scenario.parameters import BuildContext, Validator

MAX_HORIZON = 1_000_000
_DISCOUNTS = ("discount", "discount_rate", "interest")

_ASSIGNMENTS = Named(AnyOf(NUMBER, Named(NUMBER)))
NEXT = AnyOf(_ASSIGNMENTS, ListOf(_ASSIGNMENTS))
DISCOUNT = Number(at_least=0, at_most=1, what="the discount")
_HORIZON = Count(at_least=1, at_most=MAX_HORIZON, what="the horizon (a number of decisions)")
OBJECTIVE = Section(
    "the objective",
    Key(
        "goal", Word("cost", "profit"), "`cost` minimises costs less rewards; `profit` is the reverse.", default="cost"
    ),
    Key(
        "criterion",
        Word(*CRITERIA[::-1]),
        "By default `horizon` if a horizon is given, else `discounted` if a discount is, else `average`: the long-run "
        "amount per time unit. Stating it sets aside the keys that it does not use.",
    ),
    Key("discount", DISCOUNT, "A factor per decision, whatever its length."),
    Key("discount_rate", Number(at_least=0), "A continuous rate per time unit."),
    Key("interest", Number(at_least=0), "Interest per year: `4%` is the same as `discount_rate: log(1.04)/year`."),
    Key("horizon", _HORIZON, "A number of decisions, not a time. Any discount still applies."),
    Key(
        "terminal",
        AnyOf(NUMBER, ListOf(NUMBER), Named(NUMBER)),
        "Each state's value after the last decision of a horizon, in the goal's terms (default 0).",
    ),
    Key(
        "start",
        AnyOf(NAME, NEXT),
        "A state (default: the first), or `{state: probability}`. With `variables`, a state, or written like `next`.",
    ),
    Key("score", Word("start", "sum"), "Report the value at the `start`, or the `sum` over states.", default="start"),
)

_RATE = Number(at_least=0, what="the limit on failure_rate")
_SHARE = Number(at_least=0, at_most=1, what="the limit on availability")
_LIMITS = Section(
    "the limits",
    Key(
        "availability",
        Section("the limit", Key("min", _SHARE, "The least share of time working, such as 92%.", True)),
        "`{min: 0.92}`: the least long-run availability.",
    ),
    Key(
        "failure_rate",
        Section("the limit", Key("max", _RATE, "The most failures per time unit.", True)),
        "`{max: 0.01}`: the most failures per time unit, in the long run.",
    ),
)


@dataclass(frozen=True)
class Objective:
    kind: str
    refused: Mapping[str, str]  # key, or `criterion: NAME`, to the reason why this kind has no use for it
    place: Place
    goal: str = "cost"
    score: str = "start"
    stated: str | None = None
    start: Place | None = None  # where it is given
    numbers: Mapping[str, Bounded] = field(default_factory=dict)

    @property
    def is_start_asked(self) -> bool:
        """By a flag or an argument, and not by the file."""
        return self.start is not None and not self.start.line

    @property
    def name(self) -> str:
        if self.stated:
            return self.stated
        if "horizon" in self.numbers:
            return "horizon"
        return "discounted" if self.numbers else "average"

    def overridden(self, criterion: str | None, horizon: int | None) -> Objective:
        """As `--criterion` and `--horizon` ask."""
        objective = self
        if horizon is not None:
            place = Place.of_option("horizon")
            if criterion not in (None, "horizon"):
                raise InputError.at(
                    place, f"a horizon has no meaning under {option_name('criterion')} {criterion}. Drop one of them."
                )
            self.refuse("horizon", place)
            numbers = {**self.numbers, "horizon": _HORIZON.of(Expression.constant(min(horizon, 10**18), place))}
            objective = replace(self, numbers=numbers, stated="horizon")
        if criterion is not None:
            place = Place.of_option("criterion")
            if criterion not in CRITERIA:
                raise InputError.at(
                    place, f"there is no criterion {quoted(criterion)}. {suggestion(criterion, CRITERIA)}"
                )
            self.refuse(f"criterion: {criterion}", place)
            if criterion == "average" and "discount" in self.numbers and not self.numbers["discount"].place.line:
                raise InputError.at(
                    place,
                    f"the average is undiscounted, so {option_name('discount')} has no meaning. Drop one of them.",
                )
            objective = replace(objective, stated=criterion, place=place)
        return objective

    def discounted_as(self, other: Objective) -> Objective:
        """With the other's `discount` in the place of any discount of its own."""
        numbers = {key: number for key, number in self.numbers.items() if key not in _DISCOUNTS}
        numbers |= {key: number for key, number in other.numbers.items() if key == "discount"}
        return replace(self, numbers=numbers, stated="horizon" if self.name == "horizon" else "discounted")

    def refuse(self, what: str, place: Place) -> None:
        if what in self.refused:
            raise InputError.at(place, f"`{what}` has no meaning for kind {self.kind}. {self.refused[what]}")

    def build(self, validator: Validator, year: float | None) -> Criterion:
        """`year` is in time units. In a batch, it, the discount and the discount rate may be arrays."""
        if "criterion" in self.refused:  # the kind has a planning period of its own
            return Criterion("horizon")
        criterion = Criterion(self.name, self.goal, score=self.score)
        if criterion.is_average:
            return criterion
        if self.name == "horizon":
            criterion = replace(criterion, horizon=self._horizon(validator))
        elif not any(key in self.numbers for key in _DISCOUNTS):
            usable = ", ".join(f"`{key}`" for key in _DISCOUNTS if key not in self.refused)
            validator.problems.error(self.place, f"the discounted criterion needs one of {usable} under `objective`.")
            return Criterion(goal=self.goal)
        if "discount" in self.numbers:
            return replace(criterion, discount=self._discount(validator))
        return replace(criterion, discount_rate=self._rate(validator, year))

    def _horizon(self, validator: Validator) -> int:
        if "horizon" not in self.numbers:
            validator.problems.error(
                self.place, f"the horizon criterion needs a `horizon`, or {option_name('horizon', 'N')}."
            )
            return 1
        return int(validator.value(self.numbers["horizon"]))

    def _discount(self, validator: Validator) -> Any:
        discount = validator.value(self.numbers["discount"])
        validator.refuse(
            (discount == 1) & (self.name != "horizon"),
            self.numbers["discount"].place,
            f"a discount of 1 makes the total infinite. "
            f"Give one below 1, as with {option_name('discount', '0.99')}. For the long-run "
            f"amount per time unit, use `criterion: average` or {option_name('criterion', 'average')}.",
        )
        return discount

    def _rate(self, validator: Validator, year: float | None) -> Any:
        key = next((key for key in _DISCOUNTS if key in self.numbers), None)
        if key is None:
            return None
        rate = validator.value(self.numbers[key])
        validator.refuse(
            (rate == 0) & (self.name != "horizon"),
            self.numbers[key].place,
            f"with `{key}` at 0 the total is infinite. For the long-run amount per time unit, "
            f"use `criterion: average` or {option_name('criterion', 'average')}.",
        )
        if key == "interest":
            needs = "a calendar unit such as `units: {time: day}`" if year is None else "a usage above 0"
            message = f"`interest` is per year, so it needs {needs}. Add one, or give `discount_rate`."
            validator.refuse(np.equal(0 if year is None else year, 0), self.numbers[key].place, message)
            rate = np.log1p(rate) / np.where(year, year, math.nan) if year is not None else math.nan
        return rate if np.ndim(rate) else float(rate)


def override_objective(root: MapNode, key: str, value: Node) -> None:
    """Put a flag's value under `objective`. A discount takes the place of any other, and of the average criterion."""
    given = root.entries.get("objective")
    if given is not None and not isinstance(given, MapNode) and not is_blank(given):
        return  # that fault is told when it is read
    objective = MapNode(root.file, given.line if given else root.line)
    if isinstance(given, MapNode):
        objective.entries, objective.key_lines = dict(given.entries), dict(given.key_lines)
    if key == "discount":
        objective.entries = {name: node for name, node in objective.entries.items() if name not in _DISCOUNTS}
        if is_word(objective.entries.get("criterion"), "average"):
            objective.entries["criterion"] = Scalar(value.file, 0, "discounted", bare=True)
    objective.entries[key], objective.key_lines[key] = value, 0
    root.entries["objective"], root.key_lines["objective"] = objective, objective.line


def read_objective(
    node: Node | None, reader: Reader, kind: str, refused: Mapping[str, str]
) -> tuple[Objective, Entries]:
    """The objective, and its keys: a kind with states reads `start` and `terminal` itself."""
    given = OBJECTIVE.given(node, reader) if node else MapNode(reader.files.name, 1)
    objective = Objective(kind, refused, given.place)
    for key in list(given.entries):
        with reader.problems.collecting():
            value = given.entries.pop(key)
            objective.refuse(key, given.key_place(key) if value.line else value.place)
            objective.refuse(f"{key}: {getattr(value, 'text', '')}", value.place)
            given.entries[key] = value
    keys = OBJECTIVE.parse(given, reader)
    discounts = [key for key in keys.given if key in _DISCOUNTS]
    if len(discounts) > 1:
        reader.problems.error(keys.key_place(discounts[1]), f"give only one of {' and '.join(discounts)}.")
    numbers = {key: number for key, number in keys.numbers.items() if key not in discounts[1:]}
    return replace(
        objective,
        goal=keys["goal"],
        score=keys["score"],
        stated=keys["criterion"],
        numbers=numbers,
        start=keys.place_of("start") if "start" in keys else None,
    ), keys


def _read_limits(node: Node, reader: Reader) -> dict[str, Bounded]:
    limits = _LIMITS.read(node, reader)
    return {name: bound for name in limits.given for bound in limits[name].numbers.values() if bound.text}


LIMITS = Custom(_read_limits, _LIMITS, absent=lambda place: {})


def refuse_idle_downtime(keys: Entries, reader: Reader, option: str, remedy: str) -> None:
    """Refuse any price of downtime and limit on availability, in a scenario in which no key causes downtime."""
    price, limits = keys["downtime_cost_rate"], keys.parsed.get("limits", {})
    idle = {"the limit on `availability`": limits["availability"]} if "availability" in limits else {}
    if price.names or abs(price.evaluate({})) > 0:
        idle["`downtime_cost_rate`"] = price
    for what, number in idle.items():
        message = f"{what} would have no effect, as nothing here causes downtime. {remedy}"
        reader.problems.add(Diagnostic(number.place, message, "no-downtime", option=option))


def limit_values(limits: Mapping[str, Bounded], context: BuildContext) -> dict[str, Any]:
    if limits and not context.criterion.is_average:
        message = (
            f"`limits` are long-run figures, so they need the average criterion. "
            f"Use {option_name('criterion', 'average')}."
        )
        context.problems.error(next(iter(limits.values())).place, message)
    return context.numbers(limits)
