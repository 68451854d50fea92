"""Kind fleet, as the studies see it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.options import FRONT_METHODS, SolveOptions
from maintopt.errors import NoAnswerError, option_name
from maintopt.kinds.base import Kind
from maintopt.kinds.fleet.model import Fleet
from maintopt.kinds.fleet.schema import FORMAT
from maintopt.kinds.fleet.solution import FleetSolution, accuracy_of, solution_with
from maintopt.reports.sections import Outline
from maintopt.reports.tables import COUNT, Column, Table, measured_in
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.options import ParetoOptions
    from maintopt.base.results import Front
    from maintopt.forecast.simulator import Simulation
    from maintopt.planning.worklist import WorkPlan


class FleetKind(Kind[Fleet, FleetSolution]):
    format = FORMAT
    options = ("explain",)
    front_methods = FRONT_METHODS
    front_options = ("grid", "weight", "budget", "max_risk", "compare")

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "Each asset's best plan is found directly. `maintopt pareto` has the fleet methods.",
            "trace": f"A fleet is solved in one step. {option_name('explain')} shows what every other plan would cost.",
            "at": "--format csv gives every asset's plan.",
        }

    def answer_rows(self, scenario: Scenario[Fleet]) -> int:
        return len(scenario.model.ids)

    def solve(self, scenario: Scenario[Fleet], options: SolveOptions) -> FleetSolution:
        fleet = scenario.model
        weighted = fleet.cost + fleet.weight * fleet.risk
        assignment = fleet.by_price[weighted[:, fleet.by_price].argmin(axis=1)]
        if options.tolerance < (accuracy := accuracy_of(fleet)):
            raise NoAnswerError(
                f"Failure probabilities are known to {accuracy:.0e} of their size. Raise {option_name('tolerance')}."
            )
        return solution_with(scenario, assignment, options)

    def evaluate(self, scenario: Scenario[Fleet], solution: FleetSolution) -> float:
        return scenario.model.choice(solution.assignment, scenario.model.weight).weighted

    def outline(self, scenario: Scenario[Fleet]) -> Outline:
        fleet = scenario.model
        sizes = np.bincount(fleet.group_of, minlength=len(fleet.groups)).tolist()
        rows = [
            (name, size, distribution.name, distribution.mean)
            for name, size, distribution in zip(fleet.groups, sizes, fleet.distributions, strict=True)
        ]
        summary = f"{len(fleet.ids):,} assets in {len(fleet.groups):,} groups, {len(fleet.plans)} plans."
        columns = [
            Column("group", "Group"),
            Column("assets", "Assets", COUNT),
            Column("law", "Law"),
            Column("mean_life", "Mean life", measured_in(scenario.context.units.time)),
        ]
        return Outline(context=scenario.context, summary=summary, table=Table.from_rows(columns, rows))

    def simulation(self, scenario: Scenario[Fleet], solution: FleetSolution, baseline: str | None) -> Simulation:
        from maintopt.kinds.fleet.simulate import simulation

        return simulation(scenario, solution, baseline)

    def effort(self, scenario: Scenario[Fleet], solution: FleetSolution) -> float:
        return 1 + solution.fleet.cost.size / 50_000

    def front(self, scenario: Scenario[Fleet], options: ParetoOptions) -> Front:
        from maintopt.kinds.fleet.front import find_front

        return find_front(scenario, options)

    def plan(self, scenario: Scenario[Fleet], solution: FleetSolution) -> WorkPlan:
        return solution.work_plan
