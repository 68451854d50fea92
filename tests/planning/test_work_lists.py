import csv
import datetime
import io
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import maintopt

FAN = {
    "kind": "lifetime",
    "units": {"time": "day", "money": "EUR"},
    "lifetime": {"weibull": {"shape": 2.5, "scale": 1000}},
    "preventive_cost": 100,
    "failure_cost": 800,
}
VALVE = {
    "kind": "inspection",
    "units": {"time": "day"},
    "states": ["good", "worn", "bad", "failed"],
    "failed": ["failed"],
    "rates": {"good": {"worn": 0.004}, "worn": {"bad": 0.005}, "bad": {"failed": 0.02}},
    "inspection": {"cost": 30, "intervals": [30, 60, 120, 240]},
    "actions": {
        "leave": {},
        "fix": {"cost": 900, "transitions": {"bad": "good"}},
        "renew": {"cost": 9000, "transitions": {"failed": "good"}},
    },
}
MONTH = 365.25 / 12


def survival(age):
    return math.exp(-((age / 1000) ** 2.5))


def test_dates_are_rounded_down_and_the_most_urgent_comes_first(write):
    write("id,installed,Site\nF1,2026-09-26,north\nF2,2025-12-28,south\nF3,2025-07-11,=east\n", "fans.csv")
    plan = maintopt.plan(write(FAN), register="fans.csv", as_of=datetime.date(2027, 1, 4))
    interval = maintopt.solve("case.yaml").interval
    assert [row.id for row in plan.work] == ["F3", "F2", "F1"]
    assert plan.work[1].due == datetime.date(2025, 12, 28) + datetime.timedelta(math.floor(interval))
    assert [row.overdue for row in plan.work] == [True, False, False]
    assert plan.work[2].failure_chance == pytest.approx(1 - survival(interval) / survival(100))
    assert [(load.start.isoformat(), load.jobs, load.cost) for load in plan.load] == [
        ("2027-01-01", 1, 100),
        ("2027-10-01", 1, 100),
    ]


def test_other_columns_are_carried_into_the_csv(cli, write):
    write("Equipment;Installed;Site;Cost\nF1;26.09.2026;north;5\nF3;11.07.2025;=east;6\n", "fans.csv")
    done = cli("plan", write(FAN), "--register", "fans.csv", "--as-of", "2027-01-04", "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(done.out)))
    assert [(row["id"], row["due"], row["Site"]) for row in rows] == [
        ("F3", "2026-08-07", "'=east"),
        ("F1", "2027-10-23", "north"),
    ]


@pytest.mark.parametrize("rate", [0, 0.0004])
@pytest.mark.parametrize("age", [100, 900])
def test_the_cost_of_delay_is_the_difference_of_two_expected_costs(write, rate, age):
    name = write(
        FAN | {"register": [{"id": "A", "age": age}]} | ({"objective": {"discount_rate": rate}} if rate else {})
    )
    solution, [row] = maintopt.solve(name), maintopt.plan(name).work
    start, value, gain = (
        max(age, solution.interval),
        solution.objective if rate else 0,
        0 if rate else solution.objective,
    )

    def alive(time):
        return math.exp(-rate * time) * survival(start + time) / survival(start)

    failing = quad(
        lambda time: alive(time) * (2.5e-3 * ((start + time) / 1000) ** 1.5 * (800 + value) - gain), 0, MONTH
    )[0]
    assert row.delay_cost == pytest.approx(failing + (alive(MONTH) - 1) * (100 + value), rel=1e-5)


def test_ages_alone_give_times_from_now(write):
    plan = maintopt.plan(write(FAN | {"units": {"time": "km"}, "register": [{"id": "A", "age": 100}]}))
    assert plan.as_of is None
    assert plan.work[0].due == pytest.approx(maintopt.solve("case.yaml").interval - 100)
    assert plan.work[0].delay_cost is None


def test_today_is_never_the_clock(cli, write):
    write("id,installed\nF1,2020-01-01\nF2,2021-06-01\n", "fans.csv")
    done = cli("plan", write(FAN | {"register": "fans.csv"}))
    assert (done.code, "as_of" in done.err) == (2, True)
    assert cli("plan", "case.yaml", "--as-of", "2022-01-01", "--format", "json").json["as_of"] == "2022-01-01"


def test_a_date_overrules_an_age_that_is_rounded(write):
    write("id,installed,age\nA,2026-01-01,30\nB,2026-01-01,31\nC,,7\n", "fans.csv")
    plan = maintopt.plan(write(FAN | {"units": {"time": "day"}, "register": "fans.csv", "as_of": "2026-01-31"}))
    assert {row.id: row.age for row in plan.work} == {"A": 30, "B": 30, "C": 7}


def test_a_unit_that_runs_to_failure_is_never_due(cli, write):
    scenario = FAN | {"lifetime": {"exponential": {"mean": 500}}, "register": [{"id": "A", "age": 5}]}
    [row] = cli("plan", write(scenario), "--format", "json").json["work"]
    assert (row["action"], row["due"], row["overdue"]) == ("run to failure", None, False)
    assert "No job is planned" in cli("plan", "case.yaml").out


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        ("id,installed\nA,2020-01-01\nA,2021-01-01\n", {}, "duplicate"),
        ("id,site\nA,x\n", {}, "`installed` or `age`"),
        ("id,age\nA,-3\n", {}, "negative"),
        ("id,installed\nA,2020-01-01\n", {"as_of": 40}, "Make them alike"),
        ("id,installed\nA,2020-01-01\n", {"units": {"time": "km"}}, "calendar"),
        ("id,installed\nA,2020-01-01\n", {"as_of": "03/04/2024"}, "year-month-day"),
    ],
)
def test_a_bad_register_is_refused(cli, write, table, more, words):
    done = cli("plan", write(FAN | more), "--register", write(table, "r.csv"))
    assert done.code == 2
    assert words in done.err


