"""One unit through its failures and replacements."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.shapes import with_accruing_failures
from maintopt.forecast.simulation import TIME, Step
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.numerics.laws import Law

_LONGEST = 1e200  # a life that overflows is as good as this


class AgeSimulator:
    """Lives and replacements take turns. A replication is the downtime of its next replacement."""

    def __init__(self, model: LifetimeModel, interval: float) -> None:
        self._model, self._interval, self.downtime_price = model, interval, model.downtime_cost_rate

    def enter(self, states: Ints) -> Floats:
        return np.zeros(len(states))

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        model = self._model
        if number % 2:
            return Step.of(replications, downtime=replications, downtime_price=self.downtime_price), replications
        life = np.minimum(model.law.age_at(random.standard_exponential(len(replications))), _LONGEST)
        fails = life < self._interval
        cost = np.where(fails, model.draw_failure_costs(life, random), model.preventive_cost)
        step = Step.of(np.minimum(life, self._interval), closing=cost, failures=fails, decides=False)
        step = replace(step, find_expected=partial(_expected, model, step, fails, None))
        return step, np.where(fails, model.failure_duration, model.preventive_duration)


class CalendarSimulator:
    """Block replacement and minimal repair. A replication is the time since the last planned replacement."""

    downtime_price = 0.0

    def __init__(self, model: LifetimeModel, interval: float, first_age: float = 0.0) -> None:
        self._model, self._interval, self._first_age = model, interval, first_age

    def enter(self, states: Ints) -> Floats:
        return np.full(len(states), self._first_age)

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        model, accrued = self._model, random.standard_exponential(len(replications))
        life = (
            model.law.age_at(accrued) if model.strategy == "block" else model.law.remaining_life(replications, accrued)
        )
        life, left = np.minimum(life, _LONGEST), self._interval - replications
        fails = life < left
        ages = None if model.strategy == "block" else replications
        failure_cost = model.draw_failure_costs(life if ages is None else ages + life, random)
        cost = np.where(fails, failure_cost, model.preventive_cost)
        step = Step.of(
            np.minimum(life, left), closing=cost, failures=fails, decides=~fails | math.isinf(self._interval)
        )
        step = replace(step, find_expected=partial(_expected, model, step, fails, ages))
        return step, np.where(fails, replications + life, 0.0)


def _expected(model: LifetimeModel, step: Step, fails: Mask, ages: Floats | None) -> Step:
    """A life whose failure is replaced by its cumulative hazard, from these ages or from new."""

    def hazard(law: Law, some: Ints | slice, elapsed: Floats) -> Floats:
        return law.cumulative_hazard(elapsed) if ages is None else law.hazard_between(ages[some], elapsed)

    found = Step.of(step.totals[:, TIME], closing=np.where(fails, 0, model.preventive_cost), decides=step.decides)
    for law, cost in model.priced_laws:
        found = with_accruing_failures(found, partial(hazard, law), cost, 0.0, like=step)
    return found
