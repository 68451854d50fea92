"""The keys and baselines that the kinds markov and inspection share."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import RUN_TO_FAILURE
from maintopt.base.variables import VariableStates
from maintopt.errors import InputError, Place, listing, option_name, quoted, suggestion
from maintopt.inputs.expressions import NEVER
from maintopt.inputs.schema import NAME, NUMBER, AnyOf, Bounded, Entries, Key, Label, Named, Number, Reader
from maintopt.inputs.yaml import MapNode, Node
from maintopt.mdp.process import ACTION_PART, DecisionProcess, Limits, Option, RestrictionRule, states_that_can_keep_to
from maintopt.numerics.sparse import SparseRows, closed_classes
from maintopt.scenario.amounts import ByState, IndexedValues, read_state_amounts
from maintopt.scenario.objective import LIMITS, limit_values
from maintopt.scenario.parameters import BuildContext, Validator
from maintopt.scenario.scenario import RegisterFormat
from maintopt.scenario.transitions import SOME_STATES, STATES, States, Transitions, read_distribution, read_states

STATE_KEYS = (
    Key("states", STATES, "The states' names; or a count, for states named 0, 1, ...", True),
    Key("failed", SOME_STATES, "The states that count as failed. Arriving from any other state is a failure."),
)
COST_KEYS = (
    Key("state_cost_rate", ByState(), "Cost per time unit in each state."),
    Key("entry_cost", ByState(), "Cost of arriving in each state from another."),
    Key("downtime_cost_rate", NUMBER, "The price of all downtime, per time unit.", default=0),
    Key("limits", LIMITS, "What the policy must keep to, under the average criterion."),
)
STATE_RULE = Named(AnyOf(NAME, Named(NAME)))
_DETAIL = Number(word=NEVER)

# What a kind must know of readings before it meets any, so that a scenario without them imports nothing of `pomdp`.
READINGS = AnyOf(Named(AnyOf(Named(NUMBER), NAME)))
READINGS_EXAMPLE = "`{good: {alarm: 5%, quiet: rest}, defect: {alarm: 80%, quiet: rest}}`"
_REGISTER = RegisterFormat(
    "each `reading`, and when it was `seen`", ("seen",), ("reading", "state", "technique", "action", "installed")
)


@dataclass(frozen=True, eq=False)
class SharedKeys:
    """The states, what they cost, the start and the limits."""

    states: States
    failed: Mask
    amounts: Mapping[str, IndexedValues]
    numbers: Mapping[str, Bounded]
    start_row: Transitions | None
    limit_numbers: Mapping[str, Bounded]
    actions_place: Place

    def start(self, validator: Validator) -> Floats:
        """(points, states)"""
        if self.start_row is None:
            return np.eye(1, len(self.states))
        chances, offered = self.start_row.evaluate(validator)
        message = "the probabilities of `start` sum to 0, not 1. Name a state."
        validator.refuse(~offered.any(axis=-1), self.start_row.row_place(0), message)
        start = np.zeros((len(chances), len(self.states)))
        start[:, self.start_row.columns] = chances[:, 0]
        return start

    def amount(self, key: str, validator: Validator) -> Floats | None:
        """(points, 1, states)"""
        if key not in self.amounts:
            return None
        numbers = self.amounts[key].evaluate(validator)
        return np.broadcast_to(numbers, (len(numbers), 1, len(self.states)))

    def price(self, validator: Validator) -> Any:
        return validator.value(self.numbers["downtime_cost_rate"])

    def limits(self, context: BuildContext) -> Limits:
        return limits_of(self.limit_numbers, context)

    def require_actions(self, covered: Mask, validator: Validator) -> None:
        """`covered` is by point and state."""
        if not covered.all():
            lacking = listing(self.states.names[state] for state in np.flatnonzero(~covered[0])[:13].tolist())
            message = f"no action is offered in {lacking}. Give some action a row of `transitions` there."
            validator.refuse(~covered.all(axis=1), self.actions_place, message)


def limits_of(numbers: Mapping[str, Bounded], context: BuildContext) -> Limits:
    limits = limit_values(numbers, context)
    return Limits(limits.get("availability"), limits.get("failure_rate"))


def refuse_standstill(process: DecisionProcess, place: Place, key: str) -> None:
    """Refuse a process in which some policy takes decisions for ever while no time passes."""
    instant = np.flatnonzero(process.sojourn == 0)
    stuck = np.flatnonzero(states_that_can_keep_to(process, instant)) if len(instant) else instant
    if len(stuck):
        names = listing(process.states[state] for state in stuck[:13].tolist())
        message = f"from {names}, actions can follow each other for ever while no time passes."
        raise InputError.at(place, f"{message} Give one of them a `{key}` above 0, or a chance of moving on.")


def check_shared_keys(keys: Entries, objective: Entries, reader: Reader) -> None:
    """Note the keys that can have no effect without another."""
    if "terminal" in objective and not objective.given.keys() & {"horizon", "criterion"}:
        reader.problems.warn(
            "no-effect",
            objective["terminal"].place,
            f"`terminal` counts only under a `horizon`, or {option_name('horizon')}.",
            option="horizon",
        )
    if "failure_rate" in keys["limits"] and "failed" not in keys:
        message = "a limit on the failure rate needs `failed`: list the failed states."
        reader.problems.error(keys["limits"]["failure_rate"].place, message)


def read_shared_keys(keys: Entries, objective: Entries, reader: Reader, most: int) -> SharedKeys:
    states = read_states(keys["states"], reader, most)
    check_shared_keys(keys, objective, reader)
    failed = states.subset(keys["failed"], reader)
    start = read_distribution(objective["start"], "of `start`", states, reader) if "start" in objective else None
    if start is not None and not len(start.columns):
        reader.problems.error(objective["start"].place, "the probabilities of `start` sum to 0, not 1. Name a state.")
        start = None
    amounts = read_state_amounts(keys, states, reader)
    if "terminal" in objective:
        amounts["terminal"] = ByState().for_each_state(objective["terminal"], "terminal", states, reader)
    return SharedKeys(states, failed, amounts, keys.numbers, start, keys["limits"], keys.place_of("actions"))


def named_actions(keys: Entries, reader: Reader) -> Entries:
    """The scenario's actions. Raises InputError if there are none, which is already noted."""
    actions: Entries = keys["actions"]
    if not actions.given:
        reader.problems.raise_errors()
    if "" in actions:
        reader.problems.error(actions.key_place(""), "an action's name cannot be empty. Give it one.")
    return actions


