"""The five lifetime laws.

Everything is worked out from the cumulative hazard H and the log of the hazard, never from the survival function
exp(-H), which underflows for an asset far older than its scale. Methods take numbers or arrays of ages from 0 to
infinity, broadcast them, and raise no numpy warning. Parameters are trusted: all but `mu` must be positive.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics import gamma_tail

_quiet = np.errstate(all="ignore")
# Bounds on the ratio of the ages by which 90% and 10% have failed, and on the mean life.
MIN_SPREAD, MAX_SPREAD = 1.0001, 1e20
MIN_MEAN, MAX_MEAN = 1e-50, 1e50


@dataclass(frozen=True)
class Law(ABC):
    """The law of the age at failure. Its fields are the scenario format's parameters, in the format's order."""

    name: ClassVar[str]

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in fields(cls))

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.parameter_names()}

    @property
    def written(self) -> dict[str, Any]:
        """As a scenario gives it."""
        return {self.name: self.parameters}

    @property
    def flaw(self) -> str | None:
        """Why no replacement interval can be worked out under this law, to follow "its"."""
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
        """The ages at which the law, or any mode of it, reaches these rising cumulative hazards."""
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


@dataclass(frozen=True)
class Weibull(Law):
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
class Exponential(Law):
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
class Gamma(Law):
    """Density proportional to t ** (shape - 1) * exp(-t / scale)."""

    name: ClassVar[str] = "gamma"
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
        return gamma_tail.hazards(self.shape, age / self.scale)[0]

    def _log_hazard(self, age: Floats) -> Floats:
        return gamma_tail.hazards(self.shape, age / self.scale)[1] - np.log(self.scale)

    def _log_density(self, age: Floats) -> Floats:
        scaled = age / self.scale
        return _times_log(self.shape - 1, scaled) - scaled - math.lgamma(self.shape) - np.log(self.scale)

    def _age_at(self, accrued: Floats) -> Floats:
        return self.scale * gamma_tail.age_at(self.shape, accrued)


@dataclass(frozen=True)
class Lognormal(Law):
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
class Gompertz(Law):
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


LAWS: dict[str, type[Law]] = {law.name: law for law in (Weibull, Exponential, Gamma, Lognormal, Gompertz)}


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _floats(values: Floats | float) -> Floats:
    return np.asarray(values, dtype=float)


@_quiet
def _exp(power: float) -> float:
    return float(np.exp(power))


def _times_log(factor: float, values: Floats) -> Floats:
    """factor * log(values), with 0 * log(0) = 0."""
    return np.where(factor == 0, 0.0, factor * np.log(values))
