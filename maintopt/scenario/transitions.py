"""States, the transitions between them, and cells: many numbers that are evaluated together."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.base.results import NumberedStates
from maintopt.errors import Diagnostic, InputError, Place, quoted
from maintopt.inputs.cells import is_dash, is_infinite
from maintopt.inputs.digits import EXACT, digits_of, past_rounding
from maintopt.inputs.expressions import MAX_NUMBER, NOT_FINITE, PLAIN_NUMBER, Expression
from maintopt.inputs.matrix_files import read_plain_rows, read_state_array
from maintopt.inputs.schema import NAME, NOTHING, NUMBER, PATH, AnyOf, ListOf, Named, Reader
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, describe, is_blank, is_word
from maintopt.numerics.sparse import run_sums, starts_of
from maintopt.scenario.parameters import Validator, first_of_each

EXACT_SUM = 1e-9
TYPED_ROUNDING = 0.005
_MIN_ROWS_UNSCALED = 10_000  # past this, rows that miss 1 only by the rounding of their sum are not worth a copy
_NOT_PLAIN = re.compile(r"[^0-9.eE+\- ]")

_ROW = AnyOf(ListOf(NUMBER), Named(NUMBER), NAME, NOTHING)
TRANSITIONS = AnyOf(Named(_ROW), ListOf(_ROW), PATH)
STATES = AnyOf(ListOf(NAME), NUMBER)
SOME_STATES = AnyOf(ListOf(NAME), NAME)


class States(Collection[str]):
    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._positions = None if isinstance(names, NumberedStates) else {name: row for row, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return self.position(str(name)) is not None

    def position(self, name: str) -> int | None:
        if self._positions is not None:
            return self._positions.get(name)
        is_number = name.isascii() and name.isdigit() and len(name) < 12 and name == str(int(name))
        return int(name) if is_number and int(name) < len(self) else None

    def find(self, name: str, place: Place, reader: Reader) -> int | None:
        """The state's position. An unknown name is noted."""
        if (state := self.position(name)) is None:
            reader.known(name, place, "state", self)
        return state

    def quoted(self, state: int | np.integer) -> str:
        return quoted(self.names[int(state)])

    def subset(self, node: Node | None, reader: Reader) -> Mask:
        """From a list of names, or one name."""
        chosen = np.zeros(len(self), dtype=bool)
        for item in node.items if isinstance(node, ListNode) else [node] if node else []:
            name = reader.text(item, "a state")
            if name and (state := self.find(name, item.place, reader)) is not None:
                chosen[state] = True
        return chosen


def read_states(node: Node | None, reader: Reader, most: int) -> States:
    """Nothing else can be read without them, so a fault that leaves none raises InputError."""
    if node is None:
        reader.problems.raise_errors()
    assert node is not None
    if isinstance(node, ListNode):
        names: dict[str, None] = {}
        for item in node.items:
            name = reader.text(item, "the name of a state")
            if name in names:
                reader.problems.error(item.place, f"the state {quoted(name)} is listed twice. Keep one.")
            elif name:
                names[name] = None
            elif isinstance(item, Scalar) and not is_blank(item):
                reader.problems.error(item.place, "a state's name cannot be empty. Give it one.")
        _check_count(len(names), most, node.place)
        return States(tuple(names))
    digits = node.text.replace("_", "").strip() if isinstance(node, Scalar) else ""
    count = reader.number(node) if digits[:1].isdigit() or digits in reader.names else None
    if count is None or count.names:
        message = f"`states` is a list of names, such as [good, worn], or a fixed count; not {describe(node)}."
        raise InputError.at(node.place, message)
    if not count.text:
        reader.problems.raise_errors()
    _check_count(count.value({}), most, node.place)
    return States(NumberedStates(int(count.value({}))))


def _check_count(count: float, most: int, place: Place) -> None:
    if count > most:
        raise InputError.at(place, f"{count:,.0f} states are past the limit of {most:,}. Use a coarser scale.")
    if count < 1 or count % 1:
        raise InputError.at(place, f"there are {count:g} states. Give a list of names, or a whole number from 1.")


