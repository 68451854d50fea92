"""A system of components that wear independently and share a set-up cost.

A state is one level per component, numbered like the cells of an array with an axis per component: state 0 is all
new, and the last component's level changes fastest. A decision is a subset of the components, held as an integer
whose bit i says that component i is replaced. A policy is an array of these, one per state.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maintopt.arrays import Floats, Ints, Mask

BLOCK_STATES = 1 << 15  # what a few arrays of doubles can share in the processor's cache


@dataclass(frozen=True, eq=False)
class Component:
    """Level 0 is new and the last level is failed. Both costs are by level."""

    name: str
    wear: Floats
    replace_cost: Floats
    running_cost: Floats

    @property
    def levels(self) -> int:
        return len(self.wear)


@dataclass(frozen=True, eq=False)
class System:
    """Each period: replace any subset, pay for the levels that result, then wear.

    `discount` is the factor per period, 1 for none. With neither a discount nor a horizon the criterion is the
    long-run average. `terminal_cost` is paid after the horizon's last period.
    """

    components: tuple[Component, ...]
    setup_cost: float
    outage_cost: float
    needs: int
    discount: float = 1.0
    horizon: int | None = None
    terminal_cost: float = 0.0

    @property
    def criterion(self) -> str:
        if self.horizon is not None:
            return "horizon"
        return "discounted" if self.discount < 1 else "average"

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(component.levels for component in self.components)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))

    @cached_property
    def state_count(self) -> int:
        return math.prod(self.shape)

    @property
    def spare(self) -> int:
        """How many components may be failed without an outage."""
        return len(self.components) - self.needs

    @property
    def smallest_cost(self) -> float:
        """The size of the smallest cost that is not zero; 1 if there is none."""
        by_level = [cost for part in self.components for cost in (part.replace_cost, part.running_cost)]
        sizes = np.abs(np.concatenate([*by_level, [self.setup_cost, self.outage_cost]]))
        return float(sizes[sizes > 0].min()) if sizes.any() else 1.0

    @property
    def subset_type(self) -> np.dtype[Any]:
        return np.min_scalar_type((1 << len(self.components)) - 1)

    def state_at(self, levels: Sequence[int]) -> int:
        return sum(level * stride for level, stride in zip(levels, self.strides, strict=True))

    def levels_at(self, states: Ints) -> tuple[Ints, ...]:
        """For each component, its level in each of these states."""
        return tuple(states // stride % size for stride, size in zip(self.strides, self.shape, strict=True))

    def replaced_in(self, subset: int) -> tuple[str, ...]:
        return tuple(component.name for axis, component in enumerate(self.components) if subset >> axis & 1)

    def failed_flags(self) -> list[Ints]:
        """By component and level: 1 where it is failed."""
        return [(np.arange(size) == size - 1).astype(np.int8) for size in self.shape]

    def levels_by_name(self, state: int) -> dict[str, int]:
        return {at.name: state // stride % at.levels for at, stride in zip(self.components, self.strides, strict=True)}

    def bits_where(self, flags: Sequence[Mask]) -> Ints:
        """By state, the subset of components whose level is flagged."""
        return by_state([(flag.astype(int) << axis).astype(self.subset_type) for axis, flag in enumerate(flags)])

    def states_after(self, policy: Ints) -> Ints:
        """By state, the state that the policy's replacements lead to."""
        offsets = [np.arange(size) * stride for size, stride in zip(self.shape, self.strides, strict=True)]
        return self.sum_over(~policy, offsets)

    def sum_over(self, subsets: Ints, amounts: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """By state, the sum over its subset of each component's amount at its level."""
        grid = self.grid
        total = np.zeros(grid.shape, dtype=amounts[0].dtype)
        subsets = subsets.reshape(grid.shape)
        for axis, amount in enumerate(amounts):
            spread = grid.spread(axis, amount)
            for rows in grid.blocks():
                total[rows] += spread[rows] * ((subsets[rows] & (1 << axis)) != 0)
        return total.ravel()

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.shape)


class Grid:
    """The states as a matrix: the first components pick the row and the others the column.

    A sum over components is then a column plus a row, so it need not be stored, and work can go block by block.
    """

    def __init__(self, levels: tuple[int, ...]) -> None:
        self.levels = levels
        self.split = next(axis for axis in range(len(levels) + 1) if math.prod(levels[axis:]) <= BLOCK_STATES)
        self.shape = (math.prod(levels[: self.split]), math.prod(levels[self.split :]))

    def blocks(self) -> Iterator[slice]:
        return slices(self.shape[0], BLOCK_STATES // self.shape[1])

    def halves(self, amounts: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The column and the row that add up to `by_state(amounts)`."""
        nothing = np.zeros(1, dtype=amounts[0].dtype)
        return by_state([nothing, *amounts[: self.split]])[:, None], by_state(amounts[self.split :])

    def spread(self, axis: int, amount: NDArray[Any]) -> NDArray[Any]:
        """One component's amount by state, as a view that takes little memory."""
        amounts = [amount if at == axis else np.zeros(size, amount.dtype) for at, size in enumerate(self.levels)]
        return np.broadcast_to(self.halves(amounts)[axis >= self.split], self.shape)


def by_state(amounts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Given an amount per level of each component, their sum in every state."""
    total = amounts[-1].copy()
    for amount in reversed(amounts[:-1]):
        total = (amount[:, None] + total).ravel()
    return total


def slices(count: int, step: int = BLOCK_STATES) -> Iterator[slice]:
    """Cut a long array into pieces whose temporaries stay small."""
    return (slice(first, min(first + step, count)) for first in range(0, count, step))
