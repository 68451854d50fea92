"""The best interval.

Equation: at a local minimum of the cost curve, waiting a moment longer costs just the cost rate (`CostCurve.slopes`).
Every rise of that slope through 0 is bracketed on a ladder of ages taken from the law, so the time unit plays no part.
The cheapest of these minima is compared with never replacing.

Stopping rule: a bracket is cut into 32 until it is as narrow as rounding allows. Each cut is an iteration.

Guarantee: the slope is falling, by more than its error, at (1 - tolerance) times the interval, and rising at
(1 + tolerance) times. The error bound covers quadrature, the renewal function, rounding and any saving passed over.

Source: Barlow and Proschan (1965), chapter 4, for the three strategies; Berg (1980) for the marginal cost.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats, Mask
from maintopt.errors import NoAnswerError
from maintopt.kinds.lifetime.solver.costs import CostCurve, quietly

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
    ladder = curve.ladder()
    rates, errors = curve.rates(ladder)
    minima = local_minima(curve, ladder, min(max_iterations or _MAX_CUTS, _MAX_CUTS))
    best = min(minima, key=lambda found: found.rate, default=None)
    least = float(np.nanmin([never, *(rates - errors), *(found.rate - found.error for found in minima)]))
    passed_over = max(never - least, 0.0) if math.isfinite(never) else math.inf
    pinned = best is not None and _is_pinned(curve, best.interval, tolerance)
    if passed_over <= never * (min(tolerance / 2, NEGLIGIBLE) if pinned else tolerance / 2) < math.inf:
        iterations = best.iterations if best else 0
        return within_tolerance(BestInterval(math.inf, never, never_error + passed_over, iterations), tolerance)
    if rates[0] * (1 - NEGLIGIBLE) <= (best.rate if best else least):
        raise NoAnswerError(ever_sooner(curve))
    if best is None or not pinned:
        more = " or a higher --max-iterations" if best and best.iterations == max_iterations else ""
        raise NoAnswerError(
            f"The best interval could not be located to the tolerance of {tolerance:g}. Try a larger --tolerance{more}."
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

    ladder = extended(curve.ladder(), lambda stretch: bool(np.all(is_near(stretch) == never_is_near)))
    ladder = np.union1d(ladder, [best.interval]) if math.isfinite(best.interval) else ladder
    dear = np.nonzero(~is_near(ladder))[0]
    before, after = dear[ladder[dear] < best.interval], dear[ladder[dear] > best.interval]
    low, high = 0.0, math.inf
    if before.size:
        last = before[-1]
        low = crossing(is_near, *ladder[last : last + 2])[0] if last + 1 < len(ladder) else math.inf
    if after.size:
        high = crossing(lambda intervals: ~is_near(intervals), *ladder[after[0] - 1 : after[0] + 1])[0]
    return low, high


def extended(ladder: Floats, is_settled: Callable[[Floats], bool]) -> Floats:
    """The ladder, lengthened by doublings until a whole doubling is settled."""
    for _ in range(60):
        stretch = ladder[-1] * (1 + np.linspace(0, 1, 257)[1:])
        ladder = np.concatenate([ladder, stretch])
        if is_settled(stretch):
            break
    return ladder


def local_minima(curve: CostCurve, ladder: Floats, cuts: int = _MAX_CUTS) -> list[BestInterval]:
    return [_local_minimum(curve, low, high, cuts) for low, high in _brackets(curve, ladder)]


def _brackets(curve: CostCurve, ladder: Floats) -> list[tuple[float, float]]:
    """Pairs of intervals between which the cost turns from surely falling to surely rising."""
    slopes, errors = curve.slopes(ladder)
    sure = np.abs(slopes) > errors
    ages, rising = ladder[sure], slopes[sure] > 0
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


def _is_pinned(curve: CostCurve, interval: float, tolerance: float) -> bool:
    slopes, errors = curve.slopes(interval * (1 + min(tolerance, 1e-3) * np.array([-1, 1])))
    return bool(slopes[0] < -errors[0] and slopes[1] > errors[1])


def within_tolerance(best: BestInterval, tolerance: float) -> BestInterval:
    if not best.error <= tolerance * best.rate:
        raise NoAnswerError(
            f"The cost is known only to a relative {best.error / best.rate:.1g}, not to the tolerance of "
            f"{tolerance:g}. Try a larger --tolerance."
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
