"""A gamma process, fitted to exact or noisy readings by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import Estimate
from maintopt.errors import Diagnostic, InputError, NoAnswerError, Place
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.numerics.mle import NORMAL_95, Maximum, NotConvergedError, maximise
from maintopt.records.gamma_checks import UnitSpread, check_readings, doubts, setback, unit_spread
from maintopt.records.gamma_data import Paths

NAMES = ("mean", "sd", "reading_error")
MEAN, SD, ERROR = range(3)
MAX_NOISY_READINGS = 100_000
MAX_ENTRIES = 30_000_000  # of the table of moves
_REACH = 5.5  # errors, on either side of a reading
_MAX_POOLED = 400
_HARMONICS = np.arange(1, 33)
_BLOCK = 200_000
_MAX_STEPS = 80
_MAX_STEP = 0.5
_DIFFERENCE = 0.01
_GAIN_LEFT = 1e-4  # a hundredth of a standard error
_MAX_VARIANCE = 1.0  # of a logarithm. Beyond it, the records hardly tell the value from 0.
_MAX_SETBACK = 12  # errors


class ExactLikelihood:
    """The log-likelihood of exact readings, whose changes are independent and gamma distributed.

    It is a function of the logarithms of `mean` and `sd`. One pass over the readings leaves a sum by length of time.
    """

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


class NoisyLikelihood:
    """The log-likelihood of readings with a normal error, by filtering the true wear on a lattice.

    It is a function of the logarithms of `mean`, `sd` and the error, for values within a factor of 2 of `near`.
    Nothing is assumed of a path's first level. From there the density of the true wear is carried to the next reading
    by the gamma distribution, and multiplied by that reading's normal density. The lattice does not move with the
    parameters, so the likelihood is smooth in them.
    """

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
        """All paths' second points, then their third, ...; the belief at the one before; and the reading's density."""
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
            steps = self._shifts[rough, None] + self._offsets
            moves[rough] = _shared(process, self._lengths[rough, None], steps, spacing)
        return moves


def _shared(process: GammaProcess, lengths: Floats, steps: Floats, spacing: float) -> Floats:
    """The gamma distribution shared between neighbouring nodes, less the variance that the sharing adds.

    That variance is the mean of f (1 - f) over the change's fraction f of a cell, which is a Fourier series in the
    distribution's characteristic function. So the moves have the distribution's own mean and variance.
    """
    excess = process.excess(np.maximum(lengths, 1e-300), np.where(lengths > 0, steps * spacing, 0.0))
    shared = np.diff(excess, 2) / spacing + np.maximum(1 - np.abs(process.mean * lengths / spacing - steps[:, 1:-1]), 0)
    waves = np.exp(-process.shape_rate * lengths * np.log(1 - 2j * math.pi * _HARMONICS / (spacing * process.rate)))
    weights = 1 / (math.pi * _HARMONICS) ** 2
    added = (1 - waves.real) @ weights + (1 - np.abs(waves[:, -1])) * (1 / 6 - weights.sum())
    return shared[:, 1:-1] - added[:, None] / 2 * np.diff(shared, 2)


def converged_maximum(paths: Paths, start: Floats, free: Mask, floors: Floats) -> Maximum:
    """The maximum on a lattice whose halving moves the log-likelihood by less than 0.1 (more with many readings)."""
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
    """Newton's method on the `free` logarithms, with differences for derivatives and every step checked to gain.

    One that ends on its floor, or is hardly told from 0, is `undetermined`. Raises NotConvergedError.
    `mle.maximise` would take several times as many passes of the filter, and cannot lay the lattice anew on the way.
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
            if accepted := next(higher, None):
                point, level = accepted
                continue
            if gradient @ step > 100 * _GAIN_LEFT:  # more than the differences can be out by
                break
        return Maximum(point[free], level, information, _undetermined(information, held))
    raise NotConvergedError


