"""The measured levels of a scenario, and the wear that is fitted to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.results import Fit
from maintopt.errors import InputError, Place
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import DataTable
from maintopt.inputs.yaml import Node
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.numerics.mle import central_range
from maintopt.records import gamma_checks as checks
from maintopt.records.conversions import with_one_spelling
from maintopt.records.evidence import Prediction, Scale, Span
from maintopt.records.fitted import Fitted, Fixed
from maintopt.records.gamma_data import (
    ERROR,
    LEVEL_COLUMNS,
    NAMES,
    POWER,
    SPREAD,
    Paths,
    Readings,
    Spec,
    curved,
    read_levels,
)
from maintopt.records.gamma_fit import ProcessFit, UnitSpread, fit_process, worst_reached
from maintopt.records.gamma_forecast import Foresight, draws_afforded
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused, read_table_node

_FLEETS, _READINGS_AT_ONCE = 1024, 2000  # that a backtest simulates
_WORSE = 0.1  # the share of readings that a backtest expects to be worse than their percentile


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelFit(Fit):
    shown_as = "gamma fit"

    scale: Scale
    process: GammaProcess  # on the scale's curve, for a location of the median rate
    reading_error: float
    spread: float
    units_alike: UnitSpread | None  # None if the records cannot test that
    ids: Sequence[str] = field(repr=False)
    paths: Paths = field(repr=False)
    foresight: Foresight = field(repr=False)


@dataclass(frozen=True, eq=False)
class FittedLevels(Fitted[ProcessFit, LevelFit]):
    """A table of readings. What they say of the wear depends on `new` and `failed`, so those count as fixed."""

    spec: Spec
    readings: Readings
    ids: int  # with those that were never read
    _paths: dict[Scale, Paths] = field(default_factory=dict, init=False, repr=False)

    @property
    def table(self) -> DataTable:
        return self.readings.table

    def values(self, scale: Scale, given: Floats, context: BuildContext) -> Floats:
        """NAMES, from those that are given as numbers."""
        paths = self.paths(scale)
        values: Floats = self.value(_fixed(scale, given), context)
        if context.draw is None:
            visits, limits = self.readings.visits, self.readings.limits(scale)
            strays = checks.stray_levels(visits.found, limits, visits.rows, values[ERROR], "The fit uses it.")
            for warning in (*self.readings.warnings(paths), *strays):
                context.problems.add(warning)
        return values

    def paths(self, scale: Scale) -> Paths:
        """Raises InputError if the readings cannot be true, or are not of wear that can be forecast."""
        if (scale := Scale(scale.new, scale.failed)) not in self._paths:
            table, found, limits = self.table, self.readings.visits.found, self.readings.limits(scale)
            checks.refuse_far_levels(table, "level", found, limits)
            if "after" in table:
                checks.refuse_far_levels(table, "after", table.numbers("after", blank=math.nan), limits)
            checks.refuse_sudden_onset(paths := self.readings.paths(scale))
            checks.refuse_lone_levels(table, found, paths, limits)
            checks.refuse_steps_back(paths)
            self._paths.clear()
            self._paths[scale] = paths
        return self._paths[scale]

    def fixed(self, context: BuildContext) -> Fixed:
        return _fixed(self.spec.scale(context), self.spec.given(context))

    def estimate(self, fixed: Fixed) -> ProcessFit:
        given = np.array([fixed.get(name, math.nan) for name in NAMES])
        return fit_process(self.paths(Scale(fixed["new"], fixed["failed"])), given)

    def foresight(self, context: BuildContext) -> Foresight:
        return self._foresight(self.fit(self.fixed(context), context), self.paths(self.spec.scale(context)))

    def _foresight(self, fit: ProcessFit, paths: Paths) -> Foresight:
        free, random = fit.coordinates.free, np.random.default_rng(self.seed)
        return Foresight(
            fit.value,
            fit.draw(random, draws_afforded(paths) if free.any() else 1),
            worst_reached(paths) if free[POWER] else math.inf,
            expects_unusual=self.spec.wear["spread"] is None or bool(fit.value[SPREAD]),
        )

    def describe(self, fit: ProcessFit, build_context: BuildContext, **shared: Any) -> LevelFit:
        paths, value = self.paths(scale := self.spec.scale(build_context)), fit.value
        sample = f"The estimates are from an even sample of {fit.sampled:,} changes. A forecast uses every reading."
        return LevelFit(
            **shared,
            notes=(sample,) if fit.sampled else (),
            counts=self.readings.counts(paths, self.ids),
            scale=curved(scale, value),
            process=GammaProcess(*value[:ERROR].tolist()),
            reading_error=float(value[ERROR]),
            spread=float(value[SPREAD]),
            units_alike=fit.units_alike,
            ids=self.table.columns["id"].distinct,
            paths=paths,
            foresight=self._foresight(fit, paths),
        )

    @property
    def span(self) -> Span:
        times = self.readings.times
        return Span(float(times.moments.min()), float(times.moments.max()), times.are_dates, times.scale)

    def predict(self, starts: Floats, context: BuildContext) -> Prediction:
        """The readings in periods that start so that are worse than their 90th percentile, as forecast before them."""
        whole, moments = self.paths(scale := self.spec.scale(context)), self.readings.times.moments
        if moments.min() >= starts[0]:
            raise InputError.at(Place(self.table.file), "no location had been read.")
        before = self.readings.paths(scale, starts[0])
        for warning in (fit := fit_process(before, self.spec.given(context))).warnings:
            context.problems.add(warning)
        moments = moments[whole.row]
        held = whole.take((moments >= starts[0]) & (moments[whole.first] < starts[0]))
        is_worse, counts = _worse_than_foreseen(self._foresight(fit, before), before, held)
        period = np.searchsorted(starts, self.readings.times.moments[held.row], side="right") - 1
        observed, read = (np.bincount(period, each, len(starts)).astype(float) for each in (is_worse, None))
        low, high = central_range(counts)
        return Prediction("worse readings", observed, read * _WORSE, math.floor(low), math.ceil(high))


def _worse_than_foreseen(foresight: Foresight, before: Paths, held: Paths) -> tuple[Floats, Floats]:
    """Whether each held-out reading is worse than its percentile; and how many are, in each simulated fleet."""
    random, location = np.random.default_rng(0), np.searchsorted(before.unit[before.last], held.unit)
    elapsed = held.time - before.time[before.last][location]
    is_worse, counts = np.zeros(len(location)), np.zeros(_FLEETS)
    most = max(_READINGS_AT_ONCE // np.bincount(location).max(initial=1), 1)
    for here, cases in foresight.cases(before, foresight.has_own_rate(before), _FLEETS, random, most):
        if len(rows := np.flatnonzero(np.isin(location, here))):
            drawn = cases.readings(np.searchsorted(here, location[rows]), elapsed[rows], random)
            percentile = np.quantile(drawn, 1 - _WORSE, axis=1, method="lower")
            is_worse[rows] = held.wear[rows] > percentile
            counts += (drawn > percentile[:, None]).sum(axis=0)
    return is_worse, counts


def _fixed(scale: Scale, given: Floats) -> Fixed:
    numbers = zip(NAMES, given.tolist(), strict=True)
    return {"new": scale.new, "failed": scale.failed} | {
        name: value for name, value in numbers if not math.isnan(value)
    }


def level_records(node: Node, spec: Spec, reader: Reader) -> FittedLevels | None:
    """The readings under `records`, or None after a fault."""
    if (table := read_table_node(node, reader, LEVEL_COLUMNS)) is None:
        return None
    for name in table.columns:
        if name not in LEVEL_COLUMNS.names:
            mark_unused(table, name, reader)
    table = with_one_spelling(table, reader.problems.note)
    with reader.problems.collecting():
        return FittedLevels(spec, read_levels(table, reader), sum(map(bool, table.columns["id"].distinct)))
    return None
