"""What `simulate` needs of kind markov where the state is hidden: the rule's node is drawn along with the state."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.forecast.simulation import Simulation
from maintopt.kinds.markov.forecasting import DECISIONS_PER_PERIOD, stationary_simulation
from maintopt.kinds.markov.hidden.plant import Plant
from maintopt.kinds.markov.model import Events
from maintopt.kinds.markov.moves import Outcomes
from maintopt.kinds.markov.simulation import StageSimulator
from maintopt.mdp.forecasting import simulation_of
from maintopt.pomdp.chain import RuleChain
from maintopt.pomdp.forecasting import of_rule, rule_to_simulate
from maintopt.pomdp.model import HiddenModel
from maintopt.pomdp.solution import RuleSolution
from maintopt.scenario.scenario import Scenario


def simulation(scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution, baseline: str | None) -> Simulation:
    chain, plant, exact = rule_to_simulate(scenario.model, solution, baseline)
    taken, events = chain.policy, _events(chain, plant.find_events()) if plant.find_events else None
    outcomes = Outcomes.of(taken, taken.first_choice, events, plant.failed[chain.states])
    if not scenario.criterion.horizon:
        return of_rule(stationary_simulation(taken, exact, outcomes), chain, baseline)
    # The node says how far the horizon has gone, so one stage serves for all.
    simulator = StageSimulator(outcomes, taken.rows[None])
    means, dearest = partial(outcomes.exact_means, taken.process.start), outcomes.dearest(len(taken.rows))
    found = simulation_of(taken, exact, simulator, DECISIONS_PER_PERIOD, exact_means=means, dearest=dearest)
    return of_rule(found, chain, baseline)


def _events(chain: RuleChain, events: Events) -> Events:
    """By entry of the chain's transitions."""
    seen, own = chain.hidden.seen.transitions, chain.policy.process.transitions
    entry_of = np.zeros((len(seen), seen.width), dtype=int)
    entry_of[seen.entry_rows, seen.indices] = np.arange(len(seen.indices))
    entries = entry_of[chain.rows[own.entry_rows], chain.states[own.indices]]
    return replace(
        events,
        opening_cost=events.opening_cost[entries],
        cost_rate=events.cost_rate[entries],
        sojourn=events.sojourn[entries],
        downtime=events.downtime[entries],
        closing_cost=events.closing_cost[entries],
    )
