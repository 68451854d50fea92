"""The answer for one unit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from maintopt.arrays import Floats
from maintopt.base.solution import Solution
from maintopt.kinds.lifetime.model import LifetimeModel

if TYPE_CHECKING:
    pass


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


@dataclass(frozen=True)
class ModeShare:
    """One failure mode under the best policy, in the long run. None where failures grow without limit."""

    mode: str
    share: float | None  # of all failures
    failure_rate: float | None
    failure_cost: float


@dataclass(frozen=True, eq=False, kw_only=True)
class LifetimeSolution(Solution):
    shown_as = "lifetime"

    interval: float | None  # None for never
    reason: str | None  # why never
    limit_prices: Mapping[str, float] = field(default_factory=dict)  # the cost of tightening a limit by 1
    explained: bool = False
    model: LifetimeModel = field(repr=False)
    find_near_best: Callable[[], NearBest] = field(repr=False)
    find_indicators: Callable[[], LifetimeIndicators] = field(repr=False)
    find_modes: Callable[[], tuple[ModeShare, ...]] = field(repr=False)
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

    @cached_property
    def modes(self) -> tuple[ModeShare, ...]:
        return self.find_modes()

    def decisions(self) -> Mapping[str, str]:
        return self.model.decisions(is_planned=self.interval is not None)

    def figures(self) -> Mapping[str, float | None]:
        found = self.indicators
        return {"interval": self.interval, "availability": found.availability, "failure_rate": found.failure_rate}
