"""Numbers in a scenario: arithmetic, parameters and units of time.

Text is parsed by recursive descent, and nothing is ever handed to `eval`. An expression is evaluated on numbers, or on
whole arrays of them.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.errors import InputError, Place, listing, quoted, suggestion
from maintopt.inputs.yaml import ambiguous_comma

FIT, NEVER = "fit", "never"  # words that some keys take in the place of a number
MAX_NUMBER = 1e100  # sums and products of amounts must stay far from overflow

HOURS_IN = {
    "second": 1 / 3600,
    "minute": 1 / 60,
    "hour": 1.0,
    "day": 24.0,
    "week": 168.0,
    "month": 365.25 * 24 / 12,
    "quarter": 365.25 * 24 / 4,
    "year": 365.25 * 24,
}
DAYS_IN_A_YEAR = 365.25
_SHORT_FORMS = {"h": "hour", "hr": "hour", "hrs": "hour", "d": "day", "wk": "week", "yr": "year", "yrs": "year"}

DATE_ORDERS = ("day-first", "month-first", "year-first")

# A parameter's value: one number, or an array with one for each point of a sweep.
Values = Mapping[str, Any]

# Postfix order: a float is pushed, a string is a parameter to push, and a pair is an operation and its argument count.
Step = float | str | tuple[str, int]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATIONS = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negate": np.negative,
}

MAX_CHARACTERS = 2000
MAX_DEPTH = 50

_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
PARAMETER_NAME = re.compile(r"[^\W\d]\w*")
PLAIN_NUMBER = re.compile(rf"[-+]?{_UNSIGNED}")
_TOKEN = re.compile(rf"{_UNSIGNED}|{PARAMETER_NAME.pattern}|\*\*|\S")
_THOUSANDS = re.compile(r"(?<![\w.])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?![0-9])")
_LOOKALIKES = str.maketrans("\u2212\u2013\u00d7", "--*")  # minus, dash and times, as pasted from a document


def calendar_unit(word: str) -> str | None:
    """`day` for `Days`; None for a free label such as km."""
    word = word.casefold()
    name = _SHORT_FORMS.get(word, word.removesuffix("s"))
    return name if name in HOURS_IN else None


def length_in(time_unit: str, word: str) -> float | None:
    """How many of the scenario's time units one `word` is, if that can be told."""
    if time_unit and word in (time_unit, time_unit + "s", time_unit.removesuffix("s")):
        return 1.0
    own, other = calendar_unit(time_unit), calendar_unit(word)
    return HOURS_IN[other] / HOURS_IN[own] if own and other else None


def is_of_calendar(word: str, time_unit: str) -> bool:
    """Whether it is a day or longer, and not the scenario's own unit. Nobody counts running time in such a word."""
    unit = calendar_unit(word)
    return unit is not None and unit != time_unit and HOURS_IN[unit] >= HOURS_IN["day"]


@dataclass(frozen=True)
class Moment:
    """A date is a day's number, as `date.toordinal` gives it. A time is in the scenario's unit."""

    value: float
    is_date: bool
    place: Place


