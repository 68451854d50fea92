"""The linear systems of one chain, by dense LU, sparse LU or iteration, as their size calls for."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.numerics.linear.interface import IllConditionedError, Solve
from maintopt.numerics.sparse import SparseRows

_ALWAYS_DENSE = 600  # up to here a dense solve takes less time than importing scipy
_DENSE_BESIDE_SCIPY = 150  # and up to here, less than a sparse LU
_DENSE_FROM_FILL = 0.03


class Block:
    """(leave - moves) x = amounts on some states of a chain; moves to other states count only in `leave`.

    For closed classes, `references` gives the position of each state's first classmate. That state's unknown is then
    the class's gain per `time`, and its own x is 0. `often` says that many such systems will be solved.
    """

    def __init__(
        self,
        moves: SparseRows,
        leave: Floats,
        states: Ints,
        references: Ints | None = None,
        time: Floats | None = None,
        *,
        often: bool = False,
    ) -> None:
        self._max_dense = _DENSE_BESIDE_SCIPY if often or len(moves) > _ALWAYS_DENSE else _ALWAYS_DENSE
        taken = moves if len(states) == len(moves) else moves.take(states)
        position = np.full(len(moves), -1, dtype=np.int32)
        position[states] = np.arange(len(states))
        columns = position[taken.indices]
        inside = (columns >= 0) & (taken.data != 0)
        self._entries = taken.entry_rows[inside], columns[inside], taken.data[inside]
        self._leave, self._references, self._time = leave[states], references, time

    def solve(self, amounts: Floats, *, transposed: bool = False) -> Floats:
        try:
            solution = self._solvers[transposed](amounts)
        except (np.linalg.LinAlgError, RuntimeError):
            raise IllConditionedError from None
        if not np.abs(solution).max() < 1e200:
            raise IllConditionedError
        return solution

    @cached_property
    def _solvers(self) -> tuple[Solve, Solve]:
        count = len(self._leave)
        largest = count if self._references is None else np.bincount(self._references).max()
        if largest > EXACT_FINISH_STATES:
            from maintopt.numerics.linear.blocks import iterative_solvers

            return iterative_solvers(*self._entries, self._leave, self._references, self._time)
        rows, columns, weights = self._matrix()
        if count <= self._max_dense or (count <= EXACT_FINISH_STATES and len(weights) > _DENSE_FROM_FILL * count**2):
            dense = np.zeros((count, count))
            dense[rows, columns] = weights
            # Rows of one size make the pivots fair where some states are left a million times faster than others.
            scale = 1 / np.maximum(np.abs(dense).max(axis=1), 1e-300)
            dense *= scale[:, None]
            return lambda b: np.linalg.solve(dense, b * scale), lambda b: np.linalg.solve(dense.T, b) * scale

        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        factors: Any = splu(
            csc_array((weights, (rows, columns)), shape=(count, count)),
            relax=1,
            panel_size=1 if len(weights) < 8 * count else 8,
        )
        return factors.solve, lambda b: factors.solve(b, "T")

    def _matrix(self) -> tuple[Ints, Ints, Floats]:
        states = np.arange(len(self._leave))
        rows, columns, weights = self._entries
        rows, columns = np.concatenate([rows, states]), np.concatenate([columns, states])
        weights = np.concatenate([-weights, self._leave])
        if self._references is None or self._time is None:
            return rows, columns, weights
        is_free = self._references[columns] != columns
        return (
            np.concatenate([rows[is_free], states]),
            np.concatenate([columns[is_free], self._references]),
            np.concatenate([weights[is_free], self._time]),
        )
