"""A model by formula whose state is seen only through the readings of instruments."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.variables import VariableStates
from maintopt.errors import InputError, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import Entries, Reader
from maintopt.inputs.yaml import ListNode, MapNode, Node, describe
from maintopt.kinds.markov.formulas.baselines import read_condition_rule
from maintopt.kinds.markov.formulas.cases import Cases, Chances, read_chances
from maintopt.kinds.markov.formulas.template import FormulaTemplate
from maintopt.kinds.markov.readings import (
    NONE_HIDDEN,
    ByState,
    CycleRule,
    LatentModel,
    check_size,
    hidden_model,
    is_cycle,
    read_cycle,
)
from maintopt.mdp.process import DecisionProcess, Option
from maintopt.mdp.schema import HidingTemplate
from maintopt.pomdp.process import MAX_READINGS, NO_READING, HiddenModel, hide
from maintopt.pomdp.schema import refuse_limits
from maintopt.scenario.parameters import BuildContext


@dataclass(frozen=True, eq=False)
class Instruments:
    """An action's readings: one word from each instrument, the last changing fastest."""

    names: Sequence[str] = (NO_READING,)
    chances: Sequence[Chances] = ()

    def likelihood(self, option: Option, cases: Cases, counts: Mask) -> Floats:
        """By state reached and reading. Only a fault in a state that `counts` is refused."""
        cases = cases.under_each([option], {name: np.array([value]) for name, value in option.choices})
        joint = np.ones((1, len(cases)))
        for chances in self.chances:
            joint = (joint[:, None] * chances.evaluate(cases, counts)).reshape(-1, len(cases))
        return joint.T


@dataclass(frozen=True, eq=False)
class HiddenFormulaTemplate(HidingTemplate):
    plain: FormulaTemplate  # without baselines
    announced: Expression | None
    instruments: Mapping[str, Instruments]  # by action
    rules: Sequence[CycleRule | ByState]
    records: None = None

    def build(self, context: BuildContext) -> HiddenModel[LatentModel]:
        seen, context = self.plain.build(context), self.plain.declared.with_lookups(context)
        process, names = seen.process, [name for each in self.instruments.values() for name in each.names]
        assert isinstance(process.states, VariableStates)
        cases, names = Cases.of(process.states, context), list(dict.fromkeys(names))
        if (announced := cases.holds(self.announced)).all() and self.announced:
            raise InputError.at(self.announced.place, NONE_HIDDEN)
        check_size(announced, len(process.options), len(names), self.plain.actions_place, context)
        self._require_sameness(process, cases, ~announced)
        arrives = np.zeros((len(process.options), len(cases)), dtype=bool)
        arrives[process.option_of[process.transitions.entry_rows], process.transitions.indices] = True
        likelihood = np.zeros((*arrives.shape, len(names)))
        for option, own, counts in zip(process.options, likelihood, arrives & ~announced, strict=True):
            instruments = self.instruments[option.action]
            own[:, list(map(names.index, instruments.names))] = instruments.likelihood(option, cases, counts)
            context.problems.raise_errors()
        hidden = hide(process, names, likelihood, announced, np.arange(len(cases)))
        return hidden_model(LatentModel(hidden, seen.failed, announced, seen), self.rules, context)

    def _require_sameness(self, process: DecisionProcess, cases: Cases, is_hidden: Mask) -> None:
        """Refuse an option whose offer would tell one hidden state from another."""
        is_offered = np.zeros((len(process.options), len(cases)), dtype=bool)
        is_offered[process.option_of, process.state_of] = True
        lacks = is_hidden & ~is_offered & (is_offered & is_hidden).any(axis=1, keepdims=True)
        if lacks.any():
            option = process.options[first := int(lacks.any(axis=1).argmax())]
            when = next(action.when for action in self.plain.actions if action.name == option.action)
            assert when is not None
            cause = (
                f"{quoted(option.label, 200)} is not offered, though it is in other states that are not `announced`. "
                "With readings nobody knows which of those holds. Offer it in all of them, and say what it does there."
            )
            cases.refuse(lacks[first], when.place, lambda state: cause)


def read_hidden(plain: FormulaTemplate, keys: Entries, reader: Reader) -> HiddenFormulaTemplate:
    refuse_limits(keys, reader)
    actions, named, node = {action.name: action for action in plain.actions}, keys["baselines"], keys["announced"]
    is_none = node is None or (isinstance(node, ListNode) and not node.items)
    instruments = {
        name: _read_instruments(own["readings"], reader.with_names(actions[name].choices))
        for name, own in keys["actions"].items()
    }
    rules = [
        (read_cycle if is_cycle(own, actions) else read_condition_rule)(
            name, named.key_place(name), own, plain.actions, reader
        )
        for name, own in named.items()
    ]
    announced = None if is_none else reader.number(node, is_condition=True)
    return HiddenFormulaTemplate(plain, announced, instruments, [rule for rule in rules if rule])


def _read_instruments(node: Node | None, reader: Reader) -> Instruments:
    given, words, chances = reader.mapping(node, "`readings`"), [], []
    for name, own in given.entries.items():
        if not isinstance(own, MapNode) or not own.entries:
            example = "{alarm: 80% if grade == worn else 5%, quiet: rest}"
            message = (
                f"an instrument needs the chance of each word that it shows, such as {example}; not {describe(own)}."
            )
            raise InputError.at(own.place, message)
        words.append([f"{name}={word}" for word in own.entries])
        chances.append(read_chances(f"the chances of {quoted(name)}", own.place, list(own.entries.values()), reader))
    if (count := math.prod(map(len, words))) > MAX_READINGS:
        message = f"these instruments give {count:,} readings together, past the limit of {MAX_READINGS}. Merge some."
        raise InputError.at(given.place, message)
    return Instruments(list(map(",".join, product(*words))), chances) if words else Instruments()
