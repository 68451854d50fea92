import datetime
from pathlib import Path

import openpyxl
import pytest

import maintopt
from maintopt.reports import excel as writer
from maintopt.reports.tables import NUMBER, SHARE, Column, Table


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


def sheet_of(cli, words, name):
    """The cells of one sheet, by their headings."""
    assert cli(*words.split(), "-o", "a.xlsx").code == 0
    return {heading.value: own for heading, *own in openpyxl.load_workbook("a.xlsx")[name].iter_cols()}


def test_a_range_is_two_numbers(cli):
    columns = sheet_of(cli, "solve lifetime-records", "How sure the records make this")
    spread = maintopt.solve("lifetime-records").uncertainty.objective
    ends = [columns[f"95% range, {end}"][0].value for end in ("low", "high")]
    assert ends == pytest.approx([spread.low, spread.high], rel=1e-14)


def test_the_range_of_each_interval_is_two_numbers_with_their_unit(cli):
    columns = sheet_of(cli, "solve inspection-records", "How sure each decision is")
    spread = maintopt.solve("inspection-records").uncertainty.decisions[0].interval
    assert [columns[f"95% range, {end} (year)"][0].value for end in ("low", "high")] == [spread.low, spread.high]


@pytest.mark.parametrize(
    ("words", "sheet", "headings"),
    [
        ("solve pipe", "Schedule", {"from (mm)", "action", "interval (year)"}),
        ("solve pump --explain", "Results", {"extra_cost (EUR)", "extra_rate (EUR/month)"}),
        ("solve bearing --explain", "Results", {"interval (day)", "extra_cost (EUR/day)"}),
        ("pareto pump", "Results", {"objective (EUR/month)", "availability", "failure_rate (per month)"}),
        ("pareto fleet", "The chosen plans", {"Assets", "Cost (EUR)", "Failures"}),
        ("check pump", "Results", {"net_cost (EUR)", "sojourn (month)"}),
    ],
)
def test_each_heading_has_the_unit_of_its_column(cli, words, sheet, headings):
    assert headings <= sheet_of(cli, words, sheet).keys()


def test_a_share_is_an_unrounded_number_shown_in_percent(cli):
    shares = sheet_of(cli, "solve pipe", "Where the money goes")["Share"]
    costs = maintopt.solve("pipe").indicators.cost_breakdown
    assert shares[0].value == pytest.approx(costs["inspection"] / sum(costs.values()), rel=1e-12)
    assert all(cell.number_format.endswith("%") for cell in shares)


def test_a_column_takes_no_unit_or_format_from_its_name(tmp_path):
    columns = [Column("cost_share", None, NUMBER, [0.5]), Column("x", None, SHARE, [0.5])]
    writer.write_table(Table(columns), None, tmp_path / "a.xlsx")
    header, row = openpyxl.load_workbook(tmp_path / "a.xlsx")["Results"].iter_rows()
    assert [cell.value for cell in header] == ["cost_share", "x"]
    assert [cell.number_format.endswith("%") for cell in row] == [False, True]
