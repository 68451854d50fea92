"""A dossier as one HTML page that needs no other file. Jinja escapes all text, and pictures are embedded images."""

from __future__ import annotations

import base64
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2

from maintopt.base.blocks import MAX_ROWS_SHOWN, Block, Paragraph, Table, omitted
from maintopt.base.criterion import Criterion
from maintopt.base.results import Result
from maintopt.reports import presenting
from maintopt.reports.dossier import Dossier
from maintopt.reports.figures import render
from maintopt.reports.views import outline
from maintopt.reports.views.solution import guarantee
from maintopt.reports.wording import counted, number, printable


@dataclass(frozen=True)
class _Section:
    heading: str
    blocks: list[Block]
    picture: str = ""  # a data address


def render_page(dossier: Dossier, command: str) -> str:
    solution, bound = dossier.solution, guarantee(dossier.solution)
    lead, *details = (block for block in presenting.blocks(solution) if block != bound)
    sections = [_Section("The policy, and what it saves", details, _embedded(solution))]
    for heading, study in dossier.studies.items():
        if isinstance(study, str):
            sections.append(_Section(heading, [Paragraph(study)]))
        else:
            sections.append(_Section(heading, presenting.blocks(study), _embedded(study)))
    sections.append(_Section("Assumptions", list(_assumptions(dossier))))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["sort_of"] = lambda block: type(block).__name__.lower()
    page = environment.get_template("page.html").render(
        solution=solution,
        recommendation=solution.view().recommendation(solution),
        lead=lead,
        sections=sections,
        bound=bound.text,
        command=command,
    )
    return printable(page) + "\n"


def _embedded(result: Result) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(result.draw, "svg").content).decode()


def _assumptions(dossier: Dossier) -> Iterator[Block]:
    context = dossier.solution.context
    judged = _judged(dossier.criterion, context.units.time_name)
    yield Paragraph(f"The model is of kind {context.kind}: {dossier.outline.summary} {judged}")
    if context.parameters:
        rows = [
            [name, number(value), " to ".join(map(number, dossier.ranges.get(name, ())))]
            for name, value in context.parameters.items()
        ]
        yield Table("Parameters", ["Name", "Value", "Range tried"], rows, "lrr")
    for block in outline.blocks(dossier.outline):
        if isinstance(block, Table):
            shown = min(len(block.rows), MAX_ROWS_SHOWN)
            caption = omitted(shown, len(dossier.outline.rows), remedy="maintopt check lists the rest")
            yield replace(block, title="The model", rows=block.rows[:MAX_ROWS_SHOWN], caption=caption)


def _judged(criterion: Criterion, time: str) -> str:
    if criterion.is_average:
        return f"Policies are judged by their {criterion.goal} per {time} in the long run, undiscounted."
    span = f" over {counted(criterion.horizon, 'decision')}" if criterion.horizon else ""
    discount = "undiscounted"
    if criterion.discount is not None:
        discount = f"discounted by a factor of {number(criterion.discount)} per decision"
    elif criterion.discount_rate is not None:
        discount = f"discounted at a continuous rate of {number(criterion.discount_rate)} per {time}"
    return f"Policies are judged by their expected total {criterion.goal}{span}, {discount}."
