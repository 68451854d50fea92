"""A policy as rows: the state as `--at` takes it, the action and the value. Levels are positions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from maintopt.arrays import Floats
from maintopt.kinds.system.grid import slices
from maintopt.kinds.system.model import Component
from maintopt.kinds.system.policy import Policy

NOTHING = "none"

Row = tuple[str, str, float]


def action_name(replaced: Sequence[str]) -> str:
    return f"replace {', '.join(replaced)}" if replaced else NOTHING


def policy_rows(policy: Policy, values: Floats) -> Iterator[Row]:
    system = policy.system
    names = map(",".join, product(*map(_state_names, system.components)))

    @lru_cache(1 << 16)
    def taken(axis: int, before: int, after: int, new: int) -> list[str]:
        part = system.components[axis]
        if part.count == 1:
            return [part.name] if new or before != after else []
        counts = [new, *(part.counts.table[before] - part.counts.table[after])[1:].tolist()]
        return [f"{count} x {part.name} at {level}" for level, count in enumerate(counts) if count]

    for block in slices(system.state_count):
        states = np.arange(block.start, block.stop)
        sides = zip(
            system.parts_of(states), system.parts_of(policy.after[block]), policy.new_replaced(states), strict=True
        )
        by_axis = [[taken(axis, *own) for own in np.array(side).T.tolist()] for axis, side in enumerate(sides)]
        for jobs, value, name in zip(zip(*by_axis, strict=True), values[block].tolist(), names, strict=False):
            yield name, action_name([job for own in jobs for job in own]), value


def _state_names(part: Component) -> list[str]:
    if part.count == 1:
        return [f"{part.name}={level}" for level in range(part.levels)]
    return [f"{part.name}={'/'.join(map(str, counts))}" for counts in part.counts.table.tolist()]
