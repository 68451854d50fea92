"""The keys beside `file`, and the files that were once read wrongly without a word."""

import csv
import datetime
import io
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maintopt.errors import InputError, Place
from maintopt.inputs import sheets
from maintopt.inputs.dates import latest_date, read_dates
from maintopt.inputs.read_table import Layout, read_table
from maintopt.inputs.selection import Keep
from maintopt.inputs.table import Columns

LIVES = Columns(("time",), ("event", "count", "id"), aliases={"count": ("qty", "quantity"), "id": ("unit", "tag")})
EXPORT = "Site,Hours,Status,Remark\nnorth,120,B,\nsouth,90,B,\nnorth,340,OK,\nnorth,200,B,\nwest,75,?,\nnorth,260,B,x\n"


def read(text, columns=LIVES, **layout):
    return read_table("t.csv", text.encode() if isinstance(text, str) else text, columns, Layout(**layout))


def scenario(write, content=EXPORT, **keys):
    write(content, "lives.csv")
    records = {"file": "lives.csv", "columns": {"time": "Hours", "event": "Status"}, **keys}
    law = {"lifetime": {"exponential": "fit"}, "preventive_cost": 1, "failure_cost": 9}
    return write({"kind": "lifetime", "records": records, **law})


def test_rows_are_picked_as_they_stand_and_then_recoded(cli, write):
    keys = {"where": {"site": "north", "event": ["B", "OK"]}, "values": {"Status": {"B": "failed", "OK": "running"}}}
    fit = cli("fit", scenario(write, **keys), "--format", "json").json
    assert fit["log_likelihood"] == pytest.approx(3 * np.log(3 / 920) - 3)
    assert fit["unused_columns"] == ["Remark"]
    assert any("2 of the 6 rows" in note and "lines 3, 6" in note for note in fit["notes"])
    assert "'Remark'" in cli("check", "case.yaml").out
    assert cli("check", "case.yaml", "--format", "json").json["unused_columns"] == ["Remark"]


def test_one_bad_column_is_one_message_with_the_keys_that_mend_it(cli, write):
    (message,) = cli("fit", scenario(write, values={"event": {"OK": "running"}})).err.splitlines()
    assert "5 such cells (lines 2, 3, 5, 6, 7)" in message
    assert 'values: {event: {B: ..., "?": ...}}' in message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"where": {"Sight": "north"}}, "no column 'Sight'"),
        ({"where": {"Site": "North"}}, "Did you mean 'north'?"),
        ({"where": {"Site": "west", "event": "B"}}, "meets all of `where`"),
        ({"where": {"Site": []}}, "keeps no value"),
        ({"values": {"Stats": {"B": 1}}}, "Did you mean 'Status'?"),
        ({"values": {"Remark": {"x": 1}}}, "'Remark' is not used"),
        ({"encoding": "klingon"}, "no encoding 'klingon'"),
        ({"encoding": "rot13"}, "no encoding 'rot13'"),
        ({"date_format": "MM/YY"}, "no format of a date"),
        ({"columns": {"time": None}}, "'time' is needed"),
    ],
)
def test_faults_in_the_keys(cli, write, keys, words):
    outcome = cli("fit", scenario(write, **keys))
    assert outcome.code == 2
    assert words in outcome.err


def test_other_headers_are_noted_declined_or_asked_about():
    table = read("time,Qty,Unit,Tag\n5,3,a,b\n")
    assert (table.texts("count"), table.columns["count"].origin) == (["3"], "alias")
    assert "`columns: {count: null}`" in table.notes[0]
    with pytest.raises(InputError, match="'Unit', 'Tag' could each be 'id'"):
        table.require("id", "it is needed")
    declined = read("time,Qty,count\n5,3,1\n", names={"count": None})
    assert "count" not in declined
    assert list(declined.unused) == ["Qty", "count"]
    assert read("time,Qty,count\n5,3,1\n").texts("count") == ["1"]


def test_rows_left_out_still_settle_dates_and_marks():
    text = "time\tevent\tcount\n03/04/2024\ta\t1.171\n25/12/2024\tb\t0.471\n04/04/2024\ta\t379\n"
    table = pickle.loads(pickle.dumps(read(text, where=[Keep("event", ("a",), Place("s.yaml"))])))
    assert np.diff(read_dates(table, "time", None)).tolist() == [1]
    assert latest_date(table, "time", None) == datetime.date(2024, 12, 25).toordinal()
    assert table.numbers("count").tolist() == [1.171, 379]
    assert table.left_out.tolist() == [3]


