"""kind: lifetime, as the studies see it."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING

from maintopt.base.options import DEFAULT_MAX_ITERATIONS, SolveOptions
from maintopt.kinds.kind import Kind
from maintopt.kinds.lifetime import solving
from maintopt.kinds.lifetime.keys import FORMAT
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.arrays import Floats
    from maintopt.base.outcomes import Outcomes
    from maintopt.base.uncertainty import Drawn
    from maintopt.forecast.simulation import Simulation
    from maintopt.planning.result import WorkPlan
    from maintopt.reports.outline import Outline

_BATCH_POINTS = 1024
_MIN_BATCH_TOLERANCE = 1e-8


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

    def batch_size(self, scenario: Scenario[LifetimeModel], options: SolveOptions) -> int:
        is_ordinary = options.tolerance >= _MIN_BATCH_TOLERANCE and options.max_iterations == DEFAULT_MAX_ITERATIONS
        return _BATCH_POINTS if is_ordinary else 0

    def solve_batch(
        self, scenario: Scenario[LifetimeModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.kinds.lifetime.batching import solve_batch

        solve_batch(scenario, swept, options, into)

    def solve_draws(
        self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution, options: SolveOptions
    ) -> Mapping[int, Drawn]:
        from maintopt.kinds.lifetime.batching import solve_draws

        return solve_draws(scenario, solution)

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
