"""The answer of `check`."""

from collections.abc import Iterator
from typing import Any

from maintopt.base.blocks import Block, Headline, Table, omitted
from maintopt.base.view import Report, Sheet
from maintopt.reports.outline import Outline
from maintopt.reports.wording import number

_MAX_ROWS = 200


def blocks(outline: Outline) -> Iterator[Block]:
    yield Headline(f"The scenario is valid: {outline.summary}")
    if rows := outline.rows[:_MAX_ROWS]:
        cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
        header = [column.replace("_", " ").capitalize() for column in outline.columns]
        align = "".join("l" if isinstance(cell, str) else "r" for cell in rows[0])
        yield Table("", header, cells, align, omitted(len(rows), len(outline.rows)))


def document(outline: Outline) -> dict[str, Any]:
    rows = (dict(zip(outline.columns, row, strict=True)) for row in outline.rows)
    return {"valid": True, "summary": outline.summary, "rows": rows}


def sheet(outline: Outline) -> Sheet:
    return Sheet(outline.columns, outline.rows) if outline.columns else Sheet(["summary"], [[outline.summary]])


OUTLINE_REPORT = Report(Outline, blocks=blocks, document=document, sheet=sheet)