@dataclass(frozen=True, eq=False)
class Cells:
    """`constants` holds 0 where a formula goes, and NaN for a fault that is already reported."""

    constants: Floats
    file: str
    lines: Ints | None = None
    formulas: Sequence[tuple[Expression, Ints]] = ()
    digits: Ints | None = None  # significant ones, as written; 0 where only the value tells

    def __len__(self) -> int:
        return len(self.constants)

    def place(self, cell: int | np.integer) -> Place:
        return Place(self.file, None if self.lines is None else int(self.lines[cell]))

    def text(self, cell: int) -> str:
        """The cell as it could be typed."""
        return next((formula.text for formula, cells in self.formulas if cell in cells), f"{self.constants[cell]:.12g}")

    @property
    def is_formula(self) -> np.ndarray:
        marked = np.zeros(len(self), dtype=bool)
        for _, cells in self.formulas:
            marked[cells] = True
        return marked

    def taken(self, cells: Ints) -> Cells:
        """These cells, in this order."""
        position = np.full(len(self), -1, dtype=np.intp)
        position[cells] = np.arange(len(cells))
        moved = ((expression, position[where]) for expression, where in self.formulas)
        formulas = [(expression, where[where >= 0]) for expression, where in moved if (where >= 0).any()]
        lines, digits = (None if each is None else each[cells] for each in (self.lines, self.digits))
        return Cells(self.constants[cells], self.file, lines, formulas, digits)

    def evaluate(self, validator: Validator) -> Floats:
        """By point, choice and cell. A cell that is not finite is refused, and comes back as NaN."""
        if not self.formulas:
            return self.constants[None, None]
        values = [expression.evaluate(validator.values) for expression, _ in self.formulas]
        points, choices, _ = np.broadcast_shapes((1, 1, 1), *{np.shape(value) for value in values})
        # Points lie next to each other in memory, which is the order that a batch works in.
        numbers = np.empty((len(self), choices, points)).T
        numbers[:] = self.constants
        for (expression, cells), value in zip(self.formulas, values, strict=True):
            if (wrong := ~(np.abs(value) <= MAX_NUMBER)).any():
                if validator.invalid is not None or not any(
                    np.isnan(validator.values[n]).any() for n in expression.names
                ):
                    wrong_at = np.broadcast_to(wrong, (points, choices, 1))
                    validator.refuse_each(wrong_at, partial(_not_finite, expression, validator))
                value = np.where(wrong, math.nan, value)
            numbers[..., cells] = value
        return numbers


def _not_finite(expression: Expression, validator: Validator, index: tuple[int, ...]) -> tuple[Place, str]:
    values = {name: np.ravel(validator.values[name]) for name in sorted(expression.names)}
    where = ", ".join(f"{name} = {each[min(index[1], len(each) - 1)]:g}" for name, each in values.items())
    fault = f"{quoted(expression.text)} is not a finite number below {MAX_NUMBER:g} where {where}."
    return expression.place, f"{fault} {NOT_FINITE}"


def typed_digits(expression: Expression) -> int:
    """As `Cells.digits`."""
    if expression.text in expression.names:
        return 0
    return digits_of(expression.text) if PLAIN_NUMBER.fullmatch(expression.text.rstrip("% ")) else EXACT


