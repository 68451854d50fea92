"""The chosen plan for a fleet."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.blocks import Block, Headline, Paragraph, Table, omitted
from maintopt.base.context import Units
from maintopt.base.view import Sheet
from maintopt.kinds.fleet.model import Choice, Fleet
from maintopt.kinds.fleet.solution import FleetSolution
from maintopt.planning import view as plan_view
from maintopt.planning.result import WorkPlan
from maintopt.reports.views.solution import amount, comparison_blocks, guarantee, saving_sentence, solution_fields
from maintopt.reports.wording import counted, duration, number, percent

_MAX_ITEMS_SHOWN = 10
_EXPLAIN_COLUMNS = ("state", "action", "extra_cost")


def blocks(solution: FleetSolution) -> Iterator[Block]:
    fleet, units = solution.fleet, solution.context.units
    yield Headline(f"{spending(solution.chosen, fleet, units)} {saving_sentence(solution)}".strip())
    yield Paragraph(
        f"With failure costs weighted by {number(fleet.weight)}, the sum is {amount(solution, solution.objective)}."
    )
    yield plan_table(fleet, solution.assignment)
    yield from comparison_blocks(solution)
    yield from work_table(solution.work_plan, "--format csv gives every asset's plan.")
    if solution.explained:
        rows = [
            [asset, plan, number(extra) if extra else "best"] for asset, plan, extra in islice(_others(solution), 60)
        ]
        caption = omitted(len(rows), fleet.cost.size)
        yield Table("What the other plans would cost", ["Asset", "Plan", "Extra weighted cost"], rows, "llr", caption)
    yield guarantee(solution)


def recommendation(solution: FleetSolution) -> str:
    counts = solution.chosen.counts
    return (
        "Give "
        + ", ".join(f'{counted(count, "asset")} the plan "{name}"' for name, count in counts.items() if count)
        + "."
    )


def document(solution: FleetSolution) -> dict[str, Any]:
    fleet = solution.fleet
    rows = zip(fleet.ids, solution.assignment.tolist(), solution.values.tolist(), strict=True)
    fields = solution_fields(solution) | {
        "weight": fleet.weight,
        "chosen": vars(solution.chosen),
        "indicators": solution.figures(),
        "policy": ({"state": asset, "action": fleet.plans[plan], "value": value} for asset, plan, value in rows),
    }
    if solution.explained:
        fields["explain"] = (dict(zip(_EXPLAIN_COLUMNS, row, strict=True)) for row in _others(solution))
    return fields


def sheet(solution: FleetSolution) -> Sheet:
    return Sheet(_EXPLAIN_COLUMNS, _others(solution)) if solution.explained else plan_view.sheet(solution.work_plan)


def _others(solution: FleetSolution) -> Iterator[tuple[str, str, float]]:
    fleet = solution.fleet
    for asset, extras in zip(fleet.ids, fleet.cost + fleet.weight * fleet.risk - solution.values[:, None], strict=True):
        yield from ((asset, plan, extra) for plan, extra in zip(fleet.plans, extras.tolist(), strict=True))


def spending(chosen: Choice, fleet: Fleet, units: Units) -> str:
    cost, risk = (f"{number(value)} {units.money}".strip() for value in (chosen.maintenance_cost, chosen.failure_cost))
    return f"Spend {cost} on maintenance, and expect failures to cost {risk}, over {duration(fleet.horizon, units)}."


def plan_table(fleet: Fleet, assignment: Ints) -> Table:
    amounts = [None, *(fleet.of(matrix, assignment) for matrix in (fleet.cost, fleet.probability, fleet.risk))]
    totals = np.transpose([np.bincount(assignment, amount, len(fleet.plans)) for amount in amounts])
    rows = [
        [name, f"{count:,.0f}", percent(count / len(assignment)), number(cost), number(failures, 4), number(risk)]
        for name, (count, cost, failures, risk) in zip(fleet.plans, totals.tolist(), strict=True)
    ]
    return Table("The chosen plans", ["Plan", "Assets", "Share", "Cost", "Failures", "Failure cost"], rows, "lrrrrr")


def work_table(plan: WorkPlan, caption: str) -> Iterator[Table]:
    names = ("id", "group", "action", "cost", "failure_probability", "risk_removed")
    first = plan.rows({name: plan.columns[name] for name in names}, plan.order[:_MAX_ITEMS_SHOWN])
    rows = [
        [asset, group, action, number(cost), percent(chance), number(removed, 4)]
        for asset, group, action, cost, chance, removed in first
        if removed > 0
    ]
    if rows:
        header = ["Asset", "Group", "Plan", "Cost", "Chance of failure", "Risk removed"]
        yield Table("The most valuable work", header, rows, "lllrrr", caption)
