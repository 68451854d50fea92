"""Every corner of the trade-off between long-run cost and downtime."""

from __future__ import annotations

import heapq
import itertools

from maintopt.mdp.solvers.priced import COST, DOWNTIME, Point, Pricer

MAX_CORNERS = 2000
_SAME = 1e-11  # relatively


def find_corners(pricer: Pricer) -> tuple[list[Point], float]:
    """The corners, cheapest first, and the most by which a policy can lie below the lines between them.

    Price downtime at the slope between two known corners. The best policy at that price is a new corner between
    them, or else proves that there is none. The widest gaps are searched first, in case the limit is reached.
    """
    points = [pricer.best((1, 0, 0)), pricer.best((0, 1, 0))]
    order, bound = itertools.count(), points[0].optimum.error_bound
    gaps = [(0.0, next(order), points[0], points[1])]
    while gaps:
        _, _, cheap, dear = heapq.heappop(gaps)
        extra, gained = (dear.figures - cheap.figures)[[COST, DOWNTIME]] * (1, -1)
        if not (_is_below(cheap, dear, COST) and _is_below(dear, cheap, DOWNTIME)):
            continue
        found = pricer.best((1, extra / gained, 0))
        line = float(found.weights @ cheap.figures)
        depth = line - float(found.weights @ found.figures)
        noise = _SAME * float(found.weights @ abs(cheap.figures)) + found.optimum.error_bound
        if depth > noise and len(points) < MAX_CORNERS:
            points.append(found)
            for pair in ((cheap, found), (found, dear)):
                heapq.heappush(gaps, (-depth, next(order), *pair))
        else:
            bound = max(bound, line - found.floor)
    return _hull(points), bound


def _is_below(one: Point, other: Point, figure: int) -> bool:
    return bool(other.figures[figure] - one.figures[figure] > _SAME * abs(other.figures[figure]))


def _hull(points: list[Point]) -> list[Point]:
    """Without those that are dominated, or lie on the line between two others."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.figures[COST]):
        if kept and not _is_below(point, kept[-1], DOWNTIME):
            continue
        while kept and not _is_below(kept[-1], point, COST):
            kept.pop()
        while len(kept) > 1 and _slope(kept[-1], point) <= _slope(kept[-2], kept[-1]) * (1 + 1e-9):
            kept.pop()
        kept.append(point)
    return kept


def _slope(cheap: Point, dear: Point) -> float:
    change = dear.figures - cheap.figures
    return float(change[COST] / -change[DOWNTIME])
