import re

import pytest
from programme_models import least_level, linear_optimum, random_programme, with_keys

import maintopt
from maintopt.allocation import regret
from maintopt.studies.api import load_with
from maintopt.studies.presenting import present

SCENARIO = random_programme(7, 60, share=0.1, periods=4) | {"target": {"poor": 0.08, "from": 3}}


def test_the_rule_keeps_the_target_and_the_bound_is_that_of_the_target_as_given(write):
    free = maintopt.solve(write({key: value for key, value in SCENARIO.items() if key != "target"}))
    solution = maintopt.solve(write(SCENARIO))
    assert max(period.poor.mean for period in free.periods[2:]) > 0.08
    assert max(period.poor.mean for period in solution.periods[2:]) <= 0.08
    assert solution.lower_bound == pytest.approx(linear_optimum(SCENARIO), rel=1e-6)
    assert [period.target_met is None for period in solution.periods] == [True, True, False, False]
    assert 0 < solution.target_met <= solution.periods[2].target_met < 1
    assert solution.baselines[2].keeps_target is False


def test_like_assets_are_not_all_treated_when_some_would_do(write):
    """With no risk, only the target calls for work, and every asset in a state is tied at its price."""
    scenario = random_programme(7, 300, share=5, periods=4) | {"target": {"poor": 0.15, "from": 1}}
    scenario["assets"] = [row | {"size": 1, "criticality": 0} for row in scenario["assets"]]
    solution = maintopt.solve(write(scenario))
    assert all(0.12 < period.poor.mean <= 0.15 for period in solution.periods)
    assert solution.gap < 0.08


def test_the_least_budget_keeps_the_target_and_is_the_one_that_a_refusal_names(cli, write, monkeypatch):
    monkeypatch.setattr(regret, "_MAX_PATHS", 60)
    name = write(SCENARIO)
    least = cli("solve", name, "--budget", "least", "--format", "json").json
    budget, floor = least["budget"], least["budget_lower_bound"]
    assert floor <= budget < 1.3 * floor
    assert linear_optimum(SCENARIO | {"budget": 0.999 * floor}) is None
    assert maintopt.solve(load_with(name, {"budget": budget})).objective == least["objective"]
    refused = cli("solve", name, "--budget", 0.7 * floor)
    assert refused.code == 3
    assert float(re.search(r"level budget of ([\d.]+) ", refused.err.replace("\n", " "))[1]) == budget


def test_a_target_beyond_any_budget_says_what_can_be_had(cli, write):
    kind = {
        "states": ["good", "bad"],
        "poor": "bad",
        "wear": {"good": {"bad": 0.25, "good": "rest"}, "bad": "bad"},
        "treatments": {"mend": {"cost": 1, "transitions": {"bad": "good"}}},
    }
    scenario = SCENARIO | {"types": {"t": kind}, "assets": [{"id": "A", "state": "good"}]}
    refused = cli("solve", write(scenario))
    assert refused.code == 3
    assert "at least 25% will be poor" in refused.err


LASTING = random_programme(7, 12, periods=4, look_ahead=5) | {"target": {"poor": 0.08, "from": 3}, "budget": "least"}


@pytest.mark.parametrize(
    "scenario",
    [LASTING, LASTING | {"inflation": 0.1}, with_keys(LASTING, "t0", must={"s1": "renew"})],
    ids=["plain", "inflation", "must"],
)
def test_the_least_budgets_are_those_of_the_whole_linear_programme(write, monkeypatch, scenario):
    monkeypatch.setattr(regret, "_MAX_PATHS", 60)
    solution = maintopt.solve(write(scenario))
    assert solution.budget_lower_bound == pytest.approx(least_level(scenario), rel=1e-5)
    assert solution.budget_throughout == pytest.approx(least_level(scenario, 9), rel=1e-4)
    assert solution.budget_afterwards == pytest.approx(least_level(scenario, 9, [solution.budget] * 4), rel=1e-4)
    assert [period.budget for period in solution.periods] == [solution.budget] * 4
    assert "for 5 years after period 4 takes at least" in present(solution).headline


def test_a_target_of_none_is_kept_where_enough_work_can(write, monkeypatch):
    monkeypatch.setattr(regret, "_MAX_PATHS", 80)
    solution = maintopt.solve(write(random_programme(47, 14, periods=2) | {"target": {"poor": 0}, "budget": "least"}))
    assert solution.target_met == 1


def test_a_target_holds_only_in_the_periods_that_are_asked(write):
    """Nothing mends a pipe, and none is poor before the look-ahead."""
    wear = {"new": "used", "used": "worn", "worn": "bad", "bad": "bad"}
    kind = {"states": list(wear), "poor": "bad", "wear": wear, "treatments": {}}
    scenario = LASTING | {"periods": 2, "types": {"t": kind}, "assets": [{"id": "A", "state": "new"}]}
    solution = maintopt.solve(write(scenario | {"target": {"poor": 0}}))
    assert (solution.budget, solution.budget_throughout, solution.budget_afterwards) == (0, None, None)
    assert "No budget can keep the target for 5 years after" in present(solution).headline
