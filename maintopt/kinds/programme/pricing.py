"""With a price on every limit the assets are independent, and each class is one backward induction.

Prices are an array (periods, limits + 1), in present value: the budget, each resource, and last a unit of size
that ends the period poor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.programme.classes import Block, Classes
from maintopt.kinds.programme.model import Programme


def option_values(block: Block, later: Floats, discount: float, prices: Floats) -> Floats:
    """Q[a, s, class] = discount * (cost + criticality * T risk) + prices * (uses, T W poor) + T W later."""
    kind, (effect, wear) = block.kind, block.matrices
    after = wear @ later
    after += discount * block.risk
    if prices[-1]:
        after += prices[-1] * kind.ends_poor[:, None]
    options = (effect @ after).reshape(*kind.offered.shape, -1)
    charge = (prices[:-1] @ kind.uses.reshape(len(kind.uses), -1)).reshape(*kind.offered.shape, 1)
    cost = discount * kind.cost[:, :, None]
    options += charge + (cost * block.weight if block.is_weighted else cost)
    return options


def _backward(block: Block, discounts: Floats, prices: Floats) -> tuple[list[Floats], list[Ints]]:
    values = [discounts[-1] * block.closing_value]
    policies: list[Ints] = []
    for period in reversed(range(len(prices))):
        options = option_values(block, values[-1], discounts[period], prices[period])
        np.copyto(options, np.inf, where=block.barred[period])
        best, policy = options[0].copy(), np.zeros(options.shape[1:], dtype=np.int8)
        for action in range(1, len(options)):
            np.putmask(policy, options[action] < best, action)
            np.minimum(best, options[action], out=best)
        values.append(best)
        policies.append(policy)
    return values[::-1], policies[::-1]


def respond(block: Block, discounts: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """By class, under its best policy at these prices: its priced value, and its expected use of each limit."""
    values, policies = _backward(block, discounts, prices)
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
        values = [_backward(block, programme.discounts, prices)[0] for block in classes.blocks]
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
                option_values(block, own[period + 1], discount, prices) - own[period]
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
            options = option_values(block, own[period + 1], self.programme.discounts[period], prices)
            saved = options[0] - options
            saved[np.abs(saved) <= 1e-12 * np.abs(options[0])] = 0
            tables.append(np.where(block.barred[period], -1.0, saved))
            tables[-1][0] = 0
        return self._by_cell(tables, fill=-1.0)

    def _by_cell(self, tables: Sequence[Floats], fill: float = 0.0) -> Floats:
        found = np.full((self.programme.action_count, sum(table[0].size for table in tables)), fill)
        start = 0
        for table in tables:
            found[: len(table), start : start + table[0].size] = table.swapaxes(1, 2).reshape(len(table), -1)
            start += table[0].size
        return found
