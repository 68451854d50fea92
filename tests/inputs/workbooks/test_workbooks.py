import datetime
import io
import re
import zipfile
from pathlib import Path

import pytest
import xlsxwriter
from xlsxwriter.utility import xl_cell_to_rowcol, xl_rowcol_to_cell

from maintopt.errors import InputError
from maintopt.inputs.dates import read_dates
from maintopt.inputs.matrix_files import read_state_array
from maintopt.inputs.read_table import Layout, read_table
from maintopt.inputs.sheets import open_sheets
from maintopt.inputs.table import Columns

WANTED = Columns(("id", "time"), ("group", "date"))
HERE = Path(__file__).parent


def book(fill):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as made:
        fill(made.add_worksheet(), lambda code: made.add_format({"num_format": code}))
    return stream.getvalue()


def untidy(sheet, style):
    """untidy.xls and untidy.ods are this sheet, as LibreOffice saves it."""
    sheet.merge_range("A1:E1", "Pumps")
    sheet.write_row("A2", ["id", "group", "time", "date", "check"])
    for row, hours in enumerate([36, 1250.5, 6], 2):
        sheet.write(row, 0, row + 5, style("000"))
        sheet.write(row, 2, hours / 24, style("[h]:mm"))
        sheet.write_datetime(row, 3, datetime.date(2024, 3, row), style("dd/mm/yy"))
    sheet.merge_range("B3:B4", "north")
    sheet.write("B5", "south")
    sheet.write_formula("E4", "=1/0", None, "#DIV/0!")
    sheet.autofilter("A2:E5")
    sheet.filter_column(1, "x == north")
    sheet.set_row(4, options={"hidden": True})


def rewritten(data, change):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(name, source.read(name).decode()))
    return stream.getvalue()


def strict(name, xml):
    xml = xml.replace("schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml")
    xml = xml.replace("schemas.openxmlformats.org/officeDocument/2006", "purl.oclc.org/ooxml/officeDocument")
    return re.sub(r'(<c r="D(\d)" s="\d+")><v>\d+', lambda at: f'{at[1]} t="d"><v>2024-03-0{int(at[2]) - 1}', xml)


def prefixed(name, xml):
    return re.sub("<(/?)(?=[a-z])", r"<\1x:", xml).replace("xmlns=", "xmlns:x=") if "sheets/" in name else xml


def without_references(name, xml):
    return re.sub(r'<c r="[AD]\d"', "<c", xml) if "sheets/" in name else xml


def read(data, columns=WANTED):
    return read_table("book", data, columns, Layout(time_unit="hour"))


FORMS = {
    "xlsx": lambda: book(untidy),
    "strict": lambda: rewritten(book(untidy), strict),
    "prefixed": lambda: rewritten(book(untidy), prefixed),
    "without references": lambda: rewritten(book(untidy), without_references),
    "xls": (HERE / "untidy.xls").read_bytes,
    "ods": (HERE / "untidy.ods").read_bytes,
}


@pytest.mark.parametrize("form", FORMS)
def test_an_untidy_sheet_in_every_format(form):
    table = read(FORMS[form]())
    assert table.texts("id") == ["007", "008", "009"]
    assert table.texts("group") == ["north", "north", "south"]
    assert table.numbers("time") == pytest.approx([36, 1250.5, 6])
    assert (read_dates(table, "date", None) - datetime.date(2024, 3, 1).toordinal()).tolist() == [1, 2, 3]
    assert [warning.message[:39] for warning in table.warnings] == ["a filter hides 1 of these rows (line 5)"]
    with pytest.raises(InputError, match=r"book:4: .*'#DIV/0!' is not a number"):
        read(FORMS[form](), Columns(("check",))).numbers("check", blank=0)


def with_formula(cell, *value):
    def fill(sheet, style):
        sheet.write_row("A1", ["id", "time", "remark"])
        sheet.write_row("A2", ["a", 5, "x"])
        sheet.write_formula(cell, "=IF(1<2,50)", None, *value)

    return book(fill)


@pytest.mark.parametrize("cell", ["A2", "B2"])
def test_a_formula_that_was_never_calculated_is_refused(cell):
    with pytest.raises(InputError, match=r"book:2: .*formula '=IF\(1<2,50\)' has no saved value"):
        read(with_formula(cell))


