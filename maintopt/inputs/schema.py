"""The keys of the format. A key's shape parses its value, holds its bounds, and gives its part of the JSON Schema.

A fault is noted and reading goes on with a stand-in, so that all the faults of a file are reported together.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, ItemsView, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from maintopt.errors import Diagnostics, InputError, Place, quoted, suggestion
from maintopt.inputs.expressions import FIT, MAX_NUMBER, NEVER, Expression, Moment, Values, Vocabulary, parse_expression
from maintopt.inputs.files import Files
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, ambiguous_comma, describe, is_blank, is_null, is_word

if TYPE_CHECKING:
    from maintopt.inputs.grouping import Grouping
    from maintopt.inputs.table import DataTable


Shared = TypeVar("Shared")

_THOUSANDS = re.compile(r"(?<![\w.])[1-9][0-9]{0,2},([0-9]{3})(?![0-9])[^,]*$")
_DECIMAL_COMMA = re.compile(r"^[-+]?[0-9]+,[0-9]")
MAX_RANGE_VALUES = 10_000_000
MIN_INTERVAL, MAX_INTERVAL = 1e-50, 1e50


@dataclass(frozen=True)
class Reader:
    """What reading any value may need: the files, where faults go, and what the scenario has said so far."""

    files: Files
    problems: Diagnostics
    time_unit: str = ""
    names: Collection[str] = ()  # the parameters that an expression may use
    vocabulary: Vocabulary | None = None  # of a scenario with `variables`
    as_of: Moment | None = None  # the end of the records
    today: Moment | None = None  # for the ages of assets; it may be later
    aged: float = 0.0  # the time from when a table's ages were true until today
    date_order: str | None = None
    grouping: Grouping | None = None
    study: str = ""  # `backtest` or `orders`, which read records for another end than a fit
    register: Callable[[], DataTable | None] = lambda: None  # reads it, once
    _parsed: dict[str, Expression] = field(default_factory=dict, init=False)

    def with_names(self, names: Collection[str]) -> Reader:
        return replace(self, names=dict.fromkeys([*self.names, *names]))

    def own_register(self) -> DataTable | None:
        """The register, or the part of it that belongs to the group being read."""
        whole, grouping = self.register(), self.grouping
        if grouping and grouping.register is not None and not grouping.is_whole:
            return grouping.register.get(grouping.value or "")
        return whole

    def once(self, name: str, read: Callable[[Reader], Shared]) -> Shared:
        """A table that all groups share is read for the first. Each is told what that found. Raises InputError."""
        kept = self.grouping.shared if self.grouping else {}
        if name not in kept:
            own, known = Diagnostics(), len(self.files.latest_days)
            kept[name] = read(replace(self, problems=own)), own, self.files.latest_days[known:]
        value, own, latest_days = kept[name]
        self.files.latest_days += latest_days
        for warning in own.warnings:
            self.problems.add(warning)
        for note in own.notes:
            self.problems.note(note)
        return cast("Shared", value)

    def number(self, node: Node, given_to: str | None = None, *, is_condition: bool = False) -> Expression:
        """A number or expression; a broken one (NaN) after a fault. `given_to` is a variable that takes its value."""
        try:
            if not isinstance(node, Scalar) or is_blank(node):
                wanted = "a condition" if is_condition else "a number"
                raise InputError.at(node.place, f"{wanted} is needed here, not {describe(node)}.")
            if node.text not in self._parsed:
                known = self.names, self.time_unit, self.vocabulary
                self._parsed[node.text] = parse_expression(node.text.strip(), node.place, *known)
            parsed = self._parsed[node.text]
            parsed = Expression(parsed.text, node.place, parsed.steps)
            return self.vocabulary.placed(parsed, given_to, is_condition=is_condition) if self.vocabulary else parsed
        except InputError as error:
            self.problems.error(node.place, error.problems[0].message)
            return Expression.broken(node.place)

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

    def one_of(self, node: Node | None, what: str, names: Collection[str]) -> str:
        """The name of `what`, such as "an action"; empty if the node is left out or is none of `names`."""
        name = self.text(node, what)
        return name if node and name and self.known(name, node.place, what.split()[-1], names) else ""

    def file(self, node: Scalar) -> tuple[str, bytes]:
        """The name to show, and the content, of the file at this path. Raises InputError."""
        return self.files.read(node.text, node.place)


class Label(NamedTuple):
    """Where a value stands: its key, and the user's name for the action, baseline or the like that it is part of."""

    key: str = ""
    owner: str = ""

    def fill(self, template: str) -> str:
        return template.format(key=self.key, owner=quoted(self.owner))


