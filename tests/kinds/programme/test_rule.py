"""The rule against joint dynamic programming, and the promises about every sample path."""

import numpy as np
import pytest
from programme_models import asset_of, joint_optimum, limits_of, linear_optimum, random_programme

import maintopt
from maintopt.allocation.regret import standard_error
from maintopt.kinds.programme import classes
from maintopt.kinds.programme.optimise import ORDERS, baseline_rule
from maintopt.kinds.programme.paths import Simulator

COMMITTED = [{"id": "A0", "period": 2, "treatment": "renew"}, {"id": "A1", "period": 1, "treatment": "renew"}]


@pytest.mark.parametrize(
    "scenario",
    [
        random_programme(1, 3, share=0.2),
        random_programme(2, 4, share=0.15, crew=0.2),
        random_programme(3, 4, share=0.1, look_ahead=3),
        random_programme(4, 3, share=0.3) | {"committed": COMMITTED[:1]},
    ],
    ids=["three", "crew", "look-ahead", "committed"],
)
def test_the_true_optimum_lies_between_the_bound_and_the_rule_and_near_the_rule(write, scenario):
    solution, optimum = maintopt.solve(write(scenario)), joint_optimum(scenario)
    assert solution.lower_bound <= optimum * (1 + 1e-9)
    assert optimum - 4 * solution.standard_error - 1e-9 <= solution.objective <= 1.01 * optimum
    assert solution.gap == pytest.approx(solution.objective / solution.lower_bound - 1, abs=1e-9)


def test_no_path_breaks_a_limit_under_any_rule(write):
    scenario = random_programme(5, 60, crew=0.07, look_ahead=2, by_age=True) | {"committed": COMMITTED}
    scenario["budget"] = [4.0, 6.0, 0.0, 2.5, 5.0]
    result, limits = maintopt.solve(write(scenario)).result, limits_of(scenario)
    simulator = Simulator(result.reference, 100, seed=3)
    for rule in (result.rule, *(baseline_rule(result, name, 0.0) for name in ORDERS)):
        paths = simulator.run(rule)
        assert np.all(np.max(paths.use, axis=1) <= limits.T * (1 + 1e-11))
        renewal = scenario["assets"][0]["size"] * scenario["types"]["t0"]["treatments"]["renew"]["cost"]
        assert paths.use[0, :, 1].min() >= renewal * (1 - 1e-12)
    assert (result.paths.use.max(axis=1) > 0.99 * limits.T).any(axis=1).all()


@pytest.mark.parametrize("max_classes", [2000, 10], ids=["exact", "on a grid"])
def test_the_sharp_estimate_has_the_mean_of_the_plain_cost(write, monkeypatch, max_classes):
    monkeypatch.setattr(classes, "MAX_EXACT_CLASSES", max_classes)
    monkeypatch.setattr(classes, "GRID_RATIO", 2.0)
    result = maintopt.solve(write(random_programme(6, 60, share=0.06, by_age=True))).result
    assert (len(result.reference.classes.shares) == 0) == (max_classes == 2000)
    paths = Simulator(result.reference, 1500).run(result.rule)
    luck = paths.plain_cost - paths.cost
    assert abs(luck.mean()) < 4 * standard_error(luck)
    assert 5 * paths.standard_error < standard_error(paths.plain_cost)


def test_no_work_has_its_closed_form(write):
    scenario = random_programme(7, 10)
    cost, poor = 0.0, 0.0
    for asset in (asset_of(scenario, row) for row in scenario["assets"]):
        chances = np.eye(len(asset.poor))[asset.start]
        for period in range(5):
            cost, chances = cost + chances @ asset.amount[0] / 1.05**period, chances @ asset.after[0]
        cost, poor = cost + chances @ asset.closing(1 / 1.05) / 1.05**5, poor + asset.size * chances @ asset.poor
    solution = maintopt.solve(write(scenario))
    assert [rule.name for rule in solution.baselines] == ["benefit over cost", "worst first", "no work"]
    assert solution.baselines[2].objective == pytest.approx(cost, rel=0.01)
    assert solution.baselines[2].poor[-1] == pytest.approx(poor / sum(a["size"] for a in scenario["assets"]), abs=0.02)


def test_with_ample_money_the_rivals_are_as_good_and_nothing_waits(write):
    scenario = random_programme(8, 20, share=100)
    solution = maintopt.solve(write(scenario))
    assert solution.objective == pytest.approx(linear_optimum(scenario), rel=1e-8)
    assert [solution.gap, *(rule.saving for rule in solution.baselines[:2])] == [0, 0, 0]
    assert {(period.backlog.p90, period.price) for period in solution.periods} == {(0, 0)}


def test_with_no_money_the_backlog_is_the_list_that_ample_money_gives(write):
    ample = maintopt.solve(write(random_programme(8, 20, share=100)))
    none = maintopt.solve(write(random_programme(8, 20, share=0)))
    assert none.work == ()
    assert none.periods[0].backlog.mean == pytest.approx(sum(job.cost for job in ample.work))


def test_many_assets_come_near_the_bound_and_beat_ranking(write):
    solution = maintopt.solve(write(random_programme(9, 400, types=3, periods=8, share=0.05)))
    ranking = solution.baselines[0]
    assert 0 < solution.gap < 0.003
    assert ranking.saving > 3 * ranking.standard_error
