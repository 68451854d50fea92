"""The best cost of an asset that has no budget to keep: its closing value, and the measure of backlog."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.programme.model import AssetType

_MAX_DENSE_STATES = 200
_IMPROVEMENT = 1e-12


@dataclass(frozen=True, eq=False)
class Unlimited:
    """A column per criticality. Per unit of size, the value is `work + criticality * risk`."""

    policy: Ints  # (states, columns)
    work: Floats
    risk: Floats


def unlimited(kind: AssetType, criticalities: Floats, discount: float) -> Unlimited:
    """Solve v = min over a of (cost + criticality * T risk + β T W v) by policy iteration, for every criticality.

    Each policy's value is linear in criticality and the optimum is concave, so a policy that is optimal at two
    criticalities is optimal between them. Bisection therefore solves only near the points where the policy changes.
    """
    distinct, column = np.unique(criticalities, return_inverse=True)
    last = len(distinct) - 1
    solved = {0: _policy_iteration(kind, distinct[0], discount, np.zeros(len(kind.states), dtype=np.intp))}
    solved[last] = _policy_iteration(kind, distinct[last], discount, solved[0][0])
    pending = [(0, last)]
    while pending:
        low, high = pending.pop()
        if high - low > 1 and not np.array_equal(solved[low][0], solved[high][0]):
            middle = (low + high) // 2
            solved[middle] = _policy_iteration(kind, distinct[middle], discount, solved[low][0])
            pending += [(low, middle), (middle, high)]
    points = sorted(solved)
    nearest = (np.searchsorted(points, np.arange(len(distinct)), side="right") - 1)[column]
    policy, work, risk = (
        np.stack(part, axis=1)[:, nearest] for part in zip(*(solved[at] for at in points), strict=True)
    )
    return Unlimited(policy, work, risk)


def _policy_iteration(
    kind: AssetType, criticality: float, discount: float, policy: Ints
) -> tuple[Ints, Floats, Floats]:
    states = np.arange(len(kind.states))
    while True:
        work, risk = _evaluate(kind, policy, discount)
        value = work + criticality * risk
        after = kind.effect @ (criticality * kind.risk + discount * (kind.wear @ value))
        options = np.where(kind.offered, kind.cost + after.reshape(kind.cost.shape), np.inf)
        best = options.argmin(axis=0)
        margin = _IMPROVEMENT * np.abs(value).max() / (1 - discount)
        improves = options[best, states] < options[policy, states] - margin
        if not improves.any():
            return policy, work, risk
        policy = np.where(improves, best, policy)


def _evaluate(kind: AssetType, policy: Ints, discount: float) -> tuple[Floats, Floats]:
    count = len(kind.states)
    states = np.arange(count)
    effect = kind.effect.take(policy * count + states)
    amounts = np.column_stack([kind.cost[policy, states], effect @ kind.risk])
    if count <= _MAX_DENSE_STATES:
        found = np.linalg.solve(np.eye(count) - discount * effect.to_dense() @ kind.wear.to_dense(), amounts)
    else:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        found = spsolve((eye_array(count) - discount * effect.to_scipy() @ kind.wear.to_scipy()).tocsc(), amounts)
    return found[:, 0], found[:, 1]
