"""What every lifetime law provides.

Everything is worked out from the cumulative hazard H and the log of the hazard, never from the survival function
exp(-H), which underflows for an asset far older than its scale. Methods take numbers or arrays of ages from 0 to
infinity, broadcast them, and raise no numpy warning. Parameters are trusted: all but `mu` must be positive.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from maintopt.arrays import Floats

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


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _floats(values: Floats | float) -> Floats:
    return np.asarray(values, dtype=float)
