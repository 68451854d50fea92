"""When each location is due, and what a delay costs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic
from maintopt.inputs.table import DataTable
from maintopt.kinds.degradation.grid import INSPECTIONS, TIME, LevelGrid, build_grid, look_ahead, shares_of, totals_from
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule, Optimum
from maintopt.kinds.degradation.schema import template_of
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.planning.worklist import (
    Calendar,
    Dates,
    Labels,
    Moments,
    Numbers,
    WorkColumn,
    WorkPlan,
    other_columns,
    read_moments,
    register_of,
    work_plan,
)
from maintopt.records.common import Rows
from maintopt.records.gamma import stray_levels
from maintopt.reports.format import number
from maintopt.reports.tables import Table, omitted, untyped_table
from maintopt.scenario.scenario import Scenario

# What it costs to do a job later than the rule says.


_MAX_TIMES = 100


def delay_costs(
    model: DegradationModel, best: Optimum, wear: Floats, replaces: Mask, times: Floats, delay: float
) -> Floats:
    """For units read at `wear`: the extra cost of their job at `times + delay` over that at `times`, as seen then.

    The job is a replacement where `replaces`, and else an inspection, after which the rule is kept. With very many
    different times, the cost is interpolated between some of them.
    """
    cells, times = max(best.rough_cells, 256), np.maximum(times, 1e-9 * delay)
    knots = np.unique(times)
    if len(knots) > _MAX_TIMES:
        spread = np.geomspace(knots[0] + delay, knots[-1] + delay, _MAX_TIMES)[1:-1] - delay
        knots = np.unique([knots[0], knots[-1], *spread, *np.intersect1d(knots, best.rule.intervals)])
    position = np.interp(times, knots, np.arange(len(knots)))
    bias, nodes, found = _bias(model, best.rule, best.rate, cells), np.linspace(0, 1, cells + 1), np.zeros(len(wear))
    for index, knot in enumerate(knots):
        if not len(near := np.flatnonzero(np.abs(position - index) < 1)):
            continue
        grid = build_grid(model, np.array([knot, knot + delay]), cells)
        looking = np.diff(_one_step(grid, grid.costs, best.rate, bias), axis=0)[0]
        unseen = grid.costs - model.inspection_cost * grid.amounts[INSPECTIONS]
        replacing = np.diff(_one_step(grid, unseen, best.rate, np.full(cells + 1, model.preventive_cost)), axis=0)[0]
        at = [np.interp(wear[near], nodes[:-1], curve) for curve in (replacing, looking)]
        found[near] += (1 - np.abs(position[near] - index)) * np.where(replaces[near], *at)
    return found


def _bias(model: DegradationModel, rule: InspectionRule, rate: float, cells: int) -> Floats:
    grid = build_grid(model, np.setdiff1d(rule.intervals, REPLACE), cells)
    shares = shares_of(grid, rule)
    steps = (shares * (grid.costs - rate * grid.amounts[TIME])).sum(axis=0)
    return totals_from(grid, shares, (steps + model.preventive_cost * (1 - shares.sum(axis=0)))[None])[0]


def _one_step(grid: LevelGrid, costs: Floats, rate: float, values: Floats) -> Floats:
    """The grid's steps are repeated until they leave their node. This is one of them, from each node but the last."""
    repeated, leaving = costs - rate * grid.amounts[TIME] + look_ahead(grid, values), grid.leaving[:, None]
    return (leaving * repeated + (1 - leaving) * values)[:, :-1]


# What the schedule says for each measured location, and how long it has left.


_MAX_LIVES_SHOWN = 15
_MIN_SURVIVAL = 1e-3


@dataclass(frozen=True, eq=False)
class _Findings:
    table: DataTable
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
) -> Table:
    shown = np.argsort(calendar.after(found.seen.values, lives["p10"]), kind="stable")[:_MAX_LIVES_SHOWN]
    rows = []
    for row, seen in zip(shown.tolist(), calendar.cells(found.seen.values[shown]), strict=True):
        mean, early, late = (number(lives[name][row], 3) for name in ("mean", "p10", "p90"))
        when = number(seen) if isinstance(seen, float) else str(seen)
        rows.append([found.ids[row], when, number(found.levels[row], 5), mean, f"{early} to {late}"])
    title = f"Remaining life ({scenario.context.units.time_name}), counted from the reading"
    caption = f"With no work, and soonest first. {omitted(len(rows), len(found.ids), 'assets')}".strip()
    return untyped_table(title, ["Asset", "Seen", "Level", "Mean", "10% to 90%"], rows, "lrrrr", caption)


def _warnings(scenario: Scenario[DegradationModel], found: _Findings, calendar: Calendar) -> list[Diagnostic]:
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
