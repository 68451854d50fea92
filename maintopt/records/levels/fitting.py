"""A gamma process by maximum likelihood, from exact or noisy readings."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.estimate import Estimate
from maintopt.errors import InputError, NoAnswerError, Place, Problem
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.numerics.maximum import NORMAL_95, Maximum, NotConvergedError, log_estimate, maximise
from maintopt.records.levels.climb import climb, converged_climb
from maintopt.records.levels.diagnostics import UnitSpread, doubts, setback, unit_spread
from maintopt.records.levels.exact import ExactLikelihood
from maintopt.records.levels.paths import Paths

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
    warnings: tuple[Problem, ...] = ()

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
    maximum = converged_climb(paths, start, free, floors)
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
    return replace(fit, estimates=tuple(estimates), warnings=(*fit.warnings, Problem(Place(paths.rows.file), message)))


def _position(estimate: Estimate) -> int:
    return NAMES.index(estimate.name)


def _upper_limit(paths: Paths, logs: Floats, free: Mask, floors: Floats, name: int, best: float) -> float:
    """The upper end of the 95% profile-likelihood interval of a value that may be 0."""
    logs, others, score = logs.copy(), free & (np.arange(3) != name), 0.0
    for _ in range(40):
        logs[name] += math.log(2)
        maximum = climb(paths, logs, others, floors)
        logs[others], before, score = maximum.point, score, math.sqrt(2 * max(best - maximum.log_likelihood, 0))
        if score > NORMAL_95:
            return math.exp(logs[name]) * (1 + (NORMAL_95 - before) / (score - before)) / 2
    raise NotConvergedError
