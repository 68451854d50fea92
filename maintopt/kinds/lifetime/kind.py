"""kind: lifetime, as the studies see it."""

from __future__ import annotations

from types import MappingProxyType
from typing import TYPE_CHECKING

from maintopt.base.options import SolveOptions
from maintopt.kinds.kind import Kind
from maintopt.kinds.lifetime import solving
from maintopt.kinds.lifetime.keys import FORMAT
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.forecast.simulation import Simulation
    from maintopt.planning.result import WorkPlan
    from maintopt.reports.outline import Outline


class LifetimeKind(Kind[LifetimeModel, LifetimeSolution]):
    format = FORMAT
    options = ("explain",)
    instead = MappingProxyType(
        {
            "method": "It has one method, a bracketed search over the interval. Leave it out.",
            "trace": "It has no policy to iterate on. --explain and --plot show the cost curve.",
            "at": "To see what an interval costs, add it under `baselines`.",
        }
    )

    def solve(self, scenario: Scenario[LifetimeModel], options: SolveOptions) -> LifetimeSolution:
        return solving.solve(scenario, options)

    def evaluate(self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> float:
        return solving.evaluate(scenario, solution)

    def outline(self, scenario: Scenario[LifetimeModel]) -> Outline:
        return solving.outline(scenario)

    def simulation(
        self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.lifetime.forecasting import simulation

        return simulation(scenario, solution, baseline)

    def plan(self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> WorkPlan:
        from maintopt.kinds.lifetime.planning import plan

        return plan(scenario, solution)
