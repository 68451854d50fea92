"""Signs that a log is not what it seems. Each would change the answer, and none is certain enough to refuse."""

from __future__ import annotations

import datetime
from collections.abc import Iterator

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import Problem, quoted, some_lines
from maintopt.inputs.tables.cells import Table, as_yaml
from maintopt.records.rows import same_as_before

# From so many different days, the longest silence may be so many times the fourth longest.
_USUAL_SILENCES = ((50, 3.5), (20, 6), (8, 30))
_MIN_SILENCE = 0.1  # of the rest of the log


def spelt_alike(table: Table, name: str, outcome: str) -> Iterator[Problem]:
    """Names that differ only in case, spaces or leading zeros. `outcome` says what they are taken for."""
    column, first = table.columns[name], dict[str, str]()
    pairs = [
        (cell, kept)
        for cell in filter(None, column.distinct)
        if (kept := first.setdefault(cell.casefold().replace(" ", "").lstrip("0"), cell)) != cell
    ]
    if pairs:
        (cell, kept), more = pairs[0], f", as are {len(pairs) - 1:,} more such pairs" if len(pairs) > 1 else ""
        yield Problem(
            table.place(int(column.holding(cell.__eq__).argmax())),
            f"{quoted(cell)} and {quoted(kept)} are taken for {outcome}{more}. If they are the same, add "
            f"`values: {{{as_yaml(column.header)}: {{{as_yaml(cell)}: {as_yaml(kept)}}}}}` beside `file`.",
        )


def repeated_orders(table: Table, days: Floats, is_corrective: Mask, cost: Floats) -> Iterator[Problem]:
    """As where two exports overlap. The lives are not harmed, but the costs are."""
    keys = (cost, is_corrective.astype(np.int8), days, table.columns["id"].codes)
    order = np.lexsort(keys)
    if len(rows := np.sort(order[same_as_before(order, *keys) & (cost[order] != 0)])):
        yield Problem(
            table.place(int(rows[0])),
            f"orders that repeat another's unit, date, type and cost ({len(rows):,} of {len(table):,}: "
            f"{some_lines(table.lines[rows])}) add to the cost of their job. If they were exported twice, remove them.",
        )


def long_silence(table: Table, days: Floats, today: float, *, are_dates: bool) -> Iterator[Problem]:
    """A mistyped year, a stand-in such as 1900-01-01, years left out, or an `as_of` long after the export."""
    marks = np.unique(np.append(days, today))
    gaps = np.diff(marks)
    if (most := next((times for least, times in _USUAL_SILENCES if len(marks) >= least), None)) is None:
        return
    at = int(gaps.argmax())
    if gaps[at] <= max(most * np.sort(gaps)[-4], _MIN_SILENCE * (gaps.sum() - gaps[at])):
        return
    start, end = (datetime.date.fromordinal(int(each)) if are_dates else f"{each:g}" for each in marks[at : at + 2])
    is_to_today, is_late = at + 1 == len(gaps), 2 * at >= len(gaps)
    check = "`as_of` (by default the file's latest date)" if is_to_today else "those dates"
    row = int((days == marks[at + 1 if is_late and marks[at + 1] <= days.max() else at]).argmax())
    yield Problem(
        table.place(row),
        f"there is no order between {start} and {end}, far longer than anywhere else in the log. The units in service "
        f"are taken to have run through it without a failure. Check {check}, and that the export is whole.",
    )
