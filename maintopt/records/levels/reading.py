"""From the table under `records:` to readings of a level."""

from __future__ import annotations

import math

import numpy as np

from maintopt.errors import Problems
from maintopt.inputs.tables.reading import Columns
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.levels.fitted import FittedLevels
from maintopt.records.levels.paths import Readings
from maintopt.records.levels.spec import Spec
from maintopt.records.rows import Rows
from maintopt.records.wear.columns import visit_times
from maintopt.scenario.table_keys import read_table_node

LEVEL_COLUMNS = Columns(("id", "time", "level"), ("after",), others=True, labels=("id",))


def level_records(node: Node, spec: Spec, reader: Reader) -> FittedLevels | None:
    """None after a fault."""
    if (table := read_table_node(node, reader, LEVEL_COLUMNS)) is None:
        return None
    faults = Problems()
    with faults.collecting():
        table.refuse("id", table.blanks("id"), lambda row: "the cell is empty. Name the unit on each of its rows.")
    with faults.collecting():
        time = visit_times(table, reader.time_unit, reader.date_order, reader.problems).time
    with faults.collecting():
        level = table.numbers("level")
    with faults.collecting():
        after = table.numbers("after", blank=math.nan) if "after" in table else np.array(math.nan)
    with reader.problems.collecting():
        faults.raise_errors()
        left = np.where(np.isnan(after), level, after)
        return FittedLevels(
            spec, table, Readings(table.columns["id"].codes, time, level, left, Rows(table.file, table.lines))
        )
    return None
