"""Independent failure modes, the first of which ends the life. Their hazards add."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from maintopt.arrays import EPSILON, Floats
from maintopt.numerics.laws import Law, gauss_rule

_MAX_NEWTON_STEPS = 80


@dataclass(frozen=True)
class Competing(Law):
    """H(t) is the sum of the modes' cumulative hazards."""

    name: ClassVar[str] = "modes"
    names: tuple[str, ...]
    laws: tuple[Law, ...]

    @property
    def parameters(self) -> dict[str, float]:
        modes = zip(self.names, self.laws, strict=True)
        return {f"{mode}.{name}": value for mode, law in modes for name, value in law.parameters.items()}

    @property
    def written(self) -> dict[str, Any]:
        return {self.name: {mode: law.written for mode, law in zip(self.names, self.laws, strict=True)}}

    @cached_property
    def mean(self) -> float:
        marks = np.clip(self.landmarks(np.exp(np.arange(-36, 6.7, 0.5))), 1e-290, 1e290)
        top = min(float(law.age_at(750.0)) for law in self.laws)
        logs = np.log(np.minimum(marks, max(top, marks[0])))
        logs = np.union1d(logs, np.arange(logs[0], logs[-1], 1.0))
        nodes, weights = gauss_rule(12)
        widths = np.diff(logs)
        ages = np.exp(logs[:-1, None] + widths[:, None] * nodes)
        return float(marks[0] + widths @ ((ages * self.survival(ages)) @ weights))

    @property
    def wears_out(self) -> bool:
        return any(law.wears_out for law in self.laws)

    @property
    def final_hazard(self) -> float:
        return sum(law.final_hazard for law in self.laws)

    def landmarks(self, accrued: Floats) -> Floats:
        return np.sort(np.concatenate([law.landmarks(accrued) for law in self.laws]))

    def weighted_hazard(self, weights: Sequence[float], age: Floats) -> Floats:
        """The sum of each mode's hazard times its weight."""
        parts = (weight * law.hazard(age) for weight, law in zip(weights, self.laws, strict=True) if weight)
        return sum(parts, np.zeros(np.shape(age)))

    def weighted_density(self, weights: Sequence[float], age: Floats) -> Floats:
        """The density of the age at failure, with each failure counted as its mode's weight."""
        with np.errstate(all="ignore"):
            survival = self.survival(age)
            return np.where((survival > 0) & (age > 0), survival * self.weighted_hazard(weights, age), 0.0)

    def mode_chances(self, age: Floats) -> Floats:
        """The chance that a failure at each age is of each mode, with the mode on the first axis."""
        logs = np.clip([law.log_hazard(age) for law in self.laws], -1e300, 1e300)
        odds = np.exp(logs - logs.max(axis=0))
        return np.asarray(odds / odds.sum(axis=0))

    def _cumulative_hazard(self, age: Floats) -> Floats:
        return np.asarray(sum(law.cumulative_hazard(age) for law in self.laws))

    def _log_hazard(self, age: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce([law.log_hazard(age) for law in self.laws], axis=0))

    def _hazard_between(self, age: Floats, duration: Floats) -> Floats:
        return np.asarray(sum(law.hazard_between(age, duration) for law in self.laws))

    def _age_at(self, accrued: Floats) -> Floats:
        """Newton's method on log H against log t, within the bracket that the modes' own inverses give."""
        amounts = accrued.ravel()
        ages = np.min([law.age_at(amounts) for law in self.laws], axis=0)
        active = np.flatnonzero((ages > 0) & (ages < math.inf))
        high = ages[active]
        low = np.maximum(np.min([law.age_at(amounts[active] / len(self.laws)) for law in self.laws], axis=0), 1e-300)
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
