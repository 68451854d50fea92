"""A merged cell's value belongs to its whole range, unless the merge is only there for the looks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from maintopt.inputs.workbooks.marks import Merge


def spread(rows: list[list[object]], merges: Sequence[Merge], *, repeat_rows: bool) -> None:
    """Fill the ranges in place.

    A title or heading is not spread sideways, and nor is anything into a column that only widens its neighbour.
    A row that holds nothing of its own only heightens the one above; with `repeat_rows`, a row of numbers is repeated.
    """
    has_own = [any(cell != "" for cell in row) for row in rows]
    first_data = next((index for index, row in enumerate(rows) if not all(map(_is_text, row))), 0)

    @cache
    def is_filled(column: int) -> bool:
        return any(row[column] != "" for row in rows)

    @cache
    def has_words(column: int) -> bool:
        return any(row[column] != "" and _is_text(row[column]) for row in rows[: first_data + 1])

    changes = []
    for top, left, bottom, right in merges:
        if (value := rows[top][left]) == "":
            continue
        columns = [at for at in range(left, right + 1) if at == left or is_filled(at) or not has_words(left)]
        if right > left and _is_text(value) and (top < first_data or sum(cell != "" for cell in rows[top]) == 1):
            columns = [left]
        repeats = repeat_rows and not any(cell != "" and _is_text(cell) for cell in rows[top])
        changes.append((value, [at for at in range(top, bottom + 1) if has_own[at] or repeats], columns))
    for value, down, across in changes:
        for row in down:
            for column in across:
                rows[row][column] = value


def _is_text(cell: object) -> bool:
    return type(cell) is str
