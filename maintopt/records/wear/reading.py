"""From the table under `records:` to the spells between visits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from maintopt.arrays import Mask
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.wear.columns import VISIT_COLUMNS, last_visits, read_visits
from maintopt.records.wear.fitted import FittedWear
from maintopt.records.wear.rate_spec import RateSpec
from maintopt.records.wear.ratings import read_ratings
from maintopt.records.wear.visits import in_order, pair_visits
from maintopt.scenario.table_keys import read_table_node

MAX_STATES = 50
MAX_FITTED_RATES = 200


def wear_records(
    keys: Mapping[str, Node], states: tuple[str, ...], announced: Mask, rates: Sequence[RateSpec], reader: Reader
) -> FittedWear | None:
    free = sum(spec.rate is None for spec in rates)
    if len(states) > MAX_STATES or free > MAX_FITTED_RATES:
        reader.problems.error(
            keys["records"].place,
            f"a fit may have {MAX_STATES} states and {MAX_FITTED_RATES} rates given as `fit`, and this one has "
            f"{len(states):,} and {free:,}. Merge neighbouring states into grades.",
        )
        return None
    faults = reader.problems.error_count
    ratings = read_ratings(keys.get("bands"), states, reader)
    skip = reader.word(keys.get("on_improvement"), "`on_improvement`", ("refuse", "skip")) == "skip"
    table = read_table_node(keys["records"], reader, VISIT_COLUMNS)
    if table is None or reader.problems.error_count > faults:
        return None
    with reader.problems.collecting():
        visits, table, times = read_visits(table, ratings, reader.time_unit, reader.date_order, reader.problems)
        order = in_order(visits, states, announced)
        spells, last = pair_visits(visits, order, announced), last_visits(visits, order, table, times)
        for warning in spells.warnings:
            reader.problems.warn(warning.place, warning.message)
        return FittedWear(states, announced, rates, spells, last, skip_unexplained=skip)
    return None
