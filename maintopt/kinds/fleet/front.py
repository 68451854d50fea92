"""The front of maintenance cost against failure cost, and the choice of a point on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from maintopt.arrays import Floats, Ints
from maintopt.base.options import DEFAULT_GRID, GRID_METHODS, ParetoOptions, Progress, SolveOptions
from maintopt.base.results import Front
from maintopt.errors import InputError, NoAnswerError, Place, option_name
from maintopt.kinds.fleet.model import Choice, Fleet
from maintopt.kinds.fleet.solution import solution_with
from maintopt.numerics.knapsack import Relaxation, best_packing
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.planning.worklist import WorkPlan, WorkRow

# Sums that are this close, relatively, differ only in the order in which they were added.
_SAME_COST, _SAME_RISK = 1e-12, 1e-14

_MAX_GRID_POINTS = 10_000_000

_QUICK_CANDIDATES = 1.5e8  # a few seconds
_MAX_CANDIDATES = 4e9


@dataclass(frozen=True, slots=True)
class FrontPoint:
    maintenance_cost: float
    failure_cost: float


@dataclass(frozen=True, eq=False)
class Frontier:
    """Points that do not dominate each other, cheapest first."""

    costs: Floats
    risks: Floats
    evaluated: int
    assignments: Callable[[Ints], Ints]  # from positions on the front to (positions, assets)


@dataclass(frozen=True, eq=False, kw_only=True)
class FleetFront(Front):
    """`gap` is the most by which, at any budget, the least failure cost can lie below the best point listed.

    `chosen_gap` is the most by which a plan could beat `chosen` at what `chosen_by` minimises; 0 if it is proved best.
    """

    shown_as = "fleet front"

    method: str
    exact: bool
    gap: float
    hypervolume: float
    weight: float
    chosen: Choice
    chosen_by: str  # "weight", "budget" or "max_risk"
    target: float
    chosen_gap: float = 0.0
    compared: Mapping[str, FleetFront] = field(default_factory=dict, repr=False)
    scenario: Scenario[Fleet] = field(repr=False)
    frontier: Frontier = field(repr=False)
    assignment: Ints = field(repr=False)

    @property
    def fleet(self) -> Fleet:
        return self.scenario.model

    @property
    def evaluated(self) -> int:
        return self.frontier.evaluated

    @property
    def kept(self) -> int:
        return len(self.frontier.costs)

    @cached_property
    def front(self) -> tuple[FrontPoint, ...]:
        return tuple(map(FrontPoint, self.frontier.costs.tolist(), self.frontier.risks.tolist()))

    @cached_property
    def work_plan(self) -> WorkPlan:
        return solution_with(self.scenario, self.assignment, SolveOptions()).work_plan

    @property
    def worklist(self) -> tuple[WorkRow, ...]:
        return self.work_plan.work


def _undominated(costs: Floats, risks: Floats) -> Ints:
    """The positions of the points that no other dominates, cheapest first."""
    order = np.argsort(costs, kind="stable")
    ordered = risks[order]
    lowers = np.ones(len(order), dtype=bool)
    np.less(ordered[1:], np.minimum.accumulate(ordered[:-1]) * (1 - _SAME_RISK), out=lowers[1:])
    order = order[lowers]
    ordered, is_last = costs[order], lowers[: len(order)]
    is_last[-1] = True
    np.greater(ordered[1:], ordered[:-1] * (1 + _SAME_COST), out=is_last[:-1])
    return order[is_last]


def _tidy(costs: Floats) -> Floats:
    """Sums of prices without the noise of adding them: 0.3, not 0.30000000000000004."""
    largest = float(costs.max())
    if not 1e-5 < largest < 1e12:
        return costs
    rounded = np.round(costs, 11 - int(np.log10(largest)))
    return np.where(np.abs(rounded - costs) <= _SAME_COST / 4 * costs, rounded, costs)


def hypervolume(front: Frontier, hull: Frontier) -> float:
    """The dominated area, with both objectives scaled to [0, 1] between the true front's ends."""
    if len(hull.costs) == 1:
        return float(_front_gap(front, hull) == 0)
    costs = np.clip((front.costs - hull.costs[0]) / (hull.costs[-1] - hull.costs[0]), 0, 1)
    risks = np.clip((front.risks - hull.risks[-1]) / (hull.risks[0] - hull.risks[-1]), 0, 1)
    return float(np.diff(costs, append=1) @ (1 - risks))


def _front_gap(front: Frontier, hull: Frontier) -> float:
    """The most by which an assignment can beat a point before the next is affordable, as none lies below the hull."""
    floor = np.interp(np.append(front.costs[1:], np.inf), hull.costs, hull.risks)
    return float((front.risks - floor).max(initial=0))


# The plan of each point that was kept, and a bit for each candidate, by plan and earlier point.
_Trail = tuple[NDArray[np.uint8], NDArray[np.uint8]]


