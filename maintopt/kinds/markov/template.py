"""The actions of a markov scenario, and the decision process that they build."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import RUN_TO_FAILURE, Criterion
from maintopt.errors import InputError, Place, quoted, suggestion
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import NAME, NUMBER, AnyOf, Count, Entries, Key, Named, Range, Ranged, Reader, Section, Word
from maintopt.inputs.yaml import MapNode, Node, Scalar, describe
from maintopt.mdp.process import (
    ACTION_PART,
    MAX_ENTRIES,
    Assembly,
    DecisionProcess,
    Option,
    ProcessBatch,
    ProcessModel,
    RestrictionRule,
)
from maintopt.mdp.schema import READINGS, READINGS_EXAMPLE, SharedKeys, StateRule, refuse_standstill, run_to_failure
from maintopt.numerics.sojourns import QUADRATURE_ACCURACY, SHAPED_DISTRIBUTIONS, SojournDistribution
from maintopt.numerics.sparse import SparseRows, run_sums, spans
from maintopt.scenario.amounts import ByState, IndexedValues, read_action_amounts
from maintopt.scenario.parameters import BuildContext, UnevenBatchError, Validator, is_usable_name
from maintopt.scenario.transitions import TRANSITIONS, States, Transitions, read_transitions, staying

MAX_EVERY = 2000
MAX_CHOICES = 100_000  # of one action
MAX_CHOSEN_ENTRIES = 50_000_000  # its choices times its transitions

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
        ".npz file. `rest` is what a row has left. The action is not offered where a row is missing, null or all 0.",
        required=True,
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
        f"Each reading's chance, by the state that the action leads to: {READINGS_EXAMPLE}. They hide the state.",
    ),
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


@dataclass(frozen=True, eq=False)
class ActionSpec:
    name: str
    place: Place
    transitions: Transitions
    amounts: Mapping[str, IndexedValues]
    by_entry: bool
    choices: Mapping[str, Range]
    distribution: str
    distribution_shape: Expression | None
    readings: Node | None = None  # read once it is known which states are announced

    @property
    def sources(self) -> np.ndarray:
        """The state at which each amount starts."""
        rows = self.transitions
        return rows.states[rows.entry_rows] if self.by_entry else rows.states

    def with_choices(self, validator: Validator) -> tuple[list[Option], Validator]:
        """The action's options, and a validator in which each choice is a name with a value for each of them."""
        table = self._choice_table(validator)
        options = [Option(self.name, tuple(zip(self.choices, row, strict=True))) for row in table]
        columns = {name: np.array(column).reshape(1, -1, 1) for name, *column in zip(self.choices, *table, strict=True)}
        return options, replace(validator, values={**validator.values, **columns})

    def _choice_table(self, validator: Validator) -> list[tuple[float, ...]]:
        columns = []
        for choice in self.choices.values():
            if any(np.ndim(validator.values[name]) for name in choice.names):
                raise UnevenBatchError
            columns.append([math.nan])
            with validator.problems.collecting():
                columns[-1] = choice.values(validator.values, MAX_CHOICES).tolist()
        count = math.prod(map(len, columns))
        if count > 1 and (count > MAX_CHOICES or count * len(self.transitions.columns) > MAX_CHOSEN_ENTRIES):
            raise InputError.at(
                self.place,
                f"{quoted(self.name)} has {count:,} choices of {len(self.transitions.columns):,} transitions each. "
                f"The limits are {MAX_CHOICES:,} choices and {MAX_CHOSEN_ENTRIES:,} transitions. Use fewer values.",
            )
        return list(itertools.product(*columns))

    def check_downtime(self, amounts: dict[str, Any], used: Mask, validator: Validator) -> None:
        down, whole, used = np.broadcast_arrays(amounts["downtime"], amounts["sojourn"], used)

        def too_long(index: tuple[int, ...]) -> tuple[Place, str]:
            state = self.transitions.names.quoted(self.sources[index[-1]])
            return self.amounts["downtime"].place(index[-1]), (
                f"the downtime of {quoted(self.name)} in {state} is {down[index]:.10g}, longer than its sojourn of "
                f"{whole[index]:.10g}. Downtime is a part of the sojourn, so raise `sojourn`."
            )

        validator.refuse_each(used & (down > whole * (1 + 1e-9)), too_long)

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


def read_action(name: str, place: Place, keys: Entries, states: States, reader: Reader) -> ActionSpec:
    choices = _usable_choices(keys["choices"], reader)
    reader = reader.with_names(choices) if choices else reader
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
        key: amounts[key].for_transitions(rows.states[rows.entry_rows], rows.columns, len(states))
        if by_entry
        else amounts[key].for_states(rows.states, len(states))
        for key in amounts
    }
    distribution, shape = _read_distribution(keys["sojourn_law"], reader)
    return ActionSpec(name, place, rows, indexed, by_entry, choices, distribution, shape, keys["readings"])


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
class StateNumbers:
    """The scenario's amounts by state. Each array is (points, 1, states)."""

    failed: Mask
    cost: Floats | None
    cost_rate: Floats | None
    entry_cost: Floats | None
    downtime_cost_rate: Any


