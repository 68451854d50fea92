"""What happens in one cycle, from a new unit to the next planned or forced renewal, under each strategy."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import EPSILON, Floats
from maintopt.kinds.lifetime.model import LifetimeModel, discounted_time
from maintopt.kinds.lifetime.solver.quadrature import RunningIntegral, age_ladder
from maintopt.kinds.lifetime.solver.renewal import RenewalFunction, renewal_function
from maintopt.kinds.lifetime.solver.weighted_renewal import weighted_renewal
from maintopt.numerics.laws import Gompertz, Weibull
from maintopt.numerics.modes import Competing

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
        self.law, self.weights = model.law, weights
        self.discount = model.discount_rate

    @abstractmethod
    def ladder(self) -> Floats:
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
        if self.weights and isinstance(self.law, Competing):
            return self.law.weighted_hazard(self.weights, ages)
        return self.law.hazard(ages)

    def _calendar_cycle(self, intervals: Floats, failures: Floats, error: Floats) -> Cycle:
        running = discounted_time(intervals, self.discount)
        return Cycle(np.exp(-self.discount * intervals), failures, running, error, np.zeros_like(running))


class AgeCycles(Cycles):
    """The cycle ends at the planned age or at a failure, whichever comes first."""

    def ladder(self) -> Floats:
        return self._ladder

    def at(self, intervals: Floats) -> Cycle:
        factor = np.exp(-self.discount * intervals)
        running, running_error = self._running.up_to(intervals)
        failures, failures_error = factor * self.law.failure_probability(intervals), np.zeros_like(intervals)
        if self.weights:
            failures, failures_error = self._weighted_failures.up_to(intervals)
        elif self.discount:
            # By parts, so that no density is needed: it may be singular at 0.
            earlier, failures_error = self._discounted_failures.up_to(intervals)
            failures = failures + earlier
        return Cycle(factor * self.law.survival(intervals), failures, running, failures_error, running_error)

    def never(self) -> Cycle:
        if not self.discount:
            failures = float(self.at(self._ladder[-1:]).failures[0]) if self.weights else 1.0
            return _only_failures(failures, self.law.mean)
        return self.at(self._ladder[-1:])

    @cached_property
    def _ladder(self) -> Floats:
        longest = float(self.law.age_at(_VANISHES))
        return age_ladder(self.law, min(longest, _VANISHES / self.discount) if self.discount else longest)

    @cached_property
    def _running(self) -> RunningIntegral:
        return RunningIntegral(lambda age: np.exp(-self.discount * age - self.law.cumulative_hazard(age)), self._ladder)

    @cached_property
    def _weighted_failures(self) -> RunningIntegral:
        law = self.law
        assert isinstance(law, Competing)
        return RunningIntegral(
            lambda age: np.exp(-self.discount * age) * law.weighted_density(self.weights, age), self._ladder
        )

    @cached_property
    def _discounted_failures(self) -> RunningIntegral:
        def integrand(age: Floats) -> Floats:
            return self.discount * np.exp(-self.discount * age) * self.law.failure_probability(age)

        return RunningIntegral(integrand, age_ladder(self.law, _VANISHES / self.discount))


class MinimalRepairCycles(Cycles):
    """The cycle ends on the calendar, and the expected number of failures in it is the cumulative hazard."""

    def ladder(self) -> Floats:
        top = min(float(self.law.age_at(1e30)), self.law.mean * 1e30)
        return age_ladder(self.law, min(top, _VANISHES / self.discount) if self.discount else top)

    def at(self, intervals: Floats) -> Cycle:
        if not self.discount:
            return self._calendar_cycle(intervals, self.law.cumulative_hazard(intervals), np.zeros_like(intervals))
        earlier, error = self._discounted_failures.up_to(intervals)
        return self._calendar_cycle(intervals, self._discounted_hazard(intervals) + earlier, error)

    def never(self) -> Cycle:
        law, discount = self.law, self.discount
        if not discount:
            return _only_failures(law.final_hazard, 1.0)
        # These two hazards can outgrow the discount factor for longer than the integral runs.
        if isinstance(law, Gompertz):
            rate = law.shape * law.rate * discount / (discount - law.rate) if discount > law.rate else math.inf
            return _only_failures(rate, 1.0)
        if isinstance(law, Weibull):
            failures = np.exp(math.lgamma(law.shape + 1) - law.shape * np.log(discount * law.scale))
            return _only_failures(float(failures), 1 / discount)
        return self.at(np.array([_VANISHES / discount]))

    def _discounted_hazard(self, age: Floats) -> Floats:
        law = self.law
        if isinstance(law, Gompertz):  # The cumulative hazard alone may overflow where this product does not.
            return law.shape * np.exp((law.rate - self.discount) * age) * -np.expm1(-law.rate * age)
        return np.exp(np.log(law.cumulative_hazard(age)) - self.discount * age)

    @cached_property
    def _discounted_failures(self) -> RunningIntegral:
        ladder = age_ladder(self.law, 1e6 * _VANISHES / self.discount)
        return RunningIntegral(lambda age: self.discount * self._discounted_hazard(age), ladder)


class ModeRepairCycles(MinimalRepairCycles):
    """Under minimal repair the modes do not disturb each other, so their failures add."""

    def __init__(self, model: LifetimeModel, weights: tuple[float, ...] = ()) -> None:
        super().__init__(model, weights)
        assert isinstance(model.law, Competing)
        modes = zip(weights or (1.0,) * len(model.law.laws), model.law.laws, strict=True)
        self._modes = [(weight, MinimalRepairCycles(replace(model, law=law))) for weight, law in modes if weight]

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

    def ladder(self) -> Floats:
        """What a block replacement gains at time t obeys a renewal equation, fed only by the ages at which a unit
        is worse than a new one. Past the last such age, each gain is an average of earlier ones and comes later.
        """
        never = self.never()
        ages = age_ladder(self.law, float(self.law.age_at(36.0)))
        worse = np.nonzero(self._hazard(ages) >= never.failures / never.running)[0]
        top = float(ages[min(worse[-1] + 1, len(ages) - 1)]) if worse.size and self.law.wears_out else self.law.mean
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
        horizon = 3 * self.law.mean
        while horizon <= (renewal := renewal_function(self.law, horizon)).reach < intervals.max():
            horizon *= 16
        return weighted_renewal(self.law, horizon, self.weights) if self.weights else renewal

    def _discounted(self, renewal: RenewalFunction) -> RunningIntegral:
        def integrand(time: Floats) -> Floats:
            return self.discount * np.exp(-self.discount * time) * renewal.count(time)

        if renewal.reach not in self._discounted_failures:
            # The panels' edges keep the cells as narrow as the waves of the renewal function.
            panels = np.interp(np.arange(0, len(renewal.log_edges), 0.25), *_numbered(renewal.log_edges))
            ladder = np.union1d(age_ladder(self.law, _VANISHES / self.discount), np.exp(panels))
            self._discounted_failures[renewal.reach] = RunningIntegral(integrand, ladder)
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
        return ModeRepairCycles(model, weights) if isinstance(model.law, Competing) else MinimalRepairCycles(model)
    return AgeCycles(model, weights) if model.strategy == "age" else BlockCycles(model, weights)


def _only_failures(failures: float, running: float) -> Cycle:
    return Cycle(np.zeros(1), np.array([failures]), np.array([running]), np.zeros(1), np.zeros(1))


def _numbered(values: Floats) -> tuple[Floats, Floats]:
    return np.arange(len(values), dtype=float), values
