"""The answer for a system of components."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from maintopt.arrays import Floats, Ints
from maintopt.base.blocks import Block, Headline, Paragraph, Table
from maintopt.base.view import Sheet
from maintopt.kinds.system.solution import SystemSolution
from maintopt.reports.views.long_run import indicator_fields, long_run_tables
from maintopt.reports.views.solution import amount, comparison_blocks, guarantee, headline, solution_fields
from maintopt.reports.views.trace import trace_fields, trace_sheet, trace_table
from maintopt.reports.wording import number, percent

MAX_STATES_IN_JSON = 10_000
MAX_STAGE_ROWS_IN_JSON = 1_000_000
_COLUMNS = ("state", "action", "value")


def blocks(solution: SystemSolution) -> Iterator[Block]:
    yield Headline(headline(solution, solution.terms))
    if at := solution.at:
        doing = at.action if at.replace else "replace nothing"
        yield Headline(
            f"With {_worn(at.levels)}: {doing}. The {solution.goal} from there is {amount(solution, at.value)}."
        )
    yield _rule_table(solution)
    yield from _departure_blocks(solution)
    yield from comparison_blocks(solution)
    remark = "Failures are those of components." + " As if the first decision held for ever." * bool(
        solution.find_stages
    )
    yield from long_run_tables(
        solution.indicators, solution.context.units, discounted=solution.criterion == "discounted", remark=remark
    )
    if solution.explain:
        rows = [[other.action, number(other.extra_cost) if other.extra_cost else "best"] for other in solution.explain]
        title = f"Other decisions with {_worn(solution.at.levels if solution.at else {})}"
        yield Table(title, ["Decision", "Extra cost"], rows, "lr", "--at chooses the levels.")
    if solution.traced:
        yield trace_table(solution.trace, ())
    yield guarantee(solution)


def recommendation(solution: SystemSolution) -> str:
    due = [f"{rule.component} reaches level {rule.alone}" for rule in solution.rules if rule.alone is not None]
    along = [
        f"{at.component} from level {at.when_open}" for at in solution.rules if at.when_open not in (None, at.alone)
    ]
    opening = (
        f"Open the system when {' or '.join(due)}, and replace that." if due else "Replace no component on its own."
    )
    return opening + f" While it is open, also replace {', '.join(along)}." * bool(along)


def document(solution: SystemSolution) -> dict[str, Any]:
    def rows(subsets: Ints, values: Floats) -> Iterator[dict[str, Any]]:
        return (dict(zip(_COLUMNS, row, strict=True)) for row in solution.rows(subsets, values))

    system = solution.system
    fields = solution_fields(solution) | {
        "states": system.state_count,
        "rules": solution.rules,
        "departures": vars(solution.departures),
        "at": solution.at,
        "indicators": indicator_fields(solution.indicators),
    }
    if system.state_count <= MAX_STATES_IN_JSON:
        fields["policy"] = rows(solution.subsets, solution.values)
        if solution.find_stages and (horizon := system.horizon or 0) * system.state_count <= MAX_STAGE_ROWS_IN_JSON:
            fields["stages"] = (
                {"decision": index + 1, "remaining": horizon - index, "policy": list(rows(*stage))}
                for index, stage in enumerate(solution.find_stages())
            )
    if solution.explain:
        fields["explain"] = solution.explain
    if solution.traced:
        fields["trace"] = trace_fields(solution.trace)
    return fields


def sheet(solution: SystemSolution) -> Sheet:
    if solution.explain:
        return Sheet(["action", "extra_cost"], ([other.action, other.extra_cost] for other in solution.explain))
    if solution.traced:
        return trace_sheet(solution.trace, ())
    return Sheet(_COLUMNS, solution.rows(solution.subsets, solution.values))


def _worn(levels: Mapping[str, int]) -> str:
    worn = [f"{name} at {level}" for name, level in levels.items() if level]
    return ", ".join(worn + ["the rest new"] * (len(worn) < len(levels))) if worn else "all new"


def _rule_table(solution: SystemSolution) -> Table:
    def words(level: int | None, size: int) -> str:
        return "never" if level is None else f"{level} (failed)" if level == size - 1 else f"{level} or worse"

    rows = [
        [rule.component, f"0 to {size - 1}", words(rule.alone, size), words(rule.when_open, size)]
        for rule, size in zip(solution.rules, solution.system.shape, strict=True)
    ]
    title = "The levels at which to replace" + ", in the first period" * bool(solution.system.horizon)
    return Table(title, ["Component", "Levels", "Alone", "While the system is open anyway"], rows, "llll")


def _departure_blocks(solution: SystemSolution) -> Iterator[Block]:
    found, total = solution.departures, solution.system.state_count
    if not found.states:
        yield Paragraph(f"This summary is the exact policy, in all {total:,} states.")
        return
    loss = abs(found.objective - solution.objective)
    cost = f"{amount(solution, loss, 3)} more" if loss > 2 * solution.error_bound else "no more, within the error bound"
    yield Paragraph(
        f"The optimum departs from this summary in {found.states:,} of {total:,} states, which make up "
        f"{percent(found.share)} of the periods. Keeping to the summary costs {cost}. --at gives the exact decision "
        "for the levels seen today, and --format csv the whole policy."
    )
    rows = [
        [_worn(at.levels), ", ".join(at.optimum) or "nothing", ", ".join(at.rules) or "nothing", percent(at.share, 2)]
        for at in found.commonest
    ]
    yield Table("The commonest departures", ["Levels", "Replace", "In place of", "Periods"], rows, "lllr")
