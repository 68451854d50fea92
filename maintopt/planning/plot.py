"""The load of a work list: by month where it has dates, else by action."""

from __future__ import annotations

import datetime
from collections import Counter
from typing import TYPE_CHECKING

from maintopt.base.view import Report
from maintopt.planning import view
from maintopt.planning.result import WorkPlan
from maintopt.planning.view import coming_rows
from maintopt.reports.figures import COLOURS, label, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_ACTIONS = 12


def draw(plan: WorkPlan, figure: Figure) -> None:
    figure.set_size_inches(8, 3.2)
    if plan.due is None:
        _draw_actions(plan, figure.subplots())
        return
    late, coming = figure.subplots(1, 2, width_ratios=[1, 9], sharey=True)
    late.bar_label(late.bar(["overdue"], [plan.overdue], color=COLOURS[1]), fmt="{:,.0f}")
    late.set(ylabel="Jobs", ylim=(0, 1.1 * max(plan.overdue, 1, *(load.jobs for load in plan.load))))
    starts, ends = [load.start for load in plan.load], [load.end for load in plan.load]
    widths = [_length(start, end) for start, end in zip(starts, ends, strict=True)]
    coming.bar(starts, [load.jobs for load in plan.load], widths, align="edge", color=COLOURS[0])
    coming.set(title="Each asset's next job")
    if not plan.calendar.is_dated:
        coming.set_xlabel(f"Time ({label(plan.context.units.time_name)})")
    whole_ticks(late.yaxis)


def _length(start: datetime.date | float, end: datetime.date | float) -> float:
    first, last = (at.toordinal() if isinstance(at, datetime.date) else at for at in (start, end))
    return 0.9 * (last - first)


def _draw_actions(plan: WorkPlan, axes: Axes) -> None:
    counts = Counter(plan.columns["action"].cells(coming_rows(plan), plan.calendar)).most_common(_MAX_ACTIONS)[::-1]
    axes.barh(range(len(counts)), [count for _, count in counts], color=COLOURS[0])
    axes.set_yticks(range(len(counts)), [label(action) for action, _ in counts])
    axes.set(title="The work to do now", xlabel="Assets")
    whole_ticks(axes.xaxis)


PLAN_REPORT = Report(WorkPlan, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
