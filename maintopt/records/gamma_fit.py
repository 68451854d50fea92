"""Wear fitted to readings: the gamma process, the gauge's error, the spread of the locations' rates, and the curve."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import FITS_POORLY, Estimate
from maintopt.errors import Diagnostic, InputError, NoAnswerError, Place
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.numerics.mle import Maximum, NotConvergedError, central_range, maximise, maximise_together
from maintopt.records.gamma_checks import check_readings, least_step, setback, unexplained_setbacks
from maintopt.records.gamma_data import (
    ERROR,
    MAX_POWER,
    MAX_SPREAD,
    MEAN,
    NAMES,
    OFFSET,
    POWER,
    SD,
    SPREAD,
    Paths,
    curve_of,
)
from maintopt.records.gamma_filter import NODES_AT_ONCE, track

_SPREAD_GAIN, _CURVE_GAIN, _SLOWING_GAIN, _SUSPECT_GAIN = 1.5, 2.5, 6.0, 10.0  # in log-likelihood
_LARGE_ERROR, _MIMICKED = 0.03, 8
_CHANGES_FOR_A_CURVE, _WELL_SEEN = 10, 0.5
_MAX_CHANGES, _MAX_CHANGES_EACH = 4000, 200  # beyond these, the filter is fitted to a sample
_NODES = 17, 20  # of the two sorts
_MAX_BEND = 0.2  # the share by which a slowing curve's slope may change within one error, for the filter to hold
_MAX_SETBACK, _LEAST_OFFSET = 12, 3  # errors


class ExactLikelihood:
    """The log-likelihood of exact readings, whose changes are independent and gamma distributed.

    It is a function of the logarithms of `mean` and `sd`. One pass over the readings leaves a sum by length of time.
    """

    def __init__(self, paths: Paths) -> None:
        lengths, changes = paths.lengths, paths.changes * paths.scale.span
        self._lengths, self._counts = np.unique(lengths, return_counts=True)
        self._time = float(lengths.sum())
        self.mean = float(changes.sum()) / self._time
        ratios = changes / (self.mean * lengths)
        self.scatter = float(lengths @ (ratios - 1 - np.log(ratios)))
        self._constant = -float(np.log(ratios).sum())

    def _deviance(self, mean: float) -> float:
        rise = self.mean / mean - 1
        return self.scatter + self._time * (rise - math.log1p(rise))

    def __call__(self, logs: Floats) -> float:
        process = GammaProcess(*np.exp(logs))
        at_mean = self._counts @ process.log_density(self._lengths, process.mean * self._lengths)
        moved = self._counts.sum() * math.log(process.mean / self.mean)
        return float(at_mean + moved + self._constant - process.shape_rate * self._deviance(process.mean))

    def gradient(self, logs: Floats) -> Floats:
        from scipy.special import digamma

        process = GammaProcess(*np.exp(logs))
        shapes = process.shape_rate * self._lengths
        gaps = np.where(shapes < 1e3, shapes * (np.log(shapes) - digamma(shapes)), 0.5 + 1 / (12 * shapes))
        by_shape = self._counts @ gaps - process.shape_rate * self._deviance(process.mean)
        by_mean = process.shape_rate * self._time * (self.mean / process.mean - 1)
        return np.array([by_mean + 2 * by_shape, -2 * by_shape])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """NAMES, in terms that the records fix nearly apart from each other. Those `given` as NaN are free.

    They are logarithms, but for the curve's power. That is replaced by how fast the curve's slope changes at the
    `typical` wear, and `mean` and `sd` are those of the level there. So a change of the curve leaves the rest alone.
    """

    given: Floats
    span: float
    typical: float

    @property
    def free(self) -> Mask:
        return np.isnan(self.given)

    def values(self, points: Floats) -> Floats:
        """NAMES for each row of free coordinates."""
        whole = np.zeros((len(points), len(NAMES)))
        whole[:, self.free] = points
        values = np.exp(np.clip(whole, -300, 300))
        # A bend within the gauge's error of `new` would be fitted to the errors of first readings.
        values[:, OFFSET] += _LEAST_OFFSET * (values[:, ERROR] if self.free[ERROR] else self.given[ERROR])
        power = 1 + whole[:, POWER] * (1 + values[:, OFFSET] / self.span / self.typical)
        values[:, POWER] = np.clip(power, -MAX_POWER, MAX_POWER)
        values[:, SPREAD] = np.minimum(values[:, SPREAD], MAX_SPREAD)
        values = np.where(self.free, values, self.given)
        if self.given[POWER] != 1:
            slopes = [curve_of(row, self.span).slope(np.array(self.typical)) for row in values]
            values[:, :ERROR] *= np.where(self.free[:ERROR], np.array(slopes)[:, None], 1)
        return values


@dataclass(frozen=True)
class UnitSpread:
    """The test of whether all units wear alike: its p-value, and the 10th and 90th percentiles of their own rates."""

    p_value: float
    slow: float
    fast: float


@dataclass(frozen=True, eq=False)
class ProcessFit:
    """The most likely wear. `maximum` is over the free coordinates, and may be that of a likelihood with a prior."""

    coordinates: Coordinates
    maximum: Maximum
    log_likelihood: float
    sampled: int = 0  # the changes that it rests on, if those are not all
    units_alike: UnitSpread | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def value(self) -> Floats:
        """NAMES."""
        return self.coordinates.values(self.maximum.point[None])[0]

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        names, free = list(compress(NAMES, self.coordinates.free)), self.coordinates.free
        if self.coordinates.given[POWER] == 1:
            return self.maximum.log_estimates(names)
        ranges = map(central_range, self.draw(np.random.default_rng(0), 1000).T[free])
        rows = zip(names, self.value[free].tolist(), ranges, strict=True)
        return tuple(Estimate(name, value, *ends) for name, value, ends in rows)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        if not self.coordinates.free.any():
            return np.tile(self.value, (count, 1))
        return self.coordinates.values(self.maximum.draw(random, count))


def fit_process(paths: Paths, given: Floats) -> ProcessFit:
    """Fit the NAMES that are NaN in `given`. A spread or a curve is kept only where the readings call for it.

    Raises InputError or NoAnswerError.
    """
    check_readings(paths, int(np.isnan(given[:SPREAD]).sum()))
    _check_gauge(paths, given)
    sample = _sample(paths)
    try:
        fits = list(_candidates(sample, given))
        is_thin = _is_thin(paths)
        allowed = [fit for fit in fits if given[SPREAD] != 0 or not fit.value[SPREAD]]
        fit = max(allowed, key=lambda fit: (is_thin and fit.value[SPREAD] > 0, _merit(fit, sample)))
        if sample is not paths:
            fit = (
                _fit_exact(paths, fit.coordinates)
                if _is_plain(fit.coordinates)
                else replace(fit, sampled=len(sample.later))
            )
    except NotConvergedError:
        raise NoAnswerError(
            f"The fit to {paths.rows.file} found no maximum. There may be too few readings for all that is to be "
            "fitted, or a number that is held fixed may be far from what they show."
        ) from None
    noise = fit.value[ERROR] * math.sqrt(2 * paths.starts[paths.later - 1].sum())  # of all the paths' whole changes
    if math.isnan(given[MEAN]) and paths.changes.sum() * paths.scale.span < noise:
        message = "these readings show too little wear to tell it from the error of the gauge."
        raise InputError.at(Place(paths.rows.file), f"{message} Add later readings, or write numbers for the wear.")
    alike = _units_alike(paths, fits)
    warnings = *unexplained_setbacks(paths, float(fit.value[ERROR])), *_doubts(paths, fit, alike)
    return replace(fit, units_alike=alike, warnings=warnings)


def _check_gauge(paths: Paths, given: Floats) -> None:
    if given[ERROR] == 0 and len(rows := paths.rows[paths.later[paths.changes <= 0]]):
        raise InputError.at(
            rows.place,
            f"{len(rows):,} of {len(paths.later):,} readings stand still or move back towards `new` ({rows}), which "
            "wear alone cannot do. If the gauge is noisy or rounds, add `reading_error: fit`, or its standard "
            "deviation. If work was done, give the level it left under `after`.",
        )
    if given[ERROR] > 0 and (far := paths.setbacks > _MAX_SETBACK * given[ERROR]).any():
        raise InputError([setback(paths, far, given[ERROR])])


def _sample(paths: Paths) -> Paths:
    """All of ordinary records. Of large ones, evenly spaced visits, of locations that are evenly spaced by rate."""
    if paths.sizes.max() > _MAX_CHANGES_EACH:
        stride = np.ceil(paths.sizes / _MAX_CHANGES_EACH).clip(min=1)[paths.location]
        paths = paths.take(((np.arange(len(stride)) - paths.first) % stride == 0) | np.append(paths.starts[1:], True))
    if len(paths.later) <= _MAX_CHANGES:
        return paths
    ranked = np.argsort(_own_rates(paths), kind="stable")[: np.count_nonzero(paths.sizes)]
    count = math.ceil(len(ranked) * _MAX_CHANGES / len(paths.later))
    return paths.take(np.isin(paths.location, ranked[((np.arange(count) + 0.5) * len(ranked) / count).astype(int)]))


def _own_rates(paths: Paths) -> Floats:
    """Each location's whole change over its whole time; NaN if it has none."""
    change, time = (
        np.bincount(paths.location[paths.later], each, len(paths.last)) for each in (paths.changes, paths.lengths)
    )
    return change * paths.scale.span / np.where(time > 0, time, math.nan)


