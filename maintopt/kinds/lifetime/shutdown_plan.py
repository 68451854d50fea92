"""The work lists and the forecast of groups that share shutdowns."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from maintopt.allocation.regret import gap_to, standard_error
from maintopt.arrays import Floats, Ints, Mask, finite_or_none
from maintopt.base.options import Progress
from maintopt.errors import InputError, Place, quoted
from maintopt.forecast.simulator import Draws, Forecaster, Report, Simulation
from maintopt.inputs.expressions import DAYS_IN_A_YEAR, length_in
from maintopt.kinds.lifetime.assets import Assets, one_new, refuse_unknown_usage
from maintopt.kinds.lifetime.induction import BUDGET, HOURS, PartType, Plant
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.plan import running_columns
from maintopt.kinds.lifetime.schedule import Paths, Scheduling, ShutdownRule, Stop, follow, in_batches
from maintopt.kinds.lifetime.schema import LifetimeTemplate
from maintopt.kinds.lifetime.shutdowns import Shutdowns
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.planning.schedule import NOT_FOLLOWED, Schedule, Shutdown
from maintopt.planning.worklist import WorkPlan, work_plan
from maintopt.reports.tables import FLAG, NUMBER, SHARE, Column, coded, measured_in
from maintopt.scenario.scenario import Scenario

MAX_PARTS = 100_000
_MAX_USUAL_YEARS = 10  # of a forecast
_CHECK = "The forecast follows the shutdowns, unlike `solve` and any check on its objective."
_EVENTS_AT_A_SHUTDOWN = 2  # that a part's choice is as much work as


@dataclass(frozen=True, eq=False)
class Member:
    """One group of a plant. With a `baseline`, it follows that interval and not its solution."""

    scenario: Scenario[LifetimeModel, LifetimeTemplate]
    solution: LifetimeSolution
    assets: Assets
    baseline: IntervalRule | None = None

    @property
    def shutdowns(self) -> Shutdowns:
        assert self.scenario.template.shutdowns is not None
        return self.scenario.template.shutdowns

    @cached_property
    def rows(self) -> Ints:
        """The row of the register that each part is of."""
        if (count := self.assets.counts.sum()) > MAX_PARTS:
            raise _too_many(count, self.shutdowns.place)
        return np.repeat(np.arange(len(self.assets.counts)), self.assets.counts)

    @cached_property
    def part_type(self) -> PartType:
        solution, rule, hours = self.solution, self.baseline or self.solution.rule, self.shutdowns.hours
        if solution.model.under(rule) is not solution.model:
            message = (
                f"{quoted(rule.name)} is to be followed, but its `strategy` cannot be under `shutdowns`. Use `age`."
            )
            raise InputError.at(self.shutdowns.place, message, option="strategy")
        is_fixed = bool(self.baseline or (solution.advice and solution.advice.is_fixed))
        crew = self.scenario.definitions.value_in("hour", hours) if hours else 0.0
        return PartType(solution.model, crew, solution.objective, rule.interval, is_fixed)


def _too_many(count: int, place: Place) -> InputError:
    message = f"{count:,} parts share these `shutdowns`, but there may be from 1 to {MAX_PARTS:,}. Check `count`."
    return InputError.at(place, message, "schedule-too-large", "shutdowns")


def scheduling_of(members: Sequence[Member], progress: Progress, until: float = 0.0) -> tuple[Scheduling, int]:
    """The groups as one plant, planned at least so many days ahead; and how many of its shutdowns are listed."""
    first, count = members[0], sum(int(member.assets.counts.sum()) for member in members)
    if not 0 < count <= MAX_PARTS:
        raise _too_many(count, first.shutdowns.place)
    refuse_unknown_usage(first.scenario, first.assets.calendar)
    limits, *others = (member.shutdowns.limits(member.scenario.build_context()) for member in members)
    if any((own != limits).any() for own in others):
        message = "all groups share the limits of `shutdowns`, so those cannot use a parameter that differs by group."
        raise InputError.at(first.shutdowns.place, message, option="group_parameters")
    days, limits, listed = first.shutdowns.to_come(limits, first.assets.calendar, until)
    plant = Plant(
        types=[member.part_type for member in members],
        type_of=np.repeat(np.arange(len(members)), [len(member.rows) for member in members]),
        ages=np.concatenate([member.assets.ages[member.rows] for member in members]),
        usage=np.concatenate([member.assets.pace[member.rows] for member in members]),
        days=days,
        limits=limits,
    )
    return Scheduling(plant, progress), listed


@dataclass(frozen=True, eq=False)
class _Lists:
    """What the rule does if nothing fails. The arrays are by listed shutdown and part."""

    ages: Floats
    jobs: Mask
    put_off: Mask
    benefits: Floats  # with no limits anywhere

    @classmethod
    def of(cls, scheduling: Scheduling, listed: int) -> _Lists:
        paths, unlimited, rows = Paths(scheduling.plant, 1, None), scheduling.unlimited, []
        for stop in follow(scheduling.rule, paths, scheduling.plant.days[listed]):
            assert isinstance(stop, Stop)
            benefits = unlimited.valuation.benefits(stop.number, paths.born)
            rows.append(
                (stop.ages, stop.jobs, unlimited.wanted(stop.number, stop.ages, benefits) & ~stop.jobs, benefits)
            )
        return cls(*map(np.concatenate, zip(*rows, strict=True)))


def scheduled(
    members: Sequence[Member], plans: Sequence[WorkPlan], scheduling: Scheduling, listed: int
) -> list[WorkPlan]:
    """The `plans`, with each job at a shutdown."""
    lists, plant = _Lists.of(scheduling, listed), scheduling.plant
    schedule = _schedule(scheduling, lists, math.floor(members[0].assets.calendar.now))
    spans = pairwise(np.searchsorted(plant.type_of, np.arange(len(members) + 1)).tolist())
    return [
        _work_list(
            member, plan, _Lists(*(each[:, slice(*span)] for each in vars(lists).values())), plant.days, schedule
        )
        for member, plan, span in zip(members, plans, spans, strict=True)
    ]


def _schedule(scheduling: Scheduling, lists: _Lists, today: int) -> Schedule:
    plant, outcome, bound = scheduling.plant, scheduling.best[1], scheduling.lower_bound
    costs, others, yearly = outcome.costs, scheduling.due_first.costs, outcome.spent * DAYS_IN_A_YEAR / plant.days[-1]
    dates = [
        datetime.date.fromordinal(min(today + round(day), datetime.date.max.toordinal())) for day in plant.days.tolist()
    ]
    used = (lists.jobs @ plant.uses.T).round(9)  # so that a sum that fits exactly shows as it does
    shutdowns = tuple(
        Shutdown(
            date=dates[number],
            jobs=int(lists.jobs[number].sum()),
            hours=hours,
            cost=spent,
            put_off=int(lists.put_off[number].sum()),
            hour_price=float(scheduling.prices[number, HOURS]),
            hours_limit=finite_or_none(float(plant.limits[number, HOURS])),
            budget=finite_or_none(float(plant.limits[number, BUDGET])),
        )
        for number, (hours, spent) in enumerate(used.tolist())
    )
    cost = max(float(costs.mean()), bound)  # only chance or the grid can put it below
    return Schedule(
        cost=cost,
        standard_error=standard_error(costs - costs[0]),
        lower_bound=bound,
        gap=gap_to(bound, cost),
        due_first_cost=float(others.mean()),
        saving_standard_error=standard_error(others - costs - (others - costs)[0]),
        yearly_cost=float(yearly.mean()),
        yearly_standard_error=standard_error(yearly),
        until=dates[-1],
        parts=len(plant),
        fixed_parts=int(plant.is_fixed.sum()),
        is_fitted=any(each.model.evidence for each in plant.types),
        shutdowns=shutdowns,
    )


def _work_list(member: Member, plan: WorkPlan, lists: _Lists, days: Floats, schedule: Schedule) -> WorkPlan:
    assets, kind, units = member.assets, member.part_type, member.solution.context.units
    stop, part = np.nonzero(np.vstack([lists.jobs, ~lists.jobs.any(axis=0)]))  # the last is for those with no job
    has_job, is_first = stop < len(lists.jobs), np.isin(np.arange(len(part)), np.unique(part, return_index=True)[1])
    ages = np.where(has_job, lists.ages[np.minimum(stop, len(lists.jobs) - 1), part], -1)
    is_put_off = is_first & lists.put_off[0, part]
    # Like parts of one row share a row of the list. A row that stands for no part is listed all the same.
    keys = np.column_stack([member.rows[part], stop, ages, is_first, is_put_off])
    _, kept, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    empty = np.flatnonzero(assets.counts == 0)
    rows, counts = np.append(member.rows[part[kept]], empty), np.append(counts, 0 * empty)

    def by_row(values: Floats, where: Mask) -> Floats:
        return np.append(np.where(where, values, math.nan)[kept], np.full(len(empty), math.nan))

    def failing(start: Floats | float, running: Floats) -> Floats:
        return -np.expm1(-kind.model.distribution.hazard_between(start, running))

    pace, began = assets.pace[member.rows[part]], np.where(is_first, assets.ages[member.rows[part]], 0)
    next_gap, benefit = pace * (days[1] - days[0]), lists.benefits[0, part]
    added_risk = by_row(failing(lists.ages[0, part], next_gap) - failing(0.0, next_gap), is_put_off)
    # Where the advice fixes the interval, the records do not support what a delay would seem to gain.
    added_cost, wait = by_row(benefit, is_put_off & (benefit >= 0)), by_row(days[stop], has_job)
    is_listed, money = ~np.isnan(wait), measured_in(units.money)
    own = [
        *running_columns(member.solution, assets, rows, wait * assets.pace[rows]),
        Column("firm", None, FLAG, wait == days[0]),
        Column("hours", "Hours", NUMBER, by_row(np.array(kind.hours), has_job & bool(member.shutdowns.hours))),
        Column("added_risk", None, SHARE, added_risk),
        Column("added_cost", None, money, added_cost),
    ]
    work = work_plan(
        replace(member.solution, notes=tuple(note for note in member.solution.notes if note != NOT_FOLLOWED)),
        assets.register,
        action=coded(
            ["leave" if math.isfinite(kind.interval) else kind.model.strategy_class.never_name, "replace"],
            is_listed.astype(np.int8),
        ),
        has_job=is_listed,
        due=np.where(is_listed, math.floor(assets.calendar.now) + wait, math.inf),
        cost=np.where(is_listed, kind.model.preventive_cost, math.nan),
        failure_chance=(chance := by_row(failing(began, ages - began), has_job)),
        urgency=np.where(is_listed, chance, np.nan_to_num(added_cost)),
        columns=[Column("age", "Age", measured_in(units.time), assets.ages[rows]), *own],
        trailing=["count", *(str(column.name) for column in own)],
        counts=counts,
        rows=rows,
        fields={**plan.more_fields, "schedule": schedule},
    )
    return replace(work, own_warnings=plan.own_warnings, rule=_rule_words(plan.rule, kind), assets=plan.assets)


def _rule_words(rule: str, kind: PartType) -> str:
    if math.isinf(kind.interval):
        return rule
    return (
        f"{rule}, at the last shutdown before then"
        if kind.is_fixed
        else f"the cheapest shutdown for each part (without shutdowns: {rule})"
    )


def tallies(
    rule: ShutdownRule, ends: Floats, runs: int, random: np.random.Generator, report: Report
) -> Iterator[tuple[slice, Floats]]:
    """For some runs at a time, by run, period and type: the cost, failures, downtime in days and planned jobs."""
    plant = rule.valuation.plant
    durations = np.array([each.model.failure_duration for each in plant.types])[plant.type_of]
    downtime = durations / np.where(plant.usage > 0, plant.usage, math.inf)
    for batch, paths in in_batches(plant, runs, random, report):
        totals = np.zeros((len(paths.born), len(ends), len(plant.types), 4))
        for event in follow(rule, paths, ends[-1]):
            if isinstance(event, Stop):
                path, part = np.nonzero(event.jobs)
                cells = path, np.searchsorted(ends, plant.days[event.number], side="right"), plant.type_of[part]
                np.add.at(totals, cells, np.outer(plant.uses[BUDGET, part], [1, 0, 0, 0]) + np.array([0, 0, 0, 1]))
            else:
                failures = event.paths, np.searchsorted(ends, event.days, side="right"), plant.type_of[event.parts]
                np.add.at(
                    totals, failures, np.column_stack(np.broadcast_arrays(event.costs, 1, downtime[event.parts], 0))
                )
        yield batch, totals


@dataclass(frozen=True, eq=False)
class ScheduleRuns(Forecaster):
    """The forecast of groups under their shutdowns. If `is_new`, the assets are so many copies of one group's one."""

    members: Sequence[Member]
    is_new: bool
    day: float  # in the forecast's time unit

    @property
    def assets(self) -> int | None:
        return None if self.is_new else sum(len(member.rows) for member in self.members)

    def with_others(self, others: Sequence[ScheduleRuns]) -> ScheduleRuns:
        return replace(self, members=[member for each in (self, *others) for member in each.members])

    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws:
        members, amounts = self.members, np.zeros((runs, len(ends), 3))
        if self.is_new:
            members = [replace(members[0], assets=replace(members[0].assets, counts=np.array([assets])))]
        scheduling = scheduling_of(members, lambda activity, share: report(0), ends[-1] / self.day)[0]
        for batch, totals in tallies(scheduling.rule, ends / self.day, runs, random, report):
            amounts[batch] = totals[..., :3].sum(axis=2) * [1, 1, self.day]
        return Draws(amounts)

    def events(self, duration: float) -> float:
        gap, days = self.members[0].shutdowns.gap, duration / self.day
        lives = np.mean([each.assets.pace.mean() / each.part_type.model.distribution.mean for each in self.members])
        return float(1 + days * (lives + _EVENTS_AT_A_SHUTDOWN / gap))


def under_shutdowns(
    scenario: Scenario[LifetimeModel, LifetimeTemplate],
    solution: LifetimeSolution,
    baseline: str | None,
    plain: Simulation,
    today: Assets | None,
) -> Simulation:
    """The simulation, with a forecast that follows the shutdowns: from `today`, or else from new."""
    units, assets = scenario.context.units, today or one_new(scenario)
    member = Member(scenario, solution, assets, solution.rule_named(baseline) if baseline else None)
    day = (length_in(units.time, "day") or 1.0) if units.usage is None else 1.0
    ahead = member.shutdowns.dates.max() + member.shutdowns.gap - assets.calendar.now
    years = min(max(math.ceil(ahead / DAYS_IN_A_YEAR), 2), _MAX_USUAL_YEARS)
    simulation = replace(plain, natural_duration=years * DAYS_IN_A_YEAR * day, notes=(), policy="the schedule")
    return simulation.started(ScheduleRuns([member], today is None, day), assets.register.all_warnings, _CHECK)
