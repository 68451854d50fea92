"""Kind lifetime, as the studies see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import finite_or_none
from maintopt.base.options import DEFAULT_MAX_ITERATIONS, SolveOptions
from maintopt.base.results import Units
from maintopt.errors import Diagnostic, option_name, quoted
from maintopt.kinds.base import Kind, checked_objective
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import best_allowed, curve_of, why_never
from maintopt.kinds.lifetime.schema import AS_RECORDED, FORMAT, LifetimeTemplate
from maintopt.kinds.lifetime.solution import LifetimeSolution, grows_without_limit
from maintopt.reports.format import counted, duration, percent
from maintopt.reports.sections import Outline, quantity_table
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes
    from maintopt.forecast.simulator import Simulation
    from maintopt.kinds.base import Batch
    from maintopt.planning.worklist import WorkPlan


_MAJORITY = 0.5
_OUTLINED = (0.1, 0.5, 0.9)  # quantiles of the life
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
        model, curve = scenario.model, curve_of(scenario.model)
        best = best_allowed(curve, options.tolerance, options.max_iterations)
        objective = checked_objective(scenario.criterion, curve.objective(best.rate))
        return LifetimeSolution(
            scenario=scenario,
            options=options,
            notes=(*_notes(model, scenario.context.units), *_unrecorded(scenario)),
            own_warnings=tuple(_extrapolations(model, best.interval, scenario.context.units)),
            method="bracketed-search",
            iterations=best.iterations,
            objective=objective,
            error_bound=curve.objective(best.error),
            values=np.array([objective]),
            interval=finite_or_none(best.interval),
            reason=None if math.isfinite(best.interval) else why_never(curve, best, model.evidence),
            limit_prices={best.limit: best.price} if best.limit and math.isfinite(best.interval) else {},
            optimum=best,
        )

    def batch_size(self, scenario: Scenario[LifetimeModel], options: SolveOptions) -> int:
        is_ordinary = options.tolerance >= _MIN_BATCH_TOLERANCE and options.max_iterations == DEFAULT_MAX_ITERATIONS
        return _BATCH_POINTS if is_ordinary else 0

    def solve_together(
        self, scenario: Scenario[LifetimeModel], points: Batch, options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.kinds.lifetime.batch import draws_together, sweep_together

        if not isinstance(points, range):
            sweep_together(scenario, points.axes, options, into)
        elif isinstance(recommended := options.warm_start, LifetimeSolution):
            draws_together(scenario, points, recommended, into)

    def evaluate(self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> float:
        curve = curve_of(scenario.model)
        return scenario.criterion.in_goal_terms(curve.objective(curve.rate(solution.interval or math.inf)[0]))

    def outline(self, scenario: Scenario[LifetimeModel]) -> Outline:
        model = scenario.model
        distribution = model.distribution
        prefix = "" if model.mode_costs else f"{distribution.name} "
        rows = [
            *((prefix + name, value) for name, value in distribution.parameters.items()),
            ("mean life", distribution.mean),
            *((f"age by which {share:.0%} have failed", float(distribution.quantile(share))) for share in _OUTLINED),
            *model.amounts.items(),
        ]
        life = counted(len(model.mode_costs), "failure mode") if model.mode_costs else f"{distribution.name} lifetime"
        summary = f"one unit, {life}, {model.strategy} strategy, {scenario.criterion.name} criterion."
        return Outline(context=scenario.context, summary=summary, table=quantity_table(rows))

    def simulation(
        self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.lifetime.simulate import simulation

        return simulation(scenario, solution, baseline)

    def plan(self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> WorkPlan:
        from maintopt.kinds.lifetime.plan import plan

        return plan(scenario, solution)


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


def _unrecorded(scenario: Scenario[LifetimeModel, LifetimeTemplate]) -> Iterator[str]:
    if scenario.template.orders and not scenario.criterion.is_average:
        yield f'"{AS_RECORDED}" is a rate, so it is shown only under the average criterion.'


def _notes(model: LifetimeModel, units: Units) -> Iterator[str]:
    evidence = model.evidence
    for rule in model.rules:
        own, name = model.under(rule), quoted(rule.name)
        if grows_without_limit(model, rule):
            yield f"The baseline {name} is left out: its repair costs grow without limit."
            continue
        if own is not model and (model.preventive_duration or model.failure_duration):
            yield f"In the baseline {name}, downtime is priced, but takes no time off the calendar."
        if rule in model.baselines and not curve_of(own).allows(rule.interval):
            yield f"The baseline {name} breaks a limit."
        if evidence and evidence.oldest < rule.interval and model.distribution.survival(evidence.oldest) > _MAJORITY:
            yield (
                f"The cost of {name} is an extrapolation: most units outlast the oldest age in the records, "
                f"{duration(evidence.oldest, units)}."
            )
