"""A forecast of a programme."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import astuple, fields
from typing import Any

from maintopt.base.blocks import Block, Headline, Note, Paragraph
from maintopt.base.view import Sheet
from maintopt.forecast.result import Band
from maintopt.kinds.programme import period_view
from maintopt.kinds.programme.forecast.result import ProgrammeForecast
from maintopt.kinds.programme.period_view import period_name, rough
from maintopt.kinds.programme.periods import PeriodFigures
from maintopt.reports.wording import counted, money, percent

_QUANTITIES = ("cost", "failures", "availability", "spend", "risk", "poor", "backlog")


def blocks(forecast: ProgrammeForecast) -> Iterator[Block]:
    programme, periods, units = forecast.programme, forecast.periods, forecast.context.units
    rule = "the programme" if forecast.baseline is None else f'"{forecast.baseline}"'
    spend, last = sum(at.spend.mean for at in periods), periods[-1].poor
    headline = (
        f"Under {rule}, expect to spend {money(spend, units, 4)} over {counted(len(periods), 'period')}, and to bear "
        f"{rough(sum(at.risk.mean for at in periods))} of risk."
    )
    if programme.has_poor:
        headline += (
            f" After {period_name(programme, len(periods) - 1)}, {percent(last.mean)} is poor; nine times in ten at "
            f"most {percent(last.p90)}."
        )
    yield Headline(headline)
    yield from period_view.tables(programme, periods, units, with_prices=False)
    yield from period_view.target_blocks(programme, periods, forecast.target_met)
    found = forecast.objective
    yield Paragraph(
        f"As a check, the present value in these futures is {money(found.mean, units, 6)} with a standard error of "
        f"{rough(found.standard_error, 2)}; solving gives {rough(forecast.exact, 6)}."
    )
    yield Note(f"Simulated: {counted(forecast.runs, 'run')}, seed {forecast.seed}.")


def document(forecast: ProgrammeForecast) -> dict[str, Any]:
    names = ("baseline", "runs", "assets", "seed", "objective", "objective_unit", "exact", "total", "target_met")
    return {name: getattr(forecast, name) for name in (*names, "periods")}


def sheet(forecast: ProgrammeForecast) -> Sheet:
    quantities = [*_QUANTITIES, *(f"uses_{name}" for name in forecast.programme.resources)]
    bands = [f"{name}_{figure.name}" for name in quantities for figure in fields(Band)]
    return Sheet(["start", "end", *bands, "period", "budget", "max_spend", "target_met"], map(_row, forecast.periods))


def _row(at: PeriodFigures) -> list[float | None]:
    bands = [at.cost, at.failures, at.availability, at.spend, at.risk, at.poor, at.backlog]
    figures = [figure for band in (*bands, *(use.used for use in at.resources.values())) for figure in astuple(band)]
    return [at.start, at.end, *figures, at.period, at.budget, at.max_spend, at.target_met]
