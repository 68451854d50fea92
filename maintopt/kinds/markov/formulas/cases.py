"""Expressions, chances and next values, evaluated in many states at once. A fault is told with its first state."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.base.variables import Variable, VariableStates
from maintopt.errors import INVALID_INPUT, Diagnostic, Diagnostics, InputError, Place, quoted
from maintopt.inputs.digits import past_rounding
from maintopt.inputs.expressions import MAX_NUMBER, NOT_FINITE, PLAIN_NUMBER, Expression, Values
from maintopt.inputs.schema import Reader
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, describe, is_word
from maintopt.kinds.markov.formulas.names import WHOLE
from maintopt.mdp.process import Option
from maintopt.scenario.parameters import Validator
from maintopt.scenario.transitions import EXACT_SUM, TYPED_ROUNDING, typed_digits

MAX_OUTCOMES = 1_000_000  # of one step, before those that meet are added up
NEGATIVE = "{} is {:.10g}, but cannot be negative."
_NO_REST = 1e-12


@dataclass(frozen=True, eq=False)
class Cases:
    """Some states, perhaps each under an option. In `values`, a variable or a choice has an array along them."""

    states: VariableStates
    values: Values
    problems: Diagnostics
    options: Sequence[Option] = ()
    choice_of: Ints | None = None
    is_start: bool = False  # the one state is not left, but only lends `start` its first values

    @classmethod
    def of(cls, states: VariableStates, validator: Validator) -> Cases:
        own = {each.name: states.positions(each) + float(each.low) for each in states.variables}
        return cls(states, {**validator.values, **own}, validator.problems)

    def __len__(self) -> int:
        return len(self.states)

    def take(self, cases: Any) -> Cases:
        values = {name: each[cases] if isinstance(each, np.ndarray) else each for name, each in self.values.items()}
        choice_of = None if self.choice_of is None else self.choice_of[cases]
        return replace(self, states=self.states.only(cases), values=values, choice_of=choice_of)

    def under_each(self, options: Sequence[Option], choices: Mapping[str, Floats]) -> Cases:
        """Each state under every one of an action's options, whose `choices` these are."""
        cases = self.take(np.arange(len(self)).repeat(len(options)))
        own = {name: np.tile(column, len(self)) for name, column in choices.items()}
        choice_of = np.tile(np.arange(len(options), dtype=np.int32), len(self))
        return replace(cases, values={**cases.values, **own}, options=options, choice_of=choice_of)

    def refuse(self, wrong: Any, place: Place, cause: Callable[[int], str], code: str = INVALID_INPUT) -> None:
        if not (len(self) and np.any(wrong)):
            return
        first = int(np.argmax(wrong))
        where = "`start`" if self.is_start else quoted(self.states[first], 400)
        under = "" if self.choice_of is None else f", under {quoted(self.options[self.choice_of[first]].label, 200)}"
        self.problems.add(Diagnostic(place, f"in {where}{under}, {cause(first)}", code))

    def number(self, expression: Expression, counts: Any = True) -> Floats:
        """The value in each case. It is refused, and is NaN, where it is not finite and the case `counts`."""
        value = np.broadcast_to(expression.evaluate(self.values), len(self))
        if (is_sound := np.abs(value) <= MAX_NUMBER).all():
            return value

        def cause(case: int) -> str:
            if call := expression.missing_entry(self.take([case]).scalars):
                return f"the lookup has no entry {call}. Add one, or keep to those there are with `when` or `if`."
            return f"{quoted(expression.text)} is not a finite number below {MAX_NUMBER:g}. {NOT_FINITE}"

        self.refuse(~is_sound & counts, expression.place, cause)
        return np.where(is_sound, value, math.nan)

    def holds(self, condition: Expression | None, counts: Any = True) -> Mask:
        """False where there is a fault, or no condition."""
        return np.abs(self.number(condition, counts)) > 0 if condition else np.zeros(len(self), dtype=bool)

    @property
    def scalars(self) -> Values:
        """The values of the first case."""
        return {name: each[0] if isinstance(each, np.ndarray) else each for name, each in self.values.items()}