def test_work_is_dated_by_its_finding_and_inspections_by_their_interval(write):
    write("id,state,seen\nA,good,2026-03-01\nB,worn,2026-01-01\nC,bad,2026-02-20\nD,failed,2026-03-10\n", "r.csv")
    plan = maintopt.plan(write(VALVE | {"register": "r.csv"}))
    policy, rows = {row.state: row for row in maintopt.solve("case.yaml").policy}, {row.id: row for row in plan.work}
    assert plan.as_of == datetime.date(2026, 3, 10)
    assert [row.due for row in plan.work] == sorted(row.due for row in plan.work)
    assert (rows["C"].action, rows["C"].due, rows["C"].overdue, rows["C"].cost) == ("fix", rows["C"].seen, True, 900)
    assert (rows["D"].action, rows["D"].overdue) == ("renew", False)
    assert rows["A"].due == rows["A"].next_inspection == rows["A"].seen + datetime.timedelta(policy["good"].interval)
    generator = np.array([[-0.004, 0.004, 0], [0, -0.005, 0.005], [0, 0, -0.02]])
    lasts = [expm(generator * time)[0].sum() for time in (9, policy["good"].interval)]
    assert rows["A"].failure_chance == pytest.approx(1 - lasts[1] / lasts[0], rel=1e-8)


def test_delaying_an_inspection_costs_what_the_longer_interval_does(write):
    intervals = {"cost": 30, "intervals": [60, 60 + MONTH]}
    name = write(VALVE | {"inspection": intervals, "register": [{"id": "A", "state": "worn", "seen": 0}]})
    [row], solution = maintopt.plan(name).work, maintopt.solve(name, explain=True)
    [longer] = [at for at in solution.explain if at.state == "worn" and at.interval > 60]
    assert row.next_inspection == 60
    assert row.delay_cost * (1 - row.failure_chance) == pytest.approx(longer.extra_cost, rel=1e-5)


def test_markov_assets_get_their_state_s_action(cli, write):
    write("id,state\nP1,good\nP2,poor\nP3,failed\n", "r.csv")
    work = cli("plan", "pump", "--register", "r.csv", "--format", "json").json["work"]
    extra = {(at.state, at.action): at.extra_cost for at in maintopt.solve("pump").explain}
    assert [(row["id"], row["action"]) for row in work] == [("P3", "replace"), ("P2", "overhaul"), ("P1", "run")]
    assert work[1]["delay_cost"] == pytest.approx(extra["poor", "run"])


