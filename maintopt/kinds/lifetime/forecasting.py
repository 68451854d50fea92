"""What `simulate` needs of kind lifetime."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, Place, quoted
from maintopt.forecast.objectives import LongRunEstimate, TotalEstimate
from maintopt.forecast.periods import SAME_TIME, Runs
from maintopt.forecast.simulation import Simulation, Simulator
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.simulation import AgeSimulator, CalendarSimulator
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.kinds.lifetime.solver.cycles import cycles_of
from maintopt.scenario.scenario import Scenario

_GREAT_AGE = 1e9  # mean lives
_EXACT = 1e-7  # relatively


def simulation(scenario: Scenario[LifetimeModel], solution: LifetimeSolution, baseline: str | None) -> Simulation:
    model = scenario.model
    interval, exact = solution.interval or math.inf, solution.objective
    if baseline is not None:
        chosen = next((rule for rule in model.rules if rule.name == baseline), None)
        if chosen is None:
            message = f"{quoted(baseline)} is what the log shows, not a rule that can be simulated. Choose another."
            raise InputError.at(Place("--baseline"), message)
        model, interval = model.under(chosen), chosen.interval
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
    return Simulation(
        exact=exact,
        natural_period=cycle / 2,
        forecast=Runs(simulator, new),
        estimate=estimate,
        notes=notes,
        exact_means=partial(_exact_means, model, interval),
        dearest=max(cost for _, cost in model.priced_laws) + model.downtime_cost_rate * model.failure_duration,
    )


def _exact_means(model: LifetimeModel, interval: float, ends: Floats) -> Floats | None:
    """Planned replacements by the calendar cut time into like cycles. Those by age do not, unless none falls due."""
    if model.strategy == "age" and (model.failure_duration or interval <= ends[-1] * (1 + SAME_TIME)):
        return None
    cycles = np.floor(ends * (1 + SAME_TIME) / interval)
    length = min(interval, float(ends[-1]))
    rests = ends - cycles * length
    times = np.append(np.where(rests > SAME_TIME * ends, rests, length), length)
    calendar = replace(model, strategy="block" if model.strategy == "age" else model.strategy, discount_rate=0.0)
    totals = []  # the failures, then any surcharges for their modes
    for weights in dict.fromkeys([(), model.surcharges]):
        with np.errstate(all="ignore"):
            cycle = cycles_of(calendar, weights).at(times)
        if not (cycle.failures_error <= _EXACT * cycle.failures.max()).all():
            return None
        totals.append(cycles * cycle.failures[-1] + np.where(rests > SAME_TIME * ends, cycle.failures[:-1], 0))
    costs = cycles * model.preventive_cost + totals[0] * model.failure_cost + sum(totals[1:])
    return np.transpose([costs, totals[0], 0 * ends])
