"""The best policy for a fixed number of periods."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats, max_norm
from maintopt.errors import NoAnswerError
from maintopt.kinds.system.solver.bellman import Bellman, Step
from maintopt.kinds.system.solver.settings import BoundedPolicy, Iteration, Settings


@dataclass(frozen=True, eq=False)
class Stage:
    """With `remaining` periods to go the least costs are `step.values + shift`, to within `error`."""

    remaining: int
    next_values: Floats
    step: Step
    shift: float
    error: float


def periods_worth(discount: float, periods: int) -> float:
    """1 + discount + ... over so many periods."""
    if discount in (0, 1):
        return float(periods if discount else min(periods, 1))
    return -math.expm1(periods * math.log(discount)) / (1 - discount)


def stages(bellman: Bellman) -> Iterator[Stage]:
    """Backward induction, last period first. The common part of the values is kept apart, which limits rounding."""
    system = bellman.system
    next_values, shift, error = np.zeros(system.state_count), system.terminal_cost, 0.0
    for remaining in range(1, (system.horizon or 0) + 1):
        step = bellman.step(next_values, precise=True)
        shift *= system.discount
        error = system.discount * error + step.error + 2 * EPSILON * abs(shift)
        yield Stage(remaining, next_values, step, shift, error)
        next_values, shift = step.values - step.values[0], shift + float(step.values[0])
        del step


def settled_gain(stage: Stage) -> tuple[float, float] | None:
    """If one more period adds the same to every state, to rounding: that amount, and its error."""
    residual = stage.step.values - stage.next_values
    low, high = float(residual.min()), float(residual.max())
    return ((low + high) / 2, 2 * stage.step.error) if high - low <= 2 * stage.step.error else None


def solve_horizon(bellman: Bellman, settings: Settings) -> BoundedPolicy:
    """Backward induction (Puterman 2005, 4.5): v(n) = T v(n - 1), from the terminal cost.

    It is exact but for rounding, which the bound covers.
    Once v(n) - v(n - 1) is the same in every state, so is each later difference, discounted, and the policy no longer
    changes. The periods that remain are then summed in one go.
    """
    system = bellman.system
    horizon, discount = system.horizon or 0, system.discount
    for stage in stages(bellman):
        start = float(stage.step.values[0]) + stage.shift
        settings.watch(Iteration(stage.remaining, start, stage.error, stage.error, stage.step.after))
        left = horizon - stage.remaining
        if (rate := settled_gain(stage) if left else (0.0, 0.0)) is not None:
            break
        if stage.remaining == settings.max_iterations:
            raise NoAnswerError(
                f"A horizon of {horizon:,} periods needs more than {stage.remaining:,} iterations. "
                "Raise --max-iterations."
            )
    assert rate is not None
    future = discount * periods_worth(discount, left)
    shift = stage.shift * discount**left + future * rate[0]
    values = stage.step.values + shift
    bound = stage.error + future * rate[1] + 8 * EPSILON * (abs(stage.shift) + future * abs(rate[0]))
    if settings.tolerance * max(max_norm(values), system.smallest_cost) < bound:
        raise NoAnswerError(
            f"The tolerance of {settings.tolerance:g} was not met: rounding allows an error of {bound:.2g}. "
            "Raise --tolerance."
        )
    return BoundedPolicy(values, bellman.policy(stage.step.after), stage.next_values, bound, stage.remaining)
