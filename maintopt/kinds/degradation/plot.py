"""How the level moves, and beside it the schedule, on the same axis of levels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.view import Report
from maintopt.kinds.degradation import view
from maintopt.kinds.degradation.model import REPLACE
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.kinds.degradation.view import level_words
from maintopt.records.levels.plot import draw_bands, draw_paths
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_BANDS_LABELLED = 20


def draw(solution: DegradationSolution, figure: Figure) -> None:
    model, scale, rule = solution.model, solution.model.scale, solution.optimum.rule
    paths, schedule = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    if solution.paths is not None:
        draw_paths(paths, solution.paths, scale)
    end = 1.1 * float(model.process.life_quantile(np.ones(1), 0.9)[0])
    draw_bands(paths, model.wear, scale, solution.context.units, end)
    if rule.limit is not None:
        text = f"replace at {label(scale.with_unit(level_words(solution, rule.limit)))}"
        paths.axhline(scale.level(rule.limit), color=COLOURS[3], linestyle="--", label=text)
    paths.set(ylim=sorted([scale.level(-0.03), scale.level(1.05)]), title="How a unit wears from new")
    paths.legend(loc="best")
    _draw_schedule(solution, schedule)


def _draw_schedule(solution: DegradationSolution, axes: Axes) -> None:
    rule, scale = solution.optimum.rule, solution.model.scale
    longest = max((time for time in rule.intervals if math.isfinite(time)), default=0) or solution.model.mean_life
    is_short = len(rule.starts) <= _MAX_BANDS_LABELLED
    for start, end, time in zip(rule.starts, rule.ends, rule.intervals, strict=True):
        middle, height = scale.level((start + end) / 2), (end - start) * scale.span
        has_room = end - start > 0.03
        if 0 < time < math.inf:
            axes.barh(middle, time, height, color=COLOURS[0], alpha=0.6, edgecolor="white", linewidth=0.5 * is_short)
            if is_short and has_room:
                axes.annotate(number(time, 3), (time, middle), (3, 0), textcoords="offset points", va="center")
            continue
        colour, words = (COLOURS[3], "replace") if time == REPLACE else (COLOURS[6], "never inspect")
        axes.barh(middle, 1.15 * longest, height, color=colour, alpha=0.3)
        if has_room:
            axes.text(0.575 * longest, middle, words, ha="center", va="center")
    axes.axhline(scale.failed, color=COLOURS[1])
    axes.set(xlim=(0, 1.15 * longest), title="What to do at the level found")
    axes.set_xlabel(f"Time to the next inspection ({label(solution.context.units.time_name)})")
    plain_numbers(axes.xaxis)


DEGRADATION_REPORT = Report(
    DegradationSolution,
    blocks=view.blocks,
    document=view.document,
    sheet=view.sheet,
    draw=draw,
    recommendation=view.recommendation,
    brief_recommendation=view.brief_recommendation,
    fitted_words=view.fitted_words,
)
