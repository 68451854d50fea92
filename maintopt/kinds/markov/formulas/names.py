"""The names that a model by formula declares: its variables and their words, its lookups and its formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.variables import Variable
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.expressions import (
    FUNCTIONS,
    KEYWORDS,
    PARAMETER_NAME,
    Step,
    Vocabulary,
    calendar_unit,
    parse_expression,
    words_in,
)
from maintopt.inputs.schema import Bounded, Entries, Reader
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, describe, is_null
from maintopt.kinds.markov.template import VARIABLE_RANGE
from maintopt.mdp.process import MAX_STATES
from maintopt.scenario.parameters import BuildContext, in_order
from maintopt.scenario.transitions import CellCollector, Cells

if TYPE_CHECKING:
    from maintopt.inputs.table import DataTable
    from maintopt.numerics.distributions import Distribution
    from maintopt.scenario.distributions import DistributionSpec

WHOLE = 1e-9  # how near a number must be to a whole one
MAX_VARIABLES = 30
_MAX_LOOKUP_ENTRIES = 10_000_000

# By what is declared, the names that have another use there.
_TAKEN: Mapping[str, Sequence[str]] = {
    "a variable": ("state", "action", "value", "id", "chance", "rest"),
    "a lookup": tuple(FUNCTIONS),
    "a formula": ("rest",),
    "a choice": ("when",),
}
_MAY_REPEAT = ("a word", "a choice")


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A lookup as it is called: the value at whole numbers, one from each axis, and NaN where there is none."""

    axes: Sequence[Ints]  # ascending
    values: Floats

    def __call__(self, *arguments: Any) -> Floats:
        index, is_there = [], np.True_
        for axis, argument in zip(self.axes, arguments, strict=True):
            index.append(np.minimum(np.searchsorted(axis, argument - WHOLE), len(axis) - 1))
            is_there = is_there & (np.abs(axis[index[-1]] - argument) <= WHOLE)
        return np.where(is_there, self.values[tuple(index)], math.nan)


@dataclass(frozen=True, eq=False)
class Listed:
    """A lookup from a list or a table. `index` has the place of each cell, by axis."""

    axes: Sequence[Ints]
    index: Sequence[Ints]
    cells: Cells

    def build(self, context: BuildContext) -> Callable[..., Floats]:
        values = np.full(list(map(len, self.axes)), math.nan)
        values[tuple(self.index)] = self.cells.evaluate(context)[0, 0]
        return Tabulated(self.axes, values)


@dataclass(frozen=True)
class Survival:
    """A lookup from a lifetime distribution."""

    spec: DistributionSpec

    def build(self, context: BuildContext) -> Callable[..., Floats]:
        return partial(_surviving, self.spec.build(context))


def _surviving(distribution: Distribution, age: Any) -> Floats:
    return np.where(age >= 0, distribution.survival(np.fmax(age, 0)), math.nan)


class Ends(NamedTuple):
    low: Bounded
    high: Bounded


@dataclass(frozen=True, eq=False)
class Declared:
    """The variables, each a list of words or a range that parameters may move, and the lookups."""

    variables: Mapping[str, Sequence[str] | Ends]
    lookups: Mapping[str, Listed | Survival]
    place: Place

    def grid(self, context: BuildContext) -> list[Variable]:
        variables = []
        for name, given in self.variables.items():
            if not isinstance(given, Ends):
                variables.append(Variable(name, 0, len(given), given))
                continue
            faults, (low, high) = context.problems.error_count, map(context.value, given)
            if high < low and context.problems.error_count == faults:
                message = f"{quoted(name)} runs from {low:,} down to {high:,}. Put the smaller end first."
                context.problems.error(given.low.place, message)
            variables.append(Variable(name, low, high - low + 1))
        context.problems.raise_errors()
        if (count := math.prod(variable.size for variable in variables)) > MAX_STATES:
            message = f"the variables have {count:,} combinations, past the limit of {MAX_STATES:,}."
            raise InputError.at(self.place, f"{message} Use a coarser scale, or fewer variables.")
        return variables

    def with_lookups(self, context: BuildContext) -> BuildContext:
        lookups = {name: lookup.build(context) for name, lookup in self.lookups.items()}
        return replace(context, values={**context.values, **lookups})


