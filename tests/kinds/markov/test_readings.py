"""Markov scenarios whose state is hidden."""

import pickle

import numpy as np
import pytest
import yaml

import maintopt

WEAR = [[0.9, 0.08, 0.02], [0, 0.8, 0.2], [0, 0, 1]]
READINGS = {"good": {"bad": 0.1, "fine": "rest"}, "worn": {"bad": "p", "fine": "rest"}}


def machine(**more):
    return {
        "states": ["good", "worn", "failed"],
        "failed": ["failed"],
        "announced": ["failed"],
        "parameters": {"p": 0.8},
        "objective": {"discount": 0.95},
        "actions": {
            "run": {"transitions": WEAR, "cost": [0, 2, 60]},
            "test": {"transitions": WEAR, "cost": [1, 3, 61], "readings": READINGS},
            "replace": {"transitions": [WEAR[0]] * 3, "cost": [20, 20, 120]},
        },
    } | more


def test_a_calendar_rule_tests_so_often_and_acts_on_the_reading(write):
    rule = {"every": 2, "if_found": {"bad": "replace"}}
    found = maintopt.solve(
        write(machine(baselines={"today": rule, "by state": {"good": "test", "worn": "replace", "failed": "replace"}}))
    )
    wear, fresh, zero = np.array(WEAR), np.array([WEAR[0]] * 3), np.zeros((3, 3))
    live, dead = np.diag([1, 1, 0]), np.diag([0, 0, 1])
    fine, bad = np.diag([0.9, 0.2, 0]), np.diag([0.1, 0.8, 1])
    moves = np.block(
        [[zero, wear @ live, wear @ dead], [wear @ fine, zero, wear @ bad], [fresh @ live, zero, fresh @ dead]]
    )
    values = np.linalg.solve(np.eye(9) - 0.95 * moves, [0, 2, 60, 1, 3, 61, 20, 20, 120])
    assert found.baselines[0].objective == pytest.approx(values[0], rel=1e-10)
    costs = {rule.name: rule.objective for rule in found.baselines}
    assert costs["by state"] == pytest.approx(costs["believe the reading"])
    assert found.lower_bound <= costs["best fixed interval"] <= min(values[0], costs["by state"]) * (1 + 1e-9)


@pytest.mark.parametrize("can_test", [True, False])
def test_a_baseline_by_state_that_never_reads_is_refused_with_a_rule_that_does(write, can_test):
    scenario = machine(baselines={"today": {"good": "run", "worn": "replace", "failed": "replace"}})
    if not can_test:
        del scenario["actions"]["test"]
    with pytest.raises(maintopt.InputError) as caught:
        maintopt.solve(write(scenario))
    [problem] = caught.value.problems
    assert problem.code == "baseline-sees-state"
    scenario["baselines"] = yaml.safe_load(problem.message.split("`")[1].replace("N,", "4,"))
    assert ("replace on bad" if can_test else "replace every 4") in maintopt.solve(write(scenario)).baseline_notes[0]


