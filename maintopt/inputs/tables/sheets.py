"""A CSV, TSV or xlsx file as rows of text cells, before any meaning is given to them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import TypeAlias

from maintopt.errors import InputError, Place, Problems, quoted, suggestion
from maintopt.inputs.tables.cell_numbers import is_number
from maintopt.inputs.text import decode_table

Row: TypeAlias = tuple[int, list[str]]
"""The line on which a row starts, and its cells without the spaces around them."""

MAX_TITLE_ROWS = 100
_SEPARATORS = "\t;|,"  # A comma is the likeliest to be there for another reason, so it comes last.
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w\n"])"?[ \t;,]*\n', re.IGNORECASE)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a worksheet (with a `name`), or its text split at a `separator`."""

    file: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    name: str | None = None
    unquoted: bytes | None = None  # the text, if it has no quote marks, so that every line is a row

    @cached_property
    def head(self) -> list[Row]:
        """The first rows that are not empty. It stops short at a fault, which reading all rows will report."""
        rows: list[Row] = []
        try:
            for row in islice((row for row in self.rows() if any(row[1])), MAX_TITLE_ROWS + 1):
                rows.append(row)
        except InputError:
            if self.separator is None:
                raise
        return rows


def open_sheets(
    file: str, data: bytes, name: str | None = None, encoding: str | None = None, problems: Problems | None = None
) -> list[Sheet]:
    """The ways to read a file, likeliest first. `name` picks one sheet of a workbook."""
    if data.startswith(_OLD_EXCEL):
        raise InputError.at(
            Place(file), "this workbook is in the old .xls format, or has a password. Save it as .xlsx or .csv."
        )
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(file, data, name)
    if name is not None:
        raise InputError.at(Place(file), "this is a text file, which has no sheets. Leave out 'sheet'.")
    text = decode_table(file, data, encoding, problems or Problems())
    separators = _SEPARATORS
    if stated := _SEPARATOR_LINE.match(text):
        separators, text = stated[1], text[stated.end() - 1 :]
    if '"' in text:
        text = re.sub(r'" +(?=[\t;|,\n]|\Z)', '"', text)
    # A stream over bytes takes a quarter of the memory of one over text.
    encoded = text.encode()
    unquoted = None if '"' in text else encoded
    return [Sheet(file, partial(_text_rows, file, encoded, mark), mark, unquoted=unquoted) for mark in separators]


def _worksheets(file: str, data: bytes, name: str | None) -> list[Sheet]:
    from maintopt.inputs.tables.workbooks import Workbook

    book = Workbook(file, data)
    if name is not None and name not in book.names:
        raise InputError.at(Place(file), f"there is no sheet {quoted(name)}. {suggestion(name, book.names)}")
    names = book.visible_names if name is None else [name]
    if not names:
        raise InputError.at(Place(file), "the workbook has no visible sheet of cells. Unhide the one with the data.")
    return [Sheet(file, partial(book.rows, title), name=title) for title in names]


def _text_rows(file: str, encoded: bytes, separator: str) -> Iterator[Row]:
    stream = io.TextIOWrapper(io.BytesIO(encoded), encoding="utf-8", newline="\n")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
    line, strip = 1, str.strip
    try:
        for cells in reader:
            if reader.line_num != line and _swallows_rows(cells, separator):
                raise csv.Error
            yield line, list(map(strip, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError.at(
            Place(file, line),
            'a quote mark (") that opens a cell in this row does not close it, or the cell is too long. '
            "Remove the quote mark, or put the whole cell in quotes and double those inside it.",
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines is really rows of data, caught between two stray quote marks."""
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(parts) >= max(len(cells), 2) and any(map(is_number, parts)) for parts in inner)
