"""Condition over time under each rule, and spend by treatment."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.view import Report
from maintopt.kinds.programme import view
from maintopt.kinds.programme.period_plot import draw_band, draw_condition, draw_spend, titled
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.reports.figures import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(solution: ProgrammeSolution, figure: Figure) -> None:
    programme, periods, units = solution.programme, solution.periods, solution.context.units
    figure.set_size_inches(10, 4.5)
    left, right = figure.subplots(1, 2)
    labels = np.array([at.period for at in periods])
    if programme.has_poor:
        draw_condition(left, programme, periods, "this programme")
    else:
        draw_band(left, labels, [at.risk for at in periods], titled("Risk in each period", units), "this programme")
    for rule, colour in zip(solution.rivals, (COLOURS[1], COLOURS[3], COLOURS[6]), strict=True):
        course = 100 * np.array(rule.poor) if programme.has_poor else np.array(rule.risk)
        left.plot(labels, course[: len(periods)], color=colour, marker=".", label=rule.name)
    left.set_ylim(bottom=0)
    left.legend()
    draw_spend(right, periods, units)


PROGRAMME_REPORT = Report(
    ProgrammeSolution,
    blocks=view.blocks,
    document=view.document,
    sheet=view.sheet,
    draw=draw,
    recommendation=view.recommendation,
    brief_recommendation=view.brief_recommendation,
)
