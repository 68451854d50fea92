"""`as_of`, which is today, and `date_order`."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from maintopt.errors import InputError, quoted
from maintopt.inputs.moments import DATE_ORDERS, Moment
from maintopt.inputs.yaml.keys import NAME, Key, one_word_of
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader

TODAY_KEYS = (
    Key("as_of", NAME, "Today: a date such as 2026-06-30, or a time. Default: the latest date in the data."),
    Key(
        "date_order",
        one_word_of(*DATE_ORDERS),
        "How to read a date such as 03/04/2024, where no other date settles it.",
    ),
)


def with_today(keys: Mapping[str, Node], reader: Reader) -> Reader:
    if "date_order" in keys:
        reader = replace(reader, date_order=reader.word(keys["date_order"], "`date_order`", DATE_ORDERS))
    if "as_of" in keys and (text := reader.text(keys["as_of"], "a date or a time").strip()):
        with reader.problems.collecting():
            return replace(reader, as_of=_moment(text, keys["as_of"], reader))
    return reader


def _moment(text: str, node: Node, reader: Reader) -> Moment:
    from maintopt.inputs.tables.cells import Table
    from maintopt.inputs.tables.columns import Column
    from maintopt.inputs.tables.dates import holds_dates, read_dates

    if not any(map(str.isdigit, text)):
        message = (
            f"{quoted(text)} is no date or time. Write the date itself, such as 2026-06-30: the clock is never read."
        )
        raise InputError.at(node.place, message)
    if not holds_dates([text], compact=True):
        time = replace(reader, names=()).number(node).value({})
        return Moment(time if math.isfinite(time) else 0.0, False, node.place)
    table = Table(node.file, np.zeros(1, int), {"as_of": Column("as_of", [text], np.zeros(1, int))})
    try:
        return Moment(float(read_dates(table, "as_of", reader.date_order)[0]), True, node.place)
    except InputError:
        message = f"{quoted(text)} is not one clear date. Write it as year-month-day, such as 2026-06-30."
        raise InputError.at(node.place, message) from None


def latest_day(reader: Reader) -> float | None:
    return max((day for days in reader.files.latest_days for day in days if day >= 1), default=None)


def data_up_to(reader: Reader) -> str:
    """The latest date in the tables that were read, and `as_of`, in words."""
    words = datetime.date.fromordinal(int(latest)).isoformat() if (latest := latest_day(reader)) else ""
    if (as_of := reader.as_of) is None:
        return words
    today = f"{reader.time_unit or 'time'} {as_of.value:,.10g}"
    if as_of.is_date:
        today = datetime.date.fromordinal(int(as_of.value)).isoformat()
    return f"{words}, as of {today}" if words and words != today else today
