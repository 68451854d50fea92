"""A CSV or TSV file or a workbook as rows of text cells, before any meaning is given to them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import accumulate, chain, islice
from typing import TYPE_CHECKING, TypeAlias

from maintopt.errors import InputError, Place, Problems, quoted, suggestion
from maintopt.inputs.text import decode_table

if TYPE_CHECKING:
    from maintopt.inputs.workbooks.grid import Grid

Row: TypeAlias = tuple[int, list[str]]
"""The line on which a row starts, and its cells without the spaces around them."""
Batch: TypeAlias = tuple[Sequence[int], list[list[str]]]
"""The lines on which some rows start, and those rows with their spaces still in."""

MAX_ROWS = 10_000_000
MAX_TITLE_ROWS = 100
_MAX_CELL_LENGTH = 1 << 24
_BATCH_BYTES = 1 << 15
_MAX_BATCH_ROWS = 512
_SEPARATORS = "\t;|,"  # A comma is the likeliest to be there for another reason, so it comes last.
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w\n"])"?[ \t;,]*\n', re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a worksheet (with a `name`), or its text split at a `separator`."""

    file: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    name: str | None = None
    batches: Callable[[], Iterator[Batch]] | None = None  # the rows of a text, many at a time
    grid: Callable[[], Grid] | None = None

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


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def open_sheets(
    file: str,
    data: bytes,
    name: str | None = None,
    encoding: str | None = None,
    problems: Problems | None = None,
    *,
    for_matrix: bool = False,
) -> list[Sheet]:
    """The ways to read a file, likeliest first. `name` picks one sheet of a workbook."""
    if is_workbook(data):
        return _worksheets(file, data, name, for_matrix)
    if name is not None:
        raise InputError.at(Place(file), "this is a text file, which has no sheets. Leave out 'sheet'.")
    if len(data) > MAX_ROWS and max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + MAX_TITLE_ROWS:
        raise InputError.at(Place(file), f"a table may have {MAX_ROWS:,} rows. Split this one.")
    text = decode_table(file, data, encoding, problems or Problems())
    separators = _SEPARATORS
    if stated := _SEPARATOR_LINE.match(text):
        separators, text = stated[1], text[stated.end() - 1 :]
    # A stream over bytes takes a quarter of the memory of one over text.
    encoded = text.encode()
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), _MAX_CELL_LENGTH)))

    def sheet(separator: str) -> Sheet:
        batches = partial(_batches, file, encoded, separator)
        return Sheet(file, lambda: chain.from_iterable(map(rows_in, batches())), separator, batches=batches)

    return list(map(sheet, separators))


def rows_in(batch: Batch) -> Iterator[Row]:
    for line, cells in zip(*batch, strict=True):
        yield line, list(map(str.strip, cells))


def _worksheets(file: str, data: bytes, name: str | None, for_matrix: bool) -> list[Sheet]:
    from maintopt.inputs.workbooks.book import Workbook

    book = Workbook(file, data)
    if name is not None and name not in book.names:
        raise InputError.at(Place(file), f"there is no sheet {quoted(name)}. {suggestion(name, book.names)}")
    names = book.visible_names if name is None else [name]
    if not names:
        raise InputError.at(Place(file), "the workbook has no visible sheet of cells. Unhide the one with the data.")

    def sheet(title: str) -> Sheet:
        grid = cache(partial(book.grid, title, repeat_rows=for_matrix))
        return Sheet(file, lambda: grid().rows(), name=title, grid=grid)

    return list(map(sheet, names))


def _batches(file: str, encoded: bytes, separator: str) -> Iterator[Batch]:
    """The text split into rows. Those before a fault are given before it is raised."""
    line, size = 1, min(encoded.count(b"\n", 0, _BATCH_BYTES) + 1, _MAX_BATCH_ROWS)
    for is_tidied in (False, True):
        text = _without_spaces_after_quotes(encoded, separator) if is_tidied else encoded
        stream = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="\n")
        reader = csv.reader(islice(stream, line - 1, None), delimiter=separator, skipinitialspace=True, strict=True)
        first, is_sound = line, True
        while is_sound:
            rows: list[list[str]] = []
            try:
                rows.extend(islice(reader, size))
            except csv.Error:
                is_sound = False
            if is_sound and not rows:
                return
            starts: Sequence[int] = range(line, line + len(rows) + 1)
            if starts[-1] != first + reader.line_num:  # a quoted cell holds line breaks
                starts = list(accumulate(("".join(cells).count("\n") + 1 for cells in rows), initial=line))
            yield starts[:-1], rows
            line = starts[-1]
        if b'" ' not in encoded:
            break
    raise InputError.at(
        Place(file, line),
        'a quote mark (") that opens a cell in this row does not close it, or the cell is too long. '
        "Remove the quote mark, or put the whole cell in quotes and double those inside it.",
    )


def _without_spaces_after_quotes(encoded: bytes, separator: str) -> bytes:
    """Each quoted cell is matched whole, so nothing inside one changes."""
    return re.sub(rb'((?:\A|\n|%s) *+"[^"]*+(?:""[^"]*+)*+") *' % re.escape(separator.encode()), rb"\1", encoded)
