"""Kind markov, as the studies see it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from maintopt.arrays import Floats
from maintopt.base.options import METHODS, SolveOptions
from maintopt.kinds.base import HiddenKind, Kind
from maintopt.kinds.markov.model import MarkovModel
from maintopt.kinds.markov.schema import FORMAT
from maintopt.kinds.markov.template import MarkovTemplate
from maintopt.mdp.methods import check_stages
from maintopt.mdp.schema import HidingTemplate
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solve import INSTEAD, effort_of, evaluate, solve
from maintopt.scenario.scenario import Scenario, Template

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes
    from maintopt.base.options import ParetoOptions
    from maintopt.base.results import Front
    from maintopt.forecast.simulator import Simulation
    from maintopt.kinds.markov.readings import LatentModel
    from maintopt.planning.worklist import WorkPlan
    from maintopt.pomdp.process import HiddenModel
    from maintopt.pomdp.solution import RuleSolution
    from maintopt.reports.sections import Outline


class HiddenMarkovKind(HiddenKind["LatentModel"]):
    def simulation(
        self, scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.markov.simulate import hidden_simulation

        return hidden_simulation(scenario, solution, baseline)

    def plan(self, scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution) -> WorkPlan:
        from maintopt.kinds.markov.plan import plan_from_readings

        return plan_from_readings(scenario, solution)


class MarkovKind(Kind[MarkovModel, PolicySolution]):
    format = FORMAT
    methods = METHODS
    options = ("trace", "explain")
    front_methods = ("auto", "exact")

    def serving(self, template: Template[Any]) -> Kind[Any, Any]:
        if not isinstance(template, HidingTemplate):
            return self

        return HiddenMarkovKind()

    def instead(self) -> Mapping[str, str]:
        return INSTEAD

    def solve(self, scenario: Scenario[MarkovModel], options: SolveOptions) -> PolicySolution:
        return solve(scenario, options)

    def check_json(self, scenario: Scenario[MarkovModel]) -> None:
        check_stages(scenario.model.process)

    def evaluate(self, scenario: Scenario[MarkovModel], solution: PolicySolution) -> float:
        return evaluate(scenario, solution)

    def outline(self, scenario: Scenario[MarkovModel]) -> Outline:
        from maintopt.mdp.solve import outline

        return outline(scenario)

    def simulation(self, scenario: Scenario[MarkovModel], solution: PolicySolution, baseline: str | None) -> Simulation:
        from maintopt.kinds.markov.simulate import simulation

        return simulation(scenario, solution, baseline)

    def front(self, scenario: Scenario[MarkovModel], options: ParetoOptions) -> Front:
        from maintopt.mdp.solve import find_front

        return find_front(scenario, options)

    def effort(self, scenario: Scenario[MarkovModel], solution: PolicySolution) -> float:
        return effort_of(solution)

    def batch_size(self, scenario: Scenario[MarkovModel], options: SolveOptions) -> int:
        from maintopt.mdp.batch import batch_size

        return batch_size(scenario.model, options) if isinstance(scenario.template, MarkovTemplate) else 0

    def solve_batch(
        self, scenario: Scenario[MarkovModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.mdp.batch import solve_batch

        if isinstance(scenario.template, MarkovTemplate):
            solve_batch(scenario.template.build_batch, scenario, swept, options, into)

    def plan(self, scenario: Scenario[MarkovModel], solution: PolicySolution) -> WorkPlan:
        from maintopt.kinds.markov.plan import plan

        return plan(scenario, solution)
