"""From the table under `records:` to the lives of each group."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import InputError, Place, Problems, listing, quoted, some_lines
from maintopt.inputs.tables.cells import as_yaml
from maintopt.inputs.tables.columns import folded
from maintopt.inputs.tables.reading import Table
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.lives.ages import AgeColumns
from maintopt.records.lives.columns import LIFE_COLUMNS, as_histories, machines_of, read_counts, read_lives
from maintopt.records.lives.fitted import FittedLives
from maintopt.records.lives.lives import Lives
from maintopt.records.lives.units import last_rows
from maintopt.records.rows import Rows
from maintopt.scenario.law_keys import LawSpec
from maintopt.scenario.table_keys import mark_unused, read_table_node

_COUNT_HEADERS = re.compile(r"n|freq(uency)?|weights?|num(ber)?|units|(no\.?|number)of(units|items|failures)")


def lifetime_records(
    node: Node, laws: Mapping[str | None, LawSpec], reader: Reader, *, repairable: bool = False
) -> FittedLives | None:
    table = read_table_node(node, reader, LIFE_COLUMNS)
    return None if table is None else lives_in(table, laws, reader, repairable=repairable)


def lives_in(
    table: Table, laws: Mapping[str | None, LawSpec], reader: Reader, *, repairable: bool = False
) -> FittedLives | None:
    """None after a fault, which goes to the reader's problems."""
    problems, faults, rows = reader.problems, reader.problems.error_count, len(table)
    has_modes = any(law.modes and law.needs_fit for law in laws.values())
    with problems.collecting():
        table = _without_empty_rows(table, problems)
    columns = AgeColumns(table, reader.time_unit, reader.date_order, reader.as_of)
    with problems.collecting():
        lives = read_lives(columns, reader, has_modes=has_modes)
        lives = as_histories(lives, table, problems) if repairable else _as_single_lives(lives, table, problems)
    with problems.collecting():
        members = (
            _split(table, laws, problems) if "group" in table and None not in laws else _pool(table, laws, problems)
        )
    if not has_modes:
        mark_unused(table, "mode", reader)
    if problems.error_count > faults:
        return None
    with problems.collecting():
        found = {at: _with_modes(lives[own], table, own, list(laws[at].modes), problems) for at, own in members.items()}
        return FittedLives(laws, found, rows - sum(map(len, members.values())), partial(last_rows, columns, lives))
    return None


def _without_empty_rows(table: Table, problems: Problems) -> Table:
    counts = read_counts(table)
    if counts is None and "count" not in table.declined:
        _warn_of_counts(table, problems)
    if counts is None or counts.all():
        return table
    if not counts.any():
        raise InputError.at(Place(table.file), "every count is 0, so the records hold no unit.")
    lines = table.lines[counts == 0]
    problems.note(f"{table.file}: rows with a count of 0 are left out: {len(lines):,} ({some_lines(lines)}).")
    return table.take(counts > 0)


def _warn_of_counts(table: Table, problems: Problems) -> None:
    for header, cells in table.unused.items():
        if _COUNT_HEADERS.fullmatch(folded(header)) and all(map(str.isdigit, cells)) and set(cells) - {"1"}:
            problems.warn(
                Place(table.file),
                f"column {quoted(header)} is not used, so each row is one unit. If it says how many a row stands for, "
                f"add `columns: {{count: {as_yaml(header)}}}` beside `file`.",
            )


def _as_single_lives(lives: Lives, table: Table, problems: Problems) -> Lives:
    """Warns where one unit, installed once, has several rows: those are a history, not several lives."""
    if "id" in table and "installed" in table and "entry" not in table and not table.blanks("installed").any():
        machine = machines_of(table)
        if len(repeated := lives.rows[np.bincount(machine)[machine] > 1]):
            problems.warn(
                repeated.place,
                f"some rows share an `id` and its `installed` date ({repeated}), yet each is taken as a life of its "
                "own. For machines that are repaired, not renewed, use `strategy: minimal-repair`.",
            )
    return lives


def _with_modes(lives: Lives, table: Table, rows: Ints, modes: Sequence[str], problems: Problems) -> Lives:
    if not modes:
        return lives
    column = table.require("mode", "the lifetime has `modes`")
    mode = np.full(len(rows), -1)
    if lives.failed.any():
        mode[lives.failed] = table.take(rows[lives.failed]).indices("mode", modes, "mode")
    if len(odd := lives.rows[column.holding(set(modes).__contains__)[rows] & ~lives.failed]):
        problems.warn(odd.place, f"a unit that is still running has a mode ({odd}). It is taken as running.")
    return replace(lives, mode=mode)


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
