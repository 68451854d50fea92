"""The cost of any interval, and its slope.

By the renewal-reward theorem the cost rate is g = (cost of a cycle) / (length of a cycle). With both discounted,
g is the steady rate that has the same present value, so that present value is g / discount rate. One formula thus
serves both criteria.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from maintopt.arrays import Floats
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.solver.cycles import CYCLES, ROUNDING, Cycle, discounted_time

# Overflow and 0 * inf are expected at the far ends of the age axis, and are dealt with where they arise.
quietly = np.errstate(all="ignore")


@dataclass(frozen=True)
class LongRun:
    """Undiscounted amounts per time unit."""

    planned_rate: float
    failure_rate: float
    downtime_share: float


class CostCurve:
    """Cost against interval for one model. An infinite interval means never."""

    def __init__(self, model: LifetimeModel) -> None:
        self.model = model
        self.cycles = CYCLES[model.strategy](model)
        self._planned_stop = float(discounted_time(model.preventive_duration, model.discount_rate))
        self._failure_stop = float(discounted_time(model.failure_duration, model.discount_rate))
        self.planned_price = model.preventive_cost + model.downtime_cost_rate * self._planned_stop
        self.failure_price = model.failure_cost + model.downtime_cost_rate * self._failure_stop

    @quietly
    def rates(self, intervals: Floats) -> tuple[Floats, Floats]:
        """The cost rate of each finite interval, and a bound on its error."""
        return self._rates(self.cycles.at(intervals))

    @quietly
    def rate(self, interval: float) -> tuple[float, float]:
        rates, errors = self._rates(self._cycle(interval))
        return float(rates[0]), float(errors[0])

    def objective(self, rate: float) -> float:
        """A cost rate as the criterion reports it."""
        return rate / self.model.discount_rate if self.model.discount_rate else rate

    @quietly
    def slopes(self, intervals: Floats) -> tuple[Floats, Floats]:
        """What waiting a moment longer costs per time unit, less the cost rate; and a bound on its error.

        This has the sign of the cost curve's slope. Unlike the slope, it does not fade with survival or discounting.
        """
        rates, rate_errors = self.rates(intervals)
        intensity, intensity_errors = self.cycles.intensity(intervals)
        discount = self.model.discount_rate
        # Under age replacement, a failure also spares the planned replacement.
        spared = self.planned_price if self.model.strategy == "age" else 0.0
        longer_stop = self._failure_stop - self._planned_stop
        stake = self.failure_price - spared - rates * longer_stop
        risk = np.where(stake == 0, 0.0, stake * intensity)
        slopes = risk - discount * self.planned_price - rates * (1 - discount * self._planned_stop)
        errors = rate_errors * (1 + abs(longer_stop) * intensity) + np.abs(stake) * intensity_errors
        return slopes, errors + ROUNDING * np.abs(risk)

    @quietly
    def long_run(self, interval: float) -> LongRun:
        plain = CostCurve(replace(self.model, discount_rate=0.0)) if self.model.discount_rate else self
        cycle = plain._cycle(interval)
        downtime = plain._downtime(cycle)
        length = cycle.running + downtime
        return LongRun(*(float((amount / length)[0]) for amount in (cycle.planned, cycle.failures, downtime)))

    def _cycle(self, interval: float) -> Cycle:
        return self.cycles.never() if math.isinf(interval) else self.cycles.at(np.array([interval], dtype=float))

    def _downtime(self, cycle: Cycle) -> Floats:
        return self._planned_stop * cycle.planned + _times(self._failure_stop, cycle.failures)

    def _rates(self, cycle: Cycle) -> tuple[Floats, Floats]:
        length = cycle.running + self._downtime(cycle)
        rates = (self.planned_price * cycle.planned + _times(self.failure_price, cycle.failures)) / length
        length_error = cycle.running_error + _times(self._failure_stop, cycle.failures_error)
        errors = (_times(self.failure_price, cycle.failures_error) + rates * length_error) / length + ROUNDING * rates
        return rates, errors


@lru_cache(maxsize=4)
def curve_of(model: LifetimeModel) -> CostCurve:
    """The model's curve, kept so that the parts of an answer share its integrals."""
    return CostCurve(model)


def _times(price: float, counts: Floats) -> Floats:
    """What is free stays free, however often it happens."""
    return price * counts if price else np.zeros_like(counts)
