"""The lower bound on a programme's cost: Lagrangian prices for its limits, found by column generation.

With a price on every limit the assets are independent, and each class is one backward induction. Prices have shape
(periods, limits + 1) and are in present value: the budget, each resource, and last a unit of size that ends the period
poor. `Valuation` holds the values at given prices, and `PriceSearch` finds the prices that give the highest bound.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.options import Progress
from maintopt.errors import NoAnswerError
from maintopt.kinds.programme.model import Block, Classes, Programme, classify
from maintopt.numerics.sparse import starts_of

_PRIMAL_SIMPLEX = 4
_MAX_IDLE_ROUNDS = 12
_CUTS_PER_LIMIT = 4  # kept at the least, where the groups are few

MAX_PASSES = 1000
_GROUPS = 40
_MIN_RADIUS = 0.003
_GOOD_STEP = 0.25  # of the gain that the cuts promised
_SCALE = 100.0  # of the whole cost, in the master programme
_FIRST_RADIUS = 0.5
_COARSE_FROM_CELLS = 12_000
_COARSE_RATIO = 1.15


def _action_values(block: Block, later: Floats, discount: float, prices: Floats) -> Floats:
    """Q[a, s, class] = discount * (cost + criticality * T risk) + prices * (uses, T W poor) + T W later."""
    kind, (effect, wear) = block.kind, block.matrices
    after = wear @ later
    after += discount * block.risk
    if prices[-1]:
        after += prices[-1] * kind.ends_poor[:, None]
    options = (effect @ after).reshape(*kind.available.shape, -1)
    charge = (prices[:-1] @ kind.uses.reshape(len(kind.uses), -1)).reshape(*kind.available.shape, 1)
    cost = discount * kind.cost[:, :, None]
    options += charge + (cost * block.weight if block.is_weighted else cost)
    return options


def _backward_induction(block: Block, discounts: Floats, prices: Floats) -> tuple[list[Floats], list[Ints]]:
    values = [discounts[-1] * block.closing_value]
    policies: list[Ints] = []
    for period in reversed(range(len(prices))):
        options = _action_values(block, values[-1], discounts[period], prices[period])
        np.copyto(options, np.inf, where=block.barred[period])
        best, policy = options[0].copy(), np.zeros(options.shape[1:], dtype=np.int8)
        for action in range(1, len(options)):
            np.putmask(policy, options[action] < best, action)
            np.minimum(best, options[action], out=best)
        values.append(best)
        policies.append(policy)
    return values[::-1], policies[::-1]


def _best_response(block: Block, discounts: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Each class's priced value under its best policy, and its expected use: (periods, limits + 1, classes)."""
    values, policies = _backward_induction(block, discounts, prices)
    kind, (effect, wear) = block.kind, block.matrices
    uses, actions = kind.uses.reshape(len(kind.uses), -1), np.arange(len(kind.actions), dtype=np.int8)[:, None, None]
    use, occupancy, poor = np.empty((*prices.shape, len(block))), block.start, kind.poor.astype(float)
    effect, wear = effect.T, wear.T
    for period, policy in enumerate(policies):
        taken = np.where(policy == actions, occupancy, 0.0).reshape(-1, len(block))
        use[period, :-1] = uses @ taken
        occupancy = wear @ (effect @ taken)
        use[period, -1] = poor @ occupancy
    return (values[0] * block.start).sum(axis=0), use


@dataclass(frozen=True, eq=False)
class Valuation:
    """Every class's value, in each period and state, at some prices."""

    programme: Programme
    classes: Classes
    prices: Floats
    values: Sequence[Sequence[Floats]]  # by block and period: (states, classes)

    @classmethod
    def at(cls, programme: Programme, classes: Classes, prices: Floats) -> Valuation:
        values = [_backward_induction(block, programme.discounts, prices)[0] for block in classes.blocks]
        return cls(programme, classes, prices, values)

    @property
    def total(self) -> float:
        """The priced value of the whole register, now."""
        return sum(
            float((own[0] * block.start).sum()) for block, own in zip(self.classes.blocks, self.values, strict=True)
        )

    def regrets(self, period: int) -> Floats:
        """By action and cell, how much more the action costs than the best, with every price counted."""
        discount, prices = self.programme.discounts[period], self.prices[period]
        return self._by_cell(
            [
                _action_values(block, own[period + 1], discount, prices) - own[period]
                for block, own in zip(self.classes.blocks, self.values, strict=True)
            ]
        )

    def benefits(self, period: int) -> Floats:
        """By action and cell, what the action saves over none, net of its cost. It is -1 where it is no option.

        This period's limits are not priced, as they are the capacity of the knapsack.
        """
        prices, tables = self.prices[period].copy(), []
        prices[:-1] = 0
        for block, own in zip(self.classes.blocks, self.values, strict=True):
            options = _action_values(block, own[period + 1], self.programme.discounts[period], prices)
            saved = options[0] - options
            saved[np.abs(saved) <= 1e-12 * np.abs(options[0])] = 0
            tables.append(np.where(block.barred[period], -1.0, saved))
            tables[-1][0] = 0
        return self._by_cell(tables, fill=-1.0)

    def _by_cell(self, tables: Sequence[Floats], fill: float = 0.0) -> Floats:
        joined = np.full((self.programme.action_count, sum(table[0].size for table in tables)), fill)
        start = 0
        for table in tables:
            joined[: len(table), start : start + table[0].size] = table.swapaxes(1, 2).reshape(len(table), -1)
            start += table[0].size
        return joined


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
    is_infeasible: bool  # proved: no rule keeps the target


