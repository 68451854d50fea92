import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maintopt.errors import InputError, Place
from maintopt.inputs.dates import read_dates
from maintopt.inputs.read_table import Layout, read_table, table_in_place
from maintopt.inputs.table import Columns

WANTED = Columns(("id", "age", "failure_cost"), ("cost_factor",))
CLEAN = "id,age,failure_cost\n007,2.5,1200.5\nNA,10,80\n"


def read(content, columns=WANTED, **options):
    return read_table(
        "assets.csv", content.encode() if isinstance(content, str) else content, columns, Layout(**options)
    )


def contents(table):
    return list(table.ids("id")), table.numbers("age").tolist(), table.numbers("failure_cost").tolist()


def fault(content, **options):
    with pytest.raises(InputError) as caught:
        contents(read(content, **options))
    return str(caught.value)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


ROWS = [["id", "age", "failure_cost"], ["007", 2.5, 1200.5], ["NA", 10, 80]]
EXPECTED = (["007", "NA"], [2.5, 10], [1200.5, 80])
SAVED_FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": "id;age;failure_cost\n007;2,5;1.200,5\nNA;10;80\n",
    "quoted decimal commas": 'id,age,failure_cost\n007,"2,5","1 200,5"\nNA,10,80\n',
    "money": 'id,age,failure_cost\n007,2.5,"$1,200.50"\nNA,10,$80.00\n',
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Assets; north, 2025\n\n# id of export: 7\n" + CLEAN,
    "empty rows": CLEAN.replace("NA", ",,\n  \nNA") + ",,\n\n",
    "other headers": 'Failure Cost , ID,remarks,Age\n1200.5, 007 ,"a, b\nc",2.5\n80,NA,,10\n',
    "spaces after quotes": '"id" , "age","failure_cost" \n"007", "2.5","1200.5" \n"NA",10,"80" ',
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": "id,age,failure_cost\n007,2.5,1200.5,\nNA,10,80,\n",
    "indented": ",,,\n" + "".join(f",{line}\n" for line in CLEAN.split()),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "bom": CLEAN.encode("utf-8-sig"),
    "windows": ("Übersicht €\n" + CLEAN).encode("cp1252"),
    "workbook": saved(workbook(notes=[["Read me"]], data=[["Assets"], [], *([None, *row] for row in ROWS)])),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_saved_table_reads_as_the_clean_one(form):
    table = read(SAVED_FORMS[form])
    assert contents(table) == EXPECTED
    assert not table.warnings
    assert "cost_factor" not in table


def test_rows_keep_their_lines():
    table = read('title\n\nid,age,failure_cost,note\na,1,1,"two\nlines"\n\nb,1,1,\n')
    assert [table.place(row) for row in range(2)] == [Place("assets.csv", 4), Place("assets.csv", 7)]


@pytest.mark.parametrize(
    "content",
    [
        "007,2.5,1200.5\nNA,10,80",
        "007;2,5;1200,5\nNA;10;80",
        "Register\n\n,007,2.5,1200.5\n,NA,10,80",
        CLEAN,
        saved(workbook(data=ROWS[1:])),
    ],
)
def test_without_a_header(content):
    assert contents(read(content, names=WANTED.required)) == EXPECTED


def test_without_a_header_a_bad_first_row_is_not_a_title():
    assert "assets.csv:1: column 'age'" in fault("a,old,1\nb,2,3\n", names=WANTED.required)
    assert "assets.csv:1: this row has more" in fault("a,2,5,1\nb,2,3\nc,2,3\n", names=WANTED.required)


def test_renamed_columns():
    content = "Tag,id,Years,failure_cost\n007,x,2.5,1200.5\nNA,x,10,80\n"
    assert contents(read(content, names={"id": "tag", "age": "Years"})) == EXPECTED
    assert "no column 'Factor'" in fault(CLEAN, names={"cost_factor": "Factor"})


