"""Kind markov, as the studies see it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from maintopt.base.options import SolveOptions
from maintopt.kinds.compiled import HiddenKind, ProcessKind
from maintopt.kinds.markov.schema import FORMAT
from maintopt.kinds.markov.template import MarkovModel, MarkovTemplate
from maintopt.mdp.methods import check_stages
from maintopt.mdp.solution import PolicySolution
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes
    from maintopt.forecast.simulator import Simulation
    from maintopt.kinds.base import Batch
    from maintopt.kinds.markov.readings import LatentModel
    from maintopt.planning.worklist import WorkPlan
    from maintopt.pomdp.process import HiddenModel
    from maintopt.pomdp.solution import RuleSolution


class HiddenMarkovKind(HiddenKind["LatentModel"]):
    def simulation(
        self, scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.markov.simulate import hidden_simulation

        return hidden_simulation(scenario, solution, baseline)

    def from_today(
        self,
        scenario: Scenario[HiddenModel[LatentModel]],
        solution: RuleSolution,
        baseline: str | None,
        from_new: Simulation,
    ) -> Simulation:
        from maintopt.kinds.markov.plan_readings import from_readings

        return from_readings(scenario, solution, baseline, from_new)

    def plan(self, scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution) -> WorkPlan:
        from maintopt.kinds.markov.plan_readings import plan_from_readings

        return plan_from_readings(scenario, solution)


class MarkovKind(ProcessKind[MarkovModel]):
    format = FORMAT
    hidden = HiddenMarkovKind
    shows_mix = True

    def answer_rows(self, scenario: Scenario[MarkovModel]) -> int:
        return scenario.model.process.shown_count

    def check_json(self, scenario: Scenario[MarkovModel]) -> None:
        check_stages(scenario.model.process)

    def simulation(self, scenario: Scenario[MarkovModel], solution: PolicySolution, baseline: str | None) -> Simulation:
        from maintopt.kinds.markov.simulate import simulation

        return simulation(scenario, solution, baseline)

    def from_today(
        self, scenario: Scenario[MarkovModel], solution: PolicySolution, baseline: str | None, from_new: Simulation
    ) -> Simulation:
        from maintopt.kinds.markov.plan import from_today

        return from_today(scenario, from_new)

    def batch_size(self, scenario: Scenario[MarkovModel], options: SolveOptions) -> int:
        from maintopt.mdp.batch import batch_size

        return batch_size(scenario.model, options) if isinstance(scenario.template, MarkovTemplate) else 0

    def solve_together(
        self, scenario: Scenario[MarkovModel], points: Batch, options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.mdp.batch import sweep_together

        if isinstance(scenario.template, MarkovTemplate) and not isinstance(points, range):
            sweep_together(scenario.template.build_batch, scenario, points.axes, options, into)

    def plan(self, scenario: Scenario[MarkovModel], solution: PolicySolution) -> WorkPlan:
        from maintopt.kinds.markov.plan import plan

        if solution.taken.shares is not None:  # where there is none to follow, solving again raises the reason
            solution = solution.followed or self.solve(scenario, replace(solution.options, unmixed=True))
        return plan(scenario, solution)
