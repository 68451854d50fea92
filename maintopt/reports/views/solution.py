"""The parts that the answers of every kind share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from maintopt.base.blocks import Block, Note, Table
from maintopt.base.criterion import Criterion
from maintopt.base.solution import Solution
from maintopt.reports.views import uncertainty
from maintopt.reports.wording import counted, number, percent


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


def headline(solution: Solution, criterion: Criterion) -> str:
    """The objective in words, with the saving over the first baseline that it beats."""
    subject = f"Expected {solution.goal} over {counted(criterion.horizon or 0, 'decision')}"
    if not criterion.horizon:
        subject = f"Long-run {solution.goal}" if criterion.is_average else f"Expected discounted {solution.goal}"
    if criterion.is_summed:
        subject += ", summed over states"
    sentence = f"{subject}: {amount(solution, solution.objective * (abs(solution.objective) > solution.error_bound))}."
    return f"{sentence} {saving_sentence(solution)}".strip()


def saving_sentence(solution: Solution) -> str:
    rule = next((rule for rule in solution.baselines if rule.saving > 2 * solution.error_bound), None)
    if rule is None:
        return ""
    share = f" ({percent(rule.saving / abs(rule.objective))})" if rule.objective else ""
    better = "more" if solution.goal == "profit" else "less"
    return f'That is {amount(solution, rule.saving, 4)}{share} {better} than "{rule.name}".'


def comparison_blocks(solution: Solution) -> Iterator[Block]:
    """The baselines with their savings and, for a fitted scenario, how sure the answer is."""
    if solution.baselines:
        rows = [["the optimum", number(solution.objective), "", ""]]
        for rule in solution.baselines:
            saving = rule.saving if abs(rule.saving) > solution.error_bound else 0.0
            share = percent(saving / abs(rule.objective)) if rule.objective else "-"
            rows.append([rule.name, number(rule.objective), number(saving, 4), share])
        beaten = any(row[2].startswith("-") for row in rows)
        caption = "A negative saving: that rule does better, but is outside the options or limits given." * beaten
        header = ["Rule", solution.goal.capitalize(), "Saving", "Saving %"]
        yield Table(f"Against other rules ({solution.objective_unit})", header, rows, "lrrr", caption)
    if solution.uncertainty is not None:
        yield from uncertainty.blocks(solution.uncertainty)
        yield from map(Note, solution.uncertainty.notes)


def guarantee(solution: Solution) -> Note:
    return Note(
        f"Error bound {solution.error_bound:.2g} {solution.objective_unit} "
        f"({solution.method}, {counted(solution.iterations, 'iteration')})."
    )
