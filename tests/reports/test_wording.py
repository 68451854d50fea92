import pytest

from maintopt.base.results import Units
from maintopt.reports.format import duration, span
from maintopt.reports.tables import NUMBER, TEXT, Column, Table


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([389.665, 1366.5, 137146.2, 0], ["390", "1,366", "137,146", "0"]),
        ([35.7061, 2.5], ["35.71", "2.50"]),
        ([1000.01, 1000.02], ["1,000.01", "1,000.02"]),
        ([5000, 0.00012], ["5,000.00", "0.00012"]),
        ([3, 12], ["3", "12"]),
    ],
)
def test_numbers_in_a_column_share_their_decimals(values, shown):
    table = Table([Column(None, "Name", TEXT, ["1.10"] * len(values)), Column(None, "Cost", NUMBER, values)])
    assert table.worded_rows() == [("1.10", text) for text in shown]


def test_times_come_in_a_natural_unit():
    assert duration(0.71204, Units("year")) == "8.5 months"
    assert duration(0.25, Units("day")) == "6 hours"
    assert duration(0.5, Units("km")) == "0.5 km"
    assert span(12200, Units("hour")) == "12,200 hours (17 months)"


def test_a_rate_per_hour_is_also_given_per_year(cli):
    assert "35.71 per hour (313,000 a year)" in cli("solve", "gearbox").out
