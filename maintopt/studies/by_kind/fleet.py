"""Solving, checking and finding the front of a scenario of kind fleet."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.core.arrays import EPSILON, Ints
from maintopt.core.fleet import Fleet, FleetFront, FleetSolution, Frontier
from maintopt.core.front_options import DEFAULT_GRID, GRID_METHODS, ParetoOptions
from maintopt.core.options import SolveOptions
from maintopt.core.outline import Outline
from maintopt.core.results import Baseline
from maintopt.errors import InputError, NoAnswerError, Place
from maintopt.kinds.scenario import Scenario
from maintopt.solvers.fleet import dominance
from maintopt.solvers.fleet.exact import exact_front
from maintopt.solvers.fleet.grids import grid_front
from maintopt.solvers.fleet.supported import supported_front

QUICK_CANDIDATES = 1.5e8  # a few seconds
MOST_CANDIDATES = 4e9
_LAW_ACCURACY = 1e-11  # of a failure probability, relatively


def solve(scenario: Scenario, options: SolveOptions) -> FleetSolution:
    options.refuse("method", "each asset's best plan is found directly. `maintopt pareto` has the fleet methods.")
    options.refuse("trace", "a fleet is solved in one step. --explain shows what every other plan would cost.")
    options.refuse("at", "this is for kind system. --format csv gives every asset's plan.")
    fleet: Fleet = scenario.model
    weighted = fleet.cost + fleet.weight * fleet.risk
    assignment = fleet.by_price[weighted[:, fleet.by_price].argmin(axis=1)]
    chosen = fleet.choice(assignment, fleet.weight)
    if options.tolerance < (accuracy := _LAW_ACCURACY + EPSILON * math.log2(2 * len(assignment))):
        raise NoAnswerError(f"Failure probabilities are known to {accuracy:.0e} of their size. Raise --tolerance.")
    return FleetSolution(
        context=scenario.context,
        criterion="horizon",
        method="enumeration",
        iterations=1,
        objective=chosen.weighted,
        objective_unit=scenario.context.units.amount(per_time=False),
        error_bound=accuracy * chosen.weighted,
        chosen=chosen,
        values=fleet.of(weighted, assignment),
        fleet=fleet,
        assignment=assignment,
        explained=options.explain,
        find_baselines=partial(_baselines, fleet, chosen.weighted),
    )


def follow(scenario: Scenario, solution: FleetSolution) -> float:
    return scenario.model.choice(solution.assignment, scenario.model.weight).weighted


def outline(scenario: Scenario) -> Outline:
    fleet: Fleet = scenario.model
    sizes = np.bincount(fleet.group_of, minlength=len(fleet.groups)).tolist()
    rows = [(name, size, law.name, law.mean if math.isfinite(law.mean) else None) for name, size, law in zip(fleet.groups, sizes, fleet.laws, strict=True)]
    summary = f"{len(fleet.ids):,} assets in {len(fleet.groups):,} groups, {len(fleet.plans)} plans."
    return Outline(context=scenario.context, summary=summary, columns=("group", "assets", "law", "mean_life"), rows=rows)


def baseline_plans(fleet: Fleet) -> dict[str, Ints]:
    """By name, the plan of each group."""
    same = {f"{plan} for all": np.full(len(fleet.groups), index) for index, plan in enumerate(fleet.plans)}
    return {**fleet.baselines, **{name: plans for name, plans in same.items() if name not in fleet.baselines}}


def _baselines(fleet: Fleet, best: float) -> Iterator[Baseline]:
    for name, plans in baseline_plans(fleet).items():
        yield Baseline.beside(best, name, fleet.choice(plans[fleet.group_of], fleet.weight).weighted)


def pareto(scenario: Scenario, options: ParetoOptions) -> FleetFront:
    if options.grid is not None and options.method not in GRID_METHODS and not options.compare:
        raise InputError.at(Place("--grid"), "this is for --method naive or composite, or for --compare.")
    hull = supported_front(scenario.model)
    result = _front(scenario, options, hull)
    if not options.compare:
        return result
    methods = ("auto", *GRID_METHODS[: 1 + (len(scenario.model.plans) == 3)])
    plain = replace(options, budget=None, max_risk=None)
    others = [_front(scenario, replace(plain, method=method), hull) for method in methods if method != options.method]
    return replace(result, compared={other.method: other for other in others if other.method != result.method})


def _front(scenario: Scenario, options: ParetoOptions, hull: Frontier) -> FleetFront:
    fleet: Fleet = scenario.model
    method, frontier = _find(fleet, options, hull)
    weight = fleet.weight if options.weight is None else options.weight
    chosen_by, target, position = _choose(frontier, hull, options, weight)
    assignment = frontier.assignments(np.array([position]))[0]
    gap, notes = 0.0 if method == "exact" else dominance.gap(frontier, hull), []
    if options.method == "auto" and method != "exact":
        notes.append(
            "The exact front would be slow here, so this is its convex hull (supported). Each point is optimal for "
            f"its own cost; at a budget between two, the failure cost is at most {gap:.4g} above the least."
        )
    return FleetFront(
        context=scenario.context,
        notes=tuple(notes),
        method=method,
        exact=method == "exact",
        gap=gap,
        hypervolume=dominance.hypervolume(frontier, hull),
        weight=weight,
        chosen=fleet.choice(assignment, weight),
        chosen_by=chosen_by,
        target=target,
        fleet=fleet,
        frontier=frontier,
        assignment=assignment,
    )


def _find(fleet: Fleet, options: ParetoOptions, hull: Frontier) -> tuple[str, Frontier]:
    if options.method in GRID_METHODS:
        return options.method, grid_front(fleet, options.method, int(options.grid or DEFAULT_GRID))
    if options.method == "supported":
        return "supported", hull
    most = QUICK_CANDIDATES if options.method == "auto" else MOST_CANDIDATES
    # The front is at least as long as its hull, and half as long on average while it grows.
    if len(hull.costs) * fleet.cost.size / 2 <= most and (exact := exact_front(fleet, most, options.progress)):
        return "exact", exact
    if options.method == "exact":
        raise InputError.at(
            Place("--method"),
            f"the exact front would take over {MOST_CANDIDATES:,.0f} comparisons, which is the limit. Round the "
            "costs, or use --method supported, which proves how far from optimal it can be.",
        )
    return "supported", hull


def _choose(front: Frontier, hull: Frontier, options: ParetoOptions, weight: float) -> tuple[str, float, int]:
    if options.budget is not None:
        affordable = np.flatnonzero(front.costs <= options.budget * (1 + dominance.SAME_COST))
        if not len(affordable):
            raise NoAnswerError(
                f"No plan fits a budget of {options.budget:.10g}: the cheapest costs {front.costs[0]:.10g}. "
                "Raise --budget."
            )
        return "budget", options.budget, int(affordable[-1])
    if options.max_risk is not None:
        safe = np.flatnonzero(front.risks <= options.max_risk * (1 + dominance.SAME_COST))
        if not len(safe):
            better = bool(hull.risks[-1] < front.risks[-1] * (1 - 1e-9))
            raise NoAnswerError(
                f"No plan has a failure cost as low as {options.max_risk:.10g}: the least is {front.risks[-1]:.12g}, "
                f"for a maintenance cost of {front.costs[-1]:.10g}. Raise --max-risk{', or use --method auto' * better}."
            )
        return "max_risk", options.max_risk, int(safe[0])
    return "weight", weight, int((front.costs + weight * front.risks).argmin())
