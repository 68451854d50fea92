"""A programme's forecast and fits, as tables and plots."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Fit
from maintopt.forecast.report import band_columns, field_columns
from maintopt.kinds.programme.fits import FitsByType
from maintopt.kinds.programme.periods import period_name
from maintopt.kinds.programme.report import (
    draw_band,
    draw_condition,
    draw_spend,
    period_tables,
    rough,
    target_blocks,
    titled,
)
from maintopt.kinds.programme.solution import ProgrammeForecast
from maintopt.records.report import BREAK_FIT_REPORT, LIFETIME_FIT_REPORT, RATE_FIT_REPORT, fit_fields, fit_table
from maintopt.reports.figures import render
from maintopt.reports.format import counted, money, percent
from maintopt.reports.tables import (
    LABEL,
    NUMBER,
    SHARE,
    Block,
    Column,
    Headline,
    Note,
    Paragraph,
    Presentation,
    Report,
    Table,
    measured_in,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MAX_TYPES_DRAWN = 6


def forecast_blocks(forecast: ProgrammeForecast) -> Iterator[Block]:
    programme, periods, units = forecast.programme, forecast.periods, forecast.context.units
    rule = "the programme" if forecast.baseline is None else f'"{forecast.baseline}"'
    spend, last = sum(period.spend.mean for period in periods), periods[-1].poor
    headline = (
        f"Under {rule}, expect to spend {money(spend, units, 4)} over {counted(len(periods), 'period')}, and to bear "
        f"{rough(sum(period.risk.mean for period in periods))} of risk."
    )
    if programme.has_poor:
        headline += (
            f" After {period_name(programme, len(periods) - 1)}, {percent(last.mean)} is poor; nine times in ten at "
            f"most {percent(last.p90)}."
        )
    yield Headline(headline)
    yield from period_tables(programme, periods, units)
    yield from target_blocks(programme, periods, forecast.target_met, forecast.must_met)
    simulated = forecast.objective
    yield Paragraph(
        f"As a check, the present value in these futures is {money(simulated.mean, units, 6)} with a standard error of "
        f"{rough(simulated.standard_error, 2)}; solving gives {rough(forecast.exact or 0.0, 6)}."
    )
    yield Note(f"Simulated: {counted(forecast.runs, 'run')}, seed {forecast.seed}.")


def forecast_document(forecast: ProgrammeForecast) -> dict[str, Any]:
    names = ("baseline", "runs", "assets", "seed", "objective", "objective_unit", "exact", "total", "target_met")
    return {name: getattr(forecast, name) for name in (*names, "must_met", "periods")}


def forecast_table(forecast: ProgrammeForecast) -> Table:
    periods, units = forecast.periods, forecast.context.units
    time, amount = measured_in(units.time), measured_in(units.money)
    bands = field_columns(periods, cost=amount, failures=NUMBER, availability=SHARE)
    bands += field_columns(periods, spend=amount, risk=amount, poor=SHARE, backlog=amount)
    for name in forecast.programme.resources:
        bands.append(Column(f"uses_{name}", None, NUMBER, [period.resources[name].used for period in periods]))
    columns = [
        *field_columns(periods, start=time, end=time),
        *band_columns(bands, ["mean", "p10", "p50", "p90", "standard_error"]),
        *field_columns(periods, period=LABEL, budget=amount, max_spend=amount, target_met=SHARE),
    ]
    return Table(columns)


def draw_forecast(forecast: ProgrammeForecast, figure: Figure) -> None:
    periods, units, name = forecast.periods, forecast.context.units, forecast.baseline or "the programme"
    figure.set_size_inches(10, 7)
    condition, spend, risk, backlog = figure.subplots(2, 2).ravel()
    if forecast.programme.has_poor:
        draw_condition(condition, forecast.programme, periods, name)
    else:
        draw_band(condition, periods, "failures", "Failures", name)
    condition.legend()
    draw_spend(spend, periods, units)
    draw_band(risk, periods, "risk", titled("Risk", units), name)
    draw_band(backlog, periods, "backlog", titled("Backlog", units), name)
    for axes in (condition, risk, backlog):
        axes.set_ylim(bottom=0)


def report_of(fit: Fit) -> Report[Any]:
    reports: list[Report[Any]] = [LIFETIME_FIT_REPORT, RATE_FIT_REPORT, BREAK_FIT_REPORT]
    return next(report for report in reports if isinstance(fit, report.result_type))


def fits_blocks(fits: FitsByType) -> Iterator[Block]:
    """Each type's fit, as it would be shown alone."""
    yield Headline(f"{len(fits.types)} types were fitted to their records: {', '.join(fits.types)}.")
    for name, fit in fits.types.items():
        for block in report_of(fit).blocks(fit):
            yield Paragraph(f"{name}: {block.text}") if isinstance(block, Headline) else block


def fits_document(fits: FitsByType) -> dict[str, Any]:
    types = [{"type": name, **report_of(fit).document(fit)} for name, fit in fits.types.items()]
    return fit_fields(fits) | {"types": types}


def draw_fits(fits: FitsByType, figure: Figure) -> None:
    """A fit's plot lays out a whole figure, so each is drawn alone and set in as a picture."""
    from matplotlib.image import imread

    shown = list(fits.types.items())[:_MAX_TYPES_DRAWN]
    pictures = [render(Presentation(fit, report_of(fit)).draw, "png", name) for name, fit in shown]
    images = [imread(io.BytesIO(picture.content)) for picture in pictures]
    heights = [8 * image.shape[0] / image.shape[1] for image in images]
    figure.set_size_inches(8, sum(heights))
    for axes, image in zip(
        figure.subplots(len(images), squeeze=False, height_ratios=heights)[:, 0], images, strict=True
    ):
        axes.imshow(image)
        axes.set_axis_off()
    if len(shown) < len(fits.types):
        figure.supxlabel(f"The first {len(shown)} of {len(fits.types)} types")


PROGRAMME_FORECAST_REPORT = Report(ProgrammeForecast, forecast_blocks, forecast_document, forecast_table, draw_forecast)
PROGRAMME_FITS_REPORT = Report(FitsByType, fits_blocks, fits_document, fit_table, draw_fits)
