"""Backward induction: v(n) = min(cost + kernel @ v(n - 1)), from the terminal values, for a fixed number of decisions.

It is exact but for rounding, which is bounded step by step and carried along. Puterman (2005), 4.5.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask, max_norm
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.errors import InputError, NoAnswerError, Place
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solution import Comparison
from maintopt.mdp.solvers.bounds import step_rounding
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.progress import BoundedPolicy, Log

MAX_STAGE_ROWS = 50_000_000  # states times decisions, where every stage is wanted


@dataclass(frozen=True, eq=False)
class _Step:
    rows: Ints
    values: Floats
    error: float
    residual: Floats
    tied: Mask


def _steps(process: DecisionProcess) -> Iterator[_Step]:
    """The last decision first. Of tied options the first is taken."""
    kernel = process.kernel if process.state_count <= EXACT_FINISH_STATES else process.kernel.to_scipy()
    rounding = step_rounding(process)
    values = np.zeros(process.state_count) if process.terminal is None else process.terminal
    error, contraction = 0.0, 1 - float(process.discount_loss.min())
    for _ in range(process.criterion.horizon or 0):
        ahead = max_norm(values)
        residual = process.cost + process.factor * (kernel @ values)
        values = process.least(residual)
        residual -= values[process.state_of]
        tied = residual <= 2 * rounding * (np.abs(process.cost) + np.abs(values)[process.state_of])
        error = contraction * error + 4 * rounding * (max_norm(values) + 2 * ahead)
        yield _Step(process.best_rows(np.where(tied, 0.0, 1.0)), values, error, residual, tied)


def solve_horizon(process: DecisionProcess, log: Log) -> tuple[BoundedPolicy, Comparison]:
    if (horizon := process.criterion.horizon or 0) > log.left:
        raise NoAnswerError(
            f"A horizon of {horizon:,} decisions takes as many iterations, and {log.left:,} are allowed. "
            "Raise --max-iterations."
        )
    for done, step in enumerate(_steps(process), 1):
        log.add(process, "sweep", step.rows, step.values, step.error, done / horizon)
    first = BoundedPolicy(step.rows, Valuation(0.0, step.values), step.error, settled=True, at_rounding=True)
    return first, Comparison(step.residual, None, step.tied)


def check_stages(process: DecisionProcess) -> None:
    """Refuse to list more stages than can be held."""
    shape = (process.criterion.horizon or 0, process.state_count)
    if shape[0] * shape[1] > MAX_STAGE_ROWS:
        raise InputError.at(
            Place("horizon"),
            f"{shape[0]:,} decisions in {shape[1]:,} states are past the limit of {MAX_STAGE_ROWS:,} for listing "
            "every stage. --format csv gives the first decision alone.",
        )


def all_stages(process: DecisionProcess) -> tuple[Ints, Floats]:
    """The rows and values of every decision, the first decision first."""
    check_stages(process)
    shape = (process.criterion.horizon or 0, process.state_count)
    rows, values = np.empty(shape, np.int32), np.empty(shape)
    for index, step in enumerate(_steps(process), 1):
        rows[-index], values[-index] = step.rows, step.values
    return rows, values
