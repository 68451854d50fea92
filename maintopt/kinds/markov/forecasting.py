"""What `simulate` needs of kind markov."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.options import SolveOptions
from maintopt.forecast.simulation import Simulation, Simulator
from maintopt.kinds.markov.model import MarkovModel
from maintopt.kinds.markov.simulation import PolicySimulator, StageSimulator
from maintopt.mdp.forecasting import simulation_of
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solvers.horizon import all_stages
from maintopt.mdp.solving import evaluate_rule
from maintopt.scenario.scenario import Scenario


def simulation(scenario: Scenario[MarkovModel], solution: PolicySolution, baseline: str | None) -> Simulation:
    model, exact, taken = scenario.model, solution.objective, solution.taken
    allowed: Ints = np.arange(taken.process.row_count)
    if baseline is not None:
        rule = next(rule for rule in model.find_rules() if rule.name == baseline)
        (exact, taken), allowed = evaluate_rule(rule, SolveOptions()), rule.rows
    events = model.find_events() if model.find_events else None
    simulator: Simulator
    if scenario.criterion.horizon:
        stages = allowed[all_stages(taken.process.restricted(allowed))[0]]
        simulator = StageSimulator(taken, stages, events, model.failed)
    else:
        simulator = PolicySimulator(taken, events, model.failed)
    return simulation_of(taken, exact, simulator, decisions_per_period=10)
