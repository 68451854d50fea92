"""When each location is due, and what a delay costs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.kinds.degradation.grid import TIME, LevelGrid, build_grid, look_ahead, shares_of, totals_from
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule, Optimum
from maintopt.kinds.degradation.schema import DegradationTemplate
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.kinds.degradation.unseen import cheapest_waits, waiting_cost
from maintopt.planning.register import Calendar, Moments, Register
from maintopt.planning.worklist import WHEN_CHEAPEST, WorkPlan, labels, work_plan
from maintopt.records.gamma_checks import refuse_far_levels, stray_levels
from maintopt.reports.tables import Column, Table, coded, measured_in
from maintopt.scenario.scenario import Scenario

_MAX_TIMES = 100
_MAX_LIVES_SHOWN = 15
_MIN_SURVIVAL = 1e-3
_LEEWAY = 3  # a register's reading bends no fit, so one beyond `failed` is believed this much further


def _late_inspection(model: DegradationModel, best: Optimum, wear: Floats, times: Floats, delay: float) -> Floats:
    """For units read at `wear`: the extra cost of an inspection at `times + delay` over one at `times`, as seen then.

    After it, the rule is kept. With very many different times, the cost is interpolated between some of them.
    """
    cells, times = max(best.rough_cells, 256), np.maximum(times, 1e-9 * delay)
    knots = np.unique(times)
    if len(knots) > _MAX_TIMES:
        spread = np.geomspace(knots[0] + delay, knots[-1] + delay, _MAX_TIMES)[1:-1] - delay
        knots = np.unique([knots[0], knots[-1], *spread, *np.intersect1d(knots, best.rule.intervals)])
    position = np.interp(times, knots, np.arange(len(knots)))
    bias, nodes, extra = _bias(model, best.rule, best.rate, cells), np.linspace(0, 1, cells + 1), np.zeros(len(wear))
    for index, knot in enumerate(knots):
        if not len(near := np.flatnonzero(np.abs(position - index) < 1)):
            continue
        grid = build_grid(model, np.array([knot, knot + delay]), cells)
        by_node = np.diff(_one_step(grid, best.rate, bias), axis=0)[0]
        extra[near] += (1 - np.abs(position[near] - index)) * np.interp(wear[near], nodes[:-1], by_node)
    return extra


def _bias(model: DegradationModel, rule: InspectionRule, rate: float, cells: int) -> Floats:
    grid = build_grid(model, np.setdiff1d(rule.intervals, REPLACE), cells)
    shares = shares_of(grid, rule)
    steps = (shares * (grid.costs - rate * grid.amounts[TIME])).sum(axis=0)
    return totals_from(grid, shares, (steps + model.preventive_cost * (1 - shares.sum(axis=0)))[None])[0]


def _one_step(grid: LevelGrid, rate: float, values: Floats) -> Floats:
    """The grid's steps are repeated until they leave their node. This is one of them, from each node but the last."""
    repeated, leaving = grid.costs - rate * grid.amounts[TIME] + look_ahead(grid, values), grid.leaving[:, None]
    return (leaving * repeated + (1 - leaving) * values)[:, :-1]


def plan(scenario: Scenario[DegradationModel], solution: DegradationSolution) -> WorkPlan:
    model, rule, (register, levels, seen) = scenario.model, solution.optimum.rule, _findings(scenario)
    calendar, wear = register.calendar, model.scale.wear(levels)
    wait, has_failed, elapsed = rule.at(wear), wear >= 1, np.maximum(calendar.since(seen), 0)
    replaces = (wait == REPLACE) | solution.by_age
    if solution.by_age and not has_failed.all():
        wait[~has_failed] = cheapest_waits(model, solution.optimum.rate, 1 - wear[~has_failed], solution.tolerance)
    next_inspection = calendar.after(seen, np.where(replaces, solution.first_interval or math.inf, wait))
    chance, delay = _risks(solution, calendar, wear, replaces, elapsed, np.maximum(wait, elapsed))
    due = calendar.after(seen, wait)
    time = measured_in(calendar.time_unit)
    lives = model.process.life_summary(np.where(has_failed, 1.0, 1 - wear))
    lives = {name: np.where(has_failed, 0.0, life) for name, life in lives.items()}
    stray = []  # a fit has named the stray readings of its records
    if scenario.register is not None:
        stray = list(stray_levels(model.scale, levels, register.lines, model.reading_error, "It is to be replaced."))
    costs = [model.failure_cost, math.nan, model.preventive_cost]
    return work_plan(
        solution,
        register,
        action=coded(("leave", "replace"), (replaces & np.isfinite(wait)).astype(np.int8)),
        has_job=np.isfinite(wait),
        due=due,
        cost=np.select([has_failed, np.isinf(wait), replaces], costs, model.inspection_cost),
        failure_chance=np.where(calendar.is_past(due), math.nan, chance),
        delay_cost=delay,
        urgency=wear,
        columns=[
            labels("job", None, ("inspect", "replace"), replaces.astype(np.int8)),
            Column("level", "Level", measured_in(model.scale.unit), levels),
            calendar.column("seen", None, seen),
            calendar.column("next_inspection", None, next_inspection),
            *(Column(f"remaining_life_{name}".removesuffix("_mean"), None, time, life) for name, life in lives.items()),
        ],
        details=[_life_table(scenario, register, levels, seen, lives)],
        notes=[WHEN_CHEAPEST] * solution.by_age,
        warnings=stray,
        fields={"by_age": solution.by_age},
    )


