"""Finding a table in a file: its sheet or separator, its header, and where each wanted column is."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from maintopt.errors import InputError, Place, Problems, listing, quoted
from maintopt.inputs.tables.cell_numbers import is_number
from maintopt.inputs.tables.cells import as_yaml
from maintopt.inputs.tables.columns import Columns, Origin, folded
from maintopt.inputs.tables.sheets import Row, Sheet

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
class Header:
    """Rows after `line` are data. `cells` are the header's, and `positions` index them by wanted name."""

    sheet: Sheet
    line: int
    cells: list[str]
    positions: dict[str, int]
    origins: dict[str, Origin] = field(default_factory=dict)
    rivals: dict[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Wanted:
    columns: Columns
    mapped: Mapping[str, str]  # to their headers, by the scenario
    plain: Mapping[str, str]  # each to its own name

    @property
    def needed(self) -> list[str]:
        return list(dict.fromkeys([*self.columns.required, *self.mapped]))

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
                found = [at for at, cell in enumerate(cells) if at not in taken and _without_unit(cell) in keys]
                if len(found) == 1:
                    header.positions[name], header.origins[name] = found[0], "alias"
                elif found:
                    header.rivals[name] = tuple(cells[at] for at in found)
        return header


def find_header(
    sheets: Sequence[Sheet], columns: Columns, renamed: Mapping[str, str | None], problems: Problems
) -> Header:
    """`renamed` maps wanted names to their headers, or to None for a column that is not to be read."""
    mapped = {name: label for name, label in renamed.items() if label is not None}
    wanted = _Wanted(columns, mapped, {name: name for name in columns.names if name not in renamed})
    needed, labels = wanted.needed, {**wanted.plain, **mapped}
    headers = [_likeliest_header(sheet, wanted) for sheet in filled_sheets(sheets)]
    header = max(headers, key=lambda header: (_found(header, needed), len(header.positions), width_of(header.cells)))
    if missing := [name for name in needed if name not in header.positions]:
        raise _missing_columns(header, missing, labels, columns)
    refuse_rivals([other.sheet for other in headers if _found(other, needed) == len(needed) and other.positions])
    _check_labels(header, labels, problems)
    _warn_of_data_above(header, problems)
    return _with_other_columns(header, columns, problems) if columns.others else header


def with_columns(header: Header, labels: Sequence[str]) -> Header:
    """With the columns that go by these headers too, where a label is no wanted name and no header that is in use."""
    positions = dict(header.positions)
    in_use = {folded(label) for name, at in positions.items() for label in (name, header.cells[at])}
    exact = {*positions, *(header.cells[at] for at in positions.values())}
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


def _found(header: Header, needed: Sequence[str]) -> int:
    return sum(name in header.positions or name in header.rivals for name in needed)


def _likeliest_header(sheet: Sheet, wanted: _Wanted) -> Header:
    def score(header: Header) -> tuple[int, int]:
        return _found(header, wanted.needed), len(header.positions)

    best = max((wanted.in_row(sheet, line, cells) for line, cells in sheet.head), key=score)
    for line, cells in sheet.head:  # A header of two rows has its merged cells in both.
        if (
            line == best.line + 1
            and best.positions
            and (below := wanted.in_row(sheet, line, cells)).positions == best.positions
        ):
            best = below
    return best if best.positions or best.rivals else Header(sheet, *first_full_row(sheet.head), {})


def first_full_row(rows: Sequence[Row]) -> Row:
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
    place = Place(header.sheet.file, header.line)
    if rivals := header.rivals.get(missing[0]):
        remedy = f"Say which beside `file`, as in `columns: {{{missing[0]}: {as_yaml(rivals[0])}}}`."
        return InputError.at(place, f"the columns {listing(rivals)} could each be {quoted(missing[0])}. {remedy}")
    if header.positions or not any(map(is_number, header.cells)):
        found = f"The header has {listing(filter(None, header.cells))}."
        entries = ", ".join(f"{name}: their header" for name in missing)
        remedy = f"Add or rename the column, or map it in the scenario: {{file: ..., columns: {{{entries}}}}}."
    else:
        found = "The file seems to have no header."
        remedy = f"Add one, or name the columns in order: {{file: ..., columns: [{', '.join(columns.required)}]}}."
    return InputError.at(place, f"there is no column {listing(labels[name] for name in missing)}. {found} {remedy}")


def refuse_rivals(sheets: Sequence[Sheet]) -> None:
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
        if header.origins.get(name) == "alias":
            label = _without_unit(cell)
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

        for key in get_close_matches(folded(name), spare.keys() - _ORDINARY_WORDS, n=1, cutoff=0.8):
            problems.warn(place, f"column {quoted(spare[key])} is not read. Did you mean {quoted(name)}?")


def _warn_of_data_above(header: Header, problems: Problems) -> None:
    for line, cells in header.sheet.head:
        fills_columns = all(index < len(cells) and cells[index] for index in header.positions.values())
        if line < header.line and fills_columns and any(map(is_number, cells)):
            problems.warn(Place(header.sheet.file, line), "this row is above the header, so it is not read as data.")


def _with_other_columns(header: Header, columns: Columns, problems: Problems) -> Header:
    names = {index: name for name, index in header.positions.items()}
    positions: dict[str, int] = {}
    for index, cell in enumerate(header.cells):
        if (
            cell
            and (index in names or columns.keeps(cell))
            and positions.setdefault(names.get(index, cell), index) != index
        ):
            problems.error(
                Place(header.sheet.file, header.line), f"the column {quoted(cell)} comes twice. Rename one of them."
            )
    return replace(header, positions=positions)
