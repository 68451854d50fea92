"""Spend, risk, backlog and condition by period, with their bands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.view import Report
from maintopt.kinds.programme.forecast import view
from maintopt.kinds.programme.forecast.result import ProgrammeForecast
from maintopt.kinds.programme.period_plot import draw_band, draw_condition, draw_spend, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(forecast: ProgrammeForecast, figure: Figure) -> None:
    periods, units, name = forecast.periods, forecast.context.units, forecast.baseline or "the programme"
    figure.set_size_inches(10, 7)
    condition, spend, risk, backlog = figure.subplots(2, 2).ravel()
    labels = np.array([at.period for at in periods])
    if forecast.programme.has_poor:
        draw_condition(condition, forecast.programme, periods, name)
    else:
        draw_band(condition, labels, [at.failures for at in periods], "Failures", name)
    condition.legend()
    draw_spend(spend, periods, units)
    draw_band(risk, labels, [at.risk for at in periods], titled("Risk", units), name)
    draw_band(backlog, labels, [at.backlog for at in periods], titled("Backlog", units), name)
    for axes in (condition, risk, backlog):
        axes.set_ylim(bottom=0)


PROGRAMME_FORECAST_REPORT = Report(
    ProgrammeForecast, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw
)
