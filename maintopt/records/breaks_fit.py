"""Breaks of assets that are patched and not renewed: a Weibull process, with a vintage and a frailty for each asset.

An asset of this size, installed d before the newest, breaks at the rate size * exp(vintage * d) * z * h(age). Its z is
gamma, with mean 1 and variance `spread`, so its count of breaks is negative binomial (Lawless, 1987).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import Estimate
from maintopt.errors import Diagnostic, InputError, NoAnswerError, Place
from maintopt.numerics.distributions import Weibull
from maintopt.numerics.mle import NORMAL_95, Maximum, NotConvergedError, log_estimate, maximise

_SHAPE, _LEVEL, _VINTAGE, _SPREAD = range(4)
_CHI_SQUARED_99 = 6.635  # with one degree of freedom
_MAX_LOG_SCALE = 200.0


@dataclass(frozen=True, eq=False)
class Watch:
    """Every asset of a type, with the ages between which it was watched; and the breaks. Times are in time units."""

    size: Floats
    older: Floats  # how long before the newest it was installed
    first: Floats
    last: Floats  # equal to `first` where it was not watched
    asset: Ints  # by break, as is the next
    age: Floats

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.asset, minlength=len(self.size))


class BreakLaw(NamedTuple):
    shape: float
    log_scale: float
    vintage: float
    spread: float

    @property
    def distribution(self) -> Weibull:
        return Weibull(self.shape, math.exp(min(self.log_scale, _MAX_LOG_SCALE)))

    def expected(self, watch: Watch, first: Floats, last: Floats) -> Floats:
        """Each asset's breaks between these ages, if its z is 1."""
        level = watch.size * np.exp(self.vintage * watch.older - self.shape * self.log_scale)
        return np.asarray(level * (last**self.shape - first**self.shape))

    def frailties(self, watch: Watch) -> tuple[Floats, Floats]:
        """The mean and the variance of each asset's z, given its own breaks."""
        weight = 1 + self.expected(watch, watch.first, watch.last) * self.spread
        mean = (1 + watch.counts * self.spread) / weight
        return mean, mean * self.spread / weight

    def factors(self, watch: Watch) -> Floats:
        return np.asarray(np.exp(self.vintage * watch.older) * self.frailties(watch)[0])


class _Likelihood:
    """A function of some of: log shape, the log of the hazard up to a usual age, vintage, and log spread.

    The level is that of a usual vintage, and the vintage is per standard deviation, so the four are nearly independent.
    """

    def __init__(self, watch: Watch, fixed: Mapping[str, float], extra: tuple[int, ...]) -> None:
        self._watch, self._fixed = watch, fixed
        self.free = [*(index for index, name in enumerate(("shape", "scale")) if name not in fixed), *extra]
        self._log_age, self._older = float(np.log(watch.age).mean()), float(watch.older[watch.asset].mean())
        self._unit = float(watch.older.std()) or 1.0
        self._earlier = np.arange(len(watch.asset)) - np.searchsorted(np.sort(watch.asset), np.sort(watch.asset))
        self._logs = [np.log(np.maximum(each, 1e-300)) for each in (watch.first, watch.last)]

    def law(self, point: Floats) -> BreakLaw:
        full = np.array([math.log(self._fixed.get("shape", 1.0)), 0.0, 0.0, -math.inf])
        full[self.free] = point
        shape, vintage = float(np.exp(full[_SHAPE])), full[_VINTAGE] / self._unit
        log_scale = self._log_age + (vintage * self._older - full[_LEVEL]) / shape
        return BreakLaw(
            shape,
            math.log(self._fixed["scale"]) if "scale" in self._fixed else log_scale,
            vintage,
            float(np.exp(full[_SPREAD])),
        )

    def start(self) -> Floats:
        law = self.law(point := np.zeros(len(self.free)))
        if _LEVEL in self.free:
            expected = law.expected(self._watch, self._watch.first, self._watch.last).sum()
            point[self.free.index(_LEVEL)] = math.log(len(self._watch.asset) / expected)
        return point

    def log_likelihood(self, point: Floats) -> float:
        watch, law = self._watch, self.law(point)
        expected, spread = law.expected(watch, watch.first, watch.last), law.spread
        rate = (
            law.vintage * self._older + np.log(law.shape) + (law.shape - 1) * self._log_age - law.shape * law.log_scale
        )
        total = len(watch.asset) * rate + np.log(watch.size[watch.asset]).sum() + np.log1p(self._earlier * spread).sum()
        return float(total - ((watch.counts + 1 / spread) @ np.log1p(spread * expected) if spread else expected.sum()))

    def gradient(self, point: Floats) -> Floats:
        watch, law, count = self._watch, self.law(point), len(self._watch.asset)
        first, last = (law.expected(watch, 0 * ages, ages) for ages in (watch.first, watch.last))
        expected, spread = last - first, law.spread
        frailty = (1 + watch.counts * spread) / (1 + expected * spread)
        by_level = count - frailty @ expected
        by_age = last * (self._logs[1] - self._log_age) - first * (self._logs[0] - self._log_age)
        by_shape, by_vintage = (
            count - law.shape * (frailty @ by_age),
            (frailty * expected) @ (self._older - watch.older),
        )
        if "scale" in self._fixed:  # the level then moves with these two
            by_shape += by_level * law.shape * (self._log_age - law.log_scale)
            by_vintage += by_level * self._older
        by_spread = (self._earlier * spread / (1 + self._earlier * spread)).sum() - frailty @ expected
        by_spread += np.log1p(spread * expected).sum() / spread if spread else 0.0
        return np.array([by_shape, by_level, by_vintage / self._unit, by_spread])[self.free]

    def maximum(self) -> Maximum:
        """Raises NotConvergedError."""
        if not len(start := self.start()):
            return Maximum(start, self.log_likelihood(start), np.zeros((0, 0)), start > 0)
        return maximise(self.log_likelihood, self.gradient, start)

    def errors(self, maximum: Maximum) -> Floats:
        """The standard errors of the log shape, the log scale, the vintage and the log spread, by the delta method."""

        def terms(point: Floats) -> Floats:
            law = self.law(point)
            return np.array([math.log(law.shape), law.log_scale, law.vintage, math.log(law.spread or 1.0)])

        steps = 1e-6 * np.eye(len(self.free))
        slopes = (
            np.array([terms(maximum.point + step) - terms(maximum.point - step) for step in steps]).reshape(-1, 4)
            / 2e-6
        )
        return np.sqrt(np.diag(slopes.T @ maximum.covariance @ slopes))


