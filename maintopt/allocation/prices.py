"""Lagrangian prices for the limits that assets share, found by column generation, and the lower bound that they prove.

With a price on every limit the assets are independent. A kind says how they respond to prices, and the rest is here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.options import Progress
from maintopt.errors import NoAnswerError
from maintopt.numerics.sparse import starts_of

MAX_PASSES = 1000
GROUPS = 40  # of assets, each of which gives a cut in each pass
FIRST_RADIUS = 0.5

_PRIMAL_SIMPLEX = 4
_MAX_IDLE_ROUNDS = 12
_CUTS_PER_LIMIT = 4  # kept at the least, where the groups are few
_MIN_RADIUS = 0.003
_GOOD_STEP = 0.25  # of the gain that the cuts promised
_SCALE = 100.0  # of the whole cost, in the master programme

# From a table of prices: each group's least priced cost, and its expected use of the limits, with groups last.
Response = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class _Mixture:
    value: float  # the most that the cuts allow the dual function to be, within the box
    prices: Floats
    cost: float  # of the mixed policies alone
    bought: Floats  # by limit: how far they are over it


class _Master:
    """The master programme of the cutting-plane method, in its Dantzig-Wolfe form, kept warm in HiGHS.

    A column is one group's cost and use of the limits under some policy, and each group mixes its columns. Capacity
    can be bought at the top of a box of prices and sold at its bottom, which keeps the duals inside that box.
    The caller scales limits and costs to be near 1.
    """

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
        slack = np.eye(limits, len(sides))
        self._append(np.zeros(2 * limits), np.vstack([-slack, slack]))  # capacity bought, then sold

    def set_limits(self, limits: Floats) -> None:
        for row, limit in enumerate(limits.tolist()):
            self._highs.changeRowBounds(row, limit, limit)

    def add(self, costs: Floats, uses: Floats) -> None:
        """Add a column for each group. `uses` has shape (groups, limits)."""
        self._append(costs, np.hstack([uses, np.eye(self._groups)]))
        self._costs = np.append(self._costs, costs)
        self._idle = np.append(self._idle, np.zeros(len(costs), dtype=np.intp))

    def solve(self, low: Floats, high: Floats) -> _Mixture:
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
        return _Mixture(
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


@dataclass(frozen=True, eq=False)
class Bound:
    """The outcome of a price search: a lower bound on the cost, and the prices that prove it."""

    value: float  # no rule within the limits costs less, whether or not the search converged
    prices: Floats
    passes: int
    is_converged: bool
    is_infeasible: bool  # proved: no rule keeps the limits


class PriceSearch:
    """Maximise L(p) = sum over assets of their least priced cost - p * limits, over p >= 0.

    L(p) is a lower bound for any p, and its maximum is the optimum of the linear programme that keeps the limits
    in expectation. Each pass adds a cut for each group of assets, and tries the best p that the cuts allow in a
    box around the best so far (the boxstep method of Marsten, Hogan and Blankenship, 1975). It stops when a mixture
    of the policies found keeps the limits and costs no more than L(p) plus the tolerance. The cuts do not depend on
    the limits, so they serve again when those are changed.

    Prices and limits are tables of one shape. Only the entries that are `is_priced` may have a price, and `units` has
    a natural size for each: one at which the limit weighs as much as the cost of the work.
    """

    def __init__(
        self, respond: Response, is_priced: Mask, units: Floats, start: Floats | None, progress: Progress | None
    ) -> None:
        self._response, self._is_priced, self._units, self._progress = respond, is_priced, units[is_priced], progress
        self._prices = np.zeros(len(self._units)) if start is None else start[is_priced]
        costs, uses = self._respond(self._prices)
        self._master, self._groups = _Master(len(self._units), len(costs)), len(costs)
        self._money = max(abs(float(costs.sum())), float(self._units @ uses.sum(axis=0)), 1e-300) / _SCALE
        self._priced_cost = self._add(self._prices, costs, uses)

    def maximise(
        self,
        limits: Floats,
        tolerance: float,
        max_passes: int = MAX_PASSES,
        *,
        radius: float = FIRST_RADIUS,
        max_prices: Floats | None = None,
        cost_ceiling: float = math.inf,
    ) -> Bound:
        """The bound at these limits, which may be exceeded at the `max_prices`. No rule costs the `cost_ceiling`."""
        units, limits = self._units, limits[self._is_priced]
        ceiling = (np.inf if max_prices is None else max_prices[self._is_priced]) / units
        self._master.set_limits(limits * units / self._money)
        best, shortfall, passes = self._priced_cost - float(self._prices @ limits), np.inf, 1
        radii = radius * np.maximum(self._prices / units, 1)
        # With few cuts a pass, a failed step says little about the box.
        shrink = 0.9 if 4 * self._groups >= GROUPS else 0.97
        while passes < max_passes and len(units) and best <= cost_ceiling:
            centre = self._prices / units
            low, high = np.maximum(centre - radii, 0), np.minimum(centre + radii, ceiling)
            mixture = self._master.solve(np.minimum(low, high), high)
            over = (mixture.bought > 1e-9) & (high < ceiling)
            enough = self._enough(tolerance, best)
            if not over.any():
                penalty = float(np.where(high < ceiling, 0, high) @ mixture.bought)
                shortfall = max((mixture.cost + penalty) * self._money - best, 0.0)
                if shortfall <= enough:
                    break
            promised, passes = mixture.value * self._money - best, passes + 1
            on_edge = (mixture.prices >= high) | ((mixture.prices <= low) & (low > 0))
            if promised <= enough / 2 and on_edge.any():
                radii[on_edge] *= 4
                continue
            prices = mixture.prices * units
            priced_cost = self._add(prices, *self._respond(prices))
            gained = priced_cost - float(prices @ limits) - best
            if gained > 0:
                best, self._prices, self._priced_cost = best + gained, prices, priced_cost
            if gained > _GOOD_STEP * promised:
                radii[on_edge] *= 2
            elif gained < 0:
                radii = np.maximum(shrink * radii, _MIN_RADIUS * np.maximum(centre, 1))
            if self._progress:
                self._progress(f"pricing the limits, pass {passes}", None)
        is_converged = not len(units) or shortfall <= self._enough(tolerance, best)
        return Bound(best, self._spread(self._prices), passes, is_converged, best > cost_ceiling)

    def _enough(self, tolerance: float, value: float) -> float:
        return max(tolerance * abs(value), 1e-10 * _SCALE * self._money)

    def _spread(self, prices: Floats) -> Floats:
        table = np.zeros(self._is_priced.shape)
        table[self._is_priced] = prices
        return table

    def _respond(self, prices: Floats) -> tuple[Floats, Floats]:
        """Each group's own cost, and its use of each priced limit."""
        values, uses = self._response(self._spread(prices))
        used = uses[self._is_priced].T
        return values - used @ prices, used

    def _add(self, prices: Floats, costs: Floats, uses: Floats) -> float:
        self._master.add(costs / self._money, uses * (self._units / self._money))
        return float(costs.sum() + uses.sum(axis=0) @ prices)


def group_heads(count: int, total: int) -> list[int]:
    """Where each group starts, among `count` classes of assets out of a `total`."""
    groups = min(count, max(round(GROUPS * count / total), 1))
    return [count * group // groups for group in range(groups)]
