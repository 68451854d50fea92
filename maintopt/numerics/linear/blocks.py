"""The systems of `systems`, where they are too large to factorise blindly."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.sparse import csr_array

from maintopt.arrays import Floats, Ints
from maintopt.numerics.linear.equations import Equation, GainBiasEquation
from maintopt.numerics.linear.fallbacks import Aim, Fallbacks
from maintopt.numerics.linear.interface import IllConditionedError, Solve


def iterative_solvers(
    rows: Ints, columns: Ints, moves: Floats, leave: Floats, references: Ints | None, time: Floats | None
) -> tuple[Solve, Solve]:
    """For the system and for its transpose, each to rounding. With `references`, the states are one closed class."""
    count = len(leave)
    jumps = csr_array((moves / leave[rows], (rows, columns)), shape=(count, count))
    backwards = cache(lambda: jumps.T.tocsr())
    fallbacks = Fallbacks(), Fallbacks()

    def solved(equation: Equation, guess: Floats, fallback: Fallbacks) -> Floats:
        start = equation.at(guess)
        attempt = fallback.sweep(equation, start, Aim()) or fallback.krylov(equation, start, Aim())
        if not attempt.converged:
            raise IllConditionedError
        return attempt.values

    def solve(amounts: Floats) -> Floats:
        if time is None:
            return solved(Equation(jumps, amounts / leave), np.zeros(count), fallbacks[0])
        equation = GainBiasEquation(jumps, amounts / leave, time=time / leave)
        bias = solved(equation, np.zeros(count), fallbacks[0])
        bias[0] = equation.at(bias).gain
        return bias

    def solve_transposed(inflow: Floats) -> Floats:
        if time is None:
            return solved(Equation(backwards(), inflow), np.zeros(count), fallbacks[1]) / leave
        visits = solved(Equation(backwards(), np.zeros(count)), np.ones(count), fallbacks[1]) / leave
        return visits * (inflow[0] / (visits * time).sum())

    return solve, solve_transposed
