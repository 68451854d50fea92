"""What a report is made of: sentences, typed tables, the functions that give them, and a result in each of its forms.

A table's columns say what they hold. The terminal, CSV, JSON, the workbook and the page all go by that, and never by
a column's name or by the look of its cells, except that an `id` is kept on one line. Nothing here holds markup.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice, repeat
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.results import Result
from maintopt.errors import Diagnostic, InputError, listing, problem_lines
from maintopt.reports.format import Numeral, aligned, number, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Row = TypeVar("Row")
ResultT = TypeVar("ResultT", bound=Result)

MAX_ROWS_SHOWN = 40
_ROWS_AT_ONCE = 8192
_CELLS_AT_ONCE = 4_000_000  # so that a very wide table takes fewer rows
_MAX_COLUMNS_NAMED = 60
_MAX_WARNINGS_FIRST = 5


@dataclass(frozen=True)
class Headline:
    """The answer, in one sentence."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Note:
    """A caveat or detail, shown less prominently."""

    text: str
    is_technical: bool = False  # about the solver: a report keeps it for the appendix


@dataclass(frozen=True)
class Caution:
    """A warning: a reason to doubt the answer."""

    text: str


@dataclass(frozen=True)
class Quantity:
    """What a column holds. A `label` is a number that names something, such as the year 2028; a `share` is of 1."""

    form: Literal["text", "flag", "date", "label", "count", "number", "share"]
    unit: str = ""

    @property
    def is_numeric(self) -> bool:
        return self.form not in ("text", "flag", "date")


TEXT, FLAG, DATE = Quantity("text"), Quantity("flag"), Quantity("date")
LABEL, COUNT, NUMBER, SHARE = Quantity("label"), Quantity("count"), Quantity("number"), Quantity("share")


def measured_in(unit: str) -> Quantity:
    """A number with a unit, such as the scenario's money. The unit is empty where the scenario names none."""
    return Quantity("number", unit)


@dataclass(frozen=True, eq=False)
class LazyValues:
    """Values that are made a slice at a time, by `between(start, stop)`, since a table may have millions of rows."""

    size: int
    between: Callable[[int, int], Any]

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, rows: slice) -> Any:
        return self.between(*rows.indices(self.size)[:2])


@dataclass(frozen=True, eq=False)
class CodedValues:
    """Values of which row r is `distinct[codes[r]]`. Like an array's, their rows can be taken in any order."""

    distinct: Sequence[Any]
    codes: Ints

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Ints) -> list[Any]:
        return list(map(self.distinct.__getitem__, self.codes[rows].tolist()))


Values: TypeAlias = Sequence[Any] | np.ndarray | LazyValues | CodedValues


def repeated(value: Any, size: int) -> LazyValues:
    return LazyValues(size, lambda start, stop: [value] * (stop - start))


def coded(distinct: Sequence[Any], codes: Ints) -> CodedValues:
    return CodedValues(distinct, codes)


def chained(parts: Sequence[Values]) -> LazyValues:
    """The values of each part in turn."""
    starts = np.cumsum([0, *map(len, parts)])

    def between(start: int, stop: int) -> list[Any]:
        cells = []
        for part in range(int(np.searchsorted(starts, start, "right")) - 1, int(np.searchsorted(starts, stop))):
            offset = int(starts[part])
            cells += _listed(parts[part][max(start - offset, 0) : stop - offset])
        return cells

    return LazyValues(int(starts[-1]), between)


def _listed(values: Any) -> list[Any]:
    """Plain Python values, with None for a number that is not finite."""
    if not isinstance(values, np.ndarray):
        cells = list(values)
        if not any(issubclass(kind, float) for kind in set(map(type, cells))):  # quick, for long columns of text
            return cells
        return [None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in cells]
    if values.dtype.kind == "f" and not (is_finite := np.isfinite(values)).all():
        values = np.where(is_finite, values, np.array(None))
    return values.tolist()