def _undetermined(information: Floats, held: Mask) -> Mask:
    """The coordinates on their floor, or else the one that the records fix least, if they hardly do."""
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
    likelihood: Callable[[Floats], float], point: Floats, level: float, steps: Floats
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, in units of `steps`."""
    up, down = (np.array([likelihood(point + side * step) - level for step in steps]) for side in (1, -1))
    with np.errstate(invalid="ignore"):
        information = np.diag(-up - down)
        for one, other in combinations(range(len(steps)), 2):
            both = sum(likelihood(point + side * (steps[one] + steps[other])) - level for side in (1, -1))
            information[one, other] = information[other, one] = (
                -(both + information[one, one] + information[other, other]) / 2
            )
        return (up - down) / 2, information


def _uphill(gradient: Floats, information: Floats) -> Floats:
    curvatures, axes = np.linalg.eigh(information)
    return axes @ np.clip(axes.T @ gradient / np.maximum(np.abs(curvatures), 1e-6), -_MAX_STEP, _MAX_STEP)


@dataclass(frozen=True, eq=False)
class ProcessFit:
    """The most likely process. `value` holds NAMES, and `maximum` is over the logarithms of the `free` ones."""

    value: Floats
    free: Mask
    maximum: Maximum
    estimates: tuple[Estimate, ...]
    spread: UnitSpread | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def process(self) -> GammaProcess:
        return GammaProcess(*self.value[:ERROR].tolist())

    @property
    def log_likelihood(self) -> float:
        return self.maximum.log_likelihood

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        drawn = np.tile(self.value, (count, 1))
        if self.free.any():
            drawn[:, self.free] = np.exp(self.maximum.draw(random, count))
        return drawn


def fit_process(paths: Paths, given: Floats) -> ProcessFit:
    """Fit the values of NAMES that are NaN in `given`. Raises InputError or NoAnswerError."""
    check_readings(paths, int(np.isnan(given).sum()))
    try:
        fit = _fit_exact(paths, given) if given[ERROR] == 0 else _fit_noisy(paths, given)
    except NotConvergedError:
        raise NoAnswerError(
            f"The fit to {paths.rows.file} found no maximum. There may be too few readings for all that is to be "
            "fitted, or a number that is held fixed may be far from what they show."
        ) from None
    error = float(fit.value[ERROR])
    spread = unit_spread(paths, partial(_scores, paths, fit.process, error))
    return replace(fit, spread=spread, warnings=(*fit.warnings, *doubts(paths, error, spread)))


def _from_maximum(values: Floats, free: Mask, maximum: Maximum) -> ProcessFit:
    values = values.copy()
    values[free] = np.exp(maximum.point)
    return ProcessFit(values, free, maximum, maximum.log_estimates(compress(NAMES, free)))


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
    maximum = maximise(lambda x: likelihood(whole(x)), lambda x: likelihood.gradient(whole(x))[moves], start[moves])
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
    """The fit where `sd` or the error cannot be told from 0, and so has no normal distribution to draw from.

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
    warning = Diagnostic.warning("reading-error-unknown", Place(paths.rows.file), message, option="reading_error")
    estimates = [*fit.estimates, Estimate(NAMES[name], float(held[name]), 0.0, high)]
    estimates.sort(key=lambda estimate: NAMES.index(estimate.name))
    return replace(fit, estimates=tuple(estimates), warnings=(*fit.warnings, warning))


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


def _scores(paths: Paths, process: GammaProcess, error: float) -> Floats:
    """Each change as a score: for exact readings, the standard normal value with the same chance of being exceeded."""
    from scipy.special import ndtri

    if error:
        logs = np.log([process.mean, process.sd, error])
        return NoisyLikelihood(paths, logs).surprises(logs)
    below, above = process.chances(paths.lengths, paths.changes)
    return np.sign(below - above) * -ndtri(np.maximum(np.minimum(below, above), 1e-300))
