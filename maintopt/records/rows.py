"""Naming the rows of the records in a message."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Place

_MAX_NAMED = 6


@dataclass(frozen=True, eq=False)
class Rows:
    """The line of `file` that each record came from."""

    file: str
    lines: Ints

    def __getitem__(self, chosen: Ints | Mask) -> Rows:
        return Rows(self.file, self.lines[chosen])

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def place(self) -> Place:
        return Place(self.file, int(self.lines.min()) if len(self) else None)

    def __str__(self) -> str:
        lines = np.unique(self.lines)
        if len(lines) > 2 and lines[-1] - lines[0] == len(lines) - 1:
            return f"lines {lines[0]} to {lines[-1]}"
        more = f" and {len(lines) - _MAX_NAMED:,} more" if len(lines) > _MAX_NAMED else ""
        return f"{'line' if len(lines) == 1 else 'lines'} {', '.join(map(str, lines[:_MAX_NAMED]))}{more}"


def same_as_before(order: Ints, *columns: Ints | Floats) -> Mask:
    """For the rows in this order, whether each agrees with the one before in all the columns."""
    same = np.arange(len(order)) > 0
    for column in columns:
        ordered = column[order]
        same[1:] &= ordered[1:] == ordered[:-1]
    return same
