"""The parts that the answers of every kind share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from maintopt.base.blocks import Block, Note, Table
from maintopt.base.criterion import Criterion
from maintopt.base.solution import Solution
from maintopt.reports.views import uncertainty
from maintopt.reports.wording import counted, money, number, per_year, percent


def solution_fields(solution: Solution) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "criterion": solution.criterion,
        "goal": solution.goal,
        "method": solution.method,
        "iterations": solution.iterations,
        "objective": solution.objective,
        "objective_unit": solution.objective_unit,
        "error_bound": solution.error_bound,
        "baselines": [
            {
                "name": rule.name,
                "objective": rule.objective,
                "saving": rule.saving,
                "saving_percent": rule.saving_percent,
            }
            for rule in solution.baselines
        ],
    }
    if solution.uncertainty is not None:
        fields["uncertainty"] = uncertainty.document(solution.uncertainty)
    return fields


def amount(solution: Solution, value: float, digits: int = 6) -> str:
    """A figure in the objective's unit."""
    return f"{number(value, digits)} {solution.objective_unit}"


def amount_and_yearly(solution: Solution, value: float, digits: int = 4) -> str:
    """A rate per hour or day is also given per year."""
    units = solution.context.units
    if solution.criterion != "average" or units.time not in ("second", "minute", "hour", "day", "week") or not value:
        return amount(solution, value, digits)
    return f"{amount(solution, value, digits)} ({money(per_year(value, units) or 0, units)} a year)"


def headline(solution: Solution, criterion: Criterion) -> str:
    """The objective in words, with the saving over the first baseline that it beats."""
    subject = f"Expected {solution.goal} over {counted(criterion.horizon or 0, 'decision')}"
    if not criterion.horizon:
        subject = f"Long-run {solution.goal}" if criterion.is_average else f"Expected discounted {solution.goal}"
    if criterion.is_summed:
        subject += ", summed over states"
    objective = solution.objective if abs(solution.objective) > solution.error_bound else 0.0
    sentence = f"{subject}: {amount_and_yearly(solution, objective, 6 if criterion.name != 'average' else 4)}."
    return f"{sentence} {saving_sentence(solution)}".strip()


def saving_sentence(solution: Solution) -> str:
    """Over the first baseline that the optimum beats; but the first of all is never passed over if it does better."""
    first = next(iter(solution.baselines), None)
    if first and first.saving < -2 * solution.error_bound - 1e-9 * abs(first.objective):
        share = f" ({percent(-first.saving / abs(first.objective))})" if first.objective else ""
        return f'That is worse than "{first.name}" by {amount(solution, -first.saving, 4)}{share}.'
    rule = next((rule for rule in solution.baselines if rule.saving > 2 * solution.error_bound), None)
    if rule is None:
        return ""
    share = f" ({percent(rule.saving / abs(rule.objective))})" if rule.objective else ""
    better = "more" if solution.goal == "profit" else "less"
    return f'That is {amount(solution, rule.saving, 4)}{share} {better} than "{rule.name}".'


def baseline_table(solution: Solution) -> Table:
    units = solution.context.units
    by_year = solution.criterion == "average" and units.time != "year" and per_year(1, units) is not None
    rows = [["recommended", number(solution.objective), "", "", ""]]
    for rule in solution.baselines:
        saving = rule.saving if abs(rule.saving) > solution.error_bound else 0.0
        share = percent(saving / abs(rule.objective)) if rule.objective else "-"
        rows.append([rule.name, number(rule.objective), number(saving, 4), share, number(per_year(saving, units), 4)])
    header = [
        "Rule",
        solution.goal.capitalize(),
        "Saving",
        "Saving %",
        f"Saving ({units.money}/year)".replace("(/", "(per "),
    ]
    is_beaten = any(row[2].startswith("-") for row in rows)
    caption = (
        "A negative saving: that rule does better, but is outside the options or limits given." if is_beaten else ""
    )
    count = 5 if by_year else 4
    title = f"Against other rules ({solution.objective_unit})"
    return Table(title, header[:count], [row[:count] for row in rows], "lrrrr"[:count], caption)


def comparison_blocks(solution: Solution) -> Iterator[Block]:
    """The baselines with their savings and, for a fitted scenario, how sure the answer is."""
    if solution.baselines:
        yield baseline_table(solution)
    if solution.uncertainty is not None:
        yield from uncertainty.blocks(solution.uncertainty)
        yield from map(Note, solution.uncertainty.notes)


def guarantee(solution: Solution) -> Note:
    return Note(
        f"Error bound {solution.error_bound:.2g} {solution.objective_unit} "
        f"({solution.method}, {counted(solution.iterations, 'iteration')}).",
        is_technical=True,
    )
