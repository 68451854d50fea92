"""The Bellman operator of a large process, with as few passes over memory as it allows."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints, max_norm
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Bounds, centred, step_rounding
from maintopt.mdp.solvers.progress import BoundedPolicy
from maintopt.numerics.linear.matrices import add_product, as_matrix
from maintopt.numerics.threads import in_pieces

_MAX_STRIDED_OPTIONS = 8
_STATES_AT_ONCE = 1 << 14


class Bellman:
    def __init__(self, process: DecisionProcess) -> None:
        self.process, self.matrix = process, as_matrix(process.kernel)
        self._bounds, self._rounding = Bounds(process), step_rounding(process)
        self.time = self._bounds.common_time
        options = process.row_count // process.state_count
        is_even = options <= _MAX_STRIDED_OPTIONS and not np.ptp(np.diff(process.first_row))
        self._options = options if is_even else None

    def greedy(self, gain: float, bias: Floats) -> tuple[BoundedPolicy, Floats]:
        """The best rows at these values, with the bound that they prove; and their cost + kernel @ bias - bias."""
        process, bounds = self.process, self._bounds
        size = max_norm(bias)
        totals = add_product(self.matrix, bias * process.factor, np.array(process.cost)) if size else process.cost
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
            for part in (slice(at, min(at + _STATES_AT_ONCE, stop)) for at in range(first, stop, _STATES_AT_ONCE)):
                lowest, *others = table[part].T.copy()
                option = np.zeros(len(lowest), np.uint8)
                for index, other in enumerate(others, 1):
                    np.maximum(option, (other < lowest).view(np.uint8) * np.uint8(index), out=option)
                    np.minimum(lowest, other, out=lowest)
                rows[part], least[part] = firsts[part] + option, lowest

        in_pieces(choose, len(table), len(totals) // 2)
        return rows, least
