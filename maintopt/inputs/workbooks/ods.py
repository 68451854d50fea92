"""The marks of the sheets of an .ods workbook."""

from __future__ import annotations

import datetime
import re
from xml.parsers import expat

from maintopt.inputs.special_cells import StoredNumber, UnsavedFormula
from maintopt.inputs.workbooks.marks import MAX_SHEET_ROWS, Marks, Merge, check_extent

_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_CELLS = ("table:table-cell", "table:covered-table-cell")
_MAX_REPLACED = 5_000_000


def ods_marks(file: str, content: bytes) -> dict[str, Marks]:
    """By sheet. Raises InputError for one that is too large to read."""
    scan, parser = _Scan(file), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = scan.start, scan.end, scan.text
    parser.Parse(content, True)
    return scan.sheets


class _Scan:
    def __init__(self, file: str) -> None:
        self._file, self.sheets, self._marks = file, dict[str, Marks](), Marks()
        self._row = self._column = self._width = 0
        self._rows, self._is_hidden, self._is_filled = 1, False, False
        self._cell: dict[str, str] = {}
        self._shown = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            self._cell, self._shown = attributes, ""
        elif tag == "text:p":
            self._shown = ""  # a comment's paragraphs come first
        elif tag == "table:table-row":
            self._column, self._rows = 0, int(attributes.get("table:number-rows-repeated", 1))
            visibility, self._is_filled = attributes.get("table:visibility", "visible"), False
            self._is_hidden = visibility != "visible"
            self._marks.is_filtered |= visibility == "filter"
        elif tag == "table:table":
            self._marks, self._row, self._width = self.sheets.setdefault(attributes["table:name"], Marks()), 0, 0

    def text(self, text: str) -> None:
        self._shown += text

    def end(self, tag: str) -> None:
        if tag in _CELLS:
            repeats = int(self._cell.get("table:number-columns-repeated", 1))
            if "office:value-type" in self._cell or "table:formula" in self._cell:
                self._note_cell(repeats)
            self._column += repeats
        elif tag == "table:table-row":
            if self._is_hidden and self._is_filled:
                self._marks.hidden_rows += range(self._row, min(self._row + self._rows, MAX_SHEET_ROWS))
            self._row += self._rows

    def _note_cell(self, repeats: int) -> None:
        row, column, marks = self._row, self._column, self._marks
        self._is_filled, self._width = True, max(self._width, column + repeats)
        check_extent(self._file, row + self._rows, self._width)
        down, across = (int(self._cell.get(f"table:number-{side}-spanned", 1)) for side in ("rows", "columns"))
        if down * across > 1:
            marks.merges.append(Merge(row, column, row + down - 1, column + across - 1))
        if (value := self._own_value()) is not None:
            if len(marks.replaced) + self._rows * repeats > _MAX_REPLACED:
                raise ValueError("too many cells in error")
            marks.replaced |= {(row + i, column + j): value for i in range(self._rows) for j in range(repeats)}

    def _own_value(self) -> object | None:
        """Where calamine's would mislead."""
        cell, shown = self._cell, self._shown.strip()
        kind = cell.get("office:value-type")
        if cell.get("calcext:value-type") == "error":
            return shown or "#VALUE!"
        if kind is None and not shown:
            return UnsavedFormula("=" + cell["table:formula"].partition("=")[2])
        if kind == "time" and (parts := _DURATION.fullmatch(cell.get("office:time-value", ""))):
            days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
            length = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
            return -length if parts[1] else length
        is_padded = kind == "float" and re.fullmatch(r"0\d+(\.\d+)?|\d+\.\d*0", shown)
        return StoredNumber(shown, float(shown)) if is_padded and float(shown) == float(cell["office:value"]) else None
