"""Outcome against budget."""

from __future__ import annotations

from typing import TYPE_CHECKING

from maintopt.base.view import Report
from maintopt.kinds.programme.front import view
from maintopt.kinds.programme.front.result import BudgetFront
from maintopt.kinds.programme.period_plot import titled
from maintopt.kinds.programme.period_view import period_name
from maintopt.reports.figures import COLOURS, plain_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(front: BudgetFront, figure: Figure) -> None:
    programme, points, units = front.programme, front.points, front.context.units
    figure.set_size_inches(10, 4.5)
    left, right = figure.subplots(1, 2)
    budgets, last = [at.budget for at in points], period_name(programme, programme.periods - 1)
    left.plot(budgets, [at.objective for at in points], marker="o", label="the programme")
    left.plot(budgets, [at.lower_bound for at in points], linestyle="dashed", label="proven lower bound")
    left.set_title(titled("Present value of work and risk", units))
    if programme.has_poor:
        right.plot(budgets, [100 * at.poor for at in points], marker="o", label="the programme")
        right.set_title(f"Poor after {last} (% by size)")
    else:
        right.plot(budgets, [at.backlog for at in points], marker="o", label="the programme")
        right.set_title(titled(f"Backlog in {last}", units))
    if programme.target:
        right.axhline(100 * programme.target.share, color="black", linestyle="dashed", label="target")
    right.set_ylim(bottom=0)
    for axes in (left, right):
        axes.axvline(front.budget, color=COLOURS[6], linestyle="dotted", label="this budget")
        axes.set_xlabel(titled("Budget per period", units))
        axes.locator_params(axis="x", nbins=4)
        axes.legend()
        plain_numbers(axes.xaxis, axes.yaxis)


PROGRAMME_FRONT_REPORT = Report(BudgetFront, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
