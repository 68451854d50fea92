"""kind: degradation, as the studies see it."""

from __future__ import annotations

from types import MappingProxyType
from typing import TYPE_CHECKING

from maintopt.base.options import SolveOptions
from maintopt.kinds.degradation import solving
from maintopt.kinds.degradation.keys import FORMAT
from maintopt.kinds.degradation.model import DegradationModel
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.kinds.kind import Kind
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.forecast.simulation import Simulation
    from maintopt.planning.result import WorkPlan
    from maintopt.reports.outline import Outline


class DegradationKind(Kind[DegradationModel, DegradationSolution]):
    format = FORMAT
    methods = ("auto", "policy-iteration")
    instead = MappingProxyType(
        {
            "method": "It has one method, policy iteration on a grid of levels. Leave it out.",
            "explain": "To see what another rule costs, add it under `baselines`.",
            "at": "The schedule covers every level, and `maintopt plan` applies it to your readings.",
        }
    )

    def solve(self, scenario: Scenario[DegradationModel], options: SolveOptions) -> DegradationSolution:
        return solving.solve(scenario, options)

    def evaluate(self, scenario: Scenario[DegradationModel], solution: DegradationSolution) -> float:
        return solving.evaluate(scenario, solution)

    def outline(self, scenario: Scenario[DegradationModel]) -> Outline:
        return solving.outline(scenario)

    def simulation(
        self, scenario: Scenario[DegradationModel], solution: DegradationSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.degradation.forecasting import simulation

        return simulation(solution, baseline)

    def effort(self, scenario: Scenario[DegradationModel], solution: DegradationSolution) -> float:
        offered = scenario.model.intervals
        return 3 + solution.optimum.cells * (200 if offered.is_searched else 10 + len(offered.values)) / 1000

    def plan(self, scenario: Scenario[DegradationModel], solution: DegradationSolution) -> WorkPlan:
        from maintopt.kinds.degradation.planning import plan

        return plan(scenario, solution)