def poor_limits(programme: Programme) -> Floats:
    """By period, the share that may be poor; infinite where there is no target."""
    shares = np.full(programme.horizon, np.inf)
    if programme.target is not None:
        shares[programme.target.start :] = programme.target.share
    return shares


def lower_bound(
    programme: Programme,
    classes: Classes,
    tolerance: float,
    max_passes: int = MAX_PASSES,
    progress: Progress | None = None,
) -> Bound:
    """The highest bound found. Where the classes are many, a coarse grid first finds prices that are nearly right."""
    shares, start = poor_limits(programme), None
    if sum(block.start.size for block in classes.blocks) > _COARSE_FROM_CELLS:
        coarse = classify(programme, ratio=_COARSE_RATIO)
        if 3 * len(coarse) < len(classes):
            start = PriceSearch(programme, coarse, progress=progress).maximise(shares, max(tolerance, 1e-5), max_passes)
            if start.is_infeasible:
                return start
    search = PriceSearch(programme, classes, None if start is None else start.prices, progress)
    return search.maximise(shares, tolerance, max_passes, radius=_FIRST_RADIUS if start is None else 0.01)


class PriceSearch:
    """Maximise L(p) = sum over assets of their least priced cost - p * limits, over p >= 0.

    L(p) is a lower bound for any p, and its maximum is the optimum of the linear programme that keeps the limits
    in expectation. Each pass adds a cut for each group of classes, and tries the best p that the cuts allow in a
    box around the best so far (the boxstep method of Marsten, Hogan and Blankenship, 1975). It stops when a mixture
    of the policies found keeps the limits and costs no more than L(p) plus the tolerance. The cuts do not depend on
    the limits, so they serve again when the target is changed.
    """

    def __init__(
        self, programme: Programme, classes: Classes, start: Floats | None = None, progress: Progress | None = None
    ) -> None:
        self._programme, self._blocks, self._progress = programme, classes.blocks, progress
        if (parts := _GROUPS // len(classes)) > 1:  # too few classes would give too few cuts a pass
            self._blocks = [block.split(parts) for block in classes.blocks]
        self._heads = [_group_heads(len(block), sum(map(len, self._blocks))) for block in self._blocks]
        peak = peak_uses(programme)
        limits = np.column_stack([programme.limits, poor_limits(programme)])
        # A limit that cannot be reached, or that bars every job, has no price.
        self._is_priced = limits < np.append(peak, np.inf)
        self._is_priced[:, :-1] &= programme.limits > 0
        self._units = price_units(programme)[self._is_priced]
        self._prices = np.zeros(len(self._units)) if start is None else start[self._is_priced]
        self._master = _Master(len(self._units), sum(map(len, self._heads)))
        costs, uses = self._respond(self._prices)
        self._money = max(float(costs.sum()), float(self._units @ uses.sum(axis=0)), 1e-300) / _SCALE
        self._priced_cost = self._add(self._prices, costs, uses)

    def maximise(
        self,
        shares: Floats,
        tolerance: float,
        max_passes: int = MAX_PASSES,
        *,
        radius: float = _FIRST_RADIUS,
        max_poor_price: Floats | None = None,
    ) -> Bound:
        """The bound for these shares poor, by period. With `max_poor_price` they may be exceeded at that price."""
        programme, units = self._programme, self._units
        limits = np.column_stack([programme.limits, shares * programme.total_size])[self._is_priced]
        ceiling = np.full(self._is_priced.shape, np.inf)
        if max_poor_price is not None:
            ceiling[:, -1] = max_poor_price
        ceiling = ceiling[self._is_priced] / units
        self._master.set_limits(limits * units / self._money)
        best, shortfall, passes = self._priced_cost - float(self._prices @ limits), np.inf, 1
        radii, cost_ceiling = radius * np.maximum(self._prices / units, 1), _cost_ceiling(programme)
        # With few cuts a pass, a failed step says little about the box.
        shrink = 0.9 if 4 * sum(map(len, self._heads)) >= _GROUPS else 0.97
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
        table, values, uses = self._spread(prices), [], []
        for block, heads in zip(self._blocks, self._heads, strict=True):
            value, use = _best_response(block, self._programme.discounts, table)
            values.append(np.add.reduceat(value, heads))
            uses.append(np.add.reduceat(use[self._is_priced], heads, axis=1).T)
        used = np.concatenate(uses)
        return np.concatenate(values) - used @ prices, used

    def _add(self, prices: Floats, costs: Floats, uses: Floats) -> float:
        self._master.add(costs / self._money, uses * (self._units / self._money))
        return float(costs.sum() + uses.sum(axis=0) @ prices)


def price_units(programme: Programme) -> Floats:
    """A natural size for each price: one at which the limit weighs as much as the cost of the work."""
    peak = peak_uses(programme)
    money = peak[0] or 1.0
    units = np.append(money / np.where(peak > 0, peak, 1.0), 0.2 * money / programme.total_size)
    return programme.discounts[:-1, None] * units


def peak_uses(programme: Programme) -> Floats:
    """The most of each limit that a period could use."""
    sizes = np.bincount(programme.type_of, programme.size, len(programme.types))
    return sizes @ np.array([kind.uses.max(axis=(1, 2)) for kind in programme.types])


def _cost_ceiling(programme: Programme) -> float:
    """An amount that no rule can cost. A bound above it proves that no rule keeps the limits."""
    exposure = np.bincount(programme.type_of, programme.size * programme.criticality, len(programme.types))
    risk = exposure @ [kind.risk.max() for kind in programme.types]
    return 1.001 * float(peak_uses(programme)[0] + risk) / (1 - programme.discount) + 1e-300


def _group_heads(count: int, total: int) -> list[int]:
    groups = min(count, max(round(_GROUPS * count / total), 1))
    return [count * group // groups for group in range(groups)]
