"""The keys of the format, and the reader that gives their values."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from maintopt.errors import Diagnostics, InputError, Place, quoted, suggestion
from maintopt.inputs.expressions import Expression, Moment, Values, parse_expression
from maintopt.inputs.files import Files
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, ambiguous_comma, describe, is_blank, is_null, is_word

if TYPE_CHECKING:
    from maintopt.inputs.table import Grouping


# The keys of the format. The reader, the JSON Schema and the reference page all come from these definitions.


# A piece of JSON Schema, in which a Section may stand for an object.
Shape = Any

NUMBER: Shape = {"type": ["number", "string"]}
# YAML editors guess types, so they see names such as `no` and `007` as booleans and numbers.
NAME: Shape = {"type": ["string", "number", "boolean"]}
NOTHING: Shape = {"type": "null"}


def list_of(shape: Shape) -> Shape:
    return {"type": "array", "items": shape}


def mapping_of(shape: Shape) -> Shape:
    return {"type": "object", "additionalProperties": shape}


def any_of(*shapes: Shape) -> Shape:
    return {"anyOf": list(shapes)}


def one_word_of(*words: str) -> Shape:
    return {"enum": list(words)}


@dataclass(frozen=True)
class Key:
    name: str
    shape: Shape
    meaning: str
    required: bool = False


class Section:
    """A mapping with fixed keys. The title names it in messages, as in "an action"."""

    def __init__(self, title: str, *keys: Key) -> None:
        self.title = title
        self.keys = {key.name: key for key in keys}

    def read(self, node: Node, problems: Diagnostics) -> dict[str, Node]:
        """The known keys that have a value. Unknown, empty and missing ones go to `problems`."""
        if not isinstance(node, MapNode):
            if not is_blank(node):
                example = next(iter(self.keys))
                problems.error(
                    node.place, f"{self.title} must be a mapping, such as {{{example}: ...}}, not {describe(node)}."
                )
                return {}
            node = MapNode(node.file, node.line)
        found = {}
        for name, value in node.entries.items():
            if name not in self.keys:
                remedy = "Put a space after the colon." if ":" in name else suggestion(name, self.keys)
                problems.error(node.key_place(name), f"{quoted(name)} is not a key of {self.title}. {remedy}")
            elif not is_blank(value):
                found[name] = value
            elif self.keys[name].required or not is_null(value):
                problems.error(node.key_place(name), f"`{name}` has no value. {self.keys[name].meaning}")
        for key in self.keys.values():
            if key.required and key.name not in node.entries:
                problems.error(node.place, f"{self.title} needs `{key.name}`. {key.meaning}")
        return found


def json_schema(shape: Shape) -> Any:
    if isinstance(shape, Section):
        keys = shape.keys.values()
        return {
            "title": shape.title,
            "type": "object",
            "properties": {key.name: {**json_schema(key.shape), "description": key.meaning} for key in keys},
            "required": [key.name for key in keys if key.required],
            "additionalProperties": False,
        }
    if isinstance(shape, dict):
        return {name: json_schema(part) for name, part in shape.items()}
    return [json_schema(part) for part in shape] if isinstance(shape, list) else shape


# Typed values from nodes. A fault is noted and reading goes on, so that all faults are reported together.


_THOUSANDS = re.compile(r"(?<![\w.])[1-9][0-9]{0,2},([0-9]{3})(?![0-9])[^,]*$")
_DECIMAL_COMMA = re.compile(r"^[-+]?[0-9]+,[0-9]")


@dataclass(frozen=True)
class Reader:
    files: Files
    problems: Diagnostics
    time_unit: str = ""
    names: Collection[str] = ()  # the parameters that an expression may use
    as_of: Moment | None = None
    date_order: str | None = None
    grouping: Grouping | None = None
    _parsed: dict[str, Expression] = field(default_factory=dict, init=False)

    def with_names(self, names: Collection[str]) -> Reader:
        return replace(self, names=dict.fromkeys([*self.names, *names]))

    def number(self, node: Node) -> Expression:
        """A number or expression; a broken one (NaN) after a fault."""
        try:
            if not isinstance(node, Scalar) or is_blank(node):
                raise InputError.at(node.place, f"a number is needed here, not {describe(node)}.")
            if node.text not in self._parsed:
                self._parsed[node.text] = parse_expression(node.text.strip(), node.place, self.names, self.time_unit)
            parsed = self._parsed[node.text]
            return Expression(parsed.text, node.place, parsed.steps)
        except InputError as error:
            self.problems.error(node.place, error.problems[0].message)
            return Expression.broken(node.place)

    def optional_number(self, node: Node | None, default: float) -> Expression:
        return Expression.constant(default, Place(self.files.name)) if node is None else self.number(node)

    def number_items(self, node: ListNode, *, any_length: bool = False) -> list[Node]:
        """The items of a list of numbers, refusing [1,000] and the like.

        A comma with no space after it is taken as a separator only where the list as a whole shows it to be one.
        In a list of `any_length`, no count of items would give away a decimal comma, so that is refused too.
        """
        spaced_elsewhere = len(node.tight_commas) < len(node.items) - 1
        for index in node.tight_commas:
            before, after = node.items[index - 1], node.items[index]
            if not (isinstance(before, Scalar) and isinstance(after, Scalar) and before.bare and after.bare):
                continue
            typed = f"{before.text},{after.text}"
            group = _THOUSANDS.search(typed)
            doubtful = spaced_elsewhere or len(node.items) == 2
            thousands = (group and doubtful) or re.fullmatch(r"[-+]?[0-9]+,0[0-9]{2}(\.[0-9]*)?", typed)
            if thousands or (any_length and spaced_elsewhere and _DECIMAL_COMMA.match(typed)):
                self.problems.error(after.place, ambiguous_comma(typed))
        return node.items

    def text(self, node: Node | None, what: str = "a name") -> str:
        """Text exactly as typed; empty if the node is left out or is no text."""
        if isinstance(node, Scalar) and (node.text == "~" or not is_blank(node)):
            return node.text
        if node is not None:
            self.problems.error(node.place, f"{what} is needed here, not {describe(node)}. Put it in quotes.")
        return ""

    def word(self, node: Node | None, what: str, words: Sequence[str]) -> str:
        """One of some fixed words; the first if the node is left out or wrong."""
        if isinstance(node, Scalar) and node.text in words:
            return node.text
        if node is not None:
            remedy = suggestion(node.text if isinstance(node, Scalar) else "", words)
            self.problems.error(node.place, f"{what} cannot be {describe(node)}. {remedy}")
        return words[0]

    def mapping(self, node: Node | None, what: str) -> MapNode:
        """A mapping whose keys are the user's own names; an empty one if the node is left out or wrong."""
        if isinstance(node, MapNode):
            return node
        if node is not None and not is_blank(node):
            self.problems.error(node.place, f"{what} must be a mapping, such as {{name: ...}}, not {describe(node)}.")
        return MapNode(self.files.name, node.line if node else 1)

    def known(self, name: str, place: Place, what: str, names: Collection[str]) -> bool:
        """Is this the name of a state, action or the like? If not, that is noted."""
        if name not in names:
            # Finding the nearest name is slow, and only the first faults are shown.
            remedy = suggestion(name, names) if self.problems.error_count < 200 else ""
            if ":" in name:
                remedy = "Put a space after the colon."
            self.problems.error(place, f"there is no {what} {quoted(name)}. {remedy}")
        return name in names

    def file(self, node: Scalar) -> tuple[str, bytes]:
        """The name to show, and the content, of the file at this path. Raises InputError."""
        return self.files.read(node.text, node.place)


