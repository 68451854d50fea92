"""What `check` says about a sound scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from maintopt.core.results import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(Result):
    """The model as it was understood: a sentence, and a table of its options, components or the like."""

    view: ClassVar[str] = "outline"

    summary: str
    columns: tuple[str, ...] = ()  # snake_case, as in JSON
    rows: Sequence[tuple[str | float | None, ...]] = ()
