"""A baseline by formula: actions in order, each with the condition under which it is taken."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.variables import VariableStates
from maintopt.errors import Place, quoted, suggestion
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import Reader
from maintopt.inputs.yaml import MapNode, Node
from maintopt.kinds.markov.formulas.cases import Cases
from maintopt.kinds.markov.template import Action
from maintopt.mdp.process import DecisionProcess
from maintopt.scenario.parameters import Validator


@dataclass(frozen=True, eq=False)
class _Entry:
    action: Action
    place: Place
    when: Expression | None
    choices: Mapping[str, Expression]

    def rows(self, process: DecisionProcess, cases: Cases, is_open: Mask, validator: Validator) -> Ints:
        """Its row in each of the open states where it holds and is offered."""
        is_own = np.array([option.action == self.action.name for option in process.options])
        rows = np.flatnonzero(is_own[process.option_of] & is_open[process.state_of])
        counts = np.bincount(process.state_of[rows], minlength=len(cases)) > 0
        counts &= cases.holds(self.when, counts) if self.when else True
        rows = rows[counts[process.state_of[rows]]]
        for name, expression in self.choices.items():
            offered = np.array([dict(option.choices).get(name, np.nan) for option in process.options])
            wanted = self._listed(name, cases.number(expression, counts), cases, counts, validator)
            rows = rows[offered[process.option_of[rows]] == wanted[process.state_of[rows]]]
        if lacking := [name for name in self.action.choices if name not in self.choices]:
            cause = (
                f"{quoted(self.action.name)} needs a value for `{lacking[0]}`: write {{when: ..., {lacking[0]}: ...}}."
            )
            cases.refuse(np.bincount(process.state_of[rows]) > 1, self.place, lambda state: cause)
        return rows

    def _listed(self, name: str, wanted: Floats, cases: Cases, counts: Mask, validator: Validator) -> Floats:
        """The values of a choice as the action lists them, which may differ by rounding."""
        listed = np.sort(self.action.choices[name].values(validator.values))
        nearest = listed[np.searchsorted(listed[:-1] / 2 + listed[1:] / 2, wanted)]
        cases.refuse(
            counts & (np.abs(nearest - wanted) > 1e-9 * np.abs(listed).max()),
            self.choices[name].place,
            lambda state: (
                f"the baseline gives `{name}` the value {wanted[state]:.10g}, which is not among the "
                f"`choices` of {quoted(self.action.name)}. The nearest is {nearest[state]:.10g}; or add yours to them."
            ),
        )
        return nearest


@dataclass(frozen=True, eq=False)
class ConditionRule:
    name: str
    place: Place
    entries: Sequence[_Entry]

    def rows(self, process: DecisionProcess, validator: Validator) -> Ints:
        """The row of each state. Faults go to the problems."""
        assert isinstance(process.states, VariableStates)
        cases, faults = Cases.of(process.states, validator), validator.problems.error_count
        chosen, is_open = process.first_row[:-1].copy(), np.ones(len(cases), dtype=bool)
        for entry in self.entries:
            rows = entry.rows(process, cases, is_open, validator)
            chosen[process.state_of[rows]], is_open[process.state_of[rows]] = rows, False
        if validator.problems.error_count == faults:
            cause = (
                f"the baseline {quoted(self.name)} has no entry that holds and is offered, though there is a choice. "
                "Add one, or end with `ACTION: otherwise`."
            )
            cases.refuse(is_open & (np.diff(process.first_row) > 1), self.place, lambda state: cause)
        return chosen


def read_condition_rule(
    name: str, place: Place, node: Node, actions: Sequence[Action], reader: Reader
) -> ConditionRule:
    mapping, entries = reader.mapping(node, f"the baseline {quoted(name)}"), []
    by_name = {action.name: action for action in actions}
    for key, given in mapping.entries.items():
        if not reader.known(key, mapping.key_place(key), "action", by_name):
            continue
        action, nodes = by_name[key], dict(given.entries) if isinstance(given, MapNode) else {"when": given}
        when = reader.number(nodes.pop("when"), is_condition=True) if "when" in nodes else None
        for unknown in [each for each in nodes if each not in action.choices]:
            remedy = suggestion(unknown, ["when", *action.choices])
            reader.problems.error(
                nodes.pop(unknown).place, f"{quoted(unknown)} does not go with {quoted(key)}. {remedy}"
            )
        entries.append(_Entry(action, given.place, when, {each: reader.number(own) for each, own in nodes.items()}))
    return ConditionRule(name, place, entries)
