"""The renewal function, with a bound on its error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.polynomial import chebyshev

from maintopt.arrays import EPSILON, Floats, Ints
from maintopt.numerics.distributions import Competing, Distribution, gauss_rule

# Integrals over age, on cells that follow the law whatever the time unit.


MIN_AGE, MAX_AGE = 1e-290, 1e290


def age_grid(distribution: Distribution, top: float) -> Floats:
    """Rising ages from next to 0 up to `top`. No step doubles the age, or adds a third to a hazard that counts."""
    by_hazard = distribution.landmarks(np.exp(np.arange(-40, 70, 0.25)))
    top = min(top, MAX_AGE)
    bottom = max(min(float(by_hazard[0]), top) * 1e-18, MIN_AGE)
    doubling = np.geomspace(bottom, top, int(np.log2(top) - np.log2(bottom)) + 2)
    return np.sort(np.concatenate([doubling, by_hazard[(by_hazard > bottom) & (by_hazard < top)]]))


class RunningIntegral:
    """The integral from 0 to any age of a function that is negligible past the ladder's top.

    Each cell takes a 20-point Gauss rule. Its distance from the 10-point rule, which is far less exact, stands for
    the error.
    """

    def __init__(self, integrand: Callable[[Floats], Floats], grid: Floats) -> None:
        self._integrand = integrand
        self._edges = np.concatenate([[0.0], grid])
        fine = self._cells(self._edges[:-1], grid, 20)
        coarse = self._cells(self._edges[:-1], grid, 10)
        self._totals = np.concatenate([[0.0], np.cumsum(fine)])
        self._errors = np.cumsum(np.abs(fine - coarse))

    def up_to(self, ages: Floats) -> tuple[Floats, Floats]:
        """The integrals and their errors."""
        ends = np.minimum(ages, self._edges[-1])
        cell = np.maximum(np.searchsorted(self._edges, ends) - 1, 0)
        return self._totals[cell] + self._cells(self._edges[cell], ends, 20), self._errors[cell]

    def _cells(self, starts: Floats, ends: Floats, count: int) -> Floats:
        nodes, weights = gauss_rule(count)
        widths = ends - starts
        return widths * (self._integrand(starts[:, None] + widths[:, None] * nodes) @ weights)


# The renewal function M(t): the expected number of failures by time t, when each failed unit is replaced by a new one.
#
# Equation: M(t) = F(t) + the integral of M(t - u) dF(u) over [0, t]. The repeat failures M - F are a Chebyshev series
# in log t on each of a run of panels, found by collocation, one panel after another. Log time takes care of a density
# that is singular at 0 and of a long tail alike.
#
# Stopping rule: a panel is narrowed until its last coefficients are at the level of rounding.
#
# Guarantee: the error obeys the same equation with the residual in place of F, so it is at most the largest residual
# so far times 1 + M(t). The residual is sampled between the collocation points, with a finer quadrature.
#
# Source: Feller (1971), chapter XI, for the equation; Brunner (2004) for collocation.


_DEGREE = 20
NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
CHECKS = -np.cos(np.pi * np.array([0.5, 4.5, 9.5, 15.5, 19.5]) / _DEGREE)
_TARGET = 1e-13
_MAX_TRIALS = 600
# Cumulative hazards at which a convolution is cut into cells. The law has no mass to speak of outside them.
_CUT_HAZARDS = np.concatenate([np.exp([-39, -30, -22, -15, -10, -6, -3.5, -2, -1]), [0.8, 1.6, 3, 6, 11, 18, 27, 39]])
_CUT_SHARES = np.exp(-np.array([0, 0.7, 2, 4, 8, 14, 22, 32])) / 2


@dataclass(frozen=True)
class RenewalFunction:
    """Panel i spans `log_edges[i:i + 2]`. Before the first, repeat failures are too rare to count."""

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
    first, second = np.log(np.clip(distribution.age_at(np.array([_TARGET / 10, 1e-9])), MIN_AGE, MAX_AGE))
    width = max(float(second - first), 1e-6)
    known = RenewalFunction(distribution, np.array([first]), np.zeros((_DEGREE + 1, 0)), np.zeros(0))
    cuts = cell_cuts(distribution)
    for _ in range(_MAX_TRIALS):
        extended, roughness = _add_panel(known, width, cuts)
        if roughness <= 1:
            known = _with_residual(extended, cuts)
            if known.reach >= horizon or known.swing < 1e-11 * known.reach / distribution.mean:
                break
        width *= float(np.clip(0.9 * (roughness + 1e-9) ** (-1 / 12), 0.3, 2)) if np.isfinite(roughness) else 0.3
    return known


def cell_cuts(distribution: Distribution) -> Floats:
    own, marks = distribution.age_at(_CUT_HAZARDS), distribution.landmarks(_CUT_HAZARDS)
    cuts = np.union1d(own, marks[marks < own[-1]]) if len(marks) > len(own) else own
    return np.clip(cuts, MIN_AGE, MAX_AGE)


def _add_panel(known: RenewalFunction, width: float, cuts: Floats) -> tuple[RenewalFunction, float]:
    """One more panel, and the size of its last coefficients as a multiple of what is allowed."""
    distribution, start = known.distribution, float(known.log_edges[-1])
    times = np.exp(start + width * (NODES + 1) / 2)
    row, earlier, weights = convolution(known, times, cuts, 18)
    inside = np.log(earlier) > start
    counts = distribution.failure_probability(earlier)
    counts[~inside] += known.sum_series(known.series, earlier[~inside])
    right = np.bincount(row, weights * counts, len(times)).astype(float)
    matrix = chebyshev.chebvander(NODES, _DEGREE)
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
    times = np.exp(start + (end - start) * (CHECKS + 1) / 2)
    row, earlier, weights = convolution(renewal, times, cuts, 24)
    repeats = np.bincount(row, weights * renewal.count(earlier), len(times))
    residual = np.abs(renewal.sum_series(renewal.series, times) - repeats).max()
    # Doubled, because a sample can miss the peak.
    return replace(renewal, residuals=np.append(renewal.residuals, 2 * residual))


def convolution(known: RenewalFunction, times: Floats, cuts: Floats, count: int) -> tuple[Ints, Floats, Floats]:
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


# The expected failures by time t when each failed unit is replaced, with each counted as its mode's weight.
#
# Equation: C(t) = G(t) + the integral of M(t - u) dG(u), where M is the renewal function and dG the weighted density.
# The integral is interpolated on the panels of M.
#
# Guarantee: the error is at most that of M times the mean weight, plus the interpolation's, sampled as for M.


@dataclass(frozen=True)
class WeightedRenewal(RenewalFunction):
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
    plain, cuts = renewal_function(distribution, horizon), cell_cuts(distribution)
    first = RunningIntegral(
        partial(distribution.weighted_density, weights), age_grid(distribution, float(distribution.age_at(750.0)))
    )
    mean_weight = float(first.up_to(np.array([np.inf]))[0][0])
    renewal = WeightedRenewal(
        distribution, plain.log_edges, plain.series, plain.residuals, weights, plain, first, mean_weight
    )
    series, residuals = [], []
    for start, end in zip(plain.log_edges[:-1], plain.log_edges[1:], strict=True):
        times = np.exp(start + (end - start) * (np.append(NODES, CHECKS) + 1) / 2)
        row, earlier, steps = convolution(renewal, times, cuts, 18)
        at_nodes, at_checks = np.split(np.bincount(row, steps * plain.count(earlier), len(times)), [len(NODES)])
        series.append(np.linalg.solve(chebyshev.chebvander(NODES, len(NODES) - 1), at_nodes))
        residuals.append(2 * np.abs(chebyshev.chebval(CHECKS, series[-1]) - at_checks).max())
    return replace(renewal, series=np.column_stack(series), residuals=np.array(residuals))
