"""The answer for a unit whose level is measured."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from maintopt.base.results import Solution
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule, Optimum
from maintopt.records.gamma_fit import Paths
from maintopt.reports.format import duration

if TYPE_CHECKING:
    pass

FIXED_INTERVAL, BY_AGE = "best fixed interval", "replace by age"


@dataclass(frozen=True)
class Band:
    """A unit found from the level `start` up to `end`, in the direction of wear, is next inspected after `interval`."""

    start: float
    end: float
    interval: float | None  # None for never


@dataclass(frozen=True)
class SimpleRule:
    """One interval and one limit. None is never."""

    interval: float | None
    replace_at: float | None
    objective: float


@dataclass(frozen=True)
class DegradationIndicators:
    """Long-run figures, undiscounted. Rates and costs are per time unit."""

    availability: float
    failure_rate: float
    time_share: Mapping[str, float]
    action_rate: Mapping[str, float]
    cost_breakdown: Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class DegradationSolution(Solution):
    shown_as = "degradation"

    model: DegradationModel = field(repr=False)
    optimum: Optimum = field(repr=False)
    paths: Paths | None = field(repr=False)  # of the records
    find_rules: Callable[[], dict[str, InspectionRule]] = field(repr=False)
    find_indicators: Callable[[], DegradationIndicators] = field(repr=False)

    @property
    def replace_at(self) -> float | None:
        """None if no unit is replaced before it has failed."""
        return self.limit_of(self.optimum.rule)

    @property
    def first_interval(self) -> float | None:
        """That of a new unit; None for never."""
        return _finite(self.optimum.rule.intervals[0])

    @cached_property
    def schedule(self) -> tuple[Band, ...]:
        """At a level in none of these bands, the unit is replaced."""
        rule, level = self.optimum.rule, self.model.scale.level
        bands = zip(rule.starts, rule.ends, rule.intervals, strict=True)
        return tuple(Band(level(start), level(end), _finite(time)) for start, end, time in bands if time != REPLACE)

    @cached_property
    def rules(self) -> dict[str, InspectionRule]:
        """Those of the baselines, by name."""
        return self.find_rules()

    @property
    def fixed_interval(self) -> SimpleRule | None:
        """The best rule with one interval and one limit."""
        if (found := next((each for each in self.baselines if each.name == FIXED_INTERVAL), None)) is None:
            return None
        rule = self.rules[FIXED_INTERVAL]
        return SimpleRule(_finite(rule.intervals[0]), self.limit_of(rule), found.objective)

    @property
    def replacement_age(self) -> float | None:
        """The best age at which to replace without ever inspecting; None for never."""
        return _finite(self.rules[BY_AGE].intervals[0])

    @cached_property
    def indicators(self) -> DegradationIndicators:
        return self.find_indicators()

    def limit_of(self, rule: InspectionRule) -> float | None:
        return None if rule.limit is None else self.model.scale.level(rule.limit)

    def decisions(self) -> Mapping[str, str]:
        found = self._when_worn()
        if self.model.intervals.is_searched:  # then the interval is a figure, which moves with every input
            return found
        first = self.first_interval
        return {
            "a new unit": "never inspect" if first is None else f"inspect after {duration(first, self.context.units)}"
        } | found

    def bare_decisions(self) -> Mapping[str, str]:
        return {"a new unit": "never inspect" if self.first_interval is None else "inspect"} | self._when_worn()

    def decided_intervals(self) -> Mapping[str, float]:
        return {"a new unit": float(self.optimum.rule.intervals[0])}

    def _when_worn(self) -> dict[str, str]:
        return {"a worn unit": "leave until it fails" if self.replace_at is None else "replace at a limit"}

    def figures(self) -> Mapping[str, float | None]:
        found = self.indicators
        own = {"replace_at": self.replace_at, "first_interval": self.first_interval}
        return own | {"availability": found.availability, "failure_rate": found.failure_rate}


def _finite(time: float) -> float | None:
    return time if math.isfinite(time) else None
