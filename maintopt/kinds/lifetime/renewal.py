"""The integrals that cycles are made of: for one law with error bounds, and for many laws on a grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from maintopt.arrays import EPSILON, Floats, Ints
from maintopt.numerics.distributions import Competing, Distribution, cumulative_hazards, gauss_rule

_MIN_AGE, _MAX_AGE = 1e-290, 1e290
_DEGREE = 20
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_CHECKS = -np.cos(np.pi * np.array([0.5, 4.5, 9.5, 15.5, 19.5]) / _DEGREE)
_TARGET = 1e-13
_MAX_TRIALS = 600
# Cumulative hazards at which a convolution is cut into cells. The law has no mass to speak of outside them.
_CUT_HAZARDS = np.concatenate([np.exp([-39, -30, -22, -15, -10, -6, -3.5, -2, -1]), [0.8, 1.6, 3, 6, 11, 18, 27, 39]])
_CUT_SHARES = np.exp(-np.array([0, 0.7, 2, 4, 8, 14, 22, 32])) / 2
PLANNED, RUNNING, FAILURES = range(3)  # rows of an `AgeGrid`; each further priced mode has one more
_STRIDES = (1, 2, 4)
_ALIASING = 1e-12
_CELL_RATIO = 1.3

# For each of many laws, the modes whose failures are counted apart.
Modes: TypeAlias = Sequence[Sequence[Distribution]]


def discounted_times(times: Floats, discounts: Floats) -> Floats:
    """`discounted_time` at many discount rates."""
    return np.where(discounts > 0, -np.expm1(-discounts * times) / discounts, times)


def age_grid(distribution: Distribution, top: float) -> Floats:
    """Rising ages from next to 0 up to `top`. No step doubles the age, or adds a third to a hazard that counts."""
    by_hazard = distribution.landmarks(np.exp(np.arange(-40, 70, 0.25)))
    top = min(top, _MAX_AGE)
    bottom = max(min(float(by_hazard[0]), top) * 1e-18, _MIN_AGE)
    doubling = np.geomspace(bottom, top, int(np.log2(top) - np.log2(bottom)) + 2)
    return np.sort(np.concatenate([doubling, by_hazard[(by_hazard > bottom) & (by_hazard < top)]]))


class RunningIntegral:
    """The integral from 0 to any age of a function that is negligible past the grid's top.

    Each cell takes a 20-point Gauss rule. Its distance from the 10-point rule, which is far less exact, stands for
    the error.
    """

    def __init__(self, integrand: Callable[[Floats], Floats], grid: Floats) -> None:
        self._integrand, self._grid = integrand, grid
        self._edges = np.concatenate([[0.0], grid])
        fine = self._cells(self._edges[:-1], grid, 20)
        coarse = self._cells(self._edges[:-1], grid, 10)
        self._totals = np.concatenate([[0.0], np.cumsum(fine)])
        self._errors = np.cumsum(np.abs(fine - coarse))

    def up_to(self, ages: Floats) -> tuple[Floats, Floats]:
        """The integrals and their errors."""
        if ages is self._grid:
            return self._totals[1:], self._errors
        ends = np.minimum(ages, self._edges[-1])
        cell = np.maximum(np.searchsorted(self._edges, ends) - 1, 0)
        return self._totals[cell] + self._cells(self._edges[cell], ends, 20), self._errors[cell]

    def _cells(self, starts: Floats, ends: Floats, count: int) -> Floats:
        nodes, weights = gauss_rule(count)
        widths = ends - starts
        return widths * (self._integrand(starts[:, None] + widths[:, None] * nodes) @ weights)


@dataclass(frozen=True)
class RenewalFunction:
    """M(t): the expected number of failures by time t, when each failed unit is replaced by a new one.

    Equation: M(t) = F(t) + the integral of M(t - u) dF(u) over [0, t] (Feller 1971, chapter XI). The repeat failures
    M - F are a Chebyshev series in log t on each panel, found by collocation (Brunner 2004), one panel after another.
    Log time takes care of a density that is singular at 0 and of a long tail alike. Panel i spans `log_edges[i:i + 2]`.
    Before the first, repeat failures are too rare to count.

    Stopping rule: a panel is narrowed until its last coefficients are at the level of rounding.

    Guarantee: the error obeys the same equation with the residual in place of F, so it is at most the largest residual
    so far times 1 + M(t). The residual is sampled between the collocation points, with a finer quadrature.
    """

    distribution: Distribution
    log_edges: Floats
    series: Floats
    residuals: Floats

    @property
    def reach(self) -> float:
        return math.exp(self.log_edges[-1])

    @property
    def long_run_slope(self) -> float:
        return 1 / self.distribution.mean

    def first_failures(self, times: Floats) -> Floats:
        return self.distribution.failure_probability(times)

    def first_density(self, times: Floats) -> Floats:
        return np.exp(self.distribution.log_density(times))

    def count(self, times: Floats) -> Floats:
        """M(t). Past the last panel it goes on at its long-run slope."""
        within = np.minimum(times, self.reach)
        repeats = self.sum_series(self.series, within)
        return self.first_failures(within) + repeats + (times - within) * self.long_run_slope

    def count_error(self, times: Floats) -> Floats:
        within = np.minimum(times, self.reach)
        counts = self.count(within)
        residuals = np.minimum(np.maximum.accumulate(self.residuals)[self.panel_of(within)], counts)
        early = np.log(within) <= self.log_edges[0]
        return np.where(early, 2 * counts**2, residuals * (1 + counts)) + np.where(times > within, self.swing, 0.0)

    def density(self, times: Floats) -> tuple[Floats, Floats]:
        """The slope of M, and its error: Markov's inequality applied to the last terms of the series."""
        stretch = 2 / np.diff(self.log_edges)[self.panel_of(times)] / times
        slopes = self.first_density(times) + stretch * self.sum_series(self._slope_series, times)
        errors = stretch * _DEGREE**2 * np.abs(self.series[-2:]).sum(axis=0)[self.panel_of(times)]
        past = times > self.reach
        return np.where(past, self.long_run_slope, slopes), np.where(past, np.inf, errors)

    @cached_property
    def swing(self) -> float:
        """How far M(t) - t / mean can still move: each later value is an average over one longest life before."""
        start = self.reach - float(self.distribution.age_at(_CUT_HAZARDS[-1]))
        if start <= 0:
            return math.inf
        times = np.linspace(start, self.reach, 400)
        return float(np.ptp(self.count(times) - times * self.long_run_slope))

    @cached_property
    def _slope_series(self) -> Floats:
        return chebyshev.chebder(self.series)

    def panel_of(self, times: Floats) -> Ints:
        return np.searchsorted(self.log_edges[1:-1], np.log(times))

    def sum_series(self, series: Floats, times: Floats) -> Floats:
        total = np.zeros_like(times)
        late = np.log(times) > self.log_edges[0]
        if late.any():
            panel = self.panel_of(times[late])
            place = _place(times[late], self.log_edges[panel], self.log_edges[panel + 1])
            total[late] = chebyshev.chebval(place, series[:, panel], tensor=False)
        return total


