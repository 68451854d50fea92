"""Lifetime laws fitted to records, with the figures that show how well they match."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from maintopt.arrays import Floats
from maintopt.base.deferred import Deferred
from maintopt.base.estimate import Estimate
from maintopt.base.view import View
from maintopt.numerics.laws import Law
from maintopt.records.result import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedLaw(Deferred):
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
    laws: tuple[FittedLaw, ...]

    def view(self) -> View[LawFit]:
        from maintopt.records.lives import view

        return view

    def draw(self, figure: Figure) -> None:
        from maintopt.records.lives.plot import draw

        draw(self, figure)
