"""The lives of a scenario, and the distributions that are fitted to them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import DRAWS, Context, Estimate, Fit
from maintopt.errors import Diagnostics, InputError, Place, listing, quoted
from maintopt.inputs.derived import refuse_calendar_headers
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import DataTable
from maintopt.inputs.yaml import Node
from maintopt.numerics.distributions import Distribution
from maintopt.numerics.mle import poisson_range
from maintopt.records.bands import trusted
from maintopt.records.checks import refuse_several_groups, repeated_failures
from maintopt.records.common import is_all_groups
from maintopt.records.conversions import read_records
from maintopt.records.evidence import Evidence, Prediction, Span, Trend
from maintopt.records.fitted import Fitted, Fixed
from maintopt.records.lifetime_ages import AGES, AgeColumns
from maintopt.records.lifetime_checks import Goodness, SurvivalSteps, laplace_trend, survival_steps
from maintopt.records.lifetime_data import (
    LIFE_COLUMNS,
    RecordedUnits,
    as_histories,
    check_single_lives,
    counts_failures,
    last_rows,
    read_lives,
    timeline_of,
    with_modes,
    without_empty_rows,
    without_later_units,
)
from maintopt.records.lifetime_fit import (
    Candidate,
    LifetimeFit,
    ModesFit,
    choose_distribution,
    fit_distribution,
    fit_modes,
    named_within,
)
from maintopt.records.lives import Lives, Timeline
from maintopt.records.usage import NONE_METERED, UNMETERED, Usage
from maintopt.scenario.distributions import DistributionSpec
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused

AnyFit: TypeAlias = LifetimeFit | ModesFit
Specs: TypeAlias = Mapping[str | None, DistributionSpec]  # by group; a scenario with one has the one group None
Members: TypeAlias = dict[str | None, Ints]  # the rows of each group
_B_PERCENTS = (1, 10, 50)


@dataclass(frozen=True, eq=False)
class Bounds:
    """Pointwise 95% bounds on a fitted distribution at some ages: the lower, then the upper."""

    ages: Floats
    cumulative_hazard: tuple[Floats, Floats]
    hazard: tuple[Floats, Floats]


@dataclass(frozen=True)
class BLife:
    """The age by which so many per cent have failed, with 95% bounds."""

    percent: int
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Reliability:
    """The chance of lasting to an age, with 95% bounds."""

    age: float
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedDistribution:
    """The distribution of one of a fleet's groups, or of the only unit if `group` is None; or of one `mode` of that."""

    group: str | None
    law: Distribution
    estimates: tuple[Estimate, ...]
    log_likelihood: float
    aic: float
    counts: Mapping[str, int]
    candidates: tuple[Candidate, ...]
    goodness: Goodness | None  # None where there is no test
    fits_poorly: bool
    trend: Trend | None  # of repairable machines
    mode: str | None
    modes: tuple[FittedDistribution, ...]  # those that have something fitted
    fit: AnyFit = field(repr=False)
    ages: tuple[float, ...] = ()  # at which the reliability was asked for

    def at_ages(self, ages: Sequence[float]) -> FittedDistribution:
        return replace(self, ages=tuple(ages), modes=tuple(mode.at_ages(ages) for mode in self.modes))

    @cached_property
    def b_lives(self) -> tuple[BLife, ...]:
        shares = np.array(_B_PERCENTS) / 100
        figures = self.law.quantile(shares), *self.fit.bounds(lambda law: law.quantile(shares))
        return tuple(map(BLife, _B_PERCENTS, *(each.tolist() for each in figures)))

    @cached_property
    def reliability(self) -> tuple[Reliability, ...]:
        ages = np.array(self.ages, float)
        hazards = self.law.cumulative_hazard(ages)
        # A hazard that overflows or underflows has no logarithm to spread.
        least, most = (
            np.where(np.isnan(each), hazards, each) for each in self.fit.bounds(lambda law: law.cumulative_hazard(ages))
        )
        return tuple(map(Reliability, self.ages, *np.exp(-np.array([hazards, most, least])).tolist()))

    @cached_property
    def bounds(self) -> Bounds | None:
        """The bounds of a single distribution, or None for a sum of modes."""
        if not isinstance(fit := self.fit, LifetimeFit):
            return None
        first, end = fit.lives.time[fit.lives.failed].min(), 1.25 * fit.lives.time.max()
        ages = np.union1d(np.geomspace(first / 2, end, 120), np.linspace(0, end, 121)[1:])
        cumulative_hazard = fit.bounds(lambda distribution: distribution.cumulative_hazard(ages))
        return Bounds(ages, cumulative_hazard, fit.bounds(lambda distribution: distribution.hazard(ages)))

    @cached_property
    def steps(self) -> SurvivalSteps:
        return survival_steps(self.fit.lives)


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionFit(Fit):
    shown_as = "lifetime fit"

    laws: tuple[FittedDistribution, ...]
    costs: tuple[Estimate, ...] = ()  # the mean costs of work orders