@lru_cache(maxsize=16)
def renewal_function(distribution: Distribution, horizon: float) -> RenewalFunction:
    """M up to `horizon`, or until it has settled on its asymptote or the work allowed is spent."""
    first, second = np.log(np.clip(distribution.age_at(np.array([_TARGET / 10, 1e-9])), _MIN_AGE, _MAX_AGE))
    width = max(float(second - first), 1e-6)
    known = RenewalFunction(distribution, np.array([first]), np.zeros((_DEGREE + 1, 0)), np.zeros(0))
    cuts = _cell_cuts(distribution)
    for _ in range(_MAX_TRIALS):
        extended, roughness = _add_panel(known, width, cuts)
        if roughness <= 1:
            known = _with_residual(extended, cuts)
            if known.reach >= horizon or known.swing < 1e-11 * known.reach / distribution.mean:
                break
        width *= float(np.clip(0.9 * (roughness + 1e-9) ** (-1 / 12), 0.3, 2)) if np.isfinite(roughness) else 0.3
    return known


def _cell_cuts(distribution: Distribution) -> Floats:
    own, marks = distribution.age_at(_CUT_HAZARDS), distribution.landmarks(_CUT_HAZARDS)
    cuts = np.union1d(own, marks[marks < own[-1]]) if len(marks) > len(own) else own
    return np.clip(cuts, _MIN_AGE, _MAX_AGE)


