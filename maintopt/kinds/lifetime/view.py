"""The answer for a unit that is replaced by age or by the calendar."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from maintopt.base.blocks import Block, Headline, Paragraph, Table
from maintopt.base.view import Sheet
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.reports.views.solution import amount, comparison_blocks, guarantee, solution_fields
from maintopt.reports.wording import duration, number, percent

_INSTRUCTIONS = {
    "age": "Replace at an age of {}, or on failure if that comes first.",
    "block": "Replace every {} whatever the unit's age, and on failure.",
    "minimal-repair": "Replace every {}, and mend the failures in between.",
}
_EXPLAINED_MULTIPLES = np.array([0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 4])


def blocks(solution: LifetimeSolution) -> Iterator[Block]:
    yield Headline(f"{_instruction(solution)} {_cost(solution)}")
    yield Paragraph(" ".join(filter(None, [solution.reason, _leeway(solution)])))
    yield from comparison_blocks(solution)
    yield _long_run(solution)
    yield _breakdown(solution)
    if solution.explained:
        yield _other_intervals(solution)
    yield guarantee(solution)


def recommendation(solution: LifetimeSolution) -> str:
    return ""  # the headline gives it


def document(solution: LifetimeSolution) -> dict[str, Any]:
    law = solution.model.law
    fields = {
        "strategy": solution.strategy,
        "lifetime": {law.name: law.parameters},
        "interval": solution.interval,
        "near_best": solution.near_best,
        "reason": solution.reason,
        **solution_fields(solution),
        "indicators": vars(solution.indicators),
    }
    if solution.explained:
        fields["explain"] = [dict(zip(_EXPLAIN_FIELDS, row, strict=True)) for row in _alternatives(solution)]
    return fields


def sheet(solution: LifetimeSolution) -> Sheet:
    if solution.explained:
        return Sheet(_EXPLAIN_FIELDS, _alternatives(solution))
    cells = {
        "strategy": solution.strategy,
        "interval": solution.interval,
        "near_best_low": solution.near_best.low,
        "near_best_high": solution.near_best.high,
        "objective": solution.objective,
        "error_bound": solution.error_bound,
        **solution.figures(),
    }
    return Sheet(list(cells), [list(cells.values())])


def _instruction(solution: LifetimeSolution) -> str:
    if solution.interval is not None:
        return _INSTRUCTIONS[solution.strategy].format(duration(solution.interval, solution.context.units, 4))
    if solution.strategy == "minimal-repair":
        return "Never replace: mend each failure."
    return "Never replace by plan: run to failure."


def _cost(solution: LifetimeSolution) -> str:
    cost = abs(solution.objective)
    average = solution.criterion == "average"
    sentence = f"This costs {amount(solution, cost, 4)}" + ("" if average else " at present value")
    rule = next((rule for rule in solution.baselines if rule.saving > solution.error_bound), None)
    if rule is None:
        return f"{sentence}."
    return f'{sentence}, {percent(rule.saving / abs(rule.objective))} less than "{rule.name}".'


def _leeway(solution: LifetimeSolution) -> str:
    low, high, units = solution.near_best.low, solution.near_best.high, solution.context.units
    if low is None:
        return "Every interval costs over 2% more."
    if high is not None:
        return f"Any interval from {number(low, 4)} to {duration(high, units, 4)} costs at most 2% more."
    span = f" from {duration(low, units, 4)} up" if low else ""
    return f"Any interval{span} costs at most 2% more" + ("." if solution.interval is None else ", and so does never.")


def _long_run(solution: LifetimeSolution) -> Table:
    found, units, model = solution.indicators, solution.context.units, solution.model
    rows = [["Mean life of a new unit", duration(model.law.mean, units, 4)]]
    for name, rate in (("Planned replacements", found.action_rate["preventive"]), ("Failures", found.failure_rate)):
        often = f"once every {duration(1 / rate, units, 4)}" if rate and rate > 1e-300 else "none"
        rows.append([name, "ever more often" if rate is None else often])
    if solution.strategy == "age" and solution.interval is not None:
        rows.append(
            ["Units that fail before that age", percent(float(model.law.failure_probability(solution.interval)))]
        )
    if found.availability < 1:
        rows.append(["Availability", percent(found.availability, 3)])
    return Table("In the long run", [], rows, "lr")


def _breakdown(solution: LifetimeSolution) -> Table:
    costs = solution.indicators.cost_breakdown
    total = sum(cost or 0 for cost in costs.values())
    names = {"preventive": "Planned replacements", "failure": "Failures", "downtime": "Downtime"}
    rows = [
        [names[name], number(cost, 4), percent(cost / total) if cost is not None and total else "-"]
        for name, cost in costs.items()
        if cost or name != "downtime"
    ]
    unit = solution.context.units.amount(per_time=True) + ("" if solution.criterion == "average" else ", undiscounted")
    return Table(f"Where the money goes ({unit})", ["Item", "Cost", "Share"], rows, "lrr")


_EXPLAIN_FIELDS = ("interval", "objective", "extra_cost")


def _alternatives(solution: LifetimeSolution) -> list[tuple[float, float, float]]:
    intervals = (solution.interval or solution.model.law.mean) * _EXPLAINED_MULTIPLES
    pairs = zip(intervals.tolist(), solution.objectives_at(intervals).tolist(), strict=True)
    extras = [(interval, objective, abs(objective - solution.objective)) for interval, objective in pairs]
    return [(*row[:2], row[2] * (row[2] > solution.error_bound)) for row in extras if np.isfinite(row[1])]


def _other_intervals(solution: LifetimeSolution) -> Table:
    best = abs(solution.objective)
    rows = [
        [number(interval, 4), number(objective), number(extra, 4), percent(extra / best) if best else "-"]
        for interval, objective, extra in _alternatives(solution)
    ]
    header = [f"Interval ({solution.context.units.time_name})", solution.goal.capitalize(), "Extra cost", "Extra %"]
    return Table(f"Other intervals ({solution.objective_unit})", header, rows, "rrrr")
