"""Schedules, against dynamic programming on the joint state of all parts, and against their own simulation."""

import csv
import datetime
import io
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

import maintopt
from maintopt.base.options import silently
from maintopt.kinds.lifetime.induction import PartType, Plant
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import best_allowed, curve_of
from maintopt.kinds.lifetime.schedule import Failures, Paths, Scheduling, ShutdownRule, follow
from maintopt.numerics.distributions import DISTRIBUTIONS, Competing, Weibull

TODAY = datetime.date(2027, 1, 4)


def day(number):
    return str(TODAY + datetime.timedelta(number))


def crew(**more):
    """Three parts, and room for one job at a time."""
    return {
        "kind": "lifetime",
        "units": {"time": "day", "money": "EUR"},
        "as_of": day(0),
        "lifetime": {"weibull": {"shape": 3, "scale": 1200}},
        "preventive_cost": 1000,
        "failure_cost": 9000,
        "preventive_hours": 8,
        "register": [{"id": "A", "age": 520}, {"id": "B", "age": 760}, {"id": "C", "age": 430}],
        "shutdowns": [{"date": day(20), "hours": 12}, {"date": day(202), "hours": 12}],
    } | more


def without(scenario, *keys):
    return {key: value for key, value in scenario.items() if key not in keys}


def part_type(law, planned, failure, hours, fixed=None, **more):
    model = LifetimeModel(law, planned, failure, **more)
    best = best_allowed(curve_of(model), 1e-6, 100)
    return PartType(model, hours, best.rate, fixed or best.interval, fixed is not None)


def joint_optimum(plant, step):
    """The least cost on a lattice of ages, with every feasible list tried in every joint state."""
    ages, moves, costs, closing = np.arange(0, 1800 + step, step), [], [], []
    for kind in plant.types:
        shape, scale, model = kind.model.distribution.shape, kind.model.distribution.scale, kind.model
        lasting = np.exp((ages / scale) ** shape - ((ages + step) / scale) ** shape)
        move = np.zeros((len(ages), len(ages)))
        move[np.arange(len(ages)), np.minimum(np.arange(len(ages)) + 1, len(ages) - 1)] = lasting
        move[:, :2] += (1 - lasting)[:, None] / 2  # a successor is half a step old, on average
        fine = np.linspace(0, 3000, 3001)
        alive = np.exp((ages[:, None] / scale) ** shape - ((ages[:, None] + fine) / scale) ** shape)
        run = np.cumsum(alive, axis=1) - (alive + 1) / 2
        closing.append((model.preventive_cost * alive + model.failure_cost * (1 - alive) - kind.cost_rate * run).min(1))
        moves.append(move)
        costs.append(model.failure_cost * (1 - lasting))
    count = len(moves)
    values = sum(np.ix_(*closing))
    for number, length in reversed(list(enumerate(np.diff(plant.days, prepend=0), -1))):
        powers = [[np.linalg.matrix_power(move, k) for k in range(round(length / step) + 1)] for move in moves]
        for axis in range(count):
            values = np.moveaxis(np.tensordot(powers[axis][-1], values, (1, axis)), 0, axis)
        values = values + sum(np.ix_(*(sum(own[:-1]) @ cost for own, cost in zip(powers, costs, strict=True))))
        if number >= 0:
            kept = values
            for jobs in itertools.product((False, True), repeat=count):
                if ((used := plant.uses @ jobs) <= plant.limits[number]).all():
                    values = np.minimum(values, used[1] + kept[tuple(slice(1 if job else None) for job in jobs)])
    return values[tuple((plant.ages / step).astype(int))]


