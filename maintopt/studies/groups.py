"""A scenario and an answer for each value of a column of the records."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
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
from maintopt.inputs.grouping import BLANK, Grouping, group_names, spellings
from maintopt.inputs.table import DataTable, as_yaml, folded, id_key
from maintopt.kinds.registry import kind_of
from maintopt.planning.counts import counts_by_id
from maintopt.planning.worklist import WorkPlan, in_common, merged
from maintopt.records.common import varies_within
from maintopt.records.lifetime import FittedLives
from maintopt.records.lives import Lives
from maintopt.records.order_log import Share
from maintopt.records.work_orders import FittedOrders
from maintopt.reports.format import abridged, counted, per_year
from maintopt.scenario.scenario import HAS_GROUPS, Origin, Scenario
from maintopt.studies.api import Source, assessable, built, opened, plan_under, read, with_changes_of
from maintopt.studies.presenting import present

Answer = TypeVar("Answer", bound=Result)
GroupsT = TypeVar("GroupsT", bound=Groups)

_UNITS_ARE = "Units: those that the records show in service, or else 1. A `register` would give the true numbers."
_OUTCOMES_OF_LIVES = ("event", "censored", "censoring")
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
    """The first baseline: the user's own, or else the next best rule. Advice names its own, which may have no cost."""
    advice = solution.advice
    return next((rule for rule in solution.baselines if advice is None or rule.name == advice.today.name), None)


def saving_of(rule: Baseline, solution: Solution) -> float:
    """The saving over today's practice: what advice promises, or else 0 where it is no more than rounding."""
    if solution.advice:
        return solution.advice.saving or 0.0
    return rule.saving if abs(rule.saving) > 1e-9 * abs(solution.objective) else 0.0


@dataclass(frozen=True, eq=False)
class Group:
    """One value of the column. `error` says why it has no answer, and `units` how many assets are in service."""

    name: str
    ids: Sequence[str] = field(repr=False)  # of those assets. One may stand for several units
    units: int
    scenario: Scenario | None
    error: MaintoptError | None = None
    solution: Solution | None = None
    work: DataTable | None = field(default=None, repr=False)  # its work orders, if the records are such


@dataclass(frozen=True, eq=False)
class GroupScenarios:
    context: Context  # with the warnings and notes that all groups share
    column: str
    groups: Sequence[Group]
    files: tuple[Path, ...]
    has_register: bool
    without_records: Sequence[Group]  # those that only the register has
    whole: Scenario = field(repr=False)  # all groups as one, read but not built


def load_groups(
    source: Source,
    by: str | Sequence[str] | None = None,
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
    **keys: object,
) -> GroupScenarios:
    """A scenario for each value of the records' column or columns `by`, or of those of the key `by`.

    The other arguments are those of `load`. A group whose records are too few keeps its reason.
    A fault in the files, or no answer for any, is raised.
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


def only_group(scenarios: GroupScenarios) -> Scenario:
    """The scenario for a study that takes no groups, where the key `by` has made just one."""
    first, *others = _solvable(scenarios).groups
    if others or first.scenario is None:
        message = (
            f"`by` makes {len(others) + 1:,} groups ({listing((each.name for each in scenarios.groups), 4)}), and this "
            "command takes one. Keep one with `where`, beside `file`."
        )
        raise InputError.at(Place(scenarios.context.source), message, HAS_GROUPS, "where")
    return first.scenario


def read_groups(
    source: Source,
    by: str | Sequence[str] | None,
    parameters: Mapping[str, float | str] | None,
    criterion: str | None,
    horizon: int | None,
    keys: Mapping[str, object],
    study: str = "",
) -> GroupScenarios:
    """As `load_groups`, but also for a scenario whose groups can only be fitted."""
    grouping, groups = Grouping((by,) if isinstance(by, str) else tuple(by or ())), []
    with opened(source, keys, study) as origin:
        first = _check_files(origin := replace(origin, grouping=grouping), grouping)
        register = grouping.register
        for name, part in grouping.parts.items():
            grouping.value, problems, unbuilt, scenario, fault = name, Diagnostics(), None, None, None
            try:
                unbuilt = with_changes_of(source, _as_given(read(origin, problems), first, grouping), keys)
                scenario = built(
                    unbuilt, problems, {**grouping.parameters.get(name, {}), **(parameters or {})}, criterion, horizon
                )
            except MaintoptError as error:
                fault = error
            assets = _listed(register.get(name)) if register is not None else _in_service(unbuilt, part)
            groups.append(Group(name, *assets, scenario, fault, work=part if part.parsed else None))
        raise_if_none([(group.name, group.error) for group in groups])
    lack = "there are no records of this group."
    others = [
        Group(name, *_listed(table), None, NoAnswerError(f"{lack} {suggestion(name, grouping.parts)}"))
        for name, table in (register or {}).items()
        if name not in grouping.parts
    ]
    context = _shared(first, groups, grouping, others)
    return GroupScenarios(context, grouping.heading, groups, first.files, register is not None, others, first)


def _check_files(origin: Origin, grouping: Grouping) -> Scenario:
    """All rows are read together once, so that a bad column is one message, and not one for each group."""
    problems, grouping.is_whole = Diagnostics(), True
    scenario, grouping.is_whole = read(origin, problems), False
    problems.raise_errors()
    if grouping.records is None:
        raise InputError.at(
            Place.of_option("by"), "the records are not used, as nothing is `fit`. There is nothing to split."
        )
    _refuse_outcomes(grouping.records, grouping.keys, _lives(scenario))
    return scenario


def _as_given(scenario: Scenario, first: Scenario, grouping: Grouping) -> Scenario:
    """The files were read for `first`, so it has their names and their hash."""
    own, whole = scenario.context, first.context
    register = grouping.register.get(grouping.value or "") if grouping.register else None
    name = f"{whole.title}: {grouping.value}"
    context = replace(own, name=name, digest=whole.digest, data_files=whole.data_files, data_up_to=whole.data_up_to)
    return replace(scenario, context=context, files=first.files, register=register, origin=None)


def _listed(register: DataTable | None) -> tuple[Sequence[str], int]:
    return (register.columns["id"].distinct, int(counts_by_id(register).sum())) if register else ((), 0)


def _in_service(scenario: Scenario | None, table: DataTable) -> tuple[Sequence[str], int]:
    """The ids and the units that a group's records show in service. Where they show none, the answer is for one."""
    records = scenario.records if scenario and isinstance(scenario.records, FittedLives) else None
    if isinstance(records, FittedOrders):
        return records.in_service, len(records.in_service)
    if "id" not in table:
        return (), sum(each.counts["still_running"] for each in _lives(scenario)) or 1
    if records and (recorded := records.units()):
        running = recorded.running
        units = running.sum() if recorded.counts is None else recorded.counts[running].sum()
        return list(compress(recorded.ids, running.tolist())), int(units) or 1
    others = spellings(table.columns["id"], id_key)
    ids = [name for name in table.columns["id"].distinct if name and name not in others]
    return ids, len(ids) or 1


