"""From one Bellman step to values with a proven error bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask, max_norm
from maintopt.kinds.system.model import Component
from maintopt.kinds.system.solver.bellman import Bellman, Step
from maintopt.kinds.system.solver.renewal import spread_minimum


@dataclass(frozen=True, eq=False)
class Estimate:
    """The optimal values are within `bound` of `base + shift`. `floor` is the part of it due to arithmetic."""

    base: Floats | None
    shift: float
    bound: float
    floor: float

    @property
    def start(self) -> float:
        return self.shift + (0.0 if self.base is None else float(self.base[0]))

    @property
    def largest(self) -> float:
        if self.base is None:
            return abs(self.shift)
        return max(float(self.base.max()) + self.shift, -float(self.base.min()) - self.shift)

    @property
    def is_exact(self) -> bool:
        """No option improves on the policy by more than rounding."""
        return self.bound <= 2 * self.floor


class Bounds:
    """With the residual d = T v - v between `low` and `high` in every state:

    - discounted, the optimal values lie in T v + discount / (1 - discount) * [low, high];
    - on average, the optimal cost per period lies in [low, high].

    Both hold for any v and any chain structure (Puterman 2005, 6.6.3 and 8.5.5). The second cannot close if the
    gain depends on the start. That needs levels that a new unit never reaches and wear never leaves; see `_by_class`.
    """

    def __init__(self, bellman: Bellman) -> None:
        self._bellman = bellman
        system = bellman.system
        average = system.criterion == "average"
        self._classes = [_LevelClasses.of(component) for component in system.components] if average else []

    def estimate(self, step: Step, residual: Floats, *, from_start: bool) -> Estimate:
        """`from_start` centres on the start's own residual, which keeps a small objective right to rounding."""
        discount = self._bellman.system.discount
        low, high = float(residual.min()), float(residual.max())
        centre = float(residual[0]) if from_start else (low + high) / 2
        spread = max(high - centre, centre - low)
        if discount < 1:
            future = discount / (1 - discount)
            floor = (1 + future) * step.error + 4 * EPSILON * future * abs(centre)
            return Estimate(step.values, future * centre, future * spread + floor, floor)
        estimate = Estimate(None, centre, spread + step.error, step.error)
        if estimate.is_exact or not any(classes.has_other_classes for classes in self._classes):
            return estimate
        by_class = self._by_class(step, residual)
        return by_class if by_class.bound < estimate.bound / 2 else estimate

    def _by_class(self, step: Step, residual: Floats) -> Estimate:
        """Let g be d made constant over states whose units are in the same classes of levels.

        A policy's cost per period is at least the long-run mean of d, and the greedy policy's equals it. The mean of
        g can drift only when a unit leaves an unreached level by replacement, once each, or wears between
        classes, for a limited expected time. So the optimum is within max |d - g|, plus those drifts, of g.
        """
        system = self._bellman.system
        low, high = residual.copy(), residual.copy()
        for classes, size, stride in zip(self._classes, system.shape, system.strides, strict=True):
            for states in classes.alike:
                lows, highs = low.reshape(-1, size, stride), high.reshape(-1, size, stride)
                lows[:, states] = lows[:, states].min(axis=1, keepdims=True)
                highs[:, states] = highs[:, states].max(axis=1, keepdims=True)
        high -= low
        spread = float(high.max()) / 2
        gains = low + high / 2
        del low, high
        drift = self._bellman.wear.times(gains) - gains
        by_wear = max(-float(drift.min()), float(drift[step.after].max()), 0)
        del drift
        lowest = gains.copy()
        spread_minimum(lowest, system.components)
        by_replacing = max(float((gains - lowest).max()), float((gains[step.after] - gains).max()))
        periods = sum(classes.periods_between for classes in self._classes)
        replacements = sum(classes.unreached_units for classes in self._classes)
        floor = step.error + step.choice_error + periods * self._bellman.relative_rounding * max_norm(gains)
        bound = spread + periods * by_wear + replacements * by_replacing + floor
        return Estimate(gains, 0.0, bound, floor + replacements * step.error)


@dataclass(frozen=True, eq=False)
class _LevelClasses:
    """The closed classes of a unit's levels: all that a new unit can reach, and any others beyond.

    `alike` holds the sets of the component's states that have the same number of units in each class.
    `periods_between` is the longest expected time at transient levels, summed over the units.
    """

    alike: list[Ints]
    has_other_classes: bool
    unreached_units: int
    periods_between: float

    @classmethod
    def of(cls, component: Component) -> _LevelClasses:
        moves = component.wear > 0
        from_new = _reached_from_new(moves)
        others = [] if from_new.all() else _closed_classes_beyond(moves, from_new)
        transient = ~from_new
        for levels in others:
            transient[levels] = False
        periods = 0.0
        if transient.any():
            staying = component.wear[np.ix_(transient, transient)]
            # Summing what leaves each level is exact where 1 - stay would round to nothing.
            leaving = (component.wear * (1 - np.eye(component.levels)))[transient].sum(axis=1)
            equations = -staying
            np.fill_diagonal(equations, leaving)
            periods = float(np.linalg.solve(equations, np.ones(len(leaving))).max())
        alike = _alike(component, [np.flatnonzero(from_new), *others])
        return cls(alike, bool(others), 0 if from_new.all() else component.count, component.count * periods)


def _alike(component: Component, classes: list[Ints]) -> list[Ints]:
    if component.count == 1:
        return [levels for levels in classes if len(levels) > 1]
    if len(classes[0]) == component.levels:
        return [np.arange(component.counts.size)]
    merged = component.counts.table.copy()
    for levels in classes:
        merged[:, levels[0]] = merged[:, levels].sum(axis=1)
        merged[:, levels[1:]] = 0
    labels = component.counts.index(merged)
    order = np.argsort(labels, kind="stable")
    return [states for states in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(states) > 1]


def _reached_from_new(moves: Mask) -> Mask:
    reached = np.arange(len(moves)) == 0
    frontier = reached.copy()
    while frontier.any():
        frontier = moves[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached


def _closed_classes_beyond(moves: Mask, from_new: Mask) -> list[Ints]:
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(moves, connection="strong")
    sources, targets = np.nonzero(moves)
    left = labels[sources[labels[sources] != labels[targets]]]
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(labels[~from_new], left)]