# Ranges: a list of values, or {min, max, step} with both ends included.


MAX_RANGE_VALUES = 10_000_000

STEPS = Section(
    "a range",
    Key("min", NUMBER, "The first value.", required=True),
    Key("max", NUMBER, "The last value. It is included even where the steps do not land on it.", required=True),
    Key("step", NUMBER, "The distance between values."),
)
RANGE = any_of(list_of(NUMBER), STEPS, NUMBER)
INTERVALS = Key(
    "intervals",
    RANGE,
    "The times to the next inspection that may be chosen: a list, which may hold `never`; `{min, max, step}`; or "
    "`{min, max}` for any value between.",
    required=True,
)


@dataclass(frozen=True)
class Range:
    """Either `listed` values, or `ends` with a `step` or, for any value between them, without one."""

    place: Place
    listed: tuple[Expression, ...] = ()
    ends: tuple[Expression, Expression] | None = None
    step: Expression | None = None
    has_never: bool = False

    @property
    def is_continuous(self) -> bool:
        return self.ends is not None and self.step is None

    @property
    def names(self) -> frozenset[str]:
        parts = [*self.listed, *(self.ends or ()), self.step]
        return frozenset(name for part in parts if part for name in part.names)

    def values(self, parameters: Values, most: int = MAX_RANGE_VALUES) -> NDArray[np.float64]:
        """The values in order, without repeats; the two ends of a continuous range. Raises InputError."""
        if self.ends is None:
            listed = [item.value(parameters) for item in self.listed] + [math.inf] * self.has_never
            _check_count(len(listed), most, self.place)
            return np.array(list(dict.fromkeys(listed)))
        low, high = (end.value(parameters) for end in self.ends)
        step = self.step.value(parameters) if self.step else None
        return stepped(low, high, step, self.place, most)


