"""The master programme of the cutting-plane method, in its Dantzig-Wolfe form, kept warm in HiGHS.

A column is one group's cost and use of the limits under some policy, and each group mixes its columns. Capacity
can be bought at the top of a box of prices and sold at its bottom, which keeps the duals inside that box.
"""

from __future__ import annotations

from dataclasses import dataclass

import highspy
import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import NoAnswerError
from maintopt.numerics.sparse import starts_of

_PRIMAL_SIMPLEX = 4
_MAX_IDLE_ROUNDS = 12
_CUTS_PER_LIMIT = 4  # kept at the least, where the groups are few


@dataclass(frozen=True, eq=False)
class Mixture:
    value: float  # the most that the cuts allow the dual function to be, within the box
    prices: Floats
    cost: float  # of the mixed policies alone
    bought: Floats  # by limit: how far they are over it


class Master:
    """The caller scales limits and costs to be near 1."""

    def __init__(self, limits: int, groups: int) -> None:
        self._limits, self._groups = limits, groups
        self._costs, self._idle = np.zeros(0), np.zeros(0, dtype=np.intp)
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        highs.setOptionValue("simplex_scale_strategy", 0)
        highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        sides, nothing = np.append(np.zeros(limits), np.ones(groups)), np.zeros(0, dtype=np.int32)
        highs.addRows(len(sides), sides, sides, 0, nothing, nothing, np.zeros(0))
        self._append(np.zeros(2 * limits), np.eye(limits, len(sides))[np.tile(np.arange(limits), 2)] * self._signs)

    @property
    def _signs(self) -> Floats:
        return np.repeat([-1.0, 1.0], self._limits)[:, None]

    def set_limits(self, limits: Floats) -> None:
        for row, limit in enumerate(limits.tolist()):
            self._highs.changeRowBounds(row, limit, limit)

    def add(self, costs: Floats, uses: Floats) -> None:
        """A column for each group. `uses` is (groups, limits)."""
        self._append(costs, np.hstack([uses, np.eye(self._groups)]))
        self._costs = np.append(self._costs, costs)
        self._idle = np.append(self._idle, np.zeros(len(costs), dtype=np.intp))

    def solve(self, low: Floats, high: Floats) -> Mixture:
        highs, traded = self._highs, 2 * self._limits
        self._drop_idle()
        highs.changeColsCost(traded, np.arange(traded, dtype=np.int32), np.append(high, -low))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # a warm basis can be too ill-conditioned to finish from
            highs.setOptionValue("simplex_strategy", 1)
            highs.run()
            highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise NoAnswerError("The prices of the limits could not be found. Check the scale of the costs and sizes.")
        solution = highs.getSolution()
        amounts = np.array(solution.col_value)
        self._idle = np.where(amounts[traded:] > 0, 0, self._idle + 1)
        prices = np.clip(-np.array(solution.row_dual[: self._limits]), low, high)
        return Mixture(
            highs.getObjectiveValue(), prices, float(self._costs @ amounts[traded:]), amounts[: self._limits]
        )

    def _append(self, costs: Floats, columns: Floats) -> None:
        present = np.abs(columns) > 1e-12
        starts, rows = starts_of(present.sum(axis=1))[:-1], np.nonzero(present)[1]
        costs, entries = costs.astype(np.float64), columns[present].astype(np.float64)
        lower, upper = np.zeros(len(costs)), np.full(len(costs), np.inf)
        self._highs.addCols(
            len(costs), costs, lower, upper, len(rows), starts.astype(np.int32), rows.astype(np.int32), entries
        )

    def _drop_idle(self) -> None:
        idle = self._idle > max(_MAX_IDLE_ROUNDS, _CUTS_PER_LIMIT * self._limits // self._groups)
        if 3 * np.count_nonzero(idle) > len(idle):
            basic = highspy.HighsBasisStatus.kBasic
            idle &= np.array([status != basic for status in self._highs.getBasis().col_status[2 * self._limits :]])
            columns = (np.flatnonzero(idle) + 2 * self._limits).astype(np.int32)
            self._highs.deleteCols(len(columns), columns)
            self._costs, self._idle = self._costs[~idle], self._idle[~idle]