class CellCollector:
    def __init__(self, reader: Reader, *, may_be_infinite: bool = False) -> None:
        self._reader, self._may_be_infinite = reader, may_be_infinite
        self._constants, self._lines, self._digits = array("d"), array("i"), array("b")
        self._formulas: dict[str, tuple[Expression, list[int]]] = {}

    def __len__(self) -> int:
        return len(self._constants)

    def add_constant(self, value: float, line: int, digits: int = 0) -> None:
        self._constants.append(value)
        self._lines.append(line)
        self._digits.append(digits)

    def add(self, node: Node) -> None:
        if isinstance(node, Scalar) and is_dash(node.text):
            self.add_constant(0.0, node.line)
            return
        if (
            self._may_be_infinite
            and isinstance(node, Scalar)
            and is_infinite(node.text)
            and node.text not in self._reader.names
        ):
            self.add_constant(math.inf, node.line)
            return
        expression, value = self._reader.number(node), math.nan
        if expression.names:
            self._formulas.setdefault(expression.text, (expression, []))[1].append(len(self))
            value = 0.0
        else:
            with self._reader.problems.collecting():
                value = expression.value({})
            if abs(value) > MAX_NUMBER:
                self._reader.problems.error(node.place, f"{value:g} is past the limit of {MAX_NUMBER:g}.")
                value = math.nan
        self.add_constant(value, node.line, typed_digits(expression))

    def add_plain(self, nodes: Sequence[Node]) -> bool:
        """Add them at once if all are plain decimals, as the rows of a large matrix are."""
        try:
            texts = [node.text for node in nodes]  # type: ignore[union-attr]
            values = list(map(float, texts))
        except (AttributeError, ValueError):
            return False
        if not values or _NOT_PLAIN.search("".join(texts)) or max(max(values), -min(values)) > MAX_NUMBER:
            return False
        self._constants.extend(values)
        self._lines.extend([node.line for node in nodes])
        self._digits.extend(map(digits_of, texts))
        return True

    def cells(self) -> Cells:
        formulas = [(expression, np.array(cells)) for expression, cells in self._formulas.values()]
        lines, digits = np.array(self._lines), np.array(self._digits)
        return Cells(np.array(self._constants), self._reader.files.name, lines, formulas, digits)


def single_cell(node: Scalar, reader: Reader, *, may_be_infinite: bool = False) -> Cells:
    collector = CellCollector(reader, may_be_infinite=may_be_infinite)
    collector.add(node)
    return collector.cells()


@dataclass(frozen=True, eq=False)
class Layout:
    """A row for each of `states`, with its columns ascending."""

    states: Ints
    starts: Ints
    columns: Ints

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def entry_rows(self) -> Ints:
        return np.repeat(np.arange(len(self.states), dtype=np.int32), self.lengths)

    def sources(self, by_entry: bool = True) -> Ints:
        """The state that each entry leaves, or each row."""
        return self.states[self.entry_rows] if by_entry else self.states


