"""What `simulate` needs of kind markov."""

from __future__ import annotations

from functools import partial

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.options import SolveOptions
from maintopt.forecast.simulation import Simulation
from maintopt.kinds.markov.model import Events, MarkovModel
from maintopt.kinds.markov.moves import Outcomes
from maintopt.kinds.markov.simulation import IdlingSimulator, PolicySimulator, StageSimulator, idle_moves
from maintopt.mdp.forecasting import simulation_of
from maintopt.mdp.process import Policy
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solvers.horizon import all_stages
from maintopt.mdp.solving import evaluate_rule
from maintopt.scenario.scenario import Scenario

DECISIONS_PER_PERIOD = 10


def simulation(scenario: Scenario[MarkovModel], solution: PolicySolution, baseline: str | None) -> Simulation:
    model, exact, taken = scenario.model, solution.objective, solution.taken
    allowed: Ints = np.arange(taken.process.row_count)
    if baseline is not None:
        rule = next(rule for rule in model.find_rules() if rule.name == baseline)
        (exact, taken), allowed = evaluate_rule(rule, SolveOptions()), rule.rows
    events = model.find_events() if model.find_events else None
    if scenario.criterion.horizon:
        return _staged(model, taken, exact, events, allowed[all_stages(taken.process.restricted(allowed))[0]])
    return stationary_simulation(taken, exact, Outcomes.of(taken, taken.first_choice, events, model.failed))


def stationary_simulation(taken: Policy, exact: float, outcomes: Outcomes) -> Simulation:
    process = taken.process
    idle = idle_moves(outcomes, counts_decisions=process.criterion.factor != 1)
    simulator = IdlingSimulator(outcomes, idle) if len(idle) else PolicySimulator(outcomes)
    return simulation_of(
        taken,
        exact,
        simulator,
        DECISIONS_PER_PERIOD,
        busy=simulator.busy if isinstance(simulator, IdlingSimulator) else 1.0,
        states_of=simulator.states_of,
        exact_means=partial(outcomes.exact_means, process.start),
        dearest=outcomes.dearest(process.state_count),
    )


def _staged(model: MarkovModel, first: Policy, exact: float, events: Events | None, stages: Ints) -> Simulation:
    process, rows = first.process, np.unique(stages)
    outcomes = Outcomes.of(Policy(process, rows), np.arange(len(rows) + 1), events, model.failed)
    decisions = np.searchsorted(rows, stages)
    return simulation_of(
        first,
        exact,
        StageSimulator(outcomes, decisions),
        DECISIONS_PER_PERIOD,
        exact_means=partial(outcomes.staged_means, decisions, process.start),
        dearest=outcomes.dearest(process.state_count),
    )
