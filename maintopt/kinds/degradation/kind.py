"""Kind degradation, as the studies see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import SolveOptions
from maintopt.base.results import IF_REQUIRED
from maintopt.errors import Diagnostic, NoAnswerError, Place
from maintopt.kinds.base import DRAWING, Batch, Kind, checked_objective
from maintopt.kinds.degradation.grid import prices
from maintopt.kinds.degradation.model import DegradationModel, HalfLife, rate_weights
from maintopt.kinds.degradation.optimise import or_by_age
from maintopt.kinds.degradation.schema import FORMAT, DegradationTemplate
from maintopt.kinds.degradation.solution import (
    HALF_LIFE_ACCURACY,
    DegradationSolution,
    as_draw,
    default_tolerance,
)
from maintopt.kinds.degradation.spread import best_policy, mean_long_run
from maintopt.reports.format import number
from maintopt.reports.sections import Outline, quantity_table
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes
    from maintopt.forecast.simulator import Simulation
    from maintopt.planning.worklist import WorkPlan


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
        model = scenario.model
        _check_limit(model)
        tolerance = options.asked_tolerance or default_tolerance(model)
        near = options.warm_start if isinstance(options.warm_start, DegradationSolution) else None
        if near and options.is_draw:
            scheduled = as_draw(model, near).best_policy(options.max_iterations)
        else:
            scheduled = best_policy(model, tolerance, options.max_iterations, near.scheduled if near else None)
        best = or_by_age(model, scheduled, tolerance)
        objective = checked_objective(scenario.criterion, model.objective(best.rate))
        records = scenario.template.records
        return DegradationSolution(
            scenario=scenario,
            options=options,
            notes=tuple(_notes(model, by_age=best is not scheduled)),
            own_warnings=tuple(_warnings(scenario)) if best is scheduled else (),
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
        policy = solution.moved(solution.optimum.policy, model)
        is_draw = scenario.draw is not None
        amounts = (
            as_draw(model, solution).long_run(policy)
            if is_draw
            else mean_long_run(model, policy, default_tolerance(model))
        )
        return scenario.criterion.in_goal_terms(model.objective(float(prices(model) @ amounts)))

    def solve_together(
        self,
        scenario: Scenario[DegradationModel, DegradationTemplate],
        points: Batch,
        options: SolveOptions,
        into: Outcomes,
    ) -> None:
        from maintopt.kinds.degradation.draws import FIRST, interpolate

        records, context, recommended = scenario.template.records, scenario.build_context(), options.warm_start
        if not (records and isinstance(points, range) and isinstance(recommended, DegradationSolution)):
            return

        def solve(index: int) -> Outcomes:
            if options.progress:
                options.progress(DRAWING, None)
            return self.solve_many(scenario, [points[index]], replace(options, progress=None), recommended)

        draws = records.draws(records.fit(records.fixed(context), context))[points]
        if len(points) > 3 * FIRST and np.ptp(draws, axis=0).any():
            interpolate(draws, solve, into, is_dear=scenario.model.spread > 0)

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
            "spread of the locations' rates": model.spread or None,
            "power of the curve": None if scale.curve.power == 1 else scale.curve.power,
            "greatest chance of failing in an interval": None if model.max_chance == 1 else model.max_chance,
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
        each = 3 + solution.optimum.cells * (200 if offered.is_searched else 10 + len(offered.values)) / 1000
        return each * max(len(solution.scheduled.by_rate), 1) * (3 if scenario.model.error else 1)

    def from_today(
        self,
        scenario: Scenario[DegradationModel],
        solution: DegradationSolution,
        baseline: str | None,
        from_new: Simulation,
    ) -> Simulation:
        from maintopt.kinds.degradation.today import from_today

        return from_today(scenario, solution, baseline, from_new)

    def plan(self, scenario: Scenario[DegradationModel], solution: DegradationSolution) -> WorkPlan:
        from maintopt.kinds.degradation.plan import plan

        return plan(scenario, solution)


def _chances_when_new(model: DegradationModel, scores: Floats) -> Floats:
    """The chance that a new unit fails within the shortest interval, at these rates."""
    shortest = model.intervals.values.min(initial=2 * model.longest_life)
    return model.process.chances(shortest * np.exp(model.spread * scores), 1.0)[1]


def _check_limit(model: DegradationModel) -> None:
    if model.max_chance < 1 and (chance := _chances_when_new(model, np.zeros(1))[0]) > model.max_chance:
        raise NoAnswerError(
            f"No interval keeps to the limit on `failure_chance`, {model.max_chance:.3g}: within the shortest, a new "
            f"unit fails with a chance of {chance:.3g}. Offer a shorter interval, or raise the limit."
        )


def _warnings(scenario: Scenario[DegradationModel]) -> Iterator[Diagnostic]:
    model, scores = scenario.model, scenario.model.scores(1 / 64)
    if model.max_chance < 1 and (barred := _chances_when_new(model, scores) > model.max_chance).any():
        rate, share = math.exp(model.spread * scores[barred][0]), rate_weights(scores)[barred].sum()
        message = (
            f"at over {number(rate, 2)} times the median rate, no interval keeps even a new unit to the limit on "
            f"`failure_chance`. Such a location, 1 in {1 / share:,.0f}, gets the shortest. Offer a shorter one."
        )
        yield Diagnostic.warning("limit-not-kept", Place(scenario.context.source), message, option="intervals")


def _notes(model: DegradationModel, *, by_age: bool) -> Iterator[str]:
    if by_age:
        yield IF_REQUIRED
    if any(isinstance(rule, HalfLife) for _, rule in model.baselines):
        yield f"The cost of a half-life rule is simulated, to about {HALF_LIFE_ACCURACY:.0%}."