@dataclass(frozen=True, eq=False)
class Transitions(Layout):
    """Rows of probabilities as they were typed. `subject` words a row for messages, from its state."""

    cells: Cells
    row_lines: Ints | None
    subject: str
    names: States
    rest: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))  # the entries given as `rest`
    in_per_cent: bool = False  # as typed; `cells` are fractions

    @property
    def leaves(self) -> Mask:
        """By state, whether its row can lead to another."""
        sources = self.sources()
        return np.bincount(sources[sources != self.columns], minlength=len(self.names)) > 0

    def evaluate(self, validator: Validator) -> tuple[Floats, Mask]:
        """The probabilities, rescaled to sum to 1, and whether each row is offered. A faulty row is NaN."""
        numbers = self.cells.evaluate(validator)
        if self.cells.formulas:
            # 1 - 0.7 - 0.3 is not quite 0 in floating point.
            numbers[(numbers < 0) & (numbers > -16 * EPSILON)] = 0
        if (negative := numbers < 0).any():
            validator.refuse_each(negative, lambda index: self._negative(index[-1], numbers[index]))
            numbers = np.where(negative, math.nan, numbers)
        sums = run_sums(numbers, self.starts)
        if len(self.rest):
            rows, numbers = self.entry_rows[self.rest], numbers.copy(order="K")
            left = 1 - sums[..., rows]
            validator.refuse_each(left < -EXACT_SUM, lambda index: self._no_rest(rows[index[-1]], 1 - left[index]))
            left[left < -EXACT_SUM] = math.nan
            left[left < 2 * EPSILON] = 0
            numbers[..., self.rest] = left
            sums[..., rows] += left
        if len(self.states) > _MIN_ROWS_UNSCALED and 1 - 2 * EPSILON <= sums.min() <= sums.max() <= 1 + 2 * EPSILON:
            return numbers, np.broadcast_to(True, sums.shape)
        offered, miss = sums != 0, np.abs(sums - 1)
        wrong = offered & (miss > TYPED_ROUNDING + 1e-12)
        whole = 100 if self.in_per_cent else 1
        if validator.invalid is None and wrong.any() and (total := self._columns_sum(numbers)):
            message = (
                f"in the matrix of probabilities {self.subject.replace('{}', 'each state', 1)}, the columns sum to "
                f"{total * whole}, and the rows do not. Transpose it, so that a row holds the chances from one state."
            )
            validator.problems.error(self.row_place(0), message)
            return numbers * math.nan, offered
        wrong |= past_rounding(numbers, self.starts, miss * offered, self.cells.digits)
        if validator.invalid is not None:
            validator.refuse(wrong, Place(self.cells.file), "")
        elif wrong.any():
            for index in first_of_each(wrong):
                validator.problems.add(self._wrong_sum(index[-1], numbers[index[:-1]]))
        if (rounded := offered & ~wrong & (miss > EXACT_SUM)).any():
            for index in first_of_each(rounded):
                validator.problems.warn(
                    "rows-rescaled", *self._about_sum(index[-1], sums[index], f"and were rescaled to {whole}.")
                )
        if not (offered & (sums != 1)).any():
            return numbers, offered
        return numbers / np.where(wrong, math.nan, np.where(offered, sums, 1))[..., self.entry_rows], offered

    def matrix(self, validator: Validator) -> Floats:
        """The probabilities at one point, with a row of zeros where none was given."""
        matrix = np.zeros((len(self.names),) * 2)
        matrix[self.sources(), self.columns] = self.evaluate(validator)[0][0, 0]
        return matrix

    def without(self, states: Ints) -> Transitions:
        """With no row for these states."""
        rows = ~np.isin(self.states, states)
        entries = np.flatnonzero(rows[self.entry_rows])
        return replace(
            self,
            states=self.states[rows],
            starts=starts_of(self.lengths[rows]),
            columns=self.columns[entries],
            cells=self.cells.taken(entries),
            row_lines=None if self.row_lines is None else self.row_lines[rows],
            rest=np.flatnonzero(np.isin(entries, self.rest)),
        )

    def as_fractions(self, certain: Sequence[int] = ()) -> Transitions:
        """Divided by 100 if most rows are in per cent. The rows of the `certain` states only name the next one."""
        if self.cells.formulas or len(self.rest) or not (self.cells.constants > 1 + TYPED_ROUNDING).any():
            return self
        typed = ~np.isin(self.states, certain)
        sums = run_sums(self.cells.constants, self.starts)[typed]
        if 2 * (np.abs(sums - 100) <= 5).sum() < len(sums):
            return self
        constants = np.where(typed[self.entry_rows], self.cells.constants / 100, self.cells.constants)
        return replace(self, cells=replace(self.cells, constants=constants), in_per_cent=True)

    def _columns_sum(self, numbers: Floats) -> int | None:
        """1 or 100, if every column that is not empty sums to that."""
        sums = np.bincount(self.columns, numbers.reshape(-1, numbers.shape[-1])[0])
        sums = sums[sums != 0]
        fits = (total for total in (1, 100) if (np.abs(sums / total - 1) <= TYPED_ROUNDING + 1e-12).all())
        return next(fits, None) if len(sums) > 1 and len(self.states) > 1 and not len(self.rest) else None

    def row_place(self, row: int | np.integer) -> Place:
        return Place(self.cells.file, None if self.row_lines is None else int(self.row_lines[row]))

    def _about(self, row: int | np.integer) -> str:
        return self.subject.replace("{}", self.names.quoted(self.states[row]), 1)

    def _about_sum(self, row: int, total: float, verdict: str) -> tuple[Place, str]:
        total = 100 * total if self.in_per_cent else total
        return self.row_place(row), f"the probabilities {self._about(row)} sum to {total:.12g}, {verdict}"

    def _wrong_sum(self, row: int, numbers: Floats) -> Diagnostic:
        from maintopt.inputs.table import as_yaml

        entries = slice(*self.starts[row : row + 2])
        largest = entries.start + int(numbers[entries].argmax())
        line = f"`{as_yaml(self.names.names[self.columns[largest]])}: rest`"
        remedy = f"write `rest` in place of {self.cells.text(largest)}, as in {line}"
        if self.in_per_cent or not self.cells.file.lower().endswith((".yaml", ".yml", "<stdin>")):
            remedy = f"type the rows as fractions in a YAML scenario, with {line} in this one"
        verdict = f"not {100 if self.in_per_cent else 1}. Mend the row; or, if its other numbers are right, {remedy}."
        return Diagnostic(*self._about_sum(row, float(numbers[entries].sum()), verdict), "row-sum", option="rest")

    def _no_rest(self, row: np.integer, total: float) -> tuple[Place, str]:
        return self._about_sum(int(row), total, "so `rest` would be negative. Lower one of them.")

    def _negative(self, entry: int, value: float) -> tuple[Place, str]:
        target = self.names.quoted(self.columns[entry])
        message = f"the probability of {target} {self._about(self.entry_rows[entry])} is {value:.10g}"
        return self.cells.place(entry), f"{message}, but cannot be negative."


