"""The best interval, within any limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import EPSILON, Floats, Mask
from maintopt.errors import NoAnswerError, option_name
from maintopt.kinds.lifetime.strategies import CostCurve, Limit, quietly

# The best interval.
#
# Equation: at a local minimum of the cost curve, waiting a moment longer costs just the cost rate (`CostCurve.slopes`).
# Every rise of that slope through 0 is bracketed on a ladder of ages taken from the law, so the time unit plays no
# part.
# The cheapest of these minima is compared with never replacing.
#
# Stopping rule: a bracket is cut into 32 until it is as narrow as rounding allows. Each cut is an iteration.
#
# Guarantee: the slope is falling, by more than its error, at (1 - tolerance) times the interval, and rising at
# (1 + tolerance) times. The error bound covers quadrature, the renewal function, rounding and any saving passed over.
#
# Source: Barlow and Proschan (1965), chapter 4, for the three strategies; Berg (1980) for the marginal cost.


NEAR_BEST = 0.02
# A saving below this share of the cost is no reason to plan replacements.
NEGLIGIBLE = 1e-10
_MAX_CUTS = 16
_CUT = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class BestInterval:
    """`interval` is infinite for never. `rate` and `error` are cost rates."""

    interval: float
    rate: float
    error: float
    iterations: int
    limit: str | None = None  # the one that rules out a cheaper interval
    price: float = 0.0  # the cost of tightening it by 1


@quietly
def best_interval(curve: CostCurve, tolerance: float, max_iterations: int | None = None) -> BestInterval:
    never, never_error = curve.rate(math.inf)
    grid = curve.grid()
    rates, errors = curve.rates(grid)
    minima = local_minima(curve, grid, min(max_iterations or _MAX_CUTS, _MAX_CUTS))
    best = min(minima, key=lambda found: found.rate, default=None)
    least = float(np.nanmin([never, *(rates - errors), *(found.rate - found.error for found in minima)]))
    passed_over = max(never - least, 0.0) if math.isfinite(never) else math.inf
    bracketed = best is not None and _is_bracketed(curve, best.interval, tolerance)
    if passed_over <= never * (min(tolerance / 2, NEGLIGIBLE) if bracketed else tolerance / 2) < math.inf:
        iterations = best.iterations if best else 0
        return within_tolerance(BestInterval(math.inf, never, never_error + passed_over, iterations), tolerance)
    if rates[0] * (1 - NEGLIGIBLE) <= (best.rate if best else least):
        raise NoAnswerError(ever_sooner(curve))
    if best is None or not bracketed:
        more = f" or a higher {option_name('max_iterations')}" if best and best.iterations == max_iterations else ""
        raise NoAnswerError(
            f"The best interval could not be located to the tolerance of {tolerance:g}. "
            f"Try a larger {option_name('tolerance')}{more}."
        )
    return within_tolerance(
        BestInterval(best.interval, best.rate, max(best.error, best.rate - least), best.iterations), tolerance
    )


@quietly
def near_best(curve: CostCurve, best: BestInterval) -> tuple[float, float]:
    """The ends of the unbroken run of allowed intervals around the best that cost at most 2% more; maybe infinite."""
    ceiling = best.rate * (1 + NEAR_BEST)
    never_is_near = curve.rate(math.inf)[0] <= ceiling and curve.allows(math.inf)

    def is_near(intervals: Floats) -> Mask:
        return (curve.rates(intervals)[0] <= ceiling) & curve.allowed(intervals)

    grid = extended(curve.grid(), lambda stretch: bool(np.all(is_near(stretch) == never_is_near)))
    grid = np.union1d(grid, [best.interval]) if math.isfinite(best.interval) else grid
    dear = np.nonzero(~is_near(grid))[0]
    before, after = dear[grid[dear] < best.interval], dear[grid[dear] > best.interval]
    low, high = 0.0, math.inf
    if before.size:
        last = before[-1]
        low = crossing(is_near, *grid[last : last + 2])[0] if last + 1 < len(grid) else math.inf
    if after.size:
        high = crossing(lambda intervals: ~is_near(intervals), *grid[after[0] - 1 : after[0] + 1])[0]
    return low, high


def extended(grid: Floats, is_settled: Callable[[Floats], bool]) -> Floats:
    """The ladder, lengthened by doublings until a whole doubling is settled."""
    for _ in range(60):
        stretch = grid[-1] * (1 + np.linspace(0, 1, 257)[1:])
        grid = np.concatenate([grid, stretch])
        if is_settled(stretch):
            break
    return grid


def local_minima(curve: CostCurve, grid: Floats, cuts: int = _MAX_CUTS) -> list[BestInterval]:
    return [_local_minimum(curve, low, high, cuts) for low, high in _brackets(curve, grid)]


def _brackets(curve: CostCurve, grid: Floats) -> list[tuple[float, float]]:
    """Pairs of intervals between which the cost turns from surely falling to surely rising."""
    slopes, errors = curve.slopes(grid)
    sure = np.abs(slopes) > errors
    ages, rising = grid[sure], slopes[sure] > 0
    return [(ages[turn], ages[turn + 1]) for turn in np.nonzero(~rising[:-1] & rising[1:])[0]]


def _local_minimum(curve: CostCurve, low: float, high: float, cuts: int) -> BestInterval:
    interval, iterations = crossing(lambda intervals: curve.slopes(intervals)[0] > 0, low, high, cuts)
    return BestInterval(interval, *curve.rate(interval), iterations)


def crossing(holds: Callable[[Floats], Mask], low: float, high: float, cuts: int = _MAX_CUTS) -> tuple[float, int]:
    """Where a condition that is false at `low` and true at `high` first turns true, and the cuts that it took."""
    done = 0
    while done < cuts and high - low > 4 * EPSILON * high:
        points = low + (high - low) * _CUT
        first = int(np.argmax(np.append(holds(points[1:-1]), True)))
        low, high, done = points[first], points[first + 1], done + 1
    return float(low + high) / 2, done


def _is_bracketed(curve: CostCurve, interval: float, tolerance: float) -> bool:
    slopes, errors = curve.slopes(interval * (1 + min(tolerance, 1e-3) * np.array([-1, 1])))
    return bool(slopes[0] < -errors[0] and slopes[1] > errors[1])


def within_tolerance(best: BestInterval, tolerance: float) -> BestInterval:
    if not best.error <= tolerance * best.rate:
        raise NoAnswerError(
            f"The cost is known only to a relative {best.error / best.rate:.1g}, not to the tolerance of "
            f"{tolerance:g}. Try a larger {option_name('tolerance')}."
        )
    return best


def ever_sooner(curve: CostCurve) -> str:
    start = "There is no best interval: the shorter it is, the lower the cost, "
    if curve.model.preventive_duration:
        return (
            f"{start}because it is cheaper to keep the unit stopped for replacement than to run it. "
            "Give downtime its price with downtime_cost_rate."
        )
    return f"{start}because a planned replacement costs next to nothing. Give its whole cost in preventive_cost."


# The best interval that keeps limits on the failure rate and the availability.
#
# Equation: the failure rate and the share of downtime are cost curves themselves, at other prices. The cheapest allowed
# interval is a local minimum of the cost, or a point at which a limit is just met, or never. All turning points of the
# limited figures and all minima of the cost are added to the ladder, so that no allowed stretch lies between two rungs.
#
# Stopping rule and guarantee: as in `search`. At a limit, the error bound adds the limited figure's own error times its
# shadow price, which is minus the ratio of the two slopes. Intervals are never mixed at random.


@quietly
def best_allowed(curve: CostCurve, tolerance: float, max_iterations: int | None = None) -> BestInterval:
    if not curve.limits:
        return best_interval(curve, tolerance, max_iterations)
    with suppress(NoAnswerError):  # what stands in the way may lie outside the limits
        if curve.allows((free := best_interval(curve, tolerance, max_iterations)).interval):
            return free
    allows_never = curve.allows(math.inf)
    grid = extended(curve.grid(), lambda stretch: bool(np.all(curve.allowed(stretch) == allows_never)))
    minima = local_minima(curve, grid)
    turns = [found.interval for limit in curve.limits for found in local_minima(limit.curve, grid)]
    grid = np.union1d(grid, [*turns, *(found.interval for found in minima)])
    candidates = [found for found in (*minima, *_edges(curve, grid)) if curve.allows(found.interval)]
    best = min(candidates, key=lambda found: found.rate, default=None)
    if allows_never and (best is None or best.rate >= curve.rate(math.inf)[0] * (1 - NEGLIGIBLE)):
        best = BestInterval(math.inf, *curve.rate(math.inf), 0, limit=curve.limits[0].name)
    if curve.allows(grid[0]) and (best is None or curve.rate(grid[0])[0] < best.rate * (1 - NEGLIGIBLE)):
        raise NoAnswerError(ever_sooner(curve))
    if best is None:
        raise NoAnswerError(_out_of_reach(curve, grid))
    return within_tolerance(best, tolerance)


def _edges(curve: CostCurve, grid: Floats) -> Iterator[BestInterval]:
    for limit in curve.limits:
        keeps = limit.curve.rates(grid)[0] <= limit.most
        for rung in np.flatnonzero(keeps[:-1] != keeps[1:]).tolist():
            yield _edge(curve, limit, grid[rung], grid[rung + 1], keeps[rung + 1])


def _edge(curve: CostCurve, limit: Limit, low: float, high: float, keeps_above: bool) -> BestInterval:
    interval, cuts = crossing(lambda at: (limit.curve.rates(at)[0] <= limit.most) == keeps_above, low, high)
    interval *= 1 + (1e-14 if keeps_above else -1e-14)  # on the allowed side, whatever the rounding
    slope, limit_slope = (each.slopes(np.array([interval]))[0][0] for each in (curve, limit.curve))
    price, (rate, error) = float(abs(slope / limit_slope)), curve.rate(interval)
    if not math.isfinite(price):  # past the last wave of the renewal function, the slopes are rounding
        price = 0.0
    return BestInterval(interval, rate, error + price * limit.curve.rate(interval)[1], cuts, limit.name, price)


def _out_of_reach(curve: CostCurve, grid: Floats) -> str:
    for limit in curve.limits:
        least = float(np.nanmin([*limit.curve.rates(grid)[0], limit.curve.rate(math.inf)[0]]))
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
    availability = 1 - float(curve.limits[-1].curve.rates(grid[alone.allowed(grid)])[0].min(initial=1))
    return (
        "No interval keeps both limits, though either can be kept alone. Within the limit on the failure rate, "
        f"the availability reaches about {availability:.4g}. Loosen one of them."
    )


# Why no planned replacement pays.


def why_never(curve: CostCurve) -> str:
    model, evidence = curve.model, curve.model.evidence
    if evidence and evidence.fits_poorly:
        return "Under the fitted law no planned replacement pays, but that law does not match the records."
    if (
        evidence
        and evidence.inconclusive
        and (model.surcharges or curve.failure_price > curve.planned_price or model.strategy == "minimal-repair")
    ):
        return (
            "The records cannot tell whether the hazard rises with age. At their best estimate no planned "
            "replacement pays; more records may change that."
        )
    if not model.distribution.wears_out:
        return "The hazard does not rise with age, so a new unit is no less likely to fail than an old one."
    if model.strategy == "minimal-repair":
        if not (model.failure_cost or model.surcharges):
            return "A failure costs nothing."
        if not (model.distribution.final_hazard or model.discount_rate):
            return (
                f"A {model.distribution.name} hazard falls toward 0 at great ages, so a unit that is only ever mended "
                "ends up costing nothing. Few real units do: check the law, or discount the costs."
            )
    elif curve.failure_price + max(model.surcharges, default=0) <= curve.planned_price:
        downtime = ", downtime included" if model.downtime_cost_rate else ""
        return f"A failure costs no more than a planned replacement{downtime}."
    if model.strategy == "block":
        return (
            "At these costs, the calendar throws away more good life than the failures that it prevents are worth. "
            "`strategy: age` may still pay."
        )
    if not model.distribution.final_hazard:
        return "The hazard rises too little, before it falls again, for a planned replacement to pay at these costs."
    return "The hazard rises too little or too late for a planned replacement to save anything at these costs."
