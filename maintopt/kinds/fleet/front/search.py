"""The front of a fleet, and the choice of a point on it."""

from __future__ import annotations

from dataclasses import replace

from maintopt.base.front_options import DEFAULT_GRID, GRID_METHODS, ParetoOptions
from maintopt.errors import InputError, Place
from maintopt.kinds.fleet.front import dominance
from maintopt.kinds.fleet.front.choosing import choose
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
    pick = choose(fleet, method, frontier, hull, options, weight)
    gap, notes = 0.0 if method == "exact" else dominance.gap(frontier, hull), []
    if options.method == "auto" and method != "exact":
        notes.append(
            "The exact front would be slow here, so this is its convex hull (supported). Each point is optimal for "
            "its own cost. A plan for a --budget or a --max-risk is also sought between them."
        )
    return FleetFront(
        context=scenario.context,
        notes=tuple(notes),
        method=method,
        exact=method == "exact",
        gap=gap,
        hypervolume=dominance.hypervolume(frontier, hull),
        weight=weight,
        chosen=fleet.choice(pick.assignment, weight),
        chosen_by=pick.by,
        target=pick.target,
        chosen_gap=pick.gap,
        scenario=scenario,
        frontier=frontier,
        assignment=pick.assignment,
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
