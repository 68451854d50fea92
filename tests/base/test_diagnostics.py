"""Codes, and how each interface names an option."""

import ast
import re
from pathlib import Path

import pytest

import maintopt
from maintopt.base.batch import Outcomes
from maintopt.errors import Diagnostic, Place

BEARING = """
kind: lifetime
lifetime: {weibull: {shape: 2, scale: 900}}
preventive_cost: 1
failure_cost: loss
parameters: {loss: 5}
"""


def test_json_and_python_give_each_warning_with_its_code(cli, write):
    Path("cases.csv").write_text("loss,remark\n4,low\n6,high\n")
    document = cli("sweep", write(BEARING), "--points", "cases.csv", "--format", "json").json
    [fields] = document["diagnostics"]
    assert (fields["code"], fields["severity"], fields["place"]) == ("column-not-read", "warning", "cases.csv")
    assert document["warnings"] == [f"cases.csv: {fields['message']}"]
    assert [each.code for each in maintopt.sweep("case.yaml", points="cases.csv").diagnostics] == ["column-not-read"]


def test_a_column_of_cases_that_is_mostly_numbers_must_be_a_parameter(cli, write):
    Path("cases.csv").write_text("loss,price\n4,1\n5,n/a\n6,2\n")
    outcome = cli("sweep", write(BEARING), "--points", "cases.csv")
    assert (outcome.code, "'price' is not a parameter" in outcome.err) == (2, True)


def test_each_interface_names_an_option_in_its_own_way(cli):
    assert "--register FILE" in cli("plan", "bearing").err
    assert cli("solve", "bearing", "--max-iterations", 0).err.startswith("error: --max-iterations: ")
    with pytest.raises(maintopt.InputError, match="Give `register`"):
        maintopt.plan("bearing")
    with pytest.raises(maintopt.InputError) as raised:
        maintopt.solve("bearing", max_iterations=0)
    [problem] = raised.value.problems
    assert (str(problem.place), problem.option, problem.severity) == ("max_iterations", "max_iterations", "error")


def test_a_name_that_looks_like_a_flag_stays_as_typed(write):
    with pytest.raises(maintopt.InputError, match="'--seed'"):
        maintopt.load(write(BEARING + "--seed: 1\n"))


def test_every_code_is_a_few_words_with_hyphens():
    calls = [
        node
        for path in Path(maintopt.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("warn", "warning")
    ]
    codes = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    assert len(codes) > 40
    assert [code for code in codes if not re.fullmatch(r"[a-z]+(-[a-z]+){0,3}", code)] == []


def test_a_sweep_keeps_a_warning_once_for_all_points_and_loses_none_of_one_point():
    outcomes = Outcomes.empty(3)
    for point, texts in enumerate([["a is 1"], ["a is 2", "b is 2"], ["a is 3", "b is 3"]]):
        outcomes.warn([Diagnostic.warning("fits-poorly", Place("lives.csv"), text) for text in texts], point)
    assert [(each.message, point) for each, point in outcomes.warnings.values()] == [("a is 1", 0), ("b is 2", 1)]
