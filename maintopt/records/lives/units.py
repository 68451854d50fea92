"""What the records say of each unit today, for a work list."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.inputs.tables.cells import Table
from maintopt.records.lives.ages import AgeColumns
from maintopt.records.lives.lives import Lives


@dataclass(frozen=True, eq=False)
class RecordedUnits:
    """Each unit's last row. All arrays are by unit."""

    table: Table
    rows: Ints  # of `table`
    ids: Sequence[str]
    running: Mask  # its last row is no failure
    ages: Floats  # at that row, in the scenario's time unit
    installed: Floats  # a day's number if `are_dates`, else a time; NaN where it is not given
    are_dates: bool
    latest: float | None  # the latest date in the file


def last_rows(columns: AgeColumns, lives: Lives) -> RecordedUnits:
    """A unit's last row is its latest installation, and of that the one still running, or else the latest.

    Without an `id`, each row is a unit, named by its line.
    """
    table, installed = columns.table, columns.installed
    rows = np.arange(len(table))
    names = [""] * len(table)
    if "id" in table or "id" in table.rivals:
        column = table.require("id", "a work list names each unit")
        unit = np.where(table.blanks("id"), len(table) + rows, column.codes)
        # Lives that follow each other are not ordered by age, so there the file's own order decides.
        latest = (rows, ~lives.failed) if lives.machine is None else (~lives.failed, lives.time)
        order = np.lexsort((*latest, np.nan_to_num(installed, nan=-np.inf), unit))
        rows = order[np.append(np.diff(unit[order]) != 0, True)]
        names = [column[row] for row in rows.tolist()]
    ids = [name or f"line {line}" for name, line in zip(names, table.lines[rows].tolist(), strict=True)]
    figures = ~lives.failed[rows], lives.time[rows], installed[rows]
    return RecordedUnits(table, rows, ids, *figures, columns.are_dates, columns.latest)
