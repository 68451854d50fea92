"""What the forecasts and work lists of a policy share."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.estimate import STEPS_BEFORE_TAIL, LongRunEstimate, TotalEstimate
from maintopt.forecast.simulator import Runs, Simulation, Simulator
from maintopt.mdp.evaluate import LongRun, evaluate
from maintopt.mdp.process import Policy
from maintopt.mdp.solution import PolicySolution, main_rows
from maintopt.planning.worklist import Labels, WorkColumn
from maintopt.reports.format import counted

# What `simulate` needs of the kinds that compile to a decision process.


_STARTS_AGAIN = "After the last decision of the horizon, the forecast starts the plan again."
_TAIL = f"The check follows each run for {STEPS_BEFORE_TAIL:,} events, and takes the rest from the solver's values."


def simulation_of(
    taken: Policy,
    exact: float,
    simulator: Simulator,
    decisions_per_period: int,
    *,
    busy: Floats | float = 1.0,
    states_of: Callable[[Any], Ints] | None = None,
    exact_means: Callable[[Floats], Floats | None] | None = None,
    dearest: Floats | None = None,
) -> Simulation:
    """By state, `busy` is the share of decisions that the simulator does not pass over, and `dearest` the most that
    one event after a decision can cost. `states_of` gives the states of replications that stand at a decision."""
    process, run = taken.process, LongRun(taken)
    criterion, step_length = process.criterion, 1 / float(run.state_rates.sum())
    notes = [_STARTS_AGAIN] if criterion.horizon else []
    estimate: LongRunEstimate | TotalEstimate
    if criterion.is_average:
        estimate = LongRunEstimate(simulator, *_settled(run, busy))
    else:
        every_state = np.where(np.arange(process.state_count) < process.shown_count, 1.0, 0.0)
        values = cache(partial(_values, taken))
        estimate = TotalEstimate(
            simulator,
            every_state if criterion.is_summed else process.start,
            criterion,
            step_length,
            terminal=0.0 if process.terminal is None else process.terminal,
            tail=(lambda at: values()[states_of(at)]) if states_of and not criterion.horizon else None,
            busy_share=float((run.state_rates * busy).sum()) * step_length,
        )
        notes += [_TAIL] if estimate.steps < estimate.full_steps else []
    if dearest is not None:
        dearest = dearest[(run.state_rates > 0) | (run.chain.transient_visits(process.start) > 0)]
    return Simulation(
        exact=exact,
        natural_period=step_length * decisions_per_period,
        natural_duration=criterion.horizon and criterion.horizon * step_length,
        forecast=Runs(simulator, process.start),
        estimate=estimate,
        notes=tuple(notes),
        exact_means=exact_means,
        dearest=None if dearest is None else float(dearest.max(initial=0)),
    )


def _values(taken: Policy) -> Floats:
    process = taken.as_process()
    return evaluate(process, np.arange(process.state_count)).values(process)


def _settled(run: LongRun, busy: Floats | float) -> tuple[Floats, Ints]:
    class_of, rates = run.chain.class_of + 1, run.state_rates * busy
    chances = np.bincount(class_of, run.state_rates * run.taken.expected(run.taken.process.sojourn))
    decisions = np.bincount(class_of, rates)
    return rates * (chances / np.where(decisions > 0, decisions, 1))[class_of], class_of


# A policy's decisions as the columns of a work list.


def row_of_each(solution: PolicySolution, states: Ints) -> Ints:
    """Where a decision is mixed, the likeliest."""
    return main_rows(solution.taken)[states]


def mix_notes(solution: PolicySolution, states: Ints) -> list[str]:
    if solution.taken.shares is None:
        return []
    if not (count := int((np.diff(solution.taken.first_choice) > 1)[states].sum())):
        return []
    return [
        f"For {counted(count, 'asset')} the policy keeps its limit by choosing at random. The list gives the likeliest "
        "choice, and always taking that may break the limit: `mix`, in the CSV, has the shares."
    ]


def decision_columns(solution: PolicySolution, states: Ints, rows: Ints) -> tuple[Labels, dict[str, WorkColumn]]:
    """The action; its `choices`, where the scenario offers any; and its `mix`."""
    process, details = solution.process, dict[str, WorkColumn]()
    used, option_of = np.unique(process.option_of[rows], return_inverse=True)
    options = [process.options[at] for at in used.tolist()]
    if any(option.choices for option in process.options):
        details["choices"] = Labels([dict(option.choices) or None for option in options], option_of, "With")
    if solution.taken.shares is None:
        details["mix"] = Labels([None], np.zeros_like(states), "Choose at random")
    else:
        mixes = [row.mix and {name: round(share, 6) for name, share in row.mix.items()} for row in solution.policy]
        details["mix"] = Labels(mixes, states, "Choose at random")
    return Labels([option.action for option in options], option_of), details