def from_entries(rows: Ints, columns: Ints, cells: Cells, lines: Ints | None, subject: str, of: States) -> Transitions:
    """Entries sorted by row, then column. `lines` is by state."""
    counts = np.bincount(rows, minlength=len(of))
    states = np.flatnonzero(counts)
    row_lines = None if lines is None else lines[states]
    return Transitions(states, starts_of(counts[states]), columns.astype(np.int32), cells, row_lines, subject, of)


def staying(where: Mask, states: States, place: Place) -> Transitions:
    """Rows that change nothing."""
    rows = np.flatnonzero(where)
    return from_entries(rows, rows, Cells(np.ones(len(rows)), place.file), None, "", states)


def read_transitions(node: Node | None, action: str, states: States, reader: Reader) -> Transitions | None:
    """None after a fault that leaves it unknown where the action is offered."""
    subject = f"from {{}} under {quoted(action)}"
    with reader.problems.collecting():
        if isinstance(node, Scalar):
            return _from_file(node, subject, states, reader)
        if node is not None:
            rows = _Rows(states, reader)
            for state, line, row in by_state(node, "rows", states, reader):
                rows.add(state, line, row, may_name_state=isinstance(node, MapNode))
            return rows.transitions(subject)
    return None


def read_distribution(node: Node, subject: str, states: States, reader: Reader) -> Transitions:
    """One row: a state, or probabilities."""
    rows = _Rows(states, reader)
    rows.add(0, node.line, node, may_name_state=True)
    return rows.transitions(subject)


def by_state(node: ListNode | MapNode, what: str, states: States, reader: Reader) -> list[tuple[int, int, Node]]:
    """The position, line and value of each state in a mapping or list. A list of the wrong length raises InputError."""
    if isinstance(node, MapNode):
        named = ((states.find(name, node.key_place(name), reader), name) for name in node.entries)
        return [(state, node.key_lines[name], node.entries[name]) for state, name in named if state is not None]
    return [(state, item.line, item) for state, item in enumerate(one_per_state(node, what, states, reader))]


def one_per_state(node: ListNode, what: str, states: States, reader: Reader) -> list[Node]:
    faults = reader.problems.error_count
    items = reader.number_items(node)
    if len(items) == len(states):
        return items
    if reader.problems.error_count > faults:
        reader.problems.raise_errors()
    commas = len(items) > len(states) and node.tight_commas
    remedy = "Write decimals with a point, and no thousands marks." if commas else "Give one for each, in their order."
    raise InputError.at(node.place, f"this list has {len(items):,} {what} for {len(states):,} states. {remedy}")


