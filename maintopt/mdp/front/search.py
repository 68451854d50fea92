"""Cost against availability, for the kinds that compile to a decision process."""

from __future__ import annotations

from typing import TypeVar

from maintopt.base.front_options import ParetoOptions
from maintopt.base.options import SolveOptions
from maintopt.mdp.front.result import PolicyFront
from maintopt.mdp.model import ProcessModel
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.front import MAX_CORNERS, find_corners
from maintopt.mdp.solvers.priced import Pricer
from maintopt.mdp.solvers.progress import Log
from maintopt.mdp.solving import corner_of
from maintopt.scenario.scenario import Scenario

ModelT = TypeVar("ModelT", bound=ProcessModel)
_NO_DOWNTIME = "Nothing in this scenario stops the asset. List its `failed` states, or give actions their downtime."


def find_front(scenario: Scenario[ProcessModel], options: ParetoOptions) -> PolicyFront:
    scenario, notes = in_the_long_run(scenario)
    return front_of(scenario, scenario.model.process, options, notes)


def in_the_long_run(scenario: Scenario[ModelT]) -> tuple[Scenario[ModelT], list[str]]:
    """The scenario under the average criterion, and what a reader should know about its front."""
    notes = []
    if not scenario.criterion.is_average:
        notes.append("Availability is a long-run figure, so this front is under the average criterion.")
        scenario = scenario.changed(criterion="average")
    if scenario.model.limits:
        notes.append("The front shows every policy worth having, also those outside the scenario's `limits`.")
    return scenario, notes


def front_of(
    scenario: Scenario[ProcessModel], process: DecisionProcess, options: ParetoOptions, notes: list[str]
) -> PolicyFront:
    solving = SolveOptions(max_iterations=10**7, progress=options.progress)
    points, bound = find_corners(Pricer(process, Log(solving)))
    if len(points) >= MAX_CORNERS - 2:
        notes.append(f"The search stopped at {MAX_CORNERS:,} corners. The error bound covers those left out.")
    if len(points) == 1:
        has_downtime = process.downtime.any()
        notes.append("The cheapest policy is also the most available." if has_downtime else _NO_DOWNTIME)
    return PolicyFront(
        context=scenario.context,
        notes=tuple(notes),
        goal=scenario.criterion.goal,
        objective_unit=scenario.objective_unit,
        error_bound=float(bound),
        front=tuple(corner_of(point, SolveOptions()) for point in points),
    )
