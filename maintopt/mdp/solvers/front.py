"""The corners of the trade-off between long-run cost and downtime, by the weighted sums of Aneja and Nair (1979).

Price downtime at the slope between two known corners. The best policy at that price is a new corner between them, or
else proves that there is none. Each corner's price also gives a line that no policy lies below, so between two corners
the front lies in a triangle. A front of up to MAX_EXACT_CORNERS is found whole. On a longer one the search stops when
no triangle is deeper than GAP times the cost there, and the deepest is the bound.
"""

from __future__ import annotations

import heapq
import itertools
from dataclasses import dataclass

from maintopt.arrays import Floats
from maintopt.base.options import Progress
from maintopt.mdp.process import Policy
from maintopt.mdp.solvers.priced import COST, DOWNTIME, Point, Pricer
from maintopt.mdp.solvers.progress import BoundedPolicy

MAX_EXACT_CORNERS = 100
MAX_CORNERS = 2000
GAP = 1e-3
_SAME = 1e-11  # relatively


@dataclass(frozen=True, eq=False)
class Vertex:
    """What the search keeps of a point, whose factorised chain would fill the memory."""

    taken: Policy
    figures: Floats
    weights: Floats
    floor: float
    optimum: BoundedPolicy
    has_one_class: bool

    @classmethod
    def of(cls, point: Point) -> Vertex:
        run = point.run
        return cls(run.taken, point.figures, point.weights, point.floor, point.optimum, run.has_one_class)


@dataclass(frozen=True)
class Corners:
    vertices: list[Vertex]  # cheapest first
    error_bound: float  # the most by which a policy can lie below the lines between them
    is_whole: bool


def find_corners(pricer: Pricer, progress: Progress | None = None) -> Corners:
    """The deepest triangle is searched first, starting from the policy at its cheaper corner."""
    points = [Vertex.of(pricer.best(weights)) for weights in ((1, 0, 0), (0, 1, 0))]
    cost_range = float(points[1].figures[COST] - points[0].figures[COST])
    order, bound, is_long = itertools.count(), points[0].optimum.error_bound, False
    gaps: list[tuple[float, int, Vertex, Vertex]] = []

    def add_gap(cheap: Vertex, dear: Vertex) -> None:
        if _is_below(cheap, dear, COST) and _is_below(dear, cheap, DOWNTIME):
            size = min(max(abs(cheap.figures[COST]), abs(dear.figures[COST])), cost_range)
            heapq.heappush(gaps, (-_depth(cheap, dear) / size, next(order), cheap, dear))

    add_gap(*points)
    while gaps and len(points) < MAX_CORNERS and not (is_long and -gaps[0][0] <= GAP):
        if progress:
            progress(f"{len(points):,} corners of the front", len(points) / max(len(points) + 1, MAX_EXACT_CORNERS))
        _, _, cheap, dear = heapq.heappop(gaps)
        found = Vertex.of(pricer.best((1, _slope(cheap, dear), 0), cheap.optimum))
        line = float(found.weights @ cheap.figures)
        noise = _SAME * float(found.weights @ abs(cheap.figures)) + found.optimum.error_bound
        if line - float(found.weights @ found.figures) > noise:
            points.append(found)
            add_gap(cheap, found)
            add_gap(found, dear)
            is_long = is_long or (len(points) > MAX_EXACT_CORNERS and len(_hull(points)) > MAX_EXACT_CORNERS)
        else:
            bound = max(bound, line - found.floor)
    return Corners(_hull(points), max([bound, *(_depth(cheap, dear) for *_, cheap, dear in gaps)]), not gaps)


def _depth(cheap: Vertex, dear: Vertex) -> float:
    """The most by which the chord lies above both corners' lines of support, between the corners."""
    slope, (left, right) = _slope(cheap, dear), (float(each.figures[DOWNTIME]) for each in (dear, cheap))
    # The most available corner was found with no weight on cost, so its line is upright and bounds no cost.
    lines = [(each.floor, float(each.weights[DOWNTIME])) for each in (cheap, dear) if each.weights[COST]]
    places = [left, right]
    if len(lines) == 2 and lines[0][1] != lines[1][1]:
        places.append(min(max((lines[0][0] - lines[1][0]) / (lines[0][1] - lines[1][1]), left), right))
    chord = float(cheap.figures[COST])
    return max(chord + slope * (right - at) - max(floor - price * at for floor, price in lines) for at in places)


def _is_below(one: Vertex, other: Vertex, figure: int) -> bool:
    return bool(other.figures[figure] - one.figures[figure] > _SAME * abs(other.figures[figure]))


def _hull(points: list[Vertex]) -> list[Vertex]:
    """Without those that are dominated, or lie on the line between two others."""
    hull: list[Vertex] = []
    for point in sorted(points, key=lambda point: point.figures[COST]):
        if hull and not _is_below(point, hull[-1], DOWNTIME):
            continue
        while hull and not _is_below(hull[-1], point, COST):
            hull.pop()
        while len(hull) > 1 and _slope(hull[-1], point) <= _slope(hull[-2], hull[-1]) * (1 + 1e-9):
            hull.pop()
        hull.append(point)
    return hull


def _slope(cheap: Vertex, dear: Vertex) -> float:
    change = dear.figures - cheap.figures
    return float(change[COST] / -change[DOWNTIME])
