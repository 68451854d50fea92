"""The distributions of lifetimes.

They are written here because scipy.stats takes longer to import than a solve takes, and its gamma tail underflows.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from maintopt.arrays import EPSILON, Floats

# Below this survival, the continued fraction needs fewer terms than it is given, whatever the shape.
_FAR_SURVIVAL = 1e-30
_FRACTION_TERMS = 40
_quiet = np.errstate(all="ignore")
# Bounds on the ratio of the ages by which 90% and 10% have failed, and on the mean life.
MIN_SPREAD, MAX_SPREAD = 1.0001, 1e20
MIN_MEAN, MAX_MEAN = 1e-50, 1e50
_MAX_NEWTON_STEPS = 80
_MAX_POWER = 709.78  # of e, that a float can hold


@dataclass(frozen=True)
class Distribution(ABC):
    """The distribution of the age at failure. Its fields are the scenario format's parameters, in the format's order.

    Everything is worked out from the cumulative hazard H and the log of the hazard, never from the survival function
    exp(-H), which underflows for an asset far older than its scale. Methods take numbers or arrays of ages from 0 to
    infinity, broadcast them, and raise no numpy warning. Parameters are trusted: all but `mu` must be positive.
    """

    name: ClassVar[str]
    broadcasts: ClassVar[bool] = True  # its cumulative hazard also takes arrays as parameters

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in fields(cls))

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.parameter_names()}

    @property
    def written(self) -> dict[str, Any]:
        """The distribution as a scenario gives it."""
        return {self.name: self.parameters}

    @property
    def jumps(self) -> tuple[float, ...]:
        """The ages at which the hazard steps up or down."""
        return ()

    @property
    def flaw(self) -> str | None:
        """Why no replacement interval can be worked out under this distribution, to follow "its"."""
        early, late = map(float, self.quantile(np.array([0.1, 0.9])))
        if not early * MAX_SPREAD > late:
            return f"lives are too scattered: its 90% life is over {MAX_SPREAD:g} times its 10% life"
        if late < early * MIN_SPREAD:
            return "lives are all but equal: its 10% and 90% lives differ by less than 0.01%"
        if not MIN_MEAN <= self.mean <= MAX_MEAN:
            return f"mean life is {self.mean:.3g}, outside {MIN_MEAN:g} to {MAX_MEAN:g}"
        return None

    if TYPE_CHECKING:
        # Declared for the type checker only: at run time it would hide the exponential law's field of this name.
        @property
        def mean(self) -> float:
            """The mean life; infinite if it overflows."""

    @property
    @abstractmethod
    def wears_out(self) -> bool:
        """Whether the hazard rises at some ages."""

    @property
    @abstractmethod
    def final_hazard(self) -> float:
        """The limit of the hazard at great ages."""

    @abstractmethod
    def _cumulative_hazard(self, age: Floats) -> Floats: ...

    @abstractmethod
    def _log_hazard(self, age: Floats) -> Floats: ...

    @abstractmethod
    def _age_at(self, accrued: Floats) -> Floats: ...

    @_quiet
    def cumulative_hazard(self, age: Floats | float) -> Floats:
        return self._cumulative_hazard(_floats(age))

    @_quiet
    def log_hazard(self, age: Floats | float) -> Floats:
        ages = _floats(age)
        return np.where(np.isposinf(ages), np.log(self.final_hazard), self._log_hazard(ages))

    @_quiet
    def hazard(self, age: Floats | float) -> Floats:
        return np.exp(self.log_hazard(age))

    @_quiet
    def log_density(self, age: Floats | float) -> Floats:
        ages = _floats(age)
        return np.where(np.isposinf(ages), -np.inf, self._log_density(ages))

    @_quiet
    def survival(self, age: Floats | float) -> Floats:
        return np.exp(-self.cumulative_hazard(age))

    @_quiet
    def failure_probability(self, age: Floats | float) -> Floats:
        """The chance that a new unit has failed by this age."""
        return -np.expm1(-self.cumulative_hazard(age))

    @_quiet
    def age_at(self, accrued: Floats | float) -> Floats:
        """The age at which the cumulative hazard reaches `accrued`. Standard exponential draws give random lives."""
        return self._age_at(_floats(accrued))

    def landmarks(self, accrued: Floats) -> Floats:
        """The ages at which the distribution, or any mode of it, reaches these rising cumulative hazards."""
        return self.age_at(accrued)

    @_quiet
    def quantile(self, probability: Floats | float) -> Floats:
        return self._age_at(-np.log1p(-_floats(probability)))

    @_quiet
    def hazard_between(self, age: Floats | float, duration: Floats | float) -> Floats:
        """H(age + duration) - H(age), without cancellation. A unit of that age fails with chance -expm1(-this)."""
        ages, durations = np.broadcast_arrays(_floats(age), _floats(duration))
        return np.where(durations > 0, self._hazard_between(ages, durations), 0.0)

    @_quiet
    def remaining_life(self, age: Floats | float, accrued: Floats | float) -> Floats:
        """The inverse of `hazard_between`. Standard exponential draws give random times to failure from that age."""
        ages, amounts = np.broadcast_arrays(_floats(age), _floats(accrued))
        return np.where(amounts > 0, self._remaining_life(ages, amounts), 0.0)

    def _log_density(self, age: Floats) -> Floats:
        accrued = self._cumulative_hazard(age)
        return np.where(np.isinf(accrued), -np.inf, self._log_hazard(age) - accrued)

    def _hazard_between(self, age: Floats, duration: Floats) -> Floats:
        before = self._cumulative_hazard(age)
        accrued = np.array(self._cumulative_hazard(age + duration) - before)
        # Where the difference cancels, the hazard is nearly constant, and a short quadrature is exact to rounding.
        short = (accrued < 0.01 * before) & (duration < 0.25 * age)
        if short.any():
            nodes, weights = gauss_rule(8)
            width = duration[short]
            accrued[short] = width * (self.hazard(age[short][:, None] + width[:, None] * nodes) @ weights)
        return accrued

    def _remaining_life(self, age: Floats, accrued: Floats) -> Floats:
        life = np.array(self._age_at(self._cumulative_hazard(age) + accrued) - age)
        # Where the difference cancels, Newton's method wins the digits back.
        short = life < 0.01 * age
        if short.any():
            start, target, guess = age[short], accrued[short], np.maximum(life[short], 0.0)
            for _ in range(3):
                step = (target - self.hazard_between(start, guess)) / self.hazard(start + guess)
                guess = np.where(np.isfinite(step), guess + step, guess)
            life[short] = guess
        return life


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _floats(values: Floats | float) -> Floats:
    return np.asarray(values, dtype=float)


@dataclass(frozen=True)
class Weibull(Distribution):
    """H(t) = (t / scale) ** shape."""

    name: ClassVar[str] = "weibull"
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.scale * _exp(math.lgamma(1 + 1 / self.shape))

    @property
    def wears_out(self) -> bool:
        return self.shape > 1

    @property
    def final_hazard(self) -> float:
        return math.inf if self.shape > 1 else 1 / self.scale if self.shape == 1 else 0.0

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return (age / self.scale) ** self.shape

    def _log_hazard(self, age: Floats) -> Floats:
        return np.log(self.shape / self.scale) + _times_log(self.shape - 1, age / self.scale)

    def _age_at(self, accrued: Floats) -> Floats:
        return self.scale * accrued ** (1 / self.shape)

    def _hazard_between(self, age: Floats, duration: Floats) -> Floats:
        return self._cumulative_hazard(age + duration) * -np.expm1(-self.shape * np.log1p(duration / age))

    def _remaining_life(self, age: Floats, accrued: Floats) -> Floats:
        before = self._cumulative_hazard(age)
        stretched = age * np.expm1(np.log1p(accrued / before) / self.shape)
        return np.where(accrued < before, stretched, self._age_at(before + accrued) - age)


@dataclass(frozen=True)
class Exponential(Distribution):
    """H(t) = t / mean."""

    name: ClassVar[str] = "exponential"
    mean: float

    @property
    def wears_out(self) -> bool:
        return False

    @property
    def final_hazard(self) -> float:
        return 1 / self.mean

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return age / self.mean

    def _log_hazard(self, age: Floats) -> Floats:
        return np.full_like(age, -np.log(self.mean))

    def _age_at(self, accrued: Floats) -> Floats:
        return accrued * self.mean

    def _hazard_between(self, age: Floats, duration: Floats) -> Floats:
        return duration / self.mean

    def _remaining_life(self, age: Floats, accrued: Floats) -> Floats:
        return accrued * self.mean


@dataclass(frozen=True)
class Gamma(Distribution):
    """Density proportional to t ** (shape - 1) * exp(-t / scale)."""

    name: ClassVar[str] = "gamma"
    broadcasts: ClassVar[bool] = False
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    @property
    def wears_out(self) -> bool:
        return self.shape > 1

    @property
    def final_hazard(self) -> float:
        return 1 / self.scale

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return _gamma_hazards(self.shape, age / self.scale)[0]

    def _log_hazard(self, age: Floats) -> Floats:
        return _gamma_hazards(self.shape, age / self.scale)[1] - np.log(self.scale)

    def _log_density(self, age: Floats) -> Floats:
        scaled = age / self.scale
        return _times_log(self.shape - 1, scaled) - scaled - math.lgamma(self.shape) - np.log(self.scale)

    def _age_at(self, accrued: Floats) -> Floats:
        return self.scale * _gamma_age_at(self.shape, accrued)


@dataclass(frozen=True)
class Lognormal(Distribution):
    """The log of the life is normal, with mean `mu` and standard deviation `sigma`."""

    name: ClassVar[str] = "lognormal"
    mu: float
    sigma: float

    @property
    def mean(self) -> float:
        return _exp(self.mu + self.sigma * self.sigma / 2)

    @property
    def wears_out(self) -> bool:
        return True

    @property
    def final_hazard(self) -> float:
        return 0.0

    def _cumulative_hazard(self, age: Floats) -> Floats:
        from scipy.special import log_ndtr

        return 0.0 - log_ndtr((self.mu - np.log(age)) / self.sigma)

    def _log_hazard(self, age: Floats) -> Floats:
        from scipy.special import erfcx, log_ndtr

        score = (np.log(age) - self.mu) / self.sigma
        young = -score * score / 2 - log_ndtr(-score)
        old = -np.log(erfcx(score / math.sqrt(2)) / 2)
        log_hazard = np.where(score > 0, old, young) - np.log(age) - np.log(self.sigma * math.sqrt(2 * math.pi))
        return np.where(age == 0, -np.inf, log_hazard)

    def _log_density(self, age: Floats) -> Floats:
        score = (np.log(age) - self.mu) / self.sigma
        log_density = -score * score / 2 - np.log(age) - np.log(self.sigma * math.sqrt(2 * math.pi))
        return np.where(age == 0, -np.inf, log_density)

    def _age_at(self, accrued: Floats) -> Floats:
        from scipy.special import ndtri_exp

        return np.exp(self.mu - self.sigma * ndtri_exp(-accrued))


@dataclass(frozen=True)
class Gompertz(Distribution):
    """H(t) = shape * (exp(rate * t) - 1)."""

    name: ClassVar[str] = "gompertz"
    shape: float
    rate: float

    @property
    def mean(self) -> float:
        # The integral of exp(-H) / (shape + H) dH / rate. Over log H, the trapezoid rule is exact to rounding.
        step = 0.125
        accrued = np.exp(step * np.arange(int(min(math.log(self.shape), 0) / step) - 320, 32))
        return float(step * np.sum(np.exp(-accrued) * accrued / (self.shape + accrued))) / self.rate

    @property
    def wears_out(self) -> bool:
        return True

    @property
    def final_hazard(self) -> float:
        return math.inf

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return self.shape * np.expm1(self.rate * age)

    def _log_hazard(self, age: Floats) -> Floats:
        return np.log(self.shape) + np.log(self.rate) + self.rate * age

    def _age_at(self, accrued: Floats) -> Floats:
        return np.log1p(accrued / self.shape) / self.rate

    def _hazard_between(self, age: Floats, duration: Floats) -> Floats:
        return np.exp(np.log(self.shape) + self.rate * age) * np.expm1(self.rate * duration)

    def _remaining_life(self, age: Floats, accrued: Floats) -> Floats:
        return np.log1p(accrued * np.exp(-np.log(self.shape) - self.rate * age)) / self.rate


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    family.name: family for family in (Weibull, Exponential, Gamma, Lognormal, Gompertz)
}


def cumulative_hazards(distributions: Sequence[Distribution], ages: Floats) -> Floats:
    """A row for each distribution. The ages are one row for all, or a row each."""
    family = type(distributions[0])
    if family.broadcasts and all(type(each) is family for each in distributions):
        columns: Any = (np.array([*map(attrgetter(name), distributions)])[:, None] for name in family.parameter_names())
        return family(*columns).cumulative_hazard(ages)
    rows = np.broadcast_to(ages, (len(distributions), ages.shape[-1]))
    return np.array([each.cumulative_hazard(row) for each, row in zip(distributions, rows, strict=True)])


def _exp(power: float) -> float:
    return math.exp(power) if power < _MAX_POWER else math.inf


def _times_log(factor: float, values: Floats) -> Floats:
    """factor * log(values), with 0 * log(0) = 0."""
    return np.where(factor == 0, 0.0, factor * np.log(values))


@dataclass(frozen=True)
class Competing(Distribution):
    """Independent failure modes, the first of which ends the life. H(t) is the sum of their cumulative hazards."""

    name: ClassVar[str] = "modes"
    broadcasts: ClassVar[bool] = False
    names: tuple[str, ...]
    distributions: tuple[Distribution, ...]

    @property
    def parameters(self) -> dict[str, float]:
        modes = zip(self.names, self.distributions, strict=True)
        return {f"{name}.{key}": value for name, mode in modes for key, value in mode.parameters.items()}

    @property
    def written(self) -> dict[str, Any]:
        return {self.name: {name: mode.written for name, mode in zip(self.names, self.distributions, strict=True)}}

    @property
    def jumps(self) -> tuple[float, ...]:
        return tuple(sorted(age for mode in self.distributions for age in mode.jumps))

    def with_modes(self, changed: Mapping[str, Distribution]) -> Competing:
        return Competing(self.names, tuple(map(changed.get, self.names, self.distributions)))

    @cached_property
    def mean(self) -> float:
        marks = np.clip(self.landmarks(np.exp(np.arange(-36, 6.7, 0.5))), 1e-290, 1e290)
        top = min(float(mode.age_at(750.0)) for mode in self.distributions)
        logs = np.log(np.minimum(marks, max(top, marks[0])))
        logs = np.union1d(logs, np.arange(logs[0], logs[-1], 1.0))
        nodes, weights = gauss_rule(12)
        widths = np.diff(logs)
        ages = np.exp(logs[:-1, None] + widths[:, None] * nodes)
        return float(marks[0] + widths @ ((ages * self.survival(ages)) @ weights))

    @property
    def wears_out(self) -> bool:
        return any(mode.wears_out for mode in self.distributions)

    @property
    def final_hazard(self) -> float:
        return sum(mode.final_hazard for mode in self.distributions)

    def landmarks(self, accrued: Floats) -> Floats:
        return np.sort(np.concatenate([mode.landmarks(accrued) for mode in self.distributions]))

    def weighted_hazard(self, weights: Sequence[float], age: Floats) -> Floats:
        """The sum of each mode's hazard times its weight."""
        parts = (weight * mode.hazard(age) for weight, mode in zip(weights, self.distributions, strict=True) if weight)
        return sum(parts, np.zeros(np.shape(age)))

    def weighted_density(self, weights: Sequence[float], age: Floats) -> Floats:
        """The density of the age at failure, with each failure counted as its mode's weight."""
        with np.errstate(all="ignore"):
            survival = self.survival(age)
            return np.where((survival > 0) & (age > 0), survival * self.weighted_hazard(weights, age), 0.0)

    def mode_chances(self, age: Floats) -> Floats:
        """The chance that a failure at each age is of each mode, with the mode on the first axis."""
        logs = np.clip([mode.log_hazard(age) for mode in self.distributions], -1e300, 1e300)
        odds = np.exp(logs - logs.max(axis=0))
        return np.asarray(odds / odds.sum(axis=0))

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return np.asarray(sum(mode.cumulative_hazard(age) for mode in self.distributions))

    def _log_hazard(self, age: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce([mode.log_hazard(age) for mode in self.distributions], axis=0))

    def _hazard_between(self, age: Floats, duration: Floats) -> Floats:
        return np.asarray(sum(mode.hazard_between(age, duration) for mode in self.distributions))

    def _age_at(self, accrued: Floats) -> Floats:
        """Newton's method on log H against log t, within the bracket that the modes' own inverses give."""
        amounts = accrued.ravel()
        ages = np.min([mode.age_at(amounts) for mode in self.distributions], axis=0)
        active = np.flatnonzero((ages > 0) & (ages < math.inf))
        high = ages[active]
        share = amounts[active] / len(self.distributions)
        low = np.maximum(np.min([mode.age_at(share) for mode in self.distributions], axis=0), 1e-300)
        for _ in range(_MAX_NEWTON_STEPS):
            if not len(active):
                break
            age = ages[active]
            reached = self._cumulative_hazard(age)
            excess = np.log(reached / amounts[active])
            low, high = np.where(excess < 0, age, low), np.where(excess > 0, age, high)
            guess = age * np.exp(-excess * np.exp(np.log(reached / age) - self._log_hazard(age)))
            ages[active] = guess = np.where((guess >= low) & (guess <= high), guess, np.sqrt(low) * np.sqrt(high))
            moving = np.abs(guess - age) > 64 * EPSILON * age
            active, low, high = active[moving], low[moving], high[moving]
        return np.asarray(ages.reshape(accrued.shape))


