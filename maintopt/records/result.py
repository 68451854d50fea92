"""What a fit to maintenance records gives: estimates, and the figures that show how well they match the records."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from maintopt.arrays import Floats
from maintopt.core.laws import Law
from maintopt.core.results import Result


@dataclass(frozen=True)
class Estimate:
    """A fitted number and its 95% interval."""

    name: str
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Candidate:
    """One law among those compared, with its share of the evidence. `aic` is None if no maximum was found."""

    law: str
    aic: float | None
    weight: float


@dataclass(frozen=True, eq=False)
class SurvivalSteps:
    """The Kaplan-Meier estimate, for units that reached the age `start`.

    The estimate steps down to `survival` at each of `ages`, and `low` and `high` are its 95% interval there.
    """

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Result):
    """What `fit` returns. `counts` says what the rows of the records were used as."""

    estimates: tuple[Estimate, ...]
    log_likelihood: float
    counts: Mapping[str, int]

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedLaw:
    """The law of one of a fleet's groups, or of the only unit if `group` is None."""

    group: str | None
    law: Law
    estimates: tuple[Estimate, ...]
    log_likelihood: float
    aic: float
    counts: Mapping[str, int]
    candidates: tuple[Candidate, ...]
    find_steps: Callable[[], SurvivalSteps] = field(repr=False)

    @cached_property
    def steps(self) -> SurvivalSteps:
        return self.find_steps()


@dataclass(frozen=True, eq=False, kw_only=True)
class LawFit(Fit):
    view: ClassVar[str] = "law_fit"

    laws: tuple[FittedLaw, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class RateFit(Fit):
    view: ClassVar[str] = "rate_fit"

    states: tuple[StateCount, ...]