def _findings(scenario: Scenario[DegradationModel, DegradationTemplate]) -> tuple[Register, Floats, Floats]:
    """The locations, the level in which each was left, and when."""
    if scenario.register is None and (records := scenario.template.records):
        table, (rows, levels) = records.table, records.latest(scenario.model.scale)
        ids = [table.columns["id"][row] for row in rows.tolist()]
        register = Register.over(scenario, table, ids, ("level", "after", "time"), rows=rows)
        seen = Moments(records.times.moments[rows], records.times.are_dates, table.place(0))
        return register, levels, register.seen("time", seen)
    register = Register.of(scenario, "`level` and `seen`")
    levels, after = register.numbers("level"), register.numbers("after", optional=True)
    levels = np.where(is_left := ~np.isnan(after), after, levels)
    for name, rows in (("level", ~is_left), ("after", is_left)):
        refuse_far_levels(register.table, name, np.where(rows, levels, math.nan), scenario.model.scale, _LEEWAY)
    return register, levels, register.seen()


def _life_table(
    scenario: Scenario[DegradationModel], register: Register, levels: Floats, seen: Floats, lives: Mapping[str, Floats]
) -> Table:
    calendar, time = register.calendar, measured_in(register.time_unit)
    rows = np.argsort(calendar.after(seen, lives["p10"]), kind="stable")[:_MAX_LIVES_SHOWN]
    columns = [
        labels("id", "Asset", register.ids, rows),
        calendar.column("seen", "Seen", seen[rows]),
        Column("level", "Level", measured_in(scenario.model.scale.unit), levels[rows], digits=5),
        Column(None, "Mean", time, lives["mean"][rows], digits=3),
        Column(None, "10% to 90%", time, lives["p10"][rows], digits=3, highs=lives["p90"][rows]),
    ]
    title, caption = "Remaining life", "Counted from the reading, with no work, and soonest first."
    return Table(columns, title, caption, unit=time.unit, total=len(seen), rows_are="assets")


def _risks(
    solution: DegradationSolution, calendar: Calendar, wear: Floats, replaces: Mask, elapsed: Floats, job: Floats
) -> tuple[Floats, Floats]:
    """The chance of a failure before the job, and the cost of a month's delay. Times count from the reading.

    An announced failure would be known by now, so both are for a unit that has lasted until today.
    """
    model, best = solution.model, solution.optimum
    chance, delay = np.full((2, len(wear)), math.nan)
    live = np.flatnonzero((wear < 1) & np.isfinite(job))
    wear, replaces, elapsed, job = wear[live], replaces[live], elapsed[live], job[live]
    failed_by = partial(model.process.failed_by, margin=1 - wear)
    past = np.zeros(len(live)) if model.hidden else failed_by(elapsed)
    lasted = np.where(past < 1 - _MIN_SURVIVAL, 1 - past, math.nan)
    chance[live] = np.where(model.hidden | (job > elapsed), np.maximum(failed_by(job) - past, 0) / lasted, math.nan)
    if (month := calendar.month) and not (model.never_ends and math.inf in best.rule.intervals):
        extra = np.empty(len(live))
        extra[replaces] = waiting_cost(model, best.rate, 1 - wear[replaces], job[replaces], job[replaces] + month)
        if not replaces.all():
            extra[~replaces] = _late_inspection(model, best, wear[~replaces], job[~replaces], month)
        delay[live] = extra / (lasted * np.maximum(np.exp(-model.discount_rate * elapsed), 1e-300))
    return chance, delay
