"""Cost against availability, for the kinds that compile to a decision process."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from maintopt.base.front_options import ParetoOptions
from maintopt.base.options import Progress, SolveOptions
from maintopt.mdp.front.result import PolicyFront
from maintopt.mdp.model import ProcessModel
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.front import GAP, MAX_CORNERS, MAX_EXACT_CORNERS, find_corners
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
    relay = _Relay(options.progress) if options.progress else None
    solving = SolveOptions(max_iterations=10**7, progress=relay.repeat if relay else None)
    found = find_corners(Pricer(replace(process, solved_often=True), Log(solving)), relay.say if relay else None)
    points = found.vertices
    if len(points) >= MAX_CORNERS - 2:
        notes.append(f"The search stopped at {MAX_CORNERS:,} corners. The error bound covers those left out.")
    elif not found.is_whole:
        notes.append(
            f"This front has over {MAX_EXACT_CORNERS} corners, so not all are listed. No policy is more than "
            f"{GAP:.1%} better than the lines between those that are; the error bound gives the most in money."
        )
    if len(points) == 1:
        has_downtime = process.downtime.any()
        notes.append("The cheapest policy is also the most available." if has_downtime else _NO_DOWNTIME)
    return PolicyFront(
        context=scenario.context,
        notes=tuple(notes),
        goal=scenario.criterion.goal,
        objective_unit=scenario.objective_unit,
        error_bound=float(found.error_bound),
        front=tuple(corner_of(point, SolveOptions()) for point in points),
    )


class _Relay:
    """Shows the front's own progress while a corner is being solved."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._latest: tuple[str, float | None] = "the ends of the front", 0.0

    def say(self, activity: str, share: float | None) -> None:
        self._latest = activity, share

    def repeat(self, detail: str, share: float | None) -> None:
        self._progress(*self._latest)
