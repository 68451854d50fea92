"""Kind degradation, as the studies see it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.options import SolveOptions
from maintopt.base.results import IF_REQUIRED
from maintopt.errors import Diagnostic, Place
from maintopt.kinds.base import Kind, checked_objective
from maintopt.kinds.degradation.model import DegradationModel, InspectionRule
from maintopt.kinds.degradation.optimise import best_rule, or_by_age, rate_of, rough_rule
from maintopt.kinds.degradation.schema import FORMAT, DegradationTemplate
from maintopt.kinds.degradation.solution import DEFAULT_TOLERANCE, DegradationSolution, grid_of_draw
from maintopt.reports.format import number, percent
from maintopt.reports.sections import Outline, quantity_table
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.forecast.simulator import Simulation
    from maintopt.planning.worklist import WorkPlan


_LARGE_ERROR = 0.1  # of the margin between the limit and failure


class DegradationKind(Kind[DegradationModel, DegradationSolution]):
    format = FORMAT
    methods = ("auto", "policy-iteration")

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "It has one method, policy iteration on a grid of levels. Leave it out.",
            "explain": "To see what another rule costs, add it under `baselines`.",
            "at": "The schedule covers every level, and `maintopt plan` applies it to your readings.",
        }

    def solve(
        self, scenario: Scenario[DegradationModel, DegradationTemplate], options: SolveOptions
    ) -> DegradationSolution:
        model, tolerance = scenario.model, options.asked_tolerance or DEFAULT_TOLERANCE
        near = options.warm_start if isinstance(options.warm_start, DegradationSolution) else None
        if near and options.is_draw:
            scheduled = rough_rule(model, grid_of_draw(model, near), options.max_iterations, near.scheduled.rule)
        else:
            scheduled = best_rule(model, tolerance, options.max_iterations, near.scheduled.rule if near else None)
        best = or_by_age(model, scheduled, tolerance)
        objective = checked_objective(scenario.criterion, model.objective(best.rate))
        records = scenario.template.records
        return DegradationSolution(
            scenario=scenario,
            options=options,
            notes=(IF_REQUIRED,) if best is not scheduled else (),
            own_warnings=tuple(_warnings(scenario, best.rule)),
            method="policy-iteration",
            iterations=best.iterations,
            objective=objective,
            error_bound=model.objective(best.error),
            values=np.array([objective]),
            optimum=best,
            scheduled=scheduled,
            paths=records.paths(model.scale) if records else None,
            at_estimates=near if options.is_draw else None,
        )

    def evaluate(self, scenario: Scenario[DegradationModel], solution: DegradationSolution) -> float:
        model = scenario.model
        accuracy = DEFAULT_TOLERANCE if scenario.draw is None else grid_of_draw(model, solution)
        return scenario.criterion.in_goal_terms(model.objective(rate_of(model, solution.optimum.rule, accuracy)))

    def outline(self, scenario: Scenario[DegradationModel]) -> Outline:
        model, scale = scenario.model, scenario.model.scale
        life = {name: float(ages[0]) for name, ages in model.process.life_summary(np.ones(1)).items()}
        offered = model.intervals.values.tolist()
        amounts = {
            "level when new": scale.new,
            "level when failed": scale.failed,
            "mean change in one time unit": model.wear.mean,
            "sd of that change": model.wear.sd,
            "reading error": model.reading_error or None,
            "mean life": life["mean"],
            **{f"age by which {share}% have failed": life[f"p{share}"] for share in (10, 50, 90)},
            "shortest interval": min(offered, default=None),
            "longest interval": max(offered, default=None),
            "inspection cost": model.inspection_cost,
            "preventive cost": model.preventive_cost,
            "failure cost": model.failure_cost,
            "downtime cost rate": model.downtime_cost_rate if model.hidden else None,
        }
        summary = (
            f"one unit whose level {'falls' if scale.direction < 0 else 'rises'} from {number(scale.new)} to "
            f"{scale.with_unit(number(scale.failed))}, where it fails; a failure is "
            f"{'found only by inspection' if model.hidden else 'noticed at once'}."
        )
        rows = [(name, amount) for name, amount in amounts.items() if amount is not None]
        return Outline(context=scenario.context, summary=summary, table=quantity_table(rows))

    def simulation(
        self, scenario: Scenario[DegradationModel], solution: DegradationSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.degradation.simulate import simulation

        return simulation(solution, baseline)

    def effort(self, scenario: Scenario[DegradationModel], solution: DegradationSolution) -> float:
        offered = scenario.model.intervals
        return 3 + solution.optimum.cells * (200 if offered.is_searched else 10 + len(offered.values)) / 1000

    def plan(self, scenario: Scenario[DegradationModel], solution: DegradationSolution) -> WorkPlan:
        from maintopt.kinds.degradation.plan import plan

        return plan(scenario, solution)


def _warnings(scenario: Scenario[DegradationModel], rule: InspectionRule) -> Iterator[Diagnostic]:
    model, scale = scenario.model, scenario.model.scale
    if rule.limit is None or not rule.inspects:
        return
    if model.reading_error > _LARGE_ERROR * (margin := (1 - rule.limit) * scale.span):
        share = f"{percent(model.reading_error / margin, 0)} of" if model.reading_error < margin else "more than"
        yield Diagnostic.warning(
            "reading-error-ignored",
            Place(scenario.context.source),
            f"the rule takes each reading as exact, but `reading_error`, {number(model.reading_error, 3)}, "
            f"is {share} the margin of {scale.with_unit(number(margin, 3))} between `replace_at` and `failed`. The "
            "true cost and risk are higher than shown. Near the limit, use the mean of several readings.",
            option="reading_error",
        )
