"""The five lifetime laws. They are written here because scipy.stats takes longer to import than a solve takes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics import gamma_tail
from maintopt.numerics.law import Law, gauss_rule

__all__ = ["LAWS", "Exponential", "Gamma", "Gompertz", "Law", "Lognormal", "Weibull", "gauss_rule"]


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


@np.errstate(all="ignore")
def _exp(power: float) -> float:
    return float(np.exp(power))


def _times_log(factor: float, values: Floats) -> Floats:
    """factor * log(values), with 0 * log(0) = 0."""
    return np.where(factor == 0, 0.0, factor * np.log(values))