def test_a_formula_with_a_value_or_in_another_column_is_no_fault():
    assert read(with_formula("B2", 50)).numbers("time").tolist() == [50]
    assert read(with_formula("C2")).numbers("time").tolist() == [5]
    calculated = rewritten(with_formula("B2"), lambda name, xml: xml.replace(' fullCalcOnLoad="1"', ""))
    assert read(calculated).numbers("time").tolist() == [0]


def test_an_error_is_no_id():
    with pytest.raises(InputError, match="'#REF!' is a spreadsheet's error"):
        read(with_formula("A2", "#REF!"))


def test_merges_that_are_only_for_the_looks():
    def fill(sheet, style):
        sheet.merge_range("A1:A2", "id")
        sheet.merge_range("B1:C2", "time")
        sheet.merge_range("D1:E1", "Costs")
        sheet.write_row("D2", ["parts", "labour"])
        for top, name in ((3, "a"), (5, "b")):
            sheet.merge_range(f"A{top}:A{top + 1}", name)
            sheet.merge_range(f"B{top}:C{top + 1}", top)

    table = read(book(fill))
    assert (table.texts("id"), table.numbers("time").tolist()) == (["a", "b"], [3, 5])


def test_a_merged_number_fills_its_part_of_a_matrix():
    def fill(sheet, style):
        sheet.merge_range("A1:C1", "Costs")
        sheet.write_row("B2", ["a", "b"])
        sheet.write_column("A3", ["a", "b"])
        sheet.merge_range("B3:C4", 7)

    assert read_state_array("m.xlsx", book(fill), ["a", "b"], keep_zeros=True).values.tolist() == [7] * 4


def test_text_cells_that_may_be_thousands_are_refused():
    def fill(sheet, style):
        sheet.write_column("A1", ["id", "a", "b"])
        sheet.write_column("B1", ["time", "1.171", 379])

    with pytest.raises(InputError, match="`decimal: point`"):
        read(book(fill)).numbers("time")


def with_cells(cells):
    rows = "".join(f'<row r="{xl_cell_to_rowcol(at)[0] + 1}"><c r="{at}"><v>1</v></c></row>' for at in cells)
    return rewritten(book(untidy), lambda name, xml: xml.replace("</sheetData>", f"{rows}</sheetData>"))


def filled_rows(data):
    return {line: cells for line, cells in open_sheets("a.xlsx", data)[0].rows() if cells}


@pytest.mark.parametrize("cell", ["XFD90", "Z9000", "H9"])
def test_a_stray_cell_moves_nothing(cell):
    data, (row, column) = with_cells([cell]), xl_cell_to_rowcol(cell)
    assert filled_rows(data) == filled_rows(book(untidy)) | {row + 1: [*[""] * column, "1"]}
    assert read(data).lines.tolist() == [3, 4, 5]


def test_a_stray_row_is_named_but_not_a_far_format(cli, write):
    def fill(sheet, style):
        sheet.write_column("A1", ["time", 3, 5, 6, 9])
        sheet.write("XFD2", "beside")
        sheet.write("XFD70", "below")
        sheet.write_blank("XFD1048576", None, style("0.0"))

    write(book(fill), "a.xlsx")
    text = "{kind: lifetime, lifetime: {weibull: fit}, records: a.xlsx, preventive_cost: 1, failure_cost: 9}"
    outcome = cli("fit", write(text))
    assert outcome.code == 0 and "a.xlsx:70: a row with cells only to the right of the table (line 70)" in outcome.err


def test_a_cell_in_the_far_corner_is_refused():
    with pytest.raises(InputError, match=r"reaches row 1,048,576 and column 16,384\. Delete the rows below"):
        read(with_cells(["XFD1048576"]))


def test_cells_strewn_over_a_whole_sheet_are_refused():
    with pytest.raises(InputError, match="reaches row 8,000 and column 8,000"):
        read(with_cells([xl_rowcol_to_cell(at, at) for at in range(9, 8000)]))


@pytest.mark.parametrize("form", ["xlsx", "xls", "ods"])
def test_a_damaged_workbook(form):
    with pytest.raises(InputError, match="damaged"):
        read(FORMS[form]()[:1500])
