import csv
import json
from pathlib import Path

import pytest

import maintopt
from maintopt.cli.output import Destination
from maintopt.kinds.registry import kind_of
from maintopt.studies.api import list_examples


def applies(command, example):
    scenario = maintopt.load_groups(example).groups[0].scenario if example == "shutdown" else maintopt.load(example)
    has_assets = scenario.register is not None or scenario.records or scenario.kind in ("fleet", "programme")
    needs = {"pareto": kind_of(scenario).front_methods, "fit": scenario.records, "sweep": scenario.definitions.ranges}
    return (needs | {"plan": has_assets}).get(command, True)


@pytest.mark.parametrize("command", ["solve", "plan", "sweep", "pareto", "simulate", "fit", "check"])
@pytest.mark.parametrize(("example", "kind"), [row[:2] for row in list_examples()])
def test_a_command_works_on_an_example_or_says_in_one_line_why_not(cli, monkeypatch, example, kind, command):
    prepared, prepare = [], Destination._prepare
    monkeypatch.setattr(Destination, "_prepare", lambda self, result: prepared.append(result) or prepare(self, result))
    table = cli(command, example, *["--plot", "plot.svg"] * (command != "check"), "--quiet")
    if not applies(command, example):
        assert (table.code, table.err.count("\n")) == (2, 1)
        return
    [shown] = prepared
    assert (table.code, table.err.splitlines()) == (0, [f"warning: {text}" for text in shown.result.warnings])
    assert max(map(len, table.out.splitlines())) <= 80
    assert command == "check" or "<svg" in Path("plot.svg").read_text("utf-8")
    # The other formats come from the same result, which saves solving again.
    for name in ("a.json", "a.csv", "a.xlsx"):
        Destination(None, Path(name), None, True).deliver(shown)
    documents = json.loads(Path("a.json").read_text("utf-8"))
    assert (documents[0] if isinstance(documents, list) else documents)["kind"] == kind
    header, *rows = csv.reader(Path("a.csv").read_text("utf-8").splitlines())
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
