"""The units in service today, from the register or the records: how old each is, and how much it runs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, InputError, Place, option_name
from maintopt.inputs.derived import refuse_calendar_headers
from maintopt.inputs.table import DataTable
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.schema import LifetimeTemplate, usage_columns
from maintopt.planning.counts import asset_counts
from maintopt.planning.register import Calendar, Moments, Register
from maintopt.records.common import NO_ASSETS
from maintopt.records.lifetime_data import RecordedUnits
from maintopt.scenario.scenario import Scenario

_OF_ONE_ROW = ("time", "event", "entry", "installed", "last_good", "mode", "date", "type", "cost", "count")


@dataclass(frozen=True, eq=False)
class Assets:
    """By row of the register. Under a usage, the calendar counts in days and the ages in running time."""

    register: Register
    counts: Ints
    installed: Floats  # on the calendar; under a usage, NaN where it is not known
    ages: Floats
    usage: Floats | None = None  # running time per day
    readings: Floats | None = None  # of each meter, today

    @property
    def calendar(self) -> Calendar:
        return self.register.calendar

    @property
    def pace(self) -> Floats:
        """How much each ages as the calendar moves on by 1."""
        return np.full(len(self.ages), 1 / self.calendar.scale) if self.usage is None else self.usage

    def reaching(self, age: float) -> tuple[Floats, Mask]:
        """When each reaches this age at its present usage, and whether it has passed it."""
        calendar = self.calendar
        if self.usage is None:
            return (due := calendar.after(self.installed, age)), calendar.is_past(due)
        with np.errstate(divide="ignore", invalid="ignore"):
            wait = np.where(self.usage > 0, (age - self.ages) / self.usage, np.where(self.ages > age, 0, math.inf))
        due = np.fmax(np.fmax(self.installed, calendar.now) + wait, self.installed)
        return due, calendar.is_past(due) | (self.ages > age)


def in_service(scenario: Scenario[LifetimeModel, LifetimeTemplate]) -> Assets:
    """Raises InputError."""
    template, records = scenario.template, scenario.template.records
    recorded = records.units() if records and scenario.register is None else None
    # An age is that of the file's own `as_of`, and grows from there to today.
    has_ages = scenario.register is None or "age" in scenario.register
    then = replace(scenario, as_of=scenario.ages_as_of or scenario.as_of) if has_ages else scenario
    if recorded:
        register, installed, ages, counts = _from_records(then, recorded, scenario)
    else:
        register = Register.of(then, "`installed` or `age`", is_running=template.usage is not None)
        (installed, ages), counts = register.installed_and_ages(), asset_counts(register)
    before = register.calendar
    register.calendar = replace(before, today=scenario.as_of.value) if scenario.as_of else before
    if template.usage:
        assets = Assets(register, counts, installed, ages)
        return _running(scenario, assets, before.now, is_read=bool(recorded and recorded.is_read))
    if not np.isnan(installed).all():
        refuse_unknown_usage(scenario, register.calendar)
    installed = np.where(np.isnan(installed), before.after(before.now, -ages), installed)
    return Assets(register, counts, installed, np.maximum(register.calendar.since(installed), 0))


def one_new(scenario: Scenario[LifetimeModel, LifetimeTemplate]) -> Assets:
    """One new unit at the mean usage, on today's calendar."""
    usage, table = scenario.context.units.usage, DataTable(scenario.context.source, np.zeros(1, int), {})
    now = (register := Register.over(scenario, table, ["new"], is_running=usage is not None)).find_today(None).now
    return Assets(register, np.ones(1, int), np.array([now]), np.zeros(1), None if usage is None else np.array([usage]))


def refuse_unknown_usage(scenario: Scenario, calendar: Calendar) -> None:
    """Hours are running hours more often than not, and few machines run round the clock."""
    units = scenario.context.units
    if calendar.is_dated and units.is_running and scenario.template.usage is None:
        message = (
            f"times are in {units.time}s, which cannot be put on the calendar until it is known how long a machine "
            "runs in a day. Add `usage_per_day: 16 hours` (24 if it never stops), a register column `hours_per_day`, "
            "or `meters`."
        )
        raise InputError.at(Place(scenario.context.source), message, "no-usage", "usage_per_day")


