"""kind: inspection, as the studies see it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from maintopt.base.options import METHODS, SolveOptions
from maintopt.kinds.inspection import solving
from maintopt.kinds.inspection.keys import FORMAT
from maintopt.kinds.inspection.model import InspectionModel
from maintopt.kinds.kind import Kind
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solving import INSTEAD
from maintopt.pomdp.shapes import HidingTemplate
from maintopt.scenario.format import Template
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.arrays import Floats
    from maintopt.base.front import Front
    from maintopt.base.front_options import ParetoOptions
    from maintopt.base.outcomes import Outcomes
    from maintopt.base.uncertainty import Drawn
    from maintopt.forecast.simulation import Simulation
    from maintopt.planning.result import WorkPlan
    from maintopt.reports.outline import Outline


class InspectionKind(Kind[InspectionModel, PolicySolution]):
    format = FORMAT
    methods = METHODS
    options = ("trace", "explain")
    front_methods = ("auto", "exact")
    instead = INSTEAD

    def serving(self, template: Template[Any]) -> Kind[Any, Any]:
        if not isinstance(template, HidingTemplate):
            return self
        from maintopt.kinds.inspection.hidden.kind import HiddenInspectionKind

        return HiddenInspectionKind()

    def solve(self, scenario: Scenario[InspectionModel], options: SolveOptions) -> PolicySolution:
        return solving.solve(scenario, options)

    def evaluate(self, scenario: Scenario[InspectionModel], solution: PolicySolution) -> float:
        return solving.evaluate(scenario, solution)

    def outline(self, scenario: Scenario[InspectionModel]) -> Outline:
        from maintopt.mdp.outline import outline

        return outline(scenario)

    def simulation(
        self, scenario: Scenario[InspectionModel], solution: PolicySolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.inspection.forecasting import simulation

        return simulation(scenario, solution, baseline)

    def front(self, scenario: Scenario[InspectionModel], options: ParetoOptions) -> Front:
        from maintopt.kinds.inspection.front import find_front

        return find_front(scenario, options)

    def effort(self, scenario: Scenario[InspectionModel], solution: PolicySolution) -> float:
        return solving.effort(scenario.model.asset, solution)

    def batch_size(self, scenario: Scenario[InspectionModel], options: SolveOptions) -> int:
        from maintopt.kinds.inspection.batching import batch_size

        return batch_size(scenario.model, options)

    def solve_batch(
        self, scenario: Scenario[InspectionModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.kinds.inspection.batching import solve_batch

        solve_batch(scenario, swept, options, into)

    def solve_draws(
        self, scenario: Scenario[InspectionModel], solution: PolicySolution, options: SolveOptions
    ) -> Mapping[int, Drawn]:
        from maintopt.kinds.inspection.batching import solve_draws

        return solve_draws(scenario, solution, options)

    def plan(self, scenario: Scenario[InspectionModel], solution: PolicySolution) -> WorkPlan:
        from maintopt.kinds.inspection.planning import plan

        return plan(scenario, solution)
