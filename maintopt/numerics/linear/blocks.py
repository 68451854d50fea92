"""The systems of `systems`, where they are too large to factorise blindly."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.sparse import csr_array

from maintopt.arrays import Floats, Ints
from maintopt.numerics.linear.equations import Equation, LevelledEquation
from maintopt.numerics.linear.fallbacks import Aim, Ladder
from maintopt.numerics.linear.interface import IllConditionedError, Solve


def iterative_solvers(
    rows: Ints, columns: Ints, moves: Floats, leave: Floats, anchors: Ints | None, unit: Floats | None
) -> tuple[Solve, Solve]:
    """For the system and for its transpose, each to rounding. With `anchors`, the states are one closed class."""
    count = len(leave)
    jumps = csr_array((moves / leave[rows], (rows, columns)), shape=(count, count))
    backwards = cache(lambda: jumps.T.tocsr())
    ladders = Ladder(), Ladder()

    def solved(equation: Equation, guess: Floats, ladder: Ladder) -> Floats:
        attempt = ladder.sweep(equation, guess, Aim())
        if not attempt.converged:
            attempt = ladder.climb(equation, attempt.values, Aim())
        if not attempt.converged:
            raise IllConditionedError
        return attempt.values

    def solve(amounts: Floats) -> Floats:
        if unit is None:
            return solved(Equation(jumps, amounts / leave), np.zeros(count), ladders[0])
        equation = LevelledEquation(jumps, amounts / leave, unit=unit / leave)
        relative = solved(equation, np.zeros(count), ladders[0])
        relative[0] = equation.level(relative)
        return relative

    def solve_transposed(inflow: Floats) -> Floats:
        if unit is None:
            return solved(Equation(backwards(), inflow), np.zeros(count), ladders[1]) / leave
        visits = solved(Equation(backwards(), np.zeros(count)), np.ones(count), ladders[1]) / leave
        return visits * (inflow[0] / (visits * unit).sum())

    return solve, solve_transposed
