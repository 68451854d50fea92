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

from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing, quoted, suggestion
from maintopt.inputs.cells import is_number
from maintopt.inputs.files import decode_table
from maintopt.inputs.table import OTHER, Columns, Origin, as_yaml, folded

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

_MARKUP = re.compile(r"\s*(?:<[?!]|<html|<[^<>]+>[ \n]*<|MIME-Version:)", re.IGNORECASE)
_RULE = re.compile(r'^(?=.*-{10})(?:[-|+ \t,;]|"[-|+ ]*")++$', re.MULTILINE)  # a lone quote mark may close a cell

# Without one of these columns the answer is another, and no error shows it.
_DECISIVE = ("entry", "event", "count", "last_good", "installed", "after", "size")
# These are close to a wanted name, and no misspelling of it.
ORDINARY_WORDS = {"model", "modem", "code", "node", "country", "county", "account", "amount", "installer", "status"}
ORDINARY_WORDS |= {"estate", "stage", "rate", "update", "costcode", "label", "ageing", "timer"}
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
    if _MARKUP.match(text):
        message = "this is a web page or XML, whatever its name. Open it in a spreadsheet, and save it as .xlsx."
        raise InputError.at(Place(file), message, "not-a-table")
    separators, text = _SEPARATORS, _RULE.sub("", text) if "-" * 10 in text else text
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
    """Rows after `line` are data. `cells` are the header's, and `positions` index them by wanted name.

    The last `joined` of the cells are those of joined tables. `sources` index the cells by the scenario's own words.
    """

    sheet: Sheet
    line: int
    cells: list[str]
    positions: dict[str, int]
    origins: dict[str, Origin] = field(default_factory=dict)
    alternatives: dict[str, tuple[str, ...]] = field(default_factory=dict)
    sources: dict[str, int] = field(default_factory=dict)
    joined: int = 0

    @property
    def place(self) -> Place:
        return Place(self.sheet.file, self.line)

    @property
    def width(self) -> int:
        return len(self.cells) - self.joined

    @property
    def taken(self) -> set[int]:
        return {*self.positions.values(), *self.sources.values()}

    def with_columns(self, labels: Sequence[str]) -> Header:
        """The header with the columns of these labels too, where a label is no wanted name and no header in use."""
        positions, cells = dict(self.positions), self.cells
        exact = {*positions, *(cells[index] for index in positions.values())}
        in_use = set(map(folded, exact))
        further = [label for label in labels if label not in exact and (label in cells or folded(label) not in in_use)]
        _match(cells, {label: label for label in further}, positions)
        return replace(self, positions=positions)


@dataclass(frozen=True)
class Wanted:
    """The columns that are looked for in each row that may be the header.

    `renamed` maps our names to their headers, or to None for those not to be read. `sources` are headers that other
    columns are made from or joined on, each with whether it must be there. `beside` are those of joined tables,
    and `asked` those that rows are picked or grouped by. A file without a header has its columns `listed`.
    """

    columns: Columns
    renamed: Mapping[str, str | None] = field(default_factory=dict)
    sources: Mapping[str, bool] = field(default_factory=dict)
    beside: Sequence[str] = ()
    asked: Sequence[str] = ()
    listed: Sequence[str] | None = None

    @cached_property
    def mapped(self) -> dict[str, str]:
        return {name: label for name, label in self.renamed.items() if label is not None}

    @cached_property
    def plain(self) -> dict[str, str]:
        return {name: name for name in self.columns.names if name not in self.renamed}

    @cached_property
    def needed(self) -> list[str]:
        return list(dict.fromkeys([*(name for name in self.columns.required if name in self.plain), *self.mapped]))

    def lacking(self, header: Header) -> list[str]:
        """The sources that a header must have, and has not."""
        return [label for label, is_needed in self.sources.items() if is_needed and label not in header.sources]

    def score(self, header: Header) -> tuple[int, int]:
        """Minus the number of needed columns that a header lacks, and how many it has of all that are wanted."""
        lacks = sum(name not in header.positions and name not in header.alternatives for name in self.needed)
        return -lacks - len(self.lacking(header)), len(header.positions) + len(header.sources)

    @cached_property
    def keys(self) -> set[str]:
        aliases = (alias for each in self.columns.aliases.values() for alias in each)
        return set(map(_without_unit, [*self.mapped.values(), *self.plain, *aliases, *self.sources]))

    def in_row(self, sheet: Sheet, line: int, cells: list[str]) -> Header:
        header = Header(sheet, line, cells, {}, dict.fromkeys(self.mapped, "mapped"))
        return header if self.keys.isdisjoint(map(_without_unit, cells)) else self.with_joined(self._found(header))

    def with_joined(self, header: Header) -> Header:
        """The header with those of the joined tables after it. Where one comes again, the first wins."""
        if not self.beside:
            return header
        first = dict.fromkeys(map(folded, header.cells), -1)
        more = [cell if first.setdefault(folded(cell), at) == at else "" for at, cell in enumerate(self.beside)]
        return self._found(replace(header, cells=[*header.cells, *more], joined=len(more)))

    def _found(self, header: Header) -> Header:
        cells = header.cells
        _share(cells, self.mapped, header.positions)
        _share(cells, {label: label for label in self.sources}, header.sources)
        _match(cells, self.plain, header.positions)
        for name, aliases in self.columns.aliases.items():
            if name in self.plain and name not in header.positions and name not in header.alternatives:
                keys, taken = set(map(folded, aliases)), set(header.positions.values())
                matches = [at for at, cell in enumerate(cells) if at not in taken and _without_unit(cell) in keys]
                if len(matches) == 1:
                    header.positions[name], header.origins[name] = matches[0], "alias"
                elif matches:
                    header.alternatives[name] = tuple(cells[index] for index in matches)
        _share(cells, {name: name for name in self.columns.required if name in self.plain}, header.positions)
        for name, other in self.columns.stand_ins.items():
            if name in self.needed and name not in header.alternatives and other in header.positions:
                header.positions.setdefault(name, header.positions[other])
        return header


