"""Numbers and names as a person reads them. CSV and JSON keep full precision instead."""

import math
import re

from maintopt.base.context import Units

_CALENDAR = ("second", "minute", "hour", "day", "week", "month", "quarter", "year")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def number(value: float | None, digits: int = 6) -> str:
    """To so many significant digits, but never rounding away whole units: 20,257, 0.43379, 1.2e-07."""
    if value is None or not math.isfinite(value):
        return "-"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{min(digits, 4)}g}"
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float | None, decimals: int = 1) -> str:
    """A share of 1, with more decimals where rounding would claim all or nothing."""
    if share is None:
        return "-"
    nearest = min(abs(share), abs(1 - share))
    if nearest > 1e-10:
        decimals = max(decimals, math.ceil(-math.log10(100 * nearest)))
    return f"{round(100 * share, decimals) + 0.0:,.{decimals}f}%"


def duration(value: float, units: Units, digits: int = 6) -> str:
    """`12,200 hours`, `1 year`, `300 km`, or `never` for infinity."""
    if math.isinf(value):
        return "never"
    text = number(value, digits)
    plural = text != "1" and (units.time in _CALENDAR or not units.time)
    return f"{text} {units.time_name}{'s' * plural}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)
