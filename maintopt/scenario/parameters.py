"""A scenario's parameters and its today, and the context in which a model is built from them."""

from __future__ import annotations

import datetime
import graphlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import Criterion, Units
from maintopt.errors import MAX_PROBLEMS_SHOWN, Diagnostics, InputError, Place, quoted, suggestion
from maintopt.inputs.expressions import PARAMETER_NAME, Expression, Moment, Values, is_of_calendar, parse_expression
from maintopt.inputs.schema import (
    MAX_INTERVAL,
    MIN_INTERVAL,
    NUMBER,
    AnyOf,
    Bounded,
    Count,
    Key,
    ListOf,
    Named,
    Number,
    Range,
    Ranged,
    Reader,
    Section,
)
from maintopt.inputs.yaml import MapNode, Node

MAX_INTERVALS = 100_000
_RESERVED = ("rest", "fit", "never", "null", "pi")

RANGED = Section(
    "a parameter",
    Key("value", NUMBER, "The value that is used unless it is swept or set.", required=True),
    Key("min", NUMBER, "The first value that `sweep` tries."),
    Key("max", NUMBER, "The last value that `sweep` tries."),
    Key("step", NUMBER, "The distance between the values that `sweep` tries."),
    Key("values", ListOf(NUMBER), "The values that `sweep` tries, in place of `min`, `max` and `step`."),
)
PARAMETERS = AnyOf(Named(AnyOf(NUMBER, RANGED)))


class UnevenBatchError(Exception):
    """The points of this batch differ in their model's shape, so they must be built one by one."""


@dataclass(frozen=True, eq=False)
class Validator:
    """Evaluates expressions at one point, or at a batch of them.

    At one point a fault goes to `problems`, and its number becomes NaN so that it causes no further complaint.
    In a batch, swept values are arrays of shape (points, 1, 1), and a fault only marks its points in `invalid`.
    """

    values: Values
    problems: Diagnostics
    invalid: Mask | None = None

    def value(self, number: Bounded | None, otherwise: float = math.nan) -> Any:
        """A number within its bounds: a float, an int for a Count, or in a batch perhaps an array.

        `otherwise` stands for one that is left out, or is given as a word.
        """
        if number is None:
            return otherwise
        return self._count(number) if isinstance(number.shape, Count) else self._within(number, number.shape)

    def numbers(self, numbers: Mapping[str, Bounded]) -> dict[str, Any]:
        return {name: self.value(number) for name, number in numbers.items()}

    def _within(self, number: Bounded, shape: Number) -> Any:
        if self.invalid is not None:
            value = number.evaluate(self.values)
            wrong = ~(np.greater(value, shape.above) & (value >= shape.at_least) & (value <= shape.at_most))
            self.refuse(wrong, number.place, "")
            return np.where(wrong, math.nan, value)[()]
        with self.problems.collecting():
            value = number.value(self.values)
            for words, wrong, bound in (
                ("above", value <= shape.above, shape.above),
                ("at least", value < shape.at_least, shape.at_least),
                ("at most", value > shape.at_most, shape.at_most),
            ):
                if wrong:
                    message = shape.fault.format(
                        what=number.what, value=value, size=abs(value), bound=f"{words} {bound:g}"
                    )
                    raise InputError.at(number.place, message)
            return value
        return math.nan

    def _count(self, number: Bounded) -> int:
        """Its least value after a fault."""
        value, least, most = self._within(number, NUMBER), int(number.shape.at_least), int(number.shape.at_most)
        if np.ndim(value):
            raise UnevenBatchError
        if math.isnan(value):
            return least
        if abs(value - round(value)) > 1e-9 or not least <= round(value) <= most:
            message = f"{number.what} is {value:.10g}, but must be a whole number from {least:,} to {most:,}."
            self.problems.error(number.place, message)
            return least
        return round(value)

    def intervals(self, given: Range) -> Floats:
        """The times between inspections, ascending, with infinity for `never`; a stand-in after a fault."""
        with self.problems.collecting():
            values = np.unique(given.values(self.values, MAX_INTERVALS))
            if len(wrong := values[np.isfinite(values) & ((values < MIN_INTERVAL) | (values > MAX_INTERVAL))]):
                message = (
                    f"an interval is {wrong[0]:g}, but must be above 0, from {MIN_INTERVAL:g} to {MAX_INTERVAL:g}."
                )
                raise InputError.at(given.place, f"{message} For no inspection, list `never`.")
            return values
        return np.ones(1)

    def refuse(self, wrong: Any, place: Place, message: str) -> None:
        self.refuse_each(np.atleast_1d(wrong), lambda _: (place, message))

    def refuse_each(self, wrong: Mask, describe: Callable[[tuple[int, ...]], tuple[Place, str]]) -> None:
        """Refuse wherever `wrong` holds. `describe` gets the index of each, and is not called in a batch."""
        if not wrong.any():
            return
        if self.invalid is not None:
            np.logical_or(self.invalid, wrong.reshape(len(wrong), -1).any(axis=1), out=self.invalid)
            return
        for index in first_of_each(wrong):
            self.problems.error(*describe(index))


