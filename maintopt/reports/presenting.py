"""A result in each of its forms: what its own report gives, and what all results have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, repeat
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Result
from maintopt.errors import InputError, listing, problem_lines
from maintopt.reports.tables import Block, Caution, Headline, Note, Report, Sheet
from maintopt.reports.writers import as_text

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
            **({"unused_columns": result.unused_columns} if result.lists_unused_columns else {}),
        }

    def documents(self) -> dict[str, Any] | list[dict[str, Any]]:
        """What a JSON file holds: the document, or with `--by` one for each group."""
        return self.document()

    def own_sheet(self) -> Sheet:
        return self.report.sheet(self.result)

    def sheet(self) -> Sheet:
        return with_warnings(self.own_sheet(), self.result)

    def draw(self, figure: Figure) -> None:
        if self.report.draw is None:
            raise InputError.at(None, "this result has no plot.")
        self.report.draw(self.result, figure)


def with_warnings(own: Sheet, result: Result, also: Sequence[str] = ()) -> Sheet:
    """The last column is `warnings`. Its first row holds any, so that they are not parted from the numbers."""
    if "warnings" in own.header:  # each group has brought its own
        return own
    text = " | ".join(problem_lines((*also, *result.warnings)))
    cells = chain([(as_text(text) if own.is_clean else text) or None], repeat(None))
    rows = ([*row, cell] for row, cell in zip(own.rows, cells, strict=False))
    return replace(own, header=[*own.header, "warnings"], rows=rows)
