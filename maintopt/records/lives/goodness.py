"""Does a fitted law match the records? A test that allows for censoring, late entry, windows and counts.

The ages are cut into bands, and the law's hazard is given a free factor in each. Twice the gain in log-likelihood
is the deviance; without windows it is 2 sum(O log(O/E) - O + E) over the failures observed and expected. The law was
fitted first, scale included, so the deviance of k bands is about chi-squared with at most k - 1 degrees of freedom.
Few bands see a broad misfit best and many see a narrow one, so both are tried, and the p-value is doubled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics.laws import Law
from maintopt.records.condense import Tally, exact_tally
from maintopt.records.lives.lives import Lives

SIGNIFICANCE = 0.025
# With very many failures any law is rejected. A hazard that is off by under 5% (root mean square) is let pass.
_MIN_DEVIANCE_PER_FAILURE = 0.05**2
_MIN_FAILURES_PER_BAND = 4
_BANDS = (5, 14)
_MAX_EM_STEPS = 200
_MAX_WINDOWS = 100_000


@dataclass(frozen=True)
class Goodness:
    """The test's result, and the band of ages in which the law is furthest out. `high` is None for no upper end."""

    p_value: float
    fits_poorly: bool
    low: float
    high: float | None
    observed: float
    expected: float


def goodness_of_fit(lives: Lives, law: Law) -> Goodness | None:
    """None if the failures are too few, or too alike, to test."""
    found = _goodness(lives, law)
    if found and found.fits_poorly and (step := rounding_step(lives)):
        # Ages that were rounded stand for windows, and a law is not to be blamed for the gaps between them.
        time = np.where(lives.failed, lives.time + step / 2, lives.time)
        last_good = np.where(lives.failed, np.maximum(lives.time - step / 2, lives.entry), lives.time)
        return _goodness(replace(lives, time=time, last_good=last_good), law) or found
    return found


def rounding_step(lives: Lives) -> float | None:
    """The least gap between the ages at failure, if most failures share their age and none was found later."""
    ages = lives.exact.failures.times
    if lives.found.any() or not 2 < len(ages) <= lives.failures / 2:
        return None
    return float(np.diff(ages).min())


def _goodness(lives: Lives, law: Law) -> Goodness | None:
    most = lives.failures // _MIN_FAILURES_PER_BAND
    cuttings = {tuple(_cuts(lives, min(bands, most))) for bands in _BANDS} - {()} if most >= 2 else set()
    with np.errstate(all="ignore"):
        tests = [_test(lives, law, np.array([0, *cuts, math.inf]), len(cuttings)) for cuts in sorted(cuttings)]
    return min(tests, key=lambda test: (not test.fits_poorly, test.p_value), default=None)


def _cuts(lives: Lives, bands: int) -> list[float]:
    """Ages that share out the failures, with fewer in the outer bands, where laws differ most."""
    exact, windows = lives.exact.failures, lives.exact.windows
    ends = exact
    if len(windows.ends):
        ends = exact_tally(np.append(exact.times, windows.ends), np.append(exact.weights, windows.weights))
    ranks = lives.failures * (1 - np.cos(np.pi * np.arange(1, bands) / bands)) / 2
    before, chosen, last = np.cumsum(ends.weights), [], 0.0
    for rank in ranks.tolist():
        at = int(np.searchsorted(before, max(rank, last + _MIN_FAILURES_PER_BAND)))
        if at < len(before) - 1 and before[-1] - before[at] >= _MIN_FAILURES_PER_BAND:
            chosen.append(at)
            last = before[at]
    # Ages that were rounded lie on both sides of their value, so a cut goes between two.
    return [float(ends.times[at] if len(windows.ends) else ends.times[at : at + 2].mean()) for at in chosen]


def _test(lives: Lives, law: Law, edges: Floats, tests: int) -> Goodness:
    records, levels = lives.exact, law.cumulative_hazard(edges)
    windows = records.windows if len(records.windows.ends) <= _MAX_WINDOWS else lives.condensed.windows
    seen = np.bincount(np.searchsorted(edges, records.failures.times) - 1, records.failures.weights, len(edges) - 1)
    endured = np.maximum(_accrued(records.exits, law, levels) - _accrued(records.entries, law, levels), 0)
    starts, ends = (law.cumulative_hazard(ages)[:, None] for ages in (windows.starts, windows.ends))
    within = np.clip(np.minimum(ends, levels[1:]) - np.maximum(starts, levels[:-1]), 0, 50)
    usable = within.sum(axis=1) > 0
    within, weights = within[usable], windows.weights[usable]

    def log_likelihood(factors: Floats) -> float:
        failing = weights @ np.log(-np.expm1(-(within @ factors)))
        return float(seen @ np.log(np.maximum(factors, 1e-300)) - endured @ factors + failing)

    def tallies(factors: Floats) -> tuple[Floats, Floats]:
        """By band, the failures and what the law expects of those at risk, with windows shared out."""
        accrued = within * factors
        reach = np.exp(accrued - np.cumsum(accrued, axis=1)) * (weights / -np.expm1(-accrued.sum(axis=1)))[:, None]
        failing = -(reach * np.expm1(-accrued)).sum(axis=0)
        outliving = (weights / np.expm1(accrued.sum(axis=1))) @ within
        return seen + failing, endured + np.maximum(failing / np.maximum(factors, 1e-300) - outliving, 0)

    factors = np.ones(len(seen))
    for _ in range(_MAX_EM_STEPS if len(weights) else 1):  # stopping early only makes the test more cautious
        observed, expected = tallies(factors)
        factors, before = np.minimum(observed / np.maximum(expected, 1e-300), 1e100), factors
        if np.allclose(factors, before, rtol=1e-4):
            break
    deviance = 2 * (log_likelihood(factors) - log_likelihood(np.ones(len(seen))))
    p_value = min(tests * chi_squared_tail(deviance, len(seen) - 1), 1.0)
    is_poor = p_value < SIGNIFICANCE and deviance > _MIN_DEVIANCE_PER_FAILURE * lives.failures
    worst = int(np.argmax(observed * np.log(np.maximum(factors, 1e-300)) - observed + expected))
    high = float(edges[worst + 1]) if worst + 1 < len(seen) else None
    return Goodness(p_value, is_poor, float(edges[worst]), high, float(observed[worst]), float(expected[worst]))


def _accrued(ages: Tally, law: Law, levels: Floats) -> Floats:
    """By band, the hazard that units run through from new to these ages."""
    reached = law.cumulative_hazard(ages.times)
    return np.diff([ages.weights @ np.minimum(reached, level) for level in levels])


def chi_squared_tail(value: float, degrees: int) -> float:
    """The upper tail, as a finite sum: scipy would take longer to import than a Weibull fit takes."""
    if not value > 0:
        return 1.0
    half = min(value, 1e6) / 2
    powers = (degrees / 2 - step for step in range(1, degrees // 2 + 1))
    terms = sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return terms + (math.erfc(math.sqrt(half)) if degrees % 2 else 0.0)
