"""The replacement strategies. Each is one class, with all that is particular to it, and one entry in `STRATEGIES`.

Source: Barlow and Proschan (1965), chapter 4.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask, discounted_time
from maintopt.base.results import RUN_TO_FAILURE
from maintopt.kinds.lifetime.renewal import (
    FAILURES,
    RUNNING,
    AgeGrid,
    RenewalFunction,
    RunningIntegral,
    age_grid,
    lives_at,
    renewal_function,
    renewals_at,
    tabulate_lives,
    tabulate_renewals,
    weighted_renewal,
)
from maintopt.numerics.distributions import Competing, Distribution, Gompertz, Weibull, gauss_rule
from maintopt.records.evidence import Practice

# exp(-this) underflows: nothing counts past this cumulative hazard, or past this much discounting.
_VANISHES = 750.0
# The cumulative hazards between which a batch's grid runs.
_FIRST_HAZARD, _LAST_HAZARD, _LAST_REPAIR_HAZARD = 1e-9, 60.0, 1e4
_BLOCK_HAZARDS = np.geomspace(0.05, 12, 24)
_DRAW_HAZARDS = np.geomspace(0.05, 20, 12)  # at which the cells of the draws' grid end
_STEPS_PER_LIFE, _FEWEST_STEPS, _MOST_STEPS = 64, 256, 8192  # of a renewal function on equal steps
_FEW_INTERVALS = 4
_DELAY_NODES = 24
_LAST_DELAY_HAZARD = 30.0  # by which all but 1e-13 of the units have failed

# The distinct laws of a batch, one to a row of its grid.
Group: TypeAlias = Sequence["Strategy"]
# An interval, which is infinite for never, or planned ages that vary from life to life.
Timing: TypeAlias = float | Practice


@dataclass(frozen=True)
class Cycle:
    """Expected amounts per cycle, each discounted to its start; one entry per interval."""

    planned: Floats
    failures: Floats
    running: Floats
    failures_error: Floats
    running_error: Floats


class Strategy(ABC):
    """A strategy, applied to one law at one discount rate. With `weights`, a failure counts as its mode's weight.

    A cycle runs from a new unit to the next renewal that starts the count of the interval afresh.
    """

    name: ClassVar[str]
    meaning: ClassVar[str]  # for the reference of the key `strategy`
    failure_renews: ClassVar[bool] = True  # or else the unit is mended, and keeps its age
    failure_ends_cycle: ClassVar[bool] = False  # or else the interval runs on the calendar
    takes_downtime: ClassVar[bool] = False  # the keys of the durations and their price; needs `failure_ends_cycle`
    is_batched: ClassVar[bool] = False  # it has `tabulate`, `never_amounts` and `covers`; or else the search serves

    instruction: ClassVar[str]  # {} is the interval
    brief_instruction: ClassVar[str] = "replace every {}"
    interval_name: ClassVar[str] = "Time between planned replacements"
    mean_life_name: ClassVar[str] = "Mean life of a new unit"
    never_name: ClassVar[str] = RUN_TO_FAILURE
    never_instruction: ClassVar[str] = "Never replace by plan: run to failure."
    never_reason: ClassVar[str] = ""  # why no interval pays though the unit wears out, if the hazard is not to blame
    plan_notes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, distribution: Distribution, discount: float, weights: tuple[float, ...] = ()) -> None:
        self.distribution, self.discount, self.weights = distribution, discount, weights
        self._cycles: dict[Timing, Cycle] = {}

    @abstractmethod
    def grid(self) -> Floats:
        """Rising intervals, past the last of which the best one cannot lie."""

    @abstractmethod
    def at(self, intervals: Floats) -> Cycle:
        """The cycle of each finite interval."""

    @abstractmethod
    def never(self) -> Cycle:
        """The cycle when nothing is replaced by plan."""

    def one(self, timing: Timing) -> Cycle:
        """The cycle of one interval, or the mean cycle of a practice. The parts of an answer ask for the same few."""
        if timing not in self._cycles:
            self._cycles[timing] = self._one(timing)
        return self._cycles[timing]

    def _one(self, timing: Timing) -> Cycle:
        if not isinstance(timing, Practice):
            return self.never() if math.isinf(timing) else self.at(np.array([timing], dtype=float))
        shares, planned, last = timing.shares, self.at(timing.ages[:-1]), self._one(float(timing.ages[-1]))
        pairs = zip(vars(planned).values(), vars(last).values(), strict=True)
        return Cycle(*(shares[:-1] @ first + shares[-1] * rest for first, rest in pairs))

    def unplanned(self, times: Floats) -> Cycle:
        """The failures by each time, if no planned replacement comes before it."""
        return self.at(times)

    def intensity(self, intervals: Floats) -> tuple[Floats, Floats]:
        """The rate of failures as the interval ends, and its error."""
        hazard = self._hazard(intervals)
        return hazard, np.zeros_like(hazard)

    def sample_lives(self, clocks: Floats, hazards: Floats) -> tuple[Floats, Floats | None]:
        """The times until these cumulative hazards accrue, and the ages from which they run: None for new units.

        Each unit has just been replaced or has just failed, `clocks` into its cycle.
        """
        return self.distribution.age_at(hazards), None

    def delay_costs(self, ages: Floats, delay: Floats, stake: float, service: float) -> Floats:
        """What it costs to put off the replacement of units of these ages; NaN where the age does not tell.

        This is the marginal cost of Berg (1980), summed over the delay: the discounted failures at their `stake`,
        less the discounted running time at what `service` is worth. The weights are the modes' surcharges.
        """
        return np.full(len(ages), math.nan)

    def drawn_at(self, draws: Sequence[Distribution], intervals: Floats) -> Floats:
        """The cycles of rising intervals under draws of this law, by the amounts of an `AgeGrid`, draw and interval.

        This serves a cycle that is one unit's life. Any other strategy has its own.
        """
        modes, landmarks = list(map(self._priced_modes, draws)), self.distribution.landmarks(_DRAW_HAZARDS)
        return lives_at(modes, self.discount, intervals, landmarks, ends=self.failure_ends_cycle)

    @classmethod
    def tabulate(cls, group: Group, steps: int) -> AgeGrid:
        """The cycles of a batch, as far as the best interval can lie."""
        raise NotImplementedError

    @classmethod
    def never_amounts(cls, group: Group, steps: int, grid: AgeGrid | None = None) -> tuple[Floats, Floats]:
        """A batch's cycles without planned replacements: fine and rough, by amount and law."""
        raise NotImplementedError

    @classmethod
    def covers(cls, group: Group, grid: AgeGrid, rows: Ints, costs: Floats, max_failure_rates: Floats) -> Mask:
        """Whether nothing can be gained past the grid's end, for models with these rows and these allowed costs."""
        raise NotImplementedError

    @property
    def priced_modes(self) -> tuple[Distribution, ...]:
        """Each mode; or the whole law, where all failures count the same."""
        return self._priced_modes(self.distribution)

    def _priced_modes(self, distribution: Distribution) -> tuple[Distribution, ...]:
        return distribution.distributions if self.weights and isinstance(distribution, Competing) else (distribution,)

    def _hazard(self, ages: Floats) -> Floats:
        if self.weights and isinstance(self.distribution, Competing):
            return self.distribution.weighted_hazard(self.weights, ages)
        return self.distribution.hazard(ages)

    def _calendar_cycle(self, intervals: Floats, failures: Floats, error: Floats) -> Cycle:
        running = discounted_time(intervals, self.discount)
        return Cycle(np.exp(-self.discount * intervals), failures, running, error, np.zeros_like(running))

    def _delay_rule(self, spans: Floats) -> tuple[Floats, Floats]:
        """The times and discounted weights of a Gauss-Legendre rule over each span. It has no proved bound."""
        nodes, weights = gauss_rule(_DELAY_NODES)
        times = spans[:, None] * nodes
        return times, spans[:, None] * weights * np.exp(-self.discount * times)


