"""What `simulate` needs of kind degradation."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, Place
from maintopt.forecast.periods import Runs
from maintopt.forecast.simulation import COST, TIME, Simulation
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, Rule
from maintopt.kinds.degradation.simulation import LevelSimulator
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.numerics.gamma_process import present_length

MAX_INSPECTIONS_IN_A_LIFE = 30_000
_RARE = 5e-4
_LIVES_PER_RUN, _MAX_LIVES, _EVENT_BUDGET = 20, 200_000, 20_000_000


def simulation(solution: DegradationSolution, baseline: str | None) -> Simulation:
    model, rule, exact = solution.model, solution.optimum.rule, solution.objective
    if baseline is not None:
        rule = solution.rules[baseline]
        exact = next(each.objective for each in solution.baselines if each.name == baseline)
    bands = zip(rule.starts, rule.ends, rule.intervals, strict=True)
    steps = 1 + sum((end - start) * model.mean_life / time for start, end, time in bands if time != REPLACE)
    if steps > MAX_INSPECTIONS_IN_A_LIFE:
        message = f"this rule inspects about {steps:.2g} times in a life, and a simulation is limited to"
        raise InputError.at(Place(solution.context.source), f"{message} {MAX_INSPECTIONS_IN_A_LIFE:,}.")
    simulator, notes = LevelSimulator(model, rule), []
    if model.reading_error:
        notes.append("Like the rule, the simulation takes each reading as exact.")
    is_drawn = model.hidden or model.discount_rate  # otherwise a failure counts by its hazard
    if is_drawn and baseline is None and 0 < (chance := _failure_chance(solution)) < _RARE:
        notes.append(
            f"Only about 1 life in {1 / chance:,.0f} ends in a failure. The check meets few or none, so it may fall "
            "short of the exact figure by more than its standard error suggests."
        )
    return Simulation(
        exact=exact,
        natural_period=model.mean_life / 5,
        natural_duration=float(f"{1.4 * model.mean_life:.1g}"),  # a new unit costs little until it is worn
        forecast=Runs(simulator, np.ones(1)),
        estimate=partial(_estimate, simulator, model, rule, min(_MAX_LIVES, int(_EVENT_BUDGET / steps))),
        max_runs=max(int(_EVENT_BUDGET / 5 / steps), 50),
        notes=tuple(notes),
        dearest=model.failure_cost,
    )


def _failure_chance(solution: DegradationSolution) -> float:
    """In one life; 0 where failures add nothing to speak of to the cost."""
    rates, costs = solution.indicators.action_rate, solution.indicators.cost_breakdown
    if costs["failure"] + costs["downtime"] <= 1e-6 * sum(costs.values()) or not rates["failure"]:
        return 0.0
    return rates["failure"] / (rates["failure"] + rates["preventive"])


def _estimate(
    simulator: LevelSimulator,
    model: DegradationModel,
    rule: Rule,
    max_lives: int,
    runs: int,
    random: np.random.Generator,
) -> Floats:
    """Under either criterion the objective is a ratio of means over one life: its cost, and its (discounted) length.

    A life may hold thousands of inspections, so each is a run of its own, and gives its pull on that ratio.
    """
    if model.never_ends and math.inf in rule.intervals:
        return np.full(runs, model.downtime_cost_rate)
    rate, count = model.discount_rate, min(runs * _LIVES_PER_RUN, max_lives)
    costs, lengths, weights = np.zeros(count), np.zeros(count), np.ones(count)
    going, replications = np.arange(count), simulator.enter(np.zeros(count, dtype=np.intp))
    while len(going):
        step, replications = simulator.step(replications, 0, random)
        cost = (
            step.present_value(slice(None), rate, simulator.downtime_price) if rate else step.expected().totals[:, COST]
        )
        costs[going] += weights * cost
        lengths[going] += weights * present_length(step.totals[:, TIME], rate)
        weights = weights * np.exp(-rate * step.totals[:, TIME])
        goes_on = ~np.asarray(step.decides) & (weights > 1e-12)
        going, replications, weights = going[goes_on], replications[goes_on], weights[goes_on]
    ratio = costs.sum() / lengths.sum()
    return (ratio + (costs - ratio * lengths) / lengths.mean()) * model.objective(1.0)
