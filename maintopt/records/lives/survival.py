"""The share of units still working at each age, estimated without a law."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.numerics.maximum import NORMAL_95
from maintopt.records.lives.lives import Lives

_MAX_TURNBULL_AGES = 400
_MAX_EM_STEPS = 5000


@dataclass(frozen=True, eq=False)
class SurvivalSteps:
    """The estimate for units that reached the age `start`. It steps down to `survival` at each of `ages`.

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
    for _ in range(_MAX_EM_STEPS):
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
    joining, size = np.searchsorted(ages, entry, "right"), len(ages) + 1
    changes = np.bincount(joining, lives.weights, size) - np.bincount(np.maximum(leaving, joining), lives.weights, size)
    return np.cumsum(changes[:-1], dtype=float)


def _span(lives: Lives) -> tuple[float, float]:
    return float(lives.entry.min()), float(lives.time.max())
