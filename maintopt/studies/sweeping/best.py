"""The best point of a sweep, on the grid and between its points."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from maintopt.studies.sweeping.result import Effect, Part, SweepPoint
from maintopt.studies.sweeping.switches import Probe

_ROUNDING = 1e-14
_MAX_STEPS = 400
_MAX_DIAGONAL_PARAMETERS = 3


def best_point(part: Part, sign: float) -> SweepPoint | None:
    """The first of those that are best to rounding."""
    costs = sign * part.outcomes.objective
    if np.isnan(costs).all():
        return None
    least = np.nanmin(costs)
    return part.point(int(np.argmax(costs <= least + _ROUNDING * abs(least))))


def refined_best(part: Part, best: SweepPoint, sign: float, probe: Probe, tolerance: float) -> SweepPoint:
    """A compass search from the best grid point: try a step each way, and halve the steps when none is better."""
    axes = [np.sort(values) for values in part.grid.axes.values()]
    names, (lowest, highest) = list(part.grid.axes), np.transpose([values[[0, -1]] for values in axes])
    here = np.array([best.parameters[name] for name in names])
    nearby = [
        values[max(at - 1, 0) : at + 2] for values, at in zip(axes, map(np.searchsorted, axes, here), strict=True)
    ]
    steps = np.array([np.diff(values).max(initial=0) / 2 for values in nearby])
    floor, moves = 1e-3 * steps, np.vstack([np.eye(len(names)), -np.eye(len(names))])
    if len(names) <= _MAX_DIAGONAL_PARAMETERS:
        moves = np.array(list(product((-1, 0, 1), repeat=len(names))))
    for _ in range(_MAX_STEPS):
        if (steps <= tolerance / 2 * np.maximum(np.abs(here), floor)).all():
            break
        tried = [at for at in np.unique(np.clip(here + moves * steps, lowest, highest), axis=0) if (at != here).any()]
        found = best_point(probe([dict(zip(names, at.tolist(), strict=True)) for at in tried]), sign) if tried else None
        now = sign * (best.objective or 0)
        if found and sign * (found.objective or 0) < now - _ROUNDING * abs(now):
            best = replace(found, parameters={**best.parameters, **found.parameters})
            here = np.array([best.parameters[name] for name in names])
        else:
            steps /= 2
    return best


def edges(part: Part, best: SweepPoint) -> tuple[str, ...]:
    axes = {} if part.grid.listed else part.grid.axes
    return tuple(name for name, at in axes.items() if len(at) > 1 and best.parameters[name] in (at.min(), at.max()))


def effect(part: Part) -> Effect:
    [(name, values)], objective = part.grid.axes.items(), part.outcomes.objective
    ends = [np.nanargmin(objective), np.nanargmax(objective)]
    (low, high), (low_at, high_at) = objective[ends].tolist(), values[ends].tolist()
    swing = high - low if high - low > part.outcomes.resolution[ends].sum() else 0.0
    return Effect(name, swing, low, high, low_at, high_at, len(part.outcomes.policies))
