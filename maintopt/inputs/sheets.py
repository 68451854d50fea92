"""The rows of a CSV file or a worksheet, which of them is the header, and which column is which."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import accumulate, chain, islice
from typing import TYPE_CHECKING, TypeAlias

from maintopt.errors import Diagnostics, InputError, Place, listing, quoted, suggestion
from maintopt.inputs.cells import is_number
from maintopt.inputs.files import decode_table
from maintopt.inputs.table import Columns, Origin, as_yaml, folded

if TYPE_CHECKING:
    from maintopt.inputs.workbook import CellGrid

Row: TypeAlias = tuple[int, list[str]]
"""The line on which a row starts, and its cells without the spaces around them."""
Batch: TypeAlias = tuple[Sequence[int], list[list[str]]]
"""The lines on which some rows start, and those rows with their spaces still in."""

MAX_ROWS = 10_000_000
_MAX_TITLE_ROWS = 100
_MAX_CELL_LENGTH = 1 << 24
_BATCH_BYTES = 1 << 15
_MAX_BATCH_ROWS = 512
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATORS = "\t;|,"  # A comma is the likeliest to be there for another reason, so it comes last.
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w\n"])"?[ \t;,]*\n', re.IGNORECASE)

# These are close to a wanted name, and no misspelling of it.
_ORDINARY_WORDS = {
    "model",
    "modem",
    "code",
    "node",
    "country",
    "county",
    "account",
    "amount",
    "installer",
    "status",
    "estate",
    "stage",
    "rate",
    "update",
    "costcode",
    "label",
    "ageing",
    "timer",
}
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a worksheet (with a `name`), or its text split at a `separator`."""

    file: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    name: str | None = None
    batches: Callable[[], Iterator[Batch]] | None = None  # the rows of a text, many at a time
    grid: Callable[[], CellGrid] | None = None

    @cached_property
    def head(self) -> list[Row]:
        """The first rows that are not empty. It stops short at a fault, which reading all rows will report."""
        rows: list[Row] = []
        try:
            for row in islice((row for row in self.rows() if any(row[1])), _MAX_TITLE_ROWS + 1):
                rows.append(row)
        except InputError:
            if self.separator is None:
                raise
        return rows


def open_sheets(
    file: str,
    data: bytes,
    name: str | None = None,
    encoding: str | None = None,
    problems: Diagnostics | None = None,
    *,
    for_matrix: bool = False,
) -> list[Sheet]:
    """The ways to read a file, likeliest first. `name` picks one sheet of a workbook."""
    if data.startswith(_WORKBOOK_SIGNATURES):
        return _worksheets(file, data, name, for_matrix)
    if name is not None:
        raise InputError.at(Place(file), "this is a text file, which has no sheets. Leave out 'sheet'.")
    if len(data) > MAX_ROWS and max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + _MAX_TITLE_ROWS:
        raise InputError.at(Place(file), f"a table may have {MAX_ROWS:,} rows. Split this one.")
    text = decode_table(file, data, encoding, problems or Diagnostics())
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


def padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _worksheets(file: str, data: bytes, name: str | None, for_matrix: bool) -> list[Sheet]:
    from maintopt.inputs.workbook import Workbook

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


@dataclass(frozen=True)
class Header:
    """Rows after `line` are data. `cells` are the header's, and `positions` index them by wanted name."""

    sheet: Sheet
    line: int
    cells: list[str]
    positions: dict[str, int]
    origins: dict[str, Origin] = field(default_factory=dict)
    alternatives: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def place(self) -> Place:
        return Place(self.sheet.file, self.line)


@dataclass(frozen=True)
class _Wanted:
    """The columns that are looked for in each row that may be the header."""

    columns: Columns
    mapped: Mapping[str, str]  # to their headers, by the scenario
    plain: Mapping[str, str]  # each to its own name

    @property
    def needed(self) -> list[str]:
        return list(dict.fromkeys([*self.columns.required, *self.mapped]))

    def score(self, header: Header) -> tuple[int, int]:
        """How many of the needed columns a header has, and how many of all that are wanted."""
        found = sum(name in header.positions or name in header.alternatives for name in self.needed)
        return found, len(header.positions)

    @cached_property
    def keys(self) -> set[str]:
        aliases = (alias for each in self.columns.aliases.values() for alias in each)
        return set(map(_without_unit, [*self.mapped.values(), *self.plain, *aliases]))

    def in_row(self, sheet: Sheet, line: int, cells: list[str]) -> Header:
        header = Header(sheet, line, cells, {}, dict.fromkeys(self.mapped, "mapped"))
        if self.keys.isdisjoint(map(_without_unit, cells)):
            return header
        for labels in (self.mapped, self.plain):
            _match(cells, labels, header.positions)
        for name, aliases in self.columns.aliases.items():
            if name in self.plain and name not in header.positions:
                keys, taken = set(map(folded, aliases)), set(header.positions.values())
                matches = [
                    index for index, cell in enumerate(cells) if index not in taken and _without_unit(cell) in keys
                ]
                if len(matches) == 1:
                    header.positions[name], header.origins[name] = matches[0], "alias"
                elif matches:
                    header.alternatives[name] = tuple(cells[index] for index in matches)
        return header


