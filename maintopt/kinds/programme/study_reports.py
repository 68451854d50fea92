"""A programme's forecast, front and fits, as tables and plots."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from dataclasses import astuple, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.base.results import Fit
from maintopt.forecast.simulator import Band
from maintopt.kinds.programme.paths import PeriodFigures
from maintopt.kinds.programme.report import (
    draw_band,
    draw_condition,
    draw_spend,
    period_name,
    rough,
    tables,
    target_blocks,
    titled,
    unit_words,
)
from maintopt.kinds.programme.solution import BudgetFront, BudgetPoint, FitsByType, ProgrammeForecast
from maintopt.records.report import LIFETIME_FIT_REPORT, RATE_FIT_REPORT
from maintopt.reports.figures import COLOURS, plain_numbers, render
from maintopt.reports.format import counted, money, number, percent
from maintopt.reports.presenting import Presentation
from maintopt.reports.tables import Block, Headline, Note, Paragraph, Report, Table, untyped_sheet, untyped_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# A forecast of a programme.


_QUANTITIES = ("cost", "failures", "availability", "spend", "risk", "poor", "backlog")


def forecast_blocks(forecast: ProgrammeForecast) -> Iterator[Block]:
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
    yield from tables(programme, periods, units, with_prices=False)
    yield from target_blocks(programme, periods, forecast.target_met)
    found = forecast.objective
    yield Paragraph(
        f"As a check, the present value in these futures is {money(found.mean, units, 6)} with a standard error of "
        f"{rough(found.standard_error, 2)}; solving gives {rough(forecast.exact, 6)}."
    )
    yield Note(f"Simulated: {counted(forecast.runs, 'run')}, seed {forecast.seed}.")


def forecast_document(forecast: ProgrammeForecast) -> dict[str, Any]:
    names = ("baseline", "runs", "assets", "seed", "objective", "objective_unit", "exact", "total", "target_met")
    return {name: getattr(forecast, name) for name in (*names, "periods")}


def forecast_sheet(forecast: ProgrammeForecast) -> Table:
    quantities = [*_QUANTITIES, *(f"uses_{name}" for name in forecast.programme.resources)]
    bands = [f"{name}_{figure.name}" for name in quantities for figure in fields(Band)]
    return untyped_sheet(
        ["start", "end", *bands, "period", "budget", "max_spend", "target_met"], map(_row, forecast.periods)
    )


def _row(at: PeriodFigures) -> list[float | None]:
    bands = [at.cost, at.failures, at.availability, at.spend, at.risk, at.poor, at.backlog]
    figures = [figure for band in (*bands, *(use.used for use in at.resources.values())) for figure in astuple(band)]
    return [at.start, at.end, *figures, at.period, at.budget, at.max_spend, at.target_met]


# Spend, risk, backlog and condition by period, with their bands.


def draw_forecast(forecast: ProgrammeForecast, figure: Figure) -> None:
    periods, units, name = forecast.periods, forecast.context.units, forecast.baseline or "the programme"
    figure.set_size_inches(10, 7)
    condition, spend, risk, backlog = figure.subplots(2, 2).ravel()
    labels = np.array([at.period for at in periods])
    if forecast.programme.has_poor:
        draw_condition(condition, forecast.programme, periods, name)
    else:
        draw_band(condition, labels, [at.failures for at in periods], "Failures", name)
    condition.legend()
    draw_spend(spend, periods, units)
    draw_band(risk, labels, [at.risk for at in periods], titled("Risk", units), name)
    draw_band(backlog, labels, [at.backlog for at in periods], titled("Backlog", units), name)
    for axes in (condition, risk, backlog):
        axes.set_ylim(bottom=0)


PROGRAMME_FORECAST_REPORT = Report(
    ProgrammeForecast, blocks=forecast_blocks, document=forecast_document, table=forecast_sheet, draw=draw_forecast
)


# What each level of budget buys.


def front_blocks(front: BudgetFront) -> Iterator[Block]:
    programme, units = front.programme, front.context.units
    last = period_name(programme, programme.periods - 1)
    yield Headline(_headline(front, last))
    rows = [
        [
            number(at.budget, 5) + " *" * (at.keeps_target is False),
            rough(at.objective, 5),
            percent(at.gap, 2),
            rough(at.spend),
            rough(at.backlog),
            percent(at.poor),
        ]
        for at in front.points
    ]
    header, width = ["Budget", "Cost", "Gap", "Spend", "Backlog", "Poor"], 6 if programme.has_poor else 5
    caption = f"Cost is the present value of work and risk. Spend is a period's mean; the rest is as of {last}."
    title = f"What each budget buys ({unit_words(units, 'budget per period')})"
    yield untyped_table(title, header[:width], [row[:width] for row in rows], "r" * width, caption)
    if any(at.keeps_target is False for at in front.points):
        yield Note("* No programme was found that keeps the target at this budget, so this row is solved without it.")


def _headline(front: BudgetFront, last: str) -> str:
    points, units = front.points, front.context.units
    index = min(range(len(points)), key=lambda at: abs(points[at].budget - front.budget))
    here = points[index]
    text = f"At a budget of {money(here.budget, units, 8)}, work and risk cost {money(here.objective, units)}"
    text += f", and {percent(here.poor)} is poor after {last}." if front.programme.has_poor else "."
    for other in (*points[max(index - 1, 0) : index], *points[index + 1 : index + 2]):
        change = other.objective - here.objective
        is_same = abs(change) <= 2 * math.hypot(other.standard_error, here.standard_error) + 1e-9 * here.objective
        effect = "about the same" if is_same else f"{rough(abs(change), 3)} {'more' if change > 0 else 'less'}"
        text += f" At {number(other.budget)} they cost {effect}{', off the target' * (other.keeps_target is False)}."
    return text


def front_document(front: BudgetFront) -> dict[str, Any]:
    return {"budget": front.budget, "objective_unit": front.objective_unit, "front": front.points}


def front_sheet(front: BudgetFront) -> Table:
    return untyped_sheet([field.name for field in fields(BudgetPoint)], map(astuple, front.points))


# Outcome against budget.


def draw_front(front: BudgetFront, figure: Figure) -> None:
    programme, points, units = front.programme, front.points, front.context.units
    figure.set_size_inches(10, 4.5)
    left, right = figure.subplots(1, 2)
    budgets, last = [at.budget for at in points], period_name(programme, programme.periods - 1)
    left.plot(budgets, [at.objective for at in points], marker="o", label="the programme")
    left.plot(budgets, [at.lower_bound for at in points], linestyle="dashed", label="proven lower bound")
    left.set_title(titled("Present value of work and risk", units))
    if programme.has_poor:
        right.plot(budgets, [100 * at.poor for at in points], marker="o", label="the programme")
        right.set_title(f"Poor after {last} (% by size)")
    else:
        right.plot(budgets, [at.backlog for at in points], marker="o", label="the programme")
        right.set_title(titled(f"Backlog in {last}", units))
    if programme.target:
        right.axhline(100 * programme.target.share, color="black", linestyle="dashed", label="target")
    right.set_ylim(bottom=0)
    for axes in (left, right):
        axes.axvline(front.budget, color=COLOURS[6], linestyle="dotted", label="this budget")
        axes.set_xlabel(titled("Budget per period", units))
        axes.locator_params(axis="x", nbins=4)
        axes.legend()
        plain_numbers(axes.xaxis, axes.yaxis)


PROGRAMME_FRONT_REPORT = Report(
    BudgetFront, blocks=front_blocks, document=front_document, table=front_sheet, draw=draw_front
)


# Each type's fit, as it would be shown alone.


def report_of(fit: Fit) -> Report[Any]:
    return LIFETIME_FIT_REPORT if isinstance(fit, LIFETIME_FIT_REPORT.result_type) else RATE_FIT_REPORT


def fits_blocks(fits: FitsByType) -> Iterator[Block]:
    yield Headline(f"{len(fits.types)} types were fitted to their records: {', '.join(fits.types)}.")
    for name, fit in fits.types.items():
        for block in report_of(fit).blocks(fit):
            yield Paragraph(f"{name}: {block.text}") if isinstance(block, Headline) else block


def fits_document(fits: FitsByType) -> dict[str, Any]:
    return {
        "estimates": fits.estimates,
        "log_likelihood": fits.log_likelihood,
        "aic": fits.aic,
        "counts": fits.counts,
        "types": [{"type": name, **report_of(fit).document(fit)} for name, fit in fits.types.items()],
    }


def fits_sheet(fits: FitsByType) -> Table:
    return untyped_sheet(
        ("name", "value", "low", "high"), ((at.name, at.value, at.low, at.high) for at in fits.estimates)
    )


# Each type's fit, one above the other.


_MAX_TYPES_DRAWN = 6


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


PROGRAMME_FITS_REPORT = Report(FitsByType, blocks=fits_blocks, document=fits_document, table=fits_sheet, draw=draw_fits)
