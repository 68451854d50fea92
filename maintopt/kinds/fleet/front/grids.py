"""The grid searches of Fernandes's report: rank the assets by risk, and cut the ranking at shares on a grid."""

from __future__ import annotations

from functools import partial

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place
from maintopt.kinds.fleet.front.dominance import tidy, undominated
from maintopt.kinds.fleet.front.result import Frontier
from maintopt.kinds.fleet.model import Fleet

MAX_GRID_POINTS = 10_000_000


def grid_front(fleet: Fleet, method: str, grid: int) -> Frontier:
    """The first share gets the cheapest plan, the next the middle one (`composite` only), and the rest the dearest."""
    if method == "composite" and len(fleet.plans) != 3:
        message = f"composite needs exactly three plans, and there are {len(fleet.plans)}. Use exact or naive."
        raise InputError.at(Place("--method"), message)
    if (points := grid * (grid + 1) // 2 if method == "composite" else grid) > MAX_GRID_POINTS:
        message = f"this grid has {points:,} points, past the limit of {MAX_GRID_POINTS:,}. Use a smaller one."
        raise InputError.at(Place("--grid"), message)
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
    kept, rank = undominated(costs, risks), np.argsort(ranking)
    assignments = partial(_assignments, plans.astype(np.uint8), rank, first_cut[kept], second_cut[kept])
    return Frontier(tidy(costs[kept]), risks[kept], points, assignments)


def _assignments(plans: Ints, rank: Ints, first_cut: Ints, second_cut: Ints, at: Ints) -> Ints:
    return plans[np.where(rank >= second_cut[at, None], 2, np.where(rank >= first_cut[at, None], 1, 0))]
