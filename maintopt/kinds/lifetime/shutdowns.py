"""The keys of shutdowns and of stock, and the calendar of shutdowns that they give."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import Diagnostic, InputError, Place, option_name
from maintopt.inputs.schema import AnyOf, Bounded, Entries, InUnit, Key, Number, Reader, Section
from maintopt.kinds.lifetime.strategies import DEFAULT_STRATEGY
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import TABLE, NumberColumn, read_table_node

if TYPE_CHECKING:
    from maintopt.planning.register import Calendar

MAX_SHUTDOWNS = 250  # that are still to come
UNSEEN = 8  # shutdowns that follow the last, so that the plan does not end with the table

_LIKE_HOURS, _LIKE_A_BUDGET = "hour|hrs|crew|labou?r|capacity", "budget|cost|spend|fund|money"
_HOURS = InUnit(Number(at_least=0))
_STOCK = Section(
    "the stock",
    Key("lead_time", Number(above=0), "The calendar time from ordering a part to having it, such as `60 days`.", True),
    Key(
        "service",
        Number(above=0, at_most=0.999),
        "The chance that the stock lasts through a lead time, such as `95%`.",
        True,
    ),
)
SHUTDOWN_KEYS = (
    Key(
        "shutdowns",
        TABLE,
        "A table of the dates on which planned jobs can be done: `date`, and optionally the crew's `hours` and a "
        "`budget`. A blank is no limit.",
    ),
    Key("preventive_hours", _HOURS, "The crew hours of a planned job. It is needed where `shutdowns` have `hours`."),
    Key("stock", AnyOf(_STOCK), "For `plan`: how many parts to hold against failures, month by month."),
)


@dataclass(frozen=True)
class Stock:
    lead_time: Bounded  # in `unit`
    service: Bounded
    unit: str


@dataclass(frozen=True, eq=False)
class Shutdowns:
    """The table, in the order of its rows."""

    place: Place
    dates: Floats
    columns: tuple[NumberColumn, NumberColumn]  # the hours and the budget; a blank cell is no limit
    hours: Bounded | None  # of a planned job
    is_shared: bool  # by several groups

    @property
    def gap(self) -> float:
        """The mean number of days from one to the next."""
        return float(np.ptp(self.dates)) / (len(self.dates) - 1)

    def limits(self, context: BuildContext) -> Floats:
        """(rows, 2), with infinity for none. Faults go to the context's problems."""
        if not context.criterion.is_average:
            message = "`shutdowns` are scheduled undiscounted. Leave `interest` or `discount_rate` out of `objective`."
            context.problems.add(Diagnostic(self.place, message, "shutdowns-discounted", option="objective"))
        context.value(self.hours)
        values = [
            np.where(each.table.blanks(each.name), math.inf, each.values(context, at_least=0))
            if each.name in each.table
            else np.full(len(self.dates), math.inf)
            for each in self.columns
        ]
        return np.column_stack(values)

    def to_come(self, limits: Floats, calendar: Calendar, until: float = 0.0) -> tuple[Floats, Floats, int]:
        """The days from today of the shutdowns, and then of the plan's end; their limits; and how many are listed.

        Unseen ones follow the last, at least up to the day `until`. Raises InputError.
        """
        if not calendar.is_dated:
            message = "`shutdowns` have dates, so today must be one. Add `as_of: DATE` to the scenario."
            raise InputError.at(self.place, message, "no-today", "as_of")
        order, gap = np.argsort(self.dates), self.gap
        days = self.dates[order] - math.floor(calendar.now)
        if not (listed := int((days >= 0).sum())):
            message = f"all `shutdowns` are past {calendar.words(calendar.now)}, which is today. Add the next."
            raise InputError.at(self.place, message, "shutdowns-past", "shutdowns")
        unseen = max(UNSEEN, math.ceil((until - days[-1]) / gap))
        if listed + unseen > MAX_SHUTDOWNS + UNSEEN:
            remedy = "List fewer `shutdowns`" if unseen == UNSEEN else f"Shorten {option_name('duration')}"
            message = f"this takes {listed + unseen - UNSEEN:,} shutdowns, past the limit of {MAX_SHUTDOWNS}. {remedy}."
            raise InputError.at(self.place, message, "schedule-too-large", "shutdowns")
        later = np.tile(limits.mean(axis=0), (unseen, 1))
        return (
            np.append(days[-listed:], days[-1] + gap * np.arange(1, unseen + 2)),
            np.vstack([limits[order][-listed:], later]),
            listed,
        )


