"""The error bound by iteration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from maintopt.base.indicators import Iteration
from maintopt.reports.figures import COLOURS, log_scale, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_convergence(trace: Sequence[Iteration], axes: Axes) -> None:
    axes.set(title="Convergence", xlabel="Iteration", ylabel="Error bound")
    whole_ticks(axes.xaxis)
    known = [(step.iteration, step.error_bound) for step in trace if step.error_bound]
    if known:
        log_scale(axes.yaxis)
        axes.plot(*zip(*known, strict=True), marker="o" if len(known) < 40 else "", color=COLOURS[0], markersize=4)
