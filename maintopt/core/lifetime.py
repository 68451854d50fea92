"""One unit that is replaced by age or by the calendar."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from maintopt.core.laws import Law

Strategy: TypeAlias = Literal["age", "block", "minimal-repair"]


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
