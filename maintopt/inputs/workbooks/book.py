"""A workbook in the format .xlsx, .xls or .ods, known by its content and not by its name."""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from maintopt.errors import InputError, Place
from maintopt.inputs.archives import open_archive, refusing_damage
from maintopt.inputs.workbooks.grid import Grid
from maintopt.inputs.workbooks.marks import MAX_SHEET_CELLS, Marks, check_extent
from maintopt.inputs.workbooks.merges import spread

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

    def grid(self, name: str, *, repeat_rows: bool) -> Grid:
        with self._reading():
            marks = self._marks(name)
            return Grid(self._rectangle(self._book.get_sheet_by_name(name), marks, repeat_rows), marks)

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
            spread(values, merges, repeat_rows=repeat_rows)
        return values

    def _reading(self) -> AbstractContextManager[None]:
        return refusing_damage(self._file, "an .xlsx, .xls or .ods workbook", "Save it again as .xlsx or .csv.")


def _marks_reader(file: str, data: bytes) -> Callable[[str], Marks]:
    if not data.startswith(b"PK"):
        if _ENCRYPTED in data:
            raise InputError.at(Place(file), "this workbook has a password. Save it without one, or as .csv.")
        from maintopt.inputs.workbooks.xls import xls_marks

        return partial(xls_marks, data)
    archive = open_archive(file, data)
    if "content.xml" in archive.namelist():
        from maintopt.inputs.workbooks.ods import ods_marks

        return ods_marks(file, archive.read("content.xml")).__getitem__
    if "xl/workbook.bin" in archive.namelist():
        raise InputError.at(Place(file), "this workbook is in the binary .xlsb format. Save it as .xlsx or .csv.")
    from maintopt.inputs.workbooks.xlsx import Xlsx

    return Xlsx(file, archive).marks
