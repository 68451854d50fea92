"""Kind fleet, as the studies see it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from maintopt.base.options import FRONT_METHODS, SolveOptions
from maintopt.errors import option_name
from maintopt.kinds.base import Kind
from maintopt.kinds.fleet.model import Fleet
from maintopt.kinds.fleet.schema import FORMAT
from maintopt.kinds.fleet.solution import FleetSolution, evaluate, outline, solve
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.options import ParetoOptions
    from maintopt.base.results import Front
    from maintopt.forecast.simulator import Simulation
    from maintopt.planning.worklist import WorkPlan
    from maintopt.reports.sections import Outline


class FleetKind(Kind[Fleet, FleetSolution]):
    format = FORMAT
    options = ("explain",)
    front_methods = FRONT_METHODS
    front_options = ("grid", "weight", "budget", "max_risk", "compare")

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "Each asset's best plan is found directly. `maintopt pareto` has the fleet methods.",
            "trace": f"A fleet is solved in one step. {option_name('explain')} shows what every other plan would cost.",
            "at": "--format csv gives every asset's plan.",
        }

    def solve(self, scenario: Scenario[Fleet], options: SolveOptions) -> FleetSolution:
        return solve(scenario, options)

    def evaluate(self, scenario: Scenario[Fleet], solution: FleetSolution) -> float:
        return evaluate(scenario, solution)

    def outline(self, scenario: Scenario[Fleet]) -> Outline:
        return outline(scenario)

    def simulation(self, scenario: Scenario[Fleet], solution: FleetSolution, baseline: str | None) -> Simulation:
        from maintopt.kinds.fleet.simulate import simulation

        return simulation(scenario, solution, baseline)

    def effort(self, scenario: Scenario[Fleet], solution: FleetSolution) -> float:
        return 1 + solution.fleet.cost.size / 50_000

    def front(self, scenario: Scenario[Fleet], options: ParetoOptions) -> Front:
        from maintopt.kinds.fleet.front import find_front

        return find_front(scenario, options)

    def plan(self, scenario: Scenario[Fleet], solution: FleetSolution) -> WorkPlan:
        return solution.work_plan
