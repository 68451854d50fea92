"""Which sheets a workbook has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from maintopt.base.blocks import Block, Headline, Note, Paragraph, Table
from maintopt.base.results import Result
from maintopt.base.solution import Solution
from maintopt.base.view import Sheet
from maintopt.reports.csv_writer import stacked
from maintopt.reports.presenting import Presentation
from maintopt.reports.views.solution import baseline_table
from maintopt.reports.wording import number
from maintopt.reports.workbook.columns import Units, column_styles
from maintopt.reports.workbook.writer import Writer, writing


def write_workbook(results: Sequence[tuple[str, Presentation]], path: Path) -> None:
    """Several scenarios share the summary and one table, as they do in CSV."""
    with writing(path) as writer:
        writer.text_sheet("Summary", [block for _, shown in results for block in _summary(shown)])
        if len(results) > 1:
            _data(writer, stacked([(source, shown.own_sheet()) for source, shown in results]), None)
        else:
            [(_, shown)] = results
            _data(writer, sheet := shown.own_sheet(), shown.result)
            titles = {each.title for each in sheet.more}
            for block in shown.own_blocks:
                # A table that was cut short for the terminal is there in full already.
                if isinstance(block, Table) and block.rows and not (block.is_cut_short or block.title in titles):
                    writer.table_sheet(block)
        writer.text_sheet("Inputs", [block for _, shown in results for block in _inputs(shown.result)])


def write_table(sheet: Sheet, shown: Presentation | None, path: Path) -> None:
    with writing(path) as writer:
        if shown:
            writer.text_sheet("Summary", list(_summary(shown)))
        _data(writer, sheet, shown.result if shown else None)
        if shown:
            writer.text_sheet("Inputs", list(_inputs(shown.result)))


def _summary(shown: Presentation) -> Iterator[Block]:
    result, recommendation = shown.result, shown.recommendation
    yield Headline(result.context.title)
    if recommendation not in shown.headline:
        yield Headline(recommendation)
    yield Headline(shown.headline)
    yield from shown.cautions(every=True)
    if isinstance(result, Solution) and result.baselines:
        yield baseline_table(result)
    yield from (block for block in shown.blocks() if isinstance(block, Paragraph | Note))


def _data(writer: Writer, sheet: Sheet, result: Result | None) -> None:
    for each in (sheet, *sheet.more):
        writer.data_sheet(replace(each, title=each.title or "Results"), column_styles(each.header, Units.of(result)))


def _inputs(result: Result) -> Iterator[Block]:
    context = result.context
    rows = [
        ["Scenario", context.source],
        ["Kind", context.kind],
        ["Time unit", context.units.time],
        ["Money", context.units.money],
        *(["Data file", name] for name in context.data_files),
        ["Data up to", context.data_up_to],
        ["Columns not used", ", ".join(context.unused_columns)],
        ["SHA-256 of the input", context.input_sha256],
        ["Made by", f"maintopt {result.maintopt}"],
    ]
    yield Table(context.title, [], [row for row in rows if row[1]], "ll")
    if context.parameters:
        yield Table(
            "Parameters", ["Name", "Value"], [[name, number(at)] for name, at in context.parameters.items()], "lr"
        )
