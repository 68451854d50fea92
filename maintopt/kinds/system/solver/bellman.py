"""The best replacements in every state, found one component at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.system.model import System, by_state, slices
from maintopt.kinds.system.solver.wear import Kronecker, merged_wear, relative_rounding

_KEY_BITS = 61
_SHORTEST_RUN = 64  # numpy is slow on contiguous runs shorter than this
_TIE_UNITS = 2  # added to each price, so that rounding never settles a tie in favour of replacing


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
    """T v (x) = min over subsets S of [set-up if S is not empty + prices of S + W(x with S new)].

    W = running cost + outage cost + discount * P v is the cost of going on from a state after replacement.
    With R(x) the sum of the prices of x's worn components, the minimum is R(x) + min of (W - R) over the states that
    x can be renewed to. That takes one pass per component: each level against the same state with level 0.

    The passes work on 64-bit integers. Sums are then exact, and the low bits can carry the state that gave the
    minimum, so that finding the policy costs nothing more.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.factors = merged_wear(system)
        self.wear = Kronecker(self.factors, system.state_count)
        self.relative_rounding = relative_rounding(self.factors, len(system.components))
        self._prices = [component.replace_cost for component in system.components]
        running = [component.running_cost for component in system.components]
        self._income = -sum(min(float(part.min()), 0) for part in self._prices + running)
        self._income -= min(system.setup_cost, 0) + min(system.outage_cost, 0)
        self._dearest_opening = max(system.setup_cost, 0) + sum(max(float(part.max()), 0) for part in self._prices)
        self._row_cost, column_cost = system.grid.halves(running)
        row_failed, column_failed = system.grid.halves(system.failed_flags())
        self._row_failed = row_failed.ravel()
        down = np.arange(system.grid.split + 1)[:, None] + column_failed > system.spare
        self._column_cost = column_cost + system.outage_cost * down
        self._tag_bits = (system.state_count - 1).bit_length()

    def going_on(self, values: Floats) -> Floats:
        """W: by state after replacement, this period's costs and the discounted values that follow."""
        grid = self.system.grid
        result = self.wear.times(values).reshape(grid.shape)
        for rows in grid.blocks():
            block = result[rows]
            block *= self.system.discount
            block += self._column_cost[self._row_failed[rows]]
            if grid.split:
                block += self._row_cost[rows]
        return result.ravel()

    def step(self, values: Floats, *, precise: bool) -> Step:
        """One step. `precise` takes further passes, to get the values right to rounding."""
        going_on = self.going_on(values)
        floor = min(float(going_on.min()) - self._income, 0)
        ceiling = max(float(going_on[0]) + self._dearest_opening, 0)
        if precise:
            least, ceiling, error = self._least_to_rounding(going_on, floor, ceiling)
            _, after, choice_error = self._least(going_on, floor, ceiling, self._tag_bits)
        else:
            least, after, error = self._least(going_on, floor, ceiling, self._tag_bits)
            choice_error = 2 * error
        rounding = self.relative_rounding * (magnitude(values) + magnitude(least) + 2 * self._income)
        return Step(least, after, error + rounding, 2 * choice_error + rounding, rounding)

    def policy(self, after: Ints) -> Ints:
        """By state, the cheapest subset that leads to `after`."""
        system = self.system
        worn = system.bits_where([np.arange(size) > 0 for size in system.shape])
        subsets = np.empty_like(worn)
        for part in slices(len(worn)):
            subsets[part] = worn[part] & ~worn[after[part]]
        new_prices = [float(price[0]) for price in self._prices]
        if min(system.setup_cost, *new_prices) < 0:
            self._add_new_components(subsets, worn, new_prices)
        return subsets

    def _add_new_components(self, subsets: Ints, worn: Ints, prices: list[float]) -> None:
        """With a negative price or set-up cost, it can pay to replace what is already new."""
        system = self.system
        paying = ~worn & sum(1 << axis for axis, price in enumerate(prices) if price < 0)
        earned = system.sum_over(
            paying, [np.full(size, price) for size, price in zip(system.shape, prices, strict=True)]
        )
        subsets |= paying * ((subsets != 0) | (system.setup_cost + earned < 0))
        for axis in sorted(range(len(prices)), key=prices.__getitem__):
            if system.setup_cost + prices[axis] < 0:
                subsets[(subsets == 0) & (worn & (1 << axis) == 0)] = 1 << axis

    def _least_to_rounding(self, going_on: Floats, floor: float, ceiling: float) -> tuple[Floats, float, float]:
        """A prohibitive cost coarsens the integers' unit, so cut it down to the largest value and try again."""
        while True:
            least, _, error = self._least(going_on.copy(), floor, ceiling, 0)
            largest = max(float(least.max()) + error, 0)
            if ceiling - floor <= 4 * (largest - floor) or not least.any():
                return least, largest, error
            ceiling = largest

    def _least(self, going_on: Floats, floor: float, ceiling: float, tag_bits: int) -> tuple[Floats, Ints, float]:
        """The minimum, its state and its error, when it lies between `floor` and `ceiling`. Overwrites `going_on`."""
        system, grid = self.system, self.system.grid
        terms = len(self._prices) + 2
        cap = 2 * (ceiling - floor)  # a cost above this is never chosen, whatever is earned beside it
        exponent = min(_KEY_BITS - tag_bits - math.frexp(cap * terms)[1], 1000)
        per_unit = math.ldexp(1, exponent)

        def keyed(amount: Floats) -> Ints:
            return (np.minimum(amount, cap) * per_unit).astype(np.int64) + _TIE_UNITS << tag_bits

        prices = [keyed(price) for price in self._prices]
        new_prices = [int(price[0]) for price in prices]
        for price in prices:
            price[0] = 0
        row_price, column_price = grid.halves(prices)
        row_tag, column_tag = self._tags if tag_bits else (0, 0)
        row_shift, column_shift = row_tag - row_price, column_tag - column_price

        values = going_on.reshape(grid.shape)
        kept = values.view(np.int64)
        renewed: Ints = np.empty(grid.shape, np.int64)
        for rows in grid.blocks():
            block = renewed[rows]
            np.minimum(values[rows], cap, out=values[rows])
            np.multiply(values[rows], per_unit, out=block, casting="unsafe")
            block <<= tag_bits
            block += column_shift
            if grid.split:
                block += row_shift[rows]
            kept[rows] = block
            spread_minimum(block, system.shape[grid.split :])
        spread_minimum(renewed, system.shape[: grid.split], grid.shape[1])

        setup = int(keyed(np.array(system.setup_cost)))
        if min(setup, *new_prices) < 0:
            renewed = _with_new_components(renewed.reshape(system.shape), new_prices).reshape(grid.shape)
        for rows in grid.blocks():
            block = renewed[rows]
            block += setup
            np.minimum(block, kept[rows], out=block)
            block += column_price
            if grid.split:
                block += row_price[rows]
            np.multiply(block >> tag_bits, 1 / per_unit, out=values[rows])
            block &= (1 << tag_bits) - 1
        return going_on, renewed.ravel(), (terms * (_TIE_UNITS + 1) / per_unit if cap else 0.0)

    @cached_property
    def _tags(self) -> tuple[Ints, Ints]:
        rows, columns = self.system.grid.shape
        return np.arange(rows)[:, None] * columns, np.arange(columns)


