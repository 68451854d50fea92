"""The work that each asset's last finding calls for, and its next inspection."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Ints
from maintopt.inputs.tables.cells import Table
from maintopt.kinds.inspection.model import InspectionModel
from maintopt.kinds.inspection.outlook import chances_after, delay_costs
from maintopt.kinds.inspection.template import InspectionTemplate
from maintopt.mdp.planning import decision_columns, mix_notes, row_of_each
from maintopt.mdp.process import ACTION_PART
from maintopt.mdp.solution import PolicySolution
from maintopt.planning.calendar import Calendar, Moments, read_moments
from maintopt.planning.columns import Dates, Labels
from maintopt.planning.listing import other_columns, register_of, work_plan
from maintopt.planning.result import WorkPlan
from maintopt.records.rows import Rows
from maintopt.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class _Findings:
    ids: Sequence[str]
    states: Ints
    seen: Moments
    rows: Rows
    carried: Mapping[str, Labels]


def plan(scenario: Scenario[InspectionModel], solution: PolicySolution) -> WorkPlan:
    asset, process = scenario.model.asset, solution.process
    found = _findings(scenario)
    calendar, states, seen = Calendar.of(scenario, found.seen), found.states, found.seen.values
    chosen = row_of_each(solution, np.arange(len(asset.states)))
    options, works = [process.option(row) for row in chosen.tolist()], {work.name: work for work in asset.works}
    is_work = np.array([works[option.action].chances[state, state] < 1 for state, option in enumerate(options)])[states]
    interval = np.array([option.interval for option in options], dtype=float)[states]
    next_inspection, elapsed = calendar.after(seen, interval), np.maximum(calendar.since(seen), 0)
    due = np.where(is_work, seen, next_inspection)
    is_look = ~is_work & np.isfinite(interval)

    # Both figures are for an asset that has announced no failure since it was seen.
    ahead = chances_after(
        asset, states[is_look], np.minimum(elapsed, interval)[is_look], np.maximum(elapsed, interval)[is_look]
    )
    chance, delay, cost = np.full((3, len(states)), math.nan)
    chance[is_look], cost[is_look] = ahead.failure_chance, ahead.mean(asset.inspection_cost)
    chance[calendar.is_past(due)] = math.nan
    cost[is_work] = process.cost_parts[ACTION_PART][chosen][states[is_work]]
    if calendar.month and (extra := delay_costs(asset, solution, calendar.month)) is not None:
        delay[is_work], delay[is_look] = extra.of_work[states[is_work]], ahead.mean(extra.of_inspection)

    action, details = decision_columns(solution, states, chosen[states])
    jobs = Labels([*(option.action for option in options), "inspect"], np.where(is_look, len(options), states))
    return work_plan(
        solution,
        calendar,
        ids=found.ids,
        action=action,
        has_job=is_work | is_look,
        due=due,
        cost=cost,
        failure_chance=chance,
        delay_cost=delay,
        urgency=np.where(asset.failed[states], math.inf, delay),
        columns={
            "next_inspection": Dates(next_inspection),
            "job": jobs,
            "state": Labels(asset.states, states, "Found"),
            "seen": Dates(seen),
            **details,
        },
        carried=found.carried,
        notes=mix_notes(solution, states),
        warnings=calendar.future_warnings(seen, found.rows, "seen"),
    )


def _findings(scenario: Scenario[InspectionModel]) -> _Findings:
    template = scenario.template
    if scenario.register is not None or not (isinstance(template, InspectionTemplate) and template.records):
        return _from_register(scenario, register_of(scenario, "`state` and `seen`"))
    # Work done at the last visit is done, so the plan starts from the state in which it left the unit.
    last = template.records.last_visits
    table, seen = last.table, Moments(last.seen, last.are_dates, last.table.place(0))
    carried = other_columns(table, ("time", "state", "after"), informing=table.columns)
    return _Findings(table.texts("id"), last.left, seen, Rows(table.file, table.lines), carried)


def _from_register(scenario: Scenario[InspectionModel], table: Table) -> _Findings:
    """As in the records, `after` is the state in which work at that visit left the asset."""
    known, carried = scenario.model.asset.states, other_columns(table, ("state", "seen", "after"))
    states, seen = table.indices("state", known, "state"), read_moments(table, "seen", scenario)
    if "after" in table:
        states = np.where(table.blanks("after"), states, table.indices("after", known, "state", blank=0))
    return _Findings(table.ids("id"), states, seen, Rows(table.file, table.lines), carried)
