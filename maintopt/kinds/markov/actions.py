"""One action of a `markov` scenario: its keys, and its numbers at any parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, quoted, suggestion
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NAME, NUMBER, Key, Section, any_of, mapping_of, one_word_of
from maintopt.inputs.yaml.nodes import MapNode, Node, Scalar, describe
from maintopt.inputs.yaml.ranges import RANGE, Range, read_range
from maintopt.inputs.yaml.reader import Reader
from maintopt.mdp.process import Option
from maintopt.numerics.sojourn_laws import SHAPED_LAWS, SojournLaw
from maintopt.pomdp.shapes import READINGS, READINGS_EXAMPLE
from maintopt.scenario.amounts import BY_TRANSITION, Picked, read_amount, read_cost, warn_where_not_offered
from maintopt.scenario.parameters import is_usable_name
from maintopt.scenario.setting import Checks, UnevenBatchError
from maintopt.scenario.states import States
from maintopt.scenario.transitions import TRANSITIONS, Transitions, read_transitions, staying

MAX_CHOICES = 100_000  # of one action
MAX_CHOSEN_ENTRIES = 50_000_000  # its choices times its transitions

_PLAIN_LAWS = ("fixed", "exponential")
_SHAPES = {
    name: Section(f"the {name} law", Key(key, NUMBER, f"From {low:g} to {high:g}.", True))
    for name, (key, low, high) in SHAPED_LAWS.items()
}
_LAW = Section("a sojourn law", *(Key(name, shape, "Scaled to the mean sojourn.") for name, shape in _SHAPES.items()))
_AMOUNTS = {
    "cost": "A lump sum. Each amount is one number, one per state, one per transition, or a file's path.",
    "reward": "A lump sum received.",
    "cost_rate": "Cost per time unit of the sojourn.",
    "reward_rate": "Income per time unit of the sojourn.",
    "sojourn": "The mean time to the next decision (default 1).",
    "downtime": "The part of the sojourn not working. By default all of it in a failed state, and none elsewhere.",
}
ACTION = Section(
    "an action",
    Key(
        "transitions",
        TRANSITIONS,
        "From each state to `{state: probability}` or to one state; or a matrix; or the path of a .csv, .xlsx or "
        ".npz file. `rest` is what a row has left. The action is not offered where a row is missing, null or all 0.",
        required=True,
    ),
    *(Key(name, BY_TRANSITION, meaning) for name, meaning in _AMOUNTS.items()),
    Key(
        "sojourn_law",
        any_of(one_word_of(*_PLAIN_LAWS), _LAW),
        "`fixed` (default), `exponential`, or a law with its shape. It matters under `discount_rate` and in forecasts.",
    ),
    Key("choices", mapping_of(RANGE), "`{t: RANGE}` offers the action once per value, with `t` usable in its numbers."),
    Key(
        "readings",
        READINGS,
        f"Each reading's chance, by the state that the action leads to: {READINGS_EXAMPLE}. They hide the state.",
    ),
)
CYCLE = Section(
    "a calendar rule",
    Key("every", NUMBER, "Where the state is hidden: at every how many decisions `do` is taken.", required=True),
    Key("do", NAME, "The action at each turn. Default: the only one with readings."),
    Key("between", NAME, "The action at the other decisions. Default: the best for a new asset."),
    Key("if_found", mapping_of(NAME), "`{reading: action}`: what is done next, after which the count starts anew."),
    Key("on_failure", NAME, "The action in announced failed states. Default: the best, were all states seen."),
)


@dataclass(frozen=True, eq=False)
class ActionNumbers:
    """Arrays broadcast to (points, choices, rows or entries). Amounts are by entry only if `spec.by_entry`."""

    spec: ActionSpec
    options: list[Option]
    laws: list[SojournLaw]  # one for all, or one per choice
    chances: Floats
    offered: Mask
    amounts: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class ActionSpec:
    name: str
    place: Place
    transitions: Transitions
    amounts: Mapping[str, Picked]
    by_entry: bool
    choices: Mapping[str, Range]
    law: str
    law_shape: Expression | None
    readings: Node | None = None  # read once it is known which states are announced

    @property
    def sources(self) -> np.ndarray:
        """The state at which each amount starts."""
        rows = self.transitions
        return rows.states[rows.entry_rows] if self.by_entry else rows.states

    def with_choices(self, checks: Checks) -> tuple[list[Option], Checks]:
        """Its options, and checks in which each choice is a name with a value for each of them."""
        table = self._choice_table(checks)
        options = [Option(self.name, tuple(zip(self.choices, row, strict=True))) for row in table]
        columns = {name: np.array(column).reshape(1, -1, 1) for name, *column in zip(self.choices, *table, strict=True)}
        return options, replace(checks, values={**checks.values, **columns})

    def evaluate(self, checks: Checks, failed: Mask) -> ActionNumbers:
        options, checks = self.with_choices(checks)
        amounts: dict[str, Any] = dict.fromkeys(_AMOUNTS, 0.0) | {"sojourn": 1.0}
        for name in _AMOUNTS:
            if name == "downtime" and failed.any():
                amounts[name] = failed[self.sources] * amounts["sojourn"]
            if name in self.amounts:
                signed = name not in ("sojourn", "downtime")
                amounts[name] = self.amounts[name].evaluate(checks, amounts[name], signed=signed)
        chances, offered = self.transitions.evaluate(checks)
        if "downtime" in self.amounts:
            self._check_downtime(amounts, chances > 0 if self.by_entry else offered, checks)
        return ActionNumbers(self, options, self._laws(checks), chances, offered, amounts)

    def _choice_table(self, checks: Checks) -> list[tuple[float, ...]]:
        columns = []
        for choice in self.choices.values():
            if any(np.ndim(checks.values[name]) for name in choice.names):
                raise UnevenBatchError
            columns.append([math.nan])
            with checks.problems.collecting():
                columns[-1] = choice.values(checks.values, MAX_CHOICES).tolist()
        count = math.prod(map(len, columns))
        if count > 1 and (count > MAX_CHOICES or count * len(self.transitions.columns) > MAX_CHOSEN_ENTRIES):
            raise InputError.at(
                self.place,
                f"{quoted(self.name)} has {count:,} choices of {len(self.transitions.columns):,} transitions each. "
                f"The limits are {MAX_CHOICES:,} choices and {MAX_CHOSEN_ENTRIES:,} transitions. Use fewer values.",
            )
        return list(itertools.product(*columns))

    def _check_downtime(self, amounts: dict[str, Any], used: Mask, checks: Checks) -> None:
        down, whole, used = np.broadcast_arrays(amounts["downtime"], amounts["sojourn"], used)

        def too_long(at: tuple[int, ...]) -> tuple[Place, str]:
            state = self.transitions.names.quoted(self.sources[at[-1]])
            return self.amounts["downtime"].place(at[-1]), (
                f"the downtime of {quoted(self.name)} in {state} is {down[at]:.10g}, longer than its sojourn of "
                f"{whole[at]:.10g}. Downtime is a part of the sojourn, so raise `sojourn`."
            )

        checks.refuse_each(used & (down > whole * (1 + 1e-9)), too_long)

    def _laws(self, checks: Checks) -> list[SojournLaw]:
        if self.law_shape is None:
            return [SojournLaw(self.law)]
        shapes = np.asarray(self.law_shape.evaluate(checks.values))
        if shapes.ndim and len(shapes) > 1:
            raise UnevenBatchError
        key, low, high = SHAPED_LAWS[self.law]
        wrong = ~((shapes >= low) & (shapes <= high))
        message = f"the {self.law} {key} of a sojourn must be from {low:g} to {high:g}."
        checks.refuse(wrong.any() and bool(self.law_shape.text), self.law_shape.place, message)
        return [SojournLaw(self.law, shape) for shape in np.where(wrong, 1.0, shapes).ravel().tolist()]


def read_action(name: str, place: Place, node: Node, states: States, reader: Reader) -> ActionSpec:
    keys = ACTION.read(node, reader.problems)
    choices = _read_choices(reader.mapping(keys.get("choices"), "`choices`"), reader)
    reader = reader.with_names(choices) if choices else reader
    rows = read_transitions(keys.get("transitions"), name, states, reader)
    if rows is None:
        # The fault is noted. Offering the action everywhere keeps further complaints away.
        rows = staying(np.ones(len(states), dtype=bool), states, place)
    elif not len(rows.states):
        reader.problems.warn(place, f"{quoted(name)} is offered in no state. Give it a row of `transitions`.")
    amounts, typed = {}, rows
    for key in filter(keys.__contains__, _AMOUNTS):
        what = f"the `{key}` of {quoted(name)}"
        warn_where_not_offered(keys[key], what, typed, reader)
        if key == "cost":
            amounts[key], rows = read_cost(keys[key], what, rows, reader)
        else:
            amounts[key] = read_amount(keys[key], what, states, reader, by_transition=True)
    by_entry = any(amount.columns is not None for amount in amounts.values())
    picked = {
        key: amounts[key].for_transitions(rows.states[rows.entry_rows], rows.columns, len(states))
        if by_entry
        else amounts[key].for_states(rows.states, len(states))
        for key in amounts
    }
    law, shape = _read_law(keys.get("sojourn_law"), reader)
    return ActionSpec(name, place, rows, picked, by_entry, choices, law, shape, keys.get("readings"))


def _read_choices(node: MapNode, reader: Reader) -> dict[str, Range]:
    choices = {}
    for name, values in node.entries.items():
        if name in reader.names or name == "action":
            message = f"{quoted(name)} is already the name of a parameter or key. Give the choice another name."
            reader.problems.error(node.key_place(name), message)
        elif is_usable_name(name, node.key_place(name), reader.problems):
            choices[name] = read_range(values, reader)
    return choices


def _read_law(node: Node | None, reader: Reader) -> tuple[str, Expression | None]:
    if node is None or (isinstance(node, Scalar) and node.text in _PLAIN_LAWS):
        return node.text if node else "fixed", None
    if isinstance(node, MapNode) and len(node.entries) == 1:
        for name, given in _LAW.read(node, reader.problems).items():
            for shape in _SHAPES[name].read(given, reader.problems).values():
                return name, reader.number(shape)
        return "fixed", None
    hint = suggestion(node.text, _PLAIN_LAWS) if isinstance(node, Scalar) else ""
    remedy = "Use fixed, exponential, {weibull: {shape: 2}}, {gamma: {shape: 2}} or {lognormal: {sigma: 0.5}}."
    reader.problems.error(node.place, f"`sojourn_law` cannot be {describe(node)}. {hint if '?' in hint else remedy}")
    return "fixed", None
