"""Forecasts from today's assets, in every kind: against closed forms, and against the work list."""

import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.linalg import expm
from scipy.stats import gamma

import maintopt
from maintopt.inputs.files import example_paths


def example(name, **more):
    return yaml.safe_load(Path(example_paths()[name]).read_text()) | more


def close(band, expected, slack=0.0):
    return abs(band.mean - expected) <= 4 * band.standard_error + (slack + 1e-9) * abs(expected)


def alike(one, other):
    return all(
        abs(a.mean - b.mean) <= 4 * math.hypot(a.standard_error, b.standard_error) + 1e-9 * abs(a.mean)
        for a, b in ((one.total.cost, other.total.cost), (one.total.failures, other.total.failures))
    )


def over(name, duration, **more):
    return maintopt.simulate(name, duration=duration, period=duration, **more)


UNITS = {
    "kind": "lifetime",
    "units": {"time": "hour"},
    "lifetime": {"weibull": {"shape": 3, "scale": 2000}},
    "preventive_cost": 100,
    "failure_cost": 900,
    "register": [{"id": "A", "age": 700, "count": 30}, {"id": "B", "age": 3000, "count": 2}],
}


@pytest.mark.parametrize("strategy", ["age", "block", "minimal-repair"])
def test_units_go_on_from_their_ages_and_overdue_ones_are_replaced_at_once(write, strategy):
    forecast = over(
        write(UNITS | {"strategy": strategy, "baselines": {"today": {"interval": 1500}}}), 100, baseline="today"
    )
    hazard = 0.4**3 - 0.35**3
    failures = 30 * (hazard if strategy == "minimal-repair" else -math.expm1(-hazard)) + 2 * 0.05**3
    assert (forecast.from_, forecast.assets) == ("today", 32)
    assert close(forecast.total.failures, failures, 1e-3)
    assert close(forecast.total.cost, 200 + 900 * failures, 1e-3)


def test_a_usage_puts_the_forecast_on_the_calendar(write):
    stopping = UNITS | {"failure_duration": 50}
    running, calendar = over(write(stopping), 1200), over(write(stopping | {"usage_per_day": 12}), "2400 hours")
    assert (calendar.total.end, alike(running, calendar)) == (100, True)
    assert calendar.total.availability.mean == pytest.approx(running.total.availability.mean)
    new = [over(write(UNITS | more), time, from_new=True) for more, time in (({}, 600), ({"usage_per_day": 12}, 50))]
    assert new[0].total.failures.mean == pytest.approx(new[1].total.failures.mean)
    idle = over(write(UNITS | {"usage_per_day": 0}), "1 year").total
    assert (idle.cost.p10, idle.cost.p90, idle.failures.p90) == (200, 200, 0)


MACHINES = {
    "states": ["good", "worn", "failed"],
    "failed": ["failed"],
    "actions": {
        "run": {
            "transitions": {"good": {"worn": 0.1, "good": "rest"}, "worn": {"failed": 0.3, "worn": "rest"}},
            "cost": {"worn": 20},
        },
        "renew": {"transitions": {"worn": "good", "failed": "good"}, "cost": {"worn": 400, "failed": 2500}},
    },
    "register": [
        {"id": "A", "state": "good", "count": 3},
        {"id": "B", "state": "worn", "count": 5},
        {"id": "C", "state": "failed"},
    ],
}


def test_states_start_from_the_register_unless_something_else_is_asked(cli, write):
    name = write(MACHINES)
    assert [each.cost.mean for each in maintopt.simulate(name, duration=2, period=1).periods] == pytest.approx(
        [4500, 120]
    )
    left = maintopt.simulate(name, duration=2, period=1, baseline="run to failure")
    assert [each.cost.mean for each in left.periods] == pytest.approx([2600, 1.5 * 2500 + 3.8 * 20])
    for flags, words in (((), "today"), (("--from-new",), "new"), (("--start", "worn"), "the given start")):
        assert f" from {words} is " in " ".join(cli("simulate", name, *flags).out.split())
        assert cli("simulate", name, *flags, "--format", "json").json["from"] == ("new" if flags else "today")
    done = cli("simulate", name, "--assets", "1")
    assert (done.code, "--from-new" in done.err) == (2, True)


@pytest.mark.parametrize("baseline", [None, "today"])
def test_systems_start_from_their_levels(write, monkeypatch, baseline):
    register = [
        {"id": "A", "pump.1": 3, "pump.2": 1, "motor": 2, "valve": 0, "count": 2},
        {"id": "B", "pump.1": 0, "pump.2": 0, "motor": 0, "valve": 1},
    ]
    name = write(example("pump-station", register=register))
    exact = over(name, 6, baseline=baseline, runs=3000)
    assert over(name, 1, baseline=baseline).total.cost.p10 >= 2 * (4000 + 4200 + 2600)
    monkeypatch.setattr("maintopt.kinds.system.simulate.MAX_WORK", 0)
    simulated = over(name, 6, baseline=baseline, runs=3000)
    assert (exact.means, simulated.means != "exact", alike(exact, simulated)) == ("exact", True, True)