def small_plant(seed, count, step):
    random = np.random.default_rng(seed)
    laws = [Weibull(random.uniform(2.2, 3.5), random.uniform(700, 1000)) for _ in range(count)]
    types = [
        part_type(law, random.integers(5, 20) * 100.0, random.uniform(5e3, 12e3), random.integers(4, 12))
        for law in laws
    ]
    limits = np.column_stack([random.integers(10, 20, 6), np.where(seed % 2, 2500, np.full(6, math.inf))])
    ages = step * random.integers(0, 600 // step, count).astype(float)
    return Plant(types, np.arange(count), ages, np.ones(count), 60 + 180.0 * np.arange(7), limits)


@pytest.mark.parametrize(("seed", "count", "step"), [(0, 3, 30), (1, 3, 30), (2, 3, 30), (3, 4, 60), (4, 4, 60)])
def test_the_joint_optimum_lies_between_the_bound_and_the_rule(seed, count, step):
    scheduling = Scheduling(plant := small_plant(seed, count, step), silently)
    optimum, cost = joint_optimum(plant, step), scheduling.best[1].costs.mean()
    assert scheduling.lower_bound <= 1.002 * optimum
    assert 0.997 * optimum <= cost <= 1.02 * optimum


def test_without_limits_the_bound_is_the_optimum():
    plant = small_plant(0, 3, 30)
    scheduling = Scheduling(plant := Plant(**vars(plant) | {"limits": np.full((6, 2), math.inf)}), silently)
    assert scheduling.lower_bound == pytest.approx(joint_optimum(plant, 30), rel=1e-3)
    assert scheduling.best[1].costs == pytest.approx(scheduling.lower_bound, rel=1e-4)


def mixed_plant(seed, count):
    """Unlike laws and usages, an idle part, one fixed type, and both limits."""
    random = np.random.default_rng(seed)
    modes = Competing(("wear", "shock"), (Weibull(3, 15_000), DISTRIBUTIONS["exponential"](60_000)))
    types = [
        part_type(Weibull(2.5, 12_000), 800, 6000, 4.5, failure_duration=24, downtime_cost_rate=50),
        part_type(DISTRIBUTIONS["lognormal"](9.3, 0.4), 1500, 9000, 7),
        part_type(modes, 500, 3000, 0.1, surcharges=(0.0, 4000.0)),
        part_type(Weibull(1.5, 20_000), 400, 2000, 3, fixed=9000),
        part_type(Weibull(4, 1500), 50, 400, 1),  # wears out between shutdowns
    ]
    usage = np.append(0, random.uniform(3, 24, count - 1))
    days = np.cumsum([0, *random.integers(90, 270, 7)]).astype(float)
    limits = count * random.uniform([0.3, 80], [1.5, 300], (7, 2))
    limits[2], limits[4, 0] = 0, math.inf
    return Plant(types, np.sort(np.arange(count) % 5), random.uniform(0, 9000, count), usage, days, limits)


@pytest.mark.parametrize(("seed", "count"), [(0, 40), (1, 600)])
def test_no_list_exceeds_a_limit_and_the_cost_is_what_falls(seed, count):
    scheduling, runs = Scheduling(plant := mixed_plant(seed, count), silently), 40_000 // count
    due_first = ShutdownRule(scheduling.rule.valuation, is_due_first=True)
    for rule, outcome in (scheduling.best, (due_first, scheduling.due_first)):
        paths, costs = Paths(plant, runs, np.random.default_rng(9)), np.zeros(runs)
        for event in follow(rule, paths, plant.days[-1]):
            if isinstance(event, Failures):
                np.add.at(costs, event.paths, event.costs)
            else:
                assert (event.jobs @ plant.uses.T <= plant.limits[event.number] + 1e-9).all()
                costs += event.jobs @ plant.uses[1]
        costs += plant.by_type(np.arange(count), PartType.closing_values, paths.ages(plant.days[-1]).T).sum(axis=0)
        assert abs(costs.mean() - outcome.costs.mean()) < 4 * costs.std() / runs**0.5 + 1e-3 * costs.mean()
    assert 0.999 < scheduling.best[1].costs.mean() / scheduling.lower_bound < (1.01 if count > 100 else 1.1)


def test_the_price_of_an_hour_is_what_one_more_saves_the_bound():
    plant = mixed_plant(1, 300)
    before = Scheduling(plant, silently)
    limits, stop = plant.limits.copy(), before.prices[:, 0].argmax()
    limits[stop, 0] += 1
    after = Scheduling(Plant(plant.types, plant.type_of, plant.ages, plant.usage, plant.days, limits), silently)
    assert before.lower_bound - after.lower_bound == pytest.approx(before.prices[stop, 0], rel=0.2)


def test_the_list_names_what_is_put_off_and_what_that_adds(write):
    plan = maintopt.plan(write(crew()))
    rows = {row.id: row for row in reversed(plan.work)}
    assert [(row.id, str(row.due), row.firm) for row in plan.work[:2]] == [("B", day(20), True), ("A", day(202), False)]
    assert (rows["C"].due, rows["B"].added_risk, plan.schedule.shutdowns[0].put_off) == (None, None, 2)
    risk = math.exp(-((182 / 1200) ** 3)) - math.exp((540 / 1200) ** 3 - (722 / 1200) ** 3)
    assert rows["A"].added_risk == pytest.approx(risk)
    assert rows["A"].added_cost > rows["C"].added_cost > 0
    assert plan.schedule.lower_bound < plan.schedule.cost <= plan.schedule.due_first_cost


def test_a_list_may_take_some_of_a_row(write):
    register = [{"id": "A", "age": 700, "count": 5}, {"id": "none", "age": 900, "count": 0}]
    plan = maintopt.plan(write(crew(register=register, preventive_hours=6)))
    assert [(row.id, row.count, row.due and str(row.due)) for row in plan.work] == [
        ("A", 2, day(20)),
        ("A", 2, day(202)),
        ("A", 1, None),
        ("none", 0, None),
    ]
    assert [(each.jobs, each.put_off) for each in plan.schedule.shutdowns] == [(2, 3), (2, 1)]


def test_a_past_shutdown_gives_the_gap_and_one_today_is_firm(write):
    plan = maintopt.plan(write(crew(shutdowns=[{"date": day(0), "budget": 1000}, {"date": day(-100)}])))
    assert [(str(each.date), each.jobs) for each in plan.schedule.shutdowns] == [(day(0), 1)]
    assert (str(plan.schedule.until), plan.overdue) == (day(900), 0)


def test_the_dates_of_shutdowns_are_not_taken_for_today(write):
    log = [{"id": "A", "date": day(-number), "type": "PM"} for number in (900, 400, 10)]
    assert str(maintopt.plan(write(without(crew(work_orders=log), "as_of", "register"))).as_of) == day(-10)


def test_crew_hours_are_hours_whatever_the_time_unit(write):
    plan = maintopt.plan(write(crew(parameters={"labour": "8 hours"}, preventive_hours="labour")))
    assert plan.schedule.shutdowns[0].hours == 8


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (crew(shutdowns=[{"date": day(20)}]), "`shutdowns` needs two dates"),
        (crew(shutdowns=[{"date": day(20)}, {"date": day(20)}]), "`shutdowns` has this date already"),
        (crew(shutdowns=[{"date": day(-20)}, {"date": day(-2)}]), "all `shutdowns` are past"),
        (crew(shutdowns=[{"date": day(20), "hours": -1}, {"date": day(40)}]), "at least 0"),
        (crew(shutdowns=[{"date": day(k)} for k in range(251)]), "limit of 250"),
        (crew(objective={"interest": "4%"}), "`interest`"),
        (crew(limits={"failure_rate": {"max": 0.01}}), "`limits`"),
        (crew(strategy="block"), "`strategy: age`"),
        (without(crew(), "preventive_hours"), "`preventive_hours: 8`"),
        (without(crew(), "as_of"), "`as_of: DATE`"),
        (crew(register=[{"id": "A", "age": 1, "count": 10**9}]), "100,000"),
        (crew(lifetime={"weibull": {"shape": 3, "scale": 0.01}}), "wear out many times"),
        (crew(units={"time": "hour"}), "usage_per_day"),
    ],
)
def test_what_cannot_be_scheduled_is_refused(cli, write, scenario, words):
    done = cli("plan", write(scenario))
    assert (done.code, words in done.err) == (2, True)


