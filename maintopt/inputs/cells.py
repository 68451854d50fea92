"""What a cell holds: a number as people type it (`1,5`, `1 200,50 €`, `12%`, `(30)`), or what a workbook stores.

A cell is read twice, with a decimal point and with a decimal comma. Most cells have one reading, and so show which
mark their file uses. That settles the few, such as `1,200`, that have two.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from operator import attrgetter, contains

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import quoted

_DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2015\u2212\uff0d"
_MONEY = " \xa0$€£¥₹₩₽₺₪"
_NOTHING = frozenset(["", "n", "na", "n/a", "#n/a", "nan", "null"])
_INFINITE = frozenset(["inf", ".inf", "infinity", "infinite", "∞"])

_LONGEST_NUMBER = 400
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LOOK_ALIKES = _FULL_WIDTH | {0x2212: "-", 0x2013: "-", 0x2019: "'", 0xA0: " ", 0x2009: " ", 0x202F: " "}
_CURRENCY = re.compile(r"(?:R|US|A|C|NZ)?\$|[€£¥₹₩₽₺₪]")
_SIGNED = re.compile(r"\((?P<bracketed>.+)\)|(?P<trailing>.+)-|(?P<sign>[+-]?) ?(?P<plain>.+)")
_UNSIGNED = {
    mark: re.compile(
        rf"(?:[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*"  # in groups of three
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})(?:[{mark}]\d*)?"  # in Indian groups, 12,34,567
        rf"|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,4}})?",
        re.ASCII,
    )
    for mark, other in ((".", ","), (",", "."))
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_PLAIN = {mark: re.compile(rf"[0-9eE+\-{mark}\n]*") for mark in ".,"}
_THREE_DIGITS = re.compile(r"^[+-]?[1-9][0-9]{2}$", re.MULTILINE)
_TWO_WAYS = re.compile(r"\n([+-]?[1-9][0-9]{0,2}[.,][0-9]{3})(?![^\n])")


class StoredNumber(str):
    """A workbook cell that holds a number rather than text, as it is shown. Its value is never in doubt."""

    __slots__ = ("value",)
    value: float

    def __new__(cls, shown: str, value: float) -> StoredNumber:
        cell = super().__new__(cls, shown)
        cell.value = value
        return cell

    def __getnewargs__(self) -> tuple[str, float]:  # type: ignore[override]
        return str(self), self.value


class StoredDate(str):
    """A workbook cell that holds a date, as year-month-day."""

    __slots__ = ()


class UnsavedFormula(str):
    """A workbook cell whose formula has never been calculated."""

    __slots__ = ()


def is_dash(cell: str) -> bool:
    """A dash of any length, also with a currency sign, as accountants write 0."""
    bare = cell.strip(_MONEY)
    return bool(bare) and not bare.strip(_DASHES)


def is_nothing(cell: str) -> bool:
    """A blank, or what people write for one."""
    return cell.casefold() in _NOTHING or is_dash(cell)


def plain_number(text: str) -> float | None:
    """A number as a scenario has it, with a decimal point and nothing else."""
    return float(text) if re.fullmatch(r"[-+]?(\d{1,99}\.?\d*|\.\d+)([eE][-+]?\d\d?)?", text, re.ASCII) else None


def is_infinite(cell: str) -> bool:
    return cell.removeprefix("+").lower() in _INFINITE


@dataclass(frozen=True)
class Readings:
    """Each cell's value with a decimal point and with a decimal comma; NaN where it has none."""

    point: Floats
    comma: Floats

    @property
    def ambiguous(self) -> Mask:
        return np.isfinite(self.point) & np.isfinite(self.comma) & (self.point != self.comma)

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell cannot be read without."""
        by_point, by_comma = np.isfinite(self.point), np.isfinite(self.comma)
        only = {".": by_point & ~by_comma, ",": by_comma & ~by_point}
        return {mark for mark, cells in only.items() if cells.any()}

    def values(self, mark: str | None) -> Floats:
        """The numbers, with `mark` settling ambiguous cells. NaN for bad cells, and for unsettled ones."""
        values = np.where(np.isnan(self.point), self.comma, self.point)
        ambiguous = self.ambiguous
        values[ambiguous] = np.nan if mark is None else (self.point if mark == "." else self.comma)[ambiguous]
        return values + 0.0  # no negative zero


def read_cells(cells: Sequence[str]) -> Readings:
    if set(map(type, cells)) == {StoredNumber}:
        values = np.fromiter(map(attrgetter("value"), cells), float, len(cells))
        return Readings(values, values)
    return _read_plain(cells) or Readings(*np.array([_read_cell(cell) for cell in cells]).reshape(-1, 2).T)


def is_number(cell: str) -> bool:
    return not all(map(math.isnan, _read_cell(cell)))


def is_entry(cell: str) -> bool:
    """Whether a cell may be an entry of a matrix: a number, a dash for 0, or infinity."""
    return is_number(cell) or is_dash(cell) or is_infinite(cell)


def read_entries(batches: Iterable[list[str]], separator: str | None, *, amounts: bool) -> Floats:
    """The entries of a matrix, which share one decimal mark; NaN for a bad one. Only `amounts` may be infinite."""
    parts, infinite, may_be_thousands = [], [], False
    for cells in batches:
        odd = {cell for cell in cells if not cell[-1:].isdigit()}
        plain = {cell: "0" for cell in odd if is_dash(cell) or (amounts and is_infinite(cell))}
        parts.append(read_cells([plain.get(cell, cell) for cell in cells] if plain else cells))
        infinite.append(np.zeros(len(cells), bool))
        if unbounded := set(filter(is_infinite, plain)):
            infinite[-1][:] = [cell in unbounded for cell in cells]
        may_be_thousands = may_be_thousands or (amounts and suggests_thousands(cells))
    readings = Readings(np.concatenate([part.point for part in parts]), np.concatenate([part.comma for part in parts]))
    del parts
    values = readings.values(decimal_mark(readings.marks, readings, separator, may_be_thousands))
    values[np.concatenate(infinite)] = math.inf
    return values


def currencies(cells: Sequence[str]) -> list[str]:
    joined = "\n".join(cells)
    return [] if joined.isascii() and "$" not in joined else sorted(set(_CURRENCY.findall(joined)))


def suggests_thousands(cells: Sequence[str]) -> bool:
    """Whether 1.171 may well be a whole number here: money has no three decimals, and 379 beside it has none."""
    return bool(currencies(cells) or _THREE_DIGITS.search("\n".join(cells)))


def decimal_mark(shown: set[str], readings: Readings, separator: str | None, may_be_thousands: bool) -> str | None:
    """The one mark that cells have `shown`, or else the one usual with this separator; None if it would be a guess."""
    if shown or may_be_thousands:
        return next(iter(shown)) if len(shown) == 1 else None
    ambiguous = readings.ambiguous
    has_comma = np.abs(readings.comma[ambiguous]) < np.abs(readings.point[ambiguous])
    if separator != ";":
        return None if has_comma.any() else "."
    # Beside 950, the cell 1,200 looks like thousands: as a fraction it would have been saved as 1,2.
    thousands_like = (readings.point == readings.comma).any() and (readings.point[ambiguous] % 10 == 0).any()
    return "," if has_comma.all() and not thousands_like else None


def two_readings(cell: str) -> str:
    """A clause that gives both values of a cell such as 1,200; empty for a cell that has not two."""
    values = _read_cell(cell)
    if not all(map(math.isfinite, values)) or values[0] == values[1]:
        return ""
    small, large = sorted(values, key=abs)
    return f"{quoted(cell)} is ambiguous: it could be {small:g} or {large:g}"


def why_not_a_number(cell: str, if_ambiguous: str) -> str:
    """The cause and remedy for a cell that `Readings.values` left as NaN."""
    if not cell:
        return "the cell is empty. Fill in a number."
    if doubt := two_readings(cell):
        return f"{doubt}. {if_ambiguous}"
    if cell.startswith("="):
        return f"the formula {quoted(cell)} has no saved value. Open the file in a spreadsheet and save it again."
    return f"{quoted(cell)} is not a number. Write a finite number alone, without words or units."


def why_no_entry(cell: str) -> str:
    return why_not_a_number(cell, "Save the numbers without thousands marks, or with another count of decimals.")


def _read_plain(cells: Sequence[str]) -> Readings | None:
    """The quick way, for cells that hold only digits and one kind of mark."""
    joined = "\n".join(cells)
    mark = "," if "," in joined else "."
    if not _PLAIN[mark].fullmatch(joined) or StoredNumber in set(map(type, cells)):
        return None
    try:
        texts = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
        own = np.fromiter(map(float, (text or "nan" for text in texts) if "" in cells else texts), float, len(cells))
    except ValueError:
        return None
    own[np.isinf(own)] = np.nan
    other = np.where(np.fromiter(map(contains, cells, repeat(mark)), bool, len(cells)), np.nan, own)
    if two_ways := set(_TWO_WAYS.findall(f"\n{joined}")):
        where = [index for index, cell in enumerate(cells) if cell in two_ways]
        other[where] = np.round(own[where] * 1000)
    return Readings(own, other) if mark == "." else Readings(other, own)


def _read_cell(cell: str) -> tuple[float, float]:
    if isinstance(cell, StoredNumber):
        return cell.value, cell.value
    if len(cell) > _LONGEST_NUMBER:
        return math.nan, math.nan
    text = _CURRENCY.sub("", cell if cell.isascii() else cell.translate(_LOOK_ALIKES), count=1).strip()
    percent = text.endswith("%")
    parts = _SIGNED.fullmatch(text.removesuffix("%").rstrip())
    if not parts:
        return math.nan, math.nan
    digits = (parts["plain"] or parts["bracketed"] or parts["trailing"]).strip()
    sign = -1 if parts["sign"] in ("-", None) else 1
    return sign * _read_digits(digits, ".", percent), sign * _read_digits(digits, ",", percent)


def _read_digits(digits: str, mark: str, percent: bool) -> float:
    if not _UNSIGNED[mark].fullmatch(digits):
        return math.nan
    text = digits.translate(_TO_PYTHON[mark])
    if percent:
        # Moving the exponent gives 7% exactly the value of 0.07, which dividing would not.
        mantissa, _, exponent = text.lower().partition("e")
        text = f"{mantissa}e{int(exponent or 0) - 2}"
    value = float(text)
    return value if math.isfinite(value) else math.nan