@dataclass(frozen=True, eq=False)
class FittedGroup(Fitted[AnyFit, DistributionFit]):
    """The lives of one group, and its distribution as the scenario writes it."""

    group: str | None
    spec: DistributionSpec
    lives: Lives

    @cached_property
    def trend(self) -> Trend | None:
        return laplace_trend(self.lives)

    def distribution(self, context: BuildContext) -> Distribution:
        return self.value(self.fixed(context), context) if self.spec.needs_fit else self.spec.build(context)

    def trusted(self, context: BuildContext) -> tuple[Distribution, list[Distribution]]:
        """What advice may rest on, and its draws: the law, with bands in its place where it is rejected."""
        if not self.spec.needs_fit:
            return (typed := self.spec.build(context)), [typed] * DRAWS
        fit = trusted(self.fit(self.fixed(context), context))
        return fit.value, self.draws(fit)

    def fixed(self, context: BuildContext) -> Fixed:
        return self.spec.fixed(context)

    def estimate(self, fixed: Fixed) -> AnyFit:
        subject = "the records" if self.group is None else f"the records of group {quoted(self.group)}"
        if not self.spec.modes:
            # Only a replacement interval, not a fleet's chances, needs a distribution without a flaw.
            return _fit_one(self.spec, fixed, subject, self.lives, sound=self.group is None)
        modes: dict[str, Distribution | Callable[[Lives], LifetimeFit]] = {}
        for name, mode in self.spec.modes.items():
            own = f"{subject} {'of' if self.group is None else 'and'} mode {quoted(name)}"
            given = {key: fixed[f"{name}.{key}"] for key, number in mode.parameters.items() if number}
            modes[name] = partial(_fit_one, mode, given, own, sound=True) if mode.needs_fit else mode.at(given)
        return fit_modes(self.lives, modes, subject)

    def describe(self, fit: AnyFit, build_context: BuildContext, **shared: Any) -> DistributionFit:
        fitted = _fitted_distribution(self.group, fit, self.trend)
        return DistributionFit(**shared, counts=fitted.counts, laws=(fitted,))


