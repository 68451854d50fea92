"""A programme's forecast, front and fits, as tables and plots."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Fit
from maintopt.forecast.report import band_columns, field_columns
from maintopt.kinds.programme.report import (
    draw_band,
    draw_condition,
    draw_spend,
    period_name,
    period_tables,
    rough,
    rough_column,
    target_blocks,
    titled,
)
from maintopt.kinds.programme.solution import BudgetFront, FitsByType, ProgrammeForecast
from maintopt.records.report import LIFETIME_FIT_REPORT, RATE_FIT_REPORT, fit_fields, fit_table
from maintopt.reports.figures import COLOURS, plain_numbers, render
from maintopt.reports.format import counted, money, number, percent
from maintopt.reports.tables import (
    FLAG,
    LABEL,
    NUMBER,
    SHARE,
    TEXT,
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
    yield from target_blocks(programme, periods, forecast.target_met)
    simulated = forecast.objective
    yield Paragraph(
        f"As a check, the present value in these futures is {money(simulated.mean, units, 6)} with a standard error of "
        f"{rough(simulated.standard_error, 2)}; solving gives {rough(forecast.exact or 0.0, 6)}."
    )
    yield Note(f"Simulated: {counted(forecast.runs, 'run')}, seed {forecast.seed}.")


def forecast_document(forecast: ProgrammeForecast) -> dict[str, Any]:
    names = ("baseline", "runs", "assets", "seed", "objective", "objective_unit", "exact", "total", "target_met")
    return {name: getattr(forecast, name) for name in (*names, "periods")}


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


def front_blocks(front: BudgetFront) -> Iterator[Block]:
    programme, points, amount = front.programme, front.points, measured_in(front.context.units.money)
    last = period_name(programme, programme.periods - 1)
    yield Headline(_headline(front, last))
    marks = ["*" * (point.keeps_target is False) for point in points]
    columns = [
        Column(None, "Budget per period", amount, [point.budget for point in points], 5),
        rough_column("Cost", amount, [point.objective for point in points], 5),
        Column(None, "Gap", SHARE, [point.gap for point in points], 2),
        rough_column("Spend", amount, [point.spend for point in points]),
        rough_column("Backlog", amount, [point.backlog for point in points]),
        Column(None, "Poor" if programme.has_poor else None, SHARE, [point.poor for point in points]),
        Column(None, "Note" if any(marks) else None, TEXT, marks),
    ]
    caption = f"Cost is the present value of work and risk. Spend is a period's mean; the rest is as of {last}."
    yield Table(columns, "What each budget buys", caption, amount.unit)
    if any(marks):
        yield Note("* No programme was found that keeps the target at this budget, so this row is solved without it.")


def _headline(front: BudgetFront, last: str) -> str:
    points, units = front.points, front.context.units
    index = min(range(len(points)), key=lambda row: abs(points[row].budget - front.budget))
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


def front_table(front: BudgetFront) -> Table:
    points, amount, value = front.points, measured_in(front.context.units.money), measured_in(front.objective_unit)
    costs = field_columns(points, budget=amount, objective=value, standard_error=value, lower_bound=value, gap=SHARE)
    outcomes = field_columns(points, spend=amount, risk=amount, poor=SHARE, backlog=amount, keeps_target=FLAG)
    return Table([*costs, *outcomes])


def draw_front(front: BudgetFront, figure: Figure) -> None:
    programme, points, units = front.programme, front.points, front.context.units
    figure.set_size_inches(10, 4.5)
    left, right = figure.subplots(1, 2)
    budgets, last = [point.budget for point in points], period_name(programme, programme.periods - 1)
    left.plot(budgets, [point.objective for point in points], marker="o", label="the programme")
    left.plot(budgets, [point.lower_bound for point in points], linestyle="dashed", label="proven lower bound")
    left.set_title(titled("Present value of work and risk", units))
    if programme.has_poor:
        right.plot(budgets, [100 * point.poor for point in points], marker="o", label="the programme")
        right.set_title(f"Poor after {last} (% by size)")
    else:
        right.plot(budgets, [point.backlog for point in points], marker="o", label="the programme")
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


def report_of(fit: Fit) -> Report[Any]:
    return LIFETIME_FIT_REPORT if isinstance(fit, LIFETIME_FIT_REPORT.result_type) else RATE_FIT_REPORT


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
PROGRAMME_FRONT_REPORT = Report(BudgetFront, front_blocks, front_document, front_table, draw_front)
PROGRAMME_FITS_REPORT = Report(FitsByType, fits_blocks, fits_document, fit_table, draw_fits)
