"""Cost against availability, for the kinds that compile to a decision process."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.core.asset_process import compile_asset
from maintopt.core.front import PolicyFront
from maintopt.core.front_options import ParetoOptions
from maintopt.core.options import SolveOptions
from maintopt.core.process_model import ProcessModel
from maintopt.kinds.scenario import Scenario
from maintopt.solvers.process.front import MOST_CORNERS, find_corners
from maintopt.solvers.process.priced import Pricer
from maintopt.solvers.process.progress import Log
from maintopt.studies.by_kind.process import corner_of

_FRONT_INTERVALS = 100
_NO_DOWNTIME = "Nothing in this scenario stops the asset. List its `failed` states, or give actions their downtime."


def find_front(scenario: Scenario, options: ParetoOptions) -> PolicyFront:
    options.refuse_fleet_options("For the cheapest policy at some availability, add `limits` and run `solve`.")
    notes = []
    if not scenario.criterion.is_average:
        notes.append("Availability is a long-run figure, so this front is under the average criterion.")
        scenario = scenario.changed(criterion="average")
    model: ProcessModel = scenario.model
    process, solving = model.process, SolveOptions(max_iterations=10**7, progress=options.progress)
    if model.limits:
        notes.append("The front shows every policy worth having, also those outside the scenario's `limits`.")
    if model.asset is not None and model.asset.continuous:
        intervals = np.unique(np.geomspace(model.asset.intervals[0], model.asset.intervals[-1], _FRONT_INTERVALS))
        process = compile_asset(replace(model.asset, intervals=intervals))
        notes.append(f"A continuous range has no corners, so this is the front over {len(intervals)} of its intervals.")
    points, bound = find_corners(Pricer(process, Log(solving)))
    if len(points) >= MOST_CORNERS - 2:
        notes.append(f"The search stopped at {MOST_CORNERS:,} corners. The error bound covers those left out.")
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
