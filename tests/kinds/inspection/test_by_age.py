"""Doing without inspections, against renewal formulas."""

import math
import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import maintopt
from maintopt.base.options import SolveOptions
from maintopt.kinds.registry import kind_of
from maintopt.studies.report import Evidence

A, B = 1 / 700, 1 / 90
READINGS = {"good": {"alarm": 0.05, "quiet": "rest"}, "defect": {"alarm": 0.8, "quiet": "rest"}}
INSPECTS = "best rule that inspects"


def route(fix=500, inspection=(), **more):
    return {
        "kind": "inspection",
        "units": {"time": "day"},
        "states": ["good", "defect", "failed"],
        "failed": ["failed"],
        "rates": {"good": {"defect": A}, "defect": {"failed": B}},
        "inspection": {"cost": 1500, "intervals": [60, 120], "readings": READINGS} | dict(inspection),
        "actions": {
            "leave": {},
            "fix": {"cost": fix, "transitions": {"defect": "good"}},
            "repair": {"cost": 40000, "transitions": {"failed": "good"}},
        },
    } | more


def run(age, fix=500, discount=0, defect=0):
    """The present cost and length of a run to a fix at this age, or to a failure before it."""
    generator = np.array([[-A - discount, A, 0, 1], [0, -B - discount, B, 1], [0] * 4, [0] * 4])
    good, worn, failed, time = [1 - defect, defect, 0, 0] @ expm(generator * age)
    return fix * (good + worn) + 40000 * failed, time


def least(cost, longest=500):
    return minimize_scalar(cost, bounds=(0, longest), options={"xatol": 1e-7})


@pytest.mark.parametrize("discount", [0, 1e-3])
def test_fixing_unseen_is_the_answer_where_it_is_cheaper(cli, write, discount):
    objective = {"objective": {"discount_rate": discount}} if discount else {}
    found = cli("solve", write(route(**objective)), "--format", "json").json
    best = least(lambda age: np.divide(*run(age, discount=discount)) / (discount or 1))
    assert found["by_age"] and found["tolerance_met"] and found["replacement_age"] == pytest.approx(best.x, rel=1e-3)
    assert found["watched"] < found["lower_bound"] <= best.fun == pytest.approx(found["objective"], rel=1e-6)
    assert found["indicators"]["cost_breakdown"].get("inspection", 0) == 0 and not found["techniques"][0]["used"]
    required = maintopt.solve(write(route(inspection={"required": True}, **objective)))
    assert (required.by_age, required.replacement_age) == (False, found["replacement_age"])
    assert (found["baselines"][0]["name"], found["baselines"][0]["objective"]) == (INSPECTS, required.objective)
    assert required.techniques[0].without == pytest.approx(best.fun, rel=1e-6)


def test_the_rule_is_told_in_words_and_drawn(cli, write, tmp_path):
    outcome = cli("solve", write(route()), "--plot", tmp_path / "rule.svg")
    words = " ".join(outcome.out.split())
    assert "Do not inspect: fix every 48.3" in words and "inspect after" not in words and "required: true" in words
    assert (tmp_path / "rule.svg").stat().st_size


def test_where_no_planned_work_pays_the_asset_runs_to_failure(write):
    register = write("id,seen,reading\na,30,quiet\nb,30,alarm\nb,31,alarm\n", "register.csv")
    scenario = write(route(12000, {"cost": 9000}, register=str(register)))
    found = pickle.loads(pickle.dumps(maintopt.solve(scenario)))
    assert found.by_age and found.replacement_age is None and found.objective == pytest.approx(40000 / 790)
    assert [(row.id, row.action, row.due) for row in maintopt.plan(scenario).work] == [
        ("b", "fix", 31),
        ("a", "leave", None),
    ]