def _add_panel(known: RenewalFunction, width: float, cuts: Floats) -> tuple[RenewalFunction, float]:
    """One more panel, and the size of its last coefficients as a multiple of what is allowed."""
    distribution, start = known.distribution, float(known.log_edges[-1])
    times = np.exp(start + width * (_NODES + 1) / 2)
    row, earlier, weights = _convolution(known, times, cuts, 18)
    inside = np.log(earlier) > start
    counts = distribution.failure_probability(earlier)
    counts[~inside] += known.sum_series(known.series, earlier[~inside])
    right = np.bincount(row, weights * counts, len(times)).astype(float)
    matrix = chebyshev.chebvander(_NODES, _DEGREE)
    terms = chebyshev.chebvander(_place(earlier[inside], start, start + width), _DEGREE) * weights[inside, None]
    for degree in range(_DEGREE + 1):
        matrix[1:, degree] -= np.bincount(row[inside], terms[:, degree], len(times))[1:]
    # The first point joins this panel to the last.
    right[0] = known.series[:, -1].sum() if known.residuals.size else 0.0
    series = np.linalg.solve(matrix, right)
    failed = distribution.failure_probability(times)
    noise = np.abs(np.bincount(row, weights, len(times)) - failed).max()
    level = failed[0] + right[0]
    allowed = level * (_TARGET + min(noise, 1e-9) + EPSILON * level)
    extended = RenewalFunction(
        distribution,
        np.append(known.log_edges, start + width),
        np.column_stack([known.series, series]),
        known.residuals,
    )
    return extended, float(np.abs(series[-3:]).max() / allowed)


def _with_residual(renewal: RenewalFunction, cuts: Floats) -> RenewalFunction:
    start, end = renewal.log_edges[-2:]
    times = np.exp(start + (end - start) * (_CHECKS + 1) / 2)
    row, earlier, weights = _convolution(renewal, times, cuts, 24)
    repeats = np.bincount(row, weights * renewal.count(earlier), len(times))
    residual = np.abs(renewal.sum_series(renewal.series, times) - repeats).max()
    # Doubled, because a sample can miss the peak.
    return replace(renewal, residuals=np.append(renewal.residuals, 2 * residual))


def _convolution(known: RenewalFunction, times: Floats, cuts: Floats, count: int) -> tuple[Ints, Floats, Floats]:
    """A rule for the integral of g(t - u) dF(u) at each time t: which time, where to take g, and with what weight.

    The range is folded at t / 2, so that both of its ends, where g and F are singular, are met in log time.
    """
    column = times[:, None]
    marks = np.concatenate([cuts, np.exp(known.log_edges[known.log_edges > math.log(cuts[6])])])
    edges = np.concatenate([np.broadcast_to(cuts, (len(times), len(cuts))), column - marks, column * _CUT_SHARES], 1)
    edges = np.sort(np.minimum(np.clip(edges, cuts[0], cuts[-1]), column / 2), axis=1)
    row, cell = np.nonzero(np.diff(edges) > 0)
    low = edges[row, cell][:, None]
    spans = np.log(edges[row, cell + 1][:, None] / low)
    nodes, weights = gauss_rule(count)
    near = low * np.exp(spans * nodes)
    far = (times[row][:, None] - near).ravel()
    steps = np.tile((spans * weights * near).ravel(), 2)
    lives, earlier = np.concatenate([near.ravel(), far]), np.concatenate([far, near.ravel()])
    return np.tile(np.repeat(row, count), 2), earlier, steps * known.first_density(lives)


