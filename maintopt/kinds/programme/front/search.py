"""Solve the programme at several multiples of its budget."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.base.front_options import ParetoOptions
from maintopt.base.options import SolveOptions
from maintopt.errors import InputError, Place, Problem
from maintopt.kinds.programme.bound import peak_uses
from maintopt.kinds.programme.delivery import Delivery, deliver
from maintopt.kinds.programme.front.result import BudgetFront, BudgetPoint
from maintopt.kinds.programme.model import ROUNDING, Programme
from maintopt.kinds.programme.solving import delivered
from maintopt.kinds.programme.target import keeps_target
from maintopt.kinds.programme.tuning import tuned
from maintopt.scenario.scenario import Scenario

DEFAULT_LEVELS = 9
MAX_LEVELS = 200
_TOP = 2.0  # times the scenario's budget


def find_front(scenario: Scenario[Programme], options: ParetoOptions) -> BudgetFront:
    programme, count = scenario.model, options.grid or DEFAULT_LEVELS
    if count > MAX_LEVELS:
        raise InputError.at(Place("--grid"), f"each level is a whole solve, so the limit is {MAX_LEVELS}. Use fewer.")
    if options.budget is not None:
        if options.budget <= 0:
            raise InputError.at(Place("--budget"), "the levels are multiples of it, so give a number above 0.")
        programme = programme.with_budget(options.budget)
    elif programme.seeks_least:
        programme = delivered(programme, SolveOptions(progress=options.progress))[0].programme
    # With no budget to scale, the levels run up to a twentieth of the dearest work on every asset.
    profile = programme.budget if programme.budget.any() else np.full(programme.horizon, peak_uses(programme)[0] / 40)
    floor = np.zeros(programme.horizon) if programme.committed_use is None else programme.committed_use[:, 0]
    budgets = [share * profile for share in np.linspace(0, _TOP, count).tolist()]
    if not (payable := [budget for budget in budgets if (floor <= ROUNDING * budget).all()]):
        raise InputError.at(Place("--budget"), "even twice this cannot pay for the committed work. Raise it.")
    points, is_converged = [], True
    for level, budget in enumerate(payable):
        if options.progress:
            options.progress("solving at each level of budget", level / len(payable))
        delivery = _delivery(programme.with_budget(budget))
        points.append(_point(programme, delivery))
        is_converged &= delivery.bound.is_converged
    left_out = count - len(payable)
    unsettled = "at some levels the prices had not settled. Those lower bounds hold, but higher ones may exist."
    return BudgetFront(
        context=scenario.context,
        notes=("Lower levels cannot pay for the committed work.",) if left_out else (),
        own_warnings=() if is_converged else (Problem(Place(scenario.context.source), unsettled),),
        points=tuple(points),
        budget=float(programme.budget[: programme.periods].mean()),
        objective_unit=scenario.objective_unit,
        programme=programme,
    )


def _delivery(programme: Programme) -> Delivery:
    found = deliver(programme, SolveOptions()) or deliver(replace(programme, target=None), SolveOptions())
    assert found is not None  # only a target can fail
    return tuned(found)


def _point(programme: Programme, delivery: Delivery) -> BudgetPoint:
    futures, shown = delivery.futures, programme.periods
    return BudgetPoint(
        budget=float(delivery.programme.budget[:shown].mean()),
        objective=delivery.objective,
        standard_error=futures.standard_error,
        lower_bound=delivery.bound.value,
        gap=delivery.gap,
        spend=float(futures.use[0, :, :shown].mean()),
        risk=float(futures.risk[:, :shown].mean()),
        poor=float(futures.poor[:, shown - 1].mean()),
        backlog=float(futures.backlog[:, shown - 1].mean()),
        keeps_target=None if programme.target is None else keeps_target(programme, futures),
    )
