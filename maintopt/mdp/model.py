"""A decision process with all that a scenario says about it: rules to compare, limits to keep, events to simulate."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.core.criterion import Criterion
from maintopt.core.process import DecisionProcess, Option

if TYPE_CHECKING:
    from maintopt.core.asset import Asset
    from maintopt.core.sojourn_laws import SojournLaw

RUN_TO_FAILURE = "run to failure"


@dataclass(frozen=True)
class Limits:
    least_availability: float | None = None
    most_failure_rate: float | None = None

    def __bool__(self) -> bool:
        return self != Limits()


@dataclass(frozen=True, eq=False)
class Rule:
    """A baseline: the rows of a process that the rule allows. Where that leaves a choice, the best is taken."""

    name: str
    process: DecisionProcess
    rows: Ints  # of `process`
    asset: Asset | None = None  # what `process` was compiled from, in an inspection scenario


@dataclass(frozen=True, eq=False, kw_only=True)
class Events:
    """What happens on each entry of a process's `transitions`. Sojourn and downtime are means."""

    opening_cost: Floats
    cost_rate: Floats
    sojourn: Floats
    downtime: Floats
    closing_cost: Floats
    downtime_cost_rate: float = 0.0
    laws: Sequence[SojournLaw] = ()  # by option; none if all are fixed


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessModel:
    process: DecisionProcess
    failed: Mask
    limits: Limits = Limits()
    find_rules: Callable[[], Iterable[Rule]] = tuple
    find_events: Callable[[], Events] | None = None
    asset: Asset | None = None  # what an inspection scenario's process was compiled from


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
    leak: Floats  # (rows, points), as are the next four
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
