"""A table of text by column, with the file and line of each row, and its columns as numbers or known names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import (
    INVALID_INPUT,
    Diagnostic,
    InputError,
    Place,
    listing,
    nearest_name,
    quoted,
    some_lines,
    suggestion,
)
from maintopt.inputs.cells import (
    Readings,
    currencies,
    decimal_mark,
    is_number,
    read_cells,
    suggests_thousands,
    two_readings,
    why_not_a_number,
)

Origin: TypeAlias = Literal["header", "alias", "mapped", "periods", "made", "absent"]
AMBIGUOUS_DATE = "ambiguous-date-order"

_UNSEEN = {0xA0: " ", 0x2007: " ", 0x2009: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}
ID_HEADERS = ("unit", "asset", "equipment", "machine", "tag", "serial")

NAMES = ("id", "group", "component", "type", "mode")
TIMES = ("time", "entry", "last_good", "age", "seen", "date", "installed")  # these may be dates
# No header holds these, so a key that starts with one is none of our names.
SOURCE, OTHER = "\0", "\1"  # a column that others are made from or joined on, and any further one
LINES_PER_FILE = np.int64(1 << 32)  # the lines of stacked files are numbered on, in steps of this

_MAX_CODES_SHOWN = 8
_CELLS_SAMPLED = 20
_MAX_FILES_NAMED = 3
_STATE_THE_MARK = "Save the numbers without thousands marks, or add `decimal: point` or `decimal: comma` beside `file`."
_RUNS = re.compile(r"[1-9]\d*|0(?!\d)|[^\s0-9!-/:-@\[-`{-~\u2010-\u2015]+", re.ASCII)
_BARE = re.compile(r"\w([\w ./+-]*\w)?")


@dataclass(frozen=True)
class Columns:
    """The columns that a caller wants.

    `aliases` are other headers under which a column is taken, if none has its own name. `also` must be there, and go
    by a wanted name or by their header. `others` keeps further columns under their own headers: all of them, or those
    whose header it accepts. `labels` hold names, so that an id such as 1.10 is no sign of the file's decimal mark.
    """

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    others: bool | Callable[[str], bool] = False
    labels: tuple[str, ...] = ("id", "group", "state", "after", "component", "type", "mode")
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    also: tuple[str, ...] = ()
    tested: tuple[str, ...] = ()  # as `also`, for columns that only a condition looks at, whatever they hold
    wide: tuple[str, str] | None = None  # a time and a value, for which a column per year or date may stand
    has_column_per_unit: bool = False  # or a column per unit may stand for that value and the id
    stand_ins: Mapping[str, str] = field(default_factory=dict)  # for a required column that is not there, another
    times: tuple[str, ...] = ()  # are converted to the time unit, as the `TIMES` are
    drops_repeats: bool = False  # rows that are alike in every column count once
    merges_ids: bool = False  # in judging that, spellings of an id are one
    may_be_times: bool = False  # any of them is converted, if its header has a calendar unit in brackets
    everything: bool = False  # also the unused columns, with or without a header

    @classmethod
    def named_by(cls, parameters: Collection[str]) -> Columns:
        """A column for any of these, and all others. Headers match in any case, unless that confuses t with T."""
        loose = list(map(folded, parameters))
        return cls(optional=tuple(name for name in parameters if loose.count(folded(name)) == 1), others=True)

    @property
    def names(self) -> tuple[str, ...]:
        return self.required + self.optional

    def keeps(self, header: str) -> bool:
        return self.others(header) if callable(self.others) else self.others


@dataclass(frozen=True)
class Column:
    """Row `r` holds `distinct[codes[r]]`. Cells repeat, so this saves memory, and each is parsed only once.

    `distinct` is in the order of first appearance. `recoded` marks the rows whose cell is a result of `values`.
    Its numbers are multiplied by `scale`, which converts the unit in its header.
    """

    header: str
    distinct: Sequence[str]
    codes: Ints
    origin: Origin = "header"
    recoded: Mask | None = None
    scale: float = 1.0
    joined_from: str = ""

    def __getitem__(self, row: int) -> str:
        return self.distinct[self.codes[row]]

    def holding(self, accepts: Callable[[str], bool]) -> Mask:
        """The rows whose cell is accepted."""
        return np.fromiter(map(accepts, self.distinct), bool, len(self.distinct))[self.codes]

    def looks_like_one_of(self, parameters: Iterable[str]) -> bool:
        """Whether it was probably meant as a parameter: it is named much like one, or is mostly numbers."""
        cells = [cell for cell in self.distinct[:_CELLS_SAMPLED] if cell]
        return nearest_name(self.header, parameters) is not None or 2 * sum(map(is_number, cells)) > len(cells)

    def cells_in(self, rows: Mask, most: int) -> list[str]:
        """The first few different cells of these rows."""
        return [self.distinct[code] for code in np.unique(self.codes[rows])[:most]]

    def take(self, rows: Ints | Mask | slice) -> Column:
        kept, first, codes = np.unique(self.codes[rows], return_index=True, return_inverse=True)
        order = np.argsort(first)
        return replace(
            self,
            distinct=list(map(self.distinct.__getitem__, kept[order].tolist())),
            codes=np.argsort(order).astype(np.int32)[codes],
            recoded=None if self.recoded is None else self.recoded[rows],
        )

    def unified(self) -> Column:
        """The column with cells that look alike all spelt as the plainest of them."""
        if "".join(self.distinct).isascii():
            return self
        first = {cell: cell for cell in self.distinct if as_seen(cell) == cell}
        others = {cell: kept for cell in self.distinct if (kept := first.setdefault(as_seen(cell), cell)) != cell}
        return self.respelt(others) if others else self

    def recode(self, ours: Mapping[str, str]) -> Column:
        """As `respelt`, with the replaced rows marked as `recoded`."""
        recoded = self.holding(ours.__contains__)
        return replace(self.respelt(ours), recoded=recoded if self.recoded is None else recoded | self.recoded)

    def respelt(self, ours: Mapping[str, str]) -> Column:
        """The column with each cell that is a key of `ours` replaced."""
        return replace(self, distinct=[ours.get(cell, cell) for cell in self.distinct]).merged()

    def merged(self, key: Callable[[str], Hashable] = str) -> Column:
        """The column with one entry in `distinct`, the first, for all the cells that share a key."""
        numbering: dict[Hashable, int] = {}
        codes = np.array([numbering.setdefault(each, len(numbering)) for each in map(key, self.distinct)], np.int32)
        firsts = np.unique(codes, return_index=True)[1].tolist()
        return replace(self, distinct=[self.distinct[first] for first in firsts], codes=codes[self.codes])


@dataclass(frozen=True, eq=False)
class Rows:
    """The file and line that each record came from. `file` names the whole table, which may be several `files`."""

    file: str
    lines: Ints
    files: tuple[str, ...] = ()

    def __getitem__(self, chosen: Ints | Mask | slice) -> Rows:
        return Rows(self.file, self.lines[chosen], self.files)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def place(self) -> Place:
        """That of the first line."""
        return self.place_of(int(self.lines.argmin())) if len(self) else Place(self.file)

    def place_of(self, row: int) -> Place:
        index, line = map(int, divmod(self.lines[row], LINES_PER_FILE))
        return Place(self.files[index] if self.files else self.file, line or None)

    def line(self, row: int) -> str:
        """One row in words, such as `line 7`, or `line 7 of north.csv` where there are several files."""
        place = self.place_of(row)
        return f"line {place.line or 0}" + (f" of {place.file}" if self.files else "")

    def __str__(self) -> str:
        lines = np.unique(self.lines)
        if not self.files:
            return some_lines(lines)
        index, lines = np.divmod(lines, LINES_PER_FILE)
        files = np.unique(index)
        named = [f"{some_lines(lines[index == each])} of {self.files[each]}" for each in files[:_MAX_FILES_NAMED]]
        return "; ".join(named) + ("; and others" if len(files) > len(named) else "")


@dataclass(frozen=True, slots=True)
class Ambiguity(Diagnostic):
    """The fault of a cell with two readings, which `doubt` gives. Setting `option` to one of `choices` mends it."""

    doubt: str = ""
    choices: tuple[str, ...] = ()


class Rereading:
    """The same table with its unused columns too, read when first asked for. A pickle leaves the file behind."""

    def __init__(self, read: Callable[[], DataTable] | None = None) -> None:
        self._read = read

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Rereading, ()

    @cached_property
    def table(self) -> DataTable | None:
        try:
            return self._read() if self._read else None
        except InputError:  # such as a header that comes twice, which must not cost the answer
            return None


@dataclass(frozen=True)
class DataTable:
    """A table as read. Rows count from 0. A method that finds bad cells raises an InputError, one for the column."""

    file: str
    lines: Ints
    columns: Mapping[str, Column]
    warnings: tuple[Diagnostic, ...] = ()
    labels: tuple[str, ...] = ()
    separator: str | None = None
    decimal: str | None = None
    in_place: bool = False
    date_format: str | None = None
    notes: tuple[str, ...] = ()
    unused: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by header, the cells of the first rows
    consulted: frozenset[str] = frozenset()  # the headers that `where`, `join` or a computed column read
    alternatives: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by name, if several aliases are there
    declined: tuple[str, ...] = ()  # by `columns: {name: null}`
    left_out: Ints = field(default_factory=lambda: np.empty(0, np.int32))  # the lines that `where` did not keep
    left_out_by: Mapping[str, Mask] = field(default_factory=dict, repr=False)  # by name, the rows of `whole` it fails
    latest_days: list[float] = field(default_factory=list, repr=False)  # of each date column that has been read
    files: tuple[str, ...] = ()  # if several are stacked; `file` then names them all
    parts: Mapping[int, DataTable] = field(default_factory=dict, repr=False)  # by number, each of `files`, whole
    ceilings: Mapping[str, float] = field(default_factory=dict)  # by name, the `max` of `where`
    taken_from: DataTable | None = field(default=None, repr=False)
    taken_rows: Ints | None = field(default=None, repr=False)
    parsed: Any = field(default=None, repr=False, compare=False)  # what a reader made of it, for its groups to share
    rereading: Rereading = field(default_factory=Rereading, repr=False, compare=False)
    date_readings: dict[str, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)
    _numbers: dict[str, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def whole(self) -> DataTable:
        """The table before `where` and `take`."""
        return self if self.taken_from is None else self.taken_from

    @property
    def positions(self) -> Ints:
        """Each row's place in the `whole`."""
        return np.arange(len(self), dtype=np.int32) if self.taken_rows is None else self.taken_rows

    @property
    def rows(self) -> Rows:
        return Rows(self.file, self.lines, self.files)

    def place(self, row: int) -> Place:
        return self.rows.place_of(row)

    def headers(self, wanted: Columns) -> tuple[set[str], set[str]]:
        """Those that have a part in it; and those that are `unused`, or only carried."""
        read = {each.header for name, each in self.columns.items() if name in wanted.names or not wanted.others}
        read |= self.consulted
        return read, {*self.unused, *(each.header for each in self.columns.values())} - read

    def with_warning(self, code: str, place: Place, message: str) -> DataTable:
        return replace(self, warnings=(*self.warnings, Diagnostic.warning(code, place, message)))

    def with_note(self, note: str) -> DataTable:
        return replace(self, notes=(*self.notes, note))

    def with_columns(self, columns: Mapping[str, Column]) -> DataTable:
        return replace(self, columns={**self.columns, **columns})

    def by_file(self, name: str, read: Callable[[DataTable], Floats]) -> Floats:
        """What `read` makes of a column in each stacked file, which has its own way to write numbers and dates."""
        values, files = np.empty(len(self)), self.lines // LINES_PER_FILE
        order = np.argsort(files, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(files[order])) + 1) if len(self) else ():
            part, cells = self.parts[files[rows[0]]], self.columns[name].take(rows)
            column = replace(part.columns[name], distinct=cells.distinct, codes=cells.codes, recoded=cells.recoded)
            values[rows] = read(replace(part, lines=self.lines[rows], columns={name: column}, taken_from=part))
        return values

    def key(self, label: str) -> str:
        """The key in `columns` of a column that goes by our name or by its header."""
        for spelling in (str, folded):
            by_header = {spelling(column.header): name for name, column in self.columns.items()}
            if name := (by_header | {spelling(name): name for name in self.columns}).get(spelling(label)):
                return name
        if folded(label) in map(folded, self.unused):
            message = f"column {quoted(label)} is not used. Map it beside `file`, with `columns: {{NAME: ...}}`."
            raise InputError.at(Place(self.file), message)
        headers = [column.header for column in self.columns.values()]
        remedy = suggestion(label, filter(str.isprintable, dict.fromkeys([*headers, *self.columns, *self.unused])))
        if self.files and not self.parts:
            remedy += f" This file's item under `file` can give its rows one cell: `set: {{{as_yaml(label)}: ...}}`."
        raise InputError.at(Place(self.file), f"there is no column {quoted(label)}. {remedy}")

    def require(self, name: str, why: str) -> Column:
        """An optional column that turns out to be needed. `why` is a clause, such as "each machine has a history"."""
        if name in self.columns:
            return self.columns[name]
        fault, header = f"there is no column {quoted(name)}", "YOUR HEADER"
        if alternatives := self.alternatives.get(name):
            fault, header = f"{listing(alternatives)} could each be {quoted(name)}", as_yaml(alternatives[0])
        remedy = f"Name it beside `file`, as in `columns: {{{name}: {header}}}`."
        raise InputError.at(Place(self.file), f"{why}, but {fault}. {remedy}")

    def unused_cells(self, *, of_whole: bool = False) -> list[Column]:
        """The columns of the file that were not read, in its own rows or the whole's; none if they cannot be had."""
        if not self.unused or (full := self.rereading.table) is None:
            return []
        full, lines = (full.whole, self.whole.lines) if of_whole else (full, self.lines)
        rows = np.minimum(np.searchsorted(full.lines, lines), len(full) - 1)
        if not np.array_equal(full.lines[rows], lines):
            return []
        unused = (each for each in full.columns.values() if folded(each.header) in map(folded, self.unused))
        return [replace(each, codes=each.codes[rows], recoded=None) for each in unused]

    def take(self, rows: Ints | Mask) -> DataTable:
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        lines, positions = self.lines[rows], self.positions[rows]
        return replace(self, lines=lines, columns=columns, taken_from=self.whole, taken_rows=positions)

    def refuse(
        self,
        name: str,
        rows: Mask,
        cause: Callable[[int], str],
        code: str = INVALID_INPUT,
        option: str | None = None,
        *,
        codes: bool = False,
    ) -> None:
        """Raise an InputError if any of `rows` is set. `cause(row)` gives the first cell's fault and the remedy.

        With `codes`, the fault lies in what the cells say, so the message shows the keys that would mend it.
        """
        if np.any(rows):
            first = int(np.argmax(rows))
            raise InputError.at(self.place(first), self._fault(name, rows, cause(first), codes=codes), code, option)

    def _fault(self, name: str, rows: Mask, cause: str, *, codes: bool) -> str:
        column, lines = self.columns[name], self.rows[np.flatnonzero(rows)]
        own = self.parts.get(lines.lines[0] // LINES_PER_FILE, self).columns.get(name, column)
        message = f"column {quoted(own.header)}{f' of {own.joined_from}' if own.joined_from else ''}: {cause}"
        if len(lines) > 1:
            cells = column.cells_in(rows, _MAX_CODES_SHOWN + 1)
            held = f": {listing(cells, _MAX_CODES_SHOWN)}" if len(cells) > 1 else ""
            message += f" There are {len(lines):,} such cells ({lines}){held}."
        return message + _mending_keys(name.lstrip(SOURCE), column, rows) if codes and not self.in_place else message

    def texts(self, name: str) -> list[str]:
        """The cells as typed, without the spaces around them. An empty cell is ''."""
        column = self.columns[name]
        return list(map(column.distinct.__getitem__, column.codes.tolist()))

    def blanks(self, name: str) -> Mask:
        column = self.columns[name]
        return column.codes == (column.distinct.index("") if "" in column.distinct else -1)

    def ids(self, name: str) -> Sequence[str]:
        """The cells of a column that must name each row once."""
        column, blank = self.columns[name], self.blanks(name)
        if len(column.distinct) < len(self) or blank.any():
            first_row = np.unique(column.codes, return_index=True)[1][column.codes]

            def cause(row: int) -> str:
                if blank[row]:
                    return "the cell is empty. Give the row a name of its own."
                first = self.rows.line(first_row[row])
                return f"{quoted(column[row])} is a duplicate: it is also on {first}. Remove or rename one."

            self.refuse(name, blank | (first_row != np.arange(len(self))), cause)
        return column.distinct

    def indices(self, name: str, known: Sequence[str], what: str, *, blank: int | None = None) -> Ints:
        """Each cell's position among the `known` names of a `what` (such as "group"); `blank` for an empty cell."""
        column = self.columns[name]
        indices = np.array(_positions(column.distinct, known), dtype=np.int32)[column.codes]
        allowed = self.blanks(name) & (blank is not None)

        def cause(row: int) -> str:
            fault = f"unknown {what} {quoted(column[row])}" if column[row] else "the cell is empty"
            return f"{fault}. {suggestion(column[row], known)}"

        self.refuse(name, (indices < 0) & ~allowed, cause, codes=True)
        return indices if blank is None else np.where(allowed, blank, indices)

    def numbers(self, name: str, *, blank: float | None = None) -> Floats:
        """The column as finite numbers. An empty cell is `blank` (which may be NaN), or else a fault."""
        column = self.columns[name]
        if self.parts:
            self._refuse_currencies(name)
            return self.by_file(name, lambda part: part.numbers(name, blank=blank))
        values = self.loose_numbers(name) * column.scale
        allowed = self.blanks(name) & (blank is not None)
        if (bad := np.isnan(values) & ~allowed).any():
            cell, place = column[row := int(bad.argmax())], self.place(row)
            is_code = not re.search(r"\d|^=", cell)
            message = self._fault(name, bad, why_not_a_number(cell, _STATE_THE_MARK), codes=is_code)
            if doubt := two_readings(cell):
                code, marks = "ambiguous-decimal-mark", ("point", "comma")
                raise InputError([Ambiguity(place, message, code, "error", "decimal", doubt, marks)])
            raise InputError.at(place, message)
        return values if blank is None else np.where(allowed, blank, values)

    def loose_numbers(self, name: str) -> Floats:
        """A column of one file as it stands, with NaN for each cell that is no clear number."""
        return self.distinct_numbers(name)[self.columns[name].codes]

    def distinct_numbers(self, name: str) -> Floats:
        if name not in self._numbers:
            self._refuse_currencies(name)
            readings = read_cells(self.columns[name].distinct)
            # The cells of a joined column that its own file could settle have been settled.
            is_open = readings.ambiguous.any() and not self.columns[name].joined_from
            self._numbers[name] = readings.values(self._decimal_mark(name, readings) if is_open else None)
        return self._numbers[name]

    def _refuse_currencies(self, name: str) -> None:
        column = self.columns[name]
        if len(signs := currencies(column.distinct)) > 1:
            message = f"column {quoted(column.header)} mixes {listing(signs)}. Use one currency."
            raise InputError.at(Place(self.file), message)

    def _decimal_mark(self, name: str, readings: Readings) -> str | None:
        """The mark as stated; or as this column's cells show, or the other columns'; or as the separator implies."""
        if self.decimal is not None:
            return self.decimal
        whole = self.whole
        marks = readings.marks or whole._marks_in([name]) or whole._marks_in(set(whole.columns) - {name, *self.labels})
        may_be_thousands = not marks and suggests_thousands(whole.columns[name].distinct)
        return decimal_mark(marks, readings, self.separator, may_be_thousands)

    def _marks_in(self, names: Iterable[str]) -> set[str]:
        return set().union(*(read_cells(self.columns[name].distinct).marks for name in names))


def as_seen(cell: str) -> str:
    """One spelling for cells that look alike: an accent may be saved in two ways, and a space in several."""
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_UNSEEN))


