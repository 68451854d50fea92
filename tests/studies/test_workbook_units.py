"""A study's workbook takes units, formats and number cells from what its columns hold, and not from their names."""

import re

import openpyxl
import pytest

import maintopt

SWEPT = {
    "kind": "lifetime",
    "units": {"time": "day", "money": "EUR"},
    "parameters": {"gap": 0.2, "cost_ratio": 5},
    "lifetime": {"weibull": {"shape": "2 + gap", "scale": 100}},
    "preventive_cost": 1,
    "failure_cost": "cost_ratio",
}
RANGE = re.compile(r"[-\d.,e%]+ to [-\d.,e%]+")


def workbook(cli, *words):
    done = cli(*words, "-o", "a.xlsx")
    assert done.code == 0, done.err
    return openpyxl.load_workbook("a.xlsx")


def first_row(sheet):
    return {heading.value: cell for heading, cell in zip(sheet[1], sheet[2], strict=True)}


def test_a_swept_parameter_has_no_unit_whatever_it_is_called(cli, write):
    row = first_row(
        workbook(cli, "sweep", write(SWEPT), "--param", "gap=0.2,0.4", "--param", "cost_ratio=5,9")["Results"]
    )
    assert (row["gap"].value, "%" in row["gap"].number_format, row["cost_ratio"].value) == (0.2, False, 5)
    assert {"objective (EUR/day)", "interval (day)", "failure_rate (per day)"} <= set(row)
    assert row["availability"].number_format.endswith("%")


def test_a_programme_s_price_is_a_present_value_per_unit_of_budget(cli):
    book = workbook(cli, "solve", "programme")
    prices = book["What 1 more saves"]
    assert first_row(prices)["Budget (EUR saved per EUR)"].value == round(
        maintopt.solve("programme").periods[0].price, 3
    )
    words = " ".join(str(cell.value) for row in prices for cell in row)
    assert ("in present value" in words, "undiscounted" in words) == (True, False)
    assert not any("saves" in heading for heading in first_row(book["Spend"]))
    assert not [
        cell.value for sheet in book.worksheets[1:] for row in sheet for cell in row if RANGE.fullmatch(str(cell.value))
    ]


@pytest.mark.parametrize(
    ("words", "sheet", "heading"),
    [
        ("sweep pump --param wear", "Stretches with one policy", "wear"),
        ("sweep pump --param wear --param overhaul=1000,2000", "Regions with one policy", "wear"),
        ("sweep pump", "Where the policy changes", "At"),
        ("fit lifetime-records", "From 120 records", "95% interval"),
        ("fit work-orders --by component", "Estimates", "95% interval"),
        ("simulate pump --runs 200", "Failures and availability", "10% to 90%"),
    ],
)
def test_a_range_is_two_numbers(cli, words, sheet, heading):
    book = workbook(cli, *words.split())
    row = first_row(book[sheet])
    low, high = row[f"{heading}, low"], row[f"{heading}, high"]
    assert (low.data_type, high.data_type, low.value < high.value) == ("n", "n", True)
    assert not [cell.value for each in book for cells in each for cell in cells if RANGE.fullmatch(str(cell.value))]


def test_a_simulated_mean_and_its_standard_error_are_two_numbers(cli):
    row = first_row(workbook(cli, "simulate", "bearing", "--runs", "200")["Failures and availability"])
    first = maintopt.simulate("bearing", runs=200).periods[0]
    for heading, band in (("Failures", first.failures), ("Available", first.availability)):
        assert band.standard_error > 0
        assert (row[heading].value, row[f"{heading}, standard error"].value) == pytest.approx(
            (band.mean, band.standard_error)
        )
