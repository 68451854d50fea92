"""Lifetime laws fitted to records, with the figures that show how well they match."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.deferred import Deferred
from maintopt.base.estimate import Estimate
from maintopt.numerics.laws import Law
from maintopt.records.lives.evidence import Trend
from maintopt.records.lives.goodness import Goodness
from maintopt.records.lives.law_fit import Candidate, LifetimeFit
from maintopt.records.lives.survival import SurvivalSteps
from maintopt.records.result import Fit

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False)
class Bounds:
    """Pointwise 95% bounds on a fitted law at some ages: the lower, then the upper."""

    ages: Floats
    cumulative_hazard: tuple[Floats, Floats]
    hazard: tuple[Floats, Floats]


def bounds_of(fit: LifetimeFit) -> Bounds:
    failing, oldest = fit.lives.time[fit.lives.failed], fit.lives.time.max()
    ages = np.union1d(np.geomspace(failing.min() / 2, 1.25 * oldest, 120), np.linspace(0, 1.25 * oldest, 121)[1:])
    return Bounds(ages, fit.bounds(lambda law: law.cumulative_hazard(ages)), fit.bounds(lambda law: law.hazard(ages)))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedLaw(Deferred):
    """The law of one of a fleet's groups, or of the only unit if `group` is None; or of one `mode` of that."""

    group: str | None
    law: Law
    estimates: tuple[Estimate, ...]
    log_likelihood: float
    aic: float
    counts: Mapping[str, int]
    candidates: tuple[Candidate, ...]
    goodness: Goodness | None  # None where there is no test
    fits_poorly: bool
    trend: Trend | None  # of repairable machines
    mode: str | None
    modes: tuple[FittedLaw, ...]  # those that have something fitted
    find_steps: Callable[[], SurvivalSteps] = field(repr=False)
    find_bounds: Callable[[], Bounds] | None = field(repr=False)

    @cached_property
    def bounds(self) -> Bounds | None:
        return self.find_bounds() if self.find_bounds else None

    @cached_property
    def steps(self) -> SurvivalSteps:
        return self.find_steps()


@dataclass(frozen=True, eq=False, kw_only=True)
class LawFit(Fit):
    shown_as = "lifetime fit"

    laws: tuple[FittedLaw, ...]
    costs: tuple[Estimate, ...] = ()  # the mean costs of work orders