def _lives(scenario: Scenario | None) -> list[Lives]:
    records = scenario and scenario.records
    return [each.lives for each in records.groups.values()] if isinstance(records, FittedLives) else []


def _tells_failures(table: DataTable, key: str, *, are_lives: bool) -> bool:
    if are_lives or "time" in table or "date" not in table:
        return are_lives and key in _OUTCOMES_OF_LIVES and key not in table.declined
    # A mode that stays with its unit, such as tram or bus, is no mode of failure.
    return key == "type" or (
        folded(key) == "mode" and varies_within(table.columns["id"].codes, table.columns[key].codes)
    )


def _refuse_outcomes(table: DataTable, keys: Sequence[str], fitted: Sequence[Lives]) -> None:
    """Columns that say how a life ended would part the failures from the lives that lasted."""
    if key := next((key for key in keys if _tells_failures(table, key, are_lives=bool(fitted))), None):
        message = (
            f"column {quoted(table.columns[key].header)} says which lives ended in a failure, and a fit needs the "
            f"others too. Leave out {option_name('by')} for it."
        )
        raise InputError.at(table.place(0), message, "by-outcome", "by")
    failed, running = np.zeros((2, len(table)), bool)
    for lives in fitted:
        failed |= np.isin(table.lines, lives.rows.lines[lives.failed])
        running |= np.isin(table.lines, lives.rows.lines[~lives.failed])
    if event := table.columns.get("event"):  # a failure after `as_of` counts as running, but still has its cause
        running &= ~np.isin(event.codes, event.codes[failed])
    for some in dict.fromkeys([*zip(keys), tuple(keys)]) if fitted else ():  # each alone, and then together
        names, is_known = group_names(table, some), some == ("mode",) and "mode" not in table.declined
        failing, lasting = (np.bincount(names.codes, rows) > 0 for rows in (failed, running))
        if is_known or (failing.sum() > 1 and lasting.any() and not (failing & lasting).any()):
            causes = [
                f"{as_yaml(name)}: {{weibull: fit}}" for name in compress(names.distinct, failing) if name != BLANK
            ]
            headers = ", ".join(as_yaml(table.columns[key].header) for key in some)
            sign = "" if is_known else ", since no group with failures has a running unit"
            message = (
                f"column {quoted(names.header)} names causes of failure{sign}. Each cause needs all the lives, or they "
                f"come out too short. In the place of {option_name('by')}, add "
                f"`columns: {{mode: {f'[{headers}]' if some[1:] else headers}}}` beside `file`, and write "
                f"`lifetime: {{modes: {{{abridged(causes, _MAX_MODES_SHOWN)}}}}}`."
            )
            raise InputError.at(table.place(0), message, "by-mode", "modes")


def _shared(first: Scenario, groups: Sequence[Group], grouping: Grouping, unknown: Sequence[Group]) -> Context:
    contexts = [group.scenario.context for group in groups if group.scenario]
    warnings = (*in_common([each.warnings for each in contexts]), *grouping.warnings, *_doubts(grouping, unknown))
    notes = (*in_common([each.notes for each in contexts]), *grouping.notes)
    parameters = dict(in_common([list(each.parameters.items()) for each in contexts]))
    return replace(first.context, parameters=parameters, warnings=warnings, notes=notes)


