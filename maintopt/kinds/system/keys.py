"""kind: system"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.base.states import NumberedStates
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.matrices.files import square_size
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NUMBER, Key, Section, mapping_of
from maintopt.inputs.yaml.nodes import ListNode, Node, Scalar
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.system.baseline_keys import BASELINES, GivenLevels, build_rule, read_baselines
from maintopt.kinds.system.model import Component, Requirement, System
from maintopt.kinds.system.sizes import (
    MAX_COMPONENTS,
    MAX_LEVELS,
    MAX_RECOVERING_COUNTS,
    MAX_UNITS,
    is_told_apart,
    past_state_limit,
)
from maintopt.kinds.system.solution import SystemModel
from maintopt.mdp.keys import SOME_STATES
from maintopt.scenario.amounts import BY_STATE, Picked, flat, read_state_amount
from maintopt.scenario.format import Format, RegisterFormat
from maintopt.scenario.setting import Setting
from maintopt.scenario.states import States, read_states
from maintopt.scenario.transitions import TRANSITIONS, Transitions, read_transitions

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
    costs: Mapping[str, Picked]
    count: Expression | None
    needs: Expression | None

    @property
    def level_names(self) -> tuple[str, ...]:
        return () if isinstance(self.wear.names.names, NumberedStates) else tuple(self.wear.names)

    def build(self, setting: Setting) -> Component:
        rows, size = self.wear, len(self.wear.names)
        chances, offered = rows.evaluate(setting)
        wear = np.zeros((size, size))
        wear[rows.states[rows.entry_rows], rows.columns] = chances[0, 0]
        for level in np.setdiff1d(np.arange(size), rows.states[offered[0, 0]])[:3]:
            message = f"the row of level {rows.names.quoted(level)} of {quoted(self.name)} sums to 0, not 1."
            setting.problems.error(self.place, f"{message} A level that is never left has 1 on the diagonal.")
        replace_cost, running_cost = (flat(self.costs.get(key), setting, size) for key in _COSTS)
        count = setting.count(self.count, "`count`", most=MAX_UNITS) if self.count else 1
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

    def build(self, setting: Setting) -> SystemModel:
        faults = setting.problems.error_count
        groups = {spec.name: spec.build(setting) for spec in self.components}
        units = [name for part in groups.values() for name in part.unit_names]
        if len(units) > MAX_UNITS:
            raise InputError.at(self.place, f"there are {len(units):,} units, and the limit is {MAX_UNITS}.")
        for name in [name for name, count in Counter(units).items() if count > 1]:
            setting.problems.error(self.place, f"two components are named {quoted(name)}. Rename one.")
        requirements = self._requirements(list(groups.values()), setting, setting.problems.error_count == faults)
        whole = self._system(tuple(groups.values()), requirements, setting)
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
        baselines = self.baselines if setting.with_baselines else {}
        rules = {name: build_rule(given, system, groups, setting) for name, given in baselines.items()}
        setting.problems.raise_errors()
        if system.discount == 1 and setting.criterion.name == "discounted":
            raise InputError.at(self.place, "the discount per period rounds to 1. Use --criterion average.")
        return SystemModel(system, groups, rules)

    def _requirements(self, parts: list[Component], setting: Setting, are_sound: bool) -> tuple[Requirement, ...]:
        def spare(needs: Expression | None, what: str, units: int) -> int:
            return units - setting.count(needs, what, most=units) if needs and are_sound else 0

        if self.needs:
            units = sum(part.count for part in parts)
            return (Requirement(tuple(range(len(parts))), spare(self.needs, "`needs`", units)),)
        return tuple(
            Requirement(
                (axis,), spare(spec.needs, f"`needs` of {quoted(part.name)} (`count` {part.count})", part.count)
            )
            for axis, (spec, part) in enumerate(zip(self.components, parts, strict=True))
        )

    def _system(self, parts: tuple[Component, ...], requirements: tuple[Requirement, ...], setting: Setting) -> System:
        criterion = setting.criterion
        amounts = {key: setting.number(number, f"`{key}`") for key, number in self.numbers.items()}
        if self.forced_outage:
            cost, duration = self.forced_outage["cost"], self.forced_outage["duration"]
            amounts["forced_cost"] = setting.number(cost, "the `cost` of a forced outage", at_least=0)
            what = "the `duration` of a forced outage, as a share of a period,"
            amounts["forced_duration"] = setting.number(duration, what, at_least=0, at_most=1)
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
    refused={"start": "A system starts all new. --at gives the decision and the value at other levels."},
    register=RegisterFormat("a column of levels for each unit, such as `pump.1`, by name or by position"),
)
