"""A system of components, period by period."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Ints
from maintopt.forecast.simulation import Step
from maintopt.kinds.system.model import System
from maintopt.numerics.alias import MatrixLottery


class SystemSimulator:
    """A replication is its state. The policies are taken in turn, one a period."""

    downtime_price = 0.0

    def __init__(self, system: System, policies: Sequence[Ints]) -> None:
        self._system, self._policies = system, policies
        self._wear = [MatrixLottery(part.wear) for part in system.components]

    def enter(self, states: Ints) -> Ints:
        return states

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        system, subsets = self._system, self._policies[number % len(self._policies)][replications]
        cost = system.setup_cost * (subsets != 0)
        later, failed, failures = np.zeros((3, len(replications)), dtype=np.intp)
        for axis, (part, seen) in enumerate(zip(system.components, system.levels_at(replications), strict=True)):
            replaced = subsets & (1 << axis) != 0
            level = seen * ~replaced
            cost = cost + part.replace_cost[seen] * replaced + part.running_cost[level]
            worn, is_failed = self._wear[axis].draw(level, random), level == part.levels - 1
            failed += is_failed
            failures += (worn == part.levels - 1) & ~is_failed
            later += worn * system.strides[axis]
        down = failed > system.spare
        return Step.of(1.0, opening=cost + system.outage_cost * down, failures=failures, downtime=down), later
