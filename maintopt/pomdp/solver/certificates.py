"""The two figures that are reported. Each is a plain decision process's optimum, with its bound on rounding."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints
from maintopt.base.options import SolveOptions
from maintopt.errors import NoAnswerError
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.optimum import find_optimum
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.numerics.sparse import SparseRows, starts_of
from maintopt.pomdp.chain import RuleChain
from maintopt.pomdp.solver.relaxation import Relaxation

_TOLERANCES = (1e-10, 1e-7, 1e-4, 0.1)
_CELLS_AT_ONCE = 1_000_000


def bracket(process: DecisionProcess, rows: Ints | None = None) -> tuple[float, float]:
    """The optimal cost at the start lies between these. `rows` is a policy to start from. Raises NoAnswerError."""
    found = _solved(process, rows)
    cost, error = float(process.start @ found.valuation.values(process)), found.error_bound * process.start.sum()
    return float(cost - error), float(cost + error)


def seen_options(process: DecisionProcess) -> Ints:
    """The best option in each state, were it seen."""
    return process.option_of[_solved(process, None).rows]


def _solved(process: DecisionProcess, rows: Ints | None) -> BoundedPolicy:
    start = None if rows is None else BoundedPolicy(rows, Valuation(0.0, np.zeros(process.state_count)), np.inf)
    for tolerance in _TOLERANCES:
        with suppress(NoAnswerError):
            return find_optimum(process, Log(SolveOptions(asked_tolerance=tolerance, max_iterations=5000)), start)
    raise NoAnswerError(
        "Rounding hides the cost of this model's rules: some states are left too rarely, or the discount is too close "
        "to 1. Set the smallest probabilities to 0, or use the average criterion."
    )


def proven_cost(chain: RuleChain) -> float:
    """The rule's cost, rounded up."""
    return bracket(chain.weighed)[1]


def proven_bound(relaxation: Relaxation, policy: Ints) -> float:
    """The optimum of the finite process, rounded down. Its mixes are exact for a model within rounding of ours."""
    seen, count = relaxation.process.seen, relaxation.process.state_count
    beliefs, options = np.nonzero(np.isfinite(relaxation.cost))
    unit, cost = relaxation.effective_time[beliefs, options], relaxation.cost[beliefs, options]
    kernel, nothing = _sparse_matrix(relaxation, beliefs, options), np.zeros(len(beliefs))
    finite = DecisionProcess(
        states=[""] * len(relaxation),
        options=seen.options,
        first_row=starts_of(np.bincount(beliefs)),
        option_of=options,
        transitions=kernel,
        kernel=kernel,
        factor=1.0,
        discount_loss=nothing if seen.criterion.is_average else unit,
        cost=cost,
        sojourn=unit,
        downtime=nothing,
        failures=nothing,
        cost_parts={},
        criterion=seen.criterion,
        start=relaxation.start,
        accuracy=seen.accuracy + 8 * (count + 2) * EPSILON,
    )
    return bracket(finite, np.flatnonzero(options == policy[beliefs]))[0]


def _sparse_matrix(relaxation: Relaxation, beliefs: Ints, options: Ints) -> SparseRows:
    size = max(_CELLS_AT_ONCE // len(relaxation), 1)
    lengths: list[Ints] = []
    indices: list[Ints] = []
    data: list[Floats] = []
    for first in range(0, len(beliefs), size):
        part = SparseRows.from_dense(relaxation.matrix(beliefs[first : first + size], options[first : first + size]))
        lengths.append(part.lengths)
        indices.append(part.indices)
        data.append(part.data)
    starts = starts_of(np.concatenate(lengths))
    return SparseRows(starts, np.concatenate(indices), np.concatenate(data), len(relaxation))
