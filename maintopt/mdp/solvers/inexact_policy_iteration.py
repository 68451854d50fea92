"""Policy iteration in which each policy is evaluated only as closely as it deserves."""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Bounds, input_rounding, step_rounding
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.evaluator import Evaluator
from maintopt.mdp.solvers.progress import Log, Optimum
from maintopt.numerics.linear.equations import LevelledEquation, largest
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
        unit = process.unit
        self.unit = float(unit[0]) if unit.strides == (0,) or not np.ptp(unit) else None
        self._bounds = None if self.unit else Bounds(process)
        self._rounding = step_rounding(process)
        options = process.row_count // process.state_count
        is_even = options <= _MAX_STRIDED_OPTIONS and not np.ptp(np.diff(process.first_row))
        self._options = options if is_even else None

    def step(self, level: float, relative: Floats) -> tuple[Optimum, float]:
        """Also gives the part of the bound that is due to rounding."""
        process = self.process
        totals = add_product(self.matrix, relative * process.factor, np.array(process.cost))
        noise = self._rounding * 4 * largest(relative)
        if self._bounds is None:
            assert self.unit is not None
            rows, extra = self._least(totals)
            extra -= relative
            floor = noise / self.unit
            low, high = float(extra.min()) / self.unit - floor, float(extra.max()) / self.unit + floor
        else:
            totals -= level * process.unit
            totals -= relative[process.state_of]
            rows, extra = self._least(totals)
            low, high = (level + end for end in self._bounds.shift_range(totals - noise, extra + noise, rows))
            floor = self._bounds.most_shift(np.full(len(rows), noise), rows)
        valuation = Valuation((low + high) / 2, relative)
        size = max(-low, high) + (0 if process.criterion.is_average else largest(relative))
        stored = input_rounding(process, size) + 2 * self._rounding * max(-low, high)
        return Optimum(rows, valuation, (high - low) / 2 + stored), floor + stored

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


def iterate_roughly(process: DecisionProcess, log: Log, start: Optimum | None) -> Optimum:
    """Stops when the Bellman residual proves the tolerance, which does not rest on how well any evaluation went.

    Under the average criterion a policy may have several classes, and then no relative values. So each evaluation is
    damped towards the last values, less and less. That moves no fixed point, and keeps the equations regular.
    If the best rate itself depends on the state, the bound stops falling and the caller has to take over.
    """
    # Once it has freed a block this large, glibc reuses smaller ones and stops mapping every temporary afresh.
    np.empty(_REUSED_BYTES, np.uint8)
    greedy, evaluator = _Greedy(process), Evaluator()
    level = 0.0
    relative: Floats = np.zeros(process.state_count)
    if start is not None:
        relative = start.valuation.relative - start.valuation.relative[0]
        level = float(start.valuation.values(process)[0])
    damping = _FIRST_DAMPING if process.criterion.is_average else 0.0
    best, idle, since_best, rows = math.inf, 0, 0, None
    weights: Matrix = None
    while True:
        found, floor = greedy.step(level, relative)
        values = found.valuation.values(process)
        log.add(process, "evaluation", found.rows, values, found.error_bound)
        gained = found.error_bound < 0.7 * best
        best, since_best = (found.error_bound, 0) if gained else (best, since_best + 1)
        unmoved = rows is not None and np.array_equal(rows, found.rows)
        idle = idle + 1 if unmoved and not gained and damping <= _MIN_DAMPING else 0
        stuck = idle >= _MAX_IDLE_STEPS or since_best >= _MAX_STEPS_WITHOUT_GAIN or found.error_bound < 1.5 * floor
        if log.is_met(process, found) or log.left <= 0 or stuck:
            return found
        goal = log.options.tolerance * max(largest(values) - found.error_bound, 0)
        rows, before = found.rows, rows
        del found, values
        if before is None or not replace_rows(weights, greedy.matrix, before, rows, process.factor):
            del weights, before  # before the next is made, to keep the peak of memory down
            weights = take_rows(greedy.matrix, rows)
            weights.data *= process.factor
        amounts = process.cost[rows] + damping * relative if damping else process.cost[rows]
        equation = LevelledEquation(weights, amounts, damping, unit=greedy.unit or process.unit[rows])
        evaluation = evaluator.evaluate(equation, relative, Aim(goal / 4, _SHRINK))
        level, relative = evaluation.level, evaluation.relative
        damping = damping and max(damping / 30, _MIN_DAMPING)
        del equation, amounts, evaluation
