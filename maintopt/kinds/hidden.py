"""What the kinds markov and inspection share once their state is hidden."""

from __future__ import annotations

from types import MappingProxyType
from typing import TYPE_CHECKING

from maintopt.base.options import SolveOptions
from maintopt.errors import InputError, Place
from maintopt.kinds.kind import Kind
from maintopt.pomdp import solving
from maintopt.pomdp.model import HiddenModel, Plant
from maintopt.pomdp.solution import RuleSolution
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.front import Front
    from maintopt.base.front_options import ParetoOptions
    from maintopt.reports.outline import Outline

_WORK_OF_THE_SMALLEST_SOLVE = 2e6


class HiddenKind(Kind[HiddenModel[Plant], RuleSolution]):
    options = ("trace",)
    instead = MappingProxyType(
        {
            "method": "Where the state is hidden there is one method. Leave it out.",
            "explain": "Where the state is hidden, write another rule under `baselines` to see what it costs.",
            "at": "`maintopt plan` gives the next step from an asset's readings.",
        }
    )

    def solve(self, scenario: Scenario[HiddenModel[Plant]], options: SolveOptions) -> RuleSolution:
        return solving.solve(scenario, options)

    def evaluate(self, scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution) -> float:
        return solving.evaluate(scenario, solution)

    def effort(self, scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution) -> float:
        return 10 + solution.found.work / _WORK_OF_THE_SMALLEST_SOLVE

    def outline(self, scenario: Scenario[HiddenModel[Plant]]) -> Outline:
        from maintopt.pomdp.outline import outline

        return outline(scenario)

    def front(self, scenario: Scenario[HiddenModel[Plant]], options: ParetoOptions) -> Front:
        message = "there is no front where the state is hidden. `maintopt sweep` over `downtime_cost_rate` traces one."
        raise InputError.at(Place(scenario.context.source), message)
