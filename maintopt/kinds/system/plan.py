"""What to replace in each of several like systems, and their forecast, from the levels of its units."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import Diagnostics, InputError, Place, listing, quoted
from maintopt.forecast.simulator import Runs, Simulation
from maintopt.inputs.table import as_yaml, folded
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.policy import (
    action_name,
    find_level,
    how_to_count,
    job_costs,
    levels_from_counts,
    no_such_level,
    replaced_units,
    states_of,
)
from maintopt.kinds.system.rules import SystemModel, SystemRule
from maintopt.kinds.system.solution import SystemSolution
from maintopt.planning.counts import asset_counts
from maintopt.planning.register import Register
from maintopt.planning.worklist import WorkPlan, labels, work_plan
from maintopt.reports.format import counted
from maintopt.reports.tables import FLAG, SHARE, Column, coded, measured_in
from maintopt.scenario.scenario import Scenario


def _assets(scenario: Scenario[SystemModel], system: System) -> tuple[Register, Ints]:
    register = Register.of(scenario, f"a column of levels for each of {listing(system.units)}")
    return register, _LevelColumns(register).read(scenario.model)


def from_today(scenario: Scenario[SystemModel], from_new: Simulation) -> Simulation:
    from maintopt.kinds.system.simulate import SystemSimulator

    simulator = from_new.simulator
    assert isinstance(simulator, SystemSimulator)
    register, levels = _assets(scenario, simulator.system)
    states = states_of(simulator.system, levels)
    forecast = Runs.from_states(simulator.starting_in(states), states, asset_counts(register), 0)
    return from_new.started(forecast, register.all_warnings)


def plan(scenario: Scenario[SystemModel], solution: SystemSolution) -> WorkPlan:
    system, money = solution.system, measured_in(solution.context.units.money)
    register, levels = _assets(scenario, system)
    replaced, states = replaced_units(solution.best, levels), states_of(system, levels)
    has_job, cost = solution.best.opened[states], job_costs(system, levels, replaced)
    bellman, after = solution.bellman, solution.best.after[states]
    waiting_cost = np.full(len(states), math.nan)
    if solution.optimum.has_one_gain:
        post_values = bellman.post_decision_values(solution.optimum.relative_values)
        waiting_cost[has_job] = np.maximum(post_values[states] - post_values[after] - cost, 0)[has_job]
    stops = np.clip(bellman.wear.times(system.down.astype(float))[after], 0, 1)
    packed = np.ascontiguousarray(np.packbits(replaced, axis=0).T)
    _, firsts, codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    jobs = [tuple(compress(system.units, replaced[:, first])) for first in firsts]
    is_a_month = math.isclose(register.calendar.month or math.nan, 1, rel_tol=0.02)
    return work_plan(
        solution,
        register,
        action=coded([action_name(job) for job in jobs], codes),
        has_job=has_job,
        cost=cost,
        delay_cost=waiting_cost if is_a_month else None,
        urgency=np.where(has_job & system.down[states], math.inf, waiting_cost),
        columns=[
            labels("replace", None, jobs, codes),
            Column("down", None, FLAG, system.down[states]),
            Column("waiting_cost", None if is_a_month else "Waiting one period", money, waiting_cost),
            Column("stop_chance", "Down next period", SHARE, stops),
        ],
        notes=_departure_notes(solution, states),
    )


def _departure_notes(solution: SystemSolution, states: Ints) -> list[str]:
    if not (summary := solution.summary).is_simple:
        return []
    differs = SystemRule(summary.rules, summary.shared).policy(solution.system).differs_from(solution.best)[states]
    assets = counted(int(differs.sum()), "asset")
    return [f"The list gives the exact optimum, which departs from the rule for {assets}."] if differs.any() else []


class _LevelColumns:
    """A column for each unit; or, for like units, one of counts by level. No unit is taken to be new unseen."""

    def __init__(self, register: Register) -> None:
        self._register, self._table = register, register.table

    def read(self, model: SystemModel) -> Ints:
        rows: list[Ints] = []
        missing, problems = [], Diagnostics()
        for group in model.groups.values():
            keys = {unit: self._key(unit) for unit in group.unit_names}
            if not any(keys.values()) and (key := self._key(group.name)):
                with problems.collecting():
                    rows += self._counts(key, group)
                continue
            missing += [unit for unit, key in keys.items() if key is None]
            for unit, key in keys.items():
                with problems.collecting():
                    rows += [self._levels(key, unit, group)] if key else []
        if missing:
            headers = listing(column.header for column in self._table.columns.values())
            raise InputError.at(
                Place(self._table.file),
                f"there is no column for {listing(missing)}. Each unit needs its level; the columns are {headers}. Add "
                f"it, or name it beside `file`, as in `columns: {{{as_yaml(missing[0])}: YOUR HEADER}}`.",
            )
        problems.raise_errors()
        return np.array(rows)

    def _key(self, name: str) -> str | None:
        """The column of a name: as typed; or else in another case, or with a space or an underscore for the dot."""
        keys = [key for key in self._table.columns if key != "id"]
        alike = [key for key in keys if folded(key.replace(".", "")) == folded(name.replace(".", ""))]
        key = name if name in keys else alike[0] if len(alike) == 1 else None
        self._register.used.update([key] if key else [])
        return key

    def _levels(self, key: str, unit: str, part: Component) -> Ints:
        column = self._table.columns[key]
        distinct = [find_level(part, cell) for cell in column.distinct]
        levels = np.array([-1 if level is None else level for level in distinct], dtype=np.int16)[column.codes]
        self._table.refuse(key, levels < 0, lambda row: no_such_level(part, unit, column[row]), codes=True)
        return levels

    def _counts(self, key: str, part: Component) -> list[Ints]:
        column = self._table.columns[key]
        distinct = [levels_from_counts(part, cell) for cell in column.distinct]
        is_wrong = np.array([levels is None for levels in distinct])[column.codes]
        self._table.refuse(key, is_wrong, lambda row: f"{quoted(column[row])} will not do: {how_to_count(part)}")
        return list(np.array(distinct, dtype=np.int16)[column.codes].T)
