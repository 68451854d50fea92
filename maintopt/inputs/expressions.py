"""Numbers in a scenario: arithmetic, parameters and units of time.

Text is parsed by recursive descent, and nothing is ever handed to `eval`. An expression is evaluated on numbers, or on
whole arrays of them. A scenario with `variables` has a `Vocabulary`, which brings conditions, words and lookups.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from maintopt.errors import InputError, Place, listing, quoted, suggestion
from maintopt.inputs.yaml import ambiguous_comma

FIT, NEVER = "fit", "never"  # words that some keys take in the place of a number
MAX_NUMBER = 1e100  # sums and products of amounts must stay far from overflow
NOT_FINITE = "Look for a division by zero, an overflow, or the root or log of a negative number."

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

# A name's value: one number; an array with one for each point of a sweep, or for each state; or a lookup.
Values = Mapping[str, Any]

# Postfix order: a float is pushed, a string is a name to push, and a pair is an operation and its argument count.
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
_COMPARISONS: dict[str, Callable[..., Any]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
KEYWORDS = ("and", "or", "not", "if", "else", "otherwise")
_TRUTHS = {"true": 1.0, "false": 0.0, "otherwise": 1.0}


# A fault is carried as NaN, so that one in a branch which is not taken vanishes with that branch.
def _truth(value: Any) -> Any:
    return np.abs(np.sign(value))


def _chosen(taken: Any, condition: Any, other: Any) -> Any:
    return np.where(np.isnan(condition), math.nan, np.where(condition != 0, taken, other))


def _compared(symbols: Sequence[str], first: Any, second: Any, *others: Any) -> Any:
    holds = np.where(np.isnan(first) | np.isnan(second), math.nan, _COMPARISONS[symbols[0]](first, second))
    for symbol, pair in zip(symbols[1:], pairwise((second, *others)), strict=True):
        holds = _chosen(_compared([symbol], *pair), holds, 0.0)
    return holds


_OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negate": np.negative,
    "not": lambda value: 1 - _truth(value),
    "and": lambda first, second: _chosen(_truth(second), first, 0.0),
    "or": lambda first, second: _chosen(1.0, first, _truth(second)),
    "if": _chosen,
    "look up": lambda lookup, *arguments: lookup(*arguments),
}

MAX_CHARACTERS = 2000
MAX_DEPTH = 50
MAX_STEPS = 10_000  # with its formulas written out

_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
PARAMETER_NAME = re.compile(r"[^\W\d]\w*")
PLAIN_NUMBER = re.compile(rf"[-+]?{_UNSIGNED}")
_TOKEN = re.compile(rf"{_UNSIGNED}|{PARAMETER_NAME.pattern}|\*\*|[<>=!]=|\S")
_THOUSANDS = re.compile(r"(?<![\w.])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?![0-9])")
# Signs as they are pasted from a document.
_LOOKALIKES = {0x2212: "-", 0x2013: "-", 0xD7: "*", 0x2260: "!=", 0x2264: "<=", 0x2265: ">="}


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
        return words_in(self.text)

    def evaluate(self, values: Values) -> Any:
        """The value, unchecked: it may be infinite or NaN."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, tuple):
                    name, count = step
                    stack[-count:] = [_operation(name)(*stack[-count:])]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def missing_entry(self, values: Values) -> str | None:
        """The call, such as `wear(7)`, that leaves it without a value at these single numbers; None if none does."""
        stack: list[tuple[Any, str | None]] = []  # a lookup stands with its name, and a NaN with its cause
        for step in self.steps:
            if not isinstance(step, tuple):
                stack.append((values[step], step) if isinstance(step, str) else (step, None))
                continue
            name, operands = step[0], stack[-step[1] :]
            with np.errstate(all="ignore"):
                value = _operation(name)(*(value for value, _ in operands))
            if name == "if":
                operands = [operands[1], operands[0 if operands[1][0] else 2]]
            causes = [cause for each, cause in operands if not callable(each) and np.isnan(each)]
            if name == "look up":
                causes.append(f"{operands[0][1]}({', '.join(f'{each:.10g}' for each, _ in operands[1:])})")
            stack[-step[1] :] = [(value, causes[0] if causes and np.isnan(value) else None)]
        return stack[0][1] if np.isnan(stack[0][0]) else None

    def value(self, values: Values) -> float:
        """The value as a finite number. NaN only follows from a fault that is already reported."""
        result = float(self.evaluate(values))
        if math.isfinite(result) or not self.text or any(math.isnan(values[name]) for name in self.names):
            return result
        where = ", ".join(f"{name} = {values[name]:g}" for name in sorted(self.names))
        raise InputError.at(
            self.place,
            f"{quoted(self.text)} is not a finite number{f' where {where}' if where else ''}. {NOT_FINITE}",
        )


