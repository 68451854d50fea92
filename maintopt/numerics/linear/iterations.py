"""Two iterations for an equation. Each gives up as soon as it sees that it would need too many steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics.linear.equations import Equation
from maintopt.numerics.linear.matrices import inner

# An approximate inverse of the equation's matrix. It returns a new array.
Inverse = Callable[[Floats], Floats]

_SLOW_SWEEP = 0.85
_FIRST_CYCLE = 16
_LONGEST_CYCLE = 256
_MAX_STORED = 2**25  # numbers kept by one cycle: 256 MB


@dataclass(frozen=True)
class Attempt:
    values: Floats
    converged: bool
    pace: float = 0.0  # fall in the residual's logarithm per step


def sweep(equation: Equation, values: Floats, target: float, shrink: float) -> Attempt:
    """Successive approximation, x += residual, for as long as every two steps shrink the residual well."""
    values = values.copy()
    sizes = [math.inf, math.inf]
    while True:
        residual = equation.residual(values)
        size = equation.size(residual)
        values += equation.anchored(residual)
        if len(sizes) == 2:
            target = max(target, shrink * size)
        if size <= target:
            return Attempt(values, True)
        if not size < _SLOW_SWEEP**2 * sizes[-2]:
            return Attempt(values, size <= equation.noise(values))
        sizes.append(size)


def minimise_residual(equation: Equation, inverse: Inverse, values: Floats, target: float, patience: float) -> Attempt:
    """Restarted flexible GMRES, until the residual is within the target or within rounding.

    If `inverse` is exact but for a term of rank k, such as k states to which a replacement leads, k + 1 steps solve
    the equation. It gives up when the pace of a cycle foretells more than `patience` steps in all.
    """
    longest = max(min(_LONGEST_CYCLE, _MAX_STORED // (2 * len(values))), _FIRST_CYCLE)
    length, steps, pace = _FIRST_CYCLE, 0, math.inf
    residual = equation.residual(values)
    while (size := equation.size(residual)) > target and size > (noise := equation.noise(values)):
        goal = max(target, noise)
        if not pace > 0 or steps + math.log(size / goal) / pace > patience:
            if pace > 0 and 2 * length <= min(longest, patience - steps):
                length *= 2  # a few slow modes stall a short cycle, and not a longer one
            else:
                return Attempt(values, size <= 16 * noise, pace)
        before = inner(residual, residual)
        step, taken = _cycle(equation, inverse, residual, goal, length)
        step += values
        residual = equation.residual(step)
        after = inner(residual, residual)
        pace = math.log(before / after) / (2 * taken) if 0 < after < math.inf else 0.0
        steps += taken
        if after < before or equation.size(residual) <= equation.noise(step) < math.inf:
            values = step
        else:
            return Attempt(values, size <= 16 * noise)
    return Attempt(values, math.isfinite(size), pace)


def _cycle(equation: Equation, inverse: Inverse, residual: Floats, goal: float, length: int) -> tuple[Floats, int]:
    """The best combination of up to `length` steps, and how many were taken. Uses up `residual`.

    This is the adaptive simpler GMRES of Jiranek and Rozloznik, which has the residual at hand after every step.
    """
    steps: list[Floats] = []
    effects = np.empty((length, len(residual)))  # orthonormal; memory is not claimed until it is written
    triangle, shares = np.zeros((length, length)), np.zeros(length)
    source, square = residual, inner(residual, residual)
    for count in range(length):
        step = equation.anchored(inverse(source))
        effect = equation.effect(step)
        triangle[:count, count], norm = _orthogonalise(effect, effects[:count])
        if not 0 < norm < math.inf:
            break
        steps.append(step)
        triangle[count, count] = norm
        np.multiply(effect, 1 / norm, out=effects[count])
        shares[count] = -inner(effects[count], residual)
        effect *= shares[count] / norm
        residual += effect
        del effect
        if equation.size(residual) <= goal:
            break
        earlier, square = square, inner(residual, residual)
        source = residual if square < 0.8 * earlier else effects[count]
    total = residual
    total[:] = 0
    for index in reversed(range(len(steps))):
        share = shares[index] / triangle[index, index]
        shares -= share * triangle[:, index]
        steps[index] *= share
        total += steps[index]
    return total, max(len(steps), 1)


def _orthogonalise(vector: Floats, basis: Floats) -> tuple[Floats, float]:
    """Take the basis out of the vector, in place. Returns how much of each there was, and the length left."""
    parts, square = np.zeros(len(basis)), inner(vector, vector)
    for _ in range(2 if len(basis) else 0):
        found = np.einsum("ij,j->i", basis, vector)
        vector -= np.einsum("i,ij->j", found, basis)
        parts += found
        earlier, square = square, inner(vector, vector)
        if square > 1e-6 * earlier:
            break
    return parts, math.sqrt(square)
