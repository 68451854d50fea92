"""How a result is shown. Each type of result returns the module that does it, so mypy checks that module."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from maintopt.base.blocks import Block

Shown = TypeVar("Shown", contravariant=True)


@dataclass(frozen=True)
class Sheet:
    """The content of a CSV file. `rows` may be a generator; cells are text, numbers, dates, booleans or None."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    # Text has been through `as_text`, and numbers are finite or None. A long sheet saves time so.
    is_clean: bool = False
    title: str = ""  # of its worksheet
    more: Sequence[Sheet] = ()  # further long tables, for a workbook


class View(Protocol[Shown]):
    def blocks(self, result: Shown, /) -> Iterable[Block]:
        """What a person reads. The first is the headline."""

    def document(self, result: Shown, /) -> dict[str, Any]:
        """The JSON fields. A value may be a dataclass or an array; one that is an iterator is streamed as a list."""

    def sheet(self, result: Shown, /) -> Sheet: ...


class SolutionView(View[Shown], Protocol[Shown]):
    def recommendation(self, solution: Shown, /) -> str:
        """What to do, in the plant's words; empty if the headline says it."""
