"""Many numbers of a scenario, evaluated together. Results have the axes (points, choices, cells)."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import Place, quoted
from maintopt.inputs.special_cells import is_dash, is_infinite
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.nodes import Node, Scalar
from maintopt.inputs.yaml.reader import Reader
from maintopt.scenario.setting import MAX_NUMBER, Checks

_NOT_PLAIN = re.compile(r"[^0-9.eE+\- ]")


@dataclass(frozen=True, eq=False)
class Cells:
    """`constants` holds 0 where a formula goes, and NaN for a fault that is already reported."""

    constants: Floats
    file: str
    lines: Ints | None = None
    formulas: Sequence[tuple[Expression, Ints]] = ()

    def __len__(self) -> int:
        return len(self.constants)

    def place(self, cell: int | np.integer) -> Place:
        return Place(self.file, None if self.lines is None else int(self.lines[cell]))

    @property
    def is_formula(self) -> np.ndarray:
        found = np.zeros(len(self), dtype=bool)
        for _, cells in self.formulas:
            found[cells] = True
        return found

    def taken(self, cells: Ints) -> Cells:
        """These cells, in this order."""
        position = np.full(len(self), -1, dtype=np.intp)
        position[cells] = np.arange(len(cells))
        moved = ((expression, position[where]) for expression, where in self.formulas)
        formulas = [(expression, where[where >= 0]) for expression, where in moved if (where >= 0).any()]
        return Cells(self.constants[cells], self.file, None if self.lines is None else self.lines[cells], formulas)

    def evaluate(self, checks: Checks) -> Floats:
        """A cell that is not finite is refused, and comes back as NaN."""
        if not self.formulas:
            return self.constants[None, None]
        found = [expression.evaluate(checks.values) for expression, _ in self.formulas]
        points, choices, _ = np.broadcast_shapes((1, 1, 1), *{np.shape(value) for value in found})
        # Points lie next to each other in memory, which is the order that a batch works in.
        numbers = np.empty((len(self), choices, points)).T
        numbers[:] = self.constants
        for (expression, cells), value in zip(self.formulas, found, strict=True):
            if (wrong := ~(np.abs(value) <= MAX_NUMBER)).any():
                if checks.invalid is not None or not any(np.isnan(checks.values[n]).any() for n in expression.names):
                    wrong_at = np.broadcast_to(wrong, (points, choices, 1))
                    checks.refuse_each(wrong_at, partial(_not_finite, expression, checks))
                value = np.where(wrong, math.nan, value)
            numbers[..., cells] = value
        return numbers


def _not_finite(expression: Expression, checks: Checks, index: tuple[int, ...]) -> tuple[Place, str]:
    values = {name: np.ravel(checks.values[name]) for name in sorted(expression.names)}
    where = ", ".join(f"{name} = {each[min(index[1], len(each) - 1)]:g}" for name, each in values.items())
    return expression.place, (
        f"{quoted(expression.text)} is not a finite number below {MAX_NUMBER:g} where {where}. "
        "Look for a division by zero, an overflow, or the root or log of a negative number."
    )


class CellCollector:
    def __init__(self, reader: Reader, *, may_be_infinite: bool = False) -> None:
        self._reader, self._may_be_infinite = reader, may_be_infinite
        self._constants, self._lines = array("d"), array("i")
        self._formulas: dict[str, tuple[Expression, list[int]]] = {}

    def __len__(self) -> int:
        return len(self._constants)

    def add_constant(self, value: float, line: int) -> None:
        self._constants.append(value)
        self._lines.append(line)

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
        self.add_constant(value, node.line)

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
        return True

    def cells(self) -> Cells:
        formulas = [(expression, np.array(cells)) for expression, cells in self._formulas.values()]
        return Cells(np.array(self._constants), self._reader.files.name, np.array(self._lines), formulas)


def single_cell(node: Scalar, reader: Reader, *, may_be_infinite: bool = False) -> Cells:
    collector = CellCollector(reader, may_be_infinite=may_be_infinite)
    collector.add(node)
    return collector.cells()
