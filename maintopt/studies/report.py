"""Everything that a budget holder would ask about one scenario."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from maintopt.base.options import Progress, SolveOptions
from maintopt.base.outcomes import Grid
from maintopt.base.results import Result
from maintopt.errors import MaintoptError
from maintopt.kinds.registry import kind_of
from maintopt.reports.dossier import Dossier
from maintopt.scenario.scenario import Scenario
from maintopt.studies.fit import fit
from maintopt.studies.pareto import pareto
from maintopt.studies.simulate import forecast_of
from maintopt.studies.solve import solve
from maintopt.studies.sweeping.checkpoint import Checkpoint
from maintopt.studies.sweeping.design import grids_in_turn
from maintopt.studies.sweeping.running import Request, run_sweep

_MAX_VALUES = 21  # of each ranged parameter


def compile_dossier(scenario: Scenario, seed: int, progress: Progress | None) -> Dossier:
    """Only the solve must succeed. Any other study that fails is reported with its reason."""
    kind, solution = kind_of(scenario), solve(scenario, progress=progress)
    _ = solution.warnings  # finding them can be long work, so it is done while progress is shown
    grids = [_thinned(grid) for grid in grids_in_turn(scenario)] if scenario.definitions.ranges else []
    request = Request(scenario, SolveOptions(), grids, in_turn=True, refine=False)
    wanted: dict[str, Callable[[], Result | str]] = {"Forecast": lambda: forecast_of(scenario, solution, seed=seed)}
    wanted["Sensitivity"] = lambda: (
        run_sweep(request, Checkpoint(None, False), 1, None, progress) if grids else _NO_RANGES
    )
    if kind.front_methods:
        wanted["The front: what more money buys"] = lambda: pareto(scenario, progress=progress)
    if scenario.records:
        wanted["The fit to the records"] = lambda: fit(scenario)
    ranges = {name: (float(at.min()), float(at.max())) for grid in grids for name, at in grid.axes.items()}
    studies = {heading: _attempt(study) for heading, study in wanted.items()}
    return Dossier(solution, scenario.criterion, kind.outline(scenario), ranges, studies)


_NO_RANGES = "No parameter of this scenario has a range, so every number is taken as known."


def _thinned(grid: Grid) -> Grid:
    [(name, values)] = grid.axes.items()
    picks = np.unique(np.linspace(0, len(values) - 1, _MAX_VALUES).round().astype(int))
    return replace(grid, axes={name: np.sort(values)[picks]})


def _attempt(study: Callable[[], Result | str]) -> Result | str:
    try:
        return study()
    except MaintoptError as error:
        return f"This could not be worked out: {error}"
