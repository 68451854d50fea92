"""Workbooks in the formats .xlsx, .xls and .ods, known by their content and read by calamine, as cells of text."""

from __future__ import annotations

import datetime
import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, partial
from operator import itemgetter

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from maintopt.errors import InputError, Place
from maintopt.inputs.cells import StoredDate, StoredNumber
from maintopt.inputs.files import open_archive, refusing_damage
from maintopt.inputs.workbook_marks import MAX_SHEET_CELLS, Marks, Merge, Xlsx, check_extent, ods_marks, xls_marks

_MAX_KEPT = 100_000

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_MARGIN = 500


class Workbook:
    def __init__(self, file: str, data: bytes) -> None:
        self._file = file
        with self._reading():
            self._marks = _marks_reader(file, data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible_names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def grid(self, name: str, *, repeat_rows: bool) -> CellGrid:
        with self._reading():
            marks = self._marks(name)
            return CellGrid(self._rectangle(self._book.get_sheet_by_name(name), marks, repeat_rows), marks)

    def _rectangle(self, sheet: CalamineSheet, marks: Marks, repeat_rows: bool) -> list[list[object]]:
        cells = [sheet.end or (-1, -1), *marks.replaced]
        height, width = (max(side) + 1 for side in zip(*cells, strict=True))
        # A merge may run far past the data, as one over whole rows does.
        margin = _MARGIN if (height + _MARGIN + 1) * (width + _MARGIN + 1) <= MAX_SHEET_CELLS else -1
        merges = [
            each._replace(bottom=min(each.bottom, height + margin), right=min(each.right, width + margin))
            for each in marks.merges
            if each.top < height and each.left < width
        ]
        height = max([height, *(each.bottom + 1 for each in merges)])
        width = max([width, *(each.right + 1 for each in merges)])
        check_extent(self._file, height, width)
        if sum((each.bottom - each.top + 1) * (each.right - each.left + 1) for each in merges) > MAX_SHEET_CELLS:
            raise ValueError("merged ranges overlap")
        values: list[list[object]] = sheet.to_python(skip_empty_area=False)  # type: ignore[assignment]
        values += ([] for _ in range(height - len(values)))
        for row in values if values and min(len(values[0]), len(values[-1])) < width else ():
            row += [""] * (width - len(row))
        for (down, across), value in marks.replaced.items():
            values[down][across] = value
        if merges:
            _spread(values, merges, repeat_rows=repeat_rows)
        return values

    def _reading(self) -> AbstractContextManager[None]:
        return refusing_damage(self._file, "an .xlsx, .xls or .ods workbook", "Save it again as .xlsx or .csv.")


def _marks_reader(file: str, data: bytes) -> Callable[[str], Marks]:
    if not data.startswith(b"PK"):
        if _ENCRYPTED in data:
            raise InputError.at(Place(file), "this workbook has a password. Save it without one, or as .csv.")
        return partial(xls_marks, data)
    archive = open_archive(file, data)
    if "content.xml" in archive.namelist():
        return ods_marks(file, archive.read("content.xml")).__getitem__
    if "xl/workbook.bin" in archive.namelist():
        raise InputError.at(Place(file), "this workbook is in the binary .xlsb format. Save it as .xlsx or .csv.")
    return Xlsx(file, archive).marks


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The cells of a sheet as text, by row or by column. `values` is a rectangle from the cell A1."""

    values: list[list[object]]
    marks: Marks

    @property
    def _empty_row(self) -> list[object]:
        """A row to compare with, which is quick: most are empty if a stray cell lies far below the table."""
        return [""] * len(self.values[0]) if self.values else []

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        paddings, texts, empty = self.marks.paddings(None), _Texts(), self._empty_row
        padding = next(paddings, None)
        for index, values in enumerate(self.values):
            cells = [] if values == empty else texts.of(values)
            while padding and padding[0] <= index:
                if padding[0] == index and padding[1] < len(cells):
                    cells[padding[1]] = _padded(cells[padding[1]], padding[2])
                padding = next(paddings, None)
            while cells and not cells[-1]:
                cells.pop()
            yield index + 1, cells

    def filled_lines(self, after: int, width: int) -> tuple[list[int], list[int]]:
        """The lines after this one that hold anything in the first columns; and those that do only further right."""
        rows, empty = enumerate(self.values[after:], after + 1), self._empty_row
        lines = [line for line, row in rows if row != empty and _holds_anything(row)]
        if len(self.values[0]) <= width:
            return lines, []
        strays = {line for line in lines if not _holds_anything(self.values[line - 1][:width])}
        return [line for line in lines if line not in strays], sorted(strays)

    def columns(self, lines: Sequence[int], are_labels: Mapping[int, bool]) -> dict[int, list[str]]:
        """The cells of these lines in some columns. Labels keep their zeros."""
        filled = [line - 1 for line in lines]
        rows, position = list(map(self.values.__getitem__, filled)), dict(zip(filled, range(len(filled)), strict=True))
        columns = {}
        for column, is_label in are_labels.items():
            is_inside = column < len(self.values[0])
            cells = _Texts().of(list(map(itemgetter(column), rows))) if is_inside else [""] * len(rows)
            for row, _, code in self.marks.paddings(column) if is_label else ():
                if row in position:
                    cells[position[row]] = _padded(cells[position[row]], code)
            columns[column] = cells
        return columns

    def row(self, line: int) -> list[str]:
        return _Texts().of(self.values[line - 1])


class _Texts(dict[object, str]):
    """The texts of values. They repeat, so each is turned into text once."""

    def of(self, values: Sequence[object]) -> list[str]:
        if set(map(type, values)) & {bool, StoredNumber}:  # these equal values that are shown otherwise
            return list(map(_shown, values))
        if len(self) > _MAX_KEPT:
            self.clear()
        return list(map(self.__getitem__, values))

    def __missing__(self, value: object) -> str:
        text = self[value] = _shown(value)
        return text


def _holds_anything(values: list[object]) -> bool:
    for value in values:  # noqa: SIM110  (a generator takes five times as long)
        if type(value) is not str or value.strip():
            return True
    return False


def _shown(value: object) -> str:
    if isinstance(value, str):
        return value.strip() if type(value) is str else value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float) and math.isfinite(value):
        return StoredNumber(repr(value).removesuffix(".0"), float(value))
    if isinstance(value, datetime.date):
        return StoredDate(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        clock = f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}".removesuffix(".000")
        return f"-{clock}" if value.days < 0 else clock
    return str(value)


def _padded(cell: str, code: str) -> str:
    """A cell as its format shows it: ids such as 007 and 1.10 are often numbers with a format that pads them."""
    if not isinstance(cell, StoredNumber):
        return cell
    text = f"{cell.value:0{len(code)}.{len(code.partition('.')[2])}f}"
    return StoredNumber(text, cell.value) if float(text) == cell.value else cell


def _spread(rows: list[list[object]], merges: Sequence[Merge], *, repeat_rows: bool) -> None:
    """Give each merged cell's value to its whole range, in place, unless the merge is only there for the looks.

    A title or heading is not spread sideways, and nor is anything into a column that only widens its neighbour.
    A row that holds nothing of its own only heightens the one above; with `repeat_rows`, a row of numbers is repeated.
    """
    has_own = [any(cell != "" for cell in row) for row in rows]
    first_data = next((index for index, row in enumerate(rows) if not all(map(_is_text, row))), 0)

    @cache
    def is_filled(column: int) -> bool:
        return any(row[column] != "" for row in rows)

    @cache
    def has_words(column: int) -> bool:
        return any(row[column] != "" and _is_text(row[column]) for row in rows[: first_data + 1])

    changes = []
    for top, left, bottom, right in merges:
        if (value := rows[top][left]) == "":
            continue
        columns = [each for each in range(left, right + 1) if each == left or is_filled(each) or not has_words(left)]
        if right > left and _is_text(value) and (top < first_data or sum(cell != "" for cell in rows[top]) == 1):
            columns = [left]
        repeats = repeat_rows and not any(cell != "" and _is_text(cell) for cell in rows[top])
        changes.append((value, [row for row in range(top, bottom + 1) if has_own[row] or repeats], columns))
    for value, down, across in changes:
        for row in down:
            for column in across:
                rows[row][column] = value


def _is_text(cell: object) -> bool:
    return type(cell) is str
