"""A matrix whose labels are not in its first column, or that has columns of remarks beside it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from maintopt.inputs.matrices.entries import is_entry
from maintopt.inputs.matrices.layout import StateLabels
from maintopt.inputs.tables.sheets import Row, Sheet


def rearranged(sheet: Sheet, labels: StateLabels) -> tuple[Sheet, list[str]] | None:
    """The sheet with its labels first and without remarks, and the headers of those. None if that is no change."""
    start = next((at for at, (_, cells) in enumerate(sheet.head) if any(map(is_entry, cells))), 0)
    if not start:
        return None
    top, header = sheet.head[start - 1]
    width = max(len(cells) for _, cells in sheet.head[start - 1 :])
    header, *body = (cells + [""] * (width - len(cells)) for _, cells in sheet.head[start - 1 :])
    columns = list(zip(*body, strict=True))
    worded = [at for at in range(width) if not any(map(is_entry, columns[at])) and labels.find(header[at]) is None]
    named = [at for at in worded if all(labels.find(cell) is not None for cell in columns[at])]
    if len(named) != 1:
        return None
    remarks = [at for at in worded if header[at] and at not in named]
    order = [*named, *(at for at in range(width) if at not in (*named, *remarks) and (header[at] or any(columns[at])))]
    if not remarks and order == sorted(order):
        return None

    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            if line >= top:
                yield line, [cells[at] if at < len(cells) else "" for at in order] + cells[width:]

    return replace(sheet, rows=rows, batches=None, grid=None), [header[at] for at in remarks]
