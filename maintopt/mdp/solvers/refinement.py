"""A tighter bound for values whose plain bound is spoilt by rounding in rows that are seldom or never taken.

The plain bound takes the worst row, as if the asset spent all its time there. But the error of any values is itself
the optimum of a process: the same one, with each row's Bellman residual as its cost (reward shaping; Ng, Harada and
Russell, 1999). Solved with the residuals at their lowest, and along the chosen policy at their highest, it weighs each
row's rounding by how often that row can matter. Its costs are tiny, so its own rounding is of second order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Residuals
from maintopt.mdp.solvers.progress import BoundedPolicy

Solver = Callable[[DecisionProcess, Ints], BoundedPolicy | None]


def refined(process: DecisionProcess, found: BoundedPolicy, solve: Solver) -> BoundedPolicy:
    """The same policy and values, with the better of the two bounds. `solve` starts from the rows that it is given."""
    residuals = Residuals(process, found.valuation)

    def error_range(rows: Ints, cost: Floats) -> tuple[float, float]:
        shaped = replace(process.restricted(rows), cost=cost[rows])
        if (error := solve(shaped, np.searchsorted(rows, found.rows))) is None:
            return -np.inf, np.inf
        values = error.valuation.values(shaped)
        return float(values.min()) - error.error_bound, float(values.max()) + error.error_bound

    if not np.isfinite(residuals.bound_between(0, 0, found.rows)):
        return found
    eligible = np.arange(process.row_count) if residuals.drift is None else np.flatnonzero(residuals.drift == 0)
    low = error_range(eligible, residuals.residual - residuals.noise)[0]
    high = error_range(found.rows, residuals.residual + residuals.noise)[1]
    return replace(found, error_bound=min(found.error_bound, residuals.bound_between(low, high, found.rows)))
