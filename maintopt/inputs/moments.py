"""A date or a time, as `as_of` gives one, and the values of `date_order`."""

from __future__ import annotations

from dataclasses import dataclass

from maintopt.errors import Place

DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class Moment:
    """A date is a day's number, as `date.toordinal` gives it. A time is in the scenario's unit."""

    value: float
    is_date: bool
    place: Place
