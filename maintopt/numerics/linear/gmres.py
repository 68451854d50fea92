"""Flexible GMRES on numpy alone: importing scipy's takes longer than most of the systems here take to solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, inner

# Each returns a new array.
Operator = Callable[[Floats], Floats]
Preconditioner = Operator


class Cycle(NamedTuple):
    solution: Floats
    residual_size: float  # by the recurrence, so rounding may have left the true one larger
    steps: int


def fgmres(
    matvec: Operator,
    rhs: Floats,
    goal: float,
    length: int,
    precondition: Preconditioner = np.copy,
    size: Callable[[Floats], float] | None = None,
) -> Cycle:
    """One cycle from zero for matvec(x) = rhs. Overwrites `rhs`, and holds two vectors for each step taken.

    Stops when size(residual), by default its 2-norm, is at most `goal`, or after `length` steps. No combination of the
    preconditioned directions has a smaller 2-norm of residual. This is the flexible form of the adaptive simpler GMRES
    of Jiránek and Rozložník (2010), which has the residual at hand after every step.
    """
    directions: list[Floats] = []
    basis = np.empty((length, len(rhs)))  # orthonormal; memory is not claimed until it is written
    triangle, weights = np.zeros((length, length)), np.zeros(length)
    residual = source = rhs
    square, left = inner(residual, residual), None
    for count in range(length):
        direction = precondition(source)
        image = matvec(direction)
        triangle[:count, count], norm = _orthogonalise(image, basis[:count])
        if not 0 < norm < math.inf:
            break
        directions.append(direction)
        triangle[count, count] = norm
        np.multiply(image, 1 / norm, out=basis[count])
        weights[count] = inner(basis[count], residual)
        image *= weights[count] / norm
        residual -= image
        del image
        earlier, square = square, inner(residual, residual)
        if (left := size(residual) if size else math.sqrt(square)) <= goal:
            break
        source = residual if square < 0.8 * earlier else basis[count]
    if left is None:
        left = size(residual) if size else math.sqrt(square)
    solution = residual
    solution[:] = 0
    for index in reversed(range(len(directions))):
        weight = weights[index] / triangle[index, index]
        weights -= weight * triangle[:, index]
        directions[index] *= weight
        solution += directions[index]
    return Cycle(solution, left, len(directions))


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