def stepped(
    low: float, high: float, step: float | None, place: Place, most: int = MAX_RANGE_VALUES
) -> NDArray[np.float64]:
    """From low to high, both included, as the decimals that were meant: 0.3, not 0.30000000000000004."""
    if math.isnan(low + high + (step or 0)):
        return np.array([math.nan])
    if low > high:
        raise InputError.at(place, f"the range runs from {low:g} down to {high:g}. Put the smaller end first.")
    if step is None:
        return np.array([low, high])
    if step <= 0:
        raise InputError.at(place, f"the step is {step:g}. Give a step above 0.")
    steps = (high - low) / step
    _check_count(steps + 1, most, place)
    values = low + step * np.arange(math.ceil(steps * (1 - 1e-12) - 1e-9))
    decimals = max(-int(Decimal(repr(float(number))).as_tuple().exponent) for number in (low, step))
    if 0 < decimals <= 22 and max(abs(low), abs(high)) * 10.0**decimals < 1e15:
        values = np.round(values, decimals)
    return np.append(values, high) + 0.0


def _check_count(count: float, most: int, place: Place) -> None:
    if count > most:
        raise InputError.at(place, f"the range has {count:,.0f} values, past the limit of {most:,}. Use fewer.")


def read_range(node: Node, reader: Reader, *, continuous: bool = False, never: bool = False) -> Range:
    """`continuous` allows {min, max} with no step, and `never` allows that word in a list, as infinity."""
    broken = Range(node.place, (Expression.broken(node.place),))
    if isinstance(node, MapNode):
        keys = STEPS.read(node, reader.problems)
        if "step" not in keys and not continuous:
            reader.problems.error(node.place, "this range needs a `step`. Add one, or list the values.")
            return broken
        if "min" not in keys or "max" not in keys:
            return broken
        step = reader.number(keys["step"]) if "step" in keys else None
        return Range(node.place, ends=(reader.number(keys["min"]), reader.number(keys["max"])), step=step)
    items = reader.number_items(node, any_length=True) if isinstance(node, ListNode) else [node]
    if not items:
        reader.problems.error(node.place, "this list is empty. Give at least one value.")
        return broken
    numbers = [item for item in items if not (never and is_word(item, "never"))]
    return Range(node.place, tuple(map(reader.number, numbers)), has_never=len(numbers) < len(items))
