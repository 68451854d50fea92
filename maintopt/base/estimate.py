"""A fitted number."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A fitted number and its 95% interval."""

    name: str
    value: float
    low: float
    high: float
