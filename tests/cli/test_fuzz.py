"""Any input gives an answer or a located error. A traceback, or a numpy warning, fails the test."""

import json
import os
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from maintopt.errors import InputError, Place
from maintopt.inputs.expressions import Vocabulary, parse_expression
from maintopt.inputs.files import EXAMPLES
from maintopt.inputs.matrix_files import read_state_array
from maintopt.inputs.read_table import read_table
from maintopt.inputs.table import Columns
from maintopt.kinds.markov.formulas.names import Tabulated

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "60"))
ODD = [None, [], {}, [[]], [None], {"a": None}, "", "rest", "fit", "never", "x.csv", "1/0", True]
ODD += [0, -1, 1, 2, 0.5, 1e-300, 1e-18, 1e18, 1e99, 1e300, {"min": 1, "max": 2}, [1, 2], "average"]
seeded = settings(derandomize=True, deadline=None, max_examples=5 * ROUNDS, database=None)


def spots(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from spots(node[key])


def mutated(scenario, luck):
    for _ in range(luck.choice([1, 1, 2])):
        (node, key), (other, other_key) = luck.choices(list(spots(scenario)), k=2)
        change = luck.random()
        if change < 0.15:
            del node[key]
        elif change < 0.25 and isinstance(node, dict):
            node[luck.choice([other_key, "x"])] = node.pop(key)
        else:
            node[key] = json.loads(json.dumps(other[other_key] if change < 0.45 else luck.choice(ODD)))
    return scenario


def assert_answered_or_refused(outcome, text):
    assert outcome.code in (0, 2, 3), text
    if outcome.code == 2:
        assert re.search(r"^error: \S+: ", outcome.err, re.MULTILINE), text


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_mutated_scenarios(cli, write, path, monkeypatch):
    monkeypatch.setattr("maintopt.studies.uncertainty.DRAWS", 2)
    for table in EXAMPLES.glob("*.csv"):
        shutil.copy(table, Path())
    source = path.read_text("utf-8")
    plain = json.dumps(yaml.safe_load(source), default=str)
    for seed in range(ROUNDS):
        luck = random.Random(seed)
        text, cut = json.dumps(mutated(json.loads(plain), luck), indent=1), luck.randrange(len(source))
        if seed % 5 == 0:
            text = source[:cut] + luck.choice(["", *":{[,*&\n\t'-"]) + source[cut + luck.randrange(4) :]
        assert_answered_or_refused(cli("solve", write(text.encode()), "--format", luck.choice(["json", "table"])), text)


def pieces(*words):
    return st.lists(st.sampled_from(words), max_size=25).map("".join)


@seeded
@given(pieces(*"0129.e+-*/()%, x_", "**", "min(", "log(", "day", " years", "pi", "²", "1e308") | st.text(max_size=10))
def test_expressions(text):
    try:
        assert abs(parse_expression(text, Place("case", 1), ["x"], "hour").value({"x": 2.0})) < float("inf")
    except InputError as error:
        assert error.problems[0].place == Place("case", 1)


@seeded
@given(
    pieces(*"01+-*/(),<>=! x", " if ", " else ", " and ", " or ", "not ", "==", "<=", "min(", "at(", "f", "worn", " g")
)
def test_expressions_with_variables(text):
    vocabulary = Vocabulary({"g": ("good", "worn"), "x": ()}, {"at": 1}, {"f": ("worn",)})
    values = {"x": np.float64(2), "g": np.float64(1), "at": Tabulated([np.arange(2)], np.ones(2))}
    try:
        expression = vocabulary.placed(parse_expression(text, Place("case", 1), ["x", "g"], "hour", vocabulary), "g")
    except InputError as error:
        assert error.problems[0].place == Place("case", 1)
        return
    value, spread = expression.evaluate(values), expression.evaluate(values | {"x": np.full(3, 2.0)})
    assert np.array_equal(np.broadcast_to(spread, 3), np.full(3, value), equal_nan=True)
    assert np.isnan(value) or expression.missing_entry(values) is None


@seeded
@given(
    st.sampled_from(["id,age\n", "ID;Age\r\n", "", ",a,b\n"]),
    pieces(*'ab01,,;;.\n\n\t" -%e', "1,5", "age", "\r", "\ufeff", "€"),
)
def test_tables_and_matrices(header, body):
    data = (header + body).encode()
    for read in (
        lambda: read_table("case.csv", data, Columns(("id", "age"))).numbers("age"),
        lambda: read_state_array("case.csv", data, ["a", "b"], keep_zeros=True).values,
    ):
        try:
            assert (abs(read()) < float("inf")).all()
        except InputError as error:
            assert error.problems[0].place.file == "case.csv"
