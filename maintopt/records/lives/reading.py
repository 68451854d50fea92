"""From the table under `records:` to the lives of each group, or to the spells between visits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.errors import InputError, Place, Problems, listing, quoted
from maintopt.fitting.lives import Lives
from maintopt.fitting.rows import Rows
from maintopt.fitting.visits import Visits, pair_visits
from maintopt.inputs.dates import DATE_ORDERS
from maintopt.inputs.nodes import Node
from maintopt.inputs.reader import Reader
from maintopt.inputs.records import LIFE_COLUMNS, VISIT_COLUMNS, read_lives, read_visits
from maintopt.inputs.tables import Table
from maintopt.inputs.time_units import length_in
from maintopt.kinds.fitted import FittedLives, FittedWear
from maintopt.kinds.law_keys import LawSpec
from maintopt.kinds.records import RateSpec
from maintopt.kinds.table_keys import read_table_node

MOST_STATES = 50
MOST_FITTED_RATES = 200


def lifetime_records(node: Node, laws: Mapping[str | None, LawSpec], reader: Reader) -> FittedLives | None:
    table, problems = read_table_node(node, reader, LIFE_COLUMNS), reader.problems
    if table is None:
        return None
    faults = problems.error_count
    with problems.collecting():
        lives = Lives(*read_lives(table), Rows(table.file, table.lines))
    with problems.collecting():
        members = (
            _split(table, laws, problems) if "group" in table and None not in laws else _pool(table, laws, problems)
        )
    if problems.error_count > faults:
        return None
    unused = len(table) - sum(map(len, members.values()))
    return FittedLives(laws, {group: lives[rows] for group, rows in members.items()}, unused)


def _pool(table: Table, laws: Mapping[str | None, LawSpec], problems: Problems) -> dict[str | None, Ints]:
    """Every row, for the one law that is fitted."""
    fitted = [group for group, law in laws.items() if law.needs_fit]
    if len(fitted) > 1:
        raise InputError.at(
            Place(table.file),
            f"the groups {listing(map(str, fitted))} are each to be fitted, but the records have no column 'group'. "
            "Add it, or name yours with `records: {file: ..., columns: {group: YOUR HEADER}}`.",
        )
    if len(laws) > 1:
        message = f"the records have no column 'group', so every row is taken to be of {quoted(str(fitted[0]))}."
        problems.warn(Place(table.file), message)
    elif "group" in table and len(names := table.columns["group"].distinct) > 1:
        message = f"one law is fitted to the groups {listing(names, 4)} together. Only `kind: fleet` fits each apart."
        problems.warn(Place(table.file), message)
    return {fitted[0]: np.arange(len(table))}


def _split(table: Table, laws: Mapping[str | None, LawSpec], problems: Problems) -> dict[str | None, Ints]:
    """The rows of each group that is fitted."""
    groups = table.indices("group", list(map(str, laws)), "group")
    ends = np.cumsum(np.bincount(groups, minlength=len(laws)))
    members = dict(zip(laws, np.split(np.argsort(groups, kind="stable"), ends[:-1]), strict=True))
    for group, law in laws.items():
        if law.needs_fit and not len(members[group]):
            message = f"no row of {table.file} is of the group {quoted(str(group))}. Add some, or numbers for `fit`."
            problems.error(law.place, message)
    is_fitted = np.array([law.needs_fit for law in laws.values()])
    if len(unused := np.flatnonzero(~is_fitted[groups])):
        rows, names = (
            Rows(table.file, table.lines[unused]),
            dict.fromkeys(map(table.columns["group"].__getitem__, unused.tolist())),
        )
        problems.warn(
            rows.place, f"the records of {listing(names, 4)} ({rows}) are not used: `groups` has no `fit` there."
        )
    return {group: rows for group, rows in members.items() if laws[group].needs_fit}


def wear_records(
    keys: Mapping[str, Node], states: tuple[str, ...], announced: Mask, rates: Sequence[RateSpec], reader: Reader
) -> FittedWear | None:
    order = reader.word(keys["date_order"], "`date_order`", DATE_ORDERS) if "date_order" in keys else None
    free = sum(spec.rate is None for spec in rates)
    if len(states) > MOST_STATES or free > MOST_FITTED_RATES:
        reader.problems.error(
            keys["records"].place,
            f"a fit may have {MOST_STATES} states and {MOST_FITTED_RATES} rates given as `fit`, and this one has "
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
