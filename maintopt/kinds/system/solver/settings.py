"""What a solve is asked to do, and what it finds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from maintopt.arrays import Floats, Ints
from maintopt.kinds.system.policy import Policy


@dataclass(frozen=True, eq=False)
class Iteration:
    """One Bellman step: its number, the estimate at the start, its bound, and the bound aimed at."""

    number: int
    start: float
    bound: float
    goal: float
    after: Ints


@dataclass(frozen=True)
class Settings:
    """`watch` hears of every iteration, and `heartbeat` is called often within the long ones."""

    sweeps_only: bool = False
    tolerance: float = 1e-6
    max_iterations: int | None = None
    watch: Callable[[Iteration], None] = lambda iteration: None
    heartbeat: Callable[[], None] = lambda: None
    guess: Floats | None = None  # the `relative_values` of a similar system


@dataclass(frozen=True, eq=False)
class BoundedPolicy:
    """Costs by state, each within `error_bound` of the optimum, and the policy (its first period, under a horizon).

    The policy is greedy for `relative_values`: the values less a constant, or on average the bias.
    `has_one_gain` is false when the average cost depends on the start; `relative_values` is then no bias.
    """

    values: Floats
    policy: Policy
    relative_values: Floats
    error_bound: float
    iterations: int
    has_one_gain: bool = True
