"""A lifetime law from records of failures, of units still running and of units first watched at a later age."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.estimate import Estimate
from maintopt.errors import InputError, NoAnswerError, Problem
from maintopt.numerics.laws import LAWS, Law
from maintopt.numerics.maximum import (
    NORMAL_95,
    Height,
    Maximum,
    NotConvergedError,
    log_estimate,
    maximise,
    numerical_slope,
)
from maintopt.records.lives.lives import Likelihood, Lives
from maintopt.records.lives.reparameterisations import SIGNED, Chart
from maintopt.records.lives.result import Candidate

_FEW_FAILURES = 10


@dataclass(frozen=True, eq=False)
class LifetimeFit:
    """The most likely law. If it was chosen among all laws, `rivals` holds the others that could be fitted."""

    law: Law
    lives: Lives
    chart: Chart
    maximum: Maximum
    rivals: tuple[LifetimeFit, ...] | None = None

    @property
    def aic(self) -> float:
        return 2 * len(self.chart.free) - 2 * self.maximum.log_likelihood

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        if self.rivals is None:
            return ()
        fits = (self, *self.rivals)
        fitted = [Candidate(fit.law.name, fit.aic, weight) for fit, weight in zip(fits, self._weights, strict=True)]
        return (*fitted, *(Candidate(name, None, 0.0) for name in LAWS if all(fit.law.name != name for fit in fits)))

    @property
    def _weights(self) -> list[float]:
        """Akaike's weights of this law and its rivals."""
        odds = [math.exp((self.aic - fit.aic) / 2) for fit in (self, *(self.rivals or ()))]
        return [each / sum(odds) for each in odds]

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        """The free parameters, with Wald's intervals: on the log scale, but for `mu`, which is a logarithm already."""
        return tuple(self._estimate(name) for name in self.law.parameter_names() if name in self.chart.free)

    def _estimate(self, name: str) -> Estimate:
        def measure(point: Floats) -> float:
            value = self.chart.parameters(point)[name]
            return value if name in SIGNED else math.log(value)

        slope = numerical_slope(measure)(self.maximum.point)
        value, error = self.law.parameters[name], math.sqrt(slope @ self.maximum.covariance @ slope)
        if name in SIGNED:
            return Estimate(name, value, value - NORMAL_95 * error, value + NORMAL_95 * error)
        return log_estimate(name, value, error)

    @cached_property
    def warnings(self) -> tuple[Problem, ...]:
        failures = self.lives.rows[self.lives.failed]
        if len(failures) >= _FEW_FAILURES:
            return ()
        count = "1 failure" if len(failures) == 1 else f"{len(failures)} failures"
        message = (
            f"the fit rests on {count} ({failures}), so it and its 95% intervals are rough. Add records if you can."
        )
        return (Problem(failures.place, message),)

    def draw(self, random: np.random.Generator, count: int) -> list[Law]:
        """Laws as likely as the records make them. Rivals share the draws by weight, as the choice is unsure too."""
        shares = np.diff(np.round(count * np.cumsum(self._weights)), prepend=0).astype(int)
        laws = [
            fit._nearest_law(point)
            for fit, share in zip((self, *(self.rivals or ())), shares, strict=True)
            for point in fit.maximum.draw(random, share)
        ]
        return [laws[index] for index in random.permutation(count)]

    def _nearest_law(self, point: Floats) -> Law:
        while (law := self.chart.law(point)) is None:
            point = point + (self.maximum.point - point) / 10
        return law


def fit_law(lives: Lives, name: str, fixed: Mapping[str, float], subject: str = "the records") -> LifetimeFit:
    """Maximise the sum of log h(time) over failures, less the sum of H(time) - H(entry) over all units.

    The search runs on condensed records, and goes on over every row if the two likelihoods differ at its end.
    Raises InputError if the records cannot determine the law, and NoAnswerError if the search did not converge.
    """
    _check_enough(lives, subject)
    chart = Chart(name, fixed, float(lives.time[lives.failed].mean()))
    if len(chart.free) > 1:
        _check_spread(lives, subject)
    try:
        maximum = _search(lives, chart)
    except NotConvergedError:
        raise NoAnswerError(
            f"{lives.rows.file}: the {name} fit to {subject} ({lives.rows}) did not converge, so there is no estimate. "
            f"Try another law, or {'check the number held fixed' if fixed else 'give one parameter a number'}."
        ) from None
    law = chart.law(maximum.point)
    if law is None or maximum.undetermined.any():
        names = " and ".join(np.array(chart.free)[maximum.undetermined | (law is None)])
        raise InputError.at(
            lives.rows.place,
            f"{subject} ({lives.rows}) cannot determine the {name} {names}: the likelihood levels off and has no "
            "maximum. Try another law, or write a number in place of `fit`.",
        )
    return LifetimeFit(law, lives, chart, maximum)


def choose_law(lives: Lives, subject: str = "the records") -> LifetimeFit:
    """The law with the lowest AIC, among those whose likelihood has a maximum."""
    _check_enough(lives, subject)
    fits = []
    for name in LAWS:
        with suppress(InputError, NoAnswerError):  # `candidates` names the laws left out
            fits.append(fit_law(lives, name, {}, subject))
    if not fits:
        raise NoAnswerError(f"{lives.rows.file}: no law could be fitted to {subject} ({lives.rows}). Check the times.")
    fits.sort(key=lambda fit: fit.aic)
    return replace(fits[0], rivals=tuple(fits[1:]))


def _search(lives: Lives, chart: Chart) -> Maximum:
    quick, exact = _height(lives.condensed, chart), _height(lives.exact, chart)
    maximum = maximise(quick, numerical_slope(quick), max(chart.starts(), key=quick))
    if math.isclose(exact(maximum.point), maximum.log_likelihood, rel_tol=1e-10, abs_tol=1e-8):
        return maximum
    return maximise(exact, numerical_slope(exact), maximum.point)


def _height(likelihood: Likelihood, chart: Chart) -> Height:
    def height(point: Floats) -> float:
        law = chart.law(point)
        return -math.inf if law is None else likelihood(law)

    return height


def _check_enough(lives: Lives, subject: str) -> None:
    if not lives.failed.any():
        raise InputError.at(
            lives.rows.place,
            f"{subject} ({lives.rows}) hold no failure: every unit is still running, so they cannot say how long one "
            "lasts. Add the failures, or write numbers in place of `fit`.",
        )
    if not (lives.time > lives.entry).any():
        raise InputError.at(
            lives.rows.place,
            f"in {subject} ({lives.rows}) `entry` always equals `time`, so no unit was watched at all. "
            "`entry` is the age at which watching began: 0 for a unit watched from new.",
        )


def _check_spread(lives: Lives, subject: str) -> None:
    if (first := lives.time[lives.failed].min()) == lives.time.max():
        failures = lives.rows[lives.failed]
        raise InputError.at(
            failures.place,
            f"every failure in {subject} is at the age {first:g} ({failures}) and no unit ran longer, so they cannot "
            "determine how much lives vary. Add records, give one parameter a number, or use the exponential law.",
        )
