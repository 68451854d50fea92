"""From one group's orders to its jobs, and from those to lives."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.records.clock import Clock
from maintopt.records.common import last_of_each, same_as_before
from maintopt.records.lives import Lives
from maintopt.records.order_log import CORRECTIVE, PREVENTIVE, REPAIR, RETIRED, OrderLog
from maintopt.records.usage import Usage

_FOLLOW_UP_DAYS, _FOLLOW_UP_SHARE = 7, 0.05


@dataclass(frozen=True, eq=False)
class Jobs:
    """The jobs and retirements of a group, in order of machine and day. Rows are those of the whole log."""

    log: OrderLog
    today: float
    machine: Ints
    day: Floats
    type: Ints  # PREVENTIVE, CORRECTIVE or RETIRED
    row: Ints  # of the last order of its first day; for a silent machine, of one of its orders
    orders: Ints  # the rows that make up the jobs
    job_of: Ints  # by order
    is_follow_up: Mask  # by order
    follow_up: float  # in days; 0 unless some order was joined
    silent: Ints  # machines
    clock: Clock | None = None  # by job, where dates are turned into running time

    @classmethod
    def of(cls, log: OrderLog, rows: Ints, today: float, usage: Usage | None = None) -> Jobs:
        """A machine's orders of one day are one job, and those that follow it closely join it."""
        orders = rows[log.types[rows] != REPAIR] if log.failure_renews else rows
        machines, firsts = np.unique(log.machine[rows], return_index=True)
        retiring, silent, _ = leaving(log, machines, today)
        of_silent = rows[firsts[np.searchsorted(machines, silent)]]
        row = np.concatenate([orders, retiring, of_silent])
        day = np.concatenate([log.days[orders], log.days[retiring], log.machines.last[silent]])
        sort = np.append(np.minimum(log.types[orders], CORRECTIVE), np.full(len(row) - len(orders), RETIRED))
        # Within a day, a failure stands for the job. Where it renews nothing, it is a job apart, and comes first.
        rank = sort if log.failure_renews else np.where(sort == CORRECTIVE, -1, sort)
        order = np.lexsort((rank, day, log.machine[row]))
        is_new = ~same_as_before(order, log.machine[row], day, sort == RETIRED if log.failure_renews else sort)
        lasts = order[np.roll(is_new, -1)]
        machine, day, sort = log.machine[row[lasts]], day[lasts], sort[lasts]
        joins, window = _follow_ups(machine, day, sort, log)
        first_job = np.empty_like(order)
        first_job[order] = np.cumsum(is_new) - 1
        first_job = first_job[: len(orders)]
        job_of, kept = (np.cumsum(~joins) - 1)[first_job], ~joins
        jobs = machine[kept], day[kept], sort[kept], row[lasts][kept]
        found = cls(log, today, *jobs, orders, job_of, joins[first_job], window * joins.any(), silent)
        if not (usage and log.are_dates):
            return found
        ids, needed = log.table.columns["id"].distinct, ~np.isin(machines, found.gone)
        clock = usage.clock([ids[each] for each in machines.tolist()], needed=needed)
        return replace(found, clock=clock[np.searchsorted(machines, found.machine)])

    def ages_at(self, days: Floats | float) -> Floats:
        """For each job, the age on a day of the unit that it left in service."""
        began = self.day[self.origin]
        return self.clock.between(began, days) if self.clock else self.log.scale * (days - began)

    @property
    def unmetered(self) -> Mask:
        """The jobs after which a unit ran that was new before its meter's first reading."""
        return (self.origin >= 0) & (self.day[self.origin] < (self.clock.known_from if self.clock else -math.inf))

    @cached_property
    def is_last(self) -> Mask:
        return last_of_each(self.machine)[: len(self.machine)]

    @cached_property
    def origin(self) -> Ints:
        """For each job, the one at which its unit was last new; -1 where that is not known, and for a retirement."""
        renews = _renews(self.type, self.log)
        starts = renews | np.roll(self.is_last, 1) | (self.type == RETIRED)
        origin = np.maximum.accumulate(np.where(starts, np.arange(len(starts)), 0))
        return np.where(renews[origin], origin, -1)

    @property
    def is_current(self) -> Mask:
        """The last job of each machine that is in service at a known age."""
        return self.is_last & (self.origin >= 0)

    @property
    def gone(self) -> Ints:
        """The machines that have left service."""
        return self.machine[self.is_last & (self.type == RETIRED)]

    @cached_property
    def following(self) -> Ints:
        """For each job, its machine's next; or itself, if it is the last."""
        return np.arange(len(self.day)) + ~self.is_last

    def next_is(self, sort: int) -> Mask:
        return np.asarray((self.type[self.following] == sort) & ~self.is_last)

    @cached_property
    def lives(self) -> Lives:
        """The stretch after each job, whose number is its position. Follow-ups hide any failure at its start."""
        time = self.ages_at(np.where(self.is_last, self.today, self.day[self.following]))
        entry, failed = np.minimum(self.ages_at(self.day + self.follow_up), time), self.next_is(CORRECTIVE)
        lives = Lives(
            time,
            failed,
            entry,
            self.log.table.rows[self.row[self.following]],
            machine=None if self.log.failure_renews else self.origin,
            position=np.arange(len(time)),
        )
        is_known = (self.origin >= 0) & ~self.unmetered & ((time > 0) | (self.clock is None))
        return lives[is_known & ((time > entry) | failed | self.next_is(PREVENTIVE))]

    def lives_ended(self) -> tuple[Ints, Floats]:
        """The rows of the orders that end a life, and those lives' ages."""
        by_order = (self.type != RETIRED) | (self.log.types[self.row] == RETIRED)
        ending = by_order & (_renews(self.type, self.log) | (self.type == RETIRED))
        ends = np.flatnonzero(np.roll(ending, -1) & ~self.is_last & (self.origin >= 0)) + 1
        return self.row[ends], self.ages_at(self.day[self.following])[ends - 1]

    def totals(self, costs: Floats) -> Floats:
        """The cost of each job from those of its orders; NaN where none of them has one."""
        is_priced = np.bincount(self.job_of, ~np.isnan(costs), len(self.day)) > 0
        return np.where(is_priced, np.bincount(self.job_of, np.nan_to_num(costs), len(self.day)), math.nan)


