"""A forecast under the recommendation, beside that under today's practice."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from maintopt.base.blocks import Block, Table, omitted, thinned
from maintopt.forecast.result import Forecast
from maintopt.forecast.view import shown_units
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def comparison_blocks(ours: Forecast, theirs: Forecast) -> Iterator[Block]:
    units, length = shown_units(ours), ours.year or 1
    pairs = [
        pair for pair in zip(ours.periods, theirs.periods, strict=False) if abs(pair[0].end / pair[1].end - 1) < 1e-9
    ]
    rows = [
        [
            number(one.end / length),
            *(number(at, 4) for at in (other.cost.mean, one.cost.mean, other.cost.mean - one.cost.mean)),
        ]
        for one, other in thinned(pairs, 12)
    ]
    header = [f"Up to {units.time}".strip(), f'"{theirs.baseline}"', "Recommended", "Saving"]
    title = f"Mean cost in each period ({units.money})" if units.money else "Mean cost in each period"
    if rows:
        yield Table(
            title, header, rows, "rrrr", omitted(len(rows), len(pairs), "periods", "maintopt simulate gives all")
        )


def draw_comparison(ours: Forecast, theirs: Forecast, figure: Figure) -> None:
    figure.set_size_inches(8, 3.4)
    axes, units, length = figure.subplots(), shown_units(ours), ours.year or 1
    for forecast, name, colour in ((theirs, theirs.baseline or "", COLOURS[1]), (ours, "recommended", COLOURS[0])):
        edges, costs = [0, *(period.end / length for period in forecast.periods)], [at.cost for at in forecast.periods]
        axes.stairs(
            [at.p90 for at in costs], edges, baseline=[at.p10 for at in costs], fill=True, color=colour, alpha=0.15
        )
        axes.stairs([at.mean for at in costs], edges, baseline=None, color=colour, linewidth=2, label=label(name, 44))
    axes.set(
        title="Cost in each period: the mean, and from 10% to 90%",
        xlabel=label(units.time_name),
        ylabel=label(units.money),
    )
    plain_numbers(axes.yaxis)
    axes.legend()
