"""What does each extra unit of maintenance money buy?"""

from __future__ import annotations

from maintopt.base.front import Front
from maintopt.base.front_options import ParetoOptions
from maintopt.base.options import Progress
from maintopt.kinds.registry import kind_of
from maintopt.studies.load import Source, load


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
) -> Front:
    """For a fleet, maintenance cost against failure cost; for markov and inspection, cost against availability.

    All options but `progress` are for fleets. Raises InputError, and NoAnswerError if the target cannot be met.
    """
    options = ParetoOptions(
        method=method, grid=grid, weight=weight, budget=budget, max_risk=max_risk, compare=compare, progress=progress
    )
    loaded = load(scenario)
    kind = kind_of(loaded)
    kind.check_front_options(loaded, options)
    return kind.front(loaded, options)
