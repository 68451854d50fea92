"""The bands of a forecast."""

from __future__ import annotations

from dataclasses import astuple
from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.view import Report
from maintopt.forecast import view
from maintopt.forecast.result import Forecast
from maintopt.forecast.view import shown_units
from maintopt.reports.figures import COLOURS, label, plain_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(forecast: Forecast, figure: Figure) -> None:
    units, total = shown_units(forecast), forecast.total
    titles = {"cost": f"Cost per period ({label(units.money)})" if units.money else "Cost per period"}
    titles |= {"failures": "Failures per period"} if total.failures.mean else {}
    titles |= {"availability": "Availability (%)"} if total.availability.mean < 1 else {}
    figure.set_size_inches(8, 1.6 + 1.8 * len(titles))
    panels = figure.subplots(len(titles), 1, sharex=True, squeeze=False)[:, 0]
    edges = [0, *(period.end / (forecast.year or 1) for period in forecast.periods)]
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        bands = np.transpose([astuple(getattr(period, name)) for period in forecast.periods])
        mean, low, median, high, _ = bands * (100 if name == "availability" else 1)
        axes.use_sticky_edges = False
        axes.stairs(high, edges, baseline=low, fill=True, color=COLOURS[5], alpha=0.35, label="8 simulated runs in 10")
        axes.stairs(median, edges, baseline=None, color=COLOURS[0], linestyle="--", label="median")
        axes.stairs(mean, edges, baseline=None, color=COLOURS[1], linewidth=1.8, label="mean")
        if name != "availability":
            axes.update_datalim([(0, 0)])  # so that a slight change does not fill the panel
            axes.autoscale_view()
        axes.set(title=title, xlim=(0, edges[-1]))
        plain_numbers(axes.yaxis, axes.xaxis)
    panels[-1].set_xlabel(f"Time ({label(units.time_name)})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


FORECAST_REPORT = Report(Forecast, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
