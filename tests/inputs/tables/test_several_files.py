"""Stacked files, `set`, `join`, the conditions of `where`, computed columns, repeats, and units in headers."""

import dataclasses
import datetime
import os
import pickle
import textwrap

import numpy as np
import openpyxl
import pytest

from maintopt.errors import Diagnostics, InputError
from maintopt.inputs.dates import latest_date, read_dates
from maintopt.inputs.files import Files
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import Columns, id_key
from maintopt.inputs.yaml import parse_document
from maintopt.scenario.tables import read_table_node

LIVES = Columns(("time",), ("event", "entry", "id", "installed", "count"))
ORDERS = Columns(("id", "date"), ("type", "cost"), drops_repeats=True, merges_ids=True)
ASSETS = Columns(("id",), ("size", "state"), others=True, drops_repeats=True)
VISITS = Columns(("id", "time", "state"), wide=("time", "state"))


@pytest.fixture
def read(write):
    """Reads a table key. Each keyword is a .csv file, with ` / ` between its lines."""

    def call(key, columns=LIVES, unit="", **files):
        for name, text in files.items():
            write(text.replace(" / ", "\n") + "\n", f"{name}.csv")
        reader = Reader(Files(write(key)), Diagnostics(), unit)
        table = read_table_node(parse_document("case.yaml", textwrap.dedent(key), reader.problems), reader, columns)
        reader.problems.raise_errors()
        return table

    return call


def dates(table, name="date"):
    return [str(datetime.date.fromordinal(int(day))) for day in read_dates(table, name, None)]


@pytest.mark.parametrize(
    ("one", "other", "are_one"),
    [("P-01", "p1", True), ("P 01", "P_001", True), ("1-23", "12-3", False), ("10", "1", False), ("-", "?", False)],
)
def test_ids_go_by_their_runs(one, other, are_one):
    assert (id_key(one) == id_key(other)) == are_one


def test_each_file_has_its_own_header_separator_mark_and_order(read):
    table = read(
        "file: log*.csv",
        ORDERS,
        log2="Export / Cost;ID;Date / 1,250;c;03/04/2024 / 0,5;d;25/04/2024",
        log1='id,date,cost / a,03/04/2024,"1,250" / b,04/25/2024,0.5',
    )
    assert table.texts("id") == list("abcd")
    assert table.numbers("cost").tolist() == [1250, 0.5, 1.25, 0.5]
    assert dates(table) == ["2024-03-04", "2024-04-25", "2024-04-03", "2024-04-25"]
    part = pickle.loads(pickle.dumps(table.take(np.array([2, 0]))))
    assert (part.numbers("cost").tolist(), dates(part)) == ([1.25, 1250], ["2024-04-03", "2024-03-04"])
    assert str(table.rows[1:3]) == "line 3 of log1.csv; line 3 of log2.csv"


def test_one_file_does_not_settle_the_doubt_of_another(read):
    table = read(
        "file: [a.csv, b.csv]", ORDERS, a="id,date,cost / a,25/04/2024,0.5", b='id,date,cost / b,03/04/2024,"1,200"'
    )
    with pytest.raises(InputError, match=r"b.csv:2: .*ambiguous"):
        table.numbers("cost")
    with pytest.raises(InputError, match=r"b.csv:2: .*date_order"):
        dates(table)


def test_a_workbooks_number_is_not_another_files_text(read):
    book = openpyxl.Workbook()
    for row in (["time"], [1.171]):
        book.active.append(row)
    book.save("a.xlsx")
    table = read("file: [a.xlsx, {file: b.csv, decimal: comma}]", b="time;x / 1.171;1")
    assert table.numbers("time").tolist() == [1.171, 1171]


def test_a_pattern_skips_locks_and_empty_exports(read, write):
    write("junk", "~$a[1].csv")
    write("time\n1\n", "a[1].csv")
    table = read("'*.csv'", b="time", c="time / 3")
    assert (table.texts("time"), table.notes) == (["1", "3"], ("There are no rows in 'b.csv'.",))
    assert read("'a[1]*'").texts("time") == ["1"]


