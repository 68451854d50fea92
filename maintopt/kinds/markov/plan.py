"""What to do to each asset, and its forecast, from its state."""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.variables import VariableStates
from maintopt.forecast.simulator import Runs, Simulation
from maintopt.kinds.markov.template import MarkovModel
from maintopt.mdp.plan import choices_columns
from maintopt.mdp.process import ACTION_PART
from maintopt.mdp.regions import variable_columns
from maintopt.mdp.solution import PolicySolution
from maintopt.planning.counts import asset_counts
from maintopt.planning.register import Register
from maintopt.planning.worklist import WorkPlan, labels, work_plan
from maintopt.reports.tables import Column, coded, measured_in
from maintopt.scenario.scenario import Scenario

_OTHER_COLUMNS = ("count", "due", "overdue", "choices", "waiting_cost", "cost", "failure_chance", "delay_cost", "group")


def _assets(scenario: Scenario[MarkovModel]) -> tuple[Register, Ints]:
    register = Register.of(scenario, "`state`")
    if isinstance(states := scenario.model.process.states, VariableStates):
        from maintopt.kinds.markov.formulas.register import states_in

        return register, states_in(register, states)
    return register, register.indices("state", states, "state")


def from_today(scenario: Scenario[MarkovModel], from_new: Simulation) -> Simulation:
    register, states = _assets(scenario)
    forecast = Runs.from_states(from_new.simulator, states, asset_counts(register), scenario.model.process.state_count)
    return from_new.started(forecast, register.all_warnings)


def plan(scenario: Scenario[MarkovModel], solution: PolicySolution) -> WorkPlan:
    """The work list. No scenario says which action is waiting, so that is taken to be the cheapest in each state."""
    (register, states), process, failed = _assets(scenario), solution.process, scenario.model.failed
    rows, price = solution.taken.rows[states], process.cost_parts[ACTION_PART]
    waiting = process.best_rows(
        np.where(price == process.least(price)[process.state_of], solution.comparison.extra, np.inf)
    )[states]
    is_dearer = price[rows] > price[waiting]
    is_forced = (np.diff(process.first_row)[states] == 1) & (price[rows] > process.least(price).min())
    has_job = is_dearer | is_forced | failed[states]
    drift = solution.comparison.drift
    has_price = is_dearer if drift is None else is_dearer & (drift[waiting] <= 0)
    least = 0 if solution.bound is None else -math.inf  # work that a limit calls for need not pay
    waiting_cost = np.where(has_price, np.maximum(solution.comparison.extra[waiting], least), math.nan)
    is_a_month = np.isclose(process.sojourn[waiting], register.calendar.month or math.nan, rtol=0.02)
    waiting_heading = None if is_a_month[has_price].all() else "Waiting one step"
    variables = list(variable_columns(process.states, states, _OTHER_COLUMNS))
    return work_plan(
        solution,
        register,
        action=coded([option.action for option in process.options], process.option_of[rows]),
        has_job=has_job,
        cost=price[rows],
        delay_cost=np.where(is_a_month, waiting_cost, math.nan),
        urgency=np.where(failed[states] | is_forced, math.inf, waiting_cost),
        columns=[
            labels("state", "State", process.states, states),
            *choices_columns(process.options, process.option_of[rows]),
            Column("waiting_cost", waiting_heading, measured_in(solution.context.units.money), waiting_cost),
            *variables,
        ],
        trailing=["count", *(str(column.name) for column in variables)],
    )
