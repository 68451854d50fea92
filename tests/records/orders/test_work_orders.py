import datetime

import pytest
from scipy import integrate, stats

import maintopt

ORDERS = """
id,date,type,cost
A,2020-01-01,PM,100
A,2020-04-10 09:00,planned,50
A,2020-04-10 15:00,Breakdown,450
A,2020-06-09,preventive,120
B,2020-02-01,CM,700
B,2020-07-30,corrective,600
B,2020-12-17,cm,800
B,2020-12-27,inspection,5
"""
LOG = {"file": "log.csv", "where": {"type": ["PM", "planned", "Breakdown", "preventive", "CM", "corrective", "cm"]}}
SCENARIO = {
    "kind": "lifetime",
    "units": {"time": "day"},
    "work_orders": LOG,
    "lifetime": {"weibull": "fit"},
    "preventive_cost": "fit",
    "failure_cost": "fit",
}


@pytest.fixture
def log(write):
    write(ORDERS, "log.csv")
    return lambda **more: write(SCENARIO | more)


def test_lives_run_from_job_to_job_and_the_last_to_the_file_s_latest_date(log):
    fit = maintopt.fit(log())
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData([100, 180, 140], right=[60, 201, 10]), floc=0)
    assert [each.value for each in fit.estimates] == pytest.approx([shape, scale], rel=1e-4)
    assert {each.name: each.value for each in fit.costs} == {"preventive_cost": 110, "failure_cost": 650}


def test_as_recorded_is_the_kaplan_meier_practice_priced_in_the_law(log):
    # One of the five lives that reach 60 days is renewed then. Most jobs are corrective, so the rest run to failure.
    solution = maintopt.solve(log())
    law = stats.weibull_min(solution.model.distribution.shape, scale=solution.model.distribution.scale)
    cost = 0.2 * (110 * law.sf(60) + 650 * law.cdf(60)) + 0.8 * 650
    length = 0.2 * integrate.quad(law.sf, 0, 60)[0] + 0.8 * law.mean()
    assert (solution.baselines[0].name, solution.baselines[0].objective) == (
        "as recorded",
        pytest.approx(cost / length),
    )


def test_the_user_s_own_baseline_comes_before_it(log):
    names = [rule.name for rule in maintopt.solve(log(baselines={"today": {"interval": 90}})).baselines]
    assert names == ["today", "as recorded", "run to failure"]
    assert "as recorded" in [at.name for at in maintopt.solve(log(objective={"interest": "4%"})).baselines]


def test_a_given_law_still_gets_the_log_s_costs(cli, log):
    name = log(lifetime={"weibull": {"shape": 3, "scale": 170}})
    assert maintopt.solve(name).model.failure_cost == 650
    assert cli("fit", name).code == 0


def test_the_costs_uncertainty_reaches_the_decision(log):
    spread = maintopt.solve(log(lifetime={"weibull": {"shape": 3, "scale": 170}})).uncertainty.objective
    assert spread.low < 0.95 * spread.value < 1.05 * spread.value < spread.high


def test_orders_after_today_are_named(log):
    fit = maintopt.fit(log(as_of="2020-12-01"))
    assert any("after `as_of`" in text and "line 8" in text for text in fit.notes)


def test_the_plan_starts_from_each_unit_s_last_job(log):
    plan, interval = maintopt.plan(log(baselines={"today": {"interval": 90}})), maintopt.solve("case.yaml").interval
    assert plan.as_of == datetime.date(2020, 12, 27)
    assert (plan.work[0].id, plan.work[0].due) == ("A", datetime.date(2020, 6, 9) + datetime.timedelta(int(interval)))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"work_orders": "log.csv"}, "`values: {type: {inspection: ...}}`"),
        ({"follow_up": "wait", "parameters": {"wait": 3}}, "takes no parameter"),
        ({"jobs": {"type": "ignore"}}, "a list of rules"),
        ({"records": "log.csv"}, "Keep one"),
        ({"units": {"time": "km"}}, "holds dates"),
        ({"as_of": 300}, "Make them alike"),
    ],
)
def test_what_cannot_be_meant_is_refused(cli, log, more, words):
    done = cli("solve", log(**more))
    assert done.code == 2
    assert words in done.err


def test_a_column_that_may_name_components_is_not_passed_over(write):
    lines = ORDERS.split("\n")[1:-2]
    write("\n".join(f"{line},{'Subsystem' if not at else 'ab'[at % 2]}" for at, line in enumerate(lines)), "log.csv")
    assert any("'Subsystem'" in text for text in maintopt.solve(write(SCENARIO | {"work_orders": "log.csv"})).warnings)


def steady_log(*more):
    days = (datetime.date(2020, 1, 1) + datetime.timedelta(20 * at + at * at % 17) for at in range(60))
    rows = [f"P-{at % 3},{day},{'CM' if at % 4 else 'PM'},{100 + at}" for at, day in enumerate(days)]
    return "\n".join(["id,date,type,cost,remark", *rows, *more])


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        (["P-0,2020-01-01,PM,100,again"], {}, "repeat another's unit, date, type and cost (1 of 61: line 62)"),
        (["P-1,2023-12-01,CM,90"], {}, "and 2023-12-01"),
        ([], {"as_of": "2024-01-01"}, "Check `as_of`"),
    ],
)
def test_a_log_that_is_not_what_it_seems_is_questioned(write, rows, keys, words):
    write(steady_log(), "log.csv")
    clean = maintopt.fit(write(SCENARIO)).warnings
    write(steady_log(*rows), "log.csv")
    assert words in " ".join(maintopt.fit(write(SCENARIO | keys)).warnings)
    assert not [each for each in clean if "no order" in each or "repeat" in each]
