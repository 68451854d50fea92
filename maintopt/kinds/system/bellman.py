"""The Bellman operator of a system, applied one component at a time.

The joint transition matrix is never formed. Wear is a Kronecker product of the components' own factors (`Kronecker`),
each a matrix or, for many like units, a sequence of binomial `Thinnings`. The minimum over all sets of replacements
also takes one pass per component (`spread_minimum`). `Bellman` puts the two together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, max_norm
from maintopt.kinds.system.model import (
    BLOCK_STATES,
    Component,
    Counts,
    System,
    by_state,
    count_states,
    is_thinned,
    slices,
    split_for_cache,
)
from maintopt.kinds.system.policy import Policy

_NEGLIGIBLE = 1e-100  # products of smaller chances would be subnormal, and slow
# A pass over the states costs about as much as this many multiplications per state, so small axes are merged.
_LARGEST_MERGED = 32
_SHORTEST_PART = 128
_SMALLEST_SPARSE = 150
_DENSEST_SPARSE = 0.05
_SMALLEST_SPARSE_WORK = 2e7
_SHORTEST_RUN = 64  # numpy is slow on contiguous runs shorter than this
_KEY_BITS = 61
_TIE_TICKS = 2  # added to each price, so that rounding never settles a tie in favour of replacing


def count_matrix(wear: Floats, counts: Counts) -> Floats:
    """One period's wear from counts to counts, built a unit at a time: the worst moves, the others as before."""
    matrix = wear
    for units in range(2, counts.units + 1):
        size = count_states(units, counts.levels)
        parents = counts.parents[:, :size]
        occupied = counts.table[:size, 1:].T > 0
        worst = np.where(occupied.any(axis=0), counts.levels - 1 - occupied[::-1].argmax(axis=0), 0)
        others = matrix.T[:, parents[worst - 1, np.arange(size)]]  # by target and source, so that rows are moved
        transposed = np.zeros((size, size))
        transposed[: len(others)] = others * wear[worst, 0]
        for level, (targets, parent) in enumerate(zip(occupied, parents, strict=True), 1):
            transposed[targets] += others[parent[targets]] * wear[worst, level]
        transposed[transposed < _NEGLIGIBLE] = 0
        matrix = transposed.T
    return np.ascontiguousarray(matrix)


@dataclass(frozen=True, eq=False)
class _Thinning:
    """Each unit at one level moves to one other level with the same chance.

    That keeps the sum of the two counts, and all other counts. `fibres[n - 1]` lists the states where the sum is n,
    with a row for each number at the first level. `chances[a, b]` is the binomial chance that b of a stay.
    """

    fibres: Sequence[Ints]
    chances: Floats

    @classmethod
    def of(cls, counts: Counts, source: int, target: int, moving: float, staying: float) -> _Thinning:
        chances = np.eye(counts.units + 1)
        for row in range(1, len(chances)):
            chances[row] = moving * chances[row - 1] + staying * np.roll(chances[row - 1], 1)
        chances[chances < _NEGLIGIBLE] = 0
        here = counts.table[:, source]
        both = here + counts.table[:, target]
        # With both counts fixed, states are in the order of the other counts, which lines the rows up.
        order = np.lexsort((here, both))
        edges = pairwise(np.bincount(both, minlength=counts.units + 1).cumsum().tolist())
        return cls([order[first:stop].reshape(rows, -1) for rows, (first, stop) in enumerate(edges, 2)], chances)

    def apply(self, array: Floats, *, transposed: bool) -> None:
        chances = self.chances.T if transposed else self.chances
        for fibre in self.fibres:
            rows, block = len(fibre), array.take(fibre, axis=0)
            array[fibre] = (chances[:rows, :rows] @ block.reshape(rows, -1)).reshape(block.shape)


