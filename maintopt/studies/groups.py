"""A scenario and an answer for each value of a column of the records."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from maintopt.base.options import Progress, SolveOptions
from maintopt.base.results import Baseline, Context, Criterion, Groups, Member, Result, Solution
from maintopt.errors import (
    Diagnostic,
    Diagnostics,
    InputError,
    MaintoptError,
    NoAnswerError,
    Place,
    listing,
    option_name,
    quoted,
    suggestion,
)
from maintopt.inputs.expressions import Moment
from maintopt.inputs.files import Files
from maintopt.inputs.grouping import BLANK, Grouping, spellings
from maintopt.inputs.table import DataTable, as_yaml, id_key
from maintopt.kinds.registry import kind_of
from maintopt.planning.counts import counts_by_id
from maintopt.planning.worklist import WorkPlan, merged
from maintopt.records.lifetime import FittedLives
from maintopt.reports.format import counted, per_year
from maintopt.scenario.scenario import Origin, Scenario
from maintopt.studies.api import Source, assessable, built, fit, plan_under, read, with_changes_of
from maintopt.studies.presenting import present

Answer = TypeVar("Answer", bound=Result)

_UNITS_ARE = "Units: those that the records show in service, or else 1. A `register` would give the true numbers."
_OUTCOMES_OF_LIVES = ("mode", "event", "censored", "censoring")
_MAX_MODES_SHOWN = 8


@dataclass(frozen=True)
class Yearly:
    """Amounts as a budget holder counts them: per year, where the criterion and the time unit allow.

    An objective times `factor` is an amount `span`, such as "a year".
    """

    factor: float
    span: str
    remark: str = ""

    @classmethod
    def of(cls, solution: Solution, criterion: Criterion) -> Yearly:
        units, rate = solution.context.units, solution.level_rate(criterion)
        if rate is None:
            span = f"over {counted(criterion.horizon, 'decision')}" if criterion.horizon else "at present value"
            return cls(1.0, f"{span}, summed over states" if criterion.is_summed else span)
        is_discounted = criterion.discount_rate or criterion.discount
        remark = "Amounts are the steady ones that have the same present value." if is_discounted else ""
        if (yearly := per_year(rate, units)) is None:
            return cls(rate, f"per {units.time_name}", remark)
        return cls(yearly, "a year", remark)


def todays_practice(solution: Solution) -> Baseline | None:
    """The first baseline: the user's own, or else the next best rule."""
    return next(iter(solution.baselines), None)


def saving_of(rule: Baseline, solution: Solution) -> float:
    """The saving over a baseline; 0 where the difference is no more than rounding."""
    return rule.saving if abs(rule.saving) > 1e-9 * abs(solution.objective) else 0.0


@dataclass(frozen=True, eq=False)
class Group:
    """One value of the column. `error` says why it has no answer, and `units` how many assets are in service."""

    name: str
    units: int
    scenario: Scenario | None
    error: MaintoptError | None = None
    solution: Solution | None = None


@dataclass(frozen=True)
class Assets:
    """A group's assets, by the register or else by the records. An id may stand for several units."""

    ids: Sequence[str]
    units: int


@dataclass(frozen=True, eq=False)
class GroupScenarios:
    context: Context  # with the warnings and notes that all groups share
    column: str
    groups: Sequence[Group]
    files: tuple[Path, ...]
    has_register: bool
    assets: Mapping[str, Assets]


def load_groups(
    source: Source,
    by: str | Sequence[str],
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
    **keys: object,
) -> GroupScenarios:
    """A scenario for each value of the records' column or columns `by`. The other arguments are those of `load`.

    A group whose records are too few keeps its reason. A fault in the files, or no answer for any, is raised.
    """
    return _solvable(read_groups(source, by, parameters, criterion, horizon, keys))


