"""kind: markov where the state is hidden, as the studies see it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from maintopt.kinds.hidden import HiddenKind
from maintopt.kinds.markov.hidden.plant import Plant
from maintopt.pomdp.model import HiddenModel
from maintopt.pomdp.solution import RuleSolution
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.forecast.simulation import Simulation
    from maintopt.planning.result import WorkPlan


class HiddenMarkovKind(HiddenKind[Plant]):
    def simulation(
        self, scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.markov.hidden.forecasting import simulation

        return simulation(scenario, solution, baseline)

    def plan(self, scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution) -> WorkPlan:
        from maintopt.kinds.markov.hidden.planning import plan

        return plan(scenario, solution)
