"""A baseline that says what to do in each state."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import Place, listing, quoted, suggestion
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.nodes import MapNode, Node, is_word
from maintopt.inputs.yaml.reader import Reader
from maintopt.mdp.process import DecisionProcess, Option
from maintopt.scenario.setting import Checks
from maintopt.scenario.states import States


@dataclass(frozen=True)
class Decision:
    place: Place
    action: str
    details: Mapping[str, Expression | None]  # choices, or the interval; None is never

    def numbers(self, checks: Checks) -> dict[str, float]:
        return {
            name: math.inf if given is None else checks.number(given, f"`{name}`")
            for name, given in self.details.items()
        }


@dataclass(frozen=True)
class StateRule:
    name: str
    place: Place
    decisions: Mapping[int, Decision]

    def rows(self, process: DecisionProcess, checks: Checks) -> Ints:
        """The row of each state. Faults go to the problems."""
        rows, open_states = process.first_row[:-1].copy(), np.diff(process.first_row) > 1
        for state, decision in self.decisions.items():
            open_states[state] = False
            rows[state] += self._position(decision, state, process, checks)
        if open_states.any():
            names = listing(process.states[state] for state in np.flatnonzero(open_states)[:13].tolist())
            message = f"the baseline {quoted(self.name)} does not say what to do in {names}, where there is a choice."
            checks.problems.error(self.place, f"{message} Add it.")
        return rows

    def _position(self, decision: Decision, state: int, process: DecisionProcess, checks: Checks) -> int:
        options = [process.option(row) for row in range(*process.first_row[state : state + 2])]
        wanted = decision.numbers(checks)
        same_action = [option for option in options if option.action == decision.action]
        fitting = [option for option in same_action if _distance(option, wanted) <= 1e-9]
        where = f"{quoted(decision.action)} in {quoted(process.states[state])}"
        if not same_action:
            offered = listing(dict.fromkeys(option.action for option in options))
            checks.problems.error(decision.place, f"{where} is not offered. Use one of {offered}.")
        elif not fitting:
            nearest = min(same_action, key=lambda option: _distance(option, wanted))
            message = f"{where} has no such choice. The nearest is {nearest.label}; or add yours to its `choices`."
            checks.problems.error(decision.place, message)
        elif missing := [name for name, _ in fitting[0].choices if name not in wanted and len(fitting) > 1]:
            message = f"{where} needs a value for `{missing[0]}`: write {{action: ..., {missing[0]}: ...}}."
            checks.problems.error(decision.place, message)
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
        action = reader.text(keys.pop("action"), "an action")
        if not (action and reader.known(action, given.place, "action", details)) or state is None:
            continue
        for key in [key for key in keys if key not in details[action]]:
            remedy = suggestion(key, details[action]) if details[action] else "It has no `choices`."
            reader.problems.error(keys.pop(key).place, f"{quoted(key)} does not go with {quoted(action)}. {remedy}")
        numbers = {key: None if is_word(value, "never") else reader.number(value) for key, value in keys.items()}
        decisions[state] = Decision(given.place, action, numbers)
    return StateRule(name, place, decisions)
