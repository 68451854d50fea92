"""A system's `baselines`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from maintopt.errors import Place, quoted, suggestion
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NUMBER, Key, Section, any_of, mapping_of
from maintopt.inputs.yaml.nodes import MapNode, Node, Scalar, is_word
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.system.levels import find_level, no_such_level
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.rules import CountRule, Rule
from maintopt.kinds.system.solution import GivenRule
from maintopt.scenario.format import read_baseline_names
from maintopt.scenario.setting import Setting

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
    given: Mapping[str, GivenLevels], system: System, groups: Mapping[str, Component], setting: Setting
) -> GivenRule:
    known = dict.fromkeys([*groups, *system.units])
    for name in given.keys() - known.keys():
        setting.problems.error(given[name].place, f"there is no component {quoted(name)}. {suggestion(name, known)}")
    chosen: dict[str, _Choice] = {}
    for name, group in groups.items():
        is_whole = system.units[group.unit_names[0]].count == group.count and not given.keys() & group.unit_names
        for unit in group.unit_names:
            own = unit if unit in given else name
            chosen[unit] = _choice(given.get(own), own, group, group.count if is_whole else 1, setting)
    pieces, parts = {}, []
    for axis, part in enumerate(system.components):
        alike = defaultdict(list)
        for unit in part.unit_names:
            alike[chosen[unit]].append(unit)
        if len(alike) > 1:
            pieces[axis] = [("+".join(units), len(units)) for units in alike.values()]
        parts += [CountRule.by_levels(part.name, *choice) for choice in alike]
    return GivenRule(system.split(pieces) if pieces else system, Rule(tuple(parts)))


def _choice(given: GivenLevels | None, name: str, part: Component, together: int, setting: Setting) -> _Choice:
    if given is None:
        return part.levels - 1, part.levels - 1, 1

    def position(level: _Level) -> int | None:
        if isinstance(level, Scalar):
            if (found := find_level(part, level.text)) is None:
                setting.problems.error(level.place, no_such_level(part, name, level.text))
            return found
        return setting.count(level, f"the level of {quoted(name)}", least=0, most=part.levels - 1) if level else None

    at_least = setting.count(given.at_least, f"`at_least` of {quoted(name)}", most=part.count) if given.at_least else 1
    if at_least > together:
        message = f"`at_least` needs the units of {quoted(part.name)} to be counted together, under one rule."
        setting.problems.error(given.place, message)
    return position(given.alone), position(given.when_open), at_least
