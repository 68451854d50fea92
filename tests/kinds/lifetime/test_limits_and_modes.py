import math
import pickle

import numpy as np
import pytest
from scipy import integrate

import maintopt
from maintopt.errors import InputError, NoAnswerError
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import CostCurve, best_allowed
from maintopt.numerics.distributions import Competing, Exponential, Gompertz, Lognormal, Weibull

WEAR = Weibull(2.5, 100)
BATHTUB = Competing(("early", "wear"), (Weibull(0.7, 2000), Weibull(4, 100)))
BASE = {"kind": "lifetime", "lifetime": WEAR.written, "preventive_cost": 1, "failure_cost": 4}
STOPS = {"preventive_duration": 1, "failure_duration": 8}
AGES = np.linspace(0, 600, 12001)


def dense(model):
    """Cost, failure rate and availability of every interval, by trapezoids and a plain renewal recursion."""
    law, planned = model.distribution, np.ones(len(AGES))
    failures, running = law.cumulative_hazard(AGES), AGES
    if model.strategy == "age":
        planned, failures = law.survival(AGES), law.failure_probability(AGES)
        running = integrate.cumulative_trapezoid(planned, AGES, initial=0)
    elif model.strategy == "block":
        chances, failures = (
            np.diff(law.failure_probability(AGES + AGES[1] / 2), prepend=0),
            law.failure_probability(AGES),
        )
        for at in range(1, len(AGES)):
            failures[at] += chances[at:0:-1] @ failures[:at]
    down = model.preventive_duration * planned + model.failure_duration * failures
    cost = model.preventive_cost * planned + model.failure_cost * failures
    return [each[1:] / (running + down)[1:] for each in (cost, failures, running)]


@pytest.mark.parametrize(
    ("law", "failure_cost", "keys"),
    [
        (WEAR, 2, {"max_failure_rate": 0.002}),
        (WEAR, 2, {"max_failure_rate": 1}),
        (WEAR, 0.5, {"max_failure_rate": 0.01}),
        (WEAR, 1.2, STOPS | {"min_availability": 0.95}),
        (WEAR, 60, STOPS | {"min_availability": 0.95}),
        (WEAR, 60, STOPS | {"min_availability": 0.9, "max_failure_rate": 0.0003}),
        (Lognormal(4, 0.5), 1.5, {"max_failure_rate": 0.004}),
        (BATHTUB, 1.5, {"max_failure_rate": 0.003}),
        (Gompertz(0.1, 0.03), 1, {"strategy": "minimal-repair", "max_failure_rate": 0.006}),
        (WEAR, 5, {"strategy": "block", "max_failure_rate": 0.001}),
        (WEAR, 1, {"strategy": "block", "max_failure_rate": 0.0103}),
    ],
)
def test_limits_against_a_dense_search(law, failure_cost, keys):
    model = LifetimeModel(law, 1, failure_cost, **keys)
    cost, failure_rate, availability = dense(model)
    cost[(failure_rate > keys.get("max_failure_rate", 9)) | (availability < keys.get("min_availability", 0))] = np.inf
    best = best_allowed(CostCurve(model), 1e-6)
    assert best.interval == pytest.approx(AGES[1 + cost.argmin()], abs=0.06, rel=1e-3)
    assert best.rate == pytest.approx(cost.min(), rel=3e-3)


def test_a_limit_that_only_a_sliver_of_intervals_keeps():
    most = dense(LifetimeModel(WEAR, 1, 60, **STOPS))[2].max()
    best = best_allowed(CostCurve(LifetimeModel(WEAR, 1, 60, min_availability=most - 1e-7, **STOPS)), 1e-6)
    assert best.limit == "availability"
    with pytest.raises(NoAnswerError, match=f"the most that can be had is {most:.5f}"[:-1]):
        best_allowed(CostCurve(LifetimeModel(WEAR, 1, 60, min_availability=most + 1e-6, **STOPS)), 1e-6)