def test_an_inspected_asset_has_worn_unseen_since_its_finding(write):
    """It is overdue, so it is inspected at once; what is found depends on five years with no leak."""
    name = write(example("relief-valve", as_of=5, register=[{"id": "V", "state": "clean", "seen": 0}]))
    _, fouled, stuck = (
        chances := expm(5 * np.array([[-0.37, 0.35, 0], [0, -0.38, 0.3], [0, 0, 0]]))[0]
    ) / chances.sum()
    price = {"clean": 600, "replace": 3200}[maintopt.solve(name).policy[1].action]
    assert close(over(name, "5 hours", runs=20_000).total.cost, 450 + price * fouled + 3200 * stuck, 2e-3)


def test_work_that_a_finding_calls_for_is_done_at_once(write):
    register = [
        {"id": "A", "state": "leaking", "seen": 0, "count": 2},
        {"id": "B", "state": "stuck", "seen": 0, "after": "clean"},
    ]
    assert over(write(example("relief-valve", as_of=0.1, register=register)), "1 hour").total.cost.p50 == pytest.approx(
        6400
    )


def fans(register, **more):
    return example("fan-route", as_of=400, register=register) | more


QUIET = [{"id": "F", "installed": 0, "seen": 395, "technique": "meter", "reading": "quiet", "count": 20}]
BY_AGE = {
    "rates": {"good": {"defect": {"mean": 600, "stages": 8}}, "defect": {"failed": {"mean": 90, "stages": 2}}},
    "parameters": {"detection": 0.3, "meter_cost": 5000},
    "inspection": {
        "cost": 9000,
        "intervals": [100],
        "readings": {"good": {"quiet": 0.9, "alarm": 0.1}, "defect": {"quiet": 0.5, "alarm": 0.5}},
    },
    "baselines": None,
}


@pytest.mark.parametrize("more", [{}, BY_AGE], ids=["inspecting", "by age"])
def test_with_readings_the_forecast_does_the_work_lists_job_on_its_day(write, more):
    rows = [{key: value for key, value in QUIET[0].items() if not (more and key == "technique")} | {"installed": 250}]
    plan = maintopt.plan(name := write(fans(rows, **more)))
    [job], wait = plan.work, plan.work[0].due - 400
    assert (plan.by_age, wait > 0) == (bool(more), True)
    before, after = maintopt.simulate(name, duration=wait + 0.01, period=wait - 0.01).periods
    assert close(before.failures, 20 * job.failure_chance, 0.03)
    assert close(before.cost, 25_000 * before.failures.mean, 0.02)
    assert after.cost.mean == pytest.approx(20 * (1 - job.failure_chance) * job.cost, rel=0.03)


def test_with_readings_work_that_is_due_is_done_at_once_and_a_baseline_acts_on_the_last_reading(write):
    alarmed = [
        {"id": "A", "seen": 400, "technique": "analyst", "reading": "alarm"},
        {"id": "B", "seen": 400, "reading": "failed"},
    ]
    mended = [{"id": "C", "seen": 400, "technique": "analyst", "reading": "alarm", "action": "fix"}]
    for baseline in (None, "monthly, fix on any alarm"):
        assert over(write(fans(alarmed + mended + QUIET)), 0.01, baseline=baseline).total.cost.p50 == 28_000


HIDDEN = {
    "announced": ["failed"],
    "states": ["good", "worn", "failed"],
    "failed": ["failed"],
    "actions": {
        "run": {"transitions": {"good": {"worn": 0.02, "good": "rest"}, "worn": {"failed": 0.1, "worn": "rest"}}},
        "look": {
            "transitions": {"good": {"worn": 0.02, "good": "rest"}, "worn": {"failed": 0.1, "worn": "rest"}},
            "cost": 10,
            "readings": {"good": {"quiet": 0.95, "alarm": 0.05}, "worn": {"quiet": 0.1, "alarm": 0.9}},
        },
        "renew": {
            "transitions": {"good": "good", "worn": "good", "failed": "good"},
            "cost": {"good": 200, "worn": 200, "failed": 2000},
        },
    },
    "as_of": 30,
    "register": [
        {"id": "A", "installed": 0, "seen": 30, "reading": "alarm", "count": 3},
        {"id": "B", "installed": 0, "seen": 30, "reading": "failed"},
        {"id": "C", "installed": 28, "seen": 30, "reading": "quiet"},
    ],
}


