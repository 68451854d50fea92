"""A system of components, period by period."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.simulation import Step
from maintopt.kinds.system.model import System
from maintopt.kinds.system.policy import Policy
from maintopt.numerics.alias import MatrixSampler


class SystemSimulator:
    """A replication is its state. The policies are taken in turn, one a period."""

    downtime_price = 0.0

    def __init__(self, system: System, policies: Sequence[Policy]) -> None:
        self._system, self._policies = system, policies
        self._wear = [MatrixSampler(part.wear) for part in system.components]

    def enter(self, states: Ints) -> Ints:
        return states

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        system, policy = self._system, self._policies[number % len(self._policies)]
        after, new, opens_down = (
            policy.after[replications],
            policy.new_replaced(replications),
            system.down[replications],
        )
        cost = np.where(policy.opened[replications], system.setup_cost, 0) + np.where(opens_down, system.forced_cost, 0)
        later, failures = np.zeros((2, len(replications)), dtype=np.intp)
        for axis, part in enumerate(system.components):
            advance = self._one_unit if part.count == 1 else self._like_units
            paid, worn, failed = advance(axis, system.part_of(replications, axis), system.part_of(after, axis), random)
            cost = cost + paid + new[axis] * part.replace_cost[0]
            failures += failed
            later += worn * system.strides[axis]
        stays_down = system.down[after]
        downtime = np.where(stays_down, 1.0, np.where(opens_down, system.forced_duration, 0.0))
        cost = cost + np.where(stays_down, system.outage_cost, 0)
        return Step.of(1.0, opening=cost, failures=failures, downtime=downtime), later

    def _one_unit(self, axis: int, seen: Ints, left: Ints, random: np.random.Generator) -> tuple[Floats, Ints, Ints]:
        """The component's costs, its next state, and its failures."""
        part, worn = self._system.components[axis], self._wear[axis].draw(left, random)
        paid = np.where(seen == left, 0, part.replace_cost[seen]) + part.running_cost[left]
        return paid, worn, np.maximum(part.failed[worn] - part.failed[left], 0)

    def _like_units(self, axis: int, seen: Ints, left: Ints, random: np.random.Generator) -> tuple[Floats, Ints, Ints]:
        part = self._system.components[axis]
        counts = part.counts.table[left]
        paid = (part.counts.table[seen] - counts)[:, 1:] @ part.replace_cost[1:] + counts @ part.running_cost
        worn = np.zeros(counts.shape, dtype=np.intp)
        for level, chances in enumerate(part.wear):
            failures = worn[:, -1].copy()  # in the end, those from every level but the last
            targets = np.flatnonzero(chances)
            worn[:, targets] += random.multinomial(counts[:, level], chances[targets])
        return paid, part.counts.index(worn), failures
