"""What `simulate` needs of the kinds that compile to a decision process."""

from __future__ import annotations

from functools import partial

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.objectives import LongRunEstimate, TotalEstimate
from maintopt.forecast.periods import by_period
from maintopt.forecast.simulation import Simulation, Simulator
from maintopt.mdp.process import Policy
from maintopt.mdp.solvers.long_run import LongRun
from maintopt.numerics.classes import closed_classes

_STARTS_AGAIN = "After the last decision of the horizon, the forecast starts the plan again."


def simulation_of(taken: Policy, exact: float, simulator: Simulator, decisions_per_period: int) -> Simulation:
    process, run = taken.process, LongRun(taken)
    criterion, step_length = process.criterion, 1 / float(run.state_rates.sum())
    estimate: LongRunEstimate | TotalEstimate
    if criterion.is_average:
        estimate = LongRunEstimate(simulator, *_settled(run))
    else:
        every_state = np.where(np.arange(process.state_count) < process.shown_count, 1.0, 0.0)
        start = every_state if criterion.is_summed else process.start
        terminal = 0.0 if process.terminal is None else process.terminal
        estimate = TotalEstimate(simulator, start, criterion, step_length, terminal)
    return Simulation(
        exact=exact,
        natural_period=step_length * decisions_per_period,
        natural_duration=criterion.horizon and criterion.horizon * step_length,
        forecast=partial(by_period, simulator, process.start),
        estimate=estimate,
        notes=(_STARTS_AGAIN,) if criterion.horizon else (),
    )


def _settled(run: LongRun) -> tuple[Floats, Ints]:
    taken = run.taken
    class_of = closed_classes(taken.chain(taken.process.transitions)) + 1
    chances = np.bincount(class_of, run.state_rates * taken.expected(taken.process.sojourn))
    decisions = np.bincount(class_of, run.state_rates)
    return run.state_rates * (chances / np.where(decisions > 0, decisions, 1))[class_of], class_of
