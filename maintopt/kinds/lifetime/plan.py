"""When each unit is due for replacement, and what a delay costs."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.inputs.expressions import DAYS_IN_A_YEAR
from maintopt.inputs.table import id_key
from maintopt.kinds.lifetime.assets import Assets, in_service, refuse_unknown_usage
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import curve_of
from maintopt.kinds.lifetime.schema import LifetimeTemplate
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.kinds.lifetime.strategies import Timing
from maintopt.planning.register import Register
from maintopt.planning.worklist import WorkPlan, work_plan
from maintopt.records.work_orders import FittedOrders
from maintopt.reports.tables import Column, coded, measured_in
from maintopt.scenario.scenario import Scenario

_AGES_AT_ONCE = 16384
_OF_RUNNING = "A month is one of running time. `usage_per_day` would put the list on the calendar."


def plan(scenario: Scenario[LifetimeModel, LifetimeTemplate], solution: LifetimeSolution) -> WorkPlan:
    model, records, assets = solution.followed, scenario.template.records, in_service(scenario)
    refuse_unknown_usage(scenario, calendar := assets.calendar)
    ages, count, interval = assets.ages, len(assets.ages), solution.interval or math.inf
    (due, is_overdue), units = assets.reaching(interval), solution.context.units
    is_planned, nothing = math.isfinite(interval), np.full(count, math.nan)
    chance, delay = nothing, nothing
    if is_planned:
        distinct, age_of = np.unique(ages, return_inverse=True)
        chance = -np.expm1(-model.distribution.hazard_between(distinct, np.maximum(interval - distinct, 0)))[age_of]
        chance[is_overdue | np.isinf(due)] = math.nan
        if calendar.month:
            month = calendar.month * (1.0 if assets.usage is None else assets.usage)
            delay = _delay_costs(model, solution.rule.timing, np.maximum(ages, interval), month)
            # The advice has found that the records do not support what a delay would seem to gain.
            delay[((delay < 0) & (solution.best is None)) | np.isinf(due)] = math.nan
    cost = model.preventive_cost + model.downtime_cost_rate * model.preventive_duration
    own = list(running_columns(solution, assets, np.arange(count), interval - ages))
    return work_plan(
        solution,
        assets.register,
        action=coded(["replace" if is_planned else model.strategy_class.never_name], np.zeros(count, np.int8)),
        has_job=np.full(count, is_planned),
        due=due,
        is_overdue=is_overdue,
        cost=np.full(count, cost) if is_planned else nothing,
        failure_chance=chance,
        delay_cost=delay,
        urgency=ages,
        columns=[Column("age", "Age", measured_in(units.time), ages), *own],
        trailing=["count", *(str(column.name) for column in own)],
        counts=assets.counts,
        notes=(
            *model.strategy_class.plan_notes,
            *[_OF_RUNNING] * (units.is_running and assets.usage is None and bool(calendar.month)),
        ),
        fields={"unplanned": _unplanned(records, assets.register)} if isinstance(records, FittedOrders) else None,
    )


def running_columns(solution: LifetimeSolution, assets: Assets, rows: Ints, to_run: Floats) -> Iterator[Column]:
    """The columns that a usage or a meter adds, for jobs on these assets after so much running time from today."""
    units = solution.context.units
    if assets.readings is not None:
        yield Column("due_reading", "At reading", measured_in(units.time), assets.readings[rows] + to_run, digits=5)
    if assets.usage is not None:
        rate = solution.objective * (solution.model.discount_rate or 1)
        yield Column("usage_per_day", "Runs a day", measured_in(units.time), assets.usage[rows])
        yield Column("yearly_cost", None, measured_in(units.money), rate * DAYS_IN_A_YEAR * assets.usage[rows])


def _unplanned(orders: FittedOrders, register: Register) -> tuple[str, ...]:
    """The ids with no job that renewed this component, unless the register has them."""
    listed = set(map(id_key, register.ids)) if (others := orders.unplanned()) else ()
    return tuple(name for name in others if id_key(name) not in listed)


def _delay_costs(model: LifetimeModel, interval: Timing, ages: Floats, delays: Floats | float) -> Floats:
    distinct, case_of = np.unique(ages + 1j * delays, return_inverse=True)
    parts = np.array_split(distinct, math.ceil(len(distinct) / _AGES_AT_ONCE) or 1)
    return np.concatenate([curve_of(model).delay_costs(interval, part.real, part.imag) for part in parts])[case_of]