def first_of_each(holds: Mask) -> list[tuple[int, ...]]:
    """For the first few positions on the last axis that have any, the index of one that holds."""
    flat = holds.reshape(-1, holds.shape[-1])
    columns = np.flatnonzero(flat.any(axis=0))[: MAX_PROBLEMS_SHOWN + 1].tolist()
    return [(*map(int, np.unravel_index(flat[:, column].argmax(), holds.shape[:-1])), column) for column in columns]


@dataclass(frozen=True, eq=False, kw_only=True)
class BuildContext(Validator):
    criterion: Criterion
    units: Units
    draw: int | None = None  # stand this seeded draw in for the estimates of a fitted scenario
    with_baselines: bool = True  # a sweep has no use for them, so their faults must not spoil its points


@dataclass(frozen=True)
class Parameters:
    """Named numbers, which may depend on each other and have a range to sweep."""

    definitions: Mapping[str, Expression]  # in the file's order
    ranges: Mapping[str, Range]
    order: tuple[str, ...]  # each after those that it uses
    time_unit: str = ""

    def check_name(self, name: str, place: Place) -> None:
        if name not in self.definitions:
            remedy = suggestion(name, self.definitions) if self.definitions else "The scenario has no `parameters`."
            raise InputError.at(place, f"there is no parameter {quoted(name)}. {remedy}")

    def with_values(self, settings: Mapping[str, float | str], problems: Diagnostics) -> Parameters:
        """With some redefined, each by a number or the text of an expression."""
        place, changed = Place.of_option("set"), {}
        for name, value in settings.items():
            with problems.collecting():
                self.check_name(name, place)
                changed[name] = parse_expression(str(value).strip(), place, self.definitions, self.time_unit)
        definitions = {**self.definitions, **changed}
        ordered = not any(expression.names for expression in changed.values())
        return replace(self, definitions=definitions, order=self.order if ordered else _order(definitions, problems))

    def values(self, problems: Diagnostics) -> dict[str, float]:
        """Every parameter's number; NaN after a fault."""
        values = dict.fromkeys(self.definitions, float("nan"))
        for name in self.order:
            with problems.collecting():
                values[name] = self.definitions[name].value(values)
        return values

    def value_in(self, unit: str, expression: Expression) -> float:
        """The value of a sound expression where times count in another unit, those in its parameters too."""
        if unit == self.time_unit:
            return expression.value(self.values(Diagnostics()))
        parsed = parse_expression(expression.text, expression.place, self.definitions, unit)
        return parsed.value({name: self.value_in(unit, self.definitions[name]) for name in parsed.names})

    def calendar_word(self, expression: Expression) -> str | None:
        """A word such as `years` in an expression, or in a parameter that it rests on."""
        words = expression.words
        for word in words:
            if word in self.definitions:
                words += [each for each in self.definitions[word].words if each not in words]
            elif is_of_calendar(word, self.time_unit):
                return word
        return None

    def arrays(self, swept: Values) -> dict[str, Any]:
        """Every parameter, unchecked, where those in `swept` are given as arrays."""
        values: dict[str, Any] = dict.fromkeys(self.definitions)
        for name in self.order:
            values[name] = swept[name] if name in swept else self.definitions[name].evaluate(values)
        return values


