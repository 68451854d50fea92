"""What a solve is asked to do, and what it finds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from maintopt.arrays import Floats, Ints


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
    guess: Floats | None = None  # the `ahead` of a similar system


@dataclass(frozen=True, eq=False)
class Optimum:
    """Costs by state, each within `error_bound` of the optimum, and the policy (its first period, under a horizon).

    `ahead` holds the values, less a constant, on which the policy is the best choice.
    `has_one_rate` is false when the average cost depends on the start; `ahead` then holds no relative values.
    """

    values: Floats
    policy: Ints
    ahead: Floats
    error_bound: float
    iterations: int
    has_one_rate: bool = True
