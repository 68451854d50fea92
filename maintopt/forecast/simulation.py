"""What the simulator asks of a kind. Thousands of runs, called replications, take their next step together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from maintopt.arrays import Floats, Ints, Mask

TIME, COST, FAILURES, DOWNTIME = range(4)


@dataclass(frozen=True, eq=False)
class Step:
    """Downtime comes first in a step, and failures come as it ends."""

    totals: Floats  # (replications, 4)
    # For some replications: what is paid as the step opens, per time unit through it, and as it closes.
    timing: Callable[[Ints | slice], tuple[Any, Any, Any]]
    decides: Mask | bool = True  # a decision, or a renewal, follows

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
    ) -> Step:
        cost = opening + rate * duration + downtime_price * downtime + closing
        totals = np.stack(np.broadcast_arrays(duration, cost, failures, downtime), axis=1, dtype=float)
        parts = opening, rate, closing
        return cls(totals, lambda replications: tuple(at[replications] if np.ndim(at) else at for at in parts), decides)


class Simulator(Protocol):
    downtime_price: float

    def enter(self, states: Ints) -> Any:
        """An array with a row per replication, for replications that start with a decision in these states."""

    def step(self, replications: Any, number: int, random: np.random.Generator) -> tuple[Step, Any]:
        """The next step of every replication, and where it leaves them. `number` counts from 0."""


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


def drawn(chances: Floats, count: int, random: np.random.Generator) -> Ints:
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, random.random(count) * cumulative[-1], side="right")
