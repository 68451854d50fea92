import datetime
from pathlib import Path

import openpyxl
import pytest

import maintopt
from maintopt.reports import excel as writer


def cells(sheet):
    return [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]


def test_the_sheets_are_a_summary_the_tables_and_the_inputs(cli):
    assert cli("solve", "pump", "-o", "a.xlsx").code == 0
    book, solution = openpyxl.load_workbook("a.xlsx"), maintopt.solve("pump")
    assert (book.sheetnames[0], book.sheetnames[-1]) == ("Summary", "Inputs")
    summary = [cell.value for cell in cells(book["Summary"])]
    assert any("overhaul" in str(value) for value in summary)
    assert pytest.approx(solution.baselines[0].saving, rel=1e-14) in summary
    assert solution.input_sha256 in [cell.value for cell in cells(book["Inputs"])]
    assert "value (EUR/month)" in [cell.value for cell in book.worksheets[1][1]]
    for sheet in book.worksheets[1:-1]:
        assert (sheet.freeze_panes, bool(sheet.auto_filter.ref)) == ("A2", True)


def test_dates_are_dates_and_names_stay_text(cli, write):
    write("id,installed,note\n=1+1,2025-01-01,<r>x</r>\n007,2026-01-01,http://a.example\n", "r.csv")
    assert cli("plan", "bearing", "--register", "r.csv", "-o", "a.xlsx").code == 0
    book = openpyxl.load_workbook("a.xlsx")
    header, *rows = ([cell.value for cell in row] for row in book["Work list"].iter_rows())
    assert [(row[0], row[header.index("note")]) for row in rows] == [("=1+1", "<r>x</r>"), ("007", "http://a.example")]
    assert isinstance(rows[0][header.index("due")], datetime.datetime)
    assert all(cell.data_type != "f" and not cell.hyperlink for sheet in book for cell in cells(sheet))
    assert any("newest `installed`" in str(cell.value) for cell in cells(book["Summary"]))


@pytest.mark.parametrize(
    "words",
    [
        "sweep pump --param wear",
        "pareto fleet",
        "simulate bearing --runs 50",
        "fit lifetime-records",
        "check pump",
        "solve pump bearing",
        "solve work-orders --by component",
        "examples",
    ],
)
def test_it_works_wherever_csv_does_and_repeats_its_bytes(cli, words):
    assert cli(*words.split(), "-o", "a.xlsx").code == cli(*words.split(), "-o", "b.xlsx").code == 0
    lengths = [sheet.max_row for sheet in openpyxl.load_workbook("a.xlsx")]
    assert len(cli(*words.split(), "--format", "csv").out.splitlines()) in lengths
    assert Path("a.xlsx").read_bytes() == Path("b.xlsx").read_bytes()


def test_past_the_row_limit_it_points_to_csv(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(writer, "MAX_ROWS", 100)
    done = cli("solve", "fleet", "-o", "a.xlsx")
    assert (done.code, list(tmp_path.iterdir())) == (2, [])
    assert ".csv" in done.err
