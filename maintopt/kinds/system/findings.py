"""The parts of a system's answer. Levels are positions, from 0 for new, and are given by unit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from maintopt.base.indicators import Indicators
from maintopt.kinds.system.model import System
from maintopt.kinds.system.rules import CountRule, SharedTrigger

MAX_SUMMARY_EXCESS = 0.02  # of the optimum; a dearer rule is not offered


@dataclass(frozen=True)
class LongRun:
    """Means per period. `replacements` and `prices` are by component, for all its units together."""

    openings: float
    replacements: tuple[float, ...]
    prices: tuple[float, ...]
    running_cost: float
    failures: float
    opens_down: float  # the share of periods that open with the system not working
    stays_down: float  # and in which it still does not work after the replacements
    downtime: float

    def indicators(self, system: System) -> Indicators:
        rates, costs = {"any replacement": self.openings}, {"setup": system.setup_cost * self.openings}
        for part, rate, price in zip(system.components, self.replacements, self.prices, strict=True):
            rates[f"replace {part.name}"] = rate
            costs[f"action: replace {part.name}"] = price
        costs |= {"state": self.running_cost, "outage": system.outage_cost * self.stays_down}
        if system.forced_cost:
            costs["forced outages"] = system.forced_cost * self.opens_down
        shares = {"working": 1 - self.downtime, "down": self.downtime}
        return Indicators(1 - self.downtime, self.failures, rates, costs, shares.copy)


@dataclass(frozen=True)
class Departure:
    """A state in which the optimum is not what the rules say, and the share of periods that start there."""

    levels: Mapping[str, int]
    optimum: tuple[str, ...]
    rules: tuple[str, ...]
    share: float


@dataclass(frozen=True)
class Departures:
    """`states` counts listed states. `objective` is that of following the rules everywhere."""

    states: int
    share: float
    objective: float
    commonest: tuple[Departure, ...]


@dataclass(frozen=True)
class KeyDecision:
    """A state in which the optimum acts: its share of the periods, and what it would cost to wait one period."""

    levels: Mapping[str, int]
    replace: tuple[str, ...]
    share: float
    waiting_cost: float | None


@dataclass(frozen=True)
class Summary:
    """The simple rule that is offered, and its objective. Without one, `objective` is that of the best one tried."""

    is_simple: bool
    rules: tuple[CountRule, ...]
    shared: tuple[SharedTrigger, ...]
    objective: float | None


@dataclass(frozen=True)
class DecisionAt:
    levels: Mapping[str, int]
    replace: tuple[str, ...]
    action: str
    value: float


@dataclass(frozen=True)
class OtherDecision:
    action: str
    extra_cost: float
