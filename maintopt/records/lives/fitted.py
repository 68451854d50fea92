"""A scenario's records, fitted once for each set of the numbers that are held fixed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from maintopt.base.context import Context
from maintopt.errors import quoted
from maintopt.numerics.laws import Law
from maintopt.records.cache import CachedFit, FitCache
from maintopt.records.lives.fitting import LifetimeFit, choose_law, fit_law
from maintopt.records.lives.lives import Lives, kaplan_meier
from maintopt.records.lives.result import FittedLaw, LawFit
from maintopt.scenario.law_keys import LawSpec
from maintopt.scenario.setting import Setting


class FittedLives:
    """The lives of each group that has something to fit. A scenario with one law has the one group None."""

    def __init__(self, laws: Mapping[str | None, LawSpec], lives: Mapping[str | None, Lives], unused: int) -> None:
        self._laws, self._lives, self._unused = laws, lives, unused
        self._fits = {group: FitCache[LifetimeFit](seed) for seed, group in enumerate(lives)}

    def law(self, group: str | None, setting: Setting) -> Law:
        if group not in self._lives:
            return self._laws[group].build(setting)
        kept = self._fit(group, setting)
        return kept.fit.law if setting.draw is None else kept.draws[setting.draw]

    def _fit(self, group: str | None, setting: Setting) -> CachedFit[LifetimeFit]:
        law, lives = self._laws[group].law, self._lives[group]
        fixed = self._laws[group].fixed(setting)
        subject = "the records" if group is None else f"the records of group {quoted(group)}"
        return self._fits[group].at(
            fixed.values(),
            setting,
            lambda: fit_law(lives, law.name, fixed, subject) if law else choose_law(lives, subject),
        )

    def result(self, context: Context, setting: Setting) -> LawFit:
        laws = tuple(_fitted_law(group, self._fit(group, setting).fit) for group in self._lives)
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
