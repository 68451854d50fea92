"""The lives of a scenario, and the distributions that are fitted to them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import Context, Deferred, Estimate, Fit
from maintopt.errors import Diagnostics, InputError, Place, listing, quoted, some_lines
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import DataTable, as_yaml, folded
from maintopt.inputs.yaml import Node
from maintopt.numerics.distributions import Distribution
from maintopt.records.common import CachedFit, FitCache, Rows
from maintopt.records.evidence import Evidence, Trend
from maintopt.records.lifetime_checks import Goodness, SurvivalSteps, laplace_trend, survival_steps
from maintopt.records.lifetime_data import (
    LIFE_COLUMNS,
    AgeColumns,
    Lives,
    RecordedUnits,
    as_histories,
    last_rows,
    machines_of,
    read_counts,
    read_lives,
)
from maintopt.records.lifetime_fit import (
    Candidate,
    LifetimeFit,
    ModesFit,
    choose_distribution,
    fit_distribution,
    fit_modes,
)
from maintopt.scenario.distributions import DistributionSpec
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused, read_table_node

# Lifetime laws fitted to records, with the figures that show how well they match.


if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False)
class Bounds:
    """Pointwise 95% bounds on a fitted law at some ages: the lower, then the upper."""

    ages: Floats
    cumulative_hazard: tuple[Floats, Floats]
    hazard: tuple[Floats, Floats]


def bounds_of(fit: LifetimeFit) -> Bounds:
    failing, oldest = fit.lives.time[fit.lives.failed], fit.lives.time.max()
    ages = np.union1d(np.geomspace(failing.min() / 2, 1.25 * oldest, 120), np.linspace(0, 1.25 * oldest, 121)[1:])
    return Bounds(
        ages,
        fit.bounds(lambda distribution: distribution.cumulative_hazard(ages)),
        fit.bounds(lambda distribution: distribution.hazard(ages)),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedDistribution(Deferred):
    """The law of one of a fleet's groups, or of the only unit if `group` is None; or of one `mode` of that."""

    group: str | None
    distribution: Distribution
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
    find_steps: Callable[[], SurvivalSteps] = field(repr=False)
    find_bounds: Callable[[], Bounds] | None = field(repr=False)

    @cached_property
    def bounds(self) -> Bounds | None:
        return self.find_bounds() if self.find_bounds else None

    @cached_property
    def steps(self) -> SurvivalSteps:
        return self.find_steps()


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionFit(Fit):
    shown_as = "lifetime fit"

    distributions: tuple[FittedDistribution, ...]
    costs: tuple[Estimate, ...] = ()  # the mean costs of work orders


# A scenario's records, fitted once for each set of the numbers that are held fixed.


AnyFit: TypeAlias = LifetimeFit | ModesFit


class FittedLives:
    """The lives of each group that has something to fit. A scenario with one law has the one group None.

    `unused` counts the rows that are in no group. `find_units` gives the units for a work list, and can be pickled.
    """

    def __init__(
        self,
        distributions: Mapping[str | None, DistributionSpec],
        lives: Mapping[str | None, Lives],
        unused: int = 0,
        find_units: Callable[[], RecordedUnits] | None = None,
    ) -> None:
        self._distributions, self.lives, self._unused, self._find_units = distributions, lives, unused, find_units
        self._fits = {group: FitCache[AnyFit](seed) for seed, group in enumerate(lives)}

    def distribution(self, group: str | None, context: BuildContext) -> Distribution:
        if group not in self.lives:
            return self._distributions[group].build(context)
        cached = self._fit(group, context)
        return cached.fit.distribution if context.draw is None else cached.draws[context.draw]

    def evidence(self, group: str | None, context: BuildContext) -> Evidence | None:
        if group not in self.lives:
            return None
        fit = self._fit(group, context).fit
        return replace(self._evidence[group], inconclusive=fit.inconclusive, fits_poorly=fit.fits_poorly)

    def units(self) -> RecordedUnits | None:
        return self._find_units() if self._find_units else None

    @cached_property
    def _evidence(self) -> dict[str | None, Evidence]:
        return {
            group: Evidence(at.rows.place, float(at.entry.min()), float(at.time.max()), laplace_trend(at))
            for group, at in self.lives.items()
        }

    def _fit(self, group: str | None, context: BuildContext) -> CachedFit[AnyFit]:
        return self._fits[group].at(
            self._distributions[group].fixed(context).values(), context, partial(self._find, group, context)
        )

    def _find(self, group: str | None, context: BuildContext) -> AnyFit:
        spec, lives = self._distributions[group], self.lives[group]
        subject = "the records" if group is None else f"the records of group {quoted(group)}"
        if not spec.modes:
            # Only a replacement interval, not a fleet's chances, needs a law without a flaw.
            return _fit_one(spec, context, subject, lives, sound=group is None)
        modes: dict[str, Distribution | Callable[[Lives], LifetimeFit]] = {}
        for name, mode in spec.modes.items():
            own = f"{subject} {'of' if group is None else 'and'} mode {quoted(name)}"
            modes[name] = partial(_fit_one, mode, context, own, sound=True) if mode.needs_fit else mode.build(context)
        return fit_modes(lives, modes, subject)

    def result(self, context: Context, build_context: BuildContext) -> DistributionFit:
        distributions = tuple(
            _fitted_distribution(group, self._fit(group, build_context).fit, self._evidence[group].trend)
            for group in self.lives
        )
        counts = Counter({"rows": self._unused})
        for distribution in distributions:
            counts.update(distribution.counts)
        return DistributionFit(
            context=context,
            estimates=tuple(
                estimate
                if distribution.group is None
                else replace(estimate, name=f"{distribution.group}.{estimate.name}")
                for distribution in distributions
                for estimate in distribution.estimates
            ),
            log_likelihood=sum(distribution.log_likelihood for distribution in distributions),
            counts={**counts, "unused": self._unused},
            distributions=distributions,
        )


