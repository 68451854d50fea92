"""What `check` shows of a programme."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from maintopt.kinds.programme.model import AssetType, Programme
from maintopt.kinds.programme.period_view import period_name, unused_note
from maintopt.reports.outline import Outline
from maintopt.reports.wording import counted, money, number, percent
from maintopt.scenario.scenario import Scenario


def outline(scenario: Scenario[Programme]) -> Outline:
    programme, budget = scenario.model, scenario.model.budget
    amount = money(budget.max(), scenario.context.units, 8)
    if programme.seeks_least:
        amount = "the least that keeps the target"
    elif budget.min() < budget.max():
        amount = f"{number(budget.min())} to {amount}"
    summary = (
        f"{counted(len(programme), 'asset')} of {counted(len(programme.types), 'type')}, over "
        f"{counted(programme.periods, 'period')} and {programme.horizon - programme.periods} of look-ahead. "
        f"The budget per period is {amount}."
    )
    if programme.resources:
        summary += f" Also limited: {', '.join(programme.resources)}."
    if len(programme.committed):
        summary += f" Committed: {counted(len(programme.committed), 'job')}."
    if target := programme.target:
        summary += f" The target is {percent(target.share)} poor from {period_name(programme, target.start)}."
    rows = [
        row
        for kind, assets in zip(programme.types, programme.members, strict=True)
        for row in _rows(kind, np.bincount(programme.state[assets], minlength=len(kind.states)).tolist())
    ]
    columns = ("type", "state", "poor", "assets", "risk", "treatments")
    return Outline(context=scenario.context, notes=unused_note(programme), summary=summary, columns=columns, rows=rows)


def _rows(kind: AssetType, counts: list[int]) -> Iterator[tuple[str | float | None, ...]]:
    """A row per state, with each treatment's cost per unit of size. A type by age has one row."""
    if kind.by_age:
        ages, poor = np.flatnonzero(counts), f"from {kind.poor.argmax()}" if kind.poor.any() else ""
        yield kind.name, f"age {ages[0]} to {ages[-1]}", poor, sum(counts), None, f"replace {number(kind.cost[1, 0])}"
        return
    for state, name in enumerate(kind.states):
        offered = np.flatnonzero(kind.offered[:, state])[1:].tolist()
        treatments = ", ".join(f"{kind.actions[action]} {number(kind.cost[action, state])}" for action in offered)
        yield kind.name, name, "yes" * bool(kind.poor[state]), counts[state], float(kind.risk[state]), treatments
