"""The plan that a weight, a budget or a limit on risk chooses, and how far from the best it can be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.front_options import ParetoOptions
from maintopt.errors import NoAnswerError
from maintopt.kinds.fleet.front.dominance import SAME_COST
from maintopt.kinds.fleet.front.result import Frontier
from maintopt.kinds.fleet.model import Fleet
from maintopt.numerics.knapsack.search import best_packing


@dataclass(frozen=True, eq=False)
class Pick:
    by: str
    target: float
    assignment: Ints
    gap: float  # in what is minimised; 0 if it is proved best


def choose(fleet: Fleet, method: str, front: Frontier, hull: Frontier, options: ParetoOptions, weight: float) -> Pick:
    """The hull's points can lie far apart, so there the choice is sought between them. Other methods keep to theirs."""
    if options.budget is not None:
        by, target, at = "budget", options.budget, _last_affordable(front, options.budget)
        limited, minimised = fleet.cost, fleet.risk
        value, bound = front.risks[at], np.interp(target, hull.costs, hull.risks)
    elif options.max_risk is not None:
        by, target, at = "max_risk", options.max_risk, _first_safe(front, hull, options.max_risk)
        limited, minimised = fleet.risk, fleet.cost
        value, bound = front.costs[at], np.interp(target, hull.risks[::-1], hull.costs[::-1])
    else:
        sums = front.costs + weight * front.risks
        by, target, at = "weight", weight, int(sums.argmin())
        value, bound = sums[at], (hull.costs + weight * hull.risks).min()
    is_best = method == "exact" or value - bound <= 10 * SAME_COST * value
    if is_best or method != "supported" or by == "weight":
        return Pick(by, target, front.assignments(np.array([at]))[0], 0.0 if is_best else float(value - bound))
    order = fleet.by_price
    found = best_packing(limited[:, order], minimised[:, order], target * (1 + SAME_COST))
    return Pick(by, target, _without_waste(fleet, order[found.choice]), found.value - found.bound)


def _without_waste(fleet: Fleet, assignment: Ints) -> Ints:
    """No asset keeps a plan where another is as cheap and safer, or cheaper and as safe."""
    cost, risk = fleet.cost[:, fleet.by_price], fleet.risk[:, fleet.by_price]
    as_cheap = cost <= fleet.of(fleet.cost, assignment)[:, None]
    return fleet.by_price[np.where(as_cheap, risk, np.inf).argmin(axis=1)].astype(np.uint8)


def _last_affordable(front: Frontier, budget: float) -> int:
    affordable = np.flatnonzero(front.costs <= budget * (1 + SAME_COST))
    if not len(affordable):
        raise NoAnswerError(
            f"No plan fits a budget of {budget:.10g}: the cheapest costs {front.costs[0]:.10g}. Raise --budget."
        )
    return int(affordable[-1])


def _first_safe(front: Frontier, hull: Frontier, max_risk: float) -> int:
    safe = np.flatnonzero(front.risks <= max_risk * (1 + SAME_COST))
    if not len(safe):
        hint = ", or use --method auto" if hull.risks[-1] < front.risks[-1] * (1 - 1e-9) else ""
        raise NoAnswerError(
            f"No plan has a failure cost as low as {max_risk:.10g}: the least is {front.risks[-1]:.12g}, "
            f"for a maintenance cost of {front.costs[-1]:.10g}. Raise --max-risk{hint}."
        )
    return int(safe[0])