@pytest.mark.parametrize(
    ("content", "costs"),
    [
        ('id,age,failure_cost\na,1.5,"1,200"\n', [1200]),
        ("id;age;failure_cost\na;1,5;1.200\n", [1200]),
        ("id\tage\tfailure_cost\na\t1,5\t1.200\n", [1200]),
        ("id;age;failure_cost\na;1;1,234\nb;1;2,500\n", [1.234, 2.5]),
        ("id;age;failure_cost\na;1;1.200\nb;1;1.200.000\n", [1200, 1200000]),
        ("id,age,failure_cost\na,1,1.200\n", [1.2]),
    ],
)
def test_other_cells_settle_the_decimal_mark(content, costs):
    assert read(content).numbers("failure_cost").tolist() == costs


@pytest.mark.parametrize(
    "content",
    [
        'id,age,failure_cost\n1.10,1,"1,200"\n',
        "id;age;failure_cost\na;1;1.200\n",
        "id;age;failure_cost\na;1;1,200\nb;1;950\n",
    ],
)
def test_an_ambiguous_cell_is_refused_unless_the_mark_is_stated(content):
    assert "assets.csv:2: column 'failure_cost'" in fault(content)
    assert "1.2 or 1200" in fault(content)
    assert {read(content, decimal=mark).numbers("failure_cost")[0] for mark in ".,"} == {1.2, 1200}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("id,age,failure_cost\n", "no rows"),
        ("id,agee,failure_cost\na,1,1\n", "assets.csv:1: there is no column 'age'. The header has 'id', 'agee'"),
        ("a,1,1\n", "columns: [id, age, failure_cost]"),
        ("id,age,Age,failure_cost\na,1,1,1\n", "two columns"),
        (CLEAN + "007,1,1\n", "assets.csv:4: column 'id': '007' is a duplicate: it is also on line 2"),
        (CLEAN + ",1,1\n", "assets.csv:4: column 'id': the cell is empty"),
        (CLEAN + "b,1\n", "assets.csv:4: column 'failure_cost': the cell is empty"),
        (CLEAN + "b,n/a,1\n", "assets.csv:4: column 'age': 'n/a' is not a number"),
        (CLEAN + "b,1,1,200\n", "assets.csv:4: this row has more cells"),
        ("id,age,failure_cost,note\na,1,1,200,\nb,1,1,\n", "assets.csv:2: this row has more cells"),
        ('id,age,failure_cost,note\na,1,1,"big\nb,1,1,\n', "assets.csv:2: a quote mark"),
        ("id,age,failure_cost\na,1,$5\nb,1,€5\n", "one currency"),
        (b"\xd0\xcf\x11\xe0 and so on", ".xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        (saved(workbook(north=ROWS, south=ROWS)), "'north', 'south'"),
        (saved(workbook(data=[*ROWS, ["c", "=1+1", 1]])), "assets.csv:4: column 'age': the formula '=1+1'"),
    ],
)
def test_faults_are_located(content, words):
    assert words in fault(content)


def test_many_bad_cells_are_counted():
    message = fault("id,age,failure_cost\n" + "".join(f"{row},old,1\n" for row in range(500)))
    assert len(message.splitlines()) == 1
    assert "500 such cells (lines 2 to 501)" in message
    assert "values: {age: {old: ...}}" in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "Total,,1280.5\n", "adds up"),
        (CLEAN.replace("age", "Age (years)"), "none is converted"),
        (CLEAN.replace("cost\n", "cost,cost_factr\n"), "Did you mean 'cost_factor'"),
        ("b,1,1\n" + CLEAN, "above the header"),
    ],
)
def test_what_is_not_read_is_said(content, words):
    table = read(content)
    assert contents(table) == EXPECTED
    assert [words in warning.message for warning in table.warnings] == [True]


def test_an_asset_called_total_is_kept():
    assert len(read(CLEAN + "Total,3,7\n")) == 3


