"""Inexact policy iteration: solve (I - βP) v = c until the residual has fallen enough, then improve.

Enough is tenfold while many states still change their action, and a millionfold once hardly any do.
It stops on the residual bound of `bounds`, which holds however v was found. Puterman (2005), 6.5 and 6.6.

Under the average criterion a policy may have several classes, and then no single gain. So each evaluation is damped
towards the last bias, less and less. That moves no fixed point, and keeps the equations regular. If the best gain
itself depends on the state, the bound stops falling and the caller has to take over.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from maintopt.arrays import Floats, reuse_freed_memory
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bellman import Bellman
from maintopt.mdp.solvers.evaluator import Evaluator
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.numerics.linear.equations import GainBiasEquation
from maintopt.numerics.linear.fallbacks import Aim
from maintopt.numerics.linear.matrices import Matrix, replace_rows, take_rows

_MAX_ROUGH_STEPS = 16
_MAX_IDLE_STEPS = 4
_MAX_STEPS_WITHOUT_GAIN = 300
_FIRST_DAMPING, _MIN_DAMPING = 1e-2, 1e-11


def iterate_inexactly(process: DecisionProcess, log: Log, start: BoundedPolicy | None) -> BoundedPolicy:
    reuse_freed_memory()
    bellman, evaluator = Bellman(process), Evaluator()
    gain = 0.0
    bias: Floats = np.zeros(process.state_count)
    if start is not None:
        bias = start.valuation.bias - start.valuation.bias[0]
        gain = float(start.valuation.values(process)[0])
    damping = _FIRST_DAMPING if process.criterion.is_average else 0.0
    best, idle, since_best, rows = math.inf, 0, 0, None
    weights: Matrix = None
    first = len(log.iterations) + 1
    while True:
        found, shortfall = bellman.greedy(gain, bias)
        log.add(process, "evaluation", found.rows, found.valuation.values(process), found.error_bound)
        gained = found.error_bound < 0.7 * best
        best, since_best = (found.error_bound, 0) if gained else (best, since_best + 1)
        unmoved = rows is not None and np.array_equal(rows, found.rows)
        idle = idle + 1 if unmoved and not gained and damping <= _MIN_DAMPING else 0
        stuck = idle >= _MAX_IDLE_STEPS or since_best >= _MAX_STEPS_WITHOUT_GAIN or found.at_rounding
        if log.is_met(process, found) or log.left <= 0 or stuck:
            return found
        goal = log.options.tolerance * max(found.valuation.largest(process) - found.error_bound, 0)
        rows, before = found.rows, rows
        del found
        if before is None or not replace_rows(weights, bellman.matrix, before, rows, process.factor):
            del weights, before  # before the next is made, to keep the peak of memory down
            weights = take_rows(bellman.matrix, rows)
            weights.data *= process.factor
        amounts = process.cost.take(rows) + damping * bias if damping else process.cost.take(rows)
        equation = GainBiasEquation(weights, amounts, damping, time=bellman.time or process.effective_time[rows])
        shrink = _shrink([step.changed / len(rows) for step in log.iterations[first:]], evaluator.is_struggling)
        evaluation = evaluator.evaluate(equation, equation.at(bias, shortfall), Aim(goal / 4, shrink))
        gain, bias = evaluation.gain, evaluation.values
        damping = damping and max(damping / 30, _MIN_DAMPING)
        del equation, amounts, evaluation, shortfall


def _shrink(changes: list[float], is_struggling: bool) -> float:
    """From the shares of states that changed their action at each step.

    A rough evaluation misleads where a small residual hides a large error, and can cycle. So the first is never rough,
    and later ones only while they come easily and the changes fall.
    """
    if not changes or is_struggling:
        return 1e-3
    if changes[-1] <= 5e-4:
        return 1e-6
    is_settling = len(changes) < _MAX_ROUGH_STEPS and sum(later >= share for share, later in pairwise(changes)) < 2
    return 1e-1 if is_settling and changes[-1] > 1e-2 else 1e-3