def is_usable_name(name: str, place: Place, problems: Diagnostics) -> bool:
    """Can an expression refer to this name? If not, that is noted."""
    usable = bool(PARAMETER_NAME.fullmatch(name)) and name not in _RESERVED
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
        keys: dict[str, Node] = RANGED.given(entry, reader).entries if isinstance(entry, MapNode) else {"value": entry}
        definitions[name] = reader.number(keys.pop("value")) if "value" in keys else Expression.broken(entry.place)
        if keys:
            ranges[name] = _read_sweep_range(entry, keys, reader)
    return Parameters(definitions, ranges, _order(definitions, reader.problems), reader.time_unit)


def _read_sweep_range(entry: Node, keys: dict[str, Node], reader: Reader) -> Range:
    if "values" in keys:
        if len(keys) > 1:
            reader.problems.error(entry.place, "give either `values`, or `min`, `max` and `step`, not both.")
        return Ranged().read(keys["values"], reader)
    steps = MapNode(entry.file, entry.line)
    steps.entries, steps.key_lines = keys, dict.fromkeys(keys, entry.line)
    return Ranged(continuous=True).read(steps, reader)


def _order(definitions: dict[str, Expression], problems: Diagnostics) -> tuple[str, ...]:
    uses = {name: sorted(expression.names) for name, expression in definitions.items()}
    with problems.collecting():
        return in_order(uses, lambda name: definitions[name].place, "parameters", "Give one of them a number.")
    return ()


def in_order(
    uses: Mapping[str, list[str]], place_of: Callable[[str], Place], what: str, remedy: str
) -> tuple[str, ...]:
    """The names, each after those that it uses. Raises InputError for a circle."""
    try:
        return tuple(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        message = f"{what} are defined in a circle: {' -> '.join(circle[:12])}. {remedy}"
        raise InputError.at(place_of(circle[0]), message) from None


def read_today(node: Node | None, reader: Reader) -> Moment | None:
    """An `as_of`; None if it is blank, or after a fault."""
    if node and (text := reader.text(node, "a date or a time").strip()):
        with reader.problems.collecting():
            return _moment(text, node, reader)
    return None


def _moment(text: str, node: Node, reader: Reader) -> Moment:
    from maintopt.inputs.dates import holds_dates, read_dates
    from maintopt.inputs.table import Column, DataTable

    if not any(map(str.isdigit, text)):
        message = (
            f"{quoted(text)} is no date or time. Write the date itself, such as 2026-06-30: the clock is never read."
        )
        raise InputError.at(node.place, message)
    if not holds_dates([text], compact=True):
        time = replace(reader, names=()).number(node).value({})
        return Moment(time if math.isfinite(time) else 0.0, False, node.place)
    table = DataTable(node.file, np.zeros(1, int), {"as_of": Column("as_of", [text], np.zeros(1, int))})
    try:
        return Moment(float(read_dates(table, "as_of", reader.date_order)[0]), True, node.place)
    except InputError:
        message = f"{quoted(text)} is not one clear date. Write it as year-month-day, such as 2026-06-30."
        raise InputError.at(node.place, message) from None


def latest_day(reader: Reader) -> float | None:
    return max((day for days in reader.files.latest_days for day in days if day >= 1), default=None)


def data_up_to(reader: Reader) -> str:
    """The latest date in the tables that were read, and `as_of`, in words."""
    words = datetime.date.fromordinal(int(latest)).isoformat() if (latest := latest_day(reader)) else ""
    if (as_of := reader.today) is None:
        return words
    today = f"{reader.time_unit or 'time'} {as_of.value:,.10g}"
    if as_of.is_date:
        today = datetime.date.fromordinal(int(as_of.value)).isoformat()
    return f"{words}, as of {today}" if words and words != today else today