def as_one_cell(value: Any) -> Any:
    """A list or mapping as text, for every output but JSON."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {each}" for name, each in value.items())
    return "; ".join(map(str, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. A cell may be None, and in a numeric column it may be a word such as "never"."""

    name: str | None  # in CSV and JSON; None for a column that only people read
    heading: str | None  # for people, without the unit; None for a column that only files have
    quantity: Quantity = TEXT
    values: Values = ()
    digits: int | None = None  # that people see: significant ones, or a share's decimals
    missing: str = "-"  # what people see in the place of None
    highs: Values | None = None  # each cell is then the range from its value to this one
    ends: tuple[str, str] = ("low", "high")  # of such a range, in a workbook's headings
    zero: str = ""  # a word that people see in the place of 0
    parts: Sequence[Column] = ()  # where a cell words several numbers, the columns that a workbook has in its place

    def cells(self, start: int = 0, stop: int | None = None) -> list[Any]:
        return _listed(self.values[start:stop])

    def worded(self) -> list[str]:
        """The cells as a person reads them."""
        words = list(map(self.word, self.cells()))
        if self.highs is None:
            return words
        highs = map(self.word, _listed(self.highs[:]))
        return [low if low == high else f"{low} to {high}" for low, high in zip(words, highs, strict=True)]

    def word(self, cell: Any) -> str:
        if cell is None:
            return self.missing
        if isinstance(cell, str | datetime.date) or not self.quantity.is_numeric:
            return cell if isinstance(cell, str) else str(as_one_cell(cell))
        if self.zero and not cell:
            return self.zero
        match self.quantity.form:
            case "label":
                return f"{round(cell, 2):.12g}"
            case "count":
                return Numeral(f"{round(cell):,}", cell)
            case "share":
                return percent(cell, 1 if self.digits is None else self.digits)
        return number(cell, self.digits or 6)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length. People see those with a heading, and files hold those with a name."""

    columns: Sequence[Column]
    title: str = ""
    caption: str = ""
    unit: str = ""  # which the title gives, so that the headings need not
    own_decimals: bool = False  # each number keeps its decimals, as where the rows differ in their unit
    total: int = 0  # how many rows there are in all, where only some are here
    rows_are: str = "rows"
    remedy: str = "--format csv or json gives all"  # where to find the rows that are left out
    more: Sequence[Table] = ()  # further long tables, for a workbook. One with no named column is as people see it

    @classmethod
    def from_rows(cls, columns: Sequence[Column], rows: Iterable[Sequence[Any]], title: str = "", **more: Any) -> Table:
        """The columns filled from rows. The other arguments are the table's own."""
        values = list(zip(*rows, strict=True)) or [()] * len(columns)
        return cls([replace(column, values=own) for column, own in zip(columns, values, strict=True)], title, **more)

    @classmethod
    def from_stream(
        cls, columns: Sequence[Column], size: int, make_rows: Callable[[], Iterator[Sequence[Any]]], title: str = ""
    ) -> Table:
        """As `from_rows`, for `size` rows that are too many to hold. Reading backwards starts the stream again."""
        rows, position = make_rows(), 0

        @lru_cache(1)
        def part(start: int, stop: int) -> list[tuple[Any, ...]]:
            nonlocal rows, position
            if start < position:
                rows, position = make_rows(), 0
            wanted, position = islice(rows, start - position, stop - position), stop
            return list(zip(*wanted, strict=True)) or [()] * len(columns)

        def values(index: int) -> LazyValues:
            return LazyValues(size, lambda start, stop: part(start, stop)[index])

        return cls([replace(column, values=values(index)) for index, column in enumerate(columns)], title)

    @classmethod
    def of_facts(cls, title: str, facts: Iterable[Sequence[str]], caption: str = "") -> Table:
        """A list of labels, each with its value in words."""
        return cls.from_rows([Column(None, ""), Column(None, "")], facts, title, caption=caption)

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    def take(self, rows: Iterable[int], rows_are: str = "") -> Table:
        """Only these few rows, with a caption that says how many are left out."""
        picks = list(rows)

        def taken(values: Values) -> list[Any]:
            return [_listed(values[row : row + 1])[0] for row in picks]

        def shortened(column: Column) -> Column:
            highs = None if column.highs is None else taken(column.highs)
            return replace(column, values=taken(column.values), highs=highs, parts=list(map(shortened, column.parts)))

        columns = list(map(shortened, self.columns))
        return replace(self, columns=columns, total=max(self.total, len(self)), rows_are=rows_are or self.rows_are)

    def first(self, most: int = MAX_ROWS_SHOWN, rows_are: str = "") -> Table:
        return self.take(range(min(most, len(self))), rows_are)

    def with_columns(self, *columns: Column) -> Table:
        return replace(self, columns=[*self.columns, *columns])

    @property
    def named(self) -> list[Column]:
        """The columns that files hold."""
        return [column for column in self.columns if column.name is not None]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns if column.name is not None]

    def slices(self) -> Iterator[list[list[Any]]]:
        """The cells of each named column, some thousands of rows at a time."""
        step = min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // (len(self.columns) + 1) + 1)
        for start in range(0, len(self), step):
            yield [column.cells(start, start + step) for column in self.named]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        for columns in self.slices():
            yield from zip(*columns, strict=True)

    def records(self) -> Iterator[dict[str, Any]]:
        """The rows for JSON, by the columns' names."""
        return map(dict, map(zip, repeat(self.names), self.rows()))

    @property
    def shown(self) -> list[Column]:
        """The columns that people see."""
        return [column for column in self.columns if column.heading is not None]

    @property
    def is_cut_short(self) -> bool:
        return self.total > len(self)

    @property
    def full_title(self) -> str:
        return with_unit(self.title, self.unit)

    @property
    def full_caption(self) -> str:
        if not (self.is_cut_short and self.remedy):
            return self.caption
        return f"{len(self):,} of {self.total:,} {self.rows_are} are shown; {self.remedy}. {self.caption}".strip()

    @property
    def header(self) -> list[str]:
        """The headings with their units; empty for a list of facts."""
        headings = [
            with_unit(column.heading or "", "" if column.quantity.unit == self.unit else column.quantity.unit)
            for column in self.shown
        ]
        return headings if any(headings) else []

    @property
    def align(self) -> str:
        """A letter for each column that people see: l or r."""
        return "".join("l" if column.quantity.form in ("text", "flag") else "r" for column in self.shown)

    def worded_rows(self) -> list[tuple[str, ...]]:
        """The rows as a person reads them. The numbers of a column share their decimals, unless they are unlike."""
        columns = [column.worded() for column in self.shown]
        return list(zip(*(map(aligned, columns) if self.header and not self.own_decimals else columns), strict=True))