@pytest.mark.parametrize(
    ("key", "fault"),
    [
        ("file: x*.csv", "no file matches"),
        ("file: []", "names no file"),
        ("file: [a.csv, '*.csv']", "'a.csv' is named twice"),
        ("file: [a.csv, b.csv]", r"b.csv: there is no column 'event', which a.csv has.*set: \{event"),
        ("{file: [a.csv, b.csv], where: {Site: n}}", r"b.csv: there is no column 'Site'.*set: \{Site"),
        ("{file: a.csv, set: {tiem: 1}}", "Did you mean 'time'"),
        ("{file: a.csv, columns: {time: {sum: [time, Hour]}}}", "a.csv:1: there is no column 'Hour'"),
        ("{file: a.csv, columns: {time: {sum: [time], min: [time]}}}", "has one of"),
        ("{file: a.csv, columns: {time: {sum: [time, Site]}}}", "a.csv:2: column 'Site': 'w' is not a number"),
        ("{file: a.csv, where: {time: {}}}", "condition is empty"),
        ("{file: a.csv, where: {time: {min: 31/12/2024}}}", "is no bound"),
        ("{file: a.csv, where: {time: {min: 3, max: 2}}}", "the lesser"),
        ("{file: a.csv, where: {Site: {min: 3}}}", "a.csv:2: .*'w' cannot be compared"),
        ("{file: a.csv, where: {time: {min: 2024-01-01}}}", "a.csv:2: .*'1' cannot be compared"),
        ("{file: a.csv, columns: {id: [Site, time]}, join: {file: b.csv, on: {id: time}}}", "there is no column 'id'"),
        ("{file: a.csv, where: {Site: {not: W}}}", "Did you mean 'w'"),
        ("{file: a.csv, where: {time: {min: 9}}}", "no row of a.csv"),
        ("{file: a.csv, join: {file: b.csv, on: Site}}", "b.csv:1: there is no column 'Site'"),
        ("[a.csv, b.csv]", r"\{file: \[a.csv, b.csv\]\}"),
    ],
)
def test_faults_of_the_keys_are_named(read, key, fault):
    with pytest.raises(InputError, match=fault):
        read(key, a="time,event,Site / 1,1,w", b="time / 2")


def test_an_items_keys_win_column_by_column(read):
    key = """
        file:
          - a.csv
          - {file: b.csv, columns: {time: All}, values: {Status: {B: running}}, where: {Status: B}, set: {id: 2}}
          - {file: c.csv, set: {event: null, time: 1.250}}
        columns: {time: {max: [One, Two]}, event: Status}
        set: {id: pump}
        values: {event: {B: failed, C: failed}, Two: {x: 5}}
        where: {Site: n}
    """
    table = read(
        key,
        a="One,Two,Status,Site / 1,x,B,n / 1,1,B,s",
        b="All,Status,Site / 7,B,n / 8,C,n / 9,B,s",
        c="Site;z / n;0,5",
    )
    assert table.numbers("time").tolist() == [5, 7, 1.25]
    assert (table.texts("event"), table.texts("id")) == (["failed", "running", ""], ["pump", "2", "pump"])
    assert "2 of the 6 rows" in table.notes[0]


def test_one_machines_log_is_told_of_set(read):
    with pytest.raises(InputError, match=r"set: \{id: pump\}"):
        read("a.csv", ORDERS, a="date,type / 2024-01-01,PM")
    assert read("{file: a.csv, set: {id: pump}}", ORDERS).texts("id") == ["pump"]


def test_a_whole_number_under_values_finds_its_cell_with_decimals(read):
    key = "{file: a.csv, values: {cost: {0: null}, id: {1: x}}}"
    table = read(key, ORDERS, a="id,date,cost / 1,1,0.00 / 1.0,2,0.01")
    assert (table.texts("cost"), table.texts("id")) == (["", "0.01"], ["x", "1.0"])


def test_one_header_serves_two_names(read):
    key = "{file: a.csv, columns: {type: Job, id: Job}, values: {type: {seal leak: CM}, id: {seal leak: seal}}}"
    table = read(key, ORDERS, a="date,Job / 2024-01-01,seal leak")
    assert (table.texts("type"), table.texts("id")) == (["CM"], ["seal"])


