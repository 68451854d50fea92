"""Figures that the answers of several kinds share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from maintopt.arrays import Floats
from maintopt.base.deferred import Deferred


class LongRunFigures(Protocol):
    """What the `indicators` of every kind have. A rate is None where it grows without limit."""

    @property
    def availability(self) -> float: ...
    @property
    def failure_rate(self) -> float | None: ...
    @property
    def time_share(self) -> Mapping[str, float]: ...
    @property
    def action_rate(self) -> Mapping[str, float | None]: ...
    @property
    def cost_breakdown(self) -> Mapping[str, float | None]: ...


@dataclass(frozen=True, eq=False)
class Indicators(Deferred):
    """Long-run figures from the start, undiscounted. Rates and costs are per time unit; rewards count below zero."""

    availability: float
    failure_rate: float
    action_rate: Mapping[str, float]
    cost_breakdown: Mapping[str, float]
    find_time_share: Callable[[], Mapping[str, float]] = field(repr=False)

    @cached_property
    def time_share(self) -> Mapping[str, float]:
        return self.find_time_share()


@dataclass(frozen=True)
class Change:
    state: str
    before: str
    after: str


@dataclass(frozen=True, eq=False)
class Iteration:
    """One step of a solver. `values` and `changes` are kept only when a trace was asked for."""

    iteration: int
    step: str  # "sweep", "evaluation" or "linear programme"
    objective: float
    error_bound: float | None  # None while there is none
    changed: int  # states whose decision changed
    values: Floats | None = None
    changes: tuple[Change, ...] = ()
