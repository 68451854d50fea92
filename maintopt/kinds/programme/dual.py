"""The lower bound on a programme's cost: Lagrangian prices for its limits, found by column generation.

With a price on every limit the assets are independent, and each class is one backward induction. Prices have shape
(periods, limits + 1) and are in present value: each budget, each resource, and last a unit of size that ends the period
poor. `Valuation` holds the values at given prices, and `ProgrammePrices` finds those with the highest bound.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.allocation.prices import FIRST_RADIUS, GROUPS, MAX_PASSES, Bound, PriceSearch, group_heads
from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import Progress
from maintopt.kinds.programme.classes import Classes, Stack, classify, stacked
from maintopt.kinds.programme.model import Programme
from maintopt.numerics.sparse import SparseRows

COARSE_FROM_CELLS = 12_000
_COARSE_RATIO = 1.4


def _action_values(stack: Stack, later: Floats, discount: float, prices: Floats) -> Floats:
    """Q[a, s, class] = discount * (cost + criticality * T risk) + prices * (uses, T W poor) + T W later."""
    after = stack.wear @ later
    after += discount * stack.risk
    if prices[-1]:
        after += prices[-1] * stack.ends_poor[:, None]
    options = (stack.effect @ after).reshape(-1, *later.shape)
    charge = stack.uses[0, 1:, :, None] * (discount * stack.work_weight + prices[stack.region])
    for price, uses in zip(prices[-len(stack.uses) : -1], stack.uses[1:], strict=True):
        charge += price * uses[1:, :, None]
    options[1:] += charge  # to do nothing takes nothing
    return options


def _backward_induction(stack: Stack, discounts: Floats, prices: Floats) -> tuple[list[Floats], list[Ints]]:
    values = [discounts[-1] * stack.closing_value]
    policies: list[Ints] = []
    for period in reversed(range(len(prices))):
        options = _action_values(stack, values[-1], discounts[period], prices[period])
        if (barred := stack.barred[period]).any():
            np.copyto(options, np.inf, where=barred)
        best, policy = options[0], np.zeros(options.shape[1:], dtype=np.int8)
        for action in range(1, len(options)):
            np.maximum(policy, (options[action] < best).view(np.int8) * np.int8(action), out=policy)
            best = np.minimum(best, options[action])
        values.append(best)
        policies.append(policy)
    return values[::-1], policies[::-1]


class Response:
    """How the classes respond to prices, each under its best policy. Each group of them gives a cut."""

    def __init__(self, classes: Classes) -> None:
        self._programme, blocks = classes.programme, classes.blocks
        if (parts := GROUPS // len(classes)) > 1:  # too few classes would give too few cuts a pass
            blocks = [block.split(parts) for block in blocks]
        self._stacks, self._count, total = stacked(blocks), 0, sum(map(len, blocks))
        self._groups: list[Ints] = []  # by stack: (types, classes)
        self._regions: list[Ints] = []
        for stack in self._stacks:
            groups, columns = [], np.arange(stack.width)
            for block in stack.blocks:
                is_head = np.diff(block.region, prepend=-1) != 0
                is_head[group_heads(len(block), total)] = True
                groups.append(self._count + (np.cumsum(is_head) - 1).take(columns, mode="clip"))
                self._count += int(is_head.sum())
            self._groups.append(np.array(groups))
            self._regions.append(np.array([block.region.take(columns, mode="clip") for block in stack.blocks]))
        self._tallies = [stack.quickest(self._tally(stack)) for stack in self._stacks]

    @staticmethod
    def _tally(stack: Stack) -> SparseRows:
        """From the size that takes each action in each state, to each type's use of each limit and its size poor."""
        amounts = np.vstack([stack.uses.reshape(len(stack.uses), -1), stack.effect @ stack.ends_poor])
        types = np.repeat(np.arange(len(stack.blocks)), np.diff(stack.offsets))
        limit, job = np.indices(amounts.shape).reshape(2, -1)
        shape = (len(amounts) * len(stack.blocks), amounts.shape[1])
        return SparseRows.from_entries(limit * len(stack.blocks) + types[job % len(types)], job, amounts.ravel(), shape)

    def __call__(self, prices: Floats) -> tuple[Floats, Floats]:
        """Each group's priced value, and its expected use: (periods, limits + 1, groups)."""
        values, uses = np.zeros(self._count), np.zeros(prices.size * self._count)
        rows = np.arange(prices.size).reshape(prices.shape)[:, self._programme.budget_count - 1 :, None, None]
        for stack, tally, groups, regions in zip(self._stacks, self._tallies, self._groups, self._regions, strict=True):
            value, policies = _backward_induction(stack, self._programme.discounts, prices)
            by_class = np.add.reduceat(value[0] * stack.start, stack.offsets[:-1])
            values += np.bincount(groups.ravel(), by_class.ravel(), self._count)
            effect, wear, occupancy, used = stack.effect.T, stack.wear.T, stack.start, []
            actions = np.arange(stack.uses.shape[1], dtype=np.int8)[:, None, None]
            for policy in policies:
                taken = ((policy == actions) * occupancy).reshape(-1, stack.width)
                used.append(tally @ taken)
                occupancy = wear @ (effect @ taken)
            places = rows * self._count + groups
            places[:, 0] += (regions + 1 - self._programme.budget_count) * self._count
            uses += np.bincount(places.ravel(), np.ravel(used), len(uses))
        return values, uses.reshape(*prices.shape, -1)


