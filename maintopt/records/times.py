"""Times and ages in the columns of records."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import quoted
from maintopt.inputs.tables.reading import Table

MAX_TIME = 1e30


def read_times(table: Table, name: str, blank: float | None) -> Floats:
    times, column = table.numbers(name, blank=blank), table.columns[name]
    table.refuse(
        name,
        np.abs(times) > MAX_TIME,
        lambda row: f"{quoted(column[row])} is above the limit of {MAX_TIME:g}. Use a longer unit of time.",
    )
    return times