@dataclass(frozen=True)
class Expression:
    text: str
    place: Place
    steps: tuple[Step, ...]

    @classmethod
    def constant(cls, value: float, place: Place) -> Expression:
        return cls(f"{value:g}", place, (float(value),))

    @classmethod
    def broken(cls, place: Place) -> Expression:
        """Stands in for a number whose fault is already reported. It is NaN, which trips no `<` or `>` check."""
        return cls("", place, (math.nan,))

    @property
    def names(self) -> frozenset[str]:
        return frozenset(step for step in self.steps if isinstance(step, str))

    @property
    def words(self) -> list[str]:
        """The parameters, functions and units in its text."""
        return list(filter(PARAMETER_NAME.fullmatch, _TOKEN.findall(self.text)))

    def evaluate(self, values: Values) -> Any:
        """The value, unchecked: it may be infinite or NaN."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, tuple):
                    name, count = step
                    stack[-count:] = [_OPERATIONS[name](*stack[-count:])]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def value(self, values: Values) -> float:
        """The value as a finite number. NaN only follows from a fault that is already reported."""
        result = float(self.evaluate(values))
        if math.isfinite(result) or not self.text or any(math.isnan(values[name]) for name in self.names):
            return result
        where = ", ".join(f"{name} = {values[name]:g}" for name in sorted(self.names))
        raise InputError.at(
            self.place,
            f"{quoted(self.text)} is not a finite number{f' where {where}' if where else ''}. "
            "Look for a division by zero, an overflow, or the root or log of a negative number.",
        )


def parse_expression(text: str, place: Place, names: Collection[str], time_unit: str = "") -> Expression:
    if len(text) > MAX_CHARACTERS:
        message = f"this expression is past the limit of {MAX_CHARACTERS:,} characters. Split it into parameters."
        raise InputError.at(place, message)
    if PLAIN_NUMBER.fullmatch(text):
        expression = Expression(text, place, (float(text),))
    elif _THOUSANDS.search(text) or re.fullmatch(r"[-+]?[0-9.]+,[0-9][^()]*", text):
        raise InputError.at(place, ambiguous_comma(text))
    else:
        expression = Expression(text, place, _Parser(text, place, names, time_unit).parse())
    return expression if expression.names else Expression(text, place, (expression.value({}),))


class _Parser:
    def __init__(self, text: str, place: Place, names: Collection[str], time_unit: str) -> None:
        self.text, self.place, self.names, self.time_unit = text, place, names, time_unit
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_LOOKALIKES)))]
        self.steps: list[Step] = []
        self.depth = 0

    def parse(self) -> tuple[Step, ...]:
        self._sum()
        if self.tokens[-1]:
            raise self._unexpected(self.tokens[-1])
        return tuple(self.steps)

    def _take(self, *symbols: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in symbols else None

    def _sum(self) -> None:
        self._product()
        while symbol := self._take("+", "-"):
            self._product()
            self.steps.append((symbol, 2))

    def _product(self) -> None:
        self._signed()
        while symbol := self._take("*", "/"):
            self._signed()
            self.steps.append((symbol, 2))

    def _signed(self, in_exponent: bool = False) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self._fault(f"it nests past the limit of {MAX_DEPTH} levels. Split it into parameters.")
        if symbol := self._take("+", "-"):
            self._signed(in_exponent)
            if symbol == "-":
                self.steps.append(("negate", 1))
        else:
            self._power(in_exponent)
        self.depth -= 1

    def _power(self, in_exponent: bool) -> None:
        self._atom()
        if self._take("%"):
            self.steps += [100.0, ("/", 2)]
        if self._take("**"):
            self._signed(in_exponent=True)
            self.steps.append(("**", 2))
        # A unit belongs to a whole power, as in 10**3 hours, and binds before a division: 1/15 days is a rate.
        if self._is_unit(self.tokens[-1]) and not in_exponent:
            self.steps += [self._unit_length(self.tokens.pop()), ("*", 2)]

    def _atom(self) -> None:
        token = self.tokens[-1]
        if not token:
            raise self._unexpected(token)
        self.tokens.pop()
        if token == "(":
            self._sum()
            self._close()
        elif PLAIN_NUMBER.fullmatch(token):
            self.steps.append(float(token))
        elif not PARAMETER_NAME.fullmatch(token):
            raise self._unexpected(token)
        elif self._take("("):
            self._call(token)
        elif token in self.names:
            self.steps.append(token)
        elif token == "pi":
            self.steps.append(math.pi)
        # A lone letter is far more likely a missing parameter than an hour or a day, unless it is a rate's unit.
        elif self._is_unit(token) and (len(token) > 1 or re.search(rf"/\s*{token}\b", self.text)):
            self.steps.append(self._unit_length(token))
        else:
            remedy = suggestion(token, self.names) if self.names else "Give a number, or define it under `parameters`."
            raise self._fault(f"there is no parameter {quoted(token)}. {remedy}")

    def _call(self, function: str) -> None:
        if function not in FUNCTIONS:
            raise self._fault(f"there is no function {quoted(function)}. Use one of {listing(FUNCTIONS)}.")
        self._sum()
        count = 1
        while self._take(","):
            self._sum()
            count += 1
        self._close()
        takes_several = function in ("min", "max")
        if takes_several != (count > 1):
            raise self._fault(f"{function} takes {'two or more numbers' if takes_several else 'one number'}.")
        self.steps += [(function, 2)] * (count - 1) if takes_several else [(function, 1)]

    def _close(self) -> None:
        if not self.tokens[-1]:
            raise self._fault("a bracket is not closed. Inside [...] or {...}, quote an expression that has a comma.")
        if not self._take(")"):
            raise self._unexpected(self.tokens[-1])

    def _is_unit(self, token: str) -> bool:
        if not PARAMETER_NAME.fullmatch(token) or token in self.names:
            return False
        return bool(calendar_unit(token) or length_in(self.time_unit, token))

    def _unit_length(self, word: str) -> float:
        if length := length_in(self.time_unit, word):
            return length
        if self.time_unit:
            raise self._fault(f"{word} cannot be converted to the time unit {quoted(self.time_unit)}. Use that unit.")
        raise self._fault(f"to convert {word}, the scenario needs a time unit. Add one, as in `units: {{time: day}}`.")

    def _unexpected(self, token: str) -> InputError:
        if not token:
            return self._fault("it ends where a number is expected. Complete it.")
        remedies = {"^": "Write a power as **.", ",": "Write decimals with a point."}
        remedy = remedies.get(token, "Use digits, parameters, + - * / **, brackets, % and time units only.")
        return self._fault(f"{quoted(token)} is not expected there. {remedy}")

    def _fault(self, cause: str) -> InputError:
        return InputError.at(self.place, f"{quoted(self.text)} is not a number: {cause}")
