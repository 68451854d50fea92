"""What `simulate` needs of kind inspection where the state is hidden."""

from __future__ import annotations

from dataclasses import replace

from maintopt.forecast.simulation import Simulation
from maintopt.kinds.inspection.hidden.plant import Plant
from maintopt.kinds.inspection.hidden.simulation import Routine, RuleCycles, RuleSimulator
from maintopt.mdp.forecasting import simulation_of
from maintopt.pomdp.forecasting import of_rule, rule_to_simulate
from maintopt.pomdp.model import HiddenModel
from maintopt.pomdp.solution import RuleSolution
from maintopt.scenario.scenario import Scenario


def simulation(scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution, baseline: str | None) -> Simulation:
    chain, plant, exact = rule_to_simulate(scenario.model, solution, baseline)
    routine = Routine(plant, chain)
    simulator = RuleSimulator(routine)
    found = simulation_of(
        chain.policy,
        exact,
        simulator,
        1,
        states_of=simulator.states_of,
        exact_means=lambda ends: RuleCycles(routine, float(ends[-1])).from_start(ends),
    )
    return of_rule(replace(found, dearest=routine.dearest), chain, baseline)