@pytest.mark.parametrize("objective", [{}, {"discount": 0.98}, {"horizon": 12}])
def test_hidden_states_take_the_work_lists_first_step(write, objective):
    name = write(HIDDEN | {"objective": objective})
    listed = sum(row.cost * row.count for row in maintopt.plan(name).work)
    forecast = maintopt.simulate(name, duration=30, period=1)
    assert forecast.periods[0].cost.mean == pytest.approx(listed) == forecast.periods[0].cost.p50 >= 2600
    assert forecast.total.cost.p10 < forecast.total.cost.mean < forecast.total.cost.p90
    for rule in maintopt.solve(name).baselines:
        assert over(name, 1, baseline=rule.name).total.cost.mean >= 2000


def test_a_level_has_worn_since_its_reading_but_has_not_failed(write):
    name = write(
        example(
            "pipe",
            as_of=3,
            register=[{"id": "P", "level": 7.8, "seen": 0, "count": 10}],
            baselines={"late": {"every": 5, "replace_at": 6.5}},
        )
    )
    lasting = [gamma.cdf(1.8, years * (0.25 / 0.3) ** 2, scale=0.3**2 / 0.25) for years in (3, 4.9)]
    assert close(over(name, 1.9, baseline="late").total.failures, 10 * (1 - lasting[1] / lasting[0]), 2e-3)


def test_levels_that_are_due_or_failed_are_paid_for_at_once(write):
    register = [
        {"id": "due", "level": 6.2, "seen": 2.9},
        {"id": "failed", "level": 5.9, "seen": 3},
        {"id": "late", "level": 12, "seen": -20},
    ]
    assert over(write(example("pipe", as_of=3, register=register)), 1e-4).total.cost.p10 == 20_000 + 250_000 + 800


def test_each_location_is_forecast_at_its_own_rate_and_limits(write):
    wear = {"gamma": {"mean": 0.25, "sd": 0.2}, "spread": 0.6}
    readings = [{"id": "fast", "time": year, "level": 12 - 0.7 * year, "failed": 7} for year in range(5)]
    name = write(
        example("pipe", register=None, records=readings, wear=wear, baselines=None, parameters={"leak": 40_000})
    )
    [job] = maintopt.plan(name).work
    assert job.failure_chance > 0.01
    assert close(over(name, job.due - 4.001, runs=20_000).total.failures, job.failure_chance, 0.1)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("bearing", {"age": 0}),
        ("pump", {"state": "good"}),
        ("relief-valve", {"state": "clean", "seen": 0}),
        ("pipe", {"level": 12, "seen": 0}),
    ],
)
def test_assets_that_are_new_today_have_the_forecast_from_new(write, name, row):
    path = write(example(name, register=[{"id": "A", "count": 3, **row}]))
    assert alike(maintopt.simulate(path), maintopt.simulate(path, from_new=True, assets=3))


def test_groups_are_forecast_together(cli):
    cli("init", "work-orders")
    text = Path("scenario.yaml").read_text()
    means = []
    for part in ("bearing", "seal", "impeller"):
        Path("one.yaml").write_text(text.replace("component: bearing", f"component: {part}"))
        means.append(over("one.yaml", "1 year").total.cost.mean)
    Path("all.yaml").write_text("".join(line for line in text.splitlines(True) if "component: bearing" not in line))
    whole = cli("simulate", "all.yaml", "--by", "component", "--duration", "1 year", "--format", "json").json
    assert (whole["assets"], whole["total"]["cost"]["mean"]) == (36, pytest.approx(sum(means), rel=0.01))


@pytest.mark.parametrize("lack", ["failures", "records"])
def test_no_total_is_given_without_a_group_that_has_assets(cli, lack):
    cli("init", "work-orders")
    scenario = yaml.safe_load(Path("scenario.yaml").read_text()) | {"by": "component"}
    table = scenario["work_orders"]
    del table["where"]["component"]
    if lack == "failures":
        with open("work-orders.csv", "a") as log:
            log.write("99999,2026-01-05,P-101,valve,PM,300\n")
    else:
        Path("parts.csv").write_text("id,component,age\nA,seal,10\nA,bearing,20\nA,valve,30\n")
        table = scenario["register"] = {"file": "parts.csv", "where": {}}
    Path("all.yaml").write_text(yaml.safe_dump(scenario))
    refused = cli("simulate", "all.yaml", "--runs", "50")
    assert (refused.code, refused.out) == (2, "")
    assert "'valve' (1 asset)" in " ".join(refused.err.split()) and "`where`" in refused.err
    table["where"]["component"] = {"not": ["valve"]}
    Path("all.yaml").write_text(yaml.safe_dump(scenario))
    rest = cli("simulate", "all.yaml", "--runs", "50", "--format", "json").json
    assert rest["assets"] == (36 if lack == "failures" else 2)
