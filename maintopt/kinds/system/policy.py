"""What is replaced in every state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.system.grid import by_state, slices
from maintopt.kinds.system.model import System


@dataclass(frozen=True, eq=False)
class Policy:
    """By state, the post-decision state, and whether anything is replaced.

    Replacing a new unit changes no state, and pays only at a negative price. `renews_new` says of each component
    whether its new units are replaced whenever anything is. A system opened for nothing else, to earn a negative
    set-up cost, has its cheapest new unit replaced.
    """

    system: System
    after: Ints
    opened: Mask
    renews_new: tuple[bool, ...]

    def differs_from(self, other: Policy) -> Mask:
        differs = (self.after != other.after) | (self.opened != other.opened)
        if self.renews_new != other.renews_new:
            sides = zip(self.system.components, self.renews_new, other.renews_new, strict=True)
            differs |= self.opened & by_state([(part.new > 0) & (own != theirs) for part, own, theirs in sides])
        return differs

    def new_replaced(self, states: Ints) -> Ints:
        """By component and each of these states, how many new units are replaced."""
        system, opened = self.system, self.opened[states]
        found = np.zeros((len(system.shape), len(states)), dtype=np.int16)
        for axis in np.flatnonzero(self.renews_new).tolist():
            found[axis] = np.where(opened, system.components[axis].new[system.part_of(states, axis)], 0)
        idle = np.flatnonzero(opened & (self.after[states] == states) & ~found.any(axis=0))
        for axis in sorted(range(len(found)), key=lambda axis: system.components[axis].replace_cost[0]):
            has_new = system.components[axis].new[system.part_of(states[idle], axis)] > 0
            found[axis, idle[has_new]] = 1
            idle = idle[~has_new]
        return found

    def opening_costs(self) -> Floats:
        """By state, what is paid before the period runs: any forced outage, the set-up and the prices."""
        system = self.system
        costs = np.where(self.opened, system.setup_cost, 0.0)
        tiers, width = [system.grid.halves(prices) for prices in _exact_tiers(system)], system.grid.shape[1]
        for rows in system.grid.blocks():
            block, after = costs.reshape(-1, width)[rows], self.after.reshape(-1, width)[rows]
            row = (after // width).astype(np.intp)
            column = after - row * width
            for by_row, by_column in tiers:
                block += (by_row[rows] + by_column) - (by_row.take(row) + by_column.take(column))
        if any(self.renews_new) or system.setup_cost < 0:
            new_prices = np.array([part.replace_cost[0] for part in system.components])
            for part in slices(len(costs)):
                costs[part] += new_prices @ self.new_replaced(np.arange(part.start, part.stop))
        if system.forced_cost:
            costs[system.down] += system.forced_cost
        return costs


def _exact_tiers(system: System) -> Iterator[Sequence[Floats]]:
    """By component and state, the prices of the worn units, in parts whose sums and differences are exact.

    The price of a decision is the difference of two such sums, in which a prohibitive price would swamp the others.
    """
    left = [np.append(0, part.replace_cost[1:]) for part in system.components]
    while largest := max(float(np.abs(prices).max()) for prices in left):
        step = math.ldexp(1, max(math.frexp(largest * len(system.units))[1] - 51, -1074))
        tier = [np.round(prices / step) * step for prices in left]
        yield [part.counts.total(prices) for part, prices in zip(system.components, tier, strict=True)]
        left = [prices - taken for prices, taken in zip(left, tier, strict=True)]
