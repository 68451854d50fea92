"""Kind lifetime, as the studies see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import DEFAULT_MAX_ITERATIONS, SolveOptions
from maintopt.base.results import Baseline, Criterion, Units
from maintopt.errors import Diagnostic, NoAnswerError, option_name, quoted
from maintopt.kinds.base import Kind
from maintopt.kinds.lifetime.model import (
    IntervalRule,
    LifetimeIndicators,
    LifetimeModel,
    LifetimeSolution,
    ModeShare,
    NearBest,
)
from maintopt.kinds.lifetime.optimise import BestInterval, best_allowed, near_best, why_never
from maintopt.kinds.lifetime.schema import AS_RECORDED, FORMAT, LifetimeTemplate
from maintopt.kinds.lifetime.strategies import CostCurve, curve_of, quietly
from maintopt.reports.format import counted, duration, percent
from maintopt.reports.sections import Outline, quantity_table
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes
    from maintopt.base.results import Drawn
    from maintopt.forecast.simulator import Simulation
    from maintopt.planning.worklist import WorkPlan


# Solving and checking a scenario of kind lifetime.


_MAJORITY = 0.5


def solve(scenario: Scenario[LifetimeModel], options: SolveOptions) -> LifetimeSolution:
    model = scenario.model
    criterion, curve = scenario.criterion, curve_of(model)
    best = best_allowed(curve, options.tolerance, options.max_iterations)
    objective = criterion.in_goal_terms(curve.objective(best.rate))
    if not math.isfinite(objective):
        raise NoAnswerError(
            f"The present value overflows. Try a larger discount rate, or {option_name('criterion', 'average')}."
        )
    return LifetimeSolution(
        context=scenario.context,
        notes=(*_notes(model, scenario.context.units), *_unrecorded(scenario)),
        own_warnings=tuple(_extrapolations(model, best.interval, scenario.context.units)),
        criterion=criterion.name,
        goal=criterion.goal,
        method="bracketed-search",
        iterations=best.iterations,
        objective=objective,
        objective_unit=scenario.objective_unit,
        error_bound=curve.objective(best.error),
        values=np.array([objective]),
        interval=_finite(best.interval),
        reason=_reason(curve, best),
        limit_prices={best.limit: best.price} if best.limit and math.isfinite(best.interval) else {},
        explained=options.explain,
        model=model,
        find_comparisons=partial(_baselines, model, criterion, objective, options.tolerance),
        find_near_best=partial(_near_best, model, best),
        find_indicators=partial(_indicators, model, best.interval),
        find_modes=partial(_modes, model, best.interval),
        objectives_at=partial(_objectives_at, model, criterion, options.tolerance),
    )


def evaluate(scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> float:
    curve = curve_of(scenario.model)
    return scenario.criterion.in_goal_terms(curve.objective(curve.rate(solution.interval or math.inf)[0]))


def outline(scenario: Scenario[LifetimeModel]) -> Outline:
    model = scenario.model
    distribution = model.distribution
    rows = [
        *(
            (name if model.mode_costs else f"{distribution.name} {name}", value)
            for name, value in distribution.parameters.items()
        ),
        ("mean life", distribution.mean),
        *((f"age by which {share:.0%} have failed", float(distribution.quantile(share))) for share in (0.1, 0.5, 0.9)),
        *model.amounts.items(),
    ]
    life = counted(len(model.mode_costs), "failure mode") if model.mode_costs else f"{distribution.name} lifetime"
    summary = f"one unit, {life}, {model.strategy} strategy, {scenario.criterion.name} criterion."
    return Outline(context=scenario.context, summary=summary, table=quantity_table(rows))


def _reason(curve: CostCurve, best: BestInterval) -> str | None:
    if math.isfinite(best.interval):
        return None
    return "Every interval that would cost less breaks a limit." if best.limit else why_never(curve)


def _extrapolations(model: LifetimeModel, interval: float, units: Units) -> Iterator[Diagnostic]:
    if (evidence := model.evidence) is None:
        return
    oldest = f"the oldest age in the records, {duration(evidence.oldest, units)}"
    if evidence.oldest < interval < math.inf:
        fault = f"the best interval, {duration(interval, units)}, lies beyond {oldest}."
    elif interval < evidence.youngest:
        youngest = duration(evidence.youngest, units)
        fault = f"the best interval, {duration(interval, units)}, lies below the youngest age watched, {youngest}."
    elif math.isinf(interval) and (outliving := float(model.distribution.survival(evidence.oldest))) > _MAJORITY:
        fault = f"by the fitted law, {percent(outliving, 0)} of units last beyond {oldest}."
    else:
        return
    message = "So the answer is an extrapolation: it rests on the form of the law, which no record checks there."
    yield Diagnostic.warning("extrapolation", evidence.place, f"{fault} {message}")


def _unrecorded(scenario: Scenario[LifetimeModel]) -> Iterator[str]:
    template = scenario.template
    if isinstance(template, LifetimeTemplate) and template.orders and not scenario.criterion.is_average:
        yield f'"{AS_RECORDED}" is a rate, so it is shown only under the average criterion.'


def _notes(model: LifetimeModel, units: Units) -> Iterator[str]:
    evidence = model.evidence
    for rule in model.rules:
        own, name = model.under(rule), quoted(rule.name)
        curve = curve_of(own)
        if math.isinf(rule.interval) and math.isinf(curve.objective(curve.rate(math.inf)[0])):
            yield f"The baseline {name} is left out: its repair costs grow without limit."
            continue
        if own is not model and (model.preventive_duration or model.failure_duration):
            yield f"In the baseline {name}, downtime is priced, but takes no time off the calendar."
        if rule in model.baselines and not curve.allows(rule.interval):
            yield f"The baseline {name} breaks a limit."
        if evidence and evidence.oldest < rule.interval and model.distribution.survival(evidence.oldest) > _MAJORITY:
            yield (
                f"The cost of {name} is an extrapolation: most units outlast the oldest age in the records, "
                f"{duration(evidence.oldest, units)}."
            )


def _baselines(
    model: LifetimeModel, criterion: Criterion, optimum: float, tolerance: float
) -> Iterator[Baseline | Diagnostic]:
    """The user's own, then what the log shows was done, then the automatic one."""
    yield from _evaluated(model.baselines, model, criterion, optimum, tolerance)
    if recorded := model.recorded:
        cost = recorded.cost_rate(model)
        yield Baseline.beside(optimum, recorded.name, criterion.in_goal_terms(cost), sign=criterion.sign)
    yield from _evaluated(model.rules[len(model.baselines) :], model, criterion, optimum, tolerance)


