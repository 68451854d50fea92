import datetime

import numpy as np
import pytest
from scipy import integrate, special, stats
from worn_paths import HIDDEN, PIPE, fitted, looks, readings, required, table

import maintopt

SHAPE_RATE, RATE = (0.25 / 0.3) ** 2, 0.25 / 0.3**2


def surviving(time, level):
    return special.gammainc(SHAPE_RATE * time, RATE * (level - 6))


def work(write, rows, scenario=PIPE, header="id,level,seen", **keys):
    write(table(rows, header), "register.csv")
    plan = maintopt.plan(write(scenario | {"register": "register.csv"} | keys))
    return {row.id: row for row in plan.work}, plan


def test_each_location_gets_its_action_date_and_life(write):
    rows, plan = work(write, [("A", 11.47, 20), ("B", 8.43, 17), ("C", 6.92, 20), ("D", 5.5, 19), ("E", 12.1, 20)])
    assert [(row.id, row.action, row.next_inspection, row.overdue) for row in plan.work] == [
        ("D", "replace", 29, True),
        ("B", "leave", 19, True),
        ("C", "replace", 30, False),
        ("A", "leave", 28, False),
        ("E", "leave", 30, False),
    ]
    assert [row.cost for row in plan.work] == [250_000, 800, 20_000, 800, 800]
    found = rows["A"]
    assert found.remaining_life == pytest.approx(integrate.quad(surviving, 0, 100, args=(11.47,))[0])
    assert surviving(np.array([found.remaining_life_p10, found.remaining_life_p90]), 11.47) == pytest.approx([0.9, 0.1])
    assert rows["D"].remaining_life == rows["D"].remaining_life_p90 == 0
    assert [each.startswith("register.csv:5: a reading is beyond `failed`") for each in plan.warnings] == [True]


def test_only_an_announced_failure_is_ruled_out_by_silence(write):
    announced, hidden = (
        work(write, [("A", 9.5, 0)], PIPE | looks([6]) | changes, as_of=4)[0]["A"] for changes in ({}, HIDDEN)
    )
    assert announced.failure_chance == pytest.approx(1 - surviving(6, 9.5) / surviving(4, 9.5))
    assert hidden.failure_chance == pytest.approx(1 - surviving(6, 9.5))


def test_a_late_replacement_risks_a_failure_and_gains_the_time(write):
    rows, plan = work(write, [("A", 6.9, 0), ("B", 7.5, 2)], as_of=2)
    for row, start in ((rows["A"], 2), (rows["B"], 1e-12)):
        lasted, end = surviving(start, row.level), start + 1 / 12
        gained = integrate.quad(surviving, start, end, args=(row.level,))[0]
        extra = (230_000 * (lasted - surviving(end, row.level)) - plan.objective * gained) / lasted
        assert row.delay_cost == pytest.approx(extra, rel=0.005)


def test_a_late_inspection_costs_what_quadrature_gives(write):
    """With intervals of 15 years a unit is replaced at the first inspection, unless it has lost next to nothing."""
    rows, plan = work(write, [("A", 11.99, 0)], required(PIPE | looks([15])), as_of=0)
    limit = maintopt.solve("case.yaml").replace_at
    assert stats.gamma(SHAPE_RATE * 15, scale=1 / RATE).cdf(11.99 - limit) < 0.005
    gained = integrate.quad(surviving, 15, 15 + 1 / 12, args=(11.99,))[0]
    extra = (250_000 - 20_800) * (surviving(15, 11.99) - surviving(15 + 1 / 12, 11.99)) - plan.objective * gained
    assert rows["A"].delay_cost == pytest.approx(extra, rel=0.01)


def test_many_different_dates_give_the_delay_costs_of_few(write):
    random = np.random.default_rng(0)
    many = list(zip(range(400), random.uniform(7, 12, 400).tolist(), random.uniform(0, 8, 400).tolist(), strict=True))
    together, apart = work(write, many, as_of=8)[0], work(write, many[:20], as_of=8)[0]
    for name, row in apart.items():
        assert together[name].delay_cost == pytest.approx(row.delay_cost, rel=0.01, abs=0.5)


def test_dates_are_rounded_down_and_work_counts(write):
    rows, _ = work(write, [("A", 8.43, "2024-03-01", ""), ("B", 7, "2024-03-01", 12)], header="id,level,seen,after")
    assert rows["A"].next_inspection == datetime.date(2026, 3, 1)
    assert (rows["B"].action, rows["B"].level) == ("leave", 12)


def test_without_a_register_each_unit_s_last_reading_is_planned(write):
    rows = [(*row, "", "north") for row in readings(units=10)]
    rows += [("worn", 9, 1, "", "east"), ("worn", 0, 9, "", "west")]
    rows += [("renewed", 0, 5, "", "west"), ("renewed", 9, 1, 12, "west")]
    rows += [("gone", 0, 3, "", "west"), ("gone", 7, -0.5, "", "west")]
    write(table(rows, "id,time,level,after,site"), "readings.csv")
    plan = maintopt.plan(write(fitted()))
    found = {row.id: (row.action, row.level, row.seen) for row in plan.work}
    assert len(found) == 13
    assert [found[name] for name in ("worn", "renewed", "gone")] == [
        ("replace", 1, 9),
        ("leave", 12, 9),
        ("replace", -0.5, 7),
    ]
    assert "site" in plan.carried
    assert sum("readings.csv:77: a reading is beyond `failed`" in each for each in plan.warnings) == 1


@pytest.mark.parametrize(("level", "after"), [(1100, ""), (1e99, ""), (-1100, ""), (7, 120)])
def test_a_wild_level_in_a_register_is_refused(write, level, after):
    with pytest.raises(maintopt.InputError, match=f"register.csv:3: column '{'after' if after else 'level'}'"):
        work(write, [("A", 11, 0, ""), ("B", level, 0, after)], header="id,level,seen,after")


def test_a_unit_far_past_failure_is_replaced(write):
    rows, _ = work(write, [("A", 11, 0), ("B", -30, 0)])
    assert (rows["B"].action, rows["B"].cost) == ("replace", 250_000)


def test_a_vast_level_that_is_said_to_be_right_overflows_nothing(write):
    register = {"file": "register.csv", "values": {"level": {"1e99": "1e99"}}}
    rows, _ = work(write, [("A", "1e99", 0)], register=register)
    assert rows["A"].remaining_life == pytest.approx(4e99)