def _gamma_hazards(shape: float, age: Floats) -> tuple[Floats, Floats]:
    """The cumulative hazard and the log of the hazard at scale 1, also in the tail where scipy underflows."""
    from scipy.special import gammainc, gammaincc, xlogy

    failed, surviving = gammainc(shape, age), gammaincc(shape, age)
    log_density = np.asarray(xlogy(shape - 1, age) - age - math.lgamma(shape))
    accrued = np.where(failed < 0.5, -np.log1p(-failed), -np.log(surviving))
    log_hazard = np.array(log_density + accrued)
    far = (surviving < _FAR_SURVIVAL) & np.isfinite(age)
    if far.any():
        log_hazard[far] = np.log(_far_hazard(shape, np.asarray(age)[far]))
        accrued[far] = log_hazard[far] - log_density[far]
    return accrued, log_hazard


def _far_hazard(shape: float, age: Floats) -> Floats:
    """Legendre's continued fraction for the upper incomplete gamma function, summed from its end."""
    rest = np.zeros_like(age)
    for term in range(_FRACTION_TERMS, 0, -1):
        rest = term * (shape - term) / (age - shape + 2 * term + 1 + rest)
    return (age - shape + 1 + rest) / age


def _gamma_age_at(shape: float, accrued: Floats) -> Floats:
    """The age at which the cumulative hazard of a gamma distribution of scale 1 reaches `accrued`."""
    from scipy.special import gammainccinv, gammaincinv

    age = np.empty_like(accrued)
    young = accrued < math.log(2)
    age[young] = gammaincinv(shape, -np.expm1(-accrued[young]))
    age[~young] = gammainccinv(shape, np.exp(-np.minimum(accrued[~young], 600)))
    far = (accrued > 600) & np.isfinite(accrued)
    if far.any():
        # The cumulative hazard is convex or concave throughout, so Newton's method closes in from one side.
        guess, target = age[far], accrued[far]
        for _ in range(50):
            reached, log_hazard = _gamma_hazards(shape, guess)
            step = (target - reached) * np.exp(-log_hazard)
            guess = guess + step
            if np.all(np.abs(step) < 1e-12 * guess):
                break
        age[far] = guess
    return np.where(np.isposinf(accrued), np.inf, age)
