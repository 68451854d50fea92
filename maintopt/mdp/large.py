"""The methods that need scipy: inexact policy iteration, the linear programme, and a process's separate parts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from maintopt.arrays import Floats, Ints, max_norm, reuse_freed_memory
from maintopt.base.results import NumberedStates
from maintopt.errors import InputError, Place
from maintopt.mdp.bounds import BoundedPolicy, Bounds, Log, centred, step_rounding
from maintopt.mdp.process import ROW_AMOUNTS, DecisionProcess
from maintopt.numerics import csr
from maintopt.numerics.krylov import Aim, Attempt, Fallbacks, GainBiasEquation, Iterate
from maintopt.numerics.linear import minimise
from maintopt.numerics.sparse import closed_prefix, in_pieces, spans, starts_of

_LARGEST_CORE_SHARE = 0.9  # above this, setting the rest aside saves nothing
_MAX_STRIDED_OPTIONS = 8
_STATES_AT_ONCE = 1 << 14

_MAX_ROUGH_STEPS = 16
_MAX_IDLE_STEPS = 4
_MAX_STEPS_WITHOUT_GAIN = 300
_FIRST_DAMPING, _MIN_DAMPING = 1e-2, 1e-11

_MAX_LP_STATES = 20_000
_MAX_LP_ENTRIES = 4_000_000
_MAX_COMPONENTS = 1000


def _evaluate(fallbacks: Fallbacks, equation: GainBiasEquation, start: Iterate, aim: Aim) -> Attempt:
    """Solve a policy's equation, iterating only on a closed core of states. The columns of each row must be sorted.

    The rest are a tail that only leads towards the core, and is solved in one pass afterwards. Under a good policy most
    of a wear scale is tail: a state there is repaired or replaced, and never seen again.
    """
    if attempt := fallbacks.sweep(equation, start, aim):
        return attempt
    weights, count = equation.weights, len(start.values)
    order: Ints | slice = slice(None)
    core = closed_prefix(weights.indices.take(weights.indptr[1:] - 1))
    if core > _LARGEST_CORE_SHARE * count:
        core = closed_prefix(count - 1 - weights.indices.take(weights.indptr[-2::-1]))
        if core <= _LARGEST_CORE_SHARE * count:
            order, weights = slice(None, None, -1), csr.mirrored(weights)
        elif fallbacks.order_misleads:
            order, core = _core_first(weights)
            weights = csr.reordered(weights, order)
        else:
            core = count
    if weights is equation.weights:
        return _core_then_tail(fallbacks, equation, core, start, aim)
    equation, guess = _part(equation, weights, order), start.values[order]
    solved = _core_then_tail(fallbacks, equation, core, equation.iterate_at(guess - guess[0]), aim)
    bias = np.empty(count)
    bias[order] = solved.values
    return replace(solved, values=bias)


def _core_then_tail(fallbacks: Fallbacks, equation: GainBiasEquation, core: int, start: Iterate, aim: Aim) -> Attempt:
    count = len(start.values)
    if core == count or not np.any(_part(equation, None, slice(core)).time):
        return fallbacks.krylov(equation, start, aim)
    head = _part(equation, csr.row_range(equation.weights, 0, core, core), slice(core))
    attempt = fallbacks.krylov(
        head, head.iterate_at(start.values[:core], start.residual[:core] + start.gain * head.time), aim
    )
    gain = attempt.gain
    tail = _part(equation, csr.row_range(equation.weights, core, count, count), slice(core, None))
    bias = np.concatenate([attempt.values, (tail.amounts - gain * tail.time) / (1 + tail.damping)])
    # A row that may stay put also reads its own amount, which this scaling allows for.
    weights, staying = tail.weights, tail.weights.diagonal(core)
    if tail.damping or staying.any():
        weights = csr.reweighted(weights, weights.data * csr.by_entry(weights, 1 / (1 + tail.damping - staying)))
    return replace(attempt, values=csr.substitute(weights, bias))


def _part(equation: GainBiasEquation, weights: csr.Matrix, states: Ints | slice) -> GainBiasEquation:
    time = equation.time if isinstance(equation.time, float) else equation.time[states]
    return replace(equation, weights=weights, amounts=equation.amounts[states], time=time)


def _core_first(weights: csr.Matrix) -> tuple[Ints, int]:
    """An order in which a closed core holds every cycle and each later state leads only to earlier ones."""
    _, component = connected_components(weights, connection="strong")
    # scipy numbers a component after all that it leads to, but does not promise to.
    if (component.take(weights.indices) > csr.by_entry(weights, component)).any():
        return np.arange(len(component)), len(component)
    last_cycle = np.flatnonzero(np.bincount(component) > 1).max(initial=0)
    return np.argsort(np.maximum(component, last_cycle), kind="stable"), int((component <= last_cycle).sum())


class Bellman:
    """The Bellman operator of a large process, with as few passes over memory as it allows."""

    def __init__(self, process: DecisionProcess) -> None:
        self.process, self.matrix = process, csr.as_matrix(process.kernel)
        self._bounds, self._rounding = Bounds(process), step_rounding(process)
        self.time = self._bounds.common_time
        options = process.row_count // process.state_count
        is_even = options <= _MAX_STRIDED_OPTIONS and not np.ptp(np.diff(process.first_row))
        self._options = options if is_even else None

    def greedy(self, gain: float, bias: Floats) -> tuple[BoundedPolicy, Floats]:
        """The best rows at these values, with the bound that they prove; and their cost + kernel @ bias - bias."""
        process, bounds = self.process, self._bounds
        size = max_norm(bias)
        totals = csr.add_product(self.matrix, bias * process.factor, np.array(process.cost)) if size else process.cost
        if self.time:
            # The gain then takes the same from every row, and each state's best row has its least residual.
            rows, residual = self._least(totals)
            residual -= bias
            gain, lowest = 0.0, residual
        else:
            totals = totals - gain * process.effective_time
            totals -= bias[process.state_of]
            (rows, residual), lowest = self._least(totals), totals
        noise = 4 * self._rounding * size
        low, high = (gain + end for end in bounds.shift_range(lowest, residual, rows, noise))
        floor = bounds.max_shift(np.broadcast_to(0.0, 1 if self.time else len(rows)), rows, noise)
        if gain:
            residual += gain * process.effective_time[rows]
        return centred(process, rows, bias, low, high, floor, 2 * self._rounding * max(-low, high)), residual

    def _least(self, totals: Floats) -> tuple[Ints, Floats]:
        if self._options is None:
            rows = self.process.best_rows(totals)
            return rows, totals[rows]
        table, firsts = totals.reshape(-1, self._options), self.process.first_row
        rows, least = np.empty(len(table), dtype=np.intp), np.empty(len(table))

        def choose(first: int, stop: int) -> None:
            for begin in range(first, stop, _STATES_AT_ONCE):
                part = slice(begin, min(begin + _STATES_AT_ONCE, stop))
                lowest, *others = table[part].T.copy()
                option = np.zeros(len(lowest), np.uint8)
                for index, other in enumerate(others, 1):
                    np.maximum(option, (other < lowest).view(np.uint8) * np.uint8(index), out=option)
                    np.minimum(lowest, other, out=lowest)
                rows[part], least[part] = firsts[part] + option, lowest

        in_pieces(choose, len(table), len(totals) // 2)
        return rows, least


def iterate_inexactly(process: DecisionProcess, log: Log, start: BoundedPolicy | None) -> BoundedPolicy:
    """Inexact policy iteration: solve (I - βP) v = c until the residual has fallen enough, then improve.

    Enough is tenfold while many states still change their action, and a millionfold once hardly any do. It stops on the
    residual bound of `bounds`, which holds however v was found. Puterman (2005), 6.5 and 6.6.

    Under the average criterion a policy may have several classes, and then no single gain. So each evaluation is damped
    towards the last bias, less and less. That moves no fixed point, and keeps the equations regular. If the best gain
    itself depends on the state, the bound stops falling and the caller has to take over.
    """
    reuse_freed_memory()
    bellman, fallbacks = Bellman(process), Fallbacks()
    gain = 0.0
    bias: Floats = np.zeros(process.state_count)
    if start is not None:
        bias = start.valuation.bias - start.valuation.bias[0]
        gain = float(start.valuation.values(process)[0])
    damping = _FIRST_DAMPING if process.criterion.is_average else 0.0
    best, idle, since_best, rows = math.inf, 0, 0, None
    weights: csr.Matrix = None
    first = len(log.iterations) + 1
    while True:
        policy, shortfall = bellman.greedy(gain, bias)
        log.add(process, "evaluation", policy.rows, policy.valuation.values(process), policy.error_bound)
        gained = policy.error_bound < 0.7 * best
        best, since_best = (policy.error_bound, 0) if gained else (best, since_best + 1)
        unmoved = rows is not None and np.array_equal(rows, policy.rows)
        idle = idle + 1 if unmoved and not gained and damping <= _MIN_DAMPING else 0
        stuck = idle >= _MAX_IDLE_STEPS or since_best >= _MAX_STEPS_WITHOUT_GAIN or policy.at_rounding
        if log.is_met(process, policy) or log.left <= 0 or stuck:
            return policy
        goal = log.options.tolerance * max(policy.valuation.largest(process) - policy.error_bound, 0)
        rows, before = policy.rows, rows
        del policy
        if before is None or not csr.replace_rows(weights, bellman.matrix, before, rows, process.factor):
            del weights, before  # before the next is made, to keep the peak of memory down
            weights = csr.take_rows(bellman.matrix, rows)
            weights.data *= process.factor
        amounts = process.cost.take(rows) + damping * bias if damping else process.cost.take(rows)
        equation = GainBiasEquation(weights, amounts, damping, time=bellman.time or process.effective_time[rows])
        shrink = _shrink([step.changed / len(rows) for step in log.iterations[first:]], fallbacks.has_needed_more)
        evaluation = _evaluate(fallbacks, equation, equation.iterate_at(bias, shortfall), Aim(goal / 4, shrink))
        gain, bias = evaluation.gain, evaluation.values
        damping = damping and max(damping / 30, _MIN_DAMPING)
        del equation, amounts, evaluation, shortfall


def _shrink(changes: list[float], is_struggling: bool) -> float:
    """The share of its residual that an evaluation aims for, from the shares of states that changed at each step.

    A rough evaluation misleads where a small residual hides a large error, and can cycle. So the first is never rough,
    and later ones only while they come easily and the changes fall.
    """
    if not changes or is_struggling:
        return 1e-3
    if changes[-1] <= 5e-4:
        return 1e-6
    is_settling = len(changes) < _MAX_ROUGH_STEPS and sum(later >= share for share, later in pairwise(changes)) < 2
    return 1e-1 if is_settling and changes[-1] > 1e-2 else 1e-3


def programmed_policy(process: DecisionProcess) -> Ints | None:
    """The optimal policy from a linear programme over how often each row is taken.

    Discounted: least cost @ x with (leave - moves)' x = 1. On average it is Hordijk and Kallenberg's programme for
    several classes: x is the long-run rate of each row, and y counts the decisions on the way to a class. HiGHS stops
    at its own tolerances, so policy iteration checks and bounds the policy afterwards. Puterman (2005), 6.9 and 9.3.
    The result is None if HiGHS finds no optimum, as it may not where numbers differ by many orders of magnitude.
    """
    count = process.state_count
    if count > _MAX_LP_STATES or len(process.kernel.data) > _MAX_LP_ENTRIES:
        limit = f"{_MAX_LP_STATES:,} states and {_MAX_LP_ENTRIES:,} transitions"
        raise InputError.at(Place.of_option("method"), f"a linear programme is limited to {limit}. Use auto.")
    moves, rows, time = process.moves, np.arange(process.row_count), process.effective_time
    average = process.criterion.is_average
    leave = moves.sums(moves.data) + (0 if average else time)
    own = csr_array((np.ones(len(rows)), (process.state_of, rows)), shape=(count, len(rows)))
    time = time / time.max()
    scale = 1 / (np.maximum(leave, time) if average else leave)
    balance = (own * leave - moves.to_scipy().T) * scale
    cost, inflow = process.cost * scale, np.ones(count)
    if average:
        balance = block_array([[balance, None], [own * (time * scale), balance]])
        cost, inflow = np.append(cost, np.zeros(len(rows))), np.append(np.zeros(count), inflow)
    result = minimise(cost / (np.abs(cost).max() or 1), balance.tocsr(), inflow, inflow)
    if not result.is_optimal:
        return None
    rates = result.x[: len(rows)]
    if average:
        rates = np.where((own @ rates)[process.state_of] > 0, rates, result.x[len(rows) :])
    return process.best_rows(-rates)


def components(process: DecisionProcess) -> Iterator[tuple[Ints, Ints, DecisionProcess]]:
    """The parts between which no option leads, if there are several: states, rows and an undiscounted process."""
    matrix, counts = process.transitions, np.diff(process.first_row)
    graph = csr_array((matrix.data, matrix.indices, matrix.indptr[process.first_row]), shape=(len(counts),) * 2)
    count, component_of = connected_components(graph, connection="weak")
    if not 1 < count <= _MAX_COMPONENTS:
        return
    for states in np.split(np.argsort(component_of, kind="stable"), np.cumsum(np.bincount(component_of))[:-1]):
        rows = spans(process.first_row[states], counts[states])
        taken = matrix.take(rows)
        taken = replace(taken, indices=np.searchsorted(states, taken.indices), width=len(states))
        part = replace(
            process,
            states=NumberedStates(len(states)),
            first_row=starts_of(counts[states]),
            option_of=process.option_of[rows],
            transitions=taken,
            kernel=taken,
            start=np.eye(1, len(states))[0],
            internal_states=0,
            **{name: getattr(process, name)[rows] for name in ROW_AMOUNTS},
        )
        yield states, rows, part
