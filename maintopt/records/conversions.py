"""What records are taken to mean without being told: spellings of one id, cancelled orders, bare years and today."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, listing, quoted
from maintopt.inputs.cells import is_number
from maintopt.inputs.dates import first_days, is_dated, loose_dates
from maintopt.inputs.grouping import spellings
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import LINES_PER_FILE, Column, Columns, DataTable, as_seen, as_yaml, folded, id_key
from maintopt.inputs.yaml import ListNode, MapNode, Node
from maintopt.records.checks import refuse_late_dates
from maintopt.records.common import are_years, these, year_of
from maintopt.scenario.tables import read_table_node

Note: TypeAlias = Callable[[str], None]

_CANCELLED = ("can", "canc", "canceled", "cancelled", "void", "rejected")
_LEADING_ZEROS = re.compile(rb"0(?<!\d0)0*")
_PUNCTUATION = bytes(code for code in range(1, 128) if not chr(code).isalnum())
_JULY_TO_DECEMBER = 184  # days


def read_records(
    node: Node, reader: Reader, columns: Columns, convert: Callable[[DataTable], DataTable] | None = None
) -> DataTable | None:
    """A table of records with one spelling for each id, or None after a fault.

    That and `convert` come before any split into groups, so that they are done once, and alike for all groups.
    """

    def read(wanted: Columns) -> DataTable | None:
        if (table := read_table_node(node, replace(reader, grouping=None), wanted)) is None:
            return None
        table = with_one_spelling(table, reader.problems.note, before_where=True)
        return convert(table) if convert else table

    with reader.problems.collecting():
        if not (reader.grouping and node is reader.grouping.node):
            return read(columns)
        if reader.grouping.part(columns, read) is not None:
            return read_table_node(node, reader, columns)
    return None


def where_headers(node: Node) -> set[str]:
    """The columns, folded, by which a table's `where` picks rows. They are in use, so their meaning is not guessed."""
    if not isinstance(node, MapNode):
        return set()
    where, files = node.entries.get("where"), node.entries.get("file")
    own = map(where_headers, files.items if isinstance(files, ListNode) else ())
    return set(map(folded, where.entries if isinstance(where, MapNode) else ())).union(*own)


def with_one_spelling(table: DataTable, note: Note, *, before_where: bool = False) -> DataTable:
    """The table with each id in its commonest spelling. With `before_where`, the rows left out are respelt too."""
    whole = table.whole if before_where else table
    if "id" not in table or not (usual := _usual_spellings(whole.columns["id"])):
        return table

    def respelt(each: DataTable) -> DataTable:
        return each.with_columns({"id": each.columns["id"].respelt(usual)})

    if (rows := (column := table.columns["id"]).holding(usual.__contains__)).any():
        cell = column[int(rows.argmax())]
        note(
            f"In {table.file}, ids that differ only in case, punctuation or leading zeros are one unit, so "
            f"{quoted(cell)} is read as {quoted(usual[cell])} (rows respelt: {these(table, rows)}). To keep it apart, "
            f"add `values: {{id: {{{as_yaml(cell)}: {as_yaml(cell)}}}}}` beside `file`."
        )
    return respelt(table) if whole is table else replace(respelt(table), taken_from=respelt(whole))


def _usual_spellings(ids: Column) -> dict[str, str]:
    # Most files have no two ids with the same letters and digits, which is several times quicker to see.
    text = as_seen("\0".join(ids.distinct)).casefold().encode()
    rough = _LEADING_ZEROS.sub(b"", text).translate(None, _PUNCTUATION + bytes(range(128, 256))).split(b"\0")
    return {} if len(set(rough)) == len(rough) == len(ids.distinct) else spellings(ids, id_key)


def cancelled_orders(table: DataTable, read: Sequence[Column], note: Note) -> Mask:
    """The rows of the whole table that a column of statuses calls off. In a file whose `where` uses it, that decides.

    `read` are columns that were read for another purpose, and are judged as if they were unused.
    """
    whole, cancelled = table.whole, np.zeros(len(table.whole), bool)
    unused = table.unused_cells(of_whole=True) if any("status" in folded(header) for header in table.unused) else []
    for column in (each for each in (*unused, *read) if "status" in folded(each.header)):
        rows = column.holding(lambda cell: cell.casefold() in _CANCELLED)
        if not any(column is each for each in read):
            parts = table.parts.items()
            picking = [file for file, part in parts if folded(column.header) not in map(folded, part.unused)]
            rows &= ~np.isin(whole.lines // LINES_PER_FILE, picking)
        cancelled |= rows
        if (own := rows[table.positions]).any():
            about = f"{quoted(column.header)} is {listing(column.take(table.positions).cells_in(own, 5), 4)}"
            keep = f"`where: {{{as_yaml(column.header)}: {{not: null}}}}` beside `file` keeps them."
            if cancelled[table.positions].all():
                message = f"every order was cancelled: {about}. {keep}"
                raise InputError.at(table.place(0), message, "all-cancelled", "where")
            note(f"Orders of {table.file} whose {about} are left out ({these(table, own)}). {keep}")
    return cancelled


def every_moment(table: DataTable, name: str, order: str | None, *, are_dates: bool, capped: bool = True) -> Floats:
    """The day or the time of each row before `where`, `capped` at its `max`; NaN where the cell is none."""
    whole, ceiling = table.whole, table.ceilings.get(name, math.inf) if capped else math.inf
    if parts := whole.parts.values():
        return np.concatenate([every_moment(part, name, order, are_dates=are_dates, capped=capped) for part in parts])
    if are_dates:
        return np.floor(np.minimum(loose_dates(whole, name, order), ceiling))
    return np.minimum(whole.loose_numbers(name), ceiling) * whole.columns[name].scale


def checked_today(table: DataTable, names: Iterable[str], unit: str, order: str | None, *, are_dates: bool) -> float:
    """The latest moment in these columns, which stands for today where there is no `as_of`. A stray one is refused."""
    moments = {name: every_moment(table, name, order, are_dates=are_dates) for name in names}
    if are_dates and "installed" in moments and (years := bare_years(table.whole)) is not None:
        moments["installed"] = first_days(years)
    refuse_late_dates(table.whole, moments, year_of(unit, are_dates=are_dates), are_dates=are_dates)
    return max(float(np.nanmax(each, initial=-math.inf)) for each in moments.values())


def bare_years(table: DataTable, name: str = "installed") -> Floats | None:
    """A column, if it holds nothing but years and blanks, and no `date_format` says how to read them."""
    if name in table and is_number(next(filter(None, table.columns[name].distinct), "")):
        with suppress(InputError):
            years = table.numbers(name, blank=math.nan)
            if are_years(years) and not is_dated(table, name):
                return years
    return None


def day_installed(years: Floats, ends: Floats | float) -> Floats:
    """1 July of each year; or, for a life that `ends` in that year, halfway from 1 January to its end."""
    first, following = first_days(years), first_days(years + 1)
    return np.where((first <= ends) & (ends < following), (first + ends) / 2, following - _JULY_TO_DECEMBER)


def years_note(table: DataTable) -> str:
    return (
        f"A year under {quoted(table.columns['installed'].header)} in {table.file} is read as its 1 July; or, for an "
        "age within that year, as halfway from 1 January."
    )
