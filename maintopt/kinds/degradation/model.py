"""One unit whose measured level wears towards failure as a gamma process, and the rules by which it can be kept.

In this package, wear is a share of the way from `new` (0) to `failed` (1), so no result depends on the level's unit.
It is on the scale's curve, where it is a gamma process, unless it is called straight.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.numerics.gamma_process import Curve, GammaProcess
from maintopt.records.evidence import Scale

MAX_TRIED_WHOLE = 40  # intervals
REPLACE = 0.0  # where an interval would stand


@dataclass(frozen=True)
class InspectionRule:
    """A unit found with wear from `starts[i]` up to the next start gets `intervals[i]`, or is replaced.

    The first start is 0, and the first interval is that of a new unit. An infinite interval is never. A `blind` rule
    has one interval, after which the unit is replaced unseen, so no inspection is paid for.
    """

    starts: tuple[float, ...]
    intervals: tuple[float, ...]
    blind: bool = False

    @classmethod
    def fixed(cls, interval: float, limit: float = 1.0) -> InspectionRule:
        if limit >= 1 or math.isinf(interval):
            return cls((0.0,), (interval,))
        return cls((0.0, limit), (interval, REPLACE))

    @classmethod
    def by_age(cls, age: float) -> InspectionRule:
        return cls((0.0, 0.0), (age, REPLACE), blind=True) if math.isfinite(age) else cls.fixed(age)

    @property
    def ends(self) -> tuple[float, ...]:
        return (*self.starts[1:], 1.0)

    @property
    def inspects(self) -> bool:
        return not self.blind and math.isfinite(self.intervals[0])

    @property
    def limit(self) -> float | None:
        """The least wear at which a unit that is inspected is replaced."""
        return self.starts[self.intervals.index(REPLACE)] if REPLACE in self.intervals and not self.blind else None

    def at(self, wear: Floats) -> Floats:
        """The interval for each finding. A failed unit is replaced, and one better than new counts as new."""
        bands = np.searchsorted(self.starts[1:], wear, side="right")
        return np.where(wear < 1, np.array(self.intervals)[bands], REPLACE)

    def moved(self, before: Curve, after: Curve) -> InspectionRule:
        """The rule that acts at the same levels, where the wear has another curve."""
        if before == after:
            return self
        return replace(self, starts=tuple(after.bent(before.straight(np.array(self.starts))).tolist()))


@dataclass(frozen=True)
class HalfLife:
    """Piping practice: inspect after half the life left at the greater of two rates, or after `cap` if sooner."""

    cap: float

    def wait(self, margin: Floats, long_term: Floats, short_term: Floats, shortest: float = -math.inf) -> Floats:
        """The time to the next inspection; REPLACE where half the life is below the `shortest` interval."""
        with np.errstate(over="ignore"):
            half = np.maximum(margin, 0) / np.maximum(np.fmax(long_term, short_term), 1e-300) / 2
        return np.where(half < shortest, REPLACE, np.minimum(half, self.cap))


# One rule for all rates, or a rule for each of some normal scores of log r.
Policy: TypeAlias = InspectionRule | dict[float, InspectionRule]


def rule_at(policy: Policy, score: float) -> InspectionRule:
    return policy[min(policy, key=lambda each: abs(each - score))] if isinstance(policy, dict) else policy


def rate_weights(scores: Sequence[float] | Floats) -> Floats:
    """The share of locations that each of some evenly spaced scores stands for."""
    density = np.exp((np.square(scores).min() - np.square(scores)) / 2)
    return density / density.sum()


@dataclass(frozen=True, eq=False)
class Intervals:
    """The finite intervals on offer in order, or the two ends of a `continuous` range; and whether `never` is."""

    values: Floats
    continuous: bool = False
    never: bool = False

    @property
    def is_searched(self) -> bool:
        """There are too many to try them all."""
        return self.continuous or len(self.values) > MAX_TRIED_WHOLE

    def offers(self, intervals: Floats) -> Mask:
        if self.continuous:
            return (self.values[0] <= intervals) & (intervals <= self.values[-1])
        return np.isin(intervals, self.values) | (np.isinf(intervals) & self.never)


@dataclass(frozen=True, eq=False, kw_only=True)
class DegradationModel:
    """`wear` is in the level's unit, at the median rate. A discount rate of 0 means the average criterion.

    `spread` is the sd of the logarithm of the locations' rates. No interval may fail with more than `max_chance`.
    """

    scale: Scale
    wear: GammaProcess
    intervals: Intervals
    inspection_cost: float
    preventive_cost: float
    failure_cost: float
    hidden: bool = False
    downtime_cost_rate: float = 0.0
    discount_rate: float = 0.0
    reading_error: float = 0.0
    spread: float = 0.0
    max_chance: float = 1.0
    baselines: tuple[tuple[str, InspectionRule | HalfLife], ...] = ()
    must_inspect: bool = False

    @property
    def process(self) -> GammaProcess:
        """The wear as a share of the way to failure."""
        return GammaProcess(self.wear.mean / self.scale.span, self.wear.sd / self.scale.span)

    @property
    def error(self) -> float:
        """That of a reading, as a share of the straight way to failure."""
        return self.reading_error / self.scale.span

    @property
    def has_plain_optimum(self) -> bool:
        """Readings are exact and nothing is barred, so policy iteration alone finds the best bands."""
        return not self.reading_error and self.max_chance == 1

    def scores(self, step: float) -> Floats:
        """Normal scores of log r. Fast locations cost the most, so they reach further on that side."""
        return np.arange(-4, 4 + math.ceil(self.spread) + step / 2, step, dtype=float) if self.spread else np.zeros(1)

    def at_score(self, score: float) -> DegradationModel:
        return self.paced(math.exp(self.spread * score)) if self.spread else self

    def paced(self, rate: float) -> DegradationModel:
        """The model of a location that is known to have this relative rate."""
        return replace(self, wear=self.wear.paced(rate), spread=0.0)

    @cached_property
    def mean_life(self) -> float:
        return float(self.process.time_within(np.ones(1), np.array([math.inf]))[0, 0])

    @cached_property
    def longest_life(self) -> float:
        """All but 1e-12 of units have failed by then."""
        return float(self.process.life_window(np.ones(1))[1][0])

    @property
    def never_ends(self) -> bool:
        """Without inspection the unit lies failed for ever, and the long run is nothing but that."""
        return self.hidden and not self.discount_rate

    def objective(self, rate: float) -> float:
        """From the level cost per time unit that is worth the same."""
        return rate / self.discount_rate if self.discount_rate else rate


@dataclass(frozen=True, eq=False)
class Optimum:
    """`rate` is the cost of `policy` per time unit. It and the least possible are within `error` of that figure."""

    rule: InspectionRule
    rate: float
    error: float
    long_run: Floats
    cells: int
    rough_cells: int  # the coarsest grid from which on every answer was within ROUGH_TOLERANCE
    iterations: int = 0
    by_rate: dict[float, InspectionRule] = field(default_factory=dict)  # with a spread; `rule` is for the score 0

    @property
    def policy(self) -> Policy:
        return self.by_rate or self.rule
