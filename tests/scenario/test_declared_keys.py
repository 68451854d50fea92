"""One declaration of a key gives its parsing, its bounds, its default and its schema."""

import numpy as np
import pytest

from maintopt.errors import Diagnostics, InputError
from maintopt.inputs.files import Files
from maintopt.inputs.schema import Count, Key, Named, Number, Reader, Section
from maintopt.inputs.yaml import parse_document
from maintopt.scenario.parameters import Validator

CREW = Section(
    "a crew",
    Key("wage", Number(at_least=0, what="the wage of {owner}"), "Per hour.", required=True),
    Key("size", Count(at_least=1, at_most=9), "How many.", default=2, field="heads"),
)


def read(text, tmp_path):
    (path := tmp_path / "crews.yaml").write_text(text)
    reader = Reader(Files(str(path)), Diagnostics(), names=("x",))
    return Named(CREW).read(parse_document("crews.yaml", text, reader.problems), reader), reader.problems


def test_numbers_reach_the_model_by_their_fields_with_defaults(tmp_path):
    crews, problems = read("day: {wage: 2*x}", tmp_path)
    assert Validator({"x": 30.0}, problems).numbers(crews["day"].numbers) == {"wage": 60, "heads": 2}
    assert "size" not in crews["day"] and not problems.error_count
    assert CREW.schema()["properties"]["size"]["default"] == 2


def test_every_fault_is_located_and_none_causes_another(tmp_path):
    crews, problems = read("day: {wage: -x}\nnight: {size: 1.5}", tmp_path)
    for _, crew in crews.items():
        Validator({"x": 30.0}, problems).numbers(crew.numbers)
    with pytest.raises(InputError) as raised:
        problems.raise_errors()
    assert str(raised.value).splitlines() == [
        "crews.yaml:1: the wage of 'day' is -30, but must be at least 0.",
        "crews.yaml:2: a crew needs `wage`. Per hour.",
        "crews.yaml:2: `size` is 1.5, but must be a whole number from 1 to 9.",
    ]


def test_in_a_batch_a_bound_marks_only_its_points(tmp_path):
    crews, problems = read("day: {wage: x}", tmp_path)
    invalid = np.zeros(3, dtype=bool)
    Validator({"x": np.array([1.0, -1, 0]).reshape(-1, 1, 1)}, problems, invalid).value(crews["day"]["wage"])
    assert invalid.tolist() == [False, True, False] and not problems.error_count
