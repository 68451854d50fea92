"""One report for all groups."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

from maintopt.base.blocks import Block, Caution, Headline, Note, Paragraph
from maintopt.base.options import Progress
from maintopt.base.solution import Solution
from maintopt.errors import MaintoptError
from maintopt.reports.html.dossier import Case, Dossier, Section
from maintopt.reports.wording import money
from maintopt.studies.grouping.answers import plan_groups, solve_groups
from maintopt.studies.grouping.loading import GroupScenarios
from maintopt.studies.grouping.plot import draw_savings, present_groups
from maintopt.studies.grouping.result import GroupSolutions
from maintopt.studies.grouping.view import claim, ranking
from maintopt.studies.report import WORK_LIST
from maintopt.studies.reporting.case import SavingRange, judged
from maintopt.studies.reporting.evidence import Evidence
from maintopt.studies.solve import solve

_ON_THE_FIRST_PAGE = 5
_MAX_GROUPS_IN_FULL = 6


def compile_group_dossier(scenarios: GroupScenarios, seed: int, progress: Progress | None) -> Dossier:
    solved = cache(solve)
    groups, by_name = solve_groups(scenarios, solved, progress), {at.name: at.scenario for at in scenarios.groups}
    evidence = {
        member.group: Evidence(scenario, member.result, seed, progress)
        for member in groups.members[:_MAX_GROUPS_IN_FULL]
        if (scenario := by_name[member.group]) and isinstance(member.result, Solution)
    }
    warnings = groups.warnings
    try:
        plans = present_groups(plan_groups(scenarios, solved, progress))
        work, warnings = (
            Section(WORK_LIST, _without_cautions(plans.blocks()), plans.draw),
            (*warnings, *plans.result.warnings),
        )
    except MaintoptError as error:
        work = Section(WORK_LIST, [Paragraph(f"There is none: {error}")])
    shown = present_groups(groups)
    summary = _without_cautions(shown.blocks())
    if len(groups.ranks) > len(evidence):
        summary.append(
            Note(f"The {len(evidence)} that save most follow in full. `where` in the scenario picks any other.")
        )
    sections = [Section("Every group", summary, shown.draw)]
    for name, each in evidence.items():
        sections += [each.policy(f"{name}: the policy"), each.fit(f"{name}: the fit to the records")]
    appendix = [
        replace(at, heading=f"{name}: {at.heading.lower()}")
        for name, each in evidence.items()
        for at in each.appendix()
    ]
    return Dossier(
        context=groups.context,
        case=_case(groups, evidence),
        warnings=list(dict.fromkeys(warnings)),
        work=[work],
        evidence=sections,
        appendix=appendix,
    )


def _without_cautions(blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if not isinstance(block, Caution)]


def _case(groups: GroupSolutions, evidence: dict[str, Evidence]) -> Case:
    first, units = next(iter(evidence.values())), groups.context.units
    table, ranges = ranking(groups, _ON_THE_FIRST_PAGE), []
    for member in groups.members[:_ON_THE_FIRST_PAGE]:
        spread = evidence[member.group].saving_range() if member.group in evidence else ""
        ends = (
            (at * groups.ranks[member.group].multiple for at in (spread.low, spread.high))
            if isinstance(spread, SavingRange)
            else ()
        )
        ranges.append(" to ".join(money(end, replace(units, money=""), 3) for end in ends) or "-")
    table = replace(
        table,
        title="",
        header=[*table.header[:2], *table.header[3:], "95% range"],
        rows=[[*row[:2], *row[3:], spread] for row, spread in zip(table.rows, ranges, strict=True)],
        align="lrlrr",
        caption=table.caption.replace("--format csv or json gives all", "the evidence has all"),
    )
    return Case(
        decision=f"Treat each {groups.column} by its own rule, as the table gives it.",
        saving=[Headline(claim(groups)), table],
        chart=partial(draw_savings, groups, most=_ON_THE_FIRST_PAGE),
        assumptions=[
            f"Each {groups.column} is fitted to its own records, and its units are taken to be alike.",
            judged(first.solution, first.scenario.criterion),
            *groups.notes[:3],
        ],
    )
