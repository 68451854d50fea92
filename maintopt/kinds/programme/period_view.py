"""The tables by period, and the wording, that a programme's answers share."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from maintopt.base.blocks import Block, Paragraph, Table, omitted, thinned
from maintopt.base.context import Units
from maintopt.errors import listing
from maintopt.forecast.result import Band
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.periods import PeriodFigures
from maintopt.reports.wording import number, percent

_MAX_PERIODS_SHOWN = 24
_FIRST_LABEL = 1000  # a period called 2027 needs no word before it


def money(value: float, units: Units, digits: int = 6) -> str:
    return f"{number(value, digits)} {units.money}".strip()


def unit_words(units: Units, words: str) -> str:
    return f"{units.money}, {words}" if units.money else words


def period_name(programme: Programme, period: int) -> str:
    label = programme.first_period + period
    return str(label) if programme.first_period >= _FIRST_LABEL else f"period {label}"


def unused_note(programme: Programme) -> tuple[str, ...]:
    if not programme.other_columns:
        return ()
    return (f"The columns {listing(programme.other_columns)} do not change the plan. They are carried into the CSV.",)


def rounded_down(value: float) -> str:
    """To four digits, for a figure that is claimed as a floor."""
    step = 10.0 ** (math.floor(math.log10(value)) - 3) if value > 0 else 1.0
    return number(math.floor(value / step + 1e-6) * step)


def tables(
    programme: Programme, periods: Sequence[PeriodFigures], units: Units, *, with_prices: bool
) -> Iterator[Table]:
    shown = thinned(periods, _MAX_PERIODS_SHOWN)
    cut = omitted(len(shown), len(periods), "periods")
    rows = [[str(at.period), number(at.budget), *_cells(at.spend), number(at.price, 3)] for at in shown]
    header, width = ["Period", "Budget", "Spend", "10% to 90%", "1 more saves"], 5 if with_prices else 4
    caption = "1 more saves: what one more unit of that budget saves, net, in present value." * with_prices
    title = f"Spend ({unit_words(units, 'undiscounted')})"
    yield Table(title, header[:width], [row[:width] for row in rows], "r" * width, f"{caption} {cut}".strip())
    rows = [[str(at.period), *_cells(at.risk), *_cells(at.backlog)] for at in shown]
    caption = "Backlog: the work that would be done with no budget, and is not."
    yield Table("Risk and backlog", ["Period", "Risk", "10% to 90%", "Backlog", "10% to 90%"], rows, "rrrrr", caption)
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
        rows = [[str(label), number(use.limit), *_cells(use.used), number(use.price, 3)] for label, use in uses]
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


def _cells(band: Band) -> tuple[str, str]:
    return number(band.mean, 4), f"{number(band.p10, 4)} to {number(band.p90, 4)}"


def _met(period: PeriodFigures) -> str:
    return "" if period.target_met is None else f"{period.target_met:.0%}"
