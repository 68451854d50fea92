"""The marks of a sheet in the old .xls format, by xlrd: calamine gives a cell in error as a blank."""

from __future__ import annotations

import io

import xlrd

from maintopt.inputs.workbooks.marks import PADDED_FORMAT, Marks, Merge


def xls_marks(data: bytes, name: str) -> Marks:
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, on_demand=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    formats = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
    padded = {index: code for index, code in enumerate(formats) if PADDED_FORMAT.fullmatch(code)}
    errors: dict[tuple[int, int], object] = {}
    paddings = []
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                errors[row, column] = xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#VALUE!")
            elif kind == xlrd.XL_CELL_NUMBER and (code := padded.get(sheet.cell_xf_index(row, column))):
                paddings.append((row, column, code))
    return Marks(
        errors,
        [Merge(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells],
        sorted(row for row, about in sheet.rowinfo_map.items() if about.hidden),
        any(each.name == "_FilterDatabase" for each in book.name_obj_list),
        lambda wanted: (each for each in paddings if wanted in (None, each[1])),
    )