def _solvable(scenarios: GroupScenarios) -> GroupScenarios:
    """Where a scenario has no register but its own `assets`, each group's answer would be for all of them."""
    scenario = next(group.scenario for group in scenarios.groups if group.scenario)
    if kind_of(scenario).format.register is None:
        message = (
            f"kind {scenario.kind} plans all its `assets` together, so it is not split. Name each value under "
            f"`groups`, and add `columns: {{group: {as_yaml(scenarios.column)}}}` beside the `file` of both tables."
        )
        raise InputError.at(Place.of_option("by"), message, "assets-not-split", "groups")
    return scenarios


def read_groups(
    source: Source,
    by: str | Sequence[str],
    parameters: Mapping[str, float | str] | None,
    criterion: str | None,
    horizon: int | None,
    keys: Mapping[str, object],
) -> GroupScenarios:
    """As `load_groups`, but also for a scenario whose groups can only be fitted."""
    if not (columns := (by,) if isinstance(by, str) else tuple(by)):
        raise InputError.at(Place.of_option("by"), "this names no column. Name one or more.")
    grouping, texts = Grouping(columns), {name: str(value) for name, value in keys.items() if value is not None}
    origin = _origin(source, texts, grouping)
    try:
        first = _check_files(origin, grouping)
        groups, assets = [], {name: _listed(table) for name, table in (grouping.register or {}).items()}
        for value, part in grouping.parts.items():
            grouping.value, problems, unbuilt, scenario, fault = value, Diagnostics(), None, None, None
            try:
                unbuilt = _as_given(read(origin, problems), first, grouping)
                if isinstance(source, Scenario):
                    unbuilt = with_changes_of(source, unbuilt, texts)
                scenario = built(unbuilt, problems, parameters, criterion, horizon)
            except MaintoptError as error:
                fault = error
            if grouping.register is None:
                assets[value] = _in_service(unbuilt, part)
            groups.append(Group(value, assets[value].units if value in assets else 0, scenario, fault))
        raise_if_none([(group.name, group.error) for group in groups])
    except MaintoptError as error:
        error.inputs = origin.files.mentioned()
        raise
    context, has_register = _shared(first, groups, grouping, assets), grouping.register is not None
    return GroupScenarios(context, " / ".join(grouping.headers), groups, first.files, has_register, assets)


def _origin(source: Source, texts: Mapping[str, str], grouping: Grouping) -> Origin:
    if not isinstance(source, Scenario):
        return Origin(Files(os.fspath(source)), texts, grouping)
    if source.origin is None:
        raise InputError.at(Place.of_option("by"), "this needs a scenario that was read from a file.")
    return Origin(source.origin.files, {**source.origin.keys, **texts}, grouping)


def _check_files(origin: Origin, grouping: Grouping) -> Scenario:
    """All rows are read together once, so that a bad column is one message, and not one for each group."""
    problems, grouping.is_whole = Diagnostics(), True
    scenario, grouping.is_whole = read(origin, problems), False
    problems.raise_errors()
    if grouping.records is None:
        raise InputError.at(
            Place.of_option("by"), "the records are not used, as nothing is `fit`. There is nothing to split."
        )
    _refuse_outcomes(scenario, grouping)
    return scenario


def _as_given(scenario: Scenario, first: Scenario, grouping: Grouping) -> Scenario:
    """The files were read for `first`, so it has their names and their hash."""
    own, whole = scenario.context, first.context
    register = grouping.register.get(grouping.value or "") if grouping.register else None
    name = f"{whole.title}: {grouping.value}"
    context = replace(own, name=name, digest=whole.digest, data_files=whole.data_files, data_up_to=whole.data_up_to)
    return replace(scenario, context=context, files=first.files, register=register, origin=None)


def _listed(register: DataTable) -> Assets:
    return Assets(register.columns["id"].distinct, int(counts_by_id(register).sum()))


