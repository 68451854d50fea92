"""Running hours, km and meters: lives against a simulated truth, and due dates against arithmetic."""

import datetime
import math

import numpy as np
import pytest

import maintopt

TODAY = datetime.date(2027, 1, 4)
SHAPE, SCALE = 2.4, 9000


def day(number):
    return str(TODAY + datetime.timedelta(int(number)))


def pumps(**more):
    return {
        "kind": "lifetime",
        "units": {"time": "hour", "money": "EUR"},
        "as_of": day(0),
        "lifetime": {"weibull": {"shape": 3, "scale": 26000}},
        "preventive_cost": 1500,
        "failure_cost": 12000,
    } | more


def fitted(**more):
    return pumps(lifetime={"weibull": "fit"}, **more)


def text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def history(machines=120):
    """Duty and standby machines over ten years. Each job is (id, day, reading, type); each reading (id, day, hours)."""
    random, jobs, readings, days = np.random.default_rng(1), [], [], np.arange(-3640, 1, 91)
    for number in range(machines):
        meter = 1000 * number + np.cumsum(91 * (4 if number % 2 else 20) * random.uniform(0.8, 1.2, len(days)))
        readings += [(f"M{number}", when, round(hours)) for when, hours in zip(days, meter, strict=True)]
        hours, sort = meter[0] + 50, "PM"
        while hours < meter[-1]:
            jobs.append((f"M{number}", round(np.interp(hours, meter, days)), round(hours), sort))
            life = SCALE * random.weibull(SHAPE)
            hours, sort = hours + min(life, 12_000), "CM" if life < 12_000 else "PM"
    return jobs, readings


JOBS, READINGS = history()
ORDERS = text("id,date,type", [(name, day(when), sort) for name, when, _, sort in JOBS])


def meters(readings=READINGS):
    return text("id,date,reading", [(name, day(when), hours) for name, when, hours in readings])


def law(name):
    return [each.value for each in maintopt.fit(name).estimates]


def test_meters_recover_the_law_that_calendar_time_hides(write):
    write(ORDERS, "o.csv"), write(meters(), "m.csv")
    assert law(write(fitted(work_orders="o.csv", meters="m.csv"))) == pytest.approx([SHAPE, SCALE], rel=0.05)
    assert law(write(fitted(work_orders="o.csv")))[0] < 1.6
    assert maintopt.backtest(write(fitted(work_orders="o.csv", meters="m.csv"))).holds


def test_new_meters_slips_and_late_starts_leave_the_law_as_it_is(write):
    write(ORDERS, "o.csv"), write(meters(), "m.csv")
    clean, spoilt = law(name := write(fitted(work_orders="o.csv", meters="m.csv"))), []
    for row, (machine, when, hours) in enumerate(READINGS):
        number, step = divmod(row, 41)
        if number % 5 == 0 and step > 20:
            hours -= READINGS[41 * number + 20][2]
        if not (number % 5 == 1 and step < 9):
            spoilt.append((machine, when, hours * (10 if number % 5 == 2 and step == 7 else 1)))
    write(meters(spoilt[::-1]), "m.csv")
    fit = maintopt.fit(name)
    assert [each.value for each in fit.estimates] == pytest.approx(clean, rel=0.02)
    assert "meter-jumps" in {each.code for each in fit.diagnostics}
    assert any("before their meter's first reading" in note for note in fit.notes)


def test_orders_by_reading_and_dated_lives_give_the_same_law(write):
    write(ORDERS, "o.csv"), write(meters(), "m.csv")
    by_date = law(write(fitted(work_orders="o.csv", meters="m.csv", follow_up=0)))
    write(text("id,reading,type", [(name, hours, sort) for name, _, hours, sort in JOBS]), "r.csv")
    assert law(write(fitted(work_orders="r.csv", meters="m.csv"))) == pytest.approx(by_date, rel=2e-3)
    lives = [
        (name, day(when), *((day(then[1]), int(then[3] == "CM")) if then[0] == name else ("", 0)))
        for (name, when, _, _), then in zip(JOBS, [*JOBS[1:], [None]], strict=True)
    ]
    write(text("id,installed,time,event", lives), "l.csv")
    assert law(name := write(fitted(records="l.csv", meters="m.csv"))) == pytest.approx(by_date, rel=1e-4)
    assert maintopt.backtest(name).holds
    ages = [
        {row.id: row.age for row in maintopt.plan(write(fitted(meters="m.csv", **own))).work}
        for own in ({"records": "l.csv"}, {"work_orders": "o.csv"}, {"work_orders": "r.csv"})
    ]
    assert ages[0] == pytest.approx(ages[1])
    assert ages[2] == pytest.approx(ages[1], abs=13)


