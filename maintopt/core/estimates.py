"""What a fit to maintenance records gives: estimates, and the figures that show how well they match the records."""

from __future__ import annotations

from dataclasses import dataclass

from maintopt.core.arrays import Floats
from maintopt.core.laws import Law


@dataclass(frozen=True)
class Estimate:
    """A fitted number and its 95% interval."""

    name: str
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Candidate:
    """One law among those compared. `aic` is None where its likelihood has no maximum."""

    law: str
    aic: float | None


@dataclass(frozen=True, eq=False)
class SurvivalCheck:
    """A fitted law beside the Kaplan-Meier estimate, both for units that reached the age `start`.

    The estimate steps down to `survival` at each of `ages`, and `low` and `high` are its 95% interval there.
    """

    law: Law
    start: float
    end: float
    ages: Floats
    survival: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class StateCount:
    """How often a unit left in `start` was next found in `found`, and how often the fitted rates expect it."""

    start: str
    found: str
    observed: int
    expected: float
