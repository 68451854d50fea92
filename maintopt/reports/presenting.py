"""A result in each of its forms: what its own report gives, and what all results have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Result
from maintopt.errors import Diagnostic, InputError, listing, problem_lines
from maintopt.reports.tables import TEXT, Block, Caution, Column, Headline, Note, Report, Table, chained, repeated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MAX_COLUMNS_NAMED = 60
_MAX_WARNINGS_FIRST = 5


@dataclass(frozen=True, eq=False)
class Presentation:
    """A result with its report. Every writer takes one."""

    result: Result
    report: Report[Any]

    @cached_property
    def own_blocks(self) -> list[Block]:
        """What the report gives, without the result's warnings and notes."""
        return list(self.report.blocks(self.result))

    @property
    def headline(self) -> str:
        return next(block.text for block in self.own_blocks if isinstance(block, Headline))

    @property
    def recommendation(self) -> str:
        return self.report.recommendation(self.result) if self.report.recommendation else ""

    @property
    def brief_recommendation(self) -> str:
        brief = self.report.brief_recommendation
        return brief(self.result) if brief else self.recommendation

    @property
    def fitted_words(self) -> str:
        return self.report.fitted_words(self.result) if self.report.fitted_words else ""

    @property
    def notes(self) -> tuple[str, ...]:
        result = self.result
        if not (result.lists_unused_columns and result.unused_columns):
            return result.notes
        return *result.notes, f"Columns that were not used: {listing(result.unused_columns, _MAX_COLUMNS_NAMED)}."

    def cautions(self, *, every: bool = False) -> list[Caution]:
        warnings = self.result.warnings
        return [Caution(line) for line in (warnings if every else problem_lines(warnings))]

    def blocks(self) -> list[Block]:
        """All that a person reads. Warnings follow the headline, unless they are so many as to bury the answer."""
        headline, *details = self.own_blocks
        warnings, remarks = self.cautions(), map(Note, self.notes)
        if len(warnings) <= _MAX_WARNINGS_FIRST:
            return [headline, *warnings, *details, *remarks]
        pointer = Caution(f"there are {len(self.result.warnings):,} warnings, at the end.")
        return [headline, pointer, *details, *remarks, *warnings]

    def document(self) -> dict[str, Any]:
        result = self.result
        return {
            "maintopt": result.maintopt,
            "kind": result.kind,
            "name": result.context.name,
            "input_sha256": result.input_sha256,
            "parameters": result.parameters,
            **self.report.document(result),
            "notes": result.notes,
            "warnings": result.warnings,
            "diagnostics": [_diagnostic_fields(each) for each in result.diagnostics],
            **({"unused_columns": result.unused_columns} if result.lists_unused_columns else {}),
        }

    def documents(self) -> dict[str, Any] | list[dict[str, Any]]:
        """What a JSON file holds: the document, or with `--by` one for each group."""
        return self.document()

    def own_table(self) -> Table:
        """The table for files, without the column of warnings."""
        return self.report.table(self.result)

    def table(self) -> Table:
        return with_warnings(self.own_table(), self.result)

    def draw(self, figure: Figure) -> None:
        if self.report.draw is None:
            raise InputError.at(None, "this result has no plot.")
        self.report.draw(self.result, figure)


def _diagnostic_fields(each: Diagnostic) -> dict[str, str | None]:
    place = str(each.place) if each.place else None
    return {
        "code": each.code,
        "severity": each.severity,
        "place": place,
        "message": each.message,
        "option": each.option,
    }


def with_warnings(own: Table, result: Result, also: Sequence[str] = ()) -> Table:
    """The table with a last column `warnings`. Its first row holds any, so that they stay with the numbers."""
    if "warnings" in own.names:  # each group has brought its own
        return own
    text = " | ".join(problem_lines((*also, *result.warnings)))
    cells = chained([[text or None], repeated(None, len(own) - 1)]) if len(own) else ()
    return own.with_columns(Column("warnings", None, TEXT, cells))