def _in_service(scenario: Scenario | None, table: DataTable) -> Assets:
    """The units that a group's records show in service. Where they show none, the answer is for one."""
    records = scenario.records if scenario and isinstance(scenario.records, FittedLives) else None
    lives = [each.lives for each in records.groups.values()] if records else []
    if "id" not in table:
        return Assets((), sum(each.counts["still_running"] for each in lives) or 1)
    if records and (recorded := records.units()):
        running = recorded.running
        if not running.any() and any(each.machine is not None for each in lives):
            running = ~running  # repaired machines run on
        units = running.sum() if recorded.counts is None else recorded.counts[running].sum()
        return Assets(list(compress(recorded.ids, running.tolist())), int(units) or 1)
    others = spellings(table.columns["id"], id_key)
    ids = [name for name in table.columns["id"].distinct if name and name not in others]
    return Assets(ids, len(ids) or 1)


def _refuse_outcomes(first: Scenario, grouping: Grouping) -> None:
    """A column that says how a life ended would part the failures from the lives that lasted."""
    table = grouping.records
    assert table is not None
    fitted = [each.lives for each in first.records.groups.values()] if isinstance(first.records, FittedLives) else []
    failed, running = np.zeros((2, len(table)), bool)
    for lives in fitted:
        failed |= np.isin(table.lines, lives.rows.lines[lives.failed])
        running |= np.isin(table.lines, lives.rows.lines[~lives.failed])
    if event := table.columns.get("event"):  # a failure after `as_of` counts as running, but still has its cause
        running &= ~np.isin(event.codes, event.codes[failed])
    outcomes = _OUTCOMES_OF_LIVES if fitted else ("type",) if "date" in table and "time" not in table else ()
    for key, header in zip(grouping.keys, grouping.headers, strict=True):
        column, place = table.columns[key], table.place(0)
        is_known = key in outcomes and key not in table.declined
        if is_known and key != "mode":
            message = f"column {quoted(header)} says which lives ended in a failure, and a fit needs the others too."
            raise InputError.at(place, f"{message} Leave out {option_name('by')} for it.", "by-outcome", "by")
        failing, lasting = (np.bincount(column.codes, rows) > 0 for rows in (failed, running))
        if is_known or (failing.sum() > 1 and lasting.any() and not (failing & lasting).any()):
            causes = list(filter(None, compress(column.distinct, failing)))
            modes = [f"{as_yaml(cause)}: {{weibull: fit}}" for cause in causes[:_MAX_MODES_SHOWN]]
            modes += ["..."] * (len(causes) > len(modes))
            sign = "" if is_known else ", since no group with failures has a running unit"
            message = (
                f"column {quoted(header)} names causes of failure{sign}. Each cause needs all the lives, or they come "
                f"out too short. In the place of {option_name('by')}, add `columns: {{mode: {as_yaml(header)}}}` "
                f"beside `file`, and write `lifetime: {{modes: {{{', '.join(modes)}}}}}`."
            )
            raise InputError.at(place, message, "by-mode", "modes")


def _shared(first: Scenario, groups: Sequence[Group], grouping: Grouping, assets: Mapping[str, Assets]) -> Context:
    contexts = [group.scenario.context for group in groups if group.scenario]
    warnings = [each for each in contexts[0].warnings if all(each in other.warnings for other in contexts)]
    if stray := [name for name in assets if name not in grouping.parts]:
        count = counted(sum(assets[name].units for name in stray), "asset")
        message = f"there is no answer for {count} of the register: there are no records of {listing(stray)}."
        warnings.append(Diagnostic.warning("group-without-records", None, message))
    warnings += _blank_groups(grouping)
    notes = tuple(note for note in contexts[0].notes if all(note in other.notes for other in contexts))
    return replace(
        first.context, parameters=contexts[0].parameters, warnings=tuple(warnings), notes=(*notes, *grouping.notes)
    )


