"""The answer of a sweep."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.base.outcomes import Failure, Grid, Outcomes, figure_names
from maintopt.base.results import Result

if TYPE_CHECKING:
    pass

_POINTS_AT_ONCE = 4096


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
    """How far the objective moves over one parameter's range, with the others held."""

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

    grid: Grid
    outcomes: Outcomes
    held: Mapping[str, float] = field(default_factory=dict)

    def points(self, first: int, stop: int) -> Iterator[SweepPoint]:
        found, indices = self.outcomes, np.arange(first, min(stop, self.grid.size))
        values = {name: column.tolist() for name, column in self.grid.columns(indices).items()}
        numbers = {name: column[indices].tolist() for name, column in found.numbers.items()}
        for at, index in enumerate(indices.tolist()):
            figures = {name: each[at] if math.isfinite(each[at]) else None for name, each in numbers.items()}
            yield SweepPoint(
                {**self.held, **{name: column[at] for name, column in values.items()}},
                figures.pop("objective"),
                figures.pop("error_bound"),
                figures,
                {stretch.subject: stretch.action for stretch in found.policy(index)},
                found.failures[index].reason if index in found.failures else None,
            )

    def point(self, index: int) -> SweepPoint:
        return next(self.points(index, index + 1))

    def blocks(self) -> Iterator[tuple[int, int]]:
        size = self.grid.size
        return ((first, min(first + _POINTS_AT_ONCE, size)) for first in range(0, size, _POINTS_AT_ONCE))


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
    find_switches: Callable[[], Iterable[Switch]] = field(repr=False)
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
        return tuple(self.find_switches())

    def each_point(self) -> Iterator[SweepPoint]:
        return (point for part in self.parts for block in part.blocks() for point in part.points(*block))

    @cached_property
    def points(self) -> tuple[SweepPoint, ...]:
        return tuple(self.each_point())
