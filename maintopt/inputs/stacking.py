"""One table from several files, and the rows that it holds twice."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.dates import is_dated, parse_dates
from maintopt.inputs.derived import constant, first_alike
from maintopt.inputs.sheets import unit_of
from maintopt.inputs.table import LINES_PER_FILE, NAMES, SOURCE, TIMES, Column, Columns, DataTable, folded, id_key


def stacked_files(name: str, parts: Sequence[DataTable], ours: Sequence[str]) -> DataTable:
    """The files' rows under each other. Columns are matched by our names, and the others by their headers."""
    for each in ours:
        _refuse_unlike(parts, each)
    keys: dict[str, str] = {}
    matched = [_matched(part, ours, keys) for part in parts]
    headers = {key: column.header for own in (*matched, *reversed(matched)) for key, column in own.items()}  # the first
    parts = [
        replace(part, columns={key: constant(title, "", len(part), "absent") for key, title in headers.items()} | own)
        for part, own in zip(parts, matched, strict=True)
    ]
    labels = tuple(dict.fromkeys(label for part in parts for label in part.labels))
    unused: dict[str, dict[str, None]] = {}
    spellings = {folded(header): header for part in reversed(parts) for header in part.unused}
    for header, cells in chain.from_iterable(part.unused.items() for part in parts):
        unused.setdefault(spellings[folded(header)], {}).update(dict.fromkeys(cells))
    return DataTable(
        name,
        np.concatenate([part.lines for part in parts]),
        {key: _joined([part.columns[key] for part in parts], is_label=key in labels) for key in headers},
        tuple(chain.from_iterable(part.warnings for part in parts)),
        labels,
        date_format=next((part.date_format for part in parts if part.date_format), None),
        notes=tuple(chain.from_iterable(part.notes for part in parts)),
        unused={header: tuple(cells) for header, cells in unused.items()},
        consulted=frozenset().union(*(part.consulted for part in parts)),
        alternatives={key: cells for part in parts for key, cells in part.alternatives.items()},
        declined=tuple(key for key in parts[0].declined if all(key in part.declined for part in parts)),
        files=parts[0].files,
        parts={int(part.lines[0] // LINES_PER_FILE): part for part in parts},
        ceilings={key: max(part.ceilings.get(key, math.inf) for part in parts) for key in parts[0].ceilings},
    )


def _refuse_unlike(parts: Sequence[DataTable], name: str) -> None:
    """Refuse a column that some file lacks, or that is headed with a unit that nothing converts."""
    if not (having := [part for part in parts if name in part]):
        return
    first = having[0].columns[name].header
    for part in parts:
        if name not in part:
            raise InputError.at(
                Place(part.file),
                f"there is no column {quoted(name)}, which {having[0].file} has. Give this file an item of its own "
                f"under `file`, with `columns: {{{name}: ITS HEADER}}`, or with `set: {{{name}: ...}}` for one cell "
                "in all its rows.",
                "column-lacking",
                "set",
            )
        own = part.columns[name].header
        if name not in TIMES and len({unit_of(own), unit_of(first)} - {""}) > 1:
            raise InputError.at(
                Place(part.file),
                f"column {quoted(own)} is in another unit than {quoted(first)} of {having[0].file}. Convert it in this "
                f"file's item under `file`, with `columns: {{{name}: {{product: [ITS HEADER, FACTOR]}}}}`.",
                "units-differ",
                "columns",
            )


def _matched(part: DataTable, ours: Sequence[str], keys: dict[str, str]) -> dict[str, Column]:
    """The columns, each of the others under the key that its header has had in the files before."""
    columns: dict[str, Column] = {}
    for key, column in part.columns.items():
        shared = key if key in ours else keys.setdefault(folded(column.header) or key, key)
        columns[key if shared in columns else shared] = column
    return columns


def _joined(columns: Sequence[Column], *, is_label: bool) -> Column:
    starts = np.cumsum([0, *(len(column.distinct) for column in columns[:-1])], dtype=np.int32)
    codes = np.concatenate([column.codes + start for column, start in zip(columns, starts, strict=True)])
    typed = [np.zeros(len(each.codes), bool) if each.recoded is None else each.recoded for each in columns]
    whole = replace(
        next(column for column in columns if column.origin != "absent"),
        distinct=[cell for column in columns for cell in column.distinct],
        codes=codes,
        recoded=np.concatenate(typed) if any(each.recoded is not None for each in columns) else None,
    )
    # A workbook's number 1.171 is not the text 1.171 of a file with a decimal comma.
    return whole.merged().unified() if is_label else whole.merged(lambda cell: (cell, type(cell)))


def without_repeats(table: DataTable, wanted: Columns, date_order: str | None) -> DataTable:
    """The table with one of each set of rows that are alike in every column that both have, used or not."""
    if len(table.columns["id"].distinct) == len(table) and not wanted.merges_ids:
        return table
    rows: Ints = np.arange(len(table))
    sets = _codes(table, "id", wanted, date_order)
    for name in (name for name in wanted.names if name in table and name != "id"):  # few rows outlast the first
        sets = first_alike([sets, _codes(table, name, wanted, date_order)[rows]])
        if not (has_twin := np.bincount(sets)[sets] > 1).any():
            return table
        rows, sets = rows[has_twin], sets[has_twin]
    full = table.rereading.table or table
    suspects = full.take(np.searchsorted(full.lines, table.lines[rows]) if full is not table else rows)
    others = {name: _codes(suspects, name, wanted, date_order) for name in full.columns if name not in wanted.names}
    if not len(repeats := rows[_repeats(sets, others, _layouts(suspects, others))]):
        return table
    return table.take(np.delete(np.arange(len(table)), repeats)).with_note(
        f"Rows of {table.file} that repeat another in every column count once: {len(repeats):,} of {len(table):,} "
        f"({table.rows[repeats]})."
    )


def _codes(table: DataTable, name: str, wanted: Columns, date_order: str | None) -> Ints:
    """A number for each row's cell. Dates and numbers that are read go by their values."""
    column = table.columns[name]
    if name == "id" and wanted.merges_ids:
        codes = column.merged(id_key).codes
        return codes if column.recoded is None else np.where(column.recoded, len(table) + column.codes, codes)
    if name not in NAMES and (name in wanted.names or name.startswith(SOURCE)):
        with suppress(InputError):  # a bad cell is reported where it is needed
            if is_dated(table, name, compact=name in TIMES):
                return np.unique(parse_dates(table, name, date_order, blank=math.nan), return_inverse=True)[1]
            return np.unique(table.numbers(name, blank=math.nan).round(9), return_inverse=True)[1]
    return column.merged().codes


def _layouts(table: DataTable, names: Iterable[str]) -> dict[frozenset[str], Mask]:
    """For each set of these columns that some file has, the rows of such files."""
    files: dict[frozenset[str], list[int]] = {}
    for index, part in (table.parts or {0: table}).items():
        files.setdefault(frozenset(name for name in names if part.columns[name].origin != "absent"), []).append(index)
    return {layout: np.isin(table.lines // LINES_PER_FILE, indices) for layout, indices in files.items()}


def _repeats(sets: Ints, others: Mapping[str, Ints], layouts: Mapping[frozenset[str], Mask]) -> Mask:
    """Of two rows the one with more columns stays, since those may tell it from a third."""
    repeats, ranked = np.zeros(len(sets), bool), sorted(layouts, key=len, reverse=True)
    for rank, layout in enumerate(ranked):
        own = np.flatnonzero(layouts[layout])
        for earlier in ranked[: rank + 1]:
            rows = np.concatenate([np.flatnonzero(layouts[earlier] & ~layouts[layout]), own])
            first = first_alike([sets[rows], *(others[name][rows] for name in layout & earlier)])
            start = len(rows) - len(own)
            repeats[own] |= first[start:] < (np.arange(len(own)) if earlier == layout else start)
    return repeats