def _candidates(paths: Paths, given: Floats) -> Iterator[ProcessFit]:
    """The fits without and with each of the spread and the curve, as far as those are open and can be told.

    A spread that is held at 0 is fitted all the same, as a test. One of these that finds no maximum is left out.
    """
    simplest = np.where(np.isnan(given), [math.nan, math.nan, math.nan, 0, 1, 1], given)
    typical = max(float(paths.wear.mean()), float(np.ptp(paths.wear)) / 4, 1e-9)
    coordinates, read = Coordinates(simplest, paths.scale.span, typical), np.count_nonzero(paths.sizes)
    fits = [_fit_exact(paths, coordinates) if _is_plain(coordinates) else _fit_filtered(paths, coordinates, None)]
    yield fits[0]
    is_open = math.isnan(given[SPREAD]) or (given[SPREAD] == 0 and coordinates.free.any())
    may_differ = is_open and read > 1 and len(paths.later) > coordinates.free.sum()
    may_bend = math.isnan(given[POWER]) and len(paths.later) >= _CHANGES_FOR_A_CURVE and not _is_thin(paths)
    for freed in compress(([SPREAD], [POWER, OFFSET]), (may_differ, may_bend)):
        for simpler in tuple(fits):
            wider = np.where(np.isin(np.arange(len(NAMES)), freed), math.nan, simpler.coordinates.given)
            try:
                fits.append(_fit_filtered(paths, replace(coordinates, given=wider), simpler))
            except NotConvergedError:
                continue
            yield fits[-1]