def find_header(
    sheets: Sequence[Sheet], columns: Columns, renamed: Mapping[str, str | None], problems: Diagnostics
) -> Header:
    """The header of the table. `renamed` maps wanted names to their headers, or to None for those not to be read."""
    mapped = {name: label for name, label in renamed.items() if label is not None}
    wanted = _Wanted(columns, mapped, {name: name for name in columns.names if name not in renamed})
    needed, labels = wanted.needed, {**wanted.plain, **mapped}
    headers = [_likeliest_header(sheet, wanted) for sheet in filled_sheets(sheets)]
    header = max(headers, key=lambda header: (*wanted.score(header), width_of(header.cells)))
    if missing := [name for name in needed if name not in header.positions]:
        raise _missing_columns(header, missing, labels, columns)
    _refuse_several([other.sheet for other in headers if wanted.score(other)[0] == len(needed) and other.positions])
    _check_labels(header, labels, problems)
    _warn_of_data_above(header, problems)
    return _with_other_columns(header, columns, problems) if columns.others else header


def with_columns(header: Header, labels: Sequence[str]) -> Header:
    """The header with the columns of these labels too, where a label is no wanted name and no header in use."""
    positions = dict(header.positions)
    in_use = {folded(label) for name, index in positions.items() for label in (name, header.cells[index])}
    exact = {*positions, *(header.cells[index] for index in positions.values())}
    further = [
        label for label in labels if label not in exact and (label in header.cells or folded(label) not in in_use)
    ]
    _match(header.cells, {label: label for label in further}, positions)
    return replace(header, positions=positions)


def filled_sheets(sheets: Sequence[Sheet]) -> list[Sheet]:
    if filled := [sheet for sheet in sheets if sheet.head]:
        return filled
    for _ in sheets[0].rows():  # A fault in the first row also leaves no head, and is the better message.
        pass
    raise InputError.at(Place(sheets[0].file), "the file is empty. Export it again.")


