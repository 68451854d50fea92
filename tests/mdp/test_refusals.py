"""An answer is refused only for cause, and then with advice that works."""

import re
from fractions import Fraction

import numpy as np
import pytest
from markov_models import exact_optimum, exact_values, random_scenario
from scipy import sparse

import maintopt
from maintopt.errors import NoAnswerError
from maintopt.kinds.markov.kind import MarkovKind

VALVE = """
states: [ok, worn, failed]
failed: [failed]
actions:
  run:
    transitions:
      ok: {worn: 1e-6, ok: rest}
      worn: {failed: 1e-4, worn: rest}
  service: {transitions: {worn: ok}, cost: 2000, sojourn: 8}
  rebuild: {transitions: {worn: ok, failed: ok}, cost: {worn: 1e5, failed: 1e8}, sojourn: 48}
"""


def stiff_scenario(seed, rarest=2.0**-22):
    """Moves as rare as `rarest`, which keeps each row's sum exact, and costs and sojourns far apart."""
    random, scenario = np.random.default_rng(seed), random_scenario(seed)
    for action in scenario["actions"].values():
        for state, row in enumerate(action["transitions"]):
            if row and random.random() < 0.6:
                row[:] = [chance * rarest for chance in row]
                row[state] += 1 - rarest
        action["cost"] = (10 ** random.uniform(-2, 8, scenario["states"])).tolist()
        action["sojourn"] = (10 ** random.uniform(-1, 3, scenario["states"])).tolist()
        del action["downtime"]
    return scenario


def test_a_dear_state_that_is_never_reached_does_not_spoil_the_bound(write):
    solution = maintopt.solve(write(VALVE))
    assert abs(solution.objective - 2000 / (1e6 + 8)) <= solution.error_bound < 1e-14


@pytest.mark.parametrize("seed", range(40))
def test_stiff_models_are_answered_within_a_fine_bound(write, seed):
    scenario = stiff_scenario(seed)
    solution = maintopt.solve(write(scenario), tolerance=1e-7)
    bound = Fraction(solution.error_bound) + Fraction(1, 10**15)
    for values in (exact_optimum(scenario), exact_values(scenario, [row.action for row in solution.policy])):
        assert all(abs(Fraction(found) - true) <= bound for found, true in zip(solution.values, values, strict=True))


def test_a_limit_with_a_high_price_gets_the_digits_that_it_needs(write):
    objectives = []
    for count in (40, 2100):  # only the first few states are ever reached, and the small model is solved exactly
        hazard = 1e-6 * (1 + 4 * (np.arange(count - 1) / 2500) ** 2)
        run = sparse.diags_array([[*(0.99 - hazard), 0], [0.01] * (count - 1)], offsets=[0, 1]).tolil()
        run[:-1, [-1]] = run[:-1, [-1]].toarray() + hazard[:, None]
        sparse.save_npz("run.npz", run.tocsr())
        repair = {"transitions": dict.fromkeys(range(1, count), 0), "cost": 5480, "downtime": 1}
        scenario = {"states": count, "failed": [count - 1], "entry_cost": {count - 1: 1e7}}
        scenario |= {"actions": {"run": {"transitions": "run.npz"}, "repair": repair}}
        solution = maintopt.solve(write(scenario | {"limits": {"failure_rate": {"max": 9.9645e-7}}}))
        objectives.append(solution.objective)
        assert solution.limit_prices["failure_rate"] * 1e-6 > 100 * solution.objective
    assert objectives[1] == pytest.approx(objectives[0], rel=1e-6)


def test_the_tolerance_that_a_refusal_names_is_met(cli):
    refusal = cli("solve", "pump", "--tolerance", "1e-18").err
    assert "Rounding allows no better" in refusal
    assert cli("solve", "pump", "--tolerance", re.search(r"--tolerance to ([\de-]+)", refusal)[1]).code == 0


def test_rounding_is_not_blamed_for_too_few_iterations(cli):
    refusal = cli("solve", "pump", "--method", "value-iteration", "--max-iterations", "1").err
    assert "Raise --max-iterations" in refusal
    assert "Rounding" not in refusal


def test_a_baseline_that_cannot_be_evaluated_is_a_warning(cli, write, monkeypatch):
    def fail(process, options):
        raise NoAnswerError("Rounding allows no better.")

    monkeypatch.setattr("maintopt.mdp.solution.least_cost", fail)
    answer = cli("solve", write(VALVE), "--format", "json").json
    assert answer["baselines"] == []
    assert "'run to failure' is left out" in str(answer["warnings"])


def test_too_many_stages_for_json_are_refused_before_the_solve(cli, write, monkeypatch):
    monkeypatch.setattr(MarkovKind, "solve", None)
    scenario = {"states": 1000, "actions": {"run": {"transitions": dict.fromkeys(range(1000), 0)}}}
    outcome = cli("solve", write(scenario), "--horizon", "60000", "--format", "json")
    assert outcome.code == 2
    assert "every stage" in outcome.err


def test_a_chance_that_rounding_hides_is_named_as_the_cause(cli, write):
    moves = {"a": {"a": 0.5, "b": 0.5}, "b": {"a": 0.5, "c": 1e-17, "b": "rest"}, "c": "c"}
    refusal = cli("solve", write({"states": [*moves], "actions": {"run": {"transitions": moves, "cost": [1, 2, 50]}}}))
    assert "Rounding allows no better for this model. Set the smallest probabilities to 0" in refusal.err


def test_a_free_action_under_a_horizon_costs_nothing(write):
    actions = {"wait": {"transitions": [[0.9, 0.1], [0, 1]]}, "fix": {"cost": 4, "transitions": [[1, 0], [1, 0]]}}
    assert maintopt.solve(write({"states": 2, "actions": actions}), horizon=5).objective == 0
