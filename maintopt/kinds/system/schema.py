"""The keys of kind system."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.base.results import NumberedStates
from maintopt.errors import InputError, Place, option_name, quoted, suggestion
from maintopt.inputs.expressions import Expression
from maintopt.inputs.matrix_files import square_size
from maintopt.inputs.schema import NUMBER, Key, Reader, Section, any_of, mapping_of
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, is_word
from maintopt.kinds.system.model import (
    MAX_COMPONENTS,
    MAX_LEVELS,
    MAX_RECOVERING_COUNTS,
    MAX_UNITS,
    Component,
    Requirement,
    System,
    is_told_apart,
    past_state_limit,
)
from maintopt.kinds.system.policy import find_level, no_such_level
from maintopt.kinds.system.rules import CountRule, GivenRule, SystemModel, SystemRule
from maintopt.mdp.schema import SOME_STATES
from maintopt.scenario.amounts import BY_STATE, IndexedValues, flat, read_state_amount
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Format, RegisterFormat, read_baseline_names
from maintopt.scenario.transitions import TRANSITIONS, States, Transitions, read_states, read_transitions

# A system's `baselines`.


_LEVELS = Section(
    "a component's rule",
    Key("alone", NUMBER, "Replace from this level up, by name or position; or `never`.", True),
    Key("at_least", NUMBER, "Wait until so many of its units are at `alone` or worse (default 1)."),
    Key("when_open", NUMBER, "Replace from this level up when another is replaced."),
)
BASELINES = Key(
    "baselines",
    mapping_of(mapping_of(any_of(NUMBER, _LEVELS))),
    "Named rules, such as today's: the level from which each component is replaced. Others run to failure.",
)

_Level = Expression | Scalar | None  # a position, a name, or never
_Choice = tuple[int | None, int | None, int]  # alone, when open, and at least


@dataclass(frozen=True)
class GivenLevels:
    place: Place
    alone: _Level
    when_open: _Level
    at_least: Expression | None


def read_baselines(
    keys: Mapping[str, Node], reader: Reader, level_names: set[str]
) -> dict[str, dict[str, GivenLevels]]:
    def is_name(text: str) -> bool:
        if text in reader.names or text.isdigit():
            return False
        return text.casefold() in level_names or (bool(level_names) and text.isidentifier())

    def level(node: Node | None) -> _Level:
        if node is None or is_word(node, "never"):
            return None
        if isinstance(node, Scalar) and is_name(node.text):
            return node
        return reader.number(node)

    def levels(node: Node) -> GivenLevels:
        own = _LEVELS.read(node, reader.problems) if isinstance(node, MapNode) else {"alone": node}
        alone, at_least = level(own.get("alone")), reader.number(own["at_least"]) if "at_least" in own else None
        return GivenLevels(node.place, alone, level(own["when_open"]) if "when_open" in own else alone, at_least)

    return {
        name: {part: levels(node) for part, node in reader.mapping(rule, "a baseline").entries.items()}
        for name, rule in read_baseline_names(keys, reader).entries.items()
    }


def build_rule(
    given: Mapping[str, GivenLevels], system: System, groups: Mapping[str, Component], context: BuildContext
) -> GivenRule:
    known = dict.fromkeys([*groups, *system.units])
    for name in given.keys() - known.keys():
        context.problems.error(given[name].place, f"there is no component {quoted(name)}. {suggestion(name, known)}")
    chosen: dict[str, _Choice] = {}
    for name, group in groups.items():
        is_whole = system.units[group.unit_names[0]].count == group.count and not given.keys() & group.unit_names
        for unit in group.unit_names:
            own = unit if unit in given else name
            chosen[unit] = _choice(given.get(own), own, group, group.count if is_whole else 1, context)
    pieces, parts = {}, []
    for axis, part in enumerate(system.components):
        alike = defaultdict(list)
        for unit in part.unit_names:
            alike[chosen[unit]].append(unit)
        if len(alike) > 1:
            pieces[axis] = [("+".join(units), len(units)) for units in alike.values()]
        parts += [CountRule.by_levels(part.name, *choice) for choice in alike]
    return GivenRule(system.split(pieces) if pieces else system, SystemRule(tuple(parts)))


def _choice(given: GivenLevels | None, name: str, part: Component, together: int, context: BuildContext) -> _Choice:
    if given is None:
        return part.levels - 1, part.levels - 1, 1

    def position(level: _Level) -> int | None:
        if isinstance(level, Scalar):
            if (found := find_level(part, level.text)) is None:
                context.problems.error(level.place, no_such_level(part, name, level.text))
            return found
        return context.count(level, f"the level of {quoted(name)}", least=0, most=part.levels - 1) if level else None

    at_least = context.count(given.at_least, f"`at_least` of {quoted(name)}", most=part.count) if given.at_least else 1
    if at_least > together:
        message = f"`at_least` needs the units of {quoted(part.name)} to be counted together, under one rule."
        context.problems.error(given.place, message)
    return position(given.alone), position(given.when_open), at_least


_COSTS = ("replace_cost", "running_cost")
_COMPONENT = Section(
    "a component",
    Key("transitions", TRANSITIONS, "The wear in one period: a matrix whose first level is new and last failed.", True),
    Key("replace_cost", BY_STATE, "One number, or one per level at which it is replaced.", True),
    Key("running_cost", BY_STATE, "Per period: one number, or one per level after replacement (default 0)."),
    Key("count", NUMBER, "How many such there are (default 1). They are named `pump.1`, `pump.2`."),
    Key("needs", NUMBER, "How many of that `count` must work (default: all)."),
    Key("levels", SOME_STATES, "Names for the levels, new first. Tables and --at use them; JSON and CSV number them."),
)
_FORCED_OUTAGE = Section(
    "`forced_outage`",
    Key("cost", NUMBER, "Paid in each period that opens with the system not working (default 0)."),
    Key("duration", NUMBER, "The share of that period that counts as downtime, from 0 to 1 (default 0)."),
)
_KEYS = (
    Key("components", mapping_of(_COMPONENT), "The components, by name. They wear independently.", True),
    Key("setup_cost", NUMBER, "Paid once in a period in which anything is replaced (default 0)."),
    Key("forced_outage", _FORCED_OUTAGE, "What a failure that stops the plant costs, even if it is replaced at once."),
    Key("outage_cost", NUMBER, "Paid for a period in which the system does not work after replacement (default 0)."),
    Key("needs", NUMBER, "How many units must work, of whichever component. Not with a component's own `needs`."),
    BASELINES,
)


@dataclass(frozen=True, eq=False)
class _ComponentSpec:
    name: str
    place: Place
    wear: Transitions
    costs: Mapping[str, IndexedValues]
    count: Expression | None
    needs: Expression | None

    @property
    def level_names(self) -> tuple[str, ...]:
        return () if isinstance(self.wear.names.names, NumberedStates) else tuple(self.wear.names)

    def build(self, context: BuildContext) -> Component:
        rows, size = self.wear, len(self.wear.names)
        chances, offered = rows.evaluate(context)
        wear = np.zeros((size, size))
        wear[rows.states[rows.entry_rows], rows.columns] = chances[0, 0]
        for level in np.setdiff1d(np.arange(size), rows.states[offered[0, 0]])[:3]:
            message = f"the row of level {rows.names.quoted(level)} of {quoted(self.name)} sums to 0, not 1."
            context.problems.error(self.place, f"{message} A level that is never left has 1 on the diagonal.")
        replace_cost, running_cost = (flat(self.costs.get(key), context, size) for key in _COSTS)
        count = context.count(self.count, "`count`", most=MAX_UNITS) if self.count else 1
        return Component(self.name, wear, replace_cost, running_cost, count, self.level_names)


@dataclass(frozen=True, eq=False)
class SystemTemplate:
    place: Place
    components: Sequence[_ComponentSpec]
    numbers: Mapping[str, Expression]
    needs: Expression | None
    forced_outage: Mapping[str, Expression]
    baselines: Mapping[str, Mapping[str, GivenLevels]]
    records: None = None

    def build(self, context: BuildContext) -> SystemModel:
        faults = context.problems.error_count
        groups = {spec.name: spec.build(context) for spec in self.components}
        units = [name for part in groups.values() for name in part.unit_names]
        if len(units) > MAX_UNITS:
            raise InputError.at(self.place, f"there are {len(units):,} units, and the limit is {MAX_UNITS}.")
        for name in [name for name, count in Counter(units).items() if count > 1]:
            context.problems.error(self.place, f"two components are named {quoted(name)}. Rename one.")
        requirements = self._requirements(list(groups.values()), context, context.problems.error_count == faults)
        whole = self._system(tuple(groups.values()), requirements, context)
        apart = {axis: part for axis, part in enumerate(whole.components) if is_told_apart(part)}
        system = whole.split({axis: [(name, 1) for name in part.unit_names] for axis, part in apart.items()})
        if cause := past_state_limit(system):
            remedy = "Use fewer levels, or split the system where it shares no set-up."
            if recovering := [part.name for part in apart.values() if part.can_recover]:
                remedy += (
                    f" Wear can improve the level of {quoted(recovering[0])}, and such units are counted only up to "
                    f"{MAX_RECOVERING_COUNTS:,} states."
                )
            raise InputError.at(self.place, f"{cause} {remedy}")
        baselines = self.baselines if context.with_baselines else {}
        rules = {name: build_rule(given, system, groups, context) for name, given in baselines.items()}
        context.problems.raise_errors()
        if system.discount == 1 and context.criterion.name == "discounted":
            raise InputError.at(
                self.place, f"the discount per period rounds to 1. Use {option_name('criterion', 'average')}."
            )
        return SystemModel(system, groups, rules)

    def _requirements(self, parts: list[Component], context: BuildContext, are_sound: bool) -> tuple[Requirement, ...]:
        def spare(needs: Expression | None, what: str, units: int) -> int:
            return units - context.count(needs, what, most=units) if needs and are_sound else 0

        if self.needs:
            units = sum(part.count for part in parts)
            return (Requirement(tuple(range(len(parts))), spare(self.needs, "`needs`", units)),)
        return tuple(
            Requirement(
                (axis,), spare(spec.needs, f"`needs` of {quoted(part.name)} (`count` {part.count})", part.count)
            )
            for axis, (spec, part) in enumerate(zip(self.components, parts, strict=True))
        )

    def _system(
        self, parts: tuple[Component, ...], requirements: tuple[Requirement, ...], context: BuildContext
    ) -> System:
        criterion = context.criterion
        amounts = {key: context.number(number, f"`{key}`") for key, number in self.numbers.items()}
        if self.forced_outage:
            cost, duration = self.forced_outage["cost"], self.forced_outage["duration"]
            amounts["forced_cost"] = context.number(cost, "the `cost` of a forced outage", at_least=0)
            what = "the `duration` of a forced outage, as a share of a period,"
            amounts["forced_duration"] = context.number(duration, what, at_least=0, at_most=1)
        discount = math.exp(-(criterion.discount_rate or 0)) if criterion.discount is None else criterion.discount
        terminal = criterion.sign * amounts.pop("terminal")
        return System(
            parts, requirements, **amounts, discount=discount, horizon=criterion.horizon, terminal_cost=terminal
        )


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
    needs = reader.number(keys["needs"]) if "needs" in keys else None
    if needs and (own := next((spec for spec in components if spec.needs), None)):
        reader.problems.error(
            needs.place,
            f"the top-level `needs` cannot be combined with that of {quoted(own.name)}. Remove this one, and give each "
            "component that has spares its own.",
        )
    forced: dict[str, Expression] = {}
    if "forced_outage" in keys:
        own_keys = _FORCED_OUTAGE.read(keys["forced_outage"], reader.problems)
        forced = {key: reader.optional_number(own_keys.get(key), 0) for key in ("cost", "duration")}
    level_names = {name.casefold() for spec in components for name in spec.level_names}
    return SystemTemplate(given.place, components, numbers, needs, forced, read_baselines(keys, reader, level_names))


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
    count, needs = (reader.number(keys[key]) if key in keys else None for key in ("count", "needs"))
    return [_ComponentSpec(name, matrix.place, wear, costs, count, needs)] if wear else []


FORMAT = Format(
    "Which components to replace together, when they share a set-up cost.",
    _KEYS,
    _read,
    refused={
        "start": "A system starts all new. --at, or `at` in Python, gives the decision and the value at other levels."
    },
    register=RegisterFormat("a column of levels for each unit, such as `pump.1`, by name or by position"),
)
