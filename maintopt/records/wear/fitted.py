"""A scenario's wear rates, at their estimates or at a draw from them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.context import Context
from maintopt.records.cache import CachedFit, FitCache
from maintopt.records.wear.columns import LastVisits
from maintopt.records.wear.fitting import RatesFit, fit_rates
from maintopt.records.wear.model import Wear, without_unexplained
from maintopt.records.wear.rate_spec import RateSpec
from maintopt.records.wear.result import RateFit
from maintopt.records.wear.visits import Spells
from maintopt.scenario.setting import Setting, UnevenBatchError


class FittedWear:
    """The spells between visits, and the rates of the scenario in file order."""

    def __init__(
        self,
        states: tuple[str, ...],
        announced: Mask,
        specs: Sequence[RateSpec],
        spells: Spells,
        last_visits: LastVisits,
        *,
        skip_unexplained: bool,
    ) -> None:
        self._states, self._announced, self._specs, self._spells = states, announced, specs, spells
        self.last_visits, self._skip_unexplained = last_visits, skip_unexplained
        self._free = np.array([spec.rate is None for spec in specs])
        self._fits = FitCache[RatesFit](0)

    def rates(self, fixed: Floats, setting: Setting) -> Floats:
        """Every rate, from those that are given as numbers."""
        kept, rates = self._fit(fixed, setting), np.array(fixed, dtype=float)
        rates[self._free] = kept.fit.rates if setting.draw is None else kept.draws[setting.draw]
        return rates

    def _fit(self, fixed: Floats, setting: Setting) -> CachedFit[RatesFit]:
        if np.ndim(fixed) != 1:
            raise UnevenBatchError
        return self._fits.at(fixed[~self._free].tolist(), setting, lambda: self._search(self._wear(fixed)))

    def _search(self, wear: Wear) -> RatesFit:
        return fit_rates(without_unexplained(wear, self._spells) if self._skip_unexplained else self._spells, wear)

    def _wear(self, fixed: Floats) -> Wear:
        given = np.zeros((len(self._states),) * 2)
        for spec, rate in zip(self._specs, fixed, strict=True):
            given[spec.source, spec.target] = 0.0 if spec.rate is None else rate
        free = tuple((spec.source, spec.target) for spec in self._specs if spec.rate is None)
        return Wear(self._states, self._announced, given, free)

    def result(self, context: Context, setting: Setting) -> RateFit:
        fixed = np.array([math.nan if spec.rate is None else spec.rate.value(setting.values) for spec in self._specs])
        fit = self._fit(fixed, setting).fit
        return RateFit(
            context=context,
            estimates=fit.estimates,
            log_likelihood=fit.maximum.log_likelihood,
            counts=fit.spells.counts,
            states=fit.state_counts(),
        )
