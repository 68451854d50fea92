"""What `simulate` needs of kind fleet."""

from __future__ import annotations

from maintopt.forecast.simulation import Simulation
from maintopt.kinds.fleet.model import Fleet
from maintopt.kinds.fleet.simulation import FleetRuns
from maintopt.kinds.fleet.solution import FleetSolution
from maintopt.kinds.fleet.solving import baseline_plans
from maintopt.scenario.scenario import Scenario

_USUAL_DRAWS = 100_000_000


def simulation(scenario: Scenario[Fleet], solution: FleetSolution, baseline: str | None) -> Simulation:
    fleet = solution.fleet
    assignment = solution.assignment if baseline is None else baseline_plans(fleet)[baseline][fleet.group_of]
    runs = FleetRuns(fleet, assignment)
    return Simulation(
        exact=fleet.choice(assignment, fleet.weight).weighted,
        natural_period=fleet.horizon / 10,
        natural_duration=fleet.horizon,
        max_runs=max(_USUAL_DRAWS // len(fleet.ids), 100),
        forecast=runs,
        exact_means=runs.exact_means,
        estimate_from_costs=runs.weighted,
        estimate=runs.estimate,
        notes=(
            "Plans are paid for at the start, and failures at their real cost; only the objective uses the weight.",
        ),
    )
