"""Kind inspection, as the studies see it: a decision process whose options carry an interval."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import SolveOptions
from maintopt.errors import NoAnswerError, listing
from maintopt.kinds.compiled import HiddenKind, ProcessKind, evaluate_in
from maintopt.kinds.inspection.build import answer_over_range, choices_of, compile_asset, policy_of
from maintopt.kinds.inspection.model import Asset, AssetStack
from maintopt.kinds.inspection.schema import FORMAT
from maintopt.kinds.inspection.template import InspectionModel
from maintopt.mdp.bounds import Log
from maintopt.mdp.process import DecisionProcess, Policy
from maintopt.mdp.solution import Answer, PolicySolution, objective_of
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes, ParameterGrid
    from maintopt.forecast.simulator import Simulation
    from maintopt.kinds.base import Batch
    from maintopt.kinds.inspection.latent import LatentModel
    from maintopt.mdp.constrained import Blend
    from maintopt.planning.worklist import WorkPlan
    from maintopt.pomdp.process import HiddenModel
    from maintopt.pomdp.solution import RuleSolution


_FRONT_INTERVALS = 100
_TOLERANCE_IN_A_DRAW = 1e-4  # over a range and within limits, where each further digit takes many solves


class HiddenInspectionKind(HiddenKind["LatentModel"]):
    def simulation(
        self, scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.inspection.simulate import hidden_simulation

        return hidden_simulation(scenario, solution, baseline)

    def from_today(
        self,
        scenario: Scenario[HiddenModel[LatentModel]],
        solution: RuleSolution,
        baseline: str | None,
        from_new: Simulation,
    ) -> Simulation:
        from maintopt.kinds.inspection.plan_readings import from_readings

        return from_readings(scenario, solution, baseline, from_new)

    def plan(self, scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution) -> WorkPlan:
        from maintopt.kinds.inspection.plan_readings import plan_from_readings

        return plan_from_readings(scenario, solution)


class InspectionKind(ProcessKind[InspectionModel]):
    format = FORMAT
    hidden = HiddenInspectionKind

    def answer(self, model: InspectionModel, log: Log) -> Answer:
        return answer_over_range(model.asset, model, log) if model.asset.continuous else super().answer(model, log)

    def unmixed(self, model: InspectionModel, blend: Blend, log: Log) -> tuple[Policy | None, bool]:
        from maintopt.kinds.inspection.unmixed import unmixed_policy

        return unmixed_policy(model, blend, log)

    def solve(self, scenario: Scenario[InspectionModel], options: SolveOptions) -> PolicySolution:
        asset = scenario.model.asset
        if options.is_draw and asset.continuous and scenario.model.limits:
            options = replace(options, asked_tolerance=max(options.tolerance, _TOLERANCE_IN_A_DRAW))
        solution = super().solve(scenario, options)
        notes = _interval_notes(asset.intervals, solution.taken) if len(asset.intervals) > 1 else ()
        return replace(
            solution,
            notes=(*solution.notes, *notes, *scenario.model.notes),
            continuous=asset.continuous,
            fitted_rates=tuple(asset.rates[asset.rates > 0].tolist()) if scenario.records else (),
        )

    def evaluate(self, scenario: Scenario[InspectionModel], solution: PolicySolution) -> float:
        process, asset = scenario.model.process, scenario.model.asset
        if solution.continuous:
            return _evaluate_choices(asset, solution.taken)
        if not np.array_equal(asset.intervals, solution.process.intervals):
            process = compile_asset(replace(asset, intervals=solution.process.intervals))
        return evaluate_in(process, solution)

    def simulation(
        self, scenario: Scenario[InspectionModel], solution: PolicySolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.inspection.simulate import simulation

        return simulation(scenario, solution, baseline)

    def from_today(
        self, scenario: Scenario[InspectionModel], solution: PolicySolution, baseline: str | None, from_new: Simulation
    ) -> Simulation:
        from maintopt.kinds.inspection.today import from_today

        return from_today(scenario, from_new)

    def front_process(self, model: InspectionModel, notes: list[str]) -> DecisionProcess:
        asset = model.asset
        if not asset.continuous:
            return model.process
        intervals = np.unique(np.geomspace(asset.intervals[0], asset.intervals[-1], _FRONT_INTERVALS))
        notes.append(f"A continuous range has no corners, so this is the front over {len(intervals)} of its intervals.")
        return compile_asset(replace(asset, intervals=intervals))

    def effort(self, scenario: Scenario[InspectionModel], solution: PolicySolution) -> float:
        """Each interval takes a few products of square matrices."""
        asset = scenario.model.asset
        compiling = len(asset.intervals) * (0.03 + len(asset.states) ** 3 / 3e6)
        return super().effort(scenario, solution) + (6 * compiling if asset.continuous else compiling)

    def batch_size(self, scenario: Scenario[InspectionModel], options: SolveOptions) -> int:
        from maintopt.kinds.inspection.batch import inspection_batch_size

        return inspection_batch_size(scenario.model, options)

    def solve_together(
        self, scenario: Scenario[InspectionModel], points: Batch, options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.kinds.inspection.batch import draws_together, sweep_together

        if not isinstance(points, range):
            sweep_together(scenario, points.axes, options, into)
        elif isinstance(recommended := options.warm_start, PolicySolution):
            draws_together(scenario, points, options, recommended, into)

    def migrate(self, scenario: Scenario[InspectionModel], points: ParameterGrid, stored: Outcomes) -> None:
        """Under limits, a chunk with no bound holds the mixes of 0.2.0, so it is solved again."""
        if scenario.model.limits and not stored.numbers.keys() & {"lower_bound", "upper_bound"}:
            again = [points.point(index) for index in range(points.size)]
            vars(stored).update(vars(self.solve_many(scenario, again, SolveOptions(is_swept=True))))

    def plan(self, scenario: Scenario[InspectionModel], solution: PolicySolution) -> WorkPlan:
        from maintopt.kinds.inspection.plan import plan

        return plan(scenario, solution)


def _evaluate_choices(asset: Asset, taken: Policy) -> float:
    """Only the rows that are taken are compiled."""
    stack, (pairs, intervals) = AssetStack.of(asset), choices_of(asset, taken.process, taken.rows)
    pairs = pairs.clip(max=len(asset.available.states) - 1)
    wanted = [(taken.process.state_of[row], taken.process.option(row).action) for row in taken.rows]
    if wanted != [(asset.available.states[row], asset.actions[asset.available.actions[row]].name) for row in pairs]:
        raise NoAnswerError("The policy's options are not all offered here.")
    return objective_of(policy_of(stack, pairs, intervals))


def _interval_notes(allowed: Floats, taken: Policy) -> Iterator[str]:
    process = taken.process
    for end, word, remedy in ((allowed[0], "shortest", "a shorter one"), (allowed[-1], "longest", "a longer one")):
        rows = [row for row in taken.rows if process.option(row).interval == end]
        if rows and math.isfinite(end):
            states = listing(dict.fromkeys(process.states[state] for state in process.state_of[rows]), 6)
            yield f"In {states} the best interval is the {word} allowed, at the end of the range: {remedy} may pay."
