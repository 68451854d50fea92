"""Solving the finite process of the lower bound, while its mixes are tightened and its beliefs grow."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.pomdp.solver.effort import Effort
from maintopt.pomdp.solver.relaxation import Relaxation

_MAX_IMPROVEMENTS = 40
_MAX_TIGHTENINGS = 4


class LowerBound:
    """Policy iteration on cost - gain * unit + mixes @ bias = (1 + drag * unit) * bias. See `Evaluation`."""

    def __init__(self, relaxation: Relaxation, effort: Effort) -> None:
        self.relaxation, self._effort = relaxation, effort
        self.gain, self.bias, self.visits = 0.0, np.zeros(len(relaxation)), np.zeros(len(relaxation))
        self.policy = (relaxation.cost / np.maximum(relaxation.effective_time, 1e-30)).argmin(axis=1)
        self.option_values: Floats = relaxation.cost
        self._solve(0.0)

    @property
    def objective(self) -> float:
        """Not yet a proven bound."""
        return self.gain * float(self.relaxation.masses.sum())

    def admit(self, members: Ints, enough: float) -> None:
        """Give a value and an option to beliefs that have joined the set, or have come back into use."""
        relaxation, known = self.relaxation, len(self.bias)
        corners = relaxation.beliefs[known:] @ self.bias[: relaxation.process.state_count]
        self.bias = np.append(self.bias, corners)
        self.policy = np.append(self.policy, np.zeros(len(corners), dtype=int))
        self.visits = np.append(self.visits, np.zeros(len(corners)))
        found = relaxation.tighten(members, self.bias, self.gain, enough)
        self.policy[members] = found.argmin(axis=1)
        kept = 1 + relaxation.process.drag * relaxation.effective_time[members, self.policy[members]]
        self.bias[members] = found.min(axis=1) / kept

    def tighten(self, enough: float) -> None:
        """Fresh mixes for every belief in use, and for each that comes into use on the way."""
        fresh = np.zeros(len(self.bias), dtype=bool)
        for _ in range(_MAX_TIGHTENINGS):
            wanted = np.flatnonzero(self.in_use & ~fresh)
            if fresh.any() and self.visits[wanted].sum() <= 1e-4 * self.visits.sum():
                break
            self.admit(wanted, enough)
            fresh[wanted] = True
            self._solve(enough)

    @property
    def in_use(self) -> Mask:
        used = self.visits > 1e-9 * self.visits.sum()
        used[self.relaxation.first] = True
        return used

    def _solve(self, enough: float) -> None:
        relaxation, each = self.relaxation, np.arange(len(self.bias))
        for _ in range(_MAX_IMPROVEMENTS):
            equations = self._evaluate()
            found = relaxation.option_values(self.bias, self.gain)
            found -= relaxation.process.drag * relaxation.effective_time * self.bias[:, None]
            self.option_values = found
            better, own = found.argmin(axis=1), found[each, self.policy]
            noise = 256 * EPSILON * (np.abs(own) + np.abs(relaxation.cost[each, self.policy]))
            changed = found[each, better] < own - noise - enough
            if not changed.any():
                break
            self.policy = np.where(changed, better, self.policy)
        visits = np.maximum(np.linalg.solve(equations.T, relaxation.start), 0)
        self.visits = visits * (relaxation.masses.sum() / (visits @ relaxation.effective_time[each, self.policy]))

    def _evaluate(self) -> Floats:
        relaxation, each = self.relaxation, np.arange(len(self.bias))
        cost, unit = relaxation.cost[each, self.policy], relaxation.effective_time[each, self.policy]
        equations = -relaxation.matrix(each, self.policy)
        equations[each, each] += 1 + relaxation.process.drag * unit
        bias, level = np.linalg.solve(equations, np.column_stack([cost - self.gain * unit, unit])).T
        shift = float(relaxation.start @ bias / (relaxation.start @ level))
        self.gain, self.bias = self.gain + shift, bias - shift * level
        self._effort.spend(calls=30, elements=6 * equations.size, products=0.7 * len(each) ** 3)
        return equations
