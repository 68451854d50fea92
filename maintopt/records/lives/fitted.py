"""A scenario's records, fitted once for each set of the numbers that are held fixed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeAlias

from maintopt.base.context import Context
from maintopt.errors import quoted
from maintopt.numerics.laws import Law
from maintopt.records.cache import CachedFit, FitCache
from maintopt.records.lives.evidence import Evidence, Trend
from maintopt.records.lives.fitting import choose_law, fit_law
from maintopt.records.lives.law_fit import LifetimeFit
from maintopt.records.lives.lives import Lives
from maintopt.records.lives.mode_fitting import ModesFit, fit_modes
from maintopt.records.lives.result import FittedLaw, LawFit, bounds_of
from maintopt.records.lives.survival import survival_steps
from maintopt.records.lives.trend import laplace_trend
from maintopt.records.lives.units import RecordedUnits
from maintopt.scenario.law_keys import LawSpec
from maintopt.scenario.setting import Setting

AnyFit: TypeAlias = LifetimeFit | ModesFit


class FittedLives:
    """The lives of each group that has something to fit. A scenario with one law has the one group None.

    `unused` counts the rows that are in no group. `find_units` gives the units for a work list, and can be pickled.
    """

    def __init__(
        self,
        laws: Mapping[str | None, LawSpec],
        lives: Mapping[str | None, Lives],
        unused: int = 0,
        find_units: Callable[[], RecordedUnits] | None = None,
    ) -> None:
        self._laws, self.lives, self._unused, self._find_units = laws, lives, unused, find_units
        self._fits = {group: FitCache[AnyFit](seed) for seed, group in enumerate(lives)}

    def law(self, group: str | None, setting: Setting) -> Law:
        if group not in self.lives:
            return self._laws[group].build(setting)
        cached = self._fit(group, setting)
        return cached.fit.law if setting.draw is None else cached.draws[setting.draw]

    def evidence(self, group: str | None, setting: Setting) -> Evidence | None:
        if group not in self.lives:
            return None
        fit = self._fit(group, setting).fit
        return replace(self._evidence[group], inconclusive=fit.inconclusive, fits_poorly=fit.fits_poorly)

    def units(self) -> RecordedUnits | None:
        return self._find_units() if self._find_units else None

    @cached_property
    def _evidence(self) -> dict[str | None, Evidence]:
        return {
            group: Evidence(at.rows.place, float(at.entry.min()), float(at.time.max()), laplace_trend(at))
            for group, at in self.lives.items()
        }

    def _fit(self, group: str | None, setting: Setting) -> CachedFit[AnyFit]:
        return self._fits[group].at(
            self._laws[group].fixed(setting).values(), setting, partial(self._find, group, setting)
        )

    def _find(self, group: str | None, setting: Setting) -> AnyFit:
        spec, lives = self._laws[group], self.lives[group]
        subject = "the records" if group is None else f"the records of group {quoted(group)}"
        if not spec.modes:
            # Only a replacement interval, not a fleet's chances, needs a law without a flaw.
            return _fit_one(spec, setting, subject, lives, sound=group is None)
        modes: dict[str, Law | Callable[[Lives], LifetimeFit]] = {}
        for name, mode in spec.modes.items():
            own = f"{subject} {'of' if group is None else 'and'} mode {quoted(name)}"
            modes[name] = partial(_fit_one, mode, setting, own, sound=True) if mode.needs_fit else mode.build(setting)
        return fit_modes(lives, modes, subject)

    def result(self, context: Context, setting: Setting) -> LawFit:
        laws = tuple(
            _fitted_law(group, self._fit(group, setting).fit, self._evidence[group].trend) for group in self.lives
        )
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


def _fit_one(spec: LawSpec, setting: Setting, subject: str, lives: Lives, *, sound: bool) -> LifetimeFit:
    if spec.law is None:
        return choose_law(lives, subject, sound=sound)
    return fit_law(lives, spec.law.name, spec.fixed(setting), subject)


def _fitted_law(group: str | None, fit: AnyFit, trend: Trend | None, mode: str | None = None) -> FittedLaw:
    parts = fit.parts.items() if isinstance(fit, ModesFit) else ()
    return FittedLaw(
        group=group,
        mode=mode,
        law=fit.law,
        estimates=fit.estimates,
        log_likelihood=fit.log_likelihood,
        aic=fit.aic,
        counts=fit.lives.counts,
        candidates=fit.candidates if isinstance(fit, LifetimeFit) else (),
        goodness=fit.goodness,
        fits_poorly=fit.fits_poorly,
        trend=trend,
        modes=tuple(_fitted_law(group, part, None, name) for name, part in parts),
        find_steps=partial(survival_steps, fit.lives),
        find_bounds=partial(bounds_of, fit) if isinstance(fit, LifetimeFit) else None,
    )
