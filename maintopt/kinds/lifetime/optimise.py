"""The cost of any interval, and the best one within any limits.

Equation: at a local minimum of the cost curve, waiting a moment longer costs just the cost rate (Berg 1980). Every rise
of that slope through 0 is bracketed on a grid of ages taken from the law, so the time unit plays no part. The cheapest
of these minima is compared with never replacing.

Stopping rule: a bracket is cut into 32 or more until it is as narrow as rounding allows. Each cut is an iteration.

Guarantee: the slope is falling, by more than its error, at (1 - tolerance) times the interval, and rising at
(1 + tolerance) times. The error bound covers quadrature, the renewal function, rounding and any saving passed over.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from maintopt.arrays import EPSILON, Floats, Mask, discounted_time
from maintopt.errors import NoAnswerError, option_name
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.strategies import Cycle, Strategy, Timing
from maintopt.records.evidence import Evidence

_NEAR_BEST = 0.02
# A saving below this share of the cost is no reason to plan replacements.
NEGLIGIBLE = 1e-10
_MAX_CUTS = 16
_COMPARING_CUTS = 4
_ROUGH_SAVING = 1e-6  # as `NEGLIGIBLE`, where a renewal function may come from a grid
_CUT = np.linspace(0, 1, 33)
_CLOSING = np.outer([-1, 1], np.geomspace(1e-9, 0.03, 12)).ravel()
# Allowance for rounding in the law's special functions and in the sums.
_ROUNDING = 256 * EPSILON

# Overflow and 0 * inf are expected at the far ends of the age axis, and are dealt with where they arise.
quietly = np.errstate(all="ignore")


@dataclass(frozen=True)
class LongRun:
    """Undiscounted amounts per time unit."""

    planned_rate: float
    failure_rate: float
    downtime_share: float


@dataclass(frozen=True)
class Limit:
    """The cost rate of `curve` is the failure rate, or the share of downtime, and may be at `most` this."""

    name: str
    curve: CostCurve
    most: float


class CostCurve:
    """Cost against interval for one model. An infinite interval means never.

    By the renewal-reward theorem the cost rate is g = (cost of a cycle) / (length of a cycle). With both discounted, g
    is the steady rate that has the same present value, so one formula serves both criteria. Failure modes that cost
    more than the cheapest add the cycles' count of failures, weighted by their surcharges.
    """

    def __init__(self, model: LifetimeModel, cycles: Strategy | None = None) -> None:
        self.model = model
        self.cycles = cycles or model.cycles()
        self._surcharged = model.cycles(model.surcharges) if any(model.surcharges) else None
        self._planned_stop = float(discounted_time(model.preventive_duration, model.discount_rate))
        self._failure_stop = float(discounted_time(model.failure_duration, model.discount_rate))
        self.planned_price = model.preventive_cost + model.downtime_cost_rate * self._planned_stop
        self.failure_price = model.failure_cost + model.downtime_cost_rate * self._failure_stop

    def grid(self) -> Floats:
        own = self.cycles.grid()
        return np.union1d(own, self._surcharged.grid()) if self._surcharged else own

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        model, limits = self.model, []
        free = replace(model, preventive_cost=0.0, failure_cost=0.0, downtime_cost_rate=0.0, surcharges=())
        if model.max_failure_rate is not None:
            failing = CostCurve(replace(free, failure_cost=1.0), self.cycles)
            limits.append(Limit("failure_rate", failing, model.max_failure_rate or -math.ulp(0)))
        if model.min_availability is not None:
            stopping = CostCurve(replace(free, downtime_cost_rate=1.0), self.cycles)
            limits.append(Limit("availability", stopping, 1 - model.min_availability))
        return tuple(limits)

    def allowed(self, intervals: Floats) -> Mask:
        """Which finite intervals keep the limits, to within rounding."""
        keeps = np.ones(len(intervals), dtype=bool)
        for limit in self.limits:
            keeps &= limit.curve.rates(intervals)[0] <= limit.most * (1 + _ROUNDING)
        return keeps

    def allows(self, interval: Timing) -> bool:
        return all(limit.curve.rate(interval)[0] <= limit.most * (1 + _ROUNDING) for limit in self.limits)

    @quietly
    def rates(self, intervals: Floats) -> tuple[Floats, Floats]:
        """The cost rate of each finite interval, and a bound on its error."""
        return self._rates(self.cycles.at(intervals), self._surcharged.at(intervals) if self._surcharged else None)

    @quietly
    def rate(self, interval: Timing) -> tuple[float, float]:
        rates, errors = self._rates(
            self.cycles.one(interval), self._surcharged.one(interval) if self._surcharged else None
        )
        return float(rates[0]), float(errors[0])

    def objective(self, rate: float) -> float:
        """A cost rate as the criterion reports it."""
        return rate / self.model.discount_rate if self.model.discount_rate else rate

    @quietly
    def slopes(self, intervals: Floats) -> tuple[Floats, Floats]:
        """What waiting a moment longer costs per time unit, less the cost rate; and a bound on its error.

        This has the sign of the cost curve's slope. Unlike the slope, it does not fade with survival or discounting.
        """
        rates, rate_errors = self.rates(intervals)
        intensity, intensity_errors = self.cycles.intensity(intervals)
        discount = self.model.discount_rate
        longer_stop, stake = self._failure_stop - self._planned_stop, self._stakes(rates)
        risk = np.where(stake == 0, 0.0, stake * intensity)
        errors = rate_errors * (1 + abs(longer_stop) * intensity) + np.abs(stake) * intensity_errors
        if self._surcharged:
            extra, extra_errors = self._surcharged.intensity(intervals)
            risk, errors = risk + extra, errors + extra_errors + _ROUNDING * extra
        slopes = risk - discount * self.planned_price - rates * (1 - discount * self._planned_stop)
        return slopes, errors + _ROUNDING * np.abs(risk)

    @quietly
    def delay_costs(self, interval: Timing, ages: Floats, delay: Floats) -> Floats:
        """What it costs to put off the replacement of units of these ages, against the rate of this interval."""
        model, rate = self.model, self.rate(interval)[0]
        service = model.discount_rate * self.planned_price + rate * (1 - model.discount_rate * self._planned_stop)
        return model.cycles(model.surcharges).delay_costs(ages, delay, float(self._stakes(rate)), service)

    @quietly
    def long_run(self, interval: Timing) -> LongRun:
        plain = CostCurve(replace(self.model, discount_rate=0.0)) if self.model.discount_rate else self
        cycle = plain.cycles.one(interval)
        downtime = plain._downtime(cycle)
        length = cycle.running + downtime
        return LongRun(*(float((amount / length)[0]) for amount in (cycle.planned, cycle.failures, downtime)))

    @quietly
    def mode_rates(self, interval: Timing) -> dict[str, float]:
        """Each mode's failures per time unit, undiscounted."""
        plain, modes = CostCurve(replace(self.model, discount_rate=0.0)), list(self.model.mode_costs)
        cycle, rates = plain.cycles.one(interval), {}
        for mode in modes:
            own = plain.model.cycles(tuple(float(other == mode) for other in modes)).one(interval)
            rates[mode] = float((own.failures / (cycle.running + plain._downtime(cycle)))[0])
        return rates

    def _stakes(self, rates: Floats | float) -> Floats | float:
        """What a failure costs at these cost rates, less the planned replacement that it spares if it ends a cycle."""
        spared = self.planned_price if self.cycles.failure_ends_cycle else 0.0
        return self.failure_price - spared - rates * (self._failure_stop - self._planned_stop)

    def _downtime(self, cycle: Cycle) -> Floats:
        return self._planned_stop * cycle.planned + _times(self._failure_stop, cycle.failures)

    def _rates(self, cycle: Cycle, surcharged: Cycle | None) -> tuple[Floats, Floats]:
        length = cycle.running + self._downtime(cycle)
        cost = self.planned_price * cycle.planned + _times(self.failure_price, cycle.failures)
        cost_error = _times(self.failure_price, cycle.failures_error)
        if surcharged:
            cost, cost_error = cost + surcharged.failures, cost_error + surcharged.failures_error
        rates = cost / length
        length_error = cycle.running_error + _times(self._failure_stop, cycle.failures_error)
        errors = (cost_error + rates * length_error) / length + _ROUNDING * rates
        return rates, errors


