"""Every non-dominated point, by Nemhauser and Ullmann's method: add one asset at a time, and keep the front.

Any part of a non-dominated assignment is non-dominated too, so nothing that is dropped could matter later.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from maintopt.arrays import Ints
from maintopt.base.options import Progress
from maintopt.kinds.fleet.front.dominance import tidy, undominated
from maintopt.kinds.fleet.front.result import Frontier
from maintopt.kinds.fleet.model import Fleet

# The plan of each point that was kept, and a bit for each candidate, by plan and earlier point.
_Trail = tuple[NDArray[np.uint8], NDArray[np.uint8]]


def exact_front(fleet: Fleet, most_candidates: float, progress: Progress | None = None) -> Frontier | None:
    """None as soon as it is plain that more candidates than this would have to be compared."""
    costs, risks, trails, evaluated = np.zeros(1), np.zeros(1), [], 0
    count, plans = fleet.cost.shape
    for asset, (cost, risk) in enumerate(zip(fleet.cost, fleet.risk, strict=True)):
        size = len(costs)
        if evaluated + max(size, 100) * plans * (count - asset) > most_candidates:
            return None
        costs, risks = (cost[:, None] + costs).ravel(), (risk[:, None] + risks).ravel()
        kept, is_kept = undominated(costs, risks), np.zeros(len(costs), dtype=bool)
        is_kept[kept] = True
        trails.append(((kept // size).astype(np.uint8), np.packbits(is_kept)))
        costs, risks, evaluated = costs[kept], risks[kept], evaluated + len(is_kept)
        if progress:
            progress(f"{len(costs):,} points on the front", (asset / count) ** 2)
    return Frontier(tidy(costs), risks, evaluated, partial(_assignments, trails))


def _assignments(trails: Sequence[_Trail], points: Ints) -> Ints:
    found = np.empty((len(trails), len(points)), dtype=np.uint8)
    for asset in reversed(range(len(trails))):
        plans, bits = trails[asset]
        found[asset] = plans[points]
        if asset:
            # Within a plan, the points that were kept are in the order of those that they came from.
            parents = np.empty(len(plans), dtype=np.intp)
            parents[np.argsort(plans, kind="stable")] = np.flatnonzero(np.unpackbits(bits)) % len(trails[asset - 1][0])
            points = parents[points]
    return found.T
