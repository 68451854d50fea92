"""Dates as people write them: `2024-03-05`, `5/3/2024 14:30`, `05.03.24`, `5 Mar 2024`, `March 5th, 2024`."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from maintopt.arrays import Floats
from maintopt.inputs.special_cells import StoredDate

_LONGEST_DATE = 80
_CELLS_AT_ONCE = 1 << 14
# A day's formats for each of DATE_ORDERS, by its shape: Y is four digits, n one or two, and M a month's name.
# Names are turned into numbers first, since `%b` knows one language, and the locale chooses it.
_FORMATS = {
    "nnY": ("%d %m %Y", "%m %d %Y", None),
    "nnn": ("%d %m %y", "%m %d %y", "%y %m %d"),
    "nMn": ("%d %m %y", "%d %m %y", "%y %m %d"),
    "nMY": ("%d %m %Y",) * 3,
    "MnY": ("%m %d %Y",) * 3,
    "Mnn": ("%m %d %y",) * 3,
    **dict.fromkeys(("Ynn", "YMn"), ("%Y %m %d",) * 3),
    **dict.fromkeys(("Yn", "YM"), ("%Y %m",) * 3),
    **dict.fromkeys(("nY", "MY"), ("%m %Y",) * 3),
}
_MONTH_NAMES = (
    "january januar janvier janeiro enero ene gennaio",
    "february februar février fevereiro febrero febbraio",
    "march märz mrz mär mars março marzo",
    "april avril abril aprile",
    "may mai maio mayo maggio",
    "june juni juin junho junio giugno",
    "july juli juillet julho julio luglio",
    "august août agosto",
    "september septembre setembro septiembre settembre",
    "october oktober octobre outubro octubre ottobre",
    "november novembre novembro noviembre",
    "december dezember décembre dezembro diciembre dicembre",
)
_BEFORE_CLOCK = re.compile(r"[\sTt](?=\d\d?:)")
_CLOCK = re.compile(
    r"(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*+(?:([ap])\.?m\.?)?\s*+(?:z|utc|gmt)?([+-]\d\d(?::?\d\d)?)?\s*",
    re.IGNORECASE,
)
_ISO = re.compile(r"(?:(?:[12]\d{3}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)?(?:\n|\Z))*+", re.ASCII)
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b|,?(?: at)?$")
_PART = re.compile(r"[0-9]+|[^\W\d_]+")
NUMERIC = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}", re.ASCII)
# These are numbers too, so they are dates only where a whole column is written so.
COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)", re.ASCII)


def read_usual(cells: Sequence[str]) -> Floats:
    """Each cell's day number in each of DATE_ORDERS; NaN where it is no date in that order."""
    # Time stamps all differ, but their days and their clocks repeat.
    days, clocks = cache(read_day), cache(_read_clock)
    readings = np.empty((len(cells), 3))
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        part = cells[start : start + _CELLS_AT_ONCE]
        if (found := _read_iso(part)) is None:
            dates, times = [], []
            for date, time in map(_split_clock, part):
                dates.append(date)
                times.append(time)
            found = np.array(list(map(days, dates))) + np.array(list(map(clocks, times)))[:, None]
        readings[start : start + len(part)] = found
    return readings


def _read_iso(cells: Sequence[str]) -> Floats | None:
    """The commonest form, which numpy reads many times faster; None unless all cells have it."""
    if _ISO.fullmatch("\n".join(cells)):
        with suppress(ValueError):
            moments, day = np.array(cells, "datetime64[us]")[:, None], np.timedelta64(1, "D")
            whole = moments.astype("datetime64[D]")
            return (whole - np.datetime64(datetime.date.min)) / day + 1 + (moments - whole) / day
    return None


def read_formatted(cell: str, form: str) -> float:
    """A cell's day number by the scenario's `date_format`, or NaN."""
    if cell.isdigit() and re.fullmatch(r"(%[dmyYHMSj])+", form):
        # A spreadsheet takes 0210 for a number, and drops its zero.
        cell = cell.zfill(width) if len(cell) + 1 == (width := _digits_in(form)) else cell
    number = _day_number(cell, form)
    # A workbook's own dates come as year-month-day, however it shows them.
    if math.isnan(number) and isinstance(cell, StoredDate):
        day, clock = _split_clock(cell)
        return read_day(day)[0] + _read_clock(clock)
    return number


def _digits_in(form: str) -> int:
    return len(form) + 2 * form.count("Y") + form.count("j")


def spelt_out(number: float) -> str:
    day = datetime.date.fromordinal(max(int(number), 1))
    return f"{day.day} {_MONTH_NAMES[day.month - 1].split()[0].title()} {day.year}"


def day_in(cell: str) -> str:
    """The day as written, without its clock; empty if other words follow the clock."""
    day, clock = _split_clock(cell)
    return _plain(day) if not clock or _CLOCK.fullmatch(clock) else ""


def read_day(text: str) -> tuple[float, ...]:
    """A day's number in each of DATE_ORDERS; NaN where it is no date in that order."""
    text = _plain(text)
    parts = compact.groups() if (compact := COMPACT.fullmatch(text)) else _PART.findall(text)
    shape = "".join("M" if part.isalpha() else "Y" if len(part) == 4 else "n" for part in parts)
    # Numbers alone need a date's punctuation: 2024.5 is no month.
    if shape not in _FORMATS or not ("M" in shape or compact or NUMERIC.fullmatch(text)):
        return (math.nan,) * 3
    digits = " ".join(_month_number(part) if part.isalpha() else part for part in parts)
    numbers = {form: _day_number(digits, form) for form in set(_FORMATS[shape]) if form}
    return tuple(numbers[form] if form else math.nan for form in _FORMATS[shape])


def _split_clock(cell: str) -> list[str]:
    """The day and the clock, which may be empty."""
    parts = _BEFORE_CLOCK.split(cell, 1)
    return parts if len(parts) == 2 else [cell, ""]


def _plain(day: str) -> str:
    return _FILLER.sub("", " ".join(day.lower().split())) if len(day) <= _LONGEST_DATE else ""


def _month_number(word: str) -> str:
    """The number of the one month whose name starts so, or else the word."""
    months = [at for at, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return str(months[0]) if len(word) >= 3 and len(months) == 1 else word


def _day_number(text: str, form: str) -> float:
    try:
        moment = datetime.datetime.strptime(text, form)
    except ValueError:
        return math.nan
    return moment.toordinal() + _in_days(moment.timetz())


def _read_clock(text: str) -> float:
    """The time of day in days: 0 if there is none, and NaN if no clock shows it."""
    if not (clock := _CLOCK.fullmatch(text)):
        return math.nan if text else 0.0
    hour, rest, half, offset = int(clock[1]), *clock.groups("")[1:]
    if hour > (12 if half else 24):
        return math.nan
    if half:  # `%p` depends on the locale
        hour = hour % 12 + 12 * (half in "pP")
    try:
        return hour // 24 + _in_days(datetime.time.fromisoformat(f"{hour % 24:02}{rest}{offset}"))
    except ValueError:
        return math.nan


def _in_days(time: datetime.time) -> float:
    """A time of day in days, in UTC if it has an offset."""
    seconds = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
    offset = time.utcoffset()
    return (seconds - (offset.total_seconds() if offset else 0)) / 86400
