"""What `simulate` needs of kind lifetime."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from maintopt.core.lifetime import LifetimeModel, LifetimeSolution
from maintopt.kinds.scenario import Scenario
from maintopt.simulation.lifetime import AgeWalker, CalendarWalker
from maintopt.simulation.objectives import LongRunEstimate, TotalEstimate
from maintopt.simulation.periods import by_period
from maintopt.simulation.walks import Subject, Walker

_GREAT_AGE = 1e9  # mean lives


def subject(scenario: Scenario, solution: LifetimeSolution, baseline: str | None) -> Subject:
    model: LifetimeModel = scenario.model
    interval, exact = solution.interval or math.inf, solution.objective
    if baseline is not None:
        interval = next(rule.interval for rule in model.rules if rule.name == baseline)
        exact = next(rule.objective for rule in solution.baselines if rule.name == baseline)
    walker: Walker = AgeWalker(model, interval) if model.strategy == "age" else CalendarWalker(model, interval)
    new, cycle = np.ones(1), min(interval, model.law.mean)
    notes: tuple[str, ...] = ()
    estimate: LongRunEstimate | TotalEstimate = TotalEstimate(walker, new, scenario.criterion, cycle / 2)
    if scenario.criterion.is_average:
        estimate = LongRunEstimate(walker, new)
        if model.strategy == "minimal-repair" and math.isinf(interval):
            estimate = LongRunEstimate(CalendarWalker(model, interval, _GREAT_AGE * model.law.mean), new)
            notes = (
                "A unit that is never replaced only tends to its long-run cost, so that is simulated at a great age.",
            )
    forecast = partial(by_period, walker, new)
    return Subject(exact=exact, natural_period=cycle / 2, forecast=forecast, estimate=estimate, notes=notes)