def _evaluated(
    rules: Sequence[IntervalRule], model: LifetimeModel, criterion: Criterion, optimum: float, tolerance: float
) -> Iterator[Baseline | Diagnostic]:
    for rule in rules:
        curve = curve_of(model.under(rule))
        rate, error = curve.rate(rule.interval)
        cost = curve.objective(rate)
        if math.isinf(cost) and math.isinf(rule.interval):
            continue
        if math.isfinite(cost) and error <= tolerance * rate:
            yield Baseline.beside(optimum, rule.name, criterion.in_goal_terms(cost), sign=criterion.sign)
        else:
            yield Diagnostic.warning(
                "baseline-left-out",
                None,
                f"the baseline {quoted(rule.name)} is left out: {_why_not(model, rule, cost)}",
            )


def _why_not(model: LifetimeModel, rule: IntervalRule, cost: float) -> str:
    fault = "cannot be found to the tolerance" if math.isfinite(cost) else "overflows"
    if math.isinf(rule.interval):
        return f"its cost {fault}. Try a larger {option_name('tolerance')}."
    remedy = (
        f"Check its unit, or try a larger {option_name('tolerance')}." if math.isfinite(cost) else "Check its unit."
    )
    return f"its cost {fault}, as its interval is {rule.interval / model.distribution.mean:.3g} mean lives. {remedy}"


def _near_best(model: LifetimeModel, best: BestInterval) -> NearBest:
    return NearBest(*map(_finite, near_best(curve_of(model), best)))


def _indicators(model: LifetimeModel, interval: float) -> LifetimeIndicators:
    rates = curve_of(model).long_run(interval)
    failing = model.failure_cost * rates.failure_rate if model.failure_cost else 0.0
    if model.surcharges:
        by_mode = zip(model.surcharges, curve_of(model).mode_rates(interval).values(), strict=True)
        failing += sum(extra * rate for extra, rate in by_mode if extra)
    return LifetimeIndicators(
        availability=1 - rates.downtime_share,
        failure_rate=_finite(rates.failure_rate),
        time_share={"running": 1 - rates.downtime_share, "stopped": rates.downtime_share},
        action_rate={"preventive": rates.planned_rate, "failure": _finite(rates.failure_rate)},
        cost_breakdown={
            "preventive": model.preventive_cost * rates.planned_rate,
            "failure": _finite(failing),
            "downtime": model.downtime_cost_rate * rates.downtime_share,
        },
    )


def _modes(model: LifetimeModel, interval: float) -> tuple[ModeShare, ...]:
    rates = curve_of(model).mode_rates(interval) if model.mode_costs else {}
    total = sum(rates.values())
    return tuple(
        ModeShare(mode, _finite(rates[mode] / total) if total else None, _finite(rates[mode]), cost)
        for mode, cost in model.mode_costs.items()
    )


@quietly
def _objectives_at(model: LifetimeModel, criterion: Criterion, tolerance: float, intervals: Floats) -> Floats:
    curve = curve_of(model)
    rates, errors = curve.rates(np.asarray(intervals, dtype=float))
    costs = rates * curve.objective(1.0)
    return np.where(np.isfinite(costs) & (errors <= tolerance * rates), criterion.sign * costs, np.nan)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


_BATCH_POINTS = 1024
_MIN_BATCH_TOLERANCE = 1e-8


class LifetimeKind(Kind[LifetimeModel, LifetimeSolution]):
    format = FORMAT
    options = ("explain",)

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "It has one method, a bracketed search over the interval. Leave it out.",
            "trace": f"It has no policy to iterate on. {option_name('explain')} and --plot show the cost curve.",
            "at": "To see what an interval costs, add it under `baselines`.",
        }

    def solve(self, scenario: Scenario[LifetimeModel], options: SolveOptions) -> LifetimeSolution:
        return solve(scenario, options)

    def batch_size(self, scenario: Scenario[LifetimeModel], options: SolveOptions) -> int:
        is_ordinary = options.tolerance >= _MIN_BATCH_TOLERANCE and options.max_iterations == DEFAULT_MAX_ITERATIONS
        return _BATCH_POINTS if is_ordinary else 0

    def solve_batch(
        self, scenario: Scenario[LifetimeModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.kinds.lifetime.batch import solve_batch

        solve_batch(scenario, swept, options, into)

    def solve_draws(
        self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution, options: SolveOptions
    ) -> Mapping[int, Drawn]:
        from maintopt.kinds.lifetime.batch import solve_draws

        return solve_draws(scenario, solution)

    def evaluate(self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> float:
        return evaluate(scenario, solution)

    def outline(self, scenario: Scenario[LifetimeModel]) -> Outline:
        return outline(scenario)

    def simulation(
        self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.lifetime.simulate import simulation

        return simulation(scenario, solution, baseline)

    def plan(self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> WorkPlan:
        from maintopt.kinds.lifetime.plan import plan

        return plan(scenario, solution)
