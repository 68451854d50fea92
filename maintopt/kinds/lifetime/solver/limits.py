"""The best interval that keeps limits on the failure rate and the availability.

Equation: the failure rate and the share of downtime are cost curves themselves, at other prices. The cheapest allowed
interval is a local minimum of the cost, or a point at which a limit is just met, or never. All turning points of the
limited figures and all minima of the cost are added to the ladder, so that no allowed stretch lies between two rungs.

Stopping rule and guarantee: as in `search`. At a limit, the error bound adds the limited figure's own error times its
shadow price, which is minus the ratio of the two slopes. Intervals are never mixed at random.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import NoAnswerError
from maintopt.kinds.lifetime.solver.costs import CostCurve, Limit, quietly
from maintopt.kinds.lifetime.solver.search import (
    NEGLIGIBLE,
    BestInterval,
    best_interval,
    crossing,
    ever_sooner,
    extended,
    local_minima,
    within_tolerance,
)


@quietly
def best_allowed(curve: CostCurve, tolerance: float, max_iterations: int | None = None) -> BestInterval:
    if not curve.limits:
        return best_interval(curve, tolerance, max_iterations)
    with suppress(NoAnswerError):  # what stands in the way may lie outside the limits
        if curve.allows((free := best_interval(curve, tolerance, max_iterations)).interval):
            return free
    allows_never = curve.allows(math.inf)
    ladder = extended(curve.ladder(), lambda stretch: bool(np.all(curve.allowed(stretch) == allows_never)))
    minima = local_minima(curve, ladder)
    turns = [found.interval for limit in curve.limits for found in local_minima(limit.curve, ladder)]
    ladder = np.union1d(ladder, [*turns, *(found.interval for found in minima)])
    candidates = [found for found in (*minima, *_edges(curve, ladder)) if curve.allows(found.interval)]
    best = min(candidates, key=lambda found: found.rate, default=None)
    if allows_never and (best is None or best.rate >= curve.rate(math.inf)[0] * (1 - NEGLIGIBLE)):
        best = BestInterval(math.inf, *curve.rate(math.inf), 0, limit=curve.limits[0].name)
    if curve.allows(ladder[0]) and (best is None or curve.rate(ladder[0])[0] < best.rate * (1 - NEGLIGIBLE)):
        raise NoAnswerError(ever_sooner(curve))
    if best is None:
        raise NoAnswerError(_out_of_reach(curve, ladder))
    return within_tolerance(best, tolerance)


def _edges(curve: CostCurve, ladder: Floats) -> Iterator[BestInterval]:
    for limit in curve.limits:
        keeps = limit.curve.rates(ladder)[0] <= limit.most
        for rung in np.flatnonzero(keeps[:-1] != keeps[1:]).tolist():
            yield _edge(curve, limit, ladder[rung], ladder[rung + 1], keeps[rung + 1])


def _edge(curve: CostCurve, limit: Limit, low: float, high: float, keeps_above: bool) -> BestInterval:
    interval, cuts = crossing(lambda at: (limit.curve.rates(at)[0] <= limit.most) == keeps_above, low, high)
    interval *= 1 + (1e-14 if keeps_above else -1e-14)  # on the allowed side, whatever the rounding
    slope, limit_slope = (each.slopes(np.array([interval]))[0][0] for each in (curve, limit.curve))
    price, (rate, error) = float(abs(slope / limit_slope)), curve.rate(interval)
    if not math.isfinite(price):  # past the last wave of the renewal function, the slopes are rounding
        price = 0.0
    return BestInterval(interval, rate, error + price * limit.curve.rate(interval)[1], cuts, limit.name, price)


def _out_of_reach(curve: CostCurve, ladder: Floats) -> str:
    for limit in curve.limits:
        least = float(np.nanmin([*limit.curve.rates(ladder)[0], limit.curve.rate(math.inf)[0]]))
        if least > limit.most and limit.name == "availability":
            return (
                f"No interval keeps the limit on availability, {1 - limit.most:.6g}: the most that can be had is "
                f"{1 - least:.6g}. Lower the limit, or shorten the stops."
            )
        if least > limit.most:
            reach = f"the least that can be had is {least:.6g}" if limit.most > 0 else "some units always fail"
            return (
                f"No interval keeps the limit on the failure rate, {max(limit.most, 0):.6g}: {reach}. Raise the limit."
            )
    alone = CostCurve(replace(curve.model, min_availability=None))
    availability = 1 - float(curve.limits[-1].curve.rates(ladder[alone.allowed(ladder)])[0].min(initial=1))
    return (
        "No interval keeps both limits, though either can be kept alone. Within the limit on the failure rate, "
        f"the availability reaches about {availability:.4g}. Loosen one of them."
    )
