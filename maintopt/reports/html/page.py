"""A dossier as HTML. Jinja escapes all text, and pictures are embedded images."""

from __future__ import annotations

import base64
import textwrap
from pathlib import Path

import jinja2

from maintopt.errors import Problem
from maintopt.reports.alignment import aligned_rows
from maintopt.reports.figures import render
from maintopt.reports.html.dossier import Dossier, Drawing
from maintopt.reports.wording import printable
from maintopt.version import __version__

# So that the case stays on one printed page. What is cut there follows on the next.
_FIRST_PAGE_CHARACTERS = 900
_MAX_DESCRIPTION = 300


def render_page(dossier: Dossier, command: str) -> tuple[str, list[Problem]]:
    """The page, and any warnings about its pictures."""
    problems: list[Problem] = []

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
        "aligned_rows": aligned_rows,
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
        if count and used > _FIRST_PAGE_CHARACTERS:
            return count
    return len(dossier.warnings)