UNLABELLED = Label()


class Shape:
    """What a value may be. Unless a shape says otherwise, the value stays a node, for a reader that knows more."""

    def schema(self) -> dict[str, Any]:
        raise NotImplementedError

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Any:
        return node

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> Any:
        """The value where there is none. If that is a fault, it is one that causes no further complaint."""
        return None


class _JsonType(Shape):
    def __init__(self, name: str) -> None:
        self.name = name

    def schema(self) -> dict[str, Any]:
        return {"type": self.name}


class Unread(Shape):
    """Any value. Its shape is one of too many to spell out."""

    def schema(self) -> dict[str, Any]:
        return {}


class Defined(Shape):
    """A shape that the JSON Schema gives once, under this name, as it is long and many keys have it."""

    def __init__(self, name: str) -> None:
        self.name = name

    def schema(self) -> dict[str, Any]:
        return {"$ref": f"#/$defs/{self.name}"}


class ListOf(Shape):
    def __init__(self, item: Shape) -> None:
        self.item = item

    def schema(self) -> dict[str, Any]:
        return {"type": "array", "items": self.item.schema()}


class AnyOf(Shape):
    """Any of these shapes, left as a node. With just one, it puts off the reading until more is known."""

    def __init__(self, *shapes: Shape) -> None:
        self.shapes = shapes

    def schema(self) -> dict[str, Any]:
        schemas = [shape.schema() for shape in self.shapes]
        return schemas[0] if len(schemas) == 1 else {"anyOf": schemas}


class InUnit(AnyOf):
    """A number whose unit is not always the scenario's. It stays a node, until `read_in` is told the unit."""

    def read_in(self, unit: str, keys: Entries, name: str, reader: Reader) -> Bounded | None:
        node = keys[name]
        return None if node is None else self.shapes[0].read(node, replace(reader, time_unit=unit), Label(name))


class Either(AnyOf):
    """The second shape if the value is a mapping, and else the first."""

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Any:
        return self.shapes[isinstance(node, MapNode)].read(node, reader, label)


class Custom(AnyOf):
    """Any of these shapes, parsed by a function of its own."""

    def __init__(
        self, parse: Callable[[Node, Reader], Any], *shapes: Shape, absent: Callable[[Place], Any] = lambda place: None
    ) -> None:
        super().__init__(*shapes)
        self._parse, self._absent = parse, absent

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Any:
        return self._parse(node, reader)

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> Any:
        return self._absent(place)


class Text(Shape):
    """Text exactly as typed; empty if it is left out."""

    def __init__(self, what: str = "a name") -> None:
        self.what = what

    def schema(self) -> dict[str, Any]:
        # YAML editors guess types, so they see names such as `no` and `007` as booleans and numbers.
        return {"type": ["string", "number", "boolean"]}

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> str:
        return reader.text(node, self.what)

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> str:
        return ""


class Word(Shape):
    """One of some fixed words; the first after a fault."""

    def __init__(self, *words: str) -> None:
        self.words = words

    def schema(self) -> dict[str, Any]:
        return {"enum": list(self.words)}

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> str:
        if (text := node.text if isinstance(node, Scalar) else "") in self.words:
            return text
        reader.problems.error(node.place, f"`{label.key}` cannot be {describe(node)}. {suggestion(text, self.words)}")
        return self.words[0]