def _exact_front(fleet: Fleet, most_candidates: float, progress: Progress | None = None) -> Frontier | None:
    """Every non-dominated point, by Nemhauser and Ullmann's method: add one asset at a time, and keep the front.

    Any part of a non-dominated assignment is non-dominated too, so nothing that is dropped could matter later. The
    result is None as soon as it is plain that more than `most_candidates` would have to be compared.
    """
    costs, risks, trails, evaluated = np.zeros(1), np.zeros(1), [], 0
    count, plans = fleet.cost.shape
    for asset, (cost, risk) in enumerate(zip(fleet.cost, fleet.risk, strict=True)):
        size = len(costs)
        if evaluated + max(size, 100) * plans * (count - asset) > most_candidates:
            return None
        costs, risks = (cost[:, None] + costs).ravel(), (risk[:, None] + risks).ravel()
        kept, is_kept = _undominated(costs, risks), np.zeros(len(costs), dtype=bool)
        is_kept[kept] = True
        trails.append(((kept // size).astype(np.uint8), np.packbits(is_kept)))
        costs, risks, evaluated = costs[kept], risks[kept], evaluated + len(is_kept)
        if progress:
            progress(f"{len(costs):,} points on the front", (asset / count) ** 2)
    return Frontier(_tidy(costs), risks, evaluated, partial(_exact_assignments, trails))


def _exact_assignments(trails: Sequence[_Trail], points: Ints) -> Ints:
    assignments = np.empty((len(trails), len(points)), dtype=np.uint8)
    for asset in reversed(range(len(trails))):
        plans, bits = trails[asset]
        assignments[asset] = plans[points]
        if asset:
            # Within a plan, the points that were kept are in the order of those that they came from.
            parents = np.empty(len(plans), dtype=np.intp)
            parents[np.argsort(plans, kind="stable")] = np.flatnonzero(np.unpackbits(bits)) % len(trails[asset - 1][0])
            points = parents[points]
    return assignments.T


def _supported_front(fleet: Fleet) -> Frontier:
    """The convex hull of the front: every asset's own worthwhile upgrades, in order of risk removed per unit cost."""
    relaxation = Relaxation.of(fleet.cost[:, fleet.by_price], fleet.risk[:, fleet.by_price])
    costs, risks = relaxation.totals()
    kept = _undominated(costs, risks)
    assignments = partial(_supported_assignments, relaxation, fleet.by_price.astype(np.uint8), kept)
    return Frontier(_tidy(costs[kept]), risks[kept], len(costs), assignments)


def _supported_assignments(relaxation: Relaxation, plans: Ints, upgrades: Ints, points: Ints) -> Ints:
    return np.array([plans[relaxation.choice(steps)] for steps in upgrades[points]])


def _grid_front(fleet: Fleet, method: str, grid: int) -> Frontier:
    """The grid searches of Fernandes's report: rank the assets by risk, and cut the ranking at shares on a grid.

    The first share gets the cheapest plan, the next the middle one (`composite` only), and the rest the dearest.
    """
    if method == "composite" and len(fleet.plans) != 3:
        message = f"composite needs exactly three plans, and there are {len(fleet.plans)}. Use exact or naive."
        raise InputError.at(Place.of_option("method"), message)
    if (points := grid * (grid + 1) // 2 if method == "composite" else grid) > _MAX_GRID_POINTS:
        message = f"this grid has {points:,} points, past the limit of {_MAX_GRID_POINTS:,}. Use a smaller one."
        raise InputError.at(Place.of_option("grid"), message)
    plans, count = fleet.by_price[[0, len(fleet.plans) // 2, -1]], len(fleet.ids)
    ranking = np.argsort(fleet.risk[:, plans[0]], kind="stable")
    cheap, both = np.triu_indices(grid) if method == "composite" else (np.arange(grid),) * 2
    # Whole numbers throughout, so that no grid point is lost to rounding.
    first_cut = cheap * count // (grid - 1)
    second_cut = first_cut + (both - cheap) * count // (grid - 1)

    def totals(matrix: Floats) -> Floats:
        low, middle, high = (np.append(0, matrix[ranking, plan]).cumsum(dtype=np.longdouble) for plan in plans)
        return (low[first_cut] + (middle[second_cut] - middle[first_cut]) + (high[-1] - high[second_cut])).astype(float)

    costs, risks = totals(fleet.cost), totals(fleet.risk)
    kept, rank = _undominated(costs, risks), np.argsort(ranking)
    assignments = partial(_grid_assignments, plans.astype(np.uint8), rank, first_cut[kept], second_cut[kept])
    return Frontier(_tidy(costs[kept]), risks[kept], points, assignments)


def _grid_assignments(plans: Ints, rank: Ints, first_cut: Ints, second_cut: Ints, points: Ints) -> Ints:
    return plans[np.where(rank >= second_cut[points, None], 2, np.where(rank >= first_cut[points, None], 1, 0))]


@dataclass(frozen=True, eq=False)
class _Pick:
    by: str
    target: float
    assignment: Ints
    gap: float  # in what is minimised; 0 if it is proved best


def _choose(fleet: Fleet, method: str, front: Frontier, hull: Frontier, options: ParetoOptions, weight: float) -> _Pick:
    """The plan that a weight, a budget or a limit on risk chooses, and how far from the best it can be.

    The hull's points can lie far apart, so there the choice is sought between them. Other methods keep to theirs.
    """
    if options.budget is not None:
        by, target, point = "budget", options.budget, _last_affordable(front, options.budget)
        limited, minimised = fleet.cost, fleet.risk
        value, bound = front.risks[point], np.interp(target, hull.costs, hull.risks)
    elif options.max_risk is not None:
        by, target, point = "max_risk", options.max_risk, _first_safe(front, hull, options.max_risk)
        limited, minimised = fleet.risk, fleet.cost
        value, bound = front.costs[point], np.interp(target, hull.risks[::-1], hull.costs[::-1])
    else:
        sums = front.costs + weight * front.risks
        by, target, point = "weight", weight, int(sums.argmin())
        value, bound = sums[point], (hull.costs + weight * hull.risks).min()
    is_best = method == "exact" or value - bound <= 10 * _SAME_COST * value
    if is_best or method != "supported" or by == "weight":
        return _Pick(by, target, front.assignments(np.array([point]))[0], 0.0 if is_best else float(value - bound))
    order = fleet.by_price
    packing = best_packing(limited[:, order], minimised[:, order], target * (1 + _SAME_COST))
    return _Pick(by, target, _without_waste(fleet, order[packing.choice]), packing.value - packing.bound)


def _without_waste(fleet: Fleet, assignment: Ints) -> Ints:
    """The assignment, in which no asset keeps a plan where another is as cheap and safer, or cheaper and as safe."""
    cost, risk = fleet.cost[:, fleet.by_price], fleet.risk[:, fleet.by_price]
    as_cheap = cost <= fleet.of(fleet.cost, assignment)[:, None]
    return fleet.by_price[np.where(as_cheap, risk, np.inf).argmin(axis=1)].astype(np.uint8)


def _last_affordable(front: Frontier, budget: float) -> int:
    affordable = np.flatnonzero(front.costs <= budget * (1 + _SAME_COST))
    if not len(affordable):
        raise NoAnswerError(
            f"No plan fits a budget of {budget:.10g}: the cheapest costs {front.costs[0]:.10g}. "
            f"Raise {option_name('budget')}."
        )
    return int(affordable[-1])


def _first_safe(front: Frontier, hull: Frontier, max_risk: float) -> int:
    safe = np.flatnonzero(front.risks <= max_risk * (1 + _SAME_COST))
    if not len(safe):
        hint = f", or use {option_name('method', 'auto')}" if hull.risks[-1] < front.risks[-1] * (1 - 1e-9) else ""
        raise NoAnswerError(
            f"No plan has a failure cost as low as {max_risk:.10g}: the least is {front.risks[-1]:.12g}, "
            f"for a maintenance cost of {front.costs[-1]:.10g}. Raise {option_name('max_risk')}{hint}."
        )
    return int(safe[0])


def find_front(scenario: Scenario[Fleet], options: ParetoOptions) -> FleetFront:
    if options.grid is not None and options.method not in GRID_METHODS and not options.compare:
        raise InputError.at(
            Place.of_option("grid"),
            f"this is for {option_name('method', 'naive')} or composite, or for {option_name('compare')}.",
        )
    hull = _supported_front(scenario.model)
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
    pick = _choose(fleet, method, frontier, hull, options, weight)
    gap, notes = 0.0 if method == "exact" else _front_gap(frontier, hull), []
    if options.method == "auto" and method != "exact":
        notes.append(
            "The exact front would be slow here, so this is its convex hull (supported). Each point is optimal for "
            f"its own cost. A plan for a {option_name('budget')} or a {option_name('max_risk')} is also sought "
            f"between them."
        )
    return FleetFront(
        context=scenario.context,
        notes=tuple(notes),
        method=method,
        exact=method == "exact",
        gap=gap,
        hypervolume=hypervolume(frontier, hull),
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
        return options.method, _grid_front(fleet, options.method, int(options.grid or DEFAULT_GRID))
    if options.method == "supported":
        return "supported", hull
    most = _QUICK_CANDIDATES if options.method == "auto" else _MAX_CANDIDATES
    # The front is at least as long as its hull, and half as long on average while it grows.
    if len(hull.costs) * fleet.cost.size / 2 <= most and (exact := _exact_front(fleet, most, options.progress)):
        return "exact", exact
    if options.method == "exact":
        raise InputError.at(
            Place.of_option("method"),
            f"the exact front would take over {_MAX_CANDIDATES:,.0f} comparisons, which is the limit. Round the "
            f"costs, or use {option_name('method', 'supported')}, which proves how far from optimal it can be.",
        )
    return "supported", hull
