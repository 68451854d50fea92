"""What the schedule says for each measured location, and how long it has left."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base import blocks
from maintopt.errors import Problem
from maintopt.inputs.tables.cells import Table
from maintopt.kinds.degradation.model import REPLACE, DegradationModel
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.kinds.degradation.solver.delay import delay_costs
from maintopt.kinds.degradation.solving import template_of
from maintopt.planning.calendar import Calendar, Moments, read_moments
from maintopt.planning.columns import Dates, Labels, Numbers, WorkColumn
from maintopt.planning.listing import other_columns, register_of, work_plan
from maintopt.planning.result import WorkPlan
from maintopt.records.levels.spec import stray_levels
from maintopt.records.rows import Rows
from maintopt.reports.wording import number
from maintopt.scenario.scenario import Scenario

_MAX_LIVES_SHOWN = 15
_MIN_SURVIVAL = 1e-3


@dataclass(frozen=True, eq=False)
class _Findings:
    table: Table
    rows: Ints
    ids: list[str]
    levels: Floats
    seen: Moments
    time_column: str


def plan(scenario: Scenario[DegradationModel], solution: DegradationSolution) -> WorkPlan:
    model, rule, found = scenario.model, solution.optimum.rule, _findings(scenario)
    calendar, seen, wear = Calendar.of(scenario, found.seen), found.seen.values, model.scale.wear(found.levels)
    wait = rule.at(wear)
    replaces, has_failed = wait == REPLACE, wear >= 1
    elapsed = np.maximum(calendar.since(seen), 0)
    chance, delay = _risks(solution, calendar, wear, replaces, elapsed, np.maximum(wait, elapsed))
    due = calendar.after(seen, wait)
    columns: dict[str, WorkColumn] = {
        "job": Labels(("inspect", "replace"), replaces.astype(np.int8)),
        "level": Numbers(found.levels, f"Level ({model.scale.unit})" if model.scale.unit else "Level"),
        "seen": Dates(seen),
        "next_inspection": Dates(calendar.after(seen, np.where(replaces, rule.intervals[0], wait))),
    }
    lives = model.process.life_summary(np.where(has_failed, 1.0, 1 - wear))
    lives = {name: np.where(has_failed, 0.0, life) for name, life in lives.items()}
    columns |= {"remaining_life" + ("" if name == "mean" else f"_{name}"): Numbers(at) for name, at in lives.items()}
    costs = [model.failure_cost, model.preventive_cost, model.inspection_cost]
    return work_plan(
        solution,
        calendar,
        ids=found.ids,
        action=Labels(("leave", "replace"), replaces.astype(np.int8)),
        has_job=np.isfinite(wait),
        due=due,
        cost=np.select([has_failed, replaces, np.isfinite(wait)], costs, math.nan),
        failure_chance=np.where(calendar.is_past(due), math.nan, chance),
        delay_cost=delay,
        urgency=wear,
        columns=columns,
        carried=other_columns(found.table, ("level", "after", found.time_column), found.rows),
        details=[_life_table(scenario, found, calendar, lives)],
        warnings=_warnings(scenario, found, calendar),
    )


def _findings(scenario: Scenario[DegradationModel]) -> _Findings:
    if scenario.register is None and (records := template_of(scenario).records):
        table, (rows, levels) = records.table, records.latest(scenario.model.scale)
        seen = Moments(records.times.moments[rows], records.times.are_dates, table.place(0))
        ids = [table.columns["id"][row] for row in rows.tolist()]
        return _Findings(table, rows, ids, levels, seen, "time")
    table = register_of(scenario, "`level` and `seen`")
    levels = table.numbers("level")
    if "after" in table:
        after = table.numbers("after", blank=math.nan)
        levels = np.where(np.isnan(after), levels, after)
    seen = read_moments(table, "seen", scenario)
    return _Findings(table, np.arange(len(table)), list(table.ids("id")), levels, seen, "seen")


def _life_table(
    scenario: Scenario[DegradationModel], found: _Findings, calendar: Calendar, lives: Mapping[str, Floats]
) -> blocks.Table:
    shown = np.argsort(calendar.after(found.seen.values, lives["p10"]), kind="stable")[:_MAX_LIVES_SHOWN]
    rows = []
    for row, seen in zip(shown.tolist(), calendar.cells(found.seen.values[shown]), strict=True):
        mean, early, late = (number(lives[name][row], 3) for name in ("mean", "p10", "p90"))
        when = number(seen) if isinstance(seen, float) else str(seen)
        rows.append([found.ids[row], when, number(found.levels[row], 5), mean, f"{early} to {late}"])
    title = f"Remaining life ({scenario.context.units.time_name}), counted from the reading"
    caption = f"With no work, and soonest first. {blocks.omitted(len(rows), len(found.ids), 'assets')}".strip()
    return blocks.Table(title, ["Asset", "Seen", "Level", "Mean", "10% to 90%"], rows, "lrrrr", caption)


def _warnings(scenario: Scenario[DegradationModel], found: _Findings, calendar: Calendar) -> list[Problem]:
    model, rows = scenario.model, Rows(found.table.file, found.table.lines[found.rows])
    future = calendar.future_warnings(found.seen.values, rows, found.time_column)
    if scenario.register is None:  # the fit has named the stray readings
        return list(future)
    return [*stray_levels(model.scale, found.levels, rows, model.reading_error, "It is to be replaced."), *future]


def _risks(
    solution: DegradationSolution, calendar: Calendar, wear: Floats, replaces: Mask, elapsed: Floats, job: Floats
) -> tuple[Floats, Floats]:
    """The chance of a failure before the job, and the cost of a month's delay. Times count from the reading.

    An announced failure would be known by now, so both are for a unit that has lasted until today.
    """
    model, best = solution.model, solution.optimum
    chance, delay = np.full((2, len(wear)), math.nan)
    live = np.flatnonzero((wear < 1) & np.isfinite(job))
    wear, elapsed, job = wear[live], elapsed[live], job[live]

    def failed_by(time: Floats) -> Floats:
        return np.where(time > 0, model.process.chances(np.where(time > 0, time, 1.0), 1 - wear)[1], 0.0)

    past = np.zeros(len(live)) if model.hidden else failed_by(elapsed)
    lasted = np.where(past < 1 - _MIN_SURVIVAL, 1 - past, math.nan)
    chance[live] = np.where(model.hidden | (job > elapsed), np.maximum(failed_by(job) - past, 0) / lasted, math.nan)
    if calendar.month and len(live) and not (model.never_ends and math.inf in best.rule.intervals):
        extra = delay_costs(model, best, wear, replaces[live], job, calendar.month)
        delay[live] = extra / (lasted * np.maximum(np.exp(-model.discount_rate * elapsed), 1e-300))
    return chance, delay
