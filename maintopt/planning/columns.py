"""The columns of a work list. They stay arrays until rows are read, since a register may have millions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from maintopt.arrays import Floats, Ints
from maintopt.planning.calendar import Calendar


@dataclass(frozen=True, eq=False)
class Labels:
    """Row r holds `distinct[codes[r]]`: text, or anything that JSON can hold. Without codes, `distinct[r]`."""

    distinct: Sequence[Any]
    codes: Ints | None = None
    heading: str = ""  # in the terminal and the report; a column without one is only in the files
    is_used: bool = False  # of a carried column: whether it had a part in the answer

    def cells(self, rows: Ints, calendar: Calendar) -> list[Any]:
        return list(map(self.distinct.__getitem__, (rows if self.codes is None else self.codes[rows]).tolist()))


@dataclass(frozen=True, eq=False)
class Numbers:
    """NaN where the number has no meaning."""

    values: Floats
    heading: str = ""
    style: Literal["number", "money", "chance", "duration"] = "number"

    def cells(self, rows: Ints, calendar: Calendar) -> list[Any]:
        return [value if math.isfinite(value) else None for value in self.values[rows].tolist()]


@dataclass(frozen=True, eq=False)
class Dates:
    """Moments of the list's calendar; infinity is never."""

    values: Floats
    heading: str = ""

    def cells(self, rows: Ints, calendar: Calendar) -> list[Any]:
        return calendar.cells(self.values[rows])


WorkColumn: TypeAlias = Labels | Numbers | Dates