@dataclass(frozen=True, eq=False)
class Thinnings:
    """The wear of many like units that never recover, as something to multiply by. It holds no matrix.

    A multinomial draw is a sequence of binomial ones. With the worst level first no unit moves twice, so the matrix
    is the product of one binomial thinning for each move that the wear allows.
    """

    size: int
    steps: Sequence[_Thinning]
    rows: Ints | None = None  # those kept, before any transposing
    transposed: bool = False

    @classmethod
    def of(cls, wear: Floats, counts: Counts) -> Thinnings:
        steps = []
        for source in reversed(range(len(wear))):
            for target in (np.flatnonzero(wear[source, source + 1 :]) + source + 1).tolist():
                moving, staying = wear[source, target], wear[source, source] + wear[source, target + 1 :].sum()
                total = moving + staying
                steps.append(_Thinning.of(counts, source, target, moving / total, staying / total))
        return cls(counts.size, steps)

    @property
    def shape(self) -> tuple[int, int]:
        rows = self.size if self.rows is None else len(self.rows)
        return (self.size, rows) if self.transposed else (rows, self.size)

    @property
    def T(self) -> Thinnings:
        return replace(self, transposed=not self.transposed)

    def __matmul__(self, columns: Floats) -> Floats:
        if self.transposed and self.rows is not None:
            array = np.zeros((self.size, columns.shape[1]))
            array[self.rows] = columns
        else:
            array = np.array(columns, order="C")
        view = array[:, 0] if array.shape[1] == 1 else array  # numpy indexes a vector faster
        for step in self.steps if self.transposed else self.steps[::-1]:
            step.apply(view, transposed=self.transposed)
        return array if self.transposed or self.rows is None else array[self.rows]

    def toarray(self) -> Floats:
        return (self.T @ np.eye(self.shape[0])).T


Factor: TypeAlias = Floats | Thinnings  # the wear along one axis


def wear_factors(system: System) -> list[Factor]:
    """Each component's wear, the matrices of neighbours with few states merged into one."""
    factors: list[Factor] = []
    for part in system.components:
        if is_thinned(part):
            factors.append(Thinnings.of(part.wear, part.counts))
            continue
        matrix = count_matrix(part.wear, part.counts)
        last = factors[-1] if factors else None
        if isinstance(last, np.ndarray) and (size := len(last) * len(matrix)) <= _LARGEST_MERGED:
            factors[-1] = (last[:, None, :, None] * matrix[:, None, :]).reshape(size, size)
        else:
            factors.append(matrix)
    return factors


def relative_rounding(system: System, factors: Sequence[Factor]) -> float:
    """A bound on the rounding error of one period's arithmetic, relative to the size of its terms."""
    summed = sum(int((factor != 0).sum(axis=1).max()) for factor in factors if isinstance(factor, np.ndarray))
    for part in system.components:
        if part.count > 1:
            # Each unit adds a few roundings to the chances: once in a matrix, or once in each thinning.
            passes = np.count_nonzero(np.triu(part.wear, 1)) if is_thinned(part) else 1
            summed += int(passes) * (part.count + 1) * (part.levels + 4)
    return (summed + 2 * len(system.components) + 4) * EPSILON


