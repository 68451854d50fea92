"""Two iterations for an equation. Each gives up as soon as it sees that it would need too many steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, inner
from maintopt.numerics.linear.equations import Equation, Iterate
from maintopt.numerics.linear.gmres import Preconditioner, fgmres

_SLOW_SWEEP = 0.85
_FIRST_CYCLE = 16
_LONGEST_CYCLE = 256
_MAX_STORED = 2**25  # numbers kept by one cycle: 256 MB


@dataclass(frozen=True)
class Attempt:
    values: Floats
    gain: float
    converged: bool
    decay: float = 0.0  # fall in the residual's logarithm per step


def sweep(equation: Equation, start: Iterate, target: float, shrink: float) -> Attempt:
    """Successive approximation, x += residual, for as long as every two steps shrink the residual well."""
    now, target, sizes = start, max(target, shrink * start.size), [math.inf, math.inf]
    while True:
        values = equation.normalised(now.values + now.residual)
        if now.size <= target:
            return Attempt(values, now.gain, True)
        if not now.size < _SLOW_SWEEP**2 * sizes[-2]:
            return Attempt(values, now.gain, now.size <= equation.noise(values))
        sizes.append(now.size)
        now = equation.at(values)


def restarted_fgmres(
    equation: Equation, precondition: Preconditioner, now: Iterate, target: float, patience: float
) -> Attempt:
    """Restarted flexible GMRES, until the residual is within the target or within rounding.

    If the preconditioner is exact but for a term of rank k, such as k states to which a replacement leads,
    k + 1 steps solve the equation. It gives up when the decay in a cycle foretells more than `patience` steps in all.
    """

    def direction(residual: Floats) -> Floats:
        return equation.normalised(precondition(residual))

    longest = max(min(_LONGEST_CYCLE, _MAX_STORED // (2 * len(now.values))), _FIRST_CYCLE)
    length, steps, decay = _FIRST_CYCLE, 0, math.inf
    while now.size > target and now.size > (noise := equation.noise(now.values)):
        goal = max(target, noise)
        if not decay > 0 or steps + math.log(now.size / goal) / decay > patience:
            if decay > 0 and 2 * length <= min(longest, patience - steps):
                length *= 2  # a few slow modes stall a short cycle, and not a longer one
            else:
                return Attempt(now.values, now.gain, now.size <= 16 * noise, decay)
        before = inner(now.residual, now.residual)
        step, _, taken = fgmres(equation.matvec, now.residual.copy(), goal, length, direction, equation.size)
        later = equation.at(np.subtract(now.values, step, out=step))
        after, taken = inner(later.residual, later.residual), max(taken, 1)
        decay, steps = math.log(before / after) / (2 * taken) if 0 < after < math.inf else 0.0, steps + taken
        if not (after < before or later.size <= equation.noise(later.values) < math.inf):
            return Attempt(now.values, now.gain, now.size <= 16 * noise)
        now = later
    return Attempt(now.values, now.gain, math.isfinite(now.size), decay)