def _running(
    scenario: Scenario[LifetimeModel, LifetimeTemplate], given: Assets, then: float, *, is_read: bool
) -> Assets:
    """The assets under a usage. Any `ages` that are given are of the moment `then`, or else of a last reading."""
    register, calendar, units, usage = given.register, given.calendar, scenario.context.units, scenario.template.usage
    assert usage is not None
    if scenario.register is not None:
        refuse_calendar_headers(register.table, ["age"], units.time)
        register.used.update(usage_columns(register.table, units.time))
    has_usage, now = calendar.is_dated or units.usage is not None, calendar.now
    clock = usage.clock(register.ids, scenario.build_context(), (given.counts > 0) & has_usage)
    clock = replace(clock, usage=np.nan_to_num(clock.usage))
    since_read: Floats = np.zeros(len(given.ages))
    if calendar.is_dated:
        since_read = clock.since_latest(now, then)
        by_date, grown = clock.between(given.installed, now), since_read if is_read else clock.between(then, now)
        installed, ages = given.installed, np.where(np.isnan(given.ages), by_date, given.ages + grown)
    else:  # any moments are running time, and the list counts from now
        ages = np.where(np.isnan(given.ages), now - given.installed, given.ages + now - then)
        register.calendar = Calendar("day" if has_usage else units.time, False, None)
        installed = np.full(len(ages), math.nan) if has_usage else -ages
    readings = clock.latest + since_read if usage.meters else None
    return Assets(register, given.counts, installed, np.maximum(ages, 0), clock.usage if has_usage else None, readings)


def _from_records(
    then: Scenario[LifetimeModel, LifetimeTemplate], recorded: RecordedUnits, today: Scenario
) -> tuple[Register, Floats, Floats, Ints]:
    """The units in service; when each was new, or else its age; and how many each stands for.

    A repaired machine runs on after a failure. Of any other unit that failed, the records show no successor.
    """
    table, template = recorded.table, then.template
    if recorded.check_today:
        recorded.check_today(today.as_of)
    running = recorded.running | (not then.model.strategy_class.failure_renews)
    if not running.any():
        message = (
            f"every unit in the records has failed, so there is none to plan for. "
            f"Give {option_name('register', 'FILE')}."
        )
        raise InputError.at(Place(table.file), message, NO_ASSETS)
    rows, installed, ages = recorded.rows[running], recorded.installed[running], recorded.ages[running]
    ids, is_running = list(compress(recorded.ids, running.tolist())), template.usage is not None
    register = Register.over(then, table, ids, _OF_ONE_ROW, rows=rows, informing=table.columns, is_running=is_running)
    if len(gone := table.rows[recorded.rows[~running]]):
        fact = f"whose last row is a failure are not in the list ({len(gone):,}: {gone})."
        if "id" in table:
            message = f"units {fact} Add a row for the unit that took each one's place."
            register.warnings.append(Diagnostic.warning("failed-units-left-out", gone.place, message))
        else:
            register.notes.append(f"Units {fact}")
    is_dated, latest = ~np.isnan(installed), recorded.latest
    if latest is None:
        latest = np.nanmax(installed + (0 if recorded.are_dates else ages), initial=-math.inf)
    register.find_today(Moments(np.array([latest]), recorded.are_dates, table.place(0)) if is_dated.any() else None)
    # A running time on record says more than a date and a usage do.
    is_aged = ~is_dated | (is_running and recorded.are_dates and not (template.records and template.records.has_dates))
    if is_aged.any() and not recorded.is_read:
        when = "`as_of`" if then.stated_as_of else "today"
        register.notes.append(f"Each age in the records is taken to be that of {when}.")
    counts = np.ones(len(ids)) if recorded.counts is None else recorded.counts[running]
    return register, installed, np.where(is_aged, ages, math.nan), counts.astype(np.int64)
