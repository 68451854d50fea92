"""Kind degradation, as the studies see it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.options import SolveOptions
from maintopt.base.results import RUN_TO_FAILURE, Baseline
from maintopt.errors import Diagnostic, NoAnswerError, Place, option_name, quoted
from maintopt.kinds.base import Kind
from maintopt.kinds.degradation.grid import LevelGrid, build_grid, first_intervals
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule, Optimum
from maintopt.kinds.degradation.optimise import (
    ROUGH_TOLERANCE,
    best_age,
    best_fixed,
    best_rule,
    long_run,
    rate_of,
    rough_rule,
)
from maintopt.kinds.degradation.schema import FORMAT, template_of
from maintopt.kinds.degradation.solution import BY_AGE, FIXED_INTERVAL, DegradationIndicators, DegradationSolution
from maintopt.reports.format import number, percent
from maintopt.reports.sections import Outline, quantity_table
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.forecast.simulator import Simulation
    from maintopt.planning.worklist import WorkPlan


# Solving and checking a scenario of kind degradation.


DEFAULT_TOLERANCE = 1e-4
_LARGE_ERROR = 0.1  # of the margin between the limit and failure


def solve(scenario: Scenario[DegradationModel], options: SolveOptions) -> DegradationSolution:
    model, criterion, tolerance = scenario.model, scenario.criterion, options.asked_tolerance or DEFAULT_TOLERANCE
    near = options.warm_start if isinstance(options.warm_start, DegradationSolution) else None
    accuracy: float | LevelGrid = tolerance
    find_rules: Callable[[], dict[str, InspectionRule]]
    if near and model.is_draw:
        # The other rules stay as the estimates gave them, since nobody would know this draw to be the truth.
        accuracy = _grid_of_draw(model, near)
        best, find_rules = rough_rule(model, accuracy, options.max_iterations, near.optimum.rule), near.rules.copy
    else:
        best = best_rule(model, tolerance, options.max_iterations, near.optimum.rule if near else None)
        find_rules = cache(partial(_rules, model, best.cells, tolerance))
    if not math.isfinite(objective := criterion.in_goal_terms(model.objective(best.rate))):
        raise NoAnswerError(
            f"The present value overflows. Try a larger discount rate, or {option_name('criterion', 'average')}."
        )
    records = template_of(scenario).records
    return DegradationSolution(
        context=scenario.context,
        own_warnings=tuple(_warnings(scenario, best.rule)),
        criterion=criterion.name,
        goal=criterion.goal,
        method="policy-iteration",
        iterations=best.iterations,
        objective=objective,
        objective_unit=scenario.objective_unit,
        error_bound=model.objective(best.error),
        values=np.array([objective]),
        model=model,
        optimum=best,
        paths=records.paths(model.scale) if records else None,
        find_rules=find_rules,
        find_comparisons=lambda: _comparisons(scenario, best, find_rules(), accuracy),
        find_indicators=partial(_indicators, model, best, tolerance),
    )


def evaluate(scenario: Scenario[DegradationModel], solution: DegradationSolution) -> float:
    model = scenario.model
    accuracy = _grid_of_draw(model, solution) if model.is_draw else DEFAULT_TOLERANCE
    return scenario.criterion.in_goal_terms(model.objective(rate_of(model, solution.optimum.rule, accuracy)))


@lru_cache(maxsize=1)
def _grid_of_draw(model: DegradationModel, solution: DegradationSolution) -> LevelGrid:
    """One grid serves all that is asked of a draw, so that the differences between rules are steady."""
    offered = model.intervals
    kept = [
        time for rule in (solution.optimum.rule, *solution.rules.values()) if rule.inspects for time in rule.intervals
    ]
    intervals = np.setdiff1d([*first_intervals(offered, model.mean_life), *kept, *[math.inf] * offered.never], REPLACE)
    usable = intervals[np.isfinite(intervals)] if model.never_ends else intervals
    return build_grid(model, usable if len(usable) else np.ones(1), solution.optimum.rough_cells)


def _rules(model: DegradationModel, cells: int, tolerance: float) -> dict[str, InspectionRule]:
    """The user's, and then the automatic ones. A name that the user has taken is theirs."""
    found, may_inspect = {}, len(model.intervals.values) > 0
    if may_inspect:
        found[FIXED_INTERVAL] = best_fixed(model, cells, tolerance)
    found[BY_AGE] = best_age(model, tolerance)
    if model.hidden and may_inspect:
        found[f"{RUN_TO_FAILURE}, inspecting only to find it"] = best_fixed(model, cells, tolerance, replaces=False)
    else:
        found[RUN_TO_FAILURE] = InspectionRule.fixed(math.inf)
    # The answer reports the first two as the best of their sort, so a user's rule must not stand in for them.
    own = {f"{name} (as given)" if name in (FIXED_INTERVAL, BY_AGE) else name: rule for name, rule in model.baselines}
    return own | {name: rule for name, rule in found.items() if name not in own}