LOG = (
    "time,Text,Hours,Day / 1,Bearing,2,2024-12-31 18:00 / 2,brg greased,NA,2025-01-01 / 3,seal,1.5,- / 4,,9,2024-01-01"
)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("Text: {contains: [BEARING, brg]}", "12"),
        ("Text: {contains: [bearing, brg], not: {contains: grease}}", "1"),
        ("Text: {not: null}", "123"),
        ("Text: {not: [seal, null]}", "12"),
        ("Hours: null", "2"),
        ("Hours: {min: 1.5, max: 2}", "13"),
        ("Hours: {not: {min: 2}}", "23"),
        ("Day: {max: 2024-12-31}", "14"),
        ("Day: {min: 2024-12-31}, Hours: {max: 5}", "1"),
    ],
)
def test_conditions(read, where, kept):
    assert read(f"{{file: a.csv, where: {{{where}}}}}", a=LOG).texts("time") == list(kept)


def test_a_condition_is_judged_over_all_files_and_ends_the_watch(read):
    logs = {"a": "id,date,type / a,2020-01-01,PM", "b": "id,date,type / a,2021-01-01,CM / a,2024-01-01,X / a,soon,Y"}
    table = read("{file: [a.csv, b.csv], where: {type: [PM, CM]}}", ORDERS, **logs)
    assert (table.warnings, latest_date(table, "date", None)) == ((), datetime.date(2024, 1, 1).toordinal())
    table = read("{file: [a.csv, b.csv], where: {date: {min: 2021-01-01, max: 2022-06-30}, type: {not: Y}}}", ORDERS)
    assert (dates(table), latest_date(table, "date", None)) == (["2021-01-01"], datetime.date(2022, 6, 30).toordinal())
    key = "{file: [{file: b.csv, where: {date: {max: 2023-01-01}}}], where: {type: CM, date: {max: 2022-06-30}}}"
    assert latest_date(read(key, ORDERS), "date", None) == datetime.date(2022, 6, 30).toordinal()


@pytest.mark.parametrize(
    ("formula", "cells"),
    [
        ("{sum: [A, B, 10]}", ["13.5", "13", ""]),
        ("{min: [A, B]}", ["1.5", "3", ""]),
        ("{max: [A, B, 2.5]}", ["2.5", "3", ""]),
        ("{product: [A, B, 0.1]}", ["0.3", "", ""]),
        ("{sum: [7, A]}", ["2.5", "4", "1"]),
        ("[id, B]", ["a / 2", "b / N", "c / "]),
    ],
)
def test_computed_columns(read, formula, cells):
    text = "id;A;B;7 / a;1,5;2;1 / b;3;N;1 / c;-;;1 / d;bad;1;1"
    table = read(f"{{file: a.csv, columns: {{size: {formula}}}, where: {{id: {{not: d}}}}}}", ASSETS, a=text)
    assert table.texts("size") == cells
    assert list(table.columns) == ["id", "A", "B", "7", "size"]


def test_where_and_values_act_on_a_computed_column(read):
    key = """
        file: a.csv
        columns: {date: {max: [A, B]}, cost: {sum: [C]}}
        where: {date: {min: 2024-02-01}}
        values: {cost: {0: null}}
    """
    table = read(key, ORDERS, a="id,A,B,C / a,25/01/2024,2024-03-01,0.0 / b,26/01/2024,,1 / c,,2024-02-01,2")
    assert (dates(table), table.texts("cost")) == (["2024-03-01", "2024-02-01"], ["", "2"])


def test_a_column_per_year_takes_a_joined_condition_and_an_id_of_two_columns(read):
    key = "{file: a.csv, columns: {id: [R, S]}, join: {file: b.csv, on: R}, where: {Zone: x, time: {min: 2002}}}"
    table = read(key, VISITS, a="R,S,2001,2002,2003 / 1,5,a,b,c / 2,5,d,e,f", b="R,Zone / 1,x / 2,y")
    assert (table.texts("id"), table.texts("state")) == (["1 / 5"] * 2, ["b", "c"])


