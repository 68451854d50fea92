"""Rules read straight from a policy, without regard to what they cost."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.kinds.system.grid import by_state, marginals, slices
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.rules import LevelRule, Trigger


def level_rules(policy: Policy) -> Iterator[LevelRule]:
    """By component. `alone` is read where all other units are new, and `when_open` fits best where another is
    replaced, each listed state counting once."""
    system = policy.system
    with_others, left_alone = _votes(policy)
    for axis, part in enumerate(system.components):
        one_worn = np.arange(part.levels) * system.strides[axis]  # these come first, also among like units
        is_replaced = policy.after[one_worn] != one_worn
        is_replaced[0] = policy.new_replaced(one_worn[:1])[axis, 0] > 0
        first = int(is_replaced.argmax()) if is_replaced.any() else part.levels
        misses = np.append(0, np.cumsum(with_others[axis] - left_alone[axis]))[: first + 1]
        when_open = first - int(misses[::-1].argmin())
        yield LevelRule(part.name, *(None if level == part.levels else level for level in (first, when_open)))


def _votes(policy: Policy) -> tuple[list[Floats], list[Floats]]:
    """By component and level, over the listed states: the units replaced with another, and those left at an opening."""
    system = policy.system
    worn = by_state([part.count - part.new for part in system.components])
    several = np.empty(system.state_count, dtype=bool)
    for part in slices(len(worn)):
        taken = worn[part] - worn.take(policy.after[part])
        if any(policy.renews_new):
            taken += policy.new_replaced(np.arange(part.start, part.stop)).sum(axis=0, dtype=taken.dtype)
        several[part] = taken > 1

    def units_before_and_after(where: Mask) -> list[list[Floats]]:
        weights = np.where(where, system.arrangements(), 0.0) if system.is_counted else where.astype(np.int32)
        arrivals = np.zeros_like(weights)
        np.add.at(arrivals, policy.after, weights)
        return [
            [
                part.counts.by_level(own)
                for part, own in zip(system.components, marginals(each, system.shape), strict=True)
            ]
            for each in (weights, arrivals)
        ]

    (before, after), (at_openings, left) = map(units_before_and_after, (several, policy.opened))
    replaced: list[Floats] = [earlier - later for earlier, later in zip(before, after, strict=True)]
    for axis, renews_new in enumerate(policy.renews_new):
        replaced[axis][0], left[axis][0] = (before[axis][0], 0) if renews_new else (0, at_openings[axis][0])
    return replaced, left


def own_triggers(policy: Policy, axis: int) -> Iterator[Trigger]:
    """For each level, the fewest units at it that make the policy act when all others are new."""
    part, fewest = policy.system.components[axis], policy.system.components[axis].count + 1
    for level in range(1, part.levels):
        counts = np.zeros((fewest - 1, part.levels), dtype=int)
        counts[:, level] = np.arange(1, fewest)
        states = part.counts.index(counts) * policy.system.strides[axis]
        if (acts := policy.after[states] != states).any():
            fewest = int(acts.argmax()) + 1
            yield Trigger(level, fewest)
