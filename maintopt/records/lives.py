"""Lives as arrays, and their likelihood under a distribution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.inputs.table import Rows
from maintopt.numerics.distributions import Distribution, cumulative_hazards
from maintopt.numerics.mle import Maximum, is_clear_maximum
from maintopt.records.clock import Clock
from maintopt.records.common import same_as_before
from maintopt.records.evidence import Span
from maintopt.records.tally import Tally, exact_tally, gauss_tally

_WINDOW_BINS = 48
_OLDEST_COUNTED = 10  # the reach is the age of this many lives, or of a quarter of them
_MAX_SHAPE_STEPS = 40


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

    @np.errstate(all="ignore")
    def weibull_maximum(self, age: float) -> Maximum | None:
        """The Weibull law's maximum, in the coordinates log(shape) and shape * log(scale / age); None if in doubt.

        Without windows, the best scale for a shape has a closed form, and what is left is concave in the shape. So
        Newton's method with exact derivatives takes a few sums, where the general search takes hundreds.
        """
        if len(self.windows.ends):
            return None
        logs = np.log(np.append(self.exits.times, self.entries.times) / age)
        moments = np.append(self.exits.weights, -self.entries.weights) * np.array([logs**0, logs, logs**2])
        count, failed = self.failures.weights.sum(), self.failures.weights @ np.log(self.failures.times / age)
        shape = 1.0
        for _ in range(_MAX_SHAPE_STEPS):
            total, first, second = moments @ np.exp(shape * logs)
            mean, square = first / total, second / total
            step = (1 / shape + failed / count - mean) / (1 / shape**2 + square - mean**2)
            if abs(step) < 1e-11 * shape:
                position = np.log(total / count)
                value = count * (np.log(shape / age) - position - 1) + (shape - 1) * failed
                information = count * np.array([[1 + shape**2 * square, -shape * mean], [-shape * mean, 1]])
                if np.isfinite(value) and is_clear_maximum(information, value):
                    return Maximum(np.array([np.log(shape), position]), float(value), information, np.zeros(2, bool))
                break
            shape = min(max(shape + step, shape / 3), 3 * shape)
        return None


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
    position: Ints | None = None  # among the lives as they were read, by which a `Timeline` goes
    added: int = 0  # how many of the last rows `with_failures` has made

    def __getitem__(self, chosen: Ints | Mask) -> Lives:
        count, last_good = (None if each is None else each[chosen] for each in (self.count, self.last_good))
        labels = self.mode, self.machine, self.position
        mode, machine, position = (None if each is None else each[chosen] for each in labels)
        ages = self.time[chosen], self.failed[chosen], self.entry[chosen]
        return Lives(*ages, self.rows[chosen], count, last_good, mode, machine, position)

    def split(self, ages: Floats) -> tuple[Lives, Lives]:
        """What was watched before these ages, and from them on. A failure whose window holds the age comes after."""
        goes_on = self.time >= ages
        ages = np.where(goes_on, np.minimum(ages, self.survived), self.time)
        last_good = None if self.last_good is None else np.minimum(self.last_good, ages)
        before = replace(self, time=ages, failed=self.failed & ~goes_on, last_good=last_good)
        after = replace(self, entry=np.maximum(self.entry, ages))
        return before[~goes_on | (ages > self.entry)], after[goes_on & (self.failed | (self.time > after.entry))]

    def with_failures(self, failures: Floats) -> Lives:
        """Histories in which each failed row is of so many `failures`. All but one go into a row that takes no time."""
        more = np.flatnonzero(self.failed & (failures > 1))
        lives = self[np.append(np.arange(len(self.time)), more)]
        count, entry = np.append(np.ones(len(self.time)), failures[more] - 1), np.append(self.entry, self.time[more])
        return replace(lives, count=count, entry=entry, added=len(more))

    @cached_property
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

    @property
    def ends(self) -> Floats:
        """The age at which each row's watch ended, with a failure that was found later in the middle of its window."""
        return (self.survived + self.time) / 2

    @cached_property
    def reach(self) -> float:
        """The age up to which enough lives were seen. A repaired machine's life is its whole history."""
        ends = self.ends
        order = np.argsort(-ends, kind="stable")
        if self.machine is not None:
            order = order[np.sort(np.unique(self.machine[order], return_index=True)[1])]
        counts = np.cumsum(self.weights[order])
        return float(ends[order[np.searchsorted(counts, min(_OLDEST_COUNTED, math.ceil(counts[-1] / 4)))]])

    def expected_failures(self, distributions: Sequence[Distribution]) -> Floats:
        """For each distribution, the hazard that the units ran through while they were watched."""
        is_watched = self.ends > self.entry
        exits, entries = self.tally(self.ends, is_watched), self.tally(self.entry, is_watched & (self.entry > 0))
        reached, entered = (
            cumulative_hazards(distributions, each.times) @ each.weights for each in map(gauss_tally, (exits, entries))
        )
        # A wild draw may overflow at both ends.
        return np.asarray(reached - np.where(np.isinf(reached), 0.0, entered))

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
        time = np.where(own, self.time, self.ends)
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


@dataclass(frozen=True, eq=False)
class Timeline:
    """When each life `began`, by its position, within the `span` of its records."""

    span: Span
    began: Floats
    clock: Clock | None = None  # by position, where ages are running time

    def split(self, lives: Lives, moment: float) -> tuple[Lives, Lives]:
        """What was watched before a moment, and from it on."""
        began = self.began[lives.position]
        if self.clock is None or lives.position is None:
            return lives.split(self.span.scale * (moment - began))
        # An idle unit has the same age on both sides of the moment, but one that began later was not watched before.
        return lives.split(np.where(began < moment, self.clock[lives.position].between(began, moment), -1.0))
