"""The three forms of any result: what its own view gives, and what all results have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

from maintopt.base.blocks import Block, Caution, Note
from maintopt.base.groups import Groups, Member
from maintopt.base.results import Result
from maintopt.base.view import Sheet
from maintopt.errors import listing, problem_lines
from maintopt.reports.csv_writer import as_text

_MAX_COLUMNS_NAMED = 60


_MAX_WARNINGS_FIRST = 5


def cautions(result: Result, *, every: bool = False) -> list[Caution]:
    return [Caution(line) for line in (result.warnings if every else problem_lines(result.warnings))]


def notes(result: Result) -> tuple[str, ...]:
    if not (result.lists_unused_columns and result.unused_columns):
        return result.notes
    return *result.notes, f"Columns that were not used: {listing(result.unused_columns, _MAX_COLUMNS_NAMED)}."


def blocks(result: Result) -> list[Block]:
    headline, *details = result.view().blocks(result)
    warnings, remarks = cautions(result), map(Note, notes(result))
    if len(warnings) <= _MAX_WARNINGS_FIRST:
        return [headline, *warnings, *details, *remarks]
    return [
        headline,
        Caution(f"there are {len(result.warnings):,} warnings, at the end."),
        *details,
        *remarks,
        *warnings,
    ]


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
        **({"unused_columns": result.unused_columns} if result.lists_unused_columns else {}),
    }


def documents(result: Result) -> dict[str, Any] | list[dict[str, Any]]:
    """With `--by` there is one for each group."""
    if not isinstance(result, Groups):
        return document(result)
    return [{"group": member.group, **_member_document(result, member)} for member in result.members]


def _member_document(groups: Groups, member: Member) -> dict[str, Any]:
    if member.result is None:
        return document(groups) | {"warnings": (), "notes": (), "error": member.error, **member.fields}
    return document(member.result) | dict(member.fields)


def sheet(result: Result) -> Sheet:
    return with_warnings(result.view().sheet(result), result)


def with_warnings(own: Sheet, result: Result, also: Sequence[str] = ()) -> Sheet:
    """The last column is `warnings`. Its first row holds any, so that they are not parted from the numbers."""
    if "warnings" in own.header:  # each group has brought its own
        return own
    text = " | ".join(problem_lines((*also, *result.warnings)))
    cells = chain([(as_text(text) if own.is_clean else text) or None], repeat(None))
    rows = ([*row, cell] for row, cell in zip(own.rows, cells, strict=False))
    return replace(own, header=[*own.header, "warnings"], rows=rows)
