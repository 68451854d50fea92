"""The keys that hide a markov scenario's state: `announced`, and an action's `readings`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, listing, quoted
from maintopt.inputs.yaml.nodes import MapNode, Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.markov.actions import ActionSpec
from maintopt.kinds.markov.hidden import baselines
from maintopt.kinds.markov.hidden.plant import Plant
from maintopt.kinds.markov.hidden.rule_keys import CycleRule, read_rule
from maintopt.kinds.markov.template import MarkovTemplate
from maintopt.mdp.keys import SharedKeys
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.state_rules import StateRule
from maintopt.pomdp.keys import ReadingSpec, read_readings, refuse_what_needs_sight
from maintopt.pomdp.model import NO_READING, HiddenModel, Technique, hide, refuse_too_large
from maintopt.pomdp.process import HiddenProcess
from maintopt.pomdp.shapes import HidingTemplate
from maintopt.pomdp.solver.horizon import MAX_HORIZON
from maintopt.scenario.format import read_baseline_names
from maintopt.scenario.setting import Setting

_MAX_ROWS_SUGGESTED = 4


@dataclass(frozen=True, eq=False)
class HiddenTemplate(HidingTemplate):
    plain: MarkovTemplate  # without baselines
    announced: Mask
    readings: Mapping[str, ReadingSpec]  # by action
    rules: Sequence[CycleRule | StateRule]
    records: None = None

    def build(self, setting: Setting) -> HiddenModel[Plant]:
        shared, names = self.plain.shared, _reading_names(self.plain.actions, self.readings)
        if (setting.criterion.horizon or 0) > MAX_HORIZON:
            message = f"where the state is hidden, the limit on the horizon is {MAX_HORIZON:,} decisions."
            setting.problems.error(shared.actions_place, f"{message} For more, use --criterion average or --discount.")
        choices = [len(spec.with_choices(setting)[0]) for spec in self.plain.actions]
        outcomes = len(names) + int(self.announced.sum())
        refuse_too_large(len(shared.states), sum(choices), outcomes, shared.actions_place, "Use fewer choices.")
        likelihood = np.concatenate([self._likelihood(spec, names, setting) for spec in self.plain.actions])
        self._require_rows(setting)
        seen = self.plain.build(setting)
        self._require_choices(seen.process, setting)
        setting.problems.raise_errors()
        count = len(shared.states)
        process = hide(seen.process, names, likelihood, self.announced, np.arange(count))
        plant = Plant(process, shared.failed, self.announced, seen.find_events)
        plans = [baselines.planned(rule, plant, setting) for rule in self.rules if setting.with_baselines]
        return HiddenModel(
            process=process,
            plant=plant,
            names=shared.states.names,
            name_of=np.arange(count),
            failed=shared.failed,
            techniques=tuple(_techniques(plant)),
            find_rules=partial(baselines.rules, plant, plans),
        )

    def _likelihood(self, spec: ActionSpec, names: list[str], setting: Setting) -> Floats:
        options, checks = spec.with_choices(setting)
        found = np.zeros((len(options), len(self.announced), len(names)))
        if spec.name in self.readings:
            found[:] = self.readings[spec.name].likelihood(checks, names)
        else:
            found[:, :, names.index(NO_READING)] = 1
        return found

    def _require_rows(self, setting: Setting) -> None:
        states = self.plain.shared.states.names
        for spec in self.plain.actions:
            rows = spec.transitions
            if not len(lacking := np.setdiff1d(np.flatnonzero(~self.announced), rows.states).tolist()):
                continue
            # Work that always ends in one state will do so from the others too.
            ends = [states[rows.columns[0]]] if len(set(rows.columns.tolist())) == 1 else []
            shown = [f"{states[at]}: {(ends or ['{STATE: CHANCE, ...}'])[0]}" for at in lacking[:_MAX_ROWS_SUGGESTED]]
            setting.problems.error(
                spec.place,
                f"{quoted(spec.name)} has no row for {listing(states[state] for state in lacking)}. With readings the "
                "state is not known, so every action can be taken in every state that is not `announced`. Add to its "
                f"`transitions` what it would do there, such as `{', '.join(shown)}`, and give its cost there too.",
            )

    def _require_choices(self, process: DecisionProcess, setting: Setting) -> None:
        """A row that is all 0 at some parameters or choices is not offered there either."""
        offered = np.zeros((len(process.options), process.state_count), dtype=bool)
        offered[process.option_of, process.state_of] = True
        places = {spec.name: spec.place for spec in self.plain.actions}
        for option, state in np.argwhere(~offered & ~self.announced)[:5].tolist():
            label, name = quoted(process.options[option].label), quoted(process.states[state])
            message = (
                f"the row of {label} for {name} is all 0, but that state is not `announced`, so it may be taken there."
            )
            setting.problems.error(places[process.options[option].action], f"{message} Say what it would do.")


def _reading_names(actions: Sequence[ActionSpec], readings: Mapping[str, ReadingSpec]) -> list[str]:
    names = [name for spec in readings.values() for name in spec.names]
    return list(dict.fromkeys(names + ([NO_READING] if len(readings) < len(actions) or not names else [])))


def read_hidden(
    keys: Mapping[str, Node], shared: SharedKeys, actions: Sequence[ActionSpec], reader: Reader
) -> HiddenTemplate:
    refuse_what_needs_sight(shared, keys, reader)
    states, announced = shared.states, shared.states.subset(keys.get("announced"), reader)
    readings = {
        spec.name: read_readings(spec.readings, quoted(spec.name), states, announced, reader.with_names(spec.choices))
        for spec in actions
        if spec.readings is not None
    }
    if announced.all():
        place = keys["announced"].place
        raise InputError.at(
            place, "every state is `announced`, so none is hidden. Leave out this key and all `readings`."
        )
    actions, named = [replace(spec, readings=None) for spec in actions], read_baseline_names(keys, reader)
    names = _reading_names(actions, readings)
    rules = [
        read_rule(name, named.key_place(name), node, states, names, actions, reader)
        for name, node in named.entries.items()
        if isinstance(node, MapNode) or reader.mapping(node, f"the baseline {quoted(name)}").entries
    ]
    return HiddenTemplate(MarkovTemplate(shared, actions, ()), announced, readings, list(filter(None, rules)))


def _techniques(plant: Plant) -> Iterator[Technique]:
    """Actions with the same readings are one technique."""
    process, by_readings = plant.process, dict[bytes, list[str]]()
    actions = np.array([option.action for option in process.seen.options], dtype=object)
    for action in dict.fromkeys(actions[plant.reads].tolist()):
        by_readings.setdefault(process.likelihood[actions == action].tobytes(), []).append(action)
    for names in by_readings.values():
        uses = np.array([action in names for action in actions])
        without: Callable[[], HiddenProcess] = partial(_without, plant, uses)
        yield Technique(_common_name(names), uses, without)


def _common_name(actions: list[str]) -> str:
    """`repair-and-visual` and `run-and-visual` are `visual`."""
    words = [re.split(r"(?<=[-_+ ])", name)[::-1] for name in actions]
    ending = [each[0] for each in takewhile(lambda each: len(set(each)) == 1, zip(*words, strict=False))]
    shared = re.sub(r"^(and|with|then)[-_+ ]", "", "".join(ending[::-1]))
    return actions[0] if len(actions) == 1 else shared or ", ".join(actions)


def _without(plant: Plant, uses: Mask) -> HiddenProcess:
    """An action that only adds readings to another is dropped. Any other stays, but shows nothing."""
    process = plant.process
    moves = {process.transitions[option].tobytes() for option in np.flatnonzero(~uses).tolist()}
    kept = ~uses | np.array([each.tobytes() not in moves for each in process.transitions])
    likelihood = process.likelihood.copy()
    likelihood[np.ix_(uses, ~plant.announced)] = np.eye(len(process.readings))[0]
    return replace(process, likelihood=likelihood).only(kept)
