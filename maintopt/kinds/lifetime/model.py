"""One unit that is replaced by age or by the calendar, and the answer for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from maintopt.numerics.laws import Law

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
