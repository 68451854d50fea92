"""A log of breaks beside the register of the assets that were watched: its reading, its fit and its backtest."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import Fit
from maintopt.errors import Diagnostic, InputError, Place, listing
from maintopt.inputs.dates import first_days, years_of
from maintopt.inputs.expressions import DAYS_IN_A_YEAR, Moment, length_in
from maintopt.inputs.schema import Entries, Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, id_key, positions_by, whole_number
from maintopt.numerics.distributions import Weibull
from maintopt.numerics.mle import poisson_range
from maintopt.records.breaks_fit import BreaksFit, Watch, fit_breaks
from maintopt.records.common import YEARS, has_work, same_as_before, these, time_in
from maintopt.records.conversions import checked_today
from maintopt.records.evidence import Prediction, Span
from maintopt.records.fitted import Fitted, Fixed
from maintopt.records.visits import visit_times
from maintopt.scenario.distributions import DistributionSpec
from maintopt.scenario.parameters import BuildContext, read_today
from maintopt.scenario.tables import read_table_node

_COLUMNS = Columns(("id", "time"), aliases={"id": ID_HEADERS, "time": ("date",)})
_TOP = 0.05  # of the size
_MANY_UNMATCHED = 0.5
_GROUPS = 5  # of assets by their age, for the table of the fit
_GAMMA_DRAWS = 10


@dataclass(frozen=True, eq=False)
class BreakLog:
    """`moments` are days' numbers or times, as the `span` says. The span runs from `since` to the log's end."""

    table: DataTable
    moments: Floats
    span: Span
    spec: DistributionSpec
    time_unit: str

    def moment_of(self, given: Moment, key: str) -> float:
        """A date or a time in the log's terms. A year beside dates is its first day. Raises InputError."""
        if given.is_date == self.span.are_dates:
            return given.value
        if not given.is_date and YEARS[0] <= given.value <= YEARS[1]:
            return float(first_days(np.floor(np.array(given.value))) + given.value % 1 * DAYS_IN_A_YEAR)
        if given.is_date and length_in(self.time_unit, "year") == 1 and self.moments.min() >= YEARS[0]:
            return float(years_of(np.array([given.value]))[0])
        ours, theirs = ("a date", "times") if given.is_date else ("a time", "dates")
        raise InputError.at(given.place, f"`{key}` is {ours}, and {self.table.file} has {theirs}. Make them alike.")


def read_break_log(keys: Entries, reader: Reader) -> BreakLog | None:
    """The `records` of a type that is patched. None after a fault, which goes to the reader's problems."""
    spec, problems, faults = keys["lifetime"], reader.problems, reader.problems.error_count
    if not has_work(keys.given, [spec.place], "`id` and `time`", reader):
        return None
    if spec.distribution is not Weibull:
        problems.error(spec.place, "with a log of breaks the law is Weibull's. Write `lifetime: {weibull: fit}`.")
    if (since := read_today(keys["since"], reader)) is None and problems.error_count == faults:
        message = (
            "a log of breaks needs `since`: the date from which it is complete, as in `since: 2005-01-01`. "
            "Every asset is taken to be watched from then."
        )
        problems.add(Diagnostic(keys["records"].place, message, "no-since", option="since"))
    if (table := read_table_node(keys["records"], reader, _COLUMNS)) is None or since is None:
        return None
    with problems.collecting():
        times = visit_times(table, reader)
        moments = np.floor(times.moments) if times.are_dates else times.moments
        end = checked_today(table, ["time"], reader.time_unit, reader.date_order, are_dates=times.are_dates)
        scale = time_in(table, "time", reader.time_unit) if times.are_dates else 1.0
        span = Span.of(moments, times.are_dates, scale)
        log = BreakLog(table, moments, span, spec, reader.time_unit)
        end = min(end, log.moment_of(reader.as_of, "as_of")) if reader.as_of else end
        first, end = log.moment_of(since, "since"), math.floor(end) if span.grain else end
        if first >= end + span.grain:
            raise InputError.at(since.place, f"`since` is after the last break in {table.file}. Check it.")
        if problems.error_count == faults:
            return replace(log, span=replace(span, first=first, today=end))
    return None


