"""Keeping the work of a forecast, and of its check, within bounds. Work is counted in events, so it is repeatable."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.forecast.objectives import MAX_STEPS, LongRunEstimate, TotalEstimate
from maintopt.forecast.periods import Runs
from maintopt.forecast.result import Simulated
from maintopt.forecast.simulation import Forecaster, Report, Simulation
from maintopt.forecast.summary import Summary

NO_CHECK = "The objective was not simulated as a check, since one run of it would take too many events."

_BOUNDED_EVENTS = 20_000_000
_BOUNDED_STEPS = 10_000  # in a run: each has a fixed cost, however few runs take it
_BOUNDED_CHECK_EVENTS = 1_000_000
_MIN_RUNS = 100


def shortened(simulation: Simulation, ends: Floats, runs: int, assets: int) -> tuple[Floats, int, tuple[str, ...]]:
    """The periods' ends and the runs that take a few seconds at most, and a note if they are not those given."""
    if not isinstance(forecaster := simulation.forecast, Forecaster):
        return ends, runs, ()
    events, changes = forecaster.events(float(ends[-1])), []
    if isinstance(forecaster, Runs) and events > _BOUNDED_STEPS:
        reach = ends[-1] * _BOUNDED_STEPS / events
        ends = ends[ends <= reach] if ends[0] <= reach else np.array([float(f"{reach:.1g}")])
        events = _BOUNDED_STEPS
        changes.append("it does not look as far ahead")
    if (affordable := max(int(_BOUNDED_EVENTS / (events * assets)), _MIN_RUNS)) < runs:
        changes.append(f"it has {affordable:,} runs instead of {runs:,}")
        runs = affordable
    note = f"This forecast was shortened to save time: {', and '.join(changes)}. `maintopt simulate` gives it in full."
    return ends, runs, (note,) if changes else ()


def check_objective(
    simulation: Simulation, found: Summary, random: np.random.Generator, report: Report, bounded: bool
) -> Simulated:
    """The objective as a cost, by simulation. NaN if that would take too long."""
    estimate, runs = simulation.estimate, len(found.drawn)
    report(0)
    if simulation.estimate_from_costs and found.total.end == simulation.natural_duration:
        samples = simulation.estimate_from_costs(found.drawn[:, 0])
    elif isinstance(estimate, TotalEstimate):
        if estimate.steps > (_BOUNDED_STEPS if bounded else MAX_STEPS):
            return Simulated(math.nan, math.nan)
        samples = estimate(runs, random, report)
    elif bounded and isinstance(estimate, LongRunEstimate):
        samples = replace(estimate, max_events=_BOUNDED_CHECK_EVENTS)(runs, random)
    else:
        samples = estimate(runs, random)
    return Simulated(float(samples.mean()), float(samples.std(ddof=1)) / len(samples) ** 0.5)
