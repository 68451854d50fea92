"""The solver against closed forms, and against scipy's laws, quadrature and root finder."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from maintopt.errors import NoAnswerError
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import CostCurve, best_interval, near_best
from maintopt.kinds.lifetime.renewal import renewal_function
from maintopt.numerics.distributions import Exponential, Gamma, Gompertz, Lognormal, Weibull

STRATEGIES = ["age", "block", "minimal-repair"]


def best(*arguments, **keywords):
    return best_interval(CostCurve(LifetimeModel(*arguments, **keywords)), 1e-6)


@pytest.mark.parametrize("shape", [1.001, 1.3, 2.5, 40])
@pytest.mark.parametrize("failure_cost", [1e-4, 0.5, 5, 1e9])
def test_minimal_repair_of_a_weibull_unit_has_a_closed_form(shape, failure_cost):
    interval = 70 * (1 / (failure_cost * (shape - 1))) ** (1 / shape)
    found = best(Weibull(shape, 70), 1, failure_cost, "minimal-repair")
    assert found.interval == pytest.approx(interval, rel=1e-9)
    assert abs(found.rate - shape / (shape - 1) / interval) <= found.error


def test_block_replacement_of_an_erlang_unit_has_a_closed_form():
    # M(t) = t/2 - (1 - exp(-2t))/4, so the best interval solves (1 + 2t) exp(-2t) = 1 - 4 / failure_cost.
    interval = optimize.brentq(lambda t: (1 + 2 * t) * math.exp(-2 * t) - 0.6, 0.01, 10, xtol=1e-15)
    found = best(Gamma(2, 1), 1, 10, "block")
    assert found.interval == pytest.approx(interval, rel=1e-9)
    assert abs(found.rate - 5 * -math.expm1(-2 * interval)) <= found.error < 1e-9


def test_block_replacement_of_an_erlang_unit_pays_only_past_a_cost_ratio_of_four():
    assert best(Gamma(2, 1), 1, 3.99, "block").interval == math.inf
    assert best(Gamma(2, 1), 1, 4.01, "block").interval < 5


@pytest.mark.parametrize("interval", [1e-6, 0.3, 4, 300, 1e12])
@pytest.mark.parametrize("discount", [1e-7, 0.05, 20])
def test_discounted_block_cost_is_within_its_bound(interval, discount):
    def annuity(rate):
        return -math.expm1(-rate * interval) / rate

    failures = (annuity(discount) - annuity(discount + 2)) / 2
    exact = (math.exp(-discount * interval) + 10 * failures) / annuity(discount)
    rate, error = CostCurve(LifetimeModel(Gamma(2, 1), 1, 10, "block", discount)).rate(interval)
    assert abs(rate - exact) <= error < 1e-8 * exact


@pytest.mark.parametrize("shape", [0.3, 1.1, 7.5, 100])
def test_renewal_function_is_within_its_bound_of_the_gamma_series(shape):
    times = shape * np.geomspace(0.01, 6, 200)
    exact = special.gammainc(shape * np.arange(1, 400)[:, None], times).sum(axis=0)
    renewal = renewal_function(Gamma(shape, 1), times[-1])
    assert np.all(np.abs(renewal.count(times) - exact) <= renewal.count_error(times) + 5e-14 * exact)
    assert renewal.count_error(times).max() < 1e-9


@pytest.mark.parametrize("discount", [0, 0.03])
@pytest.mark.parametrize(
    ("law", "twin"),
    [
        (Weibull(1.7, 30), stats.weibull_min(1.7, scale=30)),
        (Gamma(4, 6), stats.gamma(4, scale=6)),
        (Lognormal(3, 0.5), stats.lognorm(0.5, scale=math.exp(3))),
        (Gompertz(0.02, 0.1), stats.gompertz(0.02, scale=10)),
    ],
)
def test_age_replacement_with_durations_agrees_with_direct_integration(law, twin, discount):
    def stop(duration):
        return -math.expm1(-discount * duration) / discount if discount else duration

    def rate(age):
        planned = twin.sf(age) * math.exp(-discount * age)
        failed = integrate.fixed_quad(lambda t: twin.pdf(t * t) * np.exp(-discount * t * t) * 2 * t, 0, age**0.5, n=99)
        running = integrate.fixed_quad(lambda t: twin.sf(t * t) * np.exp(-discount * t * t) * 2 * t, 0, age**0.5, n=99)
        downtime = planned * stop(0.2) + failed[0] * stop(1.5)
        return (planned * 10 + failed[0] * 60 + 20 * downtime) / (running[0] + downtime)

    expected = optimize.minimize_scalar(rate, bounds=(1, 40), options={"xatol": 1e-9})
    found = best(law, 10, 60, "age", discount, 0.2, 1.5, 20)
    assert found.interval == pytest.approx(expected.x, rel=1e-6)
    assert found.rate == pytest.approx(expected.fun, rel=1e-10)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("discount", [0, 0.4])
@pytest.mark.parametrize(
    "law_at",
    [
        lambda scale: Weibull(2.5, scale),
        lambda scale: Gamma(5, scale),
        lambda scale: Lognormal(math.log(scale), 0.3),
        lambda scale: Gompertz(0.05, 1 / scale),
    ],
)
def test_the_time_unit_plays_no_part(law_at, discount, strategy):
    plain = best(law_at(1), 1, 12, strategy, discount)
    for scale in (1e-3, 1e9):
        scaled = best(law_at(scale), 1, 12, strategy, discount / scale)
        assert scaled.interval / scale == pytest.approx(plain.interval, rel=1e-8)
        assert scaled.rate * scale == pytest.approx(plain.rate, rel=1e-10)


@pytest.mark.parametrize("strategy", ["age", "block"])
@pytest.mark.parametrize(
    ("law", "failure_cost"),
    [(Exponential(50), 9), (Weibull(0.4, 50), 9), (Gamma(1, 50), 1e6), (Weibull(4, 50), 1), (Lognormal(2, 1.5), 9)],
)
def test_never_costs_one_failure_per_mean_life(law, failure_cost, strategy):
    found = best(law, 1, failure_cost, strategy)
    assert found.interval == math.inf
    assert found.rate == pytest.approx(failure_cost / law.mean, rel=1e-12)


def test_a_local_minimum_that_is_dearer_than_never_is_passed_over():
    curve = CostCurve(LifetimeModel(Weibull(10, 1), 1, 1.35, "block"))
    before, dip, after = curve.rates(np.array([0.6, 0.8, 0.95]))[0]
    assert before > dip < after
    assert best_interval(curve, 1e-6).interval == math.inf
    assert curve.rate(math.inf)[0] < dip


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_interval_beats_the_one_found(strategy):
    random = np.random.default_rng(5)
    for law in [Weibull(9, 2), Weibull(1.2, 2), Lognormal(0, 0.15), Lognormal(0, 0.8), Gamma(12, 1), Gompertz(2, 1)]:
        for discount in (0, 0.2 / law.mean):
            curve = CostCurve(LifetimeModel(law, 1, math.exp(random.uniform(0, 4)), strategy, discount))
            found = best_interval(curve, 1e-6)
            rates, errors = curve.rates(law.mean * np.geomspace(1e-3, 12, 800))
            assert (rates + errors).min() >= found.rate - found.error


def test_near_best_ends_cost_two_per_cent_more():
    curve = CostCurve(LifetimeModel(Weibull(2, 1), 1, 1, "minimal-repair"))
    half_width = math.sqrt(1.02**2 - 1)  # The cost is 1/t + t.
    assert near_best(curve, best_interval(curve, 1e-6)) == pytest.approx((1.02 - half_width, 1.02 + half_width))


def test_near_best_of_never_starts_where_plans_add_two_per_cent():
    curve = CostCurve(LifetimeModel(Exponential(7), 1, 5, "block"))
    assert near_best(curve, best_interval(curve, 1e-6)) == pytest.approx((70, math.inf))


def test_never_repairing_minimally_has_a_finite_present_value_only_if_discounting_wins():
    assert CostCurve(LifetimeModel(Gompertz(1, 0.1), 1, 5, "minimal-repair", 0.1)).rate(math.inf)[0] == math.inf
    for law in (Gompertz(1, 0.095), Weibull(3, 10), Gamma(3, 10)):
        curve = CostCurve(LifetimeModel(law, 1, 5, "minimal-repair", 0.1))
        assert curve.rate(2e4)[0] == pytest.approx(curve.rate(math.inf)[0], rel=1e-10)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_free_planned_replacement_has_no_best_interval(strategy):
    with pytest.raises(NoAnswerError, match="preventive_cost"):
        best(Weibull(2, 1), 0, 5, strategy)
    assert best(Weibull(0.8, 1), 0, 5, strategy).interval == math.inf


def test_unpriced_downtime_is_not_recommended_as_a_saving():
    with pytest.raises(NoAnswerError, match="downtime_cost_rate"):
        best(Gompertz(1, 1), 1, 5, preventive_duration=3)


def test_a_tolerance_that_is_not_met_gives_no_answer():
    curve = CostCurve(LifetimeModel(Weibull(2, 1), 1, 5))
    with pytest.raises(NoAnswerError, match="`tolerance`"):
        best_interval(curve, 1e-16)
    with pytest.raises(NoAnswerError, match="`max_iterations`"):
        best_interval(curve, 1e-9, max_iterations=1)
