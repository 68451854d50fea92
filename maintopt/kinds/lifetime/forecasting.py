"""What `simulate` needs of kind lifetime."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from maintopt.forecast.objectives import LongRunEstimate, TotalEstimate
from maintopt.forecast.periods import by_period
from maintopt.forecast.simulation import Simulation, Simulator
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.simulation import AgeSimulator, CalendarSimulator
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.scenario.scenario import Scenario

_GREAT_AGE = 1e9  # mean lives


def simulation(scenario: Scenario[LifetimeModel], solution: LifetimeSolution, baseline: str | None) -> Simulation:
    model = scenario.model
    interval, exact = solution.interval or math.inf, solution.objective
    if baseline is not None:
        interval = next(rule.interval for rule in model.rules if rule.name == baseline)
        exact = next(rule.objective for rule in solution.baselines if rule.name == baseline)
    simulator: Simulator = (
        AgeSimulator(model, interval) if model.strategy == "age" else CalendarSimulator(model, interval)
    )
    new, cycle = np.ones(1), min(interval, model.law.mean)
    notes: tuple[str, ...] = ()
    estimate: LongRunEstimate | TotalEstimate = TotalEstimate(simulator, new, scenario.criterion, cycle / 2)
    if scenario.criterion.is_average:
        estimate = LongRunEstimate(simulator, new)
        if model.strategy == "minimal-repair" and math.isinf(interval):
            estimate = LongRunEstimate(CalendarSimulator(model, interval, _GREAT_AGE * model.law.mean), new)
            notes = (
                "A unit that is never replaced only tends to its long-run cost, so that is simulated at a great age.",
            )
    forecast = partial(by_period, simulator, new)
    return Simulation(exact=exact, natural_period=cycle / 2, forecast=forecast, estimate=estimate, notes=notes)