def test_a_steady_usage_only_rescales_the_calendar(write):
    write(ORDERS, "o.csv")
    shape, scale = law(write(fitted(work_orders="o.csv", units={"time": "day"}, follow_up="20 days")))
    in_km = fitted(work_orders="o.csv", units={"time": "km"}, usage_per_day=300, follow_up="20 days")
    assert law(write(in_km)) == pytest.approx([shape, 300 * scale], rel=1e-6)


def test_each_asset_is_due_at_its_own_pace(write):
    register = [
        {"id": "key", "age": 5000},
        {"id": "own", "age": 5000, "hours_per_day": 4},
        {"id": "dated", "installed": day(-100), "usage_per_day": 20},
        {"id": "idle", "age": 5000, "usage_per_day": 0},
        {"id": "idle and old", "age": 15000, "usage_per_day": 0},
        {"id": "read", "installed": day(-500), "usage_per_day": 1},
    ]
    readings = [
        {"id": "READ", "date": day(when), "reading": hours} for when, hours in [(-740, 0), (-375, 730), (-10, 4380)]
    ]
    name = write(pumps(usage_per_day="16 hours", register=register, meters=readings))
    solution, rows = maintopt.solve(name), {row.id: row for row in maintopt.plan(name).work}
    for each, age, usage in [("key", 5000, 16), ("own", 5000, 4), ("dated", 2000, 20), ("read", 250 + 3650 + 100, 10)]:
        assert (rows[each].age, rows[each].usage_per_day) == pytest.approx((age, usage))
        assert str(rows[each].due) == day((solution.interval - age) / usage)
        assert rows[each].yearly_cost == pytest.approx(solution.objective * usage * 365.25)
    assert rows["read"].due_reading == pytest.approx(4480 + solution.interval - 4000)
    assert (rows["idle"].due, rows["idle and old"].overdue, rows["key"].due_reading) == (None, True, None)
    later = {row.id: row for row in maintopt.plan(name, as_of=day(30)).work}
    assert (later["own"].age, later["own"].due, later["read"].due) == (5120, rows["own"].due, rows["read"].due)


def test_a_year_is_counted_at_the_assets_usage(cli, write):
    write(ORDERS, "o.csv")
    register = [{"id": "A", "age": 1, "hours_per_day": 20, "count": 3}, {"id": "B", "age": 1, "hours_per_day": 4}]
    by_interest = maintopt.solve(write(pumps(register=register, objective={"interest": "5%"})))
    by_rate = maintopt.solve(write(pumps(objective={"discount_rate": math.log(1.05) / (16 * 365.25)})))
    assert by_interest.objective == pytest.approx(by_rate.objective)
    write(meters(), "m.csv")
    name = write(fitted(work_orders={"file": "o.csv", "set": {"site": "north"}}, meters="m.csv", by="site"))
    [solved], [planned] = (cli(command, name, "--format", "json").json for command in ("solve", "plan"))
    hours = 365.25 * sum(row["usage_per_day"] for row in planned["work"])
    assert solved["saving_per_year"] == pytest.approx(solved["advice"]["saving"] * hours)


def test_without_a_usage_years_are_said_to_be_of_running(cli, write):
    shown = " ".join(cli("solve", write(pumps())).out.split())
    assert "(15 months of running)" in shown
    assert "a year of running)" in shown


def test_a_log_that_ends_at_its_last_jobs_is_its_own_meter(write):
    write(text("id,reading,type", [(name, hours, sort) for name, _, hours, sort in JOBS]), "r.csv")
    scenario = {key: value for key, value in fitted(work_orders="r.csv", meters="r.csv").items() if key != "as_of"}
    plan, last = maintopt.plan(name := write(scenario)), {name: hours for name, _, hours, _ in JOBS}
    interval = maintopt.solve(name).interval
    assert {row.id: row.due_reading for row in plan.work} == pytest.approx({k: v + interval for k, v in last.items()})


