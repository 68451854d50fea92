"""What every sort of record does alike: it keeps its fits, draws from them, and passes on their warnings.

A sort of record named `x` has its table in `x_data.py`, its likelihood and search in `x_fit.py`, its tests of the
records and of the fit in `x_checks.py`, and its subclass of `Fitted`, with its result, in `x.py`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeAlias, TypeVar, runtime_checkable

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.results import DRAWS, Context, Estimate, Fit
from maintopt.errors import Diagnostic
from maintopt.records.evidence import Prediction, Span
from maintopt.scenario.parameters import BuildContext, UnevenBatchError

_MAX_FITS_KEPT = 256
Fixed: TypeAlias = Mapping[Any, float]  # the numbers that a scenario gives, under keys of the subclass's choosing


class Drawable(Protocol):
    @property
    def value(self) -> Any:
        """What a scenario takes from the fit, such as a distribution or some rates."""

    def draw(self, random: np.random.Generator, count: int, /) -> Any:
        """So many stand-ins for `value`, as likely as the records make them."""


class Estimation(Drawable, Protocol):
    """A maximum of the likelihood."""

    @property
    def estimates(self) -> tuple[Estimate, ...]: ...

    @property
    def log_likelihood(self) -> float: ...

    @property
    def warnings(self) -> tuple[Diagnostic, ...]: ...


@runtime_checkable
class Foretelling(Protocol):
    """Records that can be tested against their own history."""

    @property
    def span(self) -> Span:
        """Raises InputError if the records have no dates."""

    def predict(self, starts: Floats, context: BuildContext) -> Prediction:
        """What a fit to the records before the first of these moments expects of the periods that start at them."""


T = TypeVar("T", bound=Estimation)
R = TypeVar("R", bound=Fit)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(ABC, Generic[T, R]):
    """Records, fitted once for each set of the numbers that are held fixed. The fit is a T, and its result an R."""

    seed: int = 0
    _fits: dict[Hashable, T] = field(default_factory=dict, init=False, repr=False)
    _draws: dict[T, Any] = field(default_factory=dict, init=False, repr=False)

    @abstractmethod
    def fixed(self, context: BuildContext) -> Fixed:
        """The numbers that the scenario gives, at its parameters."""

    @abstractmethod
    def estimate(self, fixed: Fixed) -> T:
        """The fit of all other numbers. Raises InputError or NoAnswerError."""

    @abstractmethod
    def describe(self, fit: T, build_context: BuildContext, **shared: Any) -> R:
        """The result of the command `fit`, from the fields that all such results share."""

    def fit(self, fixed: Fixed, context: BuildContext) -> T:
        """The fit, whose warnings go to the context's problems."""
        if any(map(np.ndim, fixed.values())):
            raise UnevenBatchError
        if any(map(math.isnan, fixed.values())):
            context.problems.raise_errors()
            raise UnevenBatchError  # in a batch, a faulty number is not among the problems
        if (key := tuple(fixed.items())) not in self._fits:
            self._fits[key] = self.estimate(fixed)
            if len(self._fits) > _MAX_FITS_KEPT:
                self._draws.pop(self._fits.pop(next(iter(self._fits))), None)
        for warning in self._fits[key].warnings:
            context.problems.add(warning)
        return self._fits[key]

    def draws(self, fit: Drawable) -> Any:
        """The seeded draws of a fit."""
        return fit.draw(np.random.default_rng(self.seed), DRAWS)

    def value(self, fixed: Fixed, context: BuildContext) -> Any:
        """The fit's value, or the seeded draw that the context asks for in its place."""
        fit = self.fit(fixed, context)
        if context.draw is None:
            return fit.value
        if fit not in self._draws:
            self._draws[fit] = self.draws(fit)
        return self._draws[fit][context.draw]

    def result(self, context: Context, build_context: BuildContext) -> R:
        fit = self.fit(self.fixed(build_context), build_context)
        return self.describe(
            fit, build_context, context=context, estimates=fit.estimates, log_likelihood=fit.log_likelihood
        )
