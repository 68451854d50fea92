"""All that goes into a report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from maintopt.base.blocks import Block
from maintopt.base.context import Context

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing: TypeAlias = "Callable[[Figure], None]"


@dataclass(frozen=True, eq=False)
class Section:
    heading: str
    blocks: Sequence[Block]
    drawing: Drawing | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """The first page, which a budget holder signs."""

    decision: str
    saving: Sequence[Block]
    chart: Drawing | None
    assumptions: Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Dossier:
    context: Context
    case: Case
    warnings: Sequence[str]
    work: Sequence[Section]
    evidence: Sequence[Section]
    appendix: Sequence[Section]
