"""A scenario's records, fitted once for each set of the numbers that are held fixed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.core.context import Context
from maintopt.core.estimates import FittedLaw, LawFit, RateFit
from maintopt.core.laws import Law
from maintopt.core.uncertainty import DRAWS
from maintopt.errors import quoted
from maintopt.fitting.lifetimes import LifetimeFit, choose_law, fit_law
from maintopt.fitting.lives import Lives, kaplan_meier
from maintopt.fitting.rates import RatesFit, fit_rates
from maintopt.fitting.visits import Spells
from maintopt.fitting.wear import Wear
from maintopt.kinds.law_keys import LawSpec
from maintopt.kinds.records import RateSpec
from maintopt.kinds.setting import Setting, UnevenBatchError

_MOST_FITS_KEPT = 256

Found = TypeVar("Found", LifetimeFit, RatesFit)


@dataclass(frozen=True, eq=False)
class _Kept(Generic[Found]):
    fit: Found
    seed: int

    @cached_property
    def draws(self) -> Any:
        return self.fit.draw(np.random.default_rng(self.seed), DRAWS)


@dataclass(frozen=True, eq=False)
class _Fits(Generic[Found]):
    """The latest fits to one set of records, by the numbers held fixed."""

    seed: int
    kept: dict[Hashable, _Kept[Found]] = field(default_factory=dict)

    def at(self, fixed: Iterable[Any], setting: Setting, find: Callable[[], Found]) -> _Kept[Found]:
        key = tuple(fixed)
        if any(map(np.ndim, key)):
            raise UnevenBatchError
        if any(map(math.isnan, key)):
            setting.problems.raise_errors()
            raise UnevenBatchError  # in a batch, a faulty number is not among the problems
        if key not in self.kept:
            self.kept[key] = _Kept(find(), self.seed)
            if len(self.kept) > _MOST_FITS_KEPT:
                del self.kept[next(iter(self.kept))]
        for warning in self.kept[key].fit.warnings:
            setting.problems.warn(warning.place, warning.message)
        return self.kept[key]


class FittedLives:
    """The lives of each group that has something to fit. A scenario with one law has the one group None."""

    def __init__(self, laws: Mapping[str | None, LawSpec], lives: Mapping[str | None, Lives], unused: int) -> None:
        self._laws, self._lives, self._unused = laws, lives, unused
        self._fits = {group: _Fits[LifetimeFit](seed) for seed, group in enumerate(lives)}

    def law(self, group: str | None, setting: Setting) -> Law:
        if group not in self._lives:
            return self._laws[group].build(setting)
        kept = self._kept(group, setting)
        return kept.fit.law if setting.draw is None else kept.draws[setting.draw]

    def _kept(self, group: str | None, setting: Setting) -> _Kept[LifetimeFit]:
        law, lives = self._laws[group].law, self._lives[group]
        fixed = self._laws[group].fixed(setting)
        subject = "the records" if group is None else f"the records of group {quoted(group)}"
        return self._fits[group].at(
            fixed.values(),
            setting,
            lambda: fit_law(lives, law.name, fixed, subject) if law else choose_law(lives, subject),
        )

    def result(self, context: Context, setting: Setting) -> LawFit:
        laws = tuple(_fitted_law(group, self._kept(group, setting).fit) for group in self._lives)
        counts = Counter({"rows": self._unused})
        for law in laws:
            counts.update(law.counts)
        return LawFit(
            context=context,
            estimates=tuple(
                estimate if law.group is None else replace(estimate, name=f"{law.group}.{estimate.name}")
                for law in laws
                for estimate in law.estimates
            ),
            log_likelihood=sum(law.log_likelihood for law in laws),
            counts={**counts, "unused": self._unused},
            laws=laws,
        )


def _fitted_law(group: str | None, fit: LifetimeFit) -> FittedLaw:
    return FittedLaw(
        group=group,
        law=fit.law,
        estimates=fit.estimates,
        log_likelihood=fit.maximum.log_likelihood,
        aic=fit.aic,
        counts=fit.lives.counts,
        candidates=fit.candidates,
        find_steps=partial(kaplan_meier, fit.lives),
    )


class FittedWear:
    """The spells between visits, and the rates of the scenario in file order."""

    def __init__(self, states: tuple[str, ...], announced: Mask, specs: Sequence[RateSpec], spells: Spells) -> None:
        self._states, self._announced, self._specs, self._spells = states, announced, specs, spells
        self._free = np.array([spec.rate is None for spec in specs])
        self._fits = _Fits[RatesFit](0)

    def rates(self, fixed: Floats, setting: Setting) -> Floats:
        """Every rate, from those that are given as numbers."""
        kept, rates = self._kept(fixed, setting), np.array(fixed, dtype=float)
        rates[self._free] = kept.fit.rates if setting.draw is None else kept.draws[setting.draw]
        return rates

    def _kept(self, fixed: Floats, setting: Setting) -> _Kept[RatesFit]:
        if np.ndim(fixed) != 1:
            raise UnevenBatchError
        return self._fits.at(fixed[~self._free].tolist(), setting, lambda: fit_rates(self._spells, self._wear(fixed)))

    def _wear(self, fixed: Floats) -> Wear:
        given = np.zeros((len(self._states),) * 2)
        for spec, rate in zip(self._specs, fixed, strict=True):
            given[spec.source, spec.target] = 0.0 if spec.rate is None else rate
        free = tuple((spec.source, spec.target) for spec in self._specs if spec.rate is None)
        return Wear(self._states, self._announced, given, free)

    def result(self, context: Context, setting: Setting) -> RateFit:
        fixed = np.array([math.nan if spec.rate is None else spec.rate.value(setting.values) for spec in self._specs])
        fit = self._kept(fixed, setting).fit
        return RateFit(
            context=context,
            estimates=fit.estimates,
            log_likelihood=fit.maximum.log_likelihood,
            counts=self._spells.counts,
            states=fit.state_counts(),
        )
