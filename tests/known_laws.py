"""One of each lifetime law, and the same in scipy."""

import numpy as np
import pytest
from scipy import stats

from maintopt.numerics.distributions import Exponential, Gamma, Gompertz, Lognormal, Weibull

LAWS = [Weibull(2.5, 40), Exponential(30), Gamma(3, 12), Lognormal(3, 0.6), Gompertz(0.05, 0.08)]
SCIPY = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "exponential": lambda mean: stats.expon(scale=mean),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "gompertz": lambda shape, rate: stats.gompertz(shape, scale=1 / rate),
}
each_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: law.name)