@pytest.mark.parametrize(("header", "name"), [("Available", "hours"), ("Max spend", "budget")])
def test_a_limit_under_another_header_is_not_passed_over(cli, write, header, name):
    write(f"date,{header},remark\n{day(20)},1000,spring\n{day(200)},0,autumn\n", "stops.csv")
    assert f"`columns: {{{name}: {header}}}`" in cli("plan", write(crew(shutdowns="stops.csv"))).err
    plan = maintopt.plan(write(crew(shutdowns={"file": "stops.csv", "columns": {name: header}})))
    assert plan.schedule.shutdowns[1].jobs == 0


def test_solve_says_that_it_does_not_follow_the_shutdowns_and_plan_does_not_say_so(write):
    notes = [" ".join(study(write(crew())).notes) for study in (maintopt.solve, maintopt.plan)]
    assert ["can stop at any time" in each for each in notes] == [True, False]


def test_a_forecast_costs_what_the_schedule_says_and_goes_on_past_its_end(write):
    schedule = maintopt.plan(name := write(crew())).schedule
    span = (schedule.until - TODAY).days
    total = maintopt.simulate(name, duration=span, period=span, runs=4000).total.cost
    error = math.hypot(total.standard_error, schedule.yearly_standard_error * span / 365.25)
    assert total.mean == pytest.approx(schedule.yearly_cost * span / 365.25, abs=4 * error)
    late = maintopt.simulate(name, duration=3 * span, period=span, runs=300).periods[-1]
    assert late.cost.mean > 9000 * late.failures.mean + 5000
    new = maintopt.simulate(name, duration=100, period=100, from_new=True, assets=4, runs=200)
    assert (new.from_, new.assets, new.total.cost.p90) == ("new", 4, 0)


