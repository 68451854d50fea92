"""A forecast as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.base.results import Units
from maintopt.forecast.simulator import QUANTITIES, Band, Forecast, Period
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.format import counted, duration, number, percent
from maintopt.reports.tables import (
    Block,
    Headline,
    Note,
    Paragraph,
    Report,
    Table,
    omitted,
    thinned,
    untyped_sheet,
    untyped_table,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# A forecast by period.


_MEANS = {
    "exact": "The means are exact; the percentiles are simulated",
    "conditional": "Simulated, with each mean from the events' chances along the runs",
    "sampled": "Simulated",
}


def blocks(forecast: Forecast) -> Iterator[Block]:
    yield Headline(_headline(forecast))
    shown = thinned(forecast.periods, 24)
    names = [number(period.end / (forecast.year or 1)) for period in shown]
    caption = omitted(len(shown), len(forecast.periods), "periods")
    if len(shown) > 1:
        shown, names = [*shown, forecast.total], [*names, "all"]
    units = shown_units(forecast)
    ending = {f"Up to {units.time_name}" if units.time else "Up to": names}
    if any(min(period.cost.mean, period.cost.p10) < 0 for period in shown):
        caption = f"Below 0 is net income. {caption}".strip()
    title = (
        f"Cost in each period ({units.money}, undiscounted)" if units.money else "Cost in each period (undiscounted)"
    )
    yield _table(title, ending | _cost_columns([period.cost for period in shown]), caption)
    failures, up = _failure_columns([at.failures for at in shown]), _up_columns([at.availability for at in shown])
    if failures or up:
        title = "Failures and availability" if failures and up else "Failures" if failures else "Availability"
        yield _table(title, ending | failures | up)
    if not math.isnan((found := forecast.objective).mean):
        is_off = abs(found.mean - forecast.exact) > max(5 * found.standard_error, 1e-3 * abs(forecast.exact))
        yield Paragraph(
            f"As a check, simulation puts the objective at {number(found.mean)} {forecast.objective_unit} with a "
            f"standard error of {number(found.standard_error, 2)}; the exact figure is {number(forecast.exact)}."
            + (
                " They disagree, as they do where the runs miss a rare event that the exact figure has."
                if is_off
                else ""
            )
        )
    yield Note(f"{_MEANS[forecast.means]}: {counted(forecast.runs, 'run')}, seed {forecast.seed}.")


def _headline(forecast: Forecast) -> str:
    cost, units = forecast.periods[0].cost, shown_units(forecast)
    policy = "the optimal policy" if forecast.baseline is None else f'"{forecast.baseline}"'
    sign, noun, bound = (-1, "net income", "least") if cost.mean < 0 else (1, "cost", "most")
    subject = f"{noun} of {forecast.assets:,} assets" if forecast.assets > 1 else noun
    span = duration(forecast.periods[0].end / (forecast.year or 1), units).removeprefix("1 ")
    amount = f"{number(sign * cost.mean, 4)} {units.money}".strip()
    tail = f"Nine times in ten it is at {bound} {number(sign * cost.p90, 4)}"
    if forecast.means != "exact" and forecast.seldom_drawn:
        return (
            f"Under {policy}, the runs put the mean {subject} in the first {span} at {amount}, but they seldom or "
            f"never drew a dear event, so the true mean may be far from that. {tail}."
        )
    if cost.standard_error:
        amount = f"about {amount} (standard error {number(cost.standard_error, 2)})"
    elif forecast.means != "exact":
        amount = f"about {amount} (all {forecast.runs:,} runs agree, but a rarer event would not show)"
    if cost.mean - cost.p90 > 0.01 * abs(cost.mean):
        tail += "; the mean is set by rare, dear events"
    return f"Under {policy}, the expected {subject} in the first {span} is {amount}. {tail}."


def shown_units(forecast: Forecast) -> Units:
    return replace(forecast.context.units, time="year") if forecast.year else forecast.context.units


def _table(title: str, columns: dict[str, list[str]], caption: str = "") -> Table:
    header = [name.strip() for name in columns]  # a trailing space tells two of one name apart
    return untyped_table(title, header, list(zip(*columns.values(), strict=True)), "r" * len(columns), caption)


def _cost_columns(bands: Sequence[Band]) -> dict[str, list[str]]:
    columns = {"Mean": [number(band.mean, 4) for band in bands]}
    if any(band.standard_error for band in bands):
        columns["Standard error"] = [number(band.standard_error, 2) for band in bands]
    return columns | {
        "Low (10%)": [number(band.p10, 4) for band in bands],
        "Median": [number(band.p50, 4) for band in bands],
        "High (90%)": [number(band.p90, 4) for band in bands],
    }


def _failure_columns(bands: Sequence[Band]) -> dict[str, list[str]]:
    if not any(band.mean for band in bands):
        return {}
    columns = {"Failures": [_with_error(number(at.mean, 3), at.standard_error) for at in bands]}
    if any(band.p90 for band in bands):
        columns["10% to 90%"] = [_spread(number(band.p10, 3), number(band.p90, 3)) for band in bands]
    return columns


def _up_columns(bands: Sequence[Band]) -> dict[str, list[str]]:
    if all(band.mean > 1 - 1e-10 for band in bands):
        return {}
    columns = {"Available": [_with_error(percent(at.mean, 2), 100 * at.standard_error) for at in bands]}
    spreads = [_spread(percent(band.p10), percent(band.p90)) for band in bands]
    return columns if set(spreads) == {percent(1)} else columns | {"10% to 90% ": spreads}


def _with_error(mean: str, standard_error: float) -> str:
    return f"{mean} ± {number(standard_error, 1)}" if standard_error else mean


def _spread(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def document(forecast: Forecast) -> dict[str, Any]:
    names = ("baseline", "runs", "assets", "seed", "objective", "objective_unit", "exact", "means", "total", "periods")
    unchecked = {"objective": {"mean": None, "standard_error": None}} if math.isnan(forecast.objective.mean) else {}
    return {name: getattr(forecast, name) for name in names} | unchecked


def sheet(forecast: Forecast) -> Table:
    header = ["start", "end", *(f"{name}_{figure}" for name in QUANTITIES for figure in ("mean", "p10", "p50", "p90"))]
    return untyped_sheet([*header, *(f"{name}_standard_error" for name in QUANTITIES)], map(_row, forecast.periods))


def _row(period: Period) -> list[float]:
    bands = period.cost, period.failures, period.availability
    figures = (figure for band in bands for figure in (band.mean, band.p10, band.p50, band.p90))
    return [period.start, period.end, *figures, *(band.standard_error for band in bands)]


# A forecast under the recommendation, beside that under today's practice.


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
        yield untyped_table(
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


# The bands of a forecast.


def draw(forecast: Forecast, figure: Figure) -> None:
    units, total = shown_units(forecast), forecast.total
    titles = {"cost": f"Cost per period ({label(units.money)})" if units.money else "Cost per period"}
    titles |= {"failures": "Failures per period"} if total.failures.mean else {}
    titles |= {"availability": "Availability (%)"} if total.availability.mean < 1 else {}
    figure.set_size_inches(8, 1.6 + 1.8 * len(titles))
    panels = figure.subplots(len(titles), 1, sharex=True, squeeze=False)[:, 0]
    edges = [0, *(period.end / (forecast.year or 1) for period in forecast.periods)]
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        bands = np.transpose([astuple(getattr(period, name)) for period in forecast.periods])
        mean, low, median, high, _ = bands * (100 if name == "availability" else 1)
        axes.use_sticky_edges = False
        axes.stairs(high, edges, baseline=low, fill=True, color=COLOURS[5], alpha=0.35, label="8 simulated runs in 10")
        axes.stairs(median, edges, baseline=None, color=COLOURS[0], linestyle="--", label="median")
        axes.stairs(mean, edges, baseline=None, color=COLOURS[1], linewidth=1.8, label="mean")
        if name != "availability":
            axes.update_datalim([(0, 0)])  # so that a slight change does not fill the panel
            axes.autoscale_view()
        axes.set(title=title, xlim=(0, edges[-1]))
        plain_numbers(axes.yaxis, axes.xaxis)
    panels[-1].set_xlabel(f"Time ({label(units.time_name)})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


FORECAST_REPORT = Report(Forecast, blocks=blocks, document=document, table=sheet, draw=draw)
