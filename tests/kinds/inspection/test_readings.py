"""Inspections that can be wrong, and staged wear."""

import math
import pickle
import re

import numpy as np
import pytest
import yaml
from scipy.linalg import expm

import maintopt

A, B = 1 / 700, 1 / 90
READINGS = {"good": {"alarm": "5%", "quiet": "rest"}, "defect": {"alarm": 0.8, "quiet": "rest"}}


def route(inspection=None, **more):
    return {
        "kind": "inspection",
        "units": {"time": "day"},
        "states": ["good", "defect", "failed"],
        "failed": ["failed"],
        "rates": {"good": {"defect": A}, "defect": {"failed": B}},
        "inspection": {"cost": 200, "intervals": [7, 30, 60]}
        | ({"readings": READINGS} if inspection is None else inspection),
        "actions": {
            "leave": {},
            "fix": {"cost": 3000, "transitions": {"defect": "good"}},
            "repair": {"cost": 40000, "transitions": {"failed": "good"}},
        },
    } | more


def by_hand(step_of, start, first):
    """The long-run cost of steps that map to (work, interval, {reading: step}), from the chain of step and state."""
    pairs = [(step, state) for step in step_of for state in range(3)]
    moves, cost, time = np.zeros((len(pairs),) * 2), np.zeros(len(pairs)), np.zeros(len(pairs))
    generator = np.array([[-A, A, 0, 1], [0, -B, B, 1], [0] * 4, [0] * 4])
    for at, (step, state) in enumerate(pairs):
        work, interval, onward = step_of[step]
        good, defect, failed, time[at] = expm(generator * interval)[state if work == "leave" else 0]
        cost[at] = {"leave": 0, "fix": 3000, "repair": 40000}[work] + 200 * (good + defect)
        outcomes = [(0, "alarm", 0.05 * good), (0, "quiet", 0.95 * good), (2, "failed", failed)]
        for after, reading, chance in [*outcomes, (1, "alarm", 0.8 * defect), (1, "quiet", 0.2 * defect)]:
            moves[at, pairs.index((onward[reading], after))] += chance
    shares = np.linalg.matrix_power((moves + np.eye(len(pairs))) / 2, 2**16)[pairs.index((first, start))]
    return shares @ cost / (shares @ time)


def test_the_printed_steps_cost_what_is_said_and_so_does_acting_on_each_alarm(cli, write):
    baselines = {
        "alarm": {"every": 20, "if_found": {"alarm": "fix"}},
        "state": {"every": 20, "if_found": {"defect": "fix"}},
    }
    found = cli("solve", write(route(baselines=baselines)), "--format", "json").json
    for steps, cost in [
        (found["rule"], found["objective"]),
        (found["simple_rule"]["steps"], found["simple_rule"]["objective"]),
    ]:
        step_of = {step["step"]: (step["action"], step["interval"], step["next"]) for step in steps}
        assert cost == pytest.approx(by_hand(step_of, 0, 1), rel=1e-9)
    onward = {"alarm": "fix", "quiet": "leave", "failed": "repair"}
    calendar = by_hand({work: (work, 20, onward) for work in onward.values()}, 0, "leave")
    costs = {rule["name"]: rule["objective"] for rule in found["baselines"]}
    assert [costs["alarm"], costs["state"]] == pytest.approx([calendar] * 2, rel=1e-9)
    fixed = min(by_hand({work: (work, every, onward) for work in onward.values()}, 0, "leave") for every in (7, 30, 60))
    assert costs["best fixed interval"] == pytest.approx(fixed, rel=1e-9)
    assert costs["run to failure"] == pytest.approx(40000 / 790, rel=1e-9)
    assert found["perfect_readings"] < found["lower_bound"] <= found["objective"] <= costs["believe the reading"]
    assert found["error_bound"] == pytest.approx(found["objective"] - found["lower_bound"])
    assert found["techniques"][0]["without"] > found["objective"]


