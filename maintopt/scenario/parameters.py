"""A scenario's `parameters`: named numbers, which may depend on each other and have a range to sweep."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from maintopt.errors import InputError, Place, Problems, quoted, suggestion
from maintopt.inputs.yaml.expression_parser import NAME, parse_expression
from maintopt.inputs.yaml.expressions import Expression, Values
from maintopt.inputs.yaml.keys import NUMBER, Key, Section, any_of, list_of, mapping_of
from maintopt.inputs.yaml.nodes import MapNode, Node
from maintopt.inputs.yaml.ranges import Range, read_range
from maintopt.inputs.yaml.reader import Reader

RANGED = Section(
    "a parameter",
    Key("value", NUMBER, "The value that is used unless it is swept or set.", required=True),
    Key("min", NUMBER, "The first value that `sweep` tries."),
    Key("max", NUMBER, "The last value that `sweep` tries."),
    Key("step", NUMBER, "The distance between the values that `sweep` tries."),
    Key("values", list_of(NUMBER), "The values that `sweep` tries, in place of `min`, `max` and `step`."),
)
PARAMETERS = mapping_of(any_of(NUMBER, RANGED))
_RESERVED = ("rest", "fit", "never", "null", "pi")


@dataclass(frozen=True)
class Parameters:
    definitions: Mapping[str, Expression]  # in the file's order
    ranges: Mapping[str, Range]
    order: tuple[str, ...]  # each after those that it uses
    time_unit: str = ""

    def check_name(self, name: str, place: Place) -> None:
        if name not in self.definitions:
            remedy = suggestion(name, self.definitions) if self.definitions else "The scenario has no `parameters`."
            raise InputError.at(place, f"there is no parameter {quoted(name)}. {remedy}")

    def with_values(self, settings: Mapping[str, float | str], problems: Problems) -> Parameters:
        """With some redefined, each by a number or the text of an expression."""
        place, changed = Place("--set"), {}
        for name, value in settings.items():
            with problems.collecting():
                self.check_name(name, place)
                changed[name] = parse_expression(str(value).strip(), place, self.definitions, self.time_unit)
        definitions = {**self.definitions, **changed}
        ordered = not any(expression.names for expression in changed.values())
        return replace(self, definitions=definitions, order=self.order if ordered else _order(definitions, problems))

    def values(self, problems: Problems) -> dict[str, float]:
        """Every parameter's number; NaN after a fault."""
        values = dict.fromkeys(self.definitions, float("nan"))
        for name in self.order:
            with problems.collecting():
                values[name] = self.definitions[name].value(values)
        return values

    def arrays(self, swept: Values) -> dict[str, Any]:
        """Every parameter, unchecked, where those in `swept` are given as arrays."""
        values: dict[str, Any] = dict.fromkeys(self.definitions)
        for name in self.order:
            values[name] = swept[name] if name in swept else self.definitions[name].evaluate(values)
        return values


def is_usable_name(name: str, place: Place, problems: Problems) -> bool:
    """Can an expression refer to this name? If not, that is noted."""
    usable = bool(NAME.fullmatch(name)) and name not in _RESERVED
    if not usable:
        problems.error(
            place,
            f"{quoted(name)} cannot be used in expressions. Choose a name of letters, digits and _ that starts "
            f"with a letter, other than {', '.join(_RESERVED)}.",
        )
    return usable


def read_parameters(node: Node | None, reader: Reader) -> Parameters:
    mapping = reader.mapping(node, "`parameters`")
    names = [name for name in mapping.entries if is_usable_name(name, mapping.key_place(name), reader.problems)]
    reader = reader.with_names(names)
    definitions, ranges = {}, {}
    for name in names:
        entry = mapping.entries[name]
        keys: dict[str, Node] = RANGED.read(entry, reader.problems) if isinstance(entry, MapNode) else {"value": entry}
        definitions[name] = reader.number(keys.pop("value")) if "value" in keys else Expression.broken(entry.place)
        if keys:
            ranges[name] = _read_sweep_range(entry, keys, reader)
    return Parameters(definitions, ranges, _order(definitions, reader.problems), reader.time_unit)


def _read_sweep_range(entry: Node, keys: dict[str, Node], reader: Reader) -> Range:
    if "values" in keys:
        if len(keys) > 1:
            reader.problems.error(entry.place, "give either `values`, or `min`, `max` and `step`, not both.")
        return read_range(keys["values"], reader)
    steps = MapNode(entry.file, entry.line)
    steps.entries = keys
    return read_range(steps, reader, continuous=True)


def _order(definitions: dict[str, Expression], problems: Problems) -> tuple[str, ...]:
    uses = {name: sorted(expression.names) for name, expression in definitions.items()}
    try:
        return tuple(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        message = f"parameters are defined in a circle: {' -> '.join(circle[:12])}. Give one of them a number."
        problems.error(definitions[circle[0]].place, message)
        return ()
