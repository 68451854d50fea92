"""What `check` says about a sound scenario."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from maintopt.base.results import Result
from maintopt.base.view import View
from maintopt.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(Result):
    """The model as it was understood: a sentence, and a table of its options, components or the like."""

    lists_unused_columns = True

    summary: str
    columns: tuple[str, ...] = ()  # snake_case, as in JSON
    rows: Sequence[tuple[str | float | None, ...]] = ()

    def view(self) -> View[Outline]:
        from maintopt.reports.views import outline

        return outline

    def draw(self, figure: Figure) -> None:
        raise InputError.at(None, "an outline has no plot.")