def _place(times: Floats, start: Floats | float, end: Floats | float) -> Floats:
    """Where times lie in a panel, from -1 to 1."""
    return 2 * (np.log(times) - start) / (end - start) - 1


@dataclass(frozen=True)
class WeightedRenewal(RenewalFunction):
    """The expected failures by time t when each failed unit is replaced, with each counted as its mode's weight.

    Equation: C(t) = G(t) + the integral of M(t - u) dG(u), where dG is the weighted density. The integral is
    interpolated on the panels of M. Its error is at most that of M times the mean weight, plus the interpolation's.
    """

    distribution: Competing
    weights: tuple[float, ...]
    plain: RenewalFunction
    first: RunningIntegral
    mean_weight: float

    @property
    def long_run_slope(self) -> float:
        return self.mean_weight / self.distribution.mean

    def first_failures(self, times: Floats) -> Floats:
        return self.first.up_to(times.ravel())[0].reshape(times.shape)

    def first_density(self, times: Floats) -> Floats:
        return self.distribution.weighted_density(self.weights, times)

    def count_error(self, times: Floats) -> Floats:
        within = np.minimum(times, self.reach)
        own = self.residuals[self.panel_of(within)] + self.first.up_to(within.ravel())[1].reshape(times.shape)
        own = np.minimum(own, max(self.weights) * self.plain.count(within))
        return own + self.mean_weight * self.plain.count_error(within) + np.where(times > within, self.swing, 0.0)


@lru_cache(maxsize=16)
def weighted_renewal(distribution: Competing, horizon: float, weights: tuple[float, ...]) -> WeightedRenewal:
    plain, cuts = renewal_function(distribution, horizon), _cell_cuts(distribution)
    first = RunningIntegral(
        partial(distribution.weighted_density, weights), age_grid(distribution, float(distribution.age_at(750.0)))
    )
    mean_weight = float(first.up_to(np.array([np.inf]))[0][0])
    renewal = WeightedRenewal(
        distribution, plain.log_edges, plain.series, plain.residuals, weights, plain, first, mean_weight
    )
    series, residuals = [], []
    for start, end in zip(plain.log_edges[:-1], plain.log_edges[1:], strict=True):
        times = np.exp(start + (end - start) * (np.append(_NODES, _CHECKS) + 1) / 2)
        row, earlier, steps = _convolution(renewal, times, cuts, 18)
        at_nodes, at_checks = np.split(np.bincount(row, steps * plain.count(earlier), len(times)), [len(_NODES)])
        series.append(np.linalg.solve(chebyshev.chebvander(_NODES, len(_NODES) - 1), at_nodes))
        residuals.append(2 * np.abs(chebyshev.chebval(_CHECKS, series[-1]) - at_checks).max())
    return replace(renewal, series=np.column_stack(series), residuals=np.array(residuals))


@dataclass(frozen=True, eq=False)
class AgeGrid:
    """The amounts of a cycle on a grid of intervals, for many laws at once.

    Each is a sum with an error in the square of the step, which Richardson's extrapolation removes. `fine` is by
    amount, law and point. `rough` is the same from every other point, so that the difference stands for the error.
    """

    fine: Floats
    rough: Floats
    bottoms: Floats | None  # None for equal steps from 0
    tops: Floats

    def intervals(self, rows: Ints, shares: Floats) -> Floats:
        """The intervals at these shares of the way along these laws' grids."""
        if self.bottoms is None:
            return np.asarray(self.tops[rows] * shares)
        return np.asarray(self.bottoms[rows] * (self.tops[rows] / self.bottoms[rows]) ** shares)

    def shares(self, rows: Ints, intervals: Floats) -> Floats:
        if self.bottoms is None:
            return np.asarray(intervals / self.tops[rows])
        return np.asarray(np.log(intervals / self.bottoms[rows]) / np.log(self.tops[rows] / self.bottoms[rows]))


