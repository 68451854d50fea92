"""The policy and its values, cost against interval, and how the solve converged if it was traced."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.blocks import thinned
from maintopt.base.view import Report
from maintopt.mdp import view
from maintopt.mdp.decisions import has_intervals, interval_words
from maintopt.mdp.policy_rows import main_rows
from maintopt.mdp.solution import PolicySolution
from maintopt.reports.figures import COLOURS, label, log_scale
from maintopt.reports.views.convergence import draw_convergence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_NAMED = 24
_MAX_DRAWN = 4000


def draw(solution: PolicySolution, figure: Figure) -> None:
    by_interval = len(solution.process.intervals) > 1
    figure.set_size_inches(9, 8 if by_interval else 5.5)
    layout = ["PC", "VC"] if solution.traced else ["PP", "VV"]
    panels = figure.subplot_mosaic(";".join([*layout, "II", "II"] if by_interval else layout), width_ratios=[2, 1])
    count = solution.process.shown_count
    states = np.unique(np.linspace(0, count - 1, min(count, _MAX_DRAWN)).round().astype(int))
    _draw_policy(solution, states, panels["P"])
    _draw_values(solution, states, panels["V"])
    if solution.traced:
        draw_convergence(solution.trace, panels["C"])
    if by_interval:
        _draw_intervals(solution, panels["I"])


def _draw_policy(solution: PolicySolution, states: np.ndarray, axes: Axes) -> None:
    process, taken = solution.process, solution.taken
    rows = main_rows(taken)[states] if taken.shares is None else taken.rows[process.state_of[taken.rows] <= states[-1]]
    offered = list(dict.fromkeys(option.action for option in process.options if option.action))
    chosen = [process.option(row).action for row in rows]
    actions = offered if len(offered) <= 12 else list(dict.fromkeys(chosen))
    levels = {action: level for level, action in enumerate(actions)}
    heights = [levels[action] for action in chosen]
    colours = [COLOURS[height % len(COLOURS)] for height in heights]
    axes.scatter(process.state_of[rows], heights, c=colours, s=70 if len(states) <= _MAX_NAMED else 12, marker="s")
    if has_intervals(process):
        for row, height in thinned(list(zip(rows.tolist(), heights, strict=True)), 12):
            words, place = interval_words(process.option(row).interval, 3), (process.state_of[row], height)
            axes.annotate(words, place, xytext=(0, 7), textcoords="offset points", ha="center")
    ticks = thinned(range(len(actions)), 12)
    axes.set_yticks(ticks, [label(actions[tick], 18) for tick in ticks])
    axes.set(ylim=(-0.5, len(actions) - 0.5), xlim=(-0.5, states[-1] + 0.5), xticklabels=[])
    axes.set_xticks(thinned(states.tolist(), _MAX_NAMED if len(states) <= _MAX_NAMED else 6))
    title = "First decision" if process.criterion.horizon else "Policy"
    unit = label(solution.context.units.time_name)
    axes.set_title(f"{title}, and the time to the next inspection ({unit})" if has_intervals(process) else title)


def _draw_values(solution: PolicySolution, states: np.ndarray, axes: Axes) -> None:
    values, title, unit = solution.values, f"{solution.goal.capitalize()} from each state", solution.objective_unit
    if solution.relative_values is not None and not np.ptp(values):
        values, title = solution.relative_values, f"{solution.goal.capitalize()} relative to the first state"
        unit = solution.context.units.money
    few = len(states) <= _MAX_NAMED
    axes.plot(states, values[states], "o" if few else "-", color=COLOURS[0])
    ticks = thinned(states.tolist(), _MAX_NAMED if few else 6)
    axes.set_xticks(ticks, [label(solution.process.states[tick], 16) for tick in ticks], rotation=30, ha="right")
    axes.set(title=title, ylabel=label(unit), xlim=(-0.5, states[-1] + 0.5))


def _draw_intervals(solution: PolicySolution, axes: Axes) -> None:
    process, extra, chosen = solution.process, solution.comparison.extra, main_rows(solution.taken)
    finite = process.intervals[np.isfinite(process.intervals)]
    curves: dict[bytes, tuple[list[float], np.ndarray, float, list[str]]] = {}
    for state in thinned(range(process.shown_count), 4 * len(COLOURS)):
        best, rows = process.option(chosen[state]), range(*process.first_row[state : state + 2])
        own = [row for row in rows if (at := process.option(row)).action == best.action and at.interval != np.inf]
        lengths, heights = [process.option(row).interval or 0.0 for row in own], extra[own]
        # States that their action leaves alike have one curve.
        shape = np.round(heights / (heights.max() or 1), 6) + 0.0
        names = curves.setdefault(shape.tobytes(), (lengths, heights, best.interval or np.inf, []))[3]
        names.append(f"{label(process.states[state], 18)}: {label(best.action, 18)}")
    nearby = []
    shown = thinned([*curves.values()], len(COLOURS))
    for (lengths, heights, interval, names), colour in zip(shown, COLOURS, strict=False):
        text = "\n".join(thinned(names, 4)) + (", never inspect" if np.isinf(interval) else "")
        axes.plot(lengths, heights, color=colour, label=text)
        axes.plot(interval, 0, "o", color=colour, zorder=3)
        nearby.append(float(np.median(heights)))
    if finite[-1] > 50 * finite[0]:
        log_scale(axes.xaxis)
    if (top := 3 * float(np.median(nearby))) > 0:
        axes.set_ylim(-0.05 * top, min(top, axes.get_ylim()[1]))
    units = solution.context.units
    axes.set_title("Extra cost of choosing another interval once; dots mark the best")
    axes.set(xlabel=f"Time to the next inspection ({label(units.time_name)})", ylabel=label(units.money))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


POLICY_REPORT = Report(
    PolicySolution,
    blocks=view.blocks,
    document=view.document,
    sheet=view.sheet,
    draw=draw,
    recommendation=view.recommendation,
    brief_recommendation=view.brief_recommendation,
    fitted_words=view.fitted_words,
)
