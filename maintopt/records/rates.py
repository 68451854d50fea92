"""A scenario's condition history, and the rates of wear that are fitted to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import Fit
from maintopt.errors import InputError, Place
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import DataTable
from maintopt.inputs.yaml import Node
from maintopt.records.common import RateSpec
from maintopt.records.conversions import read_records
from maintopt.records.evidence import Prediction, Span
from maintopt.records.fitted import Fitted, Fixed
from maintopt.records.rates_checks import StateCount, check_records, with_unrecorded_work
from maintopt.records.rates_data import VISIT_COLUMNS, History, LastVisits, Spells, Wear, read_history, read_ratings
from maintopt.records.rates_fit import RatesFit, fit_rates
from maintopt.scenario.parameters import BuildContext, UnevenBatchError

MAX_STATES = 50
MAX_FITTED_RATES = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class RateFit(Fit):
    """Wear rates fitted to records, with the counts that show how well they match."""

    shown_as = "rate fit"

    states: tuple[StateCount, ...]
    misrating: float | None = None  # the chance that a rating is one state off; None where all are taken as true
    other_numbers: int = field(default=0, repr=False)  # that were fitted beside the rates

    @property
    def aic(self) -> float:
        return super().aic + 2 * self.other_numbers


@dataclass(frozen=True, eq=False)
class FittedWear(Fitted[RatesFit, RateFit]):
    """The spells between visits, and the scenario's rates in file order. The fixed rates go by that position."""

    states: tuple[str, ...]
    announced: Mask
    specs: Sequence[RateSpec]
    history: History
    allows_work: bool  # that nobody recorded

    @property
    def last_visits(self) -> LastVisits:
        return self.history.last_visits

    @property
    def index(self) -> Floats:
        return self.history.index

    @property
    def table(self) -> DataTable:
        return self.last_visits.table

    def rates(self, fixed: Floats, context: BuildContext) -> Floats:
        """Every rate, from those that are given as numbers."""
        if np.ndim(fixed) != 1:
            raise UnevenBatchError
        rates, free = np.array(fixed, dtype=float), np.array([spec.rate is None for spec in self.specs])
        given = dict(zip(np.flatnonzero(~free).tolist(), rates[~free].tolist(), strict=True))
        if free.any():
            rates[free] = self.value(given, context)
        elif not self.allows_work:  # the records are read for a backtest alone
            check_records(self._wear(given), self.history.spells)
        return rates

    def fixed(self, context: BuildContext) -> Fixed:
        return {index: spec.rate.value(context.values) for index, spec in enumerate(self.specs) if spec.rate}

    def _wear(self, fixed: Fixed) -> Wear:
        given = np.zeros((len(self.states),) * 2)
        for index, spec in enumerate(self.specs):
            given[spec.source, spec.target] = fixed.get(index, 0.0)
        free = tuple((spec.source, spec.target) for spec in self.specs if spec.rate is None)
        return Wear(self.states, self.announced, given, free)

    def estimate(self, fixed: Fixed) -> RatesFit:
        return self._fit_to(self.history.spells, self._wear(fixed))

    def _fit_to(self, spells: Spells, wear: Wear) -> RatesFit:
        if self.allows_work:
            spells = with_unrecorded_work(wear, spells)
            if not wear.explains(spells).all():
                from maintopt.records.misrating import fit_misrated

                return fit_misrated(spells, wear)
        return fit_rates(spells, wear)

    def describe(self, fit: RatesFit, build_context: BuildContext, **shared: Any) -> RateFit:
        counts, states = fit.spells.counts, fit.state_counts()
        return RateFit(**shared, counts=counts, states=states, misrating=fit.misrating, other_numbers=fit.other_numbers)

    @property
    def span(self) -> Span:
        return self.history.span

    def predict(self, starts: Floats, context: BuildContext) -> Prediction:
        """The falls in periods that start so, from a fit to the visits before the first."""
        from maintopt.records.falls import predict_falls

        wear, spells = self._wear(self.fixed(context)), self.history.spells
        if not (is_before := spells.end < starts[0]).any():
            raise InputError.at(Place(self.table.file), "no unit had been rated twice.")
        fit = self._fit_to(replace(spells[is_before], warnings=()), wear)
        for warning in fit.warnings:
            if warning.code != "unrecorded-work":
                context.problems.add(warning)
        return predict_falls(fit, spells[~wear.announced[spells.start]], starts, self.span.scale)


def wear_records(
    keys: Mapping[str, Node],
    states: tuple[str, ...],
    announced: Mask,
    rates: Sequence[RateSpec],
    reader: Reader,
    *,
    skip: bool,
) -> FittedWear | None:
    free = sum(spec.rate is None for spec in rates)
    if len(states) > MAX_STATES or free > MAX_FITTED_RATES:
        reader.problems.error(
            keys["records"].place,
            f"a fit may have {MAX_STATES} states and {MAX_FITTED_RATES} rates given as `fit`, and this one has "
            f"{len(states):,} and {free:,}. Merge neighbouring states into grades.",
        )
        return None
    faults = reader.problems.error_count
    ratings = read_ratings(keys.get("bands"), states, reader)
    table = read_records(keys["records"], reader, VISIT_COLUMNS)
    if table is None or reader.problems.error_count > faults:
        return None
    with reader.problems.collecting():
        return FittedWear(states, announced, rates, read_history(table, ratings, announced, reader), skip)
    return None