def _fit_one(spec: DistributionSpec, context: BuildContext, subject: str, lives: Lives, *, sound: bool) -> LifetimeFit:
    if spec.distribution is None:
        return choose_distribution(lives, subject, sound=sound)
    return fit_distribution(lives, spec.distribution.name, spec.fixed(context), subject)


def _fitted_distribution(
    group: str | None, fit: AnyFit, trend: Trend | None, mode: str | None = None
) -> FittedDistribution:
    parts = fit.parts.items() if isinstance(fit, ModesFit) else ()
    return FittedDistribution(
        group=group,
        mode=mode,
        distribution=fit.distribution,
        estimates=fit.estimates,
        log_likelihood=fit.log_likelihood,
        aic=fit.aic,
        counts=fit.lives.counts,
        candidates=fit.candidates if isinstance(fit, LifetimeFit) else (),
        goodness=fit.goodness,
        fits_poorly=fit.fits_poorly,
        trend=trend,
        modes=tuple(_fitted_distribution(group, part, None, name) for name, part in parts),
        find_steps=partial(survival_steps, fit.lives),
        find_bounds=partial(bounds_of, fit) if isinstance(fit, LifetimeFit) else None,
    )


# From the table under `records:` to the lives of each group.


_COUNT_HEADERS = re.compile(r"n|freq(uency)?|weights?|num(ber)?|units|(no\.?|number)of(units|items|failures)")


def lifetime_records(
    node: Node, distributions: Mapping[str | None, DistributionSpec], reader: Reader, *, repairable: bool = False
) -> FittedLives | None:
    table = read_table_node(node, reader, LIFE_COLUMNS)
    return None if table is None else lives_in(table, distributions, reader, repairable=repairable)


def lives_in(
    table: DataTable, distributions: Mapping[str | None, DistributionSpec], reader: Reader, *, repairable: bool = False
) -> FittedLives | None:
    """None after a fault, which goes to the reader's problems."""
    problems, faults, rows = reader.problems, reader.problems.error_count, len(table)
    has_modes = any(distribution.modes and distribution.needs_fit for distribution in distributions.values())
    with problems.collecting():
        table = _without_empty_rows(table, problems)
    columns = AgeColumns(table, reader.time_unit, reader.date_order, reader.as_of)
    with problems.collecting():
        lives = read_lives(columns, reader, has_modes=has_modes)
        lives = as_histories(lives, table, problems) if repairable else _as_single_lives(lives, table, problems)
    with problems.collecting():
        members = (
            _split(table, distributions, problems)
            if "group" in table and None not in distributions
            else _pool(table, distributions, problems)
        )
    if not has_modes:
        mark_unused(table, "mode", reader)
    if problems.error_count > faults:
        return None
    with problems.collecting():
        found = {
            at: _with_modes(lives[own], table, own, list(distributions[at].modes), problems)
            for at, own in members.items()
        }
        return FittedLives(
            distributions, found, rows - sum(map(len, members.values())), partial(last_rows, columns, lives)
        )
    return None


