"""From orders to jobs, and from jobs to lives."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.estimate import Estimate
from maintopt.numerics.maximum import NORMAL_95


@dataclass(frozen=True, eq=False)
class Jobs:
    """In order of unit and day. Each leaves its unit as new."""

    unit: Ints
    day: Floats
    is_corrective: Mask
    cost: Floats  # NaN where no order of the job has one
    row: Ints  # of its last order

    @classmethod
    def of(cls, unit: Ints, day: Floats, is_corrective: Mask, cost: Floats) -> Jobs:
        """A unit's orders of one day are one job: corrective if any is, at the sum of their costs."""
        order = np.lexsort((day, unit))
        unit, day, cost = unit[order], day[order], cost[order]
        firsts = np.flatnonzero(np.append(True, (np.diff(unit) != 0) | (np.diff(day) != 0)))
        is_priced = np.logical_or.reduceat(~np.isnan(cost), firsts)
        total = np.where(is_priced, np.add.reduceat(np.nan_to_num(cost), firsts), math.nan)
        last_rows = order[np.append(firsts[1:], len(order)) - 1]
        return cls(unit[firsts], day[firsts], np.logical_or.reduceat(is_corrective[order], firsts), total, last_rows)

    @property
    def is_last(self) -> Mask:
        return np.append(np.diff(self.unit) != 0, True)

    def lives(self, today: float) -> tuple[Floats, Mask, Ints]:
        """For the life that each job starts: its length, whether it ends in a failure, and the row that ends it."""
        is_last = self.is_last
        length = np.where(is_last, today, np.roll(self.day, -1)) - self.day
        return length, np.roll(self.is_corrective, -1) & ~is_last, np.where(is_last, self.row, np.roll(self.row, -1))


@dataclass(frozen=True)
class MeanCost:
    mean: float
    standard_error: float
    jobs: int

    @classmethod
    def of(cls, costs: Floats) -> MeanCost:
        """One job says nothing of the spread, which is then taken to equal its cost."""
        spread = float(costs.std(ddof=1)) if len(costs) > 1 else abs(float(costs[0]))
        return cls(float(costs.mean()), spread / math.sqrt(len(costs)), len(costs))

    def at(self, deviate: float) -> float:
        """So many standard errors away on the log scale, since costs are skewed and cannot fall below 0."""
        return self.mean * math.exp(min(deviate * self.standard_error / self.mean, 50)) if self.mean > 0 else self.mean

    def estimate(self, name: str) -> Estimate:
        return Estimate(name, self.mean, self.at(-NORMAL_95), self.at(NORMAL_95))
