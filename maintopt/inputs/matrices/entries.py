"""The entries of a matrix: numbers, a dash for 0, and for amounts also infinity."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from maintopt.arrays import Floats
from maintopt.inputs.special_cells import is_dash, is_infinite
from maintopt.inputs.tables.cell_numbers import (
    Readings,
    is_number,
    read_cells,
    suggests_thousands,
    usual_mark,
    why_not_a_number,
)


def is_entry(cell: str) -> bool:
    return is_number(cell) or is_dash(cell) or is_infinite(cell)


def why_no_entry(cell: str) -> str:
    return why_not_a_number(cell, "Save the numbers without thousands marks, or with another count of decimals.")


def read_entries(batches: Iterable[list[str]], separator: str | None, *, amounts: bool) -> Floats:
    """The values of all the cells, which share one decimal mark; NaN for a bad one."""
    parts, infinite, may_be_thousands = [], [], False
    for cells in batches:
        odd = {cell for cell in cells if not cell[-1:].isdigit()}
        plain = {cell: "0" for cell in odd if is_dash(cell) or (amounts and is_infinite(cell))}
        parts.append(read_cells([plain.get(cell, cell) for cell in cells] if plain else cells))
        unbounded = set(filter(is_infinite, plain))
        infinite.append(
            np.array([cell in unbounded for cell in cells], bool) if unbounded else np.zeros(len(cells), bool)
        )
        may_be_thousands = may_be_thousands or (amounts and suggests_thousands(cells))
    readings = Readings(np.concatenate([part.point for part in parts]), np.concatenate([part.comma for part in parts]))
    del parts
    if marks := readings.marks:
        mark = marks.pop() if len(marks) == 1 else None
    else:
        mark = None if may_be_thousands else usual_mark(separator, readings)
    values = readings.values(mark)
    values[np.concatenate(infinite)] = math.inf
    return values