def _comparisons(
    scenario: Scenario[DegradationModel],
    best: Optimum,
    named: Mapping[str, InspectionRule],
    accuracy: float | LevelGrid,
) -> Iterator[Baseline | Diagnostic]:
    model, criterion = scenario.model, scenario.criterion
    optimum = criterion.in_goal_terms(model.objective(best.rate))
    for name, rule in named.items():
        try:
            rate = rate_of(model, rule, accuracy)
        except NoAnswerError as error:
            yield Diagnostic.warning(
                "baseline-left-out", Place(scenario.context.source), f"the baseline {quoted(name)} is left out. {error}"
            )
            continue
        # A rule that is on offer cannot beat the optimum, though its own grid may say so within the tolerance.
        slack = best.rate * (ROUGH_TOLERANCE if isinstance(accuracy, LevelGrid) else accuracy)
        if rule.inspects and model.intervals.offers(np.array(rule.intervals[0])) and -2 * slack < rate - best.rate < 0:
            rate = best.rate
        yield Baseline.beside(optimum, name, criterion.in_goal_terms(model.objective(rate)), sign=criterion.sign)


def _indicators(model: DegradationModel, best: Optimum, tolerance: float) -> DegradationIndicators:
    found = best.long_run
    if model.discount_rate:
        plain, accuracy = replace(model, discount_rate=0.0), max(tolerance, DEFAULT_TOLERANCE)
        if model.is_draw and best.rule.inspects and not (plain.never_ends and math.inf in best.rule.intervals):
            found = long_run(
                plain, best.rule, build_grid(plain, np.setdiff1d(best.rule.intervals, REPLACE), best.cells)
            )
        else:
            found = long_run(plain, best.rule, accuracy)
    _, inspections, failures, downtime, replacements = found.tolist()
    return DegradationIndicators(
        availability=1 - downtime,
        failure_rate=failures,
        time_share={"running": 1 - downtime, "failed": downtime},
        action_rate={"inspection": inspections, "preventive": replacements, "failure": failures},
        cost_breakdown={
            "inspection": model.inspection_cost * inspections,
            "preventive": model.preventive_cost * replacements,
            "failure": model.failure_cost * failures,
            "downtime": model.downtime_cost_rate * downtime,
        },
    )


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


def outline(scenario: Scenario[DegradationModel]) -> Outline:
    model, scale = scenario.model, scenario.model.scale
    life = {name: float(at[0]) for name, at in model.process.life_summary(np.ones(1)).items()}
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


class DegradationKind(Kind[DegradationModel, DegradationSolution]):
    format = FORMAT
    methods = ("auto", "policy-iteration")

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "It has one method, policy iteration on a grid of levels. Leave it out.",
            "explain": "To see what another rule costs, add it under `baselines`.",
            "at": "The schedule covers every level, and `maintopt plan` applies it to your readings.",
        }

    def solve(self, scenario: Scenario[DegradationModel], options: SolveOptions) -> DegradationSolution:
        return solve(scenario, options)

    def evaluate(self, scenario: Scenario[DegradationModel], solution: DegradationSolution) -> float:
        return evaluate(scenario, solution)

    def outline(self, scenario: Scenario[DegradationModel]) -> Outline:
        return outline(scenario)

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
