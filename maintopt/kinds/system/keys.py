"""kind: system"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.base.states import NumberedStates
from maintopt.errors import InputError, Place, quoted, suggestion
from maintopt.inputs.matrices.files import square_size
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NUMBER, Key, Section, any_of, mapping_of
from maintopt.inputs.yaml.nodes import ListNode, MapNode, Node, Scalar, is_word
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.solution import LevelRule, SystemModel
from maintopt.mdp.keys import SOME_STATES
from maintopt.scenario.amounts import BY_STATE, Picked, flat, read_state_amount
from maintopt.scenario.format import Format, read_baseline_names
from maintopt.scenario.setting import Setting
from maintopt.scenario.states import States, read_states
from maintopt.scenario.transitions import TRANSITIONS, Transitions, read_transitions

MAX_LEVELS = 5000
MAX_STATES = 2**30
MAX_COMPONENTS = 30

_COSTS = ("replace_cost", "running_cost")
_COMPONENT = Section(
    "a component",
    Key("transitions", TRANSITIONS, "The wear in one period: a matrix whose first level is new and last failed.", True),
    Key("replace_cost", BY_STATE, "One number, or one per level at which it is replaced.", True),
    Key("running_cost", BY_STATE, "Per period: one number, or one per level after replacement (default 0)."),
    Key("count", NUMBER, "How many such there are (default 1). They are named `pump.1`, `pump.2`."),
    Key("levels", SOME_STATES, "Names for the levels, if the matrix or the costs are labelled. Results number them."),
)
_LEVELS = Section(
    "a component's rule",
    Key("alone", NUMBER, "Replace from this level up; or `never`.", True),
    Key("when_open", NUMBER, "Replace from this level up when another is replaced."),
)
_KEYS = (
    Key("components", mapping_of(_COMPONENT), "The components, by name. They wear independently.", True),
    Key("setup_cost", NUMBER, "Paid once in a period in which anything is replaced (default 0)."),
    Key("outage_cost", NUMBER, "Paid for a period in which fewer than `needs` work (default 0)."),
    Key("needs", NUMBER, "How many components must work (default: all)."),
    Key(
        "baselines",
        mapping_of(mapping_of(any_of(NUMBER, _LEVELS))),
        "Named rules, such as today's: the level from which each component is replaced. Others run to failure.",
    ),
)


@dataclass(frozen=True, eq=False)
class _ComponentSpec:
    name: str
    place: Place
    wear: Transitions
    costs: Mapping[str, Picked]
    count: Expression | None

    def build(self, setting: Setting) -> list[Component]:
        rows, size = self.wear, len(self.wear.names)
        chances, offered = rows.evaluate(setting)
        wear = np.zeros((size, size))
        wear[rows.states[rows.entry_rows], rows.columns] = chances[0, 0]
        for level in np.setdiff1d(np.arange(size), rows.states[offered[0, 0]])[:3]:
            message = f"the row of level {rows.names.quoted(level)} of {quoted(self.name)} sums to 0, not 1."
            setting.problems.error(self.place, f"{message} A level that is never left has 1 on the diagonal.")
        costs = [flat(self.costs.get(key), setting, size) for key in _COSTS]
        count = setting.count(self.count, "`count`", most=MAX_COMPONENTS) if self.count else 1
        names = [f"{self.name}.{number}" for number in range(1, count + 1)] if count > 1 else [self.name]
        return [Component(name, wear, *costs) for name in names]


_Levels = tuple[Place, Expression | None, Expression | None]  # alone and when open; None is never


@dataclass(frozen=True, eq=False)
class SystemTemplate:
    place: Place
    components: Sequence[_ComponentSpec]
    numbers: Mapping[str, Expression]
    baselines: Mapping[str, Mapping[str, _Levels]]
    records: None = None

    def build(self, setting: Setting) -> SystemModel:
        kinds = {spec.name: spec.build(setting) for spec in self.components}
        parts, criterion = [part for each in kinds.values() for part in each], setting.criterion
        amounts = {key: setting.number(number, f"`{key}`") for key, number in self.numbers.items() if key != "needs"}
        needs = setting.count(self.numbers["needs"], "`needs`", most=len(parts)) if "needs" in self.numbers else None
        if (count := math.prod(part.levels for part in parts)) > MAX_STATES:
            raise InputError.at(
                self.place,
                f"{len(parts)} components make about 10^{math.log10(count):.0f} states, far more than memory holds: "
                f"the limit is {MAX_STATES:,}. Use fewer levels, or split the system where it shares no set-up.",
            )
        names = [part.name for part in parts]
        for name in {name for name in names if names.count(name) > 1}:
            setting.problems.error(self.place, f"two components are named {quoted(name)}. Rename one.")
        baselines = self.baselines if setting.with_baselines else {}
        rules = {name: _rules(given, kinds, setting) for name, given in baselines.items()}
        setting.problems.raise_errors()
        discount = math.exp(-(criterion.discount_rate or 0)) if criterion.discount is None else criterion.discount
        if discount == 1 and criterion.name == "discounted":
            raise InputError.at(self.place, "the discount per period rounds to 1. Use --criterion average.")
        terminal = criterion.sign * amounts.pop("terminal")
        system = System(
            tuple(parts), **amounts, needs=needs or len(parts), discount=discount, horizon=criterion.horizon,
            terminal_cost=terminal,
        )  # fmt: skip
        return SystemModel(system, rules)


def _rules(given: Mapping[str, _Levels], kinds: Mapping[str, list[Component]], setting: Setting) -> list[LevelRule]:
    known, rules = [*kinds, *(part.name for parts in kinds.values() for part in parts)], []
    for name in given.keys() - known:
        setting.problems.error(given[name][0], f"there is no component {quoted(name)}. {suggestion(name, known)}")
    for kind, parts in kinds.items():
        for part in parts:
            levels: list[int | None] = [part.levels - 1] * 2
            if found := given.get(part.name) or given.get(kind):
                what = f"the level of {quoted(part.name)}"
                levels = [setting.count(at, what, least=0, most=part.levels - 1) if at else None for at in found[1:]]
            rules.append(LevelRule(part.name, *levels))
    return rules


def _read(keys: Mapping[str, Node], objective_keys: Mapping[str, Node], reader: Reader) -> SystemTemplate:
    given, components = reader.mapping(keys.get("components"), "`components`"), []
    if not 1 <= len(given.entries) <= MAX_COMPONENTS:
        if "components" in keys:
            reader.problems.error(given.place, f"a system has from 1 to {MAX_COMPONENTS} components.")
        reader.problems.raise_errors()
    for name, node in given.entries.items():
        if not name or {",", "="} & set(name):
            reader.problems.error(given.key_place(name), "a component's name cannot be empty, or hold , or =.")
        with reader.problems.collecting():
            components += _read_component(name, node, reader)
    if len(components) < len(given.entries):
        reader.problems.raise_errors()
    numbers = {key: reader.optional_number(keys.get(key), 0) for key in ("setup_cost", "outage_cost")}
    numbers["terminal"] = reader.optional_number(objective_keys.get("terminal"), 0)
    if "needs" in keys:
        numbers["needs"] = reader.number(keys["needs"])
    baselines = {
        name: {part: _read_levels(node, reader) for part, node in reader.mapping(rule, "a baseline").entries.items()}
        for name, rule in read_baseline_names(keys, reader).entries.items()
    }
    return SystemTemplate(given.place, components, numbers, baselines)


def _read_levels(node: Node, reader: Reader) -> _Levels:
    keys = _LEVELS.read(node, reader.problems) if isinstance(node, MapNode) else {"alone": node}
    levels = {key: None if is_word(level, "never") else reader.number(level) for key, level in keys.items()}
    return node.place, levels.get("alone"), levels.get("when_open", levels.get("alone"))


def _read_component(name: str, node: Node, reader: Reader) -> list[_ComponentSpec]:
    keys = _COMPONENT.read(node, reader.problems)
    if (matrix := keys.get("transitions")) is None:
        return []
    if "levels" in keys:
        levels = read_states(keys["levels"], reader, MAX_LEVELS)
    elif isinstance(matrix, Scalar):
        levels = States(NumberedStates(square_size(*reader.file(matrix), MAX_LEVELS)))
    else:
        levels = States(NumberedStates(len(matrix.items)) if isinstance(matrix, ListNode) else tuple(matrix.entries))
        if all(name.isdigit() for name in levels):
            levels = States(NumberedStates(len(levels)))
    if not 2 <= len(levels) <= MAX_LEVELS:
        message = f"a component has from 2 (new and failed) to {MAX_LEVELS:,} levels, not {len(levels):,}."
        raise InputError.at(matrix.place, message)
    wear = read_transitions(matrix, name, levels, reader)
    costs = {key: read_state_amount(keys[key], key, levels, reader) for key in _COSTS if key in keys}
    count = reader.number(keys["count"]) if "count" in keys else None
    return [_ComponentSpec(name, matrix.place, wear, costs, count)] if wear else []


FORMAT = Format(
    "Which components to replace together, when they share a set-up cost.",
    _KEYS,
    _read,
    refused={"start": "A system starts all new. --at gives the decision and the value at other levels."},
)
