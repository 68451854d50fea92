"""Expressions, time units and ranges."""

import math

import pytest

import maintopt


def scenario(x, time="day"):
    actions = {"run": {"transitions": {"a": "a"}, "cost": "x"}}
    return {"units": {"time": time}, "parameters": {"x": x, "two": 2}, "states": ["a"], "actions": actions}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("010", 10),
        ("1e3", 1000),
        ("+.5", 0.5),
        ("1 + two * 3", 7),
        ("(1 + two) * 3", 9),
        ("8 - 3 - two", 3),
        ("8 / 4 / two", 1),
        ("-two ** 2", -4),
        ("two ** 3 ** 2", 512),
        ("two ** -1", 0.5),
        ("200 * 5%", 10),
        ("7 \u2212 3 \u00d7 two", 1),
        ("min(5, two, 3) + max(1, 4)", 6),
        ("floor(2.7) + ceil(2.1) + abs(-1)", 6),
        ("exp(1) + log(two) + sqrt(9)", math.e + math.log(2) + 3),
        ("sin(pi / 2) - cos(pi)", 2),
    ],
)
def test_arithmetic(write, text, value):
    assert maintopt.solve(write(scenario(text))).objective == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "time", "value"),
    [
        ("2 weeks", "day", 14),
        ("1 year", "Days", 365.25),
        ("1 month", "hour", 730.5),
        ("two quarters", "month", 6),
        ("1 day + 12 h", "day", 1.5),
        ("10**3 hours", "day", 1000 / 24),
        ("0.5/day", "week", 3.5),
        ("1/15 days", "hour", 1 / 360),
        ("300 km", "km", 300),
    ],
)
def test_times_are_converted_to_the_scenario_s_unit(write, text, time, value):
    assert maintopt.solve(write(scenario(text, time))).parameters["x"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ("twoo", "Did you mean 'two'?"),
        ("2 * d", "no parameter 'd'"),
        ("2 ^ 3", "Write a power as **"),
        ("2 +", "ends where a number is expected"),
        ("(2 + 3", "bracket is not closed"),
        ("2 3", "'3' is not expected"),
        ("two.real", "'.' is not expected"),
        ("print(1)", "no function 'print'"),
        ("min(1)", "two or more numbers"),
        ("exp(1, 2)", "one number"),
        ("2 * 1,500", "ambiguous"),
        ("1 / (two - 2)", "not a finite number where two = 2"),
        ("sqrt(-1)", "not a finite number"),
        ("9 ** 9 ** 9", "not a finite number"),
        pytest.param("(" * 60 + "1" + ")" * 60, "limit of 50 levels", id="deep"),
        pytest.param("1+" * 1000 + "1", "limit of 2,000 characters", id="long"),
        ([1, 2], "a number is needed here, not a list"),
    ],
)
def test_a_bad_expression_is_one_fault_on_its_line(write, x, words):
    with pytest.raises(maintopt.InputError) as caught:
        maintopt.load(write(scenario(x)))
    [problem] = caught.value.problems
    assert words in problem.message
    assert problem.place.line == (5 if isinstance(x, list) else 4)


@pytest.mark.parametrize(("time", "words"), [("km", "cannot be converted"), (None, "needs a time unit")])
def test_a_calendar_time_needs_a_calendar_unit(write, time, words):
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.load(write(scenario("3 days", time)))


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({"min": 0.1, "max": 0.4, "step": 0.1}, [0.1, 0.2, 0.3, 0.4]),
        ({"min": 0, "max": 10, "step": 4}, [0, 4, 8, 10]),
        ({"min": 3, "max": 3, "step": 1}, [3]),
        ({"min": "-two", "max": "two", "step": "two"}, [-2, 0, 2]),
        ({"values": [1, "1 week", 7, 9]}, [1, 7, 9]),
    ],
)
def test_a_range_has_both_its_ends_and_the_decimals_that_were_meant(write, keys, values):
    points = maintopt.sweep(write(scenario({"value": 1, **keys})), "x").points
    assert [point.parameters["x"] for point in points] == values


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min": 5, "max": 1, "step": 1}, "smaller end first"),
        ({"min": 1, "max": 5, "step": 0}, "step above 0"),
        ({"min": 0, "max": 1, "step": 1e-12}, "past the limit"),
        ({"min": 1, "step": 1}, "needs `max`"),
        ({"values": []}, "list is empty"),
        ({"values": [1], "min": 0}, "not both"),
    ],
)
def test_a_bad_range_is_refused(write, keys, words):
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.sweep(write(scenario({"value": 1, **keys})), "x")
