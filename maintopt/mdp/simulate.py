"""What `simulate` needs of the kinds that compile to a decision process."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.estimate import STEPS_BEFORE_TAIL, LongRunEstimate, TotalEstimate
from maintopt.forecast.simulator import Runs, Simulation, Simulator
from maintopt.mdp.evaluate import LongRun, evaluate
from maintopt.mdp.process import Policy

_STARTS_AGAIN = "After the last decision of the horizon, the forecast starts the plan again."
_TAIL = f"The check follows each run for {STEPS_BEFORE_TAIL:,} events, and takes the rest from the solver's values."


def simulation_of(
    taken: Policy, simulator: Simulator, decisions_per_period: int, busy: Floats | float, dearest: Floats | float
) -> Simulation:
    """The simulation of a policy, whose steps the simulator draws.

    By state or for all, `busy` is the share of decisions that the simulator does not pass over, and `dearest` the most
    that one event after a decision can cost.
    """
    process, run = taken.process, LongRun(taken)
    criterion, step_length = process.criterion, 1 / float(run.state_rates.sum())
    notes = [_STARTS_AGAIN] if criterion.horizon else []
    estimate: LongRunEstimate | TotalEstimate
    if criterion.is_average:
        estimate = LongRunEstimate(simulator, *_settled(run, busy))
    else:
        every_state = np.where(np.arange(process.state_count) < process.shown_count, 1.0, 0.0)
        estimate = TotalEstimate(
            simulator,
            every_state if criterion.is_summed else process.start,
            criterion,
            step_length,
            terminal=0.0 if process.terminal is None else process.terminal,
            tail=None if criterion.horizon else cache(partial(_values, taken)),
            busy_share=float((run.state_rates * busy).sum()) * step_length,
        )
        notes += [_TAIL] if estimate.steps < estimate.full_steps else []
    if isinstance(dearest, np.ndarray):
        dearest = dearest[(run.state_rates > 0) | (run.chain.transient_visits(process.start) > 0)]
    return Simulation(
        natural_period=step_length * decisions_per_period,
        natural_duration=criterion.horizon and criterion.horizon * step_length,
        forecast=Runs(simulator, process.start),
        estimate=estimate,
        notes=tuple(notes),
        dearest=float(np.max(dearest, initial=0)),
    )


def _values(taken: Policy) -> Floats:
    process = taken.as_process()
    return evaluate(process, np.arange(process.state_count)).values(process)


def _settled(run: LongRun, busy: Floats | float) -> tuple[Floats, Ints]:
    class_of, rates = run.chain.class_of + 1, run.state_rates * busy
    chances = np.bincount(class_of, run.state_rates * run.taken.expected(run.taken.process.sojourn))
    decisions = np.bincount(class_of, rates)
    return rates * (chances / np.where(decisions > 0, decisions, 1))[class_of], class_of
