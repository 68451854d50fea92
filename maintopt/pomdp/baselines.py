"""Rules that act on the last reading alone, as baselines do, and a search among such rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.pomdp.process import NO_NODE, Controller, HiddenProcess, Latent, NamedRule
from maintopt.pomdp.search import horizon_cost
from maintopt.pomdp.upper_bound import Effort, Evaluation

BELIEVE = "believe the reading"
FIXED_INTERVAL = "best fixed interval"

_TRIED_AT_ONCE = 8
_MAX_PASSES = 4

Point = tuple[int, ...]  # a rule's interval, and then what it does on each reading


def with_added(own: Sequence[NamedRule[Latent]], added: Iterable[NamedRule[Latent]]) -> Iterator[NamedRule[Latent]]:
    """The user's baselines, and then the added ones whose names the user has not taken."""
    yield from own
    yield from (replace(rule, is_added=True) for rule in added if all(rule.name != other.name for other in own))


def believed_states(states: Sequence[str], readings: Sequence[str], likelihood: Floats, announced: Mask) -> Ints:
    """What each reading is taken to mean: the state of that name, or else the state that gives it most often.

    A reading that is never given is taken as the first state that is not announced.
    """
    believed = np.where(likelihood.any(axis=0), likelihood.argmax(axis=0), announced.argmin())
    for reading, name in enumerate(readings):
        if name in states and likelihood[states.index(name), reading] > 0:
            believed[reading] = states.index(name)
    return believed


def reactive(process: HiddenProcess, by_reading: Ints, first: Ints) -> Controller:
    """The controller that takes one option after each reading, and one at each start."""
    options, node_of = np.unique(np.append(by_reading, first), return_inverse=True)
    edges = np.where(process.possible[options], node_of[: len(by_reading)], NO_NODE)
    return Controller(options, edges, node_of[len(by_reading) :]).trimmed()


def best_fixed_interval(
    process: HiddenProcess,
    controller_at: Callable[[Point], Controller],
    choices: Sequence[Sequence[int]],
    starts: Iterable[Point],
) -> tuple[float, Point]:
    """The cheapest rule that coordinate descent finds from these starts, and its cost, which is good to about 1e-7.

    `choices` are by coordinate. The first is ordered, and is searched coarse to fine.
    """

    @cache
    def cost(point: Point) -> float:
        if process.seen.criterion.horizon:
            return horizon_cost(process, controller_at(point))
        return Evaluation(process, controller_at(point), Effort(math.inf)).objective

    def descend(point: Point) -> Point:
        for _ in range(_MAX_PASSES):
            before = point
            for axis in (*range(1, len(point)), 0):
                point = _best_along(cost, point, axis, choices[axis])
            if point == before:
                break
        return point

    best = min(map(descend, starts), key=cost)
    return cost(best), best


def _best_along(cost: Callable[[Point], float], point: Point, axis: int, values: Sequence[int]) -> Point:
    while True:
        stride = 1 if axis else math.ceil(len(values) / _TRIED_AT_ONCE)
        tried = [(*point[:axis], value, *point[axis + 1 :]) for value in (*values[::stride], values[-1])]
        best = min(tried, key=cost)
        point = best if cost(best) < cost(point) - 1e-7 * abs(cost(point)) else point
        if stride == 1:
            return point
        middle = values.index(best[axis])
        values = values[max(middle - stride + 1, 0) : middle + stride]
