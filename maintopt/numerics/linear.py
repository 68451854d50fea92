"""A Markov chain's linear systems, by dense LU, sparse LU or iteration as their size calls for; linear programmes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.memory import is_out_of_memory
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.numerics.sparse import IllConditionedError, Operator, SparseRows

_ALWAYS_DENSE = 600  # up to here a dense solve takes less time than importing scipy
_DENSE_BESIDE_SCIPY = 150  # and up to here, less than a sparse LU
_DENSE_FROM_FILL = 0.03
_QUICK_ENTRIES = 5000  # of a linear programme that is over before anyone could stop it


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
        except (np.linalg.LinAlgError, RuntimeError) as error:
            raise (MemoryError if is_out_of_memory(error) else IllConditionedError) from None
        if not np.abs(solution).max() < 1e200:
            raise IllConditionedError
        return solution

    @cached_property
    def _solvers(self) -> tuple[Operator, Operator]:
        count = len(self._leave)
        largest = count if self._references is None else np.bincount(self._references).max()
        if largest > EXACT_FINISH_STATES:
            from maintopt.numerics.krylov import iterative_solvers

            return iterative_solvers(*self._entries, self._leave, self._time)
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


@dataclass(frozen=True, eq=False)
class LinearOutcome:
    """The solution of a linear programme. The numbers mean something only if `is_optimal`."""

    is_optimal: bool
    is_infeasible: bool
    status: str  # in HiGHS's words
    value: float
    x: Floats
    duals: Floats  # by row: how the value moves with the row's bound


def minimise(cost: Floats, rows: Any, lower: Floats, upper: Floats, tolerance: float = 1e-7) -> LinearOutcome:
    """The least cost @ x with lower <= rows @ x <= upper and x >= 0, by HiGHS's dual simplex. `rows` is in CSR form."""
    import highspy

    model: Any = highspy.HighsLp()
    model.num_col_, model.num_row_ = len(cost), len(lower)
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, np.zeros(len(cost)), np.full(len(cost), np.inf)
    model.row_lower_, model.row_upper_ = lower, upper
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data

    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("primal_feasibility_tolerance", tolerance)
    highs.setOptionValue("dual_feasibility_tolerance", tolerance)
    if highs.passModel(model) != highspy.HighsStatus.kError:
        run = _run_aside if len(rows.data) > _QUICK_ENTRIES else highspy.Highs.run
        run(highs)
    status, solution = highs.getModelStatus(), highs.getSolution()
    if status == highspy.HighsModelStatus.kMemoryLimit:
        raise MemoryError
    return LinearOutcome(
        is_optimal=status == highspy.HighsModelStatus.kOptimal,
        is_infeasible=status == highspy.HighsModelStatus.kInfeasible,
        status=highs.modelStatusToString(status),
        value=highs.getObjectiveValue(),
        x=np.array(solution.col_value),
        duals=np.array(solution.row_dual),
    )


def _run_aside(highs: Any) -> None:
    """Solve in another thread, so that this one hears Ctrl-C. HiGHS then stops at its next step."""
    from concurrent.futures import ThreadPoolExecutor

    pool, highs.HandleUserInterrupt = ThreadPoolExecutor(1), True
    try:
        pool.submit(highs.run).result()
    finally:
        highs.cancelSolve()
        pool.submit(highs.resetGlobalScheduler, False)  # or the thread could hang as it ends, on Windows
        pool.shutdown(wait=False)