def _doubts(grouping: Grouping, unknown: Sequence[Group]) -> Iterator[Diagnostic]:
    """Of the register's groups that are `unknown` to the records, and of rows that are filed under no name."""
    if unknown:
        count, names = counted(sum(each.units for each in unknown), "asset"), listing(each.name for each in unknown)
        message = f"there is no answer for {count} of the register: there are no records of {names}."
        yield Diagnostic.warning("group-without-records", None, message)
    table = grouping.records
    assert table is not None
    for key in grouping.keys:
        if 0 < len(rows := table.rows[table.blanks(key)]) < len(table):
            which = f"rows with no {quoted(table.columns[key].header)} ({len(rows):,} of {len(table):,}: {rows})"
            message = f"{which} are grouped as {BLANK}. They may be missing from their own."
            yield Diagnostic.warning("blank-group", rows.place, message)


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
    solution: Solution
    units: int


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSolutions(Groups):
    ranks: Mapping[str, Rank] = field(repr=False)
    units_are: str = field(default="", repr=False)  # how they were counted, where that is not plain
    unanswered: Mapping[str, Sequence[Share]] = field(repr=False)  # the work of those groups, by group and by machine


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupFits(Groups):
    """Each member has a `Fit`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupBacktests(Groups):
    """Each member has a `Backtest`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupOutlines(Groups):
    """Each member has an `Outline`."""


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
            ranked.append((Member(group.name, None, error, {"units": group.units, **_work(group, scenarios)}), None))
            continue
        rank = _rank(group.scenario, group.units, solution)
        fields = {"units": group.units, "saving_per_year": rank.total if rank.span == "a year" else None}
        ranked.append((Member(group.name, solution, None, fields), rank))
    ranked.sort(key=lambda pair: (pair[1] is None, -((pair[1] and pair[1].total) or 0)))
    return GroupSolutions(
        context=scenarios.context,
        notes=in_common([member.result.notes for member, _ in ranked if member.result]),
        column=scenarios.column,
        members=[member for member, _ in ranked],
        ranks={member.group: rank for member, rank in ranked if rank},
        unanswered=_unanswered([member for member, rank in ranked if rank is None]),
        units_are="" if scenarios.has_register else _UNITS_ARE,
    )


def _work(group: Group, scenarios: GroupScenarios) -> dict[str, list[Share]]:
    """What a group's orders show without a fit."""
    if group.work is None:
        return {}
    from maintopt.studies.orders import rankings

    log, costs = group.work.parsed, None
    with suppress(InputError):  # no cost is `fit`, so the column need not be sound
        costs = log.costs
    return rankings(group.work, as_of.value if (as_of := scenarios.whole.as_of) else log.latest, costs)


def _unanswered(members: Sequence[Member]) -> dict[str, list[Share]]:
    shares = [(member.group, share) for member in members for share in member.fields.get("machines", ())]
    if not shares:
        return {}
    return {
        "groups": Share.summed(replace(share, name=group) for group, share in shares),
        "machines": Share.summed(share for _, share in shares),
    }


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
        solution=solution,
        units=units,
    )


def answer_groups(
    scenarios: GroupScenarios, study: Callable[[Scenario], Result], progress: Progress | None, into: type[GroupsT]
) -> GroupsT:
    """The result of a study that needs no solution, such as a fit, for each group."""
    answers = _each(scenarios, lambda scenario, _: study(scenario), progress)
    members = [Member(group.name, result, error) for group, result, error in answers]
    return into(context=scenarios.context, column=scenarios.column, members=members)


def backtest_groups(scenarios: GroupScenarios, given: str | None, progress: Progress | None) -> GroupBacktests:
    """All groups share one cut."""
    from maintopt.studies.backtest import backtest_at, cut_of

    loaded = [group.scenario for group in scenarios.groups if group.scenario]
    cut, span = cut_of(scenarios.whole if scenarios.whole.records else loaded[0], given)
    of_whole_fits = {each for scenario in loaded for each in scenario.warnings if each not in scenario.reading_warnings}
    context = replace(
        scenarios.context, warnings=tuple(each for each in scenarios.context.warnings if each not in of_whole_fits)
    )
    return answer_groups(
        replace(scenarios, context=context), partial(backtest_at, cut=cut, span=span), progress, GroupBacktests
    )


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
    # No asset is left out: one with no answer is named in `unplanned`, also if its group has no records.
    answers += [(group, None, str(group.error)) for group in scenarios.without_records]
    members = [
        Member(group.name, result, error, {"units": group.units} | ({} if result else {"unplanned": tuple(group.ids)}))
        for group, result, error in answers
    ]
    notes = (*together.notes, *own_notes)
    return GroupPlans(
        context=scenarios.context, notes=notes, column=scenarios.column, members=members, together=together
    )
