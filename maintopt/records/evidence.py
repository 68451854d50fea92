"""What a model keeps of its records: how far they reach, any trend in them, and the scale of a measured level."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar

from maintopt.arrays import Floats
from maintopt.errors import Place

Amount = TypeVar("Amount", float, Floats)


@dataclass(frozen=True)
class Trend:
    """Laplace's test on repairable machines. `statistic` is standard normal if failures come at a steady rate."""

    statistic: float
    p_value: float  # two-sided
    verdict: str  # "rising", "falling" or "none", at the 5% level

    def __str__(self) -> str:
        finding = {
            "rising": "Failures are getting more frequent as the machines age",
            "falling": "Failures are getting less frequent as the machines age",
            "none": "The records do not show that failures are getting more frequent",
        }
        return f"{finding[self.verdict]} (Laplace trend test: U = {self.statistic:.2f}, {p_text(self.p_value)})."


@dataclass(frozen=True)
class Evidence:
    """What the records say beyond the distribution itself, for the answer that rests on them."""

    place: Place
    youngest: float  # the ages between which some unit was watched
    oldest: float
    trend: Trend | None
    inconclusive: bool = False  # they cannot tell whether the hazard rises
    fits_poorly: bool = False


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


@dataclass(frozen=True)
class Scale:
    """The level in the engineer's unit, which may fall or rise."""

    new: float
    failed: float
    unit: str = ""

    @property
    def span(self) -> float:
        return abs(self.failed - self.new)

    @property
    def direction(self) -> float:
        return math.copysign(1, self.failed - self.new)

    def wear(self, level: Amount) -> Amount:
        """The level as a share of the way to failure."""
        return (level - self.new) / (self.failed - self.new) + 0.0

    def level(self, wear: Amount) -> Amount:
        return self.new * (1 - wear) + self.failed * wear

    def with_unit(self, amount: str) -> str:
        return f"{amount}{'' if self.unit in ('', '%') else ' '}{self.unit}"
