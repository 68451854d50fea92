"""The rule to follow, or the decisions that matter most; and under --trace, how the solve converged."""

from __future__ import annotations

from typing import TYPE_CHECKING

from maintopt.base.view import Report
from maintopt.kinds.system import view, words
from maintopt.kinds.system.solution import SystemSolution
from maintopt.reports.figures import COLOURS, label, whole_ticks
from maintopt.reports.views.convergence import draw_convergence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ZONES = (("keep", "0.85"), ("replace whenever you act", COLOURS[3]), ("act, even for one", COLOURS[1]))
_MAX_LEVELS_NAMED = 8


def draw(solution: SystemSolution, figure: Figure) -> None:
    if solution.traced:
        axes, convergence = figure.subplots(1, 2, width_ratios=[2, 1])
        draw_convergence(solution.trace, convergence)
    else:
        axes = figure.subplots()
    if solution.summary.is_simple:
        _draw_rule(solution, axes)
        figure.legend(loc="outside lower left", ncols=3)
    else:
        _draw_key_decisions(solution, axes)
    axes.invert_yaxis()
    axes.grid(False)


def _draw_rule(solution: SystemSolution, axes: Axes) -> None:
    system, edges = solution.system, []
    for row, (part, rule) in enumerate(zip(system.components, solution.summary.rules, strict=True)):
        alone = next((each.level for each in rule.triggers if each.at_least == 1 and not each.others), part.levels)
        edges.append([0, part.levels if rule.when_open is None else rule.when_open, alone, part.levels])
        cells = {
            level: [label(name, 14)] for level, name in enumerate(part.level_names) if part.levels <= _MAX_LEVELS_NAMED
        }
        for each in rule.triggers:
            if each.at_least > 1 or each.others:
                cells.setdefault(each.level, []).append(f"act at {each.at_least} of {part.count}")
            if each.others:
                worse = label(words.level_or_worse(part, each.others_level), 20)
                cells[each.level][-1] += f" with {each.others}\nmore {worse}"
        if rule.leave_failed:
            cells.setdefault(part.levels - 1, []).append(f"leave {rule.leave_failed}")
        for level, lines in cells.items():
            axes.text(level, row, "\n".join(lines), ha="center", va="center", fontsize="small")
    for zone, (name, colour) in enumerate(_ZONES):
        widths, lefts = [row[zone + 1] - row[zone] for row in edges], [row[zone] - 0.5 for row in edges]
        axes.barh(range(len(edges)), widths, left=lefts, height=0.6, color=colour, label=name)
    axes.set_yticks(range(len(edges)), [label(part.name, 20) for part in system.components])
    whole_ticks(axes.xaxis)
    shared = [label(f"Act also when, {words.shared_words(system, each)}", 70) for each in solution.summary.shared]
    axes.set(title="\n".join(["The rule to follow", *shared]), xlabel="Level (0 is new, the last is failed)")


def _draw_key_decisions(solution: SystemSolution, axes: Axes) -> None:
    system, found = solution.system, solution.key_decisions
    states = [label(words.state_words(system, at.levels), 55) for at in found]
    jobs = [label(words.job_words(system, at.levels, at.replace), 47) for at in found]
    names = [f"{state}\nreplace {job}" for state, job in zip(states, jobs, strict=True)]
    axes.barh(range(len(found)), [100 * at.share for at in found], height=0.6, color=COLOURS[1])
    axes.set_yticks(range(len(found)), names, fontsize="x-small")
    axes.set(title="No simple rule: the main decisions", xlabel="Share of the periods (%)")


SYSTEM_REPORT = Report(
    SystemSolution,
    blocks=view.blocks,
    document=view.document,
    sheet=view.sheet,
    draw=draw,
    recommendation=view.recommendation,
)
