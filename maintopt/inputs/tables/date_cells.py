"""Dates as people write them: `2024-03-05`, `5/3/2024 14:30`, `05.03.24`, `5 Mar 2024`, `March 5th, 2024`."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from maintopt.arrays import Floats
from maintopt.inputs.special_cells import StoredDate

_LONGEST_DATE = 80
_ORDINAL_1970 = datetime.date(1970, 1, 1).toordinal()
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068, and 69 is 1969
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
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?$",
    re.ASCII,
)
_ISO = re.compile(r"(?:(?:[12]\d{3}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)?(?:\n|\Z))*+", re.ASCII)
_STAMP = re.compile(r"([-/.\d]{6,10})[ T](\d\d?:.{2,30})", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b")
_PART = re.compile(r"[0-9]+|[^\W\d_]+")
NUMERIC = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}", re.ASCII)
# These are numbers too, so they are dates only where a whole column is written so.
COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)", re.ASCII)
Readings = tuple[float, float, float]
"""A day's number read day-first, month-first and year-first; NaN where it is no date in that order."""
_NO_DATE = (math.nan,) * 3


def read_usual(
    cells: Sequence[str], days: Callable[[str], Readings], clocks: Callable[[str], tuple[str, float]]
) -> Floats:
    """Time stamps all differ, but their days and their clocks repeat; and numpy reads the commonest form itself."""
    if _ISO.fullmatch("\n".join(cells)):
        with suppress(ValueError):
            moments = np.array(cells, "datetime64[us]")
            whole = moments.astype("datetime64[D]")
            found = whole.astype(float) + _ORDINAL_1970 + (moments - whole) / np.timedelta64(1, "D")
            return np.repeat(found, 3).reshape(-1, 3)
    numbers, times = [], []
    for cell in cells:
        stamp = _STAMP.fullmatch(cell)
        rest, time = clocks(stamp[2]) if stamp else ("", math.nan)
        day, time = (stamp[1], time) if stamp and rest == "1" else split_clock(cell)
        numbers.append(days(day))
        times.append(time)
    return np.array(numbers) + np.array(times)[:, None]


def read_formatted(cell: str, form: str) -> float:
    if cell.isdigit() and re.fullmatch(r"(%[dmyYHMSj])+", form):
        # A spreadsheet takes 0210 for a number, and drops its zero.
        cell = cell.zfill(width) if len(cell) + 1 == (width := _digits_in(form)) else cell
    try:
        moment = datetime.datetime.strptime(cell, form)
    except ValueError:
        # A workbook's own dates come as year-month-day, however it shows them.
        day, clock = split_clock(cell)
        return read_day(day)[0] + clock if isinstance(cell, StoredDate) else math.nan
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    offset = moment.utcoffset()
    return moment.toordinal() + (seconds - (offset.total_seconds() if offset else 0)) / 86400


def _digits_in(form: str) -> int:
    return len(form) + 2 * form.count("Y") + form.count("j")


def spelt_out(number: float) -> str:
    day = datetime.date.fromordinal(max(int(number), 1))
    return f"{day.day} {_MONTH_NAMES[day.month - 1].split()[0].title()} {day.year}"


def split_clock(cell: str) -> tuple[str, float]:
    """The day as written, and the time of day in days, in UTC if it has an offset; NaN if no clock shows it."""
    text = " ".join(cell.lower().split()) if len(cell) <= _LONGEST_DATE else ""
    if not (clock := _CLOCK.search(text)):
        return text, 0.0
    hours, minutes, seconds = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if hours > (12 if clock[4] else 24) or minutes > 59 or seconds >= 61:
        return text[: clock.start()], math.nan
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4] == "p")
    if clock[5]:
        hours, minutes = hours - int(clock[5]), minutes - int(clock[5][0] + (clock[6] or "0"))
    return text[: clock.start()], (3600 * hours + 60 * minutes + seconds) / 86400


def read_day(text: str) -> Readings:
    if compact := COMPACT.fullmatch(text):
        return (_day_number(*compact.groups()),) * 3
    parts = _PART.findall(_FILLER.sub(" ", _WEEKDAY.sub("", text)))
    numbers = [part for part in parts if part[0] in "0123456789"]
    if len(parts) == len(numbers) + 1:
        return _with_month_name(parts, numbers)
    if not NUMERIC.fullmatch(_WEEKDAY.sub("", text)):
        return _NO_DATE
    if len(parts) == 2:
        month, year = sorted(parts, key=len)
        return (_day_number(year, month, "1"),) * 3
    first, second, third = parts
    if len(first) == 4:
        return (_day_number(first, second, third),) * 3
    return _day_number(third, second, first), _day_number(third, first, second), _day_number(first, second, third)


def _with_month_name(parts: list[str], numbers: list[str]) -> Readings:
    (word,) = (part for part in parts if part not in numbers)
    months = [at for at, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    if len(word) < 3 or len(months) != 1 or not (len(numbers) == 2 or list(map(len, numbers)) == [4]):
        return _NO_DATE
    month, (first, last) = str(months[0]), [*numbers, "1"][:2]
    year_first, year_last = _day_number(first, month, last), _day_number(last, month, first)
    if len(first) == 4:
        return (year_first,) * 3
    return year_last, year_last, year_last if len(last) == 4 else year_first


def _day_number(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return math.nan
    century = 0 if len(year) == 4 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
    try:
        return float(datetime.date(century + int(year), int(month), int(day)).toordinal())
    except ValueError:
        return math.nan
