"""From the table under `records:` to readings of a level."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, Problems, listing, quoted
from maintopt.inputs.tables.columns import ID_HEADERS, Column
from maintopt.inputs.tables.reading import Columns, Table
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.levels.fitted import FittedLevels
from maintopt.records.levels.paths import Readings
from maintopt.records.levels.spec import Spec
from maintopt.records.rows import Rows
from maintopt.records.wear.columns import visit_times
from maintopt.records.wear.ratings import is_no_rating
from maintopt.scenario.table_keys import mark_unused, read_table_node

LEVEL_COLUMNS = Columns(
    ("id", "time", "level"),
    ("after",),
    others=True,  # for `plan` to carry
    labels=("id",),
    aliases={"id": (*ID_HEADERS, "location"), "time": ("date",), "level": ("thickness", "reading")},
    wide=("time", "level"),
)


def level_records(node: Node, spec: Spec, reader: Reader) -> FittedLevels | None:
    """None after a fault."""
    if (table := read_table_node(node, reader, LEVEL_COLUMNS)) is None:
        return None
    for name in table.columns:
        if name not in LEVEL_COLUMNS.names:
            mark_unused(table, name, reader)
    with reader.problems.collecting():
        return _read(_without_gaps(table, reader.problems), spec, reader)
    return None


def _without_gaps(table: Table, problems: Problems) -> Table:
    """Without the visits at which nothing was read and no work was done."""
    given = [name for name in ("level", "after") if name in table]
    marks = {name: _marks(table.columns[name]) for name in given}
    blanked = {name: table.columns[name].recode(dict.fromkeys(found, "")) for name, found in marks.items() if found}
    column, table = table.columns["level"], replace(table, columns={**table.columns, **blanked})
    empty = np.all([table.blanks(name) for name in given], axis=0)
    if empty.all():
        raise InputError.at(table.place(0), f"column {quoted(column.header)} holds no reading.")
    if not len(rows := Rows(table.file, table.lines[empty])):
        return table
    problems.warn(
        rows.place,
        f"visits without a reading ({listing(column.cells_in(empty, 5), 4)}) are left out, and those before and after "
        f"are paired: {len(rows):,} of {len(table):,} ({rows}).",
    )
    return table.take(~empty)


def _marks(column: Column) -> list[str]:
    """The cells that say that there is no reading. Most cells end in a digit, which is quick to see."""
    return [cell for cell in column.distinct if cell and not cell[-1].isdigit() and is_no_rating(cell)]


def _read(table: Table, spec: Spec, reader: Reader) -> FittedLevels:
    faults, levels = Problems(), dict[str, Floats]()
    with faults.collecting():
        table.refuse("id", table.blanks("id"), lambda row: "the cell is empty. Name the unit on each of its rows.")
    with faults.collecting():
        times = visit_times(table, reader.time_unit, reader.date_order, reader.problems)
    for name in ("level", "after"):
        with faults.collecting():
            levels[name] = table.numbers(name, blank=math.nan) if name in table else np.array(math.nan)
    faults.raise_errors()
    left = np.where(np.isnan(levels["after"]), levels["level"], levels["after"])
    readings = Readings(table.columns["id"].codes, times.time, levels["level"], left, Rows(table.file, table.lines))
    return FittedLevels(spec, table, times, readings)