@pytest.fixture
def plant(cli):
    cli("init", "shutdown")
    Path("scenario.yaml").write_text(Path("scenario.yaml").read_text().split("stock:")[0])
    return "scenario.yaml"


def test_all_groups_share_the_limits_in_every_output(cli, plant):
    documents = cli("plan", plant, "--format", "json").json
    shutdowns, rows = documents[0]["schedule"]["shutdowns"], [row for each in documents for row in each["work"]]
    assert all(each["schedule"] == documents[0]["schedule"] for each in documents)
    assert documents[0]["schedule"]["gap"] < 0.01
    assert cli("plan", plant, "-o", "plan.xlsx").code == 0
    book = CalamineWorkbook.from_path("plan.xlsx")
    for each, title in zip(shutdowns, book.sheet_names[2:], strict=False):
        hours = sum(row["hours"] for row in rows if row["due"] == each["date"])
        assert 0.8 * each["hours_limit"] < hours == each["hours"] <= each["hours_limit"]
        header, *lines, _, _ = book.get_sheet_by_name(title).to_python()
        assert (title[:10], header[-1], len(lines)) == (each["date"], "Done", each["jobs"])
    assert len(list(csv.DictReader(io.StringIO(cli("plan", plant, "--format", "csv").out)))) == len(rows)
    assert cli("simulate", plant, "--runs", "50", "--format", "json").json["assets"] == 72


def test_the_first_page_is_about_the_next_shutdown(cli, plant):
    assert cli("report", plant, "-o", "r.html").code == 0
    first_page = Path("r.html").read_text().split("Approved by")[0]
    assert "At the next shutdown, on 2027-03-15" in first_page
    assert "Change the interval" not in first_page


def test_in_python_one_group_does_not_get_the_whole_crew(plant):
    groups = maintopt.load_groups(plant)
    with pytest.raises(maintopt.InputError, match="plan_groups"):
        maintopt.plan(groups.groups[0].scenario)
    assert maintopt.plan_groups(groups).together.schedule.parts == 72


def test_a_kept_interval_goes_first_and_by_due_date(cli, plant):
    """For the bearings, today's interval is the best, so the advice is to keep it."""
    text = Path(plant).read_text().replace("crew: 120", "crew: 20") + "baselines: {today: {interval: 10000}}\n"
    Path(plant).write_text(text)
    groups = maintopt.load_groups(plant)
    kept = {each.name for each in groups.groups if maintopt.solve(each.scenario).advice.verdict == "keep"}
    plan = maintopt.plan_groups(groups).together
    assert 0 < plan.schedule.fixed_parts == 24 * len(kept) < 72
    assert {row.group for row in plan.work if row.firm} <= kept
    latest = max(
        (row for row in plan.work if row.group in kept), key=lambda row: (row.age - 10_000) / row.usage_per_day
    )
    assert any(row.firm for row in plan.work if (row.id, row.group) == (latest.id, latest.group))


def test_the_stock_of_parts_that_do_not_age_is_poissons(write):
    from scipy.stats import poisson

    scenario = crew(lifetime={"exponential": {"mean": 1000}}, register=[{"id": "A", "age": 5, "count": 50}])
    scenario |= {"stock": {"lead_time": "60 days", "service": "95%"}}
    for each in (scenario, without(scenario, "shutdowns", "preventive_hours")):
        stock = maintopt.plan(write(each)).stock
        assert [month.level for month in stock] == [poisson.ppf(0.95, 50 * 60 / 1000)] * 12
        assert [month.failures for month in stock] == pytest.approx([50 * 365.25 / 12 / 1000] * 12, abs=0.11)
        assert (str(stock[0].start), sum(month.planned for month in stock)) == (day(0), 0)


def test_planned_jobs_are_counted_in_their_month_and_lead_times_are_of_the_calendar(write):
    scenario = crew(units={"time": "hour"}, usage_per_day=12, lifetime={"weibull": {"shape": 30, "scale": 6000}})
    scenario |= {
        "register": [{"id": "A", "age": 4500, "count": 3}],
        "shutdowns": [{"date": day(35)}, {"date": day(700)}],
    }
    plans = [
        maintopt.plan(write(scenario | {"stock": {"lead_time": lead, "service": 0.9}})) for lead in (120, "2880 hours")
    ]
    assert plans[0].stock == plans[1].stock
    assert [round(month.planned) for month in plans[0].stock] == [0, 3] + [0] * 10
