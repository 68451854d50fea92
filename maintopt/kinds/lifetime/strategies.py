"""The cycle of each replacement strategy, and its cost."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from maintopt.arrays import EPSILON, Floats, Mask
from maintopt.kinds.lifetime.model import LifetimeModel, discounted_time
from maintopt.kinds.lifetime.renewal import (
    RenewalFunction,
    RunningIntegral,
    age_grid,
    renewal_function,
    weighted_renewal,
)
from maintopt.numerics.distributions import Competing, Gompertz, Weibull

# What happens in one cycle, from a new unit to the next planned or forced renewal, under each strategy.


# exp(-this) underflows: nothing counts past this cumulative hazard, or past this much discounting.
_VANISHES = 750.0
# Allowance for rounding in the law's special functions and in the sums.
ROUNDING = 256 * EPSILON


@dataclass(frozen=True)
class Cycle:
    """Expected amounts per cycle, each discounted to its start; one entry per interval."""

    planned: Floats
    failures: Floats
    running: Floats
    failures_error: Floats
    running_error: Floats


class Cycles(ABC):
    def __init__(self, model: LifetimeModel, weights: tuple[float, ...] = ()) -> None:
        self.distribution, self.weights = model.distribution, weights
        self.discount = model.discount_rate

    @abstractmethod
    def grid(self) -> Floats:
        """Rising intervals, past the last of which the best one cannot lie."""

    @abstractmethod
    def at(self, intervals: Floats) -> Cycle: ...

    @abstractmethod
    def never(self) -> Cycle:
        """The cycle when nothing is replaced by plan."""

    def one(self, interval: float) -> Cycle:
        return self.never() if math.isinf(interval) else self.at(np.array([interval], dtype=float))

    def intensity(self, intervals: Floats) -> tuple[Floats, Floats]:
        """The rate of failures as the interval ends, and its error."""
        hazard = self._hazard(intervals)
        return hazard, np.zeros_like(hazard)

    def _hazard(self, ages: Floats) -> Floats:
        if self.weights and isinstance(self.distribution, Competing):
            return self.distribution.weighted_hazard(self.weights, ages)
        return self.distribution.hazard(ages)

    def _calendar_cycle(self, intervals: Floats, failures: Floats, error: Floats) -> Cycle:
        running = discounted_time(intervals, self.discount)
        return Cycle(np.exp(-self.discount * intervals), failures, running, error, np.zeros_like(running))


class AgeCycles(Cycles):
    """The cycle ends at the planned age or at a failure, whichever comes first."""

    def grid(self) -> Floats:
        return self._grid

    def at(self, intervals: Floats) -> Cycle:
        factor = np.exp(-self.discount * intervals)
        running, running_error = self._running.up_to(intervals)
        failures, failures_error = factor * self.distribution.failure_probability(intervals), np.zeros_like(intervals)
        if self.weights:
            failures, failures_error = self._weighted_failures.up_to(intervals)
        elif self.discount:
            # By parts, so that no density is needed: it may be singular at 0.
            earlier, failures_error = self._discounted_failures.up_to(intervals)
            failures = failures + earlier
        return Cycle(factor * self.distribution.survival(intervals), failures, running, failures_error, running_error)

    def never(self) -> Cycle:
        if not self.discount:
            failures = float(self.at(self._grid[-1:]).failures[0]) if self.weights else 1.0
            return _only_failures(failures, self.distribution.mean)
        return self.at(self._grid[-1:])

    @cached_property
    def _grid(self) -> Floats:
        longest = float(self.distribution.age_at(_VANISHES))
        return age_grid(self.distribution, min(longest, _VANISHES / self.discount) if self.discount else longest)

    @cached_property
    def _running(self) -> RunningIntegral:
        return RunningIntegral(
            lambda age: np.exp(-self.discount * age - self.distribution.cumulative_hazard(age)), self._grid
        )

    @cached_property
    def _weighted_failures(self) -> RunningIntegral:
        distribution = self.distribution
        assert isinstance(distribution, Competing)
        return RunningIntegral(
            lambda age: np.exp(-self.discount * age) * distribution.weighted_density(self.weights, age), self._grid
        )

    @cached_property
    def _discounted_failures(self) -> RunningIntegral:
        def integrand(age: Floats) -> Floats:
            return self.discount * np.exp(-self.discount * age) * self.distribution.failure_probability(age)

        return RunningIntegral(integrand, age_grid(self.distribution, _VANISHES / self.discount))


class MinimalRepairCycles(Cycles):
    """The cycle ends on the calendar, and the expected number of failures in it is the cumulative hazard."""

    def grid(self) -> Floats:
        top = min(float(self.distribution.age_at(1e30)), self.distribution.mean * 1e30)
        return age_grid(self.distribution, min(top, _VANISHES / self.discount) if self.discount else top)

    def at(self, intervals: Floats) -> Cycle:
        if not self.discount:
            return self._calendar_cycle(
                intervals, self.distribution.cumulative_hazard(intervals), np.zeros_like(intervals)
            )
        earlier, error = self._discounted_failures.up_to(intervals)
        return self._calendar_cycle(intervals, self._discounted_hazard(intervals) + earlier, error)

    def never(self) -> Cycle:
        distribution, discount = self.distribution, self.discount
        if not discount:
            return _only_failures(distribution.final_hazard, 1.0)
        # These two hazards can outgrow the discount factor for longer than the integral runs.
        if isinstance(distribution, Gompertz):
            rate = (
                distribution.shape * distribution.rate * discount / (discount - distribution.rate)
                if discount > distribution.rate
                else math.inf
            )
            return _only_failures(rate, 1.0)
        if isinstance(distribution, Weibull):
            failures = np.exp(
                math.lgamma(distribution.shape + 1) - distribution.shape * np.log(discount * distribution.scale)
            )
            return _only_failures(float(failures), 1 / discount)
        return self.at(np.array([_VANISHES / discount]))

    def _discounted_hazard(self, age: Floats) -> Floats:
        distribution = self.distribution
        if isinstance(distribution, Gompertz):  # The cumulative hazard alone may overflow where this product does not.
            return (
                distribution.shape
                * np.exp((distribution.rate - self.discount) * age)
                * -np.expm1(-distribution.rate * age)
            )
        return np.exp(np.log(distribution.cumulative_hazard(age)) - self.discount * age)

    @cached_property
    def _discounted_failures(self) -> RunningIntegral:
        grid = age_grid(self.distribution, 1e6 * _VANISHES / self.discount)
        return RunningIntegral(lambda age: self.discount * self._discounted_hazard(age), grid)


class ModeRepairCycles(MinimalRepairCycles):
    """Under minimal repair the modes do not disturb each other, so their failures add."""

    def __init__(self, model: LifetimeModel, weights: tuple[float, ...] = ()) -> None:
        super().__init__(model, weights)
        assert isinstance(model.distribution, Competing)
        modes = zip(
            weights or (1.0,) * len(model.distribution.distributions), model.distribution.distributions, strict=True
        )
        self._modes = [
            (weight, MinimalRepairCycles(replace(model, distribution=distribution)))
            for weight, distribution in modes
            if weight
        ]

    def at(self, intervals: Floats) -> Cycle:
        weights, cycles = [weight for weight, _ in self._modes], [mode.at(intervals) for _, mode in self._modes]
        failures, errors = [cycle.failures for cycle in cycles], [cycle.failures_error for cycle in cycles]
        return self._calendar_cycle(intervals, np.dot(weights, failures), np.dot(weights, errors))

    def never(self) -> Cycle:
        cycles = [(weight, mode.never()) for weight, mode in self._modes]
        return _only_failures(sum(weight * float((at.failures / at.running)[0]) for weight, at in cycles), 1.0)


class BlockCycles(Cycles):
    """The cycle ends on the calendar, and the expected number of failures in it is the renewal function."""

    def __init__(self, model: LifetimeModel, weights: tuple[float, ...] = ()) -> None:
        super().__init__(model, weights)
        self._by_age = AgeCycles(model, weights)
        self._discounted_failures: dict[float, RunningIntegral] = {}

    def grid(self) -> Floats:
        """What a block replacement gains at time t obeys a renewal equation, fed only by the ages at which a unit
        is worse than a new one. Past the last such age, each gain is an average of earlier ones and comes later.
        """
        never = self.never()
        ages = age_grid(self.distribution, float(self.distribution.age_at(36.0)))
        worse = np.nonzero(self._hazard(ages) >= never.failures / never.running)[0]
        top = (
            float(ages[min(worse[-1] + 1, len(ages) - 1)])
            if worse.size and self.distribution.wears_out
            else self.distribution.mean
        )
        return np.unique(np.concatenate([ages[ages < top], np.linspace(0, top, 257)[1:]]))

    def at(self, intervals: Floats) -> Cycle:
        ends = np.minimum(intervals, _VANISHES / self.discount) if self.discount else intervals
        renewal = self._renewal(ends)
        failures, error = renewal.count(ends), renewal.count_error(ends)
        if self.discount:
            earlier, quadrature_error = self._discounted(renewal).up_to(ends)
            factor = np.exp(-self.discount * ends)
            error = np.where(factor > 0, error * factor, 0) + self._discounted_error(renewal, ends) + quadrature_error
            failures = factor * failures + earlier
        return self._calendar_cycle(intervals, failures, error)

    def never(self) -> Cycle:
        return self._by_age.never()

    def intensity(self, intervals: Floats) -> tuple[Floats, Floats]:
        return self._renewal(intervals).density(intervals)

    def _renewal(self, intervals: Floats) -> RenewalFunction:
        """A renewal function that covers the intervals, or the longest that is to be had."""
        horizon = 3 * self.distribution.mean
        while horizon <= (renewal := renewal_function(self.distribution, horizon)).reach < intervals.max():
            horizon *= 16
        return weighted_renewal(self.distribution, horizon, self.weights) if self.weights else renewal

    def _discounted(self, renewal: RenewalFunction) -> RunningIntegral:
        def integrand(time: Floats) -> Floats:
            return self.discount * np.exp(-self.discount * time) * renewal.count(time)

        if renewal.reach not in self._discounted_failures:
            # The panels' edges keep the cells as narrow as the waves of the renewal function.
            panels = np.interp(np.arange(0, len(renewal.log_edges), 0.25), *_numbered(renewal.log_edges))
            grid = np.union1d(age_grid(self.distribution, _VANISHES / self.discount), np.exp(panels))
            self._discounted_failures[renewal.reach] = RunningIntegral(integrand, grid)
        return self._discounted_failures[renewal.reach]

    def _discounted_error(self, renewal: RenewalFunction, ends: Floats) -> Floats:
        """The integral of the discounted error of the renewal function, which only grows with time."""
        steps = np.minimum(ends[:, None], np.array([0, 1, 2, 4, 8, 16, 32, 64, _VANISHES]) / self.discount)
        weights = np.exp(-self.discount * steps[:, :-1]) * -np.expm1(-self.discount * np.diff(steps))
        errors = np.minimum(renewal.count_error(steps[:, 1:]), 1 / EPSILON)
        return (weights * errors).sum(axis=1)


def cycles_of(model: LifetimeModel, weights: tuple[float, ...] = ()) -> Cycles:
    """With `weights`, each failure counts as its mode's weight."""
    if model.strategy == "minimal-repair":
        return (
            ModeRepairCycles(model, weights)
            if isinstance(model.distribution, Competing)
            else MinimalRepairCycles(model)
        )
    return AgeCycles(model, weights) if model.strategy == "age" else BlockCycles(model, weights)


def _only_failures(failures: float, running: float) -> Cycle:
    return Cycle(np.zeros(1), np.array([failures]), np.array([running]), np.zeros(1), np.zeros(1))


def _numbered(values: Floats) -> tuple[Floats, Floats]:
    return np.arange(len(values), dtype=float), values


# The cost of any interval, and its slope.
#
# By the renewal-reward theorem the cost rate is g = (cost of a cycle) / (length of a cycle). With both discounted,
# g is the steady rate that has the same present value, so that present value is g / discount rate. One formula thus
# serves both criteria. Failure modes that cost more than the cheapest add the cycles' count of failures, weighted by
# their surcharges.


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

    def grid(self) -> Floats:
        own = self.cycles.grid()
        return np.union1d(own, self._surcharged.grid()) if self._surcharged else own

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