def tabulate_lives(
    modes: Modes, discounts: Floats, bottoms: Floats, tops: Floats, steps: int, *, ends: bool
) -> AgeGrid:
    """Cycles of one life, as trapezoid sums in log age. A failure `ends` the life, or else is mended."""
    bottoms = np.minimum(bottoms, tops / 100)
    ages = bottoms[:, None] * np.exp(np.log(tops / bottoms)[:, None] * np.linspace(0, 1, steps + 1))
    accrued = _accrued(modes, ages)
    levels = [_life_amounts(ages[:, ::stride], accrued[..., ::stride], discounts, ends) for stride in _STRIDES]
    return _extrapolated(levels, bottoms, tops)


def tabulate_renewals(modes: Modes, discounts: Floats, tops: Floats, steps: int) -> AgeGrid:
    """Cycles in which each failed unit is replaced: the renewal equation with M linear between equal steps, by FFT.

    The first failures' departure from a line is added back, which removes the error of a density singular at 0.
    """
    nodes, weights = gauss_rule(8)
    halves = np.linspace(0, 1, 2 * steps + 1)
    # The first cell, where the law may be singular, gets a rule of its own that is crowded towards 0.
    shares = np.concatenate([halves, *(stride / steps * nodes**3 for stride in _STRIDES)])
    accrued, levels = _accrued(modes, tops[:, None] * shares), []
    for stride, early in zip(_STRIDES, np.split(accrued[..., len(halves) :], len(_STRIDES), axis=-1), strict=True):
        first_mean = _first_failures(early) @ (3 * nodes**2 * weights)
        counts = _renewals(_first_failures(accrued[..., : len(halves) : stride]), first_mean)
        ages = tops[:, None] * halves[:: 2 * stride]
        factors = np.exp(-discounts * ages)
        failures = _discounted(counts, factors) if discounts.any() else counts
        levels.append(np.array([factors, discounted_times(ages, discounts), *failures]))
    return _extrapolated(levels, None, tops)


def lives_at(modes: Modes, discount: float, intervals: Floats, landmarks: Floats, *, ends: bool) -> Floats:
    """Cycles of one life at some rising intervals, by amount, law and interval, for laws that are much alike.

    They share one grid of Simpson's rule, whose cells end at the intervals and at the `landmarks` of a typical law.
    """
    bottom, top = min(intervals[0], landmarks[0]) / 8, intervals[-1]
    filling = bottom * _CELL_RATIO ** np.arange(np.log(top / bottom) / np.log(_CELL_RATIO))
    edges = np.unique(np.concatenate([[0], filling[filling < top], landmarks[landmarks < top], intervals]))
    ages = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    sixths = np.diff(edges)[:, None] * (edges[1:, None] <= intervals) / 6
    weights = np.zeros((len(ages), len(intervals)))  # of the discounted integral up to each interval
    weights[:-1:2], weights[1::2] = sixths, 4 * sixths
    weights[2::2] += sixths
    weights *= np.exp(-discount * ages)[:, None]
    accrued, places, factors = (
        _accrued(modes, ages[None]),
        np.searchsorted(edges, intervals),
        np.exp(-discount * intervals),
    )
    survival = np.exp(-accrued.sum(axis=0)) if ends else np.ones_like(accrued[0])
    failures = _first_failures(accrued[..., 2 * places]) if ends else accrued[..., 2 * places]
    if ends and len(accrued) > 1:  # the modes' shares within a step have an error to be extrapolated away
        failures = (4 * _first_failures(accrued)[..., 2 * places] - _first_failures(accrued[..., ::2])[..., places]) / 3
    if discount:
        counts = _first_failures(accrued) if ends else accrued
        failures = factors * failures + discount * np.einsum("mla,ai->mli", counts, weights)
    return np.array([factors * survival[:, 2 * places], np.einsum("la,ai->li", survival, weights), *failures])