def test_joined_columns_are_used_as_the_files_own(read):
    key = """
        file: a.csv
        join:
          - {file: b.csv, on: {id: No}, values: {Status: {B: failed}}, where: {Old: null}}
          - {file: c.csv, on: {Model: Model, id: Unit}, missing: blank}
        columns: {event: Status}
        where: {Site: n}
    """
    table = read(
        key,
        a="time,id,Site / 1,7,n / 2,p1,n / 3,07,n / 4,lost,s",
        b="No,Status,time,Model,Old / 007,x,9,X,yes / 7,B,9,X, / P-01,S,9,Y, / p 1,S,8,Y, / 99,a,1,Z, / 99,b,1,Z,",
        c="Model;Unit;entry / X;7;0,250 / Z;1;0,5",
    )
    assert (table.texts("time"), table.texts("event")) == (["1", "2", "3"], ["failed", "S", "failed"])
    assert table.numbers("entry", blank=0).tolist() == [0.25, 0, 0.25]
    assert any("no match in c.csv" in note and "(line 3)" in note for note in table.notes)


@pytest.mark.parametrize(
    ("ids", "fault"),
    [
        ("3", r"a.csv:3: .*'3' is not in b.csv.*missing: blank"),
        ("", r"a.csv:3: .*empty.*missing: blank"),
        ("2", r"b.csv:4: column 'event': '2' has 'S' here, and 'F' on line 3"),
        ("4", r"b.csv:6: .*on line 5"),
    ],
)
def test_a_join_never_drops_or_adds_a_row(read, ids, fault):
    with pytest.raises(InputError, match=fault):
        read(
            "{file: a.csv, join: {file: b.csv, on: id}}",
            a=f"time,id / 1,1 / 2,{ids}",
            b="id,event / 1,F / 2,F / 2,S / 04,F / 004,S / ,F",
        )


def test_a_keys_rows_may_spell_a_number_in_two_ways_but_not_a_name(read):
    key = "{file: a.csv, join: {file: b.csv, on: No}}"
    assert read(key, a="No / 1", b="No;time / 1;24 / 1;24,0").numbers("time").tolist() == [24]
    with pytest.raises(InputError, match=r"b.csv:3: column 'id'"):
        read(key, b="No,time,id / 1,24,1.1 / 1,24,1.10")


def test_a_carried_column_is_blank_where_a_keys_rows_disagree(read):
    table = read(
        "{file: a.csv, join: {file: b.csv, on: id}}", ASSETS, a="id / 1 / 2", b="id,size,Note / 1,5,x / 1,5,y / 2,6,z"
    )
    assert (table.texts("size"), table.texts("Note")) == (["5", "6"], ["", "z"])


def test_repeats_are_alike_in_every_column_that_both_have(read):
    table = read(
        "{file: [b.csv, a.csv, c.csv], columns: {cost: {sum: [Labour, Parts]}}}",
        ORDERS,
        a="Order,id,date,Labour,Parts / W1,007,2024-01-25,1.5,2 / W2,007,2024-01-25,1.5,2 / W1,007,2024-01-25,1.5,2",
        b="id;date;Labour;Parts / 7;25.01.2024;1,50;2 / 7;25.01.2024;2;1,5",
        c="ORDER,id,date,Labour,Parts,Text / W3,7,2024-01-25,1.5,2,x / W3,7,2024-01-25,1.5,2,y",
    )
    assert str(table.rows) == "line 3 of b.csv; lines 2, 3 of a.csv; lines 2, 3 of c.csv"
    assert "count once: 2 of 7" in table.notes[0]


def test_columns_that_are_set_or_have_no_header_tell_rows_apart(read):
    key = "file: [{file: a.csv, set: {type: PM}}, {file: a.csv, set: {type: CM}}]"
    assert read(key, ORDERS, a="id,date / a,2024-01-01 / a,2024-01-01").texts("type") == ["PM", "CM"]
    assert len(read("a.csv", ORDERS, a=",id,date,x,x / 1,a,5,1,1 / 2,a,5,1,1 / 2,a,5,1,2 / 2,a,5.0,1,2")) == 3


def test_a_log_that_is_named_twice_counts_once(read):
    assert len(read("file: [a.csv, '*.csv']", ORDERS, a="id,date / a,2024-01-01", b="id,date / b,2024-01-01")) == 2


