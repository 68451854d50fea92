"""Dates as people write them: `2024-03-05`, `5/3/2024 14:30`, `05.03.24`, `5 Mar 2024`, `March 5th, 2024`."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, quoted
from maintopt.inputs.tables.cell_numbers import StoredDate
from maintopt.inputs.tables.cells import Table

DATE_ORDERS = ("day-first", "month-first", "year-first")

_LONGEST_DATE = 80
_CELLS_SAMPLED = 200
_CELLS_AT_ONCE = 1 << 14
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
_NUMERIC = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}", re.ASCII)
# These are numbers too, so they are dates only where a whole column is written so.
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)", re.ASCII)

Readings = tuple[float, float, float]
"""A day's number in each of DATE_ORDERS; NaN where it is no date in that order."""

_NO_DATE = (math.nan,) * 3


def holds_dates(cells: Sequence[str], *, compact: bool) -> bool:
    """Whether a column is meant as dates. With `compact`, a column of nothing but 20240305 and the like is."""
    sample = [cell for cell in cells[:_CELLS_SAMPLED] if cell]
    if compact and sample and all(_COMPACT.fullmatch(cell) for cell in cells if cell):
        return True
    days = [_split(cell)[0] for cell in sample]
    dated = [day for day in days if _NUMERIC.fullmatch(day) or not (day.isdigit() or np.isnan(_read_day(day)).all())]
    return 2 * len(dated) > len(sample)


def is_date(cell: str, date_format: str | None) -> bool:
    if date_format is not None and math.isfinite(_read_formatted(cell, date_format)):
        return True
    return not np.isnan(_read_day(_split(cell)[0])).all()


def first_days(years: Floats) -> Floats:
    """The number of each year's first day."""
    before = years - 1
    return 365 * before + before // 4 - before // 100 + before // 400 + 1


def is_dated(table: Table, name: str, *, compact: bool = False) -> bool:
    """Whether a column is meant as dates, be they in the table's `date_format` or in a usual one."""
    cells = table.columns[name].distinct
    if table.date_format is not None:
        sample = [cell for cell in cells[:_CELLS_SAMPLED] if cell]
        if 2 * sum(math.isfinite(_read_formatted(cell, table.date_format)) for cell in sample) > len(sample):
            return True
    return holds_dates(cells, compact=compact)


def read_dates(table: Table, name: str, order: str | None, *, blank: float | None = None) -> Floats:
    """The column in days, counted as by `date.toordinal`. An empty cell is `blank` (which may be NaN), or a fault.

    Unless `order` or the table's `date_format` says, one order of day and month must suit every cell, and only one.
    """
    column, readings = table.columns[name], _readings(table, name)
    valid, allowed = np.isfinite(readings), table.blanks(name) & (blank is not None)

    def no_date(row: int) -> str:
        if not column[row]:
            return "the cell is empty. Write a date, such as 2024-03-05."
        if table.date_format is not None:
            return f"{quoted(column[row])} is not a date as `date_format` has them, {quoted(table.date_format)}."
        return (
            f"{quoted(column[row])} is not a date. Write it as year-month-day, such as 2024-03-05, "
            'or say how dates are written beside `file`, as in `date_format: "%d%m%y"`.'
        )

    table.refuse(name, np.all(~valid, axis=1)[column.codes] & ~allowed, no_date)
    chosen = _order(table, name, order)
    reason = f"`date_order` says {order}" if order else f"other cells are {DATE_ORDERS[chosen]}"
    table.refuse(
        name,
        ~valid[column.codes, chosen] & ~allowed,
        lambda row: f"{reason}, and {quoted(column[row])} is no date in that order. Write all dates in one order.",
    )
    days = readings[column.codes, chosen]
    table.latest_days.append(float(days[~allowed].max(initial=0)))
    return days if blank is None else np.where(allowed, blank, days)


def latest_date(table: Table, name: str, order: str | None) -> float:
    """The latest day in the column before `where`, among the cells that are dates; -inf if none is."""
    days = _readings(table.whole, name)[:, _order(table, name, order)]
    return float(days[np.isfinite(days)].max(initial=-math.inf))


