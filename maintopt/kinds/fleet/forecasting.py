"""What `simulate` needs of kind fleet."""

from __future__ import annotations

from maintopt.core.fleet import FleetSolution
from maintopt.kinds.scenario import Scenario
from maintopt.simulation.fleet import FleetRuns
from maintopt.simulation.walks import Subject
from maintopt.studies.by_kind.fleet import baseline_plans

_USUAL_DRAWS = 100_000_000


def subject(scenario: Scenario, solution: FleetSolution, baseline: str | None) -> Subject:
    fleet = solution.fleet
    assignment = solution.assignment if baseline is None else baseline_plans(fleet)[baseline][fleet.group_of]
    runs = FleetRuns(fleet, assignment)
    return Subject(
        exact=fleet.choice(assignment, fleet.weight).weighted,
        natural_period=fleet.horizon / 10,
        natural_duration=fleet.horizon,
        most_runs=max(_USUAL_DRAWS // len(fleet.ids), 100),
        forecast=runs.forecast,
        estimate=runs.estimate,
        notes=(
            "Plans are paid for at the start, and failures at their real cost; only the objective uses the weight. "
            "A fleet scenario has no downtime, so its availability is 100%.",
        ),
    )
