"""The best course for an asset that has no budget to keep: its closing value, and the measure of backlog."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.programme.model import Ageing, AssetType

_MAX_DENSE_CLOSING_STATES = 200
_IMPROVEMENT = 1e-12


@dataclass(frozen=True, eq=False)
class Unlimited:
    """The optimum for each of some classes, a column each.

    Per unit of size its value is the sum of three `terms`: times 1, the criticality, and that with its factor.
    """

    policy: Ints  # (states, classes)
    terms: Floats  # (3, states, classes)

    def __getitem__(self, columns: Ints) -> Unlimited:
        return Unlimited(self.policy[:, columns], self.terms[:, :, columns])


def solve_unlimited(kind: AssetType, weights: Floats, discount: float) -> Unlimited:
    """Solve v = min over a of (cost + criticality * T risk + β T W v), at these `weights`: (3, classes)."""
    if kind.ageing:
        return _by_age(kind, kind.ageing, weights, discount)
    return _by_condition(kind, weights[1], discount)


def _by_age(kind: AssetType, ageing: Ageing, weights: Floats, discount: float) -> Unlimited:
    """A new asset's value is that of its best age of replacement. The other ages follow from it, oldest first."""
    policy, terms = np.zeros((len(kind), weights.shape[1]), dtype=np.intp), np.zeros((3, len(kind), weights.shape[1]))
    reach, risk, renewals = _kept_until(ageing, 0, discount)[:, 1:]
    cycles = np.array([kind.cost[1, 0] * reach, risk, 0 * risk]) / (1 - reach - renewals)
    new = cycles[:, (cycles.T @ weights).argmin(axis=0)]
    replaced = new + np.array([[kind.cost[1, 0]], [0], [0]])
    for term, states in ((2, np.flatnonzero(kind.is_original)), (1, np.flatnonzero(~kind.is_original))):
        if not len(states):
            continue
        own = np.eye(3)[term, :, None]
        reach, risk, renewals = _kept_until(ageing, len(states), discount)
        values = np.column_stack([reach, risk, renewals]) @ (np.array([replaced, own + 0 * new, new]) * weights).sum(1)
        best = values.argmin(axis=0)
        value = reach[best] * replaced + risk[best] * own + renewals[best] * new
        threshold = (replaced * weights).sum(axis=0) * (1 + _IMPROVEMENT)
        for age, state in reversed(list(enumerate(states.tolist()))):
            chance = ageing.renewal[age]
            kept = ageing.risk[age] * own + discount * (chance * new + (1 - chance) * value)
            policy[state] = (kept * weights).sum(axis=0) > threshold
            terms[:, state] = value = np.where(policy[state], replaced, kept)
    return Unlimited(policy, terms)


def _kept_until(ageing: Ageing, start: int, discount: float) -> Floats:
    """For an asset of age `start` that is kept until each later age, or else for ever: its discounted chance of getting
    there, its risk on the way, and its discounted chance of a renewal by failure before.
    """
    ages = slice(min(start, len(ageing.risk) - 1), None)
    lasting = discount * (1 - ageing.renewal[ages])
    reach = np.cumprod(np.append(1.0, lasting[:-1]))
    stays = np.append(reach[:-1], reach[-1] / (1 - lasting[-1]))
    sums = np.cumsum(stays * np.array([ageing.risk[ages], discount * ageing.renewal[ages]]), axis=1)
    return np.vstack([np.append(reach, 0.0), np.pad(sums, ((0, 0), (1, 0)))])


def _by_condition(kind: AssetType, criticalities: Floats, discount: float) -> Unlimited:
    """Policy iteration, for every criticality.

    Each policy's value is linear in criticality and the optimum is concave, so a policy that is optimal at two
    criticalities is optimal between them. Bisection therefore solves only near the points where the policy changes.
    """
    distinct, column = np.unique(criticalities, return_inverse=True)
    last = len(distinct) - 1
    solved = {0: _policy_iteration(kind, distinct[0], discount, np.zeros(len(kind), dtype=np.intp))}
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
    policy, work, risk = (np.stack(part, axis=1) for part in zip(*(solved[point] for point in points), strict=True))
    return Unlimited(policy, np.array([work, risk, 0 * risk]))[nearest]


def _policy_iteration(
    kind: AssetType, criticality: float, discount: float, policy: Ints
) -> tuple[Ints, Floats, Floats]:
    states = np.arange(len(kind))
    while True:
        work, risk = _evaluate(kind, policy, discount)
        value = work + criticality * risk
        after = kind.effect @ (criticality * kind.risk + discount * (kind.wear @ value))
        options = np.where(kind.available, kind.cost + after.reshape(kind.cost.shape), np.inf)
        best = options.argmin(axis=0)
        margin = _IMPROVEMENT * np.abs(value).max() / (1 - discount)
        improves = options[best, states] < options[policy, states] - margin
        if not improves.any():
            return policy, work, risk
        policy = np.where(improves, best, policy)


def _evaluate(kind: AssetType, policy: Ints, discount: float) -> tuple[Floats, Floats]:
    count = len(kind)
    states = np.arange(count)
    effect = kind.effect.take(policy * count + states)
    amounts = np.column_stack([kind.cost[policy, states], effect @ kind.risk])
    if count <= _MAX_DENSE_CLOSING_STATES:
        values = np.linalg.solve(np.eye(count) - discount * effect.to_dense() @ kind.wear.to_dense(), amounts)
    else:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        values = spsolve((eye_array(count) - discount * effect.to_scipy() @ kind.wear.to_scipy()).tocsc(), amounts)
    return values[:, 0], values[:, 1]
