"""The convex hull of the front: every asset's own worthwhile upgrades, taken in order of risk removed per unit cost."""

from __future__ import annotations

from functools import partial

import numpy as np

from maintopt.arrays import Ints
from maintopt.kinds.fleet.front.dominance import tidy, undominated
from maintopt.kinds.fleet.front.result import Frontier
from maintopt.kinds.fleet.model import Fleet
from maintopt.numerics.knapsack.relaxation import Relaxation


def supported_front(fleet: Fleet) -> Frontier:
    relaxation = Relaxation.of(fleet.cost[:, fleet.by_price], fleet.risk[:, fleet.by_price])
    costs, risks = relaxation.totals()
    kept = undominated(costs, risks)
    plans = fleet.by_price.astype(np.uint8)
    return Frontier(tidy(costs[kept]), risks[kept], len(costs), partial(_assignments, relaxation, plans, kept))


def _assignments(relaxation: Relaxation, plans: Ints, upgrades: Ints, at: Ints) -> Ints:
    return np.array([plans[relaxation.choice(steps)] for steps in upgrades[at]])