@lru_cache(maxsize=4096)
def folded(label: str) -> str:
    """A label without the case, spaces and underscores in which headers differ."""
    return re.sub(r"^#|[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", label).casefold())


def id_key(cell: str) -> str:
    """What spellings of one id share: its runs of letters and of digits, without case and leading zeros.

    So P-01 is p1, but 1-23 is not 12-3. A cell with no such run is its own key.
    """
    return " ".join(_RUNS.findall(as_seen(cell).casefold())) or cell


def positions_by(spelling: Callable[[str], Hashable], names: Iterable[str]) -> dict[Hashable, int]:
    """The position of each name by a looser spelling of it; -1 where several names share that."""
    positions: dict[Hashable, int] = {}
    for index, key in enumerate(map(spelling, names)):
        positions[key] = -1 if key in positions else index
    return positions


def as_yaml(text: str) -> str:
    """A header or cell as it must be typed in a scenario."""
    if _BARE.fullmatch(text) and text != "null":
        return text
    import json

    # JSON would spell an emoji as two halves, which YAML refuses.
    typed = json.dumps(text, ensure_ascii=False)
    return "".join(sign if sign.isprintable() else sign.encode("unicode_escape").decode() for sign in typed)


def whole_number(label: str) -> str:
    """`7` for `7.0`, as a column with gaps is saved by pandas."""
    whole = re.fullmatch(r"(-?\d+)[.,]00?", label)
    return whole[1] if whole else label


