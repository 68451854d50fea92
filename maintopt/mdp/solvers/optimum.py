"""Which methods take part in a solve, and the refusal to answer when the tolerance is not met."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.options import EXACT_FINISH_STATES, SolveOptions
from maintopt.errors import NoAnswerError
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Residuals
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.horizon import solve_horizon
from maintopt.mdp.solvers.policy_iteration import first_policy, iterate_policies
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.numerics.linear.interface import IllConditionedError

_MAX_SWEEPS_IF_SMALL = 1000
_MAX_SWEEPS = 20_000


def method_name(process: DecisionProcess, options: SolveOptions) -> str:
    if process.criterion.horizon:
        return "backward-induction"
    return "policy-iteration" if options.method == "auto" else options.method


def find_optimum(process: DecisionProcess, log: Log, start: BoundedPolicy | None = None) -> BoundedPolicy:
    """The optimum to the tolerance, by the method that the log's options ask for. Raises NoAnswerError.

    `start` is the answer to a similar process with the same rows.
    """
    found = solve_horizon(process, log)[0] if process.criterion.horizon else _stationary(process, log, start)
    return checked(process, log, found)


def checked(process: DecisionProcess, log: Log, found: BoundedPolicy | None) -> BoundedPolicy:
    if found is not None and log.is_met(process, found):
        return found
    largest = 0.0 if found is None else float(np.abs(found.valuation.values(process)).max())
    reached = "there is no useful bound on the error yet"
    if found is not None and found.error_bound < largest:
        reached = f"the error bound is {found.error_bound / largest:.2g} of the largest value"
    remedy = "Rounding allows no better for this model. Raise --tolerance"
    if log.left <= 0 and not process.criterion.horizon:
        remedy = "Raise --max-iterations" + ", or use --method auto" * (log.options.method != "auto")
    elif not (process.criterion.is_average or process.criterion.horizon):
        remedy += ", or try --criterion average"
    count = len(log.iterations)
    raise NoAnswerError(
        f"The tolerance of {log.options.tolerance:g} was not met: after {count:,} iteration{'s' * (count != 1)} "
        f"{reached}. {remedy}."
    )


def _stationary(process: DecisionProcess, log: Log, start: BoundedPolicy | None) -> BoundedPolicy | None:
    small, method = process.state_count <= EXACT_FINISH_STATES, log.options.method
    rows = None if start is None else start.rows
    if method == "value-iteration":
        from maintopt.mdp.solvers.value_iteration import iterate_values

        sweeps = min(_MAX_SWEEPS_IF_SMALL if small else _MAX_SWEEPS, max(log.left // 2, 1))
        start = iterate_values(process, log, sweeps)
        if log.left <= 0 or (not small and log.is_met(process, start)):
            return start
        if not small:
            log.notes.append(f"Value iteration was too slow: after {sweeps:,} sweeps, policy iteration took over.")
        rows = start.rows
    elif method == "smdp":
        from maintopt.mdp.solvers.transformation import uniformised

        plain = _by_policies(uniformised(process), log, rows, None)
        if plain is not None:
            rows, start = plain.rows, plain
    elif method == "linear-program":
        from maintopt.mdp.solvers.linear_program import programmed_policy

        rows, start = programmed_policy(process), None
        if rows is None:
            log.notes.append("HiGHS could not solve the linear programme, so policy iteration found this answer.")
    if log.left <= 0:
        return None
    found = _by_policies(process, log, rows, start)
    if process.criterion.is_average and log.left > 0 and not (found and log.is_met(process, found)):
        return _by_components(process, log) or found
    if found and found.settled and rows is not None and process.criterion.is_average and small:
        return _canonical(process, log, found)
    return found


def _by_policies(
    process: DecisionProcess, log: Log, rows: Ints | None, start: BoundedPolicy | None
) -> BoundedPolicy | None:
    """Exact evaluations cope with any classes, and damped ones with any conditioning. Each backs the other up."""
    best = None
    for exactly in (True, False) if process.state_count <= EXACT_FINISH_STATES else (False, True):
        with suppress(IllConditionedError):
            if exactly:
                found = iterate_policies(process, first_policy(process) if rows is None else rows, log)
            else:
                from maintopt.mdp.solvers.inexact_policy_iteration import iterate_inexactly

                found = iterate_inexactly(process, log, start)
            if log.is_met(process, found):
                return found
            best, rows = found if best is None or found.error_bound < best.error_bound else best, found.rows
        if log.left <= 0:
            break
    return best


def _by_components(process: DecisionProcess, log: Log) -> BoundedPolicy | None:
    """Where gains differ and exact evaluation fails too, each separate part may still yield to one of the two."""
    from maintopt.mdp.solvers.components import components

    rows, (gains, bias), bounds = process.first_row[:-1].copy(), np.zeros((2, process.state_count)), []
    for states, own_rows, part in components(process):
        if log.left <= 0 or (found := _by_policies(part, log, None, None)) is None:
            return None
        rows[states], bias[states] = own_rows[found.rows], found.valuation.bias
        gains[states] = found.valuation.values(part)
        bounds.append(found.error_bound)
    return BoundedPolicy(rows, Valuation(gains[0], bias, gains), max(bounds)) if bounds else None


def _canonical(process: DecisionProcess, log: Log, found: BoundedPolicy) -> BoundedPolicy:
    """Where several policies share the best long-run rate, the one that is reached from the usual start."""
    has_one_class = np.count_nonzero(found.valuation.bias == 0) == 1  # each class has a state at 0
    if has_one_class and Residuals(process, found.valuation).comparison(found.rows).tied.sum() == process.state_count:
        return found
    with suppress(IllConditionedError):
        usual = iterate_policies(process, first_policy(process), Log(replace(log.options, trace=False)))
        if usual.settled and log.is_met(process, usual):
            return usual
    return found