def words_in(text: str) -> list[str]:
    return list(filter(PARAMETER_NAME.fullmatch, _TOKEN.findall(text)))


def _operation(name: str) -> Callable[..., Any]:
    """A chain of comparisons is one operation, named by its symbols."""
    return _OPERATIONS.get(name) or partial(_compared, name.split())


@dataclass(frozen=True)
class Vocabulary:
    """The names that a scenario with `variables` declares."""

    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each variable's words, if it has any
    lookups: Mapping[str, int] = field(default_factory=dict)  # with their numbers of arguments
    formulas: Mapping[str, tuple[Step, ...]] = field(default_factory=dict)

    def holders(self, word: str) -> list[str]:
        return [variable for variable, words in self.lists.items() if word in words]

    def placed(
        self, expression: Expression, given_to: str | None = None, *, is_condition: bool = False, is_part: bool = False
    ) -> Expression:
        """The expression with each word as its position. Which list counts depends on where the word stands.

        A formula `is_part` of other expressions, which settle any word that is its value.
        """
        steps, owners = list(expression.steps), dict[int, list[str]]()
        stack: list[list[int]] = []  # for each operand, the steps whose value it may have
        tested: list[int] = []
        for position, step in enumerate(steps):
            name, count = step if isinstance(step, tuple) else ("", 0)
            operands = [stack.pop() for _ in range(count)][::-1]
            if name and name not in _OPERATIONS:
                for own, (first, *others) in (*pairwise(operands), *pairwise(operands[::-1])):
                    for each in own if steps[first] in self.lists and not others else ():
                        owners.setdefault(each, []).append(str(steps[first]))
            tested += [each for own in operands for each in own] if name in ("and", "or", "not") else []
            tested += operands.pop(1) if name == "if" else []
            stack.append([each for own in operands for each in own] if name in ("if", "min", "max") else [position])
        owners |= {each: [given_to] for each in stack[0] if given_to}
        tested += stack[0] * is_condition
        for position, step in enumerate(steps):
            if isinstance(step, str) and (holders := self.holders(step)) and not (is_part and position in stack[0]):
                if position in tested:
                    cause = f"the word {quoted(step)} is no condition. Compare with it, as in `{holders[0]} == {step}`."
                    raise InputError.at(expression.place, f"in {quoted(expression.text)}, {cause}")
                steps[position] = self._position(step, owners.get(position, holders), expression)
        return Expression(expression.text, expression.place, tuple(steps))

    def _position(self, word: str, variables: Sequence[str], expression: Expression) -> float:
        if lacking := [variable for variable in variables if word not in self.lists[variable]]:
            values = listing(self.lists[lacking[0]]) or "whole numbers"
            cause = f"{quoted(word)} is not a value of {quoted(lacking[0])}, which takes {values}."
        elif len(positions := {self.lists[variable].index(word) for variable in variables}) > 1:
            cause = (
                f"{quoted(word)} has different positions in the lists of {listing(variables)}. Compare it with one "
                "of those directly, or write its position."
            )
        else:
            return float(positions.pop())
        raise InputError.at(expression.place, f"in {quoted(expression.text)}, {cause}")


def parse_expression(
    text: str, place: Place, names: Collection[str], time_unit: str = "", vocabulary: Vocabulary | None = None
) -> Expression:
    """With a vocabulary, its words are still to be `placed`."""
    if len(text) > MAX_CHARACTERS:
        message = f"this expression is past the limit of {MAX_CHARACTERS:,} characters. Split it into parameters."
        raise InputError.at(place, message)
    if PLAIN_NUMBER.fullmatch(text):
        expression = Expression(text, place, (float(text),))
    elif _THOUSANDS.search(text) or re.fullmatch(r"[-+]?[0-9.]+,[0-9][^()]*", text):
        raise InputError.at(place, ambiguous_comma(text))
    else:
        expression = Expression(text, place, _Parser(text, place, names, time_unit, vocabulary).parse())
    return expression if expression.names or vocabulary else Expression(text, place, (expression.value({}),))


