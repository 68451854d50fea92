"""Policy iteration on one small process at thousands of points at once. The point is the last axis of every array.

Each policy's equations, cost - gain * time + kernel @ bias = bias, are solved by eliminating one state after another,
as Grassmann, Taksar and Heyman (1985) do: nothing is subtracted, so no pivoting is needed. It stops when no point
improves by more than rounding, and each gets the bound of `bounds`. A point that this does not settle is left to the
general solver.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.base.batch import Outcomes, condensed
from maintopt.base.options import SolveOptions
from maintopt.mdp.bounds import input_rounding, max_quotient, tie_margin
from maintopt.mdp.process import ProcessBatch, ProcessModel
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Scenario

_MAX_BATCH_STATES = 64
_MAX_BATCH_POINTS = 4096
_MIN_BATCH_POINTS = 16
_BATCH_NUMBERS = 1_000_000
_MAX_ROUNDS = 60
_PLAIN_IMPROVEMENT = 1e-9


@dataclass(frozen=True, eq=False)
class BatchOptimum:
    rows: Ints
    objective: Floats  # as a cost
    error_bound: Floats
    availability: Floats
    failure_rate: Floats
    solved: Mask
    gain: Floats  # the values are gain + bias, or on average the gain alone
    bias: Floats

    def numbers(self, sign: float) -> dict[str, Floats]:
        """The columns of `Outcomes`, in the goal's terms."""
        figures = {"availability": self.availability, "failure_rate": self.failure_rate}
        return {"objective": sign * self.objective + 0.0, "error_bound": self.error_bound, **figures}


def solve_together(batch: ProcessBatch, tolerance: float, max_iterations: int) -> BatchOptimum:
    """The optimum at each point of the batch, whose kernel is used up."""
    with np.errstate(all="ignore"):  # a point at which the model is invalid is NaN throughout
        solver, criterion = _Solver(batch), batch.criterion
        if criterion.horizon:
            rows, gain, bias, bound = solver.backwards()
        else:
            rows, gain, bias, bound = solver.iterate(min(_MAX_ROUNDS, max_iterations))
        values = np.broadcast_to(gain, bias.shape) if criterion.is_average else gain + bias
        downtime, failure_rate = (solver.long_run(rows) * batch.start).sum(axis=1)
        objective = (values if criterion.is_summed else values * batch.start).sum(axis=0)
        solved = (bound <= tolerance * (np.abs(values).max(axis=0) - bound)) & np.isfinite(downtime + objective)
        solved &= (batch.sojourn > 0).all(axis=0) & ((criterion.horizon or 0) <= max_iterations)
    return BatchOptimum(rows, objective, bound, np.clip(1 - downtime, 0, 1), failure_rate, solved, gain, bias)


class _Solver:
    def __init__(self, batch: ProcessBatch) -> None:
        self._batch, self._state_of = batch, batch.state_of
        self._count, self._points = batch.start.shape
        counts = np.diff(batch.first_row)
        # Each state's rows, padded with its last one.
        self._slots = batch.first_row[:-1] + np.minimum(np.arange(counts.max())[:, None], counts - 1)
        self._rounding = (self._count + 8) * EPSILON + batch.accuracy
        self._size = np.abs(np.where(np.isinf(batch.cost), 0, batch.cost))

    def _least(self, by_row: Floats) -> Floats:
        return by_row[self._slots].min(axis=0)

    def _first(self, holds: Mask) -> Ints:
        """Each state's first row for which it holds."""
        rows = np.broadcast_to(self._slots[-1][:, None], (self._count, self._points))
        for slot in self._slots[-2::-1]:
            rows = np.where(holds[slot], slot[:, None], rows)
        return rows

    def _best(self, by_row: Floats) -> Ints:
        return self._first(by_row <= self._least(by_row)[self._state_of])

    def _taken(self, by_row: Floats, rows: Ints) -> Floats:
        """From (rows, points) or (rows, states, points) to the same by state."""
        stride = by_row[0].size
        offsets = np.arange(stride).reshape(by_row.shape[1:])
        return by_row.take((rows * stride if by_row.ndim == 2 else rows[:, None] * stride) + offsets)

    def backwards(self) -> tuple[Ints, Floats, Floats, Floats]:
        batch = self._batch
        values, error, contraction = batch.terminal, np.zeros(self._points), 1 - batch.discount_loss.min(axis=0)
        for _ in range(batch.criterion.horizon or 0):
            ahead = np.abs(values).max(axis=0)
            totals = batch.cost + _times(batch.kernel, values)
            values = self._least(totals)
            error = contraction * error + 4 * self._rounding * (np.abs(values).max(axis=0) + 2 * ahead)
        own = values[self._state_of]
        return self._first(totals - own <= 2 * self._rounding * (self._size + np.abs(own))), 0 * error, values, error

    def iterate(self, rounds: int) -> tuple[Ints, Floats, Floats, Floats]:
        batch, state_of, average = self._batch, self._state_of, self._batch.criterion.is_average
        moves, time = batch.kernel, batch.sojourn if average else batch.discount_loss
        moves[np.arange(len(moves)), state_of] = 0
        leave = moves.sum(axis=1) + (0 if average else time)
        rows = self._best(batch.cost / time)
        longest = time.max(axis=0)
        for left in reversed(range(rounds)):
            own_moves, own_cost, own_time = (self._taken(each, rows) for each in (moves, batch.cost, time))
            gain, bias = _evaluated(own_moves, own_cost, own_time, average)
            residual = batch.cost - time * gain + (_times(moves, bias) - leave * bias[state_of])
            sizes, least = np.abs(bias), self._least(residual)
            # While any improvement is plain, the work of bounding the rounding can wait.
            improves = least < -_PLAIN_IMPROVEMENT * (sizes.max(axis=0) + np.abs(gain) * longest)
            if left and improves.any():
                rows = np.where(improves, self._first(residual <= least[state_of]), rows)
                continue
            noise = self._rounding * (self._size + time * np.abs(gain) + _times(moves, sizes) + leave * sizes[state_of])
            margin = tie_margin(noise, leave, None if average else time, gain)
            improves = self._least(residual + margin) < self._taken(residual - margin, rows)
            if not improves.any():
                break
            rows = np.where(improves, self._best(residual + margin), rows)
        rows = self._first(residual - margin <= self._taken(residual + margin, rows)[state_of])
        values = np.broadcast_to(gain, bias.shape) if average else gain + bias
        above = max_quotient(self._taken(residual + noise, rows), self._taken(time, rows))
        shift = np.maximum(max_quotient(noise - residual, time), above)
        stored = input_rounding(np.abs(values).max(axis=0), 1.0 if average else time.min(axis=0))
        return rows, gain, bias, np.where(improves.any(axis=0), np.inf, shift + stored)

    def long_run(self, rows: Ints) -> Floats:
        """By starting state, the share of downtime and the failure rate."""
        batch = self._batch
        if batch.transitions is None:
            return np.zeros((2, 1, self._points))
        moves = self._taken(batch.transitions, rows)
        amounts = np.array([self._taken(each, rows) for each in (batch.downtime, batch.failures, batch.sojourn)])
        leaving = _eliminate(moves, np.zeros(rows.shape), amounts)
        rates = np.where(leaving == 0, amounts[:2] / amounts[2], 0)
        # First what each state gets from the closed classes above it, and then from the states below.
        for state in reversed(range(self._count)):
            rates[:, state] /= np.where(leaving[state] == 0, 1, leaving[state])
            rates[:, :state] += moves[:state, state] * rates[:, state, None]
        for state in range(1, self._count):
            below = (moves[state, :state] * rates[:, :state]).sum(axis=1)
            rates[:, state] += below / np.where(leaving[state] == 0, 1, leaving[state])
        return rates


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("rsp,sp->rp", matrices, vectors)


