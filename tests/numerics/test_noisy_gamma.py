import numpy as np
import pytest
from scipy import special, stats

from maintopt.numerics.gamma_lives import MixedLives
from maintopt.numerics.gamma_process import Curve, GammaProcess
from maintopt.numerics.noisy_gamma import seen_through_error


@pytest.mark.parametrize("seed", range(40))
def test_the_density_and_the_moments_are_those_of_quadrature(seed):
    random = np.random.default_rng(seed)
    shape, scale = np.exp(random.uniform([-6, -5], [9, 4]))
    seen = random.gamma(shape, scale) + 2 * random.normal()
    edges = np.unique(np.r_[0, np.geomspace(1e-9, 1, 2000), np.linspace(seen - 12, seen + 12, 20_000)].clip(min=0))
    edges = np.union1d(edges, stats.gamma.ppf(np.linspace(1e-6, 1 - 1e-6, 5000), shape, scale=scale))
    true = (edges[1:] + edges[:-1]) / 2
    weights = np.diff(special.gammainc(shape, edges / scale)) * stats.norm.pdf(seen - true)
    mean = np.average(true, weights=weights)
    variance = np.average((true - mean) ** 2, weights=weights)
    found = np.ravel(seen_through_error(*np.array([[shape], [scale], [seen], [1]])))
    assert found[0] == pytest.approx(np.log(weights.sum()), abs=0.005)
    assert found[1] == pytest.approx(mean, abs=0.012 * variance**0.5)
    assert found[2] == pytest.approx(variance, rel=0.015)


@pytest.mark.parametrize("power", [-2, 0, 0.5, 3])
def test_a_curve_is_the_power_of_the_wear_and_its_offset(power):
    curve, wear = Curve(power, 0.3), np.linspace(-0.1, 1.2, 14)
    raised = (wear + 0.3) ** power if power else np.log(wear + 0.3)
    assert curve.bent(wear) == pytest.approx((raised - raised[1]) / (raised[11] - raised[1]))
    wear = np.linspace(-1, 1, 21)
    assert curve.straight(curve.bent(wear)) == pytest.approx(wear)
    assert curve.slope(wear) == pytest.approx(curve.slope(wear, 1e-6), rel=1e-5)


@pytest.mark.parametrize("sd", [0.003, 0.05, 0.5])
def test_a_mixture_of_one_life_is_that_life(sd):
    process, margins = GammaProcess(0.04, sd), np.array([0.05, 0.4, 1])
    lives = MixedLives.of(process, margins[:, None], np.ones(1))
    exact = process.life_summary(margins)
    for name, figures in lives.summary().items():
        assert figures == pytest.approx(exact[name], rel=0.02)
    early = process.life_quantile(margins, 1e-3)
    assert lives.failed_by(early) == pytest.approx([1e-3] * 3, rel=0.15)
