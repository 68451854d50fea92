"""A scenario's condition history, and the rates of wear that are fitted to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import Fit
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import DataTable
from maintopt.inputs.yaml import Node
from maintopt.records.common import RateSpec
from maintopt.records.conversions import read_records
from maintopt.records.fitted import Fitted, Fixed
from maintopt.records.rates_checks import StateCount, without_unexplained
from maintopt.records.rates_data import VISIT_COLUMNS, LastVisits, Spells, Wear, read_history, read_ratings
from maintopt.records.rates_fit import RatesFit, fit_rates
from maintopt.scenario.parameters import BuildContext, UnevenBatchError

MAX_STATES = 50
MAX_FITTED_RATES = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class RateFit(Fit):
    """Wear rates fitted to records, with the counts that show how well they match."""

    shown_as = "rate fit"

    states: tuple[StateCount, ...]


@dataclass(frozen=True, eq=False)
class FittedWear(Fitted[RatesFit, RateFit]):
    """The spells between visits, and the scenario's rates in file order. The fixed rates go by that position."""

    states: tuple[str, ...]
    announced: Mask
    specs: Sequence[RateSpec]
    spells: Spells
    last_visits: LastVisits
    skip_unexplained: bool

    @property
    def table(self) -> DataTable:
        return self.last_visits.table

    def rates(self, fixed: Floats, context: BuildContext) -> Floats:
        """Every rate, from those that are given as numbers."""
        if np.ndim(fixed) != 1:
            raise UnevenBatchError
        rates, free = np.array(fixed, dtype=float), np.array([spec.rate is None for spec in self.specs])
        rates[free] = self.value(dict(zip(np.flatnonzero(~free).tolist(), rates[~free].tolist(), strict=True)), context)
        return rates

    def fixed(self, context: BuildContext) -> Fixed:
        return {index: spec.rate.value(context.values) for index, spec in enumerate(self.specs) if spec.rate}

    def estimate(self, fixed: Fixed) -> RatesFit:
        given = np.zeros((len(self.states),) * 2)
        for index, spec in enumerate(self.specs):
            given[spec.source, spec.target] = fixed.get(index, 0.0)
        free = tuple((spec.source, spec.target) for spec in self.specs if spec.rate is None)
        wear = Wear(self.states, self.announced, given, free)
        return fit_rates(without_unexplained(wear, self.spells) if self.skip_unexplained else self.spells, wear)

    def describe(self, fit: RatesFit, build_context: BuildContext, **shared: Any) -> RateFit:
        return RateFit(**shared, counts=fit.spells.counts, states=fit.state_counts())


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
        return FittedWear(states, announced, rates, *read_history(table, ratings, announced, reader), skip)
    return None
