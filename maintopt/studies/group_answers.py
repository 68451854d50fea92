"""The answers for the groups of a scenario, ranked by what they save a year."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from maintopt.base.options import Progress, SolveOptions
from maintopt.base.results import Baseline, Criterion, Groups, Member, Result, Solution
from maintopt.errors import InputError, MaintoptError, NoAnswerError, Place
from maintopt.inputs.expressions import Moment
from maintopt.kinds.registry import kind_of
from maintopt.planning.worklist import WorkPlan, in_common, merged
from maintopt.records.order_log import Share
from maintopt.reports.format import counted, per_year
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import assessable, plan_alone
from maintopt.studies.groups import Group, GroupScenarios, raise_if_none, reason, solvable
from maintopt.studies.presenting import present

Answer = TypeVar("Answer", bound=Result)
GroupsT = TypeVar("GroupsT", bound=Groups)

_UNITS_ARE = "Units: those that the records show in service, or else 1. A `register` would give the true numbers."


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
        return cls(yearly, units.a_year, remark)


def todays_practice(solution: Solution) -> Baseline | None:
    """The first baseline: the user's own, or else the next best rule. Advice names its own, which may have no cost."""
    advice = solution.advice
    return next((rule for rule in solution.baselines if advice is None or rule.name == advice.today.name), None)


def saving_of(rule: Baseline, solution: Solution) -> float:
    """The saving over today's practice: what advice promises, or else 0 where it is no more than rounding."""
    if solution.advice:
        return solution.advice.saving or 0.0
    return rule.saving if abs(rule.saving) > 1e-9 * abs(solution.objective) else 0.0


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
    groups = list(solvable(scenarios).groups)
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
        fields = {"units": group.units, "saving_per_year": rank.total if rank.span.startswith("a year") else None}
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
    # As for a fit, the day of the list can end the records early, but never extends them.
    return rankings(group.work, min(map(log.today, (scenarios.whole.stated_as_of, scenarios.whole.as_of))), costs)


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


def with_one_today(
    scenarios: GroupScenarios, progress: Progress | None
) -> tuple[dict[str, tuple[Scenario, Solution, WorkPlan]], dict[str, str | None]]:
    """The groups that have a work list, each with that list before any shutdowns; and why the others have none."""
    no_assets = NoAnswerError("the register has no asset of this group.")
    groups = [
        replace(group, error=no_assets)
        if scenarios.has_register and group.scenario and group.scenario.register is None
        else group
        for group in scenarios.groups
    ]
    scenarios = with_solutions(replace(scenarios, groups=groups), SolveOptions(progress=progress))

    answers = _each(scenarios, plan_alone, progress)
    # Without `as_of`, each group has its own today: its latest date, or its least age. One list needs one today.
    calendars = sorted((result.calendar for _, result, _ in answers if result), key=lambda calendar: calendar.now)
    common = calendars[0 if calendars[0].is_of_ages else -1]
    planned = {}
    for group, result, _ in answers:
        if result and (scenario := group.scenario) and group.solution:
            if result.calendar.now != common.now:
                scenario = replace(scenario, as_of=Moment(common.now, common.is_dated, Place.of_option("as_of")))
            own = plan_alone(scenario, group.solution) if scenario is not group.scenario else result
            planned[group.name] = scenario, group.solution, replace(own, own_warnings=result.own_warnings)
    return planned, {group.name: error for group, _, error in answers}


def plan_groups(scenarios: GroupScenarios, progress: Progress | None = None) -> GroupPlans:
    """The work lists of the groups of `load_groups`, and all `together`. They share any shutdowns."""
    planned, errors = with_one_today(scenarios, progress)
    plans = dict(zip(planned, kind_of(scenarios.whole).plan_together(list(planned.values()), progress), strict=True))
    answers = [(group, plans.get(group.name), errors[group.name]) for group in scenarios.groups]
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
