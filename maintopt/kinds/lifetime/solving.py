"""Solving and checking a scenario of kind lifetime."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.criterion import Criterion
from maintopt.base.options import SolveOptions
from maintopt.base.solution import Baseline
from maintopt.errors import NoAnswerError, quoted
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.solution import LifetimeIndicators, LifetimeSolution, NearBest
from maintopt.kinds.lifetime.solver.costs import CostCurve, curve_of, quietly
from maintopt.kinds.lifetime.solver.reasons import why_never
from maintopt.kinds.lifetime.solver.search import Optimum, best_interval, near_best
from maintopt.reports.outline import Outline
from maintopt.scenario.scenario import Scenario


def solve(scenario: Scenario[LifetimeModel], options: SolveOptions) -> LifetimeSolution:
    model = scenario.model
    criterion, curve = scenario.criterion, curve_of(model)
    best = best_interval(curve, options.tolerance, options.max_iterations)
    objective = criterion.in_goal_terms(curve.objective(best.rate))
    if not math.isfinite(objective):
        raise NoAnswerError("The present value overflows. Try a larger discount rate, or --criterion average.")
    return LifetimeSolution(
        context=scenario.context,
        notes=tuple(_notes(curve)),
        criterion=criterion.name,
        goal=criterion.goal,
        method="bracketed-search",
        iterations=best.iterations,
        objective=objective,
        objective_unit=scenario.objective_unit,
        error_bound=curve.objective(best.error),
        values=np.array([objective]),
        interval=_finite(best.interval),
        reason=why_never(curve) if math.isinf(best.interval) else None,
        explained=options.explain,
        model=model,
        find_comparisons=partial(_baselines, model, criterion, objective, options.tolerance),
        find_near_best=partial(_near_best, model, best),
        find_indicators=partial(_indicators, model, best.interval),
        objectives_at=partial(_objectives_at, model, criterion, options.tolerance),
    )


def evaluate(scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> float:
    curve = curve_of(scenario.model)
    return scenario.criterion.in_goal_terms(curve.objective(curve.rate(solution.interval or math.inf)[0]))


def outline(scenario: Scenario[LifetimeModel]) -> Outline:
    model = scenario.model
    law = model.law
    rows = [
        *((f"{law.name} {name}", value) for name, value in law.parameters.items()),
        ("mean life", law.mean),
        *((f"age by which {share:.0%} have failed", float(law.quantile(share))) for share in (0.1, 0.5, 0.9)),
        *model.amounts.items(),
    ]
    summary = f"one unit, {law.name} lifetime, {model.strategy} strategy, {scenario.criterion.name} criterion."
    return Outline(context=scenario.context, summary=summary, columns=("quantity", "value"), rows=rows)


def _notes(curve: CostCurve) -> Iterator[str]:
    if math.isinf(curve.objective(curve.rate(math.inf)[0])):
        for rule in curve.model.rules:
            if math.isinf(rule.interval):
                yield f"The baseline {quoted(rule.name)} is left out: its repair costs grow without limit."


def _baselines(model: LifetimeModel, criterion: Criterion, optimum: float, tolerance: float) -> Iterator[Baseline]:
    curve = curve_of(model)
    for rule in model.rules:
        rate, error = curve.rate(rule.interval)
        cost = curve.objective(rate)
        if math.isinf(cost) and math.isinf(rule.interval):
            continue
        if not (math.isfinite(cost) and error <= tolerance * rate):
            raise NoAnswerError(
                f"The cost of the baseline {quoted(rule.name)} cannot be found to the tolerance: its interval is "
                f"{rule.interval / model.law.mean:.3g} mean lives. Check its unit, or try a larger --tolerance."
            )
        yield Baseline.beside(optimum, rule.name, criterion.in_goal_terms(cost), sign=criterion.sign)


def _near_best(model: LifetimeModel, best: Optimum) -> NearBest:
    return NearBest(*map(_finite, near_best(curve_of(model), best)))


def _indicators(model: LifetimeModel, interval: float) -> LifetimeIndicators:
    rates = curve_of(model).long_run(interval)
    return LifetimeIndicators(
        availability=1 - rates.downtime_share,
        failure_rate=_finite(rates.failure_rate),
        time_share={"running": 1 - rates.downtime_share, "stopped": rates.downtime_share},
        action_rate={"preventive": rates.planned_rate, "failure": _finite(rates.failure_rate)},
        cost_breakdown={
            "preventive": model.preventive_cost * rates.planned_rate,
            "failure": _finite(model.failure_cost * rates.failure_rate) if model.failure_cost else 0.0,
            "downtime": model.downtime_cost_rate * rates.downtime_share,
        },
    )


@quietly
def _objectives_at(model: LifetimeModel, criterion: Criterion, tolerance: float, intervals: Floats) -> Floats:
    curve = curve_of(model)
    rates, errors = curve.rates(np.asarray(intervals, dtype=float))
    costs = rates * curve.objective(1.0)
    return np.where(np.isfinite(costs) & (errors <= tolerance * rates), criterion.sign * costs, np.nan)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
