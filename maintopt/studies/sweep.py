"""How does the answer move with the parameters?"""

from __future__ import annotations

import os
from pathlib import Path

from maintopt.base.options import DEFAULT_MAX_ITERATIONS, Progress, SolveOptions
from maintopt.errors import InputError, Place
from maintopt.studies.load import Source, load
from maintopt.studies.sweeping.checkpoint import Checkpoint
from maintopt.studies.sweeping.design import Parameters, Points
from maintopt.studies.sweeping.result import Sweep
from maintopt.studies.sweeping.running import Request, run_sweep


def sweep(
    scenario: Source,
    parameters: Parameters | None = None,
    *,
    points: Points | None = None,
    refine: bool = False,
    method: str = "auto",
    criterion: str | None = None,
    horizon: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Solve at every point of a grid, or of `points`; with neither, over each ranged parameter in turn.

    `parameters` is what `--param` takes, a list of those, or a mapping from names to values (None for the scenario's
    range). `points` is a table's path or a list of mappings. A point without an answer has its reason in `error`.
    """
    if resume and checkpoint is None:
        raise InputError.at(Place("resume"), "give the `checkpoint` to resume from.")
    options = SolveOptions(method=method, asked_tolerance=tolerance, max_iterations=max_iterations)
    request = Request.of(load(scenario, criterion=criterion, horizon=horizon), options, parameters, points, refine)
    with Checkpoint(None if checkpoint is None else Path(checkpoint), resume) as kept:
        return run_sweep(request, kept, jobs, scheduler, progress)