@lru_cache(maxsize=4)
def curve_of(model: LifetimeModel) -> CostCurve:
    """The model's curve, kept so that the parts of an answer share its integrals."""
    return CostCurve(model)


def _times(price: float, counts: Floats) -> Floats:
    """What is free stays free, however often it happens."""
    return price * counts if price else np.zeros_like(counts)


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
    minima = _local_minima(curve, grid, min(max_iterations or _MAX_CUTS, _MAX_CUTS))
    best = min(minima, key=lambda each: each.rate, default=None)
    least = float(np.nanmin([never, *(rates - errors), *(each.rate - each.error for each in minima)]))
    passed_over = max(never - least, 0.0) if math.isfinite(never) else math.inf
    bracketed = best is not None and _is_bracketed(curve, best.interval, tolerance)
    if passed_over <= never * (min(tolerance / 2, NEGLIGIBLE) if bracketed else tolerance / 2) < math.inf:
        iterations = best.iterations if best else 0
        return _within_tolerance(BestInterval(math.inf, never, never_error + passed_over, iterations), tolerance)
    if rates[0] * (1 - NEGLIGIBLE) <= (best.rate if best else least):
        raise NoAnswerError(_ever_sooner(curve))
    if best is None or not bracketed:
        more = f" or a higher {option_name('max_iterations')}" if best and best.iterations == max_iterations else ""
        raise NoAnswerError(
            f"The best interval could not be located to the tolerance of {tolerance:g}. "
            f"Try a larger {option_name('tolerance')}{more}."
        )
    return _within_tolerance(
        BestInterval(best.interval, best.rate, max(best.error, best.rate - least), best.iterations), tolerance
    )


