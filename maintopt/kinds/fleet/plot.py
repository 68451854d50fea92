"""Which assets get which plan, by their age and the cost of their failure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.view import Report
from maintopt.kinds.fleet import view
from maintopt.kinds.fleet.solution import FleetSolution
from maintopt.reports.figures import label, plain_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_DRAWN = 3000


def draw(solution: FleetSolution, figure: Figure) -> None:
    fleet, axes, units = solution.fleet, figure.subplots(), solution.context.units
    step = -(-len(fleet.ids) // _MAX_DRAWN)
    drawn = np.arange(0, len(fleet.ids), step)
    for plan in fleet.by_price:
        if count := solution.chosen.counts[fleet.plans[plan]]:
            assets = drawn[solution.assignment[drawn] == plan]
            axes.scatter(
                fleet.ages[assets], fleet.failure_cost[assets], s=14, label=f"{label(fleet.plans[plan])}: {count:,}"
            )
    axes.set_title("The plan of each asset" + (f"; one asset in {step:,} is drawn" if step > 1 else ""))
    axes.set(xlabel=f"Age ({label(units.time_name)})", ylabel=f"Cost of a failure {label(units.money)}".strip())
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    plain_numbers(axes.yaxis)


FLEET_REPORT = Report(
    FleetSolution,
    blocks=view.blocks,
    document=view.document,
    sheet=view.sheet,
    draw=draw,
    recommendation=view.recommendation,
)