def test_a_limit_in_a_scenario_has_its_price_and_bounds_the_leeway(write):
    def solved(most):
        limits = {"failure_rate": {"max": most}}
        return maintopt.solve(write(BASE | {"limits": limits, "baselines": {"today": {"interval": 50}}}))

    solution = pickle.loads(pickle.dumps(solved(0.001)))
    assert 0.001 - 1e-12 < solution.indicators.failure_rate <= 0.001
    assert solution.near_best.high == pytest.approx(solution.interval)
    price = (solved(0.001 - 1e-8).objective - solution.objective) / 1e-8
    assert solution.limit_prices["failure_rate"] == pytest.approx(price, rel=1e-3)
    assert "The baseline 'today' breaks a limit." in solution.notes


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"limits": {"failure_rate": {"max": 0}}}, NoAnswerError, "some units always fail"),
        (
            {"lifetime": {"exponential": {"mean": 50}}, "limits": {"failure_rate": {"max": 0.01}}},
            NoAnswerError,
            "is 0.02",
        ),
        (
            STOPS | {"limits": {"failure_rate": {"max": 1e-4}, "availability": {"min": 0.95}}},
            NoAnswerError,
            "both limits",
        ),
        (
            {"limits": {"failure_rate": {"max": 1}}, "objective": {"discount_rate": 0.1}},
            InputError,
            "average criterion",
        ),
        ({"failure_cost": {"wear": 3}}, InputError, "needs `lifetime: {modes"),
        ({"lifetime": BATHTUB.written, "failure_cost": {"wear": 3}}, InputError, "no cost for 'early'"),
        ({"lifetime": {"modes": {"a": BATHTUB.written}}}, InputError, "modes of its own"),
    ],
)
def test_what_cannot_be_met_is_said(write, keys, error, message):
    with pytest.raises(error, match=message):
        maintopt.solve(write(BASE | keys))


def test_a_baseline_under_another_strategy_costs_what_that_strategy_does(write):
    others = {name: maintopt.solve(write(BASE | {"strategy": name})) for name in ("block", "minimal-repair")}
    name = write(
        BASE | {"baselines": {name: {"interval": at.interval, "strategy": name} for name, at in others.items()}}
    )
    costs = [rule.objective for rule in maintopt.solve(name).baselines[:2]]
    assert costs == pytest.approx([other.objective for other in others.values()])
    check = maintopt.simulate(name, baseline="minimal-repair", runs=2000).objective
    assert check.mean == pytest.approx(costs[1], rel=1e-9, abs=4 * check.standard_error)


def test_a_baseline_that_cannot_be_evaluated_is_a_warning(write):
    keys = {"lifetime": Gompertz(0.1, 0.03).written, "strategy": "minimal-repair"}
    solution = maintopt.solve(write(BASE | keys | {"baselines": {"far": {"interval": 1e6}, "near": {"interval": 9}}}))
    assert [rule.name for rule in solution.baselines] == ["near"]
    assert "'far' is left out" in solution.warnings[0]


def test_competing_modes_are_a_law():
    accrued = np.geomspace(1e-30, 1e6, 50)
    assert BATHTUB.cumulative_hazard(BATHTUB.age_at(accrued)) == pytest.approx(accrued, rel=1e-12)
    assert BATHTUB.age_at(np.array([0, math.inf])).tolist() == [0, math.inf]
    assert BATHTUB.mean == pytest.approx(
        integrate.quad(BATHTUB.survival, 0, 400, epsabs=1e-11, limit=200)[0], rel=1e-11
    )


@pytest.mark.parametrize("discount", [0, 0.01])
@pytest.mark.parametrize("strategy", ["age", "block", "minimal-repair"])
def test_modes_in_proportion_cost_their_mean(strategy, discount):
    """Two Weibull modes of one shape are a Weibull law, and share every failure 1 to 3."""
    modes = Competing(("a", "b"), (Weibull(2, 200), Weibull(2, 200 / math.sqrt(3))))
    ours = best_allowed(CostCurve(LifetimeModel(modes, 1, 4, strategy, discount, surcharges=(8, 0))), 1e-6)
    theirs = best_allowed(CostCurve(LifetimeModel(Weibull(2, 100), 1, 6, strategy, discount)), 1e-6)
    assert (ours.interval, ours.rate) == pytest.approx((theirs.interval, theirs.rate), rel=1e-8)


@pytest.mark.parametrize("strategy", ["age", "block", "minimal-repair"])
def test_costs_by_mode_against_simulation(write, strategy):
    law = Competing(("wear", "shock"), (Weibull(3, 100), Exponential(150)))
    name = write(BASE | {"lifetime": law.written, "failure_cost": {"wear": 12, "shock": 2}, "strategy": strategy})
    solution, forecast = maintopt.solve(name), maintopt.simulate(name, runs=1000, duration=1000)
    assert abs(forecast.objective.mean - solution.objective) < 4 * forecast.objective.standard_error + 1e-12
    assert forecast.total.cost.mean == pytest.approx(1000 * solution.objective, rel=0.04)
    assert solution.modes[1].failure_rate == pytest.approx(1 / 150)
    assert sum(mode.share for mode in solution.modes) == pytest.approx(1)
    assert sum(solution.indicators.cost_breakdown.values()) == pytest.approx(solution.objective)
