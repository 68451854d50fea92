"""A sheet whose few cells lie far apart, read with its empty rows and columns taken out."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from maintopt.errors import InputError, Place
from maintopt.inputs.workbooks.marks import MAX_SHEET_CELLS, Marks, Merge

_MAX_MERGE_KEPT = 500


@dataclass(frozen=True)
class Squeezed:
    """`data` is a workbook in which the sheet has only these `rows` and `columns`, side by side from A1."""

    data: bytes
    rows: list[int]
    columns: list[int]

    def cell(self, row: int, column: int) -> tuple[int, int]:
        return bisect_left(self.rows, row), bisect_left(self.columns, column)

    def merges(self, merges: Iterable[Merge]) -> list[Merge]:
        """Those that start in a row and a column that were kept; any other is empty."""
        rows, columns = set(self.rows), set(self.columns)
        return [
            Merge(*self.cell(top, left), bisect_right(self.rows, bottom) - 1, bisect_right(self.columns, right) - 1)
            for top, left, bottom, right in merges
            if top in rows and left in columns
        ]

    def restored(self, file: str, values: Sequence[list[object]]) -> list[list[object]]:
        """Each value in its own row and column again. A row stops at its last value."""
        rows: list[list[object]] = [[]] * (self.rows[-1] + 1)
        held = 0
        for row, cells in zip(self.rows, values, strict=False):
            filled = [(column, cell) for column, cell in zip(self.columns, cells, strict=False) if cell != ""]
            if not filled:
                continue
            held += filled[-1][0] + 1
            if held > MAX_SHEET_CELLS:
                raise InputError.at(
                    Place(file, row + 1),
                    f"a sheet may hold {MAX_SHEET_CELLS:,} cells, with the gaps in its rows, and many rows "
                    f"of this one reach column {filled[-1][0] + 1:,}. Clear any stray cells, or save it as .csv.",
                )
            rows[row] = [""] * (filled[-1][0] + 1)
            for column, cell in filled:
                rows[row][column] = cell
        return rows


@dataclass(kw_only=True)
class SqueezedMarks(Marks):
    squeezed: Squeezed


def kept(filled: set[int], merged: Iterable[tuple[int, int]]) -> list[int]:
    """The rows, or columns, that hold a value or take one from a merge."""
    spans = {(first, last) for first, last in merged if first in filled and last - first <= _MAX_MERGE_KEPT}
    return sorted(filled.union(*(range(first, last + 1) for first, last in spans)))
