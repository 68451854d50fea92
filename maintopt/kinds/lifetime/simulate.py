"""One unit under a strategy, simulated."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.estimate import LongRunEstimate, TotalEstimate
from maintopt.forecast.simulator import SAME_TIME, TIME, AccruingStep, Entry, Runs, Simulation, Simulator, Step, Today
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.numerics.distributions import Distribution
from maintopt.records.evidence import Practice
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.kinds.lifetime.assets import Assets

_LONGEST = 1e200  # a life that overflows is as good as this
_GREAT_AGE = 1e9  # mean lives
_EXACT = 1e-7  # relatively


@dataclass(frozen=True, eq=False)
class UnitSimulator(Simulator):
    """One unit through its failures and replacements. A replication is one time, which starts at `first`.

    If it `is_aged`, that time is at first the unit's age, which it has lasted to.
    """

    model: LifetimeModel
    interval: float
    first: float = 0.0
    practice: Practice | None = None  # in the place of `interval`, which is then its median
    is_aged: bool = False

    def enter(self, states: Ints) -> Floats:
        return np.full(len(states), self.first)

    def expected(self, step: Step) -> Step:
        """A life whose failure is replaced by its cumulative hazard, from the ages in the basis or from new."""
        if not step.basis:
            return step
        model, (fails, ages) = self.model, step.basis

        def hazard(distribution: Distribution, some: Ints | slice, elapsed: Floats) -> Floats:
            if ages is None:
                return distribution.cumulative_hazard(elapsed)
            return distribution.hazard_between(ages[some], elapsed)

        expected = Step.of(
            step.totals[:, TIME], closing=np.where(fails, 0, model.preventive_cost), decides=step.decides
        )
        for distribution, cost in model.priced_distributions:
            expected = AccruingStep.over(expected, partial(hazard, distribution), cost, like=step)
        return expected

    def exact_means(self, start: Floats, ends: Floats) -> Floats | None:
        """Replacements by the calendar cut time into like cycles. Those by age do not, unless none falls due."""
        model, interval = self.model, self.interval
        falls_due = interval <= ends[-1] * (1 + SAME_TIME)
        if self.practice or (model.strategy_class.failure_ends_cycle and (model.failure_duration or falls_due)):
            return None
        cycles = np.floor(ends * (1 + SAME_TIME) / interval)
        length = min(interval, float(ends[-1]))
        rests = ends - cycles * length
        times = np.append(np.where(rests > SAME_TIME * ends, rests, length), length)
        totals = []  # the failures, then any surcharges for their modes
        for weights in dict.fromkeys([(), model.surcharges]):
            with np.errstate(all="ignore"):
                cycle = model.strategy_class(model.distribution, 0.0, weights).unplanned(times)
            if not (cycle.failures_error <= _EXACT * cycle.failures.max()).all():
                return None
            totals.append(cycles * cycle.failures[-1] + np.where(rests > SAME_TIME * ends, cycle.failures[:-1], 0))
        costs = cycles * model.preventive_cost + totals[0] * model.failure_cost + sum(totals[1:])
        return np.transpose([costs, totals[0], 0 * ends])

    def _life(
        self, clocks: Floats, number: int, random: np.random.Generator, *, on_calendar: bool
    ) -> tuple[Step, Mask]:
        """The step to the next failure or planned replacement, from `clocks` into the cycle, and which units fail."""
        model, hazards = self.model, random.standard_exponential(len(clocks))
        is_aged = self.is_aged and number == 0
        life, ages = (
            (model.distribution.remaining_life(clocks, hazards), clocks)
            if is_aged
            else model.cycles().sample_lives(clocks, hazards)
        )
        planned = self.practice.draw_ages(clocks, random) if self.practice else self.interval
        life, left = np.minimum(life, _LONGEST), np.maximum(planned - clocks, 0)
        fails = life < left
        failure_cost = model.draw_failure_costs(life if ages is None else ages + life, random)
        cost = np.where(fails, failure_cost, model.preventive_cost)
        decides = ~fails | math.isinf(self.interval) if on_calendar else False
        step = Step.of(np.minimum(life, left), closing=cost, failures=fails, decides=decides, basis=(fails, ages))
        return step, fails


class AgeSimulator(UnitSimulator):
    """Each life is a cycle, so lives and replacements take turns. A replication is the downtime of the next one."""

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        model = self.model
        if number % 2:
            return Step.of(replications, downtime=replications, downtime_price=model.downtime_cost_rate), replications
        step, fails = self._life(replications * (number == 0), number, random, on_calendar=False)
        return step, np.where(fails, model.failure_duration, model.preventive_duration)


class CalendarSimulator(UnitSimulator):
    """The cycle runs on through failures. A replication is the time since the last planned replacement."""

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        step, fails = self._life(replications, number, random, on_calendar=True)
        return step, np.where(fails, replications + step.totals[:, TIME], 0.0)


def simulator_of(model: LifetimeModel, rule: IntervalRule) -> UnitSimulator:
    sort = AgeSimulator if model.strategy_class.failure_ends_cycle else CalendarSimulator
    return sort(model, rule.interval, practice=rule.practice)


def from_today(simulator: Simulator, assets: Assets) -> Runs:
    assert isinstance(simulator, UnitSimulator)
    today = Today(assets.counts, lambda rows, _: Entry(assets.ages[rows]))
    return Runs(replace(simulator, is_aged=True), None, today, 1.0 if assets.usage is None else assets.usage)


def simulation(scenario: Scenario[LifetimeModel], solution: LifetimeSolution, baseline: str | None) -> Simulation:
    rule, usage = solution.rule_named(baseline), scenario.context.units.usage
    model, interval = solution.model.under(rule), rule.interval
    simulator = simulator_of(model, rule)
    new, cycle = np.ones(1), min(interval, model.distribution.mean)
    notes: tuple[str, ...] = ()
    estimate: LongRunEstimate | TotalEstimate = TotalEstimate(simulator, new, scenario.criterion, cycle / 2)
    if scenario.criterion.is_average:
        estimate = LongRunEstimate(simulator, new)
        if rule.is_never and not model.strategy_class.failure_renews:
            estimate = LongRunEstimate(CalendarSimulator(model, interval, _GREAT_AGE * model.distribution.mean), new)
            notes = (
                "A unit that is never replaced only tends to its long-run cost, so that is simulated at a great age.",
            )
    return Simulation(
        natural_period=cycle / 2 / (usage or 1.0),
        forecast=Runs(simulator, new, pace=1.0 if usage is None else usage),
        estimate=estimate,
        notes=notes,
        dearest=max(cost for _, cost in model.priced_distributions) + model.downtime_cost_rate * model.failure_duration,
    )
