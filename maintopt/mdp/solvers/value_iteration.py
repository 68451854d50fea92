"""Value iteration: v <- min(cost + kernel @ v), from zero.

Under the average criterion each row's step is shortened to that of the quickest, which is Schweitzer's transformation.
It stops when the residual bound of `bounds` meets the tolerance, which under the average criterion happens only if the
gain is the same from every state. It gives up when the bound's fall so far foretells too many sweeps, and the bound
holds then too. Puterman (2005), 6.3, 6.6.3, 8.5 and 11.4.3.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from maintopt.arrays import Floats, max_norm, min_positive
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Bounds, centred, step_rounding
from maintopt.mdp.solvers.progress import BoundedPolicy, Log

_AVERAGE_STEP = 0.9  # a whole step would swing for ever on a periodic chain
_MIN_SWEEPS = 32
# Work is counted in transitions, and a row costs as much as this many.
_ROW_WORK = 8
_TRIAL_WORK = 5e8  # about a second
_MAX_WORK = 5e9

Sweep = Callable[[float, Floats], tuple[BoundedPolicy, Floats]]


def iterate_values(process: DecisionProcess, log: Log, max_sweeps: int) -> BoundedPolicy:
    average, shortest, step = process.criterion.is_average, min_positive(process.effective_time), _sweep(process)
    work, misses = len(process.kernel.data) + _ROW_WORK * process.row_count, []
    trial = max(_MIN_SWEEPS, _TRIAL_WORK / work)
    if average:  # where no rate of convergence is promised
        max_sweeps = min(max_sweeps, max(int(_MAX_WORK / work), _MIN_SWEEPS))
    gain, bias = 0.0, np.zeros(process.state_count)
    for sweep in range(1, max_sweeps + 1):
        found, change = step(gain, bias)
        values, bias = found.valuation.values(process), bias + change
        shift = float(bias[0])
        bias -= shift
        gain += shift / shortest if average else shift
        # The trace shows the plain iterates, which a textbook lists, and not the centre of the bound.
        shown = values if average else gain + bias
        misses.append(found.error_bound / (log.options.tolerance * max_norm(values) or 1.0))
        needed = sweep + _sweeps_left(misses)
        log.add(
            process,
            "sweep",
            found.rows,
            shown,
            found.error_bound + max_norm(shown - values),
            sweep / min(needed, max_sweeps),
        )
        if log.is_met(process, found) or (sweep >= trial and needed > max_sweeps and log.left > 0):
            break
    return found


def _sweep(process: DecisionProcess) -> Sweep:
    """From a gain and a bias to the best rows with their bound, and the change in the bias."""
    bounds, time, rounding = Bounds(process), process.effective_time, step_rounding(process)
    shortest, is_large = min_positive(time), process.state_count > EXACT_FINISH_STATES
    if is_large and bounds.common_time:
        from maintopt.mdp.solvers.bellman import Bellman

        bellman, share = Bellman(process), _AVERAGE_STEP if process.criterion.is_average else 1.0

        def even_sweep(gain: float, bias: Floats) -> tuple[BoundedPolicy, Floats]:
            found, shortfall = bellman.greedy(gain, bias)
            return found, share * (shortfall - gain * shortest)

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
    """If the ratio of bound to tolerance goes on falling as it did over the later half of the sweeps."""
    half = len(misses) // 2
    if misses[-1] <= 1:
        return 0.0
    if not (half and misses[-1] < misses[-1 - half] < math.inf):
        return math.inf
    return half * math.log(misses[-1]) / max(math.log(misses[-1 - half] / misses[-1]), 1e-300)
