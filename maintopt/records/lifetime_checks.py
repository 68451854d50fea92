"""How well a distribution matches the lives, and what they show without one: their survival, and any trend."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import FITS_POORLY
from maintopt.errors import Diagnostic, InputError, option_name
from maintopt.numerics.distributions import Distribution
from maintopt.numerics.mle import NORMAL_95
from maintopt.records.common import last_of_each, same_as_before
from maintopt.records.evidence import Practice, Trend, p_text
from maintopt.records.lives import Lives
from maintopt.records.tally import Tally, exact_tally

SIGNIFICANCE = 0.025
# With very many failures any distribution is rejected. A hazard off by under 5% (root mean square) is let pass.
_MIN_DEVIANCE_PER_FAILURE = 0.05**2
_MIN_FAILURES_PER_BAND = 4
_BANDS = (5, 14)
_MAX_EM_STEPS = 200
_MAX_WINDOWS = 100_000
_MAX_TURNBULL_AGES = 400
_MAX_TURNBULL_STEPS = 5000


def check_spread(lives: Lives, subject: str) -> None:
    if (first := lives.time[lives.failed].min()) >= lives.survived.max():
        failures, is_at = lives.rows[lives.failed], "could be at" if lives.found.any() else "is at"
        raise InputError.at(
            failures.place,
            f"every failure in {subject} {is_at} the age {first:g} ({failures}) and no unit ran longer, so they cannot "
            "determine how much lives vary. Add records, give one parameter a number, or use the exponential law.",
        )


@dataclass(frozen=True)
class Goodness:
    """The test's result, and the band of ages in which the fit is furthest out. `high` is None for no upper end."""

    p_value: float
    fits_poorly: bool
    low: float
    high: float | None
    observed: float
    expected: float


def goodness_of_fit(lives: Lives, distribution: Distribution) -> Goodness | None:
    """A test that allows for censoring, late entry, windows and counts. None if the failures are too few or too alike.

    The ages are cut into bands, and the hazard is given a free factor in each. Twice the gain in log-likelihood is the
    deviance; without windows it is 2 sum(O log(O/E) - O + E) over the failures observed and expected. The distribution
    was fitted first, scale included, so the deviance of k bands is about chi-squared with at most k - 1 degrees of
    freedom. Few bands see a broad misfit best and many a narrow one, so both are tried, and the p-value is doubled.
    """
    test = _goodness(lives, distribution)
    if test and test.fits_poorly and (step := rounding_step(lives)):
        # Ages that were rounded stand for windows, and a distribution is not to be blamed for the gaps between them.
        # A unit that was running at a rounded age would have been recorded as failed up to half a step later.
        time = lives.time + step / 2
        last_good = np.where(lives.failed, np.maximum(lives.time - step / 2, lives.entry), time)
        return _goodness(replace(lives, time=time, last_good=last_good), distribution) or test
    return test


def misfit_warning(test: Goodness, lives: Lives, distribution: str, subject: str, remedy: str) -> Diagnostic:
    if (rounding_step(lives) or 0) > lives.time.max() / 30:
        remedy += "If failures were only found at these ages, give `last_good`. "
    ages = f"above the age {_rounded(test.low)}"
    if test.high is not None:
        high = _rounded(test.high)
        ages = f"between the ages {_rounded(test.low)} and {high}" if test.low else f"below the age {high}"
    return Diagnostic.warning(
        FITS_POORLY,
        lives.rows.place,
        f"{distribution} fits poorly: {ages} it expects {_rounded(test.expected, 2)} failures, and {subject} hold "
        f"{test.observed:,.0f} ({p_text(test.p_value)}). Advice on an interval rests on bands of age in its place; "
        f"any other figure from it may be far out. {remedy}"
        f"If failures have several causes, or the units differ, fit each apart, with `modes` or {option_name('by')}. "
        "`maintopt fit --plot` shows the misfit.",
    )


