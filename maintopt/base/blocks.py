"""What a person reads, as plain text in blocks. The terminal and the HTML page each draw them; none holds markup."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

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