@pytest.mark.parametrize("objective", [{}, {"discount_rate": 2e-4}, {"discount_rate": 2e-4, "score": "sum"}])
@pytest.mark.parametrize("hidden", [[], ["failed"]])
def test_perfect_readings_and_a_single_stage_change_nothing(write, objective, hidden):
    more = {"objective": objective, "hidden": hidden, "downtime_cost_rate": 300}
    looks = {"intervals": [7, 30, "never"], "duration": 0.1}
    plain = maintopt.solve(write(route(looks, **more)))
    readings = {state: state for state in ["good", "defect", *hidden]}
    staged = {"good": {"defect": A}, "defect": {"failed": {"mean": 90, "stages": 1}}}
    for scenario in (route(looks | {"readings": readings}, **more), route(looks, rates=staged, **more)):
        found = maintopt.solve(write(scenario), tolerance=1e-6)
        assert [found.objective, found.perfect_readings] == pytest.approx([plain.objective] * 2, rel=1e-6)
        assert found.indicators.time_share == pytest.approx(plain.indicators.time_share, abs=1e-6)


def test_a_staged_move_takes_an_erlang_time_and_pays_its_entry_once(write):
    from scipy.integrate import quad
    from scipy.stats import gamma

    rates = {"good": {"defect": A}, "defect": {"failed": {"mean": 90, "stages": 6}}}
    baselines = {"route": {"every": 75, "if_found": {"defect": "fix"}}}
    found = maintopt.solve(write(route({}, rates=rates, baselines=baselines, entry_cost={"defect": 500})))

    def failed_by(time):
        return quad(lambda at: A * math.exp(-A * at) * gamma.cdf(time - at, 6, scale=15), 0, time)[0]

    failed, worn = failed_by(75), 1 - math.exp(-75 * A)
    cost = 200 * (1 - failed) + 3000 * (worn - failed) + 40000 * failed + 500 * worn
    assert found.baselines[0].objective == pytest.approx(cost / (75 - quad(failed_by, 0, 75)[0]), rel=1e-7)


def test_work_keeps_the_stage_unless_it_changes_the_state_or_renews(write):
    scenario = route(
        {},
        rates={
            state: {after: {"mean": 90, "stages": 2}} for state, after in [("good", "defect"), ("defect", "failed")]
        },
    )
    scenario["actions"]["service"] = {
        "cost": 1,
        "transitions": {"good": "good", "defect": {"defect": 0.5, "good": 0.5}},
    }
    works = {each.name: each.chances for each in maintopt.load(write(scenario)).model.latent.asset.actions}
    assert (works["leave"][:4, :4] == np.eye(4)).all()
    assert works["service"][:4, :4].tolist() == [[1, 0, 0, 0], [1, 0, 0, 0], [0.5, 0, 0.5, 0], [0.5, 0, 0, 0.5]]


def test_a_technique_is_worth_what_the_scenario_loses_without_it(write):
    poor = {
        "cost": 60,
        "readings": {"good": {"alarm": 0.2, "quiet": "rest"}, "defect": {"alarm": 0.7, "quiet": "rest"}},
    }
    both = maintopt.solve(write(route({"techniques": {"poor": poor, "fair": {"readings": READINGS}}})))
    alone = {"fair": maintopt.solve(write(route(poor))), "poor": maintopt.solve(write(route()))}
    for technique in pickle.loads(pickle.dumps(both)).techniques:
        assert technique.without == pytest.approx(alone[technique.name].objective, rel=1e-3)
        assert technique.without >= both.lower_bound


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"objective": {"discount_rate": 0.002, "start": {"good": 0.5, "defect": 0.3, "failed": 0.2}}},
        {"rates": {"good": {"defect": 0.01}, "defect": {"failed": {"mean": 60, "stages": 3}}}},
    ],
)
def test_simulated_states_and_readings_give_the_exact_cost(write, more):
    scenario = write(route(baselines={"never": {"every": "never", "do": "leave"}}, **more))
    found = maintopt.simulate(scenario, runs=400, duration=360, period=180)
    assert abs(found.objective.mean - found.exact) < 4 * found.objective.standard_error < 0.3 * found.exact


