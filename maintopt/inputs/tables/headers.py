"""Finding a table in a file: its sheet or separator, its header, and where each wanted column is."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from maintopt.errors import InputError, Place, Problems, listing, quoted
from maintopt.inputs.tables.cell_numbers import is_number
from maintopt.inputs.tables.sheets import Row, Sheet

_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")


@dataclass(frozen=True)
class Columns:
    """The columns that a caller wants.

    With `others`, every further column is kept too, under its own header. `labels` are those that hold names, so
    that an id such as 1.10 is not taken as a sign of the file's decimal mark.
    """

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    others: bool = False
    labels: tuple[str, ...] = ("id", "group", "state", "after")

    @property
    def names(self) -> tuple[str, ...]:
        return self.required + self.optional


@dataclass(frozen=True)
class Header:
    """Rows after `line` are data. `cells` are the header's, and `positions` index them by wanted name."""

    sheet: Sheet
    line: int
    cells: list[str]
    positions: dict[str, int]


def folded(label: str) -> str:
    """A label without the case, spaces and underscores in which headers differ."""
    return re.sub(r"^#|[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", label).casefold())


def find_header(sheets: Sequence[Sheet], columns: Columns, renamed: Mapping[str, str], problems: Problems) -> Header:
    wanted = {name: renamed.get(name, name) for name in (*columns.names, *renamed)}
    needed = list(dict.fromkeys([*columns.required, *renamed]))
    headers = [_likeliest_header(sheet, wanted, needed) for sheet in _filled(sheets)]
    header = max(headers, key=lambda header: (_found(header, needed), len(header.positions), _width(header.cells)))
    if missing := [wanted[name] for name in needed if name not in header.positions]:
        raise _missing_columns(header, missing, columns)
    _refuse_rivals([other.sheet for other in headers if _found(other, needed) == len(needed) and other.positions])
    _check_labels(header, wanted, problems)
    _warn_of_data_above(header, problems)
    return _with_other_columns(header, problems) if columns.others else header


def assume_header(sheets: Sequence[Sheet], names: Sequence[str], columns: Columns, problems: Problems) -> Header:
    """The header of a file that has none, from the names of its columns in order."""
    sheets = _filled(sheets)
    sheet = max(sheets, key=lambda sheet: _count_data_rows(sheet, len(names)))
    _refuse_rivals([other for other in sheets if _count_data_rows(other, len(names))])
    rows = sheet.head
    start = next((index for index, (_, cells) in enumerate(rows) if not _is_title(cells, names)), 0)
    for line, cells in rows[:start]:
        problems.warn(Place(sheet.file, line), f"{listing(filter(None, cells), 4)} is taken as a title, not as data.")
    indent = min(next(index for index, cell in enumerate(cells) if cell) for _, cells in rows[start:])
    width = Counter(_width(cells) for _, cells in rows[start:]).most_common(1)[0][0]
    if width - indent < len(names):
        indent = max(width - len(names), 0)
    if unnamed := max(width - indent - len(names), 0):
        problems.warn(
            Place(sheet.file),
            f"'columns' names {len(names)} columns and the rows have {len(names) + unnamed}. The rest are not read.",
        )
    positions = {name: indent + index for index, name in enumerate(names) if columns.others or name in columns.names}
    return Header(sheet, rows[start][0] - 1, [""] * indent + list(names) + [""] * unnamed, positions)


def _filled(sheets: Sequence[Sheet]) -> list[Sheet]:
    if filled := [sheet for sheet in sheets if sheet.head]:
        return filled
    for _ in sheets[0].rows():  # A fault in the first row also leaves no head, and is the better message.
        pass
    raise InputError.at(Place(sheets[0].file), "the file is empty. Export it again.")


