"""Every form of output keeps users' text as text and numbers as numbers, and a failed write loses nothing."""

import csv
import errno
import html
import io
import json
import os
from pathlib import Path

import openpyxl
import pytest

FORMULAS = ["=1+1", "@SUM(A1)", "+A1", "-2+3", " =A1"]
MARKUP = ["[bold]x[/bold]", "[/]", ":smile:", "<i>x</i> & y", "{{ 7 * 7 }}", "$x_$"]
PLAIN = ['say "a, b"', "007", "-5", "Süd 泵"]
# Its hazard falls, so the best interval is infinite.
NEVER = {
    "kind": "lifetime",
    "lifetime": {"weibull": {"shape": 0.5, "scale": 5}},
    "preventive_cost": 1,
    "failure_cost": 9,
}


def named(name, cost="1/3"):
    return {"name": name, "states": [name], "actions": {name: {"transitions": [[1]], "cost": cost}}}


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def values(path):
    return [cell for sheet in openpyxl.load_workbook(path) for row in sheet.iter_rows() for cell in row]


@pytest.mark.parametrize("name", [*FORMULAS, *MARKUP, *PLAIN])
def test_a_name_stays_text_in_every_format(cli, write, name):
    source = write(named(name))
    found = cli("solve", source, "--format", "json").json
    assert found["policy"][0]["state"] == found["policy"][0]["action"] == name
    [row] = rows(cli("solve", source, "--format", "csv").out)
    assert row["state"] == row["action"] == (f"'{name}" if name in FORMULAS else name)
    assert cli("solve", source).out.count(name.strip()) >= 3  # the title, the state and the action
    assert cli("solve", source, "-o", "a.xlsx").code == 0
    cells = values("a.xlsx")
    assert name in [cell.value for cell in cells]
    assert "f" not in {cell.data_type for cell in cells}


def test_a_name_stays_text_in_a_report(cli, write):
    name = '<script>"x"</script> {{ 7 * 7 }} $x_$'
    done = cli("report", write(named(name) | {"description": "<marquee>", "units": {"money": "<blink>"}}), "-o", "-")
    assert done.code == 0, done.err
    assert [tag for tag in ("<script", "<marquee", "<blink") if tag in done.out] == []
    assert name in html.unescape(done.out)


def test_control_characters_do_not_reach_a_terminal(cli, write):
    for scenario in (named("a\x1b[2Jb"), named("a") | {"\x1b[2J": 1}):
        done = cli("solve", write(scenario))
        assert ("\x1b" in done.out + done.err, "[2J" in done.out + done.err) == (False, True)


@pytest.mark.parametrize(("cost", "value"), [("1/3", 1 / 3), ("-2e-9/3", -2e-9 / 3), ("1e15/7", 1e15 / 7)])
def test_numbers_keep_their_precision(cli, write, cost, value):
    source, close = write(named("a", cost)), pytest.approx(value, rel=1e-14, abs=0)
    assert cli("solve", source, "--format", "json").json["objective"] == close
    assert float(rows(cli("solve", source, "--format", "csv").out)[0]["objective"]) == close
    assert cli("solve", source, "-o", "a.xlsx").code == 0
    assert close in [cell.value for cell in values("a.xlsx") if cell.data_type == "n"]


def test_an_infinite_interval_is_written_as_nothing(cli, write):
    source = write(NEVER)
    found = json.loads(cli("solve", source, "--format", "json").out, parse_constant=pytest.fail)
    assert (found["interval"], found["objective"]) == (None, pytest.approx(9 / 10))
    assert cli("solve", source, "-o", "a.xlsx").code == 0
    cells = [cell for row in rows(cli("solve", source, "--format", "csv").out) for cell in row.values()]
    words = [*cells, *(str(cell.value) for cell in values("a.xlsx")), *cli("solve", source).out.split()]
    assert {word.lower() for word in words} & {"inf", "nan", "#num!", "#div/0!"} == set()


def test_several_scenarios_share_one_table(cli, write):
    sources = [write(named("a", 2), "=one.yaml"), write(NEVER, "two.yaml")]
    first, second, *_ = rows(cli("solve", *sources, "--format", "csv").out)
    assert (first["scenario"], first["state"], float(first["objective"])) == ("'=one.yaml", "a", 2)
    assert (second["scenario"], second["state"]) == ("two.yaml", "")


def test_a_warning_is_in_the_workbook_and_the_csv(cli, write):
    source = write({"states": ["a"], "actions": {"run": {"transitions": [[0.999]]}}})
    assert "0.999" in rows(cli("solve", source, "--format", "csv").out)[0]["warnings"]
    assert cli("solve", source, "-o", "a.xlsx").code == 0
    assert any("0.999" in str(cell.value) for cell in values("a.xlsx"))


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_file_holds_what_is_printed_and_keeps_its_permissions(cli, write, form):
    source, target = write(named("Süd 泵")), Path(write("old", f"out.{form}"))
    target.chmod(0o640)
    assert cli("solve", source, "-o", target).code == 0
    assert target.read_text("utf-8-sig") == cli("solve", source, "--format", form).out
    assert target.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("target", ["out.csv", "out.json", "out.xlsx"])
def test_a_failed_write_leaves_the_old_file_and_no_draft(cli, write, monkeypatch, target):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write("old", target)
    monkeypatch.setattr(os, "replace", fail)
    done = cli("solve", "pump", "-o", target)
    assert (done.code, "No space left" in done.err) == (2, True)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {target: "old"}


def test_a_failed_solve_leaves_the_old_file(cli, write):
    assert cli("solve", "pump", "--set", "wear=2", "-o", write("old", "out.csv")).code == 2
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize(("target", "words"), [("absent/a.csv", "folder does not exist"), ("b.csv", "is a folder")])
def test_a_place_that_cannot_be_written_is_refused(cli, target, words):
    Path("b.csv").mkdir()
    done = cli("solve", "pump", "-o", target)
    assert (done.code, words in done.err) == (2, True)
