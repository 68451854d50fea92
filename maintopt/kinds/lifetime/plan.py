"""When each unit is due for replacement, and what a delay costs."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import Diagnostic, InputError, Place, option_name
from maintopt.kinds.lifetime.model import LifetimeModel, discounted_time
from maintopt.kinds.lifetime.schema import LifetimeTemplate
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.kinds.lifetime.strategies import curve_of, quietly
from maintopt.numerics.distributions import Competing
from maintopt.planning.register import Moments, Register
from maintopt.planning.worklist import WorkPlan, work_plan
from maintopt.records.common import Rows
from maintopt.records.lifetime_data import RecordedUnits
from maintopt.reports.tables import Column, coded, measured_in
from maintopt.scenario.scenario import Scenario

_NODES = 24
_AGES_AT_ONCE = 16384
_LAST_HAZARD = 30.0  # by which all but 1e-13 of the units have failed
_OF_ONE_ROW = ("time", "event", "entry", "installed", "last_good", "mode", "date", "type", "cost")
_ON_A_CALENDAR = "Under `block`, each unit's calendar is taken to start when it was installed."


@quietly
def delay_costs(model: LifetimeModel, interval: float, ages: Floats, delay: float) -> Floats:
    """What it costs to put off a replacement that is due.

    For a unit still running at age a, replacing it at a + d instead costs, against the policy's own rate g,
        integral over t from 0 to d of  exp(-r t) S(a + t) / S(a) * (stake * h(a + t) - running)  dt,
    where `stake` is what a failure costs over a planned replacement and `running` is what a time unit of service is
    worth. This is the marginal cost of Berg (1980), summed over the delay. Under minimal repair a failure does not end
    the wait, so S is left out. The integrals are by Gauss-Legendre, and have no proved bound.
    """
    distinct, age_of = np.unique(ages, return_inverse=True)
    parts = np.array_split(distinct, -(-len(distinct) // _AGES_AT_ONCE))
    return np.concatenate([_delay_costs(model, interval, part, delay) for part in parts])[age_of]


def _delay_costs(model: LifetimeModel, interval: float, ages: Floats, delay: float) -> Floats:
    curve, distribution, rate = curve_of(model), model.distribution, model.discount_rate
    gain = curve.rate(interval)[0]
    planned_stop, failure_stop = (
        float(discounted_time(stop, rate)) for stop in (model.preventive_duration, model.failure_duration)
    )
    running = rate * curve.planned_price + gain * (1 - rate * planned_stop)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    span = np.full(len(ages), delay)
    if model.strategy == "age":
        span = np.minimum(span, distribution.remaining_life(ages, _LAST_HAZARD))
    times = span[:, None] * (nodes + 1) / 2
    weights = span[:, None] * weights / 2 * np.exp(-rate * times)
    accrued, in_all = distribution.hazard_between(ages[:, None], times), distribution.hazard_between(ages, delay)
    # Integration by parts gives the discounted number of failures without the hazard itself, which may be steep.
    if model.strategy == "age":
        served = (weights * np.exp(-accrued)).sum(axis=1)
        failures = -np.expm1(-rate * delay - in_all) - rate * served
        stake = curve.failure_price - curve.planned_price - gain * (failure_stop - planned_stop)
        surcharge = 0.0
        if model.surcharges and isinstance(distribution, Competing):
            extra = distribution.weighted_hazard(model.surcharges, ages[:, None] + times)
            surcharge = (weights * np.exp(-accrued) * extra).sum(axis=1)
        return stake * failures + surcharge - running * served
    costs = -running * weights.sum(axis=1)
    for mode, cost in model.priced_distributions:
        earlier = rate * (weights * mode.hazard_between(ages[:, None], times)).sum(axis=1)
        costs += cost * (np.exp(-rate * delay) * mode.hazard_between(ages, delay) + earlier)
    return costs


def plan(scenario: Scenario[LifetimeModel, LifetimeTemplate], solution: LifetimeSolution) -> WorkPlan:
    model, records = scenario.model, scenario.template.records
    notes: list[str] = []
    if scenario.register is None and records and (recorded := records.units()):
        register, installed, notes = _from_records(scenario, recorded)
    else:
        register = Register.of(scenario, "`installed` or `age`")
        installed = register.installed()
    calendar, count, interval = register.calendar, len(installed), solution.interval or math.inf
    ages, due = np.maximum(calendar.since(installed), 0), calendar.after(installed, interval)
    is_planned, nothing = math.isfinite(interval), np.full(count, math.nan)
    chance, delay = nothing, nothing
    if is_planned:
        distinct, age_of = np.unique(ages, return_inverse=True)
        chance = -np.expm1(-model.distribution.hazard_between(distinct, np.maximum(interval - distinct, 0)))[age_of]
        chance[calendar.is_past(due)] = math.nan
        if calendar.month and model.strategy != "block":
            delay = delay_costs(model, interval, np.maximum(distinct, interval), calendar.month)[age_of]
    return work_plan(
        solution,
        register,
        action=coded(["replace" if is_planned else model.never_name], np.zeros(count, np.int8)),
        has_job=np.full(count, is_planned),
        due=due,
        cost=np.full(count, model.preventive_cost + model.downtime_cost_rate * model.preventive_duration)
        if is_planned
        else nothing,
        failure_chance=chance,
        delay_cost=delay,
        urgency=ages,
        columns=[Column("age", "Age", measured_in(calendar.time_unit), ages)],
        notes=(*notes, _ON_A_CALENDAR) if model.strategy == "block" else notes,
    )


def _from_records(scenario: Scenario[LifetimeModel], recorded: RecordedUnits) -> tuple[Register, Floats, list[str]]:
    """The units in service, when each was new, and notes.

    A repaired machine runs on after a failure. Of any other unit that failed, the records show no successor.
    """
    table, notes = recorded.table, []
    running = recorded.running | (scenario.model.strategy == "minimal-repair")
    if not running.any():
        message = (
            f"every unit in the records has failed, so there is none to plan for. "
            f"Give {option_name('register', 'FILE')}."
        )
        raise InputError.at(Place(table.file), message)
    rows, installed, ages = recorded.rows[running], recorded.installed[running], recorded.ages[running]
    ids = list(compress(recorded.ids, running.tolist()))
    register = Register.over(scenario, table, ids, _OF_ONE_ROW, rows=rows, informing=table.columns)
    if len(gone := Rows(table.file, table.lines[recorded.rows[~running]])):
        message = f"units whose last row is a failure are not in the list ({len(gone):,}: {gone})."
        if "id" in table:
            message += " Add a row for the unit that took each one's place."
            register.warnings.append(Diagnostic.warning("failed-units-left-out", gone.place, message))
        else:
            notes.append(message.capitalize())
    is_dated, latest = ~np.isnan(installed), recorded.latest
    if latest is None:
        latest = np.nanmax(installed + (0 if recorded.are_dates else ages), initial=-math.inf)
    moments = Moments(np.array([latest]), recorded.are_dates, table.place(0))
    calendar = register.find_today(moments if is_dated.any() else None)
    if not is_dated.all():
        notes.append("Each age in the records is taken to be that of today.")
    if "count" in table:
        notes.append("A row stands for its `count` of units, and its figures are those of one.")
    return register, np.where(is_dated, installed, calendar.after(calendar.now, -ages)), notes
