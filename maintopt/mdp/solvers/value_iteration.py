"""Value iteration."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import min_positive
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Bounds, input_rounding, step_rounding
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.progress import BoundedPolicy, Log

_AVERAGE_STEP = 0.9  # a whole step would swing for ever on a periodic chain


def iterate_values(process: DecisionProcess, log: Log, max_sweeps: int) -> BoundedPolicy:
    """v <- min(cost + kernel @ v) from zero, until the bound meets the tolerance or `max_sweeps` are done.

    Under the average criterion each row's step is shortened to the pace of the quickest, which is Schweitzer's
    transformation. The bound then closes only if the long-run rate is the same from every state.
    """
    average, bounds, time = process.criterion.is_average, Bounds(process), process.effective_time
    kernel = process.kernel if process.state_count <= EXACT_FINISH_STATES else process.kernel.to_scipy()
    shortest = min_positive(time)
    pace = _AVERAGE_STEP * shortest / np.maximum(time, shortest) if average else 1.0
    rounding = step_rounding(process)
    gain, bias = 0.0, np.zeros(process.state_count)
    for _ in range(max_sweeps):
        residual = process.cost - gain * time + process.factor * (kernel @ bias) - bias[process.state_of]
        steps = residual * pace
        rows = process.best_rows(steps)
        noise = rounding * (4 * float(np.abs(bias).max()) + 2 * abs(gain) * time)
        low, high = bounds.shift_range(residual - noise, (residual + noise)[rows], rows)
        valuation = Valuation(gain + (low + high) / 2, bias)
        values = valuation.values(process)
        found = BoundedPolicy(rows, valuation, (high - low) / 2 + input_rounding(process, float(np.abs(values).max())))
        bias = bias + steps[rows]
        shift, bias = float(bias[0]), bias - bias[0]
        gain += shift / shortest if average else shift
        if average:
            log.add(process, "sweep", rows, values, found.error_bound)
        else:
            # The trace shows the plain iterates, which a textbook lists, and not the centre of the bound.
            iterate = gain + bias
            log.add(process, "sweep", rows, iterate, found.error_bound + float(np.abs(iterate - values).max()))
        if log.is_met(process, found):
            break
    return found
