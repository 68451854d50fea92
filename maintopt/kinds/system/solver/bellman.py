"""The best replacements in every state, found one component at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, max_norm
from maintopt.kinds.system.grid import by_state
from maintopt.kinds.system.model import System
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.solver.renewal import least_if_opened, spread_minimum
from maintopt.kinds.system.solver.wear import Kronecker, relative_rounding, wear_factors

_KEY_BITS = 61
_TIE_TICKS = 2  # added to each price, so that rounding never settles a tie in favour of replacing


@dataclass(frozen=True, eq=False)
class Step:
    """By state, the least cost and the state that the best replacements lead to.

    `error` bounds how far `values` may be from the exact minimum, and `choice_error` what the choices may lose.
    `rounding` is the part of `error` that no greater care would remove.
    """

    values: Floats
    after: Ints
    error: float
    choice_error: float
    rounding: float


class Bellman:
    """T v (x) = F(x) + min over sets S of units of [set-up if S is not empty + prices of S + W(x with S new)].

    F is the cost of a forced outage. W = running cost + outage cost + discount * P v is the post-decision value
    (Powell, Approximate Dynamic Programming, chapter 4). With R(x) the sum of the prices of x's worn units, the
    minimum is R(x) + min of (W - R) over the states that x can be renewed to, which takes one pass per component.

    The passes work on 64-bit integers. Sums are then exact, and the low bits can carry the state that gave the
    minimum, so that finding the policy costs nothing more.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.factors = wear_factors(system)
        self.wear = Kronecker(self.factors, system.state_count)
        self.relative_rounding = relative_rounding(system, self.factors)
        parts = system.components
        self._income = -min(system.setup_cost, 0) - min(system.outage_cost, 0)
        self._dearest_opening = max(system.setup_cost, 0)
        for part in parts:
            self._income -= part.count * float(min(part.replace_cost.min(), 0) + min(part.running_cost.min(), 0))
            self._dearest_opening += part.count * max(float(part.replace_cost.max()), 0)
        self._row_cost, self._column_cost = system.grid.halves([at.counts.total(at.running_cost) for at in parts])
        self._tag_bits = (system.state_count - 1).bit_length()

    def post_decision_values(self, values: Floats) -> Floats:
        """W: by state after replacement, this period's costs and the discounted values that follow."""
        system, grid = self.system, self.system.grid
        result, down = self.wear.times(values).reshape(grid.shape), system.down.reshape(grid.shape)
        if not grid.split:
            return system.discount * result.ravel() + self._period_costs
        with_outage = self._column_cost + system.outage_cost
        for rows in grid.blocks():
            block = result[rows]
            block *= system.discount
            block += np.where(down[rows], with_outage, self._column_cost)
            block += self._row_cost[rows]
        return result.ravel()

    @cached_property
    def _period_costs(self) -> Floats:
        """Running and outage costs by state, which are stored only for a system of one block."""
        return np.where(self.system.down, self._column_cost + self.system.outage_cost, self._column_cost)

    def step(self, values: Floats, *, precise: bool) -> Step:
        """One step. `precise` takes further passes, to get the values right to rounding."""
        post = self.post_decision_values(values)
        floor = min(float(post.min()) - self._income, 0)
        ceiling = max(float(post[0]) + self._dearest_opening, 0)
        if precise:
            least, ceiling, error = self._least_to_rounding(post, floor, ceiling)
            _, after, choice_error = self._least(post, floor, ceiling, self._tag_bits)
        else:
            least, after, error = self._least(post, floor, ceiling, self._tag_bits)
            choice_error = 2 * error
        if self.system.forced_cost:
            np.add(least, self.system.forced_cost, out=least, where=self.system.down)
        rounding = self.relative_rounding * (max_norm(values) + max_norm(least) + 2 * self._income)
        return Step(least, after, error + rounding, 2 * choice_error + rounding, rounding)

    def policy(self, after: Ints) -> Policy:
        """The cheapest decisions that lead to `after`."""
        system, after = self.system, after.astype(np.int32)
        opened = after != np.arange(len(after), dtype=np.int32)
        prices = [float(part.replace_cost[0]) for part in system.components]
        if min(system.setup_cost, *prices) < 0:  # it can pay to replace what is already new
            pairs = list(zip(system.components, prices, strict=True))
            earned = by_state([part.new * min(price, 0.0) for part, price in pairs])
            cheapest = by_state([np.where(part.new > 0, price, np.inf) for part, price in pairs], np.minimum)
            opened |= system.setup_cost + np.where(earned < 0, earned, cheapest) < 0
        return Policy(system, after, opened, tuple(price < 0 for price in prices))

    def _least_to_rounding(self, post: Floats, floor: float, ceiling: float) -> tuple[Floats, float, float]:
        """A prohibitive cost coarsens the integers' tick, so cut it down to the largest value and try again."""
        while True:
            least, _, error = self._least(post.copy(), floor, ceiling, 0)
            largest = max(float(least.max()) + error, 0)
            if ceiling - floor <= 4 * (largest - floor) or not least.any():
                return least, largest, error
            ceiling = largest

    def _least(self, post: Floats, floor: float, ceiling: float, tag_bits: int) -> tuple[Floats, Ints, float]:
        """The minimum, its state and its error, when it lies between `floor` and `ceiling`. Overwrites `post`."""
        system, grid = self.system, self.system.grid
        parts, terms = system.components, len(system.units) + 2
        cap = 2 * (ceiling - floor)  # a cost above this is never chosen, whatever is earned beside it
        exponent = min(_KEY_BITS - tag_bits - math.frexp(cap * terms)[1], 1000)
        ticks = math.ldexp(1, exponent)

        def keyed(amount: Floats) -> Ints:
            return (np.minimum(amount, cap) * ticks).astype(np.int64) + _TIE_TICKS << tag_bits

        prices = [keyed(part.replace_cost) for part in parts]
        new_prices = [int(price[0]) for price in prices]
        for price in prices:
            price[0] = 0
        row_price, column_price = grid.halves([at.counts.total(own) for at, own in zip(parts, prices, strict=True)])
        row_tag, column_tag = self._tags if tag_bits else (0, 0)
        row_shift, column_shift = row_tag - row_price, column_tag - column_price

        values = post.reshape(grid.shape)
        untouched = values.view(np.int64)
        renewed: Ints = np.empty(grid.shape, np.int64)
        for rows in grid.blocks():
            block = renewed[rows]
            np.minimum(values[rows], cap, out=values[rows])
            np.multiply(values[rows], ticks, out=block, casting="unsafe")
            block <<= tag_bits
            block += column_shift
            if grid.split:
                block += row_shift[rows]
            untouched[rows] = block
            spread_minimum(block, parts[grid.split :])
        spread_minimum(renewed, parts[: grid.split], grid.shape[1])

        setup = int(keyed(np.array(system.setup_cost)))
        if min(setup, *new_prices) < 0:
            renewed = least_if_opened(renewed.reshape(system.shape), parts, new_prices).reshape(grid.shape)
        for rows in grid.blocks():
            block = renewed[rows]
            block += setup
            np.minimum(block, untouched[rows], out=block)
            block += column_price
            if grid.split:
                block += row_price[rows]
            np.multiply(block >> tag_bits, 1 / ticks, out=values[rows])
            block &= (1 << tag_bits) - 1
        return post, renewed.ravel(), (terms * (_TIE_TICKS + 1) / ticks if cap else 0.0)

    @cached_property
    def _tags(self) -> tuple[Ints, Ints]:
        rows, columns = self.system.grid.shape
        return np.arange(rows)[:, None] * columns, np.arange(columns)
