"""What does each extra unit of maintenance money buy?"""

from __future__ import annotations

from typing import TYPE_CHECKING

from maintopt.core.front_options import ParetoOptions
from maintopt.core.options import Progress
from maintopt.errors import InputError, Place
from maintopt.studies.load import Source, load
from maintopt.studies.registry import KINDS

if TYPE_CHECKING:
    from maintopt.core.fleet import FleetFront
    from maintopt.core.front import PolicyFront


def pareto(
    scenario: Source,
    *,
    method: str = "auto",
    grid: int | None = None,
    weight: float | None = None,
    budget: float | None = None,
    max_risk: float | None = None,
    compare: bool = False,
    progress: Progress | None = None,
) -> FleetFront | PolicyFront:
    """For a fleet, maintenance cost against failure cost; for markov and inspection, cost against availability.

    All options but `progress` are for fleets. Raises InputError, and NoAnswerError if the target cannot be met.
    """
    options = ParetoOptions(
        method=method, grid=grid, weight=weight, budget=budget, max_risk=max_risk, compare=compare, progress=progress
    )
    loaded = load(scenario)
    if (front := KINDS[loaded.kind].front) is None:
        message = f"kind {loaded.kind} has no front. `maintopt sweep` shows how its cost moves with a parameter."
        raise InputError.at(Place(loaded.context.source), message)
    return front.find_front(loaded, options)