@pytest.mark.parametrize(("intervals", "wait"), [([60], 0.9), ([0.5, 60], 0.5)])
def test_work_that_is_free_on_a_sound_asset_keeps_a_wait_that_can_be_followed(write, intervals, wait):
    scenario = write(route({"good": "idle", "defect": 500}, {"intervals": intervals}, parameters={"idle": 0}))
    found = maintopt.solve(scenario)
    assert found.replacement_age == pytest.approx(wait) and any("shortest wait" in note for note in found.notes)
    cost, time = run(wait)
    assert found.is_within_tolerance and found.objective == pytest.approx((cost - 500 * math.exp(-A * wait)) / time)
    costs = [point.objective for point in maintopt.sweep(scenario, {"idle": [0, 0.001, 1]}).points]
    assert costs == sorted(costs)


def test_the_baseline_inspects_though_never_is_on_offer(write):
    offered, without = (
        maintopt.solve(write(route(inspection={"cost": 9000, "intervals": intervals})))
        for intervals in ([60, "never"], [60])
    )
    costs = [{rule.name: rule.objective for rule in each.baselines}[INSPECTS] for each in (offered, without)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3) and costs[0] > 40000 / 790
    alone = maintopt.solve(write(route(inspection={"intervals": ["never"]})))
    assert alone.by_age and INSPECTS not in [rule.name for rule in alone.baselines]


@pytest.mark.parametrize("look", [10, 1500])
def test_a_draw_finds_its_own_age_whichever_rule_wins(write, look):
    near = maintopt.solve(write(route()))
    drawn = maintopt.load(write(route(900, {"cost": look})))
    found = kind_of(drawn).solve(drawn, SolveOptions(is_draw=True, warm_start=near))
    best = least(lambda age: np.divide(*run(age, 900)))
    assert found.by_age == (look == 1500) and found.lower_bound <= best.fun
    assert found.figures()["replacement_age"] == pytest.approx(best.x, rel=0.02 if found.by_age else 0.2)


def test_a_hidden_failure_is_replaced_unseen_too(write):
    actions = {"replace": {"cost": 500, "transitions": [[1, 0, 0]] * 3}}
    readings = {"readings": READINGS | {"failed": "alarm"}}
    found = maintopt.solve(write(route(0, readings, hidden=["failed"], downtime_cost_rate=300, actions=actions)))
    best = least(lambda age: (500 + 300 * (age - run(age)[1])) / age)
    assert found.by_age and [found.objective, found.replacement_age] == pytest.approx([best.fun, best.x], rel=1e-3)
    assert found.watched == pytest.approx(500 / 790, rel=1e-7)


def test_a_schedule_may_mix_services_and_replacements(write):
    states, rates = ["new", "dirty", "worn", "failed"], [0.3, 0.1, 0.5]
    scenario = route(
        inspection={"cost": 50, "intervals": [2], "readings": {"new": "a", "dirty": "a", "worn": "b"}},
        states=states,
        rates={state: {after: rate} for state, after, rate in zip(states, states[1:], rates, strict=False)},
        actions={
            "leave": {},
            "clean": {"cost": 1, "transitions": {"dirty": "new"}},
            "renew": {"cost": [6, 6, 6, 300], "transitions": [[1, 0, 0, 0]] * 4},
        },
    )
    found = maintopt.solve(write(scenario))
    generator = np.diag([*rates, 0], 1) - np.diag([*rates, 0, 0])
    generator[:3, 4] = 1

    def rate(waits):
        """A cleaning after each wait but the last, and then a renewal."""
        chances, cost = np.eye(5)[0], 0
        for wait in waits:
            new, dirty, worn, failed, time = chances @ expm(generator * wait)
            chances, cost = np.array([new + dirty, 0, worn, failed, time]), cost + 1 - failed
        return (cost + 5 * (1 - failed) + 300 * failed) / time

    [step] = [step for step in found.rule if step.action == "renew"]
    waits = [step.interval]
    for _ in found.rule:
        if (step := found.rule[step.next["no reading"] - 1]).action == "renew":
            break
        waits.append(step.interval)
    assert found.is_within_tolerance and len(waits) > 1 and found.replacement_age == pytest.approx(sum(waits))
    assert found.objective == pytest.approx(rate(waits), rel=1e-8)
    evenly = min(least(lambda wait, jobs=jobs: rate([wait] * jobs), 9).fun for jobs in range(1, 6))
    assert found.objective < evenly * 1.001 < least(lambda wait: rate([wait]), 9).fun


