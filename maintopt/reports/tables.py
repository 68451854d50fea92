"""What a report is made of: sentences, tables, and the functions that give them for one type of result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from maintopt.base.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# What a person reads, as plain text in blocks. The terminal and the HTML page each draw them; none holds markup.


Row = TypeVar("Row")

MAX_ROWS_SHOWN = 40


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
class Table:
    title: str
    header: Sequence[str]  # empty for a list of labels and values
    rows: Sequence[Sequence[str]]
    align: str  # a letter per column: l or r
    caption: str = ""
    own_decimals: bool = False  # each number keeps its decimals, as where the rows differ in their unit

    @property
    def is_cut_short(self) -> bool:
        """Whether its caption has what `omitted` says."""
        return " are shown; " in self.caption


Block: TypeAlias = Headline | Paragraph | Note | Caution | Table


def thinned(rows: Sequence[Row], most: int = MAX_ROWS_SHOWN) -> list[Row]:
    """At most so many rows, evenly spaced, with the first and the last."""
    if len(rows) <= most:
        return list(rows)
    return [rows[round(step * (len(rows) - 1) / (most - 1))] for step in range(most)]


def omitted(shown: int, total: int, what: str = "rows", remedy: str = "--format csv or json gives all") -> str:
    """The caption of a table that was cut short."""
    return f"{shown:,} of {total:,} {what} are shown; {remedy}." if shown < total else ""


# How a type of result is shown.


ResultT = TypeVar("ResultT", bound=Result)


@dataclass(frozen=True)
class Sheet:
    """The content of a CSV file. `rows` may be a generator; cells are text, numbers, dates, booleans or None."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    # Text has been through `as_text`, and numbers are finite or None. A long sheet saves time so.
    is_clean: bool = False
    title: str = ""  # of its worksheet
    more: Sequence[Sheet] = ()  # further long tables, for a workbook


@dataclass(frozen=True)
class Report(Generic[ResultT]):
    """The functions that show one type of result. A `report.py` defines one for each type that it shows."""

    result_type: type[ResultT]
    # What a person reads. The first block is the headline.
    blocks: Callable[[ResultT], Iterable[Block]]
    # The JSON fields. A value may be a dataclass or an array; one that is an iterator is streamed as a list.
    document: Callable[[ResultT], dict[str, Any]]
    # The table of a CSV file, and the main one of a workbook.
    sheet: Callable[[ResultT], Sheet]
    # Plots the result on an empty figure.
    draw: Callable[[ResultT, Figure], None] | None = None
    # What a solution says to do, in the plant's words, unless its headline says it.
    recommendation: Callable[[ResultT], str] | None = None
    # The recommendation for one cell of a table, where the full one is too long.
    brief_recommendation: Callable[[ResultT], str] | None = None
    # The distribution or wear behind a solution, for one cell of a table.
    fitted_words: Callable[[ResultT], str] | None = None
    # Further tables, by the option that writes each to a file of its own.
    attachments: Mapping[str, Callable[[ResultT], Sheet]] = field(default_factory=dict)