@dataclass(frozen=True, eq=False)
class Valuation:
    """Every class's value, in each period and state, at some prices."""

    classes: Classes
    prices: Floats
    values: Sequence[Sequence[Floats]]  # by stack and period: (states, classes)

    @classmethod
    def at(cls, classes: Classes, prices: Floats) -> Valuation:
        discounts = classes.programme.discounts
        return cls(classes, prices, [_backward_induction(stack, discounts, prices)[0] for stack in classes.stacks])

    @property
    def programme(self) -> Programme:
        return self.classes.programme

    @property
    def total(self) -> float:
        """The priced value of the whole register, now."""
        pairs = zip(self.classes.stacks, self.values, strict=True)
        return sum(float((own[0] * stack.start).sum()) for stack, own in pairs)

    def regrets(self, period: int) -> Floats:
        """By action and cell, how much more the action costs than the best, with every price counted."""
        discount, prices = self.programme.discounts[period], self.prices[period]
        pairs = zip(self.classes.stacks, self.values, strict=True)
        return self._by_cell(
            [_action_values(each, own[period + 1], discount, prices) - own[period] for each, own in pairs]
        )

    def benefits(self, period: int, *, of_barred: bool = False) -> Floats:
        """By action and cell, what the action saves over none, net of its cost.

        This period's limits are not priced, as they are the capacity of the knapsack. Unless it is wanted `of_barred`
        actions too, it is -1 for those.
        """
        prices, tables = self.prices[period].copy(), []
        prices[:-1] = 0
        for stack, own in zip(self.classes.stacks, self.values, strict=True):
            options = _action_values(stack, own[period + 1], self.programme.discounts[period], prices)
            saved = options[0] - options
            saved[1:] *= np.abs(saved[1:]) > 1e-12 * np.abs(options[0])
            if not of_barred:
                np.copyto(saved[1:], -1.0, where=stack.barred[period][1:])
            tables.append(saved)
        return self._by_cell(tables, fill=-1.0)

    def _by_cell(self, tables: Sequence[Floats], fill: float = 0.0) -> Floats:
        joined = np.full((self.programme.action_count, sum(table[0].size for table in tables)), fill)
        start = 0
        for table in tables:
            joined[: len(table), start : start + table[0].size] = table.swapaxes(1, 2).reshape(len(table), -1)
            start += table[0].size
        return joined


