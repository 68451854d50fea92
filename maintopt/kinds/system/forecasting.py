"""What `simulate` needs of kind system."""

from __future__ import annotations

from functools import partial

import numpy as np

from maintopt.core.criterion import Criterion
from maintopt.core.options import SolveOptions
from maintopt.core.system_solution import SystemSolution
from maintopt.errors import InputError, Place
from maintopt.kinds.scenario import Scenario
from maintopt.simulation.objectives import LongRunEstimate, TotalEstimate
from maintopt.simulation.periods import by_period
from maintopt.simulation.system import SystemWalker
from maintopt.simulation.walks import Subject
from maintopt.solvers.process.horizon import MOST_STAGE_ROWS
from maintopt.solvers.system.following import Following
from maintopt.studies.by_kind.system_rules import baseline_policies, objective_of


def subject(scenario: Scenario, solution: SystemSolution, baseline: str | None) -> Subject:
    system, exact, policies = solution.system, solution.objective, [solution.subsets]
    if baseline is not None:
        policies = [baseline_policies(scenario)[baseline]()]
        exact = objective_of(scenario, policies[0], SolveOptions())
    elif solution.find_stages:
        if system.state_count * (system.horizon or 0) > MOST_STAGE_ROWS:
            message = f"to follow every period's policy, states times periods may be {MOST_STAGE_ROWS:,} at most."
            raise InputError.at(Place("horizon"), f"{message} Shorten it, or use --criterion average.")
        policies = [policy for policy, _ in solution.find_stages()]
    walker, new = SystemWalker(system, policies), np.ones(1)
    estimate: LongRunEstimate | TotalEstimate
    if scenario.criterion.is_average:
        estimate = LongRunEstimate(walker, np.bincount(*Following(system, policies[0]).seen).astype(float))
    else:
        start = np.ones(system.state_count) if scenario.criterion.is_summed else new
        by_period_terms = Criterion(scenario.criterion.name, discount=system.discount, horizon=system.horizon)
        estimate = TotalEstimate(walker, start, by_period_terms, 1.0, system.terminal_cost)
    return Subject(
        exact=exact,
        natural_period=10,
        natural_duration=system.horizon,
        forecast=partial(by_period, walker, new),
        estimate=estimate,
        notes=("Failures are those of components.",),
    )
