"""The lower bound on a programme's cost: Lagrangian prices for its limits, found by column generation.

With a price on every limit the assets are independent, and each class is one backward induction. Prices have shape
(periods, limits + 1) and are in present value: the budget, each resource, and last a unit of size that ends the period
poor. `Valuation` holds the values at given prices, and `ProgrammePrices` finds those with the highest bound.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.allocation.prices import FIRST_RADIUS, GROUPS, MAX_PASSES, Bound, PriceSearch, group_heads
from maintopt.arrays import Floats, Ints
from maintopt.base.options import Progress
from maintopt.kinds.programme.model import Block, Classes, Programme, classify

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
            start = ProgrammePrices(programme, coarse, progress=progress).maximise(
                shares, max(tolerance, 1e-5), max_passes
            )
            if start.is_infeasible:
                return start
    search = ProgrammePrices(programme, classes, None if start is None else start.prices, progress)
    return search.maximise(shares, tolerance, max_passes, radius=FIRST_RADIUS if start is None else 0.01)


class ProgrammePrices:
    """The price search for a programme. It can be asked for one target after another."""

    def __init__(
        self, programme: Programme, classes: Classes, start: Floats | None = None, progress: Progress | None = None
    ) -> None:
        self._programme, self._blocks = programme, classes.blocks
        if (parts := GROUPS // len(classes)) > 1:  # too few classes would give too few cuts a pass
            self._blocks = [block.split(parts) for block in classes.blocks]
        self._heads = [group_heads(len(block), sum(map(len, self._blocks))) for block in self._blocks]
        # A limit that cannot be reached, or that bars every job, has no price.
        is_priced = np.column_stack([programme.limits, poor_limits(programme)]) < [*peak_uses(programme), np.inf]
        is_priced[:, :-1] &= programme.limits > 0
        self._search = PriceSearch(self._respond, is_priced, price_units(programme), start, progress)

    def maximise(
        self,
        shares: Floats,
        tolerance: float,
        max_passes: int,
        *,
        radius: float = FIRST_RADIUS,
        max_poor_price: Floats | float = np.inf,
    ) -> Bound:
        """The bound for these shares poor, by period. They may be exceeded at the `max_poor_price`."""
        limits = np.column_stack([self._programme.limits, shares * self._programme.total_size])
        most, ceiling = np.full(limits.shape, np.inf), _cost_ceiling(self._programme)
        most[:, -1] = max_poor_price
        return self._search.maximise(
            limits, tolerance, max_passes, radius=radius, max_prices=most, cost_ceiling=ceiling
        )

    def _respond(self, prices: Floats) -> tuple[Floats, Floats]:
        values, uses = [], []
        for block, heads in zip(self._blocks, self._heads, strict=True):
            value, use = _best_response(block, self._programme.discounts, prices)
            values.append(np.add.reduceat(value, heads))
            uses.append(np.add.reduceat(use, heads, axis=2))
        return np.concatenate(values), np.concatenate(uses, axis=2)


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
