"""The methods that find an optimal policy: backward induction, policy iteration and value iteration.

`find_optimum` chooses among them and those of `large`, and lets one back up another.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask, max_norm, min_positive
from maintopt.base.options import EXACT_FINISH_STATES, SolveOptions
from maintopt.errors import InputError, NoAnswerError, Place, option_name
from maintopt.mdp.bounds import BoundedPolicy, Bounds, Comparison, Log, Residuals, centred, checked, step_rounding
from maintopt.mdp.evaluate import Valuation, evaluate
from maintopt.mdp.process import DecisionProcess
from maintopt.numerics.sparse import IllConditionedError, SparseRows

MAX_STAGE_ROWS = 50_000_000  # states times decisions, where every stage is wanted

_AVERAGE_STEP = 0.9  # a whole step would swing for ever on a periodic chain
_MIN_SWEEPS = 32
_MAX_SWEEPS_IF_SMALL = 1000
_MAX_SWEEPS = 20_000
# Work is counted in transitions, and a row costs as much as this many.
_ROW_WORK = 8
_TRIAL_WORK = 5e8  # about a second
_MAX_WORK = 5e9

_MAX_MOVING = 0.9  # some chance of staying put makes the plain chain aperiodic
_INSTANT_SHARE = 1e-6
_ROUGH_TOLERANCE = 0.05  # for the error of the values, when a bound is refined


@dataclass(frozen=True, eq=False)
class _Step:
    rows: Ints
    values: Floats
    error: float
    residual: Floats
    tied: Mask


def _steps(process: DecisionProcess) -> Iterator[_Step]:
    """The steps of backward induction, the last decision first. Of tied options the first is taken."""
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
    """Backward induction, v(n) = min(cost + kernel @ v(n - 1)), from the terminal values. Gives the first decision.

    It is exact but for rounding, which is bounded step by step and carried along. Puterman (2005), 4.5.
    """
    if (horizon := process.criterion.horizon or 0) > log.left:
        raise NoAnswerError(
            f"A horizon of {horizon:,} decisions takes as many iterations, and {log.left:,} are allowed. "
            f"Raise {option_name('max_iterations')}."
        )
    for done, step in enumerate(_steps(process), 1):
        log.add(process, "sweep", step.rows, step.values, step.error, done / horizon)
    first = BoundedPolicy(step.rows, Valuation(0.0, step.values), step.error, settled=True, at_rounding=True)
    return first, Comparison(step.residual, None, step.tied)


def check_stages(process: DecisionProcess) -> None:
    """Refuse to list more stages than can be held."""
    horizon, states = process.criterion.horizon or 0, process.state_count
    if horizon * states > MAX_STAGE_ROWS:
        raise InputError.at(
            Place("horizon"),
            f"{horizon:,} decisions in {states:,} states are past the limit of {MAX_STAGE_ROWS:,} for listing "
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


def _first_policy(process: DecisionProcess) -> Ints:
    """The cheapest options, judged by one step alone."""
    time = process.effective_time
    return process.best_rows(process.cost / np.maximum(time, min_positive(time)))


def _iterate_policies(process: DecisionProcess, rows: Ints, log: Log) -> BoundedPolicy:
    """Howard's policy iteration: solve cost - gain * time + kernel @ bias = bias exactly, then improve.

    It stops when no option improves on the policy by more than rounding, which takes finitely many steps with any
    number of closed classes. The guarantee is the residual bound of `bounds`. Puterman (2005), 6.4, 9.2 and 11.4.

    Of options that are tied at the end, the first in the scenario is taken. Raises IllConditionedError.
    """
    bounds, seen = Bounds(process), set()
    while True:
        residuals = Residuals(process, evaluate(process, rows))
        better = residuals.improved(rows)
        seen.add(_fingerprint(rows))
        # Only rounding can bring an earlier policy back. The bound then tells how much that matters.
        settled = _fingerprint(better) in seen
        bound = residuals.error_bound(bounds, rows)
        if settled:
            first = process.best_rows(np.where(residuals.comparison(rows).tied, 0.0, 1.0))
            if not np.array_equal(first, rows):
                tied_bound = residuals.error_bound(bounds, first)
                if log.is_met(process, BoundedPolicy(first, residuals.valuation, tied_bound, settled)):
                    rows, bound = first, tied_bound
        log.add(process, "evaluation", rows, residuals.valuation.values(process), bound)
        if settled or log.left <= 0:
            return BoundedPolicy(rows, residuals.valuation, bound, settled, at_rounding=settled)
        rows = better


def _fingerprint(rows: Ints) -> bytes:
    return hashlib.blake2b(rows.astype(np.int64).tobytes(), digest_size=16).digest()


def _iterate_values(process: DecisionProcess, log: Log, max_sweeps: int) -> BoundedPolicy:
    """Value iteration: v <- min(cost + kernel @ v), from zero.

    Under the average criterion each row's step is shortened to that of the quickest, which is Schweitzer's
    transformation. It stops when the residual bound of `bounds` meets the tolerance, which under the average criterion
    happens only if the gain is the same from every state. It gives up when the bound's fall so far foretells too many
    sweeps, and the bound holds then too. Puterman (2005), 6.3, 6.6.3, 8.5 and 11.4.3.
    """
    average, shortest, step = process.criterion.is_average, min_positive(process.effective_time), _sweep(process)
    work, misses = len(process.kernel.data) + _ROW_WORK * process.row_count, []
    trial = max(_MIN_SWEEPS, _TRIAL_WORK / work)
    if average:  # where no rate of convergence is promised
        max_sweeps = min(max_sweeps, max(int(_MAX_WORK / work), _MIN_SWEEPS))
    gain, bias = 0.0, np.zeros(process.state_count)
    for sweep in range(1, max_sweeps + 1):
        policy, change = step(gain, bias)
        values, bias = policy.valuation.values(process), bias + change
        shift = float(bias[0])
        bias -= shift
        gain += shift / shortest if average else shift
        # The trace shows the plain iterates, which a textbook lists, and not the centre of the bound.
        shown = values if average else gain + bias
        misses.append(policy.error_bound / (log.options.tolerance * max_norm(values) or 1.0))
        needed = sweep + _sweeps_left(misses)
        shown_bound = policy.error_bound + max_norm(shown - values)
        log.add(process, "sweep", policy.rows, shown, shown_bound, sweep / min(needed, max_sweeps))
        if log.is_met(process, policy) or (sweep >= trial and needed > max_sweeps and log.left > 0):
            break
    return policy


def _sweep(process: DecisionProcess) -> Callable[[float, Floats], tuple[BoundedPolicy, Floats]]:
    """One sweep, as a function from a gain and a bias to the best rows with their bound and the change in the bias."""
    bounds, time, rounding = Bounds(process), process.effective_time, step_rounding(process)
    shortest, is_large = min_positive(time), process.state_count > EXACT_FINISH_STATES
    if is_large and bounds.common_time:
        from maintopt.mdp.large import Bellman

        bellman, share = Bellman(process), _AVERAGE_STEP if process.criterion.is_average else 1.0

        def even_sweep(gain: float, bias: Floats) -> tuple[BoundedPolicy, Floats]:
            policy, shortfall = bellman.greedy(gain, bias)
            return policy, share * (shortfall - gain * shortest)

        return even_sweep
    kernel = process.kernel.to_scipy() if is_large else process.kernel
    shares = _AVERAGE_STEP * shortest / np.maximum(time, shortest) if process.criterion.is_average else 1.0

    def uneven_sweep(gain: float, bias: Floats) -> tuple[BoundedPolicy, Floats]:
        residual = process.cost - gain * time + process.factor * (kernel @ bias) - bias[process.state_of]
        steps = residual * shares
        rows = process.best_rows(steps)
        noise = rounding * (4 * max_norm(bias) + 2 * abs(gain) * time)
        low, high = bounds.shift_range(residual - noise, (residual + noise)[rows], rows)
        return centred(process, rows, bias, gain + low, gain + high), steps[rows]

    return uneven_sweep


def _sweeps_left(misses: list[float]) -> float:
    """The sweeps still needed, if the ratio of bound to tolerance goes on falling as over the later half of them."""
    half = len(misses) // 2
    if misses[-1] <= 1:
        return 0.0
    if not (half and misses[-1] < misses[-1 - half] < math.inf):
        return math.inf
    return half * math.log(misses[-1]) / max(math.log(misses[-1 - half] / misses[-1]), 1e-300)


def _uniformised(process: DecisionProcess) -> DecisionProcess:
    """A semi-Markov process as a plain one with steps of one length, and the same rows, optimal policies and values.

    This is Schweitzer's transformation, or its discounted counterpart (Puterman, 2005, 11.4.3). Each row's moves and
    cost are scaled by step / time, and the rest of the step is spent staying put. A row that takes no time has no
    equivalent and is given a very short one, so the caller must finish on the original.
    """
    time, moves = process.effective_time, process.moves
    time = np.maximum(time, _INSTANT_SHARE * min_positive(time))
    speed = moves.sums(moves.data) / time
    rows, count = np.arange(process.row_count), process.row_count
    if process.criterion.is_average:
        step, factor = _MAX_MOVING / max(float(speed.max()), 1 / float(time.max())), 1.0
    else:
        step = _MAX_MOVING / (1 + float(speed.max()))
        factor = 1 - step
    weights = moves.data * (step / time / factor)[moves.entry_rows]
    transitions = SparseRows.from_entries(
        np.concatenate([moves.entry_rows, rows]),
        np.concatenate([moves.indices, process.state_of]),
        np.concatenate([weights, 1 - moves.sums(weights)]),
        (count, process.state_count),
    )
    return replace(
        process,
        transitions=transitions,
        kernel=transitions,
        factor=factor,
        discount_loss=np.broadcast_to(0.0 if process.criterion.is_average else step, count),
        cost=process.cost * (step / time),
        sojourn=np.broadcast_to(step, count),
    )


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
    """The policy that is as near to the tolerance as the methods come. Its bound holds, but may miss the tolerance."""
    return solve_horizon(process, log)[0] if process.criterion.horizon else _stationary(process, log, start)


def _stationary(process: DecisionProcess, log: Log, start: BoundedPolicy | None) -> BoundedPolicy | None:
    small, method = process.state_count <= EXACT_FINISH_STATES, log.options.method
    rows = None if start is None else start.rows
    if method == "value-iteration":
        sweeps = _MAX_SWEEPS_IF_SMALL if small else _MAX_SWEEPS
        before, start = log.left, _iterate_values(process, log, min(sweeps, max(log.left // 2, 1)))
        if log.left <= 0 or (not small and log.is_met(process, start)):
            return start
        if not small:
            done = before - log.left
            log.notes.append(f"Value iteration was too slow: after {done:,} sweeps, policy iteration took over.")
        rows = start.rows
    elif method == "smdp":
        plain = _by_policies(_uniformised(process), log, rows, None)
        if plain is not None:
            rows, start = plain.rows, plain
    elif method == "linear-program":
        from maintopt.mdp.large import programmed_policy

        rows, start = programmed_policy(process), None
        if rows is None:
            log.notes.append("HiGHS could not solve the linear programme, so policy iteration found this answer.")
    if log.left <= 0:
        return None
    policy = _by_policies(process, log, rows, start)
    if process.criterion.is_average and log.left > 0 and not (policy and log.is_met(process, policy)):
        return _by_components(process, log) or policy
    if policy and policy.settled and rows is not None and process.criterion.is_average and small:
        return _canonical(process, log, policy)
    return policy


def _by_policies(
    process: DecisionProcess, log: Log, rows: Ints | None, start: BoundedPolicy | None, *, refine: bool = True
) -> BoundedPolicy | None:
    """Exact and inexact policy iteration, each backing the other up.

    Exact evaluations cope with any classes, and the damped ones of the inexact method with any conditioning.
    """
    best, small, is_singular = None, process.state_count <= EXACT_FINISH_STATES, False
    for exactly in (True, False) if small else (False, True):
        try:
            if exactly:
                policy = _iterate_policies(process, _first_policy(process) if rows is None else rows, log)
            else:
                from maintopt.mdp.large import iterate_inexactly

                policy = iterate_inexactly(process, log, start)
            if refine and policy.at_rounding and not log.is_met(process, policy):
                policy = _refined(process, log, policy)
            if log.is_met(process, policy):
                return policy
            best, rows = policy if best is None or policy.error_bound < best.error_bound else best, policy.rows
        except IllConditionedError:
            is_singular = small  # in a large model it may as well be an iteration that stalled
        if log.left <= 0:
            break
    return replace(best, at_rounding=True) if best and is_singular else best


def _refined(process: DecisionProcess, log: Log, policy: BoundedPolicy) -> BoundedPolicy:
    """The same policy, with a tighter bound where rounding in rows that are seldom or never taken spoils the plain one.

    The plain bound takes the worst row, as if the asset spent all its time there. But the error of any values is itself
    the optimum of a process: the same one, with each row's Bellman residual as its cost (reward shaping; Ng, Harada and
    Russell, 1999). Solved with the residuals at their lowest, and along the chosen policy at their highest, it weighs
    each row's rounding by how often that row can matter. Its costs are tiny, so its own rounding is of second order.
    """
    residuals = Residuals(process, policy.valuation)

    def error_range(rows: Ints, cost: Floats) -> tuple[float, float]:
        shaped, start = replace(process.restricted(rows), cost=cost[rows]), np.searchsorted(rows, policy.rows)
        if (error := _by_policies(shaped, log.aside(_ROUGH_TOLERANCE), start, None, refine=False)) is None:
            return -np.inf, np.inf
        values = error.valuation.values(shaped)
        return float(values.min()) - error.error_bound, float(values.max()) + error.error_bound

    if not np.isfinite(residuals.bound_between(0, 0, policy.rows)):
        return policy
    eligible = np.arange(process.row_count) if residuals.drift is None else np.flatnonzero(residuals.drift == 0)
    low = error_range(eligible, residuals.residual - residuals.noise)[0]
    high = error_range(policy.rows, residuals.residual + residuals.noise)[1]
    return replace(policy, error_bound=min(policy.error_bound, residuals.bound_between(low, high, policy.rows)))


def _by_components(process: DecisionProcess, log: Log) -> BoundedPolicy | None:
    """The optimum of each separate part alone, for where gains differ and exact evaluation of the whole fails too."""
    from maintopt.mdp.large import components

    rows, (gains, bias), parts = process.first_row[:-1].copy(), np.zeros((2, process.state_count)), []
    for states, own_rows, part in components(process):
        if log.left <= 0 or (policy := _by_policies(part, log, None, None)) is None:
            return None
        rows[states], bias[states] = own_rows[policy.rows], policy.valuation.bias
        gains[states] = policy.valuation.values(part)
        parts.append(policy)
    if not parts:
        return None
    worst = max(parts, key=lambda part: part.error_bound)
    return BoundedPolicy(rows, Valuation(gains[0], bias, gains), worst.error_bound, at_rounding=worst.at_rounding)


def _canonical(process: DecisionProcess, log: Log, policy: BoundedPolicy) -> BoundedPolicy:
    """Where several policies share the best gain, the one that is reached from the usual start."""
    has_one_class = np.count_nonzero(policy.valuation.bias == 0) == 1  # each class has a state at 0
    if has_one_class and Residuals(process, policy.valuation).comparison(policy.rows).tied.sum() == process.state_count:
        return policy
    with suppress(IllConditionedError):
        usual = _iterate_policies(process, _first_policy(process), Log(replace(log.options, trace=False)))
        if usual.settled and log.is_met(process, usual):
            return usual
    return policy
