"""Records of lives: their likelihood under a law, and the Kaplan-Meier estimate that needs no law."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.laws import Law
from maintopt.numerics.maximum import NORMAL_95
from maintopt.records.condense import Tally, exact_tally, gauss_tally
from maintopt.records.lives.result import SurvivalSteps
from maintopt.records.rows import Rows


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The sum of log hazards at failures, less the hazard that each unit ran through from entry to exit."""

    failures: Tally
    exits: Tally
    entries: Tally

    def __call__(self, law: Law) -> float:
        with np.errstate(all="ignore"):
            reached = self.exits.weights @ law.cumulative_hazard(self.exits.times)
            endured = reached - self.entries.weights @ law.cumulative_hazard(self.entries.times)
            total = self.failures.weights @ law.log_hazard(self.failures.times) - endured
        # A law that puts the entries impossibly far into its tail leaves only rounding in the difference.
        return float(total) if np.isfinite(total) and endured >= 1e-9 * reached else -np.inf


@dataclass(frozen=True, eq=False)
class Lives:
    """Each unit was watched from the age `entry` to the age `time`, at which it `failed` or was still running."""

    time: Floats
    failed: Mask
    entry: Floats
    rows: Rows

    def __getitem__(self, chosen: Ints) -> Lives:
        return Lives(self.time[chosen], self.failed[chosen], self.entry[chosen], self.rows[chosen])

    @property
    def counts(self) -> dict[str, int]:
        failures = int(self.failed.sum())
        return {
            "rows": len(self.time),
            "failures": failures,
            "still_running": len(self.time) - failures,
            "late_entries": int(np.count_nonzero(self.entry)),
        }

    @cached_property
    def exact(self) -> Likelihood:
        watched = self.time > self.entry
        parts = self.time[self.failed], self.time[watched], self.entry[watched & (self.entry > 0)]
        return Likelihood(*map(exact_tally, parts))

    @cached_property
    def condensed(self) -> Likelihood:
        return Likelihood(*map(gauss_tally, (self.exact.failures, self.exact.exits, self.exact.entries)))


def kaplan_meier(lives: Lives) -> SurvivalSteps:
    """The product-limit estimate, with Greenwood's interval on the log-log scale.

    A unit is at risk after its entry and up to its exit. Records say nothing of ages before the first entry.
    """
    entry = np.minimum(lives.entry, np.nextafter(lives.time, 0))  # a unit that fails on entry was at risk
    ages, failures = lives.exact.failures.times, lives.exact.failures.weights
    at_risk = np.searchsorted(np.sort(entry), ages) - np.searchsorted(np.sort(lives.time), ages)
    survival = np.cumprod(1 - failures / at_risk)
    with np.errstate(all="ignore"):
        error = np.sqrt(np.cumsum(failures / (at_risk * (at_risk - failures)))) / -np.log(survival)
        low, high = (np.where(survival > 0, survival ** np.exp(side * NORMAL_95 * error), 0.0) for side in (1, -1))
    return SurvivalSteps(float(lives.entry.min()), float(lives.time.max()), ages, survival, low, high)