def test_unused_cells_follow_the_rows(read):
    key = "{file: [a.csv, b.csv], where: {time: {min: 2}}, join: {file: c.csv, on: time}}"
    table = read(key, a="time,Site / 1,n / 2,s", b="Note,time / x,3 / y,2", c="time,Zone / 2,p / 3,q")
    cells = {each.header: [each[row] for row in range(2)] for each in table.take(np.array([1, 0])).unused_cells()}
    assert cells == {"Site": ["", "s"], "Zone": ["q", "p"], "Note": ["x", ""]}


def test_a_fleets_plans_may_come_from_a_pattern(cli, write):
    write("id,ageing,cost\nnone,1,0\n", "plans1.csv")
    write("id,ageing,cost\nservice,0.5,1\n", "plans2.csv")
    keys = {"kind": "fleet", "horizon": 5, "groups": {"g": {"weibull": {"shape": 2, "scale": 9}}}}
    keys["assets"] = [{"id": "a", "age": 3, "group": "g", "failure_cost": 100}]
    pattern, listed = (
        cli("solve", write(keys | {"plans": {"file": file}}), "--format", "json").json["objective"]
        for file in ("plans*", ["plans1.csv", "plans2.csv"])
    )
    assert pattern == listed


def test_lives_are_never_merged_and_assets_that_differ_are_refused(read):
    assert len(read("a.csv", a="time / 1 / 1")) == 2
    table = read("file: [a.csv, b.csv]", ASSETS, a="id,size / A,1 / 1,2", b="id,size,Note / A,1.0,x / 01,2, / 1,3,")
    with pytest.raises(InputError, match=r"b.csv:4: .*also on line 3 of a.csv"):
        table.ids("id")
    assert table.texts("Note") == ["", "x", "", ""]


@pytest.mark.parametrize(
    ("header", "unit", "factor"),
    [
        ("Age (years)", "day", 365.25),
        ("Thousands of hours", "hour", 1000),
        ("RunHours", "day", 1 / 24),
        ("life_h", "day", 1 / 24),
        ("Life (1000 h)", "hour", 1000),
        ("life_1000h", "hour", 1000),
        ("Hours x 1000", "hour", 1000),
        ("Hours ('000)", "hour", 1000),
        ("kHours", "hour", 1000),
        ("Hours (1000 rpm)", "hour", 1),
        ("Hours since 1000 h service", "hour", 1),
        ("Hours of pump 1000", "hour", 1),
        ("thousand km", "km", 1000),
        ("Hours", "km", 1),
        ("Hours", "", 1),
        ("Pump D life", "hour", 1),
        ("Second life", "hour", 1),
        ("hours per day", "week", 1),
    ],
)
def test_a_unit_in_the_header_of_a_time_is_converted(read, header, unit, factor):
    table = read(f"{{file: a.csv, columns: {{time: {header}}}}}", unit=unit, a=f"{header} / 48")
    assert (table.numbers("time")[0], bool(table.notes)) == (pytest.approx(48 * factor), factor != 1)
    assert read(f"{{file: a.csv, columns: {{time: {{product: [{header}, 1]}}}}}}", unit=unit).numbers("time")[0] == 48


def test_units_are_each_files_own_and_years_of_the_calendar_have_none(read):
    table = read("file: [a.csv, b.csv]", unit="day", a="time (h) / 48 / 36:00", b="time (weeks) / 48")
    assert (table.numbers("time").tolist(), table.warnings) == ([2, 1.5, 336], ())
    key = "{file: a.csv, columns: {installed: Year laid}, where: {installed: {min: 1}}}"
    table = read(key, unit="day", a="time,Year laid / 1,1969 / 1,0 / 1,N/A")
    assert table.numbers("installed").tolist() == [1969]
    table = read("{file: a.csv, join: {file: b.csv, on: No}}", unit="day", a="No / 1", b="No,time (weeks) / 1,2")
    assert (table.numbers("time")[0], "of b.csv is converted" in table.notes[0]) == (14, True)
    with pytest.raises(InputError, match="different units"):
        read("a.csv", a="time (h),entry (days) / 48,1")
    with pytest.raises(InputError, match=r"b.csv: .*another unit"):
        read("file: [a.csv, b.csv]", ASSETS, a="id,size (m) / a,1", b="id,size (km) / b,1")


