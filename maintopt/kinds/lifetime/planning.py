"""When each unit is due for replacement."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, Place, Problem, quoted
from maintopt.inputs.tables.cells import Table
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.kinds.lifetime.solver.delay import delay_costs
from maintopt.kinds.lifetime.template import LifetimeTemplate
from maintopt.planning.calendar import Calendar, Moments, read_moments
from maintopt.planning.columns import Labels, Numbers
from maintopt.planning.listing import other_columns, register_of, work_plan
from maintopt.planning.result import WorkPlan
from maintopt.records.lives.units import RecordedUnits
from maintopt.records.rows import Rows
from maintopt.scenario.scenario import Scenario

_OF_ONE_ROW = ("time", "event", "entry", "installed", "last_good", "mode", "date", "type", "cost")
_ON_A_CALENDAR = "Under `block`, each unit's calendar is taken to start when it was installed."


@dataclass(frozen=True, eq=False)
class _Units:
    ids: Sequence[str]
    calendar: Calendar
    installed: Floats
    carried: Mapping[str, Labels]
    warnings: tuple[Problem, ...] = ()
    notes: tuple[str, ...] = ()


def plan(scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> WorkPlan:
    model, units = scenario.model, _units_of(scenario)
    calendar, count, interval = units.calendar, len(units.ids), solution.interval or math.inf
    ages, due = np.maximum(calendar.since(units.installed), 0), calendar.after(units.installed, interval)
    is_planned, nothing = math.isfinite(interval), np.full(count, math.nan)
    chance, delay = nothing, nothing
    if is_planned:
        distinct, age_of = np.unique(ages, return_inverse=True)
        chance = -np.expm1(-model.law.hazard_between(distinct, np.maximum(interval - distinct, 0)))[age_of]
        chance[calendar.is_past(due)] = math.nan
        if calendar.month and model.strategy != "block":
            delay = delay_costs(model, interval, np.maximum(distinct, interval), calendar.month)[age_of]
    return work_plan(
        solution,
        calendar,
        ids=units.ids,
        action=Labels(["replace" if is_planned else model.never_name], np.zeros(count, np.int8)),
        has_job=np.full(count, is_planned),
        due=due,
        cost=np.full(count, model.preventive_cost + model.downtime_cost_rate * model.preventive_duration)
        if is_planned
        else nothing,
        failure_chance=chance,
        delay_cost=delay,
        urgency=ages,
        columns={"age": Numbers(ages, "Age", "duration")},
        carried=units.carried,
        notes=(*units.notes, _ON_A_CALENDAR) if model.strategy == "block" else units.notes,
        warnings=units.warnings,
    )


def _units_of(scenario: Scenario[LifetimeModel]) -> _Units:
    template = scenario.template
    records = template.records if isinstance(template, LifetimeTemplate) else None
    if scenario.register is None and records and (recorded := records.units()):
        return _from_records(scenario, recorded)
    return _from_register(scenario, register_of(scenario, "`installed` or `age`"))


def _from_records(scenario: Scenario[LifetimeModel], recorded: RecordedUnits) -> _Units:
    """A repaired machine runs on after a failure. Of any other unit that failed, the records show no successor."""
    table, notes, warnings = recorded.table, [], []
    running = recorded.running | (scenario.model.strategy == "minimal-repair")
    if not running.any():
        message = "every unit in the records has failed, so there is none to plan for. Give --register FILE."
        raise InputError.at(Place(table.file), message)
    if len(gone := Rows(table.file, table.lines[recorded.rows[~running]])):
        message = f"units whose last row is a failure are not in the list ({len(gone):,}: {gone})."
        if "id" in table:
            warnings.append(Problem(gone.place, f"{message} Add a row for the unit that took each one's place."))
        else:
            notes.append(message.capitalize())
    rows, installed, ages = recorded.rows[running], recorded.installed[running], recorded.ages[running]
    is_dated = ~np.isnan(installed)
    latest = (
        np.nanmax(installed + (0 if recorded.are_dates else ages), initial=-math.inf)
        if recorded.latest is None
        else recorded.latest
    )
    calendar = Calendar.of(
        scenario, Moments(np.array([latest]), recorded.are_dates, table.place(0)) if is_dated.any() else None
    )
    if not is_dated.all():
        notes.append("Each age in the records is taken to be that of today.")
    if "count" in table:
        notes.append("A row stands for its `count` of units, and its figures are those of one.")
    return _Units(
        [name for name, is_running in zip(recorded.ids, running.tolist(), strict=True) if is_running],
        calendar,
        np.where(is_dated, installed, calendar.after(calendar.now, -ages)),
        other_columns(table, _OF_ONE_ROW, rows, informing=table.columns),
        tuple(warnings),
        tuple(notes),
    )


def _from_register(scenario: Scenario[LifetimeModel], table: Table) -> _Units:
    ids, carried = table.ids("id"), other_columns(table, ("installed", "age"))
    if "installed" not in table and "age" not in table:
        message = "the register needs a column `installed` or `age`. Add one, or name yours with `columns`."
        raise InputError.at(Place(table.file), message)
    is_dated = ~table.blanks("installed") if "installed" in table else np.zeros(len(table), dtype=bool)
    if "age" not in table:
        table.refuse("installed", ~is_dated, lambda row: "the cell is empty. Give the date, or an `age` column.")
    moments = read_moments(table, "installed", scenario, blank=math.nan) if is_dated.any() else None
    calendar, rows, warnings = Calendar.of(scenario, moments), Rows(table.file, table.lines), []
    installed = np.full(len(table), math.nan) if moments is None else moments.values
    if moments and not scenario.as_of and calendar.today != scenario.latest_day:
        message = (
            "there is no `as_of`, so today is taken to be the newest `installed`, and work may be more overdue than "
            "it shows. Give --as-of DATE."
        )
        warnings.append(Problem(Place(table.file), message))
    if "age" in table:
        ages, column = table.numbers("age", blank=math.nan), table.columns["age"]
        table.refuse("age", ages < 0, lambda row: f"the age {quoted(column[row])} is negative. Ages count from new.")
        table.refuse("age", np.isnan(ages) & ~is_dated, lambda row: "the cell is empty. Give the unit's age.")
        # An age is often in whole units, so it may lag the date by one.
        if len(clashing := rows[np.abs(calendar.since(installed) - ages) > np.maximum(1, 0.01 * ages)]):
            message = f"`age` does not agree with `installed` and `as_of` ({clashing}). `installed` is used."
            warnings.append(Problem(clashing.place, message))
        installed = np.where(is_dated, installed, calendar.after(calendar.now, -ages))
    return _Units(
        ids, calendar, installed, carried, (*warnings, *calendar.future_warnings(installed, rows, "installed"))
    )
