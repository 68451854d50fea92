"""A decision process with all that a scenario says about it: rules to compare, limits to keep, events to simulate."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.criterion import Criterion
from maintopt.mdp.process import DecisionProcess, Option


@dataclass(frozen=True)
class Limits:
    min_availability: float | None = None
    max_failure_rate: float | None = None

    def __bool__(self) -> bool:
        return self != Limits()


@dataclass(frozen=True, eq=False)
class Rule:
    """A baseline: the rows of a process that the rule allows. Where that leaves a choice, the best is taken."""

    name: str
    process: DecisionProcess
    rows: Ints  # of `process`


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessModel:
    process: DecisionProcess
    failed: Mask
    limits: Limits = Limits()
    find_rules: Callable[[], Iterable[Rule]] = tuple


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessBatch:
    """One small process at many points of a sweep. Arrays are dense, with the point on their last axis.

    A row that is not offered at some point has an infinite cost there.
    """

    states: Sequence[str]
    options: Sequence[Option]
    first_row: Ints
    option_of: Ints
    kernel: Floats  # (rows, states, points), with any discount applied
    transitions: Floats | None  # undiscounted; needed only if there is downtime or a failure
    discount_loss: Floats  # (rows, points), as are the next four
    cost: Floats
    sojourn: Floats
    downtime: Floats
    failures: Floats
    criterion: Criterion
    start: Floats  # (states, points)
    terminal: Floats
    accuracy: float = 0.0

    @property
    def state_of(self) -> Ints:
        return np.repeat(np.arange(len(self.states)), np.diff(self.first_row))