def test_a_rule_that_ignores_its_readings_forecasts_as_the_same_policy_does(write):
    """Most of its inspections find nothing new, so both pass over many at once."""
    more = {"hidden": ["failed"], "downtime_cost_rate": 100, "objective": {"discount_rate": 0.002}}
    more["actions"] = {"leave": {}, "fix": {"cost": 3000, "transitions": [[1, 0, 0]] * 3}}
    rules = {"always": {"every": 20, "do": "fix"}}
    blind, seen = (
        maintopt.simulate(write(route(keys, baselines=rules, **more)), baseline="always", runs=400, duration=800)
        for keys in ({"readings": READINGS | {"failed": "alarm"}}, {})
    )
    assert blind.total.cost.mean == pytest.approx(seen.total.cost.mean, rel=1e-9)
    assert blind.total.cost.p50 == pytest.approx(seen.total.cost.p50, rel=0.02)
    assert abs(blind.objective.mean - blind.exact) < 4 * blind.objective.standard_error < 0.02 * blind.exact


def test_a_forecast_has_exact_means_also_for_an_asset_lost_from_sight(write):
    never = {"never": {"every": "never", "do": "leave"}}
    readings = {"readings": READINGS | {"failed": "alarm"}}
    scenario = write(route(readings, hidden=["failed"], downtime_cost_rate=100, baselines=never))
    found = maintopt.simulate(scenario, baseline="never", runs=200, duration=400, period=400)
    up = (B * (1 - math.exp(-400 * A)) / A - A * (1 - math.exp(-400 * B)) / B) / (B - A)
    assert found.periods[0].cost.mean == pytest.approx(100 * (400 - up), rel=1e-9)
    assert found.objective.mean == pytest.approx(100)


def test_a_plan_follows_bayes_rule(cli, write):
    rows = ["b,60,alarm,", "a,30,quiet,", "b,30,alarm,", "c,30,alarm,fix", "d,20,failed,", "a,60,quiet,"]
    register = write("\n".join(["id,seen,reading,action", *rows]), "register.csv")
    work = {
        row["id"]: row for row in cli("plan", write(route()), "--register", register, "--format", "json").json["work"]
    }
    wear = expm(30 * np.array([[-A, A], [0, -B]]))
    for asset, likelihood in {"a": [0.95, 0.2], "b": [0.05, 0.8]}.items():
        joint = wear[0] * likelihood @ wear * likelihood
        assert work[asset]["chances"]["defect"] == pytest.approx(joint[1] / joint.sum(), rel=1e-9)
    assert [work[asset]["action"] for asset in "abcd"] == ["leave", "fix", "none", "repair"]
    assert work["c"]["chances"]["good"] == 1 and work["c"]["next_inspection"] > 30
    assert work["b"]["delay_cost"] > work["a"]["delay_cost"] > -1


def test_a_plan_needs_the_technique_only_where_it_matters(cli, write):
    assert cli("plan", "fan-route").code == 0
    outcome = cli("plan", "fan-route", "--register", write("id,seen,reading\na,2026-01-05,alarm\n", "register.csv"))
    assert outcome.code == 2 and "register.csv:2" in outcome.err and "`technique`" in outcome.err


def test_a_gap_is_in_the_headline_unless_a_tolerance_was_asked_for(cli, write):
    scenario = write(route())
    rough = cli("solve", scenario, "--max-iterations", 1)
    assert rough.code == 0 and "The tolerance was not reached" in " ".join(rough.out.split())
    assert cli("solve", scenario, "--max-iterations", 1, "--tolerance", 1e-3).code == 3


