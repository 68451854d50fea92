"""Rules that act on the last reading alone, as baselines do, and a search among such rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.pomdp.process import NO_NODE, Controller, HiddenProcess
from maintopt.pomdp.search import horizon_cost
from maintopt.pomdp.upper_bound import Effort, Evaluation

BELIEVE = "believe the reading"
FIXED_INTERVAL = "best fixed interval"

_TRIED_AT_ONCE = 8
_MAX_PASSES = 4


def believed_states(states: Sequence[str], readings: Sequence[str], likelihood: Floats) -> Ints:
    """What each reading is taken to mean: the state of that name, or else the state that gives it most often."""
    found = likelihood.argmax(axis=0)
    for reading, name in enumerate(readings):
        if name in states and likelihood[states.index(name), reading] > 0:
            found[reading] = states.index(name)
    return found


def reactive(process: HiddenProcess, by_reading: Ints, first: Ints) -> Controller:
    """From the option after each reading, and that at each start."""
    options, node_of = np.unique(np.append(by_reading, first), return_inverse=True)
    edges = np.where(process.possible[options], node_of[: len(by_reading)], NO_NODE)
    return Controller(options, edges, node_of[len(by_reading) :]).trimmed()


def rough_cost(process: HiddenProcess, controller: Controller) -> float:
    """Good to about 1e-7, and quick: for ranking rules."""
    if process.seen.criterion.horizon:
        return horizon_cost(process, controller)
    return Evaluation(process, controller, Effort(math.inf)).objective


class Descent:
    """Minimises over several choices by changing one at a time. The first is ordered, and searched coarse to fine."""

    def __init__(self, cost: Callable[[tuple[int, ...]], float], choices: Sequence[Sequence[int]]) -> None:
        self._cost, self._choices = cost, choices
        self._known: dict[tuple[int, ...], float] = {}

    def cost(self, point: tuple[int, ...]) -> float:
        if point not in self._known:
            self._known[point] = self._cost(point)
        return self._known[point]

    def best_from(self, point: tuple[int, ...]) -> tuple[int, ...]:
        for _ in range(_MAX_PASSES):
            before = point
            for axis in (*range(1, len(point)), 0):
                point = self._along(point, axis)
            if point == before:
                break
        return point

    def _along(self, point: tuple[int, ...], axis: int) -> tuple[int, ...]:
        values = self._choices[axis]
        while True:
            stride = 1 if axis else math.ceil(len(values) / _TRIED_AT_ONCE)
            tried = [(*point[:axis], value, *point[axis + 1 :]) for value in (*values[::stride], values[-1])]
            best = min(tried, key=self.cost)
            point = best if self.cost(best) < self.cost(point) - 1e-7 * abs(self.cost(point)) else point
            if stride == 1:
                return point
            middle = values.index(best[axis])
            values = values[max(middle - stride + 1, 0) : middle + stride]
