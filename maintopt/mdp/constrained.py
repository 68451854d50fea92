"""The best policy within limits, and the front of cost against availability, both by pricing downtime and failures."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.options import EXACT_FINISH_STATES, Progress
from maintopt.errors import NoAnswerError
from maintopt.mdp.bounds import BoundedPolicy, Log, checked
from maintopt.mdp.evaluate import LongRun
from maintopt.mdp.methods import best_effort
from maintopt.mdp.process import DecisionProcess, Limits, Policy, states_that_can_keep_to
from maintopt.numerics.linear import minimise
from maintopt.numerics.sparse import SparseRows

COST, DOWNTIME, FAILURES = range(3)

_KEPT_WITHIN = 1e-9  # of a limit, relatively
_ROUNDING = 1e-15
_MAX_ROUNDS = 500

MAX_EXACT_CORNERS = 100
MAX_CORNERS = 2000
GAP = 1e-3
_SAME = 1e-11  # relatively


class OutOfReachError(NoAnswerError):
    """Not even a blend of policies keeps the limits."""


@dataclass(frozen=True, eq=False)
class Point:
    """A policy that mixes nothing. `figures` are its long-run cost, share of downtime and failure rate."""

    run: LongRun
    figures: Floats
    weights: Floats  # of the figures, at which it is best
    priced: DecisionProcess
    optimum: BoundedPolicy

    @property
    def floor(self) -> float:
        """The weighted sum of figures below which no policy lies."""
        return self.priced.score(self.optimum.valuation.values(self.priced)) - self.optimum.error_bound


def figures_of(run: LongRun) -> Floats:
    process = run.taken.process
    return np.array([run.rate_of(amount) for amount in (process.cost, process.downtime, process.failures)])


class Pricer:
    """Finds policies of the whole process that take only the `allowed` rows."""

    def __init__(self, process: DecisionProcess, log: Log, allowed: Mask | None = None) -> None:
        self.process, self.log = process, log
        self.allowed = np.ones(process.row_count, dtype=bool) if allowed is None else allowed
        self._rows = np.flatnonzero(self.allowed)
        self._offered = process if self.allowed.all() else process.restricted(self._rows)
        # Answers are differences of priced figures, so those need a finer tolerance.
        self.tolerance = log.options.tolerance / (1 if process.state_count <= EXACT_FINISH_STATES else 30)
        self._last: BoundedPolicy | None = None

    def best(self, weights: Sequence[float] | Floats, start: BoundedPolicy | None = None) -> Point:
        """The best policy at these weights of the figures, from `start` or else the last one. Raises NoAnswerError."""
        process = self._offered
        cost = weights[COST] * process.cost + weights[DOWNTIME] * process.downtime
        priced = process.with_cost(cost + weights[FAILURES] * process.failures)
        with self.log.aiming_at(self.tolerance):
            policy = best_effort(priced, self.log, start or self._last)
        self._last = checked(priced, self.log, policy)
        run = LongRun(Policy(self.process, self._rows[self._last.rows]))
        return Point(run, figures_of(run), np.array(weights, dtype=float), priced, self._last)


@dataclass(frozen=True, eq=False)
class Blend:
    """The cheapest shares of time for which to follow some policies, within caps on their figures."""

    allowed: Mask
    caps: dict[int, float]
    points: list[Point]  # all that were met
    shares: Floats
    certificate: Point  # the best policy, without limits, at the prices that the limits put on the figures

    @classmethod
    def of(cls, pricer: Pricer, caps: dict[int, float], points: list[Point]) -> Blend:
        """It adds to `points`. Raises OutOfReachError."""
        if not any(keeps(point.figures, caps, 0) for point in points):
            caps = _attainable(pricer, caps, points)
        return cls(pricer.allowed, caps, points, *_blend(pricer, COST, caps, points))

    @property
    def parts(self) -> list[tuple[float, Point]]:
        return [(share, point) for share, point in zip(self.shares.tolist(), self.points, strict=True) if share > 0]

    @property
    def cost(self) -> float:
        return float(self.shares @ [point.figures[COST] for point in self.points])


@dataclass(frozen=True, eq=False)
class Limited:
    run: LongRun  # where the blend's policies never meet in a state, only one of them
    cost: float
    certificate: Point
    blend: Blend | None = None  # where the limits bind

    @property
    def prices(self) -> Floats:
        return self.certificate.weights

    @property
    def gap(self) -> float:
        """The most by which a policy that keeps the limits can cost less."""
        charge = sum(self.prices[figure] * cap for figure, cap in self.blend.caps.items()) if self.blend else 0.0
        return abs(self.cost - (self.certificate.floor - charge))


def solve_limited(pricer: Pricer, limits: Limits, near: Blend | None = None) -> Limited:
    """The cheapest policy that keeps limits on availability and failure rate, by column generation.

    Long-run figures are linear in how often each row is taken, so the optimum blends at most three unmixed policies
    (Puterman, 2005, 8.9.3). A small linear programme blends those known so far, and prices the limits. It stops when
    the best policy at those prices does not improve the blend. The guarantee is Lagrange's bound: no policy that keeps
    the limits costs less than the least priced cost, less the priced limits. It starts from the prices of `near`, the
    blend of a process with nearly the same options.

    Raises NoAnswerError, naming the best that can be had, if no policy keeps the limits.
    """
    limited = _solve(pricer, limits, near)
    tolerance = pricer.log.options.tolerance
    # The gap is a difference of priced figures, which may be far larger than the cost. They then need more digits.
    while limited.gap > (allowed := tolerance * abs(limited.cost) / 2) and pricer.tolerance > _ROUNDING:
        pricer.tolerance = max(pricer.tolerance * allowed / limited.gap / 10, _ROUNDING)
        finer = _solve(pricer, limits, near)
        if finer.gap > limited.gap / 2:
            return min(limited, finer, key=lambda each: each.gap)
        limited = finer
    return limited


def caps_of(limits: Limits) -> dict[int, float]:
    caps = {} if limits.min_availability is None else {DOWNTIME: 1 - limits.min_availability}
    return caps | ({} if limits.max_failure_rate is None else {FAILURES: limits.max_failure_rate})


def _solve(pricer: Pricer, limits: Limits, near: Blend | None) -> Limited:
    caps, free = caps_of(limits), pricer.best((1, 0, 0))
    if keeps(free.figures, caps):
        return Limited(free.run, free.figures[COST], free)
    if pricer.process.internal_states:
        tolerance, pricer = pricer.tolerance, Pricer(pricer.process, pricer.log, _abandoning_none(pricer.process))
        pricer.tolerance, free = tolerance, pricer.best((1, 0, 0))
    blend = Blend.of(pricer, caps, [free, *(pricer.best(point.weights) for _, point in (near.parts if near else ()))])
    cost, unmixed = blend.cost, cheapest_within(blend.points, blend.caps)
    if unmixed and unmixed.figures[COST] <= cost + _KEPT_WITHIN * abs(cost):
        return Limited(unmixed.run, unmixed.figures[COST], blend.certificate, blend)
    run = LongRun(_mixed(blend.parts))
    figures = figures_of(run)
    if keeps(figures, blend.caps, 100) and figures[COST] <= cost + pricer.log.options.tolerance * abs(cost):
        return Limited(run, figures[COST], blend.certificate, blend)
    largest = max((point for _, point in blend.parts), key=lambda point: abs(point.figures[COST]))
    return Limited(largest.run, cost, blend.certificate, blend)


def _abandoning_none(process: DecisionProcess) -> Mask:
    """The rows that cannot leave a failure unfound for good. Giving up some assets is no way to keep a limit."""
    unseen = process.first_row[process.shown_count : -1]
    lost = states_that_can_keep_to(process, unseen[process.downtime[unseen] > 0])
    risk = np.sign(process.transitions @ (1.0 * lost))
    return np.asarray(risk == process.least(risk)[process.state_of])


def keeps(figures: Floats, caps: dict[int, float], slack: float = 1) -> bool:
    return all(figures[figure] <= cap + slack * (_KEPT_WITHIN * cap + _ROUNDING) for figure, cap in caps.items())


def cheapest_within(points: Iterable[Point | None], caps: dict[int, float]) -> Point | None:
    keeping = (point for point in points if point and keeps(point.figures, caps))
    return min(keeping, key=lambda point: point.figures[COST], default=None)


def _attainable(pricer: Pricer, caps: dict[int, float], points: list[Point]) -> dict[int, float]:
    """Add policies that some blend keeps the limits with. A limit that is missed only by rounding is eased."""
    least = np.zeros(3)
    for figure in caps:
        points.append(pricer.best(np.eye(3)[figure]))
        least[figure] = points[-1].figures[figure]
    if missed := [figure for figure, cap in caps.items() if not keeps(least, {figure: cap})]:
        raise OutOfReachError(" ".join(_out_of_reach(figure, caps[figure], least[figure]) for figure in missed))
    caps = {figure: max(cap, float(least[figure])) for figure, cap in caps.items()}
    if len(caps) == 2 and not any(keeps(point.figures, caps, 0) for point in points):
        shares, _ = _blend(pricer, FAILURES, {DOWNTIME: caps[DOWNTIME]}, points)
        figures = shares @ [point.figures for point in points]
        if not keeps(figures, {FAILURES: caps[FAILURES]}):
            raise OutOfReachError(
                f"No policy keeps both limits. At an availability of {1 - caps[DOWNTIME]:.10g}, the least failure_rate "
                f"is {figures[FAILURES]:.10g}. Ease one of them."
            )
        caps[FAILURES] = max(caps[FAILURES], float(figures[FAILURES]))
    return caps


def _out_of_reach(figure: int, cap: float, least: float) -> str:
    if figure == DOWNTIME:
        return f"No policy has an availability of {1 - cap:.10g}: the highest is {1 - least:.10g}. Lower the limit."
    return f"No policy has a failure_rate as low as {cap:.10g}: the least is {least:.10g}. Raise the limit."


def _blend(pricer: Pricer, goal: int, caps: dict[int, float], points: list[Point]) -> tuple[Floats, Point]:
    """The shares of `points`, to which it adds, that minimise one figure within the caps; and the proof."""
    for _ in range(_MAX_ROUNDS):
        figures = np.array([point.figures for point in points])
        shares, weights = _master(figures, goal, caps)
        best = pricer.best(weights)
        known = float((figures @ weights).min())
        if weights @ best.figures >= known - 1e-12 * float(weights @ np.abs(best.figures)):
            return shares, best
        points.append(best)
    raise NoAnswerError(f"The prices of the limits did not settle in {_MAX_ROUNDS} rounds. Ease them a little.")


def _master(figures: Floats, goal: int, caps: dict[int, float]) -> tuple[Floats, Floats]:
    """The master programme: the best shares of policies with these (policies, 3) figures, and the figures' prices."""
    excess = figures[:, list(caps)] - list(caps.values())
    scales = np.array([cap or float(figures[:, figure].max()) or 1.0 for figure, cap in caps.items()])
    scales = np.maximum(scales, 1e-8 * np.abs(excess).max(axis=0))
    costs = figures[:, goal] - figures[:, goal].min()
    size = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    # A row keeps each cap, and the last one makes the shares add up to 1.
    rows = SparseRows.from_dense(np.vstack([(excess / scales).T, np.ones(len(costs))]))
    lower, upper = np.append(np.full(len(caps), -np.inf), 1), np.append(np.zeros(len(caps)), 1)
    result = minimise(costs / size, rows, lower, upper, tolerance=1e-10)
    if not result.is_optimal:
        raise NoAnswerError(
            "The limits lie so near the best that can be had that rounding hides it. Ease them a little."
        )
    weights = np.eye(3)[goal]
    weights[list(caps)] = np.maximum(-result.duals[:-1], 0) * size / scales
    return np.maximum(result.x, 0) / np.maximum(result.x, 0).sum(), weights


