"""One period's wear, applied along each component's own axis instead of through the joint matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints
from maintopt.kinds.system.grid import BLOCK_STATES, slices, split_for_cache
from maintopt.kinds.system.model import System
from maintopt.kinds.system.sizes import is_thinned
from maintopt.kinds.system.solver.count_wear import Thinnings, count_matrix

Factor: TypeAlias = Floats | Thinnings


# A pass over the states costs about as much as this many multiplications per state, so small axes are merged.
_LARGEST_MERGED = 32
_SHORTEST_PART = 128
_SMALLEST_SPARSE = 150
_DENSEST_SPARSE = 0.05
_SMALLEST_SPARSE_WORK = 2e7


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