class AgeReplacement(Strategy):
    """The cycle ends at the planned age or at a failure, whichever comes first."""

    name = "age"
    meaning = "replace at a set age or on failure."
    failure_ends_cycle = takes_downtime = is_batched = True
    instruction = "Replace at an age of {}, or on failure if that comes first."
    brief_instruction = "replace at {}"
    interval_name = "Age at planned replacement"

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

    def unplanned(self, times: Floats) -> Cycle:
        return BlockReplacement(self.distribution, self.discount, self.weights).at(times)

    def delay_costs(self, ages: Floats, delay: Floats, stake: float, service: float) -> Floats:
        distribution, discount = self.distribution, self.discount
        times, weights = self._delay_rule(np.minimum(delay, distribution.remaining_life(ages, _LAST_DELAY_HAZARD)))
        surviving = weights * np.exp(-distribution.hazard_between(ages[:, None], times))
        served = surviving.sum(axis=1)
        # By parts, so that the hazard itself is not needed: it may be steep.
        failures = -np.expm1(-discount * delay - distribution.hazard_between(ages, delay)) - discount * served
        surcharge = (surviving * self._hazard(ages[:, None] + times)).sum(axis=1) if self.weights else 0.0
        return stake * failures + surcharge - service * served

    @classmethod
    def tabulate(cls, group: Group, steps: int) -> AgeGrid:
        bottoms, tops = _age_ranges(group, _LAST_HAZARD)
        tops = np.minimum(tops, 1e100)
        return tabulate_lives(*_modes_and_discounts(group), bottoms, tops, steps, ends=True)

    @classmethod
    def never_amounts(cls, group: Group, steps: int, grid: AgeGrid | None = None) -> tuple[Floats, Floats]:
        """A grid that is at hand is used, so that its errors cancel."""
        means = np.array([math.nan if each.discount else each.distribution.mean for each in group])
        if grid is None and not (np.isnan(means).any() or group[0].weights):
            amounts = np.array([np.zeros_like(means), means, np.ones_like(means)])
            return amounts, amounts
        grid = grid or cls.tabulate(group, steps)
        rough = grid.rough[..., -1].copy()
        rough[RUNNING] = np.where(np.isnan(means), rough[RUNNING], means)  # which shows a tail that was cut short
        return grid.fine[..., -1], rough

    @classmethod
    def covers(cls, group: Group, grid: AgeGrid, rows: Ints, costs: Floats, max_failure_rates: Floats) -> Mask:
        return np.ones(len(rows), dtype=bool)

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