def _blank_groups(grouping: Grouping) -> Iterator[Diagnostic]:
    """A row that is filed under no name is also missing from its own group's history."""
    table = grouping.records
    assert table is not None
    for key, header in zip(grouping.keys, grouping.headers, strict=True):
        if 0 < len(rows := table.rows[table.blanks(key)]) < len(table):
            message = f"rows with no {quoted(header)} ({len(rows):,} of {len(table):,}: {rows}) are grouped as {BLANK}."
            yield Diagnostic.warning("blank-group", rows.place, f"{message} They may be missing from their own.")


def reason(error: MaintoptError) -> str:
    return " ".join(problem.message for problem in error.problems[:2]) if isinstance(error, InputError) else str(error)


def raise_if_none(outcomes: Sequence[tuple[str, MaintoptError | None]]) -> None:
    errors = [(name, error) for name, error in outcomes if error]
    if len(errors) < len(outcomes):
        return
    if len({str(error) for _, error in errors}) == 1 or not isinstance(errors[0][1], InputError):
        raise errors[0][1]
    each = [set(error.problems) if isinstance(error, InputError) else set() for _, error in errors]
    if common := [problem for problem in errors[0][1].problems if all(problem in own for own in each)]:
        raise InputError(common)
    alike = defaultdict(list)
    for name, error in errors:
        alike[reason(error)].append(name)
    raise InputError([Diagnostic(None, f"for {listing(names, 6)}: {why}") for why, names in alike.items()])