Block: TypeAlias = Headline | Paragraph | Note | Caution | Table


def with_unit(words: str, unit: str) -> str:
    return f"{words} ({unit})" if unit else words


def thinned(rows: Sequence[Row], most: int = MAX_ROWS_SHOWN) -> list[Row]:
    """At most so many rows, evenly spaced, with the first and the last."""
    if len(rows) <= most:
        return list(rows)
    return [rows[round(step * (len(rows) - 1) / (most - 1))] for step in range(most)]


def stacked(tables: Sequence[tuple[str, Table]], name: str = "scenario") -> Table:
    """Several tables as one, with a first column that tells them apart and every column that any of them has."""
    by_name = [dict(zip(table.names, table.named, strict=True)) for _, table in tables]
    columns = [Column(name, None, TEXT, chained([repeated(source, len(table)) for source, table in tables]))]
    for each in sorted(dict.fromkeys(each for own in by_name for each in own), key="warnings".__eq__):
        quantity, *others = {own[each].quantity: None for own in by_name if each in own}
        parts = [
            own[each].values if each in own else repeated(None, len(table))
            for own, (_, table) in zip(by_name, tables, strict=True)
        ]
        columns.append(Column(each, None, NUMBER if others else quantity, chained(parts)))
    return Table(columns, tables[0][1].title if tables else "")