def test_a_baseline_by_state_needs_no_readings_where_chance_changes_none_of_its_work(write):
    ageing = [[0.9, 0.08, 0.02, 0], [0, 0.8, 0.2, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    actions = {"run": {"transitions": ageing}, "send": {"transitions": [[0, 0, 0, 1]] * 4, "cost": 50}}
    actions["fetch"] = {"transitions": [[1, 0, 0, 0]] * 4, "cost": 5}
    today = {"good": "run", "worn": "run", "failed": "send", "away": "fetch"}
    scenario = machine(states=list(today), actions=actions, baselines={"today": today})
    hidden = maintopt.solve(write(scenario))
    del scenario["announced"]
    assert hidden.baselines[0].objective == pytest.approx(maintopt.solve(write(scenario)).baselines[0].objective)


def test_a_baseline_by_state_needs_no_readings_where_wear_is_certain(write):
    ageing = [[0, 0.9, 0.1], [0, 0.5, 0.5], [0, 0, 1]]
    actions = {"run": {"transitions": ageing}, "replace": {"transitions": [[1, 0, 0]] * 3, "cost": [20, 20, 120]}}
    scenario = machine(actions=actions, baselines={"today": {"good": "run", "worn": "replace", "failed": "replace"}})
    hidden = maintopt.solve(write(scenario))
    del scenario["announced"]
    assert hidden.baselines[0].objective == pytest.approx(maintopt.solve(write(scenario)).baselines[0].objective)


def test_a_solution_pickles_with_either_form_of_baseline(write):
    rules = {"calendar": {"every": 2}, "by state": {"good": "test", "worn": "replace", "failed": "replace"}}
    found = maintopt.solve(write(machine(baselines=rules)))
    copy = pickle.loads(pickle.dumps(found))
    assert copy.baselines == found.baselines
    assert copy.baseline_notes == found.baseline_notes


def test_a_technique_is_worth_what_the_scenario_loses_without_it(write):
    found, blind, seen = maintopt.solve(write(machine())), machine(), machine()
    del blind["actions"]["test"], seen["actions"]["test"], seen["announced"]
    assert found.techniques[0].without == pytest.approx(maintopt.solve(write(blind)).objective, rel=1e-3)
    assert found.techniques[0].worth > 1
    assert found.perfect_readings == pytest.approx(maintopt.solve(write(seen)).objective, rel=1e-9)


def test_a_discount_of_0_leaves_only_the_first_decision(write):
    found = maintopt.solve(write(machine(objective={"discount": 0, "start": "worn"})))
    assert found.lower_bound <= found.objective == pytest.approx(2) and found.simple_rule.objective == pytest.approx(2)


def test_profit_has_an_upper_bound(cli, write):
    cost = cli("solve", write(machine()), "--format", "json").json
    profit = cli("solve", write(machine(objective={"discount": 0.95, "goal": "profit"})), "--format", "json").json
    assert [profit["objective"], profit["upper_bound"]] == [-cost["objective"], -cost["lower_bound"]]
    assert "lower_bound" not in profit


def test_readings_may_depend_on_a_choice(write):
    scenario = machine(parameters={})
    scenario["actions"]["test"] |= {"choices": {"p": [0.3, 0.8]}}
    found = maintopt.solve(write(scenario))
    assert {step.choices["p"] for step in found.rule if step.action == "test"} == {0.8}
    assert found.objective == pytest.approx(maintopt.solve(write(machine())).objective, rel=1e-3)


@pytest.mark.parametrize(
    "objective",
    [{}, {"discount": 0.9, "score": "sum"}, {"horizon": 9, "terminal": {"worn": 30}}, {"discount_rate": 0.1}],
)
def test_simulated_states_and_readings_give_the_exact_cost(write, objective):
    found = maintopt.simulate(write(machine(objective=objective)), runs=2000)
    assert abs(found.objective.mean - found.exact) < 4 * found.objective.standard_error < 0.2 * found.exact


@pytest.mark.parametrize("flags", [[], ["--horizon", 12]])
def test_a_plan_carries_the_chances_forward_to_today(cli, write, flags):
    register = write("id,seen,reading\na,3,fine\nb,4,bad\nb,5,bad\nc,2,failed\n", "register.csv")
    found = cli("plan", write(machine()), "--register", register, "--format", "json", *flags).json
    work, wear = {row["id"]: row for row in found["work"]}, np.array(WEAR)[:2, :2]
    a = np.linalg.matrix_power(wear, 3)[0] * [0.9, 0.2] @ wear @ wear
    b = np.linalg.matrix_power(wear, 4)[0] * [0.1, 0.8] @ wear * [0.1, 0.8]
    assert [work[at]["chances"]["worn"] for at in "ab"] == pytest.approx([a[1] / a.sum(), b[1] / b.sum()])
    assert work["b"]["action"] == work["c"]["action"] == "replace" != work["a"]["action"]


def test_a_row_that_an_action_lacks_is_shown(cli, write):
    scenario = machine()
    scenario["actions"]["replace"] = {"transitions": {"worn": "good", "failed": "good"}, "cost": 20}
    outcome = cli("check", write(scenario))
    assert outcome.code == 2 and "'replace' has no row for 'good'" in outcome.err and "`good: good`" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "--discount", 1], "--discount: a discount of 1"),
        (["solve", "--discount", 0.9, "--criterion", "average"], "--discount has no meaning"),
        (["solve", "--start", "wrn"], "--start: there is no state 'wrn'. Did you mean 'worn'"),
        (["solve", "--horizon", 5000], "limit on the horizon is 1,000"),
        (["solve", "--method", "value-iteration"], "one method"),
        (["solve", "--explain"], "`baselines`"),
        (["pareto"], "no front"),
    ],
)
def test_what_does_not_apply_is_refused(cli, write, arguments, words):
    outcome = cli(*arguments, write(machine()))
    assert outcome.code == 2 and words in outcome.err


def test_a_discount_and_a_start_override_any_scenario(cli, write):
    typed = maintopt.solve(write(machine(objective={"discount": 0.8, "start": "worn"}))).objective
    other = write(machine(objective={"criterion": "average", "discount_rate": 0.1}))
    assert cli("solve", other, "--discount", 0.8, "--start", "worn", "--format", "json").json["objective"] == typed
    assert maintopt.solve(maintopt.load(maintopt.load(other), discount=0.8, start="worn")).objective == typed
    assert cli("solve", "pump", "--discount", 0.9, "--format", "json").json["criterion"] == "discounted"
    assert "--discount: `discount` has no meaning" in cli("solve", "relief-valve", "--discount", 0.9).err
