"""Each component's levels for replacement, and how the solve converged."""

from __future__ import annotations

from typing import TYPE_CHECKING

from maintopt.kinds.system.solution import SystemSolution
from maintopt.reports.figures import COLOURS, label, whole_ticks
from maintopt.reports.views.convergence import draw_convergence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ZONES = (("keep", "0.85"), ("replace while the system is open", COLOURS[3]), ("replace, even alone", COLOURS[1]))


def draw(solution: SystemSolution, figure: Figure) -> None:
    axes, convergence = figure.subplots(1, 2, width_ratios=[2, 1])
    edges = [
        [0, *(size if level is None else level for level in (rule.when_open, rule.alone)), size]
        for rule, size in zip(solution.rules, solution.system.shape, strict=True)
    ]
    for zone, (name, colour) in enumerate(_ZONES):
        widths, lefts = [row[zone + 1] - row[zone] for row in edges], [row[zone] - 0.5 for row in edges]
        axes.barh(range(len(edges)), widths, left=lefts, height=0.6, color=colour, label=name)
    axes.set_yticks(range(len(edges)), [label(rule.component, 20) for rule in solution.rules])
    axes.invert_yaxis()
    axes.grid(False)
    whole_ticks(axes.xaxis)
    axes.set(title="Summary of the policy", xlabel="Level (0 is new, the last is failed)")
    figure.legend(loc="outside lower left", ncols=3)
    draw_convergence(solution.trace, convergence)