@pytest.mark.parametrize("discount", [0, 1e-3])
def test_work_is_due_when_it_is_cheapest_given_the_last_reading(write, discount):
    rows = "id,seen,reading,action\nquiet,30,quiet,\nalarm,30,alarm,\ndone,30,alarm,fix\ndown,20,failed,\n"
    objective = {"objective": {"discount_rate": discount}} if discount else {}
    plan = maintopt.plan(write(route(register=str(write(rows, "register.csv")), **objective)))
    work, gain = {row.id: row for row in plan.work}, plan.objective * (discount or 1)
    assert plan.by_age and {(row.job, row.next_inspection) for row in plan.work} == {("replace", None)}
    assert (work["down"].action, work["down"].due, work["down"].cost) == ("repair", 20, 40000)
    for row in (work["quiet"], work["alarm"], work["done"]):
        best = least(lambda wait, row=row: run(wait, 500, discount, row.chances["defect"]) @ np.array([1, -gain]))
        assert row.action == "fix" and row.due == pytest.approx(30 + best.x, abs=0.1)
    now, later = (run(wait, 500, discount, work["alarm"].chances["defect"]) for wait in (0, 365.25 / 12))
    assert work["alarm"].delay_cost == pytest.approx(later[0] - gain * later[1] - now[0], rel=1e-4)


def test_the_list_for_people_names_the_work_that_the_job_stands_for(cli, write):
    scenario = write(route(register=[{"id": "a", "seen": 30, "reading": "quiet"}]))
    assert "is a (fix)" in " ".join(cli("plan", scenario).out.split())


@pytest.mark.parametrize("baseline", [None, INSPECTS])
def test_a_forecast_follows_either_rule(write, baseline):
    found = maintopt.simulate(write(route()), baseline=baseline, runs=400, duration=360, period=180)
    assert abs(found.objective.mean - found.exact) < 4 * found.objective.standard_error < 0.2 * found.exact
    assert (found.exact > 40) == bool(baseline)


def test_a_sweep_shows_where_inspecting_stops_paying(write):
    scenario = write(route(inspection={"cost": "look"}, parameters={"look": 1500}))
    cheap, dear = maintopt.sweep(scenario, {"look": [10, 1500]}).points
    assert cheap.policy["technique inspection"] == "use" and "by age" in dear.policy["technique inspection"]
    assert cheap.objective < dear.objective and dear.indicators["replacement_age"] == pytest.approx(48.3, abs=0.1)


def test_the_saving_over_inspecting_can_be_a_loss_at_the_end_of_a_range(write):
    parameters = {"look": {"value": 1500, "min": 10, "max": 2000, "step": 10}}
    scenario = maintopt.load(write(route(inspection={"cost": "look"}, parameters=parameters)))
    spread = Evidence(scenario, maintopt.solve(scenario), 0, None).saving_range()
    assert spread.low < 0 < spread.high


def test_the_rule_is_kept_to_at_other_prices(write):
    scenario = maintopt.load(write(route("fix", parameters={"fix": 500})))
    found, dearer = maintopt.solve(scenario), scenario.changed({"fix": 900})
    assert kind_of(scenario).evaluate(dearer, found) == pytest.approx(np.divide(*run(found.replacement_age, 900)))


@pytest.mark.parametrize("discount", [0, 1e-3])
def test_a_watched_asset_is_fixed_as_it_enters_the_last_safe_stage(write, discount):
    rates = {"good": {"defect": A}, "defect": {"failed": {"mean": 90, "stages": 3}}}
    objective = {"objective": {"discount_rate": discount}} if discount else {}
    found = maintopt.solve(write(route(3000, {"cost": 200}, rates=rates, **objective)))
    cycle = math.prod(1 / (1 + discount * stay) for stay in (700, 30, 30))
    assert found.watched == pytest.approx(3000 * cycle / (1 - cycle) if discount else 3000 / 760, rel=1e-7)
    assert not found.by_age and INSPECTS not in [rule.name for rule in found.baselines]
