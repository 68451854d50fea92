"""A gamma process, fitted to measured levels by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import FITS_POORLY, Estimate
from maintopt.errors import Diagnostic, InputError, NoAnswerError, Place
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.numerics.mle import NORMAL_95, Maximum, NotConvergedError, log_estimate, maximise
from maintopt.records.common import Rows, same_as_before

# Readings in any order, joined into paths: a unit's levels from its first reading, or from work, to the next work.


@dataclass(frozen=True, eq=False)
class Readings:
    """At `time`, `unit` was found with `wear` and left with `after`. Wear is the level, signed so that it grows.

    `wear` is NaN where work was done without a reading.
    """

    unit: Ints
    time: Floats
    wear: Floats
    after: Floats
    rows: Rows


@dataclass(frozen=True, eq=False)
class Paths:
    """Points in order of unit and time. Each is a reading or what work left, and a path starts wherever `starts`."""

    unit: Ints
    time: Floats
    wear: Floats
    starts: Mask
    row: Ints  # among the readings
    rows: Rows
    counts: dict[str, int]
    warnings: tuple[Diagnostic, ...]

    @cached_property
    def later(self) -> Ints:
        """The points at which a change ends."""
        return np.flatnonzero(~self.starts)

    @cached_property
    def lengths(self) -> Floats:
        return self.time[self.later] - self.time[self.later - 1]

    @cached_property
    def changes(self) -> Floats:
        return self.wear[self.later] - self.wear[self.later - 1]

    @cached_property
    def first(self) -> Ints:
        """For each point, the first of its path."""
        return np.maximum.accumulate(np.where(self.starts, np.arange(len(self.starts)), 0))

    @cached_property
    def impossible(self) -> Mask:
        """The changes that wear alone cannot make."""
        return (self.changes <= 0) | (self.lengths == 0)

    @cached_property
    def setbacks(self) -> Floats:
        """For each point, how far it lies short of the most wear read before on its path."""
        lifted = self.wear + np.cumsum(self.starts) * (2 * np.ptp(self.wear))
        return np.maximum.accumulate(lifted) - lifted


def join_readings(readings: Readings) -> Paths:
    unit, time, wear, after = readings.unit, readings.time, readings.wear, readings.after
    order: Ints = np.lexsort((time, unit))
    if (tied := same_as_before(order, unit, time)).any():
        order = _order_simultaneous(order, np.cumsum(~tied) - 1, wear[order], after[order])
    repeated = same_as_before(order, unit, time, wear, after)
    # A row that only repeats what work has just left is no new reading either.
    repeated[1:] |= tied[1:] & (wear[order[1:]] == after[order[:-1]]) & (wear == after)[order[1:]]
    copies, order = order[repeated], order[~repeated]
    repaired = (after != wear)[order]
    points = np.repeat(order, 1 + repaired)
    is_after = same_as_before(points, np.arange(len(unit)))
    starts = is_after | ~same_as_before(points, unit)
    is_read, units = is_after | ~np.isnan(wear[points]), int((starts & ~is_after).sum())
    points, is_after, starts = points[is_read], is_after[is_read], starts[is_read]
    counts = {
        "rows": len(unit),
        "units": units,
        "changes": int((~starts).sum()),
        "repeats": len(copies),
        "repairs": int(repaired.sum()),
    }
    warnings = []
    if len(rows := readings.rows[copies]):
        warnings.append(
            Diagnostic.warning(
                "recorded-twice", rows.place, f"a reading is recorded twice ({rows}), and is counted once."
            )
        )
    if len(rows := readings.rows[order[np.bincount(unit[order])[unit[order]] == 1]]):
        message = f"a unit with only one reading ({rows}) says nothing about wear. If it has others, check its `id`."
        warnings.append(Diagnostic.warning("single-visit", rows.place, message))
    levels = np.where(is_after, after[points], wear[points])
    return Paths(unit[points], time[points], levels, starts, points, readings.rows[points], counts, tuple(warnings))


def _order_simultaneous(order: Ints, visit: Ints, wear: Floats, after: Floats) -> Ints:
    """Within one visit, a reading comes after the work if it is nearer to what the work left than to the most worn."""
    is_work = wear != after
    found, left = np.fmax.reduceat(wear, np.flatnonzero(np.diff(visit, prepend=-1))), np.full(visit[-1] + 1, np.nan)
    left[visit[is_work]] = after[is_work]
    phase = np.where(is_work, 1, np.where(np.abs(wear - left[visit]) <= np.abs(wear - found[visit]), 2, 0))
    return order[np.lexsort((after, wear, np.where(phase == 2, np.abs(wear - left[visit]), 0), phase, visit))]


# The likelihood of exact readings: their changes are independent, and gamma distributed.


class ExactLikelihood:
    """As a function of the logarithms of `mean` and `sd`. One pass over the readings leaves a sum by length of time."""

    def __init__(self, paths: Paths) -> None:
        lengths, changes = paths.lengths, paths.changes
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


def normal_scores(paths: Paths, process: GammaProcess) -> Floats:
    """Each change as the standard normal value with the same chance of being exceeded."""
    from scipy.special import ndtri

    below, above = process.chances(paths.lengths, paths.changes)
    return np.sign(below - above) * -ndtri(np.maximum(np.minimum(below, above), 1e-300))


# The likelihood of readings with a normal error, by filtering the true wear on a lattice.
#
# Nothing is assumed of a path's first level. From there the density of the true wear is carried to the next reading by
# the gamma law, and multiplied by that reading's normal density. The lattice does not move with the parameters, so the
# likelihood is smooth in them.


MAX_ENTRIES = 30_000_000  # of the table of moves
_REACH = 5.5  # errors, on either side of a reading
_MAX_POOLED = 400
_HARMONICS = np.arange(1, 33)
_BLOCK = 200_000


class NoisyLikelihood:
    """As a function of the logarithms of `mean`, `sd` and the error, for values within a factor of 2 of `near`."""

    def __init__(self, paths: Paths, near: Floats, fineness: float = 1.0) -> None:
        mean, sd, error = np.exp(near)
        sizes = np.diff(np.flatnonzero(paths.starts), append=len(paths.starts))
        # Readings between which the wear hardly strays all measure one value, and fix it more closely than one does.
        length = float(np.median(paths.lengths[paths.lengths > 0]))
        pooled = min(1 + max(error / (sd * math.sqrt(length)), (sd / mean) ** 2 / length), sizes.max(), _MAX_POOLED)
        self._spacing = spacing = error / max(2.5, 1.25 * math.sqrt(pooled)) / fineness
        reach = math.ceil(max(_REACH * error, paths.setbacks.max() + error) / spacing)
        centres = np.round(paths.wear / spacing)
        self._nodes, self._misses = np.arange(-reach, reach + 1) * spacing, centres * spacing - paths.wear
        moves = paths.lengths + 1j * (centres[paths.later] - centres[paths.later - 1])
        moves, kinds = np.unique(moves, return_inverse=True)
        self._lengths, self._shifts, self._offsets = moves.real, moves.imag, np.arange(-2 * reach - 2, 2 * reach + 3)
        if len(moves) * len(self._offsets) > MAX_ENTRIES:
            message = "these readings are too many and too close together for a fit with `reading_error`."
            raise InputError.at(Place(paths.rows.file), f"{message} Keep every tenth reading of each unit, say.")
        self._kinds = np.zeros(len(paths.starts), dtype=np.intp)
        self._kinds[paths.later] = kinds
        # Where the gamma density is flat on the scale of the lattice, it is both quicker and more precise than sums.
        nearest = np.minimum(self._shifts + self._offsets[0], sd * np.sqrt(self._lengths) / spacing)
        self._is_smooth = nearest > 30
        longest_first = np.argsort(-sizes, kind="stable")
        self._firsts = np.flatnonzero(paths.starts)[longest_first]
        self._alive = np.searchsorted(-sizes[longest_first], -np.arange(1, sizes.max()))
        self._paths = paths

    def __call__(self, logs: Floats) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            total = sum(float(np.log(chances).sum()) for _, _, chances in self._filter(logs))
        return total if math.isfinite(total) else -math.inf

    def surprises(self, logs: Floats) -> Floats:
        """Each reading after a path's first, less what was expected from those before, in standard deviations."""
        (mean, sd, error), paths = np.exp(logs), self._paths
        expected, variance = np.zeros((2, len(paths.starts)))
        for points, before, _ in self._filter(logs):
            centre = before @ self._nodes
            expected[points] = paths.wear[points - 1] + self._misses[points - 1] + centre
            variance[points] = before @ self._nodes**2 - centre**2
        later, lengths = paths.later, paths.lengths
        spread = np.sqrt(variance[later] + sd**2 * lengths + error**2)
        return (paths.wear[later] - expected[later] - mean * lengths) / spread

    def _filter(self, logs: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For all paths' second readings, then their third, ...: the wear's law at the one before, and the density."""
        mean, sd, error = np.exp(logs)
        moves = self._moves(GammaProcess(mean, sd))

        def densities(points: Ints) -> Floats:
            scores = (self._nodes + self._misses[points, None]) / error
            return np.exp(-0.5 * scores**2) / (error * math.sqrt(2 * math.pi))

        belief = densities(self._firsts)
        belief /= belief.sum(axis=1, keepdims=True)
        for step, alive in enumerate(self._alive, 1):
            points, before = self._firsts[:alive] + step, belief[:alive]
            toeplitz = sliding_window_view(moves[self._kinds[points]], len(self._nodes), axis=1)
            carried = np.einsum("pij,pj->pi", toeplitz, np.ascontiguousarray(before[:, ::-1]))
            belief = np.maximum(carried, 0) * densities(points)
            chances = belief.sum(axis=1)
            belief /= chances[:, None]
            yield points, before, chances

    def _moves(self, process: GammaProcess) -> Floats:
        """The chance of each move on the lattice, by kind of change."""
        moves, spacing = np.empty((len(self._lengths), len(self._offsets) - 4)), self._spacing
        for rows in np.array_split(np.arange(len(moves)), 1 + moves.size // _BLOCK):
            smooth, rough = rows[self._is_smooth[rows]], rows[~self._is_smooth[rows]]
            changes = (self._shifts[smooth, None] + self._offsets[2:-2]) * spacing
            moves[smooth] = spacing * np.exp(process.log_density(self._lengths[smooth, None], changes))
            moves[rough] = _shared(
                process, self._lengths[rough, None], self._shifts[rough, None] + self._offsets, spacing
            )
        return moves


def _shared(process: GammaProcess, lengths: Floats, steps: Floats, spacing: float) -> Floats:
    """The gamma law shared between neighbouring nodes, less the variance that the sharing adds.

    That variance is the mean of f (1 - f) over the change's fraction f of a cell, which is a Fourier series in the
    law's characteristic function. So the moves have the law's own mean and variance.
    """
    excess = process.excess(np.maximum(lengths, 1e-300), np.where(lengths > 0, steps * spacing, 0.0))
    shared = np.diff(excess, 2) / spacing + np.maximum(1 - np.abs(process.mean * lengths / spacing - steps[:, 1:-1]), 0)
    waves = np.exp(-process.shape_rate * lengths * np.log(1 - 2j * math.pi * _HARMONICS / (spacing * process.rate)))
    weights = 1 / (math.pi * _HARMONICS) ** 2
    added = (1 - waves.real) @ weights + (1 - np.abs(waves[:, -1])) * (1 / 6 - weights.sum())
    return shared[:, 1:-1] - added[:, None] / 2 * np.diff(shared, 2)


# The maximum of the noisy likelihood.
#
# `numerics.maximum` would take several times as many values, each of which is a pass of the filter, and cannot lay the
# lattice anew as the estimates move.


_MAX_STEPS = 80
_MAX_STEP = 0.5
_DIFFERENCE = 0.01
_GAIN_LEFT = 1e-4  # a hundredth of a standard error
_MAX_VARIANCE = 1.0  # of a logarithm. Beyond it, the records hardly tell the value from 0.


def converged_maximum(paths: Paths, start: Floats, free: Mask, floors: Floats) -> Maximum:
    """As `climb`, on a lattice whose halving moves the log-likelihood by less than 0.1 (more with many readings)."""
    point, allowed = start.copy(), 0.1 * max(1, math.sqrt(len(paths.later) / 1000))
    for fineness in (1, 2, 4, 8):
        maximum = maximise_likelihood(paths, point, free, floors, fineness)
        point[free] = maximum.point
        if maximum.undetermined.any():
            return maximum
        if abs(NoisyLikelihood(paths, point, 2 * fineness)(point) - maximum.log_likelihood) < allowed:
            return maximum
    raise NotConvergedError


def maximise_likelihood(paths: Paths, start: Floats, free: Mask, floors: Floats, fineness: float = 1.0) -> Maximum:
    """Newton's method on the `free` logarithms, with differences for derivatives and every step checked to climb.

    One that ends on its floor, or is hardly told from 0, is `undetermined`. Raises NotConvergedError.
    """
    point, near = start.copy(), start.copy()
    likelihood, axes = NoisyLikelihood(paths, near, fineness), np.eye(3)[free]
    level = likelihood(point)
    for _ in range(_MAX_STEPS):
        if np.abs(point - near).max() > 0.25:
            near, likelihood = point, NoisyLikelihood(paths, point, fineness)
            level = likelihood(point)
        sizes = _differences(paths, point)[free]
        gradient, information = _derivatives(likelihood, point, level, axes * sizes[:, None])
        if not np.isfinite(information).all():
            break
        gradient, information = gradient / sizes, information / np.outer(sizes, sizes)
        held = (point <= floors)[free] & (gradient < 0)
        step = np.zeros(len(axes))
        step[~held] = _uphill(gradient[~held], information[np.ix_(~held, ~held)])
        if gradient @ step > _GAIN_LEFT:
            trials = (np.maximum(point + step @ axes / 2**halvings, floors) for halvings in range(12))
            higher = ((trial, reached) for trial in trials if (reached := likelihood(trial)) > level)
            if maximised := next(higher, None):
                point, level = maximised
                continue
            if gradient @ step > 100 * _GAIN_LEFT:  # more than the differences can be out by
                break
        return Maximum(point[free], level, information, _undetermined(information, held))
    raise NotConvergedError


def _undetermined(information: Floats, held: Mask) -> Mask:
    """Those on their floor, or else the one that the records fix least, if they hardly do."""
    if held.any() or not len(held):
        return held
    curvatures, axes = np.linalg.eigh(information)
    variances = axes**2 @ (1 / np.maximum(curvatures, 1e-9))
    return (variances == variances.max()) & (variances > _MAX_VARIANCE)


def _differences(paths: Paths, point: Floats) -> Floats:
    """For nearly steady wear, a step in `mean` must be small beside the scatter of one change."""
    (mean, sd, error), length = np.exp(point), float(paths.lengths.mean())
    return _DIFFERENCE * np.array([min(1, math.hypot(sd * math.sqrt(length), error) / (mean * length)), 1, 1])


def _derivatives(
    height: Callable[[Floats], float], point: Floats, level: float, steps: Floats
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, in units of `steps`."""
    up, down = (np.array([height(point + side * step) - level for step in steps]) for side in (1, -1))
    with np.errstate(invalid="ignore"):
        information = np.diag(-up - down)
        for one, other in combinations(range(len(steps)), 2):
            both = sum(height(point + side * (steps[one] + steps[other])) - level for side in (1, -1))
            information[one, other] = information[other, one] = (
                -(both + information[one, one] + information[other, other]) / 2
            )
        return (up - down) / 2, information


def _uphill(gradient: Floats, information: Floats) -> Floats:
    curvatures, axes = np.linalg.eigh(information)
    return axes @ np.clip(axes.T @ gradient / np.maximum(np.abs(curvatures), 1e-6), -_MAX_STEP, _MAX_STEP)


# Whether one gamma process suits all the units, and whether noise explains the levels that move back.


_SIGNIFICANT = 0.01


@dataclass(frozen=True)
class UnitSpread:
    """The test of whether all units wear alike: its p-value, and the 10th and 90th percentiles of their own rates."""

    p_value: float
    slow: float
    fast: float

    @property
    def is_significant(self) -> bool:
        return self.p_value < _SIGNIFICANT


def setback(paths: Paths, which: Mask, error: float) -> Diagnostic:
    rows = paths.rows[which]
    return Diagnostic.warning(
        "level-moves-back",
        rows.place,
        f"a level moves back towards `new` by up to {paths.setbacks[which].max():.3g} ({rows}), which a "
        f"`reading_error` of {error:.3g} does not explain. If work was done, give the level it left under `after`; "
        "if not, check the reading.",
        option="reading_error",
    )


def unit_spread(paths: Paths, process: GammaProcess, error: float) -> UnitSpread | None:
    """One-way analysis of variance, by unit, of scores that are uncorrelated and alike if one process holds."""
    from scipy.special import fdtrc

    units = paths.unit[paths.later]
    sizes = np.bincount(units)
    if (count := np.count_nonzero(sizes)) < 2 or len(units) == count:
        return None
    if error:
        logs = np.log([process.mean, process.sd, error])
        scores = NoisyLikelihood(paths, logs).surprises(logs)
    else:
        scores = normal_scores(paths, process)
    means = (np.bincount(units, scores) / np.maximum(sizes, 1))[units]
    between, within = np.sum((means - scores.mean()) ** 2) / (count - 1), np.sum((scores - means) ** 2)
    p_value = fdtrc(count - 1, len(units) - count, between / max(within / (len(units) - count), 1e-300))
    change, time = np.bincount(units, paths.changes), np.bincount(units, paths.lengths)
    return UnitSpread(float(p_value), *np.quantile(change[time > 0] / time[time > 0], [0.1, 0.9]).tolist())


def _usual_error(paths: Paths) -> float:
    """At most the error that the bulk of the readings show. Unrecorded work inflates a fitted one, but not this."""
    timed = paths.lengths > 0
    residuals = paths.changes - np.median(paths.changes[timed] / paths.lengths[timed]) * paths.lengths
    scatter = max(np.median(np.abs(residuals)) / 0.6745, np.diff(np.unique(paths.wear)).min())
    return float(scatter / math.sqrt(2) * (1.1 + 5 / math.sqrt(len(residuals))))


def doubts(paths: Paths, error: float, spread: UnitSpread | None) -> Iterator[Diagnostic]:
    if error:
        # Two readings differ by more than this in fewer than one sound set of records in a thousand.
        unlikely, usual = 2 * math.sqrt(math.log(100 * len(paths.later))), _usual_error(paths)
        far = np.zeros(len(paths.starts), dtype=bool)
        far[paths.later] = -paths.changes > unlikely * usual
        if usual < error and far.any():
            problem = setback(paths, far, usual)
            yield replace(
                problem, code=FITS_POORLY, message=f"the wear fits poorly, and may be far too slow: {problem.message}"
            )
        elif (far := paths.setbacks > unlikely * error).any():
            yield setback(paths, far, error)
    if spread and spread.is_significant:
        chance = f"p = {spread.p_value:.1g}" if spread.p_value > 1e-6 else "p < 1e-6"
        yield Diagnostic.warning(
            FITS_POORLY,
            Place(paths.rows.file),
            f"the wear fits poorly: the units differ more than one gamma process allows ({chance}). "
            f"A tenth wear at under {spread.slow:.3g} "
            f"per time unit, and a tenth at over {spread.fast:.3g}. So the fast ones will fail sooner than this model "
            "says, and its ranges are too narrow. Fit like units apart, or set `mean` to the fast rate.",
        )


# A gamma process by maximum likelihood, from exact or noisy readings.


NAMES = ("mean", "sd", "reading_error")
MEAN, SD, ERROR = range(3)
MAX_NOISY_READINGS = 100_000
_MAX_SETBACK = 12  # errors


@dataclass(frozen=True, eq=False)
class ProcessFit:
    """`values` are those of NAMES, and `maximum` is over the logarithms of the `free` ones."""

    values: Floats
    free: Mask
    maximum: Maximum
    estimates: tuple[Estimate, ...]
    spread: UnitSpread | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def process(self) -> GammaProcess:
        return GammaProcess(*self.values[:ERROR].tolist())

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        drawn = np.tile(self.values, (count, 1))
        if self.free.any():
            drawn[:, self.free] = np.exp(self.maximum.draw(random, count))
        return drawn


def fit_process(paths: Paths, given: Floats) -> ProcessFit:
    """`given` holds the values of NAMES, with NaN for those to fit. Raises InputError or NoAnswerError."""
    place, needed = Place(paths.rows.file), max(int(np.isnan(given).sum()), 1)
    if (found := int((paths.lengths > 0).sum())) < needed:
        message = f"the fit needs at least {needed} changes between a unit's readings, and the records have {found}."
        raise InputError.at(place, f"{message} Check the `id` column, or write numbers for `mean` and `sd`.")
    if paths.changes.sum() <= 0:
        raise InputError.at(
            place,
            "taken together, these levels do not move from `new` towards `failed`. Check that those two are the right "
            "way round, and give the level that any work left under `after`.",
        )
    try:
        fit = _fit_exact(paths, given) if given[ERROR] == 0 else _fit_noisy(paths, given)
    except NotConvergedError:
        raise NoAnswerError(
            f"The fit to {paths.rows.file} found no maximum. There may be too few readings for all that is to be "
            "fitted, or a number that is held fixed may be far from what they show."
        ) from None
    error = float(fit.values[ERROR])
    spread = unit_spread(paths, fit.process, error)
    return replace(fit, spread=spread, warnings=(*fit.warnings, *doubts(paths, error, spread)))


def _from_maximum(values: Floats, free: Mask, maximum: Maximum) -> ProcessFit:
    values = values.copy()
    values[free] = np.exp(maximum.point)
    errors = np.sqrt(np.diag(maximum.covariance)).tolist()
    fitted = zip(np.flatnonzero(free), errors, strict=True)
    return ProcessFit(values, free, maximum, tuple(log_estimate(NAMES[at], float(values[at]), se) for at, se in fitted))


def _fit_exact(paths: Paths, given: Floats) -> ProcessFit:
    if len(rows := paths.rows[paths.later[paths.impossible]]):
        raise InputError.at(
            rows.place,
            f"{len(rows):,} of {len(paths.later):,} readings stand still, move back towards `new`, or differ from "
            f"another at the same time ({rows}), which wear alone cannot do. If the gauge is noisy or rounds, add "
            "`reading_error: fit`, or its standard deviation. If work was done, give the level it left under `after`.",
        )
    likelihood, free = ExactLikelihood(paths), np.isnan(given)
    if free[SD] and free[MEAN] and likelihood.scatter < 1e-14 * paths.lengths.sum():
        message = "every change is at the same rate, so the readings say nothing about `sd`. Write a number for it."
        raise InputError.at(Place(paths.rows.file), message)
    mean = likelihood.mean if free[MEAN] else given[MEAN]
    variance = np.mean((paths.changes - mean * paths.lengths) ** 2 / paths.lengths)
    start, moves = np.log([mean, math.sqrt(variance) if free[SD] and variance else given[SD]]), free[:ERROR]

    def whole(point: Floats) -> Floats:
        logs = start.copy()
        logs[moves] = point
        return logs

    if not moves.any():
        return _from_maximum(given, free, Maximum(np.zeros(0), likelihood(start), np.zeros((0, 0)), np.zeros(0, bool)))
    maximum = maximise(lambda at: likelihood(whole(at)), lambda at: likelihood.gradient(whole(at))[moves], start[moves])
    if maximum.undetermined.any():
        raise NotConvergedError
    return _from_maximum(given, free, maximum)


def _fit_noisy(paths: Paths, given: Floats) -> ProcessFit:
    if paths.counts["rows"] > MAX_NOISY_READINGS:
        message = f"with `reading_error` a fit may have {MAX_NOISY_READINGS:,} readings, and this one has"
        raise InputError.at(Place(paths.rows.file), f"{message} {paths.counts['rows']:,}. Fit a sample of the units.")
    free, least_error = np.isnan(given), paths.setbacks.max() / _MAX_SETBACK
    if given[ERROR] < least_error:
        raise InputError([setback(paths, paths.setbacks > _MAX_SETBACK * given[ERROR], given[ERROR])])
    start, floors = _first_guess(paths, given, least_error)
    maximum = converged_maximum(paths, start, free, floors)
    start[free], weak = maximum.point, np.flatnonzero(free)[maximum.undetermined]
    if not len(weak):
        return _from_maximum(given, free, maximum)
    if MEAN in weak:
        message = "these readings show too little wear to tell it from the error of the gauge."
        raise InputError.at(Place(paths.rows.file), f"{message} Add later readings, or write numbers for the wear.")
    if ERROR in weak and least_error and start[ERROR] <= math.log(least_error) + 1e-9:
        raise InputError([setback(paths, paths.setbacks > paths.setbacks.max() / 2, least_error)])
    name = int(weak[-1])
    return _holding(paths, given, name, start, _upper_limit(paths, start, free, floors, name, maximum.log_likelihood))


def _first_guess(paths: Paths, given: Floats, least_error: float) -> tuple[Floats, Floats]:
    """The logarithms by the method of moments, and the least that each may take."""
    lengths, length = paths.lengths, float(paths.lengths.mean())
    mean = paths.changes.sum() / lengths.sum() if math.isnan(given[MEAN]) else given[MEAN]
    residuals = paths.changes - mean * lengths
    variance = max(float(np.mean(residuals**2)), (1e-6 * mean * length) ** 2)
    # Two changes in a row share one error, with opposite signs.
    shared = -(residuals[1:] * residuals[:-1])[np.diff(paths.later) == 1]
    noise = np.clip(shared.sum() / max(len(shared), 1), 0.05 * variance, 0.45 * variance)
    noise = noise if math.isnan(given[ERROR]) else given[ERROR] ** 2
    guess = np.array([mean, math.sqrt(max(variance - 2 * noise, 0.1 * variance) / length), math.sqrt(noise)])
    # Rounding is an error of at least this. Without the floor, equal readings would have an unbounded likelihood.
    rounding = np.diff(np.unique(paths.wear)).min() / math.sqrt(12) if (paths.changes == 0).any() else 0.0
    floors = np.array([1e-3 * mean, 1e-3 * guess[SD], max(0.02 * math.sqrt(variance), least_error, rounding)])
    floors = np.where(np.isnan(given), floors, given)
    return np.log(np.where(np.isnan(given), np.maximum(guess, floors), given)), np.log(floors)


def _holding(paths: Paths, given: Floats, name: int, logs: Floats, high: float) -> ProcessFit:
    """The fit where `sd` or the error cannot be told from 0, and so has no normal law to draw from.

    Either is held on the side that puts more of the scatter down to the wear, which is the cautious one.
    """
    held = given.copy()
    if name == SD:
        held[SD], taken = high, "The upper end is used, which is the cautious choice"
    else:
        held[ERROR] = math.exp(logs[ERROR]) if paths.impossible.any() else 0.0
        taken = f"It is held at {held[ERROR]:.3g}" if held[ERROR] else "The readings are taken as exact"
    fit = _fit_noisy(paths, held) if held[ERROR] else _fit_exact(paths, held)
    message = f"these readings do not fix `{NAMES[name]}`, which may be anything up to {high:.3g}. {taken}."
    estimates = sorted((*fit.estimates, Estimate(NAMES[name], float(held[name]), 0.0, high)), key=_position)
    return replace(
        fit,
        estimates=tuple(estimates),
        warnings=(
            *fit.warnings,
            Diagnostic.warning("reading-error-unknown", Place(paths.rows.file), message, option="reading_error"),
        ),
    )


def _position(estimate: Estimate) -> int:
    return NAMES.index(estimate.name)


def _upper_limit(paths: Paths, logs: Floats, free: Mask, floors: Floats, name: int, best: float) -> float:
    """The upper end of the 95% profile-likelihood interval of a value that may be 0."""
    logs, others, score = logs.copy(), free & (np.arange(3) != name), 0.0
    for _ in range(40):
        logs[name] += math.log(2)
        maximum = maximise_likelihood(paths, logs, others, floors)
        logs[others], before, score = maximum.point, score, math.sqrt(2 * max(best - maximum.log_likelihood, 0))
        if score > NORMAL_95:
            return math.exp(logs[name]) * (1 + (NORMAL_95 - before) / (score - before)) / 2
    raise NotConvergedError