def _eliminate(moves: Floats, exits: Floats, amounts: Floats) -> Floats:
    """In place, fold each state into those before it. Gives the weight of leaving each: 0 heads a closed class."""
    leaving = np.empty_like(exits)
    for state in reversed(range(len(moves))):
        leaving[state] = moves[state, :state].sum(axis=0) + exits[state]
        closed, arriving = leaving[state] == 0, moves[:state, state]
        share = arriving / np.where(closed, np.inf, leaving[state])
        moves[:state, :state] += share[:, None] * moves[state, :state]
        exits[:state] += share * exits[state] + np.where(closed, arriving, 0)
        amounts[:, :state] += share * amounts[:, state, None]
    return leaving


def _evaluated(moves: Floats, cost: Floats, time: Floats, average: bool) -> tuple[Floats, Floats]:
    """The gain and the bias. On average, the gain is NaN where there are several closed classes."""
    amounts = np.array([cost, time])
    leaving = _eliminate(moves, np.zeros_like(time) if average else time, amounts)
    cost, time = amounts
    gain = cost[0] / time[0]
    if average:
        closed = leaving == 0
        gain = np.where(closed.sum(axis=0) == 1, np.where(closed, cost / time, 0).sum(axis=0), np.nan)
        leaving[closed] = np.inf
    bias = (cost - time * gain) / leaving
    for state in range(1, len(moves)):
        bias[state] += (moves[state, :state] * bias[:state]).sum(axis=0) / leaving[state]
    return gain, bias


def batch_size(model: ProcessModel, options: SolveOptions, numbers: int = _BATCH_NUMBERS, extra_rows: int = 0) -> int:
    """How many points fit in so many `numbers`, with `extra_rows` for each state; 0 if they are solved one by one."""
    process = model.process
    if options.method != "auto" or process.state_count > _MAX_BATCH_STATES or model.limits:
        return 0
    fitting = numbers // ((process.row_count + extra_rows * process.state_count) * process.state_count)
    return min(fitting, _MAX_BATCH_POINTS) if fitting >= _MIN_BATCH_POINTS else 0


def sweep_together(
    build: Callable[[BuildContext], ProcessBatch],
    scenario: Scenario[ProcessModel],
    swept: Mapping[str, Floats],
    options: SolveOptions,
    into: Outcomes,
) -> None:
    with np.errstate(all="ignore"):
        context = scenario.batch_context(swept)
        batch = build(context)
    context.problems.raise_errors()
    optimum = solve_together(batch, options.tolerance, options.max_iterations)
    solved = optimum.solved & ~np.asarray(context.invalid)
    labels, taken = [option.label for option in batch.options], batch.option_of[optimum.rows]
    put_batch(into, np.arange(len(solved)), solved, optimum.numbers(batch.criterion.sign), batch.states, labels, taken)


def put_batch(
    into: Outcomes,
    points: Ints,
    solved: Mask,
    numbers: Mapping[str, Floats],
    states: Sequence[str],
    labels: Sequence[str],
    taken: Ints,
) -> None:
    """Record those of the `points` that are solved. `taken` has the number of a label, by state and point."""
    if not solved.any():
        return
    taken = taken[:, solved]
    # Neighbouring points mostly share a policy, so only the first of each run is looked up.
    is_new = np.append(True, (taken[:, 1:] != taken[:, :-1]).any(axis=0))
    code = cache(lambda row: into.code_of(condensed(dict(zip(states, map(labels.__getitem__, row), strict=True)))))
    codes = np.array([code(tuple(row)) for row in taken[:, is_new].T.tolist()])
    into.put(points[solved], {name: each[solved] for name, each in numbers.items()}, codes[np.cumsum(is_new) - 1])