def read_shutdowns(keys: Entries, reader: Reader) -> Shutdowns | None:
    """None without the key, or after a fault."""
    hours, problems = _HOURS.read_in("hour", keys, "preventive_hours", reader), reader.problems
    if (node := keys["shutdowns"]) is None:
        if hours:
            problems.warn("no-effect", hours.place, "`preventive_hours` has no effect without `shutdowns`.")
        return None
    from maintopt.inputs.dates import parse_dates
    from maintopt.inputs.table import Columns
    from maintopt.records.checks import refuse_unread

    if "limits" in keys:
        message = "`limits` cannot be kept under `shutdowns`, which set the dates of the jobs. Leave one out."
        problems.add(Diagnostic(keys.key_place("limits"), message, option="limits"))
    if keys["strategy"] != DEFAULT_STRATEGY:
        message = f"`shutdowns` need `strategy: {DEFAULT_STRATEGY}`. Leave out one or the other."
        problems.add(Diagnostic(keys.place_of("strategy"), message, option="strategy"))
    wanted = Columns(("date",), ("hours", "budget"), labels=("date",), aliases={"hours": ("crew hours",)})
    if (table := read_table_node(node, reader, wanted)) is None:
        return None
    with problems.collecting():
        for name, like in (("budget", _LIKE_A_BUDGET), ("hours", "" if hours else _LIKE_HOURS)):
            refuse_unread(table, name, f"there is no limit on the {name}", partial(_is_like, like))
        # They lie ahead, so they say nothing of what today is.
        dates = np.floor(parse_dates(table, "date", reader.date_order))
        is_repeat = ~np.isin(np.arange(len(dates)), np.unique(dates, return_index=True)[1])
        table.refuse(
            "date", is_repeat, lambda row: "`shutdowns` has this date already. Add up the two rows.", option="shutdowns"
        )
        if len(dates) < 2:
            message = (
                "`shutdowns` needs two dates, to show how far apart they are. Add the one after, or the one before."
            )
            raise InputError.at(table.place(0), message, option="shutdowns")
        if "hours" in table and not (hours or table.blanks("hours").all()):
            message = "`shutdowns` have `hours`, so say how many crew hours a job takes, as in `preventive_hours: 8`."
            raise InputError.at(keys.key_place("shutdowns"), message, option="preventive_hours")
        in_hours = replace(reader, time_unit="hour")
        crew, budget = (NumberColumn.read(table, name, in_hours, blank=0.0) for name in ("hours", "budget"))
        is_shared = bool(reader.grouping and len(reader.grouping.parts) > 1)
        return Shutdowns(keys.key_place("shutdowns"), dates, (crew, budget), hours, is_shared)
    return None


def _is_like(pattern: str, header: str, cells: Sequence[str]) -> bool:
    """Whether a column has numbers under such a header. Where a job has hours, any numbers may be the crew's."""
    from maintopt.inputs.cells import is_number

    return bool(re.search(pattern, header, re.IGNORECASE)) and any(map(is_number, cells))


def read_stock(keys: Entries, unit: str, reader: Reader) -> Stock | None:
    """`unit` is that of calendar times."""
    if keys["stock"] is None:
        return None
    given = _STOCK.read(keys["stock"], replace(reader, time_unit=unit))
    return Stock(given["lead_time"], given["service"], unit) if given.is_sound else None
