"""Numbers and names as a person reads them. CSV and JSON keep full precision instead."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from maintopt.base.results import Units
from maintopt.inputs.expressions import DAYS_IN_A_YEAR, HOURS_IN

_NATURAL = (("year", 2), ("month", 1), ("day", 1), ("hour", 1), ("minute", 1))  # each from so many of it
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Of the numbers in an aligned column.
_DIGITS = 4  # of the largest
_MIN_DIGITS = 3  # of any
_MAX_DIGITS = 6


class Numeral(str):
    """A number as text. It keeps its value, so that a column can be aligned and a workbook gets a real number."""

    value: float

    def __new__(cls, text: str, value: float = 0.0) -> Numeral:
        figure = super().__new__(cls, text)
        figure.value = float(value)
        return figure

    @property
    def is_share(self) -> bool:
        return self.endswith("%")

    @property
    def decimals(self) -> int:
        return len(self.rstrip("%").partition(".")[2])


def number(value: float | None, digits: int = 6) -> str:
    """To so many significant digits, but never rounding away whole units: 20,257, 0.43379, 1.2e-07."""
    if value is None or not math.isfinite(value):
        return "-"
    if value == 0:
        return Numeral("0", 0)
    if not 1e-5 <= abs(value) < 1e15:
        return Numeral(f"{value:.{min(digits, 4)}g}", value)
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return Numeral(text.rstrip("0").rstrip(".") if "." in text else text, value)


def percent(share: float | None, decimals: int = 1) -> str:
    """A share of 1, with more decimals where rounding would claim all or nothing."""
    if share is None:
        return "-"
    nearest = min(abs(share), abs(1 - share))
    if nearest > 1e-10:
        decimals = max(decimals, math.ceil(-math.log10(100 * nearest)))
    return Numeral(f"{round(100 * share, decimals) + 0.0:,.{decimals}f}%", share)


def duration(value: float, units: Units, digits: int = 4) -> str:
    """`12,200 hours`, `8.5 months`, `300 km`, or `never` for infinity. A share of a unit is given in a smaller one."""
    if math.isinf(value):
        return "never"
    if units.time in HOURS_IN and 0 < value < 1:
        return _in_natural_unit(value * HOURS_IN[units.time], min(digits, 3))
    return _counted_time(number(value, digits), units.time_name, units.time in HOURS_IN or not units.time)


def span(value: float, units: Units, digits: int = 4) -> str:
    """As `duration`, with a long count also in a unit that can be pictured: `12,200 hours (17 months)`."""
    own = duration(value, units, digits)
    if units.time in HOURS_IN and 100 <= value < math.inf and units.time != "year":
        return f"{own} ({_in_natural_unit(value * HOURS_IN[units.time], 2)}{' of running' * units.is_running})"
    return own


def _in_natural_unit(hours: float, digits: int) -> str:
    unit = next((unit for unit, least in _NATURAL if hours >= least * HOURS_IN[unit] * (1 - 1e-9)), "second")
    length = hours / HOURS_IN[unit]
    return _counted_time(number(length, 2 if length < 10 else digits), unit, True)


def _counted_time(text: str, unit: str, has_plural: bool) -> str:
    return f"{text} {unit}s" if has_plural and text != "1" else f"{text} {unit}"


def per_year(rate: float, units: Units) -> float | None:
    """At the mean usage, if there is one. None where the time unit cannot be put on the calendar."""
    if units.usage is not None:
        return rate * units.usage * DAYS_IN_A_YEAR
    return rate * HOURS_IN["year"] / HOURS_IN[units.time] if units.time in HOURS_IN else None


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def rounded_up(bound: float) -> float:
    """To two digits, so that it is still a bound."""
    step = 10.0 ** (math.floor(math.log10(bound)) - 1) if bound > 0 else 1.0
    return math.ceil(bound / step - 1e-9) * step


def rounded_down(value: float, digits: int = 4) -> str:
    """A figure that rounding must not raise: a floor that is proved, or a use that is within its limit."""
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits) if value > 0 else 1.0
    return number(math.floor(value / step + 1e-6) * step)


def in_money(value: float, units: Units, digits: int = 6) -> str:
    return f"{number(value, digits)} {units.money}".strip()


def money(value: float, units: Units, digits: int = 4) -> str:
    """As `in_money`, but whole units are rounded away too."""
    return in_money(significant(value, digits), units, digits)


def in_brackets(part: float, whole: float, decimals: int = 1) -> str:
    """A share to follow an amount, such as ` (12.5%)`; nothing if the whole is 0."""
    return f" ({percent(part / abs(whole), decimals)})" if whole else ""


def abridged(words: Sequence[str], most: int, separator: str = ", ") -> str:
    return separator.join([*words[:most], "..."] if len(words) > most else words)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot steer the terminal or break a picture's XML."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], text)


def aligned(cells: Sequence[str]) -> list[str]:
    """The numbers of a column, with the same decimals and no more digits than a decision needs."""
    figures = [cell for cell in cells if isinstance(cell, Numeral) and "e" not in cell]
    if not figures or len({figure.is_share for figure in figures}) > 1:
        return list(cells)
    decimals = max(figure.decimals for figure in figures) if figures[0].is_share else _shared_decimals(figures)
    return [_with_decimals(cell, decimals) if isinstance(cell, Numeral) and "e" not in cell else cell for cell in cells]


def _shared_decimals(figures: Sequence[Numeral]) -> int:
    if not (sizes := [math.floor(math.log10(abs(figure.value))) for figure in figures if figure.value]):
        return 0
    most = max(figure.decimals for figure in figures)
    wanted = min(max(_DIGITS - 1 - max(sizes), _MIN_DIGITS - 1 - min(sizes)), _MAX_DIGITS - 1 - max(sizes))
    decimals = min(max(wanted, 0), most)
    # Numbers that differed stay apart.
    most = min(most, _MAX_DIGITS - max(sizes))
    while decimals < most and len({round(figure.value, decimals) for figure in figures}) < len(set(figures)):
        decimals += 1
    return decimals


def _with_decimals(figure: Numeral, decimals: int) -> Numeral:
    shown = 100 * figure.value if figure.is_share else figure.value
    if not figure.is_share and 0 < abs(shown) < 10.0**-decimals and figure.decimals > decimals:
        return figure  # far smaller than its neighbours, and it would show as nothing
    text = f"{round(shown, decimals) + 0.0:,.{decimals}f}"
    return Numeral(f"{text}%" if figure.is_share else text, figure.value)