def magnitude(values: Floats) -> float:
    return max(float(values.max()), -float(values.min()))


def spread_minimum(array: Ints | Floats, levels: tuple[int, ...], inner: int = 1) -> None:
    """In place, lower each cell to the least of those reached by setting any of these axes to 0.

    In memory the axes are followed by `inner` cells, and may be preceded by others.
    """
    run = inner * math.prod(levels)
    for axis, size in enumerate(levels):
        if run // size < _SHORTEST_RUN <= array.size // run:
            matrix = array.reshape(-1, run)
            turned = matrix.T.copy()
            spread_minimum(turned, levels[axis:], inner * len(matrix))
            matrix[...] = turned.T
            return
        run //= size
        view = array.reshape(-1, size, run)
        worn = view[:, 1:]
        np.minimum(worn, view[:, :1].copy(), out=worn)


def _with_new_components(renewed: Ints, new_prices: list[int]) -> Ints:
    """The minimum over subsets that are not empty, counting the replacement of components that are already new."""
    result = np.full_like(renewed, np.iinfo(np.int64).max)
    for axis, price in enumerate(new_prices):
        new, target = np.moveaxis(renewed, axis, 0)[:1], np.moveaxis(result, axis, 0)
        np.minimum(target[1:], new, out=target[1:])
        np.minimum(target[:1], new + max(price, 0), out=target[:1])
    earned = [(np.arange(size) == 0) * min(price, 0) for size, price in zip(renewed.shape, new_prices, strict=True)]
    result += by_state(earned).reshape(renewed.shape)
    return result
