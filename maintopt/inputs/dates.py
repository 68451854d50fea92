"""Dates as people write them: `2024-03-05`, `5/3/2024 14:30`, `05.03.24`, `5 Mar 2024`, `March 5th, 2024`.

A cell is read in each order of day, month and year. The cells of a column share one order, so they settle it together.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import islice

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, quoted
from maintopt.inputs.cells import StoredDate
from maintopt.inputs.expressions import DATE_ORDERS
from maintopt.inputs.table import AMBIGUOUS_DATE, Ambiguity, DataTable

EXCEL = "excel"  # the `date_format` of a spreadsheet's day numbers

_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
_EXCEL_DAY = re.compile(r"[1-9]\d{0,4}(?:[.,]\d+)?", re.ASCII)
_LEAST_USUAL_DAY = _EXCEL_EPOCH + 10_000  # in 1927; a column of smaller numbers holds ages
_LONGEST_DATE = 80
_MAX_WORDS = 12  # of a date before its tail
_CELLS_SAMPLED = 200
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
_SPACE, _HALF_DAY = re.compile(r"\s+"), re.compile(r"[ap]\.?m\b", re.IGNORECASE)
_PART = re.compile(r"[0-9]+|[^\W\d_]+")
_NUMERIC = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}", re.ASCII)
# These are numbers too, so they are dates only where a whole column is written so.
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)", re.ASCII)


def is_dated(table: DataTable, name: str, *, compact: bool = False) -> bool:
    """Whether a column is meant as dates, be they in the table's `date_format` or in a usual one."""
    if table.parts:
        return bool(table.by_file(name, lambda part: np.array(is_dated(part, name, compact=compact), float)).any())
    cells = table.columns[name].distinct
    if (form := table.date_format) is not None:
        sample, least = [cell for cell in cells[:_CELLS_SAMPLED] if cell], _LEAST_USUAL_DAY if form == EXCEL else 0
        if 2 * sum(_read_formatted(cell, form) > least for cell in sample) > len(sample):
            return True
    return holds_dates(cells, compact=compact)


def holds_dates(cells: Sequence[str], *, compact: bool) -> bool:
    """Whether a column is meant as dates. With `compact`, a column of nothing but 20240305 and the like is."""
    sample = [cell for cell in cells[:_CELLS_SAMPLED] if cell]
    if compact and sample and all(_COMPACT.fullmatch(cell) for cell in cells if cell):
        return True
    days = [_day_in(cell) for cell in sample]
    dated = [day for day in days if _NUMERIC.fullmatch(day) or not (day.isdigit() or np.isnan(_read_day(day)).all())]
    return 2 * len(dated) > len(sample)


def is_date(cell: str, date_format: str | None) -> bool:
    if date_format is not None and math.isfinite(_read_formatted(cell, date_format)):
        return True
    return not np.isnan(_read_day(_day_in(cell))).all()


def is_date_format(form: str) -> bool:
    """Whether it is `excel`; or `strptime` takes it, and it holds a year."""
    if form == EXCEL:
        return True
    day = datetime.datetime(2011, 11, 22, tzinfo=datetime.UTC)
    try:
        return bool(re.search("%[yYGcx]", form)) and datetime.datetime.strptime(day.strftime(form), form).year == 2011
    except (ValueError, re.error):
        return False


def read_dates(table: DataTable, name: str, order: str | None, *, blank: float | None = None) -> Floats:
    """The column by `parse_dates`. Its latest day counts towards today."""
    days = parse_dates(table, name, order, blank=blank)
    table.latest_days.append(float(days[~table.blanks(name)].max(initial=0)))
    return days


