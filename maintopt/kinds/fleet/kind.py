"""kind: fleet, as the studies see it."""

from __future__ import annotations

from types import MappingProxyType
from typing import TYPE_CHECKING

from maintopt.base.front_options import FRONT_METHODS
from maintopt.base.options import SolveOptions
from maintopt.kinds.fleet import solving
from maintopt.kinds.fleet.keys import FORMAT
from maintopt.kinds.fleet.model import Fleet
from maintopt.kinds.fleet.solution import FleetSolution
from maintopt.kinds.kind import Kind
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.front import Front
    from maintopt.base.front_options import ParetoOptions
    from maintopt.forecast.simulation import Simulation
    from maintopt.planning.result import WorkPlan
    from maintopt.reports.outline import Outline


class FleetKind(Kind[Fleet, FleetSolution]):
    format = FORMAT
    options = ("explain",)
    front_methods = FRONT_METHODS
    front_options = ("grid", "weight", "budget", "max-risk", "compare")
    instead = MappingProxyType(
        {
            "method": "Each asset's best plan is found directly. `maintopt pareto` has the fleet methods.",
            "trace": "A fleet is solved in one step. --explain shows what every other plan would cost.",
            "at": "--format csv gives every asset's plan.",
        }
    )

    def solve(self, scenario: Scenario[Fleet], options: SolveOptions) -> FleetSolution:
        return solving.solve(scenario, options)

    def evaluate(self, scenario: Scenario[Fleet], solution: FleetSolution) -> float:
        return solving.evaluate(scenario, solution)

    def outline(self, scenario: Scenario[Fleet]) -> Outline:
        return solving.outline(scenario)

    def simulation(self, scenario: Scenario[Fleet], solution: FleetSolution, baseline: str | None) -> Simulation:
        from maintopt.kinds.fleet.forecasting import simulation

        return simulation(scenario, solution, baseline)

    def effort(self, scenario: Scenario[Fleet], solution: FleetSolution) -> float:
        return 1 + solution.fleet.cost.size / 50_000

    def front(self, scenario: Scenario[Fleet], options: ParetoOptions) -> Front:
        from maintopt.kinds.fleet.front.search import find_front

        return find_front(scenario, options)

    def plan(self, scenario: Scenario[Fleet], solution: FleetSolution) -> WorkPlan:
        return solution.work_plan
