"""Lives as arrays, and their likelihood under a distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.inputs.table import Rows
from maintopt.numerics.distributions import Distribution
from maintopt.records.common import same_as_before
from maintopt.records.tally import Tally, exact_tally, gauss_tally

_WINDOW_BINS = 48


@dataclass(frozen=True, eq=False)
class Windows:
    """So many failures, each known only to lie after `starts` and no later than `ends`."""

    starts: Floats
    ends: Floats
    weights: Floats

    @classmethod
    def tallied(cls, starts: Floats, ends: Floats, weights: Floats) -> Windows:
        pairs, which = np.unique(starts + 1j * ends, return_inverse=True)
        return cls(pairs.real.copy(), pairs.imag.copy(), np.bincount(which, weights, len(pairs)).astype(float))

    def binned(self) -> Windows:
        """The windows with like ones merged at their mean. That is close enough to start a search from."""
        if len(self.ends) <= _WINDOW_BINS**2:
            return self
        logs = np.log(self.ends)
        by_end = (_WINDOW_BINS * (logs - logs.min()) / (np.ptp(logs) or 1)).astype(int)
        by_start = np.ceil(_WINDOW_BINS * self.starts / self.ends).astype(int)
        which = np.unique(by_end * (_WINDOW_BINS + 1) + by_start, return_inverse=True)[1]
        weights = np.bincount(which, self.weights).astype(float)
        starts, ends = (np.bincount(which, self.weights * ages) / weights for ages in (self.starts, self.ends))
        return Windows(starts, ends, weights)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The sum of log hazards at failures, less the hazard that each unit ran through while it was known to work,
    plus the log of the chance of failing within each window. Meeker and Escobar (1998), 2.4 and 11.6.
    """

    failures: Tally
    exits: Tally
    entries: Tally
    windows: Windows

    def __call__(self, distribution: Distribution) -> float:
        with np.errstate(all="ignore"):
            reached = self.exits.weights @ distribution.cumulative_hazard(self.exits.times)
            endured = reached - self.entries.weights @ distribution.cumulative_hazard(self.entries.times)
            total = self.failures.weights @ distribution.log_hazard(self.failures.times) - endured
            if len((windows := self.windows).ends):
                accrued = distribution.hazard_between(windows.starts, windows.ends - windows.starts)
                total += windows.weights @ np.log(-np.expm1(-accrued))
        # A distribution that puts the entries impossibly far into its tail leaves only rounding in the difference.
        return float(total) if np.isfinite(total) and endured >= 1e-9 * reached else -np.inf


@dataclass(frozen=True, eq=False)
class Lives:
    """Each row was watched from the age `entry` to the age `time`, at which it had `failed` or was still running.

    The optional arrays are by row too.
    """

    time: Floats
    failed: Mask
    entry: Floats
    rows: Rows
    count: Floats | None = None  # how many units the row stands for
    last_good: Floats | None = None  # below `time` for a failure that was found later; otherwise equal to it
    mode: Ints | None = None  # the position of each failure's mode among the distribution's
    machine: Ints | None = None  # rows with one number are one repairable machine's history
    added: int = 0  # how many of the last rows `with_failures` has made

    @classmethod
    def of(cls, time: Floats, failed: Mask, rows: Rows) -> Lives:
        """Single units, each watched from new."""
        return cls(time, failed, np.zeros(len(time)), rows)

    def __getitem__(self, chosen: Ints) -> Lives:
        count, last_good = (None if each is None else each[chosen] for each in (self.count, self.last_good))
        mode, machine = (None if each is None else each[chosen] for each in (self.mode, self.machine))
        ages = self.time[chosen], self.failed[chosen], self.entry[chosen]
        return Lives(*ages, self.rows[chosen], count, last_good, mode, machine)

    def with_failures(self, failures: Floats) -> Lives:
        """Histories in which each failed row is of so many `failures`. All but one go into a row that takes no time."""
        more = np.flatnonzero(self.failed & (failures > 1))
        lives = self[np.append(np.arange(len(self.time)), more)]
        count, entry = np.append(np.ones(len(self.time)), failures[more] - 1), np.append(self.entry, self.time[more])
        return replace(lives, count=count, entry=entry, added=len(more))

    @property
    def weights(self) -> Floats:
        return np.broadcast_to(1.0, len(self.time)) if self.count is None else self.count

    @property
    def survived(self) -> Floats:
        """The age up to which each row is known to have worked."""
        return self.time if self.last_good is None else self.last_good

    @cached_property
    def found(self) -> Mask:
        """The failures whose age is known only to within a window."""
        return self.survived < self.time

    @cached_property
    def failures(self) -> int:
        return self._units(self.failed)

    @property
    def counts(self) -> dict[str, int]:
        counts = {
            "rows": len(self.time) - self.added,
            "failures": self.failures,
            "still_running": self._units(~self.failed),
            "late_entries": self._units(self.entry > 0),
        }
        if self.machine is not None:
            youngest = np.lexsort((self.entry, self.machine))
            firsts = youngest[~same_as_before(youngest, self.machine)]
            counts |= {"late_entries": self._units(firsts[self.entry[firsts] > 0]), "machines": self._units(firsts)}
        elif self.count is not None:
            counts["units"] = round(self.count.sum())
        return counts | ({"failures_found_later": self._units(self.found)} if self.found.any() else {})

    def of_mode(self, mode: int) -> Lives:
        """The lives as one mode sees them: the others' failures only end the watch, halfway if in a window."""
        own = self.failed & (self.mode == mode)
        time = np.where(own, self.time, (self.survived + self.time) / 2)
        last_good = None if self.last_good is None else np.where(own, self.last_good, time)
        return replace(self, time=time, failed=own, last_good=last_good, mode=None)

    @cached_property
    def exact(self) -> Likelihood:
        survived, found = self.survived, self.found
        watched = survived > self.entry
        return Likelihood(
            self.tally(self.time, self.failed & ~found),
            self.tally(survived, watched),
            self.tally(self.entry, watched & (self.entry > 0)),
            Windows.tallied(survived[found], self.time[found], self.weights[found]),
        )

    @cached_property
    def condensed(self) -> Likelihood:
        exact = self.exact
        failures, exits, entries = map(gauss_tally, (exact.failures, exact.exits, exact.entries))
        return Likelihood(failures, exits, entries, exact.windows.binned())

    def tally(self, ages: Floats, chosen: Mask) -> Tally:
        return exact_tally(ages[chosen], None if self.count is None else self.count[chosen])

    def _units(self, chosen: Mask | Ints) -> int:
        return round(self.weights[chosen].sum())
