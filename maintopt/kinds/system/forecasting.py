"""What `simulate` needs of kind system."""

from __future__ import annotations

from functools import partial

import numpy as np

from maintopt.base.criterion import Criterion
from maintopt.base.options import SolveOptions
from maintopt.errors import InputError, Place
from maintopt.forecast.objectives import LongRunEstimate, TotalEstimate
from maintopt.forecast.periods import Runs
from maintopt.forecast.simulation import Simulation
from maintopt.kinds.system.baselines import Baselines
from maintopt.kinds.system.means import ExpectingSimulator, exact_means
from maintopt.kinds.system.simulation import SystemSimulator
from maintopt.kinds.system.solution import SystemModel, SystemSolution
from maintopt.kinds.system.solver.bellman import Bellman
from maintopt.kinds.system.solver.evaluation import PolicyEvaluation
from maintopt.kinds.system.solver.wear import wear_factors
from maintopt.kinds.system.solving import all_stages
from maintopt.mdp.solvers.horizon import MAX_STAGE_ROWS
from maintopt.scenario.scenario import Scenario


def simulation(scenario: Scenario[SystemModel], solution: SystemSolution, baseline: str | None) -> Simulation:
    system, exact, policies = solution.system, solution.objective, [solution.best]
    if baseline is not None:
        baselines = Baselines(scenario, SolveOptions())
        policies, exact = [baselines.policy(baseline)], baselines.objective(baseline)
        system = policies[0].system
    elif system.horizon:
        if system.state_count * system.horizon > MAX_STAGE_ROWS:
            message = f"to follow every period's policy, states times periods may be {MAX_STAGE_ROWS:,} at most."
            raise InputError.at(Place("horizon"), f"{message} Shorten it, or use --criterion average.")
        policies = [policy for policy, _ in all_stages(Bellman(system), scenario.criterion)]
    simulator, new = SystemSimulator(system, policies), np.ones(1)
    estimate: LongRunEstimate | TotalEstimate
    if scenario.criterion.is_average:
        evaluation = PolicyEvaluation(policies[0], wear_factors(system))
        estimate = LongRunEstimate(simulator, np.bincount(*evaluation.before_decision(evaluation.shares)).astype(float))
    else:
        start = system.arrangements() if scenario.criterion.is_summed else new
        by_period_terms = Criterion(scenario.criterion.name, discount=system.discount, horizon=system.horizon)
        estimate = TotalEstimate(simulator, start, by_period_terms, 1.0, system.terminal_cost)
    return Simulation(
        exact=exact,
        natural_period=10,
        natural_duration=system.horizon,
        forecast=Runs(simulator if len(policies) > 1 else ExpectingSimulator(policies[0]), new),
        exact_means=partial(exact_means, policies),
        estimate=estimate,
        dearest=system.forced_cost
        if baseline is None and system.forced_cost and solution.long_run.opens_down
        else None,
        notes=("Failures are those of single units.",),
    )
