"""The tables by period, and the wording, that a programme's answers share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

from maintopt.base.blocks import Block, Paragraph, Table, omitted, thinned
from maintopt.base.context import Units
from maintopt.errors import listing
from maintopt.forecast.result import Band
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.periods import PeriodFigures
from maintopt.reports.wording import number, percent, significant

_MAX_PERIODS_SHOWN = 24
_MILLIONS_FROM = 1e7
_FIRST_LABEL = 1000  # a period called 2027 needs no word before it


def rough(value: float, digits: int = 4) -> str:
    """A simulated figure, without the digits that are noise."""
    return number(significant(value, digits), digits)


def unit_words(units: Units, words: str) -> str:
    return f"{units.money}, {words}" if units.money else words


def period_name(programme: Programme, period: int) -> str:
    label = programme.first_period + period
    return str(label) if programme.first_period >= _FIRST_LABEL else f"period {label}"


def unused_note(programme: Programme) -> tuple[str, ...]:
    if not programme.other_columns:
        return ()
    return (f"Also in the CSV, and of no effect on the plan: {listing(programme.other_columns)}.",)


def rounded_down(value: float, digits: int = 4) -> str:
    """For a floor that is proved, or a use that must not seem to pass its limit."""
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits) if value > 0 else 1.0
    return number(math.floor(value / step + 1e-6) * step)


def tables(
    programme: Programme, periods: Sequence[PeriodFigures], units: Units, *, with_prices: bool
) -> Iterator[Table]:
    shown = thinned(periods, _MAX_PERIODS_SHOWN)
    cut = omitted(len(shown), len(periods), "periods")
    scale, unit = _scale(max(at.budget for at in shown), units)
    rows = [
        [str(at.period), number(at.budget / scale, 8), *_cells(at.spend, rounded_down, scale), f"{at.price:,.3f}"]
        for at in shown
    ]
    header, width = ["Period", "Budget", "Spend", "10% to 90%", "1 more saves"], 5 if with_prices else 4
    caption = "1 more saves: what one more unit of that budget saves, net, in present value." if with_prices else ""
    rows = [row[:width] for row in rows]
    yield Table(f"Spend ({unit})", header[:width], rows, "r" * width, f"{caption} {cut}".strip())
    scale, unit = _scale(max(max(at.risk.p90, at.backlog.p90) for at in shown), units)
    rows = [[str(at.period), *_cells(at.risk, rough, scale), *_cells(at.backlog, rough, scale)] for at in shown]
    header = ["Period", "Risk", "10% to 90%", "Backlog", "10% to 90%"]
    caption = "Backlog: the work that would be done with no budget, and is not."
    yield Table(f"Risk and backlog ({unit})", header, rows, "rrrrr", caption)
    if programme.has_poor:
        rows = [
            [str(at.period), percent(at.poor.mean), f"{percent(at.poor.p10)} to {percent(at.poor.p90)}", _met(at)]
            for at in shown
        ]
        header, width = ["Period", "Poor", "10% to 90%", "Target met in"], 4 if programme.target else 3
        yield Table(
            "Poor at the end of the period, by size", header[:width], [row[:width] for row in rows], "r" * width
        )
    for name in programme.resources:
        uses = [(at.period, at.resources[name]) for at in shown]
        rows = [
            [str(label), number(use.limit), *_cells(use.used, rounded_down), number(use.price, 3)]
            for label, use in uses
        ]
        header, width = ["Period", "Limit", "Used", "10% to 90%", "1 more saves"], 5 if with_prices else 4
        yield Table(f"Resource: {name}", header[:width], [row[:width] for row in rows], "r" * width)


def target_blocks(programme: Programme, periods: Sequence[PeriodFigures], met: float | None) -> Iterator[Block]:
    if programme.target is None or met is None or not (held := periods[programme.target.start :]):
        return
    worst = max(held, key=lambda at: at.poor.mean)
    yield Paragraph(
        f"The target is {percent(programme.target.share)} poor on average, from "
        f"{period_name(programme, programme.target.start)}. The mean is highest in "
        f"{period_name(programme, worst.period - programme.first_period)}, at {percent(worst.poor.mean, 2)}. "
        f"{met:.0%} of the futures stay within the target in every period."
    )


def _scale(largest: float, units: Units) -> tuple[float, str]:
    """Large amounts are in millions, so that a table fits the terminal."""
    if largest < _MILLIONS_FROM:
        return 1.0, unit_words(units, "undiscounted")
    return 1e6, f"{f'million {units.money}' if units.money else 'millions'}, undiscounted"


def _cells(band: Band, shown: Callable[[float], str], scale: float = 1.0) -> tuple[str, str]:
    if band.p10 == band.p90 == band.mean:
        return number(band.mean / scale, 5 if scale > 1 else 6), ""
    mean, low, high = (shown(value / scale) for value in (band.mean, band.p10, band.p90))
    return mean, "" if low == high else f"{low} to {high}"


def _met(period: PeriodFigures) -> str:
    return "" if period.target_met is None else f"{period.target_met:.0%}"
