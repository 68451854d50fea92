import datetime
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import openpyxl.utils.escape
import pytest

import maintopt
from maintopt.reports import excel as writer
from maintopt.reports.tables import NUMBER, SHARE, TEXT, Column, Note, Table, repeated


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
    assert cli("plan", "bearing", "--register", "r.csv", "--as-of", "2025-12-01", "-o", "a.xlsx").code == 0
    book = openpyxl.load_workbook("a.xlsx")
    header, *rows = ([cell.value for cell in row] for row in book["Work list"].iter_rows())
    assert [(row[0], row[header.index("note")]) for row in rows] == [("=1+1", "<r>x</r>"), ("007", "http://a.example")]
    assert isinstance(rows[0][header.index("due")], datetime.datetime)
    assert all(cell.data_type != "f" and not cell.hyperlink for sheet in book for cell in cells(sheet))
    assert any("is after `as_of`" in str(cell.value) for cell in cells(book["Summary"]))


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


@pytest.mark.parametrize(
    ("rows", "columns", "words"), [(1_048_576, 1, "1,048,577 rows"), (1, 16_385, "16,385 columns")]
)
def test_a_later_table_that_is_too_large_is_refused_before_any_writing(monkeypatch, tmp_path, rows, columns, words):
    monkeypatch.setattr(writer.xlsxwriter, "Workbook", None)
    large = Table([Column("x", None, NUMBER, repeated(1, rows))] * columns)
    with pytest.raises(maintopt.InputError, match=words):
        writer.write_table(Table([Column("x", None, NUMBER, [1])], more=[large]), None, tmp_path / "a.xlsx")
    writer.check_size(tmp_path / "a.xlsx", 1_048_575, 16_384)


@pytest.mark.parametrize(("fits", "letter"), [("x" * 32_767, "x"), ("🚧" * 16_383, "🚧")], ids=["plain", "emoji"])
def test_a_cell_that_is_too_long_is_named(tmp_path, fits, letter):
    def written(text):
        columns = [Column("id", None, TEXT, ["a", "b"]), Column("note", None, TEXT, ["", text])]
        writer.write_table(Table(columns, "Work"), None, tmp_path / "a.xlsx")

    written(fits)
    with pytest.raises(maintopt.InputError, match=f"cell B3 of the sheet 'Work' would hold '{letter}"):
        written(fits + letter)
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["Work"]["B3"].value == fits


ODD_NAMES = ["🚧 night route closures", "🚧" * 20, "a\uffffb\ufffe", "a\x00\x1b\rb", "a\ud83db", "<r>a & b</r>"]
ODD_NAMES += ["<r>\x01</r>", "_x0000_", "]]>'!"]


def texts_of(path):
    """Every cell, from a workbook that is well-formed and whose sheets have names that Excel takes."""
    with zipfile.ZipFile(path) as archive:
        for part in archive.namelist():
            ElementTree.fromstring(archive.read(part))
    book = openpyxl.load_workbook(path)
    assert all(len(name.encode("utf-16-le")) <= 62 and "_x0000_" not in name for name in book.sheetnames)
    return [cell for sheet in book for cell in map(unescaped, cells(sheet))]


def unescaped(cell):
    return openpyxl.utils.escape.unescape(str(cell.value))


@pytest.mark.parametrize("name", ODD_NAMES, ids=ascii)
def test_any_text_stays_text_wherever_it_stands(tmp_path, name):
    table = Table([Column(name, name, TEXT, [name])], title=name, caption=name)
    with writer._writing(tmp_path / "a.xlsx", table) as book:
        book.text_sheet(name, [Note(name), table])  # a sentence, a title, a heading, a cell and a caption
        book.table_sheet(table)
        book.data_sheet(table)
    assert texts_of(tmp_path / "a.xlsx").count(name.replace("\ud83d", "\\ud83d")) == 5 + 3 + 2


def test_odd_names_reach_a_workbook_and_a_picture(cli, write):
    write("id,type,state\nA,t,bad\n", "assets.csv")
    name, resource = "<r>a & b\uffff</r>", ODD_NAMES[0]
    mend = {"cost": 1, "uses": {resource: 1}, "transitions": {"bad": "good"}}
    kind = {"states": ["good", "bad"], "wear": {"good": "good", "bad": "bad"}, "risk": {"bad": 9}}
    scenario = {"kind": "programme", "name": name, "objective": {"discount_rate": 0.1}, "periods": 2, "budget": 5}
    scenario |= {"resources": {resource: 1}, "assets": "assets.csv", "types": {"t": kind | {"treatments": {"m": mend}}}}
    done = cli("solve", write(scenario), "-o", "a.xlsx", "--plot", "a.svg")
    assert done.code == 0, done.err
    texts = texts_of("a.xlsx")
    assert name in texts
    assert any(resource in text for text in texts)
    ElementTree.parse("a.svg")


@pytest.mark.parametrize("words", ["solve fleet", "solve pump", "solve pump-station", "solve programme", "sweep pump"])
def test_rows_are_counted_before_the_work(cli, monkeypatch, words):
    rows = len(cli(*words.split(), "--format", "csv").out.splitlines())
    monkeypatch.setattr(writer, "MAX_ROWS", rows - 1)
    monkeypatch.setattr("maintopt.cli.commands.solve_with", None)
    monkeypatch.setattr("maintopt.studies.sweep.run_sweep", None)
    done = cli(*words.split(), "-o", "a.xlsx")
    assert (done.code, f"needs {rows:,} rows" in done.err) == (2, True)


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
