"""What `simulate` needs of kind inspection."""

from __future__ import annotations

from dataclasses import replace

from maintopt.base.options import SolveOptions
from maintopt.forecast.simulation import Simulation
from maintopt.kinds.inspection.cycles import Choices
from maintopt.kinds.inspection.model import InspectionModel
from maintopt.kinds.inspection.simulation import AssetSimulator
from maintopt.mdp.forecasting import simulation_of
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solving import evaluate_rule
from maintopt.scenario.scenario import Scenario


def simulation(scenario: Scenario[InspectionModel], solution: PolicySolution, baseline: str | None) -> Simulation:
    model, exact, taken = scenario.model, solution.objective, solution.taken
    asset = model.asset
    if baseline is not None:
        rule = next(rule for rule in model.find_rules() if rule.name == baseline)
        (exact, taken), asset = evaluate_rule(rule, SolveOptions()), rule.asset
    choices = Choices.of(asset, taken)
    simulator = AssetSimulator(choices, taken.process)
    found = simulation_of(
        taken, exact, simulator, 1, busy=simulator.busy, states_of=simulator.states_of, exact_means=choices.exact_means
    )
    return replace(found, dearest=choices.dearest)
