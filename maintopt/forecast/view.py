"""A forecast by period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import Any

from maintopt.base.blocks import Block, Headline, Note, Paragraph, Table, omitted, thinned
from maintopt.base.context import Units
from maintopt.base.view import Sheet
from maintopt.forecast.result import QUANTITIES, Band, Forecast, Period
from maintopt.reports.wording import counted, duration, number, percent


def blocks(forecast: Forecast) -> Iterator[Block]:
    first, units, length = forecast.periods[0], shown_units(forecast), forecast.year or 1
    policy = "the optimal policy" if forecast.baseline is None else f'"{forecast.baseline}"'
    earns = forecast.total.cost.mean < 0
    sign, money = -1 if earns else 1, f" {units.money}" * bool(units.money)
    subject = f"{forecast.assets:,} assets" if forecast.assets > 1 else "it"
    yield Headline(
        f"Under {policy}, expect {subject} to {'earn' if earns else 'cost'} {number(sign * first.cost.mean, 4)}{money} "
        f"in the first {duration(first.end / length, units).removeprefix('1 ')}. Nine times in ten it is at "
        f"{'least' if earns else 'most'} {number(sign * first.cost.p90, 4)}."
    )
    shown = thinned(forecast.periods, 24)
    labelled = [(number(period.end / length), period) for period in shown] + [("all", forecast.total)] * (
        len(shown) > 1
    )
    ending = f"Up to {units.time_name}" if units.time else "Up to"
    rows = [[name, *(number(value, 4) for value in astuple(period.cost))] for name, period in labelled]
    caption = omitted(len(shown), len(forecast.periods), "periods") or "Below 0 is net income." * earns
    title = f"Cost in each period ({f'{units.money}, ' * bool(units.money)}undiscounted)"
    yield Table(title, [ending, "Mean", "Low (10%)", "Median", "High (90%)"], rows, "rrrrr", caption)
    if forecast.total.failures.mean or forecast.total.availability.mean < 1:
        rows = [[name, *_failure_cells(period)] for name, period in labelled]
        yield Table(
            "Failures and availability", [ending, "Failures", "10% to 90%", "Available", "10% to 90%"], rows, "rrrrr"
        )
    found = forecast.objective
    yield Paragraph(
        f"As a check, the objective comes out at {number(found.mean)} {forecast.objective_unit} with a standard error "
        f"of {number(found.standard_error, 2)}; the exact figure is {number(forecast.exact)}."
    )
    yield Note(f"Simulated: {counted(forecast.runs, 'run')}, seed {forecast.seed}.")


def shown_units(forecast: Forecast) -> Units:
    return replace(forecast.context.units, time="year") if forecast.year else forecast.context.units


def _failure_cells(period: Period) -> list[str]:
    failures, up = period.failures, period.availability
    spread = f"{number(failures.p10, 3)} to {number(failures.p90, 3)}"
    return [number(failures.mean, 3), spread, percent(up.mean, 2), f"{percent(up.p10)} to {percent(up.p90)}"]


def document(forecast: Forecast) -> dict[str, Any]:
    names = ("baseline", "runs", "assets", "seed", "objective", "objective_unit", "exact", "total", "periods")
    return {name: getattr(forecast, name) for name in names}


def sheet(forecast: Forecast) -> Sheet:
    header = ["start", "end", *(f"{name}_{figure}" for name in QUANTITIES for figure in Band.__annotations__)]
    rows = (
        [at.start, at.end, *(x for name in QUANTITIES for x in astuple(getattr(at, name)))] for at in forecast.periods
    )
    return Sheet(header, rows)