def poor_limits(programme: Programme) -> Floats:
    """By period, the share that may be poor; infinite where there is no target, as in the look-ahead."""
    shares = np.full(programme.horizon, np.inf)
    if programme.target is not None:
        shares[programme.target.start : programme.periods] = programme.target.share
    return shares


def priced_limits(programme: Programme, shares: Floats | None = None) -> Floats:
    """The limits in a table like the prices; with these shares allowed to be poor, if not the target's."""
    shares = poor_limits(programme) if shares is None else shares
    return np.column_stack([programme.limits, shares * programme.total_size])


def lower_bound(
    classes: Classes, tolerance: float, max_passes: int = MAX_PASSES, progress: Progress | None = None
) -> Bound:
    """The highest bound found. Where the classes are many, a coarse grid first finds prices that are nearly right."""
    limits, start = priced_limits(classes.programme), None
    if classes.cell_count > COARSE_FROM_CELLS:
        coarse = classify(classes.programme, ratio=_COARSE_RATIO)
        if 3 * len(coarse) < len(classes):
            start = ProgrammePrices(coarse, progress=progress).maximise(limits, max(tolerance, 1e-5), max_passes)
            if start.is_infeasible:
                return start
    search = ProgrammePrices(classes, None if start is None else start.prices, progress)
    return search.maximise(limits, tolerance, max_passes, radius=FIRST_RADIUS if start is None else 0.01)


class ProgrammePrices:
    """The price search for a programme. It can be asked for one set of limits after another."""

    def __init__(self, classes: Classes, start: Floats | None = None, progress: Progress | None = None) -> None:
        self._programme = programme = classes.programme
        is_priced = can_bind(programme, priced_limits(programme))
        if not programme.has_must:  # a limit of 0 bars every job
            is_priced[:, :-1] &= programme.limits > 0
        self._search = PriceSearch(Response(classes), is_priced, price_units(programme), start, progress)

    def maximise(
        self,
        limits: Floats,
        tolerance: float,
        max_passes: int,
        *,
        radius: float = FIRST_RADIUS,
        max_poor_price: Floats | float = np.inf,
    ) -> Bound:
        """The bound for these `priced_limits`. The size that is poor may exceed its own at the `max_poor_price`."""
        most, ceiling = np.full(limits.shape, np.inf), _cost_ceiling(self._programme)
        most[:, -1] = max_poor_price
        return self._search.maximise(
            limits, tolerance, max_passes, radius=radius, max_prices=most, cost_ceiling=ceiling
        )


def can_bind(programme: Programme, limits: Floats) -> Mask:
    """In a table like the prices, the limits that work could reach. The others need no price."""
    return limits < np.append(peak_uses(programme), np.inf)


def price_units(programme: Programme) -> Floats:
    """A natural size for each price: one at which the limit weighs as much as the cost of the work."""
    spend, resources = np.split(peak_uses(programme), [programme.budget_count])
    money = spend.sum() or 1.0
    units = [*np.ones(len(spend)), *money / np.where(resources > 0, resources, 1.0), 0.2 * money / programme.total_size]
    return programme.discounts[:-1, None] * np.array(units)


def peak_uses(programme: Programme) -> Floats:
    """The most of each limit that a period could use."""
    dearest = np.array([kind.uses.max(axis=(1, 2)) for kind in programme.types]).T
    assets = np.arange(len(programme))
    return programme.totals(assets, dearest[:, programme.type_of] * programme.size, 0 * assets, 1)[:, 0]


def _cost_ceiling(programme: Programme) -> float:
    """An amount that no rule can cost. A bound above it proves that no rule keeps the limits."""
    factor = 1.0 if programme.factor is None else np.maximum(programme.factor, 1)
    exposure = np.bincount(programme.type_of, programme.size * programme.criticality * factor, len(programme.types))
    risk = exposure @ [kind.risk.max() for kind in programme.types]
    spend = peak_uses(programme)[: programme.budget_count].sum()
    return 1.001 * float(spend + risk) / (1 - programme.discount) + 1e-300
