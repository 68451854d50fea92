import datetime
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maintopt.errors import InputError
from maintopt.inputs.dates import holds_dates, read_dates
from maintopt.inputs.read_table import read_table
from maintopt.records.rates_data import VISIT_COLUMNS
from maintopt.records.visits import visit_times


def visit_table(*times):
    text = "id\ttime\tstate\n" + "".join(f"a\t{time}\tgood\n" for time in times)
    return read_table("visits.tsv", text.encode(), VISIT_COLUMNS)


def reader_in(unit):
    return SimpleNamespace(time_unit=unit, date_order=None, as_of=None, grouping=None)


def days(*cells, order=None):
    return (read_dates(visit_table(*cells), "time", order) - datetime.date(2024, 3, 1).toordinal() + 1).tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *["2024-03-25", "2024/3/25", "2024.03.25", "20240325", "25/03/2024", "3/25/2024", "25.3.24", "25. 3. 2024."],
        *["25-03-2024", "25 Mar 2024", "25-MAR-24", "25MAR2024", "March 25th, 2024", "Mon, 25 Mar 2024", "2024-Mar-25"],
        *["25. März 2024", "25 de março de 2024", "2024-03-25T00:00:00Z", "3/25/2024 12:00 AM", "Monday 25/03/2024"],
        *["Mar 25, 24", "25th of March 2024", "2024-03-24 24:00:00", "25 MARS 2024", "2024-3-25"],
    ],
)
def test_ways_to_write_a_day(cell):
    assert holds_dates([cell], compact=True)
    assert days(cell) == [25]


@pytest.mark.parametrize(
    "cell",
    [
        *["2024-03-25 18:00", "3/25/2024 6:00:00 PM", "2024-03-25T20:30:00.000+02:30", "2024-03-25T14:30-0330"],
        *["March 25, 2024 at 6:00\u202fp.m.", "25.03.2024, 18:00:00,0000000", "2024-03-25 19:00 UTC+01"],
    ],
)
def test_times_of_day(cell):
    assert days(cell) == pytest.approx([25.75])


def test_midnight_needs_no_clock():
    assert days("24/03/2024 18:00", "25/03/2024", "25/03/2024 6:00") == [24.75, 25, 25.25]


def test_two_digit_years_run_from_1969_to_2068():
    assert days("31.12.68", "31.12.69") == days("2068-12-31", "1969-12-31")


def test_a_note_that_starts_with_a_time_stamp_is_no_date():
    assert not holds_dates(["25/03/2024 10:30 seal replaced"], compact=True)


def test_a_month_alone_is_its_first_day():
    assert days("2024-03", "03/2024", "Mar 2024") == [1, 1, 1]


def test_one_cell_settles_the_order_of_all():
    assert days("05/03/2024", "13/03/2024") == [5, 13]
    assert days("03/05/2024", "03/13/2024") == [5, 13]
    assert days("03/03/2024", "2024-03-04") == [3, 4]


def test_an_open_order_is_refused_until_it_is_given():
    with pytest.raises(InputError, match=r"visits.tsv:3: .*5 March 2024 or 3 May 2024.*date_order: day-first"):
        days("03/03/2024", "05/03/2024")
    assert days("05/03/2024", order="day-first") == days("03/05/2024", order="month-first") == [5]
    with pytest.raises(InputError, match="date_order: year-first"):
        days("24-03-05")
    assert days("24-03-05", order="year-first") == [5]


@pytest.mark.parametrize(
    ("cells", "order", "message"),
    [
        (["13/03/2024", "14/03/2024", "03/15/2024"], None, ":4: .*other cells are day-first"),
        (["13/03/2024"], "month-first", "`date_order` says month-first"),
        (["2024-03-01", "2023-02-29"], None, ":3: .*not a date"),
        (["2024-03-01", "2024-03-01 25:00"], None, ":3: .*not a date"),
        (["2024-03-01", "2024-03-01 10:60"], None, ":3: .*not a date"),
        (["2024-03-01", "3/25/2024 13:00 PM"], None, ":3: .*not a date"),
        (["1 Mar 2024", "1 Jui 2024"], None, ":3: .*not a date"),
        (["2024-03-01", "45000"], None, ":3: .*not a date"),
    ],
)
def test_bad_dates_are_located(cells, order, message):
    with pytest.raises(InputError, match=message):
        days(*cells, order=order)


def test_numbers_are_not_dates():
    assert not holds_dates(["2024.5", "1.5", "1e-3", "-4", "1,200.5", "20240325"], compact=True)
    assert not holds_dates(["20240325"], compact=False)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"0123459-/.: ,T+²٣", "2024", "00", "mar", "pm", "12:30"]), min_size=1).map("".join))
def test_any_cell_gives_a_time_or_a_located_error(cell):
    try:
        times = visit_times(visit_table("2024-01-01", "2024-01-02", cell), reader_in("day")).time
    except InputError as error:
        assert error.problems[0].place.line == 4
    else:
        assert times[1] - times[0] == pytest.approx(1)


def test_dates_come_out_in_the_time_unit():
    table = visit_table("2020-01-01", "2024-01-01")
    assert visit_times(table, reader_in("year")).time == pytest.approx([0, 4])
    with pytest.raises(InputError, match=r"units: \{time: day\}"):
        visit_times(table, reader_in(""))