def test_workbook_cells_are_read_as_shown():
    book = workbook(data=[["id", "age", "failure_cost", "time"], [7, 1.234, "1,5", datetime.datetime(2024, 2, 1)]])
    book["data"]["A2"].number_format = "000"
    table = read(saved(book), Columns((*WANTED.required, "time")))
    assert contents(table) == (["007"], [1.234], [1.5])
    assert table.texts("time") == ["2024-02-01"]


def test_a_sheet_can_be_named():
    data = saved(workbook(north=ROWS[:2], south=ROWS))
    assert contents(read(data, sheet="south")) == EXPECTED
    assert "Did you mean 'south'" in fault(data, sheet="soth")


def test_a_workbook_that_unpacks_to_too_much_is_refused():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(70 * 1024**2))
    assert "unpacks to 70 MB" in fault(stream.getvalue())


@pytest.mark.parametrize("known", [(), ("T", "t")])
def test_all_columns(known):
    table = read("Cases for May\n\nt;T;price\n0,5;1;2\n", Columns(optional=known, others=True))
    assert {name: table.numbers(name)[0] for name in table.columns} == {"t": 0.5, "T": 1, "price": 2}


def test_one_column_may_have_decimal_commas():
    assert read("time\n1,5\n2\n", Columns(("time",))).numbers("time").tolist() == [1.5, 2]


def test_known_names_and_optional_cells():
    table = read("id,group,entry\na,e\u0301,\nb,,2\n", Columns(("id", "group"), ("entry",)))
    assert table.indices("group", ["x", "\u00e9"], "group", blank=-1).tolist() == [1, -1]
    np.testing.assert_array_equal(table.numbers("entry", blank=np.nan), [np.nan, 2])
    with pytest.raises(InputError, match=r"assets\.csv:2: column 'id': unknown group 'a'"):
        table.indices("id", ["b"], "group")


def test_in_place():
    place = Place("s.yaml", 3)
    rows = [(Place("s.yaml", 4 + row), dict(zip(ROWS[0], map(str, ROWS[1 + row]), strict=True))) for row in range(2)]
    assert contents(table_in_place(place, rows, WANTED)) == EXPECTED
    with pytest.raises(InputError, match=r"s\.yaml:3: unknown key 'aeg'. Did you mean 'age'"):
        table_in_place(place, [(place, {"id": "a", "aeg": "1", "failure_cost": "1"})], WANTED)


PIECES = ["id", "age", "failure_cost", ",", ",", ";", "\n", "\n", '"', "1", "2,5", "1.200", " ", "Total", CLEAN]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=20), st.sampled_from([None, WANTED.required]))
def test_any_text_gives_a_table_or_a_located_fault(pieces, names):
    try:
        ids, ages, _ = contents(read("".join(pieces), names=names))
    except InputError as error:
        assert all(problem.place.file == "assets.csv" for problem in error.problems)
    else:
        assert len(ids) == len(ages) > 0


@pytest.mark.parametrize(
    ("cell", "reading", "expected"),
    [
        ("1,200", lambda table: table.numbers("time"), ("ambiguous-decimal-mark", "decimal")),
        ("01/02/2020", lambda table: read_dates(table, "time", None), ("ambiguous-date-order", "date_order")),
        ("is ambiguous", lambda table: table.numbers("time"), ("invalid-input", None)),
    ],
)
def test_an_ambiguous_cell_has_a_code_and_the_option_that_mends_it(cell, reading, expected):
    with pytest.raises(InputError) as caught:
        reading(read_table("t.tsv", f"id\ttime\na\t{cell}\n".encode(), Columns(("time",))))
    assert [(problem.code, problem.option) for problem in caught.value.problems] == [expected]


@pytest.mark.parametrize("repeat_at", [1, 700, 2999, None])
def test_a_repeated_cell_is_known_wherever_it_first_comes(repeat_at):
    cells = ["u0" if row == repeat_at else f"u{row}" for row in range(3000)]
    table = read_table("t.csv", "\n".join(["id", *cells]).encode(), Columns(("id",)))
    assert table.texts("id") == cells
    assert table.columns["id"].distinct == list(dict.fromkeys(cells))