@dataclass(frozen=True)
class Decision:
    place: Place
    action: str
    details: Mapping[str, Bounded | None]  # choices, or the interval; None is never

    def numbers(self, validator: Validator) -> dict[str, float]:
        return {name: validator.value(given, math.inf) for name, given in self.details.items()}


@dataclass(frozen=True)
class StateRule:
    """A baseline that says what to do in each state."""

    name: str
    place: Place
    decisions: Mapping[int, Decision]

    def rows(self, process: DecisionProcess, validator: Validator) -> Ints:
        """The row of each state. Faults go to the problems."""
        rows, open_states = process.first_row[:-1].copy(), np.diff(process.first_row) > 1
        for state, decision in self.decisions.items():
            open_states[state] = False
            rows[state] += self._position(decision, state, process, validator)
        if open_states.any():
            names = listing(process.states[state] for state in np.flatnonzero(open_states)[:13].tolist())
            message = f"the baseline {quoted(self.name)} does not say what to do in {names}, where there is a choice."
            validator.problems.error(self.place, f"{message} Add it.")
        return rows

    def _position(self, decision: Decision, state: int, process: DecisionProcess, validator: Validator) -> int:
        options = [process.option(row) for row in range(*process.first_row[state : state + 2])]
        wanted = decision.numbers(validator)
        same_action = [option for option in options if option.action == decision.action]
        fitting = [option for option in same_action if _distance(option, wanted) <= 1e-9]
        where = f"{quoted(decision.action)} in {quoted(process.states[state])}"
        if not same_action:
            offered = listing(dict.fromkeys(option.action for option in options))
            validator.problems.error(decision.place, f"{where} is not offered. Use one of {offered}.")
        elif not fitting:
            nearest = min(same_action, key=lambda option: _distance(option, wanted))
            message = f"{where} has no such choice. The nearest is {nearest.label}; or add yours to its `choices`."
            validator.problems.error(decision.place, message)
        elif missing := [name for name, _ in fitting[0].choices if name not in wanted and len(fitting) > 1]:
            message = f"{where} needs a value for `{missing[0]}`: write {{action: ..., {missing[0]}: ...}}."
            validator.problems.error(decision.place, message)
        return options.index(min(fitting, key=lambda option: _distance(option, wanted))) if fitting else 0


