"""Breaks of assets that are patched and not renewed: a Weibull process, with a vintage and a frailty for each asset.

An asset of this size, installed d before the newest, breaks at the rate size * exp(vintage * d) * z * h(age). Its z is
gamma, with mean 1 and variance `spread`, so its count of breaks is negative binomial (Lawless, 1987).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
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
        return Weibull(self.shape, math.exp(np.clip(self.log_scale, -_MAX_LOG_SCALE, _MAX_LOG_SCALE)))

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
        shape, vintage = float(np.exp(full[_SHAPE])), float(full[_VINTAGE]) / self._unit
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
        return maximise(self.log_likelihood, self.gradient, self.start())


class _Fit(NamedTuple):
    likelihood: _Likelihood
    maximum: Maximum

    @property
    def law(self) -> BreakLaw:
        return self.likelihood.law(self.maximum.point)

    def estimates(self, watch: Watch) -> list[Estimate]:
        """Of all four numbers, with intervals by the delta method."""

        def terms(point: Floats) -> Floats:
            law = self.likelihood.law(point)
            return np.array([math.log(law.shape), law.log_scale, law.vintage, math.log(law.spread or 1.0)])

        law, point = self.law, self.maximum.point
        slopes = np.array([terms(point + step) - terms(point - step) for step in 1e-6 * np.eye(len(point))]) / 2e-6
        slopes = slopes.reshape(-1, 4)
        shape, scale, vintage, spread = np.sqrt(np.diag(slopes.T @ self.maximum.covariance @ slopes)).tolist()
        # With no sign of a spread, its standard error is that of the score at 0.
        most = NORMAL_95 * math.sqrt(2 / (law.expected(watch, watch.first, watch.last) ** 2).sum())
        return [
            log_estimate("shape", law.shape, shape),
            log_estimate("scale", law.distribution.scale, scale),
            Estimate("vintage", law.vintage, law.vintage - NORMAL_95 * vintage, law.vintage + NORMAL_95 * vintage),
            log_estimate("spread", law.spread, spread) if law.spread else Estimate("spread", 0.0, 0.0, most),
        ]


@dataclass(frozen=True, eq=False)
class BreaksFit:
    """A vintage that is too uncertain to be used may still be there, so intervals and draws allow for one."""

    watch: Watch
    used: _Fit
    with_vintage: _Fit
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def value(self) -> BreakLaw:
        return self.used.law

    @property
    def log_likelihood(self) -> float:
        return self.used.maximum.log_likelihood

    @cached_property
    def estimates(self) -> tuple[Estimate, ...]:
        pairs = zip(self.used.estimates(self.watch), self.with_vintage.estimates(self.watch), strict=True)
        hulls = [replace(own, low=min(own.low, wide.low), high=max(own.high, wide.high)) for own, wide in pairs]
        return tuple(
            each for index, each in enumerate(hulls) if index in (*self.used.likelihood.free, _VINTAGE, _SPREAD)
        )

    def draw(self, random: np.random.Generator, count: int) -> list[BreakLaw]:
        likelihood, maximum = self.with_vintage
        return list(map(likelihood.law, maximum.draw(random, count))) if likelihood.free else [self.value] * count


def fit_breaks(watch: Watch, fixed: Mapping[str, float], place: Place) -> BreaksFit:
    """The most likely law, with a vintage only if the likelihood ratio shows one.

    Raises InputError or NoAnswerError.
    """
    try:
        plain = full = _best(watch, fixed, ())
    except NotConvergedError:
        raise NoAnswerError(
            f"{place}: the fit to the breaks did not converge. Type a number for its `shape`."
        ) from None
    if not _is_determined(plain):
        message = f"these {len(watch.asset):,} breaks cannot determine the law. Add records, or type its `shape`."
        raise InputError.at(place, message)
    with suppress(NotConvergedError):
        full = wider if _is_determined(wider := _best(watch, fixed, (_VINTAGE,))) else plain
    is_clear = 2 * (full.maximum.log_likelihood - plain.maximum.log_likelihood) > _CHI_SQUARED_99
    return BreaksFit(watch, full if is_clear else plain, full)


def _is_determined(fit: _Fit) -> bool:
    return not fit.maximum.undetermined.any() and abs(fit.law.log_scale) < _MAX_LOG_SCALE


def _best(watch: Watch, fixed: Mapping[str, float], extra: tuple[int, ...]) -> _Fit:
    """With a spread, unless the counts vary no more than Poisson's do."""
    poisson = _Fit(likelihood := _Likelihood(watch, fixed, extra), likelihood.maximum())
    if ((watch.counts - poisson.law.expected(watch, watch.first, watch.last)) ** 2 - watch.counts).sum() > 0:
        mixed = _Fit(likelihood := _Likelihood(watch, fixed, (*extra, _SPREAD)), likelihood.maximum())
        if not mixed.maximum.undetermined[-1]:
            return mixed
    return poisson
