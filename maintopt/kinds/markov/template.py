"""The actions of a markov scenario, and the decision process that they build."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import RUN_TO_FAILURE
from maintopt.errors import InputError, Place, quoted, suggestion
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import NAME, NUMBER, AnyOf, Count, Entries, Key, Named, Range, Ranged, Reader, Section, Word
from maintopt.inputs.yaml import MapNode, Node, Scalar, describe
from maintopt.kinds.markov.steps import DEFAULT_AMOUNTS, Events, Gathered, StateNumbers, Steps, gather_batch
from maintopt.mdp.process import (
    MAX_ENTRIES,
    Option,
    ProcessBatch,
    ProcessModel,
    RestrictionRule,
)
from maintopt.mdp.schema import READINGS, READINGS_EXAMPLE, SharedKeys, StateRule, refuse_standstill, run_to_failure
from maintopt.numerics.sojourns import SHAPED_DISTRIBUTIONS, SojournDistribution
from maintopt.scenario.amounts import ByState, IndexedValues, read_action_amounts
from maintopt.scenario.objective import NEXT
from maintopt.scenario.parameters import BuildContext, UnevenBatchError, Validator, is_usable_name
from maintopt.scenario.transitions import TRANSITIONS, States, Transitions, read_transitions, staying

MAX_EVERY = 2000
MAX_STATES_TIMES_ACTIONS = 100_000_000
MAX_CHOICES = 100_000  # of one action
MAX_CHOSEN_ENTRIES = 50_000_000  # its choices times its transitions
DOWNTIME_SLACK = 1 + 1e-9
LONG_DOWNTIME = (
    "{} is {:.10g}, longer than its sojourn of {:.10g}. Downtime is a part of the sojourn, so raise `sojourn`."
)

_PLAIN_DISTRIBUTIONS = ("fixed", "exponential")
_SHAPES = {
    name: Section(f"the {name} law", Key(key, NUMBER, f"From {low:g} to {high:g}.", True))
    for name, (key, low, high) in SHAPED_DISTRIBUTIONS.items()
}
_DISTRIBUTION = Section(
    "a sojourn law", *(Key(name, shape, "Scaled to the mean sojourn.") for name, shape in _SHAPES.items())
)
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
        ".npz file. `rest` is what a row has left. The action is not offered where a row is missing, null or all 0. "
        "Required, unless there are `variables`.",
    ),
    Key(
        "when",
        AnyOf(NUMBER, NAME),
        "With `variables`: the condition under which the action is offered (default: always).",
    ),
    Key(
        "next",
        NEXT,
        "With `variables`: for each that changes, an expression or `{expression: chance}`; or a list of such "
        "mappings, each with its `chance`.",
    ),
    *(
        Key(name, ByState(signed=name not in ("sojourn", "downtime"), by_transition=True), meaning)
        for name, meaning in _AMOUNTS.items()
    ),
    Key(
        "sojourn_law",
        AnyOf(Word(*_PLAIN_DISTRIBUTIONS), _DISTRIBUTION),
        "`fixed` (default), `exponential`, or a law with its shape. It matters under `discount_rate` and in forecasts.",
    ),
    Key("choices", Named(Ranged()), "`{t: RANGE}` offers the action once per value, with `t` usable in its numbers."),
    Key(
        "readings",
        READINGS,
        f"Each reading's chance, by the state that the action leads to: {READINGS_EXAMPLE}; with "
        "`variables`, `{instrument: {word: chance}}`. They hide the state.",
    ),
)
_END = Count(at_least=-(10**9), at_most=10**9)
VARIABLE_RANGE = Section(
    "a variable's range",
    Key("min", _END, "Its least value, a whole number.", required=True),
    Key("max", _END, "Its greatest value.", required=True),
)
_EVERY = Count(at_least=1, at_most=MAX_EVERY, what="`every` (a number of decisions)")
_ACTION_NAME = AnyOf(NAME)
CYCLE = Section(
    "a calendar rule",
    Key("every", _EVERY, "Where the state is hidden: at every how many decisions `do` is taken.", required=True),
    Key("do", _ACTION_NAME, "The action at each turn. Default: the only one with readings."),
    Key("between", _ACTION_NAME, "The action at the other decisions. Default: the best for a new asset."),
    Key("if_found", Named(_ACTION_NAME), "`{reading: action}`: what is done next, after which the count starts anew."),
    Key("on_failure", _ACTION_NAME, "The action in announced failed states. Default: the best, were all states seen."),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Action:
    """What an action has, however its rows are written."""

    name: str
    place: Place
    choices: Mapping[str, Range]
    distribution: str
    distribution_shape: Expression | None

    def with_choices(self, validator: Validator) -> tuple[list[Option], Validator]:
        """The action's options, and a validator in which each choice is a name with a value for each of them."""
        table = list(itertools.product(*self._choice_values(validator)))
        options = [Option(self.name, tuple(zip(self.choices, row, strict=True))) for row in table]
        columns = {name: np.array(column).reshape(1, -1, 1) for name, *column in zip(self.choices, *table, strict=True)}
        return options, replace(validator, values={**validator.values, **columns})

    def _choice_values(self, validator: Validator) -> list[list[float]]:
        columns = []
        for choice in self.choices.values():
            if any(np.ndim(validator.values[name]) for name in choice.names):
                raise UnevenBatchError
            columns.append([math.nan])
            with validator.problems.collecting():
                columns[-1] = choice.values(validator.values, MAX_CHOICES).tolist()
        self._check_size(math.prod(map(len, columns)))
        return columns

    def _check_size(self, count: int) -> None:
        if count > MAX_CHOICES:
            message = f"{quoted(self.name)} has {count:,} choices, past the limit of {MAX_CHOICES:,}."
            raise InputError.at(self.place, f"{message} Use fewer values.")

    def distributions(self, validator: Validator) -> list[SojournDistribution]:
        """The sojourn's distribution: one for all choices, or one for each."""
        if self.distribution_shape is None:
            return [SojournDistribution(self.distribution)]
        shapes = np.asarray(self.distribution_shape.evaluate(validator.values))
        if shapes.ndim and len(shapes) > 1:
            raise UnevenBatchError
        key, low, high = SHAPED_DISTRIBUTIONS[self.distribution]
        wrong = ~((shapes >= low) & (shapes <= high))
        message = f"the {self.distribution} {key} of a sojourn must be from {low:g} to {high:g}."
        validator.refuse(wrong.any() and bool(self.distribution_shape.text), self.distribution_shape.place, message)
        return [
            SojournDistribution(self.distribution, shape) for shape in np.where(wrong, 1.0, shapes).ravel().tolist()
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class ActionSpec(Action):
    """An action whose rows are written out."""

    transitions: Transitions
    amounts: Mapping[str, IndexedValues]
    by_entry: bool
    readings: Node | None = None  # read once it is known which states are announced

    def _check_size(self, count: int) -> None:
        if count > 1 and (count > MAX_CHOICES or count * len(self.transitions.columns) > MAX_CHOSEN_ENTRIES):
            raise InputError.at(
                self.place,
                f"{quoted(self.name)} has {count:,} choices of {len(self.transitions.columns):,} transitions each. "
                f"The limits are {MAX_CHOICES:,} choices and {MAX_CHOSEN_ENTRIES:,} transitions. Use fewer values.",
            )

    def steps(self, states: StateNumbers, entry_cost: Floats | None, context: BuildContext) -> Steps:
        rows, given = self.transitions, dict[str, Any](DEFAULT_AMOUNTS)
        options, validator = self.with_choices(context)
        for name in given:
            if name == "downtime" and states.failed.any():
                given[name] = states.failed[rows.sources(self.by_entry)] * given["sojourn"]
            if name in self.amounts:
                given[name] = self.amounts[name].evaluate(validator, given[name])
        chances, is_available = rows.evaluate(validator)
        if "downtime" in self.amounts:
            self._check_downtime(given, chances > 0 if self.by_entry else is_available, validator)
        if entry_cost is not None:
            entry_cost = np.where(rows.columns != rows.sources(), entry_cost[..., rows.columns], 0)
        return Steps(
            rows=rows,
            options=options,
            chances=chances,
            is_available=is_available,
            given=given,
            by_entry=self.by_entry,
            closing_cost=entry_cost,
            distributions=self.distributions(validator),
            states=states,
            criterion=context.criterion,
        )

    def _check_downtime(self, amounts: dict[str, Any], used: Mask, validator: Validator) -> None:
        down, whole, used = np.broadcast_arrays(amounts["downtime"], amounts["sojourn"], used)

        def too_long(index: tuple[int, ...]) -> tuple[Place, str]:
            state = self.transitions.names.quoted(self.transitions.sources(self.by_entry)[index[-1]])
            subject = f"the downtime of {quoted(self.name)} in {state}"
            return self.amounts["downtime"].place(index[-1]), LONG_DOWNTIME.format(subject, down[index], whole[index])

        validator.refuse_each(used & (down > whole * DOWNTIME_SLACK), too_long)


def read_action_keys(name: str, place: Place, keys: Entries, reader: Reader) -> tuple[Action, Reader]:
    """What every action has, and a reader that knows its choices."""
    choices = _usable_choices(keys["choices"], reader)
    reader = reader.with_names(choices) if choices else reader
    distribution, shape = _read_distribution(keys["sojourn_law"], reader)
    return Action(name=name, place=place, choices=choices, distribution=distribution, distribution_shape=shape), reader


def read_action(name: str, place: Place, keys: Entries, states: States, reader: Reader) -> ActionSpec:
    action, reader = read_action_keys(name, place, keys, reader)
    rows = read_transitions(keys["transitions"], name, states, reader)
    if rows is None:
        # The fault is noted. An action that is available everywhere keeps further complaints away.
        rows = staying(np.ones(len(states), dtype=bool), states, place)
    elif not len(rows.states):
        reader.problems.warn(
            "no-effect", place, f"{quoted(name)} is offered in no state. Give it a row of `transitions`."
        )
    amounts, rows = read_action_amounts(keys, quoted(name), rows, reader)
    by_entry = any(amount.columns is not None for amount in amounts.values())
    indexed = {
        key: amounts[key].for_transitions(rows.sources(), rows.columns, len(states))
        if by_entry
        else amounts[key].for_states(rows.states, len(states))
        for key in amounts
    }
    return ActionSpec(**vars(action), transitions=rows, amounts=indexed, by_entry=by_entry, readings=keys["readings"])


def _usable_choices(given: Entries, reader: Reader) -> dict[str, Range]:
    choices = {}
    for name, values in given.items():
        if name in reader.names or name == "action":
            message = f"{quoted(name)} is already the name of a parameter or key. Give the choice another name."
            reader.problems.error(given.key_place(name), message)
        elif is_usable_name(name, given.key_place(name), reader.problems):
            choices[name] = values
    return choices


def _read_distribution(node: Node | None, reader: Reader) -> tuple[str, Expression | None]:
    if node is None or (isinstance(node, Scalar) and node.text in _PLAIN_DISTRIBUTIONS):
        return node.text if node else "fixed", None
    if isinstance(node, MapNode) and len(node.entries) == 1:
        keys = _DISTRIBUTION.read(node, reader)
        for name in keys.given:
            return name, keys[name][SHAPED_DISTRIBUTIONS[name][0]]
        return "fixed", None
    hint = suggestion(node.text, _PLAIN_DISTRIBUTIONS) if isinstance(node, Scalar) else ""
    remedy = "Use fixed, exponential, {weibull: {shape: 2}}, {gamma: {shape: 2}} or {lognormal: {sigma: 0.5}}."
    reader.problems.error(node.place, f"`sojourn_law` cannot be {describe(node)}. {hint if '?' in hint else remedy}")
    return "fixed", None


@dataclass(frozen=True, eq=False)
class MarkovTemplate:
    shared: SharedKeys
    actions: Sequence[ActionSpec]
    rules: Sequence[StateRule]
    records: None = None

    def build(self, context: BuildContext) -> MarkovModel:
        shared, criterion = self.shared, context.criterion
        actions = self.steps(context)
        start, terminal, limits = shared.start(context)[0], shared.amount("terminal", context), shared.limits(context)
        context.problems.raise_errors()
        gathered = Gathered(actions, shared.states.names)
        process = gathered.process(criterion, start, None if terminal is None else criterion.sign * terminal[0, 0])
        with context.problems.collecting():
            refuse_standstill(process, shared.actions_place, "sojourn")
        rules = {rule.name: rule.rows(process, context) for rule in self.rules if context.with_baselines}
        source = partial(self.steps, context)
        return MarkovModel(process=process, failed=shared.failed, limits=limits, rule_rows=rules, source=source)

    def build_batch(self, context: BuildContext) -> ProcessBatch:
        """The process at many points, or UnevenBatchError. Points to build alone are marked in `context.invalid`."""
        shared, criterion = self.shared, context.criterion
        if shared.limit_numbers or context.invalid is None:
            raise UnevenBatchError
        actions, terminal = self.steps(context), shared.amount("terminal", context)
        terminal = np.zeros((1, 1)) if terminal is None else criterion.sign * terminal[:, 0]
        start, points = shared.start(context), len(context.invalid)
        return gather_batch(actions, shared.states.names, criterion, start, terminal, points)

    def steps(self, context: BuildContext) -> list[Steps]:
        shared, validator = self.shared, Validator(context.values, context.problems, context.invalid)
        cost, rate, entry = (shared.amount(key, validator) for key in ("state_cost", "state_cost_rate", "entry_cost"))
        states = StateNumbers(shared.failed, cost, rate, **validator.numbers(shared.numbers))
        actions, entries = [], 0
        covered = np.zeros((1 if validator.invalid is None else len(validator.invalid), len(shared.states)), dtype=bool)
        for spec in self.actions:
            steps = spec.steps(states, entry, context)
            rows = slice(None) if len(spec.transitions.states) == len(shared.states) else spec.transitions.states
            covered[:, rows] |= steps.is_available.any(axis=1)
            actions.append(steps)
            entries += len(steps.options) * len(spec.transitions.columns)
            if entries > MAX_ENTRIES:
                raise InputError.at(spec.place, f"the model is past the limit of {MAX_ENTRIES:,} transitions.")
        shared.require_actions(covered, validator)
        return actions


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkovModel(ProcessModel):
    rule_rows: Mapping[str, Ints]  # the user's baselines, by name
    source: Callable[[], Sequence[Steps]] | None  # builds its steps again; None for a model from arrays

    def rules(self) -> Iterator[RestrictionRule]:
        for name, rows in self.rule_rows.items():
            yield RestrictionRule(name, self.process, rows)
        if RUN_TO_FAILURE not in self.rule_rows:
            yield from run_to_failure(self.process, self.failed)

    def events(self) -> Events | None:
        """The amounts by transition. They are large and only a simulation needs them, so they are built anew."""
        return None if self.source is None else Gathered(self.source(), self.process.states).events()