def test_a_continuous_range_becomes_a_grid_with_a_note(write):
    found = maintopt.solve(write(route({"readings": READINGS, "intervals": {"min": 5, "max": 60}})))
    assert any("covers only that grid" in note for note in found.notes)
    assert found.objective < maintopt.solve(write(route())).lower_bound


def test_a_better_detection_costs_less(write):
    readings = {"readings": READINGS | {"defect": {"alarm": "p", "quiet": "rest"}}}
    found = maintopt.sweep(write(route(readings, parameters={"p": 0.8})), {"p": [0.6, 0.8, 1]})
    costs = [point.objective for point in found.points]
    assert costs[0] > costs[1] > costs[2]


def refusal(write, scenario):
    with pytest.raises(maintopt.InputError) as caught:
        maintopt.solve(write(scenario))
    [problem] = caught.value.problems
    return problem


def shown(problem, key):
    """The line of YAML for this key that a refusal shows."""
    line = re.search(f"`({key}: [^`]*)`", problem.message)[1]
    return yaml.safe_load(line.replace("AMOUNT", "0").replace(", ...", ""))


@pytest.mark.parametrize(("action", "cost"), [("fix", {"defect": 3000}), ("leave", {"defect": 5})])
def test_a_cost_must_cover_every_state_in_which_the_action_can_be_done(write, action, cost):
    scenario = route({"readings": READINGS, "required": True})
    scenario["actions"][action]["cost"] = cost
    problem = refusal(write, scenario)
    assert (problem.code, problem.option) == ("cost-not-given", "cost")
    assert f"'{action}' leaves out 'good'" in problem.message
    scenario["actions"][action]["cost"] = shown(problem, "cost")["cost"] | cost
    assert maintopt.solve(write(scenario)).warnings == ()


def test_a_repair_needs_no_cost_where_it_cannot_be_done_and_a_duration_only_where_it_is_priced(write):
    scenario = route()
    scenario["actions"]["repair"]["cost"], scenario["actions"]["fix"]["duration"] = {"failed": 40000}, {"defect": 1}
    maintopt.solve(write(scenario))
    problem = refusal(write, scenario := scenario | {"downtime_cost_rate": 100})
    scenario["actions"]["fix"]["duration"] |= shown(problem, "duration")["duration"]
    assert maintopt.solve(write(scenario)).warnings == ()


def test_leaving_an_asset_must_not_renew_it(write):
    scenario = route(rates={"good": {"defect": {"mean": 700, "stages": 2}}, "defect": {"failed": B}})
    scenario["actions"]["leave"] = {"transitions": {"good": "good", "defect": "defect"}}
    problem = refusal(write, scenario)
    assert problem.code == "action-changes-state"
    scenario["actions"] |= shown(problem, "leave")
    assert maintopt.solve(write(scenario)).warnings == ()


@pytest.mark.parametrize(("stages", "keys"), [(2, {"cost": {"good": 0, "defect": 3000}}), (2, {"cost": 0}), (1, {})])
def test_work_may_be_free_where_that_is_said_or_no_stage_changes(write, stages, keys):
    scenario = route(rates={"good": {"defect": {"mean": 700, "stages": stages}}, "defect": {"failed": B}})
    scenario["actions"]["fix"] = {"transitions": {"good": "good", "defect": "good"}} | keys
    assert maintopt.load(write(scenario)).warnings == ()


def test_a_baseline_that_never_inspects_needs_no_reading(write):
    readings, baselines = {"readings": READINGS | {"failed": "quiet"}}, {"today": {"every": "never", "do": "leave"}}
    found = maintopt.solve(write(route(readings, hidden=["failed"], downtime_cost_rate=300, baselines=baselines)))
    assert found.baselines[0].objective == pytest.approx(300)