def _is_thin(paths: Paths) -> bool:
    """Whether most of the locations that have any change have only one."""
    return bool(2 * np.count_nonzero(paths.sizes == 1) > np.count_nonzero(paths.sizes))


def _is_plain(coordinates: Coordinates) -> bool:
    """Whether it is only the gamma process that is to be fitted, to exact readings."""
    return tuple(coordinates.given[ERROR:OFFSET]) == (0, 0, 1) and bool(coordinates.free.any())


def _merit(fit: ProcessFit, paths: Paths) -> float:
    """The log-likelihood, less what the spread and the curve must add to be kept.

    Wear that slows promises a longer life, so it must add more; and more again where most of the way to failure has not
    been seen, or where the gauge's error may mimic it, as the first reading of every path does a little.
    """
    value, free, curve_gain = fit.value, fit.coordinates.free, _CURVE_GAIN
    if free[POWER] and value[POWER] > 1:
        error, offset = value[[ERROR, OFFSET]] / paths.scale.span
        if (value[POWER] - 1) * error / (offset + fit.coordinates.typical) > _MAX_BEND:
            return -math.inf
        curve_gain = _SUSPECT_GAIN if error > _LARGE_ERROR or worst_reached(paths) < _WELL_SEEN else _SLOWING_GAIN
        curve_gain += _MIMICKED * paths.starts.sum() * error**2
    return fit.log_likelihood - _SPREAD_GAIN * free[SPREAD] - curve_gain * free[POWER]