def _width(cells: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _found(header: Header, needed: Sequence[str]) -> int:
    return sum(name in header.positions for name in needed)


def _is_title(cells: Sequence[str], names: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not any(map(is_number, filled)) and (len(filled) < len(names) or folded(filled[0]) == folded(names[0]))


def _count_data_rows(sheet: Sheet, width: int) -> int:
    return sum(len(cells) >= width and any(map(is_number, cells)) for _, cells in sheet.head)


def _likeliest_header(sheet: Sheet, wanted: Mapping[str, str], needed: Sequence[str]) -> Header:
    def score(header: Header) -> tuple[int, int]:
        return _found(header, needed), len(header.positions)

    best = max((Header(sheet, line, cells, _match(cells, wanted)) for line, cells in sheet.head), key=score)
    return best if best.positions else Header(sheet, *_first_full_row(sheet.head), {})


def _first_full_row(rows: Sequence[Row]) -> Row:
    """The first row that is not a title: the last without numbers above the data, or else the first with some."""
    first = next((index for index, (_, cells) in enumerate(rows) if any(map(is_number, cells))), 0)
    above = rows[max(first - 1, 0)]
    return above if _width(above[1]) >= _width(rows[first][1]) else rows[first]


def _match(cells: Sequence[str], wanted: Mapping[str, str]) -> dict[str, int]:
    """Exact headers first, then those in another case, then those with a unit in brackets."""
    positions: dict[str, int] = {}
    for spelling in (str, folded, lambda label: _UNIT.sub("", folded(label))):
        if len(positions) == len(wanted):
            break
        taken = set(positions.values())
        free = {spelling(cell): index for index, cell in reversed(list(enumerate(cells))) if index not in taken}
        for name, label in wanted.items():
            key = label if spelling is str else folded(label)
            if name not in positions and key and key in free:
                positions[name] = free.pop(key)
    return positions


def _missing_columns(header: Header, missing: Sequence[str], columns: Columns) -> InputError:
    if header.positions or not any(map(is_number, header.cells)):
        found = f"The header has {listing(filter(None, header.cells))}."
        remedy = "Add or rename the column, or map it in the scenario: {file: ..., columns: {NAME: their header}}."
    else:
        found = "The file seems to have no header."
        remedy = f"Add one, or name the columns in order: {{file: ..., columns: [{', '.join(columns.required)}]}}."
    return InputError.at(
        Place(header.sheet.file, header.line), f"there is no column {listing(missing)}. {found} {remedy}"
    )


def _refuse_rivals(sheets: Sequence[Sheet]) -> None:
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    if len(names) > 1:
        raise InputError.at(
            Place(sheets[0].file),
            f"the sheets {listing(names)} each hold such a table. "
            f"Keep one, or say which in the scenario: {{file: ..., sheet: {names[0]}}}.",
        )


def _check_labels(header: Header, wanted: Mapping[str, str], problems: Problems) -> None:
    place, taken = Place(header.sheet.file, header.line), set(header.positions.values())
    spare = {folded(cell): cell for index, cell in enumerate(header.cells) if cell and index not in taken}
    for name, label in wanted.items():
        if name not in header.positions:
            _warn_of_misspelling(place, name, spare, problems)
            continue
        cell = header.cells[header.positions[name]]
        has_unit = folded(cell) != folded(label)
        twins = [twin for key, twin in spare.items() if (_UNIT.sub("", key) if has_unit else key) == folded(label)]
        if twins:
            problems.error(
                place, f"two columns, {listing([cell, twins[0]])}, could be {quoted(name)}. Rename one of them."
            )
        elif has_unit:
            problems.warn(
                place, f"column {quoted(cell)} is read as {quoted(name)}, in the scenario's units: none is converted."
            )


def _warn_of_misspelling(place: Place, name: str, spare: Mapping[str, str], problems: Problems) -> None:
    if spare:
        from difflib import get_close_matches

        for key in get_close_matches(folded(name), spare, n=1, cutoff=0.8):
            problems.warn(place, f"column {quoted(spare[key])} is not read. Did you mean {quoted(name)}?")


def _warn_of_data_above(header: Header, problems: Problems) -> None:
    for line, cells in header.sheet.head:
        fills_columns = all(index < len(cells) and cells[index] for index in header.positions.values())
        if line < header.line and fills_columns and any(map(is_number, cells)):
            problems.warn(Place(header.sheet.file, line), "this row is above the header, so it is not read as data.")


def _with_other_columns(header: Header, problems: Problems) -> Header:
    names = {index: name for name, index in header.positions.items()}
    positions: dict[str, int] = {}
    for index, cell in enumerate(header.cells):
        if cell and positions.setdefault(names.get(index, cell), index) != index:
            problems.error(
                Place(header.sheet.file, header.line), f"the column {quoted(cell)} comes twice. Rename one of them."
            )
    return Header(header.sheet, header.line, header.cells, positions)