def find_header(sheets: Sequence[Sheet], wanted: Wanted, problems: Diagnostics) -> Header:
    if wanted.listed is not None:
        return _assumed_header(sheets, wanted.listed, wanted, problems)
    headers = [_likeliest_header(sheet, wanted) for sheet in filled_sheets(sheets)]
    header = max(headers, key=lambda header: (*wanted.score(header), width_of(header.cells[: header.width])))
    _refuse_missing(header, wanted)
    _refuse_several([other.sheet for other in headers if other.taken and not wanted.score(other)[0]])
    _check_labels(header, wanted, problems)
    _warn_of_data_above(header, problems)
    return _with_other_columns(header, wanted.columns, problems)


def filled_sheets(sheets: Sequence[Sheet]) -> list[Sheet]:
    if filled := [sheet for sheet in sheets if sheet.head]:
        return filled
    for _ in sheets[0].rows():  # A fault in the first row also leaves no head, and is the better message.
        pass
    raise InputError.at(Place(sheets[0].file), "the file is empty. Export it again.")


def width_of(cells: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _likeliest_header(sheet: Sheet, wanted: Wanted) -> Header:
    best = max((wanted.in_row(sheet, line, cells) for line, cells in sheet.head), key=wanted.score)
    for line, cells in sheet.head:  # A header of two rows has its merged cells in both.
        if line == best.line + 1 and best.taken:
            below = wanted.in_row(sheet, line, cells)
            best = below if (below.positions, below.sources) == (best.positions, best.sources) else best
    if best.taken or best.alternatives:
        return best
    return wanted.with_joined(Header(sheet, *_first_full_row(sheet.head), {}))


def _first_full_row(rows: Sequence[Row]) -> Row:
    """The first row that is not a title: the last without numbers above the data, or else the first with some."""
    first = next((index for index, (_, cells) in enumerate(rows) if any(map(is_number, cells))), 0)
    above = rows[max(first - 1, 0)]
    return above if width_of(above[1]) >= width_of(rows[first][1]) else rows[first]


def unit_of(header: str) -> str:
    """What a header has in brackets at its end."""
    return unit[0][1:-1] if (unit := _UNIT.search(folded(header))) else ""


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


def _share(cells: Sequence[str], wanted: Mapping[str, str], positions: dict[str, int]) -> None:
    """As `_match`, but a header may serve again."""
    for name, label in wanted.items():
        if name not in positions:
            _match(cells, {name: label}, found := dict[str, int]())
            positions.update(found)


def _refuse_missing(header: Header, wanted: Wanted) -> None:
    place, required = header.place, wanted.columns.required
    if lacking := wanted.lacking(header):
        remedy = suggestion(lacking[0], filter(None, header.cells))
        raise InputError.at(place, f"there is no column {listing(lacking)}. {remedy}", "column-lacking", "columns")
    if not (missing := [name for name in wanted.needed if name not in header.positions]):
        return
    if alternatives := header.alternatives.get(missing[0]):
        remedy = f"Say which beside `file`, as in `columns: {{{missing[0]}: {as_yaml(alternatives[0])}}}`."
        raise InputError.at(place, f"the columns {listing(alternatives)} could each be {quoted(missing[0])}. {remedy}")
    if header.positions or not any(map(is_number, header.cells)):
        seen = f"The header has {listing(filter(None, header.cells))}."
        entries = ", ".join(f"{name}: their header" for name in missing)
        constant = "`set: {id: pump}`, as for one machine's log" if "id" in missing else f"`set: {{{missing[0]}: ...}}`"
        remedy = (
            f"Add or rename the column, or map it in the scenario: {{file: ..., columns: {{{entries}}}}}. "
            f"To give every row the same cell, use {constant}."
        )
    else:
        seen = "The file seems to have no header."
        remedy = f"Add one, or name the columns in order: {{file: ..., columns: [{', '.join(required)}]}}."
    labels = listing(wanted.mapped.get(name, name) for name in missing)
    raise InputError.at(place, f"there is no column {labels}. {seen} {remedy}", "column-lacking", "columns")


def _refuse_several(sheets: Sequence[Sheet]) -> None:
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    if len(names) > 1:
        raise InputError.at(
            Place(sheets[0].file),
            f"the sheets {listing(names)} each hold such a table. "
            f"Keep one, or say which in the scenario: {{file: ..., sheet: {names[0]}}}.",
        )


def _check_labels(header: Header, wanted: Wanted, problems: Diagnostics) -> None:
    place, taken, asked = header.place, header.taken, set(map(folded, wanted.asked))
    spare = {folded(cell): cell for index, cell in enumerate(header.cells) if cell and index not in taken}
    for name, label in (wanted.plain | wanted.mapped).items():
        if name not in header.positions:
            check_spelling(place, name, [cell for key, cell in spare.items() if key not in asked], problems)
            continue
        cell = header.cells[header.positions[name]]
        if header.origins.get(name) == "alias":
            label = _without_unit(cell)
        has_unit = folded(cell) != folded(label)
        twins = [twin for key, twin in spare.items() if (_UNIT.sub("", key) if has_unit else key) == folded(label)]
        if twins:
            both = listing([cell, twins[0]])
            problems.error(place, f"two columns, {both}, could be {quoted(name)}. Rename one of them.")


def check_spelling(place: Place, name: str, spare: Sequence[str], problems: Diagnostics) -> None:
    """Report an unused header that may be meant as the column `name`, which the table lacks."""
    for cell in spare if name in _DECISIVE else ():
        if (key := _without_unit(cell)) != "county" and is_slip(key, folded(name)):
            message = (
                f"column {quoted(cell)} is not read, but looks like {quoted(name)}, which would change the answer. Add "
                f"beside `file` `columns: {{{name}: {as_yaml(cell)}}}`; or `columns: {{{name}: null}}` if it is not."
            )
            problems.add(Diagnostic(place, message, "column-misspelt", option="columns"))
            return
    if cells := {folded(cell): cell for cell in spare}:
        from difflib import get_close_matches

        for key in get_close_matches(folded(name), cells.keys() - ORDINARY_WORDS, n=1, cutoff=0.8):
            message = f"column {quoted(cells[key])} is not read. Did you mean {quoted(name)}?"
            problems.warn("column-not-read", place, message, option="columns")


def is_slip(typed: str, word: str) -> bool:
    """Whether it is the word with one letter added, dropped, or changed with its neighbour."""
    shorter, longer = sorted((typed, word), key=len)
    if len(shorter) + 1 == len(longer):
        return any(longer[:at] + longer[at + 1 :] == shorter and letter.isalpha() for at, letter in enumerate(longer))
    swaps = (word[:at] + word[at + 1] + word[at] + word[at + 2 :] for at in range(len(word) - 1))
    return typed != word and typed in swaps


def _warn_of_data_above(header: Header, problems: Diagnostics) -> None:
    for line, cells in header.sheet.head:
        fills_columns = all(index < len(cells) and cells[index] for index in header.taken)
        if line < header.line and fills_columns and any(map(is_number, cells)):
            message = "this row is above the header, so it is not read as data."
            problems.warn("row-not-read", Place(header.sheet.file, line), message)


def _with_other_columns(header: Header, columns: Columns, problems: Diagnostics) -> Header:
    if not columns.others:
        return header
    positions, named = dict(header.positions), set(header.positions.values())
    for index, cell in enumerate(header.cells):
        key = OTHER + cell if cell in columns.names else cell  # it was declined, or another column has its name
        if cell and index not in named and columns.keeps(cell) and positions.setdefault(key, index) != index:
            problems.error(header.place, f"the column {quoted(cell)} comes twice. Rename one of them.")
    return replace(header, positions=dict(sorted(positions.items(), key=lambda entry: entry[1])))


def _assumed_header(sheets: Sequence[Sheet], names: Sequence[str], wanted: Wanted, problems: Diagnostics) -> Header:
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
    positions = {name: index for index, name in enumerate(names, indent) if name in wanted.plain}
    cells = [""] * indent + list(names) + [""] * unnamed
    header = Header(sheet, rows[start][0] - 1, cells, positions, dict.fromkeys(positions, "mapped"))
    _share(cells, {label: label for label in wanted.sources}, header.sources)
    header = wanted.with_joined(header)
    if missing := [name for name in wanted.needed if name not in header.positions]:
        raise InputError.at(Place(sheet.file), f"`columns` lacks {listing(missing)}. List every column, in order.")
    _refuse_missing(header, wanted)
    return _with_other_columns(header, wanted.columns, problems)


def _is_title(cells: Sequence[str], names: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not any(map(is_number, filled)) and (len(filled) < len(names) or folded(filled[0]) == folded(names[0]))


def _count_data_rows(sheet: Sheet, width: int) -> int:
    return sum(len(cells) >= width and any(map(is_number, cells)) for _, cells in sheet.head)