def _fit_exact(paths: Paths, coordinates: Coordinates) -> ProcessFit:
    given, free = coordinates.given, coordinates.free[:ERROR]
    likelihood = ExactLikelihood(paths)
    if free.all() and likelihood.scatter < 1e-14 * paths.lengths.sum():
        message = "every change is at the same rate, so the readings say nothing about `sd`. Write a number for it."
        raise InputError.at(Place(paths.rows.file), message)
    mean = likelihood.mean if free[MEAN] else given[MEAN]
    variance = np.mean((paths.changes * paths.scale.span - mean * paths.lengths) ** 2 / paths.lengths)
    start = np.log([mean, math.sqrt(variance) if free[SD] and variance else given[SD]])

    def whole(point: Floats) -> Floats:
        logs = start.copy()
        logs[free] = point
        return logs

    maximum = maximise(lambda x: likelihood(whole(x)), lambda x: likelihood.gradient(whole(x))[free], start[free])
    if maximum.undetermined.any():
        raise NotConvergedError
    return ProcessFit(coordinates, maximum, maximum.log_likelihood)


def _fit_filtered(paths: Paths, coordinates: Coordinates, simpler: ProcessFit | None) -> ProcessFit:
    """The maximum of the filter's likelihood with its prior, starting from a `simpler` fit if there is one."""
    given, free, span = coordinates.given, coordinates.free, coordinates.span
    nodes = (1, 0) if given[SPREAD] == 0 else _NODES
    if not free.any():
        level = float(track(paths, given[None], *nodes).log_likelihood[0])
        return ProcessFit(coordinates, Maximum(np.zeros(0), level, np.zeros((0, 0)), np.zeros(0, bool)), level)
    start = (guess := _first_guess(paths, given)).copy()
    if simpler:
        start[simpler.coordinates.free] = simpler.maximum.point
    # Rounding is an error of at least this. Without the floor, equal readings would have an unbounded likelihood.
    floors = np.full(len(NAMES), -math.inf)
    floors[ERROR] = math.log(least_step(paths) / math.sqrt(12)) if (paths.changes == 0).any() else -math.inf
    floors[OFFSET] = math.log(1e-6 * span)

    def log_likelihood(points: Floats) -> Floats:
        parts = np.array_split(
            points, min(len(points), 1 + len(points) * len(paths.last) * sum(nodes) // NODES_AT_ONCE)
        )
        return np.concatenate([track(paths, coordinates.values(part), *nodes).log_likelihood for part in parts])

    prior = _log_prior(coordinates, guess)
    maximum = maximise_together(lambda x: log_likelihood(x) + prior(x), np.maximum(start, floors)[free], floors[free])
    return ProcessFit(coordinates, maximum, maximum.log_likelihood - float(prior(maximum.point[None])[0]))


def _log_prior(coordinates: Coordinates, guess: Floats) -> Callable[[Floats], Floats]:
    """Adding the logarithms of `sd`, the error and the spread keeps each from 0 (Chung and others 2013).

    The rest is weak, and decides only what the readings leave open, as they nearly always do the curve's offset.
    """
    given, free = coordinates.given, coordinates.free
    from_zero = np.array([0, 1, 1, 1, 0, 0]) * (given[ERROR] != 0 or given[SPREAD] != 0)
    ceilings = np.where(np.arange(len(NAMES)) == SPREAD, 0.5, guess + 1.5)  # past these, the logarithms stop rising
    widths = np.array([math.inf, 5, 5, 3, math.inf, 1.5])

    def log_prior(points: Floats) -> Floats:
        logs = -np.logaddexp(0, 2 * (ceilings[free] - points)) @ from_zero[free] / 2
        logs -= (((points - guess[free]) / widths[free]) ** 2).sum(axis=1) / 2
        return logs - free[POWER] * ((coordinates.values(points)[:, POWER] - 1) / 3) ** 2 / 2

    return log_prior


def _first_guess(paths: Paths, given: Floats) -> Floats:
    """All the coordinates, by the method of moments."""
    lengths, changes, length = paths.lengths, paths.changes * paths.scale.span, float(paths.lengths.mean())
    mean = changes.sum() / lengths.sum() if math.isnan(given[MEAN]) else given[MEAN]
    residuals = changes - mean * lengths
    variance = max(float(np.mean(residuals**2)), (1e-6 * mean * length) ** 2, np.nan_to_num(given[ERROR]) ** 2)
    # Two changes in a row share one error, with opposite signs.
    shared = -(residuals[1:] * residuals[:-1])[np.diff(paths.later) == 1]
    noise = np.clip(shared.sum() / max(len(shared), 1), 0.05 * variance, 0.45 * variance)
    sd = math.sqrt(
        max(variance - 2 * (noise if math.isnan(given[ERROR]) else given[ERROR] ** 2), 0.1 * variance) / length
    )
    low, high = np.nanquantile(_own_rates(paths), [0.16, 0.84])
    spread = np.clip((high - low) / (3 * mean), 0.02, 1)
    return np.log([mean, sd, math.sqrt(noise), spread, 1, paths.scale.span / 4])


def _units_alike(paths: Paths, fits: list[ProcessFit]) -> UnitSpread | None:
    """The likelihood-ratio test of a spread, which lies on the edge of what is possible and so has half the p-value."""
    alike, unlike = (
        [each.log_likelihood for each in fits if (each.value[SPREAD] > 0) == sort] for sort in (False, True)
    )
    if not (alike and unlike):
        return None
    p_value = math.erfc(math.sqrt(max(max(unlike) - max(alike), 0))) / 2
    return UnitSpread(p_value, *np.nanquantile(_own_rates(paths), [0.1, 0.9]).tolist())


def _doubts(paths: Paths, fit: ProcessFit, alike: UnitSpread | None) -> Iterator[Diagnostic]:
    place = Place(paths.rows.file)
    if alike and alike.p_value < 0.01 and not fit.value[SPREAD]:
        message = (
            f"the wear fits poorly: the units differ more than one rate allows. A tenth wear at under {alike.slow:.3g} "
            f"per time unit, and a tenth at over {alike.fast:.3g}. So the fast ones will fail sooner than this model "
            "says. Add `spread: fit` under `wear`."
        )
        yield Diagnostic.warning(FITS_POORLY, place, message, option="spread")
    if fit.coordinates.free[POWER] and (reached := worst_reached(paths)) < _WELL_SEEN:
        message = (
            f"the wear {'slows' if fit.value[POWER] > 1 else 'speeds up'} as it grows, but only the first "
            f"{reached:.0%} of the way to failure has been seen at three locations. The rest of the curve is a guess."
        )
        yield Diagnostic.warning("curve-extrapolated", place, message, option="curve")


def worst_reached(paths: Paths) -> float:
    """The most wear that three locations have reached, or all of them if there are fewer."""
    worst = np.sort(np.maximum.reduceat(paths.wear, np.append(0, paths.last[:-1] + 1)))
    return float(worst[-3:][0])
