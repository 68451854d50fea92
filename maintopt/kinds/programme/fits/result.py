"""The fits of several types, as one answer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from maintopt.base.context import Context
from maintopt.records.result import Fit
from maintopt.scenario.format import Records
from maintopt.scenario.setting import Setting

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class FitsByType(Fit):
    """An estimate is named `type.name`."""

    shown_as = "programme fits"

    types: Mapping[str, Fit]


@dataclass(frozen=True, eq=False)
class RecordsByType:
    records: Mapping[str, Records]

    def result(self, context: Context, setting: Setting) -> FitsByType:
        fits, counts = {}, Counter[str]()
        for name, records in self.records.items():
            fit = records.result(context, setting)
            assert isinstance(fit, Fit)
            fits[name] = fit
            counts.update(fit.counts)
        return FitsByType(
            context=context,
            notes=tuple(f"{name}: {note}" for name, fit in fits.items() for note in fit.notes),
            own_warnings=tuple(warning for fit in fits.values() for warning in fit.own_warnings),
            estimates=tuple(
                replace(at, name=f"{name}.{at.name}") for name, fit in fits.items() for at in fit.estimates
            ),
            log_likelihood=sum(fit.log_likelihood for fit in fits.values()),
            counts=dict(counts),
            types=fits,
        )
