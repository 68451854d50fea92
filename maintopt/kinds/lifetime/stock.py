"""How many parts to hold against failures in each of the next twelve months, from simulated runs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import Progress
from maintopt.errors import InputError
from maintopt.inputs.expressions import length_in
from maintopt.kinds.lifetime.schedule import Scheduling
from maintopt.kinds.lifetime.shutdown_plan import MAX_PARTS, Member, scheduling_of, tallies
from maintopt.kinds.lifetime.simulate import from_today, simulator_of
from maintopt.planning.schedule import StockMonth
from maintopt.planning.worklist import WorkPlan

MONTHS = 12
MAX_LEAD_MONTHS = 120
_RUNS, _RUNS_PAST_THE_LEVEL = 2000, 20
_ACTIVITY = "simulating the stock"


@dataclass(frozen=True, eq=False)
class _Store:
    """What one group asks for. Moments are on its calendar, and count from now."""

    member: Member
    service: float
    edges: Floats  # of the months
    arrivals: Floats  # of an order at each month's start

    @classmethod
    def of(cls, member: Member, parts: int) -> _Store:
        scenario, calendar, stock = member.scenario, member.assets.calendar, member.scenario.template.stock
        assert stock is not None
        place = stock.lead_time.place
        if calendar.month is None or (scenario.template.usage and member.assets.usage is None):
            message = "`stock` goes by months, so it needs `usage_per_day`, or a unit such as `units: {time: day}`."
            raise InputError.at(place, message, "no-usage", "usage_per_day")
        lead = scenario.definitions.value_in(stock.unit, stock.lead_time)
        lead *= length_in(calendar.time_unit, stock.unit) or 1
        if (months := lead / calendar.month) > MAX_LEAD_MONTHS:
            message = f"`lead_time` is {months:,.0f} months, past the limit of {MAX_LEAD_MONTHS}. Check its unit."
            raise InputError.at(place, message, option="stock")
        if parts > MAX_PARTS:
            message = (
                f"`stock` is simulated for up to {MAX_PARTS:,} parts, and there are {parts:,}. Split the register."
            )
            raise InputError.at(place, message, option="stock")
        edges = calendar.scale * calendar.month * np.arange(MONTHS + 1)
        return cls(member, scenario.build_context().value(stock.service), edges, edges[:-1] + calendar.scale * lead)

    @property
    def ends(self) -> Floats:
        return np.union1d(self.edges[1:], self.arrivals)

    def months(self, ends: Floats, counted: Floats) -> tuple[StockMonth, ...]:
        """From the failures and the planned jobs, by run and by the periods that have these ends."""
        failures, planned = np.pad(counted.cumsum(axis=1, dtype=float), ((0, 0), (1, 0), (0, 0))).transpose(2, 0, 1)
        starts, stops = (np.searchsorted(ends, each, side="right") for each in (self.edges, self.arrivals))
        levels = np.quantile(failures[:, stops] - failures[:, starts[:-1]], self.service, axis=0, method="inverted_cdf")
        means = (np.diff(each[:, starts].mean(axis=0)).tolist() for each in (failures, planned))
        calendar = self.member.assets.calendar
        days = calendar.cells(calendar.now + self.edges[:-1])
        return tuple(map(StockMonth, days, *means, levels.astype(int).tolist()))

    def counted_alone(self, runs: int, random: np.random.Generator, progress: Progress) -> Floats:
        """Without shutdowns. Where only a planned job costs anything, the cost counts those."""
        assets, solution = self.member.assets, self.member.solution
        if not (parts := int(assets.counts.sum())):
            return np.zeros((runs, len(self.ends), 2))
        model = replace(solution.followed, preventive_cost=1.0, failure_cost=0.0, surcharges=(), downtime_cost_rate=0.0)
        forecast = from_today(simulator_of(model, solution.rule), replace(assets, usage=assets.pace))
        return forecast.draw(self.ends, runs, parts, random, partial(progress, _ACTIVITY), False).amounts[..., [1, 0]]


def stocked(
    members: Sequence[Member], plans: Sequence[WorkPlan], scheduling: Scheduling | None, progress: Progress
) -> Iterator[WorkPlan]:
    """The plans, each with its stock. The parts follow the `scheduling` of all, or else their own intervals."""
    parts, random = sum(plan.assets for plan in plans), np.random.default_rng(0)
    stores = [_Store.of(member, parts) for member in members]
    runs = max(_RUNS, math.ceil(_RUNS_PAST_THE_LEVEL / (1 - max(store.service for store in stores))))
    if scheduling:
        ends = np.unique(np.concatenate([store.ends for store in stores]))
        if ends[-1] > scheduling.plant.days[-1]:
            scheduling = scheduling_of(members, progress, ends[-1])[0]
        batches = tallies(scheduling.rule, ends, runs, random, partial(progress, _ACTIVITY))
        counted = np.concatenate([totals[..., [1, 3]].astype(np.float32) for _, totals in batches])
        stocks = (store.months(ends, counted[:, :, number]) for number, store in enumerate(stores))
    else:
        stocks = (store.months(store.ends, store.counted_alone(runs, random, progress)) for store in stores)
    for plan, months in zip(plans, stocks, strict=True):
        yield replace(plan, more_fields={**plan.more_fields, "stock": months}, stocks={"": months})
