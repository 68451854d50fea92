"""From the table under `records:` to the lives of each group, or to the spells between visits."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import InputError, Place, Problems, listing, quoted
from maintopt.inputs.tables.reading import Table
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.lives.columns import LIFE_COLUMNS, read_lives
from maintopt.records.lives.fitted import FittedLives
from maintopt.records.lives.lives import Lives
from maintopt.records.rows import Rows
from maintopt.scenario.law_keys import LawSpec
from maintopt.scenario.table_keys import read_table_node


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