class FittedLives:
    """The lives of each group. One whose law is typed has them only where they serve a backtest or a log's figures.

    `unused` counts the rows that are in no group. `source` has every row, from which a work list takes its units.
    """

    def __init__(
        self,
        specs: Specs,
        lives: Mapping[str | None, Lives],
        unused: int = 0,
        source: tuple[AgeColumns, Lives] | None = None,
    ) -> None:
        self._specs, self._unused, self._source = specs, unused, source
        self.table = source[0].table if source else None
        self.groups = {key: FittedGroup(key, specs[key], lives[key], seed=seed) for seed, key in enumerate(lives)}

    def watched(self, group: FittedGroup, context: BuildContext) -> FittedGroup:
        """The group, with its lives from when their failures were recorded."""
        return group

    def distribution(self, group: str | None, context: BuildContext) -> Distribution:
        own = self.groups.get(group)
        return self.watched(own, context).distribution(context) if own else self._specs[group].build(context)

    def trusted(self, group: str | None, context: BuildContext) -> tuple[Distribution, list[Distribution]]:
        return self.watched(self.groups[group], context).trusted(context)

    def evidence(self, group: str | None, context: BuildContext) -> Evidence | None:
        if not self._specs[group].needs_fit:
            return None
        fitted = self.watched(self.groups[group], context)
        fit, lives = fitted.fit(fitted.fixed(context), context), fitted.lives
        ages = float(lives.entry.min()), float(lives.time.max()), lives.reach
        return Evidence(lives.rows.place, *ages, lives.failures, fitted.trend, fit.inconclusive, fit.fits_poorly)

    @property
    def has_dates(self) -> bool:
        return bool(self._source and self._source[0].dated)

    def units_in_service(self) -> tuple[Sequence[str], Floats | None]:
        if (recorded := self.units()) is None:
            return (), None
        running = recorded.running
        counts = None if recorded.counts is None else recorded.counts[running]
        return list(compress(recorded.ids, running.tolist())), counts

    def units(self) -> RecordedUnits | None:
        return last_rows(*self._source) if self._source else None

    def result(self, context: Context, build_context: BuildContext) -> DistributionFit:
        fits = {
            name: self.watched(group, build_context).result(context, build_context)
            for name, group in self.groups.items()
            if group.spec.needs_fit
        }
        counts = Counter({"rows": self._unused})
        for fit in fits.values():
            counts.update(fit.counts)
        if self._source:
            counts["units"] = _unit_count(self._source[0].table, self._source[1])
        return DistributionFit(
            context=context,
            estimates=tuple(each for group, fit in fits.items() for each in named_within(group, fit.estimates)),
            log_likelihood=sum(fit.log_likelihood for fit in fits.values()),
            counts={**counts, "unused": self._unused},
            laws=tuple(fit.laws[0] for fit in fits.values()),
        )

    @cached_property
    def timeline(self) -> Timeline:
        assert self._source is not None
        return timeline_of(*self._source)

    @property
    def span(self) -> Span:
        return self.timeline.span

    def predict(self, starts: Floats, context: BuildContext) -> Prediction:
        """The failures in periods that start so, from a fit to the lives as they stood when the first began."""
        timeline, aside = self.timeline, replace(context, problems=Diagnostics())
        observed, expected, drawn = np.zeros(len(starts)), np.zeros(len(starts)), np.zeros(DRAWS)
        for group in self.groups.values():
            if not len((before := timeline.split(group.lives, starts[0])[0]).time):
                raise InputError.at(Place(group.lives.rows.file), "no life had begun.")
            law, laws = self.watched(replace(group, lives=before), context).trusted(context)
            lives = self.watched(group, aside).lives
            rests = [timeline.split(lives, start)[1] for start in starts.tolist()]
            observed -= np.diff([rest.failures for rest in rests], append=0)
            expected -= np.diff([rest.expected_failures([law])[0] for rest in rests], append=0)
            drawn += rests[0].expected_failures(laws)
        return Prediction("failures", observed, np.maximum(expected, 0), *poisson_range(drawn))


def _unit_count(table: DataTable, lives: Lives) -> int:
    """The number of ids, in service or not. A row without one is as many units as it stands for."""
    nameless = table.blanks("id") if "id" in table else np.ones(len(table), bool)
    named = len(table.columns["id"].distinct) - nameless.any() if "id" in table else 0
    return round(named + lives.weights[nameless].sum())


def _fit_one(spec: DistributionSpec, fixed: Fixed, subject: str, lives: Lives, *, sound: bool) -> LifetimeFit:
    if spec.distribution is None:
        return choose_distribution(lives, subject, sound=sound)
    return fit_distribution(lives, spec.distribution.name, fixed, subject)


def _fitted_distribution(
    group: str | None, fit: AnyFit, trend: Trend | None, mode: str | None = None
) -> FittedDistribution:
    parts = fit.parts.items() if isinstance(fit, ModesFit) else ()
    return FittedDistribution(
        group=group,
        mode=mode,
        law=fit.distribution,
        estimates=fit.estimates,
        log_likelihood=fit.log_likelihood,
        aic=fit.aic,
        counts=fit.lives.counts,
        candidates=fit.candidates if isinstance(fit, LifetimeFit) else (),
        goodness=fit.goodness,
        fits_poorly=fit.fits_poorly,
        trend=trend,
        modes=tuple(_fitted_distribution(group, part, None, name) for name, part in parts),
        fit=fit,
    )


