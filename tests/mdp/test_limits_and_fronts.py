import numpy as np
import pytest
from markov_models import exact_values, policies, random_scenario
from scipy.optimize import linprog

import maintopt


def programme(scenario, availability=0, failure_rate=1e9):
    """The least cost over how often each action is taken in each state."""
    count, columns = scenario["states"], []
    for action in scenario["actions"].values():
        for state, row in enumerate(action["transitions"]):
            if row:
                figures = [action[name][state] for name in ("sojourn", "cost", "downtime")]
                columns.append([*(np.eye(count)[state] - row), *figures, row[-1] * (state < count - 1)])
    table = np.transpose(columns)
    return linprog(table[-3], table[-2:], [1 - availability, failure_rate], table[:-3], np.eye(count + 1)[-1])


@pytest.mark.parametrize("seed", range(40))
def test_limits_match_a_linear_programme(write, seed):
    scenario = random_scenario(seed, connected=True)
    free = maintopt.solve(write(scenario)).indicators
    wanted = {"availability": min(free.availability + 0.05, 1), "failure_rate": 0.9 * free.failure_rate}
    wanted = dict(list(wanted.items())[[slice(1), slice(1, 2), slice(2)][seed % 3]])
    limits = {name: {"min" if name == "availability" else "max": bound} for name, bound in wanted.items()}
    name, expected = write(scenario | {"limits": limits}), programme(scenario, **wanted)
    if not expected.success:
        with pytest.raises(maintopt.NoAnswerError, match="No policy"):
            maintopt.solve(name)
        return
    solution = maintopt.solve(name)
    assert solution.objective == pytest.approx(expected.fun, abs=solution.error_bound + 1e-8)
    assert solution.indicators.availability >= wanted.get("availability", 0) - 1e-9
    assert solution.indicators.failure_rate <= wanted.get("failure_rate", 1e9) + 1e-9
    if solution.unmixed:
        assert solution.unmixed.objective >= solution.objective
        assert solution.unmixed.availability >= wanted.get("availability", 0) - 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_the_corners_are_the_lower_hull_of_all_policies(write, seed):
    scenario, hull = random_scenario(seed, connected=seed % 3 > 0), []
    figures = (
        [exact_values(scenario, at, amount=name)[0] for name in ("cost", "downtime")] for at in policies(scenario)
    )
    for cost, down in sorted({(round(cost, 20), round(down, 20)) for cost, down in figures}):
        if hull and down >= hull[-1][1]:
            continue
        while (
            len(hull) > 1
            and (cost - hull[-1][0]) * (hull[-2][1] - hull[-1][1])
            <= (hull[-1][0] - hull[-2][0]) * (hull[-1][1] - down) + 1e-15
        ):
            hull.pop()
        hull.append((cost, down))
    found = [(corner.objective, 1 - corner.availability) for corner in maintopt.pareto(write(scenario)).front]
    assert np.array(found) == pytest.approx(np.array(hull, dtype=float), abs=1e-10)


LIMITED = """
    states: [good, worn, failed]
    failed: [failed]
    parameters: {target: 0.95}
    limits: {availability: {min: target}}
    actions:
      wait: {transitions: {good: {worn: 0.1, good: rest}, worn: {failed: 0.2, worn: rest}}}
      renew: {transitions: {worn: good, failed: good}, cost: 10}
"""


def test_an_impossible_limit_names_the_best_that_can_be_had(cli, write):
    outcome = cli("solve", write(LIMITED.replace("cost: 10", "cost: 10, downtime: 1")), "--set", "target=0.99")
    assert outcome.code == 3
    assert "the highest is 0.9375" in outcome.err


@pytest.mark.parametrize("count", [90, 400])
def test_a_long_front_keeps_within_its_gap_of_every_threshold_rule(write, count):
    levels = np.arange(count)
    run = {"transitions": {state: state + 1 for state in range(count - 1)}, "cost": (levels**2).tolist()}
    replace = {"transitions": dict.fromkeys(range(count), 0), "cost": 10, "downtime": 1}
    result = maintopt.pareto(write({"states": count, "actions": {"run": run, "replace": replace}}))
    cost, availability = (10 + np.cumsum(levels**2) - levels**2) / (levels + 1), levels / (levels + 1)
    cost, availability = cost[cost.argmin() :], availability[cost.argmin() :]
    lines = np.interp(availability, *np.transpose([(at.availability, at.objective) for at in result.front]))
    assert (lines - cost <= np.minimum(result.error_bound + 1e-9 * cost, 1e-3 * lines)).all()
    assert (lines >= cost * (1 - 1e-9)).all()
    if count < 100:
        assert (len(result.front), result.notes) == (len(cost), ())
    else:
        assert 100 < len(result.front) < 300
        assert "not all are listed" in result.notes[0]
