"""The panels by period that a programme's plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.context import Units
from maintopt.forecast.result import Band
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.periods import PeriodFigures
from maintopt.reports.figures import COLOURS, label, plain_numbers, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def titled(text: str, units: Units) -> str:
    return f"{text} ({label(units.money)})" if units.money else text


def draw_band(axes: Axes, labels: Ints, bands: Sequence[Band], title: str, name: str, scale: float = 1.0) -> None:
    mean, low, high = scale * np.array([(band.mean, band.p10, band.p90) for band in bands]).T
    axes.fill_between(labels, low, high, color=COLOURS[0], alpha=0.18, linewidth=0)
    axes.plot(labels, mean, color=COLOURS[0], linewidth=2, marker=".", label=f"{label(name)}, with 10% to 90%")
    axes.set(title=title, xlabel="Period")
    whole_ticks(axes.xaxis)
    plain_numbers(axes.yaxis)


def draw_condition(axes: Axes, programme: Programme, periods: Sequence[PeriodFigures], name: str) -> None:
    labels = np.array([at.period for at in periods])
    draw_band(axes, labels, [at.poor for at in periods], "Poor at the end of each period (% by size)", name, 100)
    if (target := programme.target) and target.start < len(periods):
        axes.hlines(100 * target.share, labels[target.start], labels[-1], "black", "dashed", label="target")


def draw_spend(axes: Axes, periods: Sequence[PeriodFigures], units: Units) -> None:
    labels = np.array([at.period for at in periods])
    spend = {name: np.array([at.spend_by_treatment[name] for at in periods]) for name in periods[0].spend_by_treatment}
    names = sorted((name for name in spend if spend[name].any()), key=lambda name: -spend[name].sum())
    layers = [(name, spend[name]) for name in names]
    if len(layers) > len(COLOURS):
        layers[len(COLOURS) - 1 :] = [
            ("all others", np.sum([spend[name] for name in names[len(COLOURS) - 1 :]], axis=0))
        ]
    bottom = np.zeros(len(periods))
    for name, amounts in layers:
        axes.bar(labels, amounts, bottom=bottom, label=label(name, 20))
        bottom = bottom + amounts
    edges = np.append(labels - 0.5, labels[-1] + 0.5)
    axes.stairs([at.budget for at in periods], edges, baseline=None, color="black", label="budget")
    axes.set(title=titled("Expected spend by treatment", units), xlabel="Period", xlim=edges[[0, -1]])
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    whole_ticks(axes.xaxis)
    plain_numbers(axes.yaxis)