def read_names(keys: Entries, choices: Mapping[str, Place], reader: Reader) -> tuple[Declared, Reader]:
    """What the scenario declares, and a reader that knows it all but the choices. Raises InputError."""
    named = {key: reader.mapping(keys[key], f"`{key}`") for key in ("variables", "lookups", "formulas")}
    meanings: dict[str, str] = {}

    def declare(name: str, place: Place, what: str) -> None:
        if not PARAMETER_NAME.fullmatch(name):
            message = f"{quoted(name)} cannot be used in expressions. Write {what} with letters, digits and _,"
            ending = "; whole numbers are a range, such as {min: 1, max: 5}." if name.isdigit() else "."
            reader.problems.error(place, f"{message} starting with a letter{ending}")
        elif name in KEYWORDS or name in _TAKEN.get(what, ()):
            reader.problems.error(place, f"{what} cannot be called {quoted(name)}, which has another use. Rename it.")
        elif name in meanings and not (meanings[name] == what and what in _MAY_REPEAT):
            reader.problems.error(place, f"{quoted(name)} is both {meanings[name]} and {what}. Rename one of them.")
        meanings.setdefault(name, what)

    if not 0 < len(named["variables"].entries) <= MAX_VARIABLES:
        message = (
            f"give from 1 to {MAX_VARIABLES} variables, such as {{age: {{min: 0, max: 40}}, grade: [good, worn]}}."
        )
        reader.problems.error(keys.place_of("variables"), message)
    for name in reader.names:
        declare(name, keys.place_of("variables"), "a parameter")
    for key, mapping in named.items():
        for name in mapping.entries:
            declare(name, mapping.key_place(name), f"a {key[:-1]}")
    variables = {name: _read_variable(node, declare, reader) for name, node in named["variables"].entries.items()}
    for name, place in choices.items():
        declare(name, place, "a choice")
    reader.problems.raise_errors()
    assert reader.vocabulary
    lookups = {}
    for name, node in named["lookups"].entries.items():
        with reader.problems.collecting():
            lookups[name] = _read_lookup(name, node, reader)
    reader.problems.raise_errors()
    counts = {name: len(lookup.axes) if isinstance(lookup, Listed) else 1 for name, lookup in lookups.items()}
    vocabulary, reader = replace(reader.vocabulary, lookups=counts), reader.with_names(variables)
    vocabulary = _with_formulas(vocabulary, named["formulas"], reader.with_names(choices))
    return Declared(variables, lookups, keys.place_of("variables")), replace(reader, vocabulary=vocabulary)


def _read_variable(node: Node, declare: Callable[[str, Place, str], None], reader: Reader) -> Sequence[str] | Ends:
    if isinstance(node, MapNode):
        return Ends(*VARIABLE_RANGE.read(node, reader).parsed.values())
    if not isinstance(node, ListNode) or not node.items:
        message = f"a variable is a range such as {{min: 0, max: 40}}, or a list of words; not {describe(node)}."
        reader.problems.error(node.place, message.replace("not a list", "not an empty one"))
        return ()
    words: dict[str, None] = {}
    for item in node.items:
        if (word := reader.text(item, "a word")) in words:
            reader.problems.error(item.place, f"the word {quoted(word)} is listed twice. Keep one.")
        elif isinstance(item, Scalar):
            declare(word, item.place, "a word")
            words[word] = None
    return tuple(words)


def _with_formulas(vocabulary: Vocabulary, given: MapNode, reader: Reader) -> Vocabulary:
    texts = {name: reader.text(node, "an expression").strip() for name, node in given.entries.items()}
    uses = {name: [word for word in words_in(text) if word in texts] for name, text in texts.items()}
    order = in_order(uses, given.key_place, "formulas", "Write one of them without the others.")
    formulas: dict[str, tuple[Step, ...]] = dict.fromkeys(texts, (math.nan,))
    vocabulary = replace(vocabulary, formulas=formulas)
    for name in filter(texts.get, order):
        with reader.problems.collecting():
            parsed = parse_expression(
                texts[name], given.entries[name].place, reader.names, reader.time_unit, vocabulary
            )
            formulas[name] = vocabulary.placed(parsed, is_part=True).steps
    return vocabulary