def _without_empty_rows(table: DataTable, problems: Diagnostics) -> DataTable:
    counts = read_counts(table)
    if counts is None and "count" not in table.declined:
        _warn_of_counts(table, problems)
    if counts is None or counts.all():
        return table
    if not counts.any():
        raise InputError.at(Place(table.file), "every count is 0, so the records hold no unit.")
    lines = table.lines[counts == 0]
    problems.note(f"{table.file}: rows with a count of 0 are left out: {len(lines):,} ({some_lines(lines)}).")
    return table.take(counts > 0)


def _warn_of_counts(table: DataTable, problems: Diagnostics) -> None:
    for header, cells in table.unused.items():
        if _COUNT_HEADERS.fullmatch(folded(header)) and all(map(str.isdigit, cells)) and set(cells) - {"1"}:
            problems.warn(
                "column-not-read",
                Place(table.file),
                f"column {quoted(header)} is not used, so each row is one unit. If it says how many a row stands for, "
                f"add `columns: {{count: {as_yaml(header)}}}` beside `file`.",
                option="columns",
            )


def _as_single_lives(lives: Lives, table: DataTable, problems: Diagnostics) -> Lives:
    """Warns where one unit, installed once, has several rows: those are a history, not several lives."""
    if "id" in table and "installed" in table and "entry" not in table and not table.blanks("installed").any():
        machine = machines_of(table)
        if len(repeated := lives.rows[np.bincount(machine)[machine] > 1]):
            problems.warn(
                "repeated-id",
                repeated.place,
                f"some rows share an `id` and its `installed` date ({repeated}), yet each is taken as a life of its "
                "own. For machines that are repaired, not renewed, use `strategy: minimal-repair`.",
            )
    return lives


def _with_modes(lives: Lives, table: DataTable, rows: Ints, modes: Sequence[str], problems: Diagnostics) -> Lives:
    if not modes:
        return lives
    column = table.require("mode", "the lifetime has `modes`")
    mode = np.full(len(rows), -1)
    if lives.failed.any():
        mode[lives.failed] = table.take(rows[lives.failed]).indices("mode", modes, "mode")
    if len(odd := lives.rows[column.holding(set(modes).__contains__)[rows] & ~lives.failed]):
        problems.warn(
            "running-with-mode", odd.place, f"a unit that is still running has a mode ({odd}). It is taken as running."
        )
    return replace(lives, mode=mode)


def _pool(
    table: DataTable, distributions: Mapping[str | None, DistributionSpec], problems: Diagnostics
) -> dict[str | None, Ints]:
    """Every row, for the one law that is fitted."""
    fitted = [group for group, distribution in distributions.items() if distribution.needs_fit]
    if len(fitted) > 1:
        raise InputError.at(
            Place(table.file),
            f"the groups {listing(map(str, fitted))} are each to be fitted, but the records have no column 'group'. "
            "Add it, or name yours with `records: {file: ..., columns: {group: YOUR HEADER}}`.",
        )
    if len(distributions) > 1:
        message = f"the records have no column 'group', so every row is taken to be of {quoted(str(fitted[0]))}."
        problems.warn("groups-pooled", Place(table.file), message)
    elif "group" in table and len(names := table.columns["group"].distinct) > 1:
        message = f"one law is fitted to the groups {listing(names, 4)} together. Only `kind: fleet` fits each apart."
        problems.warn("groups-pooled", Place(table.file), message)
    return {fitted[0]: np.arange(len(table))}


def _split(
    table: DataTable, distributions: Mapping[str | None, DistributionSpec], problems: Diagnostics
) -> dict[str | None, Ints]:
    """The rows of each group that is fitted."""
    groups = table.indices("group", list(map(str, distributions)), "group")
    ends = np.cumsum(np.bincount(groups, minlength=len(distributions)))
    members = dict(zip(distributions, np.split(np.argsort(groups, kind="stable"), ends[:-1]), strict=True))
    for group, distribution in distributions.items():
        if distribution.needs_fit and not len(members[group]):
            message = f"no row of {table.file} is of the group {quoted(str(group))}. Add some, or numbers for `fit`."
            problems.error(distribution.place, message)
    is_fitted = np.array([distribution.needs_fit for distribution in distributions.values()])
    if len(unused := np.flatnonzero(~is_fitted[groups])):
        rows, names = (
            Rows(table.file, table.lines[unused]),
            dict.fromkeys(map(table.columns["group"].__getitem__, unused.tolist())),
        )
        problems.warn(
            "records-not-used",
            rows.place,
            f"the records of {listing(names, 4)} ({rows}) are not used: `groups` has no `fit` there.",
        )
    return {group: rows for group, rows in members.items() if distributions[group].needs_fit}