def _readings(table: Table, name: str) -> Floats:
    """For each distinct cell, its day in each of DATE_ORDERS."""
    if name not in table.date_readings:
        cells, form = table.columns[name].distinct, table.date_format
        if form is not None:
            readings = np.repeat([_read_formatted(cell, form) for cell in cells], 3).reshape(-1, 3)
        else:
            parts = (cells[start : start + _CELLS_AT_ONCE] for start in range(0, len(cells), _CELLS_AT_ONCE))
            days, clocks = cache(_read_day), cache(lambda clock: _split(f" 1 {clock}"))
            readings = np.concatenate([np.empty((0, 3)), *(_read_usual(part, days, clocks) for part in parts)])
        table.date_readings[name] = readings
    return table.date_readings[name]


def _read_usual(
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
        day, time = (stamp[1], time) if stamp and rest == "1" else _split(cell)
        numbers.append(days(day))
        times.append(time)
    return np.array(numbers) + np.array(times)[:, None]


def _order(table: Table, name: str, order: str | None) -> int:
    """As stated; or as the rows in use show; or as those show that were left out."""
    if order:
        return DATE_ORDERS.index(order)
    first, *rivals = _possible_orders(table, name)
    if rivals and table.whole is not table:
        overall = _possible_orders(table.whole, name)
        if len(overall) == 1 and overall[0] in (first, *rivals):
            return overall[0]
    if rivals:
        column, readings = table.columns[name], _readings(table, name)
        row = int(np.argmax((np.abs(readings[:, first] - readings[:, rivals[0]]) > 0)[column.codes]))
        one, other = (_spelt_out(readings[column.codes[row], order]) for order in (first, rivals[0]))
        remedies = " or ".join(f"`date_order: {DATE_ORDERS[order]}`" for order in (first, *rivals))
        raise InputError.at(
            table.place(row),
            f"column {quoted(column.header)}: {quoted(column[row])} is ambiguous: it could be {one} or {other}, and "
            f"no other cell settles it. Add {remedies} to the scenario, or write dates as year-month-day.",
        )
    return first


def _possible_orders(table: Table, name: str) -> list[int]:
    """The orders that suit every date and differ in what they give; or else the one that suits most."""
    readings = _readings(table, name)
    readings = readings[np.isfinite(readings).any(axis=1)]
    valid, sample = np.isfinite(readings), table.columns[name].distinct[:_CELLS_SAMPLED]
    # A two-digit year comes first only where dashes hint at it, or the scenario says so.
    considered = 3 if any(re.match(r"\d\d-\d\d-\d\d(?!\d)", cell) for cell in sample) else 2
    first, *rivals = np.flatnonzero(valid[:, :considered].all(axis=0)).tolist() or [int(valid.sum(axis=0).argmax())]
    return [first, *(rival for rival in rivals if (readings[:, rival] != readings[:, first]).any())]


def is_date_format(form: str) -> bool:
    """Whether `strptime` takes it, and it holds a year."""
    day = datetime.datetime(2011, 11, 22, tzinfo=datetime.UTC)
    try:
        return bool(re.search("%[yYGcx]", form)) and datetime.datetime.strptime(day.strftime(form), form).year == 2011
    except (ValueError, re.error):
        return False


def _read_formatted(cell: str, form: str) -> float:
    if cell.isdigit() and re.fullmatch(r"(%[dmyYHMSj])+", form):
        # A spreadsheet takes 0210 for a number, and drops its zero.
        cell = cell.zfill(width) if len(cell) + 1 == (width := _digits_in(form)) else cell
    try:
        moment = datetime.datetime.strptime(cell, form)
    except ValueError:
        # A workbook's own dates come as year-month-day, however it shows them.
        day, clock = _split(cell)
        return _read_day(day)[0] + clock if isinstance(cell, StoredDate) else math.nan
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    offset = moment.utcoffset()
    return moment.toordinal() + (seconds - (offset.total_seconds() if offset else 0)) / 86400


def _digits_in(form: str) -> int:
    return len(form) + 2 * form.count("Y") + form.count("j")


def _spelt_out(number: float) -> str:
    day = datetime.date.fromordinal(max(int(number), 1))
    return f"{day.day} {_MONTH_NAMES[day.month - 1].split()[0].title()} {day.year}"


def _split(cell: str) -> tuple[str, float]:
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


def _read_day(text: str) -> Readings:
    if compact := _COMPACT.fullmatch(text):
        return (_day_number(*compact.groups()),) * 3
    parts = _PART.findall(_FILLER.sub(" ", _WEEKDAY.sub("", text)))
    numbers = [part for part in parts if part[0] in "0123456789"]
    if len(parts) == len(numbers) + 1:
        return _with_month_name(parts, numbers)
    if not _NUMERIC.fullmatch(_WEEKDAY.sub("", text)):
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