def _mending_keys(name: str, column: Column, bad: Mask) -> str:
    wrong, right = (column.cells_in(rows, _MAX_CODES_SHOWN + 1) for rows in (bad, ~bad))
    if len(wrong) > _MAX_CODES_SHOWN:
        wrong = wrong[:3]
    entries = ", ".join(f"{as_yaml(cell[:60])}: ..." for cell in wrong)
    keys = f" Beside `file`, `values: {{{as_yaml(name)}: {{{entries}}}}}` recodes cells"
    if 0 < len(right) <= _MAX_CODES_SHOWN and column.recoded is None:
        return f"{keys}, and `where: {{{as_yaml(name)}: [{', '.join(map(as_yaml, right))}]}}` keeps the other rows."
    return f"{keys}, and `where` picks rows."


def _positions(cells: Sequence[str], known: Sequence[str]) -> list[int]:
    """Where each cell is among the names: as typed, as it looks, or in another case if that is clear; else -1."""
    position = {as_seen(label): index for index, label in enumerate(known)}
    position |= {label: index for index, label in enumerate(known)}
    position = {whole_number(label): index for label, index in position.items()} | position
    indices = [position.get(cell if cell in position else whole_number(as_seen(cell)), -1) for cell in cells]
    if not any(index < 0 and cell for index, cell in zip(indices, cells, strict=True)):
        return indices
    caseless = positions_by(lambda label: as_seen(label).casefold(), known)
    pairs = zip(indices, cells, strict=True)
    return [caseless.get(as_seen(cell).casefold(), -1) if index < 0 else index for index, cell in pairs]