@pytest.mark.parametrize("is_calendar", [True, False])
def test_a_baseline_that_no_reading_would_set_off_is_refused(write, is_calendar):
    readings = {"readings": READINGS | {"failed": "alarm"}}
    works = {"good": "leave", "defect": "fix", "failed": "repair"}
    rule = {state: {"action": work, "interval": 30} for state, work in works.items()}
    rule = {"every": 30, "if_found": {"defect": "fix"}} if is_calendar else rule
    scenario = route(readings, hidden=["failed"], downtime_cost_rate=300, baselines={"today": rule})
    problem = refusal(write, scenario)
    assert problem.code == "baseline-sees-state" and "'defect'" in problem.message
    rule |= shown(problem, "if_found" if is_calendar else "alarm")
    assert maintopt.solve(write(scenario)).warnings == ()


def test_a_baseline_must_use_a_technique_that_gives_its_readings(write):
    ways = {"look": {"readings": {"good": "fine", "defect": "odd"}}, "meter": {"readings": READINGS}}
    rule = {"every": 30, "if_found": {"alarm": "fix"}}
    scenario = route({"techniques": ways}, baselines={"today": rule})
    rule |= shown(refusal(write, scenario), "technique")
    assert maintopt.solve(write(scenario)).warnings == ()
    rule["if_found"]["odd"] = "fix"
    assert [each.code for each in maintopt.solve(write(scenario)).diagnostics] == ["no-effect"]
    del rule["technique"]
    assert [each.code for each in maintopt.solve(write(scenario)).diagnostics] == ["no-effect"]


def test_a_failure_with_no_action_is_in_doubt_only_if_repairs_differ(write):
    scenario = route(register=str(write("id,seen,reading\na,20,failed\na,50,quiet\n", "register.csv")))
    assert maintopt.plan(write(scenario)).warnings == ()
    scenario["actions"]["patch"] = {"cost": 30000, "transitions": {"failed": "defect"}}
    assert [each.code for each in maintopt.plan(write(scenario)).diagnostics] == ["action-assumed"]


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (route({"readings": READINGS | {"good": {"alarm": 0.1, "quiet": 0.8}}}), "in 'good' sum to 0.9"),
        (route({"readings": READINGS | {"good": {"alarm": 0}}}), "in 'good' sum to 0,"),
        (route({"readings": READINGS | {"good": {"alarm": -0.1, "quiet": "rest"}}}), "'alarm' of the readings"),
        (route({"readings": READINGS | {"defect": "80%"}}), "{alarm: 80%, quiet: rest}"),
        (route({"readings": {"good": READINGS["good"]}}), "no row for 'defect'"),
        (route({"readings": {}}), "no row for 'good', 'defect'"),
        (route({"readings": {"good": "a", "defekt": "b"}}), "Did you mean 'defect'"),
        (route({"readings": READINGS, "techniques": {"a": {"readings": READINGS}}}), "Move these there"),
        (route({"techniques": {"a": {"cost": 1}}}), "needs `readings`"),
        (route(limits={"availability": {"min": 0.9}}), "`limits` cannot be kept"),
        (route(baselines={"a": {"every": 5, "if_found": {"alarn": "fix"}}}), "Did you mean 'alarm'"),
        (route(baselines={"a": {"every": 5, "if_found": {"alarm": "repair"}}}), "only after an announced failure"),
        (route(baselines={"a": {"alarm": {"action": "fix", "interval": 3}}}), "for 'quiet'"),
        (route({}, rates={"defect": {"failed": {"mean": 90, "stages": 2.5}}}), "whole number"),
        (route({}, rates={"defect": {"failed": {"mean": 0, "stages": 2}}}), "`mean` time is 0"),
        (route({}, rates={"defect": {"failed": {"mean": 9, "stages": 300}}}), "the limit is 300"),
        (
            route({}, rates={"good": {to: {"mean": 9, "stages": 2} for to in ("defect", "failed")}}),
            "already has a staged",
        ),
    ],
)
def test_a_fault_is_named_with_its_line(cli, write, scenario, words):
    outcome = cli("solve", write(scenario))
    assert outcome.code == 2 and words in outcome.err and "case.yaml:" in outcome.err