def _read_lookup(name: str, node: Node, reader: Reader) -> Listed | Survival:
    if isinstance(node, ListNode):
        return _from_list(name, node, reader)
    if isinstance(node, MapNode) and node.entries.keys() & {"file", "by"}:
        return _from_table(name, node, reader)
    from maintopt.numerics.distributions import DISTRIBUTIONS
    from maintopt.scenario.distributions import LIFETIME

    if not isinstance(node, MapNode) or not node.entries.keys() & {*DISTRIBUTIONS, "modes"}:
        forms = "a list; {file: FILE, by: COLUMN}; or a lifetime law, such as {weibull: {shape: 3, scale: 25}}"
        raise InputError.at(node.place, f"a lookup is {forms}. A single number belongs under `parameters`.")
    if (spec := LIFETIME.read(node, reader)).needs_fit:
        raise InputError.at(node.place, "a lookup cannot be fitted. Give the numbers that `maintopt fit` finds.")
    return Survival(spec)


def _from_list(name: str, node: ListNode, reader: Reader) -> Listed:
    def leaves(node: Node, index: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Node]]:
        if isinstance(node, ListNode):
            for position, item in enumerate(reader.number_items(node, any_length=True)):
                yield from leaves(item, (*index, position))
        elif not is_null(node):
            yield index, node

    found, cells = dict(leaves(node, ())), CellCollector(reader)
    if len(set(map(len, found))) != 1:
        raise InputError.at(node.place, f"the lookup {quoted(name)} needs numbers, all in equally many brackets.")
    index = np.array(list(found)).T
    if math.prod(sizes := (index.max(axis=1) + 1).tolist()) > _MAX_LOOKUP_ENTRIES:
        raise InputError.at(node.place, f"this lookup is past the limit of {_MAX_LOOKUP_ENTRIES:,} entries.")
    for leaf in found.values():
        cells.add(leaf)
    return Listed(list(map(np.arange, sizes)), list(index), cells.cells())


def _from_table(name: str, node: MapNode, reader: Reader) -> Listed:
    from maintopt.inputs.table import Columns
    from maintopt.scenario.tables import read_table_node

    own = MapNode(node.file, node.line)
    own.entries, own.key_lines = dict(node.entries), node.key_lines
    if not (by := reader.text(own.entries.pop("by", None), "a column")):
        raise InputError.at(node.place, "a table needs `by`: the column of whole numbers by which it is looked up.")
    table = read_table_node(own, reader, Columns(tuple(dict.fromkeys([by, name])), labels=(), may_be_times=True))
    reader.problems.raise_errors()
    assert table is not None
    keys = whole_numbers(table, by, reader.time_unit)
    axis, firsts, index = np.unique(keys, return_index=True, return_inverse=True)
    is_repeated = firsts[index] != np.arange(len(keys))
    table.refuse(by, is_repeated, lambda row: f"{keys[row]} comes twice. Keep one row, or choose rows with `where`.")
    return Listed([axis], [index], Cells(table.numbers(name, blank=math.nan), table.file))


def whole_numbers(table: DataTable, name: str, time_unit: str) -> Ints:
    """A column of a variable's values. What they count is the scenario's own affair, so no unit is converted."""
    from maintopt.inputs.sheets import unit_of

    unit = calendar_unit(unit_of(table.columns[name].header))
    if table.columns[name].scale != 1 or (unit and time_unit and unit != time_unit):
        message = (
            f"column {quoted(table.columns[name].header)} is not in the scenario's time unit, and a variable's values "
            "are never converted. Count as the variable does, and take the unit out of the header."
        )
        raise InputError.at(Place(table.file), message)
    numbers = table.numbers(name)
    is_wrong = (np.abs(numbers - np.rint(numbers)) > WHOLE) | (np.abs(numbers) > 2**53)
    table.refuse(name, is_wrong, lambda row: f"{quoted(table.columns[name][row])} is not a whole number. Round it.")
    return np.rint(numbers).astype(np.int64)
