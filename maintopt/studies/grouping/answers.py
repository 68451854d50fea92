"""Solving, fitting and planning for each group."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from maintopt.base.groups import Member
from maintopt.base.options import Progress
from maintopt.base.results import Result
from maintopt.base.solution import Solution
from maintopt.errors import MaintoptError, NoAnswerError, Place, Problem, suggestion
from maintopt.inputs.moments import Moment
from maintopt.planning.merging import merged
from maintopt.planning.result import WorkPlan
from maintopt.scenario.scenario import Scenario
from maintopt.studies.fit import fit
from maintopt.studies.grouping.loading import Group, GroupScenarios, raise_if_none, reason
from maintopt.studies.grouping.result import GroupFits, GroupPlans, GroupSolutions, Rank
from maintopt.studies.plan import plan_under
from maintopt.studies.presenting import present
from maintopt.studies.savings import Yearly, saving_of, todays_practice

Answer = TypeVar("Answer", bound=Result)
_UNITS_ARE = "Units: every id in the records, in service or not; a `register` would give those of today."


def _each(
    scenarios: GroupScenarios, answer: Callable[[Scenario], Answer], progress: Progress | None
) -> list[tuple[Group, Answer | None, str | None]]:
    outcomes: list[tuple[Group, Answer | None, MaintoptError | None]] = []
    for done, group in enumerate(scenarios.groups):
        if progress:
            progress(f"group {done + 1:,} of {len(scenarios.groups):,}", done / len(scenarios.groups))
        try:
            outcomes.append((group, answer(group.scenario) if group.scenario else None, group.error))
        except MaintoptError as error:
            outcomes.append((group, None, error))
    raise_if_none([(group.name, error) for group, _, error in outcomes])
    return [(group, result, reason(error) if error else None) for group, result, error in outcomes]


def solve_groups(
    scenarios: GroupScenarios, solve: Callable[[Scenario], Solution], progress: Progress | None
) -> GroupSolutions:
    """The largest saving first."""
    ranked: list[tuple[Member, Rank | None]] = []
    for group, solution, error in _each(scenarios, solve, progress):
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
        own_warnings=_unsplit(solutions[0]),
        units_are=_UNITS_ARE if any(at.units for at in scenarios.groups) and not scenarios.has_register else "",
    )


def _unsplit(solution: Solution) -> tuple[Problem, ...]:
    message = (
        "only the records are split, not `assets`. Each group's answer is for all the assets, so take one of them, "
        "and do not add them up."
    )
    return (Problem(Place("--by"), message),) if solution.assets_covered() else ()


def _rank(scenario: Scenario, units: int | None, solution: Solution) -> Rank:
    yearly, today = Yearly.of(solution, scenario.criterion), todays_practice(solution)
    multiple = yearly.factor * (1 if units is None or solution.assets_covered() else units)
    shown = present(solution)
    return Rank(
        law=shown.fitted_words,
        recommendation=shown.brief_recommendation,
        units=units,
        multiple=multiple,
        total=saving_of(today, solution) * multiple if today else None,
        baseline=today.name if today else None,
        span=yearly.span,
    )


def fit_groups(scenarios: GroupScenarios, progress: Progress | None) -> GroupFits:
    members = [Member(group.name, result, error) for group, result, error in _each(scenarios, fit, progress)]
    return GroupFits(context=scenarios.context, column=scenarios.column, members=members)


def plan_groups(
    scenarios: GroupScenarios, solve: Callable[[Scenario], Solution], progress: Progress | None
) -> GroupPlans:
    warnings: dict[Problem, None] = {}

    def plan(scenario: Scenario) -> WorkPlan:
        if scenarios.has_register and scenario.register is None:
            raise NoAnswerError("the register has no asset of this group.")
        solution = solve(scenario)
        warnings.update(dict.fromkeys(_unsplit(solution)))
        return plan_under(scenario, solution)

    found = _each(scenarios, plan, progress)
    # Without `as_of`, each group's today is its own latest date. One list needs one today.
    latest = max((result.calendar for _, result, _ in found if result), key=lambda calendar: calendar.now)
    for at, (group, result, _) in enumerate(found):
        if result and group.scenario and result.calendar.now < latest.now:
            later = plan(replace(group.scenario, as_of=Moment(latest.now, latest.is_dated, Place("--as-of"))))
            found[at] = group, replace(later, own_warnings=result.own_warnings), None
    plans = {group.name: result for group, result, _ in found if result}
    together = merged(plans, scenarios.column, scenarios.context)
    own_notes = [f"For {name}: {note}" for name, at in plans.items() for note in at.notes if note not in together.notes]
    return GroupPlans(
        context=scenarios.context,
        notes=(*together.notes, *own_notes),
        column=scenarios.column,
        own_warnings=tuple(warnings),
        members=list(_plan_members(replace(scenarios, assets={}) if warnings else scenarios, found)),
        together=together,
    )


def _plan_members(
    scenarios: GroupScenarios, found: list[tuple[Group, WorkPlan | None, str | None]]
) -> Iterator[Member]:
    """No asset is left out: one with no answer is named in `unplanned`, also if its group has no records."""
    for group, result, error in found:
        unplanned = {} if result else {"unplanned": tuple(scenarios.assets.get(group.name, ()))}
        yield Member(group.name, result, error, {"units": group.units, **unplanned})
    known = dict.fromkeys(group.name for group in scenarios.groups)
    for name, ids in scenarios.assets.items():
        if name not in known:
            error = f"there are no records of this group. {suggestion(name, known)}"
            yield Member(name, None, error, {"units": len(ids), "unplanned": tuple(ids)})