@dataclass(frozen=True)
class Report(Generic[ResultT]):
    """The functions that show one type of result. A `report.py` defines one for each type that it shows."""

    result_type: type[ResultT]
    # What a person reads. The first block is the headline.
    blocks: Callable[[ResultT], Iterable[Block]]
    # The JSON fields. A value may be a dataclass or an array; one that is an iterator is streamed as a list.
    document: Callable[[ResultT], dict[str, Any]]
    # The table of a CSV file, and the main one of a workbook.
    table: Callable[[ResultT], Table]
    # Plots the result on an empty figure.
    draw: Callable[[ResultT, Figure], None] | None = None
    # What a solution says to do, in the plant's words, unless its headline says it.
    recommendation: Callable[[ResultT], str] | None = None
    # The recommendation for one cell of a table, where the full one is too long.
    brief_recommendation: Callable[[ResultT], str] | None = None
    # The distribution or wear behind a solution, for one cell of a table.
    fitted_words: Callable[[ResultT], str] | None = None
    # Further tables, by the option that writes each to a file of its own.
    attachments: Mapping[str, Callable[[ResultT], Table]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Presentation:
    """A result with its report. Every writer takes one."""

    result: Result
    report: Report[Any]

    @cached_property
    def own_blocks(self) -> list[Block]:
        """What the report gives, without the result's warnings and notes."""
        return list(self.report.blocks(self.result))

    @property
    def headline(self) -> str:
        return next(block.text for block in self.own_blocks if isinstance(block, Headline))

    @property
    def recommendation(self) -> str:
        return self.report.recommendation(self.result) if self.report.recommendation else ""

    @property
    def brief_recommendation(self) -> str:
        brief = self.report.brief_recommendation
        return brief(self.result) if brief else self.recommendation

    @property
    def fitted_words(self) -> str:
        return self.report.fitted_words(self.result) if self.report.fitted_words else ""

    @property
    def notes(self) -> tuple[str, ...]:
        result = self.result
        if not (result.lists_unused_columns and result.unused_columns):
            return result.notes
        return *result.notes, f"Columns that were not used: {listing(result.unused_columns, _MAX_COLUMNS_NAMED)}."

    def cautions(self, *, every: bool = False) -> list[Caution]:
        warnings = self.result.warnings
        return [Caution(line) for line in (warnings if every else problem_lines(warnings))]

    def blocks(self) -> list[Block]:
        """All that a person reads. Warnings follow the headline, unless they are so many as to bury the answer."""
        headline, *details = self.own_blocks
        warnings, remarks = self.cautions(), map(Note, self.notes)
        if len(warnings) <= _MAX_WARNINGS_FIRST:
            return [headline, *warnings, *details, *remarks]
        return [headline, pointer_to(len(self.result.warnings)), *details, *remarks, *warnings]

    def document(self) -> dict[str, Any]:
        result = self.result
        return {
            "maintopt": result.maintopt,
            "kind": result.kind,
            "name": result.context.name,
            "input_sha256": result.input_sha256,
            "parameters": result.parameters,
            **self.report.document(result),
            "notes": result.notes,
            "warnings": result.warnings,
            "diagnostics": [_diagnostic_fields(each) for each in result.diagnostics],
            **({"unused_columns": result.unused_columns} if result.lists_unused_columns else {}),
        }

    def documents(self) -> dict[str, Any] | list[dict[str, Any]]:
        """What a JSON file holds: the document, or with `--by` one for each group."""
        return self.document()

    def own_table(self) -> Table:
        """The table for files, without the column of warnings."""
        return self.report.table(self.result)

    def table(self) -> Table:
        return with_warnings(self.own_table(), self.result)

    def draw(self, figure: Figure) -> None:
        if self.report.draw is None:
            raise InputError.at(None, "this result has no plot.")
        self.report.draw(self.result, figure)


def pointer_to(count: int) -> Caution:
    """What stands under a headline for so many warnings that follow the answer."""
    return Caution("there is one, at the end." if count == 1 else f"there are {count:,} warnings, at the end.")


def _diagnostic_fields(each: Diagnostic) -> dict[str, str | None]:
    place = str(each.place) if each.place else None
    return {
        "code": each.code,
        "severity": each.severity,
        "place": place,
        "message": each.message,
        "option": each.option,
    }


def with_warnings(own: Table, result: Result, also: Sequence[str] = ()) -> Table:
    """The table with a last column `warnings`. Its first row holds any, so that they stay with the numbers."""
    if "warnings" in own.names:  # each group has brought its own
        return own
    text = " | ".join(problem_lines((*also, *result.warnings)))
    cells = chained([[text or None], repeated(None, len(own) - 1)]) if len(own) else ()
    return own.with_columns(Column("warnings", None, TEXT, cells))
