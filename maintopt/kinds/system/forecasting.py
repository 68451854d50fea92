"""What `simulate` needs of kind system."""

from __future__ import annotations

from functools import partial

import numpy as np

from maintopt.base.criterion import Criterion
from maintopt.base.options import SolveOptions
from maintopt.errors import InputError, Place
from maintopt.forecast.objectives import LongRunEstimate, TotalEstimate
from maintopt.forecast.periods import by_period
from maintopt.forecast.simulation import Simulation
from maintopt.kinds.system.baselines import baseline_policies, objective_of
from maintopt.kinds.system.simulation import SystemSimulator
from maintopt.kinds.system.solution import SystemModel, SystemSolution
from maintopt.kinds.system.solver.evaluation import Following
from maintopt.mdp.solvers.horizon import MAX_STAGE_ROWS
from maintopt.scenario.scenario import Scenario


def simulation(scenario: Scenario[SystemModel], solution: SystemSolution, baseline: str | None) -> Simulation:
    system, exact, policies = solution.system, solution.objective, [solution.subsets]
    if baseline is not None:
        policies = [baseline_policies(scenario)[baseline]()]
        exact = objective_of(scenario, policies[0], SolveOptions())
    elif solution.find_stages:
        if system.state_count * (system.horizon or 0) > MAX_STAGE_ROWS:
            message = f"to follow every period's policy, states times periods may be {MAX_STAGE_ROWS:,} at most."
            raise InputError.at(Place("horizon"), f"{message} Shorten it, or use --criterion average.")
        policies = [policy for policy, _ in solution.find_stages()]
    simulator, new = SystemSimulator(system, policies), np.ones(1)
    estimate: LongRunEstimate | TotalEstimate
    if scenario.criterion.is_average:
        estimate = LongRunEstimate(simulator, np.bincount(*Following(system, policies[0]).seen).astype(float))
    else:
        start = np.ones(system.state_count) if scenario.criterion.is_summed else new
        by_period_terms = Criterion(scenario.criterion.name, discount=system.discount, horizon=system.horizon)
        estimate = TotalEstimate(simulator, start, by_period_terms, 1.0, system.terminal_cost)
    return Simulation(
        exact=exact,
        natural_period=10,
        natural_duration=system.horizon,
        forecast=partial(by_period, simulator, new),
        estimate=estimate,
        notes=("Failures are those of components.",),
    )
