"""The three forms of any result: what its own view gives, and what all results have."""

from __future__ import annotations

from itertools import chain, repeat
from typing import Any

from maintopt.base.blocks import Block, Caution, Note
from maintopt.base.results import Result
from maintopt.base.view import Sheet
from maintopt.errors import problem_lines
from maintopt.reports.csv_writer import as_text


def cautions(result: Result) -> list[Caution]:
    return [Caution(line) for line in problem_lines(result.warnings)]


def blocks(result: Result) -> list[Block]:
    headline, *details = result.view().blocks(result)
    return [headline, *cautions(result), *details, *map(Note, result.notes)]


def document(result: Result) -> dict[str, Any]:
    return {
        "maintopt": result.maintopt,
        "kind": result.kind,
        "name": result.context.name,
        "input_sha256": result.input_sha256,
        "parameters": result.parameters,
        **result.view().document(result),
        "notes": result.notes,
        "warnings": result.warnings,
    }


def sheet(result: Result) -> Sheet:
    """Any warnings go into the first row of a last column, so that they are not parted from the numbers."""
    own = result.view().sheet(result)
    if not (warnings := problem_lines(result.warnings)):
        return own
    text = " | ".join(warnings)
    cells = chain([as_text(text) if own.is_clean else text], repeat(None))
    rows = ([*row, cell] for row, cell in zip(own.rows, cells, strict=False))
    return Sheet([*own.header, "warnings"], rows, own.is_clean)
