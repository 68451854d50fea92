"""The optimum of a small inspection model at many points at once, by the batch solver of `mdp`.

A continuous range is searched as in `continuous`, with the same bound. Points that are not settled are marked so.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.options import SolveOptions
from maintopt.kinds.inspection.intervals import search_intervals
from maintopt.kinds.inspection.rows import Rows, accuracy, grid_rows, paired_rows, totals
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.mdp.model import ProcessBatch
from maintopt.mdp.solvers.batch import BatchOptimum, solve_together
from maintopt.numerics.sparse import starts_of

_MAX_REFINEMENTS = 12


@dataclass(frozen=True, eq=False)
class StackOptimum:
    found: BatchOptimum
    offers: Ints  # by point and state, as are the intervals
    intervals: Floats


@dataclass(frozen=True, eq=False)
class StackSolver:
    stack: AssetStack
    start: Floats  # by point and state
    options: SolveOptions

    def optimum(self, intervals: Floats) -> StackOptimum:
        """`intervals` has a row for each point, or one for all."""
        best = self.among(grid_rows(self.stack, intervals))
        return self._over_range(best, intervals[:, [0, -1]]) if self.stack.asset.continuous else best

    def among(self, rows: Rows) -> StackOptimum:
        """The rows are in order of their offers, and every state has one."""
        asset, points = self.stack.asset, len(self.start)

        def point_last(numbers: Floats) -> Floats:
            return np.moveaxis(np.broadcast_to(numbers, (points, *numbers.shape[1:])), 0, -1).copy()

        batch = ProcessBatch(
            states=asset.states,
            options=(),
            first_row=starts_of(np.bincount(asset.offers.states[rows.offers])),
            option_of=rows.offers,
            kernel=point_last(rows.kernel),
            transitions=point_last(rows.transitions),
            **{name: point_last(amount) for name, amount in totals(self.stack, rows.offers, rows.amounts)[0].items()},
            criterion=asset.criterion,
            start=self.start.T,
            terminal=np.zeros(self.start.T.shape),
            accuracy=accuracy(len(asset.states), len(asset.intervals)),
        )
        found = solve_together(batch, self.options.tolerance, self.options.max_iterations)
        intervals = np.broadcast_to(rows.intervals, (points, len(rows.offers)))
        return StackOptimum(found, rows.offers[found.rows.T], np.take_along_axis(intervals, found.rows.T, axis=1))

    def _over_range(self, best: StackOptimum, ends: Floats) -> StackOptimum:
        """Each offer keeps four intervals: the two ends of the range, that in use, and the latest found."""
        count = len(self.stack.asset.offers.states)
        offered = np.empty((len(self.start), count, 4))
        offered[..., :3], offered[..., 3] = ends[:, :1, None], ends[:, 1:]
        for left in reversed(range(_MAX_REFINEMENTS)):
            found = best.found
            with np.errstate(invalid="ignore"):  # a point that is not settled may be NaN throughout
                search = search_intervals(self.stack, ends, found.gain, found.bias.T)
            is_fresh = np.isfinite(search.intervals) & (search.intervals != offered[..., 2]) & found.solved[:, None]
            if not (left and is_fresh.any()):
                break
            np.put_along_axis(offered[..., 1], best.offers, best.intervals, axis=1)
            offered[..., 2] = np.where(is_fresh, search.intervals, offered[..., 2])
            best = self.among(paired_rows(self.stack, np.arange(count).repeat(4), offered.reshape(len(offered), -1)))
        bound = found.error_bound + search.shortfall
        solved = found.solved & (bound <= self.options.tolerance * (np.abs(found.objective) - bound))
        return replace(best, found=replace(found, error_bound=bound, solved=solved))