def test_a_date_format_allows_for_a_lost_zero():
    days = read_dates(read("time\n10112\n010112\n110112\n", date_format="%d%m%y"), "time", None)
    assert (days - datetime.date(2012, 1, 1).toordinal()).tolist() == [0, 0, 10]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S"]
)
def test_many_time_stamps(form):
    seconds = np.random.default_rng(0).integers(0, 10**9, 300)
    start = datetime.datetime(1995, 1, 1)
    stamps = "\n".join(f"{start + datetime.timedelta(seconds=each):{form}}" for each in seconds.tolist())
    days = read_dates(read(f"time\n{stamps}\n"), "time", None)
    assert days - start.toordinal() == pytest.approx(seconds / 86400, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Čerpadlo", "cp1250"), ("Łożysko", "cp1250"), ("Petrović", "cp1250"), ("Шлиф", "cp1251"), ("Değer", "cp1254")],
)
def test_another_code_page_can_be_named(name, encoding):
    data = f"time,id\n1,{name}\n".encode(encoding)
    named = read(data, encoding=encoding)
    assert (named.texts("id"), named.warnings) == ([name], ())


def test_western_words_are_read_as_written():
    words = "Größe Pièce Coût où Bomba-nº1 São Søren Rør Æble Località così 20°C m³ £500 Año Lüfter d'à-côté più"
    table = read(f"time,id\n1,{words}\n".encode("cp1252"))
    assert (table.texts("id"), table.warnings) == ([words], ())


@pytest.mark.parametrize("separator", ["\t", ";", "|", ","])
@pytest.mark.parametrize("cells", [("1.171", "379"), ("121.500 €", "89.400 €"), ("$1.250", "$12")])
def test_what_may_be_thousands_is_refused(separator, cells):
    text = f"time{separator}event\n" + "".join(f"{cell}{separator}F\n" for cell in cells)
    with pytest.raises(InputError, match="`decimal: point`"):
        read(text).numbers("time")
    assert read(text, decimal=",").numbers("time")[0] > 1000


@pytest.mark.parametrize("others", [["2.612", "12"], ["379", "0.471"], ["379", "12.5"]])
def test_other_three_decimal_files_go_on_working(others):
    text = "time\tevent\n" + "".join(f"{cell}\tF\n" for cell in ["1.171", *others])
    assert read(text).numbers("time")[0] == 1.171


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.text('",; \n\t|a1', max_size=9).map(lambda text: f"<{text}>"), min_size=1, max_size=4))
def test_every_valid_quoted_cell_is_unaltered(cells):
    stream = io.StringIO()
    csv.writer(stream).writerows([["time", "id", "event"], *([7, cell, "F"] for cell in cells)])
    assert read(stream.getvalue()).texts("id") == cells


def test_spaces_after_a_closing_quote_and_a_very_long_cell():
    assert read('time,id\n1,"a"" ,b"\n2,"c" \n3,"d"" ,e" \n').texts("id") == ['a" ,b', "c", 'd" ,e']
    assert len(read(f'time,id\n1,"{"x" * 200_000}"\n').texts("id")[0]) == 200_000


def test_lines_are_counted_through_a_long_table():
    rows = [f"{row} , a{row} " for row in range(3000)]
    rows[700], rows[1300], rows[2100], rows[2900] = '700,"a\nb"', " , ", '2100,"c" ', "2900"
    table = read("time,id\n" + "\n".join(rows))
    kept = [row for row in range(3000) if row != 1300]
    assert table.texts("time") == list(map(str, kept))
    assert table.lines.tolist() == [row + 2 + (row > 700) for row in kept]
    rows[2500] = '2500,"open'
    with pytest.raises(InputError, match=r"t.csv:2503: a quote mark"):
        read("time,id\n" + "\n".join(rows))


def test_rows_between_stray_quotes_are_named():
    with pytest.raises(InputError, match=r"t.csv:2: column 'note'.* next 2 rows.* line 4"):
        read('time,event,note\n1,F,"5 pipe\n2,F,\n3,F,pipe 3"\n4,S,\n')
    with pytest.raises(InputError, match=r"t.csv:3: column 'b'.* next 2 rows"):
        read('a,b,time\n"two\nlines","5 pipe,2024-01-01\nx,y,2024-01-02\nx,3",2024-01-03\n')
    assert "looks like a row" in read('time,event,note\n1,F,"5 pipe\n3,F,pipe 3"\n4,S,\n').warnings[0].message
    assert read('time,event,note\n1,F,"noisy\nhot, wet, loud\nold, bent, worn"\n4,S,\n').warnings == ()
    assert read('time,event,note\n1,F,"noisy\nrollers 3, 4, 7"\n4,S,\n').warnings == ()


def test_ids_that_look_alike_are_one_and_errors_are_none():
    assert read("time,id\n1,Zürich 2\n2,Zu\u0308rich\u00a02\n").columns["id"].distinct == ["Zürich 2"]
    with pytest.raises(InputError, match=r"t.csv:3: .*'#REF!' is a spreadsheet's error"):
        read("time,id\n1,#12\n2,#REF!\n")


def test_durations_come_in_the_time_unit():
    assert read("time\n36:00\n12:00:00\n", time_unit="day").numbers("time").tolist() == [1.5, 0.5]
    assert "read as hours" in read("time\n36:30\n").warnings[0].message
    with pytest.raises(InputError, match="hours and minutes"):
        read("time\n36:00\n", time_unit="km")


def test_too_many_rows_are_refused_before_any_is_read(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="may have 1,000 rows"):
        read("no such header\n" + "1\n" * 2000)
