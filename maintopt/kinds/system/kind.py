"""kind: system, as the studies see it."""

from __future__ import annotations

from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING

from maintopt.base.options import METHODS, SolveOptions
from maintopt.errors import NoAnswerError
from maintopt.kinds.kind import Kind
from maintopt.kinds.system import solving
from maintopt.kinds.system.baselines import Baselines
from maintopt.kinds.system.keys import FORMAT
from maintopt.kinds.system.solution import SystemModel, SystemSolution
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.forecast.simulation import Simulation
    from maintopt.planning.result import WorkPlan
    from maintopt.reports.outline import Outline


class SystemKind(Kind[SystemModel, SystemSolution]):
    format = FORMAT
    methods = tuple(method for method in METHODS if method != "linear-program")
    options = ("trace", "explain", "at")
    instead = MappingProxyType({"method": "A system has too many options for a linear programme. Use any other."})

    def solve(self, scenario: Scenario[SystemModel], options: SolveOptions) -> SystemSolution:
        return solving.solve(scenario, options)

    def evaluate(self, scenario: Scenario[SystemModel], solution: SystemSolution) -> float:
        if scenario.model.system.shape != solution.system.shape:
            raise NoAnswerError("A policy for one number of units cannot be kept to with another.")
        return Baselines(scenario, SolveOptions()).objective_of(replace(solution.best, system=scenario.model.system))

    def outline(self, scenario: Scenario[SystemModel]) -> Outline:
        from maintopt.kinds.system.outline import outline

        return outline(scenario)

    def effort(self, scenario: Scenario[SystemModel], solution: SystemSolution) -> float:
        system = scenario.model.system
        return (5 + system.state_count / 4000 + max(system.shape) / 50) * max(1, (system.horizon or 0) / 40)

    def plan(self, scenario: Scenario[SystemModel], solution: SystemSolution) -> WorkPlan:
        from maintopt.kinds.system.planning import plan

        return plan(scenario, solution)

    def simulation(self, scenario: Scenario[SystemModel], solution: SystemSolution, baseline: str | None) -> Simulation:
        from maintopt.kinds.system.forecasting import simulation

        return simulation(scenario, solution, baseline)