@dataclass(frozen=True, eq=False)
class Events:
    """What happens on each entry of a process's `transitions`. Sojourn and downtime are means."""

    amounts: Mapping[str, Floats]  # named as the fields of the forecast's `Moves`
    downtime_price: float
    distributions: Sequence[SojournDistribution]  # by option


def _total(amounts: Iterable[Any]) -> Any:
    """The sum of the amounts. Adding a plain 0 would only copy a large array."""
    first, *others = amounts
    return sum((amount for amount in others if np.ndim(amount) or amount != 0), first)


class Steps:
    """What one step under an action costs and takes, from the action's numbers and the scenario's own.

    Everything broadcasts to (points, choices, rows), or to (points, choices, entries) where that is said. The chances
    are by entry, and the amounts as given are so only if `spec.by_entry`.
    """

    def __init__(self, spec: ActionSpec, states: StateNumbers, criterion: Criterion, validator: Validator) -> None:
        self.spec, self.rows, self._states, self._criterion = spec, spec.transitions, states, criterion
        self.options, validator = spec.with_choices(validator)
        self._given: dict[str, Any] = dict.fromkeys(_AMOUNTS, 0.0) | {"sojourn": 1.0}
        for name in _AMOUNTS:
            if name == "downtime" and states.failed.any():
                self._given[name] = states.failed[spec.sources] * self._given["sojourn"]
            if name in spec.amounts:
                self._given[name] = spec.amounts[name].evaluate(validator, self._given[name])
        self.chances, self.is_available = self.rows.evaluate(validator)
        if "downtime" in spec.amounts:
            spec.check_downtime(self._given, self.chances > 0 if spec.by_entry else self.is_available, validator)
        self.distributions = spec.distributions(validator)

    def _mean(self, amount: Any) -> Any:
        if not self.spec.by_entry or np.shape(amount)[-1:] in ((), (1,)):
            return amount
        return self._expected(amount)

    def _expected(self, by_entry: Any) -> Floats:
        return run_sums(self.chances * by_entry, self.rows.starts)

    def _spread(self, amount: Any) -> Any:
        """An amount by row, repeated for each entry."""
        if self.spec.by_entry or np.shape(amount)[-1:] in ((), (1,)):
            return amount
        return amount[..., self.rows.entry_rows]

    def _at_source(self, by_state: Floats | None) -> Any:
        return 0.0 if by_state is None else by_state[..., self.spec.sources]

    @cached_property
    def _closing_cost(self) -> Any:
        """By entry, the cost of entering another state."""
        rows, entry_cost = self.rows, self._states.entry_cost
        if entry_cost is None:
            return 0.0
        return np.where(rows.columns != rows.states[rows.entry_rows], entry_cost[..., rows.columns], 0)

    @property
    def _opening_cost(self) -> Any:
        return self._given["cost"] - self._given["reward"] + self._at_source(self._states.cost)

    @property
    def _cost_rate(self) -> Any:
        return self._given["cost_rate"] - self._given["reward_rate"] + self._at_source(self._states.cost_rate)

    @cached_property
    def sojourn(self) -> Any:
        return self._mean(self._given["sojourn"])

    @cached_property
    def downtime(self) -> Any:
        return self._mean(np.minimum(self._given["downtime"], self._given["sojourn"]))

    @cached_property
    def failures(self) -> Any:
        failed = self._states.failed
        return np.where(failed[self.rows.states], 0, self._expected(failed[self.rows.columns])) if failed.any() else 0.0

    @cached_property
    def cost_parts(self) -> dict[str, Any]:
        given, states = self._given, self._states
        time = given["sojourn"]
        return {
            ACTION_PART: self._mean(_total([given["cost"], given["cost_rate"] * time])),
            "state": self._mean(self._at_source(states.cost) + self._at_source(states.cost_rate) * time)
            if states.cost is not None or states.cost_rate is not None
            else 0.0,
            "entry": 0.0 if states.entry_cost is None else self._expected(self._closing_cost),
            "downtime": states.downtime_cost_rate * self.downtime if np.any(states.downtime_cost_rate) else 0.0,
            "reward": 0.0 - self._mean(given["reward"] + given["reward_rate"] * time),
        }

    def _discounting(self, time: Any) -> tuple[Floats, Floats, Floats]:
        """The discount factor over this mean time, 1 less that, and the time's present length."""
        rate: Any = self._criterion.discount_rate
        distributions = self.distributions
        scaled = np.ones((1, len(distributions), 1)) * rate * time
        if len(distributions) == 1:
            factor, lost = distributions[0].discounting(scaled)
        else:
            each = [distribution.discounting(scaled[:, choice]) for choice, distribution in enumerate(distributions)]
            factor, lost = np.stack(each, axis=2)
        return factor, lost, time * np.where(scaled > 0, lost / np.where(scaled > 0, scaled, 1), 1)

    @cached_property
    def valued(self) -> tuple[Any, Any, Floats | None]:
        """The cost and the discount loss; and by entry the discounted chances, if a rate weighs each differently."""
        criterion = self._criterion
        if criterion.discount_rate is None:
            return _total(self.cost_parts.values()), 1 - criterion.factor, None
        factor, lost, length = self._discounting(self._given["sojourn"])
        cost = self._opening_cost + self._cost_rate * length
        if np.any(self._states.downtime_cost_rate):
            cost = cost + self._states.downtime_cost_rate * self._discounting(self._given["downtime"])[2]
        kernel, cost = self.chances * self._spread(factor), self._mean(cost)
        if self._states.entry_cost is not None:
            cost = cost + run_sums(kernel * self._closing_cost, self.rows.starts)
        return cost, self._mean(lost), kernel

    @property
    def events(self) -> dict[str, Any]:
        """By entry, the amounts of `Events`."""
        amounts = {"opening": self._opening_cost, "rate": self._cost_rate}
        amounts |= {name: self._given[name] for name in ("sojourn", "downtime")}
        return {name: self._spread(amount) for name, amount in amounts.items()} | {"closing": self._closing_cost}


