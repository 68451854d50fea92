"""When each unit is due for replacement, and what a delay costs."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import Diagnostic, InputError, Place, option_name
from maintopt.inputs.table import id_key
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import curve_of
from maintopt.kinds.lifetime.schema import LifetimeTemplate
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.kinds.lifetime.strategies import Timing
from maintopt.planning.register import Moments, Register
from maintopt.planning.worklist import WorkPlan, work_plan
from maintopt.records.lifetime_data import RecordedUnits
from maintopt.records.work_orders import FittedOrders
from maintopt.reports.tables import Column, coded, measured_in
from maintopt.scenario.scenario import Scenario

_AGES_AT_ONCE = 16384
_OF_ONE_ROW = ("time", "event", "entry", "installed", "last_good", "mode", "date", "type", "cost", "count")


def plan(scenario: Scenario[LifetimeModel, LifetimeTemplate], solution: LifetimeSolution) -> WorkPlan:
    model, records, notes = solution.followed, scenario.template.records, list[str]()
    recorded, counts = records.units() if records and scenario.register is None else None, None
    # An age is that of the file's own `as_of`, and grows from there to today.
    has_ages = scenario.register is None or "age" in scenario.register
    then = replace(scenario, as_of=scenario.ages_as_of or scenario.as_of) if has_ages else scenario
    if recorded:
        if recorded.check_today:
            recorded.check_today(scenario.as_of)
        register, installed, counts, notes = _from_records(then, recorded)
    else:
        register = Register.of(then, "`installed` or `age`")
        installed = register.installed()
    if scenario.as_of:
        register.calendar = replace(register.calendar, today=scenario.as_of.value)
    calendar, count, interval = register.calendar, len(installed), solution.interval or math.inf
    ages, due = np.maximum(calendar.since(installed), 0), calendar.after(installed, interval)
    is_planned, nothing = math.isfinite(interval), np.full(count, math.nan)
    chance, delay = nothing, nothing
    if is_planned:
        distinct, age_of = np.unique(ages, return_inverse=True)
        chance = -np.expm1(-model.distribution.hazard_between(distinct, np.maximum(interval - distinct, 0)))[age_of]
        chance[calendar.is_past(due)] = math.nan
        if calendar.month:
            delay = _delay_costs(model, solution.rule.timing, np.maximum(distinct, interval), calendar.month)[age_of]
            # The advice has found that the records do not support what a delay would seem to gain.
            delay[(delay < 0) & (solution.best is None)] = math.nan
    cost = model.preventive_cost + model.downtime_cost_rate * model.preventive_duration
    return work_plan(
        solution,
        register,
        action=coded(["replace" if is_planned else model.strategy_class.never_name], np.zeros(count, np.int8)),
        has_job=np.full(count, is_planned),
        due=due,
        cost=np.full(count, cost) if is_planned else nothing,
        failure_chance=chance,
        delay_cost=delay,
        urgency=ages,
        columns=[Column("age", "Age", measured_in(calendar.time_unit), ages)],
        counts=counts,
        notes=(*notes, *model.strategy_class.plan_notes),
        fields={"unplanned": _unplanned(records, register)} if isinstance(records, FittedOrders) else None,
    )


def _unplanned(orders: FittedOrders, register: Register) -> tuple[str, ...]:
    """The ids with no job that renewed this component, unless the register has them."""
    listed = set(map(id_key, register.ids)) if (others := orders.unplanned()) else ()
    return tuple(name for name in others if id_key(name) not in listed)


def _delay_costs(model: LifetimeModel, interval: Timing, ages: Floats, delay: float) -> Floats:
    distinct, age_of = np.unique(ages, return_inverse=True)
    parts = np.array_split(distinct, math.ceil(len(distinct) / _AGES_AT_ONCE) or 1)
    return np.concatenate([curve_of(model).delay_costs(interval, part, delay) for part in parts])[age_of]


def _from_records(
    scenario: Scenario[LifetimeModel], recorded: RecordedUnits
) -> tuple[Register, Floats, Floats | None, list[str]]:
    """The units in service, when each was new, how many each stands for, and notes.

    A repaired machine runs on after a failure. Of any other unit that failed, the records show no successor.
    """
    table, notes = recorded.table, []
    running = recorded.running | (not scenario.model.strategy_class.failure_renews)
    if not running.any():
        message = (
            f"every unit in the records has failed, so there is none to plan for. "
            f"Give {option_name('register', 'FILE')}."
        )
        raise InputError.at(Place(table.file), message)
    rows, installed, ages = recorded.rows[running], recorded.installed[running], recorded.ages[running]
    ids = list(compress(recorded.ids, running.tolist()))
    register = Register.over(scenario, table, ids, _OF_ONE_ROW, rows=rows, informing=table.columns)
    if len(gone := table.rows[recorded.rows[~running]]):
        fact = f"whose last row is a failure are not in the list ({len(gone):,}: {gone})."
        if "id" in table:
            message = f"units {fact} Add a row for the unit that took each one's place."
            register.warnings.append(Diagnostic.warning("failed-units-left-out", gone.place, message))
        else:
            notes.append(f"Units {fact}")
    is_dated, latest = ~np.isnan(installed), recorded.latest
    if latest is None:
        latest = np.nanmax(installed + (0 if recorded.are_dates else ages), initial=-math.inf)
    moments = Moments(np.array([latest]), recorded.are_dates, table.place(0))
    calendar = register.find_today(moments if is_dated.any() else None)
    if not is_dated.all():
        notes.append(
            f"Each age in the records is taken to be that of {'`as_of`' if scenario.stated_as_of else 'today'}."
        )
    counts = None if recorded.counts is None else recorded.counts[running]
    return register, np.where(is_dated, installed, calendar.after(calendar.now, -ages)), counts, notes