def parse_dates(table: DataTable, name: str, order: str | None, *, blank: float | None = None) -> Floats:
    """The column in days, counted as by `date.toordinal`. An empty cell is `blank` (which may be NaN), or a fault.

    Unless `order` or the table's `date_format` says, one order of day and month must suit every cell, and only one.
    """
    if table.parts:
        return table.by_file(name, lambda part: parse_dates(part, name, order, blank=blank))
    column, readings = table.columns[name], _readings(table, name)
    valid, allowed = np.isfinite(readings), table.blanks(name) & (blank is not None)

    def no_date(row: int) -> str:
        if not column[row]:
            return "the cell is empty. Write a date, such as 2024-03-05."
        if table.date_format is not None:
            return f"{quoted(column[row])} is not a date as `date_format` has them, {quoted(table.date_format)}."
        return (
            f"{quoted(column[row])} is not a date. Write it as year-month-day, such as 2024-03-05, or say how "
            'dates are written beside `file`, as in `date_format: "%d%m%y"`, or `date_format: excel` for day numbers.'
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
    return days if blank is None else np.where(allowed, blank, days)


def loose_dates(table: DataTable, name: str, order: str | None) -> Floats:
    """A column of one file in days, with NaN for each cell that is no date."""
    return _readings(table, name)[table.columns[name].codes, _order(table, name, order)]


def latest_date(table: DataTable, name: str, order: str | None) -> float:
    """The latest day in the column before `where`, but no later than its `max`; -inf if no cell is a date."""
    if table.parts:
        return max(latest_date(part, name, order) for part in table.parts.values())
    days = _readings(table.whole, name)[:, _order(table, name, order)]
    return min(float(days[np.isfinite(days)].max(initial=-math.inf)), table.ceilings.get(name, math.inf))


def first_days(years: Floats) -> Floats:
    """The number of each year's first day."""
    before = years - 1
    return 365 * before + before // 4 - before // 100 + before // 400 + 1


def years_of(days: Floats) -> Floats:
    """Days' numbers as years of the calendar, with the share of each year that has passed."""
    years = np.array([datetime.date.fromordinal(int(day)).year for day in days.tolist()], dtype=float)
    return years + (days - first_days(years)) / (first_days(years + 1) - first_days(years))


def _readings(table: DataTable, name: str) -> Floats:
    """For each distinct cell, its day in each of DATE_ORDERS."""
    if name not in table.date_readings:
        cells, form = table.columns[name].distinct, table.date_format
        if form is not None:
            readings = np.repeat([_read_formatted(cell, form) for cell in cells], 3).reshape(-1, 3)
        else:
            readings = _read_usual(cells)
        table.date_readings[name] = readings
    return table.date_readings[name]


def _order(table: DataTable, name: str, order: str | None) -> int:
    """The order of a column's dates: as stated; or as the rows in use show; or as those show that were left out."""
    if order:
        return DATE_ORDERS.index(order)
    first, *alternatives = _possible_orders(table, name)
    if not alternatives:
        return first
    overall = _possible_orders(table.whole, name)
    if len(overall) == 1 and overall[0] in (first, *alternatives):
        return overall[0]
    raise InputError([_ambiguity(table, name, [first, *alternatives])])


def _possible_orders(table: DataTable, name: str) -> list[int]:
    """The orders that suit every date and differ in what they give; or else the one that suits most."""
    readings = _readings(table, name)
    readings = readings[np.isfinite(readings).any(axis=1)]
    valid, sample = np.isfinite(readings), table.columns[name].distinct[:_CELLS_SAMPLED]
    # A two-digit year comes first only where dashes hint at it, or the scenario says so.
    considered = 3 if any(re.match(r"\d\d-\d\d-\d\d(?!\d)", cell) for cell in sample) else 2
    suiting = np.flatnonzero(valid[:, :considered].all(axis=0)).tolist()
    first, *others = suiting or [int(valid.sum(axis=0).argmax())]
    return [first, *(other for other in others if (readings[:, other] != readings[:, first]).any())]


def _ambiguity(table: DataTable, name: str, orders: list[int]) -> Ambiguity:
    """The fault of the first cell on which the first two of the possible orders disagree."""
    column, readings = table.columns[name], _readings(table, name)[:, orders[:2]]
    row = int(np.argmax((np.abs(readings[:, 0] - readings[:, 1]) > 0)[column.codes]))
    one, other = map(_spelt_out, readings[column.codes[row]])
    doubt = f"{quoted(column[row])} is ambiguous: it could be {one} or {other}"
    choices = tuple(DATE_ORDERS[order] for order in orders)
    remedies = " or ".join(f"`date_order: {choice}`" for choice in choices)
    message = (
        f"column {quoted(column.header)}: {doubt}, and no other cell settles it. "
        f"Add {remedies} to the scenario, or write dates as year-month-day."
    )
    return Ambiguity(table.place(row), message, AMBIGUOUS_DATE, "error", "date_order", doubt, choices)


def _read_usual(cells: Sequence[str]) -> Floats:
    """Each cell's day number in each of DATE_ORDERS; NaN where it is no date in that order."""
    # Time stamps all differ, but their days and their clocks repeat.
    days, clocks = cache(_read_day), cache(_read_clock)
    readings = np.empty((len(cells), 3))
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        part = cells[start : start + _CELLS_AT_ONCE]
        if (numbers := _read_iso(part)) is None:
            dates, times = [], []
            for date, time in map(_split_clock, part):
                dates.append(date)
                times.append(time)
            numbers = np.array(list(map(days, dates))) + np.array(list(map(clocks, times)))[:, None]
        readings[start : start + len(part)] = numbers
    return readings


def _read_iso(cells: Sequence[str]) -> Floats | None:
    """The commonest form, which numpy reads many times faster; None unless all cells have it."""
    if _ISO.fullmatch("\n".join(cells)):
        with suppress(ValueError):
            moments, day = np.array(cells, "datetime64[us]")[:, None], np.timedelta64(1, "D")
            whole = moments.astype("datetime64[D]")
            return (whole - np.datetime64(datetime.date.min)) / day + 1 + (moments - whole) / day
    return None


def _read_formatted(cell: str, form: str) -> float:
    """A cell's day number by the scenario's `date_format`, or NaN. Words after the date are passed over."""
    if form == EXCEL:
        return float(cell.replace(",", ".")) + _EXCEL_EPOCH if _EXCEL_DAY.fullmatch(cell) else _read_stored(cell)
    number = _read_exactly(cell, form)
    for space in islice(_SPACE.finditer(cell), _MAX_WORDS) if math.isnan(number) else ():
        if not math.isnan(number := _read_exactly(cell[: space.start()], form)):
            # Without its PM, an hour would be twelve too early.
            return math.nan if _HALF_DAY.match(cell, space.end()) and re.search("%[HIX]", form) else number
    return _read_stored(cell) if math.isnan(number) else number


def _read_exactly(text: str, form: str) -> float:
    if text.isdigit() and re.fullmatch(r"(%[dmyYHMSj])+", form):
        # A spreadsheet takes 0210 for a number, and drops its zero.
        width = len(form) + 2 * form.count("Y") + form.count("j")
        text = text.zfill(width) if len(text) + 1 == width else text
    return _day_number(text, form)


def _read_stored(cell: str) -> float:
    """A workbook's own dates come as year-month-day, however it shows them."""
    if not isinstance(cell, StoredDate):
        return math.nan
    day, clock = _split_clock(cell)
    return _read_day(day)[0] + _read_clock(clock)


def _spelt_out(number: float) -> str:
    day = datetime.date.fromordinal(max(int(number), 1))
    return f"{day.day} {_MONTH_NAMES[day.month - 1].split()[0].title()} {day.year}"


def _day_in(cell: str) -> str:
    """The day as written, without its clock; empty if other words follow the clock."""
    day, clock = _split_clock(cell)
    return _plain(day) if not clock or _CLOCK.fullmatch(clock) else ""


def _read_day(text: str) -> tuple[float, ...]:
    """A day's number in each of DATE_ORDERS; NaN where it is no date in that order."""
    text = _plain(text)
    parts = compact.groups() if (compact := _COMPACT.fullmatch(text)) else _PART.findall(text)
    shape = "".join("M" if part.isalpha() else "Y" if len(part) == 4 else "n" for part in parts)
    # Numbers alone need a date's punctuation: 2024.5 is no month.
    if shape not in _FORMATS or not ("M" in shape or compact or _NUMERIC.fullmatch(text)):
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
    months = [month for month, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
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