class _AvailableRows:
    """An action's rows at one point: by state, and within a state by choice."""

    def __init__(self, steps: Steps) -> None:
        self._layout, self._count = steps.rows, len(steps.options)
        is_available = np.broadcast_to(steps.is_available[0], (self._count, len(steps.rows.states)))
        self._is_whole = self._count == 1 and bool(is_available.all())
        self._rows: Ints | slice
        self.choices: Ints | int
        self._rows, self.choices = (slice(None), 0) if self._is_whole else np.nonzero(is_available.T)
        self.states, self.lengths = steps.rows.states[self._rows], steps.rows.lengths[self._rows]

    def rows(self, amount: Any) -> Any:
        if np.size(amount) == 1:
            return float(np.ravel(amount)[0])
        return np.broadcast_to(amount, (1, self._count, len(self._layout.states)))[0, self.choices, self._rows]

    def entries(self, amount: Any) -> Any:
        whole = np.broadcast_to(amount, (1, self._count, len(self._layout.columns)))[0]
        if self._is_whole:
            return whole[0]
        return whole[np.repeat(self.choices, self.lengths), spans(self._layout.starts[:-1][self._rows], self.lengths)]


def _accuracy(actions: Sequence[Steps], criterion: Criterion) -> float:
    integrated = any(distribution.needs_quadrature for steps in actions for distribution in steps.distributions)
    return QUADRATURE_ACCURACY if integrated and criterion.discount_rate is not None else 0.0


