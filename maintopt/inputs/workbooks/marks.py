"""What a sheet says of its cells besides their values. Rows and columns count from 0."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from maintopt.errors import InputError, Place

MAX_SHEET_ROWS = 1_048_576
MAX_SHEET_CELLS = 50_000_000
PADDED_FORMAT = re.compile(r"(0{1,30})(?:\.(0{1,15}))?")

Padding: TypeAlias = tuple[int, int, str]  # a row, a column, and a number format such as 000 or 0.00


class Merge(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Marks:
    """`replaced` holds errors, unsaved formulas and the like, which calamine gives as blanks or zeros.

    `paddings(column)` yields row by row, for one column or for all.
    """

    replaced: dict[tuple[int, int], object] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    is_filtered: bool = False
    paddings: Callable[[int | None], Iterator[Padding]] = lambda column: iter(())


def check_extent(file: str, rows: int, columns: int) -> None:
    """A sheet is held as a rectangle, so this comes before it is read."""
    if rows > MAX_SHEET_ROWS or rows * columns > MAX_SHEET_CELLS:
        raise InputError.at(
            Place(file),
            f"a sheet may span {MAX_SHEET_ROWS:,} rows and {MAX_SHEET_CELLS:,} cells, and this one reaches row "
            f"{rows:,} and column {columns:,}. Delete the rows below the table and the columns to its right "
            "(Ctrl+End goes to the last cell), or copy the table to a new sheet.",
        )