def _rounded(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= value < 1e15 else f"{value:.{digits}g}"


def rounding_step(lives: Lives) -> float | None:
    """The least gap between the ages at failure, if most failures share their age and none was found later."""
    ages = lives.exact.failures.times
    if lives.found.any() or not 2 < len(ages) <= lives.failures / 2:
        return None
    return float(np.diff(ages).min())


def _goodness(lives: Lives, distribution: Distribution) -> Goodness | None:
    most = lives.failures // _MIN_FAILURES_PER_BAND
    cuttings = {tuple(_cuts(lives, min(bands, most))) for bands in _BANDS} - {()} if most >= 2 else set()
    with np.errstate(all="ignore"):
        tests = [_test(lives, distribution, np.array([0, *cuts, math.inf]), len(cuttings)) for cuts in sorted(cuttings)]
    return min(tests, key=lambda test: (not test.fits_poorly, test.p_value), default=None)


def _cuts(lives: Lives, bands: int) -> list[float]:
    """Ages that share out the failures, with fewer in the outer bands, where distributions differ most."""
    exact, windows = lives.exact.failures, lives.exact.windows
    ends = exact
    if len(windows.ends):
        ends = exact_tally(np.append(exact.times, windows.ends), np.append(exact.weights, windows.weights))
    ranks = lives.failures * (1 - np.cos(np.pi * np.arange(1, bands) / bands)) / 2
    before, chosen, last = np.cumsum(ends.weights), [], 0.0
    for rank in ranks.tolist():
        index = int(np.searchsorted(before, max(rank, last + _MIN_FAILURES_PER_BAND)))
        if index < len(before) - 1 and before[-1] - before[index] >= _MIN_FAILURES_PER_BAND:
            chosen.append(index)
            last = before[index]
    # Ages that were rounded lie on both sides of their value, so a cut goes between two.
    return [float(ends.times[index] if len(windows.ends) else ends.times[index : index + 2].mean()) for index in chosen]


def _test(lives: Lives, distribution: Distribution, edges: Floats, tests: int) -> Goodness:
    records, levels = lives.exact, distribution.cumulative_hazard(edges)
    windows = records.windows if len(records.windows.ends) <= _MAX_WINDOWS else lives.condensed.windows
    seen = np.bincount(np.searchsorted(edges, records.failures.times) - 1, records.failures.weights, len(edges) - 1)
    endured = np.maximum(
        _accrued(records.exits, distribution, levels) - _accrued(records.entries, distribution, levels), 0
    )
    starts, ends = (distribution.cumulative_hazard(ages)[:, None] for ages in (windows.starts, windows.ends))
    within = np.clip(np.minimum(ends, levels[1:]) - np.maximum(starts, levels[:-1]), 0, 50)
    usable = within.sum(axis=1) > 0
    within, weights = within[usable], windows.weights[usable]

    def log_likelihood(factors: Floats) -> float:
        failing = weights @ np.log(-np.expm1(-(within @ factors)))
        return float(seen @ np.log(np.maximum(factors, 1e-300)) - endured @ factors + failing)

    def tallies(factors: Floats) -> tuple[Floats, Floats]:
        """By band, the failures and what the distribution expects of those at risk, with windows shared out."""
        if not len(weights):
            return seen.astype(float), endured
        accrued = within * factors
        reach = np.exp(accrued - np.cumsum(accrued, axis=1)) * (weights / -np.expm1(-accrued.sum(axis=1)))[:, None]
        failing = -(reach * np.expm1(-accrued)).sum(axis=0)
        outliving = (weights / np.expm1(accrued.sum(axis=1))) @ within
        return seen + failing, endured + np.maximum(failing / np.maximum(factors, 1e-300) - outliving, 0)

    factors = np.ones(len(seen))
    for _ in range(_MAX_EM_STEPS if len(weights) else 1):  # stopping early only makes the test more cautious
        observed, expected = tallies(factors)
        factors, before = np.minimum(observed / np.maximum(expected, 1e-300), 1e100), factors
        if (np.abs(factors - before) <= 1e-8 + 1e-4 * before).all():
            break
    deviance = 2 * (log_likelihood(factors) - log_likelihood(np.ones(len(seen))))
    p_value = min(tests * chi_squared_tail(deviance, len(seen) - 1), 1.0)
    is_poor = p_value < SIGNIFICANCE and deviance > _MIN_DEVIANCE_PER_FAILURE * lives.failures
    worst = int(np.argmax(observed * np.log(np.maximum(factors, 1e-300)) - observed + expected))
    high = float(edges[worst + 1]) if worst + 1 < len(seen) else None
    return Goodness(p_value, is_poor, float(edges[worst]), high, float(observed[worst]), float(expected[worst]))


def _accrued(ages: Tally, distribution: Distribution, levels: Floats) -> Floats:
    """By band, the hazard that units run through from new to these ages."""
    reached = distribution.cumulative_hazard(ages.times)
    return np.diff([ages.weights @ np.minimum(reached, level) for level in levels.tolist()])


def chi_squared_tail(value: float, degrees: int) -> float:
    """The upper tail, as a finite sum: scipy would take longer to import than a Weibull fit takes."""
    if not value > 0:
        return 1.0
    half = min(value, 1e6) / 2
    powers = (degrees / 2 - step for step in range(1, degrees // 2 + 1))
    terms = sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return terms + (math.erfc(math.sqrt(half)) if degrees % 2 else 0.0)


@dataclass(frozen=True, eq=False)
class SurvivalSteps:
    """The share still working of units that reached the age `start`. It steps down to `survival` at each of `ages`.

    `low` and `high` are its 95% interval there, which Turnbull's estimate does not have. `accrued` is the
    Nelson-Aalen cumulative hazard: for a repairable machine, the mean number of failures so far.
    """

    start: float
    end: float
    ages: Floats
    survival: Floats
    low: Floats
    high: Floats
    accrued: Floats
    method: str = "Kaplan-Meier"


def survival_steps(lives: Lives) -> SurvivalSteps:
    return turnbull(lives) if lives.found.any() else kaplan_meier(lives)


def kaplan_meier(lives: Lives) -> SurvivalSteps:
    """The product-limit estimate, with Greenwood's interval on the log-log scale.

    A unit is at risk after its entry and up to its exit. Records say nothing of ages before the first entry.
    """
    ages, failures = lives.exact.failures.times, lives.exact.failures.weights
    at_risk = _at_risk(lives, ages, np.searchsorted(ages, lives.time, "right"))
    survival = np.cumprod(np.maximum(1 - failures / at_risk, 0), dtype=float)
    with np.errstate(all="ignore"):
        error = np.sqrt(np.cumsum(failures / (at_risk * (at_risk - failures)))) / -np.log(survival)
        low, high = (np.where(survival > 0, survival ** np.exp(side * NORMAL_95 * error), 0.0) for side in (1, -1))
    return SurvivalSteps(*_span(lives), ages, survival, low, high, np.cumsum(failures / at_risk))


def recorded_practice(planned: Lives, *, leaves_none: bool) -> Practice:
    """The Kaplan-Meier estimate of the age at planned renewal, from lives that count such a renewal as their failure.

    The share that it leaves runs to failure; or, with `leaves_none`, is renewed at the oldest age watched.
    """
    ages, jobs = planned.exact.failures.times, planned.exact.failures.weights
    at_risk = _at_risk(planned, ages, np.searchsorted(ages, planned.time, "right"))
    with np.errstate(divide="ignore"):
        hazards = -np.log1p(-np.minimum(jobs / at_risk, 1))
    last = planned.time.max() if leaves_none else math.inf
    return Practice(np.append(ages, last), np.append(hazards, math.inf), np.append(jobs, 1.0))


def turnbull(lives: Lives) -> SurvivalSteps:
    """Turnbull's (1976) estimate, by EM on the chance of failing at each age at which a failure was seen or found.

    Each step shares a window's failures among the ages within it, and takes the product-limit estimate of that.
    It stops when no survival moves by 1e-7. Past 400 such ages, failures are moved up to the next of 400.
    """
    ages = np.unique(lives.time[lives.failed])
    ages = ages[np.unique(np.linspace(0, len(ages) - 1, min(len(ages), _MAX_TURNBULL_AGES)).round().astype(int))]
    size, failed = len(ages), lives.failed
    stops = np.searchsorted(ages, lives.time[failed]) + 1
    firsts = np.minimum(np.searchsorted(ages, lives.survived[failed], "right"), stops - 1)
    leaving = np.searchsorted(ages, lives.time, "right")
    leaving[failed] = size
    at_risk = _at_risk(lives, ages, leaving)  # before those that fail are taken off
    pairs, which = np.unique(firsts * (size + 1) + stops, return_inverse=True)
    (firsts, stops), weights = np.divmod(pairs, size + 1), np.bincount(which, lives.weights[failed])
    chances, survival = np.full(size, 1 / (size + 1)), np.zeros(size)
    for _ in range(_MAX_TURNBULL_STEPS):
        # Each chance is kept from 1, so that units that enter later still have a survival to be a share of.
        reaching = np.append(1, np.cumprod(1 - np.minimum(chances, 1 - 1e-6)))
        shares = weights / np.maximum(reaching[firsts] - reaching[stops], 1e-300)
        covering = np.cumsum((np.bincount(firsts, shares, size + 1) - np.bincount(stops, shares, size + 1))[:size])
        failures = np.maximum(covering, 0) * -np.diff(reaching)
        chances = failures / np.maximum(at_risk - np.cumsum(failures) + failures, np.maximum(failures, 1e-300))
        survival, before = np.cumprod(1 - chances), survival
        if np.abs(survival - before).max() < 1e-7:
            break
    unknown = np.full(size, math.nan)
    return SurvivalSteps(*_span(lives), ages, survival, unknown, unknown, np.cumsum(chances), "Turnbull")


def _at_risk(lives: Lives, ages: Floats, leaving: Ints) -> Floats:
    """The units watched at each age. `leaving` is the first of the ages at which each row no longer is."""
    entry = np.minimum(lives.entry, np.nextafter(lives.time, 0))  # a unit that fails on entry was at risk
    if lives.machine is not None:  # but only once, however often it failed then
        order = np.lexsort((lives.entry, lives.time, lives.machine))
        again = order[same_as_before(order, lives.machine, lives.time)]
        entry[again] = lives.time[again]
    joining, size = np.searchsorted(ages, entry, "right"), len(ages) + 1
    changes = np.bincount(joining, lives.weights, size) - np.bincount(np.maximum(leaving, joining), lives.weights, size)
    return np.cumsum(changes[:-1], dtype=float)


def _span(lives: Lives) -> tuple[float, float]:
    return float(lives.entry.min()), float(lives.time.max())


def laplace_trend(lives: Lives) -> Trend | None:
    """U = sum(t - T/2) / sqrt(sum(T**2 / 12)) over the failures, where T is the time that its machine was watched.

    At a steady rate, which may differ by machine, each failure is uniform over T. A failure that ends the watch
    only marks T. Gaps in the watch are cut out, and a failure found later is put in the middle of its window.
    None unless the rows are histories with some failure to test.
    """
    if lives.machine is None:
        return None
    ordered = lives[np.lexsort((lives.entry, lives.time, lives.machine))]
    assert ordered.machine is not None
    is_last = last_of_each(ordered.machine)
    machine: Ints = np.cumsum(is_last) - is_last
    watched = np.cumsum(ordered.time - ordered.entry)
    watched -= np.append(0.0, watched[is_last])[machine]
    totals = watched[is_last][machine]
    weights = np.where(ordered.failed & ~is_last, ordered.weights, 0.0)
    variance = float(weights @ totals**2) / 12
    if not variance > 0:
        return None
    statistic = float(weights @ (watched - (ordered.time - ordered.survived) / 2 - totals / 2)) / math.sqrt(variance)
    p_value = math.erfc(abs(statistic) / math.sqrt(2))
    return Trend(statistic, p_value, "none" if p_value >= 0.05 else "rising" if statistic > 0 else "falling")
