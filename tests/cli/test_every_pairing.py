import csv
from pathlib import Path

import pytest

from maintopt.studies.examples import list_examples

DOES_NOT_APPLY = {"pareto": ("degradation", "lifetime", "system", "fan-route")}


@pytest.mark.parametrize("command", ["solve", "sweep", "pareto", "simulate", "fit", "check"])
@pytest.mark.parametrize(("example", "kind"), [row[:2] for row in list_examples()])
def test_a_command_works_on_an_example_or_says_in_one_line_why_not(cli, example, kind, command):
    table = cli(command, example, *["--plot", "plot.svg"] * (command != "check"), "--quiet")
    if {kind, example} & set(DOES_NOT_APPLY.get(command, ())) or (command == "fit" and "records" not in example):
        assert (table.code, table.err.count("\n")) == (2, 1)
        return
    assert (table.code, table.err) == (0, "")
    assert max(map(len, table.out.splitlines())) <= 80
    assert command == "check" or "<svg" in Path("plot.svg").read_text("utf-8")
    assert cli(command, example, "--format", "json").json["kind"] == kind
    header, *rows = csv.reader(cli(command, example, "--format", "csv").out.splitlines())
    assert {len(row) for row in rows} == {len(header)}


@pytest.mark.parametrize("form", ["table", "csv", "json"])
@pytest.mark.parametrize(
    ("example", "flag"),
    [(example, flag) for example in ("pump", "relief-valve", "pump-station") for flag in ("--explain", "--trace")]
    + [("bearing", "--explain"), ("fleet", "--explain")],
)
def test_explain_and_trace_add_to_every_format(cli, example, flag, form):
    asked = cli("solve", example, flag, "--format", form)
    assert asked.code == 0
    assert asked.out != cli("solve", example, "--format", form).out