@dataclass(frozen=True, eq=False)
class BreaksFit:
    watch: Watch
    likelihood: _Likelihood
    maximum: Maximum
    vintage: Estimate  # 0, with the interval that it has in a fit, unless it is significant
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def value(self) -> BreakLaw:
        return self.likelihood.law(self.maximum.point)

    @property
    def log_likelihood(self) -> float:
        return self.maximum.log_likelihood

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        law, errors, free = self.value, self.likelihood.errors(self.maximum).tolist(), self.likelihood.free
        own = zip(("shape", "scale"), (law.shape, law.distribution.scale), errors, strict=False)
        # With no sign of a spread, its standard error is that of the score at 0.
        most = NORMAL_95 * math.sqrt(2 / (law.expected(self.watch, self.watch.first, self.watch.last) ** 2).sum())
        spread = (
            log_estimate("spread", law.spread, errors[_SPREAD]) if law.spread else Estimate("spread", 0.0, 0.0, most)
        )
        return *(log_estimate(*each) for index, each in enumerate(own) if index in free), self.vintage, spread

    def draw(self, random: np.random.Generator, count: int) -> list[BreakLaw]:
        return (
            list(map(self.likelihood.law, self.maximum.draw(random, count)))
            if self.likelihood.free
            else [self.value] * count
        )


def fit_breaks(watch: Watch, fixed: Mapping[str, float], place: Place) -> BreaksFit:
    """The most likely law, with a vintage only if the likelihood ratio shows one.

    Raises InputError or NoAnswerError.
    """
    try:
        plain, maximum = _best(watch, fixed, ())
    except NotConvergedError:
        raise NoAnswerError(
            f"{place}: the fit to the breaks did not converge. Write a number for the `shape`."
        ) from None
    if maximum.undetermined.any() or plain.law(maximum.point).log_scale > _MAX_LOG_SCALE:
        message = f"these {len(watch.asset):,} breaks cannot determine the law. Add records, or type its `shape`."
        raise InputError.at(place, message)
    try:
        full, best = _best(watch, fixed, (_VINTAGE,))
    except NotConvergedError:
        full, best = plain, maximum
    if best.undetermined.any():  # as where all are of one age
        full, best = plain, maximum
    value, reach = full.law(best.point).vintage, NORMAL_95 * float(full.errors(best)[_VINTAGE])
    if 2 * (best.log_likelihood - maximum.log_likelihood) > _CHI_SQUARED_99:
        return BreaksFit(watch, full, best, Estimate("vintage", float(value), value - reach, value + reach))
    return BreaksFit(watch, plain, maximum, Estimate("vintage", 0.0, min(value - reach, 0.0), max(value + reach, 0.0)))


def _best(watch: Watch, fixed: Mapping[str, float], extra: tuple[int, ...]) -> tuple[_Likelihood, Maximum]:
    """With a spread, unless the counts vary no more than Poisson's do."""
    poisson = (likelihood := _Likelihood(watch, fixed, extra)).maximum()
    expected = likelihood.law(poisson.point).expected(watch, watch.first, watch.last)
    if ((watch.counts - expected) ** 2 - watch.counts).sum() > 0:
        mixed = (wider := _Likelihood(watch, fixed, (*extra, _SPREAD))).maximum()
        if not mixed.undetermined[-1]:
            return wider, mixed
    return likelihood, poisson
