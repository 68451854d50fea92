"""Which rows make a group, which columns cannot make one, and how many units a group has."""

import csv
import io
import re

import pytest
import yaml

import maintopt

LIVES = {"kind": "lifetime", "units": {"time": "year"}, "records": "lives.csv", "lifetime": {"weibull": "fit"}}
LIVES |= {"preventive_cost": 1, "failure_cost": 9}


def lives(write, header, row, count=24, **keys):
    write(f"time,{header}\n" + "".join(f"{50 + 7 * at},{row(at)}\n" for at in range(count)), "lives.csv")
    return write(LIVES | keys)


def units(name, by):
    return {group.name: group.units for group in maintopt.load_groups(name, by).groups}


def test_several_columns_give_the_answer_of_each_combination_alone(cli, write):
    name = lives(write, "event,site,make", lambda at: f"{at % 5 > 0:d},{'ns'[at % 2]},{'XY'[at % 4 // 2]}")
    fits = {each["group"]: each for each in cli("fit", name, "--by", "site", "--by", "make", "--format", "json").json}
    assert list(fits) == list(units(name, ["site", "make"])) == ["n / X", "s / X", "n / Y", "s / Y"]
    alone = write(LIVES | {"records": {"file": "lives.csv", "where": {"site": "s", "make": "Y"}}})
    assert fits["s / Y"]["estimates"] == cli("fit", alone, "--format", "json").json["estimates"]


def test_a_register_is_split_by_all_the_columns_in_the_records_spelling(cli, write):
    name = lives(write, "event,site,make", lambda at: f"{at % 5 > 0:d},{'ns'[at % 2]},{'XY'[at % 4 // 2]}")
    write("id,age,make,site,count\nA,1,x,N,4\nB,2,Y,s,\nC,3,Z,s,7\n", "r.csv")
    asked = ("plan", name, "--by", "site", "--by", "make", "--register", "r.csv")
    rows = csv.DictReader(io.StringIO(cli(*asked, "--format", "csv").out))
    assert {row["id"]: row["group"] for row in rows} == {"A": "n / X", "B": "s / Y", "C": "s / Z"}
    counted = {each["group"]: each["units"] for each in cli(*asked, "--format", "json").json}
    assert counted == {"n / X": 4, "s / X": 0, "n / Y": 0, "s / Y": 1, "s / Z": 7}
    assert re.search(r"among 5 assets.* no answer for 7 more", " ".join(cli(*asked).out.split()))
    write("id,age,site\nA,1,n\n", "r.csv")
    assert "Add a column 'make'" in cli(*asked).err


@pytest.mark.parametrize(
    ("cells", "groups"),
    [
        (["Drive end", "drive-end", "drive-end", "DRIVE_END"], ["drive-end"]),
        (["P-01", "P-01", "p1", "P-10"], ["P-01", "P-10"]),
        (["0.5", "0.05", "A+", "A-"], ["0.5", "0.05", "A+", "A-"]),
    ],
)
def test_spellings_of_a_name_are_one_group_unless_their_signs_differ(write, cells, groups):
    assert list(units(lives(write, "event,make", lambda at: f"1,{cells[at % 4]}"), "make")) == groups


def test_the_note_on_spellings_shows_what_keeps_them_apart(write):
    name = lives(write, "event,make", lambda at: f"1,{'aaA'[at % 3]}")
    shown = re.search(r"`(values: .*?)`", " ".join(maintopt.load_groups(name, "make").context.notes))[1]
    assert list(units(write(LIVES | {"records": {"file": "lives.csv"} | yaml.safe_load(shown)}), "make")) == ["a", "A"]


def test_groups_whose_joined_names_clash_are_refused(write):
    name = lives(write, "event,p,q", lambda at: ("1,a / b,c", "1,a,b / c")[at % 2])
    with pytest.raises(maintopt.InputError, match="both be named 'a / b / c'"):
        units(name, ["p", "q"])


