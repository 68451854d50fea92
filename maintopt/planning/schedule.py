"""What a work list gains from shutdowns and from a store: the figures of each shutdown, and the stock by month."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

NOT_FOLLOWED = "This interval is for a plant that can stop at any time. `plan` and `simulate` follow the `shutdowns`."


@dataclass(frozen=True)
class Shutdown:
    """One shutdown's list, if nothing fails first. A limit is None where there is none."""

    date: datetime.date
    jobs: int
    hours: float
    cost: float
    put_off: int
    hour_price: float  # what the lower bound saves by one more crew hour
    hours_limit: float | None
    budget: float | None


@dataclass(frozen=True)
class Schedule:
    """The costs are of all jobs and failures `until` a day well past the last shutdown, and of the wear then left."""

    cost: float
    standard_error: float
    lower_bound: float
    gap: float | None
    due_first_cost: float
    saving_standard_error: float  # of the difference between those two costs
    yearly_cost: float  # of the jobs and failures alone
    yearly_standard_error: float
    until: datetime.date
    parts: int
    fixed_parts: int  # that go by their interval
    is_fitted: bool  # some law is, and the costs take it as true
    shutdowns: tuple[Shutdown, ...]


@dataclass(frozen=True)
class StockMonth:
    """`level` covers the failures within a lead time from the month's `start`. The other figures are means."""

    start: datetime.date | float
    failures: float
    planned: float
    level: int
