"""Value iteration."""

from __future__ import annotations

import numpy as np

from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Bounds, input_rounding, step_rounding
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.progress import Log, Optimum

_AVERAGE_STEP = 0.9  # a whole step would swing for ever on a periodic chain


def iterate_values(process: DecisionProcess, log: Log, most_sweeps: int) -> Optimum:
    """v <- min(cost + kernel @ v) from zero, until the bound meets the tolerance or `most_sweeps` are done.

    Under the average criterion each row's step is shortened to the pace of the quickest, which is Schweitzer's
    transformation. The bound then closes only if the long-run rate is the same from every state.
    """
    average, bounds, unit = process.criterion.is_average, Bounds(process), process.unit
    kernel = process.kernel if process.state_count <= EXACT_FINISH_STATES else process.kernel.to_scipy()
    shortest = unit.min(where=unit > 0, initial=unit.max())
    pace = _AVERAGE_STEP * shortest / np.maximum(unit, shortest) if average else 1.0
    rounding = step_rounding(process)
    level, relative = 0.0, np.zeros(process.state_count)
    for _ in range(most_sweeps):
        extra = process.cost - level * unit + process.factor * (kernel @ relative) - relative[process.state_of]
        steps = extra * pace
        rows = process.best_rows(steps)
        noise = rounding * (4 * float(np.abs(relative).max()) + 2 * abs(level) * unit)
        low, high = bounds.shift_range(extra - noise, (extra + noise)[rows], rows)
        valuation = Valuation(level + (low + high) / 2, relative)
        values = valuation.values(process)
        found = Optimum(rows, valuation, (high - low) / 2 + input_rounding(process, float(np.abs(values).max())))
        relative = relative + steps[rows]
        shift, relative = float(relative[0]), relative - relative[0]
        level += shift / shortest if average else shift
        if average:
            log.add(process, "sweep", rows, values, found.error_bound)
        else:
            # The trace shows the plain iterates, which a textbook lists, and not the centre of the bound.
            iterate = level + relative
            log.add(process, "sweep", rows, iterate, found.error_bound + float(np.abs(iterate - values).max()))
        if log.is_met(process, found):
            break
    return found
