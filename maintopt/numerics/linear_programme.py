"""A linear programme, solved once by HiGHS's dual simplex."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class LinearOutcome:
    """The numbers mean something only if `is_optimal`."""

    is_optimal: bool
    is_infeasible: bool
    status: str  # in HiGHS's words
    value: float
    x: Floats
    duals: Floats  # by row: how the value moves with the row's bound


def minimise(cost: Floats, rows: Any, lower: Floats, upper: Floats, tolerance: float = 1e-7) -> LinearOutcome:
    """The least cost @ x with lower <= rows @ x <= upper and x >= 0. `rows` is SparseRows or a CSR matrix."""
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
        highs.run()
    status, solution = highs.getModelStatus(), highs.getSolution()
    return LinearOutcome(
        is_optimal=status == highspy.HighsModelStatus.kOptimal,
        is_infeasible=status == highspy.HighsModelStatus.kInfeasible,
        status=highs.modelStatusToString(status),
        value=highs.getObjectiveValue(),
        x=np.array(solution.col_value),
        duals=np.array(solution.row_dual),
    )
