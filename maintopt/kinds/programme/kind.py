"""kind: programme, as the studies see it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING

from maintopt.base.options import SolveOptions
from maintopt.kinds.kind import Kind
from maintopt.kinds.programme import solving
from maintopt.kinds.programme.keys import FORMAT
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.front import Front
    from maintopt.base.front_options import ParetoOptions
    from maintopt.forecast.own import OwnForecast
    from maintopt.planning.result import WorkPlan
    from maintopt.reports.outline import Outline


class ProgrammeKind(Kind[Programme, ProgrammeSolution]):
    format = FORMAT
    front_methods = ("auto",)
    solves_in_a_front = 9
    front_options = ("grid", "budget")
    instead = MappingProxyType(
        {
            "method": "A programme has one method, which puts a price on each period's limits.",
            "trace": "The answer gives each period's price, and the gap to the bound.",
            "explain": "--format csv gives each job's benefit, and every other asset's likeliest work.",
            "at": "--format csv gives every asset's work.",
            "front": "Its front is over levels of budget: --budget sets the middle one, and --grid how many.",
        }
    )

    def solve(self, scenario: Scenario[Programme], options: SolveOptions) -> ProgrammeSolution:
        solution = solving.solve(scenario, options)
        if scenario.records is None:
            return solution
        from maintopt.kinds.programme.uncertainty import assess

        return replace(solution, find_uncertainty=partial(assess, scenario, solution, options.progress))

    def evaluate(self, scenario: Scenario[Programme], solution: ProgrammeSolution) -> float:
        return solving.evaluate(scenario, solution)

    def effort(self, scenario: Scenario[Programme], solution: ProgrammeSolution) -> float:
        return solving.effort(scenario.model, solution)

    def outline(self, scenario: Scenario[Programme]) -> Outline:
        from maintopt.kinds.programme.outlining import outline

        return outline(scenario)

    def simulation(
        self, scenario: Scenario[Programme], solution: ProgrammeSolution, baseline: str | None
    ) -> OwnForecast:
        from maintopt.kinds.programme.forecast.running import ProgrammeSimulation

        return ProgrammeSimulation(solution, baseline)

    def plan(self, scenario: Scenario[Programme], solution: ProgrammeSolution) -> WorkPlan:
        from maintopt.kinds.programme.planning import plan

        return plan(scenario, solution)

    def front(self, scenario: Scenario[Programme], options: ParetoOptions) -> Front:
        from maintopt.kinds.programme.front.search import find_front

        return find_front(scenario, options)
