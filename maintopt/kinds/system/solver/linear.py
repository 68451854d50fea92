"""Solving a policy's linear equations, x = b + discount * M x, by whatever suits its chain."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.kinds.system.solver.chain import PolicyChain
from maintopt.numerics.linear.gmres import fgmres

Operator = Callable[[Floats], Floats]


class _Product(Protocol):
    def __call__(self, vector: Floats, is_rough: bool) -> Floats: ...


_ALWAYS_DENSE = 100
_MAX_TRANSITIONS = 4_000_000
_MAX_SPARSE_WORK = 5e6
_BASIS_NUMBERS = 10_000_000
_SHORTEST_BASIS, _LONGEST_BASIS = 8, 100
_MAX_RESTARTS = 12
_MAX_SMOOTHING = 256
_ROUGH_REDUCTION = 1e-4  # the most that one cycle in single precision is asked for


class PolicyEquations:
    """Tries restarted GMRES (Saad and Schultz 1986) first, and remembers for the next policy what it fell back on.

    Where that stalls (long wear scales, fixed lives, very unequal rates) the chain is factorised if it is small or
    thin enough. Otherwise GMRES is preconditioned by more and more steps of the chain itself.
    On a large chain a cycle works in single precision, and the residual between cycles in double, until the two
    disagree. The answer may be rough: callers measure their own residual, and call again.
    """

    def __init__(self, heartbeat: Callable[[], None] = lambda: None) -> None:
        self.direct = False
        self._smoothing = 1
        self._trusts_rough = True
        self._heartbeat = heartbeat

    def values(self, chain: PolicyChain, discount: float, amounts: Floats, reduction: float) -> Floats:
        """Solve x = amounts + discount * M x, up to a constant, until the residual has shrunk by `reduction`."""

        def operator(vector: Floats, is_rough: bool) -> Floats:
            # Taking out the mean removes the eigenvalue 1 - discount, and changes the answer only by a constant.
            result = chain.rough_backward(vector) if is_rough else chain.backward(vector)
            result -= result.sum() / chain.size
            result *= -discount
            result += vector
            return result

        solution = self._solve(chain, discount, operator, amounts - amounts.mean(), reduction, transposed=False)
        return solution - solution[0]

    def shares(self, chain: PolicyChain, discount: float, inflow: Floats, reduction: float) -> Floats:
        """Solve x = inflow + discount * x M."""

        def operator(vector: Floats, is_rough: bool) -> Floats:
            if not is_rough:
                return vector - discount * chain.forward(vector)
            # The sum must be kept, since a discount near 1 would magnify what rounding adds to it.
            later = chain.rough_forward(vector)
            later[0] += vector.sum() - later.sum()
            return vector - discount * later

        return self._solve(chain, discount, operator, inflow, reduction, transposed=True)

    def _solve(
        self, chain: PolicyChain, discount: float, operator: _Product, rhs: Floats, reduction: float, transposed: bool
    ) -> Floats:
        scale = float(np.abs(rhs).max())
        if not scale:
            return rhs
        if (self.direct or chain.size <= _ALWAYS_DENSE) and _can_factorise(chain):
            return _factorised(chain, discount, rhs, transposed)
        solution, residual = np.zeros(chain.size), rhs / scale
        size = _norm(residual)
        goal = reduction * size
        for _ in range(_MAX_RESTARTS):
            is_rough = self._trusts_rough and chain.has_rough_products
            aim = max(goal, _ROUGH_REDUCTION * size) if is_rough else goal
            change, left = self._smoothed_gmres(partial(operator, is_rough=is_rough), residual, aim)
            solution += change
            if left <= goal and not is_rough:
                break
            if left > max(size / 10, aim):
                self.direct = True
                if _can_factorise(chain):
                    return _factorised(chain, discount, rhs, transposed)
                self._smoothing = min(2 * self._smoothing, _MAX_SMOOTHING)
            residual = rhs / scale - operator(solution, is_rough=False)
            size = _norm(residual)
            has_drifted = size > 2 * left  # rounding has taken over
            if size <= goal or (has_drifted and not is_rough):
                break
            if has_drifted and size > 10 * aim:
                self._trusts_rough = False
        return solution * scale

    def _smoothed_gmres(self, operator: Operator, rhs: Floats, goal: float) -> tuple[Floats, float]:
        def smoothed(vector: Floats) -> Floats:
            # Steps a little short of whole ones also damp the modes of a periodic chain.
            result = vector.copy()
            for _ in range(self._smoothing - 1):
                self._heartbeat()
                result = result + 0.9 * (vector - operator(result))
            self._heartbeat()
            return result

        length = min(max(_BASIS_NUMBERS // len(rhs), _SHORTEST_BASIS), _LONGEST_BASIS)
        solution, left, _ = fgmres(operator, rhs, goal, length, smoothed)
        return solution, left


def _norm(vector: Floats) -> float:
    return math.sqrt(vector @ vector)


def _can_factorise(chain: PolicyChain) -> bool:
    if chain.system.state_count <= EXACT_FINISH_STATES:
        return True
    count = chain.transition_count()
    # The factors fill in quickly with the number of moves out of a state.
    thin = count * (count / chain.size) <= _MAX_SPARSE_WORK
    return count <= _MAX_TRANSITIONS and (chain.size <= EXACT_FINISH_STATES or thin)


def _factorised(chain: PolicyChain, discount: float, rhs: Floats, transposed: bool) -> Floats:
    sources, targets, chances = chain.transitions()
    rows, columns = (targets, sources) if transposed else (sources, targets)
    size = chain.size
    if size <= EXACT_FINISH_STATES:
        matrix = np.bincount(rows * size + columns, -discount * chances, size * size)
        matrix[:: size + 1] += 1
        return np.linalg.solve(matrix.reshape(size, size), rhs)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    moves = sparse.csc_array((chances, (rows, columns)), shape=(size, size))
    return splu(sparse.eye_array(size, format="csc") - discount * moves).solve(rhs)