@pytest.mark.parametrize(
    ("header", "cells"), [("Cause", ["0,none", "1,wear", "1,shock"]), ("mode", ["1,wear", "1,shock", "1,wear"])]
)
def test_causes_of_failure_are_no_groups_and_the_lines_shown_fit_them(cli, write, header, cells):
    name = lives(write, f"event,{header}", lambda at: cells[at % 3])
    done = cli("fit", name, "--by", header)
    assert (done.code, "lives.csv:2" in done.err) == (2, True)
    columns, law = map(yaml.safe_load, re.findall(r"`((?:columns|lifetime): .*?)`", done.err))
    fit = maintopt.fit(write(LIVES | law | {"records": {"file": "lives.csv"} | columns}))
    assert [mode.mode for mode in fit.laws[0].modes] == ["wear", "shock"]


@pytest.mark.parametrize(
    "cells", [["1,a", "1,b", "1,c"], ["0,c", "1,a", "1,b", "0,a"], ["0,c", "1,a"]], ids=["failed", "mixed", "one"]
)
def test_groups_that_only_lack_running_units_are_fitted(cli, write, cells):
    assert cli("fit", lives(write, "event,make", lambda at: cells[at % len(cells)]), "--by", "make").code == 0


def test_the_column_that_tells_failures_makes_no_groups(cli, write):
    for source, column in ((lives(write, "event", lambda at: at % 2), "event"), ("work-orders", "type")):
        done = cli("fit", source, "--by", column)
        assert (done.code, "a fit needs the others too" in done.err) == (2, True)


def test_a_programme_is_split_by_its_types(cli, write):
    done = cli("solve", write({"kind": "programme", "types": {}}), "--by", "site")
    assert (done.code, "`types`" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("event,make,id", lambda at: f"{at < 18:d},a,U{at % 8}", 6),  # the ids whose last row is running
        ("event,make", lambda at: f"{at % 3 > 0:d},a", 8),
        ("event,make,count", lambda at: f"{at % 3 > 0:d},a,{at % 2 + 1}", 12),
        ("event,make,id", lambda at: f"1,a,U{at}", 1),
    ],
)
def test_a_group_s_units_are_those_in_service(write, header, row, expected):
    assert units(lives(write, header, row), "make") == {"a": expected}


def test_repaired_machines_count_by_their_last_rows_too(write):
    name = lives(write, "event,make,id", lambda at: f"{at < 21:d},a,U{at % 4}", strategy="minimal-repair")
    assert units(name, "make") == {"a": 3}


def test_columns_that_only_together_name_causes_are_refused_and_the_lines_shown_fit_them(cli, write):
    name = lives(write, "event,p,q", lambda at: ("1,a,x", "0,a,y", "0,b,x", "1,b,y")[at % 4])
    assert cli("fit", name, "--by", "p").code == 0
    done = cli("fit", name, "--by", "p", "--by", "q")
    columns, law = map(yaml.safe_load, re.findall(r"`((?:columns|lifetime): .*?)`", done.err))
    fit = maintopt.fit(write(LIVES | law | {"records": {"file": "lives.csv"} | columns}))
    assert (done.code, [mode.mode for mode in fit.laws[0].modes]) == (2, ["a / x", "b / y"])


@pytest.mark.parametrize(("modes", "code"), [(["", "wear", "shock"], 2), (["tram", "bus"], 0)])
def test_a_log_is_split_by_a_mode_only_if_that_stays_with_its_unit(cli, write, modes, code):
    rows = [f"U{at % 2},{at * at},{'CM' if at % 3 else 'PM'},{modes[at % len(modes)]}\n" for at in range(24)]
    write("id,date,type,Mode\n" + "".join(rows), "log.csv")
    keys = {key: value for key, value in LIVES.items() if key != "records"}
    assert cli("fit", write(keys | {"work_orders": "log.csv"}), "--by", "mode").code == code
