"""The report as one web page that needs no other file. Jinja escapes all text, and pictures are embedded images."""

from __future__ import annotations

import base64
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import jinja2

from maintopt.base.results import Context
from maintopt.errors import Diagnostic
from maintopt.reports.figures import render
from maintopt.reports.format import printable
from maintopt.reports.tables import Block
from maintopt.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Drawing: TypeAlias = "Callable[[Figure], None]"

# So that the case stays on one printed page. What is cut there follows on the next.
_FIRST_PAGE_CHARACTERS = 900
_MAX_DESCRIPTION = 300


@dataclass(frozen=True, eq=False)
class Chapter:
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
    is_long: bool = False  # so there is less room for warnings


@dataclass(frozen=True, eq=False, kw_only=True)
class Dossier:
    context: Context
    case: Case
    warnings: Sequence[str]
    work: Sequence[Chapter]
    evidence: Sequence[Chapter]
    appendix: Sequence[Chapter]


def render_page(dossier: Dossier, command: str) -> tuple[str, list[Diagnostic]]:
    """The page, and any warnings about its pictures."""
    problems: list[Diagnostic] = []

    def embedded(drawing: Drawing) -> str:
        picture = render(drawing, "svg")
        problems.extend(picture.warnings)
        return "data:image/svg+xml;base64," + base64.b64encode(picture.content).decode()

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "sort_of": lambda block: type(block).__name__.lower(),
        "embedded": embedded,
    }
    fitting, description = _how_many_fit(dossier), dossier.context.description
    page = environment.get_template("page.html").render(
        dossier=dossier,
        about=textwrap.shorten(description, _MAX_DESCRIPTION, placeholder=" ...") if description else "",
        is_about_cut=len(description) > _MAX_DESCRIPTION,
        first_warnings=dossier.warnings[:fitting],
        more_warnings=dossier.warnings[fitting:],
        command=command,
        version=__version__,
    )
    return printable(page) + "\n", list(dict.fromkeys(problems))


def _how_many_fit(dossier: Dossier) -> int:
    used = 0
    for count, warning in enumerate(dossier.warnings):
        used += len(warning) + 60  # its last line is half empty
        if count and used > _FIRST_PAGE_CHARACTERS // (2 if dossier.case.is_long else 1):
            return count
    return len(dossier.warnings)
