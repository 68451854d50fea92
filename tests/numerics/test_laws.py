import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from maintopt.numerics.distributions import DISTRIBUTIONS, Exponential, Gamma, Gompertz, Lognormal, Weibull


def twins(scale):
    return [
        (Weibull(2.5, scale), stats.weibull_min(2.5, scale=scale)),
        (Weibull(0.6, scale), stats.weibull_min(0.6, scale=scale)),
        (Exponential(scale), stats.expon(scale=scale)),
        (Gamma(3.2, scale), stats.gamma(3.2, scale=scale)),
        (Gamma(0.4, scale), stats.gamma(0.4, scale=scale)),
        (Gamma(400, scale), stats.gamma(400, scale=scale)),
        (Lognormal(math.log(scale), 0.7), stats.lognorm(0.7, scale=scale)),
        (Gompertz(0.004, 1 / scale), stats.gompertz(0.004, scale=scale)),
        (Gompertz(30, 1 / scale), stats.gompertz(30, scale=scale)),
    ]


EVERY_LAW = [law for law, _ in twins(10.0)]


def test_parameters_follow_the_scenario_format():
    assert {name: law.parameter_names() for name, law in DISTRIBUTIONS.items()} == {
        "weibull": ("shape", "scale"),
        "exponential": ("mean",),
        "gamma": ("shape", "scale"),
        "lognormal": ("mu", "sigma"),
        "gompertz": ("shape", "rate"),
    }


@pytest.mark.parametrize(("law", "twin"), [pair for scale in (1e-3, 1, 1e9) for pair in twins(scale)])
def test_agrees_with_scipy(law, twin):
    ages = np.concatenate([twin.ppf([1e-12, 1e-3, 0.3]), twin.isf([0.3, 1e-6, 1e-29, 1e-31, 1e-100])])
    assert_allclose(law.survival(ages), twin.sf(ages), rtol=1e-10)
    assert_allclose(law.failure_probability(ages), twin.cdf(ages), rtol=1e-10)
    assert_allclose(law.log_density(ages), twin.logpdf(ages), rtol=1e-10, atol=1e-10)
    assert_allclose(law.hazard(ages), twin.pdf(ages) / twin.sf(ages), rtol=1e-10)
    assert_allclose(law.quantile([1e-9, 0.5, 0.99]), twin.ppf([1e-9, 0.5, 0.99]), rtol=1e-10)
    assert law.mean == pytest.approx(twin.mean(), rel=1e-7)


def test_gamma_tail_matches_the_closed_form_of_shape_two():
    ages = np.array([50, 80, 1e3, 1e6, 1e15])
    assert_allclose(Gamma(2, 1).cumulative_hazard(ages), ages - np.log1p(ages), rtol=1e-13)
    assert_allclose(Gamma(2, 1).hazard_between(ages, 0.5), 0.5 - np.log1p(0.5 / (1 + ages)), rtol=1e-12)


@pytest.mark.parametrize("law", EVERY_LAW, ids=repr)
def test_inverses_hold_where_survival_underflows(law):
    accrued = np.array([1e-30, 1e-3, 1, 50, 599, 601, 1e4, 1e5])
    ages = law.age_at(accrued)
    assert_allclose(law.cumulative_hazard(ages), accrued, rtol=1e-10)
    for more in (1e-12, 1e-3, 2.0):
        assert_allclose(law.hazard_between(ages, law.remaining_life(ages, more)), more, rtol=1e-9)


@pytest.mark.parametrize("law", EVERY_LAW, ids=repr)
def test_hazard_over_a_moment_does_not_cancel(law):
    ages = law.age_at(np.array([0.01, 1, 1e4]))
    assert_allclose(law.hazard_between(ages, ages * 1e-14), law.hazard(ages) * ages * 1e-14, rtol=1e-10)


@pytest.mark.parametrize("law", EVERY_LAW, ids=repr)
def test_ends_of_the_age_axis(law):
    ends = np.array([0, np.inf])
    assert law.survival(ends).tolist() == [1, 0]
    assert law.age_at(ends).tolist() == [0, np.inf]
    assert not np.isnan(law.log_density(ends)).any()
    assert law.hazard_between(0, 0) == 0
    assert law.hazard_between(3, np.inf) == np.inf
    assert law.hazard_between(0, 3) == pytest.approx(law.cumulative_hazard(3))
    assert law.remaining_life(0, 1) == pytest.approx(law.age_at(1))
    assert law.remaining_life(1e3, 1e-9) >= 0
