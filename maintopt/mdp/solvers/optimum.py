"""Which methods take part in a solve, and in what order."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.options import EXACT_FINISH_STATES, SolveOptions
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Residuals
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.horizon import solve_horizon
from maintopt.mdp.solvers.policy_iteration import first_policy, iterate_policies
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.mdp.solvers.refusal import checked
from maintopt.numerics.linear.interface import IllConditionedError

_MAX_SWEEPS_IF_SMALL = 1000
_MAX_SWEEPS = 20_000
_ROUGH_TOLERANCE = 0.05


def method_name(process: DecisionProcess, options: SolveOptions) -> str:
    if process.criterion.horizon:
        return "backward-induction"
    return "policy-iteration" if options.method == "auto" else options.method


def find_optimum(process: DecisionProcess, log: Log, start: BoundedPolicy | None = None) -> BoundedPolicy:
    """The optimum to the tolerance, by the method that the log's options ask for. Raises NoAnswerError.

    `start` is the answer to a similar process with the same rows.
    """
    return checked(process, log, best_effort(process, log, start))


def best_effort(process: DecisionProcess, log: Log, start: BoundedPolicy | None = None) -> BoundedPolicy | None:
    """As near to the tolerance as the methods come. Its bound holds, but may be past the tolerance."""
    return solve_horizon(process, log)[0] if process.criterion.horizon else _stationary(process, log, start)


def _stationary(process: DecisionProcess, log: Log, start: BoundedPolicy | None) -> BoundedPolicy | None:
    small, method = process.state_count <= EXACT_FINISH_STATES, log.options.method
    rows = None if start is None else start.rows
    if method == "value-iteration":
        from maintopt.mdp.solvers.value_iteration import iterate_values

        sweeps = _MAX_SWEEPS_IF_SMALL if small else _MAX_SWEEPS
        before, start = log.left, iterate_values(process, log, min(sweeps, max(log.left // 2, 1)))
        if log.left <= 0 or (not small and log.is_met(process, start)):
            return start
        if not small:
            log.notes.append(
                f"Value iteration was too slow: after {before - log.left:,} sweeps, policy iteration took over."
            )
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
    process: DecisionProcess, log: Log, rows: Ints | None, start: BoundedPolicy | None, *, refine: bool = True
) -> BoundedPolicy | None:
    """Exact evaluations cope with any classes, and damped ones with any conditioning. Each backs the other up."""
    best, small, is_singular = None, process.state_count <= EXACT_FINISH_STATES, False
    for exactly in (True, False) if small else (False, True):
        try:
            if exactly:
                found = iterate_policies(process, first_policy(process) if rows is None else rows, log)
            else:
                from maintopt.mdp.solvers.inexact_policy_iteration import iterate_inexactly

                found = iterate_inexactly(process, log, start)
            if refine and found.at_rounding and not log.is_met(process, found):
                found = _refined(process, log, found)
            if log.is_met(process, found):
                return found
            best, rows = found if best is None or found.error_bound < best.error_bound else best, found.rows
        except IllConditionedError:
            is_singular = small  # in a large model it may as well be an iteration that stalled
        if log.left <= 0:
            break
    return replace(best, at_rounding=True) if best and is_singular else best


def _refined(process: DecisionProcess, log: Log, found: BoundedPolicy) -> BoundedPolicy:
    from maintopt.mdp.solvers.refinement import refined

    def roughly(shaped: DecisionProcess, rows: Ints) -> BoundedPolicy | None:
        return _by_policies(shaped, log.aside(_ROUGH_TOLERANCE), rows, None, refine=False)

    return refined(process, found, roughly)


def _by_components(process: DecisionProcess, log: Log) -> BoundedPolicy | None:
    """Where gains differ and exact evaluation fails too, each separate part may still yield to one of the two."""
    from maintopt.mdp.solvers.components import components

    rows, (gains, bias), parts = process.first_row[:-1].copy(), np.zeros((2, process.state_count)), []
    for states, own_rows, part in components(process):
        if log.left <= 0 or (found := _by_policies(part, log, None, None)) is None:
            return None
        rows[states], bias[states] = own_rows[found.rows], found.valuation.bias
        gains[states] = found.valuation.values(part)
        parts.append(found)
    if not parts:
        return None
    worst = max(parts, key=lambda part: part.error_bound)
    return BoundedPolicy(rows, Valuation(gains[0], bias, gains), worst.error_bound, at_rounding=worst.at_rounding)


def _canonical(process: DecisionProcess, log: Log, found: BoundedPolicy) -> BoundedPolicy:
    """Where several policies share the best gain, the one that is reached from the usual start."""
    has_one_class = np.count_nonzero(found.valuation.bias == 0) == 1  # each class has a state at 0
    if has_one_class and Residuals(process, found.valuation).comparison(found.rows).tied.sum() == process.state_count:
        return found
    with suppress(IllConditionedError):
        usual = iterate_policies(process, first_policy(process), Log(replace(log.options, trace=False)))
        if usual.settled and log.is_met(process, usual):
            return usual
    return found
