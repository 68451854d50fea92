"""A measured level, from new to failed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar

from maintopt.arrays import Floats

Amount = TypeVar("Amount", float, Floats)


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
        """As a share of the way to failure."""
        return (level - self.new) / (self.failed - self.new) + 0.0

    def level(self, wear: Amount) -> Amount:
        return self.new * (1 - wear) + self.failed * wear

    def with_unit(self, amount: str) -> str:
        return f"{amount}{'' if self.unit in ('', '%') else ' '}{self.unit}"
