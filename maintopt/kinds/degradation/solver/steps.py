"""What one interval brings, from any wear; and the same on a grid of levels, with where it leaves the unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.kinds.degradation.model import DegradationModel
from maintopt.numerics.gamma_process import present_length

# The expected, discounted amounts that a step or a cycle is made of.
TIME, INSPECTIONS, FAILURES, DOWNTIME, REPLACEMENTS = range(5)
FAILED_FOR_GOOD = np.array([1.0, 0, 0, 1, 0])

# Close to failure, values move with the logarithm of the margin. A last node this share of a cell short of failure
# gives a logarithm its true mean over that cell.
_LAST_MARGIN = float(np.exp(-2))


def prices(model: DegradationModel) -> Floats:
    return np.array([0, model.inspection_cost, model.failure_cost, model.downtime_cost_rate, model.preventive_cost])


def one_step(model: DegradationModel, intervals: Floats, margins: Floats) -> tuple[Floats, Floats]:
    """The first four amounts by interval and margin, up to the next inspection; and the chance of failing by then."""
    process, rate, times = model.process, model.discount_rate, intervals[:, None]
    surviving, failing = process.chances(_finite(model, times), margins)
    length, factor = present_length(times, rate), _discount(times, rate)
    # These brackets are exact, and restore the precision of an interval that is tiny beside the life.
    bounded = np.where(np.isfinite(length), length, 0.0)
    running = np.clip(process.time_within(margins, intervals, rate), bounded * surviving, length)
    if model.hidden:
        downtime = np.minimum(length - running, length * failing)
        return np.array(np.broadcast_arrays(length, factor, factor * failing, downtime)), failing
    failures = np.clip(1 - rate * running - factor * surviving, factor * failing, failing)
    return np.array([running, factor * surviving, failures, np.zeros_like(running)]), failing


def _finite(model: DegradationModel, times: Floats) -> Floats:
    """For the chances of failure, any time past twice the longest life is as good as that."""
    return np.minimum(times, 2 * model.longest_life)


def _discount(times: Floats, rate: float) -> Floats:
    return np.exp(-rate * times) if rate else np.isfinite(times).astype(float)


@dataclass(frozen=True, eq=False)
class Grid:
    """The decision process on the nodes 0, 1/n, ... 1, with values interpolated linearly between them.

    Wear that ends between two nodes is shared between them, so that its mean is kept. Each step is repeated until it
    leaves its node: then every step moves up, and intervals far shorter than the life lose no precision.
    """

    intervals: Floats
    amounts: Floats  # by amount, interval and node
    costs: Floats  # by interval and node
    kernel: Floats  # by interval, the discounted chance of moving up 0 to n - 1 nodes; not to the last node
    to_last: Floats  # by interval, from each node but the last
    leaving: Floats  # by interval, the share of a repeated step that one step is
    prices: Floats

    @property
    def cells(self) -> int:
        return int(self.kernel.shape[1])

    def only(self, intervals: Floats) -> Grid:
        rows = np.searchsorted(self.intervals, intervals)
        by_row = self.costs[rows], self.kernel[rows], self.to_last[rows], self.leaving[rows]
        return Grid(intervals, self.amounts[:, rows], *by_row, self.prices)


def build_grid(model: DegradationModel, intervals: Floats, cells: int) -> Grid:
    process, changes = model.process, np.arange(cells + 1) / cells
    amounts, failing = one_step(model, intervals, np.append(changes[:0:-1], _LAST_MARGIN / cells))
    times, factor = _finite(model, intervals[:, None]), _discount(intervals[:, None], model.discount_rate)
    # The chance of a change above each node, and its mean over each cell, which lies between those at the cell's ends.
    above = np.hstack([np.ones_like(times), failing[:, -2::-1]])
    mean_above = np.clip((process.mean * times - changes[:-1]) * cells, 0, 1)
    mean_above -= np.diff(process.excess(times, changes)) * cells
    mean_above = np.clip(mean_above, above[:, 1:], above[:, :-1])
    lost = -np.expm1(-model.discount_rate * intervals[:, None]) if model.discount_rate else 1 - factor
    leaving = lost + factor * mean_above[:, :1]
    amounts[..., :-1] /= leaving
    amounts[..., -1:] /= lost + factor * failing[:, -1:]
    kernel = -np.diff(mean_above, prepend=mean_above[:, :1]) * (factor / leaving)
    to_last = (mean_above - above[:, 1:])[:, ::-1] * (factor / leaving)
    price = prices(model)
    costs = np.tensordot(price[:REPLACEMENTS], amounts, 1)
    return Grid(intervals, amounts, costs, kernel, to_last, leaving[:, 0], price)