class Flag(Word):
    """`true` or `false`; false if it is left out."""

    def __init__(self) -> None:
        super().__init__("false", "true")

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Any:
        plain = Scalar(node.file, node.line, node.text.lower(), node.bare) if isinstance(node, Scalar) else node
        return super().read(plain, reader, label) == "true"

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class Number(Shape):
    """A number or an expression. Its bounds are checked when a model is built, since parameters may move it."""

    above: float = -math.inf
    at_least: float = -MAX_NUMBER
    at_most: float = MAX_NUMBER
    word: str | None = None  # `fit` or `never`, if that may stand in its place. It is read as None.
    what: str = "`{key}`"  # how messages name it, from the fields of a Label
    fault: str = "{what} is {value:.10g}, but must be {bound}."  # `{size}` is the value without its sign

    def schema(self) -> dict[str, Any]:
        return {"type": ["number", "string"]}

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Bounded | None:
        return None if self.word and is_word(node, self.word) else self.of(reader.number(node), label)

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> Bounded | None:
        return self.of(Expression.broken(place)) if is_fault else None

    def of(self, expression: Expression, label: Label = UNLABELLED) -> Bounded:
        return Bounded(expression.text, expression.place, expression.steps, label.fill(self.what), self)


class Count(Number):
    """A whole number, from `at_least` to `at_most`."""


@dataclass(frozen=True)
class Bounded(Expression):
    """An expression with its name in messages and its bounds. `Validator.value` evaluates and checks it."""

    what: str
    shape: Number


class Key(NamedTuple):
    name: str
    shape: Shape
    meaning: str
    required: bool = False
    default: float | str | None = None  # read as if it had been typed
    field: str = ""  # the model's name for this number, if it is not the key's

    @property
    def description(self) -> str:
        return self.meaning if self.default is None else f"{self.meaning} Default: `{self.default}`."

    def schema(self) -> dict[str, Any]:
        default = {} if self.default is None else {"default": self.default}
        return {**self.shape.schema(), "description": self.description, **default}

    def read(self, given: MapNode, reader: Reader, owner: str = "") -> Any:
        """Its value in this mapping."""
        node = given.entries.get(self.name)
        if node is None and self.default is not None:
            node = Scalar(reader.files.name, 0, str(self.default), bare=True)
        if node is not None:
            with reader.problems.collecting():
                return self.shape.read(node, reader, Label(self.name, owner))
        return self.shape.absent(given.place, reader, is_fault=self.required or node is not None)


class Entries:
    """A mapping that has been read. `entries[name]` is a parsed value or a default, and `in` tells which were typed."""

    def __init__(self, node: MapNode, parsed: dict[str, Any], declared: Collection[Key] = ()) -> None:
        self.given, self.place, self.key_place = node.entries, node.place, node.key_place
        self.parsed, self.declared = parsed, declared
        self.is_sound = True  # no fault was found in reading it

    def __getitem__(self, name: str) -> Any:
        return self.parsed[name]

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def items(self) -> ItemsView[str, Any]:
        return self.parsed.items()

    def place_of(self, name: str) -> Place:
        """The place of a value; that of the mapping if it is left out."""
        return self.given[name].place if name in self.given else self.place

    @property
    def numbers(self) -> dict[str, Bounded]:
        """A section's plain numbers, by the model's names for them. `Validator.numbers` evaluates them all."""
        return {key.field or key.name: self[key.name] for key in self.declared if isinstance(self[key.name], Bounded)}

    @property
    def fitted(self) -> dict[str, Place]:
        """The numbers that are given as `fit`."""
        unset = (name for name, value in self.items() if value is None)
        return {name: self.place_of(name) for name in unset if is_word(self.given.get(name), FIT)}


class Named(Shape):
    """A mapping from the user's own names to values of one shape."""

    def __init__(self, item: Shape, *, most: float = math.inf, may_be_empty: bool = True) -> None:
        self.item, self.most, self.may_be_empty = item, most, may_be_empty

    def schema(self) -> dict[str, Any]:
        return {"type": "object", "additionalProperties": self.item.schema()}

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Entries:
        named = reader.mapping(node, f"`{label.key}`")
        if len(named.entries) > self.most:
            message = f"there are over {self.most:,} {label.key}, which is the limit. Keep those that are in use."
            raise InputError.at(node.place, message)
        if named is node and not (named.entries or self.may_be_empty):
            reader.problems.error(node.place, f"there are no {label.key}. Give at least one.")
        items = named.entries.items()
        return Entries(named, {name: self.item.read(item, reader, Label(label.key, name)) for name, item in items})

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> Entries:
        return Entries(MapNode(place.file, place.line or 1), {})