@dataclass(frozen=True)
class Rank:
    """A group's standing. `total` is the saving over `baseline` for all its `units`, `span` (such as "a year")."""

    distribution: str
    recommendation: str
    multiple: float  # from the objective's unit to that of `total`
    total: float | None
    baseline: str | None
    span: str


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSolutions(Groups):
    ranks: Mapping[str, Rank] = field(repr=False)
    units_are: str = field(default="", repr=False)  # how they were counted, where that is not plain


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupFits(Groups):
    """Each member has a `Fit`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupPlans(Groups):
    together: WorkPlan = field(repr=False)


def with_solutions(scenarios: GroupScenarios, options: SolveOptions) -> GroupScenarios:
    """The groups, each with its solution or its error. One that has either is left as it is."""
    groups = list(_solvable(scenarios).groups)
    left = {
        row: each.scenario for row, each in enumerate(groups) if each.scenario and not (each.solution or each.error)
    }
    if not (points := list(left.values())):
        return scenarios
    kind = kind_of(points[0])
    kind.check_options(points[0], options)
    for (row, scenario), answer in zip(
        left.items(), kind.solve_many(points[0], points, options).whole.values(), strict=True
    ):
        if isinstance(answer, MaintoptError):
            groups[row] = replace(groups[row], error=answer)
        else:
            groups[row] = replace(groups[row], solution=assessable(scenario, answer))
    return replace(scenarios, groups=groups)


def _each(
    scenarios: GroupScenarios, answer: Callable[[Scenario, Any], Answer], progress: Progress | None
) -> list[tuple[Group, Answer | None, str | None]]:
    """Each group with the `answer` from its scenario and its solution, or with the reason why there is none."""
    outcomes: list[tuple[Group, Answer | None, MaintoptError | None]] = []
    for done, group in enumerate(scenarios.groups):
        if progress:
            progress(f"group {done + 1:,} of {len(scenarios.groups):,}", done / len(scenarios.groups))
        try:
            result = answer(group.scenario, group.solution) if group.scenario and not group.error else None
            outcomes.append((group, result, group.error))
        except MaintoptError as error:
            outcomes.append((group, None, error))
    raise_if_none([(group.name, error) for group, _, error in outcomes])
    return [(group, result, reason(error) if error else None) for group, result, error in outcomes]


def solve_groups(
    scenarios: GroupScenarios, progress: Progress | None, finish: Callable[[Solution], Solution] = lambda same: same
) -> GroupSolutions:
    """Rank the groups of `with_solutions`, the largest saving first. `finish` does any further work that may fail."""
    ranked: list[tuple[Member, Rank | None]] = []
    for group, solution, error in _each(scenarios, lambda _, solution: finish(solution), progress):
        if solution is None or group.scenario is None:
            ranked.append((Member(group.name, None, error, {"units": group.units}), None))
            continue
        rank = _rank(group.scenario, group.units, solution)
        fields = {"units": group.units, "saving_per_year": rank.total if rank.span == "a year" else None}
        ranked.append((Member(group.name, solution, None, fields), rank))
    ranked.sort(key=lambda pair: (pair[1] is None, -((pair[1] and pair[1].total) or 0)))
    solutions = [member.result for member, _ in ranked if isinstance(member.result, Solution)]
    notes = [solution.notes for solution in solutions]
    return GroupSolutions(
        context=scenarios.context,
        notes=tuple(note for note in notes[0] if all(note in own for own in notes)),
        column=scenarios.column,
        members=[member for member, _ in ranked],
        ranks={member.group: rank for member, rank in ranked if rank},
        units_are="" if scenarios.has_register else _UNITS_ARE,
    )


def _rank(scenario: Scenario, units: int, solution: Solution) -> Rank:
    yearly, today = Yearly.of(solution, scenario.criterion), todays_practice(solution)
    multiple = yearly.factor * units
    shown = present(solution)
    return Rank(
        distribution=shown.fitted_words,
        recommendation=shown.brief_recommendation,
        multiple=multiple,
        total=saving_of(today, solution) * multiple if today else None,
        baseline=today.name if today else None,
        span=yearly.span,
    )


def fit_groups(scenarios: GroupScenarios, progress: Progress | None) -> GroupFits:
    fits = _each(scenarios, lambda scenario, _: fit(scenario), progress)
    members = [Member(group.name, result, error) for group, result, error in fits]
    return GroupFits(context=scenarios.context, column=scenarios.column, members=members)


def plan_groups(scenarios: GroupScenarios, progress: Progress | None) -> GroupPlans:
    no_assets = NoAnswerError("the register has no asset of this group.")
    groups = [
        replace(group, error=no_assets)
        if scenarios.has_register and group.scenario and group.scenario.register is None
        else group
        for group in scenarios.groups
    ]
    scenarios = with_solutions(replace(scenarios, groups=groups), SolveOptions(progress=progress))

    answers = _each(scenarios, plan_under, progress)
    # Without `as_of`, each group's today is its own latest date. One list needs one today.
    latest = max((result.calendar for _, result, _ in answers if result), key=lambda calendar: calendar.now)
    for row, (group, result, _) in enumerate(answers):
        if result and group.scenario and group.solution and result.calendar.now < latest.now:
            today = Moment(latest.now, latest.is_dated, Place.of_option("as_of"))
            later = plan_under(replace(group.scenario, as_of=today), group.solution)
            answers[row] = group, replace(later, own_warnings=result.own_warnings), None
    plans = {group.name: result for group, result, _ in answers if result}
    together = merged(plans, scenarios.column, scenarios.context)
    own_notes = [
        f"For {name}: {note}" for name, own in plans.items() for note in own.notes if note not in together.notes
    ]
    return GroupPlans(
        context=scenarios.context,
        notes=(*together.notes, *own_notes),
        column=scenarios.column,
        members=list(_plan_members(scenarios, answers)),
        together=together,
    )


def _plan_members(
    scenarios: GroupScenarios, answers: list[tuple[Group, WorkPlan | None, str | None]]
) -> Iterator[Member]:
    """No asset is left out: one with no answer is named in `unplanned`, also if its group has no records."""
    for group, result, error in answers:
        unplanned = {} if result else {"unplanned": tuple(scenarios.assets.get(group.name, Assets((), 0)).ids)}
        yield Member(group.name, result, error, {"units": group.units, **unplanned})
    known = dict.fromkeys(group.name for group in scenarios.groups)
    for name, assets in scenarios.assets.items():
        if name not in known:
            error = f"there are no records of this group. {suggestion(name, known)}"
            yield Member(name, None, error, {"units": assets.units, "unplanned": tuple(assets.ids)})
