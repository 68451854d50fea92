"""Cost against the replacement interval."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.view import Report
from maintopt.kinds.lifetime import view
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.kinds.lifetime.solver.costs import curve_of, quietly
from maintopt.reports.figures import COLOURS, label, log_scale
from maintopt.reports.wording import duration, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_RULES_MARKED = 6


def draw(solution: LifetimeSolution, figure: Figure) -> None:
    axes, units = figure.subplots(), solution.context.units
    intervals = _span(solution, axes)
    costs = np.abs(solution.objectives_at(intervals))
    axes.plot(intervals, costs, color=COLOURS[0])
    best = abs(solution.objective)
    if solution.interval is not None:
        text = f"best: {label(duration(solution.interval, units, 4))}, costing {number(best, 4)}"
        axes.plot(solution.interval, best, "o", color=COLOURS[0], markersize=8, label=text, zorder=4)
    low, high = solution.near_best.low, solution.near_best.high
    if low is not None and low < intervals[-1]:
        axes.axvspan(low, high or intervals[-1], color=COLOURS[2], alpha=0.13, lw=0, label="within 2% of the best")
    if solution.model.has_limits and not (allowed := quietly(curve_of(solution.model).allowed)(intervals)).all():
        whole_height = axes.get_xaxis_transform()
        axes.fill_between(
            intervals,
            0,
            1,
            where=~allowed,
            transform=whole_height,
            color="0.92",
            lw=0,
            zorder=0,
            label="breaks a limit",
        )
    marked = _mark_baselines(solution, axes)
    # The curve rises without limit at short intervals, so the view is set by the figures that matter.
    top = 1.3 * max(2 * best, float(np.nanmin(costs)), *(cost for cost in marked if cost < 30 * best))
    axes.set_ylim(0, top or 1)
    axes.set_xlim(intervals[0] if axes.get_xscale() == "log" else 0, intervals[-1])
    subject = "Age at planned replacement" if solution.strategy == "age" else "Time between planned replacements"
    axes.set_xlabel(f"{subject} ({label(units.time_name)})")
    what = "Cost" if solution.criterion == "average" else "Present value of costs"
    axes.set_ylabel(f"{what} ({label(solution.objective_unit)})")
    axes.legend(loc="best")


def _span(solution: LifetimeSolution, axes: Axes) -> Floats:
    """Intervals that take in the best one and the baselines; on a log scale, if those lie far apart."""
    model = solution.model
    centre = solution.interval or 1.5 * model.law.mean
    rules = [rule.interval for rule in model.baselines[:_MAX_RULES_MARKED] if np.isfinite(rule.interval)]
    shortest, longest = min([centre, *rules]), max([3 * centre, *(1.15 * interval for interval in rules)])
    if longest < 50 * shortest:
        return np.union1d(np.linspace(0, longest, 601)[1:], [centre, *rules])
    log_scale(axes.xaxis)
    return np.union1d(np.geomspace(shortest / 3, longest, 600), [centre, *rules])


def _mark_baselines(solution: LifetimeSolution, axes: Axes) -> list[float]:
    model = solution.model
    costs = {rule.name: abs(rule.objective) for rule in solution.baselines}
    rules = [*model.baselines[:_MAX_RULES_MARKED], *model.rules[len(model.baselines) :]]
    rules = [rule for rule in rules if rule.name in costs]
    for rule, colour in zip(rules, COLOURS[1:], strict=False):
        other = "" if model.under(rule) is model else f" ({rule.strategy})"
        text = f"{label(rule.name)}{other}: {number(costs[rule.name], 4)}"
        if np.isfinite(rule.interval):
            axes.plot(rule.interval, costs[rule.name], "D", color=colour, label=text, zorder=3)
        else:
            axes.axhline(costs[rule.name], color="0.4", linestyle="--", linewidth=1, label=text)
    return [costs[rule.name] for rule in rules]


LIFETIME_REPORT = Report(
    LifetimeSolution,
    blocks=view.blocks,
    document=view.document,
    sheet=view.sheet,
    draw=draw,
    brief_recommendation=view.brief_recommendation,
    fitted_words=view.fitted_words,
)
