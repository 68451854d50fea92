"""An asset that wears in continuous time, and is seen only at inspections and announced failures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.criterion import Criterion
from maintopt.mdp.model import ProcessModel, Rule


@dataclass(frozen=True, eq=False)
class Work:
    """An action. The matrices are by state before and after; `chances` is all zero where it is not offered."""

    name: str
    chances: Floats
    cost: Floats
    duration: Floats

    @property
    def offered(self) -> Mask:
        return self.chances.sum(axis=1) > 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Asset:
    states: Sequence[str]
    rates: Floats
    failed: Mask
    hidden: Mask
    entry_cost: Floats
    state_cost_rate: Floats
    downtime_cost_rate: float
    inspection_cost: Floats  # by the state found, as is the duration
    inspection_duration: Floats
    works: Sequence[Work]
    intervals: Floats  # ascending; infinity is never
    continuous: bool  # any interval between the first and the last is allowed
    criterion: Criterion
    start: Floats

    @property
    def announced(self) -> Mask:
        return self.failed & ~self.hidden

    @property
    def discount_rate(self) -> float:
        return self.criterion.discount_rate or 0.0

    def present_length(self, time: Floats) -> Floats:
        rate = self.discount_rate
        return -np.expm1(-rate * time) / rate if rate else time

    @cached_property
    def entry_cost_rate(self) -> Floats:
        return self.rates @ self.entry_cost

    @cached_property
    def failure_rate(self) -> Floats:
        return (self.rates @ self.failed) * ~self.failed

    @property
    def running_cost_rate(self) -> Floats:
        return self.state_cost_rate + self.entry_cost_rate + self.downtime_cost_rate * self.hidden

    @property
    def failures_by_work(self) -> Floats:
        """By offer, the chance that the work itself leaves a working asset failed."""
        return (self.offers.chances @ self.failed) * ~self.failed[self.offers.states]

    @cached_property
    def offers(self) -> Offers:
        states, works = np.nonzero(np.array([work.offered for work in self.works]).T)
        matrices = (np.array([getattr(work, name) for work in self.works]) for name in ("chances", "cost", "duration"))
        return Offers(states, works, *(matrix[works, states] for matrix in matrices))


@dataclass(frozen=True, eq=False)
class Offers:
    """A row for each action that is offered in each state, state by state."""

    states: Ints
    works: Ints
    chances: Floats
    cost: Floats
    duration: Floats

    def mean(self, by_outcome: Floats) -> Floats:
        return (self.chances * by_outcome).sum(axis=1)


@dataclass(frozen=True, eq=False)
class AssetRule(Rule):
    asset: Asset  # what `process` was compiled from


@dataclass(frozen=True, eq=False, kw_only=True)
class InspectionModel(ProcessModel):
    asset: Asset  # what `process` was compiled from
    find_rules: Callable[[], Iterable[AssetRule]] = tuple
    notes: tuple[str, ...] = ()