@quietly
def near_best(curve: CostCurve, best: BestInterval) -> tuple[float, float]:
    """The ends of the unbroken run of allowed intervals around the best that cost at most 2% more; maybe infinite."""
    ceiling = best.rate * (1 + _NEAR_BEST)
    never_is_near = curve.rate(math.inf)[0] <= ceiling and curve.allows(math.inf)

    def is_near(intervals: Floats) -> Mask:
        return (curve.rates(intervals)[0] <= ceiling) & curve.allowed(intervals)

    grid = _extended(curve.grid(), lambda stretch: bool(np.all(is_near(stretch) == never_is_near)))
    grid = np.union1d(grid, [best.interval]) if math.isfinite(best.interval) else grid
    dear = np.nonzero(~is_near(grid))[0]
    before, after = dear[grid[dear] < best.interval], dear[grid[dear] > best.interval]
    low, high = 0.0, math.inf
    if before.size:
        last = before[-1]
        low = _crossing(is_near, *grid[last : last + 2])[0] if last + 1 < len(grid) else math.inf
    if after.size:
        high = _crossing(lambda intervals: ~is_near(intervals), *grid[after[0] - 1 : after[0] + 1])[0]
    return low, high


def _extended(grid: Floats, is_settled: Callable[[Floats], bool]) -> Floats:
    """The grid, lengthened by doublings until a whole doubling is settled."""
    for _ in range(60):
        stretch = grid[-1] * (1 + np.linspace(0, 1, 257)[1:])
        grid = np.concatenate([grid, stretch])
        if is_settled(stretch):
            break
    return grid


