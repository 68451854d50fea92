"""Which points are worth having, and how good a set of them is."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.fleet.front.result import Frontier

# Sums that are this close, relatively, differ only in the order in which they were added.
SAME_COST, SAME_RISK = 1e-12, 1e-14


def undominated(costs: Floats, risks: Floats) -> Ints:
    """Their positions, cheapest first."""
    order = np.argsort(costs, kind="stable")
    ordered = risks[order]
    lowers = np.ones(len(order), dtype=bool)
    np.less(ordered[1:], np.minimum.accumulate(ordered[:-1]) * (1 - SAME_RISK), out=lowers[1:])
    order = order[lowers]
    ordered, is_last = costs[order], lowers[: len(order)]
    is_last[-1] = True
    np.greater(ordered[1:], ordered[:-1] * (1 + SAME_COST), out=is_last[:-1])
    return order[is_last]


def tidy(costs: Floats) -> Floats:
    """Sums of prices without the noise of adding them: 0.3, not 0.30000000000000004."""
    largest = float(costs.max())
    if not 1e-5 < largest < 1e12:
        return costs
    rounded = np.round(costs, 11 - int(np.log10(largest)))
    return np.where(np.abs(rounded - costs) <= SAME_COST / 4 * costs, rounded, costs)


def hypervolume(front: Frontier, hull: Frontier) -> float:
    """The dominated area, with both objectives scaled to [0, 1] between the true front's ends."""
    if len(hull.costs) == 1:
        return float(gap(front, hull) == 0)
    costs = np.clip((front.costs - hull.costs[0]) / (hull.costs[-1] - hull.costs[0]), 0, 1)
    risks = np.clip((front.risks - hull.risks[-1]) / (hull.risks[0] - hull.risks[-1]), 0, 1)
    return float(np.diff(costs, append=1) @ (1 - risks))


def gap(front: Frontier, hull: Frontier) -> float:
    """No assignment lies below the hull, so none beats a point by more before the next one can be afforded."""
    floor = np.interp(np.append(front.costs[1:], np.inf), hull.costs, hull.risks)
    return float((front.risks - floor).max(initial=0))