@pytest.mark.parametrize(("header", "name"), [("entery", "entry"), ("Evnet", "event"), ("instaled", "installed")])
def test_a_misspelt_header_is_refused_until_it_is_mapped_or_declined(read, header, name):
    with pytest.raises(InputError, match=rf"a.csv:1: .*columns: \{{{name}: {header}\}}"):
        read("a.csv", a=f"time,{header} / 1,1")
    assert name in read(f"{{file: a.csv, columns: {{{name}: {header}}}}}")
    assert read(f"{{file: a.csv, columns: {{{name}: null}}}}").warnings == ()
    assert read(f"{{file: a.csv, where: {{{header}: 1}}}}").warnings == ()
    assert header in read("a.csv", dataclasses.replace(LIVES, also=(header,)))


def test_ordinary_headers_pass_and_a_declined_one_is_only_carried(read):
    assert read("a.csv", a="time,County,Country,Installer,event,events / 1,a,b,c,1,2").warnings == ()
    table = read("{file: a.csv, columns: {size: null}}", ASSETS, a="id,size / a,XL")
    assert ("size" in table, [column.header for column in table.columns.values()]) == (False, ["id", "size"])


@pytest.mark.parametrize(
    ("form", "cell"),
    [
        ("excel", "42519.5"),
        ("'%a %b %d %Y'", "Sun May 29 2016 08:00:00 GMT-0500 (Central Daylight Time)"),
        ("'%d/%m/%Y'", "29/05/2016 3:00 PM"),
    ],
)
def test_day_numbers_and_dates_with_a_tail(read, form, cell):
    assert dates(read(f"{{file: a.csv, date_format: {form}}}", ORDERS, a=f"id,date / a,{cell}")) == ["2016-05-29"]


def test_a_tail_may_not_change_the_hour(read):
    with pytest.raises(InputError, match="not a date"):
        dates(read("{file: a.csv, date_format: '%d/%m/%Y %H:%M'}", ORDERS, a="id,date / a,29/05/2016 3:00 PM"))


def test_ruled_lists_are_read_and_web_pages_are_not(read):
    table = read("a.csv", a="List / +----------+---+ / |time |id | / |---------------| / |5 |a | / ----------")
    assert (table.texts("time"), str(table.rows)) == (["5"], "line 5")
    assert read("a.csv", a='time,Note / 1,"leak / ----------" / "----------","--" / 2,').texts("time") == ["1", "2"]
    for text in ("<html><body><table>", "<HTML>Report", '<?xml version="1.0"?>', "<table border=1> / <tr>"):
        with pytest.raises(InputError, match=r"web page.*\.xlsx"):
            read("a.csv", a=text)
    assert len(read("a.csv", a="<no>\ttime / 1\t5")) == 1


def test_a_quote_that_swallows_rows_without_numbers_is_refused(read):
    with pytest.raises(InputError, match=r"a.csv:2: .*swallows the next 2 rows"):
        read("a.csv", ASSETS, a='id,Note,state / P1,"big,good / P2,x,good / P3,z",poor')
    assert len(read("a.csv", ASSETS, a='id,Note,state / P1,"big / old, worn, red / due, soon",good')) == 1


def test_every_file_is_an_input(cli, write):
    for name, text in {
        "a1.csv": "id,time\n1,5\n1,7\n",
        "a2.csv": "id,time\n2,9\n",
        "b.csv": "id,event\n1,1\n2,1\n",
    }.items():
        write(text, name)
    records = {"file": "a*.csv", "join": {"file": "b.csv", "on": "id"}}
    keys = {"kind": "lifetime", "records": records, "lifetime": {"exponential": "fit"}, "preventive_cost": 1}
    for scenario in (keys, keys | {"failure_cost": 9}):
        for name in ("a2.csv", "b.csv"):
            before = os.stat(name).st_mtime_ns
            assert (cli("fit", write(scenario), "-o", name).code, os.stat(name).st_mtime_ns) == (2, before)
    before = cli("fit", "case.yaml", "--format", "json").json["input_sha256"]
    write("id,event\n1,1\n2,0\n", "b.csv")
    assert cli("fit", "case.yaml", "--format", "json").json["input_sha256"] != before
