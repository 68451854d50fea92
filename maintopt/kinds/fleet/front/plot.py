"""The front with the choice marked, and the mix of plans along it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.view import Report
from maintopt.kinds.fleet.front import view
from maintopt.kinds.fleet.front.result import FleetFront
from maintopt.kinds.fleet.front.view import spread_points
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(result: FleetFront, figure: Figure) -> None:
    figure.set_size_inches(8, 6.5)
    curve, mix = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    for each, colour in zip([result, *result.compared.values()], (COLOURS[0], *COLOURS[2:]), strict=False):
        points = spread_points(each.frontier, 2000)
        style = "o" if len(points) < 60 else "-" if each.method in ("exact", "supported") else "."
        name = f"{each.method}: {len(each.frontier.costs):,} points, hypervolume {each.hypervolume:.4f}"
        curve.plot(each.frontier.costs[points], each.frontier.risks[points], style, color=colour, ms=3, label=name)
    cost, risk, money = result.chosen.maintenance_cost, result.chosen.failure_cost, result.context.units.money
    curve.plot(cost, risk, "*", color=COLOURS[1], markersize=14, label=f"chosen: {number(cost)} and {number(risk)}")
    unit = f" ({label(money)})" if money else ""
    curve.set_ylabel(f"Expected failure cost{unit}")
    curve.legend()

    fleet, points = result.fleet, spread_points(result.frontier, 60)
    counts = np.transpose([np.bincount(row, minlength=len(fleet.plans)) for row in result.frontier.assignments(points)])
    used = [plan for plan in fleet.by_price if counts[plan].any()]
    names = [label(fleet.plans[plan]) for plan in used]
    mix.stackplot(result.frontier.costs[points], 100 * counts[used] / len(fleet.ids), labels=names, alpha=0.8)
    mix.axvline(cost, color="0.1", linewidth=1, linestyle="--")
    mix.set(xlabel=f"Maintenance cost{unit}", ylabel="Share of assets (%)", ylim=(0, 100))
    figure.legend(*mix.get_legend_handles_labels(), loc="outside lower center", ncols=min(len(used), 5))
    plain_numbers(curve.yaxis, mix.xaxis)


FLEET_FRONT_REPORT = Report(
    FleetFront,
    blocks=view.blocks,
    document=view.document,
    sheet=view.sheet,
    draw=draw,
    attachments={"worklist": view.chosen_work_sheet, "plans": view.plans_sheet},
)
