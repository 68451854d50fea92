"""kind: markov, as the studies see it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from maintopt.arrays import Floats
from maintopt.base.options import METHODS, SolveOptions
from maintopt.kinds.kind import Kind
from maintopt.kinds.markov.keys import FORMAT
from maintopt.kinds.markov.model import MarkovModel
from maintopt.kinds.markov.template import MarkovTemplate
from maintopt.mdp import solving
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solvers.horizon import check_stages
from maintopt.mdp.solving import INSTEAD
from maintopt.pomdp.shapes import HidingTemplate
from maintopt.scenario.format import Template
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.front import Front
    from maintopt.base.front_options import ParetoOptions
    from maintopt.base.outcomes import Outcomes
    from maintopt.forecast.simulation import Simulation
    from maintopt.planning.result import WorkPlan
    from maintopt.reports.outline import Outline


class MarkovKind(Kind[MarkovModel, PolicySolution]):
    format = FORMAT
    methods = METHODS
    options = ("trace", "explain")
    front_methods = ("auto", "exact")
    instead = INSTEAD

    def serving(self, template: Template[Any]) -> Kind[Any, Any]:
        if not isinstance(template, HidingTemplate):
            return self
        from maintopt.kinds.markov.hidden.kind import HiddenMarkovKind

        return HiddenMarkovKind()

    def solve(self, scenario: Scenario[MarkovModel], options: SolveOptions) -> PolicySolution:
        return solving.solve(scenario, options)

    def check_json(self, scenario: Scenario[MarkovModel]) -> None:
        check_stages(scenario.model.process)

    def evaluate(self, scenario: Scenario[MarkovModel], solution: PolicySolution) -> float:
        return solving.evaluate(scenario, solution)

    def outline(self, scenario: Scenario[MarkovModel]) -> Outline:
        from maintopt.mdp.outline import outline

        return outline(scenario)

    def simulation(self, scenario: Scenario[MarkovModel], solution: PolicySolution, baseline: str | None) -> Simulation:
        from maintopt.kinds.markov.forecasting import simulation

        return simulation(scenario, solution, baseline)

    def front(self, scenario: Scenario[MarkovModel], options: ParetoOptions) -> Front:
        from maintopt.mdp.front.search import find_front

        return find_front(scenario, options)

    def effort(self, scenario: Scenario[MarkovModel], solution: PolicySolution) -> float:
        return solving.effort_of(solution)

    def batch_size(self, scenario: Scenario[MarkovModel], options: SolveOptions) -> int:
        from maintopt.mdp.batching import batch_size

        return batch_size(scenario.model, options) if isinstance(scenario.template, MarkovTemplate) else 0

    def solve_batch(
        self, scenario: Scenario[MarkovModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.mdp.batching import solve_batch

        if isinstance(scenario.template, MarkovTemplate):
            solve_batch(scenario.template.build_batch, scenario, swept, options, into)

    def plan(self, scenario: Scenario[MarkovModel], solution: PolicySolution) -> WorkPlan:
        from maintopt.kinds.markov.planning import plan

        return plan(scenario, solution)
