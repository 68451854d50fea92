"""Models solved together on a grid, against the same solved one by one."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from simulated_records import simulate_lives

import maintopt
from maintopt.kinds.lifetime.batch import best_intervals, out_of_reach
from maintopt.kinds.lifetime.kind import LifetimeKind
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import CostCurve, best_allowed
from maintopt.numerics.distributions import Competing, Exponential, Gamma, Gompertz, Lognormal, Weibull

LAWS = [Weibull(1.4, 100), Weibull(0.7, 100), Exponential(90), Gamma(3, 30), Lognormal(4, 0.4), Gompertz(0.1, 0.03)]


@pytest.mark.parametrize("strategy", ["age", "block", "minimal-repair"])
def test_the_grid_agrees_with_the_search(strategy):
    models = [LifetimeModel(law, 1, cost, strategy, rate) for law in LAWS for cost, rate in ((3, 0), (12, 0.004))]
    models.append(LifetimeModel(LAWS[3], 1, 3, strategy, max_failure_rate=0.002))
    models.append(LifetimeModel(Competing(("a", "b"), (Weibull(3, 100), LAWS[2])), 1, 2, strategy, surcharges=(9, 0)))
    if strategy == "age":
        models.append(replace(models[1], preventive_duration=1, failure_duration=6, downtime_cost_rate=2))
        models.append(replace(models[-1], min_availability=0.93))
    found, solved = best_intervals(models, 1e-6, 1e-6), 0
    for model, (interval, rate, error, failure_rate, downtime) in zip(models, found.T, strict=True):
        curve = CostCurve(model)
        if not math.isnan(rate):
            best, solved = best_allowed(curve, 1e-6), solved + 1
            assert (interval, rate) == (pytest.approx(best.interval), pytest.approx(best.rate, abs=error + best.error))
            figures = curve.long_run(best.interval)
            assert (failure_rate, downtime) == pytest.approx((figures.failure_rate, figures.downtime_share), rel=1e-5)
    assert solved >= len(models) - 2


def test_what_has_no_answer_is_left_to_the_search():
    models = [LifetimeModel(LAWS[0], 0, 5), LifetimeModel(LAWS[2], 1, 5, max_failure_rate=0.001)]
    assert np.isnan(best_intervals(models, 1e-6, 1e-6)).all()


@pytest.mark.parametrize("strategy", ["age", "block", "minimal-repair"])
def test_a_limit_is_out_of_reach_only_below_the_least_hazard(strategy):
    cases = [(LAWS[5], 0.0029), (LAWS[5], 0.003001), (LAWS[0], 1e-6), (LAWS[2], 0.0105), (LAWS[2], 0.012)]
    models = [LifetimeModel(law, 1, 5, strategy, max_failure_rate=most) for law, most in cases]
    assert out_of_reach(models).tolist() == [True, False, False, True, False]


def test_a_sweep_gives_the_same_points_either_way(write, monkeypatch, cli):
    law = {"weibull": {"shape": "beta", "scale": 100}}
    keys = {"parameters": {"beta": 2, "price": 5}, "preventive_cost": 1, "failure_cost": "price"}
    name = write({"kind": "lifetime", "lifetime": law, "objective": {"discount_rate": 0.002}} | keys)
    command = ("sweep", name, "--param", "beta=-1,0.8,2,3", "--param", "price=0.5,9", "--format", "json")
    together = json.loads(cli(*command).out)["points"]
    monkeypatch.setattr(LifetimeKind, "batch_size", lambda *_: 0)
    for ours, theirs in zip(together, json.loads(cli(*command).out)["points"], strict=True):
        for field, value in theirs.items():
            if field != "error_bound":
                assert ours[field] == (pytest.approx(value) if isinstance(value, float | dict) else value)
    assert together[-1]["error_bound"] > 1e-10 * together[-1]["objective"]  # as only the grid's is


def test_draws_give_the_same_ranges_either_way(write, monkeypatch):
    lives = simulate_lives(Weibull(2, 100), 40, seed=1)
    records = [
        {"time": float(time), "event": int(failed)} for time, failed in zip(lives.time, lives.failed, strict=True)
    ]
    keys = {
        "limits": {"failure_rate": {"max": 0.004}},
        "baselines": {"mend": {"interval": 70, "strategy": "minimal-repair"}},
    }
    name = write(
        {
            "kind": "lifetime",
            "lifetime": {"weibull": "fit"},
            "records": records,
            "preventive_cost": 1,
            "failure_cost": 5,
        }
        | keys
    )

    def figures(found):
        ends = [end for at in (found.objective, *found.savings, *found.figures) for end in (at.low, at.high)]
        return [*ends, found.expected_loss, found.unsolved, found.decisions[0].stays_best]

    together = figures(maintopt.solve(name).uncertainty)
    monkeypatch.setattr(LifetimeKind, "solve_together", lambda *_: None)
    assert together == pytest.approx(figures(maintopt.solve(name).uncertainty), rel=1e-3)
