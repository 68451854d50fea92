"""What is the best policy?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from maintopt.base.options import DEFAULT_MAX_ITERATIONS, Progress, SolveOptions
from maintopt.base.solution import Solution
from maintopt.kinds.registry import kind_of
from maintopt.scenario.scenario import Scenario
from maintopt.studies.load import Source, load

if TYPE_CHECKING:
    from maintopt.base.uncertainty import Uncertainty


def solve(
    scenario: Source,
    *,
    method: str = "auto",
    criterion: str | None = None,
    horizon: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    trace: bool = False,
    explain: bool = False,
    at: Mapping[str, int | str] | None = None,
    progress: Progress | None = None,
) -> Solution:
    """The optimal policy, with an `error_bound` of at most `tolerance` times the largest value.

    Without a `tolerance`, each kind has its own.
    Raises InputError for bad input, and NoAnswerError if the tolerance or the scenario's limits cannot be met.
    """
    options = SolveOptions(
        method=method,
        asked_tolerance=tolerance,
        max_iterations=max_iterations,
        trace=trace,
        explain=explain,
        at=at,
        progress=progress,
    )
    loaded = load(scenario, criterion=criterion, horizon=horizon)
    kind = kind_of(loaded)
    kind.check_options(loaded, options)
    solution = kind.solve(loaded, options)
    if loaded.records is None or solution.find_uncertainty is not None:
        return solution
    return replace(solution, find_uncertainty=lambda: _uncertainty(loaded, solution, options))


def _uncertainty(scenario: Scenario, solution: Solution, options: SolveOptions) -> Uncertainty:
    from maintopt.studies.uncertainty import assess

    return assess(scenario, solution, options)
