"""A forecast as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.base.results import Units
from maintopt.forecast.simulator import Band, Forecast, Period
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.format import counted, duration, number
from maintopt.reports.tables import (
    NUMBER,
    SHARE,
    Block,
    Column,
    Headline,
    Note,
    Paragraph,
    Quantity,
    Report,
    Table,
    measured_in,
    thinned,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MAX_PERIODS_SHOWN = 24
_MAX_PERIODS_COMPARED = 12
_NEGLIGIBLE = 1e-12
_MEANS = {
    "exact": "The means are exact; the percentiles are simulated",
    "conditional": "Simulated, with each mean from the events' chances along the runs",
    "sampled": "Simulated",
}


def blocks(forecast: Forecast) -> Iterator[Block]:
    forecast = _for_people(forecast)
    yield Headline(_headline(forecast))
    yield from _period_tables(forecast)
    if forecast.exact is not None and not math.isnan((simulated := forecast.objective).mean):
        is_off = abs(simulated.mean - forecast.exact) > max(5 * simulated.standard_error, 1e-3 * abs(forecast.exact))
        yield Paragraph(
            f"As a check, simulation puts the objective at {number(simulated.mean)} {forecast.objective_unit} with a "
            f"standard error of {number(simulated.standard_error, 2)}; the exact figure is {number(forecast.exact)}."
            + " They disagree, as they do where the runs miss a rare event that the exact figure has."
            * is_off
        )
    yield Note(f"{_MEANS[forecast.means]}: {counted(forecast.runs, 'run')}, seed {forecast.seed}.")


def _for_people(forecast: Forecast) -> Forecast:
    """With 0 for a mean such as 8e-42, of an event that no run drew."""

    def band(own: Band) -> Band:
        return Band(0, 0, 0, 0) if max(map(abs, astuple(own))) < _NEGLIGIBLE else own

    *periods, total = (
        replace(each, cost=band(each.cost), failures=band(each.failures))
        for each in (*forecast.periods, forecast.total)
    )
    return replace(forecast, periods=tuple(periods), total=total)


def _headline(forecast: Forecast) -> str:
    cost, units = forecast.periods[0].cost, shown_units(forecast)
    policy = forecast.policy if forecast.baseline is None else f'"{forecast.baseline}"'
    sign, noun, bound = (-1, "net income", "least") if cost.mean < 0 else (1, "cost", "most")
    subject = f"{noun} of {forecast.assets:,} assets" if forecast.assets > 1 else noun
    start = "today" if forecast.from_ == "today" else "the given start" if forecast.has_start else "new"
    span = duration(forecast.periods[0].end / (forecast.year or 1), units).removeprefix("1 ")
    span += f"{' of running' * bool(units.is_running and forecast.year)} from {start}"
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


def undiscounted(money: str) -> str:
    return f"{money}, undiscounted" if money else "undiscounted"


def _ends(forecast: Forecast, periods: Sequence[Period], *more: str) -> Column:
    ends = [period.end / (forecast.year or 1) for period in periods]
    return Column(None, f"Up to {shown_units(forecast).time}".strip(), NUMBER, [*ends, *more])


def _period_tables(forecast: Forecast) -> Iterator[Table]:
    shown = thinned(forecast.periods, _MAX_PERIODS_SHOWN)
    left_out, ends = len(forecast.periods) - len(shown), _ends(forecast, shown)
    if len(shown) > 1:
        shown, ends = [*shown, forecast.total], _ends(forecast, shown, "all")
    costs, unit = [period.cost for period in shown], undiscounted(forecast.context.units.money)
    caption = "Below 0 is net income." * any(min(band.mean, band.p10) < 0 for band in costs)
    columns = [ends, *_cost_columns(costs, measured_in(unit))]
    yield Table(columns, "Cost in each period", caption, unit, total=len(shown) + left_out)
    failures = list(_failure_columns([period.failures for period in shown]))
    availability = list(_availability_columns([period.availability for period in shown]))
    if failures or availability:
        title = "Failures and availability" if failures and availability else "Failures" if failures else "Availability"
        yield Table([ends, *failures, *availability], title)


def _cost_columns(bands: Sequence[Band], money: Quantity) -> Iterator[Column]:
    yield Column(None, "Mean", money, [band.mean for band in bands], 4)
    if any(errors := [band.standard_error for band in bands]):
        yield Column(None, "Standard error", money, errors, 2)
    yield Column(None, "Low (10%)", money, [band.p10 for band in bands], 4)
    yield Column(None, "Median", money, [band.p50 for band in bands], 4)
    yield Column(None, "High (90%)", money, [band.p90 for band in bands], 4)


def _failure_columns(bands: Sequence[Band]) -> Iterator[Column]:
    if any(band.mean for band in bands):
        yield _mean_column("Failures", bands, NUMBER, 3)
        if any(band.p90 for band in bands):
            yield percentile_column(bands, NUMBER, 3)


def _availability_columns(bands: Sequence[Band]) -> Iterator[Column]:
    if any(band.mean <= 1 - 1e-10 for band in bands):
        yield _mean_column("Available", bands, SHARE, 2)
        if any(band.p10 < 1 - 1e-10 for band in bands):
            yield percentile_column(bands, SHARE)


def _mean_column(heading: str, bands: Sequence[Band], quantity: Quantity, digits: int) -> Column:
    """The means, each with its standard error where it has one."""
    means = Column(None, heading, quantity, [band.mean for band in bands], digits)
    if not any(errors := [band.standard_error for band in bands]):
        return means
    scale = 100 if quantity == SHARE else 1
    words = [
        f"{mean} ± {number(scale * error, 1)}" if error else mean
        for mean, error in zip(means.worded(), errors, strict=True)
    ]
    return replace(means, values=words, parts=[means, Column(None, f"{heading}, standard error", quantity, errors, 2)])


def percentile_column(bands: Sequence[Band], quantity: Quantity, digits: int | None = None) -> Column:
    return Column(
        None, "10% to 90%", quantity, [band.p10 for band in bands], digits, highs=[band.p90 for band in bands]
    )


def document(forecast: Forecast) -> dict[str, Any]:
    names = ("baseline", "runs", "assets", "seed", "objective", "objective_unit", "exact", "means", "total", "periods")
    unchecked = {"objective": {"mean": None, "standard_error": None}} if math.isnan(forecast.objective.mean) else {}
    return {name: getattr(forecast, name) for name in names} | {"from": forecast.from_} | unchecked


def table(forecast: Forecast) -> Table:
    periods, units = forecast.periods, forecast.context.units
    bands = field_columns(periods, cost=measured_in(units.money), failures=NUMBER, availability=SHARE)
    figures = [*band_columns(bands, ["mean", "p10", "p50", "p90"]), *band_columns(bands, ["standard_error"])]
    return Table([*field_columns(periods, start=measured_in(units.time), end=measured_in(units.time)), *figures])


def field_columns(rows: Sequence[Any], **quantities: Quantity) -> list[Column]:
    """A column for files from each of these fields of the rows."""
    return [Column(name, None, quantity, [getattr(row, name) for row in rows]) for name, quantity in quantities.items()]


def band_columns(bands: Sequence[Column], figures: Sequence[str]) -> list[Column]:
    """Columns of bands as columns of numbers, such as `cost_mean`: one for each of these figures."""
    return [
        replace(column, name=f"{column.name}_{figure}", values=[getattr(band, figure) for band in column.cells()])
        for column in bands
        for figure in figures
    ]


def comparison_blocks(ours: Forecast, theirs: Forecast) -> Iterator[Block]:
    """The mean cost under the recommendation, beside that under today's practice."""
    ours, theirs = _for_people(ours), _for_people(theirs)
    pairs = [
        pair for pair in zip(ours.periods, theirs.periods, strict=False) if abs(pair[0].end / pair[1].end - 1) < 1e-9
    ]
    if not pairs:
        return
    recommended, today = np.transpose([(one.cost.mean, other.cost.mean) for one, other in pairs])
    money = measured_in(ours.context.units.money)
    columns = [
        _ends(ours, [one for one, _ in pairs]),
        Column(None, f'"{theirs.baseline}"', money, today, 4),
        Column(None, "Recommended", money, recommended, 4),
        Column(None, "Saving", money, today - recommended, 4),
    ]
    whole = Table(columns, "Mean cost in each period", unit=money.unit, remedy="maintopt simulate gives all")
    yield whole.take(thinned(range(len(pairs)), _MAX_PERIODS_COMPARED), "periods")


def draw_comparison(ours: Forecast, theirs: Forecast, figure: Figure) -> None:
    figure.set_size_inches(8, 3.4)
    axes, units, length = figure.subplots(), shown_units(ours), ours.year or 1
    for forecast, name, colour in ((theirs, theirs.baseline or "", COLOURS[1]), (ours, "recommended", COLOURS[0])):
        edges = [0, *(period.end / length for period in forecast.periods)]
        mean, low, _, high, _ = np.transpose([astuple(period.cost) for period in forecast.periods])
        axes.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.15)
        axes.stairs(mean, edges, baseline=None, color=colour, linewidth=2, label=label(name, 44))
    axes.set(
        title="Cost in each period: the mean, and from 10% to 90%",
        xlabel=label(units.time_name),
        ylabel=label(units.money),
    )
    plain_numbers(axes.yaxis)
    axes.legend()


def draw(forecast: Forecast, figure: Figure) -> None:
    units, total = shown_units(forecast), forecast.total
    titles = {"cost": with_unit("Cost per period", label(units.money))}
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


FORECAST_REPORT = Report(Forecast, blocks=blocks, document=document, table=table, draw=draw)
