"""Two iterations for an equation. Each gives up as soon as it sees that it would need too many steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

from maintopt.arrays import Floats, inner
from maintopt.numerics.linear.equations import Equation
from maintopt.numerics.linear.gmres import Preconditioner, fgmres

_SLOW_SWEEP = 0.85
_FIRST_CYCLE = 16
_LONGEST_CYCLE = 256
_MAX_STORED = 2**25  # numbers kept by one cycle: 256 MB


@dataclass(frozen=True)
class Attempt:
    values: Floats
    converged: bool
    decay: float = 0.0  # fall in the residual's logarithm per step


def sweep(equation: Equation, values: Floats, target: float, shrink: float) -> Attempt:
    """Successive approximation, x += residual, for as long as every two steps shrink the residual well."""
    values = values.copy()
    sizes = [math.inf, math.inf]
    while True:
        residual = equation.residual(values)
        size = equation.size(residual)
        values += equation.normalised(residual)
        if len(sizes) == 2:
            target = max(target, shrink * size)
        if size <= target:
            return Attempt(values, True)
        if not size < _SLOW_SWEEP**2 * sizes[-2]:
            return Attempt(values, size <= equation.noise(values))
        sizes.append(size)


def restarted_fgmres(
    equation: Equation, precondition: Preconditioner, values: Floats, target: float, patience: float
) -> Attempt:
    """Restarted flexible GMRES, until the residual is within the target or within rounding.

    If the preconditioner is exact but for a term of rank k, such as k states to which a replacement leads,
    k + 1 steps solve the equation. It gives up when the decay in a cycle foretells more than `patience` steps in all.
    """

    def direction(residual: Floats) -> Floats:
        return equation.normalised(precondition(residual))

    longest = max(min(_LONGEST_CYCLE, _MAX_STORED // (2 * len(values))), _FIRST_CYCLE)
    length, steps, decay = _FIRST_CYCLE, 0, math.inf
    residual = equation.residual(values)
    while (size := equation.size(residual)) > target and size > (noise := equation.noise(values)):
        goal = max(target, noise)
        if not decay > 0 or steps + math.log(size / goal) / decay > patience:
            if decay > 0 and 2 * length <= min(longest, patience - steps):
                length *= 2  # a few slow modes stall a short cycle, and not a longer one
            else:
                return Attempt(values, size <= 16 * noise, decay)
        before = inner(residual, residual)
        step, _, taken = fgmres(equation.matvec, residual, goal, length, direction, equation.size)
        step *= -1
        step += values
        taken = max(taken, 1)
        residual = equation.residual(step)
        after = inner(residual, residual)
        decay = math.log(before / after) / (2 * taken) if 0 < after < math.inf else 0.0
        steps += taken
        if after < before or equation.size(residual) <= equation.noise(step) < math.inf:
            values = step
        else:
            return Attempt(values, size <= 16 * noise)
    return Attempt(values, math.isfinite(size), decay)