@dataclass(frozen=True, eq=False)
class Chances:
    """The chances of some outcomes, of which one happens. None stands for `rest`."""

    what: str  # as in "the chances of `grade`"
    place: Place
    chances: Sequence[Expression | None]
    whole: int = 1  # 100 where they are typed in per cent

    def __len__(self) -> int:
        return len(self.chances)

    def evaluate(self, cases: Cases, counts: Any = True) -> Floats:
        """By outcome and case. Faulty chances are 0, and are refused in the cases that count."""
        numbers = np.zeros((len(self), len(cases)))
        for row, chance in zip(numbers, self.chances, strict=True):
            if chance:
                row[:] = cases.number(chance, counts) / self.whole
                self._refuse_negative(chance, row, cases, counts)
        total = np.maximum(numbers, 0, out=numbers).sum(axis=0)
        if None in self.chances:
            cause = "sum to {:.12g}, so `rest` would be negative. Lower one of them."
            wrong = (total > 1 + EXACT_SUM) & counts
            cases.refuse(wrong, self.place, lambda case: f"{self.what} {cause.format(total[case])}")
            numbers[self.chances.index(None)] = rest = np.where(total < 1 - _NO_REST, 1 - total, 0)
            total += rest
        else:
            self._check_sum(numbers, total, cases, counts)
        return np.divide(numbers, total, out=np.zeros_like(numbers), where=(numbers > 0) & (total > 0))

    @staticmethod
    def _refuse_negative(chance: Expression, values: Floats, cases: Cases, counts: Any) -> None:
        wrong = values < -16 * EPSILON  # 1 - 0.7 - 0.3 is not quite 0 in floating point
        text = f"the chance {quoted(chance.text)}"
        cases.refuse(wrong & counts, chance.place, lambda case: NEGATIVE.format(text, values[case]))
        values[wrong] = math.nan

    def _check_sum(self, numbers: Floats, total: Floats, cases: Cases, counts: Any) -> None:
        if not len(off := np.flatnonzero((np.abs(total - 1) > EXACT_SUM) & counts)):
            return
        miss, wrong = np.abs(total[off] - 1), np.zeros(len(cases), dtype=bool)
        digits = np.tile([typed_digits(chance) for chance in self.chances if chance], len(off))
        starts = len(self) * np.arange(len(off) + 1)
        wrong[off] = (miss > TYPED_ROUNDING + 1e-12) | past_rounding(numbers.T[off].ravel(), starts, miss, digits)
        cause = "sum to {:.12g}, not {}. Mend them, or write `rest` for one."
        sums = total * self.whole
        cases.refuse(wrong, self.place, lambda case: f"{self.what} {cause.format(sums[case], self.whole)}", "row-sum")
        if not wrong.any():
            message = f"{self.what} miss {self.whole} by their rounding, and were rescaled to it."
            cases.problems.warn("rows-rescaled", self.place, message)


def read_chances(what: str, place: Place, nodes: Sequence[Node], reader: Reader) -> Chances:
    chances = [None if is_word(node, "rest") else reader.number(node) for node in nodes]
    if chances.count(None) > 1:
        reader.problems.error(place, f"{what} have `rest` more than once. Give a number for all but one.")
    plain = [float(each.text) if each and PLAIN_NUMBER.fullmatch(each.text) else math.nan for each in chances]
    return Chances(what, place, chances, 100 if abs(sum(plain) - 100) <= 5 else 1)


@dataclass(frozen=True, eq=False)
class Assignment:
    """The values that a variable may take next, with their chances if it is not certain."""

    values: Sequence[Expression]
    chances: Chances | None = None

    def evaluate(self, variable: Variable, cases: Cases, counts: Mask) -> tuple[Ints, Floats]:
        """By outcome and case, the position in the variable's range and the chance, which is 0 after a fault."""
        chances = counts * (self.chances.evaluate(cases, counts) if self.chances else np.ones((1, 1)))
        positions = np.empty(chances.shape, np.int32)
        for expression, chance, position in zip(self.values, chances, positions, strict=True):
            value = cases.number(expression, chance > 0) - variable.low
            nearest = np.rint(value)
            is_sound = (np.abs(value - nearest) <= WHOLE) & (nearest >= 0) & (nearest < variable.size)
            if not is_sound.all():
                _refuse_value(variable, expression, value, ~is_sound & ~np.isnan(value) & (chance > 0), cases)
                chance[~is_sound] = nearest[~is_sound] = 0
            position[:] = nearest
        return positions, chances


