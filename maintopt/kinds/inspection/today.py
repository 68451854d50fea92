"""Each inspected asset as it may truly be today, for a forecast, with the job that it is waiting for."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.simulator import Entry, Runs, Simulation, Today, drawn_each
from maintopt.kinds.inspection.plan import chances_at_job, findings
from maintopt.kinds.inspection.simulate import AssetSimulator
from maintopt.kinds.inspection.template import InspectionModel
from maintopt.planning.counts import asset_counts
from maintopt.planning.register import Register
from maintopt.scenario.scenario import Scenario


def from_today(scenario: Scenario[InspectionModel], from_new: Simulation) -> Simulation:
    simulator = from_new.simulator
    assert isinstance(simulator, AssetSimulator)
    routine, asset, (register, found, seen) = simulator.routine, simulator.routine.asset, findings(scenario)
    elapsed = np.maximum(register.calendar.since(seen), 0)
    case_of, chances, _ = chances_at_job(asset, found, elapsed, elapsed)
    # An announced failure stays as it was found.
    chances = np.where(np.isnan(chances[case_of]), found[:, None] == np.arange(len(asset.states)), chances[case_of])
    acts = asset.available.chances[routine.available_rows[found], found] < 1
    forecast = resumed(simulator, register, chances, 0 * found, acts, routine.intervals[found] - elapsed)
    return from_new.started(forecast, register.all_warnings)


def resumed(
    simulator: AssetSimulator, register: Register, chances: Floats, nodes: Ints, acts: Mask, left: Floats
) -> Runs:
    """The forecast of assets with these chances of each state, which are worked on at once or have some time left."""

    def enter(rows: Ints, random: np.random.Generator) -> Entry:
        states = drawn_each(chances[rows], random)
        return Entry(simulator.resumed(states, nodes[rows], acts[rows], np.maximum(left[rows], 0)))

    return Runs(simulator, None, Today(asset_counts(register), enter))