class BlockReplacement(Strategy):
    """The cycle ends on the calendar, and the expected number of failures in it is the renewal function."""

    name = "block"
    meaning = "replace on a fixed calendar, and on failure."
    is_batched = True
    instruction = "Replace every {} whatever the unit's age, and on failure."
    never_reason = (
        "At these costs, the calendar throws away more good life than the failures that it prevents are worth. "
        "`strategy: age` may still pay."
    )
    plan_notes = ("Under `block`, each unit's calendar is taken to start when it was installed.",)

    def __init__(self, distribution: Distribution, discount: float, weights: tuple[float, ...] = ()) -> None:
        super().__init__(distribution, discount, weights)
        self._by_age = AgeReplacement(distribution, discount, weights)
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
        if self.distribution.jumps:  # collocation needs a smooth law
            both = renewals_at([self.priced_modes], self.discount, intervals, _MOST_STEPS)
            fine, rough = (np.dot(self.weights or [1.0], amounts[FAILURES:, 0]) for amounts in both)
            return self._calendar_cycle(intervals, fine, np.abs(fine - rough))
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

    def drawn_at(self, draws: Sequence[Distribution], intervals: Floats) -> Floats:
        # Each of a few lies at the end of a grid of its own, where it needs no interpolation.
        if 1 < len(intervals) <= _FEW_INTERVALS:
            return np.concatenate([self.drawn_at(draws, each) for each in intervals[:, None]], axis=2)
        lives = math.ceil(intervals[-1] / self.distribution.mean)
        steps = min(max(_STEPS_PER_LIFE * lives, _FEWEST_STEPS), _MOST_STEPS)
        return renewals_at(list(map(self._priced_modes, draws)), self.discount, intervals, steps)[0]

    @classmethod
    def tabulate(cls, group: Group, steps: int) -> AgeGrid:
        tops = np.array([cls._batch_top(each) for each in group])
        return tabulate_renewals(*_modes_and_discounts(group), tops, steps // 2)

    @classmethod
    def never_amounts(cls, group: Group, steps: int, grid: AgeGrid | None = None) -> tuple[Floats, Floats]:
        return AgeReplacement.never_amounts(group, steps)

    @classmethod
    def covers(cls, group: Group, grid: AgeGrid, rows: Ints, costs: Floats, max_failure_rates: Floats) -> Mask:
        means = np.array([each.distribution.mean for each in group])[rows]
        return ~np.isfinite(costs[:, -1]) | (max_failure_rates * means >= 1)  # else a limit is met further on

    @staticmethod
    def _batch_top(unit: Strategy) -> float:
        """The top of `grid`, with a margin, but only as far as a unit in 160,000 lasts."""
        distribution, ages = unit.distribution, unit.distribution.age_at(_BLOCK_HAZARDS)
        if unit.weights:
            return 1.1 * float(ages[-1])
        # Discounting lowers the rate with which the hazard is compared.
        worse = np.flatnonzero(distribution.hazard(ages) * distribution.mean >= (0.5 if unit.discount else 1.0))
        return 1.1 * max(float(ages[min(worse[-1] + 1, len(ages) - 1)]) if len(worse) else 0.0, distribution.mean)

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
            count = len(renewal.log_edges)
            panels = np.interp(np.arange(0, count, 0.25), np.arange(count), renewal.log_edges)
            grid = np.union1d(age_grid(self.distribution, _VANISHES / self.discount), np.exp(panels))
            self._discounted_failures[renewal.reach] = RunningIntegral(integrand, grid)
        return self._discounted_failures[renewal.reach]

    def _discounted_error(self, renewal: RenewalFunction, ends: Floats) -> Floats:
        """The integral of the discounted error of the renewal function, which only grows with time."""
        steps = np.minimum(ends[:, None], np.array([0, 1, 2, 4, 8, 16, 32, 64, _VANISHES]) / self.discount)
        weights = np.exp(-self.discount * steps[:, :-1]) * -np.expm1(-self.discount * np.diff(steps))
        errors = np.minimum(renewal.count_error(steps[:, 1:]), 1 / EPSILON)
        return (weights * errors).sum(axis=1)


class MinimalRepair(Strategy):
    """The cycle ends on the calendar, and the expected number of failures in it is the cumulative hazard.

    Failure modes do not disturb each other, so their failures add.
    """

    name = "minimal-repair"
    meaning = "replace on a fixed calendar; a failure is mended to as bad as before."
    failure_renews = False
    is_batched = True
    instruction = "Replace every {}, and mend the failures in between."
    mean_life_name = "Mean time to the first failure"
    never_name = "never replace"
    never_instruction = "Never replace: mend each failure."

    def grid(self) -> Floats:
        top = min(float(self.distribution.age_at(1e30)), self.distribution.mean * 1e30)
        return age_grid(self.distribution, min(top, _VANISHES / self.discount) if self.discount else top)

    def at(self, intervals: Floats) -> Cycle:
        if self._modes:
            weights, cycles = list(self._modes.values()), [mode.at(intervals) for mode in self._modes]
            failures, errors = [cycle.failures for cycle in cycles], [cycle.failures_error for cycle in cycles]
            return self._calendar_cycle(intervals, np.dot(weights, failures), np.dot(weights, errors))
        if not self.discount:
            repairs = self.distribution.cumulative_hazard(intervals)
            return self._calendar_cycle(intervals, repairs, np.zeros_like(intervals))
        earlier, error = self._discounted_failures.up_to(intervals)
        return self._calendar_cycle(intervals, self._discounted_hazard(intervals) + earlier, error)

    def never(self) -> Cycle:
        distribution, discount = self.distribution, self.discount
        if self._modes:
            return _only_failures(sum(weight * mode._never_rate() for mode, weight in self._modes.items()), 1.0)
        if not discount:
            return _only_failures(distribution.final_hazard, 1.0)
        # These two hazards can outgrow the discount factor for longer than the integral runs.
        if isinstance(distribution, Gompertz):
            shape, rate = distribution.shape, distribution.rate
            return _only_failures(shape * rate * discount / (discount - rate) if discount > rate else math.inf, 1.0)
        if isinstance(distribution, Weibull):
            shape, scale = distribution.shape, distribution.scale
            failures = np.exp(math.lgamma(shape + 1) - shape * np.log(discount * scale))
            return _only_failures(float(failures), 1 / discount)
        return self.at(np.array([_VANISHES / discount]))

    def sample_lives(self, clocks: Floats, hazards: Floats) -> tuple[Floats, Floats | None]:
        return self.distribution.remaining_life(clocks, hazards), clocks

    def delay_costs(self, ages: Floats, delay: Floats, stake: float, service: float) -> Floats:
        times, weights = self._delay_rule(delay)
        costs = -service * weights.sum(axis=1)
        for mode, extra in zip(self.priced_modes, self.weights or (0.0,), strict=True):
            earlier = self.discount * (weights * mode.hazard_between(ages[:, None], times)).sum(axis=1)
            costs += (stake + extra) * (np.exp(-self.discount * delay) * mode.hazard_between(ages, delay) + earlier)
        return costs

    @classmethod
    def tabulate(cls, group: Group, steps: int) -> AgeGrid:
        bottoms, tops = _age_ranges(group, _LAST_REPAIR_HAZARD)
        tops = np.minimum(tops, [1e12 * each.distribution.mean for each in group])
        return tabulate_lives(*_modes_and_discounts(group), bottoms, tops, steps, ends=False)

    @classmethod
    def never_amounts(cls, group: Group, steps: int, grid: AgeGrid | None = None) -> tuple[Floats, Floats]:
        rates = ([cls(mode, each.discount)._never_rate() for mode in each.priced_modes] for each in group)
        amounts = np.transpose([[0, 1, *own] for own in rates])
        return amounts, amounts

    @classmethod
    def covers(cls, group: Group, grid: AgeGrid, rows: Ints, costs: Floats, max_failure_rates: Floats) -> Mask:
        is_falling = np.isfinite(costs[:, -1]) & (costs[:, -1] < costs[:, -2])
        ends = zip(group, grid.tops, strict=True)
        is_spent = np.array([not each.distribution.wears_out or each.discount * top > 40 for each, top in ends])
        return np.asarray(~is_falling | is_spent[rows])

    @cached_property
    def _modes(self) -> dict[MinimalRepair, float]:
        """The weight of each mode that counts; empty for a law without modes."""
        modes = self.distribution.distributions if isinstance(self.distribution, Competing) else ()
        weighted = zip(modes, self.weights or (1.0,) * len(modes), strict=True)
        return {MinimalRepair(mode, self.discount): weight for mode, weight in weighted if weight}

    def _never_rate(self) -> float:
        cycle = self.never()
        return float(cycle.failures[0] / cycle.running[0])

    def _discounted_hazard(self, age: Floats) -> Floats:
        distribution = self.distribution
        if isinstance(distribution, Gompertz):  # The cumulative hazard alone may overflow where this product does not.
            shape, rate = distribution.shape, distribution.rate
            return shape * np.exp((rate - self.discount) * age) * -np.expm1(-rate * age)
        return np.exp(np.log(distribution.cumulative_hazard(age)) - self.discount * age)

    @cached_property
    def _discounted_failures(self) -> RunningIntegral:
        grid = age_grid(self.distribution, 1e6 * _VANISHES / self.discount)
        return RunningIntegral(lambda age: self.discount * self._discounted_hazard(age), grid)


STRATEGIES: dict[str, type[Strategy]] = {each.name: each for each in (AgeReplacement, BlockReplacement, MinimalRepair)}
DEFAULT_STRATEGY = AgeReplacement.name


def _only_failures(failures: float, running: float) -> Cycle:
    return Cycle(np.zeros(1), np.array([failures]), np.array([running]), np.zeros(1), np.zeros(1))


def _modes_and_discounts(group: Group) -> tuple[list[tuple[Distribution, ...]], Floats]:
    return [each.priced_modes for each in group], np.array([[each.discount] for each in group])


def _age_ranges(group: Group, last_hazard: float) -> tuple[Floats, Floats]:
    bottoms, tops = np.transpose([each.distribution.age_at(np.array([_FIRST_HAZARD, last_hazard])) for each in group])
    return np.maximum(bottoms, 1e-200), tops