def _mixed(parts: Sequence[tuple[float, Point]]) -> Policy:
    """The policy that takes each row as often as the blend does: in the long run or, failing that, on the way."""
    process = parts[0][1].run.taken.process
    lasting, transient, unvisited = np.zeros((3, process.row_count))
    for share, point in parts:
        run = point.run
        lasting[run.taken.rows] += share * run.rates
        transient[run.taken.rows] += share * run.chain.transient_visits(process.start)
    unvisited[max(parts, key=lambda part: part[0])[1].run.taken.rows] = 1
    for fallback in (transient, unvisited):
        lasting += np.where((np.bincount(process.state_of, lasting) == 0)[process.state_of], fallback, 0)
    shares = lasting / np.bincount(process.state_of, lasting)[process.state_of]
    rows = np.flatnonzero(shares)
    return Policy(process, rows, shares[rows] if len(rows) > process.state_count else None)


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
    """The corners of the trade-off between long-run cost and downtime, by the weighted sums of Aneja and Nair (1979).

    Price downtime at the slope between two known corners. The best policy at that price is a new corner between them,
    or else proves that there is none. Each corner's price also gives a line that no policy lies below, so between two
    corners the front lies in a triangle. A front of up to MAX_EXACT_CORNERS is found whole. On a longer one the search
    stops when no triangle is deeper than GAP times the cost there, and the deepest is the bound. The deepest triangle
    is searched first, starting from the policy at its cheaper corner.
    """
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
        vertex = Vertex.of(pricer.best((1, _slope(cheap, dear), 0), cheap.optimum))
        line = float(vertex.weights @ cheap.figures)
        noise = _SAME * float(vertex.weights @ abs(cheap.figures)) + vertex.optimum.error_bound
        if line - float(vertex.weights @ vertex.figures) > noise:
            points.append(vertex)
            add_gap(cheap, vertex)
            add_gap(vertex, dear)
            is_long = is_long or (len(points) > MAX_EXACT_CORNERS and len(_hull(points)) > MAX_EXACT_CORNERS)
        else:
            bound = max(bound, line - vertex.floor)
    return Corners(_hull(points), max([bound, *(_depth(cheap, dear) for *_, cheap, dear in gaps)]), not gaps)


def _depth(cheap: Vertex, dear: Vertex) -> float:
    """The most by which the chord lies above both corners' lines of support, between the corners."""
    slope, (left, right) = _slope(cheap, dear), (float(each.figures[DOWNTIME]) for each in (dear, cheap))
    # The most available corner was found with no weight on cost, so its line is upright and bounds no cost.
    lines = [(each.floor, float(each.weights[DOWNTIME])) for each in (cheap, dear) if each.weights[COST]]
    downtimes = [left, right]
    if len(lines) == 2 and lines[0][1] != lines[1][1]:
        downtimes.append(min(max((lines[0][0] - lines[1][0]) / (lines[0][1] - lines[1][1]), left), right))
    chord = float(cheap.figures[COST])
    return max(chord + slope * (right - x) - max(floor - price * x for floor, price in lines) for x in downtimes)


def _is_below(one: Vertex, other: Vertex, figure: int) -> bool:
    return bool(other.figures[figure] - one.figures[figure] > _SAME * abs(other.figures[figure]))


def _hull(points: list[Vertex]) -> list[Vertex]:
    """The points, without those that are dominated or lie on the line between two others."""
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
