"""The fitted survival curve over the Kaplan-Meier estimate."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from maintopt.records.lives.result import FittedLaw, LawFit
from maintopt.reports.figures import COLOURS, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PANELS = 12
_MAX_STEPS = 2000


def draw(fit: LawFit, figure: Figure) -> None:
    laws = fit.laws[:_MAX_PANELS]
    columns = math.ceil(math.sqrt(len(laws)))
    rows = math.ceil(len(laws) / columns)
    figure.set_size_inches(max(8, 3.2 * columns), max(4.5, 2.8 * rows))
    for index, fitted in enumerate(laws, 1):
        axes = figure.add_subplot(rows, columns, index)
        _draw_law(fitted, axes)
        axes.set_xlabel(f"Age ({label(fit.context.units.time_name)})")


def _draw_law(fitted: FittedLaw, axes: Axes) -> None:
    steps = fitted.steps
    picks = np.unique(np.linspace(0, len(steps.ages) - 1, min(len(steps.ages), _MAX_STEPS)).astype(int))
    ages = np.concatenate([[steps.start], steps.ages[picks], [steps.end]])
    low, middle, high = (
        np.append(1, each[np.append(picks, picks[-1:])]) for each in (steps.low, steps.survival, steps.high)
    )
    axes.fill_between(ages, low, high, step="post", color="0.85", linewidth=0, label="its 95% interval")
    axes.step(ages, middle, where="post", color="0.25", linewidth=1, label="records (Kaplan-Meier)")
    smooth = np.linspace(steps.start, steps.end, 300)
    survival = np.exp(-fitted.law.hazard_between(steps.start, smooth - steps.start))
    axes.plot(smooth, survival, color=COLOURS[1], label=f"fitted {fitted.law.name} law")
    axes.set_ylabel("Share still working" + f", of those at age {steps.start:.3g}" * bool(steps.start))
    axes.set_title("" if fitted.group is None else label(fitted.group))
    handles, names = axes.get_legend_handles_labels()
    axes.legend([handles[at] for at in (2, 1, 0)], [names[at] for at in (2, 1, 0)], loc="lower left")
