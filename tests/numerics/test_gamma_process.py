import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from maintopt.numerics.gamma_process import GammaProcess


@pytest.mark.parametrize("shape", [1e-12, 0.3, 40, 9_999, 10_001, 2e5])
def test_both_tails_are_scipy_s(shape):
    changes = np.maximum(shape + math.sqrt(shape) * np.array([-6, -2, 0, 0.5, 6]), 1e-15)
    below, above = GammaProcess(1, 1).chances(shape, changes)
    assert below == pytest.approx(special.gammainc(shape, changes), rel=1e-8)
    assert above == pytest.approx(special.gammaincc(shape, changes), rel=1e-8)


@pytest.mark.parametrize("sd", [2, 0.3, 0.003])
def test_the_excess_is_the_integral_of_the_tail(sd):
    process, law = GammaProcess(1, sd), stats.gamma(2 / sd**2, scale=sd**2)
    short, far = law.ppf([0.01, 0.99])
    found = process.excess(np.array(2.0), np.array([-1, short, far]))
    expected = [0, integrate.quad(law.cdf, law.ppf(1e-15), short)[0], integrate.quad(law.sf, far, law.isf(1e-15))[0]]
    assert found == pytest.approx(expected, rel=1e-5)
    assert process.log_density(np.array(2.0), np.array(far)) == pytest.approx(law.logpdf(far), abs=1e-8)


@pytest.mark.parametrize("rate", [0, 0.4, 50])
@pytest.mark.parametrize("margin", [1e-6, 0.5, 30, 3000])
def test_the_time_within_a_margin_is_that_of_quadrature(margin, rate):
    times = (margin + 0.2) * np.array([0.3, 1, 1.02, 3])

    def exact(time):
        points = [min(point, time) for point in (0.01, 0.1, 1, 0.9 * margin, margin, 1.1 * margin)]
        return integrate.quad(lambda t: math.exp(-rate * t) * special.gammainc(t, margin), 0, time, points=points)[0]

    found = GammaProcess(1, 1).time_within(np.array([margin]), times, rate)[:, 0]
    assert found == pytest.approx([exact(time) for time in times], rel=1e-7)


def test_many_lives_are_interpolated_closely():
    process, margins = GammaProcess(0.25, 0.3), np.random.default_rng(0).uniform(1e-3, 6, 5000)
    lives = process.life_summary(margins)
    for name, chance in (("p10", 0.1), ("p50", 0.5), ("p90", 0.9)):
        failed = special.gammaincc(process.shape_rate * lives[name], process.rate * margins)
        assert failed == pytest.approx(chance, abs=1e-5)
