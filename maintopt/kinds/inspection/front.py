"""Cost against availability for an inspected asset."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.base.front_options import ParetoOptions
from maintopt.kinds.inspection.model import InspectionModel
from maintopt.kinds.inspection.process import compile_asset
from maintopt.mdp.front.result import PolicyFront
from maintopt.mdp.front.search import front_of, in_the_long_run
from maintopt.scenario.scenario import Scenario

_FRONT_INTERVALS = 100


def find_front(scenario: Scenario[InspectionModel], options: ParetoOptions) -> PolicyFront:
    scenario, notes = in_the_long_run(scenario)
    process, asset = scenario.model.process, scenario.model.asset
    if asset.continuous:
        intervals = np.unique(np.geomspace(asset.intervals[0], asset.intervals[-1], _FRONT_INTERVALS))
        process = compile_asset(replace(asset, intervals=intervals))
        notes.append(f"A continuous range has no corners, so this is the front over {len(intervals)} of its intervals.")
    return front_of(scenario, process, options, notes)