def width_of(cells: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _likeliest_header(sheet: Sheet, wanted: _Wanted) -> Header:
    best = max((wanted.in_row(sheet, line, cells) for line, cells in sheet.head), key=wanted.score)
    for line, cells in sheet.head:  # A header of two rows has its merged cells in both.
        if line == best.line + 1 and best.positions:
            below = wanted.in_row(sheet, line, cells)
            best = below if below.positions == best.positions else best
    return best if best.positions or best.alternatives else Header(sheet, *_first_full_row(sheet.head), {})


def _first_full_row(rows: Sequence[Row]) -> Row:
    """The first row that is not a title: the last without numbers above the data, or else the first with some."""
    first = next((index for index, (_, cells) in enumerate(rows) if any(map(is_number, cells))), 0)
    above = rows[max(first - 1, 0)]
    return above if width_of(above[1]) >= width_of(rows[first][1]) else rows[first]


def _without_unit(label: str) -> str:
    return _UNIT.sub("", key) if (key := folded(label)).endswith((")", "]")) else key


def _match(cells: Sequence[str], wanted: Mapping[str, str], positions: dict[str, int]) -> None:
    """Add to `positions`: exact headers first, then those in another case, then those with a unit in brackets."""
    for spelling in (str, folded, _without_unit):
        if wanted.keys() <= positions.keys():
            break
        taken = set(positions.values())
        free = {spelling(cell): index for index, cell in reversed(list(enumerate(cells))) if index not in taken}
        for name, label in wanted.items():
            key = label if spelling is str else folded(label)
            if name not in positions and key and key in free:
                positions[name] = free.pop(key)


def _missing_columns(header: Header, missing: Sequence[str], labels: Mapping[str, str], columns: Columns) -> InputError:
    place = header.place
    if alternatives := header.alternatives.get(missing[0]):
        remedy = f"Say which beside `file`, as in `columns: {{{missing[0]}: {as_yaml(alternatives[0])}}}`."
        return InputError.at(place, f"the columns {listing(alternatives)} could each be {quoted(missing[0])}. {remedy}")
    if header.positions or not any(map(is_number, header.cells)):
        seen = f"The header has {listing(filter(None, header.cells))}."
        entries = ", ".join(f"{name}: their header" for name in missing)
        remedy = f"Add or rename the column, or map it in the scenario: {{file: ..., columns: {{{entries}}}}}."
    else:
        seen = "The file seems to have no header."
        remedy = f"Add one, or name the columns in order: {{file: ..., columns: [{', '.join(columns.required)}]}}."
    return InputError.at(place, f"there is no column {listing(labels[name] for name in missing)}. {seen} {remedy}")


def _refuse_several(sheets: Sequence[Sheet]) -> None:
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    if len(names) > 1:
        raise InputError.at(
            Place(sheets[0].file),
            f"the sheets {listing(names)} each hold such a table. "
            f"Keep one, or say which in the scenario: {{file: ..., sheet: {names[0]}}}.",
        )


def _check_labels(header: Header, wanted: Mapping[str, str], problems: Diagnostics) -> None:
    place, taken = header.place, set(header.positions.values())
    spare = {folded(cell): cell for index, cell in enumerate(header.cells) if cell and index not in taken}
    for name, label in wanted.items():
        if name not in header.positions:
            _warn_of_misspelling(place, name, spare, problems)
            continue
        cell = header.cells[header.positions[name]]
        if header.origins.get(name) == "alias":
            label = _without_unit(cell)
        has_unit = folded(cell) != folded(label)
        twins = [twin for key, twin in spare.items() if (_UNIT.sub("", key) if has_unit else key) == folded(label)]
        if twins:
            problems.error(
                place, f"two columns, {listing([cell, twins[0]])}, could be {quoted(name)}. Rename one of them."
            )
        elif has_unit:
            message = f"column {quoted(cell)} is read as {quoted(name)}, in the scenario's units: none is converted."
            problems.warn("unit-in-header", place, message)


def _warn_of_misspelling(place: Place, name: str, spare: Mapping[str, str], problems: Diagnostics) -> None:
    if spare:
        from difflib import get_close_matches

        for key in get_close_matches(folded(name), spare.keys() - _ORDINARY_WORDS, n=1, cutoff=0.8):
            message = f"column {quoted(spare[key])} is not read. Did you mean {quoted(name)}?"
            problems.warn("column-not-read", place, message, option="columns")


def _warn_of_data_above(header: Header, problems: Diagnostics) -> None:
    for line, cells in header.sheet.head:
        fills_columns = all(index < len(cells) and cells[index] for index in header.positions.values())
        if line < header.line and fills_columns and any(map(is_number, cells)):
            message = "this row is above the header, so it is not read as data."
            problems.warn("row-not-read", Place(header.sheet.file, line), message)


def _with_other_columns(header: Header, columns: Columns, problems: Diagnostics) -> Header:
    names = {index: name for name, index in header.positions.items()}
    positions: dict[str, int] = {}
    for index, cell in enumerate(header.cells):
        is_kept = cell and (index in names or columns.keeps(cell))
        if is_kept and positions.setdefault(names.get(index, cell), index) != index:
            problems.error(header.place, f"the column {quoted(cell)} comes twice. Rename one of them.")
    return replace(header, positions=positions)


def assume_header(sheets: Sequence[Sheet], names: Sequence[str], columns: Columns, problems: Diagnostics) -> Header:
    """The header of a file that has none, from the names of its columns in order."""
    sheets = filled_sheets(sheets)
    sheet = max(sheets, key=lambda sheet: _count_data_rows(sheet, len(names)))
    _refuse_several([other for other in sheets if _count_data_rows(other, len(names))])
    rows = sheet.head
    start = next((index for index, (_, cells) in enumerate(rows) if not _is_title(cells, names)), 0)
    for line, cells in rows[:start]:
        message = f"{listing(filter(None, cells), 4)} is taken as a title, not as data."
        problems.warn("row-not-read", Place(sheet.file, line), message)
    indent = min(next(index for index, cell in enumerate(cells) if cell) for _, cells in rows[start:])
    width = Counter(width_of(cells) for _, cells in rows[start:]).most_common(1)[0][0]
    if width - indent < len(names):
        indent = max(width - len(names), 0)
    if unnamed := max(width - indent - len(names), 0):
        message = f"'columns' names {len(names)} columns and the rows have {len(names) + unnamed}."
        problems.warn("column-not-read", Place(sheet.file), f"{message} The rest are not read.", option="columns")
    positions = {
        name: index for index, name in enumerate(names, indent) if columns.keeps(name) or name in columns.names
    }
    cells = [""] * indent + list(names) + [""] * unnamed
    return Header(sheet, rows[start][0] - 1, cells, positions, dict.fromkeys(positions, "mapped"))


def _is_title(cells: Sequence[str], names: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not any(map(is_number, filled)) and (len(filled) < len(names) or folded(filled[0]) == folded(names[0]))


def _count_data_rows(sheet: Sheet, width: int) -> int:
    return sum(len(cells) >= width and any(map(is_number, cells)) for _, cells in sheet.head)