AGES = [{"id": "A", "age": 5000}]
LOG = [{"id": "A", "date": day(-900), "type": "PM"}, {"id": "B", "date": day(-400), "type": "PM"}]
READ = [{"id": "A", "date": day(-999), "reading": 0}, {"id": "A", "date": day(0), "reading": 9000}]
BY_READING = [{"id": "A", "reading": 9500, "type": "PM"}]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"register": AGES}, "usage_per_day"),
        ({"work_orders": LOG}, "usage_per_day"),
        ({"work_orders": LOG, "meters": READ}, "(1: 'B'). Add `usage_per_day`"),
        ({"register": [*AGES, {"id": "B", "age": 1, "hours_per_day": 8}]}, "(1: 'A'). Add `usage_per_day`"),
        ({"register": AGES, "usage_per_day": 25}, "at most 24"),
        ({"register": [{"id": "A", "age": 1, "hours_per_day": 25}]}, "from 0 to 24"),
        ({"register": "years.csv", "usage_per_day": 8}, "ages are running time"),
        ({"usage_per_day": 8, "lifetime": {"weibull": {"shape": 3, "scale": "3 years"}}}, "it is running time"),
        (
            {"usage_per_day": 8, "parameters": {"a": "90 days", "b": "2*a"}, "baselines": {"x": {"interval": "b"}}},
            "in days",
        ),
        ({"usage_per_day": 8, "limits": {"failure_rate": {"max": "0.1/year"}}}, "it is running time"),
        ({"usage_per_day": "u", "parameters": {"u": 8}, "work_orders": LOG}, "takes no parameter"),
        ({"work_orders": BY_READING}, "`meters: FILE`"),
        ({"work_orders": LOG, "meters": "on.csv", "usage_per_day": 8}, "`columns: {date: Read on}`"),
        ({"work_orders": BY_READING, "meters": READ}, "above the latest"),
        ({"usage_per_day": 0, "objective": {"interest": "4%"}}, "a usage above 0"),
        ({"work_orders": LOG, "meters": "m.csv", "units": {"time": "day"}}, "more than the days hold"),
    ],
)
def test_what_cannot_be_put_on_the_calendar_is_refused(cli, write, more, words):
    write("id,Age (years)\nA,2\n", "years.csv"), write(meters(), "m.csv")
    write(meters().replace("date", "Read on"), "on.csv")
    done = cli("plan", write(pumps(**more)))
    assert (done.code, words in done.err) == (2, True), done.err


def test_a_law_that_was_fitted_to_dates_needs_no_usage(write):
    write(ORDERS, "o.csv")
    assert "usage_per_day" not in maintopt.plan(write(fitted(work_orders="o.csv"))).work[0]


@pytest.mark.parametrize("header", ["Engine hours", "Odometer", "km", "Cycles"])
def test_a_meter_is_not_taken_for_a_shared_clock(cli, write, header):
    write(text(f"id,{header},type", [(name, hours, sort) for name, _, hours, sort in JOBS]), "r.csv")
    scenario = fitted(work_orders={"file": "r.csv", "columns": {"date": header}}) | {"as_of": None}
    done = cli("fit", write(scenario))
    assert (done.code, "reading" in done.err, "meters" in done.err) == (2, True, True)


def test_a_header_in_group_parameters_keeps_its_unit(cli, write):
    write(ORDERS, "o.csv"), write("site,life (years)\nnorth,2\n", "g.csv")
    scenario = pumps(work_orders={"file": "o.csv", "set": {"site": "north"}}, by="site", group_parameters="g.csv")
    scenario |= {"parameters": {"life": 1}, "lifetime": {"weibull": {"shape": 3, "scale": "life"}}}
    assert cli("solve", write(scenario), "--format", "json").json[0]["parameters"]["life"] == 2 * 8766
    assert "it is running time" in cli("solve", write(scenario | {"usage_per_day": 8})).err
