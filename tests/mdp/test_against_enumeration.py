from fractions import Fraction

import numpy as np
import pytest
from markov_models import METHODS, exact_optimum, exact_values, random_scenario

import maintopt


@pytest.mark.parametrize("discount", [None, 0.5, 0.9999])
@pytest.mark.parametrize("seed", range(25))
def test_every_method_finds_the_optimum_within_its_bound(write, seed, discount):
    scenario = random_scenario(seed) | {"objective": {"discount": discount} if discount else {}}
    best, loaded, chosen = exact_optimum(scenario, discount), maintopt.load(write(scenario)), set()
    for method in METHODS:
        solution = maintopt.solve(loaded, method=method)
        policy = tuple(row.action for row in solution.policy)
        bound = Fraction(solution.error_bound) + Fraction(1, 10**30)
        for values in (best, exact_values(scenario, policy, discount)):
            assert all(
                abs(Fraction(found) - true) <= bound for found, true in zip(solution.values, values, strict=True)
            )
        assert solution.error_bound <= 1e-9 * max(1, np.abs(solution.values).max())
        chosen.add(policy)
    assert len(chosen) == 1


@pytest.mark.parametrize("seed", range(10))
def test_a_horizon_matches_recursion_over_every_choice(write, seed):
    scenario, terminal = random_scenario(seed, states=3), [3, -1, 7]

    def value(state, left):
        if not left:
            return terminal[state]
        return min(
            action["cost"][state] + 0.5 * sum(chance * value(to, left - 1) for to, chance in enumerate(row) if chance)
            for action in scenario["actions"].values()
            if (row := action["transitions"][state])
        )

    solution = maintopt.solve(write(scenario | {"objective": {"horizon": 4, "discount": 0.5, "terminal": terminal}}))
    for stage in solution.stages:
        assert [row.value for row in stage.policy] == pytest.approx([value(at, stage.remaining) for at in range(3)])
    assert solution.objective == pytest.approx(value(0, 4), abs=solution.error_bound)


@pytest.mark.parametrize("seed", range(15))
def test_indicators_are_those_of_the_policy_from_the_start(write, seed):
    scenario = random_scenario(seed) | {"objective": {"start": {0: 0.25, 1: "rest"}}}
    solution = maintopt.solve(write(scenario))
    down = exact_values(scenario, [row.action for row in solution.policy], amount="downtime")
    found = solution.indicators
    assert found.availability == pytest.approx(float(1 - down[0] / 4 - 3 * down[1] / 4), abs=1e-12)
    assert sum(found.time_share.values()) == pytest.approx(1)
    assert sum(found.cost_breakdown.values()) == pytest.approx(solution.objective, abs=1e-11)


def test_an_explained_option_costs_its_step_and_the_values_after_it(write):
    scenario = random_scenario(4) | {"objective": {"discount": 0.9}}
    solution = maintopt.solve(write(scenario), explain=True)
    assert any(option.extra_cost for option in solution.explain)
    for option in solution.explain:
        state, action = int(option.state), scenario["actions"][option.action]
        total = action["cost"][state] + 0.9 * np.dot(action["transitions"][state], solution.values)
        assert option.extra_cost == pytest.approx(total - solution.values[state], abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_steps_that_take_no_time_are_charged_to_those_that_do(write, method):
    name = write("""
        states: [up, down]
        actions:
          run: {transitions: {up: {down: 0.25, up: rest}}, cost: 1}
          swap: {transitions: {down: up}, cost: 8, sojourn: 0}
          mend: {transitions: {down: up}, cost: 30, sojourn: 1}
    """)
    assert maintopt.solve(name, method=method).objective == pytest.approx(3, abs=1e-12)


def test_a_tolerance_that_cannot_be_met_is_no_answer(cli):
    stopped = cli("solve", "pump", "--method", "value-iteration", "--max-iterations", 2)
    assert (stopped.code, stopped.out) == (3, "")
    assert "--max-iterations" in stopped.err
    assert "Raise --tolerance" in cli("solve", "pump", "--tolerance", "1e-18").err