class Kronecker:
    """The Kronecker product of some matrices, as something to multiply a vector by.

    A long vector is worked through in blocks that stay in the processor's cache, and is copied only once.
    """

    def __init__(self, factors: Sequence[Factor], states: int) -> None:
        sizes = [max(factor.shape) for factor in factors]
        split = split_for_cache(sizes)
        forms = [_cheapest_form(factor, states) for factor in factors]
        self._outer, self._inner = forms[:split], forms[split:][::-1]
        self._width_after, self._width = map(math.prod, zip(*(form.shape for form in self._inner), strict=True))

    def times(self, vector: Floats, picks: Ints | None = None) -> Floats:
        """The product with `vector`, or with `vector[picks]`."""
        if not self._outer:
            return self._times_inner(vector if picks is None else vector.take(picks, mode="clip")).ravel()
        source: Any = (vector if picks is None else picks).reshape(-1, self._width)
        result: Floats = np.empty((len(source), self._width_after), vector.dtype)
        for rows in slices(len(source), BLOCK_STATES // max(self._width, self._width_after)):
            block = source[rows] if picks is None else vector.take(source[rows], mode="clip")
            result[rows] = self._times_inner(block).reshape(self._width_after, -1).T
        run = self._width_after
        for factor in reversed(self._outer):
            result = _times_along(factor, result.reshape(-1, factor.shape[1], run))
            run *= factor.shape[0]
        return result.ravel()

    def _times_inner(self, block: Floats) -> Floats:
        # Each product works on the last axis and puts it first, so the axes end in the order they began.
        for factor in self._inner:
            block = factor @ block.reshape(-1, factor.shape[1]).T
        return block


def _times_along(factor: Any, array: Floats) -> Floats:
    """Multiply along the middle of three axes, in place if the matrix is square."""
    count, size, run = array.shape
    rows = factor.shape[0]
    result = array if rows == size else np.empty((count, rows, run), array.dtype)
    for source, target in zip(array, result, strict=True):
        for part in slices(run, max(BLOCK_STATES // size, _SHORTEST_PART)):
            target[:, part] = factor @ source[:, part]
    return result


def _cheapest_form(factor: Factor, states: int) -> Any:
    if (
        isinstance(factor, Thinnings)
        or len(factor) < _SMALLEST_SPARSE
        or states * len(factor) < _SMALLEST_SPARSE_WORK
        or np.count_nonzero(factor) > _DENSEST_SPARSE * factor.size
    ):
        return factor
    from scipy import sparse

    return sparse.csr_array(factor)


def spread_minimum(array: Ints | Floats, parts: Sequence[Component], inner: int = 1) -> None:
    """Lower each cell, in place, to the least of those reached by replacing any units of these components.

    Like units go by the number worn: a state's minimum is its own, or that of a state with one more unit replaced.
    In memory the axes are followed by `inner` cells, and may be preceded by others.
    """
    run = inner * math.prod(part.counts.size for part in parts)
    for axis, part in enumerate(parts):
        size = part.counts.size
        if run // size < _SHORTEST_RUN <= array.size // run:
            matrix = array.reshape(-1, run)
            turned = matrix.T.copy()
            spread_minimum(turned, parts[axis:], inner * len(matrix))
            matrix[...] = turned.T
            return
        run //= size
        view = array.reshape(-1, size, run)
        if part.count == 1:
            np.minimum(view[:, 1:], view[:, :1].copy(), out=view[:, 1:])
            continue
        for layer in part.counts.layers():
            for parents in part.counts.parents:
                np.minimum(view[:, layer], view.take(parents[layer], axis=1), out=view[:, layer])


def _least_if_opened(renewed: Ints, parts: Sequence[Component], new_prices: Sequence[int]) -> Ints:
    """The minimum over decisions that replace something, if only a new unit, given the spread minimum."""
    result = np.full_like(renewed, np.iinfo(np.int64).max)
    for axis, (part, price) in enumerate(zip(parts, new_prices, strict=True)):
        source, target = np.moveaxis(renewed, axis, 0), np.moveaxis(result, axis, 0)
        if part.count == 1:
            np.minimum(target[1:], source[:1], out=target[1:])
        else:
            for parents in part.counts.parents:
                worn = parents != np.arange(len(parents))
                target[worn] = np.minimum(target[worn], source[parents[worn]])
        has_new = part.new > 0
        target[has_new] = np.minimum(target[has_new], source[has_new] + max(price, 0))
    earned = [part.new.astype(np.int64) * min(price, 0) for part, price in zip(parts, new_prices, strict=True)]
    result += by_state(earned).reshape(renewed.shape)
    return result


@dataclass(frozen=True, eq=False)
class Step:
    """One application of the operator: by state, the least cost and the state that the best replacements lead to.

    `error` bounds how far `values` may be from the exact minimum, and `choice_error` what the choices may lose.
    """

    values: Floats
    after: Ints
    error: float
    choice_error: float


class Bellman:
    """The Bellman operator T of a system. Values have shape (states,).

    T v (x) = F(x) + min over sets S of units of [set-up if S is not empty + prices of S + W(x with S new)].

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
        self._row_cost, self._column_cost = system.grid.halves(system.totals(part.running_cost for part in parts))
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
        """T v, and the greedy decisions. `precise` takes further passes, to get the values right to rounding."""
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
        return Step(least, after, error + rounding, 2 * choice_error + rounding)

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
        """The minimum, its largest entry and its error, right to rounding.

        A prohibitive cost coarsens the integers' tick, so each pass cuts the ceiling to the largest value.
        """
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
        row_price, column_price = grid.halves(system.totals(prices))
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
            renewed = _least_if_opened(renewed.reshape(system.shape), parts, new_prices).reshape(grid.shape)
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
