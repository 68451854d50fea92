"""The keys of kind system."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.base.results import NumberedStates
from maintopt.errors import Diagnostic, InputError, Place, option_name, quoted, suggestion
from maintopt.inputs.expressions import Expression
from maintopt.inputs.matrix_files import square_size
from maintopt.inputs.schema import NUMBER, AnyOf, Bounded, Count, Entries, Key, Label, Named, Number, Reader, Section
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, is_word
from maintopt.kinds.system.model import (
    MAX_COMPONENTS,
    MAX_LEVELS,
    MAX_RECOVERING_COUNTS,
    MAX_UNITS,
    Component,
    Requirement,
    System,
    as_number,
    is_told_apart,
    past_state_limit,
)
from maintopt.kinds.system.policy import find_level, no_such_level
from maintopt.kinds.system.rules import CountRule, GivenRule, SystemModel, SystemRule
from maintopt.scenario.amounts import ByState, IndexedValues, flat, read_state_amounts, require_cost
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Baselines, Format, RegisterFormat
from maintopt.scenario.transitions import SOME_STATES, TRANSITIONS, States, Transitions, read_states, read_transitions

_LEVELS = Section(
    "a component's rule",
    Key("alone", AnyOf(NUMBER), "Replace from this level up, by name or position; or `never`.", True),
    Key("at_least", NUMBER, "Wait until so many of its units are at `alone` or worse (default 1)."),
    Key("when_open", AnyOf(NUMBER), "Replace from this level up when another is replaced."),
)
_COSTS = ("replace_cost", "running_cost")
_COMPONENT = Section(
    "a component",
    Key("transitions", TRANSITIONS, "The wear in one period: a matrix whose first level is new and last failed.", True),
    Key("replace_cost", ByState(), "One number, or one per level at which it is replaced.", True),
    Key("running_cost", ByState(), "Per period: one number, or one per level after replacement (default 0)."),
    Key(
        "count",
        Count(at_least=1, at_most=MAX_UNITS),
        "How many such there are. They are named `pump.1`, `pump.2`.",
        default=1,
    ),
    Key("needs", NUMBER, "How many of that `count` must work (default: all)."),
    Key(
        "levels", SOME_STATES, "Names for the levels, new first. Where they are numbers, a number is never a position."
    ),
)
_OUTAGE_COST = Number(at_least=0, what="the `cost` of a forced outage")
_OUTAGE_SHARE = Number(at_least=0, at_most=1, what="the `duration` of a forced outage, as a share of a period,")
_FORCED_OUTAGE = Section(
    "`forced_outage`",
    Key(
        "cost",
        _OUTAGE_COST,
        "Paid in each period that opens with the system not working.",
        default=0,
        field="forced_cost",
    ),
    Key(
        "duration",
        _OUTAGE_SHARE,
        "The share of that period that counts as downtime, from 0 to 1.",
        default=0,
        field="forced_duration",
    ),
)
_KEYS = (
    Key(
        "components",
        Named(_COMPONENT, most=MAX_COMPONENTS, may_be_empty=False),
        "The components, by name. They wear independently.",
        True,
    ),
    Key("setup_cost", NUMBER, "Paid once in a period in which anything is replaced.", default=0),
    Key("forced_outage", _FORCED_OUTAGE, "What a failure that stops the plant costs, even if it is replaced at once."),
    Key("outage_cost", NUMBER, "Paid for a period in which the system does not work after replacement.", default=0),
    Key("needs", NUMBER, "How many units must work, of whichever component. Not with a component's own `needs`."),
    Key(
        "baselines",
        Baselines(AnyOf(Named(AnyOf(NUMBER, _LEVELS)))),
        "Named rules, such as today's: the level from which each component is replaced. Others run to failure.",
    ),
)

_Level = Expression | Scalar | None  # a position, a name, or never
_Choice = tuple[int | None, int | None, int]  # alone, when open, and at least


@dataclass(frozen=True)
class GivenLevels:
    place: Place
    alone: _Level
    when_open: _Level
    at_least: Expression | None


def _read_baselines(named: Entries, reader: Reader, level_names: set[str]) -> dict[str, dict[str, GivenLevels]]:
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
        if not isinstance(node, MapNode):
            return GivenLevels(node.place, level(node), level(node), None)
        own = _LEVELS.read(node, reader)
        return GivenLevels(node.place, level(own["alone"]), level(own["when_open"] or own["alone"]), own["at_least"])

    return {
        name: {part: levels(node) for part, node in reader.mapping(rule, "a baseline").entries.items()}
        for name, rule in named.items()
    }


def _build_rule(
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
        if isinstance(level, Expression) and part.has_numbers_for_names:
            level = Scalar(level.place.file, level.place.line or 0, f"{context.value(NUMBER.of(level)):.12g}", True)
        if isinstance(level, Scalar):
            if (number := find_level(part, level.text)) is None:
                context.problems.error(level.place, no_such_level(part, name, level.text))
            return number
        shape = Count(at_least=0, at_most=part.levels - 1, what="the level of {owner}")
        return context.value(shape.of(level, Label(owner=name))) if level else None

    shape = Count(at_least=1, at_most=part.count, what="`at_least` of {owner}")
    at_least = context.value(shape.of(given.at_least, Label(owner=name))) if given.at_least else 1
    if at_least > together:
        message = f"`at_least` needs the units of {quoted(part.name)} to be counted together, under one rule."
        context.problems.error(given.place, message)
    return position(given.alone), position(given.when_open), at_least


@dataclass(frozen=True, eq=False)
class _ComponentSpec:
    name: str
    place: Place
    wear: Transitions
    costs: Mapping[str, IndexedValues]
    count: Bounded
    needs: Expression | None

    @property
    def level_names(self) -> tuple[str, ...]:
        return () if isinstance(self.wear.names.names, NumberedStates) else tuple(self.wear.names)

    def build(self, context: BuildContext) -> Component:
        rows, size = self.wear, len(self.wear.names)
        wear = rows.matrix(context)
        for level in np.flatnonzero(~wear.any(axis=1))[:3]:
            message = f"the row of level {rows.names.quoted(level)} of {quoted(self.name)} sums to 0, not 1."
            context.problems.error(self.place, f"{message} A level that is never left has 1 on the diagonal.")
        replace_cost, running_cost = (flat(self.costs.get(key), context, size) for key in _COSTS)
        return Component(self.name, wear, replace_cost, running_cost, context.value(self.count), self.level_names)


@dataclass(frozen=True, eq=False)
class SystemTemplate:
    place: Place
    components: Sequence[_ComponentSpec]
    numbers: Mapping[str, Bounded]
    needs: Expression | None
    baselines: Mapping[str, Mapping[str, GivenLevels]]
    has_forced_outage: bool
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
        if whole.has_spares and whole.outage_cost > 0 and not self.has_forced_outage:
            message = (
                "`outage_cost` is paid only for a period left down, so a stop that is mended at once would be free, "
                "and the spares worth little. Price it with `forced_outage: {cost: AMOUNT}`; if it is free, write "
                "`forced_outage: {cost: 0}`."
            )
            place = self.numbers["outage_cost"].place
            context.problems.add(Diagnostic(place, message, "stop-not-priced", option="forced_outage"))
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
        rules = {name: _build_rule(given, system, groups, context) for name, given in baselines.items()}
        context.problems.raise_errors()
        if system.discount == 1 and context.criterion.name == "discounted":
            raise InputError.at(
                self.place, f"the discount per period rounds to 1. Use {option_name('criterion', 'average')}."
            )
        return SystemModel(system, groups, rules)

    def _requirements(self, parts: list[Component], context: BuildContext, are_sound: bool) -> tuple[Requirement, ...]:
        def spare(needs: Expression | None, units: int, what: str, owner: str = "") -> int:
            shape = Count(at_least=1, at_most=units, what=what)
            return units - context.value(shape.of(needs, Label(owner=owner))) if needs and are_sound else 0

        if self.needs:
            units = sum(part.count for part in parts)
            return (Requirement(tuple(range(len(parts))), spare(self.needs, units, "`needs`")),)
        return tuple(
            Requirement(
                (axis,), spare(spec.needs, part.count, f"`needs` of {{owner}} (`count` {part.count})", part.name)
            )
            for axis, (spec, part) in enumerate(zip(self.components, parts, strict=True))
        )

    def _system(
        self, parts: tuple[Component, ...], requirements: tuple[Requirement, ...], context: BuildContext
    ) -> System:
        criterion, amounts = context.criterion, context.numbers(self.numbers)
        discount = math.exp(-(criterion.discount_rate or 0)) if criterion.discount is None else criterion.discount
        terminal = criterion.sign * amounts.pop("terminal", 0.0)
        return System(
            parts, requirements, **amounts, discount=discount, horizon=criterion.horizon, terminal_cost=terminal
        )


def _read(keys: Entries, objective_keys: Entries, reader: Reader) -> SystemTemplate:
    given, components = keys["components"], []
    for name, own_keys in given.items():
        if not name or {",", "="} & set(name):
            reader.problems.error(given.key_place(name), "a component's name cannot be empty, or hold , or =.")
        with reader.problems.collecting():
            components += _read_component(name, own_keys, reader)
    if not components or len(components) < len(given.parsed):
        reader.problems.raise_errors()
    numbers = keys.numbers | keys["forced_outage"].numbers
    if terminal := objective_keys["terminal"]:
        numbers["terminal"] = NUMBER.of(reader.number(terminal), Label("terminal"))
    needs = numbers.pop("needs", None)  # its bounds depend on the components
    if needs and (own := next((spec for spec in components if spec.needs), None)):
        reader.problems.error(
            needs.place,
            f"the top-level `needs` cannot be combined with that of {quoted(own.name)}. Remove this one, and give each "
            "component that has spares its own.",
        )
    level_names = {name.casefold() for spec in components for name in spec.level_names}
    baselines = _read_baselines(keys["baselines"], reader, level_names)
    return SystemTemplate(given.place, components, numbers, needs, baselines, "forced_outage" in keys)


def _read_component(name: str, keys: Entries, reader: Reader) -> list[_ComponentSpec]:
    if (matrix := keys["transitions"]) is None:
        return []
    if "levels" in keys:
        levels = read_states(keys["levels"], reader, MAX_LEVELS)
    elif isinstance(matrix, Scalar):
        levels = States(NumberedStates(square_size(*reader.file(matrix), MAX_LEVELS)))
    else:
        levels = States(NumberedStates(len(matrix.items)) if isinstance(matrix, ListNode) else tuple(matrix.entries))
        if set(levels) == set(NumberedStates(len(levels))):
            levels = States(NumberedStates(len(levels)))
        elif grades := _grades(levels):
            falls = grades[levels.names[0]] > grades[levels.names[-1]]
            levels = States(sorted(grades, key=grades.__getitem__, reverse=falls))
    if not 2 <= len(levels) <= MAX_LEVELS:
        message = f"a component has from 2 (new and failed) to {MAX_LEVELS:,} levels, not {len(levels):,}."
        raise InputError.at(matrix.place, message)
    wear = read_transitions(matrix, name, levels, reader)
    is_graded = "levels" not in keys and not isinstance(matrix, ListNode) and _grades(levels)
    if is_graded and wear and wear.leaves[-1] and not wear.leaves[0]:
        levels = States(tuple(levels)[::-1])
        wear = read_transitions(matrix, name, levels, reader)
        reader.problems.note(
            f"The levels of {quoted(name)} run from {levels.names[0]}, new, to {levels.names[-1]}, failed."
        )
    costs = read_state_amounts(keys, levels, reader, f"{name}.")
    require_cost(costs.get("replace_cost"), np.arange(len(levels)) > 0, keys, "replace_cost", levels, reader)
    return [_ComponentSpec(name, matrix.place, wear, costs, keys["count"], keys["needs"])] if wear else []


def _grades(levels: States) -> dict[str, float]:
    """The number of each label, if all are numbers. Such rows run in order, towards the end that wear never leaves."""
    numbers = {name: number for name in levels if (number := as_number(name)) is not None}
    return numbers if len(numbers) == len(levels) else {}


FORMAT = Format(
    "Which components to replace together, when they share a set-up cost.",
    _KEYS,
    _read,
    refused={
        "start": "A system starts all new. --at, or `at` in Python, gives the decision and the value at other levels."
    },
    register=RegisterFormat("a column of levels for each unit, such as `pump.1`, by name or by position"),
)
