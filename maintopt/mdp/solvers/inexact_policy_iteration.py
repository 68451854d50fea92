"""Policy iteration in which each policy is evaluated only as closely as it deserves."""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import Floats, Ints, max_norm
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Bounds, input_rounding, step_rounding
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.evaluator import Evaluator
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.numerics.linear.equations import GainBiasEquation
from maintopt.numerics.linear.fallbacks import Aim
from maintopt.numerics.linear.matrices import Matrix, add_product, as_matrix, replace_rows, take_rows
from maintopt.numerics.threads import in_pieces

_SHRINK = 1e-3
_MAX_IDLE_STEPS = 4
_MAX_STEPS_WITHOUT_GAIN = 300
_FIRST_DAMPING, _MIN_DAMPING = 1e-2, 1e-11
_MAX_STRIDED_OPTIONS = 8
_REUSED_BYTES = 31 * 2**20
_STATES_AT_ONCE = 1 << 15


class _Greedy:
    """One Bellman step: the best rows at some values, and the bound that this proves."""

    def __init__(self, process: DecisionProcess) -> None:
        self.process, self.matrix = process, as_matrix(process.kernel)
        time = process.effective_time
        self.time = float(time[0]) if time.strides == (0,) or not np.ptp(time) else None
        self._bounds = None if self.time else Bounds(process)
        self._rounding = step_rounding(process)
        options = process.row_count // process.state_count
        is_even = options <= _MAX_STRIDED_OPTIONS and not np.ptp(np.diff(process.first_row))
        self._options = options if is_even else None

    def step(self, gain: float, bias: Floats) -> tuple[BoundedPolicy, float]:
        """Also gives the part of the bound that is due to rounding."""
        process = self.process
        totals = add_product(self.matrix, bias * process.factor, np.array(process.cost))
        noise = self._rounding * 4 * max_norm(bias)
        if self._bounds is None:
            assert self.time is not None
            rows, residual = self._least(totals)
            residual -= bias
            floor = noise / self.time
            low, high = float(residual.min()) / self.time - floor, float(residual.max()) / self.time + floor
        else:
            totals -= gain * process.effective_time
            totals -= bias[process.state_of]
            rows, residual = self._least(totals)
            low, high = (gain + end for end in self._bounds.shift_range(totals - noise, residual + noise, rows))
            floor = self._bounds.max_shift(np.full(len(rows), noise), rows)
        valuation = Valuation((low + high) / 2, bias)
        size = max(-low, high) + (0 if process.criterion.is_average else max_norm(bias))
        stored = input_rounding(process, size) + 2 * self._rounding * max(-low, high)
        return BoundedPolicy(rows, valuation, (high - low) / 2 + stored), floor + stored

    def _least(self, totals: Floats) -> tuple[Ints, Floats]:
        if self._options is None:
            rows = self.process.best_rows(totals)
            return rows, totals[rows]
        table, firsts = totals.reshape(-1, self._options), self.process.first_row
        rows, least = np.empty(len(table), dtype=np.int32), np.empty(len(table))

        def choose(first: int, stop: int) -> None:
            for part in (slice(at, min(at + _STATES_AT_ONCE, stop)) for at in range(first, stop, _STATES_AT_ONCE)):
                lowest, *others = table[part].T.copy()
                option = np.zeros(len(lowest), np.uint8)
                for index, other in enumerate(others, 1):
                    np.maximum(option, (other < lowest).view(np.uint8) * np.uint8(index), out=option)
                    np.minimum(lowest, other, out=lowest)
                rows[part], least[part] = firsts[part] + option, lowest

        in_pieces(choose, len(table), len(totals) // 2)
        return rows, least


def iterate_inexactly(process: DecisionProcess, log: Log, start: BoundedPolicy | None) -> BoundedPolicy:
    """Stops when the Bellman residual proves the tolerance, which does not rest on how well any evaluation went.

    Under the average criterion a policy may have several classes, and then no relative values. So each evaluation is
    damped towards the last values, less and less. That moves no fixed point, and keeps the equations regular.
    If the best rate itself depends on the state, the bound stops falling and the caller has to take over.
    """
    # Once it has freed a block this large, glibc reuses smaller ones and stops mapping every temporary afresh.
    np.empty(_REUSED_BYTES, np.uint8)
    greedy, evaluator = _Greedy(process), Evaluator()
    gain = 0.0
    bias: Floats = np.zeros(process.state_count)
    if start is not None:
        bias = start.valuation.bias - start.valuation.bias[0]
        gain = float(start.valuation.values(process)[0])
    damping = _FIRST_DAMPING if process.criterion.is_average else 0.0
    best, idle, since_best, rows = math.inf, 0, 0, None
    weights: Matrix = None
    while True:
        found, floor = greedy.step(gain, bias)
        values = found.valuation.values(process)
        log.add(process, "evaluation", found.rows, values, found.error_bound)
        gained = found.error_bound < 0.7 * best
        best, since_best = (found.error_bound, 0) if gained else (best, since_best + 1)
        unmoved = rows is not None and np.array_equal(rows, found.rows)
        idle = idle + 1 if unmoved and not gained and damping <= _MIN_DAMPING else 0
        stuck = idle >= _MAX_IDLE_STEPS or since_best >= _MAX_STEPS_WITHOUT_GAIN or found.error_bound < 1.5 * floor
        if log.is_met(process, found) or log.left <= 0 or stuck:
            return found
        goal = log.options.tolerance * max(max_norm(values) - found.error_bound, 0)
        rows, before = found.rows, rows
        del found, values
        if before is None or not replace_rows(weights, greedy.matrix, before, rows, process.factor):
            del weights, before  # before the next is made, to keep the peak of memory down
            weights = take_rows(greedy.matrix, rows)
            weights.data *= process.factor
        amounts = process.cost[rows] + damping * bias if damping else process.cost[rows]
        equation = GainBiasEquation(weights, amounts, damping, time=greedy.time or process.effective_time[rows])
        evaluation = evaluator.evaluate(equation, bias, Aim(goal / 4, _SHRINK))
        gain, bias = evaluation.gain, evaluation.bias
        damping = damping and max(damping / 30, _MIN_DAMPING)
        del equation, amounts, evaluation
