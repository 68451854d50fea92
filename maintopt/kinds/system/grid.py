"""Arrays with an axis per component, held flat: the last component's state changes fastest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maintopt.arrays import Floats

BLOCK_STATES = 1 << 15  # what a few arrays of doubles can share in the processor's cache


class Grid:
    """The states as a matrix: the first components pick the row and the others the column.

    A sum over components is then a column plus a row, so it need not be stored, and work can go block by block.
    """

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.split = split_for_cache(sizes)
        self.shape = (math.prod(sizes[: self.split]), math.prod(sizes[self.split :]))

    def blocks(self) -> Iterator[slice]:
        return slices(self.shape[0], BLOCK_STATES // self.shape[1])

    def halves(self, amounts: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The column and the row that add up to `by_state(amounts)`."""
        nothing = np.zeros(1, dtype=amounts[0].dtype)
        return by_state([nothing, *amounts[: self.split]])[:, None], by_state(amounts[self.split :])


def split_for_cache(sizes: Sequence[int]) -> int:
    """The first of the last axes that fit in a block together; the very last if it does not fit alone."""
    return next((axis for axis in range(len(sizes)) if math.prod(sizes[axis:]) <= BLOCK_STATES), len(sizes) - 1)


def by_state(amounts: Sequence[NDArray[Any]], combine: np.ufunc = np.add) -> NDArray[Any]:
    """Given an amount per state of each component, their sum in every state of the system. Flags add as `or`."""
    total = amounts[-1].copy()
    for amount in reversed(amounts[:-1]):
        total = combine(amount[:, None], total).ravel()
    return total


def marginals(weights: NDArray[Any], sizes: Sequence[int]) -> list[Floats]:
    """For each component, the weights summed over the states of the others."""
    found = []
    for size in sizes:
        matrix = weights.reshape(size, -1)
        found.append(matrix.sum(axis=1).astype(float))
        weights = matrix.sum(axis=0)
    return found


def slices(count: int, step: int = BLOCK_STATES) -> Iterator[slice]:
    """Cut a long array into pieces whose temporaries stay small."""
    step = max(step, 1)
    return (slice(first, min(first + step, count)) for first in range(0, count, step))
