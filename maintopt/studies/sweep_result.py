"""What a sweep found: its best point, and where the policy changes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice, product
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.batch import UNSOLVED, Decisions, Failure, Outcomes, ParameterGrid, differ, differences, figure_names
from maintopt.base.results import Result

MAX_BRACKETS = 100_000
_MIN_ALLOWED = 200  # brackets that refinement may always grow to
_POINTS_AT_ONCE = 4096
_ROUNDING = 1e-14
_MAX_BEST_TIE = 1e-9  # relative, so that the best point never shows a worse objective than another
_MAX_STEPS = 400
_MAX_DIAGONAL_PARAMETERS = 3

# Solves some points, which all name the same parameters.
Probe = Callable[[Sequence[Mapping[str, float]]], "Part"]


@dataclass(frozen=True, slots=True)
class SweepPoint:
    """Where there is no answer, `error` gives the reason."""

    parameters: Mapping[str, float]
    objective: float | None
    error_bound: float | None
    indicators: Mapping[str, float | None]
    policy: Mapping[str, str]
    error: str | None = None


@dataclass(frozen=True)
class Switch:
    """The decision for `state` changes between `low` and `high`; `at` is their middle. JSON calls `from_` `from`."""

    parameter: str
    at: float
    state: str
    from_: str
    to: str
    low: float
    high: float
    where: Mapping[str, float]  # the other swept parameters


@dataclass(frozen=True)
class Effect:
    """How far the objective moves over one parameter's range, with the others held.

    `low_at` and `high_at` are the first values at which it is within the error bound of `low` and of `high`.
    """

    parameter: str
    swing: float
    low: float
    high: float
    low_at: float
    high_at: float
    policies: int


@dataclass(frozen=True, eq=False)
class Part:
    """A grid with its outcomes. `held` are parameters that other parts sweep."""

    grid: ParameterGrid
    outcomes: Outcomes
    held: Mapping[str, float] = field(default_factory=dict)

    def points(self, first: int, stop: int) -> Iterator[SweepPoint]:
        outcomes, indices = self.outcomes, np.arange(first, min(stop, self.grid.size))
        values = {name: column.tolist() for name, column in self.grid.columns(indices).items()}
        numbers = {name: column[indices].tolist() for name, column in outcomes.numbers.items()}
        for row, index in enumerate(indices.tolist()):
            figures = {name: each[row] if math.isfinite(each[row]) else None for name, each in numbers.items()}
            yield SweepPoint(
                {**self.held, **{name: column[row] for name, column in values.items()}},
                figures.pop("objective"),
                figures.pop("error_bound"),
                figures,
                {stretch.subject: stretch.action for stretch in outcomes.policy(index)},
                outcomes.failures[index].reason if index in outcomes.failures else None,
            )

    def point(self, index: int) -> SweepPoint:
        return next(self.points(index, index + 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep(Result):
    """`effects`, largest first, and `base` are set where each ranged parameter was swept in turn."""

    shown_as = "sweep"

    criterion: str
    goal: str
    objective_unit: str
    refined: bool
    best: SweepPoint | Any  # None only where no point has an answer, so callers are not made to check
    on_edge: tuple[str, ...]  # the parameters whose best value is an end of their range
    narrowed: Sequence[Bracket] | None = field(repr=False)  # where the sweep was refined
    effects: tuple[Effect, ...] = ()
    base: float | None = None
    in_turn: bool = False
    parts: Sequence[Part] = field(repr=False)

    @property
    def size(self) -> int:
        return sum(part.grid.size for part in self.parts)

    @property
    def swept(self) -> list[str]:
        return [name for part in self.parts for name in part.grid.axes]

    @property
    def figures(self) -> list[str]:
        return figure_names([part.outcomes for part in self.parts])

    @property
    def failures(self) -> list[Failure]:
        return [failure for part in self.parts for failure in part.outcomes.failures.values()]

    @cached_property
    def switches(self) -> tuple[Switch, ...]:
        brackets = chain.from_iterable(map(find_brackets, self.parts)) if self.narrowed is None else self.narrowed
        return tuple(switch for bracket in brackets for switch in bracket.switches())

    def each_point(self) -> Iterator[SweepPoint]:
        for part in self.parts:
            for first in range(0, part.grid.size, _POINTS_AT_ONCE):
                yield from part.points(first, first + _POINTS_AT_ONCE)

    @cached_property
    def points(self) -> tuple[SweepPoint, ...]:
        return tuple(self.each_point())


@dataclass(frozen=True)
class Bracket:
    """Two neighbouring values of a parameter, between which the policy changes."""

    parameter: str
    low: float
    high: float
    before: Decisions
    after: Decisions
    where: Mapping[str, float]  # every swept parameter, at the low end

    @property
    def middle(self) -> float:
        return float(f"{self.low / 2 + self.high / 2:.15g}")

    def switches(self) -> Iterator[Switch]:
        others = {name: value for name, value in self.where.items() if name != self.parameter}
        for state, before, after in differences(self.before, self.after):
            yield Switch(self.parameter, self.middle, state, before, after, self.low, self.high, others)


def find_brackets(part: Part) -> list[Bracket]:
    return [] if part.grid.listed else list(islice(_brackets(part), MAX_BRACKETS))


def has_too_many(part: Part) -> bool:
    return not part.grid.listed and sum(len(changes[-1]) for changes in _changes(part)) > MAX_BRACKETS


def _changes(part: Part) -> Iterator[tuple[Ints, Ints, Ints, Ints]]:
    """By axis: its ascending order, the policies on both sides of each step along it, and where those differ."""
    codes = part.outcomes.policy_of.reshape(part.grid.shape)
    for axis, values in enumerate(part.grid.axes.values()):
        order = np.argsort(values)
        lines = np.moveaxis(codes.take(order, axis), axis, -1)
        before, after = lines[..., :-1], lines[..., 1:]
        yield order, before, after, np.argwhere((before != after) & (before != UNSOLVED) & (after != UNSOLVED))


def _brackets(part: Part) -> Iterator[Bracket]:
    grid, outcomes = part.grid, part.outcomes
    for axis, (order, before, after, steps) in enumerate(_changes(part)):
        name, values = list(grid.axes.items())[axis]
        for *others, step in steps[:MAX_BRACKETS].tolist():
            indices = (*others[:axis], order[step], *others[axis:])
            where = {key: float(each[index]) for (key, each), index in zip(grid.axes.items(), indices, strict=True)}
            old, new = (outcomes.policies[ends[(*others, step)]] for ends in (before, after))
            if differ(old, new):
                yield Bracket(name, where[name], float(values[order[step + 1]]), old, new, where)


def narrowed(brackets: Sequence[Bracket], probe: Probe, tolerance: float) -> tuple[list[Bracket], bool]:
    """The brackets after bisection, and whether all reached the tolerance. A third policy splits a bracket in two."""
    floors = {each.parameter: 1e-6 * (each.high - each.low) for each in brackets}  # for a switch at 0
    current, stuck, most = list(brackets), set(), max(4 * len(brackets), _MIN_ALLOWED)

    def is_wide(each: Bracket) -> bool:
        size = max(abs(each.low), abs(each.high), floors[each.parameter])
        return each.high - each.low > tolerance * size and each.low < each.middle < each.high and id(each) not in stuck

    while (wide := list(filter(is_wide, current))) and len(current) <= most:
        middles = probe([{**each.where, each.parameter: each.middle} for each in wide]).outcomes
        halves = {}
        for index, each in enumerate(wide):
            if policy := middles.policy(index):
                both = replace(each, high=each.middle, after=policy), replace(each, low=each.middle, before=policy)
                halves[id(each)] = [half for half in both if differ(half.before, half.after)]
            else:
                stuck.add(id(each))
        current = [half for each in current for half in halves.get(id(each), [each])]
    return current, not wide and not stuck


def _first_least(costs: Floats, bounds: Floats, most: float = math.inf) -> int:
    """The first point that the error bounds cannot tell from the least, so that rounding noise breaks no tie.

    No difference over `most` is a tie.
    """
    least = np.argmax(costs == np.nanmin(costs))  # nanargmin would copy them
    rounding = _ROUNDING * abs(costs[least])
    near = np.flatnonzero(costs <= costs[least] + max(most, rounding))  # mostly a few, of perhaps millions
    tie = np.minimum(np.nan_to_num(bounds[near] + bounds[least]), most)
    return int(near[np.argmax(costs[near] <= costs[least] + np.maximum(tie, rounding))])


def best_point(part: Part, sign: float, max_tie: float = _MAX_BEST_TIE) -> SweepPoint | None:
    """The first of the points that are best within their error bounds, and within `max_tie` of the objective."""
    costs = sign * part.outcomes.objective
    if np.isnan(costs).all():
        return None
    return part.point(_first_least(costs, part.outcomes.resolution, max_tie * abs(np.nanmin(costs))))


def first_best(points: Sequence[SweepPoint], sign: float) -> int:
    """Which of some solved points is best, with ties broken as in `best_point`."""
    objectives, bounds = np.array([(point.objective, point.error_bound) for point in points], dtype=float).T
    return _first_least(sign * objectives, bounds, _MAX_BEST_TIE * np.abs(objectives).min())


def refined_best(part: Part, best: SweepPoint, sign: float, probe: Probe, tolerance: float) -> SweepPoint:
    """A compass search from the best grid point: try a step each way, and halve the steps when none is better."""
    axes = [np.sort(values) for values in part.grid.axes.values()]
    names, (lowest, highest) = list(part.grid.axes), np.transpose([values[[0, -1]] for values in axes])
    here = np.array([best.parameters[name] for name in names])
    nearby = [
        values[max(row - 1, 0) : row + 2] for values, row in zip(axes, map(np.searchsorted, axes, here), strict=True)
    ]
    steps = np.array([np.diff(values).max(initial=0) / 2 for values in nearby])
    floor, moves = 1e-3 * steps, np.vstack([np.eye(len(names)), -np.eye(len(names))])
    if len(names) <= _MAX_DIAGONAL_PARAMETERS:
        moves = np.array(list(product((-1, 0, 1), repeat=len(names))))
    for _ in range(_MAX_STEPS):
        if (steps <= tolerance / 2 * np.maximum(np.abs(here), floor)).all():
            break
        tried = [to for to in np.unique(np.clip(here + moves * steps, lowest, highest), axis=0) if (to != here).any()]
        step = (
            best_point(probe([dict(zip(names, to.tolist(), strict=True)) for to in tried]), sign, 0) if tried else None
        )
        now = sign * (best.objective or 0)
        if step and sign * (step.objective or 0) < now - _ROUNDING * abs(now):
            best = replace(step, parameters={**best.parameters, **step.parameters})
            here = np.array([best.parameters[name] for name in names])
        else:
            steps /= 2
    return best


def edges(part: Part, best: SweepPoint) -> tuple[str, ...]:
    axes = {} if part.grid.listed else part.grid.axes
    return tuple(
        name for name, axis in axes.items() if len(axis) > 1 and best.parameters[name] in (axis.min(), axis.max())
    )


def effect(part: Part) -> Effect:
    [(name, values)], objective, bounds = part.grid.axes.items(), part.outcomes.objective, part.outcomes.resolution
    ends = [np.nanargmin(objective), np.nanargmax(objective)]
    low, high = objective[ends].tolist()
    low_at, high_at = (float(values[_first_least(sign * objective, bounds)]) for sign in (1, -1))
    swing = high - low if high - low > bounds[ends].sum() else 0.0
    return Effect(name, swing, low, high, low_at, high_at, len(part.outcomes.policies))
