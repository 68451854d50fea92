"""The cost of any interval, and its slope.

By the renewal-reward theorem the cost rate is g = (cost of a cycle) / (length of a cycle). With both discounted,
g is the steady rate that has the same present value, so that present value is g / discount rate. One formula thus
serves both criteria. Failure modes that cost more than the cheapest add the cycles' count of failures, weighted by
their surcharges.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.kinds.lifetime.model import LifetimeModel, discounted_time
from maintopt.kinds.lifetime.solver.cycles import ROUNDING, Cycle, Cycles, cycles_of

# Overflow and 0 * inf are expected at the far ends of the age axis, and are dealt with where they arise.
quietly = np.errstate(all="ignore")


@dataclass(frozen=True)
class LongRun:
    """Undiscounted amounts per time unit."""

    planned_rate: float
    failure_rate: float
    downtime_share: float


@dataclass(frozen=True)
class Limit:
    """The cost rate of `curve` is the failure rate, or the share of downtime, and may be at `most` this."""

    name: str
    curve: CostCurve
    most: float


class CostCurve:
    """Cost against interval for one model. An infinite interval means never."""

    def __init__(self, model: LifetimeModel, cycles: Cycles | None = None) -> None:
        self.model = model
        self.cycles = cycles or cycles_of(model)
        self._surcharged = cycles_of(model, model.surcharges) if any(model.surcharges) else None
        self._planned_stop = float(discounted_time(model.preventive_duration, model.discount_rate))
        self._failure_stop = float(discounted_time(model.failure_duration, model.discount_rate))
        self.planned_price = model.preventive_cost + model.downtime_cost_rate * self._planned_stop
        self.failure_price = model.failure_cost + model.downtime_cost_rate * self._failure_stop

    def ladder(self) -> Floats:
        own = self.cycles.ladder()
        return np.union1d(own, self._surcharged.ladder()) if self._surcharged else own

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        model, found = self.model, []
        free = replace(model, preventive_cost=0.0, failure_cost=0.0, downtime_cost_rate=0.0, surcharges=())
        if model.max_failure_rate is not None:
            failing = CostCurve(replace(free, failure_cost=1.0), self.cycles)
            found.append(Limit("failure_rate", failing, model.max_failure_rate or -math.ulp(0)))
        if model.min_availability is not None:
            stopping = CostCurve(replace(free, downtime_cost_rate=1.0), self.cycles)
            found.append(Limit("availability", stopping, 1 - model.min_availability))
        return tuple(found)

    def allowed(self, intervals: Floats) -> Mask:
        """Which finite intervals keep the limits, to within rounding."""
        keeps = np.ones(len(intervals), dtype=bool)
        for limit in self.limits:
            keeps &= limit.curve.rates(intervals)[0] <= limit.most * (1 + ROUNDING)
        return keeps

    def allows(self, interval: float) -> bool:
        return all(limit.curve.rate(interval)[0] <= limit.most * (1 + ROUNDING) for limit in self.limits)

    @quietly
    def rates(self, intervals: Floats) -> tuple[Floats, Floats]:
        """The cost rate of each finite interval, and a bound on its error."""
        return self._rates(self.cycles.at(intervals), self._surcharged.at(intervals) if self._surcharged else None)

    @quietly
    def rate(self, interval: float) -> tuple[float, float]:
        rates, errors = self._rates(
            self.cycles.one(interval), self._surcharged.one(interval) if self._surcharged else None
        )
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
        errors = rate_errors * (1 + abs(longer_stop) * intensity) + np.abs(stake) * intensity_errors
        if self._surcharged:
            extra, extra_errors = self._surcharged.intensity(intervals)
            risk, errors = risk + extra, errors + extra_errors + ROUNDING * extra
        slopes = risk - discount * self.planned_price - rates * (1 - discount * self._planned_stop)
        return slopes, errors + ROUNDING * np.abs(risk)

    @quietly
    def long_run(self, interval: float) -> LongRun:
        plain = CostCurve(replace(self.model, discount_rate=0.0)) if self.model.discount_rate else self
        cycle = plain.cycles.one(interval)
        downtime = plain._downtime(cycle)
        length = cycle.running + downtime
        return LongRun(*(float((amount / length)[0]) for amount in (cycle.planned, cycle.failures, downtime)))

    @quietly
    def mode_rates(self, interval: float) -> dict[str, float]:
        """Each mode's failures per time unit, undiscounted."""
        plain, modes = CostCurve(replace(self.model, discount_rate=0.0)), list(self.model.mode_costs)
        cycle, rates = plain.cycles.one(interval), {}
        for mode in modes:
            own = cycles_of(plain.model, tuple(float(other == mode) for other in modes)).one(interval)
            rates[mode] = float((own.failures / (cycle.running + plain._downtime(cycle)))[0])
        return rates

    def _downtime(self, cycle: Cycle) -> Floats:
        return self._planned_stop * cycle.planned + _times(self._failure_stop, cycle.failures)

    def _rates(self, cycle: Cycle, surcharged: Cycle | None) -> tuple[Floats, Floats]:
        length = cycle.running + self._downtime(cycle)
        cost = self.planned_price * cycle.planned + _times(self.failure_price, cycle.failures)
        cost_error = _times(self.failure_price, cycle.failures_error)
        if surcharged:
            cost, cost_error = cost + surcharged.failures, cost_error + surcharged.failures_error
        rates = cost / length
        length_error = cycle.running_error + _times(self._failure_stop, cycle.failures_error)
        errors = (cost_error + rates * length_error) / length + ROUNDING * rates
        return rates, errors


@lru_cache(maxsize=4)
def curve_of(model: LifetimeModel) -> CostCurve:
    """The model's curve, kept so that the parts of an answer share its integrals."""
    return CostCurve(model)


def _times(price: float, counts: Floats) -> Floats:
    """What is free stays free, however often it happens."""
    return price * counts if price else np.zeros_like(counts)
