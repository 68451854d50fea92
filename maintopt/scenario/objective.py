"""The keys that say what is optimised, and within what limits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintopt.base.results import CRITERIA, Criterion
from maintopt.errors import InputError, Place, option_name, quoted, suggestion
from maintopt.inputs.expressions import Expression, length_in
from maintopt.inputs.schema import NAME, NUMBER, Key, Reader, Section, any_of, list_of, mapping_of, one_word_of
from maintopt.inputs.yaml import MapNode, Node, Scalar, is_blank, is_word
from maintopt.scenario.parameters import MAX_NUMBER, BuildContext, Validator

# A scenario's `objective`.


MAX_HORIZON = 1_000_000

OBJECTIVE = Section(
    "the objective",
    Key(
        "goal", one_word_of("cost", "profit"), "`cost` (default) minimises costs less rewards; `profit` is the reverse."
    ),
    Key(
        "criterion",
        one_word_of(*CRITERIA),
        "By default `horizon` if a horizon is given, else `discounted` if a discount is, else `average`: the long-run "
        "amount per time unit. Stating it sets aside the keys that it does not use.",
    ),
    Key("discount", NUMBER, "A factor per decision, whatever its length."),
    Key("discount_rate", NUMBER, "A continuous rate per time unit."),
    Key("interest", NUMBER, "Interest per year: `4%` is the same as `discount_rate: log(1.04)/year`."),
    Key("horizon", NUMBER, "A number of decisions, not a time. Any discount still applies."),
    Key(
        "terminal",
        any_of(NUMBER, list_of(NUMBER), mapping_of(NUMBER)),
        "Each state's value after the last decision of a horizon, in the goal's terms (default 0).",
    ),
    Key("start", any_of(NAME, mapping_of(NUMBER)), "A state (default: the first), or `{state: probability}`."),
    Key("score", one_word_of("start", "sum"), "Report the value at the `start` (default), or the `sum` over states."),
)
_DISCOUNTS = ("discount", "discount_rate", "interest")


@dataclass(frozen=True)
class Objective:
    kind: str
    refused: Mapping[str, str]  # key, or `criterion: NAME`, to the reason why this kind has no use for it
    place: Place
    goal: str = "cost"
    score: str = "start"
    stated: str | None = None
    numbers: Mapping[str, Expression] = field(default_factory=dict)
    year: float = math.nan  # in time units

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
            numbers = {**self.numbers, "horizon": Expression.constant(min(horizon, 10**18), place)}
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

    def build(self, validator: Validator) -> Criterion:
        """In a batch, the discount and the discount rate may be arrays."""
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
        return replace(criterion, discount_rate=self._rate(validator))

    def _horizon(self, validator: Validator) -> int:
        if "horizon" not in self.numbers:
            validator.problems.error(
                self.place, f"the horizon criterion needs a `horizon`, or {option_name('horizon', 'N')}."
            )
            return 1
        return validator.count(self.numbers["horizon"], "the horizon (a number of decisions)", most=MAX_HORIZON)

    def _discount(self, validator: Validator) -> Any:
        expression = self.numbers["discount"]
        discount = validator.number(expression, "the discount", at_least=0, at_most=1)
        validator.refuse(
            (discount == 1) & (self.name != "horizon"),
            expression.place,
            f"a discount of 1 makes the total infinite. "
            f"Give one below 1, as with {option_name('discount', '0.99')}. For the long-run "
            f"amount per time unit, use `criterion: average` or {option_name('criterion', 'average')}.",
        )
        return discount

    def _rate(self, validator: Validator) -> Any:
        key = next((key for key in _DISCOUNTS if key in self.numbers), None)
        if key is None:
            return None
        rate = validator.number(self.numbers[key], f"`{key}`", at_least=0)
        validator.refuse(
            (rate == 0) & (self.name != "horizon"),
            self.numbers[key].place,
            f"with `{key}` at 0 the total is infinite. For the long-run amount per time unit, "
            f"use `criterion: average` or {option_name('criterion', 'average')}.",
        )
        if key == "interest":
            rate = np.log1p(rate) / self.year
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
) -> tuple[Objective, dict[str, Node]]:
    """The objective, and its keys: a kind with states reads `start` and `terminal` itself."""
    objective = Objective(kind, refused, node.place if node else Place(reader.files.name, 1))
    keys = OBJECTIVE.read(node, reader.problems) if node else {}
    if not isinstance(node, MapNode):
        return objective, {}
    for key in list(keys):
        with reader.problems.collecting():
            value = keys.pop(key)
            objective.refuse(key, node.key_place(key) if value.line else value.place)
            objective.refuse(f"{key}: {getattr(value, 'text', '')}", value.place)
            keys[key] = value
    discounts = [key for key in keys if key in _DISCOUNTS]
    if len(discounts) > 1:
        reader.problems.error(node.key_place(discounts[1]), f"give only one of {' and '.join(discounts)}.")
    year = length_in(reader.time_unit, "year")
    if "interest" in keys and year is None:
        message = "`interest` is per year, so it needs a calendar unit such as `units: {time: day}`."
        reader.problems.error(keys["interest"].place, f"{message} Add one, or give `discount_rate`.")
    return replace(
        objective,
        goal=reader.word(keys.get("goal"), "`goal`", ("cost", "profit")),
        score=reader.word(keys.get("score"), "`score`", ("start", "sum")),
        stated=reader.word(keys["criterion"], "`criterion`", CRITERIA[::-1]) if "criterion" in keys else None,
        numbers={key: reader.number(keys[key]) for key in (*discounts[:1], "horizon") if key in keys},
        year=year or math.nan,
    ), keys


# `limits` on the long-run availability and failure rate.


_BOUNDS = {
    "availability": Section("the limit", Key("min", NUMBER, "The least share of time working, such as 92%.", True)),
    "failure_rate": Section("the limit", Key("max", NUMBER, "The most failures per time unit.", True)),
}
LIMITS = Section(
    "the limits",
    Key("availability", _BOUNDS["availability"], "`{min: 0.92}`: the least long-run availability."),
    Key("failure_rate", _BOUNDS["failure_rate"], "`{max: 0.01}`: the most failures per time unit, in the long run."),
)


def read_limits(node: Node | None, reader: Reader) -> dict[str, Expression]:
    return {
        name: reader.number(bound)
        for name, limit in (LIMITS.read(node, reader.problems) if node else {}).items()
        for bound in _BOUNDS[name].read(limit, reader.problems).values()
    }


def limit_values(limits: Mapping[str, Expression], context: BuildContext) -> dict[str, Any]:
    if limits and not context.criterion.is_average:
        message = (
            f"`limits` are long-run figures, so they need the average criterion. "
            f"Use {option_name('criterion', 'average')}."
        )
        context.problems.error(next(iter(limits.values())).place, message)
    return {
        name: context.number(
            given, f"the limit on {name}", at_least=0, at_most=1 if name == "availability" else MAX_NUMBER
        )
        for name, given in limits.items()
    }