def lifetime_records(
    node: Node,
    specs: Specs,
    reader: Reader,
    *,
    repairable: bool = False,
    usage: Usage | None = None,
    if_repaired: str = "",
) -> FittedLives | None:
    """The lives under `records`, or None after a fault, which goes to the reader's problems."""
    if (table := read_records(node, reader, LIFE_COLUMNS)) is None:
        return None
    problems, faults, row_count = reader.problems, reader.problems.error_count, len(table)
    if if_repaired and (repeats := repeated_failures(table, if_repaired)):
        problems.add(repeats)
        return None
    has_modes, of_failures = any(spec.modes and spec.needs_fit for spec in specs.values()), False
    with problems.collecting():
        if not (of_failures := repairable and counts_failures(table)):
            table = without_empty_rows(table, reader)
    columns = AgeColumns(table, reader.time_unit, reader.date_order, reader.as_of, usage)
    with problems.collecting():
        refuse_calendar_headers(table, AGES if usage else (), reader.time_unit)
        columns = without_later_units(columns, problems)
        table, lives = columns.table, read_lives(columns, reader, has_modes=has_modes, of_failures=of_failures)
        lives = replace(lives, position=np.arange(len(table)))
        if repairable:
            lives = as_histories(lives, table, reader, of_failures=of_failures)
        else:
            check_single_lives(lives, table, reader, if_repaired)
    with problems.collecting():
        if None in specs and not is_all_groups(reader):
            refuse_several_groups(table)
        used = [group for group, spec in specs.items() if spec.needs_fit or reader.study == "backtest"]
        members = (_split if "group" in table and None not in specs else _pool)(table, specs, used, problems)
    if not has_modes:
        mark_unused(table, "mode", reader)
    if problems.error_count > faults:
        return None
    with problems.collecting():
        if len(early := table.rows[columns.unmetered]):
            problems.note(f"{UNMETERED} ({len(early):,}: {early}).")
            members = {group: rows[~columns.unmetered[rows]] for group, rows in members.items()}
            if not all(map(len, members.values())):
                raise InputError.at(early.place, NONE_METERED, "before-meters", "meters")
        groups = {
            group: with_modes(lives[rows], columns, rows, list(specs[group].modes) * specs[group].needs_fit, problems)
            for group, rows in members.items()
        }
        if of_failures:
            problems.note(f"In {table.file}, `count` varies within a machine, so it counts failures, not machines.")
            groups = {group: own.with_failures(own.weights) for group, own in groups.items()}
            lives = replace(lives, count=None)
        return FittedLives(specs, groups, row_count - sum(map(len, members.values())), (columns, lives))
    return None


def _pool(table: DataTable, specs: Specs, used: Collection[str | None], problems: Diagnostics) -> Members:
    """Every row, for the one distribution that is fitted."""
    fitted = [group for group, spec in specs.items() if spec.needs_fit] or list(used)
    if len(fitted) > 1:
        raise InputError.at(
            Place(table.file),
            f"the groups {listing(map(str, fitted))} are each to be fitted, but the records have no column 'group'. "
            "Add it, or name yours with `records: {file: ..., columns: {group: YOUR HEADER}}`.",
        )
    if len(specs) > 1:
        message = f"the records have no column 'group', so every row is taken to be of {quoted(str(fitted[0]))}."
        problems.warn("groups-pooled", Place(table.file), message)
    return {fitted[0]: np.arange(len(table))}


def _split(table: DataTable, specs: Specs, used: Collection[str | None], problems: Diagnostics) -> Members:
    """The rows of each group that is `used`."""
    groups = table.indices("group", list(map(str, specs)), "group")
    ends = np.cumsum(np.bincount(groups, minlength=len(specs)))
    members = dict(zip(specs, np.split(np.argsort(groups, kind="stable"), ends[:-1]), strict=True))
    for group, spec in specs.items():
        if spec.needs_fit and not len(members[group]):
            message = f"no row of {table.file} is of the group {quoted(str(group))}. Add some, or numbers for `fit`."
            problems.error(spec.place, message)
    is_fitted = np.array([group in used for group in specs])
    if len(unused := np.flatnonzero(~is_fitted[groups])):
        rows = table.rows[unused]
        names = dict.fromkeys(map(table.columns["group"].__getitem__, unused.tolist()))
        message = f"the records of {listing(names, 4)} ({rows}) are not used: `groups` has no `fit` there."
        problems.warn("records-not-used", rows.place, message)
    return {group: rows for group, rows in members.items() if group in used and len(rows)}
