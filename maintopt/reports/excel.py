"""A result as an Excel workbook: a summary, a sheet for each table, and the inputs.

Text is always written as text, so a name never runs as a formula.
"""

from __future__ import annotations

import datetime
import math
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from maintopt.base.results import Result, Solution
from maintopt.base.supervisor import note_draft
from maintopt.errors import InputError, Place, quoted
from maintopt.reports.format import Numeral, aligned
from maintopt.reports.sections import baseline_table
from maintopt.reports.tables import (
    NUMBER,
    Block,
    Caution,
    Column,
    Headline,
    Note,
    Paragraph,
    Presentation,
    Table,
    as_one_cell,
    stacked,
    with_unit,
)
from maintopt.reports.writers import replacing

MAX_ROWS, MAX_COLUMNS, MAX_TEXT = 1_048_576, 16_384, 32_767  # Excel's
_MAX_NAME = 31
_WAS_CUT = -2  # what XlsxWriter returns for a text that is too long
# In a sheet's name: what Excel or XML bars, and what Excel would read as an escape.
_BARRED = re.compile(r"[][:*?/\\'\x00-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ROWS_MEASURED = 500
_MAX_WIDTH = 60
_TEXT_WIDTHS = (38, 22, 18, 18, 18)
_HEADER = (("bold", True), ("bottom", 1), ("bg_color", "#E8EEF4"), ("valign", "top"))
_Style = tuple[tuple[str, Any], ...]
_INDENTED: _Style = (("align", "right"), ("indent", 2))  # as the heading is, to clear the filter's button
_DATE: _Style = (("num_format", "yyyy-mm-dd"),)
_PROSE: _Style = (("text_wrap", True), ("valign", "top"))


def check_size(path: Path, rows: int, columns: int = 1) -> None:
    """Refuse a table that, with its header, would not fit on a sheet."""
    if rows >= MAX_ROWS:
        raise _too_large(path, f"the table needs {rows + 1:,} rows", f"{MAX_ROWS:,}")
    if columns > MAX_COLUMNS:
        raise _too_large(path, f"the table needs {columns:,} columns", f"{MAX_COLUMNS:,}")


def _too_large(path: Path, cause: str, limit: str) -> InputError:
    message = f"{cause}, which is past the limit of {limit} for Excel. Write CSV: -o FILE.csv."
    return InputError.at(Place(str(path)), message, "past-excel-limit", "output")


@contextmanager
def _writing(path: Path, table: Table) -> Iterator[Writer]:
    for each in (table, *table.more):
        check_size(path, len(each), len(each.named))
    with tempfile.TemporaryDirectory() as scratch, replacing(path, binary=True) as stream:
        note_draft(scratch)
        book = xlsxwriter.Workbook(stream, {"constant_memory": True, "tmpdir": scratch, "use_zip64": False})
        # A fixed date, so that the same input gives the same bytes.
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        try:
            yield Writer(book, path)
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
        except xlsxwriter.exceptions.FileSizeError:
            raise _too_large(path, "a sheet is too large", "2 GB") from None
        finally:
            for sheet in book.worksheets():
                sheet.row_data_fh.close()


class Writer:
    def __init__(self, book: Any, path: Path) -> None:
        self._book, self._path = book, path
        self._format = cache(lambda style: book.add_format(dict(style)))
        self._names = {"history"}  # which Excel keeps for itself

    def text_sheet(self, name: str, blocks: Sequence[Block]) -> None:
        """Sentences and small tables, one below the other."""
        sheet, row = self._add(name), 0
        sheet.hide_gridlines(2)
        for column, width in enumerate(_TEXT_WIDTHS):
            sheet.set_column(column, column, width)
        for block in blocks:
            if not isinstance(block, Table):
                row = self._sentence(sheet, row, block) + 1
                continue
            self._text(sheet, row, 0, block.full_title, self._format((("bold", True),)))
            if block.header:
                self._header(sheet, row := row + 1, block.header, block.align)
            row = self._shown_rows(sheet, row + 1, block)
            row = (self._sentence(sheet, row, Note(block.full_caption)) if block.full_caption else row) + 1

    def table_sheet(self, table: Table) -> None:
        """A table as people see it. A sheet has no title line, so each heading has its own unit."""
        table = replace(table, columns=[each for column in table.shown for each in _apart(column)], unit="")
        header = [cell or "Item" for cell in table.header] or ["Item", *["Value"] * (len(table.align) - 1)]
        check_size(self._path, len(table), len(header))
        sheet = self._add(table.title or table.columns[0].heading or "")
        self._lay_out(sheet, header, table.worded_rows(), table.align)
        end = self._shown_rows(sheet, 1, table, _INDENTED)
        sheet.autofilter(0, 0, end - 1, len(header) - 1)
        if table.caption:
            self._text(sheet, end + 1, 0, table.caption, self._format((("italic", True),)))

    def data_sheet(self, table: Table) -> None:
        """A table as files hold it, of any length. A column's format is chosen from its first rows."""
        columns = table.named
        sheet, samples = self._add(table.title or "Results"), [_sample(column) for column in columns]
        header = [with_unit(name, column.quantity.unit) for name, column in zip(table.names, columns, strict=True)]
        align = "".join("r" if column.quantity.is_numeric else "l" for column in columns)
        self._lay_out(sheet, header, list(zip(*samples, strict=True)), align)
        formats = [self._format((*_column_format(sample), *_INDENTED)) for sample in samples]
        truth = self._format((("num_format", '"TRUE";"TRUE";"FALSE"'), ("align", "left")))
        date = self._format((*_DATE, ("align", "left")))
        for row, cells in enumerate(table.rows(), 1):
            for column, cell in enumerate(cells):
                if isinstance(cell, bool | np.bool_):
                    sheet.write_boolean(row, column, bool(cell), truth)
                elif isinstance(cell, float | int | np.number):
                    sheet.write_number(row, column, float(cell), formats[column])
                elif isinstance(cell, datetime.date):
                    self._date(sheet, row, column, cell, date)
                elif cell is not None:
                    self._text(sheet, row, column, cell if isinstance(cell, str) else as_one_cell(cell))
        sheet.autofilter(0, 0, len(table), len(header) - 1)

    def _add(self, title: str) -> Any:
        """Excel's rules for a name: 31 characters, some of them barred, and no two alike in any case."""
        stem = " ".join(_BARRED.sub(" ", title).split()) or "Table"
        if (most := _cut(stem, _MAX_NAME)) != stem:
            stem = _cut(stem, _MAX_NAME + 1).rpartition(" ")[0].rstrip(",") or most
        name, copies = stem, 1
        while name.casefold() in self._names:
            copies += 1
            name = f"{_cut(stem, _MAX_NAME - 4)} {copies}"
        self._names.add(name.casefold())
        sheet = self._book.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def _lay_out(self, sheet: Any, header: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> None:
        for column, heading in enumerate(header):
            longest = max(
                _width(heading) + 3, *(_width(row[column]) for row in rows), 6
            )  # the filter's button takes room
            sheet.set_column(column, column, min(longest + 4, _MAX_WIDTH))
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        self._header(sheet, 0, header, align, indent=2)

    def _header(self, sheet: Any, row: int, header: Sequence[str], align: str, indent: int = 0) -> None:
        for column, (heading, side) in enumerate(zip(header, align, strict=True)):
            right = (("align", "right"), ("indent", indent)) if side == "r" else ()
            self._text(sheet, row, column, heading, self._format((*_HEADER, *right)))

    def _shown_rows(self, sheet: Any, row: int, table: Table, right: _Style = (("align", "right"),)) -> int:
        """Write the rows from `row` on, with each number in the format that people see. Gives the next free row."""
        values = zip(*(column.cells() for column in table.shown), strict=True)
        for words, cells in zip(table.worded_rows(), values, strict=True):
            for column, (word, cell, side) in enumerate(zip(words, cells, table.align, strict=True)):
                if isinstance(word, Numeral):
                    sheet.write_number(row, column, word.value, self._format((*_column_format([word]), *right)))
                elif isinstance(cell, datetime.date):
                    self._date(sheet, row, column, cell, self._format((*_DATE, *right)))
                elif isinstance(cell, float | int) and side == "r":
                    sheet.write_number(row, column, cell, self._format(right))
                else:
                    self._text(sheet, row, column, word, self._format(right) if side == "r" else None)
            row += 1
        return row

    def _sentence(self, sheet: Any, row: int, block: Headline | Paragraph | Caution | Note) -> int:
        text, style = block.text, _PROSE
        if isinstance(block, Headline):
            style += (("bold", True), ("font_size", 12))
        elif isinstance(block, Caution):
            text, style = f"Warning: {text}", (*style, ("font_color", "#9A4A00"))
        elif isinstance(block, Note):
            style += (("font_color", "#55606E"),)
        per_line = sum(_TEXT_WIDTHS) * (0.85 if isinstance(block, Headline) else 1.0)
        sheet.set_row(row, min(16 * sum(math.ceil(_width(line) / per_line) or 1 for line in text.split("\n")) + 2, 409))
        sheet.merge_range(row, 0, row, len(_TEXT_WIDTHS) - 1, "", self._format(style))
        self._text(sheet, row, 0, _cut(_encodable(text), MAX_TEXT), self._format(style))
        return row + 1

    def _text(self, sheet: Any, row: int, column: int, text: str, style: Any = None) -> None:
        if text and sheet.write_string(row, column, _encodable(text), style) == _WAS_CUT:
            cell = f"cell {xl_rowcol_to_cell(row, column)} of the sheet {quoted(sheet.name)}"
            raise _too_large(self._path, f"{cell} would hold {quoted(text, 40)}", f"{MAX_TEXT:,} characters")

    def _date(self, sheet: Any, row: int, column: int, day: datetime.date, style: Any) -> None:
        if day < datetime.date(1900, 3, 1):  # where Excel's calendar starts to be right
            sheet.write_string(row, column, day.isoformat())
        else:
            sheet.write_datetime(row, column, day, style)


def _encodable(text: str) -> str:
    """With any lone surrogate spelt out, as in CSV. XlsxWriter escapes the rest of what XML bars."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _cut(text: str, most: int) -> str:
    """To so many characters as Excel counts them: in UTF-16, where an emoji is two."""
    return text.encode("utf-16-le")[: 2 * most].decode("utf-16-le", "ignore")


def _apart(column: Column) -> list[Column]:
    """The column with one number to a cell, which a spreadsheet can work with. A range becomes two columns."""
    if column.parts:
        return [each for part in column.parts for each in _apart(part)]
    if column.highs is None:
        return [column]
    ends = zip(column.ends, (column.values, column.highs), strict=True)
    return [replace(column, heading=f"{column.heading}, {end}", values=own, highs=None) for end, own in ends]


def _sample(column: Column) -> list[str]:
    """The first cells of a data sheet's column in words, with more digits than a terminal has room for."""
    full = replace(column, digits=2 if column.quantity.form == "share" else None, missing="", zero="")
    return aligned(list(map(full.word, column.cells(0, _ROWS_MEASURED))))


def _column_format(cells: Sequence[str]) -> _Style:
    figures = [cell for cell in cells if isinstance(cell, Numeral)]
    if not figures:
        return ()
    if any("e" in figure for figure in figures) and not any(abs(figure.value) >= 1e-3 for figure in figures):
        return (("num_format", "0.00E+00"),)
    decimals = max((figure.decimals for figure in figures if "e" not in figure), default=0)
    pattern = f"#,##0.{'0' * decimals}" if decimals else "#,##0"
    return (("num_format", f"{pattern}%" if figures[0].is_share else pattern),)


def _width(text: str) -> int:
    return len(text) + sum(letter >= "\u2e80" for letter in text)  # East Asian characters are twice as wide


def write_workbook(results: Sequence[tuple[str, Presentation]], path: Path) -> None:
    """Several scenarios share the summary and one table, as they do in CSV."""
    tables = [(source, shown.own_table()) for source, shown in results]
    table, blocks = (stacked(tables), []) if len(tables) > 1 else (tables[0][1], results[0][1].own_blocks)
    with _writing(path, table) as writer:
        writer.text_sheet("Summary", [block for _, shown in results for block in _summary(shown)])
        _write_data(writer, table)
        titles = {each.title for each in table.more}
        for block in blocks:
            # A table that was cut short for the terminal is there in full already.
            if isinstance(block, Table) and len(block) and not (block.is_cut_short or block.title in titles):
                writer.table_sheet(block)
        writer.text_sheet("Inputs", [block for _, shown in results for block in _inputs(shown.result)])


def write_table(table: Table, shown: Presentation | None, path: Path) -> None:
    with _writing(path, table) as writer:
        if shown:
            writer.text_sheet("Summary", list(_summary(shown)))
        _write_data(writer, table)
        if shown:
            writer.text_sheet("Inputs", list(_inputs(shown.result)))


def _write_data(writer: Writer, table: Table) -> None:
    for each in (table, *table.more):
        (writer.data_sheet if each.names else writer.table_sheet)(each)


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
    yield Table.of_facts(context.title, [row for row in rows if row[1]])
    if context.parameters:
        columns = [Column(None, "Name"), Column(None, "Value", NUMBER)]
        yield Table.from_rows(columns, context.parameters.items(), "Parameters")