@dataclass(frozen=True)
class AgeGroup:
    """The breaks of the assets that are of some ages today, and how many the fit expects."""

    youngest: float
    oldest: float
    size: float
    observed: int
    expected: float


@dataclass(frozen=True, eq=False, kw_only=True)
class BreakFit(Fit):
    """A law of breaks that was fitted to a log, with the counts that show how well it matches."""

    shown_as = "break fit"

    ages: tuple[AgeGroup, ...]


@dataclass(frozen=True, eq=False)
class FittedBreaks(Fitted[BreaksFit, BreakFit]):
    """A log with the assets of one type, which are some of the register's `ids`. Moments are in the log's terms."""

    log: BreakLog
    ids: Sequence[str]
    is_own: Mask
    size: Floats  # by asset of the type, as is the next
    installed: Floats
    today: float

    @cached_property
    def _assets(self) -> Ints:
        """By row of the log, its asset among the type's; -1 if its id is unknown, and -2 if it is of another type."""
        column, exact = self.log.table.columns["id"], {name: row for row, name in enumerate(self.ids)}
        loose = positions_by(id_key, self.ids) if not exact.keys() >= set(column.distinct) else {}
        rows = [exact[cell] if cell in exact else loose.get(id_key(whole_number(cell)), -1) for cell in column.distinct]
        return np.append(np.where(self.is_own, np.cumsum(self.is_own) - 1, -2), -1)[rows][column.codes]

    @cached_property
    def _left_out(self) -> dict[str, Mask]:
        """The rows that are no breaks of the watch, each under its first cause."""
        asset, moments, span = self._assets, self.log.moments, self.log.span
        first = np.maximum(np.append(self.installed, [-math.inf] * 2)[asset], span.first)
        is_early = moments + span.grain <= first if span.grain else moments < first
        order, is_again = np.lexsort((moments, asset)), np.zeros(len(asset), dtype=bool)
        if span.are_dates or span.grain <= (length_in(self.log.time_unit, "day") or 0):
            is_again[order] = same_as_before(order, asset, moments)
        causes = {"unmatched": asset == -1, "other_types": asset == -2, "earlier": is_early}
        causes |= {"later": moments > span.today, "repeats": is_again}
        taken = np.logical_or.accumulate([np.zeros(len(asset), dtype=bool), *causes.values()])
        return {name: rows & ~before for (name, rows), before in zip(causes.items(), taken, strict=False)}

    @cached_property
    def _is_break(self) -> Mask:
        return ~np.logical_or.reduce(list(self._left_out.values()))

    def _ages_at(self, moment: float | Floats, assets: Ints | slice = slice(None)) -> Floats:
        return np.maximum(np.maximum(moment, self.log.span.first) - self.installed[assets], 0) * self.log.span.scale

    def _watch(self, end: float) -> Watch:
        """Up to this moment. An asset that was installed later is in it, but was not watched."""
        span, rows = self.log.span, self._is_break & (self.log.moments < end)
        asset, moments = self._assets[rows], self.log.moments[rows]
        # A break is put in the middle of its day, or of the part of that in which the asset was there.
        age = (self._ages_at(moments, asset) + self._ages_at(moments + span.grain, asset)) / 2
        older = (self.installed.max(initial=-math.inf) - self.installed) * span.scale
        return Watch(
            self.size, older, self._ages_at(span.first), self._ages_at(end), asset, np.maximum(age, 1e-6 * span.scale)
        )

    @cached_property
    def watch(self) -> Watch:
        return self._watch(np.nextafter(self.log.span.today + self.log.span.grain, math.inf))

    def fixed(self, context: BuildContext) -> Fixed:
        return self.log.spec.fixed(context)

    def estimate(self, fixed: Fixed) -> BreaksFit:
        table, unmatched = self.log.table, self._left_out["unmatched"]
        if not unmatched.any():
            return self._fit_to(self.watch, fixed)
        which = f"{listing(table.columns['id'].cells_in(unmatched, 4), 3)} ({these(table, unmatched)})"
        if unmatched.mean() > _MANY_UNMATCHED:
            message = (
                f"most breaks have an id that is not in `assets`: {which}. Name the right column with `columns: "
                "{id: ...}`; or, if those assets are gone, leave their rows out with `where`."
            )
            raise InputError.at(table.rows[unmatched].place, message, "unmatched-breaks", "columns")
        message = f"breaks whose id is not in `assets` are left out, as those of assets that are gone: {which}."
        warning = Diagnostic.warning("unmatched-breaks", table.rows[unmatched].place, message)
        return replace(self._fit_to(self.watch, fixed), warnings=(warning,))

    def _fit_to(self, watch: Watch, fixed: Mapping[str, float]) -> BreaksFit:
        place = Place(self.log.table.file)
        if not len(watch.asset):
            raise InputError.at(
                place, "no break is of an asset of this type while it was watched. Check the ids and `since`."
            )
        return fit_breaks(watch, fixed, place)

    def describe(self, fit: BreaksFit, build_context: BuildContext, **shared: Any) -> BreakFit:
        watch, counts = self.watch, {name: int(rows.sum()) for name, rows in self._left_out.items()}
        ages = (self.today - self.installed) * self.log.span.scale
        expected = fit.value.expected(watch, watch.first, watch.last)
        group = np.searchsorted(np.quantile(ages, np.arange(1, _GROUPS) / _GROUPS), ages)
        groups = [
            AgeGroup(
                ages[own].min(),
                ages[own].max(),
                watch.size[own].sum(),
                int(watch.counts[own].sum()),
                expected[own].sum(),
            )
            for own in (group == each for each in np.unique(group))
        ]
        totals = {"rows": len(self.log.table), "units": len(self.size), "breaks": len(watch.asset)}
        return BreakFit(**shared, counts=totals | counts, ages=tuple(groups))

    def predict(self, starts: Floats, context: BuildContext) -> Prediction:
        """The breaks in periods that start so, on the assets that were there when the first began."""
        span, before = self.log.span, self._watch(starts[0])
        fit, is_there = self._fit_to(before, self.fixed(context)), self.installed < starts[0]
        edges = [self._ages_at(min(each, span.today + span.grain)) for each in (*starts.tolist(), math.inf)]
        frailty = fit.value.frailties(before)[0] * is_there
        by_period = np.array(
            [frailty * fit.value.expected(before, *edges[index : index + 2]) for index in range(len(starts))]
        )
        rows = self._is_break & (self.log.moments >= starts[0]) & np.append(is_there, [False] * 2)[self._assets]
        observed = np.bincount(np.searchsorted(starts, self.log.moments[rows], side="right") - 1, minlength=len(starts))
        random, means = np.random.default_rng(self.seed), []
        for law in self.draws(fit):
            due, (mean, variance) = is_there * law.expected(before, edges[0], edges[-1]), law.frailties(before)
            total, spread = due @ mean, due**2 @ variance
            means.append(
                random.gamma(total**2 / spread, spread / total, _GAMMA_DRAWS)
                if spread
                else np.full(_GAMMA_DRAWS, total)
            )
        caught = _in_top(by_period.sum(axis=0) / self.size, self.size * is_there)[self._assets[rows]]
        top_share = float(caught.mean()) if len(caught) else None
        return Prediction(
            "breaks", observed.astype(float), by_period.sum(axis=1), *poisson_range(np.ravel(means)), top_share
        )


def _in_top(rate: Floats, size: Floats) -> Floats:
    """By asset, the share of it that is in the twentieth of the size with the highest rate. Equal rates share alike."""
    level = np.unique(-rate.astype(np.float32), return_inverse=True)[1]
    sizes = np.bincount(level, size)
    return np.clip((_TOP * size.sum() - np.cumsum(sizes) + sizes) / np.maximum(sizes, 1e-300), 0, 1)[level]
