"""What `check` says about a sound scenario."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from maintopt.base.results import Result

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(Result):
    """The model as it was understood: a sentence, and a table of its options, components or the like."""

    shown_as = "outline"

    lists_unused_columns = True

    summary: str
    columns: tuple[str, ...] = ()  # snake_case, as in JSON
    rows: Sequence[tuple[str | float | None, ...]] = ()