def _from_file(node: Scalar, subject: str, states: States, reader: Reader) -> Transitions:
    if node.text in states or "." not in node.text:
        example = f"{{{states.names[-1]}: {node.text if node.text in states else states.names[0]}}}"
        message = f"`transitions` is a mapping such as {example}, a matrix, or a file's path; not {describe(node)}."
        raise InputError.at(node.place, message)
    file, data = reader.file(node)
    if file.lower().endswith(".npz") and (plain := read_plain_rows(file, data, len(states))):
        starts, targets, values = plain
        offered = np.flatnonzero(np.diff(starts)).astype(np.int32)
        starts = starts if len(offered) == len(states) else np.append(starts[offered], starts[-1])
        return Transitions(offered, starts, targets, Cells(values, file), None, subject, states).as_fractions()
    rows, columns, cells, lines = read_cells(file, data, states, reader, keep_zeros=False)
    if columns is None:
        raise InputError.at(Place(file), "this has one number per state, but transitions need a square matrix.")
    return from_entries(rows, columns, cells, lines, subject, states).as_fractions()


def read_cells(
    file: str, data: bytes, states: States, reader: Reader, *, keep_zeros: bool
) -> tuple[Ints, Ints | None, Cells, Ints | None]:
    """The numbers of a file: each one's row, its column if they form a matrix, the cells, and each state's line."""
    table = read_state_array(file, data, states.names, keep_zeros=keep_zeros)
    reader.files.unused_columns.extend(table.unused_columns)
    cells = Cells(table.values, file, None if table.lines is None else table.lines[table.rows], (), table.digits)
    return table.rows, table.columns, cells, table.lines


class _Rows:
    def __init__(self, states: States, reader: Reader) -> None:
        self._states, self._reader, self._cells = states, reader, CellCollector(reader)
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._rest: list[int] = []
        self._certain: list[int] = []
        self._lines = np.zeros(len(states), dtype=np.int32)

    def add(self, state: int, line: int, node: Node, *, may_name_state: bool) -> None:
        self._lines[state], sound = line, False
        with self._reader.problems.collecting():
            sound = self._add_cells(node, may_name_state)
        if isinstance(node, Scalar):
            self._certain.append(state)
        if not sound:
            # The row's sum means nothing now, and the state should not be said to lack an action.
            self._columns.append(state)
            self._cells.add_constant(math.nan, line)
        self._rows += [state] * (len(self._columns) - len(self._rows))

    def _add_cells(self, node: Node, may_name_state: bool) -> bool:
        states, reader = self._states, self._reader
        if isinstance(node, Scalar):
            if is_blank(node) and not (node.text == "~" and "~" in states):
                return True
            if not may_name_state:
                message = f"a row of probabilities, or null, is needed here, not {describe(node)}."
                raise InputError.at(node.place, message)
            if (target := states.find(node.text, node.place, reader)) is not None:
                self._columns.append(target)
                self._cells.add_constant(1.0, node.line)
            return target is not None
        if isinstance(node, ListNode) and self._cells.add_plain(one_per_state(node, "probabilities", states, reader)):
            self._columns += range(len(states))
            return True
        cells = by_state(node, "probabilities", states, reader)
        for target, line, cell in cells:
            self._columns.append(target)
            if is_word(cell, "rest"):
                self._rest.append(len(self._cells))
                self._cells.add_constant(0.0, line)
            else:
                self._cells.add(cell)
        if sum(is_word(cell, "rest") for *_, cell in cells) > 1:
            raise InputError.at(node.place, "this row has `rest` more than once. Give a number for all but one.")
        return isinstance(node, ListNode) or len(cells) == len(node.entries)

    def transitions(self, subject: str) -> Transitions:
        cells, rows, columns = self._cells.cells(), np.array(self._rows, int), np.array(self._columns, int)
        is_rest = np.zeros(len(cells), dtype=bool)
        is_rest[self._rest] = True
        kept = np.flatnonzero((cells.constants != 0) | cells.is_formula | is_rest)
        kept = kept[np.argsort(rows[kept] * len(self._states) + columns[kept], kind="stable")]
        typed = from_entries(rows[kept], columns[kept], cells.taken(kept), self._lines, subject, self._states)
        return replace(typed, rest=np.flatnonzero(is_rest[kept])).as_fractions(self._certain)
