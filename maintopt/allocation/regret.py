"""The cost of a rule that keeps shared limits, from its regrets in simulation.

The cost of a path is estimated as the assets' priced value, plus the regret of each action taken, less the prices of
what it used. That has the mean of the cost itself, for any rule, but the luck of the wear cancels.
"""

from __future__ import annotations

import math

from maintopt.arrays import Floats

MAX_TUNED_ASSETS = 50  # with so few, the prices of the average are a poor guide, and other rules are tried too
_MIN_PATHS, _MAX_PATHS = 3, 4000


def path_count(assets: int, periods: int) -> int:
    """The number of sample paths: fewer as the assets grow in number, since each path then averages over more."""
    return min(max(round(3200 / math.sqrt(assets * max(periods / 20, 1.0))), _MIN_PATHS), _MAX_PATHS)


def standard_error(sample: Floats) -> float:
    return float(sample.std(ddof=1)) / math.sqrt(len(sample))


def is_clearly_cheaper(costs: Floats, others: Floats) -> bool:
    saving = others - costs
    return bool(saving.mean() > 2 * standard_error(saving) + 1e-9 * abs(costs.mean()))


def gap_to(bound: float, cost: float) -> float | None:
    """How far a cost is above the bound, as a share of the bound; None where that has no meaning."""
    if cost - bound <= 1e-12 * abs(cost):
        return 0.0
    return (cost - bound) / bound if bound > 0 else None
