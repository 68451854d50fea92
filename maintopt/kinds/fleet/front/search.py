"""The front of a fleet, and the choice of a point on it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.base.front_options import DEFAULT_GRID, GRID_METHODS, ParetoOptions
from maintopt.errors import InputError, NoAnswerError, Place
from maintopt.kinds.fleet.front import dominance
from maintopt.kinds.fleet.front.exact import exact_front
from maintopt.kinds.fleet.front.grids import grid_front
from maintopt.kinds.fleet.front.result import FleetFront, Frontier
from maintopt.kinds.fleet.front.supported import supported_front
from maintopt.kinds.fleet.model import Fleet
from maintopt.scenario.scenario import Scenario

QUICK_CANDIDATES = 1.5e8  # a few seconds
MAX_CANDIDATES = 4e9


def find_front(scenario: Scenario[Fleet], options: ParetoOptions) -> FleetFront:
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


def _front(scenario: Scenario[Fleet], options: ParetoOptions, hull: Frontier) -> FleetFront:
    fleet = scenario.model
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
    most = QUICK_CANDIDATES if options.method == "auto" else MAX_CANDIDATES
    # The front is at least as long as its hull, and half as long on average while it grows.
    if len(hull.costs) * fleet.cost.size / 2 <= most and (exact := exact_front(fleet, most, options.progress)):
        return "exact", exact
    if options.method == "exact":
        raise InputError.at(
            Place("--method"),
            f"the exact front would take over {MAX_CANDIDATES:,.0f} comparisons, which is the limit. Round the "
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
            hint = ", or use --method auto" if hull.risks[-1] < front.risks[-1] * (1 - 1e-9) else ""
            raise NoAnswerError(
                f"No plan has a failure cost as low as {options.max_risk:.10g}: the least is {front.risks[-1]:.12g}, "
                f"for a maintenance cost of {front.costs[-1]:.10g}. Raise --max-risk{hint}."
            )
        return "max_risk", options.max_risk, int(safe[0])
    return "weight", weight, int((front.costs + weight * front.risks).argmin())
