"""Replacing by age alone as the answer, against quadrature of the gamma distribution and simulated paths."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, special
from worn_paths import (
    DISCOUNTED,
    HIDDEN,
    PIPE,
    by_limit,
    fitted,
    looks,
    readings,
    required,
    simulate_lives,
    table,
    wear,
)

import maintopt

STEADY = PIPE | wear(0.05) | looks([1, 2], 3000)
ROUGH = PIPE | looks([1, 2], 20_000)
CASES = [
    STEADY,
    STEADY | DISCOUNTED,
    ROUGH,
    ROUGH | HIDDEN,
    ROUGH | HIDDEN | DISCOUNTED | {"downtime_cost_rate": 5000},  # a late replacement costs less again
    ROUGH | HIDDEN | {"failure_cost": 20_000},
]


def cycle(scenario, level, time):
    """The discounted cost and length of the time from a reading to a failure that is seen, or to the replacement."""
    sd, rate = scenario["wear"]["gamma"]["sd"], scenario.get("objective", {}).get("discount_rate", 0)
    failure, factor = scenario["failure_cost"], math.exp(-rate * time)

    def surviving(age):
        return special.gammainc((0.25 / sd) ** 2 * age, 0.25 / sd**2 * (level - 6))

    running = integrate.quad(lambda age: math.exp(-rate * age) * surviving(age), 0, time, epsabs=1e-11)[0]
    kept = factor * surviving(time)
    if "failure" not in scenario:
        return 20_000 * kept + failure * (1 - rate * running - kept), running
    length = (1 - factor) / rate if rate else time
    return 20_000 * kept + failure * (factor - kept) + scenario["downtime_cost_rate"] * (length - running), length


def least(cost, longest=30):
    times = np.linspace(0, longest, 61)
    near = 1 + np.argmin([cost(time) for time in times[1:-1]])
    return optimize.minimize_scalar(cost, bounds=times[[near - 1, near + 1]], options={"xatol": 1e-6})


def plan_of(write, scenario, rows, as_of):
    write(table(rows, "id,level,seen"), "register.csv")
    plan = maintopt.plan(write(scenario | {"register": "register.csv", "as_of": as_of}))
    return plan, {row.id: row for row in plan.work}


@pytest.mark.parametrize("scenario", CASES)
def test_the_age_its_cost_and_each_due_time_are_those_of_a_direct_search(write, scenario):
    solution, best = maintopt.solve(write(scenario)), least(lambda age: np.divide(*cycle(scenario, 12, age)))
    assert solution.by_age
    assert abs(solution.objective - best.fun / (0.05 if "objective" in scenario else 1)) <= solution.error_bound
    assert solution.replacement_age == pytest.approx(best.x, rel=0.01)

    _, rows = plan_of(write, scenario, [("A", 12, 3), ("B", 10.5, 3), ("C", 12.4, 3)], as_of=3)
    for row in rows.values():

        def cost(time, level=row.level):
            return np.dot(cycle(scenario, level, time), [1, -best.fun])

        assert row.due == pytest.approx(3 + least(cost).x, abs=0.003)
        assert row.delay_cost == pytest.approx(cost(row.due - 3 + 1 / 12) - cost(row.due - 3), rel=0.01)


def test_the_search_finds_a_narrow_dip_just_after_steady_wear_has_failed(write):
    scenario = ROUGH | HIDDEN | wear(0.0055) | {"failure_cost": 11_000, "downtime_cost_rate": 630}
    dip = min(np.divide(*cycle(scenario, 12, age)) for age in np.linspace(24, 25, 41))
    assert maintopt.solve(write(scenario)).objective == pytest.approx(dip, rel=1e-4)


def test_under_a_steep_discount_a_worn_unit_is_still_replaced(write):
    scenario = ROUGH | wear(4) | {"failure_cost": 24_000_000, "objective": {"discount_rate": 0.22}}
    _, rows = plan_of(write, scenario | looks([2], 1e7), [("A", 9, 0)], 0)
    assert rows["A"].due == 0


def test_simulated_paths_cost_what_the_rule_by_age_does(write):
    scenario = ROUGH | HIDDEN | {"failure_cost": 60_000}
    solution = maintopt.solve(write(scenario))
    mean, error = simulate_lives(scenario, by_limit(age := solution.replacement_age, 12), age / 40, inspection_cost=0)
    assert abs(solution.objective - mean) < 4 * error < 0.03 * mean


def test_the_best_rule_that_inspects_is_a_baseline_or_where_required_the_answer(cli, write):
    free, bound = (cli("solve", write(each), "--format", "json").json for each in (STEADY, required(STEADY)))
    assert [free[name] for name in ("by_age", "replace_at", "first_interval", "schedule")] == [True, None, None, []]
    assert [(rule["name"], rule["objective"]) for rule in free["baselines"]] == [
        ("best rule that inspects", bound["objective"]),
        *((rule["name"], rule["objective"]) for rule in bound["baselines"] if rule["name"] != "replace by age"),
    ]
    assert (bound["by_age"], bound["first_interval"], bound["replacement_age"]) == (False, 2, free["replacement_age"])
    assert bound["baselines"][1]["objective"] == free["objective"]
    assert free["indicators"]["action_rate"]["inspection"] == 0
    assert sum(free["indicators"]["cost_breakdown"].values()) == pytest.approx(free["objective"])


def test_every_output_gives_the_age(cli, write, tmp_path):
    def text(*words):
        return " ".join(cli(*words).out.split())

    assert "not required, replacing at an age of 21.1 years" in text("solve", write(required(STEADY)))
    assert "not required" not in text("solve", "pipe")
    name = write(STEADY)
    assert "Do not inspect: replace at an age of 21.1 years." in text("solve", name, "--plot", "age.svg")
    assert "replace at 21.1 years" in (tmp_path / "age.svg").read_text()
    assert text("solve", name, "--format", "csv").endswith("replacement_age,warnings 12.0,6.0,replace by age,,21.1,")


def test_where_no_age_pays_and_no_inspection_does_the_unit_runs_to_failure(write):
    scenario = ROUGH | {"failure_cost": 20_000}
    solution, (_, rows) = maintopt.solve(write(scenario)), plan_of(write, scenario, [("A", 6.1, 0), ("B", 5, 0)], 0)
    assert (solution.by_age, solution.replacement_age) == (True, None)
    assert solution.objective == pytest.approx(20_000 / 24.72, rel=1e-6)
    assert [(row.action, row.due, row.cost) for row in rows.values()] == [("replace", 0, 20_000), ("leave", None, None)]
    assert not maintopt.solve(write(scenario | looks([1, "never"], 20_000))).by_age


def test_the_baseline_inspects_though_never_is_on_offer(write):
    offered = maintopt.solve(write(STEADY | looks([2, "never"], 100_000)))
    bound = maintopt.solve(write(required(STEADY | looks([2], 100_000))))
    assert offered.baselines[0].objective == pytest.approx(bound.objective, rel=2e-4)


def test_a_plan_replaces_and_never_inspects(write):
    plan, rows = plan_of(write, STEADY, [("A", 11, 10), ("B", 7, 5), ("C", 6.02, 10), ("D", 5, 9)], as_of=10)
    assert (plan.by_age, plan.overdue, maintopt.plan("pipe").by_age) == (True, 2, False)
    assert {(row.job, row.next_inspection) for row in plan.work} == {("replace", None)}
    assert [(row.id, row.action, row.cost) for row in plan.work] == [
        ("B", "replace", 20_000),
        ("D", "replace", 250_000),
        ("C", "replace", 20_000),
        ("A", "replace", 20_000),
    ]
    assert (rows["C"].due, rows["D"].due) == (10, 9)
    assert rows["A"].failure_chance == pytest.approx(special.gammaincc(25 * (rows["A"].due - 10), 500))


def test_many_different_levels_get_the_dates_of_few(write):
    many = [(index, level, 0) for index, level in enumerate(np.random.default_rng(0).uniform(6, 12, 2100).tolist())]
    together, apart = plan_of(write, STEADY, many, 0)[1], plan_of(write, STEADY, many[:30], 0)[1]
    assert [together[name].due for name in apart] == pytest.approx([row.due for row in apart.values()], abs=1e-3)


def test_a_sweep_finds_where_inspecting_stops_paying(cli, write):
    name = write(PIPE | looks([4], "look") | {"parameters": {"look": 800}})
    found = cli("sweep", name, "--param", "look=500,5000", "--refine", "--format", "json").json
    [switch] = [each for each in found["switches"] if each["state"] == "a worn unit"]
    assert (switch["from"], switch["to"]) == ("replace at a limit", "replace by age")
    at_switch = maintopt.solve(write(required(PIPE | looks([4], switch["at"]))))
    assert at_switch.objective == pytest.approx(found["points"][1]["objective"], rel=5e-4)
    assert found["points"][1]["indicators"]["replacement_age"] == at_switch.replacement_age


def test_the_draws_keep_the_age_and_say_how_often_it_stays_best(write):
    write(table(readings(units=6, visits=4)), "readings.csv")
    alike = {"gamma": "fit", "spread": 0, "curve": "straight"}
    solution = maintopt.solve(write(fitted(wear=alike, **looks([8], 1250))))
    found = pickle.loads(pickle.dumps(solution)).uncertainty
    age = next(spread for spread in found.figures if spread.name == "replacement_age")
    assert (solution.by_age, found.unsolved, found.notes) == (True, 0, ())
    assert age.low < age.value == solution.replacement_age < age.high
    assert found.objective.low < solution.objective < found.objective.high
    assert found.savings[0].low < 0 < found.savings[0].high
    assert [0.2 < each.stays_best < 0.9 for each in found.decisions] == [True, True]
    assert found.expected_loss > 0
