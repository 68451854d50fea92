"""The cheapest policy that keeps limits on availability and failure rate, by column generation.

Long-run figures are linear in how often each row is taken, so the optimum blends at most three unmixed policies
(Puterman, 2005, 8.9.3). A small linear programme blends those known so far, and prices the limits. It stops when the
best policy at those prices does not improve the blend. The guarantee is Lagrange's bound: no policy that keeps the
limits costs less than the least priced cost, less the priced limits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import NoAnswerError
from maintopt.mdp.model import Limits
from maintopt.mdp.process import Policy
from maintopt.mdp.solvers.long_run import LongRun
from maintopt.mdp.solvers.priced import COST, DOWNTIME, FAILURES, Point, Pricer, figures_of
from maintopt.numerics.linear_programme import minimise
from maintopt.numerics.sparse import SparseRows

_KEPT_WITHIN = 1e-9  # of a limit, relatively
_ROUNDING = 1e-15
_MAX_ROUNDS = 500


class CannotMixError(NoAnswerError):
    """The best blend is of policies that no single rule by state can combine."""


@dataclass(frozen=True, eq=False)
class Limited:
    run: LongRun
    cost: float
    certificate: Point  # the best policy, without limits, at the prices that the limits put on the figures
    charge: float  # the priced limits; no policy that keeps them costs less than certificate.floor - charge
    unmixed: Point | None

    @property
    def prices(self) -> Floats:
        return self.certificate.weights

    @property
    def gap(self) -> float:
        """The most by which a policy that keeps the limits can cost less."""
        return abs(self.cost - (self.certificate.floor - self.charge))


def solve_limited(pricer: Pricer, limits: Limits) -> Limited:
    """Raises NoAnswerError, naming the best that can be had, if no policy keeps the limits."""
    limited = _solve(pricer, limits)
    # The gap is a difference of priced figures, which may be far larger than the cost. They then need more digits.
    while (
        limited.gap > (allowed := pricer.log.options.tolerance * abs(limited.cost) / 2) and pricer.tolerance > _ROUNDING
    ):
        pricer.tolerance = max(pricer.tolerance * allowed / limited.gap / 10, _ROUNDING)
        finer = _solve(pricer, limits)
        if finer.gap > limited.gap / 2:
            return min(limited, finer, key=lambda each: each.gap)
        limited = finer
    return limited


def _solve(pricer: Pricer, limits: Limits) -> Limited:
    caps = {} if limits.min_availability is None else {DOWNTIME: 1 - limits.min_availability}
    caps |= {} if limits.max_failure_rate is None else {FAILURES: limits.max_failure_rate}
    points = [pricer.best((1, 0, 0))]
    if _keeps(points[0].figures, caps):
        return Limited(points[0].run, points[0].figures[COST], points[0], 0.0, None)
    caps = _attainable(pricer, caps, points)
    shares, certificate = _blend(pricer, COST, caps, points)
    cost = float(shares @ [point.figures[COST] for point in points])
    keeping = [point for point in points if _keeps(point.figures, caps)]
    unmixed = min(keeping, key=lambda point: point.figures[COST], default=None)
    charge = sum(certificate.weights[figure] * cap for figure, cap in caps.items())
    if unmixed and unmixed.figures[COST] <= cost + _KEPT_WITHIN * abs(cost):
        return Limited(unmixed.run, unmixed.figures[COST], certificate, charge, None)
    run = LongRun(_mixed([(share, point) for share, point in zip(shares, points, strict=True) if share > 0]))
    figures = figures_of(run)
    if not _keeps(figures, caps, 100) or figures[COST] > cost + pricer.log.options.tolerance * abs(cost):
        raise CannotMixError(_cannot_mix(pricer, cost, unmixed))
    return Limited(run, figures[COST], certificate, charge, unmixed)


def _keeps(figures: Floats, caps: dict[int, float], slack: float = 1) -> bool:
    return all(figures[figure] <= cap + slack * (_KEPT_WITHIN * cap + _ROUNDING) for figure, cap in caps.items())


def _attainable(pricer: Pricer, caps: dict[int, float], points: list[Point]) -> dict[int, float]:
    """Add policies that some blend keeps the limits with. A limit that is missed only by rounding is eased."""
    least = np.zeros(3)
    for figure in caps:
        points.append(pricer.best(np.eye(3)[figure]))
        least[figure] = points[-1].figures[figure]
    if missed := [figure for figure, cap in caps.items() if not _keeps(least, {figure: cap})]:
        raise NoAnswerError(" ".join(_out_of_reach(figure, caps[figure], least[figure]) for figure in missed))
    caps = {figure: max(cap, float(least[figure])) for figure, cap in caps.items()}
    if len(caps) == 2 and not any(_keeps(point.figures, caps, 0) for point in points):
        shares, _ = _blend(pricer, FAILURES, {DOWNTIME: caps[DOWNTIME]}, points)
        figures = shares @ [point.figures for point in points]
        if not _keeps(figures, {FAILURES: caps[FAILURES]}):
            raise NoAnswerError(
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
        found = pricer.best(weights)
        known = float((figures @ weights).min())
        if weights @ found.figures >= known - 1e-12 * float(weights @ np.abs(found.figures)):
            return shares, found
        points.append(found)
    raise NoAnswerError(f"The prices of the limits did not settle in {_MAX_ROUNDS} rounds. Ease them a little.")


def _master(figures: Floats, goal: int, caps: dict[int, float]) -> tuple[Floats, Floats]:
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


def _cannot_mix(pricer: Pricer, cost: float, unmixed: Point | None) -> str:
    terms = pricer.process.criterion.in_goal_terms
    message = (
        f"The best way to keep the limits, at {terms(cost):.7g}, is to run some assets by one policy and the others by "
        "another that never visits the same states. No single rule by state does that."
    )
    if unmixed is None:
        return f"{message} `maintopt pareto` lists the policies."
    return (
        f"{message} The best unmixed policy found that keeps them gives {terms(unmixed.figures[COST]):.7g} at an "
        f"availability of {1 - unmixed.figures[DOWNTIME]:.10g}. Tighten the limits to its figures to see it."
    )
