"""What the simulator asks of a kind. Thousands of runs, called replications, take their next step together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from maintopt.arrays import Floats, Ints, Mask

TIME, COST, FAILURES, DOWNTIME = range(4)

Report = Callable[[float], None]  # takes the share done


@dataclass(frozen=True, eq=False)
class Step:
    """Downtime comes first in a step, and failures come as it ends."""

    totals: Floats  # (replications, 4)
    # For some replications: what is paid as the step opens, per time unit through it, and as it closes.
    timing: Callable[[Ints | slice], tuple[Any, Any, Any]]
    decides: Mask | bool = True  # a decision, or a renewal, follows
    # The same step, as long, with amounts whose mean is the same but which do not wait for a rare event to be drawn:
    # for instance a failure's cost times its chance. The means of a forecast are taken from it.
    find_expected: Callable[[], Step] | None = None
    shape: Shape | None = None  # where `timing` cannot say how the amounts fall

    @classmethod
    def of(
        cls,
        duration: Any,
        *,
        opening: Any = 0.0,
        rate: Any = 0.0,
        closing: Any = 0.0,
        failures: Any = 0.0,
        downtime: Any = 0.0,
        downtime_price: float = 0.0,
        decides: Mask | bool = True,
        find_expected: Callable[[], Step] | None = None,
    ) -> Step:
        cost = opening + rate * duration + downtime_price * downtime + closing
        totals = np.stack(np.broadcast_arrays(duration, cost, failures, downtime), axis=1, dtype=float)
        parts = opening, rate, closing
        return cls(totals, lambda some: tuple(at[some] if np.ndim(at) else at for at in parts), decides, find_expected)

    def expected(self) -> Step:
        return self.find_expected() if self.find_expected else self

    def until(self, some: Ints, elapsed: Floats, slack: Floats, downtime_price: float) -> Floats:
        """Cost, failures and downtime before so much time has elapsed. Times within `slack` are the same."""
        if self.shape:
            return self.shape.until(some, elapsed, slack)
        totals = self.totals.take(some, axis=0)
        found = totals[:, COST:]
        if len(cut := np.flatnonzero(elapsed < totals[:, TIME] - slack)):
            opening, rate, _ = self.timing(some[cut])
            down = np.minimum(totals[cut, DOWNTIME], elapsed[cut])
            found[cut, 0], found[cut, 1], found[cut, 2] = opening + rate * elapsed[cut] + downtime_price * down, 0, down
        found[elapsed <= slack] = 0
        return found

    def present_value(self, some: Ints | slice, rate: float, downtime_price: float) -> Floats:
        """The cost, discounted to the step's start at a rate above 0."""
        if self.shape:
            return self.shape.present_value(some, rate)
        opening, cost_rate, closing = self.timing(some)
        lost, lost_down = (-np.expm1(-rate * self.totals[some, at]) for at in (TIME, DOWNTIME))
        return opening + (cost_rate * lost + downtime_price * lost_down) / rate + closing * (1 - lost)


class Shape(ABC):
    """How a step's amounts fall in time. The methods are those of `Step`."""

    @abstractmethod
    def until(self, some: Ints, elapsed: Floats, slack: Floats) -> Floats: ...

    @abstractmethod
    def present_value(self, some: Ints | slice, rate: float) -> Floats: ...

    def by_decision(self, totals: Floats, factor: float) -> tuple[Floats, Floats | float]:
        """Under a discount per decision: the step's cost, and the discount over it."""
        return totals[:, COST], factor


class Simulator(Protocol):
    downtime_price: float

    def enter(self, states: Ints) -> Any:
        """An array with a row per replication, for replications that start with a decision in these states."""

    def step(self, replications: Any, number: int, random: np.random.Generator) -> tuple[Step, Any]:
        """The next step of every replication, and where it leaves them. `number` counts from 0."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Cost, failures and downtime by run and period, summed over each run's assets."""

    amounts: Floats
    expected: Floats | None = None  # the same, from conditional expectations


class Forecaster(ABC):
    """A `Simulation.forecast` that also reports its progress, and can say how much work it will be."""

    @abstractmethod
    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws: ...

    @abstractmethod
    def events(self, duration: float) -> float:
        """Roughly, in one run of one asset."""

    def __call__(self, ends: Floats, runs: int, assets: int, random: np.random.Generator) -> Floats:
        return self.draw(ends, runs, assets, random, lambda share: None, False).amounts


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """One policy, ready to be simulated. Costs are as solvers see them: less rewards, whatever the goal."""

    exact: float  # in the goal's terms
    natural_period: float
    # From the periods' ends and the numbers of runs and assets, to cost, failures and downtime by run and period.
    forecast: Callable[[Floats, int, int, np.random.Generator], Floats]
    # For at most so many runs, numbers whose mean estimates the objective.
    estimate: Callable[[int, np.random.Generator], Floats]
    natural_duration: float | None = None
    max_runs: int | None = None  # unless more are asked for
    notes: tuple[str, ...] = ()
    # From the periods' ends, to one asset's exact mean cost, failures and downtime up to each; None if out of reach.
    exact_means: Callable[[Floats], Floats | None] | None = None
    dearest: float | None = None  # the greatest cost of one event that can happen, so that its absence is noticed
    # Where runs of the natural duration estimate the objective themselves: from their costs to `estimate`'s numbers.
    estimate_from_costs: Callable[[Floats], Floats] | None = None


def drawn(chances: Floats, count: int, random: np.random.Generator) -> Ints:
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, random.random(count) * cumulative[-1], side="right")
