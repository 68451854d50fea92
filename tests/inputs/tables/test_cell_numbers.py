import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maintopt.inputs.cells import read_cells


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("12", 12), ("010", 10), ("1.5", 1.5), ("1,5", 1.5), (".5", 0.5), ("0,125", 0.125), ("1e-3", 0.001),
        ("1,5E+03", 1500), ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1,234,567", 1234567), ("1.234.567", 1234567),
        ("1 234", 1234), ("1\u00a0234,5", 1234.5), ("1\u202f234", 1234), ("1'234.50", 1234.5), ("12,34,567", 1234567),
        ("7%", 0.07), ("12,5 %", 0.125), ("$1,200.00", 1200), ("1.200,00 €", 1200), ("-$5", -5), ("$ -5", -5),
        ("(30)", -30), ("30-", -30), ("\u22124", -4), ("+4", 4), ("\uff11\uff12", 12), ("1234.567", 1234.567),
    ],
)  # fmt: skip
def test_a_cell_with_one_reading(cell, value):
    assert read_cells([cell]).values(None).tolist() == [value]


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "nan",
        "inf",
        "1e999",
        "1_000",
        "n/a",
        "#DIV/0!",
        "5 years",
        "1.2.3",
        "12 34",
        "10²",
        "--1",
        "-",
        "1/2",
        "1\n2",
    ],
)
def test_not_a_number(cell):
    assert math.isnan(read_cells([cell]).values(".")[0])


def test_a_cell_with_two_readings_needs_the_mark():
    readings = read_cells(["1,200", "-3.400"])
    assert np.isnan(readings.values(None)).all()
    assert readings.values(".").tolist() == [1200, -3.4]
    assert readings.values(",").tolist() == [1.2, -3400]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.text("0123456789.,e+-", max_size=7), min_size=1, max_size=3))
def test_the_quick_way_agrees_with_the_careful_one(cells):
    quick, careful = read_cells(cells), read_cells([*cells, "5%"])
    np.testing.assert_array_equal(quick.point, careful.point[:-1])
    np.testing.assert_array_equal(quick.comma, careful.comma[:-1])