def _distance(option: Option, wanted: Mapping[str, float]) -> float:
    pairs = [(value, dict(option.choices)[name]) for name, value in wanted.items()]
    return sum(1 if math.isinf(a + b) else abs(a - b) / max(abs(a), abs(b)) for a, b in pairs if a != b)


def read_state_rule(
    name: str, place: Place, node: Node, states: States, details: Mapping[str, Collection[str]], reader: Reader
) -> StateRule:
    """`details` holds, by action, the keys that go with it."""
    mapping, decisions = reader.mapping(node, f"the baseline {quoted(name)}"), {}
    for state_name, given in mapping.entries.items():
        state = states.find(state_name, mapping.key_place(state_name), reader)
        keys = dict(given.entries) if isinstance(given, MapNode) else {"action": given}
        if "action" not in keys:
            reader.problems.error(given.place, "this decision needs an `action`, as in {action: NAME, ...}.")
            continue
        if not (action := reader.one_of(keys.pop("action"), "an action", details)) or state is None:
            continue
        for key in [key for key in keys if key not in details[action]]:
            remedy = suggestion(key, details[action]) if details[action] else "It has no `choices`."
            reader.problems.error(keys.pop(key).place, f"{quoted(key)} does not go with {quoted(action)}. {remedy}")
        numbers = {key: _DETAIL.read(value, reader, Label(key)) for key, value in keys.items()}
        decisions[state] = Decision(given.place, action, numbers)
    return StateRule(name, place, decisions)


def run_to_failure(process: DecisionProcess, failed: Mask) -> Iterator[RestrictionRule]:
    """Run to failure, for a process that does not say which of its actions is doing nothing.

    There is a rule if one action stands out: wherever there is a choice it only lets the asset wear, and costs least.
    A failed state takes the best of the actions that can leave it.
    """
    if not failed.any() or failed.all() or process.row_count == process.state_count:
        return
    if isinstance(process.states, VariableStates):  # their order is no scale of wear
        return
    numbers: dict[str, int] = {}
    action_of = np.array([numbers.setdefault(option.action, len(numbers)) for option in process.options])
    action_of, state_of = action_of[process.option_of], process.state_of
    is_forced = (process.least(action_of) == -process.least(-action_of))[state_of]
    candidates = []
    for action in numbers.values():
        allowed = (action_of == action) | is_forced | failed[state_of]
        if np.logical_or.reduceat(allowed, process.first_row[:-1]).all():
            rows = process.best_rows(np.where(allowed, 0.0, 1.0))
            if _only_wears(process.transitions.take(rows), failed, ~is_forced[rows]):
                candidates.append((allowed, process.cost_parts[ACTION_PART][rows][~failed]))
    for allowed, cost in candidates:
        if all((cost <= other).all() for _, other in candidates):
            yield RestrictionRule(RUN_TO_FAILURE, process, _with_repairs(process, allowed, failed))
            return


def _only_wears(chain: SparseRows, failed: Mask, chosen: Mask) -> bool:
    """Do the chosen moves go one way along the list of states, and does every path end in a failure?"""
    sources = chain.entry_rows
    weights = np.where(failed[sources], 0, chain.data)
    steps = (chain.indices - sources)[(weights > 0) & chosen[sources] & ~failed[chain.indices]]
    if steps.min(initial=0) < 0 < steps.max(initial=0):
        return False
    return bool(failed[closed_classes(SparseRows(chain.indptr, chain.indices, weights, chain.width)) >= 0].all())


def _with_repairs(process: DecisionProcess, allowed: Mask, failed: Mask) -> Ints:
    moves = process.transitions.without(process.state_of, 1.0)
    leaves = moves.sums(moves.data) > 0
    must_leave = failed & np.logical_or.reduceat(leaves, process.first_row[:-1])
    return np.flatnonzero(allowed & (leaves | ~must_leave[process.state_of]))


class HidingTemplate:
    """The template of a scenario whose state is hidden. It builds a HiddenModel."""


def register_for(template: object) -> RegisterFormat | None:
    return _REGISTER if isinstance(template, HidingTemplate) else None
