"""Cells that are more than their text: what a workbook stores, a dash for 0, and infinity."""

from __future__ import annotations

_DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2015\u2212\uff0d"
_MONEY = " \xa0$€£¥₹₩₽₺₪"
_INFINITE = frozenset(["inf", ".inf", "infinity", "infinite", "∞"])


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


def is_infinite(cell: str) -> bool:
    return cell.removeprefix("+").lower() in _INFINITE