def _local_minima(curve: CostCurve, grid: Floats, cuts: int = _MAX_CUTS) -> list[BestInterval]:
    """One minimum for each place at which the cost turns from surely falling to surely rising."""
    slopes, errors = curve.slopes(grid)
    sure = np.abs(slopes) > errors
    ages, rising, minima = grid[sure], slopes[sure] > 0, []
    for turn in np.flatnonzero(~rising[:-1] & rising[1:]):
        interval, done = _root(curve, ages[turn : turn + 2], slopes[sure][turn : turn + 2], cuts)
        minima.append(BestInterval(interval, *curve.rate(interval), done))
    return minima


def _root(curve: CostCurve, ends: Floats, slopes: Floats, cuts: int) -> tuple[float, int]:
    """As `_crossing`, for a slope that rises through 0. Further points close in on where its chord does."""
    done = 0
    while done < cuts and (width := ends[1] - ends[0]) > 16 * EPSILON * ends[1]:
        guess = np.nan_to_num(slopes[0] / (slopes[0] - slopes[1]))
        shares = np.sort(np.append(_CUT, np.clip(guess + _CLOSING, _CUT[1] ** 4, 1 - _CUT[1] ** 4)))
        points = ends[0] + width * shares
        values = np.concatenate([slopes[:1], curve.slopes(points[1:-1])[0], slopes[1:]])
        first = int(np.argmax(values > 0))
        ends, slopes, done = points[first - 1 : first + 1], values[first - 1 : first + 1], done + 1
    return float(ends.mean()), done


def _crossing(holds: Callable[[Floats], Mask], low: float, high: float, cuts: int = _MAX_CUTS) -> tuple[float, int]:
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


def _within_tolerance(best: BestInterval, tolerance: float) -> BestInterval:
    if not best.error <= tolerance * best.rate:
        raise NoAnswerError(
            f"The cost is known only to a relative {best.error / best.rate:.1g}, not to the tolerance of "
            f"{tolerance:g}. Try a larger {option_name('tolerance')}."
        )
    return best


def _ever_sooner(curve: CostCurve) -> str:
    start = "There is no best interval: the shorter it is, the lower the cost, "
    if curve.model.preventive_duration:
        return (
            f"{start}because it is cheaper to keep the unit stopped for replacement than to run it. "
            "Give downtime its price with downtime_cost_rate."
        )
    return f"{start}because a planned replacement costs next to nothing. Give its whole cost in preventive_cost."


@quietly
def best_allowed(curve: CostCurve, tolerance: float, max_iterations: int | None = None) -> BestInterval:
    """The best interval that keeps the limits on the failure rate and the availability.

    Those are cost curves themselves, at other prices. The cheapest allowed interval is a local minimum of the cost, a
    point at which a limit is just met, or never. The minima of all these curves join the grid, so that no allowed
    stretch lies between two of its points. At a limit, the error bound adds the limited figure's own error times its
    shadow price, which is minus the ratio of the two slopes. Intervals are never mixed at random.
    """
    if not curve.limits:
        return best_interval(curve, tolerance, max_iterations)
    with suppress(NoAnswerError):  # what stands in the way may lie outside the limits
        if curve.allows((free := best_interval(curve, tolerance, max_iterations)).interval):
            return free
    allows_never = curve.allows(math.inf)
    grid = _extended(curve.grid(), lambda stretch: bool(np.all(curve.allowed(stretch) == allows_never)))
    minima = _local_minima(curve, grid)
    turns = [each.interval for limit in curve.limits for each in _local_minima(limit.curve, grid)]
    grid = np.union1d(grid, [*turns, *(each.interval for each in minima)])
    candidates = [each for each in (*minima, *_edges(curve, grid)) if curve.allows(each.interval)]
    best = min(candidates, key=lambda each: each.rate, default=None)
    if allows_never and (best is None or best.rate >= curve.rate(math.inf)[0] * (1 - NEGLIGIBLE)):
        best = BestInterval(math.inf, *curve.rate(math.inf), 0, limit=curve.limits[0].name)
    if curve.allows(grid[0]) and (best is None or curve.rate(grid[0])[0] < best.rate * (1 - NEGLIGIBLE)):
        raise NoAnswerError(_ever_sooner(curve))
    if best is None:
        raise NoAnswerError(why_out_of_reach(curve, grid))
    return _within_tolerance(best, tolerance)


