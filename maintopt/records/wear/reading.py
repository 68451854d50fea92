"""From the table under `records:` to the spells between visits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from maintopt.arrays import Mask
from maintopt.inputs.time_units import length_in
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.rows import Rows
from maintopt.records.wear.columns import VISIT_COLUMNS, read_visits
from maintopt.records.wear.fitted import FittedWear
from maintopt.records.wear.rate_spec import RateSpec
from maintopt.records.wear.visits import Visits, pair_visits
from maintopt.scenario.table_keys import read_table_node

MAX_STATES = 50


MAX_FITTED_RATES = 200


def wear_records(
    keys: Mapping[str, Node], states: tuple[str, ...], announced: Mask, rates: Sequence[RateSpec], reader: Reader
) -> FittedWear | None:
    order = reader.date_order
    free = sum(spec.rate is None for spec in rates)
    if len(states) > MAX_STATES or free > MAX_FITTED_RATES:
        reader.problems.error(
            keys["records"].place,
            f"a fit may have {MAX_STATES} states and {MAX_FITTED_RATES} rates given as `fit`, and this one has "
            f"{len(states):,} and {free:,}. Merge neighbouring states into grades.",
        )
        return None
    if (table := read_table_node(keys["records"], reader, VISIT_COLUMNS)) is None:
        return None
    day = length_in(reader.time_unit, "day")
    with reader.problems.collecting():
        columns = read_visits(table, states, 1 / day if day else None, order, reader.problems)
        spells = pair_visits(Visits(*columns, Rows(table.file, table.lines)), states, announced)
        for warning in spells.warnings:
            reader.problems.warn(warning.place, warning.message)
        return FittedWear(states, announced, rates, spells)
    return None