class Gathered:
    """The steps of every action at one point, as the rows of a decision process."""

    def __init__(self, actions: Sequence[Steps], states: Sequence[str]) -> None:
        self._actions, self._states = actions, states
        self._available = rows = [_AvailableRows(steps) for steps in actions]
        self._assembly = Assembly(len(states), [each.states for each in rows], [each.lengths for each in rows])

    def _by_row(self, amounts: Sequence[Any]) -> Floats:
        return self._assembly.by_row([each.rows(amount) for each, amount in zip(self._available, amounts, strict=True)])

    def _by_entry(self, *amounts: Sequence[Any]) -> list[Any]:
        listed = [[steps.rows.columns for steps in self._actions], *amounts]
        return self._assembly.by_entry(*([*map(_AvailableRows.entries, self._available, each)] for each in listed))

    def process(self, criterion: Criterion, start: Floats, terminal: Floats | None) -> DecisionProcess:
        actions, assembly = self._actions, self._assembly
        cost, discount_loss, kernel = zip(*(steps.valued for steps in actions), strict=True)
        chances = [steps.chances for steps in actions]
        columns, *weights = self._by_entry(*([chances] if kernel[0] is None else [chances, kernel]))
        matrices = [SparseRows(assembly.starts, columns, each, len(self._states)) for each in weights]
        firsts = np.cumsum([0, *(len(steps.options) for steps in actions)])
        option_of = [first + each.choices for first, each in zip(firsts, self._available, strict=False)]
        parts = {name: self._by_row([steps.cost_parts[name] for steps in actions]) for name in actions[0].cost_parts}
        is_one_part = all(each is steps.cost_parts[ACTION_PART] for each, steps in zip(cost, actions, strict=True))
        return DecisionProcess(
            states=self._states,
            options=[option for steps in actions for option in steps.options],
            first_row=assembly.first_row,
            option_of=assembly.by_row(option_of, np.int32),
            transitions=matrices[0],
            kernel=matrices[-1],
            factor=criterion.factor,
            discount_loss=self._by_row(discount_loss),
            cost=parts[ACTION_PART] if is_one_part else self._by_row(cost),
            sojourn=self._by_row([steps.sojourn for steps in actions]),
            downtime=self._by_row([steps.downtime for steps in actions]),
            failures=self._by_row([steps.failures for steps in actions]),
            cost_parts=parts,
            criterion=criterion,
            start=start,
            terminal=terminal,
            accuracy=_accuracy(actions, criterion),
        )

    def events(self, downtime_price: float) -> Events:
        each = [steps.events for steps in self._actions]
        merged = self._by_entry(*([amounts[name] for amounts in each] for name in each[0]))[1:]
        distributions = [
            distribution
            for steps in self._actions
            for distribution in steps.distributions * (len(steps.options) // len(steps.distributions))
        ]
        return Events(dict(zip(each[0], merged, strict=True)), downtime_price, distributions)


def gather_batch(
    actions: Sequence[Steps], states: Sequence[str], criterion: Criterion, start: Floats, terminal: Floats, points: int
) -> ProcessBatch:
    counts = [len(steps.options) for steps in actions]
    sources = [np.repeat(steps.rows.states, count) for steps, count in zip(actions, counts, strict=True)]
    assembly = Assembly(len(states), sources, [np.ones(len(each), dtype=int) for each in sources])
    size = int(assembly.first_row[-1])
    option_of, kernel = np.empty(size, dtype=int), np.zeros((size, len(states), points))
    stops = any(np.any(steps.downtime) or np.any(steps.failures) for steps in actions)
    transitions = np.zeros_like(kernel) if stops else None
    vectors = np.empty((5, size, points))
    for index, (steps, count) in enumerate(zip(actions, counts, strict=True)):
        places, layout = np.arange(size)[assembly.places[index]].reshape(-1, count), steps.rows
        option_of[places] = sum(counts[:index]) + np.arange(count)
        cost, discount_loss, discounted = steps.valued
        cost = np.where(steps.is_available, cost, np.inf)
        # A row that is not available must still look like one that takes time.
        sojourn, discount_loss = (np.where(steps.is_available, each, 1.0) for each in (steps.sojourn, discount_loss))
        for vector, amount in zip(vectors, (discount_loss, cost, sojourn, steps.downtime, steps.failures), strict=True):
            vector[places] = np.broadcast_to(amount, (points, count, len(places))).T
        entries = places[layout.entry_rows], layout.columns[:, None]
        if transitions is not None:
            transitions[entries] = steps.chances.T
        kernel[entries] = (steps.chances * criterion.factor if discounted is None else discounted).T
    return ProcessBatch(
        states=states,
        options=[option for steps in actions for option in steps.options],
        first_row=assembly.first_row,
        option_of=option_of,
        transitions=transitions,
        kernel=kernel,
        **dict(zip(("discount_loss", "cost", "sojourn", "downtime", "failures"), vectors, strict=True)),
        criterion=criterion,
        start=np.broadcast_to(start.T, (len(states), points)),
        terminal=np.broadcast_to(terminal.T, (len(states), points)),
        accuracy=_accuracy(actions, criterion),
    )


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
        return MarkovModel(
            process=process, failed=shared.failed, limits=limits, rule_rows=rules, source=(self, context)
        )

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
        states = StateNumbers(shared.failed, cost, rate, entry, **validator.numbers(shared.numbers))
        actions, entries = [], 0
        covered = np.zeros((1 if validator.invalid is None else len(validator.invalid), len(shared.states)), dtype=bool)
        for spec in self.actions:
            steps = Steps(spec, states, context.criterion, validator)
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
    source: tuple[MarkovTemplate, BuildContext] | None  # None for a model from arrays

    def rules(self) -> Iterator[RestrictionRule]:
        for name, rows in self.rule_rows.items():
            yield RestrictionRule(name, self.process, rows)
        if RUN_TO_FAILURE not in self.rule_rows:
            yield from run_to_failure(self.process, self.failed)

    def events(self) -> Events | None:
        """The amounts by transition. They are large and only a simulation needs them, so they are built anew."""
        if self.source is None:
            return None
        template, context = self.source
        return Gathered(template.steps(context), self.process.states).events(template.shared.price(context))
