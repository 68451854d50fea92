"""Readings in any order, joined into paths: a unit's levels from its first reading, or from work, to the next work."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Problem
from maintopt.records.rows import Rows, same_as_before


@dataclass(frozen=True, eq=False)
class Readings:
    """At `time`, `unit` was found with `wear` and left with `after`. Wear is the level, signed so that it grows.

    `wear` is NaN where work was done without a reading.
    """

    unit: Ints
    time: Floats
    wear: Floats
    after: Floats
    rows: Rows


@dataclass(frozen=True, eq=False)
class Paths:
    """Points in order of unit and time. Each is a reading or what work left, and a path starts wherever `starts`."""

    unit: Ints
    time: Floats
    wear: Floats
    starts: Mask
    row: Ints  # among the readings
    rows: Rows
    counts: dict[str, int]
    warnings: tuple[Problem, ...]

    @cached_property
    def later(self) -> Ints:
        """The points at which a change ends."""
        return np.flatnonzero(~self.starts)

    @cached_property
    def lengths(self) -> Floats:
        return self.time[self.later] - self.time[self.later - 1]

    @cached_property
    def changes(self) -> Floats:
        return self.wear[self.later] - self.wear[self.later - 1]

    @cached_property
    def first(self) -> Ints:
        """For each point, the first of its path."""
        return np.maximum.accumulate(np.where(self.starts, np.arange(len(self.starts)), 0))

    @cached_property
    def impossible(self) -> Mask:
        """The changes that wear alone cannot make."""
        return (self.changes <= 0) | (self.lengths == 0)

    @cached_property
    def setbacks(self) -> Floats:
        """For each point, how far it lies short of the most wear read before on its path."""
        lifted = self.wear + np.cumsum(self.starts) * (2 * np.ptp(self.wear))
        return np.maximum.accumulate(lifted) - lifted


def join_readings(readings: Readings) -> Paths:
    unit, time, wear, after = readings.unit, readings.time, readings.wear, readings.after
    order: Ints = np.lexsort((time, unit))
    if (tied := same_as_before(order, unit, time)).any():
        order = _order_simultaneous(order, np.cumsum(~tied) - 1, wear[order], after[order])
    repeated = same_as_before(order, unit, time, wear, after)
    # A row that only repeats what work has just left is no new reading either.
    repeated[1:] |= tied[1:] & (wear[order[1:]] == after[order[:-1]]) & (wear == after)[order[1:]]
    copies, order = order[repeated], order[~repeated]
    repaired = (after != wear)[order]
    points = np.repeat(order, 1 + repaired)
    is_after = same_as_before(points, np.arange(len(unit)))
    starts = is_after | ~same_as_before(points, unit)
    is_read, units = is_after | ~np.isnan(wear[points]), int((starts & ~is_after).sum())
    points, is_after, starts = points[is_read], is_after[is_read], starts[is_read]
    counts = {
        "rows": len(unit),
        "units": units,
        "changes": int((~starts).sum()),
        "repeats": len(copies),
        "repairs": int(repaired.sum()),
    }
    warnings = []
    if len(rows := readings.rows[copies]):
        warnings.append(Problem(rows.place, f"a reading is recorded twice ({rows}), and is counted once."))
    if len(rows := readings.rows[order[np.bincount(unit[order])[unit[order]] == 1]]):
        message = f"a unit with only one reading ({rows}) says nothing about wear. If it has others, check its `id`."
        warnings.append(Problem(rows.place, message))
    levels = np.where(is_after, after[points], wear[points])
    return Paths(unit[points], time[points], levels, starts, points, readings.rows[points], counts, tuple(warnings))


def _order_simultaneous(order: Ints, visit: Ints, wear: Floats, after: Floats) -> Ints:
    """Within one visit, a reading comes after the work if it is nearer to what the work left than to the most worn."""
    is_work = wear != after
    found, left = np.fmax.reduceat(wear, np.flatnonzero(np.diff(visit, prepend=-1))), np.full(visit[-1] + 1, np.nan)
    left[visit[is_work]] = after[is_work]
    phase = np.where(is_work, 1, np.where(np.abs(wear - left[visit]) <= np.abs(wear - found[visit]), 2, 0))
    return order[np.lexsort((after, wear, np.where(phase == 2, np.abs(wear - left[visit]), 0), phase, visit))]
