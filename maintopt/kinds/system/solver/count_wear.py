"""One period's wear of like units, from counts to counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.system.counts import Counts, count_states

_NEGLIGIBLE = 1e-100  # products of smaller chances would be subnormal, and slow


def count_matrix(wear: Floats, counts: Counts) -> Floats:
    """The matrix of one component, built up a unit at a time: the worst unit moves, and the others as before."""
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
        work = array[:, 0] if array.shape[1] == 1 else array  # numpy indexes a vector faster
        for step in self.steps if self.transposed else self.steps[::-1]:
            step.apply(work, transposed=self.transposed)
        return array if self.transposed or self.rows is None else array[self.rows]

    def toarray(self) -> Floats:
        return (self.T @ np.eye(self.shape[0])).T
