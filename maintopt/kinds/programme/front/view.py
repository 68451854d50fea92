"""What each level of budget buys."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import astuple, fields
from typing import Any

from maintopt.base.blocks import Block, Headline, Note, Table
from maintopt.base.view import Sheet
from maintopt.kinds.programme.front.result import BudgetFront, BudgetPoint
from maintopt.kinds.programme.period_view import period_name, rough, unit_words
from maintopt.reports.wording import money, number, percent


def blocks(front: BudgetFront) -> Iterator[Block]:
    programme, units = front.programme, front.context.units
    last = period_name(programme, programme.periods - 1)
    yield Headline(_headline(front, last))
    rows = [
        [
            number(at.budget, 5) + " *" * (at.keeps_target is False),
            rough(at.objective, 5),
            percent(at.gap, 2),
            rough(at.spend),
            rough(at.backlog),
            percent(at.poor),
        ]
        for at in front.points
    ]
    header, width = ["Budget", "Cost", "Gap", "Spend", "Backlog", "Poor"], 6 if programme.has_poor else 5
    caption = f"Cost is the present value of work and risk. Spend is a period's mean; the rest is as of {last}."
    title = f"What each budget buys ({unit_words(units, 'budget per period')})"
    yield Table(title, header[:width], [row[:width] for row in rows], "r" * width, caption)
    if any(at.keeps_target is False for at in front.points):
        yield Note("* No programme was found that keeps the target at this budget, so this row is solved without it.")


def _headline(front: BudgetFront, last: str) -> str:
    points, units = front.points, front.context.units
    index = min(range(len(points)), key=lambda at: abs(points[at].budget - front.budget))
    here = points[index]
    text = f"At a budget of {money(here.budget, units, 8)}, work and risk cost {money(here.objective, units)}"
    text += f", and {percent(here.poor)} is poor after {last}." if front.programme.has_poor else "."
    for other in (*points[max(index - 1, 0) : index], *points[index + 1 : index + 2]):
        change = other.objective - here.objective
        is_same = abs(change) <= 2 * math.hypot(other.standard_error, here.standard_error) + 1e-9 * here.objective
        effect = "about the same" if is_same else f"{rough(abs(change), 3)} {'more' if change > 0 else 'less'}"
        text += f" At {number(other.budget)} they cost {effect}{', off the target' * (other.keeps_target is False)}."
    return text


def document(front: BudgetFront) -> dict[str, Any]:
    return {"budget": front.budget, "objective_unit": front.objective_unit, "front": front.points}


def sheet(front: BudgetFront) -> Sheet:
    return Sheet([field.name for field in fields(BudgetPoint)], map(astuple, front.points))