class _Parser:
    def __init__(
        self, text: str, place: Place, names: Collection[str], time_unit: str, vocabulary: Vocabulary | None
    ) -> None:
        self.text, self.place, self.names, self.time_unit = text, place, names, time_unit
        self.vocabulary = vocabulary or Vocabulary()
        self.has_conditions = vocabulary is not None
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_LOOKALIKES)))]
        self.steps: list[Step] = []
        self.depth = 0

    def parse(self) -> tuple[Step, ...]:
        self._whole()
        if self.tokens[-1]:
            raise self._unexpected(self.tokens[-1])
        return tuple(self.steps)

    def _take(self, *symbols: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in symbols else None

    def _joined(self, part: Callable[[], None], *symbols: str) -> None:
        part()
        while symbol := self._take(*symbols):
            part()
            self.steps.append((symbol, 2))

    def _whole(self) -> None:
        if not self.has_conditions:
            return self._sum()
        branches = 0
        self._either()
        while self._take("if"):
            self._either()
            if not self._take("else"):
                raise self._fault("an `if` lacks its `else`. Write `A if CONDITION else B`.")
            self._either()
            branches += 1
        self.steps += [("if", 3)] * branches
        return None

    def _either(self) -> None:
        self._joined(partial(self._joined, self._comparison, "and"), "or")

    def _comparison(self) -> None:
        negations, symbols = 0, []
        while self._take("not"):
            negations += 1
        self._sum()
        while symbol := self._take(*_COMPARISONS):
            symbols.append(symbol)
            self._sum()
        self.steps += [(" ".join(symbols), len(symbols) + 1)] * bool(symbols) + [("not", 1)] * negations

    def _sum(self) -> None:
        self._joined(partial(self._joined, self._signed, "*", "/"), "+", "-")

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
            self._whole()
            self._close()
        elif PLAIN_NUMBER.fullmatch(token):
            self.steps.append(float(token))
        elif not PARAMETER_NAME.fullmatch(token) or (self.has_conditions and token in KEYWORDS[:-1]):
            raise self._unexpected(token)
        elif self._take("("):
            self._call(token)
        elif token in self.vocabulary.formulas:
            self._formula(token)
        elif token in self.vocabulary.lookups:
            raise self._fault(f"the lookup {quoted(token)} needs its arguments, as in `{token}(...)`.")
        elif self._is_declared(token):
            self.steps.append(token)
        elif token == "pi":
            self.steps.append(math.pi)
        elif self.has_conditions and token in _TRUTHS:
            self.steps.append(_TRUTHS[token])
        # A lone letter is far more likely a missing parameter than an hour or a day, unless it is a rate's unit.
        elif self._is_unit(token) and (len(token) > 1 or re.search(rf"/\s*{token}\b", self.text)):
            self.steps.append(self._unit_length(token))
        elif self.vocabulary.lists:
            words = (word for words in self.vocabulary.lists.values() for word in words)
            remedy = suggestion(token, dict.fromkeys([*self.names, *self.vocabulary.formulas, *words]))
            raise self._fault(f"the name {quoted(token)} is not known here. {remedy}")
        else:
            remedy = suggestion(token, self.names) if self.names else "Give a number, or define it under `parameters`."
            raise self._fault(f"there is no parameter {quoted(token)}. {remedy}")

    def _is_declared(self, name: str) -> bool:
        known = self.vocabulary
        return name in self.names or name in known.formulas or name in known.lookups or bool(known.holders(name))

    def _formula(self, name: str) -> None:
        steps = self.vocabulary.formulas[name]
        if unknown := [step for step in steps if isinstance(step, str) and not self._is_declared(step)]:
            raise self._fault(f"the formula {quoted(name)} uses {quoted(unknown[0])}, which is not known here.")
        self.steps += steps
        if len(self.steps) > MAX_STEPS:
            raise self._fault(f"with its formulas written out, it is past the limit of {MAX_STEPS:,} terms.")

    def _call(self, function: str) -> None:
        lookups = self.vocabulary.lookups
        if function not in FUNCTIONS and function not in lookups:
            known = listing([*lookups, *FUNCTIONS], 24)
            raise self._fault(f"there is no function {quoted(function)}. Use one of {known}.")
        self.steps += [function] * (function in lookups)
        self._whole()
        count = 1
        while self._take(","):
            self._whole()
            count += 1
        self._close()
        if function in lookups:
            if count != lookups[function]:
                raise self._fault(f"the number of arguments of {function} is {lookups[function]}, not {count}.")
            self.steps.append(("look up", count + 1))
            return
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
        if not PARAMETER_NAME.fullmatch(token) or self._is_declared(token):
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
        remedy = "Use digits, parameters, + - * / **, brackets, % and time units only."
        if self.has_conditions:
            remedies |= {"=": "Compare with ==.", "&": "Write `and`.", "|": "Write `or`.", "!": "Write `not`."}
            remedy = "Use numbers, names, + - * / **, brackets, comparisons, not, and, or, and `A if C else B`."
        remedy = remedies.get(token, remedy)
        return self._fault(f"{quoted(token)} is not expected there. {remedy}")

    def _fault(self, cause: str) -> InputError:
        return InputError.at(self.place, f"{quoted(self.text)} is not a number: {cause}")