class Section(Shape):
    """A mapping with fixed keys. The title names it in messages, as in "an action".

    A `word` such as `fit` may stand for the whole mapping, and is then the value of every key.
    """

    def __init__(self, title: str, *keys: Key, word: str | None = None) -> None:
        self.title, self.word = title, word
        self.keys: Mapping[str, Key] = {key.name: key for key in keys}

    def schema(self) -> dict[str, Any]:
        mapping = {
            "title": self.title,
            "type": "object",
            "properties": {name: key.schema() for name, key in self.keys.items()},
            "required": [name for name, key in self.keys.items() if key.required],
            "additionalProperties": False,
        }
        return {"anyOf": [Word(self.word).schema(), mapping]} if self.word else mapping

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Entries:
        faults = reader.problems.error_count
        entries = self.parse(self.given(node, reader), reader, label.owner)
        entries.is_sound = reader.problems.error_count == faults
        return entries

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> Entries:
        return self.parse(MapNode(place.file, place.line or 1), reader)

    def parse(self, given: MapNode, reader: Reader, owner: str = "") -> Entries:
        parsed = {name: key.read(given, reader, owner) for name, key in self.keys.items()}
        return Entries(given, parsed, self.keys.values())

    def given(self, node: Node, reader: Reader) -> MapNode:
        """The known keys that have a value. Unknown, empty and missing ones are noted."""
        given, error = MapNode(node.file, node.line), reader.problems.error
        if self.word and is_word(node, self.word):
            given.entries = dict.fromkeys(self.keys, node)
            return given
        if not isinstance(node, MapNode) and not is_blank(node):
            example = next(iter(self.keys))
            error(node.place, f"{self.title} must be a mapping, such as {{{example}: ...}}, not {describe(node)}.")
            return given
        typed = node if isinstance(node, MapNode) else given
        for name, value in typed.entries.items():
            if name not in self.keys:
                remedy = "Put a space after the colon." if ":" in name else suggestion(name, self.keys)
                error(typed.key_place(name), f"{quoted(name)} is not a key of {self.title}. {remedy}")
            elif not is_blank(value):
                given.entries[name], given.key_lines[name] = value, typed.key_lines[name]
            elif self.keys[name].required or not is_null(value):
                error(typed.key_place(name), f"`{name}` has no value. {self.keys[name].description}")
        for key in self.keys.values():
            if key.required and key.name not in typed.entries:
                error(node.place, f"{self.title} needs `{key.name}`. {key.meaning}")
        return given


NUMBER, NAME, PATH, NOTHING = Number(), Text(), _JsonType("string"), _JsonType("null")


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


_STEPS = Section(
    "a range",
    Key("min", NUMBER, "The first value.", required=True),
    Key("max", NUMBER, "The last value. It is included even where the steps do not land on it.", required=True),
    Key("step", NUMBER, "The distance between values."),
)


class Ranged(AnyOf):
    """A list of values, or {min, max, step} with both ends included.

    `continuous` allows {min, max} with no step, and `never` allows that word in a list, as infinity.
    """

    def __init__(self, *, continuous: bool = False, never: bool = False) -> None:
        super().__init__(ListOf(NUMBER), _STEPS, NUMBER)
        self.continuous, self.never = continuous, never

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Range:
        if isinstance(node, MapNode):
            keys = _STEPS.read(node, reader)
            if "step" in keys or self.continuous:
                return Range(node.place, ends=(keys["min"], keys["max"]), step=keys["step"])
            reader.problems.error(node.place, "this range needs a `step`. Add one, or list the values.")
        elif items := reader.number_items(node, any_length=True) if isinstance(node, ListNode) else [node]:
            numbers = [item for item in items if not (self.never and is_word(item, NEVER))]
            return Range(node.place, tuple(map(reader.number, numbers)), has_never=len(numbers) < len(items))
        else:
            reader.problems.error(node.place, "this list is empty. Give at least one value.")
        return self.absent(node.place, reader, is_fault=True)

    def absent(self, place: Place, reader: Reader, *, is_fault: bool) -> Range:
        return Range(place, (Expression.broken(place),))


INTERVALS = Key(
    "intervals",
    Ranged(continuous=True, never=True),
    "The times to the next inspection that may be chosen: a list, which may hold `never`; `{min, max, step}`; or "
    "`{min, max}` for any value between.",
    required=True,
)
REQUIRED = Key("required", Flag(), "`true` if inspections are compulsory, so that a rule by age alone is no answer.")
