"""The convex hull of the front: every asset's own worthwhile upgrades, taken in order of risk removed per unit cost."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.fleet.front.dominance import tidy, undominated
from maintopt.kinds.fleet.front.result import Frontier
from maintopt.kinds.fleet.model import Fleet


def supported_front(fleet: Fleet) -> Frontier:
    order = fleet.by_price
    cost, risk = fleet.cost[:, order], fleet.risk[:, order]
    first = np.where(cost == cost[:, :1], risk, np.inf).argmin(axis=1)
    assets, now, last_yield = np.arange(len(cost)), first, np.full(len(cost), np.inf)
    upgrades = []
    while len(assets):
        extra, removed = cost - fleet.of(cost, now)[:, None], fleet.of(risk, now)[:, None] - risk
        with np.errstate(over="ignore"):
            yields = np.divide(removed, extra, out=np.zeros_like(extra), where=extra > 0)
        now = yields.argmax(axis=1)
        # Rounding must not put an asset's later upgrade ahead of its earlier one.
        last_yield = np.minimum(fleet.of(yields, now), last_yield)
        pays = last_yield > 0
        upgrades.append(
            [each[pays] for each in (assets, now, last_yield, fleet.of(extra, now), fleet.of(removed, now))]
        )
        assets, now, last_yield, cost, risk = (each[pays] for each in (assets, now, last_yield, cost, risk))
    assets, plans, worth, extras, removals = map(np.concatenate, zip(*upgrades, strict=True))
    del upgrades
    ranking = np.argsort(-worth, kind="stable")
    assignment = partial(_assignment, order, first, assets[ranking], plans[ranking])
    # Each sum starts from its small end, so the least risk is not a difference of large numbers.
    costs = _running(fleet.of(fleet.cost, assignment(0)).sum(), extras[ranking])
    risks = _running(fleet.of(fleet.risk, assignment(len(ranking))).sum(), removals[ranking[::-1]])[::-1]
    kept = undominated(costs, risks)
    return Frontier(tidy(costs[kept]), risks[kept], len(costs), partial(_assignments, assignment, kept))


def _running(start: float, steps: Floats) -> Floats:
    return np.cumsum(np.append(start, steps), dtype=np.longdouble).astype(float)


def _assignment(order: Ints, first: Ints, assets: Ints, plans: Ints, steps: int) -> Ints:
    ranks = first.copy()
    np.maximum.at(ranks, assets[:steps], plans[:steps])
    return order[ranks].astype(np.uint8)


def _assignments(assignment: Callable[[int], Ints], upgrades: Ints, at: Ints) -> Ints:
    return np.array([*map(assignment, upgrades[at])])
