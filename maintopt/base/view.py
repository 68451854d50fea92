"""How a type of result is shown."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from maintopt.base.blocks import Block
from maintopt.base.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