def test_a_fleet_lists_its_own_assets():
    plan, solution = maintopt.plan("fleet"), maintopt.solve("fleet")
    assert {row.id: row.action for row in plan.work} == solution.decisions()


def test_records_stand_in_for_a_register():
    visits = maintopt.load("inspection-records").files[1].read_text().splitlines()[1:]
    assert {row.id for row in maintopt.plan("inspection-records").work} == {line.split(",")[0] for line in visits}


def test_without_assets_the_message_says_what_to_add(cli):
    done = cli("plan", "bearing")
    assert done.code == 2
    assert "--register" in done.err


@pytest.mark.parametrize(("unit", "seen", "words"), [("day", 2024, "like years"), ("year", 45730, "numbers for days")])
def test_numbers_that_look_like_dates_in_another_unit_are_refused(write, unit, seen, words):
    register = write(f"id,state,seen\nA,good,{seen}\n", "r.csv")
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.plan(write(VALVE | {"units": {"time": unit}}), register=register)
    other = {"day": "year", "year": "day"}[unit]
    assert not maintopt.plan(write(VALVE | {"units": {"time": other}}), register=register).warnings


def test_work_that_the_register_shows_as_done_is_not_asked_for_again(write):
    register = write("id,state,seen,after\nA,bad,2026-01-20,good\nB,bad,2026-01-20,\n", "r.csv")
    jobs = {row.id: row.job for row in maintopt.plan(write(VALVE), register=register).work}
    assert jobs == {"A": "inspect", "B": "fix"}


def test_a_fleet_s_other_columns_are_carried_and_still_named_as_unused(cli, write):
    write('id,age,group,failure_cost,site\nA,1,g,10.250,"1,5"\nB,9,g,900.500,quay\n', "assets.csv")
    plans = {"none": {"ageing": 1, "cost": 0}, "care": {"ageing": 0.1, "cost": 50}}
    fleet = {"kind": "fleet", "assets": "assets.csv", "horizon": 2, "plans": plans}
    name = write(fleet | {"groups": {"g": {"weibull": {"shape": 3, "scale": 10}}}})
    rows = csv.DictReader(io.StringIO(cli("plan", name, "--format", "csv").out))
    assert [(row["id"], row["site"]) for row in rows] == [("B", "quay"), ("A", "1,5")]
    assert maintopt.solve(name).unused_columns == ("site",)


def test_the_other_columns_of_records_come_from_each_unit_s_last_row(cli, write):
    write(
        "id,date,type,site\nA,2020-01-01,PM,old\nB,2020-02-01,PM,quay\nA,2021-01-01,CM,new\nB,2019-01-01,CM,x\n",
        "o.csv",
    )
    rows = csv.DictReader(io.StringIO(cli("plan", write(FAN | {"work_orders": "o.csv"}), "--format", "csv").out))
    assert {row["id"]: row["site"] for row in rows} == {"A": "new", "B": "quay"}


def test_a_year_is_shown_as_a_year(cli, write):
    register = write("id,installed\nA,2011\nB,2012\n", "r.csv")
    scenario = FAN | {"units": {"time": "year"}, "lifetime": {"weibull": {"shape": 3, "scale": 30}}}
    shown = cli("plan", write(scenario), "--register", register, "--as-of", "2013").out
    assert "year 2013" in shown
    assert "2,0" not in shown


def test_the_word_today_is_refused_once_and_says_why(cli, write):
    done = cli("plan", write(FAN), "--register", write("id,age\nA,5\n", "r.csv"), "--as-of", "today")
    assert (done.code, done.err.count("the clock is never read"), done.err.count("error:")) == (2, 1, 1)


def test_a_bad_value_of_a_flag_is_one_message(cli, write):
    done = cli("plan", write(FAN), "--register", write("id,age\nA,5\n", "r.csv"), "--as-of", "5x")
    assert (done.code, done.err.count("error:")) == (2, 1)