def renewals_at(modes: Modes, discount: float, intervals: Floats, steps: int) -> tuple[Floats, Floats]:
    """As `lives_at` for cycles in which each failed unit is replaced: the fine amounts, and the rough ones."""
    top = intervals.max()
    grid = tabulate_renewals(modes, np.full((len(modes), 1), discount), np.full(len(modes), top), steps)

    def interpolated(amounts: Floats) -> Floats:
        places = intervals / top * (amounts.shape[2] - 1)
        before = np.minimum(places.astype(int), amounts.shape[2] - 2)
        return amounts[..., before] * (before + 1 - places) + amounts[..., before + 1] * (places - before)

    return interpolated(grid.fine), interpolated(grid.rough)


def _extrapolated(levels: list[Floats], bottoms: Floats | None, tops: Floats) -> AgeGrid:
    fine, rough = ((4 * finer[..., ::2] - coarser) / 3 for finer, coarser in pairwise(levels))
    return AgeGrid(fine, rough, bottoms, tops)


def _accrued(modes: Modes, ages: Floats) -> Floats:
    """Cumulative hazards by mode, law and age."""
    return np.array([cumulative_hazards(mode, ages) for mode in zip(*modes, strict=True)])


def _first_failures(accrued: Floats) -> Floats:
    """The chance of having failed by each mode. Within a step, the modes share as their hazards do."""
    total = accrued.sum(axis=0)
    failed = -np.expm1(-total)
    if len(accrued) == 1:
        return failed[None]
    shares = np.nan_to_num(np.diff(accrued, prepend=0) / np.diff(total, prepend=0), nan=1 / len(accrued))
    return np.cumsum(shares * np.diff(failed, prepend=0), axis=-1)


def _discounted(counts: Floats, factors: Floats) -> Floats:
    """The integral of the factor over the counts, by trapezoids."""
    means = (factors + np.concatenate([np.ones((len(factors), 1)), factors[:, :-1]], axis=1)) / 2
    return np.cumsum(np.diff(counts, prepend=0) * means, axis=-1)


def _life_amounts(ages: Floats, accrued: Floats, discounts: Floats, failure_ends_cycle: bool) -> Floats:
    factors = np.exp(-discounts * ages) if discounts.any() else np.ones_like(ages)
    failures = _first_failures(accrued) if failure_ends_cycle else accrued
    if discounts.any():
        failures = _discounted(failures, factors)
    if not failure_ends_cycle:
        return np.array([factors, discounted_times(ages, discounts), *failures])
    survival = np.exp(-accrued.sum(axis=0))
    return np.array([factors * survival, _discounted(discounted_times(ages, discounts), survival), *failures])


def _renewals(first: Floats, first_mean: Floats) -> Floats:
    """Each mode's failures at the ends of the cells, from its first failures at their ends and middles."""
    ends, middles = first[..., ::2], first[..., 1::2]
    chords = (ends[..., 1:] + ends[..., :-1]) / 2
    means = (chords + 2 * middles) / 3
    means[..., 0] = first_mean
    # A mode's repeat failures are its first ones, convolved with the renewals of all modes.
    size = 3 * middles.shape[-1]
    damping = _ALIASING ** (np.arange(ends.shape[-1]) / size)  # so that what wraps round is negligible

    def transform(sequence: Floats) -> np.ndarray:
        return np.fft.rfft(sequence * damping[: sequence.shape[-1]], size)

    kernel = transform(np.diff(means.sum(axis=0), prepend=0))
    defects = transform(means - chords) * transform(np.diff(ends.sum(axis=0), prepend=0))
    repeats = np.fft.irfft((transform(ends) * kernel + defects) / (1 - kernel), size)
    return np.asarray(ends + repeats[..., : ends.shape[-1]] / damping)