def _refuse_value(variable: Variable, expression: Expression, positions: Floats, wrong: Mask, cases: Cases) -> None:
    def cause(case: int) -> str:
        position, text = positions[case], expression.text
        fault = f"{quoted(text)} takes {quoted(variable.name)} to {position + variable.low:.12g}"
        if -WHOLE <= position <= variable.size - 1 + WHOLE:
            split = "{ceil(x): x - floor(x), floor(x): rest}"
            return f"{fault}, which is no whole number. Split it between `floor` and `ceil`, as in `{split}`."
        first, last = variable.value(0), variable.value(variable.size - 1)
        held = f"max({text}, {first})" if position < 0 else f"min({text}, {last})"
        return f'{fault}, outside its range of {first} to {last}. Write "{held}", or rule that out with `when`.'

    cases.refuse(wrong, expression.place, cause)


@dataclass(frozen=True, eq=False)
class Next:
    """Where a step leads: one of the branches, in which each variable is drawn apart from the others."""

    branches: Sequence[Mapping[str, Assignment]]
    chances: Chances | None = None

    @property
    def width(self) -> int:
        """The number of outcomes."""
        return sum(math.prod(len(each.values) for each in branch.values()) for branch in self.branches)

    def expressions(self) -> Iterator[Expression]:
        assignments = [each for branch in self.branches for each in branch.values()]
        for chances in filter(None, [self.chances, *(each.chances for each in assignments)]):
            yield from filter(None, chances.chances)
        yield from (value for each in assignments for value in each.values)

    def evaluate(self, cases: Cases) -> tuple[Ints, Floats]:
        """By outcome and case, the code of the state reached and the chance, which may be 0."""
        states, outcomes = cases.states, []
        shares = self.chances.evaluate(cases) if self.chances else np.ones((1, len(cases)))
        for branch, share in zip(self.branches, shares, strict=True):
            codes, chances = np.zeros((1, len(cases)), np.int32), share[None]
            for variable, stride in zip(states.variables, states.strides, strict=True):
                if variable.name not in branch:
                    codes += stride * (cases.values[variable.name] - variable.low).astype(np.int32)
                    continue
                positions, own = branch[variable.name].evaluate(variable, cases, share > 0)
                codes = (codes[:, None] + stride * positions).reshape(-1, len(cases))
                chances = (chances[:, None] * own).reshape(-1, len(cases))
            outcomes.append((codes, chances))
        return np.vstack([codes for codes, _ in outcomes]), np.vstack([chances for _, chances in outcomes])


def read_next(node: Node | None, key: str, reader: Reader) -> Next:
    """`next`, or a `start` that is written like it."""
    if not isinstance(node, ListNode):
        result = Next([_read_branch(reader.mapping(node, f"`{key}`"), reader)])
    else:
        items = [reader.mapping(item, f"an outcome of `{key}`") for item in node.items]
        if not items or not all("chance" in item.entries for item in items):
            example = "[{chance: 0.9, age: 0}, {chance: rest, age: age + 1}]"
            raise InputError.at(node.place, f"in a list, each outcome needs its `chance`, as in {example}.")
        chances = read_chances(
            f"the chances of `{key}`", node.place, [item.entries["chance"] for item in items], reader
        )
        result = Next([_read_branch(item, reader, but="chance") for item in items], chances)
    if node and result.width > MAX_OUTCOMES:
        message = (
            f"`{key}` has {result.width:,} outcomes, past the limit of {MAX_OUTCOMES:,}. Let fewer change at once."
        )
        raise InputError.at(node.place, message)
    return result


def _read_branch(given: MapNode, reader: Reader, but: str = "") -> dict[str, Assignment]:
    assert reader.vocabulary
    branch = {}
    for name, node in given.entries.items():
        if name == but or not reader.known(name, given.key_place(name), "variable", reader.vocabulary.lists):
            continue
        if isinstance(node, MapNode) and node.entries:
            chances = read_chances(f"the chances of `{name}`", node.place, list(node.entries.values()), reader)
            branch[name] = Assignment([reader.number(key, name) for key in keys_of(node)], chances)
        elif isinstance(node, Scalar):
            branch[name] = Assignment([reader.number(node, name)])
        else:
            message = f"`{name}` needs an expression, or outcomes such as {{0: 10%, 1: rest}}; not {describe(node)}."
            reader.problems.error(node.place, message.replace("not a mapping", "not an empty one"))
    return branch


def keys_of(node: MapNode) -> list[Scalar]:
    """The keys of a mapping, where those are expressions."""
    return [Scalar(node.file, node.key_lines[key], key, bare=False) for key in node.entries]