@quietly
def cheapest_up_to(curve: CostCurve, bound: float) -> float | None:
    """The cheapest interval up to a bound that keeps the limits, or None. An infinite bound admits never.

    It compares costs and not slopes, so it also serves a hazard that jumps, whose best interval is at a jump.
    """
    grid = curve.grid()
    ages = np.append(grid[grid < bound], [bound] * math.isfinite(bound))
    for cut in range(_COMPARING_CUTS):
        costs = np.where(curve.allowed(ages), np.nan_to_num(curve.rates(ages)[0], nan=math.inf), math.inf)
        best = int(np.flatnonzero(costs <= costs.min() * (1 + NEGLIGIBLE))[-1])
        if not (cut or best) and math.isfinite(costs[0]):
            raise NoAnswerError(_ever_sooner(curve))
        interval, cost, (low, *_, high) = ages[best], costs[best], ages[max(best - 1, 0) : best + 2]
        ages = np.union1d(np.linspace(low, high, len(_CUT)), [interval])
    if math.isinf(bound) and curve.allows(math.inf) and curve.rate(math.inf)[0] <= cost * (1 + _ROUGH_SAVING):
        return math.inf
    return float(interval) if math.isfinite(cost) else None


def _edges(curve: CostCurve, grid: Floats) -> Iterator[BestInterval]:
    """The intervals at which a limit is just met."""
    for limit in curve.limits:
        keeps = limit.curve.rates(grid)[0] <= limit.most
        for index in np.flatnonzero(keeps[:-1] != keeps[1:]).tolist():
            yield _edge(curve, limit, grid[index], grid[index + 1], keeps[index + 1])


def _edge(curve: CostCurve, limit: Limit, low: float, high: float, keeps_above: bool) -> BestInterval:
    interval, cuts = _crossing(lambda ages: (limit.curve.rates(ages)[0] <= limit.most) == keeps_above, low, high)
    interval *= 1 + (1e-14 if keeps_above else -1e-14)  # on the allowed side, whatever the rounding
    slope, limit_slope = (each.slopes(np.array([interval]))[0][0] for each in (curve, limit.curve))
    price, (rate, error) = float(abs(slope / limit_slope)), curve.rate(interval)
    if not math.isfinite(price):  # past the last wave of the renewal function, the slopes are rounding
        price = 0.0
    return BestInterval(interval, rate, error + price * limit.curve.rate(interval)[1], cuts, limit.name, price)


def why_out_of_reach(curve: CostCurve, grid: Floats) -> str:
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


def why_never(curve: CostCurve, best: BestInterval | None, evidence: Evidence | None) -> str:
    """Why no planned replacement pays. The evidence is passed in, since models that differ only in it share a curve."""
    model, strategy = curve.model, curve.cycles
    if best and best.limit:
        return "Every interval that would cost less breaks a limit."
    is_failure_dear = model.surcharges or curve.failure_price > curve.planned_price or not strategy.failure_renews
    if evidence and evidence.inconclusive and is_failure_dear and not evidence.fits_poorly:
        return (
            "The records cannot tell whether the hazard rises with age. At their best estimate no planned "
            "replacement pays; more records may change that."
        )
    if not model.distribution.wears_out:
        return "The hazard does not rise with age, so a new unit is no less likely to fail than an old one."
    if not strategy.failure_renews:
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
    if strategy.never_reason:
        return strategy.never_reason
    if not model.distribution.final_hazard:
        return "The hazard rises too little, before it falls again, for a planned replacement to pay at these costs."
    return "The hazard rises too little or too late for a planned replacement to save anything at these costs."
