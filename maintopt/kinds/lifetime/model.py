"""One unit that is replaced by age or by the calendar, and the answer for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, TypeAlias

from maintopt.arrays import Floats
from maintopt.core.laws import Law
from maintopt.core.results import Solution

Strategy: TypeAlias = Literal["age", "block", "minimal-repair"]


@dataclass(frozen=True)
class IntervalRule:
    name: str
    interval: float  # infinite for never


@dataclass(frozen=True)
class LifetimeModel:
    """A discount rate of 0 means the average criterion. Durations and their price apply to `age` only.

    A replacement is paid for as it starts. Its duration then passes as downtime, and the new unit starts at age 0.
    """

    law: Law
    preventive_cost: float
    failure_cost: float
    strategy: Strategy = "age"
    discount_rate: float = 0.0
    preventive_duration: float = 0.0
    failure_duration: float = 0.0
    downtime_cost_rate: float = 0.0
    baselines: tuple[IntervalRule, ...] = ()

    @property
    def amounts(self) -> dict[str, float]:
        """The two costs, and whatever is given about downtime, by their names in words."""
        downtime = {
            "preventive duration": self.preventive_duration,
            "failure duration": self.failure_duration,
            "downtime cost rate": self.downtime_cost_rate,
        }
        costs = {"preventive cost": self.preventive_cost, "failure cost": self.failure_cost}
        return costs | {name: value for name, value in downtime.items() if value}

    @property
    def never_name(self) -> str:
        """What the automatic baseline is called. Under minimal repair, a failure does not end the unit's life."""
        return "never replace" if self.strategy == "minimal-repair" else "run to failure"

    @property
    def rules(self) -> tuple[IntervalRule, ...]:
        """The user's baselines, and then the automatic one."""
        taken = any(rule.name == self.never_name for rule in self.baselines)
        return self.baselines if taken else (*self.baselines, IntervalRule(self.never_name, math.inf))


@dataclass(frozen=True)
class NearBest:
    """The intervals within 2% of the best cost. `high` is None if there is no upper end, `low` if there are none."""

    low: float | None
    high: float | None


@dataclass(frozen=True)
class LifetimeIndicators:
    """Long-run figures, undiscounted. Rates and costs are per time unit."""

    availability: float
    failure_rate: float | None  # None where it grows without limit
    time_share: Mapping[str, float]
    action_rate: Mapping[str, float | None]
    cost_breakdown: Mapping[str, float | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class LifetimeSolution(Solution):
    view: ClassVar[str] = "lifetime"

    interval: float | None  # None for never
    reason: str | None  # why never
    explained: bool = False
    model: LifetimeModel = field(repr=False)
    find_near_best: Callable[[], NearBest] = field(repr=False)
    find_indicators: Callable[[], LifetimeIndicators] = field(repr=False)
    # The cost curve: the objective at each of some finite intervals, NaN where it is not known to the tolerance.
    objectives_at: Callable[[Floats], Floats] = field(repr=False)

    @property
    def strategy(self) -> str:
        return self.model.strategy

    @cached_property
    def near_best(self) -> NearBest:
        return self.find_near_best()

    @cached_property
    def indicators(self) -> LifetimeIndicators:
        return self.find_indicators()

    def decisions(self) -> Mapping[str, str]:
        return {"unit": self.model.never_name if self.interval is None else "replace by plan"}

    def figures(self) -> Mapping[str, float | None]:
        found = self.indicators
        return {"interval": self.interval, "availability": found.availability, "failure_rate": found.failure_rate}
