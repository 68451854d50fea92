"""One unit whose measured level wears towards failure as a gamma process, and the rules by which it can be kept.

In this package, wear is a share of the way from `new` (0) to `failed` (1), so no result depends on the level's unit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.numerics.gamma_process import GammaProcess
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
    """`wear` is in the level's unit. A discount rate of 0 means the average criterion."""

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
    baselines: tuple[tuple[str, InspectionRule], ...] = ()
    must_inspect: bool = False

    @property
    def process(self) -> GammaProcess:
        """The wear as a share of the way to failure."""
        return GammaProcess(self.wear.mean / self.scale.span, self.wear.sd / self.scale.span)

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
    """`rate` is the cost of `rule` per time unit. Both it and the least possible are within `error` of that figure."""

    rule: InspectionRule
    rate: float
    error: float
    long_run: Floats
    cells: int
    rough_cells: int  # the coarsest grid from which on every answer was within ROUGH_TOLERANCE
    iterations: int = 0