def _renews(sort: Ints, log: OrderLog) -> Mask:
    return np.asarray(sort <= (CORRECTIVE if log.failure_renews else PREVENTIVE))


class Leaving(NamedTuple):
    rows: Ints  # that retire a machine
    silent: Ints  # the machines that left service without such a row
    gone: Ints  # those, and the machines whose last order retires them


def leaving(log: OrderLog, machines: Ints, today: float) -> Leaving:
    """How any of these machines have left service by today."""
    rows = log.retirements[np.isin(log.machine[log.retirements], machines) & (log.days[log.retirements] <= today)]
    silent = machines[log.machines.are_silent(machines, today, log.year)]
    if not (len(rows) or len(silent)):
        return Leaving(rows, silent, silent)
    said = log.machine[rows[log.days[rows] == log.machines.last[log.machine[rows]]]]
    silent = silent[~np.isin(silent, said) & ~log.is_registered(silent)]
    return Leaving(rows, silent, np.append(said, silent))


def _follow_ups(machine: Ints, day: Floats, sort: Ints, log: OrderLog) -> tuple[Mask, float]:
    """Which jobs join the one before, and the time within which they do."""
    joins, gaps = np.zeros(len(day), bool), np.diff(day)
    follows = (np.diff(machine) == 0) & (sort[1:] != RETIRED) & (sort[:-1] != RETIRED)
    if not len(apart := gaps[follows & (gaps > 0)]):
        return joins, 0.0
    usual = min(_FOLLOW_UP_DAYS * (log.day or 0), _FOLLOW_UP_SHARE * float(np.median(apart)))
    window = usual if log.follow_up is None else log.follow_up / log.scale
    renews, first, limit = _renews(sort, log), 0, window * (1 + 1e-9)  # a week in months may round down
    for job in (np.flatnonzero(follows & (gaps <= limit)) + 1).tolist():
        first = first if joins[job - 1] else job - 1
        # A renewal is never lost in a repair.
        joins[job] = day[job] - day[first] <= limit and (renews[first] or not renews[job])
    return joins, window
