"""The numbers of a column, with the same decimals and no more digits than a decision needs."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from maintopt.base.blocks import Table
from maintopt.reports.wording import Figure

_DIGITS = 4  # of the largest number
_MIN_DIGITS = 3  # of any
_MAX_DIGITS = 6
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,2}(,[0-9]{3})*)(\.[0-9]+)?%?")


def aligned_rows(table: Table) -> list[list[str]]:
    """A table without a header is a list of unlike things, which keep their own decimals."""
    columns = [
        list(map(_as_figure, column) if side == "r" else column)
        for column, side in zip(zip(*table.rows, strict=True), table.align, strict=False)
    ]
    is_alike = table.header and not table.own_decimals
    return [list(row) for row in zip(*(map(aligned, columns) if is_alike else columns), strict=True)]


def _as_figure(cell: str) -> str:
    """Only numbers are aligned to the right, so one that a view wrote as plain text is a number too."""
    if isinstance(cell, Figure) or not _NUMBER.fullmatch(cell):
        return cell
    value = float(cell.rstrip("%").replace(",", ""))
    return Figure(cell, value / 100 if cell.endswith("%") else value)


def aligned(cells: Sequence[str]) -> list[str]:
    figures = [cell for cell in cells if isinstance(cell, Figure) and "e" not in cell]
    if not figures or len({figure.is_share for figure in figures}) > 1:
        return list(cells)
    decimals = max(figure.decimals for figure in figures) if figures[0].is_share else _shared_decimals(figures)
    return [_with_decimals(cell, decimals) if isinstance(cell, Figure) and "e" not in cell else cell for cell in cells]


def _shared_decimals(figures: Sequence[Figure]) -> int:
    if not (sizes := [math.floor(math.log10(abs(figure.value))) for figure in figures if figure.value]):
        return 0
    most = max(figure.decimals for figure in figures)
    wanted = min(max(_DIGITS - 1 - max(sizes), _MIN_DIGITS - 1 - min(sizes)), _MAX_DIGITS - 1 - max(sizes))
    decimals = min(max(wanted, 0), most)
    # Numbers that differed stay apart.
    most = min(most, _MAX_DIGITS - max(sizes))
    while decimals < most and len({round(figure.value, decimals) for figure in figures}) < len(set(figures)):
        decimals += 1
    return decimals


def _with_decimals(figure: Figure, decimals: int) -> Figure:
    shown = 100 * figure.value if figure.is_share else figure.value
    if not figure.is_share and 0 < abs(shown) < 10.0**-decimals and figure.decimals > decimals:
        return figure  # far smaller than its neighbours, and it would show as nothing
    text = f"{round(shown, decimals) + 0.0:,.{decimals}f}"
    return Figure(f"{text}%" if figure.is_share else text, figure.value)
